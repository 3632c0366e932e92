"""A result in words: for the terminal, Jupyter, the HTML report and JSON."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from designkit.arrays import Ints
from designkit.report.page import Report
from designkit.results import percent_at_least
from designkit.sparse.cleaning import SLIGHT
from truss.results.analysis import Analysis
from truss.results.design import Design

_SCOPE = "Linear analysis of a pin-jointed truss. This is no check against a building code."
_STEPS = {"braced": "bracing", "allocated": "whole strands", "sized": "catalogue sections"}
_NAMED_NODES = 6
_LISTED_MEMBERS = 12


def report(result: Analysis) -> Report:
    """The figures and the words, without pictures or tables."""
    bound = _bound(result) if isinstance(result, Design) else ""
    return Report(
        result._structure.title,
        subtitle=_SCOPE,
        problem=_problem(result),
        answer=_answer(result),
        bound=bound,
        notes=notes(result),
    )


def full_report(result: Analysis, figure: Any, source: str = "") -> Report:
    figures = {"The truss": figure}
    if result._structure.material.modulus and len(result.bars):
        figures["Deformed shape"] = result.plot(deformed=True)
    tables = {"Members": result.members, "Nodes": result.joints}
    return replace(report(result), figures=figures, tables=tables, source=source)


def _problem(result: Analysis) -> dict[str, str]:
    structure = result._structure
    facts = {"Material": structure.material.text(structure.units)}
    facts["Load cases"] = ", ".join(result.cases) + "; with self-weight" * bool(
        structure.unit_weight
    )
    if isinstance(result, Design):
        facts = {"Goal": _goal(result), **facts, "Candidate bars": f"{result.candidate_bars:,}"}
    return facts


def _goal(design: Design) -> str:
    aim, units, density = design._aim, design._structure.units, design._structure.material.density
    compliance = "compliance"
    if len(design.cases) > 1:
        weighted = "weighted " * bool((aim.weights != 1).any())
        compliance = f"{'worst' if aim.worst else 'summed'} {weighted}compliance"
    if aim.volume is not None:
        amount = units.text(aim.volume * (density or 1), "mass" if density else "volume")
        goal = f"least {compliance} for a {'mass' if density else 'volume'} of {amount}"
    elif aim.compliance is not None:
        goal = f"least volume for a {compliance} of {units.text(aim.compliance, 'compliance')}"
    else:
        goal = "least volume under the stress limits"
    if aim.max_area:
        goal += f", with areas of at most {units.text(aim.max_area, 'area')}"
    if aim.joint_cost:
        goal += f", with {units.text(aim.joint_cost, 'length')} added to each bar for its joints"
    return goal


def _answer(result: Analysis) -> dict[str, str]:
    structure, units = result._structure, result._structure.units
    facts = {"Members": f"{len(structure.bars):,} on {len(structure.nodes):,} nodes"}
    if isinstance(result, Design) and result.counts is not None:
        area = units.text(structure.areas[0] / result.counts[0], "area", 4)
        facts["Strands"] = f"{result.counts.sum():,} of {area}"
    if density := structure.material.density:
        facts["Mass"] = units.text(density * structure.volume, "mass")
    facts["Volume"] = units.text(structure.volume, "volume")
    if structure.material.modulus:
        facts["Compliance"] = units.text(result._compliance, "compliance")
        farthest = np.linalg.norm(result._response.displacements, axis=2).max(initial=0.0)
        facts["Largest displacement"] = units.text(farthest, "displacement", 4)
    stress = np.abs(result._forces / structure.areas).max(initial=0.0)
    facts["Largest stress"] = units.text(stress, "stress", 4)
    if (utilization := result.utilization) is not None:
        facts["Largest utilization"] = f"{utilization.max(initial=0.0):.3f}"
    return facts


def _bound(design: Design) -> str:
    least = min(design._bound, design._value)
    if not least > 0:
        return "The supports take all loads." if not design._value else "No bound is proven."
    units = design._structure.units
    step = 10 ** (math.floor(math.log10(shown := units.numbers(least, design._kind))) - 5)
    figure = units.text(least * math.floor(shown / step) * step / shown, design._kind)
    what = "volume, with its joints," if design._aim.joint_cost else design._kind
    words = (
        f"This design is proven to be at least {percent_at_least(design.efficiency_bound)} "
        f"efficient: no truss of the {design.candidate_bars:,} candidate bars that meets the "
        f"goal's conditions has a {what} below {figure}."
    )
    if design.steps:
        steps = " and ".join(dict.fromkeys(_STEPS[step] for step in design.steps))
        words += f" That includes what is lost to {steps}."
    return words


def notes(result: Analysis) -> tuple[str, ...]:
    structure, found = result._structure, []
    cure = " The option disturbance braces it." * (isinstance(result, Design))
    if isinstance(result, Design) and not result.converged:
        found.append(f"The search ended early ({result.status.replace('_', ' ')}).")
    if count := result.mechanisms:
        found.append(
            f"The truss carries these loads, but it is a mechanism with {count:,} free "
            f"motion{'s' * (count > 1)}, moving {_nodes(result, result.loose_nodes)}. "
            f"Other loads may find no resistance.{cure}"
        )
    if len(result.unbraced_nodes):
        found.append(
            f"Nothing holds {_nodes(result, result.unbraced_nodes)} sideways against bars in "
            "compression, so the truss would buckle there."
        )
    shown, elastic = result.utilization, result._utilization(result._response.forces)
    if shown is not None and elastic is not None and elastic.max(initial=0.0) > 1.001:
        if shown.max() > 1.001:
            found.append(f"{np.count_nonzero(shown > 1.001):,} members exceed their stress limits.")
        else:
            found.append(
                "The forces shown rely on yielding to share out the loads. While the truss stays "
                f"elastic, its largest utilization is {elastic.max():.2f}."
            )
    slight = np.count_nonzero(structure.areas < SLIGHT / 2**0.5 * structure.areas.max(initial=0.0))
    if slight and isinstance(result, Design):
        found.append(
            f"{slight:,} members are hairlines that the loads need, or that could not be "
            "removed within the tolerance. A larger tol gives a plainer truss."
        )
    return tuple(found)


def _nodes(result: Analysis, nodes: Ints) -> str:
    names = ", ".join(str(result._structure.node_name(node)) for node in nodes[:_NAMED_NODES])
    more = f" and {len(nodes) - _NAMED_NODES:,} more" * (len(nodes) > _NAMED_NODES)
    return f"node{'s' * (len(nodes) > 1)} {names}{more}"


def as_json(result: Analysis) -> dict[str, Any]:
    """The object that ``--json`` prints, in SI or in the file's own numbers."""
    structure, density = result._structure, result._structure.material.density
    design = result if isinstance(result, Design) else None
    bars = [
        {"nodes": ends, "area": area, "forces": dict(zip(result.cases, forces, strict=True))}
        for ends, area, forces in zip(
            structure.bars, structure.areas, result._forces.T, strict=True
        )
    ]
    extras: dict[str, Any] = {"section": structure.sections, "strands": design and design.counts}
    for key, values in extras.items():
        for bar, value in zip(bars, () if values is None else values, strict=False):
            bar[key] = value
    return {
        "compliance": result._compliance if structure.material.modulus else None,
        "volume": structure.volume,
        "mass": density and density * structure.volume,
        "efficiency_bound": design and design.efficiency_bound,
        "status": design and design.status,
        "candidate_bars": design.candidate_bars if design else len(bars),
        "mechanisms": result.mechanisms,
        "unbraced_nodes": result.unbraced_nodes,
        "notes": result.notes,
        "nodes": structure.nodes,
        "bars": bars,
        "displacements": dict(zip(result.cases, result._response.displacements, strict=True)),
        "reactions": dict(zip(result.cases, result._reactions, strict=True)),
    }


def largest_members(result: Analysis) -> str:
    """The head of the member schedule, for a terminal."""
    from truss.output.schedules import member_columns

    structure, columns = result._structure, member_columns(result)
    left_out = ("buckling",) + ("mass", "stress") * (len(result.cases) > 1)
    left_out += ("force",) * (len(result.cases) > 3)
    rows = np.sort(np.argsort(-structure.areas, kind="stable")[:_LISTED_MEMBERS])
    cells = [
        [name.removeprefix("force: "), *_cells([values[row] for row in rows])]
        for name, values in columns.items()
        if not name.startswith(left_out)
    ]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    count = len(structure.bars)
    title = "Members" if count == len(rows) else f"The {len(rows)} thickest of {count:,} members"
    return "\n".join([f"{title}:", *("  " + "  ".join(line) for line in zip(*padded, strict=True))])


def _cells(values: list[Any]) -> list[str]:
    """Numbers get as many decimals as the largest needs for four digits."""
    if not values or not isinstance(values[0], float):
        return list(map(str, values))
    decimals = 3 - math.floor(math.log10(max(map(abs, values)) or 1.0))
    layout = f"z.{max(decimals, 0)}f" if -6 < decimals < 8 else "z.4g"
    return [format(value, layout) for value in values]
