"""The bound over every truss in a problem's domain: pose it for `truss.bounds`, and read it.

The loads stay at their nodes. A support holds wherever a node of it may slide, and the domain of a
`Layout` is the convex hull of its nodes. Rules that only forbid trusses, such as limits on areas,
members and deflections, are left out, which keeps the bound valid.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats
from designkit.monitor import Monitor
from truss.bounds.adaptation import FieldSearch
from truss.bounds.cover import Cover
from truss.bounds.elements import Restraint
from truss.bounds.mesh import ON_PLANE, Polytope
from truss.bounds.michell import Certificate, Condition, ElasticCondition, Loading, PlasticCondition
from truss.geometry.nodes import Geometry
from truss.model.conditions import held_directions, place_of
from truss.model.goals import ComplianceLimited, LeastCompliance, TrussGoal
from truss.model.places import LinePlace, RegionPlace
from truss.model.structure import Structure
from truss.optimize.mobility import bounding_box, half_spaces
from truss.problem import Problem, discretised
from truss.records import DesignRecord


class DomainBound(NamedTuple):
    """No truss in the domain has a lower `value`, in the units in which the problem is held."""

    value: float
    certificate: Certificate
    origin: Floats
    size: float

    def displacements(self, points: Floats) -> Floats:
        """The field that proves it, at points of the domain; shape (cases, points, d)."""
        return self.size * self.certificate.at((points - self.origin) / self.size)


def with_domain_bound(
    design: DesignRecord, problem: Problem, monitor: Monitor, share: float
) -> DesignRecord:
    """The design with the domain's bound, found in a share of the time that is left."""
    step, bound = monitor.child(monitor.tol, share), 0.0
    if len(design.structure.bars):
        with step.catching_interrupts():
            bound = domain_bound(problem, design.goal, step).value
    if step.reason == "interrupted":
        monitor.reason = step.reason
    return replace(design, bound=bound, bound_set="domain")


def domain_bound(
    problem: Problem, goal: TrussGoal, monitor: Monitor, effort: float = 1.0
) -> DomainBound:
    """Michell's bound on the goal's value. The time taken grows a little faster than `effort`."""
    space, bare = discretised(problem)
    box = bounding_box(space)
    origin, size = box[0], float(np.ptp(box, axis=0).max())
    normals, offsets = half_spaces(space)
    rings = [(line - origin) / size for line in space.outline if _is_ring(line)]
    hull = Polytope(normals, (offsets - normals @ origin) / size)
    voids = (space.boxes[..., : space.dimension].reshape(-1, 2, space.dimension) - origin) / size
    cover = Cover((box - origin) / size, hull, rings, voids)
    supports = list(_restraints(problem, origin, size))
    restraints = [restraint for restraint, _ in supports]
    marks = np.concatenate([np.zeros((0, space.dimension)), *(ends for _, ends in supports)])
    counted = bare.only_cases(bare.for_strength | goal.is_elastic)
    loading, condition = _loading(counted, origin, size), _condition(goal, bare)
    found = FieldSearch(cover, restraints, marks, loading, condition, effort).run(monitor)
    return DomainBound(found.bound * _joint_factor(goal, space), found, origin, size)


def _is_ring(line: Floats) -> bool:
    """A polygon's outlines are closed, and a box's are its single edges."""
    return line.shape[1] == 2 and len(line) > 3


def _restraints(
    problem: Problem, origin: Floats, size: float
) -> Iterator[tuple[Restraint, Floats]]:
    """Each with its two ends. A node that is a little off its support slides beside it."""
    space, bare = discretised(problem)
    for support in problem.supports:
        place = place_of(support, space, bare.units)
        nodes = (space.nodes[place.shares(space)[0]] - origin) / size
        directions = held_directions(support, space.dimension)
        if isinstance(place, LinePlace):
            ends = (place.ends - origin) / size
            span = ends[1] - ends[0]
            shares = ((nodes - ends[0]) @ span / (span @ span)).clip(0, 1)
            misses = nodes - ends[0] - shares[:, None] * span
        else:
            ends = (
                (place.ranges - origin) / size if isinstance(place, RegionPlace) else nodes[[0, 0]]
            )
            misses = nodes - nodes.clip(*ends)
        misses = np.where(np.abs(misses).max(axis=1, keepdims=True) > ON_PLANE, misses, 0.0)
        for miss in misses[np.unique(misses.round(9) + 0.0, axis=0, return_index=True)[1]]:
            moved = ends + miss
            shape = (
                Polytope.segment(moved) if isinstance(place, LinePlace) else Polytope.box(*moved)
            )
            yield Restraint(shape, directions), moved


def _loading(bare: Structure, origin: Floats, size: float) -> Loading:
    loaded = np.flatnonzero(bare.loads.any(axis=(0, 2)))
    largest = np.abs(bare.loads[:, loaded]).max(axis=(0, 2), initial=0.0)
    loaded = loaded[np.argsort(-largest, kind="stable")]
    weights = bare.weight_factors * (bare.unit_weight * size)
    return Loading((bare.nodes[loaded] - origin) / size, bare.loads[:, loaded] * size, weights)


def _condition(goal: TrussGoal, bare: Structure) -> Condition:
    if not goal.is_elastic:
        return PlasticCondition(*bare.material.limits("the least volume under stress limits"))
    return ElasticCondition(
        bare.material.require("modulus", "a compliance"),
        goal.weights,
        goal.worst,
        volume=goal.volume if isinstance(goal, LeastCompliance) else None,
        compliance=goal.compliance if isinstance(goal, ComplianceLimited) else None,
    )


def _joint_factor(goal: TrussGoal, space: Geometry) -> float:
    """Joints add at least this much, as no bar is longer than the domain or than allowed."""
    diagonal = float(np.linalg.norm(np.ptp(bounding_box(space), axis=0)))
    return 1 + goal.joint_cost / min(diagonal, space.longest or np.inf)
