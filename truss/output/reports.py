"""A result in words: for the terminal, Jupyter, the HTML report and JSON."""

import math
from typing import Any

import numpy as np

from designkit.report.page import Report
from truss.model.member_check import MemberCheck
from truss.output.notes import buckling_warning, factor_text, notes
from truss.output.proof import proof_text
from truss.output.schedules import member_columns
from truss.output.trade_off import trade_off_columns, trade_off_rows
from truss.records import AnalysisRecord, DesignRecord

_SCOPE = "Linear analysis of a pin-jointed truss. This is no check against a building code."
_LISTED_MEMBERS = 12


def report(result: AnalysisRecord) -> Report:
    """The figures and the words, without pictures or tables."""
    warning = buckling_warning(result)
    return Report(
        result.structure.title,
        subtitle=f"WARNING: {warning}\n{_SCOPE}" if warning else _SCOPE,
        problem=_problem(result),
        answer=_answer(result),
        bound=proof_text(result) if isinstance(result, DesignRecord) else "",
        notes=notes(result),
    )


def _problem(result: AnalysisRecord) -> dict[str, str]:
    structure = result.structure
    cases = ", ".join(structure.cases) + "; with self-weight" * bool(structure.unit_weight)
    material = structure.material.text(structure.units, structure.bar_values)
    facts = {"Material": material, "Load cases": cases}
    if structure.combinations:
        del facts["Load cases"]
    for number, combination in enumerate(structure.combinations, 1):
        facts[f"Combination {number}"] = str(combination)
    if factor := structure.buckling_factor:
        check = structure.member_check or MemberCheck(buckling_factor=factor)
        facts["Sizing"] = check.text(structure.units)
    if not isinstance(result, DesignRecord):
        return facts
    goal, units, words = result.goal, structure.units, result.goal.text(structure)
    if structure.deflection_limits:
        words += " and the deflection limits"
    if goal.min_area:
        words += f", with areas of at least {units.text(goal.min_area, 'area')}"
    if goal.max_area:
        words += f", with areas of at most {units.text(goal.max_area, 'area')}"
    if goal.joint_cost:
        words += f", with {units.text(goal.joint_cost, 'length')} added to each bar for its joints"
    facts |= {"Layout": result.rules.text(units)} if result.rules else {}
    return {"Goal": words, **facts, "Candidate bars": f"{result.candidate_bars:,}"}


def _answer(result: AnalysisRecord) -> dict[str, str]:
    structure, units = result.structure, result.structure.units
    facts = {"Members": f"{len(structure.bars):,} on {len(structure.nodes):,} nodes"}
    if isinstance(result, DesignRecord) and result.counts is not None:
        area = units.text(structure.areas[0] / result.counts[0], "area", 4)
        facts["Strands"] = f"{result.counts.sum():,} of {area}"
    if structure.sections is not None:
        facts["Different sections"] = f"{len(set(structure.sections)):,}"
    if structure.mass is not None:
        facts["Mass"] = units.text(structure.mass, "mass")
    facts["Volume"] = units.text(structure.volume, "volume")
    if structure.material.modulus:
        facts["Compliance"] = units.text(result.compliance, "compliance")
        shown = structure.for_deflection if structure.for_deflection.any() else structure.real_cases
        moves = result.response.displacements[shown]
        farthest = np.linalg.norm(moves, axis=2).max(initial=0.0)
        facts["Largest displacement"] = units.text(farthest, "displacement", 4)
    for number, each in enumerate(result.deflections, 1):
        moved, limit = (units.text(v, "displacement", 4) for v in (abs(each.value), each.of.limit))
        label = "Deflection" + f" {number}" * (len(result.deflections) > 1)
        found = f"{moved} of {limit} in {each.of.direction}" + ", too large" * (each.share > 1.001)
        facts[label] = "at no joint" if each.node is None else found
    stress = np.abs(result.forces / structure.areas).max(initial=0.0)
    facts["Largest stress"] = units.text(stress, "stress", 4)
    if (utilization := result.utilization) is not None:
        facts["Largest utilization"] = f"{utilization.max(initial=0.0):.3f}"
    if (factor := result.critical_load_factor) is not None:
        verdict = ", too low" if buckling_warning(result) else ", for the truss as a whole"
        facts["Critical load factor"] = factor_text(factor) + verdict
    elif structure.material.modulus:
        facts["Critical load factor"] = "none for the truss as a whole"
    return facts


