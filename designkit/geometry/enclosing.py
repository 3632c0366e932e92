"""The least ellipsoid and cylinder: the duals of the D and Dk designs on the points.

A body of any centre is the slice, at height 1, of a centred body around the points (x, 1). The
solver's last scan proves that its dual holds every lifted point, so no further pass is made:
the slice is only widened by a bound on its own rounding errors.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from designkit.arrays import Floats, Ints, require_finite, tolerance
from designkit.candidates.frame import triangle
from designkit.candidates.source import Source
from designkit.candidates.stored import as_source
from designkit.criteria.named import Dk
from designkit.errors import ConvergenceWarning, NotEstimableError
from designkit.geometry.bodies import Cylinder, Ellipsoid, lengths, log_unit_ball
from designkit.geometry.hull import EPSILON, Hull, blur, find_hull
from designkit.geometry.passing import check_options, solve_for
from designkit.messages import located, warn
from designkit.results import Solution

BodyT = TypeVar("BodyT", Ellipsoid, Cylinder)


class _Slice(NamedTuple):
    """‖(u - offset) @ factor‖ ≤ 1 holds for all points, in the coordinates u that were solved."""

    offset: Floats
    factor: Floats
    log_size: float
    log_size_bound: float

    @property
    def generator(self) -> Floats:
        """For an ellipsoid, the map from the unit ball onto it."""
        return np.asarray(np.linalg.inv(self.factor).T, dtype=float)


def enclosing_ellipsoid(
    points: Any, *, centered: bool = False, tol: float = 1e-6, **options: Any
) -> Ellipsoid:
    """Find the ellipsoid of least volume that holds every point.

    Parameters
    ----------
    points : array_like, shape (m, n)
        One point in each row: anything that `solve` accepts, so also a memory-mapped or Dask
        array. It is read block by block, and never copied or modified.
    centered : bool
        Keep the centre at the origin.
    tol : float
        Stop once the axes, on average, are proven to be within this share of the least.
    **options
        `method`, `start`, `pivot`, `step`, `eliminate`, `seed`, `max_iter`, `time_limit`,
        `callback` and `progress`, as in `solve`.

    Returns
    -------
    Ellipsoid
        It holds every point even if the solver stops early. For flat data it lies in their
        affine hull, and its `rank` is below n.

    Warns
    -----
    ConvergenceWarning
        The run stopped early, or the cloud is so far out that rounding costs more than `tol`.

    Examples
    --------
    The least ellipse round a rectangle has √2 times its half sides as semi-axes.

    >>> import designkit as dk
    >>> body = dk.enclosing_ellipsoid([[0, 0], [4, 0], [4, 2], [0, 2], [1, 1]])
    >>> body.center.round(2), body.radii.round(2)
    (array([2., 1.]), array([2.83, 1.41]))
    """
    return _warned(least_ellipsoid(points, centered, tol, options), tol)


def least_ellipsoid(points: Any, centered: bool, tol: float, options: dict[str, Any]) -> Ellipsoid:
    """`enclosing_ellipsoid` as a step of other work. It never warns."""
    source, origin = _read(points, centered, options)
    size = source.shape[1]
    whole = Hull(origin, np.eye(size), np.eye(size), np.zeros((size, 0)))
    try:
        found, solution = _solve(source, origin, None, None, centered, tol, options)
        if not _is_flat(origin, found, lengths(found.generator)):
            return _ellipsoid(whole, found, solution, tol)
    except NotEstimableError:
        pass
    hull = find_hull(source, origin)
    if hull.rank == 0:
        return _point(hull)
    found, solution = _solve(source, origin, hull.inward, None, centered, tol, options)
    return _ellipsoid(hull, found, solution, tol)


def enclosing_cylinder(
    points: Any,
    columns: Sequence[int | str] | int | str,
    *,
    centered: bool = False,
    tol: float = 1e-6,
    **options: Any,
) -> Cylinder:
    """Find the ellipsoidal cylinder of least cross-section that holds every point.

    With one column this is the thinnest slab, that is the minimax regression on the others.

    Parameters
    ----------
    points : array_like, shape (m, n)
        As for `enclosing_ellipsoid`.
    columns : sequence of int or str
        The k coordinates in which the cross-section is taken: numbers from 0, or the names of a
        DataFrame's columns. The axis may lean in any way.
    centered : bool
        Keep the axis through the origin.
    tol : float
        Stop once the section's axes, on average, are proven within this share of the least.
    **options
        As for `enclosing_ellipsoid`.

    Returns
    -------
    Cylinder

    Raises
    ------
    NotEstimableError
        The points are flat within the section, which then has no area. The rank is given.

    Examples
    --------
    The best line through x² on 0…1, by the largest error, has slope 1 and misses by 1/8.

    >>> import numpy as np
    >>> import designkit as dk
    >>> x = np.linspace(0, 1, 11)
    >>> slab = dk.enclosing_cylinder(np.column_stack([x, x**2]), [1])
    >>> slab.slopes.round(2), round(float(np.exp(slab.log_area)) / 2, 3)
    (array([[1.]]), 0.125)
    """
    source, origin = _read(points, centered, options)
    with located("columns"):
        chosen = Dk(columns).target(source.labels).argmax(axis=0)
    try:
        found, solution = _solve(source, origin, None, chosen, centered, tol, options)
    except NotEstimableError:
        raise _no_area(source, origin) from None
    reach = np.abs(source.rows(solution.support) - origin).max(axis=0) + np.abs(found.offset)
    if _is_flat(origin, found, reach):
        raise _no_area(source, origin)
    center, growth = _placed(origin, found.offset, found.factor, reach, tol)
    log_area = found.log_size + len(chosen) * math.log(growth)
    cylinder = Cylinder(
        center=center,
        columns=chosen,
        log_area=log_area,
        log_area_bound=min(found.log_size_bound, log_area),
        factor=found.factor / growth,
        **_proof(solution, (found.log_size_bound - log_area) / len(chosen), tol),
    )
    return _warned(cylinder, tol)


def _is_flat(origin: Floats, found: _Slice, extent: Floats) -> bool:
    """Whether the body is, in some direction, little thicker than the points' rounding."""
    unit = blur(origin + found.offset, extent)
    return not np.linalg.norm(found.factor * unit[:, None]) < 0.1


