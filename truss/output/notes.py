"""Cautions about a result, in words, the gravest first."""

from collections.abc import Iterator

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.messages import listed, quoted
from designkit.sparse.cleaning import SLIGHT
from truss.geometry.clashes import distances_to_segments
from truss.mechanics.statics import signs
from truss.model.member_check import MemberCheck, strut_resistance
from truss.model.structure import Structure
from truss.records import AnalysisRecord, DesignRecord
from truss.units import AXES

_NAMED_NODES = 6
_NAMED_PAIRS = 3
_LEFT_OUT = (
    "Only axial strength, the buckling and slenderness named above, and any deflection limits are "
    "checked. A building code also asks for: joints and net sections; bending from loads between "
    "nodes, own weight, eccentricity or rigid joints; local and torsional buckling; second-order "
    "effects and imperfections of the whole; the bracing; fatigue, vibration and fire; and its own "
    "loads and factors."
)


def notes(result: AnalysisRecord) -> tuple[str, ...]:
    structure = result.structure
    return (
        *_stability(result),
        *_strength(result),
        *_deflections(result),
        *_stocky_members(result),
        *structure.section_notes,
        *structure.input_notes,
        *_unjoined_nodes(result),
        *_clashing_members(result),
        *_search(result),
        *_assumptions(result),
    )


def buckling_warning(result: AnalysisRecord) -> str:
    """One sentence if the whole truss buckles too soon, and otherwise nothing."""
    structure, buckling = result.structure, result.buckling
    if buckling is None or buckling.factor >= max(structure.buckling_factor or 1.0, 1.0):
        return ""
    several = len(structure.cases) > 1
    loads = (
        f"the loads of case {quoted(structure.cases[buckling.case])}" if several else "its loads"
    )
    if not buckling.factor:
        return f"The whole truss buckles under any share of {loads}."
    words = f"The whole truss buckles at {factor_text(buckling.factor)} times {loads}"
    if buckling.factor < 1:
        return f"{words}."
    return f"{words}, short of the buckling_factor of {structure.buckling_factor:g}."


def factor_text(factor: float) -> str:
    """Three digits, rounded down, so that a factor just short of a limit does not look enough."""
    step = 10.0 ** (np.floor(np.log10(factor or 1.0)) - 2)
    return f"{np.floor(factor / step + 1e-9) * step:.6g}"


def _stability(result: AnalysisRecord) -> Iterator[str]:
    structure = result.structure
    cure = " The option disturbance braces it." * (
        isinstance(result, DesignRecord) and not result.rules
    )
    if result.buckling and (warning := buckling_warning(result)):
        if result.buckling.factor:
            yield f"{warning} Make it wider, or its chords and braces stiffer."
        else:
            yield f"{warning} Compression drives a motion that no bar resists, so it needs bracing."
    if count := result.response.mechanisms:
        yield (
            f"The truss carries these loads, but it is a mechanism with {count:,} free "
            f"motion{'s' * (count > 1)}, moving {_nodes(structure, result.response.loose_nodes)}. "
            f"Other loads may find no resistance.{cure}"
        )
    if len(result.unbraced_nodes):
        yield (
            f"Nothing holds {_nodes(structure, result.unbraced_nodes)} sideways against bars in "
            "compression, so the truss would buckle there."
        )


def _strength(result: AnalysisRecord) -> Iterator[str]:
    shown = result.utilization
    elastic = AnalysisRecord(result.structure, result.response).utilization
    if shown is None or elastic is None or elastic.max(initial=0.0) <= 1.001:
        return
    if shown.max() > 1.001:
        yield f"{np.count_nonzero(shown > 1.001):,} members exceed their stress limits."
    else:
        yield (
            "The forces shown rely on yielding to share out the loads. While the truss stays "
            f"elastic, its largest utilization is {elastic.max():.2f}."
        )


def _deflections(result: AnalysisRecord) -> Iterator[str]:
    structure, units = result.structure, result.structure.units
    for each in result.deflections:
        limit = f"The deflection limit of {units.text(each.of.limit, 'displacement', 4)}"
        if each.node is None:
            yield f"{limit} {each.of.place_text(units)} holds for no joint of this truss."
        elif each.share > 1.001:
            yield (
                f"{limit} is exceeded: {structure.node_text(each.node)} moves "
                f"{units.text(abs(each.value), 'displacement', 4)} in {AXES[each.axis]} under "
                f"{quoted(structure.cases[each.case])}."
            )
    idle = [each.name for each in structure.combinations if each.check == "deflection"]
    if idle and not structure.deflection_limits:
        yield f"There is no deflection limit, so nothing is checked under {listed(idle)}."


def _stocky_members(result: AnalysisRecord) -> Iterator[str]:
    """Struts that pass Euler's check, but not that of a column curve."""
    structure, check = result.structure, result.structure.member_check or MemberCheck()
    if structure.buckling_loads is None or not len(structure.bars) or check.column_curve != "euler":
        return
    euler = structure.buckling_loads * (structure.buckling_factor or 1.0) * check.partial_factor
    squash = structure.of_bars("compression_limit") * structure.areas
    pushes = -result.forces[structure.for_strength].min(axis=0, initial=0.0)
    best, worst = (strut_resistance(squash, euler, curve) for curve in "ac")
    if count := int(np.count_nonzero(pushes > 1.001 * worst)):
        bar = int((pushes / worst).argmax())
        push, high, low = (structure.units.text(f[bar], "force", 3) for f in (pushes, best, worst))
        yield (
            f"Euler's load overstates what a stocky or imperfect strut carries, and {count:,} "
            f"member{'s' * (count > 1)} may fail for that. Member {structure.bar_name(bar)} takes "
            f"{push}, and by the column curves of EN 1993-1-1 it resists {high} (curve a) to {low} "
            "(curve c). Choose a column_curve, or raise buckling_factor."
        )


