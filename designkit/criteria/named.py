"""The criteria that a caller can ask for.

Each is a matrix mean, of some order p, of the information (KᵀM⁻K)⁻¹ on some target Kᵀθ.
A new criterion of this kind needs only its `power` and its `target`.
"""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from designkit.arrays import Floats, finite_array
from designkit.errors import InputError


class Criterion:
    """The base of the criteria. Subclass it for a matrix mean on a target of your own.

    The criterion is the mean of order `power` of the information (KᵀM⁻K)⁻¹, with K from `target`.
    All methods, limits on the weights and bounds then apply.

    Examples
    --------
    The summed variance of the differences between neighbouring treatments. The middle one is in
    both, and gets √2 times the runs.

    >>> import numpy as np
    >>> import designkit as dk
    >>> class Differences(dk.Criterion):
    ...     power = -1.0
    ...
    ...     def target(self, labels):
    ...         return np.diff(np.eye(len(labels)), axis=1)
    >>> dk.solve(np.eye(3), Differences()).weights.round(2)
    array([0.29, 0.41, 0.29])
    """

    @property
    def name(self) -> str:
        """What results call the criterion."""
        return type(self).__name__

    @property
    def power(self) -> float:
        """The order p: 0 for a determinant, -1 for a trace of variances, -inf for E."""
        return -1.0

    def target(self, labels: Sequence[Any]) -> Floats | None:
        """K, of shape (n, k), for columns with these labels; None stands for the identity."""
        return None


@dataclass(frozen=True)
class Named(Criterion):
    """D, A, I or E."""

    letter: str

    @property
    def name(self) -> str:
        return self.letter

    @property
    def power(self) -> float:
        return {"D": 0.0, "A": -1.0, "I": -1.0, "E": -math.inf}[self.letter]


@dataclass(frozen=True, eq=False, init=False)
class C(Criterion):
    """Least variance cᵀM⁻c of one linear combination cᵀθ: Richtárik's (P3), squared.

    Parameters
    ----------
    c : array_like, shape (n,)
        The coefficient of each parameter.

    Examples
    --------
    To extrapolate a parabola to x = 2, share the runs as 1 : 3 : 3.

    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander([-1, 0, 1], 3, increasing=True)
    >>> solution = dk.solve(X, dk.C([1, 2, 4]))
    >>> (7 * solution.weights).round(1), round(solution.value, 2)
    (array([1., 3., 3.]), 49.0)
    """

    c: Floats

    def __init__(self, c: ArrayLike) -> None:
        object.__setattr__(self, "c", _nonzero(c, "c", 1))

    def target(self, labels: Sequence[Any]) -> Floats:
        if len(self.c) != len(labels):
            raise InputError(
                f"c has {len(self.c)} entries, but the candidates have {len(labels)} columns"
            )
        return self.c[:, None]


@dataclass(frozen=True, eq=False, init=False)
class L(Criterion):
    """Least summed variance, trace KᵀM⁻K, of several linear combinations.

    Parameters
    ----------
    K : array_like, shape (n, k)
        One combination, or one load case, in each column.

    Examples
    --------
    To compare four treatments with a control, give the control √4 times the runs of each.

    >>> import numpy as np
    >>> import designkit as dk
    >>> K = np.vstack([-np.ones(4), np.eye(4)])
    >>> dk.solve(np.eye(5), dk.L(K)).weights.round(2)
    array([0.33, 0.17, 0.17, 0.17, 0.17])
    """

    K: Floats

    def __init__(self, K: ArrayLike) -> None:
        matrix: Any = K
        if not hasattr(K, "toarray") and np.asarray(K, dtype=object).ndim == 1:
            matrix = finite_array(K, "K", 1)[:, None]
        object.__setattr__(self, "K", _nonzero(matrix, "K", 2))

    def target(self, labels: Sequence[Any]) -> Floats:
        if len(self.K) != len(labels):
            raise InputError(
                f"K has shape {self.K.shape}, but it needs one row for each of the "
                f"{len(labels)} columns of the candidates"
            )
        return self.K


