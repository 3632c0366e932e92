"""A model on a region: its candidates, its averages and its centre."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

import designkit as dk
from designkit.arrays import Floats, Ints, whole_number
from designkit.candidates.frame import find_frame, triangle
from designkit.errors import InputError
from designkit.io.text import suggest
from designkit.threads import serial_blas
from regression import plan_limits
from regression.factors.round_levels import middles_of, without_recurring_digits
from regression.model.rows import Linear, Model
from regression.problem.averaging import by_level, graded_nodes
from regression.problem.scales import Scales
from regression.region.candidates import choose_levels, crossed, empty_region, grid_size, outline
from regression.region.region import Region
from regression.region.sampling import axis_nodes, balanced, product_nodes, sample

_MOST_LISTED = 200_000
_LISTED_CELLS = 20_000_000
_AVERAGED = 2**15


class DesignSpace:
    """What every design for one experiment shares. Each part is worked out when first needed.

    Attributes
    ----------
    table : DataFrame or None
        The user's own candidates with all their columns, row for row like `points`.
    searched : DesignSpace
        The space on which plans are found. It is another one where they serve more than the model
        that is fitted: several guesses, rivals, responses, or optional terms.
    """

    def __init__(
        self,
        region: Region,
        model: Model,
        levels: Any = None,
        table: tuple[pd.DataFrame, Floats] | None = None,
    ) -> None:
        self.region, self.model = region, model
        self.width = len(model.parameters)
        self.table = None if table is None else table[0]
        self._own_points = None if table is None else table[1]
        self.levels_given = levels is not None
        self.levels = self._read_levels(levels)
        self.size = grid_size(region, self.levels) if self.table is None else len(self.table)
        self.scales = Scales(region, model, searched=table is None)
        self.optima: dict[str, Any] = {}
        self.searched = self

    def on_same_points(self, model: Model) -> "DesignSpace":
        """Another model on this space's listed candidates."""
        other = copy.copy(self)
        other.listed, other.axes, other.points = self.listed, self.axes, self.points
        other.model, other.width, other.optima = model, len(model.parameters), {}
        other.scales, other.searched = Scales(self.region, model, self.table is None), other
        for name in ("mean_root", "_member_roots"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def axes(self) -> list[Floats]:
        """Each factor's grid. Curves such as a decay get further levels close to the low end."""
        axes = [f.grid(count) for f, count in zip(self.region.factors, self.levels, strict=True)]
        for j, factor in enumerate(self.region.factors):
            if factor.continuous and not (self.levels_given or factor.step or factor.total):
                axes[j] = without_recurring_digits(factor, axes[j])
            spare = self.levels[j] > 20 and not self.levels_given
            if self._curved and spare and factor.continuous and not (factor.total or factor.log):
                near = factor.low + factor.span * np.geomspace(1e-6, 0.1, self.levels[j] // 2)
                short = np.array([float(f"{value - factor.low:.2g}") for value in near])
                axes[j] = np.union1d(axes[j], factor.dialled(factor.low + short))
        return axes

    @cached_property
    def points(self) -> Floats:
        """The listed candidates."""
        if self._own_points is not None:
            return self._own_points
        points = crossed(self._outline, self._free_axes)
        if self._curved and self.movable and not self.levels_given and max(self.levels) <= 20:
            # A coarse grid may fall just where a function such as sin(x) shows nothing.
            between, allowed = self.region.dial(sample(self.region, 4 * self.width), 3)
            points = np.concatenate([points, between[allowed]])
        if not self.levels_given and len(features := self.scales.features):
            points = np.concatenate([points, features])
            points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        return points

    @cached_property
    def listed(self) -> bool:
        """Whether the candidates are few enough to hold. Vertices and edges add to the grid."""
        if self.table is not None:
            return True
        if self.size > _MOST_LISTED or self.size * self.model.cells > _LISTED_CELLS:
            return False
        count = len(self._outline) * math.prod(map(len, self._free_axes.values()))
        return count <= 2 * _MOST_LISTED and count * self.model.cells <= 2 * _LISTED_CELLS

    @property
    def _curved(self) -> bool:
        return not all(isinstance(m, Linear) and m.polynomial for m in self.model.constituents)

    @cached_property
    def _outline(self) -> Floats:
        return outline(self.region, self.axes, self.levels)

    @property
    def _free_axes(self) -> dict[int, Floats]:
        return {j: axis for j, axis in enumerate(self.axes) if j not in self.region.involved}

    @property
    def movable(self) -> bool:
        """Whether there are settings between the candidates."""
        between = [
            f.count > len(axis) for f, axis in zip(self.region.factors, self.axes, strict=True)
        ]
        return self.table is None and any(between)

    @property
    def multilinear(self) -> bool:
        """Whether rows are straight along each factor of a box, so variances peak at corners."""
        model = self.model
        plain = isinstance(model, Linear) and model.polynomial and not model.weighted
        return plain and self.region.is_box and all(_least_levels(model, j) < 3 for j in model.used)

    def spread(self, count: int) -> Floats:
        """An even sample of the region, or of the user's table."""
        if self._own_points is not None:
            return self._own_points[:: len(self._own_points) // max(count, _AVERAGED) + 1]
        found, weights = self._sampled(count)
        if len(found) >= min(count, 50):
            even = np.ptp(weights) == 0
            turns = (np.arange(count) + 0.5) / count
            return found if even else found[np.searchsorted(np.cumsum(weights), turns)]
        if self.listed:
            return self.points
        if len(found):
            return found
        raise empty_region(self.region, sample(Region(self.region.factors), 2000))

    def _sampled(self, count: int) -> tuple[Floats, Floats]:
        """Points and weights, which leave out no level, however little room it has."""
        region, found = self.region, sample(self.region, count)
        if region.continuous[region.involved].all() or not region.continuous.any():
            return found, np.full(len(found), 1 / max(len(found), 1))
        tied = math.prod(len(self.axes[j]) for j in region.involved if j not in region.components)
        known = self._outline if tied <= _MOST_LISTED else found
        return by_level(region, found, known, count) if len(known) else (found, np.zeros(0))

    @cached_property
    @serial_blas()
    def mean_root(self) -> Floats:
        """K such that KKᵀ is the mean over the region of the prediction's gradient, squared."""
        model, region = self.model, self.region
        whole_box = self.table is None and region.is_box
        if isinstance(model, Linear) and model.family == "normal" and model.separable and whole_box:
            # Means of products of independent factors multiply, so no grid is needed.
            root = np.ones((1, self.width))
            for j in range(len(region.factors)):
                nodes, weights = axis_nodes(
                    region, j, model.degree(j) + 1 if model.polynomial else 400
                )
                if j in self._narrow:
                    nodes, weights = graded_nodes(region, j, self.scales.features, 4000)
                table = triangle(model.table(j, nodes) * np.sqrt(weights)[:, None])
                root = reduce(
                    triangle, (root * row for row in table[np.abs(table).max(axis=1) > 0])
                )
            return root.T
        points, weights = self._averaging_nodes()
        parts = (slice(at, at + 8192) for at in range(0, len(points), 8192))
        blocks = (model.predictions(points[p]) * np.sqrt(weights[p, None]) for p in parts)
        root = reduce(triangle, blocks, np.empty((0, self.width)))
        return (self._with_flat_parts(root, model) if region.rules and self.listed else root).T

    def member_root(self, at: int, member: Model) -> Floats:
        """`mean_root` for one member of an ensemble."""
        width = len(member.parameters)
        root = triangle(self._member_roots[at, :, :width])
        return (self._with_flat_parts(root, member) if self.region.rules else root).T

    @cached_property
    def _member_roots(self) -> Floats:
        model, (points, weights) = self.model, self._averaging_nodes()
        count, size = model.cells // (model.depth * self.width), _AVERAGED * 32 // model.cells + 1
        roots: Any = np.zeros((count, 0, self.width))
        for part in (slice(at, at + size) for at in range(0, len(points), size)):
            rows = model.predictions(points[part]) * np.sqrt(weights[part, None])
            rows = rows.reshape(len(rows), count, -1).swapaxes(0, 1).reshape(count, -1, self.width)
            roots = np.linalg.qr(np.concatenate([roots, rows], axis=1), mode="r")
        return roots

    def _with_flat_parts(self, root: Floats, model: Model) -> Floats:
        """Candidates whose prediction the volume says nothing of count as much as the volume."""
        frame = find_frame(root)
        if frame.full_rank:
            return root
        rows = model.predictions(self.points)
        scaled = rows / frame.scale
        apart = np.abs(scaled @ frame.null).max(axis=1) > 1e-6 * np.abs(scaled).max(axis=1)
        if not apart.any():
            return root
        return triangle(root, rows[apart] / math.sqrt(apart.sum())) / math.sqrt(2)

    @cached_property
    def _narrow(self) -> list[int]:
        """The factors along which the model has narrow features."""
        return np.flatnonzero(self.scales.narrow(self.scales.features).any(axis=0)).tolist()

    def _graded_rule(self) -> tuple[Floats, Floats] | None:
        """A product rule that resolves narrow features, where few factors leave room for one."""
        region = self.region
        levels = math.prod(f.count for f in region.factors if not f.continuous)
        count = int((8 * _AVERAGED / levels) ** (1 / max(region.continuous.sum(), 1)))
        tied = region.components or not region.continuous[region.involved].all()
        if not self._narrow or tied or region.equalities.any() or count < 40:
            return None
        rules = [
            graded_nodes(region, j, self.scales.features, min(count, 4000))
            if j in self._narrow
            else axis_nodes(region, j, min(count, 200))
            for j in range(len(region.factors))
        ]
        points = crossed(region.low[None], {j: nodes for j, (nodes, _) in enumerate(rules)})
        weights = reduce(np.multiply.outer, (each for _, each in rules)).ravel()
        kept = region.allowed(points)
        return (points[kept], weights[kept] / weights[kept].sum()) if kept.sum() > 1000 else None

    def _averaging_nodes(self) -> tuple[Floats, Floats]:
        model, region = self.model, self.region
        if self.table is not None or (not region.continuous.any() and self.listed):
            return self.points, np.full(len(self.points), 1 / len(self.points))
        if rule := self._graded_rule():
            return rule
        order = min(int((_AVERAGED / 2) ** (1 / max(region.continuous.sum(), 1))), 400)
        exact = isinstance(model, Linear) and model.polynomial and model.family == "normal"
        if isinstance(model, Linear) and exact:
            order = max(map(model.degree, range(len(region.factors)))) + 1
        if (exact or order >= 5) and (rule := product_nodes(region, order, 4 * _AVERAGED)):
            return rule
        if len((rule := self._sampled(_AVERAGED))[0]) >= 50:
            return rule
        points = self.spread(_AVERAGED)
        return points, np.full(len(points), 1 / len(points))

    def centre(self, count: int) -> tuple[Floats, Ints]:
        """Centre points, spread over the levels that have no middle, and their rows in a table.

        Where the middle of the ranges is not allowed, the nearest allowed setting stands in.
        """
        region = self.region
        points = np.tile((region.low + region.high) / 2, (count, 1))
        if parts := region.components:
            whole = region.is_whole_simplex and self.table is None and not region.rules
            even = region.low[parts] + region.free_total / len(parts)
            points[:, parts] = even if whole else self.spread(4096)[:, parts].mean(axis=0)
        middles = {j: middles_of(f) for j, f in enumerate(region.factors) if not f.total}
        turns = balanced([len(levels) for levels in middles.values()], count)
        for (j, levels), turn in zip(middles.items(), turns.T, strict=True):
            points[:, j] = levels[turn]
        points, allowed = region.dial(points, 3 if parts else 10)
        index = np.zeros(count, dtype=np.int64)
        if self.table is None and allowed.all():
            return points, index
        near = self.points if self.listed else self.starts(4096, np.random.default_rng(0))
        scale = np.where([factor.categorical for factor in region.factors], 10 * region.span, 1.0)
        places, aims = region.shares_of(near), region.shares_of(points)
        for at in np.flatnonzero(~allowed | (self.table is not None)):
            index[at] = np.square((places - aims[at]) * scale).sum(axis=1).argmin()
            points[at] = near[index[at]]
        return points, index

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        """Random allowed settings. Constraints may leave too little of a coarse grid to use it."""
        if self.region.is_box or self.levels_given:
            draws = count if self.region.is_box else 20 * count
            points = np.column_stack([rng.choice(axis, draws) for axis in self.axes])
            if len(points := points[self.region.allowed(points)]) >= count:
                return points[:count]
        points, allowed = self.region.dial(self.spread(max(4 * count, 1000)), 6)
        if not allowed.any():
            raise empty_region(self.region, points)
        return rng.choice(points[allowed], count, replace=bool(allowed.sum() < count))

    def grid(self, scale: float, client: Any) -> dk.ProductGrid | dk.Generated:
        """The rows of a grid that is too large to list, times `scale`."""
        model = self.model
        if isinstance(model, Linear) and model.separable and not model.weighted:
            tables = [model.table(j, axis) for j, axis in enumerate(self.axes)]
            if self.region.is_box:
                return dk.ProductGrid([tables[0] * scale, *tables[1:]], client=client)
        rows = partial(_grid_rows, self.region, model, self.axes, scale)
        return dk.Generated(rows, math.prod(map(len, self.axes)), client=client)

    def _read_levels(self, given: Any) -> list[int]:
        region, model = self.region, self.model
        count, parts = len(region.factors), model.constituents
        least = [max(_least_levels(part, j) for part in parts) for j in range(count)]
        straight = not self._curved and not any(part.weighted for part in parts) and count > 2
        free = [straight and few == 2 and j not in region.involved for j, few in enumerate(least)]
        wanted = [3 if flat else plan_limits.LEVELS for flat in free]
        levels = choose_levels(region, least, wanted, model.cells // self.width)
        if given is None:
            return levels
        if self.table is not None:
            raise InputError("levels sets a grid, which a table of candidates replaces; drop one")
        names = [factor.name for factor in region.factors if factor.continuous]
        for name, value in (
            given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        ).items():
            if name not in names:
                raise InputError(
                    f"levels: {name!r} is not a continuous factor.{suggest(str(name), names)}"
                )
            plan_limits.check(whole_number(value, "levels", 2), plan_limits.LEVELS, "levels")
            j = region.names.index(name)
            for at in region.components if j in region.components else [j]:
                levels[at] = int(value)
        return levels


def _least_levels(model: Model, j: int) -> int:
    if isinstance(model, Linear):
        return max(model.degree(j), 1) + 1
    return min(len(model.parameters), 4) + 1


def grid_points(axes: list[Floats], index: Ints) -> Floats:
    numbers = np.unravel_index(index, [len(axis) for axis in axes])
    return np.column_stack([axis[at] for axis, at in zip(axes, numbers, strict=True)])


def _grid_rows(
    region: Region, model: Model, axes: list[Floats], scale: float, index: Ints
) -> Floats:
    """A setting that is not allowed gives a row of zeros, which no design chooses."""
    points = grid_points(axes, index)
    allowed = region.allowed(points)
    rows = np.zeros((len(points), len(model.parameters)))
    rows[allowed] = model.rows(points[allowed]) * scale
    return rows
