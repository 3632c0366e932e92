"""Layout optimisation by the ground structure method: pose it for the core, and read the answer.

The areas of all candidate members are the unknowns, and most come out as zero. Under stress limits
this is a linear program. For compliance it is an L-optimal design, since the stiffness matrix is
Σ vᵢbᵢbᵢᵀ, with vᵢ a member's volume and bᵢ its direction cosines over its length. The core solves
either by member adding.

References
----------
Dorn, W. S., Gomory, R. E. and Greenberg, H. J. (1964). Automatic design of optimal structures.
Gilbert, M. and Tyas, A. (2003). Layout optimization of large-scale pin-jointed frames.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.errors import InfeasibleError, InputError
from designkit.messages import quoted
from designkit.monitor import Monitor
from designkit.sparse.formulations import LeastVariance
from designkit.sparse.member_adding import UnbalancedError
from designkit.sparse.optimizer import SparseOptimum, optimise
from truss import truss_limits as limits
from truss.geometry.nodes import Geometry
from truss.ground_structure import Candidates, GroundStructure
from truss.mechanics.chains import merge_chains
from truss.mechanics.statics import cannot_carry, elastic_forces, respond
from truss.model.goals import ComplianceLimited, StressLimited, TrussGoal
from truss.model.structure import Structure
from truss.optimize.fine_grids import is_fine, optimise_on_grid
from truss.optimize.thinning import thickened
from truss.records import DesignRecord

BOUND_SHARE = 0.3
"""Of a time limit, what is set aside for the bound over the domain."""


@dataclass(frozen=True)
class Settings:
    """How to search. `stopping` holds the monitor's limits and callback."""

    tol: float
    method: str
    client: Any
    progress: bool | None
    stopping: dict[str, Any]
    bound_set: str | None = None

    def __post_init__(self) -> None:
        if self.bound_set not in (None, "candidates", "domain"):
            raise InputError(
                f"bound_set must be 'candidates' or 'domain', not {quoted(self.bound_set)}"
            )
        if self.method not in ("auto", "rank-one"):
            raise InputError(f"method must be 'auto' or 'rank-one', not {quoted(self.method)}")
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError(f"client must be a dask.distributed.Client, not {quoted(self.client)}")

    def monitor(self) -> Monitor:
        return Monitor("The truss search", self.tol, progress=self.progress, **self.stopping)

    def before_the_bound(self) -> "Settings":
        """The settings of a search that leaves time for the domain's bound, if that follows."""
        if self.bound_set != "domain" or self.stopping["time_limit"] is None:
            return self
        seconds = (1 - BOUND_SHARE) * self.stopping["time_limit"]
        return replace(self, stopping=self.stopping | {"time_limit": seconds})


def find_design(
    space: Geometry,
    bare: Structure,
    goal: TrussGoal,
    settings: Settings,
    monitor: Monitor,
    overlaps: bool = False,
) -> DesignRecord:
    """The best design on the nodes of `bare`, cleaned and analysed. Its status is left empty."""
    candidates = Candidates(space, overlaps or goal.joint_cost > 0, settings.client)
    structure, forces, bound, method = bare, np.zeros((len(bare.cases), 0)), 0.0, "none"
    count = candidates.count()
    counted = bare.for_strength | goal.is_elastic
    is_loaded = bare.at_free(bare.loads[counted]).any()
    has_ties = space.tension_only is not None
    if is_loaded and not isinstance(goal, StressLimited) and (bare.unit_weight or has_ties):
        from truss.optimize.conic_layout import ConicLayout, ConicLimits

        if settings.method != "auto":
            raise InputError("method 'rank-one' takes no self-weight and no ties. Use 'auto'.")
        conic = ConicLayout(candidates, bare, ConicLimits.of(goal))
        try:
            structure, bound, method = conic.optimum(monitor), conic.bound, "conic"
        except InfeasibleError:
            raise _infeasible(goal, bare, has_ties) from None
        structure = merge_chains(structure, structure.areas[None], space.longest)[0]
    elif is_loaded:
        part = replace(goal, weights=goal.weights[counted])
        posed = _Posed(candidates, bare.only_cases(counted), part)
        outcome = posed.solve(settings, monitor)
        bound, method, solved = outcome.bound * posed.value, outcome.method, outcome
        try:
            structure, forces = _in_all_cases(*posed.read(outcome), bare, counted)
        except InfeasibleError:  # The loads for deflection need bars that strength does not.
            posed = _Posed(candidates, bare, goal)
            structure, forces = posed.read(solved := posed.solve(settings, monitor))
        structure, forces = merge_chains(structure, forces, space.longest)
        if is_fine(posed.ground):
            structure = thickened(structure, goal, solved, monitor.tol)
    structure = structure.without_idle_nodes()
    return DesignRecord(
        structure=structure,
        response=respond(structure),
        goal=goal,
        plastic_forces=None if goal.is_elastic else forces,
        bound=bound,
        candidate_bars=count,
        status="",
        iterations=monitor.iterations,
        method=method,
        history=tuple(monitor.history),
    )


