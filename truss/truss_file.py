"""Truss files, in three steps: describe, build and run.

`read_problem` checks the TOML against `TrussDescription`, which `write_problem` writes back.
`build` makes a `TrussJob` of a description, and reads its tables. Only `TrussJob.run` is slow.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import AliasChoices, Field, StrictBool, StrictInt

from designkit.errors import InputError
from designkit.io.problem_files import Amount, Count, Number, Schema, TableFile, read_problem
from designkit.io.text import PathLike
from designkit.messages import located, warn
from truss.geometry.domains import Box, Polygon
from truss.geometry.layout import Layout
from truss.geometry.nodes import Geometry
from truss.model.combinations import Combination
from truss.model.conditions import Load, Support
from truss.model.deflections import Deflection
from truss.model.materials import Material
from truss.optimize.minimize import minimize_compliance, minimize_volume
from truss.problem import Problem, analyze, discretised
from truss.results.analysis import Analysis
from truss.sizing.catalog import Catalog
from truss.sizing.rules import Sizing

_Point = list[Amount]
_Name = StrictInt | str

# The key that marks each kind of domain. The other keys that go with it are the class's fields.
_DOMAINS: dict[str, Any] = {"size": Box, "outline": Polygon, "nodes": Layout}
# With none of these, and no combinations, deflections, groups or ties, sections are chosen last.
_STEERING_KEYS = {
    "min_area", "max_members", "move_nodes", "crossings", "min_length", "symmetry", "normal",
    "column_curve", "partial_factor", "max_slenderness", "length_in_plane", "length_out_of_plane",
    "max_sections",
}  # fmt: skip


class _Keys(Schema):
    def given(self) -> dict[str, Any]:
        """The keys that the file sets, which are named as the arguments in Python are."""
        return {key: value for key, value in self if value is not None}


class _Material(_Keys):
    name: str | None = None
    modulus: Amount | None = None
    density: Amount | None = None
    tension_limit: Amount | None = None
    compression_limit: Amount | None = None


class _Domain(_Keys):
    size: _Point | None = None
    outline: list[_Point] | None = None
    nodes: list[_Point] | TableFile | dict[str, _Point] | None = None
    divisions: list[Count] | None = None
    origin: _Point | None = None
    keep_out: list[list[_Point]] | None = None
    holes: list[list[_Point]] | None = None
    bars: list[list[_Name]] | TableFile | None = None
    areas: Amount | list[Amount] | None = None
    materials: list[_Material | str] | None = None
    groups: list[_Name] | None = None
    tension_only: list[StrictBool] | None = None
    unit: str | None = None
    max_length: Amount | None = None


class _Place(_Keys):
    at: _Point | None = None
    along: list[_Point] | None = None
    where: dict[str, Amount | list[Amount]] | None = None
    node: _Name | None = None


class _Support(_Place):
    fix: str | None = None
    normal: list[Number] | None = None


class _Deflection(_Place):
    limit: Amount
    direction: str | None = None


class _Combination(_Keys):
    name: str
    factors: dict[str, Number]
    check: Literal["strength", "deflection", "both"] | None = None


class _Load(_Keys):
    case: str | None = None
    at: _Point | None = None
    along: list[_Point] | None = None
    node: _Name | None = None
    force: list[Amount] | None = None
    intensity: list[Amount] | None = None


class _GoalKeys(_Keys):
    minimize: Literal["compliance", "volume", "mass"] = Field(
        validation_alias=AliasChoices("minimize", "minimise")
    )
    mass: Amount | None = None
    volume: Amount | None = None
    compliance: Amount | None = None
    cases: Literal["sum", "worst"] | None = None
    weights: dict[str, Number] | None = None
    max_area: Amount | None = None
    min_area: Amount | None = None
    joint_cost: Amount | None = None
    max_members: Count | None = None
    move_nodes: StrictBool | None = None
    crossings: StrictBool | None = None
    min_length: Amount | None = None
    symmetry: str | None = None
    disturbance: Number | None = None
    bound_set: Literal["candidates", "domain"] | None = None
    tol: Number | None = None
    method: Literal["auto", "rank-one"] | None = None
    time_limit: Number | None = None


class _Sizing(_Keys):
    strands: Count | None = None
    stock_area: Amount | None = None
    catalog: TableFile | None = Field(None, validation_alias=AliasChoices("catalog", "catalogue"))
    tubes: Literal["standard"] | list[list[Amount]] | None = None
    buckling_factor: Number | None = None
    keep_areas: StrictBool | None = None
    column_curve: str | None = None
    partial_factor: Number | None = None
    max_slenderness: Number | None = None
    length_in_plane: Amount | dict[str, Amount] | None = None
    length_out_of_plane: Amount | dict[str, Amount] | None = None
    max_sections: Count | None = None


class TrussDescription(Schema):
    """What a truss file says, checked for its keys and their types."""

    title: str | None = None
    self_weight: StrictBool | Amount = False
    units: str | dict[str, str] | None = None
    domain: _Domain
    material: _Material | str | None = None
    support: list[_Support] = Field(default_factory=list)
    load: list[_Load] = Field(default_factory=list)
    combination: list[_Combination] = Field(default_factory=list)
    deflection: list[_Deflection] = Field(default_factory=list)
    goal: _GoalKeys | None = None
    sizing: _Sizing | None = None


class TrussJob(NamedTuple):
    """A problem, the `search` for its design unless it is only analysed, and any `sizing` after."""

    problem: Problem
    search: Callable[..., Analysis] | None
    sizing: Callable[[Any], Analysis] | None

    def run(self, **options: Any) -> Analysis:
        """Options of the search that are not None take the place of the description's own."""
        options = {key: value for key, value in options.items() if value is not None}
        if self.sizing and not self.search and discretised(self.problem)[0].areas is None:
            return self.sizing(self.problem)
        result = self.search(self.problem, **options) if self.search else analyze(self.problem)
        with located("sizing"):
            return self.sizing(result) if self.sizing else result


