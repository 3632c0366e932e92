"""Which parameters a set of runs cannot tell apart."""

from collections.abc import Sequence

import numpy as np

from designkit.arrays import Floats
from designkit.candidates.frame import triangle
from designkit.errors import NotEstimableError
from regression.model.rows import Linear, Model

_NEGLIGIBLE = 1e-10


def dependences(rows: Floats) -> list[list[int]]:
    """For each column that earlier ones determine: those columns, and last the column itself."""
    sizes = np.linalg.norm(rows, axis=0)
    columns = triangle(rows / np.where(sizes > 0, sizes, 1.0))
    if (np.abs(columns.diagonal()) > _NEGLIGIBLE).all():
        return []
    basis, kept, groups = np.zeros((len(columns), 0)), [], []
    dependent = []
    for at, column in enumerate(columns.T):
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(column)) > _NEGLIGIBLE:
            basis = np.column_stack([basis, column / length])
            kept.append(at)
        else:
            dependent.append(at)
    if dependent:
        shares = np.linalg.lstsq(columns[:, kept], columns[:, dependent])[0]
        for at, share in zip(dependent, shares.T, strict=True):
            groups.append([*(kept[i] for i in np.flatnonzero(np.abs(share) > 1e-7)), at])
    return groups


def confounded_groups(model: Model, rows: Floats) -> list[tuple[str, ...]]:
    """`dependences` by name. Columns beyond the model's own are those of blocks."""
    names = model.parameters + [f"block {block + 1}" for block in range(rows.shape[1])]
    return [tuple(names[column] for column in group) for group in dependences(rows)]


def nearly_singular(rows: Floats, scattered: Floats) -> bool:
    """Whether some combination is known 10,000 times worse, per run, than from scattered runs."""
    whitened = np.linalg.solve(triangle(rows).T, triangle(scattered).T)
    return bool(np.linalg.norm(whitened, 2) ** 2 * len(rows) / len(scattered) > 1e4)


def in_words(groups: Sequence[Sequence[str]]) -> str:
    sentences = [
        f"{group[-1]} is confounded with {_some(group[:-1])}"
        if len(group) > 1
        else f"{group[0]} is zero in every run"
        for group in groups[:6]
    ]
    return "; ".join(sentences) + (f"; and {len(groups) - 6} more" if len(groups) > 6 else "")


def not_estimable(model: Model, rows: Floats) -> NotEstimableError:
    """The error for candidates on which no design estimates the target."""
    groups = dependences(rows)
    named = [[model.parameters[column] for column in group] for group in groups]
    cause = in_words(named) or "its columns are nearly dependent"
    if not isinstance(model, Linear) or model.family != "normal":
        cure = "Check the guess and the ranges, or drop a parameter"
    elif any(group[0] == "Intercept" and len(group) > 2 for group in named):
        cure = "Drop a term or add settings; factors with a constant sum need a mixture's model"
    else:
        cure = "Drop a term, add settings, or loosen the constraints"
    return NotEstimableError(
        f"no design on these settings can fit the model: {cause}. {cure}",
        sorted({column for group in groups for column in group}),
    )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} others" if len(names) > 8 else "")