def _in_all_cases(
    structure: Structure, forces: Floats, bare: Structure, counted: Bools
) -> tuple[Structure, Floats]:
    """Bring back the cases that were not designed for, with their elastic forces."""
    if counted.all():
        return structure, forces
    whole = replace(structure, cases=bare.cases, loads=bare.loads, combinations=bare.combinations)
    every = np.zeros((len(counted), len(whole.bars)))
    every[counted], every[~counted] = forces, elastic_forces(whole.only_cases(~counted))
    return whole, every


class _Posed:
    """A problem in the core's terms: lengths in domain sizes, and forces in largest loads.

    `force`, `area` and `value` are the sizes of the core's units.
    """

    def __init__(self, candidates: Candidates, bare: Structure, goal: TrussGoal) -> None:
        size, loads = candidates.space.size, bare.at_free(bare.loads) * np.sqrt(goal.weights)
        self.goal, self.force = goal, float(np.abs(loads).max())
        posing = goal.posed(loads / self.force, self.force * size, bare.material)
        self.formulation, volume, self.value, skew = posing
        self.area, weight = volume / size, bare.unit_weight * volume / self.force
        cap = goal.max_area and goal.max_area / self.area
        self.ground = GroundStructure(candidates, bare, goal.joint_cost / size, skew, weight, cap)

    def solve(self, settings: Settings, monitor: Monitor) -> SparseOptimum:
        ground, bare, goal = self.ground, self.ground.bare, self.goal
        try:
            if settings.method == "auto" and is_fine(ground):
                return optimise_on_grid(ground, self.formulation, monitor, self.value)
            if settings.method == "auto":
                return optimise(ground, self.formulation, monitor, self.value)
            if not isinstance(self.formulation, LeastVariance) or goal.worst or goal.max_area:
                raise InputError(
                    "method 'rank-one' is for a summed compliance with no max_area. Use 'auto'."
                )
            cure = "use method 'auto'"
            limits.check(len(bare.nodes), limits.RANK_ONE_NODES, "nodes for 'rank-one'", cure)
            from truss.optimize.rank_one import by_rank_one_steps

            return by_rank_one_steps(ground, self.formulation, monitor, self.value)
        except UnbalancedError as error:
            raise cannot_carry(bare, self.formulation.target, error.motion) from None
        except InfeasibleError:
            raise _infeasible(
                goal, bare, ground.candidates.space.tension_only is not None
            ) from None

    def read(self, outcome: SparseOptimum) -> tuple[Structure, Floats]:
        """The bars of the core's design, and forces that balance the loads."""
        ground, goal = self.ground, self.goal
        index, weights = outcome.design.index, outcome.design.weights
        costed, (scale, skew) = ground.lengths(index) + ground.joint, ground.force_terms(index)
        structure = ground.candidates.built(ground.bare, index, self.area * weights / costed)
        forces = self.force * (scale * outcome.design.forces + skew * weights) / costed
        if not goal.is_elastic and not structure.unit_weight and structure.for_strength.all():
            structure = replace(structure, areas=structure.needed_areas(forces))
        if goal.max_area:
            structure = replace(structure, areas=np.minimum(structure.areas, goal.max_area))
        used = np.flatnonzero(structure.areas)
        return structure.only_bars(used), forces[:, used]


def _infeasible(goal: TrussGoal, bare: Structure, has_ties: bool) -> InfeasibleError:
    task = "is as stiff as asked" if isinstance(goal, ComplianceLimited) else "carries the loads"
    task += " and its own weight" * bool(bare.unit_weight)
    task += " with bars of at most max_area" * bool(goal.max_area)
    cure = "Raise max_area" if goal.max_area else "Use a stronger material"
    task += " with no tension-only member pushed" * has_ties
    cure = "Let more members take compression" if has_ties and not goal.max_area else cure
    return InfeasibleError(f"no truss in the domain {task}. {cure}, or give it more room.")
