"""A result in words: for the terminal, Jupyter, the HTML report and JSON."""

import math
from typing import Any

import numpy as np

from designkit.arrays import Ints
from designkit.report.page import Report
from designkit.results import percent_at_least
from designkit.sparse.cleaning import SLIGHT
from truss.model.structure import Structure
from truss.output.schedules import member_columns
from truss.records import AnalysisRecord, DesignRecord

_SCOPE = "Linear analysis of a pin-jointed truss. This is no check against a building code."
_STEPS = {"braced": "bracing", "allocated": "whole strands", "sized": "catalogue sections"}
_NAMED_NODES = 6
_LISTED_MEMBERS = 12


def report(result: AnalysisRecord) -> Report:
    """The figures and the words, without pictures or tables."""
    return Report(
        result.structure.title,
        subtitle=_SCOPE,
        problem=_problem(result),
        answer=_answer(result),
        bound=_bound(result) if isinstance(result, DesignRecord) else "",
        notes=notes(result),
    )


def _problem(result: AnalysisRecord) -> dict[str, str]:
    structure = result.structure
    cases = ", ".join(structure.cases) + "; with self-weight" * bool(structure.unit_weight)
    facts = {"Material": structure.material.text(structure.units), "Load cases": cases}
    if not isinstance(result, DesignRecord):
        return facts
    goal, units, words = result.goal, structure.units, result.goal.text(structure)
    if goal.max_area:
        words += f", with areas of at most {units.text(goal.max_area, 'area')}"
    if goal.joint_cost:
        words += f", with {units.text(goal.joint_cost, 'length')} added to each bar for its joints"
    return {"Goal": words, **facts, "Candidate bars": f"{result.candidate_bars:,}"}


def _answer(result: AnalysisRecord) -> dict[str, str]:
    structure, units = result.structure, result.structure.units
    facts = {"Members": f"{len(structure.bars):,} on {len(structure.nodes):,} nodes"}
    if isinstance(result, DesignRecord) and result.counts is not None:
        area = units.text(structure.areas[0] / result.counts[0], "area", 4)
        facts["Strands"] = f"{result.counts.sum():,} of {area}"
    if density := structure.material.density:
        facts["Mass"] = units.text(density * structure.volume, "mass")
    facts["Volume"] = units.text(structure.volume, "volume")
    if structure.material.modulus:
        facts["Compliance"] = units.text(result.compliance, "compliance")
        farthest = np.linalg.norm(result.response.displacements, axis=2).max(initial=0.0)
        facts["Largest displacement"] = units.text(farthest, "displacement", 4)
    stress = np.abs(result.forces / structure.areas).max(initial=0.0)
    facts["Largest stress"] = units.text(stress, "stress", 4)
    if (utilization := result.utilization) is not None:
        facts["Largest utilization"] = f"{utilization.max(initial=0.0):.3f}"
    return facts


def _bound(design: DesignRecord) -> str:
    least = min(design.bound, design.value)
    if not least > 0:
        return "The supports take all loads." if not design.value else "No bound is proven."
    units, kind = design.structure.units, design.goal.minimises
    step = 10 ** (math.floor(math.log10(shown := units.numbers(least, kind))) - 5)
    figure = units.text(least * math.floor(shown / step) * step / shown, kind)
    what = "volume, with its joints," if design.goal.joint_cost else kind
    words = (
        f"This design is proven to be at least {percent_at_least(design.efficiency_bound)} "
        f"efficient: no truss of the {design.candidate_bars:,} candidate bars that meets the "
        f"goal's conditions has a {what} below {figure}."
    )
    if design.steps:
        steps = " and ".join(dict.fromkeys(_STEPS[step] for step in design.steps))
        words += f" That includes what is lost to {steps}."
    return words


def notes(result: AnalysisRecord) -> tuple[str, ...]:
    structure, found = result.structure, []
    cure = " The option disturbance braces it." * (isinstance(result, DesignRecord))
    if isinstance(result, DesignRecord) and result.status != "converged":
        found.append(f"The search ended early ({result.status.replace('_', ' ')}).")
    if count := result.response.mechanisms:
        found.append(
            f"The truss carries these loads, but it is a mechanism with {count:,} free "
            f"motion{'s' * (count > 1)}, moving {_nodes(structure, result.response.loose_nodes)}. "
            f"Other loads may find no resistance.{cure}"
        )
    if len(result.unbraced_nodes):
        found.append(
            f"Nothing holds {_nodes(structure, result.unbraced_nodes)} sideways against bars in "
            "compression, so the truss would buckle there."
        )
    shown, elastic = result.utilization, AnalysisRecord(structure, result.response).utilization
    if shown is not None and elastic is not None and elastic.max(initial=0.0) > 1.001:
        if shown.max() > 1.001:
            found.append(f"{np.count_nonzero(shown > 1.001):,} members exceed their stress limits.")
        else:
            found.append(
                "The forces shown rely on yielding to share out the loads. While the truss stays "
                f"elastic, its largest utilization is {elastic.max():.2f}."
            )
    slight = np.count_nonzero(structure.areas < SLIGHT / 2**0.5 * structure.areas.max(initial=0.0))
    if slight and isinstance(result, DesignRecord):
        found.append(
            f"{slight:,} members are hairlines that the loads need, or that could not be "
            "removed within the tolerance. A larger tol gives a plainer truss."
        )
    return tuple(found)


def _nodes(structure: Structure, nodes: Ints) -> str:
    names = ", ".join(str(structure.node_name(node)) for node in nodes[:_NAMED_NODES])
    more = f" and {len(nodes) - _NAMED_NODES:,} more" * (len(nodes) > _NAMED_NODES)
    return f"node{'s' * (len(nodes) > 1)} {names}{more}"


def as_json(result: AnalysisRecord) -> dict[str, Any]:
    """The object that ``--json`` prints, in SI or in the file's own numbers."""
    structure, density = result.structure, result.structure.material.density
    design = result if isinstance(result, DesignRecord) else None
    forces = [dict(zip(structure.cases, column, strict=True)) for column in result.forces.T]
    columns = {"nodes": structure.bars, "area": structure.areas, "forces": forces}
    extras = {"section": structure.sections, "strands": design and design.counts}
    given: dict[str, Any] = {k: v for k, v in (columns | extras).items() if v is not None}
    bars = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
    return {
        "compliance": result.compliance if structure.material.modulus else None,
        "volume": structure.volume,
        "mass": density and density * structure.volume,
        "efficiency_bound": design and design.efficiency_bound,
        "status": design and design.status,
        "candidate_bars": design.candidate_bars if design else len(bars),
        "mechanisms": result.response.mechanisms,
        "unbraced_nodes": result.unbraced_nodes,
        "notes": notes(result),
        "nodes": structure.nodes,
        "bars": bars,
        "displacements": dict(zip(structure.cases, result.response.displacements, strict=True)),
        "reactions": dict(zip(structure.cases, result.reactions, strict=True)),
    }


def largest_members(result: AnalysisRecord) -> str:
    """The head of the member schedule, for a terminal."""
    structure, columns = result.structure, member_columns(result)
    left_out = ("buckling",) + ("mass", "stress") * (len(structure.cases) > 1)
    left_out += ("force",) * (len(structure.cases) > 3)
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
