"""A problem and the trusses on it, with lengths in domain sizes and forces in largest loads."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from designkit.arrays import Bools, Floats, Ints
from truss.geometry.nodes import CLOSE, Geometry
from truss.model.goals import ComplianceLimited, LeastCompliance, TrussGoal
from truss.model.layout_rules import LayoutRules
from truss.model.structure import Structure
from truss.optimize.mobility import Mobility
from truss.optimize.rationalize.region import MovingRegion
from truss.optimize.rationalize.roster import Roster, completed
from truss.optimize.rationalize.sketch import NEW, SAME, Sketch
from truss.records import DesignRecord

_UNLIMITED = 1e3
"""The share of the stress limits that stands for none, in a case that need only be carried."""
_CLEARANCE = 0.01
"""Moved bars that may not cross must clear each other by this share of the usual length."""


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
        The nodes with a load or a gauge, and their mirror images. Every sketch has them.
    weights : ndarray, shape (k,)
        The load of a unit of volume in each case.
    tension, compression : ndarray, shape (k, 1)
        The stress limits in each case, unless the goal is elastic.
    floor, cap : float
        The limits on areas.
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
        self.space, self.bare, self.rules, self.region = space, bare, rules, MovingRegion(space)
        self.goal: TrussGoal = optimum.goal
        self.nodes = self.region.scaled(space.nodes)
        self.mirrors = mirrors_of(rules, bare.dimension)
        self.tree = KDTree(self.nodes)
        self.shortest = (rules.min_length or 0.0) / space.size
        self.longest = (space.longest or np.inf) / space.size
        self._take_conditions(mobility)
        self._take_goal(optimum)
        self.roster, self.optimum_value = Roster(space), optimum.value / self.unit

    def _take_conditions(self, mobility: Mobility) -> None:
        bare, identity = self.bare, np.eye(self.bare.dimension)
        self.force = float(np.abs(bare.at_free(bare.loads)).max())
        self.loads = np.pad(bare.loads / self.force, [(0, 0), (0, 1), (0, 0)])
        axes = identity if bare.frames is None else bare.frames.swapaxes(1, 2)
        self.free = np.concatenate([axes * ~bare.fixed[:, None], [identity]])
        self.supported = np.append(bare.fixed.any(axis=1), False)
        self.anchored = np.abs(self.loads).sum(axis=(0, 2)) > 0
        self.anchored[:-1] |= bare.gauged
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
        work = np.abs(optimum.forces).max(axis=0) @ structure.lengths
        self.area = self.force * structure.volume / work
        self.unit = self.area * size
        self.joint, self.cap = goal.joint_cost / size, (goal.max_area or np.inf) / self.area
        self.weights = self.bare.weight_factors * self.bare.unit_weight * self.unit / self.force
        self.floor = (goal.min_area or 0.0) / self.area
        self.budget: float | None = None
        self.limit: float | None = None
        if not goal.is_elastic:
            stresses = self.bare.material.limits("the least volume under stress limits")
            shares = _usable_shares(optimum, max(stresses))
            scaled = np.multiply.outer(stresses, shares[:, None]) * self.area / self.force
            self.tension, self.compression = scaled
            self.cap /= min(shares.min(), 1.0)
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
        fit &= chains or self.roster.has(sketch.origins[pairs])
        for mirror in self.mirrors:
            fit[fit] = self.region.holds(segments[fit] * mirror)
        return fit

    def clearance(self, sketch: Sketch) -> float:
        """The distance within which bars touch. A `Layout`'s coordinates are only as typed."""
        typed = 0.0 if self.space.outline else 1.1 * min(1e-3, sketch.usual_length / 50)
        is_wide = self.rules.move_nodes and not self.rules.crossings
        wide = _CLEARANCE * min(sketch.usual_length, 10 * sketch.lengths.min(initial=1.0))
        return max(2 * SAME, typed, is_wide * wide)

    def bare_sketch(self, origins: Ints) -> Sketch:
        bars, forces = np.zeros((0, 2), dtype=np.int64), np.zeros((len(self.loads), 0))
        return Sketch(self.nodes[origins], origins, bars, forces, np.zeros(0), bars[:, 0])

    def sketch_of(self, structure: Structure, forces: Floats) -> Sketch:
        """A truss on nodes of the site. Chains of listed bars that it has merged become listed."""
        loaded = np.flatnonzero(self.anchored)
        used = self.origins_at(self.region.scaled(structure.nodes))[structure.bars]
        origins = np.union1d(used, loaded)
        bars, areas = np.searchsorted(origins, used), structure.areas / self.area
        roles = self.roster.enter(used, structure)
        return Sketch(self.nodes[origins], origins, bars, forces / self.force, areas, roles)

    def structure_of(self, sketch: Sketch) -> tuple[Structure, Floats]:
        """The truss and its forces in the problem's units."""
        bare, old, origins = self.bare, sketch.origins != NEW, sketch.origins
        shifts = sketch.nodes - np.where(old[:, None], self.nodes[origins], 0.0)
        points = np.where(old[:, None], bare.nodes[origins], self.region.middle)
        points = points + self.space.size * np.where(np.abs(shifts) < 1e-14, 0.0, shifts)
        picked = bare.with_free_nodes(points[:1]).only_nodes(origins)
        names = [bare.labels[i] if bare.labels and i != NEW else None for i in origins]
        structure = replace(
            picked,
            nodes=points,
            labels=completed(names, bare.labels),
            bars=sketch.bars,
            areas=self.area * sketch.areas,
            **self.roster.fields(origins[sketch.bars], sketch.roles),
        )
        return structure.without_idle_nodes(), self.force * sketch.forces


def _usable_shares(optimum: DesignRecord, stress: float) -> Floats:
    """The share of the stress limits that each case may use, as far as can be told beforehand.

    Deflections grow with the stresses. So their limits count as a limit on the stress: the
    optimum's typical one, over the share of those limits that it takes.
    """
    structure, response = optimum.structure, optimum.response
    shares = np.where(structure.for_strength, 1.0, _UNLIMITED)
    if structure.deflection_limits:
        taken = (np.abs(response.displacements) / structure.allowed_moves(structure.nodes)).max(
            axis=(1, 2)
        )
        works = np.abs(response.forces) * structure.lengths
        typical = (works * np.abs(response.forces) / structure.areas).sum(axis=1)
        needs = structure.for_deflection * taken * stress * works.sum(axis=1) / typical.clip(1e-300)
        shares = 1 / np.maximum(1 / shares, needs)
    return shares