def _no_area(source: Source, origin: Floats) -> NotEstimableError:
    return NotEstimableError(
        f"the points are flat, of rank {find_hull(source, origin).rank} in {len(origin)} "
        "dimensions, in a way that leaves this cross-section no area. Choose other columns."
    )


def _read(points: Any, centered: bool, options: dict[str, Any]) -> tuple[Source, Floats]:
    """The points, and an origin among them, so that a distant cloud loses no digits."""
    check_options(options, "centered")
    source = as_source(points, "points")
    if centered:
        return source, np.zeros(source.shape[1])
    first = source.rows(np.zeros(1, dtype=np.int64))
    require_finite(first, "points")
    return source, first[0]


def _solve(
    source: Source,
    origin: Floats,
    inward: Floats | None,
    columns: Ints | None,
    centered: bool,
    tol: float,
    options: dict[str, Any],
) -> tuple[_Slice, Solution]:
    size = len(origin) if inward is None else inward.shape[1]
    if inward is not None or not centered:
        source = source.mapped(partial(_lift, origin, inward, not centered), size + (not centered))
    criterion = "D" if columns is None else Dk(columns.tolist())
    # The rest of the tolerance is left for rounding.
    solution = solve_for("points", source, criterion, 0.75 * tolerance(tol), options)
    return _slice(solution, np.arange(size) if columns is None else columns, size), solution


