"""A truss problem: a domain, supports, loads and a material."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from designkit.errors import InputError
from designkit.messages import located, quoted
from truss import truss_limits as limits
from truss.geometry.domains import Box, Polygon
from truss.geometry.layout import Layout
from truss.geometry.nodes import Geometry
from truss.ground_structure import Candidates
from truss.mechanics.statics import respond
from truss.model.bar_materials import with_bar_materials
from truss.model.combinations import Combination, combined
from truss.model.conditions import Load, Support, support_frames
from truss.model.deflections import Deflection
from truss.model.materials import Material, Properties
from truss.model.placing import near_miss_notes, nodal_forces, nodal_restraints, place_conditions
from truss.model.structure import Structure
from truss.results.analysis import Analysis, field_values
from truss.sizing.catalog import Catalog
from truss.sizing.rules import Sizing, SizingRules
from truss.sizing.selection import sized
from truss.units import Units

_STANDARD_GRAVITY = 9.80665


class Problem:
    """What a truss must do, and where it may lie.

    Give every value a unit, as a text such as ``"4 m"`` or as a Pint quantity, or give none a
    unit and keep to one consistent system.

    Parameters
    ----------
    domain : Box, Polygon or Layout
    supports : Support or sequence of them
    loads : Load or sequence of them
    material : str or Material, optional
        Without units it defaults to a modulus and stress limits of 1.
    combinations : Combination or sequence of them, optional
        Where there are any, only they are designed for, and results are by combination.
    deflections : Deflection or sequence of them, optional
        Limits on the elastic displacements.
    self_weight : bool or acceleration
        Add the bars' weight to every case, or to each combination by its factor, downwards along
        the last axis. True is standard gravity. A problem without units must give the acceleration.
    units : {"SI", "US"} or dict, optional
        The units of the results. A dict sets some of ``length``, ``displacement``, ``area``,
        ``volume``, ``force``, ``stress``, ``modulus``, ``mass``, ``density`` and ``compliance``,
        and may name the ``system`` for the rest.
    title : str
        Shown in reports.

    Raises
    ------
    InputError
        A value is malformed or has the wrong dimension, or a point lies outside the domain.

    Examples
    --------
    A bracket on a wall, with a load at its tip:

    >>> import truss
    >>> problem = truss.Problem(
    ...     truss.Box(["1 m", "2 m"], divisions=[1, 2]),
    ...     truss.Support(where={"x": "0 m"}),
    ...     truss.Load(at=["1 m", "1 m"], force=["0 kN", "-10 kN"]),
    ...     material="steel",
    ... )
    >>> problem.nodes.shape, problem.cases
    ((6, 2), ('main',))
    """

    def __init__(
        self,
        domain: Box | Polygon | Layout,
        supports: Support | Iterable[Support],
        loads: Load | Iterable[Load],
        material: Material | str | None = None,
        *,
        combinations: Combination | Iterable[Combination] = (),
        deflections: Deflection | Iterable[Deflection] = (),
        self_weight: Any = False,
        units: str | Mapping[str, Any] | None = None,
        title: str = "Truss",
    ) -> None:
        if not isinstance(domain, Box | Polygon | Layout):
            raise InputError(f"domain must be a Box, Polygon or Layout, not {quoted(domain)}")
        with located("domain"):
            has_units = domain._has_units()
        measures = Units.chosen(units, has_units)
        with located("domain"):
            space = domain._space(measures)
        if not len(space.nodes):
            raise InputError("domain: no grid node lies in it. Use more divisions.")
        properties = Properties.of(material, measures)
        with located("domain"):
            space, properties = with_bar_materials(space, properties, measures)
        held, loaded = _numbered(supports, Support), _numbered(loads, Load)
        limited = _numbered(deflections, Deflection)
        combinations = tuple(_numbered(combinations, Combination).values())
        limits.check(len(combinations), limits.CASES, "combinations")
        self._domain, self._supports, self._loads = domain, (*held.values(),), (*loaded.values(),)
        self._deflections = (*limited.values(),)
        space, places, allowed = place_conditions(held | loaded, limited, space, measures)
        cases, notes = _case_names(loaded), list[str]()
        unknowns = space.nodes.size * max(len(cases), len(combinations))
        limits.check(unknowns, limits.UNKNOWNS, "unknowns (nodes × axes × load cases)")
        fixed, frames = support_frames(nodal_restraints(held, places, space))
        forces = nodal_forces(loaded, places, cases, space, measures)
        unit_weight = _unit_weight(self_weight, properties, measures)
        if combinations:
            given = cases if loaded else ()
            forces, notes = combined(combinations, given, forces[: len(given)], unit_weight > 0)
            cases = tuple(each.name for each in combinations)
        self._space = space
        self._bare = Structure(
            title=str(title),
            units=measures,
            material=properties,
            outline=space.outline,
            voids=space.voids,
            nodes=space.nodes,
            labels=space.labels,
            fixed=fixed,
            frames=frames,
            cases=cases,
            loads=forces,
            unit_weight=unit_weight,
            combinations=combinations,
            deflection_limits=allowed,
            bars=np.zeros((0, 2), dtype=np.int64),
            areas=np.zeros(0),
            input_notes=(*notes, *near_miss_notes(places), *space.notes),
        )
        _require_a_task(self._bare)

    @property
    def domain(self) -> Box | Polygon | Layout:
        """The domain, as it was given."""
        return self._domain

    @property
    def supports(self) -> tuple[Support, ...]:
        """The supports, as they were given."""
        return self._supports

    @property
    def loads(self) -> tuple[Load, ...]:
        """The loads, as they were given."""
        return self._loads

    @property
    def combinations(self) -> tuple[Combination, ...]:
        """The load combinations."""
        return self._bare.combinations

    @property
    def deflections(self) -> tuple[Deflection, ...]:
        """The deflection limits, as they were given."""
        return self._deflections

    @property
    def nodes(self) -> Any:
        """The coordinates of all nodes that a design may use, shape (N, d)."""
        return self._bare.units.quantity(self._bare.nodes, "length")

    @property
    def cases(self) -> tuple[str, ...]:
        """The names of the load cases or, where there are any, of the combinations."""
        return self._bare.cases

    @cached_property
    def candidate_bars(self) -> int:
        """The number of bars that a design may choose from, when joints have no cost."""
        return Candidates(self._space).count()

    def matrices(self) -> tuple[Any, Any, Any]:
        """List the whole ground structure, as the input of `designkit.solve`.

        Returns
        -------
        bars : ndarray of int, shape (m, 2)
            The nodes of each candidate bar.
        rows : scipy.sparse.csr_array, shape (m, n)
            Each bar's direction cosines over its length, at the n free directions.
        loads : ndarray, shape (n, k)
            One column for each case. All values are in SI, or in the problem's own numbers.
        """
        limits.check(self.candidate_bars, 10 * limits.LISTED_BARS, "bars to list")
        candidates = Candidates(self._space)
        whole = replace(self._bare, bars=candidates.pairs(candidates.all()))
        vectors = whole.directions / whole.lengths[:, None]
        return whole.bars, whole.matrix(whole.bars, -vectors, vectors), whole.at_free(whole.loads)

    def size(
        self,
        catalog: Catalog,
        *,
        buckling_factor: float = 1.0,
        keep_areas: bool = False,
        **rules: Any,
    ) -> Analysis:
        """Choose sections for the bars that the domain lists. They need no areas.

        Parameters
        ----------
        catalog, buckling_factor, keep_areas, **rules
            As in `Analysis.size`.

        Returns
        -------
        Analysis

        Examples
        --------
        >>> tie = truss.Layout([[0, 0], [2, 0]], [(0, 1)], unit="m")
        >>> supports = [truss.Support(node=0), truss.Support(node=1, fix="y")]
        >>> pull = truss.Load(node=1, force=["100 kN", "0 kN"])
        >>> truss.Problem(tie, supports, pull, "steel").size(truss.Catalog.tubes()).sections
        ('33.7 × 3.2',)
        """
        if self._space.bars is None:
            raise InputError("sizing needs a domain that lists its bars, or a design to size")
        sizing = Sizing(catalog, buckling_factor=buckling_factor, keep_areas=keep_areas, **rules)
        structure = as_listed(self._space, self._bare)
        return Analysis(*field_values(sized(structure, SizingRules.read(sizing, structure))))

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the domain, its nodes, the supports and the loads.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        from truss.output.plots import draw_problem

        return draw_problem(self._bare, self._space.bars, ax)

    def __repr__(self) -> str:
        bare = self._bare
        return (
            f"Problem {bare.title!r}: {len(bare.nodes):,} nodes in {bare.dimension}D, "
            f"{bare.fixed.any(axis=1).sum():,} of them supported; cases {', '.join(bare.cases)}; "
            f"{bare.material.text(bare.units, self._space.bar_values)}"
        )


def _numbered(given: Any, kind: type) -> dict[str, Any]:
    word = kind.__name__.lower()
    items = [] if given is None and kind in (Combination, Deflection) else given
    items = list(items) if isinstance(items, Iterable) else [items]
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{word}s must be truss.{kind.__name__} objects, not {quoted(item)}")
    limits.check(len(items), limits.CONDITIONS, f"{word}s")
    return {f"{word} {number}": item for number, item in enumerate(items, 1)}


def _require_a_task(bare: Structure) -> None:
    if not np.abs(bare.loads).max() > 1e-30 and not bare.unit_weight * bare.weight_factors.max():
        raise InputError("there is no load, or every load is zero. Add one.")
    if bare.deflection_limits:
        bare.material.require("modulus", "a deflection limit")
        if not bare.for_deflection.any():
            raise InputError(
                "there are deflection limits, but every combination is for strength. Add one "
                "with check = 'deflection'."
            )


def _case_names(loads: dict[str, Load]) -> tuple[str, ...]:
    for name, load in loads.items():
        if not isinstance(load.case, str) or not load.case.strip():
            raise InputError(f"{name}: case must be a name, not {quoted(load.case)}")
    cases = tuple(dict.fromkeys(load.case for load in loads.values()))
    limits.check(len(cases), limits.CASES, "load cases")
    return cases or ("main",)


def _unit_weight(self_weight: Any, material: Properties, units: Units) -> float:
    if self_weight is False or self_weight is None:
        return 0.0
    if self_weight is True and not units.shown:
        raise InputError("without units, self_weight must be the acceleration of gravity")
    density = material.require("density", "self-weight")
    if self_weight is True:
        return density * _STANDARD_GRAVITY
    return density * units.positive(self_weight, "acceleration", "self_weight")


def discretised(problem: Any) -> tuple[Geometry, Structure]:
    """A problem in numbers: its space, and its supported and loaded nodes with no member yet."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a truss.Problem, not {quoted(problem)}")
    return problem._space, problem._bare


