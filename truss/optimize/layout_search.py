"""From a problem to the core's terms, and from the core's answer to a design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designkit import file_limits as file_limits
from designkit.arrays import Floats
from designkit.errors import InfeasibleError, InputError
from designkit.messages import quoted
from designkit.monitor import Monitor
from designkit.sparse.formulations import Formulation, LeastVariance, LeastWeight
from designkit.sparse.member_adding import UnbalancedError
from designkit.sparse.optimizer import SparseOptimum, optimise
from truss import truss_limits
from truss.geometry.nodes import Geometry
from truss.ground_structure import Candidates, Ground
from truss.mechanics.chains import merge_chains
from truss.mechanics.statics import cannot_carry, respond
from truss.model.goals import Aim, needed_areas
from truss.model.structure import Structure
from truss.results.design import Design


@dataclass(frozen=True)
class Settings:
    """How to search. `limits` holds the monitor's limits and callback."""

    tol: float
    method: str
    client: Any
    progress: bool | None
    limits: dict[str, Any]

    def __post_init__(self) -> None:
        if self.method not in ("auto", "rank-one"):
            raise InputError(f"method must be 'auto' or 'rank-one', not {quoted(self.method)}")
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError(f"client must be a dask.distributed.Client, not {quoted(self.client)}")

    def monitor(self) -> Monitor:
        return Monitor("The truss search", self.tol, progress=self.progress, **self.limits)


@dataclass(frozen=True)
class _Posed:
    """A problem in the core's terms, with the sizes of their units."""

    ground: Ground
    goal: Formulation
    force: float
    area: float
    value: float


def find_design(
    space: Geometry, bare: Structure, aim: Aim, settings: Settings, monitor: Monitor
) -> Design:
    """The best design on the nodes of `bare`, cleaned and analysed. Its status is left empty."""
    candidates = Candidates(space, aim.joint_cost > 0, settings.client)
    structure, forces, bound, method = bare, np.zeros((len(bare.cases), 0)), 0.0, "none"
    count = candidates.count()
    if bare.at_free(bare.loads).any():
        posed = _pose(candidates, bare, aim)
        outcome = _solve(posed, aim, settings, monitor)
        structure, forces = _read(posed, outcome, aim)
        structure, forces = merge_chains(structure, forces, space.longest)
        bound, method = outcome.bound * posed.value, outcome.method
    structure = structure.without_idle_nodes()
    return Design(
        _structure=structure,
        _response=respond(structure),
        _aim=aim,
        _plastic_forces=None if aim.is_elastic else forces,
        _bound=bound,
        candidate_bars=count,
        status="",
        iterations=monitor.iterations,
        method=method,
        history=tuple(monitor.history),
    )


def _pose(candidates: Candidates, bare: Structure, aim: Aim) -> _Posed:
    """Scale lengths by the domain's size, and forces by the largest load."""
    size, loads = candidates.space.size, bare.at_free(bare.loads) * np.sqrt(aim.weights)
    force = float(np.abs(loads).max())
    goal: Formulation
    if aim.is_elastic:
        work = (force * size) ** 2 / (2 * bare.material.require("modulus", "a compliance"))
        volume = aim.volume or work / (aim.compliance or 1.0)
        goal = LeastVariance(loads / force, aim.worst, None if aim.volume else 1.0)
        ground, value = Ground(candidates, bare), work / volume if aim.volume else volume
    else:
        tension, compression = bare.material.limits("the least volume under stress limits")
        value = volume = 2 * force * size / (tension + compression)
        goal = LeastWeight(loads / force)
        skew = (tension - compression) / (tension + compression)
        heaviness = bare.unit_weight * volume / force
        ground = Ground(candidates, bare, aim.joint_cost / size, skew, heaviness)
    area = volume / size
    return _Posed(
        replace(ground, cap=aim.max_area and aim.max_area / area), goal, force, area, value
    )


def _solve(posed: _Posed, aim: Aim, settings: Settings, monitor: Monitor) -> SparseOptimum:
    ground, bare = posed.ground, posed.ground.bare
    try:
        if settings.method == "auto":
            return optimise(ground, posed.goal, monitor, posed.value)
        if not isinstance(posed.goal, LeastVariance) or aim.worst or aim.max_area:
            raise InputError(
                "method 'rank-one' is for a summed compliance with no max_area. Use 'auto'."
            )
        file_limits.check(
            len(bare.nodes),
            truss_limits.RANK_ONE_NODES,
            "nodes for 'rank-one'",
            "use method 'auto'",
        )
        from truss.optimize.rank_one import by_rank_one_steps

        return by_rank_one_steps(ground, posed.goal, monitor, posed.value)
    except UnbalancedError as error:
        raise cannot_carry(bare, posed.goal.target, error.motion) from None
    except InfeasibleError:
        causes = ["with bars of at most max_area"] * bool(aim.max_area)
        causes += ["and its own weight"] * bool(bare.unit_weight)
        task = "is as stiff as asked" if aim.compliance else "carries the loads"
        cure = "Raise max_area, or" if aim.max_area else "Use a stronger material, or"
        raise InfeasibleError(
            f"no truss in the domain {' '.join([task, *causes[::-1]])}. {cure} give it more room."
        ) from None


def _read(posed: _Posed, outcome: SparseOptimum, aim: Aim) -> tuple[Structure, Floats]:
    """The bars of the core's design, and forces that balance the loads."""
    ground, index, weights = posed.ground, outcome.design.index, outcome.design.weights
    costed, labels = ground.lengths(index) + ground.joint, ground.candidates.space.bar_labels
    structure = replace(
        ground.bare,
        bars=ground.candidates.pairs(index),
        areas=posed.area * weights / costed,
        bar_labels=labels and tuple(labels[bar] for bar in index),
    )
    forces = posed.force * (outcome.design.forces + ground.skew * weights) / costed
    if not aim.is_elastic and not structure.unit_weight:
        structure = replace(structure, areas=needed_areas(structure, forces))
    if aim.max_area:
        structure = replace(structure, areas=np.minimum(structure.areas, aim.max_area))
    used = np.flatnonzero(structure.areas)
    return structure.only_bars(used), forces[:, used]
