"""Several correlated responses of one run.

With the responses' gradients in the rows of F, and their covariance LLᵀ, a run adds the block
L⁻¹F, whose outer product is FᵀΣ⁻¹F.

References
----------
Draper and Hunter (1966). Design of experiments for parameter estimation in multiresponse
situations.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from designkit.arrays import Floats, finite_array
from designkit.errors import InputError
from regression.model.rows import Model, Nonlinear


class Responses(Model):
    """A model for each response. Its matrices have a row for each run and response, run by run.

    Means share the parameters that they name alike. Models of terms each have their own.
    """

    def __init__(self, each: Mapping[str, Model], correlation: Any, probes: Floats) -> None:
        self.each, self.depth, self.parameters, self.terms = dict(each), len(each), [], {}
        self._places: list[list[int]] = []
        for response, model in each.items():
            prefix = "" if isinstance(model, Nonlinear) else f"{response}: "
            names = [prefix + name for name in model.parameters]
            self.parameters += [name for name in names if name not in self.parameters]
            self._places.append(places := [self.parameters.index(name) for name in names])
            self.terms |= {prefix + t: [places[c] for c in own] for t, own in model.terms.items()}
        models = list(each.values())
        self.factors, self.used = models[0].factors, set().union(*(m.used for m in models))
        self.text = " ".join(model.text for model in models)
        if models[0].guess is not None:
            self.guess = np.zeros(len(self.parameters))
            for model, places in zip(models, self._places, strict=True):
                self.guess[places] = model.guess
        self._whitener = np.linalg.inv(_root_of(correlation, self.depth))
        typical = [1.0 if m.variance is None else m.variance(probes).mean() for m in models]
        self._deviations = np.sqrt(np.abs(typical))

    @property
    def constituents(self) -> list[Model]:
        return list(self.each.values())

    def with_guess(self, guess: Floats) -> Self:
        other = copy.copy(self)
        pairs = zip(self.each.items(), self._places, strict=True)
        other.guess, other.each = guess, {k: m.with_guess(guess[at]) for (k, m), at in pairs}
        return other

    def rows(self, points: Floats, extra: Floats | None = None) -> Floats:
        """Each response has its own effects of the `extra` columns."""
        blocks = self._whitener @ self._placed([m.rows(points, extra) for m in self.constituents])
        return blocks.reshape(-1, blocks.shape[2])

    def means(self, points: Floats) -> Floats:
        return np.column_stack([model.means(points) for model in self.constituents])

    def predictions(self, points: Floats) -> Floats:
        """In units of each response's own error, so that their variances can be added."""
        blocks = self._placed([model.predictions(points) for model in self.constituents])
        return (blocks / self._deviations[:, None]).reshape(-1, blocks.shape[2])

    def _gradients(self, points: Floats) -> Floats:
        blocks = self._placed([model.columns(points) for model in self.constituents])
        return blocks.reshape(-1, blocks.shape[2])

    def _placed(self, rows: Sequence[Floats]) -> Floats:
        width, extra = len(self.parameters), rows[0].shape[1] - len(self._places[0])
        blocks = np.zeros((len(rows[0]), self.depth, width + self.depth * extra))
        for at, (own, places) in enumerate(zip(rows, self._places, strict=True)):
            first = width + at * extra
            blocks[:, at, [*places, *range(first, first + extra)]] = own
        return blocks


def _root_of(correlation: Any, count: int) -> Floats:
    given = 0.0 if correlation is None else correlation
    if np.isscalar(given):
        matrix = np.where(np.eye(count), 1.0, finite_array([given], "correlation", 1))
    else:
        matrix = finite_array(given, "correlation", 2)
    square = matrix.shape == (count, count)
    if not square or not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
        raise InputError(
            f"correlation must be one number, or a symmetric {count} by {count} matrix with ones "
            "on its diagonal; each response's spread goes in variance"
        )
    if np.linalg.eigvalsh(matrix)[0] < 1e-6:
        raise InputError(
            f"no {count} responses can have this correlation, unless one determines another; a "
            f"common one must lie strictly between {-1 / (count - 1):.3g} and 1"
        )
    return np.linalg.cholesky(matrix)
