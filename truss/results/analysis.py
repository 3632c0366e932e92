"""An analysed truss: its figures, schedules, drawings and exports."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from designkit.arrays import Floats, Ints
from designkit.io.saved import Savable, savable
from designkit.io.text import PathLike
from truss.mechanics.statics import Response
from truss.model.structure import Structure
from truss.output import reports, schedules
from truss.output.notes import notes
from truss.records import AnalysisRecord
from truss.sizing.catalog import Catalog
from truss.sizing.rules import Sizing
from truss.sizing.selection import with_sections
from truss.units import Units


@savable("truss.analysis")
@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Savable):
    """A truss of N nodes and m bars in d dimensions, with its response to each load case.

    Values are Pint quantities in the problem's result units, or plain numbers if it has no units.
    Tension is positive. This is linear pin-jointed theory, and no check against a building code.

    Examples
    --------
    >>> import truss
    >>> nodes, bars = [[0, 0], [8, 0], [4, 3]], [(0, 1), (0, 2), (1, 2)]
    >>> roof = truss.Layout(nodes, bars, areas="500 mm^2", unit="m")
    >>> supports = [truss.Support(node=0), truss.Support(node=1, fix="y")]
    >>> snow = truss.Load(node=2, force=["0 kN", "-18 kN"])
    >>> result = truss.analyze(truss.Problem(roof, supports, snow, "steel"))
    >>> result.stresses["main"].m_as("MPa").round(3)
    array([ 24., -30., -30.])
    >>> f"{result.mass:.2f~P}", result.mechanisms
    ('70.65 kg', 0)
    """

    _structure: Structure
    _response: Response

    @property
    def cases(self) -> tuple[str, ...]:
        """The names of the load cases or, where there are any, of the combinations."""
        return self._structure.cases

    @property
    def nodes(self) -> Any:
        """The coordinates, shape (N, d)."""
        return self._shown(self._structure.nodes, "length")

    @property
    def bars(self) -> Ints:
        """The two rows of `nodes` that each bar joins, shape (m, 2)."""
        return self._structure.bars.copy()

    @property
    def lengths(self) -> Any:
        """The bars' lengths, shape (m,)."""
        return self._shown(self._structure.lengths, "length")

    @property
    def areas(self) -> Any:
        """The bars' cross-sections, shape (m,)."""
        return self._shown(self._structure.areas, "area")

    @property
    def sections(self) -> tuple[str, ...] | None:
        """Each bar's catalogue section, after `size`."""
        return self._structure.sections

    @property
    def volume(self) -> Any:
        """The volume of all bars."""
        return self._shown(self._structure.volume, "volume")

    @property
    def mass(self) -> Any:
        """The mass of all bars, or None if the material has no density."""
        mass = self._structure.mass
        return None if mass is None else self._shown(mass, "mass")

    @property
    def compliance(self) -> Any:
        """½ f·u, summed over the cases or combined as the goal says. None without a modulus."""
        known = self._structure.material.modulus
        return known and self._shown(self._record.compliance, "compliance")

    @property
    def compliances(self) -> dict[str, Any]:
        """½ f·u by case."""
        return self._by_case(self._record.compliances, "compliance")

    @property
    def forces(self) -> dict[str, Any]:
        """The axial forces by case, each of shape (m,)."""
        return self._by_case(self._record.forces, "force")

    @property
    def stresses(self) -> dict[str, Any]:
        """The axial stresses by case, each of shape (m,)."""
        return self._by_case(self._record.forces / self._structure.areas, "stress")

    @property
    def displacements(self) -> dict[str, Any]:
        """The elastic displacements by case, each of shape (N, d).

        A mechanism has many. These are the ones that turn the bars least.
        """
        return self._by_case(self._response.displacements, "displacement")

    @property
    def reactions(self) -> dict[str, Any]:
        """The supports' forces on the truss by case, each of shape (N, d)."""
        return self._by_case(self._record.reactions, "force")

    @property
    def loads(self) -> dict[str, Any]:
        """The forces on the nodes by case, each of shape (N, d), with any self-weight."""
        return self._by_case(self._structure.total_loads, "force")

    @property
    def utilization(self) -> Floats | None:
        """Each bar's worst force over what it may take, shape (m,). None without stress limits.

        Buckling and the partial factor count once the bars have sections. Combinations that are
        for deflection alone do not count.
        """
        return self._record.utilization

    @property
    def mechanisms(self) -> int:
        """The number of independent motions that stretch no bar.

        The sideways motion of a node within a straight chain is not counted. It is harmless in
        tension, and in compression the node is among the `unbraced_nodes`.
        """
        return self._response.mechanisms

    @property
    def loose_nodes(self) -> Ints:
        """The rows of `nodes` that the mechanisms move."""
        return self._response.loose_nodes.copy()

    @property
    def unbraced_nodes(self) -> Ints:
        """The rows of `nodes` that a bar pushes on, and that nothing holds sideways."""
        return self._record.unbraced_nodes

    @property
    def critical_load_factor(self) -> float | None:
        """The factor on the loads at which the whole truss buckles, the least over the cases.

        It is 0 for a mechanism that compression drives, and None if nothing can buckle or there is
        no modulus. The buckling of a member between its nodes is part of `utilization`.
        """
        return self._record.critical_load_factor

    @property
    def crossings(self) -> int:
        """The number of pairs of members that cross without a joint."""
        return self._record.clashes.crossing.total

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions about this truss, in words."""
        return notes(self._record)

    @property
    def members(self) -> Any:
        """The member schedule, a DataFrame with the units in its headers."""
        return schedules.members(self._record)

    @property
    def joints(self) -> Any:
        """The node schedule, a DataFrame of positions, loads, displacements and reactions."""
        return schedules.joints(self._record)

    @property
    def envelope(self) -> Any:
        """A DataFrame of each member's extreme forces, and the case and check that govern it."""
        return schedules.envelope(self._record)

    @property
    def deflections(self) -> Any:
        """A DataFrame with a row for each deflection limit, and the largest displacement there."""
        return schedules.deflections(self._record)

    @property
    def cutting_list(self) -> Any:
        """A DataFrame with a row for each section and length. Lengths run from node to node."""
        return schedules.cutting_list(self._record)

    def with_units(self, units: str | Mapping[str, Any]) -> Self:
        """The same result in other units.

        Parameters
        ----------
        units : {"SI", "US"} or dict
            As for `Problem`.

        Examples
        --------
        >>> f"{result.with_units('US').mass:.1f~P}"
        '155.8 lb'
        """
        chosen = Units.chosen(units, self._structure.units.shown is not None)
        return replace(self, _structure=replace(self._structure, units=chosen))

    def size(
        self,
        catalog: Catalog,
        *,
        buckling_factor: float = 1.0,
        keep_areas: bool = False,
        **rules: Any,
    ) -> Self:
        """Give the bars the lightest sections found that meet the rules and the deflection limits.

        Ends are pinned, and a straight chain with no brace buckles as one member. A design for a
        compliance limit lets no bar become thinner.

        Parameters
        ----------
        catalog : Catalog
        buckling_factor, keep_areas, **rules
            As in `Sizing`, whose other rules are `column_curve`, `partial_factor`,
            `max_slenderness`, `length_in_plane`, `length_out_of_plane` and `max_sections`.
            By default, stress and Euler's load are checked.

        Returns
        -------
        Analysis or Design
            With `sections`, and elastic forces. If the truss would buckle as a whole, it says so.

        Raises
        ------
        InfeasibleError
            Some rule cannot be met. The message names it.

        Examples
        --------
        >>> sized = result.size(truss.Catalog.tubes(), column_curve="a")
        >>> sized.sections
        ('21.3 × 2.3', '60.3 × 2.6', '60.3 × 2.6')
        >>> sized.utilization.round(2)
        array([0.25, 0.98, 0.98])
        """
        sizing = Sizing(catalog, buckling_factor=buckling_factor, keep_areas=keep_areas, **rules)
        return type(self)(*field_values(with_sections(self._record, sizing)))

    def plot(
        self, case: str | None = None, *, deformed: bool | float = False, ax: Any = None
    ) -> Any:
        """Draw the truss, with width by area and colour by tension or compression.

        Parameters
        ----------
        case : str, optional
            The load case. By default there is one panel for each or, given `ax`, all in one.
        deformed : bool or float
            Draw the deformed shape, magnified by this factor or, if True, enough to be seen.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot(deformed=True).savefig("roof.png")
        """
        from truss.output.plots import draw

        return draw(self._record, case, deformed, ax)

    def plot_members(self, *, ax: Any = None) -> Any:
        """Draw each member with its name, and its section or area.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Plane axes, also for a truss in 3D, which is drawn in axonometry.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from truss.output.shop_drawing import draw_members

        return draw_members(self._structure, ax)

    def to_graph(self) -> Any:
        """The truss as a NetworkX graph, which `Layout.from_graph` reads back.

        Returns
        -------
        networkx.Graph
            Nodes have ``pos`` and ``fixed``. Edges have ``length``, ``area`` and ``forces``,
            and the material's values that differ between bars. Repeated bars make it a MultiGraph.
        """
        from truss.output.exports import as_graph

        return as_graph(self._record)

    def export(self, path: PathLike) -> Path:
        """Write the file that the suffix names.

        Parameters
        ----------
        path : str or Path
            ``.csv`` or ``.tsv`` for the member schedule, ``.xlsx`` for all schedules, ``.dxf``
            for CAD, ``.png``, ``.svg`` or ``.pdf`` for the drawing, ``.html`` for the report.

        Returns
        -------
        Path

        Examples
        --------
        >>> [result.export(name).name for name in ("members.csv", "roof.dxf")]
        ['members.csv', 'roof.dxf']
        """
        from truss.output.exports import export

        return export(self._record, Path(path))

    def __repr__(self) -> str:
        return reports.report(self._record).text()

    def _repr_html_(self) -> str:
        return replace(reports.report(self._record), figures={"The truss": self.plot()}).fragment()

    @cached_property
    def _record(self) -> AnalysisRecord:
        return AnalysisRecord(self._structure, self._response)

    def _shown(self, values: Any, kind: str) -> Any:
        return self._structure.units.quantity(values, kind)

    def _by_case(self, values: Floats, kind: str) -> dict[str, Any]:
        return {case: self._shown(v, kind) for case, v in zip(self.cases, values, strict=True)}


def record_of(result: Analysis) -> AnalysisRecord:
    return result._record


def field_values(source: Any) -> list[Any]:
    """A result and its record have the same fields in the same order, so each makes the other."""
    return [getattr(source, field.name) for field in fields(source)]