def as_json(result: AnalysisRecord) -> dict[str, Any]:
    """The object that ``--json`` prints, in SI or in the file's own numbers."""
    structure = result.structure
    design = result if isinstance(result, DesignRecord) else None
    forces = [dict(zip(structure.cases, column, strict=True)) for column in result.forces.T]
    columns = {"nodes": structure.bars, "area": structure.areas, "forces": forces}
    extras: dict[str, Any] = {"section": structure.sections, "strands": design and design.counts}
    extras |= {"member": structure.bar_labels, "material": structure.bar_materials}
    extras |= {"group": structure.groups, "tension_only": structure.tension_only}
    extras |= {"slenderness": structure.slenderness}
    if structure.combinations or structure.member_check:
        cases, checks = result.governing
        extras |= {"utilization": result.utilization, "governing_check": checks}
        extras |= {"governing_case": [structure.cases[case] for case in cases]}
    columns |= structure.bar_values
    given: dict[str, Any] = {k: v for k, v in (columns | extras).items() if v is not None}
    bars = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
    return {
        "compliance": result.compliance if structure.material.modulus else None,
        "volume": structure.volume,
        "mass": structure.mass,
        "efficiency_bound": design and design.efficiency_bound,
        "value_bound": design and design.value_bound,
        "bound_set": design and design.proven_set,
        "ideal_value": design and design.ideal_value,
        "status": design and design.status,
        "candidate_bars": design.candidate_bars if design else len(bars),
        "mechanisms": result.response.mechanisms,
        "unbraced_nodes": result.unbraced_nodes,
        "critical_load_factor": result.critical_load_factor,
        "crossings": result.clashes.crossing.total,
        "trade_off": trade_off_rows(design) if design and design.rules.max_members else None,
        "deflections": [
            {"limit": each.of.limit, "direction": each.of.direction, "node": each.node}
            | {"largest": each.value, "case": structure.cases[each.case]}
            for each in result.deflections
        ],
        "notes": notes(result),
        "nodes": structure.nodes,
        "bars": bars,
        "displacements": dict(zip(structure.cases, result.response.displacements, strict=True)),
        "reactions": dict(zip(structure.cases, result.reactions, strict=True)),
    }


def largest_members(result: AnalysisRecord) -> str:
    """The head of the member schedule, for a terminal."""
    structure, columns = result.structure, member_columns(result)
    left_out = ("buckling", "density", "tension", "compression") + ("mass", "stress") * (
        len(structure.cases) > 1
    )
    left_out += ("slenderness",) + ("governing case",) * (len(structure.cases) == 1)
    left_out += ("force",) * (len(structure.cases) > 3)
    rows = np.sort(np.argsort(-structure.areas, kind="stable")[:_LISTED_MEMBERS])
    cells = [
        [
            name.removeprefix("force: ").removeprefix("governing "),
            *_cells([values[row] for row in rows]),
        ]
        for name, values in columns.items()
        if not name.startswith(left_out)
    ]
    count = len(structure.bars)
    title = "Members" if count == len(rows) else f"The {len(rows)} thickest of {count:,} members"
    return _table(title, cells)


def trade_off_text(design: DesignRecord) -> str:
    """The trade-off, for a terminal."""
    cells = [[name, *_cells(values)] for name, values in trade_off_columns(design).items()]
    return _table("The best truss found for each count of members", cells)


def _table(title: str, cells: list[list[str]]) -> str:
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join([f"{title}:", *("  " + "  ".join(line) for line in zip(*padded, strict=True))])


def _cells(values: list[Any]) -> list[str]:
    """Numbers get as many decimals as the largest needs for four digits."""
    if not values or not isinstance(values[0], float):
        return list(map(str, values))
    decimals = 3 - math.floor(math.log10(max(map(abs, values)) or 1.0))
    layout = f"z.{max(decimals, 0)}f" if -6 < decimals < 8 else "z.4g"
    return [format(value, layout) for value in values]