def run_file(
    path: PathLike,
    *,
    tol: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Do what a truss file asks, as ``designkit truss`` does.

    Parameters
    ----------
    path : str or Path
        A TOML file. Tables that it names are looked for beside it.
    tol, time_limit : float, optional
        They take the place of the file's own.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    Design or Analysis
        A file without a goal is analysed as it stands.

    Examples
    --------
    >>> from pathlib import Path
    >>> import truss
    >>> _ = Path("bracket.toml").write_text('''
    ... domain = { size = ["1 m", "2 m"], divisions = [2, 4] }
    ... material = { name = "steel" }
    ... support = [{ where = { x = "0 m" } }]
    ... load = [{ at = ["1 m", "1 m"], force = ["0 kN", "-355 kN"] }]
    ... goal = { minimize = "volume" }
    ... ''')
    >>> f"{truss.run_file('bracket.toml').mass:.1f~P}"
    '15.7 kg'
    """
    description = read_problem(path, TrussDescription)
    with located(path):
        job = build(description, Path(path).stem)
        return job.run(tol=tol, time_limit=time_limit, progress=progress)


def build(file: TrussDescription, default_title: str = "Truss") -> TrussJob:
    """The problem that a description states, and what is to be done with it."""
    with located("material"):
        material = _material(file.material)
    supports = [Support(**support.given()) for support in file.support]
    loads = [Load(**load.given()) for load in file.load]
    options: dict[str, Any] = {"self_weight": file.self_weight, "units": file.units}
    options["combinations"] = [Combination(**each.given()) for each in file.combination]
    options["deflections"] = [Deflection(**each.given()) for each in file.deflection]
    domain, title = _domain(file.domain.given()), file.title or default_title
    problem = Problem(domain, supports, loads, material, title=title, **options)
    with located("sizing"):
        sizing = _sizing(file.sizing.given() if file.sizing else {}, file.goal is not None)
    space = discretised(problem)[0]
    if file.goal is None and (space.bars is None or (space.areas is None and not sizing)):
        raise InputError(
            "add a [goal], or give bars and areas for an analysis, or bars and [sizing]"
        )
    search = _search(file.goal.given()) if file.goal else None
    if search and isinstance(sizing, Sizing) and _is_one_optimisation(file, space):
        return TrussJob(problem, partial(search, sizing=sizing), None)
    return TrussJob(problem, search, _afterwards(sizing))


def _is_one_optimisation(file: TrussDescription, space: Geometry) -> bool:
    """Whether sections steer the search for the least volume, or are chosen after it."""
    if file.goal is None or file.sizing is None or file.goal.minimize == "compliance":
        return False
    keys = {*file.goal.given(), *file.sizing.given()}
    keys.update(key for support in file.support for key in support.given())
    bars = space.groups or space.tension_only is not None
    return bool(keys & _STEERING_KEYS or file.combination or file.deflection or bars)


def _afterwards(sizing: Sizing | dict[str, Any]) -> Callable[[Any], Analysis] | None:
    if isinstance(sizing, Sizing):
        return methodcaller("size", **vars(sizing))
    return methodcaller("allocate", **sizing) if sizing else None


def _material(stated: _Material | str | None) -> Material | str | None:
    return Material(**stated.given()) if isinstance(stated, _Material) else stated


def _domain(keys: dict[str, Any]) -> Box | Polygon | Layout:
    marks = [mark for mark in _DOMAINS if mark in keys]
    if len(marks) != 1:
        raise InputError("domain: give one of size (a box), outline (a polygon) and nodes")
    allowed = {field.name for field in fields(_DOMAINS[marks[0]])}
    for key in sorted(keys.keys() - allowed):
        raise InputError(f"domain: {key} does not go with {marks[0]}. Delete it.")
    if "divisions" in allowed and "divisions" not in keys:
        raise InputError("domain: divisions is missing. Add it, as in divisions = [20, 10].")
    if "materials" in keys:
        with located("domain.materials"):
            keys["materials"] = list(map(_material, keys["materials"]))
    return _DOMAINS[marks[0]](**keys)


def _search(goal: dict[str, Any]) -> Callable[..., Analysis]:
    stiffest = goal.pop("minimize") == "compliance"
    for key in ("compliance", "joint_cost") if stiffest else ("mass", "volume"):
        if goal.pop(key, None) is not None:
            warn(f"goal.{key} plays no part in the least {'compliance' if stiffest else 'volume'}")
    return partial(minimize_compliance if stiffest else minimize_volume, **goal)


def _sizing(sizing: dict[str, Any], optimised: bool) -> Sizing | dict[str, Any]:
    """The rules for sections, or the arguments of `Design.allocate`."""
    ways = [key for key in ("strands", "stock_area", "catalog", "tubes") if key in sizing]
    if sizing and len(ways) != 1:
        raise InputError("give one of strands, stock_area, catalog and tubes")
    if ways == ["catalog"]:
        return Sizing(Catalog(sizing.pop("catalog")), **sizing)
    if ways == ["tubes"]:
        tubes = Catalog.tubes(None if (sizes := sizing.pop("tubes")) == "standard" else sizes)
        return Sizing(tubes, **sizing)
    if len(sizing) > 1:
        rules = " and ".join(key for key in sizing if key not in ways)
        raise InputError(f"{rules} can only go with catalog or tubes")
    if sizing and not optimised:
        raise InputError(f"{ways[0]} needs a [goal]")
    return sizing
