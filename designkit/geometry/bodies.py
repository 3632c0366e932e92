"""Enclosing bodies, each with the proof that none is much smaller."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from designkit.arrays import Bools, Floats, Ints, require_finite
from designkit.candidates.stored import as_source
from designkit.errors import InputError
from designkit.io.saved import Savable, savable
from designkit.results import percent_at_least, tidy_logarithm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 1e-12


def log_unit_ball(dimension: int) -> float:
    """The logarithm of the volume of a ball of radius 1."""
    return dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2 + 1)


def lengths(rows: Floats) -> Floats:
    """The Euclidean length of each row, also where its square is out of range."""
    found = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    extreme = ~((found > 1e-140) & (found < 1e140))
    found[extreme] = np.hypot.reduce(rows[extreme], axis=1, initial=0.0)
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Body(Savable):
    """A convex body that is symmetric about its centre."""

    center: Floats
    support: Ints
    support_weights: Floats
    efficiency_bound: float
    status: str

    @property
    def converged(self) -> bool:
        """Whether ``efficiency_bound >= 1 - tol``, and nothing ended the work early."""
        return self.status == "converged"

    def gauge(self, points: Any) -> Floats:
        """By how much the body must be scaled about its centre to reach each point.

        Parameters
        ----------
        points : array_like, shape (b, n) or (n,)
            Memory-mapped and Dask arrays are read block by block.

        Returns
        -------
        ndarray of shape (b,), or a number for one point
            0 at the centre and 1 on the boundary.
        """
        if np.ndim(points) == 1 and np.size(points) == len(self.center):
            return self.gauge(np.asarray(points)[None])[0]
        source = as_source(points, "points")
        if source.shape[1] != len(self.center):
            raise InputError(f"points must have {len(self.center)} columns, not {source.shape[1]}")
        parts = source.fold(partial(_gauge_block, self), list.__add__)
        return np.concatenate([part for _, part in sorted(parts, key=lambda pair: pair[0])])

    def contains(self, points: Any) -> Bools:
        """Whether points, of shape (b, n) or (n,), lie in the body or on its boundary."""
        return self.gauge(points) <= 1 + _ROUNDING

    def _gauge(self, offsets: Floats) -> Floats:
        raise NotImplementedError

    def _verdict(self) -> str:
        return f"efficiency at least {percent_at_least(self.efficiency_bound)} ({self.status})"


def _gauge_block(body: Body, start: int, block: Floats) -> list[tuple[int, Floats]]:
    require_finite(block, "points", np.arange(start, start + len(block)))
    return [(start, body._gauge(block - body.center))]


@savable("designkit.ellipsoid")
@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(Body):
    """The points x with (x - center)ᵀ shape (x - center) ≤ 1.

    If the data are flat, the ellipsoid lies in their affine hull: `rank` is below n, the volume
    is measured within the hull, and points off the hull are outside.

    Attributes
    ----------
    center : ndarray, shape (n,)
    log_volume : float
        The natural logarithm of the volume, in the product of the columns' units.
    log_volume_bound : float
        No ellipsoid around the same points has a smaller log volume.
    efficiency_bound : float
        The ratio of those volumes, to the power 1 / rank: the axes, on average, cannot shrink
        below this share of their length.
    support : ndarray of int, shape (s,)
        The row numbers of the points that hold the ellipsoid in place.
    support_weights : ndarray, shape (s,)
        Their contact weights, which sum to 1 and prove the bound.
    status : str
        As `Solution.status`.
    factor : ndarray, shape (n, rank)
        ``shape == factor @ factor.T``. For a very thin ellipsoid it is the more accurate.
    generator : ndarray, shape (n, rank)
        The ellipsoid is ``center + generator @ u`` for ‖u‖ ≤ 1.
    normals : ndarray, shape (n, n - rank)
        A point is in the hull, to rounding, if ``‖(x - center) @ normals‖ <= 1``.

    Examples
    --------
    >>> import designkit as dk
    >>> body = dk.enclosing_ellipsoid([[2, 0], [-2, 0], [0, 1], [0, -1]])
    >>> body.radii.round(2)
    array([2., 1.])
    >>> body.gauge([[1, 0], [0, 3]]).round(2), body.contains([[1, 0], [0, 3]])
    (array([0.5, 3. ]), array([ True, False]))
    """

    log_volume: float
    log_volume_bound: float
    factor: Floats
    generator: Floats
    normals: Floats = field(repr=False)

    @property
    def rank(self) -> int:
        """The dimension of the ellipsoid."""
        return self.factor.shape[1]

    @property
    def shape(self) -> Floats:
        """The ellipsoid's matrix, shape (n, n), in the inverse squares of the columns' units."""
        return self.factor @ self.factor.T

    @property
    def radii(self) -> Floats:
        """The lengths of the semi-axes, longest first, shape (rank,)."""
        return np.linalg.svd(self.generator, full_matrices=False)[1]

    @property
    def axes(self) -> Floats:
        """The directions of the semi-axes, as unit rows, shape (rank, n)."""
        return np.linalg.svd(self.generator, full_matrices=False)[0].T

    def plot(self, points: Any, *, columns: Any = None, ax: Any = None) -> "Figure":
        """Draw the points with the ellipsoid's shadow, for each pair of columns.

        Parameters
        ----------
        points : array_like, shape (m, n)
            The data that the ellipsoid was fitted to. A DataFrame's names label the axes.
        columns : sequence of int or str, optional
            The columns to show; by default the first five.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if one or two columns are shown.
        """
        from designkit.geometry.pictures import draw_pairs

        return draw_pairs(self, points, columns, ax)

    def _gauge(self, offsets: Floats) -> Floats:
        within = lengths(offsets @ self.factor)
        return np.where(lengths(offsets @ self.normals) <= 1, within, np.inf)

    def _space(self) -> str:
        size = len(self.center)
        return f"{size}-D" if self.rank == size else f"flat, of rank {self.rank} in {size}-D"

    def __repr__(self) -> str:
        log_volume = tidy_logarithm(self.log_volume)
        return f"Ellipsoid ({self._space()}): log volume {log_volume:.9g}, {self._verdict()}"


@savable("designkit.robust_ellipsoid")
@dataclass(frozen=True, eq=False, repr=False)
class RobustEllipsoid(Ellipsoid):
    """The least ellipsoid found around h of the points, and the outliers that it reveals.

    It has every attribute of `Ellipsoid`, whose bounds refer to the points in `subset`.

    Attributes
    ----------
    subset : ndarray of int, shape (h,)
        The row numbers of the points enclosed, in increasing order.
    proven : bool
        Whether no other h points have an ellipsoid that is smaller by over 1e-6 in log volume.
        A flat ellipsoid is compared with the others in its hull.
    location : ndarray, shape (n,)
    scatter : ndarray, shape (n, n)
        The robust centre and covariance: those of all points that are not far outside the
        ellipsoid, which makes them much steadier than `center` and `shape`.
    distances : ndarray, shape (m,)
        Each point's Mahalanobis distance from `location` by `scatter`. It is infinite off the
        hull of a flat ellipsoid.
    cutoff : float
        The distance of the 97.5% prediction region for normal data.

    Examples
    --------
    The far point does not move the centre.

    >>> import designkit as dk
    >>> points = [[x, y] for x in range(3) for y in range(3)] + [[50, 50]]
    >>> body = dk.robust_ellipsoid(points, h=9, exact=True)
    >>> body.location.round(2), body.outliers, body.proven
    (array([1., 1.]), array([9]), True)
    """

    subset: Ints
    proven: bool
    location: Floats
    scatter: Floats
    distances: Floats
    cutoff: float

    @property
    def is_outlier(self) -> Bools:
        """Whether each point's distance exceeds the cutoff, shape (m,)."""
        return self.distances > self.cutoff

    @property
    def outliers(self) -> Ints:
        """The row numbers, from 0, of the points whose distance exceeds the cutoff."""
        return np.flatnonzero(self.is_outlier)

    def plot_distances(self, *, ax: Any = None) -> "Figure":
        """Draw each point's robust distance against its row number, on `ax` if it is given."""
        from designkit.geometry.pictures import draw_distances

        return draw_distances(self, ax)

    def __repr__(self) -> str:
        return (
            f"Robust ellipsoid ({self._space()}) around {len(self.subset):,} of "
            f"{len(self.distances):,} points: log volume {tidy_logarithm(self.log_volume):.9g} "
            f"({'proven least' if self.proven else 'the least found'}), "
            f"outliers: {len(self.outliers):,}"
        )


