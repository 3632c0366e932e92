"""The member and node schedules, as columns by header."""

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
    if (utilization := result.utilization) is not None:
        columns["utilization"] = utilization
    return dict(columns)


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