@dataclass(frozen=True, init=False)
class _OfColumns(Criterion):
    columns: tuple[int | str, ...]

    def __init__(self, columns: Sequence[int | str] | int | str) -> None:
        listed = np.atleast_1d(np.asarray(columns, dtype=object)).tolist()
        if not listed:
            raise InputError(f"{self.name} needs at least one column")
        for column in listed:
            if isinstance(column, bool) or not isinstance(column, numbers.Integral | str):
                raise InputError(f"{self.name} takes column numbers or names, not {column!r}")
        plain = tuple(column if isinstance(column, str) else int(column) for column in listed)
        object.__setattr__(self, "columns", plain)

    def target(self, labels: Sequence[Any]) -> Floats:
        chosen = [self._position(column, labels) for column in self.columns]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{self.name} lists a column twice: {list(self.columns)}")
        target = np.zeros((len(labels), len(chosen)))
        target[chosen, range(len(chosen))] = 1.0
        return target

    def _position(self, column: int | str, labels: Sequence[Any]) -> int:
        if isinstance(column, str) and column in labels:
            return labels.index(column)
        if isinstance(column, int) and -len(labels) <= column < len(labels):
            return column % len(labels)
        raise InputError(
            f"{self.name} asks for column {column!r}, but the candidates have no such column "
            f"among their {len(labels)}, which run from {labels[0]!r} to {labels[-1]!r}"
        )


class Dk(_OfColumns):
    """Greatest log det of the information on some parameters, the rest being nuisance.

    Parameters
    ----------
    columns : sequence of int or str
        The columns of interest: numbers from 0, or the names of a DataFrame's columns.

    Examples
    --------
    For the curvature of a parabola alone, half of the runs go to the centre.

    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander([-1, 0, 1], 3, increasing=True)
    >>> dk.solve(X, dk.Dk([2])).weights.round(2)
    array([0.25, 0.5 , 0.25])
    """

    @property
    def power(self) -> float:
        return 0.0


class Ak(_OfColumns):
    """Least summed variance of some parameters, the rest being nuisance.

    Parameters
    ----------
    columns : sequence of int or str
        The columns of interest: numbers from 0, or the names of a DataFrame's columns.

    Examples
    --------
    The slope and the curvature of a parabola, whose least summed variance is 3 + 2√2:

    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander([-1, 0, 1], 3, increasing=True)
    >>> round(dk.solve(X, dk.Ak([1, 2])).value, 3)
    5.828
    """


@dataclass(frozen=True)
class Phi(Criterion):
    """Greatest matrix mean φp(M) = (trace Mᵖ / n)^(1/p).

    Parameters
    ----------
    p : float
        Any order below 1. Orders 0, -1 and -inf give the designs of D, A and E.

    Examples
    --------
    A lower order moves the runs for a parabola towards the centre.

    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander([-1, 0, 1], 3, increasing=True)
    >>> for p in (0, -1, -np.inf):
    ...     print(dk.solve(X, dk.Phi(p)).weights.round(2))
    [0.33 0.33 0.33]
    [0.25 0.5  0.25]
    [0.2 0.6 0.2]
    """

    p: float

    def __post_init__(self) -> None:
        if not isinstance(self.p, numbers.Real) or not self.p < 1:
            raise InputError(f"Phi needs an order p below 1, not {self.p!r}")

    @property
    def power(self) -> float:
        return float(self.p)


def as_criterion(criterion: object) -> Criterion:
    """Accept a criterion, or the letter of one."""
    if isinstance(criterion, Criterion):
        return criterion
    if isinstance(criterion, str) and criterion.upper() in ("D", "A", "I", "E"):
        return Named(criterion.upper())
    raise InputError(
        f"unknown criterion {criterion!r}; use 'D', 'A', 'I', 'E', or one of C(c), L(K), "
        "Dk(columns), Ak(columns) and Phi(p) from designkit"
    )


def _nonzero(values: ArrayLike, name: str, ndim: int) -> Floats:
    array = finite_array(values, name, ndim).copy()
    if not array.any():
        raise InputError(f"{name} is all zero, so there is nothing to estimate")
    array.flags.writeable = False
    return array