@savable("designkit.ball")
@dataclass(frozen=True, eq=False, repr=False)
class Ball(Body):
    """The points within `radius` of `center`.

    Attributes
    ----------
    center : ndarray, shape (n,)
    radius : float
        In the points' unit.
    radius_bound : float
        No ball around the same points has a smaller radius.
    efficiency_bound : float
        ``radius_bound / radius``.
    support, support_weights, status
        As in `Ellipsoid`.

    Examples
    --------
    >>> import designkit as dk
    >>> ball = dk.enclosing_ball([[0, 0], [6, 0], [3, 1]])
    >>> round(ball.radius, 4), round(ball.radius_bound, 4), ball.support
    (3.0, 3.0, array([0, 1]))
    >>> ball.contains([[3, 2], [3, 4]])
    array([ True, False])
    """

    radius: float
    radius_bound: float

    @property
    def log_volume(self) -> float:
        """The natural logarithm of the volume."""
        size = len(self.center)
        return log_unit_ball(size) + size * math.log(self.radius) if self.radius else -math.inf

    def _gauge(self, offsets: Floats) -> Floats:
        if self.radius == 0:
            return np.where(offsets.any(axis=1), np.inf, 0.0)
        return lengths(offsets) / self.radius

    def __repr__(self) -> str:
        return f"Ball ({len(self.center)}-D): radius {self.radius:.9g}, {self._verdict()}"


