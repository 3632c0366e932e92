"""A problem and the trusses on it, with lengths in domain sizes and forces in largest loads."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from designkit.arrays import Bools, Floats, Ints
from truss.geometry.nodes import CLOSE, Geometry, with_new_names
from truss.model.goals import ComplianceLimited, LeastCompliance, TrussGoal
from truss.model.layout_rules import LayoutRules
from truss.model.structure import Structure
from truss.optimize.mobility import Mobility
from truss.optimize.rationalize.region import Region
from truss.records import DesignRecord

NEW = -1
"""The origin of a node that the problem does not have. It is free, and bears no load."""
SAME = 1e-7
"""Points within this distance are one."""
_CLEARANCE = 0.01
"""Moved bars that may not cross must clear each other by this share of the usual length."""


@dataclass(frozen=True, eq=False)
class Sketch:
    """A truss of N nodes and m bars, under k load cases.

    Attributes
    ----------
    origins : ndarray of int, shape (N,)
        The node of the site whose loads, support and mobility each node has, or `NEW`.
    forces, areas : ndarray, shapes (k, m) and (m,)
    value : float
        What is minimised. It is infinite until the sketch has been optimised.
    duals : ndarray, shape (k, N, d), optional
        The multipliers of equilibrium, which are virtual displacements.
    """

    nodes: Floats
    origins: Ints
    bars: Ints
    forces: Floats
    areas: Floats
    value: float = np.inf
    duals: Floats | None = None

    def __len__(self) -> int:
        return len(self.bars)

    @cached_property
    def spans(self) -> Floats:
        return self.nodes[self.bars[:, 1]] - self.nodes[self.bars[:, 0]]

    @cached_property
    def lengths(self) -> Floats:
        return np.sqrt((self.spans**2).sum(axis=1))

    @cached_property
    def directions(self) -> Floats:
        return self.spans / self.lengths[:, None]

    @cached_property
    def usual_length(self) -> float:
        return float(np.sort(self.lengths)[len(self) // 2]) if len(self) else 1.0

    @cached_property
    def degrees(self) -> Ints:
        return np.bincount(self.bars.ravel(), minlength=len(self.nodes))

    def only_bars(self, kept: Bools | Ints) -> "Sketch":
        return Sketch(
            self.nodes, self.origins, self.bars[kept], self.forces[:, kept], self.areas[kept]
        )

    def keys(self, pairs: Ints) -> Ints:
        """One number for each pair of nodes, whichever comes first."""
        return pairs.min(axis=-1) * len(self.nodes) + pairs.max(axis=-1)

    def find(self, pairs: Ints) -> Ints:
        """The bar between each pair of nodes, or -1."""
        own, wanted = self.keys(self.bars), self.keys(pairs)
        if not len(own):
            return np.full(wanted.shape, -1)
        order = np.argsort(own)
        found = order[np.searchsorted(own[order], wanted).clip(max=len(own) - 1)]
        return np.where(own[found] == wanted, found, -1)


def mirrors_of(rules: LayoutRules, dimension: int) -> Floats:
    """The symmetry group, as the signs that each of its members gives the axes; identity first."""
    signs = [(1.0, -1.0) if axis in rules.symmetry else (1.0,) for axis in range(dimension)]
    return np.array(list(itertools.product(*signs)))


class Site:
    """The problem as the search sees it. Arrays by node have a last row for `NEW` nodes.

    Attributes
    ----------
    free : ndarray, shape (N + 1, d, d)
        Columns for the directions that no support holds. The others are zero.
    anchored : ndarray of bool, shape (N + 1,)
        The loaded nodes and their mirror images, which every sketch has.
    listed : dict, optional
        The only pairs of origins that may be joined, each with its bar's name.
    budget, limit : float, optional
        The most volume, or the most compliance Σ q²l/a, that an elastic goal allows.
    """

    def __init__(
        self,
        space: Geometry,
        bare: Structure,
        mobility: Mobility,
        rules: LayoutRules,
        optimum: DesignRecord,
    ) -> None:
        self.space, self.bare, self.rules, self.region = space, bare, rules, Region(space)
        self.goal: TrussGoal = optimum.goal
        self.nodes, self.mirrors = (
            self.region.scaled(space.nodes),
            mirrors_of(rules, bare.dimension),
        )
        self.tree = KDTree(self.nodes)
        self.shortest = (rules.min_length or 0.0) / space.size
        self.longest = (space.longest or np.inf) / space.size
        self._take_conditions(mobility)
        self._take_goal(optimum)
        self.listed: dict[tuple[int, int], str | None] | None = None
        if space.bars is not None:
            names = space.bar_labels or [None] * len(space.bars)
            self.listed = dict(zip(map(_ordered, space.bars.tolist()), names, strict=True))

    def _take_conditions(self, mobility: Mobility) -> None:
        bare, identity = self.bare, np.eye(self.bare.dimension)
        self.force = float(np.abs(bare.at_free(bare.loads)).max())
        self.loads = np.pad(bare.loads / self.force, [(0, 0), (0, 1), (0, 0)])
        self.free = np.concatenate([identity * ~bare.fixed[:, None], [identity]])
        self.supported = np.append(bare.fixed.any(axis=1), False)
        self.anchored = np.abs(self.loads).sum(axis=(0, 2)) > 0
        images = self.nodes[self.anchored[:-1]] * self.mirrors[:, None]
        self.anchored[self.origins_at(images.reshape(-1, bare.dimension))] = True
        self.anchored[NEW] = False
        self.points_of_support = self.supported[:-1] & ~mobility.projectors.any(axis=(1, 2))
        self.projectors = np.concatenate([mobility.projectors, [identity]])
        self.projectors[self.anchored | (not self.rules.move_nodes)] = 0.0
        self.low = np.vstack([self.region.scaled(mobility.low), -np.ones(bare.dimension)])
        self.high = np.vstack([self.region.scaled(mobility.high), np.ones(bare.dimension)])
        sizes = np.linalg.norm(self.loads, axis=2)
        self.slight = float(np.clip(1e-3 * sizes[sizes > 1e-12].min(), 1e-8, 1e-5))

    def _take_goal(self, optimum: DesignRecord) -> None:
        """The unit of area is such that the optimum's areas are about as large as its forces."""
        goal, size, structure = self.goal, self.space.size, optimum.structure
        self.area = structure.volume / (np.abs(optimum.forces).max(axis=0) @ structure.lengths)
        self.area *= self.force
        self.unit = self.area * size
        self.joint, self.cap = goal.joint_cost / size, (goal.max_area or np.inf) / self.area
        self.weights = np.full(len(self.loads), self.bare.unit_weight * self.unit / self.force)
        self.budget: float | None = None
        self.limit: float | None = None
        if not goal.is_elastic:
            stresses = self.bare.material.limits("the least volume under stress limits")
            self.tension, self.compression = np.array(stresses) * self.area / self.force
            return
        modulus = self.bare.material.require("modulus", "a compliance")
        self.shares = goal.weights / goal.weights.max()
        energy = self.force**2 * size / (2 * modulus * self.area) * goal.weights.max()
        if isinstance(goal, ComplianceLimited):
            self.limit = goal.compliance / energy
        elif isinstance(goal, LeastCompliance):
            self.budget, self.unit = goal.volume / self.unit, energy

    def origins_at(self, points: Floats) -> Ints:
        gaps, nearest = self.tree.query(points)
        return np.where(gaps <= SAME, nearest, NEW)

    def images(self, nodes: Floats) -> Ints:
        """Where each mirror takes each node, shape (G, N), or -1 if no node is there."""
        if len(self.mirrors) == 1:
            return np.arange(len(nodes))[None]
        gaps, nearest = KDTree(nodes).query(nodes * self.mirrors[:, None])
        return np.where(gaps <= SAME, nearest, -1)

    def allows(self, sketch: Sketch, pairs: Ints, chains: bool = False) -> Bools:
        """Whether bars may join these pairs of nodes. Merged `chains` need not be listed."""
        segments = sketch.nodes[pairs]
        lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
        fit = lengths >= max(self.shortest * (1 - CLOSE), SAME)
        fit &= lengths <= self.longest * (1 + CLOSE)
        if self.listed is not None and not chains:
            ends = sketch.origins[pairs].tolist()
            fit &= np.array([_ordered(pair) in self.listed for pair in ends], dtype=bool)
        for mirror in self.mirrors:
            fit[fit] = self.region.holds(segments[fit] * mirror)
        return fit

    def clearance(self, sketch: Sketch) -> float:
        """The distance within which bars touch. A `Layout`'s coordinates are only as typed."""
        typed = 0.0 if self.space.outline else 1.1 * min(1e-3, sketch.usual_length / 50)
        is_wide = self.rules.move_nodes and not self.rules.crossings
        wide = _CLEARANCE * min(sketch.usual_length, 10 * sketch.lengths.min(initial=1.0))
        return max(2 * SAME, typed, is_wide * wide)

    def list_chain(self, origins: list[int]) -> None:
        """Let one bar take the place of the two that join three nodes in a row."""
        if self.listed is not None and NEW not in origins:
            names = [self.listed.get(_ordered(origins[at : at + 2])) for at in (0, 1)]
            name = "+".join(map(str, names)) if all(names) else None
            self.listed.setdefault(_ordered(origins[::2]), name)

    def bare_sketch(self, origins: Ints) -> Sketch:
        bars, forces = np.zeros((0, 2), dtype=np.int64), np.zeros((len(self.loads), 0))
        return Sketch(self.nodes[origins], origins, bars, forces, np.zeros(0))

    def sketch_of(self, structure: Structure, forces: Floats) -> Sketch:
        """A truss on nodes of the site. Chains of listed bars that it has merged become listed."""
        loaded = np.flatnonzero(self.anchored)
        used = self.origins_at(self.region.scaled(structure.nodes))[structure.bars]
        origins = np.union1d(used, loaded)
        if self.listed is not None:
            names = structure.bar_labels or [None] * len(used)
            self.listed = dict(zip(map(_ordered, used.tolist()), names, strict=True)) | self.listed
        bars, areas = np.searchsorted(origins, used), structure.areas / self.area
        return Sketch(self.nodes[origins], origins, bars, forces / self.force, areas)

    def structure_of(self, sketch: Sketch) -> tuple[Structure, Floats]:
        """The truss and its forces in the problem's units, with its nodes in order of position."""
        bare, old, origins = self.bare, sketch.origins != NEW, sketch.origins
        shifts = sketch.nodes - np.where(old[:, None], self.nodes[origins], 0.0)
        points = np.where(old[:, None], bare.nodes[origins], self.region.middle)
        points = points + self.space.size * np.where(np.abs(shifts) < 1e-14, 0.0, shifts)
        order = np.lexsort(sketch.nodes.round(6).T[::-1])
        bars = np.sort(np.argsort(order)[sketch.bars], axis=1)
        rows = np.lexsort(bars.T[::-1])
        ends = map(_ordered, origins[sketch.bars[rows]].tolist())
        names = self.space.bar_labels and [(self.listed or {}).get(pair) for pair in ends]
        labels = bare.labels and [bare.labels[i] if i != NEW else None for i in origins[order]]
        structure = replace(
            bare,
            nodes=points[order],
            labels=_completed(labels, bare.labels),
            fixed=(bare.fixed[origins] & old[:, None])[order],
            loads=(bare.loads[:, origins] * old[:, None])[:, order],
            bars=bars[rows],
            areas=self.area * sketch.areas[rows],
            bar_labels=_completed(names, self.space.bar_labels),
        )
        return structure.without_idle_nodes(), self.force * sketch.forces[:, rows]


def _ordered(pair: list[int]) -> tuple[int, int]:
    return min(pair), max(pair)


def _completed(names: Any, taken: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """The names, with new ones in the place of those that are missing or repeated."""
    if not taken:
        return None
    fresh = iter(with_new_names(taken, "new", len(names))[len(taken) :])
    firsts = {name: at for at, name in reversed(list(enumerate(names))) if name is not None}
    return tuple(name if firsts.get(name) == at else next(fresh) for at, name in enumerate(names))