def _lift(origin: Floats, inward: Floats | None, free: bool, rows: Floats) -> Floats:
    if inward is not None:
        moved = (rows - origin) @ inward
        return np.column_stack([moved, np.ones(len(rows))]) if free else moved
    lifted = np.empty((len(rows), len(origin) + 1))
    np.subtract(rows, origin, out=lifted[:, :-1])
    lifted[:, -1] = 1.0
    return lifted


def _slice(solution: Solution, columns: Ints, size: int) -> _Slice:
    """Turn the dual so that only its first k directions see the columns, and drop the others."""
    dual, count = solution.dual.factor, len(columns)
    turn, sides = np.linalg.qr(dual[columns].T)
    factor, offset = dual[:size] @ turn, np.zeros(size)
    if len(dual) > size:
        height = dual[size] @ turn
        offset[columns] = -np.linalg.solve(sides, height)
        if count == size:
            # For an ellipsoid, what is dropped is the same for every point.
            factor /= math.sqrt(1 - np.square(dual[size] - turn @ height).sum())
    ball = log_unit_ball(count)
    log_size = ball - np.linalg.slogdet(factor[columns])[1]
    return _Slice(offset, factor, log_size, ball + (solution.value + count * math.log(count)) / 2)


def _ellipsoid(hull: Hull, found: _Slice, solution: Solution, tol: float) -> Ellipsoid:
    factor, generator = hull.inward @ found.factor, hull.outward @ found.generator
    offset = hull.outward @ found.offset
    center, growth = _placed(hull.origin, offset, factor, 2 * lengths(generator), tol)
    longest_first = hull.outward[np.argsort(-lengths(hull.outward))]
    stretch = float(np.log(np.abs(triangle(longest_first).diagonal())).sum())
    log_volume = found.log_size + stretch + hull.rank * math.log(growth)
    bound = min(found.log_size_bound + stretch, log_volume)
    return Ellipsoid(
        center=center,
        log_volume=float(log_volume),
        log_volume_bound=float(bound),
        factor=factor / growth,
        generator=generator * growth,
        normals=hull.normals,
        **_proof(solution, (bound - log_volume) / hull.rank, tol),
    )


def _point(hull: Hull) -> Ellipsoid:
    return Ellipsoid(
        center=hull.origin,
        support=np.zeros(1, dtype=np.int64),
        support_weights=np.ones(1),
        efficiency_bound=1.0,
        status="converged",
        log_volume=0.0,
        log_volume_bound=0.0,
        factor=hull.inward,
        generator=hull.outward,
        normals=hull.normals,
    )


def _placed(
    origin: Floats, offset: Floats, factor: Floats, reach: Floats, tol: float
) -> tuple[Floats, float]:
    """The centre as it can be stored, and how much the body must grow for all rounding.

    Products with `factor` lose digits in proportion to its condition, and the quadratic form
    in proportion to the square of that. The latter is allowed for as far as `tol` permits.
    """
    center = origin + offset
    moved = np.linalg.norm(((center - origin) - offset) @ factor)
    condition = np.linalg.norm(reach @ np.abs(factor))
    rounding = 8 * EPSILON * condition + min(EPSILON * condition**2, tol / 8)
    return center, float(1 + moved + rounding)


def _proof(solution: Solution, log_ratio: float, tol: float) -> dict[str, Any]:
    efficiency = math.exp(min(log_ratio, 0.0))
    stopped = "stalled" if solution.converged else solution.status
    return {
        "support": solution.support,
        "support_weights": solution.support_weights,
        "efficiency_bound": efficiency,
        "status": "converged" if efficiency >= 1 - tol else stopped,
    }


def _warned(body: BodyT, tol: float) -> BodyT:
    if body.status != "converged":
        cause = f"The solver stopped early ({body.status}), which"
        if body.status == "stalled":
            cause = "The points are so far out, or so thin, that rounding"
        gap = f"leaves a gap of {1 - body.efficiency_bound:.3g}, above tol={tol:g}"
        valid = "The body holds every point, and its bound is valid."
        warn(f"{cause} {gap}. {valid}", ConvergenceWarning)
    return body
