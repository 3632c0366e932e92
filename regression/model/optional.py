"""Terms to estimate if possible: the Bayesian modification of DuMouchel and Jones.

Each optional column is divided by the range, over the candidates, of what the primary terms leave
unexplained of it. Its coefficient then gets a normal prior of spread τ error deviations, so the
information is XᵀX + K / τ², with K diagonal and 1 for the optional columns.

References
----------
DuMouchel and Jones (1994). A simple Bayesian modification of D-optimal designs to reduce
dependence on an assumed model.
Jones, Lin and Nachtsheim (2008). Bayesian D-optimal supersaturated designs.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from regression.model.rows import Linear, Model
from regression.model.terms import Part, Term


class WithOptional(Linear):
    """The `primary` model's columns, and then the optional ones, whose guess is zero."""

    def __init__(self, primary: Linear, terms: Sequence[Term], spread: float) -> None:
        present = {frozenset(), *map(frozenset, primary.written)}
        new = {frozenset(term): term for term in terms if frozenset(term) not in present}
        super().__init__(primary.factors, [*primary.written, *new.values()], primary.coded)
        self.spread, self.family, self.first = spread, primary.family, len(primary.parameters)
        self._ranges = np.ones(len(self.parameters))
        self._follow(primary)
        if len(self.parameters) == self.first:
            raise InputError(
                "they add nothing to the model; name terms that it lacks, and that the factors "
                "have levels enough for"
            )

    @property
    def required(self) -> list[Model]:
        return [self.primary]

    def prior(self, extra: int = 0) -> Floats:
        width = len(self.parameters)
        return np.eye(width, width + extra)[self.first :] / self.spread

    def with_guess(self, guess: Floats) -> Self:
        other = copy.copy(self)
        other._follow(self.primary.with_guess(guess[: self.first]))
        return other

    def scale_on(self, points: Floats, axes: Sequence[Floats] | None = None) -> None:
        """`points` are the candidates, or a sample of the whole grid on `axes`."""
        columns, first = self.columns(points), self.first
        sizes = np.abs(columns).max(axis=0, initial=1e-300)
        columns = basis = columns / sizes
        if axes is not None and self.separable:
            tables = [self.table(j, axis) for j, axis in enumerate(axes)]
            moments = math.prod(table.T @ table / len(table) for table in tables)
            basis = (moments / np.outer(sizes, sizes))[:first]
        explained = np.linalg.lstsq(basis[:, :first], basis[:, first:])[0]
        ranges = np.ptp(columns[:, first:] - columns[:, :first] @ explained, axis=0)
        if ranges.min() < 1e-9:
            raise InputError(
                f"on these settings {self.parameters[first + ranges.argmin()]} is constant, or a "
                "combination of the model's own terms; leave it out, or add levels"
            )
        self._ranges[first:] *= ranges * sizes[first:]

    def table(self, j: int, settings: Floats) -> Floats:
        return super().table(j, settings) / (self._ranges if j == 0 else 1.0)

    def _gradients(self, points: Floats, only: Callable[[Part], bool] | None = None) -> Floats:
        return super()._gradients(points, only) / (self._ranges if only is None else 1.0)

    def _follow(self, primary: Linear) -> None:
        self.primary, self.variance = primary, primary.variance
        if (guess := primary.guess) is not None:
            zeros = np.zeros((len(self.parameters) - self.first, *guess.shape[1:]))
            self.guess = np.concatenate([guess, zeros])
