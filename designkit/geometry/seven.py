"""Richtárik's seven problems (Theorem 21), which one c-optimal design solves together."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from designkit.arrays import Floats, finite_array
from designkit.candidates.frame import find_frame, triangle
from designkit.candidates.generated import Generated
from designkit.candidates.source import Source
from designkit.candidates.stored import as_source
from designkit.criteria.named import C
from designkit.errors import InfeasibleError, InputError, NotEstimableError
from designkit.geometry.bodies import lengths
from designkit.geometry.passing import check_options, solve_for
from designkit.io.saved import Savable, savable
from designkit.results import Solution, percent_at_least


@savable("designkit.feasible_point")
@dataclass(frozen=True, eq=False)
class FeasiblePoint(Savable):
    """A feasible point of one problem, and how far from optimal it can be.

    Attributes
    ----------
    problem : str
        The problem in one line.
    x : ndarray or float
        The point.
    value : float
        Its objective value.
    value_bound : float
        No feasible point has a better value. The optimum lies between the two.
    status : str
        As `Solution.status`.

    Examples
    --------
    >>> import designkit as dk
    >>> point = dk.symmetric_lp([[1, 0], [0, 1]], [1, 2])
    >>> point.x.round(3), round(point.value, 3), round(point.value_bound, 3)
    (array([1., 1.]), 3.0, 3.0)
    """

    problem: str
    x: Any = field(repr=False)
    value: float
    value_bound: float
    status: str

    @property
    def efficiency_bound(self) -> float:
        """The smaller of `value` and `value_bound` over the larger."""
        low, high = sorted((self.value, self.value_bound))
        return low / high if high else 1.0

    @property
    def converged(self) -> bool:
        """Whether the solver reached its tolerance."""
        return self.status == "converged"

    def __repr__(self) -> str:
        return (
            f"{self.problem}: value {self.value:.9g}, efficiency at least "
            f"{percent_at_least(self.efficiency_bound)} ({self.status})"
        )


@savable("designkit.seven_problems")
@dataclass(frozen=True, eq=False)
class SevenProblems(Savable):
    """A `FeasiblePoint` for each problem. Q is the convex hull of the vectors ±aᵢ.

    Attributes
    ----------
    p1 : FeasiblePoint
        Minimise maxᵢ ``|aᵢᵀx|`` subject to dᵀx = 1; x has shape (n,).
    d1 : FeasiblePoint
        Maximise τ subject to τd ∈ Q.
    d1_outer : FeasiblePoint
        (D′1): minimise τ > 0 subject to τd not being inside Q.
    p2 : FeasiblePoint
        Maximise dᵀz subject to −1 ≤ aᵢᵀz ≤ 1; z has shape (n,).
    d2 : FeasiblePoint
        Minimise ‖v‖₁ subject to Σ vᵢaᵢ = d; v has shape (m,).
    p3 : FeasiblePoint
        Minimise √(dᵀM(w)⁻d) over the simplex; w has shape (m,).
    d3 : FeasiblePoint
        Maximise dᵀXd subject to aᵢᵀXaᵢ ≤ 1 and X ⪰ 0; X has shape (n, n).
    solution : Solution
        The c-optimal design behind them all.

    Examples
    --------
    The optima are ψ, its inverse and its square. Here ψ = ‖d‖₁ = 4.

    >>> import designkit as dk
    >>> seven = dk.seven_problems([[1, 0], [0, 1]], [1, 3])
    >>> [round(point.value, 3) for point in (seven.p2, seven.p1, seven.d3)]
    [4.0, 0.25, 16.0]
    """

    p1: FeasiblePoint
    d1: FeasiblePoint
    d1_outer: FeasiblePoint
    p2: FeasiblePoint
    d2: FeasiblePoint
    p3: FeasiblePoint
    d3: FeasiblePoint
    solution: Solution

    def __repr__(self) -> str:
        lines = [f"{'':10}{'value':<16}{'bound':<16}problem ({self.solution.status})"]
        for name in ("p1", "d1", "d1_outer", "p2", "d2", "p3", "d3"):
            each = getattr(self, name)
            lines.append(f"{name:10}{each.value:<16.9g}{each.value_bound:<16.9g}{each.problem}")
        return "\n".join(lines)


def seven_problems(
    vectors: Any, d: ArrayLike, *, tol: float = 1e-6, **options: Any
) -> SevenProblems:
    """Solve Richtárik's seven problems at once, with a feasible point and a bound for each.

    Parameters
    ----------
    vectors : array_like, shape (m, n)
        One vector aᵢ in each row, as for `solve`.
    d : array_like, shape (n,)
        Not zero, and in the span of the vectors.
    tol : float
        Stop once every value is proven to be within this share of its optimum.
    **options
        `method`, `start`, `pivot`, `seed`, `max_iter`, `time_limit`, `callback` and `progress`,
        as in `solve`.

    Returns
    -------
    SevenProblems
        The points are feasible even if the solver stops early. That includes (D3)'s, which
        Theorem 21 leaves only nearly feasible.

    Examples
    --------
    Extrapolating a parabola from −1, 0 and 1 to 2 gives Lagrange's coefficients.

    >>> import numpy as np
    >>> import designkit as dk
    >>> seven = dk.seven_problems(np.vander([-1, 0, 1], 3), [4, 2, 1])
    >>> seven.d2.x.round(3), round(seven.d2.value, 3)
    (array([ 1., -3.,  3.]), 7.0)
    """
    check_options(options)
    source = as_source(vectors, "vectors")
    target = _vector(d, "d", source.shape[1], "the vectors have {} columns")
    if not target.any():
        raise InputError("d is all zero, so no x has d'x = 1")
    try:
        solution = solve_for("vectors", source, C(target), tol, options)
    except NotEstimableError as error:
        raise NotEstimableError("d is not in the span of the vectors", error.columns) from None
    z, v = _maximiser(solution, target), _combination(source, solution, target)
    length, psi = float(np.abs(v).sum()), math.sqrt(solution.value)
    low = min(float(target @ z), length, psi)

    def point(problem: str, x: Any, value: float, bound: float) -> FeasiblePoint:
        return FeasiblePoint(problem, x, value, bound, solution.status)

    high = min(length, psi)
    return SevenProblems(
        p1=point("min max|a'x| with d'x = 1", z / (target @ z), 1 / low, 1 / high),
        d1=point("max t with td in Q", 1 / psi, 1 / psi, 1 / low),
        d1_outer=point("min t with td not inside Q", 1 / low, 1 / low, 1 / high),
        p2=point("max d'z with |a'z| <= 1", z, low, high),
        d2=point("min |v|_1 with sum v a = d", v, length, low),
        p3=point("min sqrt(d' M(w)^- d)", solution.weights, psi, low),
        d3=point("max d'Xd with a'Xa <= 1", np.outer(z, z), low**2, high**2),
        solution=solution,
    )


def basis_pursuit(A: Any, b: ArrayLike, *, tol: float = 1e-6, **options: Any) -> FeasiblePoint:
    """Find the solution of A x = b that has the least ‖x‖₁.

    Parameters
    ----------
    A : array_like, shape (n, m)
        Dense, SciPy sparse or Dask, with one equation in each row.
    b : array_like, shape (n,)
    tol : float
        Stop once ‖x‖₁ is proven to be within this share of the least.
    **options
        As for `seven_problems`.

    Returns
    -------
    FeasiblePoint
        Its `x` has shape (m,).

    Raises
    ------
    InfeasibleError
        The equations have no solution.

    Examples
    --------
    >>> import designkit as dk
    >>> sparse = dk.basis_pursuit([[1, 0, 1], [0, 1, 1]], [3, 2])
    >>> abs(sparse.x).round(3), round(sparse.value, 3)
    (array([1., 0., 2.]), 3.0)
    """
    check_options(options)
    as_source(A, "A")
    if not sparse.issparse(A) and not hasattr(A, "dask"):
        A = finite_array(A, "A", 2)
    source = as_source(A.T, "A")
    target = _vector(b, "b", source.shape[1], "A has {} rows")
    problem = "min |x|_1 with Ax = b"
    if not target.any():
        return FeasiblePoint(problem, np.zeros(source.shape[0]), 0.0, 0.0, "converged")
    try:
        solution = solve_for("A", source, C(target), tol, options)
    except NotEstimableError as error:
        raise InfeasibleError(
            f"A x = b has no solution: among rows {_few(error.columns)} of A there is a linear "
            "dependence that b does not share"
        ) from None
    x = _combination(source, solution, target)
    value = float(np.abs(x).sum())
    bound = min(float(target @ _maximiser(solution, target)), value)
    return FeasiblePoint(problem, x, value, bound, solution.status)


def symmetric_lp(
    A: Any, c: ArrayLike, *, limits: ArrayLike = 1.0, tol: float = 1e-6, **options: Any
) -> FeasiblePoint:
    """Solve the centrally symmetric linear program: maximise cᵀx subject to ``|A x| <= limits``.

    Parameters
    ----------
    A : array_like, shape (m, n)
        One pair of constraints in each row, as for `solve`.
    c : array_like, shape (n,)
    limits : float or array_like of shape (m,)
        Positive.
    tol : float
        Stop once cᵀx is proven to be within this share of the greatest.
    **options
        As for `seven_problems`.

    Returns
    -------
    FeasiblePoint
        Its `x` has shape (n,).

    Raises
    ------
    NotEstimableError
        The program is unbounded.

    Examples
    --------
    Maximise 2x + y subject to ``|x| <= 1`` and ``|x + y| <= 3``:

    >>> import designkit as dk
    >>> best = dk.symmetric_lp([[1, 0], [1, 1]], [2, 1], limits=[1, 3])
    >>> best.x.round(3), round(best.value, 3)
    (array([1., 2.]), 4.0)
    """
    check_options(options, "limits")
    source = _scaled(A, limits)
    target = _vector(c, "c", source.shape[1], "A has {} columns")
    problem = "max c'x with |Ax| <= limits"
    if not target.any():
        return FeasiblePoint(problem, np.zeros(len(target)), 0.0, 0.0, "converged")
    try:
        solution = solve_for("A", source, C(target), tol, options)
    except NotEstimableError as error:
        raise NotEstimableError(
            f"the program is unbounded: columns {_few(error.columns)} of A have a combination "
            "that no constraint limits, along which c'x grows",
            error.columns,
        ) from None
    x = _maximiser(solution, target)
    value = float(target @ x)
    return FeasiblePoint(problem, x, value, max(math.sqrt(solution.value), value), solution.status)


def _maximiser(solution: Solution, target: Floats) -> Floats:
    """z of (P2): the direction of the dual slab, which no vector crosses."""
    along = target @ solution.dual.factor
    return solution.dual.factor @ (along / lengths(along[None]))


def _combination(source: Source, solution: Solution, target: Floats) -> Floats:
    """v of (D2): vᵢ = wᵢaᵢᵀy for M y = d, that is the solution of least Σ vᵢ² / wᵢ."""
    roots = np.sqrt(solution.support_weights)
    rows = source.rows(solution.support)
    frame = find_frame(triangle(rows))
    scaled = frame.apply(rows) * roots[:, None]
    combination = np.zeros(solution.candidate_count)
    shares = np.linalg.lstsq(scaled.T, frame.apply(target[None])[0], rcond=None)[0]
    combination[solution.support] = roots * shares
    return combination


def _scaled(matrix: Any, limits: ArrayLike) -> Source:
    source = as_source(matrix, "A")
    count = source.shape[0]
    if np.ndim(limits):
        bounds = _vector(limits, "limits", count, "A has {} rows")
    else:
        bounds = finite_array([limits], "limits", 1)
    if bounds.min() <= 0:
        raise InputError(f"limits must be positive, but one is {bounds.min():g}")
    if (bounds == 1).all():
        return source
    shrink = np.broadcast_to(1 / bounds, count)
    if sparse.issparse(matrix):
        return as_source(sparse.diags_array(shrink) @ matrix, "A")
    return Generated(lambda index: source.rows(index) * shrink[index, None], count)


def _vector(values: ArrayLike, name: str, size: int, reason: str) -> Floats:
    vector = finite_array(values, name, 1)
    if len(vector) != size:
        raise InputError(f"{name} has {len(vector):,} entries, but {reason.format(size)}")
    return vector


def _few(numbers: tuple[int, ...]) -> str:
    return ", ".join(map(str, numbers[:10])) + (", ..." if len(numbers) > 10 else "")
