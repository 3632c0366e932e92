"""The two entry points that design a truss."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from designkit.errors import InputError
from designkit.messages import quoted, suggest
from designkit.monitor import Progress
from truss.model.goals import ComplianceLimited, LeastCompliance, StressLimited, TrussGoal
from truss.model.layout_rules import LayoutRules
from truss.model.structure import Structure
from truss.optimize.bracing import braced
from truss.optimize.layout_search import Settings, find_design
from truss.optimize.sized_design import needs_sizing, sized_design
from truss.problem import Problem, as_listed, discretised
from truss.results.analysis import field_values
from truss.results.design import Design
from truss.sizing.rules import Sizing, SizingRules

_PLASTIC_ONLY = "is for the least volume under stress limits, not compliance"


def minimize_compliance(
    problem: Problem,
    *,
    mass: Any = None,
    volume: Any = None,
    cases: str = "sum",
    weights: Mapping[str, float] | None = None,
    max_area: Any = None,
    min_area: Any = None,
    max_members: int | None = None,
    move_nodes: bool = False,
    crossings: bool = True,
    min_length: Any = None,
    symmetry: str | None = None,
    disturbance: float | None = None,
    bound_set: str | None = None,
    tol: float = 1e-4,
    method: str = "auto",
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> Design:
    """Find the stiffest truss for some material: the least compliance ½ f·u.

    Parameters
    ----------
    problem : Problem
    mass, volume : quantity or float
        The material that may be used. Give one of them.
    cases : {"sum", "worst"}
        Whether the sum or the largest of the load cases' compliances counts.
    weights : dict of case name to float, optional
        Positive factors on the cases' compliances. The default is 1.
    max_area, min_area : area, optional
        The largest and the least cross-section of any bar. With a least one, listed bars all stay.
    max_members : int, optional
        The most members. The design's `trade_off` holds the best trusses of fewer.
    move_nodes : bool
        Optimise the positions of the nodes too, within the domain. Loaded nodes stay, and supports
        slide only along their line or face.
    crossings : bool
        Whether members may cross, or pass a node, without a joint.
    min_length : length, optional
        The shortest member.
    symmetry : str, optional
        The axes to mirror about the middle of the domain, such as ``"x"`` or ``"xy"``. The members
        and their areas are then symmetric, whatever the loads are.
    disturbance : float, optional
        Brace the design, by load cases that push every node with this share of the largest load.
    bound_set : {"candidates", "domain"}, optional
        The trusses that the bound is to cover: those of the candidate bars, or all in the domain,
        which takes a few seconds more. By default it is the first, unless nodes move.
    tol : float
        Stop once the efficiency is proven to be at least ``1 - tol``.
    method : {"auto", "rank-one"}
        ``"rank-one"`` hands the whole ground structure to the rank-one steps of
        `designkit.solve`. It is for small problems with a sum of cases and no `max_area`.
    max_iter : int, optional
        The most steps to take.
    time_limit : float, optional
        Seconds after which to stop. The analysis of the design comes on top.
    callback : callable, optional
        Called with a `designkit.Progress` after each scan of all bars. Return True to stop.
    progress : bool, optional
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.
    client : dask.distributed.Client, optional
        The cluster that scans the candidate bars. By default this machine's cores do.

    Returns
    -------
    Design

    Raises
    ------
    InputError
        An argument is malformed, or the material lacks a value that is needed.
    InfeasibleError
        No truss in the domain carries the loads.

    Warns
    -----
    ConvergenceWarning
        The run stopped early, by a limit or by Ctrl-C. The design and its bound are valid.

    Examples
    --------
    For a load F at a distance L from a wall, the least compliance is (2FL)² / 2EV.

    >>> import truss
    >>> problem = truss.Problem(
    ...     truss.Box([1, 2], divisions=[2, 4]),
    ...     truss.Support(where={"x": 0}),
    ...     truss.Load(at=[1, 1], force=[0, -1]),
    ... )
    >>> design = truss.minimize_compliance(problem, volume=1)
    >>> len(design.bars), round(design.compliance, 3), design.converged
    (2, 2.0, True)
    """
    bare = discretised(problem)[1]
    units, material = bare.units, bare.material
    if (mass is None) == (volume is None):
        raise InputError("give the material to be used as either mass or volume")
    if mass is None:
        budget = units.positive(volume, "volume", "volume")
    else:
        budget = units.positive(mass, "mass", "mass") / material.require("density", "a mass")
    goal = LeastCompliance(budget, **_shared(bare, cases, weights, min_area, max_area))
    stopping = {"max_iter": max_iter, "time_limit": time_limit, "callback": callback}
    rules = LayoutRules.read(
        units, bare.dimension, max_members, move_nodes, crossings, min_length, symmetry
    )
    return _design(
        problem,
        goal,
        rules,
        disturbance,
        Settings(tol, method, client, progress, stopping, bound_set),
    )


def minimize_volume(
    problem: Problem,
    *,
    compliance: Any = None,
    sizing: Sizing | None = None,
    cases: str = "sum",
    weights: Mapping[str, float] | None = None,
    max_area: Any = None,
    min_area: Any = None,
    joint_cost: Any = None,
    max_members: int | None = None,
    move_nodes: bool = False,
    crossings: bool = True,
    min_length: Any = None,
    symmetry: str | None = None,
    disturbance: float | None = None,
    bound_set: str | None = None,
    tol: float = 1e-4,
    method: str = "auto",
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> Design:
    """Find the lightest truss that is strong enough or, given a `compliance`, stiff enough.

    Strong enough means that each load case can be balanced by forces within the material's stress
    limits, which is plastic design. With deflection limits, groups, `min_area` or `sizing`, the
    elastic forces must be within them.

    Parameters
    ----------
    problem : Problem
    compliance : energy, optional
        The largest ½ f·u allowed. It takes the place of the stress limits.
    cases, weights
        How the cases' compliances combine, as in `minimize_compliance`.
    sizing : Sizing, optional
        Make the bars of a catalogue's sections, and minimise their mass. The truss is then no
        mechanism, and does not buckle as a whole. Listed bars all stay, unless a rule of the
        layout is given.
    max_area, min_area : area, optional
        As in `minimize_compliance`.
    joint_cost : length, optional
        Counted on top of each bar's length, which favours fewer and longer bars. It needs stress
        limits, and lets bars overlap.
    max_members, move_nodes, crossings, min_length, symmetry
        The rules of the layout, as in `minimize_compliance`.
    disturbance, bound_set, tol, method, max_iter, time_limit, callback, progress, client
        As in `minimize_compliance`. ``"rank-one"`` needs a `compliance`.

    Returns
    -------
    Design

    Raises
    ------
    InputError
        An argument is malformed, or the material lacks a value that is needed.
    InfeasibleError
        No truss in the domain carries the loads within the limits.

    Warns
    -----
    ConvergenceWarning
        The run stopped early, by a limit or by Ctrl-C. The design and its bound are valid.

    Examples
    --------
    Two bars at 45° carry a load F at a distance L from a wall with a volume of 2FL / σ.

    >>> import truss
    >>> problem = truss.Problem(
    ...     truss.Box(["1 m", "2 m"], divisions=[2, 4]),
    ...     truss.Support(where={"x": "0 m"}),
    ...     truss.Load(at=["1 m", "1 m"], force=["0 kN", "-355 kN"]),
    ...     material="steel",
    ... )
    >>> design = truss.minimize_volume(problem)
    >>> len(design.bars), f"{design.volume.to('cm^3'):.0f~P}"
    (2, '2000 cm³')
    """
    bare = discretised(problem)[1]
    shared, units = _shared(bare, cases, weights, min_area, max_area), bare.units
    limit, joint = units.optional(compliance, "compliance", "compliance"), 0.0
    if joint_cost is not None and np.any(units.read(joint_cost, "length", "joint_cost")):
        joint = units.positive(joint_cost, "length", "joint_cost")
    if weights and not limit:
        raise InputError("weights apply to compliances. Under stress limits, scale the loads.")
    if joint and limit:
        raise InputError(f"joint_cost {_PLASTIC_ONLY}")
    goal = ComplianceLimited(limit, **shared) if limit else StressLimited(joint, **shared)
    stopping = {"max_iter": max_iter, "time_limit": time_limit, "callback": callback}
    rules = LayoutRules.read(
        units, bare.dimension, max_members, move_nodes, crossings, min_length, symmetry
    )
    return _design(
        problem,
        goal,
        rules,
        disturbance,
        Settings(tol, method, client, progress, stopping, bound_set),
        sizing,
    )


def _shared(
    bare: Structure, cases: str, weights: Any, min_area: Any, max_area: Any
) -> dict[str, Any]:
    """The fields that every goal has."""
    if cases not in ("sum", "worst"):
        raise InputError(f"cases must be 'sum' or 'worst', not {quoted(cases)}")
    names, largest = bare.cases, bare.units.optional(max_area, "area", "max_area")
    if weights is not None and not isinstance(weights, Mapping):
        raise InputError(f"weights must map the names of cases to numbers, not {quoted(weights)}")
    for case, weight in (weights or {}).items():
        if case not in names:
            raise InputError(f"weights: there is no case {quoted(case)}.{suggest(case, names)}")
        if not isinstance(weight, numbers.Real) or not 1e-30 < float(weight) < 1e30:
            raise InputError(f"the weight of {quoted(case)} must be positive, not {quoted(weight)}")
    factors = np.array([(weights or {}).get(case, 1.0) for case in names], dtype=np.float64)
    least = bare.units.optional(min_area, "area", "min_area")
    if least and largest and least > largest:
        raise InputError("min_area is larger than max_area")
    return {"weights": factors, "worst": cases == "worst", "max_area": largest, "min_area": least}


def _design(
    problem: Problem,
    goal: TrussGoal,
    rules: LayoutRules,
    disturbance: Any,
    settings: Settings,
    sizing: Sizing | None = None,
) -> Design:
    space, bare = discretised(problem)
    if space.bar_values:
        raise InputError(
            f"a layout is optimised for one material, but the bars differ in "
            f"{' and '.join(space.bar_values)}. Give them one material, or leave out the goal "
            "to analyse or size them as they are."
        )
    if goal.is_elastic:
        bare.material.require("modulus", "a compliance")
    elif not bare.for_strength.any():
        raise InputError("no combination is for strength. Add one, or leave out a check.")
    member_rules = SizingRules.read(sizing, as_listed(space, bare), goal, sizing is not None)
    is_share = isinstance(disturbance, numbers.Real) and 1e-4 <= float(disturbance) <= 1
    if disturbance is not None and not is_share:
        raise InputError(f"disturbance must be a share from 0.0001 to 1, not {quoted(disturbance)}")
    if rules.move_nodes and settings.bound_set == "candidates":
        raise InputError("moved nodes escape the bound of the candidates. Leave out bound_set.")
    if rules and disturbance is not None:
        raise InputError(
            "disturbance adds braces that would break the rules of the layout "
            f"({rules.text(bare.units)}). Leave out the one or the other."
        )
    if rules:
        from truss.optimize.ruled_design import ruled_design

        sections = member_rules if member_rules.sections else None
        return Design(*field_values(ruled_design(problem, goal, rules, settings, sections)))
    whole, settings = settings.monitor(), settings.before_the_bound()
    if needs_sizing(space, bare, member_rules):
        design = sized_design(space, bare, goal, member_rules, disturbance, settings)
    else:
        monitor = settings.monitor()
        design = find_design(space, bare, goal, settings, monitor)
        design = replace(design, status=monitor.conclude(design.efficiency_bound))
        if disturbance is not None and design.status != "interrupted":
            design = braced(design, space, bare, float(disturbance), settings)
    if settings.bound_set == "domain":
        from truss.optimize.domain_bound import with_domain_bound

        whole.reason = design.status if design.status == "interrupted" else None
        design = with_domain_bound(design, problem, whole, 1.0)
    return Design(*field_values(design))
