"""The schedules of members, nodes and deflections, and the cutting list, as columns by header."""

from typing import Any

import numpy as np

from designkit.arrays import Floats
from truss.model.materials import KINDS
from truss.records import AnalysisRecord
from truss.units import AXES


class _Columns(dict[str, Any]):
    def __init__(self, result: AnalysisRecord) -> None:
        self._units, self._cases = result.structure.units, result.structure.cases

    def add(self, name: str, values: Floats, kind: str) -> None:
        self[self._units.header(name, kind)] = self._units.numbers(values, kind) + 0.0

    def add_cases(self, name: str, values: Floats, kind: str) -> None:
        for case, row in zip(self._cases, values, strict=True):
            self.add(name if len(values) == 1 else f"{name}: {case}", row, kind)


def _tidy(values: Floats) -> Floats:
    """Show what is only rounding as zero, case by case."""
    largest = np.abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True, initial=0.0)
    return np.where(np.abs(values) < 1e-12 * largest, 0.0, values)


def members(result: AnalysisRecord) -> Any:
    from pandas import DataFrame

    return DataFrame(member_columns(result))


def member_columns(result: AnalysisRecord) -> dict[str, Any]:
    structure, columns = result.structure, _Columns(result)
    columns["member"] = structure.bar_labels or np.arange(len(structure.bars))
    for name, nodes in zip(("start", "end"), structure.bars.T, strict=True):
        columns[name] = [structure.node_name(node) for node in nodes]
    columns.add("length", structure.lengths, "length")
    if structure.groups is not None:
        columns["group"] = structure.groups
    if structure.ties.any():
        columns["tension only"] = np.where(structure.ties, "yes", "no").tolist()
    if structure.sections is not None:
        columns["section"] = structure.sections
    if (counts := getattr(result, "counts", None)) is not None:
        columns["strands"] = counts
    columns.add("area", structure.areas, "area")
    if structure.bar_materials is not None:
        columns["material"] = structure.bar_materials
    for key, values in structure.bar_values.items():
        columns.add(key.replace("_", " "), values, KINDS[key])
    if structure.material.density:
        columns.add("mass", structure.masses, "mass")
    forces = _tidy(result.forces)
    columns.add_cases("force", forces, "force")
    columns.add_cases("stress", forces / structure.areas, "stress")
    if structure.buckling_loads is not None:
        columns.add("buckling load", structure.buckling_loads, "force")
    if structure.slenderness is not None:
        columns["slenderness"] = structure.slenderness
    if structure.combinations or structure.member_check:
        columns.update(_governing(result))
    if (utilization := result.utilization) is not None:
        columns["utilization"] = utilization
    return dict(columns)


def _governing(result: AnalysisRecord) -> dict[str, Any]:
    cases, checks = result.governing
    names = [result.structure.cases[case] for case in cases]
    names = [name * (check != "unloaded") for name, check in zip(names, checks, strict=True)]
    return {"governing case": names, "governing check": checks}


def envelope(result: AnalysisRecord) -> Any:
    """Each member's extreme forces over the cases for strength, and what governs it."""
    from pandas import DataFrame

    structure, columns = result.structure, _Columns(result)
    columns["member"] = structure.bar_labels or np.arange(len(structure.bars))
    if structure.sections is not None:
        columns["section"] = structure.sections
    forces = _tidy(result.forces) * structure.for_strength[:, None]
    for name, sign in (("tension", 1), ("compression", -1)):
        largest, cases = (sign * forces).max(axis=0).clip(0), (sign * forces).argmax(axis=0)
        columns.add(f"largest {name}", largest, "force")
        found = zip(cases, largest, strict=True)
        columns[f"{name} case"] = [structure.cases[case] * bool(size) for case, size in found]
    columns.update(_governing(result))
    if (utilization := result.utilization) is not None:
        columns["utilization"] = utilization
    return DataFrame(dict(columns))


def deflections(result: AnalysisRecord) -> Any:
    """A row for each limit, with the largest displacement that it holds for."""
    from pandas import DataFrame

    structure, columns, found = result.structure, _Columns(result), result.deflections
    columns["place"] = [each.of.place_text(structure.units) for each in found]
    columns["direction"] = [each.of.direction for each in found]
    columns.add("limit", np.array([each.of.limit for each in found]), "displacement")
    values = np.array([np.nan if each.node is None else each.value for each in found])
    columns.add("largest", values, "displacement")
    columns["node"] = ["" if e.node is None else structure.node_name(e.node) for e in found]
    columns["axis"] = [AXES[each.axis] * (each.node is not None) for each in found]
    columns["case"] = [structure.cases[each.case] * (each.node is not None) for each in found]
    columns["utilization"] = np.abs(values) / [each.of.limit for each in found]
    return DataFrame(dict(columns))


def cutting_list(result: AnalysisRecord) -> Any:
    """A row for each section and length between nodes, to four digits of the longest."""
    from pandas import DataFrame

    structure, columns, units = result.structure, _Columns(result), result.structure.units
    shown = units.numbers(structure.lengths, "length")
    lengths = shown.round(3 - int(np.floor(np.log10(shown.max(initial=1e-30)))))
    names = structure.sections or [units.text(area, "area", 4) for area in structure.areas]
    materials = structure.bar_materials or ("",) * len(names)
    pieces: dict[tuple[str, str, float], list[int]] = {}
    for bar in np.lexsort((-lengths, np.array(names), -structure.areas)).tolist():
        pieces.setdefault((names[bar], materials[bar], lengths[bar]), []).append(bar)
    columns["section"] = [key[0] for key in pieces]
    if structure.bar_materials:
        columns["material"] = [key[1] for key in pieces]
    columns[units.header("length", "length")] = [key[2] for key in pieces]
    columns["count"] = [len(bars) for bars in pieces.values()]
    columns.add(
        "total length", np.array([structure.lengths[b].sum() for b in pieces.values()]), "length"
    )
    if structure.material.density:
        columns.add("mass", np.array([structure.masses[b].sum() for b in pieces.values()]), "mass")
    columns["members"] = [
        "; ".join(str(structure.bar_name(bar)) for bar in sorted(bars)) for bars in pieces.values()
    ]
    return DataFrame(dict(columns))


def joints(result: AnalysisRecord) -> Any:
    from pandas import DataFrame

    structure, columns = result.structure, _Columns(result)
    axes = AXES[: structure.dimension]
    columns["node"] = [structure.node_name(node) for node in range(len(structure.nodes))]
    for axis, values in zip(axes, structure.nodes.T, strict=True):
        columns.add(axis, values, "length")
    columns["fixed"] = structure.fixed_axes
    vectors = {
        "load": (structure.total_loads, "force"),
        "displacement": (result.response.displacements, "displacement"),
        "reaction": (result.reactions, "force"),
    }
    if not structure.material.modulus:
        del vectors["displacement"]
    for name, (values, kind) in vectors.items():
        for number, axis in enumerate(axes):
            columns.add_cases(f"{name} {axis}", _tidy(values)[..., number], kind)
    return DataFrame(dict(columns))
