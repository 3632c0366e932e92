"""Rousseeuw's minimum-volume-ellipsoid estimator, by the methods of the thesis's chapter 5.

References
----------
Rousseeuw (1985), Multivariate estimation with high breakdown point.
Ahipaşaoğlu (2009), Solving ellipsoidal inclusion and optimal experimental design problems (thesis).
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtri, fdtri

from designkit.arrays import Floats, Ints, require_finite, whole_number
from designkit.candidates.frame import triangle
from designkit.candidates.stored import as_source
from designkit.errors import ConvergenceWarning, InputError
from designkit.geometry.bodies import Ellipsoid, RobustEllipsoid, lengths
from designkit.geometry.enclosing import least_ellipsoid
from designkit.geometry.robust.branching import branch_and_bound
from designkit.geometry.robust.first_subsets import FIXED, RANDOM
from designkit.geometry.robust.heuristic import Heuristic
from designkit.geometry.robust.subsets import Subset, whiten
from designkit.geometry.robust.two_exchange import RULES
from designkit.messages import suggest, warn
from designkit.monitor import Monitor
from designkit.threads import serial_blas

_TOL = 1e-6
_TAIL = 0.025
_CONCENTRATIONS = 20
_FARTHEST = 1e7


def robust_ellipsoid(
    points: Any,
    h: int | None = None,
    *,
    exact: bool = False,
    starts: str | Sequence[str] | None = None,
    exchange: str | None = None,
    repeats: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> RobustEllipsoid:
    """Find the least ellipsoid that holds h of the points, and flag those far outside it.

    Parameters
    ----------
    points : array_like, shape (m, n)
        One point in each row. They are read into memory.
    h : int, optional
        How many points to enclose, from n + 1 to m. The default, ⌈(m + n + 1) / 2⌉, withstands
        the most outliers.
    exact : bool
        Prove the answer by branch and bound. The work grows like mⁿ⁺¹.
    starts : str or sequence of str, optional
        Some of ``"peeling"``, ``"ordering"``, ``"eid"``, ``"spherical"``, ``"random-peeling"``
        and ``"random-ordering"``. By default all are used.
    exchange : {"best", "first", "best-bound"}, optional
        Which improving exchange to make. By default the three take turns.
    repeats : int, optional
        How often each random start is drawn. By default 150, and fewer for large problems.
    time_limit : float, optional
        Seconds after which the best subset so far is returned.
    seed : int
        Without a time limit, one seed gives one answer.
    progress : bool, optional
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.

    Returns
    -------
    RobustEllipsoid
        If h points lie in one hyperplane, it is flat, and the points off it are outliers.

    Warns
    -----
    ConvergenceWarning
        The time limit or Ctrl-C ended the search. `proven` and `converged` are then False.

    Examples
    --------
    >>> import numpy as np
    >>> import designkit as dk
    >>> grid = [[x, y] for x in range(5) for y in range(5)]
    >>> points = np.array([*grid, [30, 30], [31, 29]])
    >>> dk.robust_ellipsoid(points, h=25).outliers
    array([25, 26])
    """
    monitor = Monitor("The robust ellipsoid", _TOL, time_limit=time_limit, progress=progress)
    heuristic = Heuristic(
        _choices(starts, (*FIXED, *RANDOM), "start"),
        _choices(exchange, RULES, "exchange rule"),
        None if repeats is None else whole_number(repeats, "repeats"),
        np.random.default_rng(whole_number(seed, "seed", 0)),
        monitor,
    )
    source = as_source(points, "points")
    cloud = source.rows(np.arange(source.shape[0]))
    require_finite(cloud, "points")
    size = _subset_size(h, *cloud.shape)
    with serial_blas(), monitor, monitor.catching_interrupts():
        subset, body, proven = _search(cloud, size, heuristic, exact)
    if monitor.reason and not proven:
        status = monitor.reason
        cause = "was interrupted" if status == "interrupted" else "reached the time limit"
        message = f"The robust ellipsoid {cause}. The best subset so far is returned, unproven."
        warn(message, ConvergenceWarning)
    else:
        status = monitor.conclude(body.efficiency_bound)
        if exact and not proven:
            message = "The best subset is too nearly flat to be compared with others"
            warn(f"{message}, so it is returned unproven.", ConvergenceWarning)
    body = dataclasses.replace(body, support=subset[body.support], status=status)
    return _estimate(cloud, subset, body, proven)


def _choices(given: Any, known: tuple[str, ...], what: str) -> tuple[str, ...]:
    if given is None:
        return known
    chosen = tuple(np.atleast_1d(np.asarray(given, dtype=object)))
    for name in chosen or ("",):
        if name not in known:
            raise InputError(f"unknown {what} {name!r}.{suggest(str(name), known)}")
    return chosen


def _subset_size(h: int | None, count: int, width: int) -> int:
    if count <= width:
        raise InputError(
            f"a robust ellipsoid in {width} dimensions needs at least {width + 1} points, "
            f"one in each row, but there are {count}"
        )
    size = (count + width + 2) // 2 if h is None else whole_number(h, "h")
    if not width < size <= count:
        raise InputError(f"h must be from {width + 1} to {count:,} for these points, not {size:,}")
    return size


def _search(
    cloud: Floats, h: int, heuristic: Heuristic, exact: bool
) -> tuple[Ints, Ellipsoid, bool]:
    """When the best subset is flat, search again among all the points in its hull."""
    inside, coordinates = np.arange(len(cloud)), cloud
    while True:
        best = _concentrated(coordinates, h)
        if best.value > -math.inf:
            best = heuristic.search(best.columns, h)
        proven = h == len(inside)
        if exact and not proven and best.value > -math.inf:
            best, proven = branch_and_bound(best, h, heuristic.monitor)
        subset = inside[best.member]
        body = least_ellipsoid(cloud[subset], False, _TOL / 10, {"progress": False})
        if body.rank == 0 or body.rank >= coordinates.shape[1]:
            return subset, body, body.rank == 0 or (proven and best.value > -math.inf)
        inside = np.union1d(subset, np.flatnonzero(np.isfinite(body.gauge(cloud))))
        coordinates = (cloud[inside] - body.center) @ body.factor


def _concentrated(cloud: Floats, h: int) -> Subset:
    """A tight subset, over the lifted points in coordinates where that subset is round.

    Volumes keep their ratios in any such coordinates, and these are safe from wild outliers.
    """
    offsets = cloud - np.median(cloud, axis=0)
    sizes = np.abs(offsets)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=0)
    scale = np.maximum(np.partition(sizes, h - 1, axis=0)[h - 1], least)
    scaled = np.clip(offsets, -1e50 * np.minimum(scale, 1e250), 1e50 * np.minimum(scale, 1e250))
    columns = np.ascontiguousarray(np.vstack([np.ones(len(cloud)), (scaled / scale).T]))
    subset = Subset(columns, np.argpartition(np.square(columns).sum(axis=0), h - 1)[:h])
    for step in range(_CONCENTRATIONS + 1):
        subset.value = whiten(columns, subset.member / h, subset.white, subset.leverage)
        closer = subset.nearest(h)
        settled = step == _CONCENTRATIONS or np.array_equal(closer.member, subset.member)
        if settled or subset.value == -math.inf:
            break
        subset = closer
    subset.columns = subset.white.copy()
    subset.columns[1:] *= np.minimum(_FARTHEST / np.sqrt(subset.leverage), 1.0)
    return subset


def _estimate(cloud: Floats, subset: Ints, body: Ellipsoid, proven: bool) -> RobustEllipsoid:
    """Reweight: take the mean and covariance of the points that the ellipsoid finds plausible.

    For that it is scaled to normal data, with Rousseeuw and van Zomeren's small-sample factor.
    The sums are made in the ellipsoid's own coordinates, where they are well conditioned.
    """
    count, rank = len(cloud), max(body.rank, 1)
    quantile = chdtri(rank, _TAIL)
    enclosing = chdtri(rank, 1 - len(subset) / (count + 1)) / (1 + 15 / (count - rank)) ** 2
    gauge = body.gauge(cloud)
    plausible = gauge <= max(math.sqrt(quantile / enclosing), 1.0)
    kept = np.count_nonzero(plausible)
    coordinates = (cloud - body.center) @ body.factor
    mean = coordinates[plausible].mean(axis=0)
    trimming = chdtr(rank + 2, quantile) / (1 - _TAIL)
    root = triangle(coordinates[plausible] - mean) / math.sqrt((kept - 1) * trimming)
    distances = lengths((coordinates - mean) @ np.linalg.inv(root))
    spread = body.generator @ root.T
    prediction = (kept**2 - 1) * rank / (kept * (kept - rank))
    return RobustEllipsoid(
        **{field.name: getattr(body, field.name) for field in dataclasses.fields(body)},
        subset=subset,
        proven=proven,
        location=body.center + body.generator @ mean,
        scatter=spread @ spread.T,
        distances=np.where(np.isfinite(gauge), distances, np.inf),
        cutoff=math.sqrt(prediction * fdtri(rank, kept - rank, 1 - _TAIL)),
    )