def analyze(problem: Problem) -> Analysis:
    """Find the forces and displacements of a given truss, by linear elastic analysis.

    Parameters
    ----------
    problem : Problem
        Its domain is a `Layout` with bars and areas.

    Returns
    -------
    Analysis
        A mechanism that still carries its loads is analysed, and reported as one.

    Raises
    ------
    InfeasibleError
        Some load meets no resistance. The message names the node and the direction.

    Examples
    --------
    Two rafters and a tie, in the proportions 3 : 4 : 5:

    >>> import truss
    >>> nodes, bars = [[0, 0], [8, 0], [4, 3]], [(0, 1), (0, 2), (1, 2)]
    >>> roof = truss.Layout(nodes, bars, areas="60 cm^2", unit="m")
    >>> supports = [truss.Support(node=0), truss.Support(node=1, fix="y")]
    >>> snow = truss.Load(node=2, force=["0 kN", "-18 kN"])
    >>> print(truss.analyze(truss.Problem(roof, supports, snow, "timber")).forces["main"].round(3))
    [12.0 -15.0 -15.0] kilonewton
    """
    space, bare = discretised(problem)
    if space.bars is None or space.areas is None:
        cure = ". To choose sections without areas, use problem.size." * (space.bars is not None)
        raise InputError(f"an analysis needs a domain that lists its bars and their areas{cure}")
    bare.material.require("modulus", "an analysis")
    structure = as_listed(space, bare)
    return Analysis(structure, respond(structure))


def as_listed(space: Geometry, bare: Structure) -> Structure:
    """The listed bars, with areas of zero if they have none."""
    bars = bare.bars if space.bars is None else space.bars
    return replace(
        bare,
        bars=bars,
        areas=np.zeros(len(bars)) if space.areas is None else space.areas,
        bar_labels=space.bar_labels,
        bar_materials=space.bar_materials,
        bar_values=space.bar_values,
        groups=space.groups,
        tension_only=space.tension_only,
    )
