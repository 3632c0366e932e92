"""Run a truss file, and give its result to the page."""

import pickle
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from designkit.report.page import Report
from designkit.results import percent_at_least
from designkit_web.tasks.common import Folders, ProblemText, Shown, collected, kept

if TYPE_CHECKING:
    from truss.records import AnalysisRecord

_MOST_DRAWN = 5000  # Beyond this a browser turns and zooms the drawing too slowly.
_HEADLINES = ("Members", "Mass", "Largest utilization")


def pose(source: ProblemText) -> dict[str, Any]:
    """The canvas for a problem without a result: its space, supports, loads and listed bars."""
    from truss.problem import as_listed, discretised
    from truss.truss_file import TrussDescription, build

    listed = as_listed(*discretised(build(source.described(TrussDescription)).problem))
    bars = listed.bars[:_MOST_DRAWN]
    held, loaded = listed.fixed.any(axis=1), listed.loads.any(axis=(0, 2))
    used = np.union1d(bars, np.flatnonzero(held | loaded))
    return {
        "posed": True,
        "nodes": listed.nodes[used].tolist(),
        "bars": np.searchsorted(used, bars).tolist(),
        "areas": [1] * len(bars),
        "outline": [line.tolist() for line in listed.outline],
        "held": listed.fixed[used].sum(axis=1).tolist(),
        "loads": [[each for loads in listed.loads for each in _loaded(loads[used])]],
        "forces": [[0] * len(bars)],
        "units": {},
    }


def solve(source: ProblemText) -> Shown:
    """There is a drawing for each truss of the trade-off. The design itself comes last."""
    from truss.results.analysis import record_of
    from truss.truss_file import TrussDescription, build

    result = build(source.described(TrussDescription), source.path.stem).run()
    pickled, record = kept(result), record_of(result)
    return Shown(pickled, drawings=list(map(_drawing, getattr(record, "front", [record]))))


def files(pickled: bytes, members: int | None, text: str, scratch: Path) -> Folders:
    """What ``--out`` writes, for the design or for the one of so many `members`."""
    from truss.output.exports import write_folder
    from truss.results.analysis import record_of

    result = pickle.loads(pickled)
    result = result if members is None else result.with_members(members)
    write = partial(write_folder, record_of(result), source=text, save=result.save)
    return {"truss": collected(write, scratch)}


def _drawing(record: "AnalysisRecord") -> dict[str, Any]:
    """Places are in metres or in the file's own numbers, and figures in the results' units."""
    from truss.output import reports, schedules
    from truss.output.notes import buckling_warning

    structure, units, report = record.structure, record.structure.units, reports.report(record)
    members = schedules.members(record)
    drawn = np.sort(np.argsort(-structure.areas, kind="stable")[:_MOST_DRAWN])
    general = [name for name in members if not name.startswith(("force", "stress", "start", "end"))]
    moves = record.response.displacements if structure.material.modulus else None
    kind = "mass" if structure.mass is not None else "volume"
    if hasattr(record, "goal") and record.goal.minimises == "compliance":
        kind = "compliance"
    value = record.compliance if kind == "compliance" else getattr(structure, kind)
    headlines = {name: report.answer[name] for name in _HEADLINES if name in report.answer}
    if (bound := getattr(record, "efficiency_bound", 0.0)) > 0:
        headlines["Proven efficiency"] = f"at least {percent_at_least(bound)}"
    cut = [f"Only the {len(drawn):,} thickest members are drawn."] * (len(drawn) < len(members))
    notes = [*cut, *report.notes, report.subtitle.splitlines()[-1]]
    proof = Report("", bound=report.bound, notes=notes)
    figures = Report("", answer=report.answer, problem=report.problem, tables={"Members": members})
    return {
        "canvas": {
            "nodes": structure.nodes.tolist(),
            "bars": structure.bars[drawn].tolist(),
            "areas": structure.areas[drawn].tolist(),
            "outline": [line.tolist() for line in structure.outline],
            "held": structure.fixed.sum(axis=1).tolist(),
            "loads": [_loaded(loads) for loads in units.numbers(structure.loads, "force")],
            "forces": units.numbers(record.forces, "force")[:, drawn].tolist(),
            "stresses": units.numbers(record.forces / structure.areas, "stress")[:, drawn].tolist(),
            "moves": None if moves is None else moves.tolist(),
            "units": {kind: units.label(kind) for kind in ("force", "stress")},
            "headers": general,
            "figures": [members[name].iloc[drawn].tolist() for name in general],
        },
        "cases": list(structure.cases[structure.real_cases]),
        "acting": [[k for k, v in each.factors.items() if v] for each in structure.combinations],
        "members": len(structure.bars),
        "measure": units.header(kind, kind),
        "value": float(units.numbers(value, kind)),
        "headlines": {kind.capitalize(): units.text(value, kind)} | headlines,
        "warning": buckling_warning(record) or "",
        "summary": proof.sections() + figures.sections(),
    }


def _loaded(loads: Any) -> list[Any]:
    return [[int(node), loads[node].tolist()] for node in np.flatnonzero(loads.any(axis=1))]