@savable("designkit.cylinder")
@dataclass(frozen=True, eq=False, repr=False)
class Cylinder(Body):
    """The points x with (x - center)ᵀ shape (x - center) ≤ 1, for a shape of rank k.

    Attributes
    ----------
    center : ndarray, shape (n,)
        A point on the axis.
    columns : ndarray of int, shape (k,)
        The coordinates in which the cross-section is taken, the others being held fixed.
    log_area : float
        The natural logarithm of the cross-section's k-dimensional volume.
    log_area_bound : float
        No cylinder around the same points has a smaller log area.
    efficiency_bound : float
        The ratio of those areas, to the power 1 / k.
    factor : ndarray, shape (n, k)
        ``shape == factor @ factor.T``.
    support, support_weights, status
        As in `Ellipsoid`.

    Examples
    --------
    A strip along the line y = x, which has no ends:

    >>> import designkit as dk
    >>> strip = dk.enclosing_cylinder([[0, -1], [0, 1], [5, 4], [5, 6]], [1])
    >>> strip.contains([[20, 20], [20, 22]])
    array([ True, False])
    """

    columns: Ints
    log_area: float
    log_area_bound: float
    factor: Floats

    @property
    def shape(self) -> Floats:
        """The cylinder's matrix, shape (n, n)."""
        return self.factor @ self.factor.T

    @property
    def slopes(self) -> Floats:
        """How the axis moves in `columns` for a unit step in each other column; (k, n - k)."""
        others = np.delete(self.factor, self.columns, axis=0)
        return np.asarray(-np.linalg.solve(self.factor[self.columns].T, others.T), dtype=float)

    def _gauge(self, offsets: Floats) -> Floats:
        return lengths(offsets @ self.factor)

    def __repr__(self) -> str:
        return (
            f"Cylinder ({len(self.center)}-D, with a {len(self.columns)}-D section): "
            f"log area {self.log_area:.9g}, {self._verdict()}"
        )