def _unjoined_nodes(result: AnalysisRecord) -> Iterator[str]:
    structure, clashes = result.structure, result.clashes
    nodes, bars, name = structure.nodes, structure.bars, structure.node_name
    on_bars, twins = clashes.on_bars.listed, clashes.twins.listed
    ends = bars[on_bars[:, 1]]
    gaps = distances_to_segments(nodes[on_bars[:, 0]], nodes[ends[:, 0]], nodes[ends[:, 1]])
    # Beyond the tolerance, a bar to the node shows that the gap is meant.
    meant = _joined(structure, on_bars[:, 0], ends[:, 0])
    meant |= _joined(structure, on_bars[:, 0], ends[:, 1])
    kept = ~meant | (gaps <= structure.near)
    if kept.any():
        cases = [
            f"node {name(node)} {_how_near(structure, gap)} {structure.bar_text(bar)}"
            for (node, bar), gap in zip(on_bars[kept], gaps[kept], strict=True)
        ]
        yield (
            f"A member passes a node without being joined to it: {_some(cases, len(cases))}. "
            "No force passes between them. If they are to be joined, split the member there."
        )
    gaps = np.linalg.norm(nodes[twins[:, 0]] - nodes[twins[:, 1]], axis=1)
    kept = ~_joined(structure, *twins.T) | (gaps <= structure.near)
    if kept.any():
        cases = [
            f"{name(a)} and {name(b)} are {structure.units.text(gap, 'displacement', 3)} apart"
            for (a, b), gap in zip(twins[kept], gaps[kept], strict=True)
        ]
        yield (
            f"Nodes nearly coincide: {_some(cases, len(cases))}. They are taken as separate "
            "joints. If one joint is meant, keep one node."
        )
    idle = np.setdiff1d(np.arange(len(nodes)), bars)
    if len(idle) and not isinstance(result, DesignRecord):
        yield f"No member is joined to {_nodes(structure, idle)}."


def _joined(structure: Structure, first: Ints, second: Ints) -> np.ndarray:
    weights = np.array([len(structure.nodes), 1])
    wanted = np.sort(np.column_stack([first, second]), axis=1) @ weights
    return np.isin(wanted, np.sort(structure.bars, axis=1) @ weights)


def _how_near(structure: Structure, gap: Floats) -> str:
    if gap <= 1e-5 * structure.near:
        return "lies on"
    return f"is {structure.units.text(gap, 'displacement', 3)} from"


def _clashing_members(result: AnalysisRecord) -> Iterator[str]:
    structure, clashes = result.structure, result.clashes
    by_joints = isinstance(result, DesignRecord) and result.goal.joint_cost
    cure = " A joint cost allows that, and sizing makes one member of them." * bool(by_joints)
    kinds = (
        (clashes.overlapping, "overlap, one lying inside the other", cure),
        (clashes.repeated, "repeat each other", " Each is kept, so their areas add up."),
        (clashes.crossing, "cross without a joint", " They are taken to pass each other freely."),
    )
    for (total, pairs), verb, words in kinds:
        if total:
            cases = [
                f"{structure.bar_text(a)} and {structure.bar_text(b)}"
                for a, b in pairs[:_NAMED_PAIRS]
            ]
            count = f"In {total:,} pair{'s' * (total > 1)}"
            yield f"{count}, members {verb}: {_some(cases, total)}.{words}"


def _search(result: AnalysisRecord) -> Iterator[str]:
    if not isinstance(result, DesignRecord):
        return
    if result.status != "converged":
        yield f"The search ended early ({result.status.replace('_', ' ')})."
    areas = result.structure.areas
    slight = np.count_nonzero(areas < SLIGHT / 2**0.5 * areas.max(initial=0.0))
    if slight and "resized" in result.steps:
        yield f"{slight:,} members are hairlines that hold nodes in place. Give a min_area."
    elif slight:
        yield (
            f"{slight:,} members are hairlines that the loads need, or that could not be "
            "removed within the tolerance. A larger tol gives a plainer truss."
        )


def _assumptions(result: AnalysisRecord) -> Iterator[str]:
    structure = result.structure
    if signs(result.forces)[1].any():
        if not structure.material.modulus:
            yield "Without a modulus, no buckling is checked."
        elif structure.sections is None:
            yield "The members have no sections, so their own buckling is not checked."
        elif structure.buckling_loads is None:
            yield "The column_curve is 'none', so the members' own buckling is not checked."
    if structure.ties.any():
        yield "Tension-only members have no prestress and no sag, and go slack when shortened."
    if structure.dimension == 2:
        stated = structure.member_check and structure.member_check.length_out_of_plane != 1
        words = "wherever the buckling lengths say" if stated else "at every node"
        yield f"A 2D truss is taken as held out of its plane {words}."
    if len(structure.cases[structure.real_cases]) > 1 and not structure.combinations:
        yield (
            "Load cases are not added together: each acts alone. Loads that act at the same time "
            "belong in one case, or in a combination."
        )
    if structure.sections is not None:
        yield _LEFT_OUT


def _some(cases: list[str], total: int) -> str:
    more = f"; and {total - _NAMED_PAIRS:,} more" * (total > _NAMED_PAIRS)
    return "; ".join(cases[:_NAMED_PAIRS]) + more


def _nodes(structure: Structure, nodes: Ints) -> str:
    names = ", ".join(str(structure.node_name(node)) for node in nodes[:_NAMED_NODES])
    more = f" and {len(nodes) - _NAMED_NODES:,} more" * (len(nodes) > _NAMED_NODES)
    return f"node{'s' * (len(nodes) > 1)} {names}{more}"
