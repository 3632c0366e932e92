"""Several models over the same candidates."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from designkit.arrays import Floats, finite_array
from designkit.candidates.stored import as_source
from designkit.errors import InputError
from designkit.messages import located

OVER = ("mean", "variance", "worst")


class Models:
    """Rival models, or guesses of one model's parameters, that one design is to serve.

    Pass it in place of the candidates. The criterion may then be a list with one for each model,
    and information in hand is such a list. Below, φ is det^(1/k) of the information on k
    parameters for D and Dk, and one over the value for A, I, C, L and Ak.

    Parameters
    ----------
    candidates : sequence of array_like or Blocks
        For each model, its rows or blocks at the same m candidates. The numbers of columns may
        differ. An array of shape (models, m, n) serves too.
    weights : array_like, shape (models,), optional
        Positive, and scaled to sum to 1. They are equal by default.
    over : {"mean", "variance", "worst"}
        ``"mean"`` maximises the weighted mean of log φ, and so the geometric mean of the
        efficiencies. ``"variance"`` minimises the weighted mean of 1 / φ, which for A is the
        expected trace M⁻¹. ``"worst"`` maximises the least efficiency, and takes no weights.

    Examples
    --------
    For a line and a parabola together, the centre gets two ninths of the runs.

    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander([-1, 0, 1], 3, increasing=True)
    >>> dk.solve(dk.Models([X[:, :2], X])).weights.round(2)
    array([0.39, 0.22, 0.39])
    """

    def __init__(
        self, candidates: Iterable[Any], weights: ArrayLike | None = None, *, over: str = "mean"
    ) -> None:
        if not isinstance(over, str) or over not in OVER:
            raise InputError(f"over must be one of {', '.join(map(repr, OVER))}, not {over!r}")
        self.over = over
        self._given = _listed(candidates)
        self.sources = []
        for number, given in enumerate(self._given):
            with located(f"model {number}"):
                self.sources.append(as_source(given))
                if (own := self.sources[-1].shape[0]) != self.count:
                    raise InputError(
                        f"it has {own:,} candidates, but model 0 has {self.count:,}; "
                        "all models need the same candidates, in the same order"
                    )
        if weights is not None and over == "worst":
            raise InputError("over='worst' takes no weights: every model counts in full")
        self.weights = _shares(weights, len(self))
        self.optima: Floats | None = None

    @property
    def count(self) -> int:
        """The number of candidates, m."""
        return self.sources[0].shape[0]

    def against(self, optima: Floats) -> "Models":
        """The same models with their own optima known, so that no solve looks for them.

        `optima`, shape (2, models), holds a log φ that each model can reach, and one that it
        cannot exceed. They may refer to more candidates than these.
        """
        known = copy.copy(self)
        known.optima = optima
        return known

    def each(self, given: Any, name: str) -> list[Any]:
        """Check an argument that has an entry for each model. None stands for None in each."""
        if given is None:
            return [None] * len(self)
        listed = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 2
        if not listed or len(given) != len(self):
            raise InputError(f"{name} must be a list with one for each of the {len(self)} models")
        return list(given)

    def __len__(self) -> int:
        return len(self._given)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._given)

    def __repr__(self) -> str:
        return f"{len(self):,} models on {self.count:,} candidates, over={self.over!r}"


def _listed(candidates: Any) -> list[Any]:
    one_model = getattr(candidates, "ndim", 3) < 3 or hasattr(candidates, "depth")
    if one_model or isinstance(candidates, str | dict) or not isinstance(candidates, Iterable):
        raise InputError("Models takes a list, with the candidates of each model")
    if not (listed := list(candidates)):
        raise InputError("Models needs at least one model")
    return listed


def _shares(weights: ArrayLike | None, count: int) -> Floats:
    shares = np.ones(count) if weights is None else finite_array(weights, "weights", 1)
    if len(shares) != count:
        raise InputError(f"weights has {len(shares)} entries, but there are {count} models")
    if shares.min() <= 0:
        raise InputError(
            f"weights must be positive, but that of model {shares.argmin()} is {shares.min():g}"
        )
    shares = shares / shares.max()
    return shares / shares.sum()
