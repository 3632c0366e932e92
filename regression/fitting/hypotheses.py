"""What the runs must be able to tell apart, and the hypothesis that tests each term."""

from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats
from designkit.errors import NotEstimableError
from regression.fitting.estimates import FTest
from regression.fitting.observations import Observations
from regression.model.confounding import dependences, in_words
from regression.model.optional import WithOptional
from regression.model.rows import Linear, Model
from regression.model.terms import Power

BLENDING = "linear blending"


def require_enough_runs(model: Model, seen: Observations) -> None:
    count, blocks = len(model.parameters), len(seen.block_names) - 1
    if len(seen.values) < count + blocks:
        extra = f", and the blocks add {blocks}" if blocks else ""
        raise NotEstimableError(
            f"too few runs: {len(seen.values)} have this response, but the model has {count} "
            f"parameters{extra}. Add runs, or fit a smaller model with model= (--model)"
        )


def require_estimable(model: Model, seen: Observations, columns: Floats) -> None:
    if groups := dependences(columns):
        names = [*model.parameters, *(f"block {name}" for name in seen.block_names)]
        cause = in_words([[names[column] for column in group] for group in groups])
        raise NotEstimableError(
            f"these {len(columns)} runs cannot fit the model: {cause}. Add runs, or fit a smaller "
            "model with model= (--model)",
            sorted({column for group in groups for column in group}),
        )


def optional_tests(
    planned: Model, seen: Observations, columns: Floats, test: Callable[[Floats, int], FTest]
) -> dict[str, FTest]:
    """For each optional term, ``test(wider columns, how many are new)``; NaN if it is aliased."""
    wider, found = planned.constituents[0], {}
    if not isinstance(wider, WithOptional):
        return {}
    every = wider.columns(seen.points)
    for name, own in wider.terms.items():
        if own[0] >= wider.first:
            both = np.column_stack([columns, every[:, own]])
            found[name] = FTest(len(own), np.nan, np.nan, np.nan)
            if len(both) >= both.shape[1] and not dependences(both):
                found[name] = test(both, len(own))
    return found


def blending_columns(model: Model) -> list[int]:
    """The columns of a mixture's linear terms, if it has them all. They stand for the intercept."""
    if not isinstance(model, Linear):
        return []
    parts = [(Power(j, f),) for j, f in enumerate(model.factors) if f.total]
    if not all(part in model.pieces for part in parts):
        return []
    return [model.parameters.index(part.name) for (part,) in parts]


def term_hypotheses(model: Model, width: int, block: str) -> dict[str, Floats]:
    """By term, the combinations of the `width` values that are zero if it has no effect.

    A mixture's linear terms have no effect if they are equal, so they are tested together.
    """
    unit, blends = np.eye(width), blending_columns(model)
    found = {BLENDING: unit[blends[:-1]] - unit[blends[-1]]} if blends else {}
    for name, columns in model.terms.items():
        if columns[0] not in blends and not (name == "Intercept" and isinstance(model, Linear)):
            found[name] = unit[columns]
    if width > len(model.parameters):
        found[block] = unit[len(model.parameters) :]
    return found
