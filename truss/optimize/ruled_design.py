"""A design under `LayoutRules`, with the trade-off of members against value that comes with it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from designkit.errors import InfeasibleError
from designkit.monitor import Monitor
from designkit.threads import serial_blas
from truss.geometry.nodes import Geometry
from truss.model.goals import TrussGoal
from truss.model.layout_rules import LayoutRules
from truss.model.structure import Structure
from truss.optimize.domain_bound import with_domain_bound
from truss.optimize.layout_search import BOUND_SHARE, Settings, find_design
from truss.optimize.mobility import Mobility, bounding_box, mobility_of
from truss.optimize.rationalize.driver import rationalized
from truss.problem import Problem, discretised
from truss.records import Alternative, DesignRecord
from truss.sizing.rules import SizingRules
from truss.units import AXES

_OPTIMUM_SHARE = 0.5
"""Of a time limit, what the optimum of the ground structure may take."""


def ruled_design(
    problem: Problem,
    goal: TrussGoal,
    rules: LayoutRules,
    settings: Settings,
    sizing: SizingRules | None = None,
) -> DesignRecord:
    """The best truss found that obeys the rules, with the bound of the problem without them.

    Moved nodes escape the bound of the candidates, and get that of the whole domain.
    """
    space, bare, mobility = _with_mirror_images(problem, rules)
    monitor, design = settings.monitor(), None
    with serial_blas(), monitor:
        first = monitor.child(settings.tol, _OPTIMUM_SHARE, max_iter=monitor.steps_left)
        # Under self-weight a bar that passes over nodes is no chain of shorter candidates.
        optimum = find_design(space, bare, goal, settings, first, overlaps=bool(bare.unit_weight))
        monitor.iterations = first.iterations
        if not len(optimum.structure.bars):
            return replace(optimum, status="converged", rules=rules)
        proven = optimum
        if rules.move_nodes or settings.bound_set == "domain":
            proven = with_domain_bound(optimum, problem, monitor, BOUND_SHARE)
        with monitor.catching_interrupts():
            ruled = replace(proven, rules=rules, steps=("rationalized",))
            if sizing is None:
                found = rationalized(space, bare, mobility, rules, proven, monitor)
            else:
                from truss.optimize.annealing.driver import annealed

                found = annealed((space, bare, mobility), rules, sizing, proven, monitor)
                ruled = replace(ruled, steps=("rationalized", "sized"), method="annealing")
            design = with_trade_off(ruled, found, settings.tol)
    if design is None:  # A second Ctrl-C.
        raise KeyboardInterrupt
    return _concluded(design, optimum, monitor, first)


def with_trade_off(design: DesignRecord, found: Iterable[Alternative], tol: float) -> DesignRecord:
    """The design with the best of some trusses and, under `max_members`, those of fewer members.

    More members count only if they lower the value by the share `tol`.
    """
    front: list[Alternative] = []
    best = np.inf
    valued = [(len(one.structure.bars), design.as_truss(one).value, one) for one in found]
    for _, value, one in sorted(valued, key=lambda row: row[:2]):
        if value < best * (1 - tol):
            front, best = [*front, one], value
    plainer = tuple(front[:-1]) if design.rules.max_members else ()
    return replace(design.as_truss(front[-1]), alternatives=plainer)


def _concluded(
    design: DesignRecord, optimum: DesignRecord, monitor: Monitor, first: Monitor
) -> DesignRecord:
    """The search converged if the optimum is proven, and nothing cut the rest short."""
    is_cut = monitor.reason is not None
    monitor.reason = monitor.reason or first.reason
    return replace(
        design,
        status=monitor.conclude((design if is_cut else optimum).efficiency_bound),
        iterations=monitor.iterations,
        history=tuple(monitor.history) or optimum.history,
    )


def _with_mirror_images(
    problem: Problem, rules: LayoutRules
) -> tuple[Geometry, Structure, Mobility]:
    """A grid gets free nodes that mirror those of its places. Every load needs a mirror node."""
    (space, bare), mobility = discretised(problem), mobility_of(problem)
    box = bounding_box(space)
    for axis in rules.symmetry:
        images = space.nodes.copy()
        images[:, axis] = box[:, axis].sum() - images[:, axis]
        if space.ticks and len(extra := images[len(space.cells) :]):
            space = space.with_nodes(extra[space.admits(extra)])
        for node in np.flatnonzero((bare.loads * ~bare.fixed).any(axis=(0, 2))):
            if (gap := space.nearest_node(images[node])[1]) > 10 * space.tolerance:
                raise InfeasibleError(
                    f"symmetry cannot be met: the loaded {bare.node_text(int(node))} has no mirror "
                    f"image in {AXES[axis]}. The nearest node to "
                    f"{bare.units.text(images[node], 'length')} is "
                    f"{bare.units.text(gap, 'displacement', 3)} away."
                )
    if not (more := len(space.nodes) - len(bare.nodes)):
        return space, bare, mobility
    free = (np.eye(space.dimension), *box)
    grown = (np.concatenate([old, [new] * more]) for old, new in zip(mobility, free, strict=True))
    return space, bare.with_free_nodes(space.nodes[-more:]), Mobility(*grown)
