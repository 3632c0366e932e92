"""The form for a truss file."""

from typing import Any

from designkit_web.edits import Change, Data, Place, appended, listing, table_at, value_at
from designkit_web.forms.layout import (
    Addition,
    Entry,
    Item,
    Pick,
    Section,
    Tick,
    Typed,
    Variant,
    named,
    plain_item,
    unused_name,
)
from designkit_web.forms.notation import ONE, PAIRS, POINTS, SEVERAL, WORDS
from designkit_web.sketch import ProblemSketch

_PLACES = {"at": "point", "along": "line", "where": "edge", "node": "node"}
_PLACE_NOTATIONS = {"at": SEVERAL, "along": POINTS, "where": PAIRS, "node": ONE}
_STOCKS = {
    "tubes": "tubes", "catalog": "catalogue", "strands": "so many strands",
    "stock_area": "strands of one area",
}  # fmt: skip
_ANY_AREA = "any area"


def truss_form(data: Data) -> tuple[Section, ...]:
    title = plain_item(
        (Typed("Title", ("title",), 2, WORDS), Pick("Results in", ("units",), 1, _UNITS))
    )
    return (
        Section("Space", "domain", title + _domain(data), _new_voids(data)),
        _repeated(data, "support", _support, Addition("Support", _new_support)),
        _repeated(data, "load", _load, Addition("Load", _new_load)),
        Section("Goal", "goal", _goal(data)),
        Section("Material", "material", _MATERIAL, is_open=False),
        _repeated(data, "combination", _combination, Addition("Combination", _new_combination)),
        _repeated(data, "deflection", _deflection, Addition("Limit", _new_deflection)),
        Section("Sections", "sizing", _sizing(data), is_open=False),
    )


_UNITS = ((None, "SI"), ("US", "US"))
_MATERIAL = plain_item(
    (
        Pick(
            "Material",
            ("material", "name"),
            options=((None, "your own"), *named("steel", "aluminium", "timber")),
        ),
        Tick("Self-weight", ("self_weight",)),
    ),
    (
        Typed("Modulus", ("material", "modulus"), hint="as 210 GPa"),
        Typed("Density", ("material", "density"), hint="as 7850 kg/m^3"),
    ),
    (
        Typed("Tension limit", ("material", "tension_limit"), hint="as 355 MPa"),
        Typed("Compression limit", ("material", "compression_limit"), hint="as 355 MPa"),
    ),
)


def _repeated(data: Data, key: str, rows: Any, addition: Addition) -> Section:
    items = tuple(
        Item(rows(data, (key, number)), f"{key.capitalize()} {number + 1}", (key, number))
        for number in range(len(listing(data, key)))
    )
    title = "Deflection limits" if key == "deflection" else f"{key.capitalize()}s"
    return Section(title, key, items, (addition,), is_open=key in ("support", "load"))


def _domain(data: Data) -> tuple[Item, ...]:
    domain = table_at(data, "domain")
    longest = Typed("Longest bar", ("domain", "max_length"))
    grid = Typed("Divisions", ("domain", "divisions"), notation=SEVERAL, hint="as 12, 6")
    unit = Typed("Unit", ("domain", "unit"), notation=WORDS)
    if "size" in domain:
        size = Typed("Size", ("domain", "size"), notation=SEVERAL, stays=True)
        return plain_item((size,), (grid, longest)) + _voids(data, "keep_out", "Keep-out")
    if "nodes" in domain:
        nodes = Typed("Nodes", ("domain", "nodes"), stays=True)
        return plain_item((nodes, Typed("Bars", ("domain", "bars"))))
    hint = "draw it, or type 0, 0; 6, 0; 6, 2"
    outline = Typed("Outline", ("domain", "outline"), notation=POINTS, hint=hint)
    return plain_item((outline,), (unit, grid, longest)) + _voids(data, "holes", "Hole")


def _voids(data: Data, key: str, word: str) -> tuple[Item, ...]:
    ways = [("domain", key, number) for number in range(len(listing(data, "domain", key)))]
    hint = "corners, as 1, 1; 2, 1; 2, 2" if key == "holes" else "as 1 m, 0 m; 2 m, 1 m"
    return tuple(
        Item(((Typed(word, way, 1, POINTS, hint, stays=True),),), f"Void {n}", way)
        for n, way in enumerate(ways, 1)
    )


def _new_voids(data: Data) -> tuple[Addition, ...]:
    domain = table_at(data, "domain")
    if "size" in domain:
        return (Addition("Keep-out", _new_keep_out),)
    return (Addition("Hole", _new_hole),) * ("outline" in domain)


def _new_hole(data: Data) -> list[Change]:
    return appended(data, [], "domain", "holes")


def _new_keep_out(data: Data) -> list[Change]:
    return appended(data, [], "domain", "keep_out")


def _place(data: Data, way: Place, keys: tuple[str, ...]) -> tuple[Entry, ...]:
    key = next((key for key in keys if key in table_at(data, *way)), keys[0])
    kinds = tuple(_PLACES[key] for key in keys)
    return (
        Variant("On", way, 4, kinds, _PLACES[key], _moved_to),
        Typed(key.capitalize(), (*way, key), 9, _PLACE_NOTATIONS[key], stays=True),
    )


def _moved_to(data: Data, way: Place, kind: str) -> list[Change]:
    sketch, old = ProblemSketch(data), table_at(data, *way)
    key = next(key for key, word in _PLACES.items() if word == kind)
    point = value_at(old, ("at",)) or value_at(old, ("along", 0)) or sketch.corner(0)
    value = {"at": point, "along": [point, sketch.corner(1)], "node": ""}.get(key)
    changes = [((*way, key), {"x": value_at(point, (0,))} if value is None else value)]
    if "intensity" in old and key != "along":
        changes += [((*way, "force"), sketch.downwards()), ((*way, "intensity"), None)]
    return changes + [((*way, other), None) for other in _PLACES if other != key]


def _support(data: Data, way: Place) -> tuple[tuple[Entry, ...], ...]:
    dimension = ProblemSketch(data).dimension
    rollers = ("x", "y") if dimension == 2 else ("x", "y", "z", "xy", "xz", "yz")
    holds: Entry = Pick(
        "Holds", (*way, "fix"), 4, ((None, "all"), ("xyz"[:dimension], "all"), *named(*rollers))
    )
    if "normal" in table_at(data, *way):
        holds = Typed("Normal", (*way, "normal"), 4, SEVERAL, stays=True)
    return ((*_place(data, way, tuple(_PLACES)), holds),)


def _load(data: Data, way: Place) -> tuple[tuple[Entry, ...], ...]:
    key = "intensity" if "intensity" in table_at(data, *way) else "force"
    return (
        _place(data, way, ("at", "along", "node")),
        (
            Typed("Case", (*way, "case"), 4, WORDS, "main"),
            Typed(key.capitalize(), (*way, key), 9, SEVERAL, stays=True),
        ),
    )


def _cases(data: Data) -> list[str]:
    loads = range(len(listing(data, "load")))
    cases = [str(value_at(data, ("load", number, "case")) or "main") for number in loads]
    return list(dict.fromkeys(["self_weight"] * bool(data.get("self_weight")) + cases))


def _combination(data: Data, way: Place) -> tuple[tuple[Entry, ...], ...]:
    cases = list(dict.fromkeys([*_cases(data), *table_at(data, *way, "factors")]))
    factors = [Typed(f"× {case}", (*way, "factors", case), hint="0") for case in cases]
    checks = ((None, "both"), *named("strength", "deflection"))
    return (
        (Typed("Name", (*way, "name"), notation=WORDS), Pick("Check", (*way, "check"), 1, checks)),
        *(tuple(factors[start : start + 3]) for start in range(0, len(factors), 3)),
    )


def _deflection(data: Data, way: Place) -> tuple[tuple[Entry, ...], ...]:
    axes = ((None, "every"), *named(*"xyz"[: ProblemSketch(data).dimension]))
    keys = [key for key in _PLACES if key in table_at(data, *way)] or ["at"]
    hint = "every node"
    return (
        (
            Typed("Limit", (*way, "limit"), 4),
            Pick("Direction", (*way, "direction"), 4, axes),
            Typed(keys[0].capitalize(), (*way, keys[0]), 6, _PLACE_NOTATIONS[keys[0]], hint),
        ),
    )


def _new_support(data: Data) -> list[Change]:
    return appended(
        data, {"at": ProblemSketch(data).corner(len(listing(data, "support")))}, "support"
    )


def _new_load(data: Data) -> list[Change]:
    sketch = ProblemSketch(data)
    return appended(data, {"at": sketch.corner(2), "force": sketch.downwards()}, "load")


def _new_combination(data: Data) -> list[Change]:
    taken = [value_at(each, ("name",)) for each in listing(data, "combination")]
    factors = dict.fromkeys(_cases(data), 1)
    return appended(data, {"name": unused_name("C", taken), "factors": factors}, "combination")


def _new_deflection(data: Data) -> list[Change]:
    sketch = ProblemSketch(data)
    limit = sketch.length(float(f"{sketch.span / 250:.2g}"))
    return appended(data, {"limit": limit, "direction": "xyz"[sketch.dimension - 1]}, "deflection")


def _goal(data: Data) -> tuple[Item, ...]:
    goal = table_at(data, "goal")
    key = "minimise" if "minimise" in goal else "minimize"
    aims = ((None, "nothing: analyse"), *named("mass", "volume", "compliance"))
    aim: list[Entry] = [Pick("Minimise", ("goal", key), 1, aims)]
    stiffest = goal.get(key) == "compliance"
    if "volume" in goal:
        aim.append(Typed("For a volume of", ("goal", "volume")))
    if "mass" in goal or (stiffest and "volume" not in goal):
        aim.append(Typed("For a mass of", ("goal", "mass"), hint="as 50 kg"))
    cases = Pick("Over the cases", ("goal", "cases"), 1, ((None, "sum"), ("worst", "worst")))
    return plain_item(
        tuple(aim),
        (cases,) * (stiffest and len(_cases(data)) > 1),
        (
            Typed("Most members", ("goal", "max_members")),
            Typed("Shortest member", ("goal", "min_length")),
            Pick("Mirror", ("goal", "symmetry"), 1, ((None, "no"), *named("x", "y"))),
        ),
        (
            Tick("Move nodes", ("goal", "move_nodes")),
            Tick("Members may cross", ("goal", "crossings"), default=True),
        ),
        (
            Typed("Least area", ("goal", "min_area")),
            Typed("Largest area", ("goal", "max_area")),
        ),
    )


def _sizing(data: Data) -> tuple[Item, ...]:
    sizing = table_at(data, "sizing")
    key = next((key for key in (*_STOCKS, "catalogue") if key in sizing), "")
    current = _STOCKS.get(key, key or _ANY_AREA)
    stock = Variant("Made of", ("sizing",), 1, (_ANY_AREA, *_STOCKS.values()), current, _made_of)
    label = {"tubes": "Tubes", "strands": "Strands", "stock_area": "Area"}.get(key, "File")
    first = (stock, Typed(label, ("sizing", key), stays=True)) if key else (stock,)
    if current not in ("tubes", "catalogue"):
        return plain_item(first)
    curves = ((None, "Euler"), *named("a0", "a", "b", "c", "d", "aisc", "none"))
    return plain_item(
        first,
        (
            Pick("Column curve", ("sizing", "column_curve"), 1, curves),
            Typed("Partial factor", ("sizing", "partial_factor"), hint="1"),
        ),
        (
            Typed("Largest slenderness", ("sizing", "max_slenderness")),
            Typed("Most sections", ("sizing", "max_sections")),
        ),
    )


def _made_of(data: Data, way: Place, stock: str) -> list[Change]:
    """Rules for sections cannot stay without sections."""
    old = table_at(data, *way)
    key = next((key for key, word in _STOCKS.items() if word == stock), None)
    has_sections = key in ("tubes", "catalog")
    gone = [other for other in old if not has_sections or other in (*_STOCKS, "catalogue")]
    first = {"tubes": "standard", "catalog": "sections.csv", "strands": 200}.get(key or "", "")
    changes: list[Change] = [((*way, key), first)] if key else []
    if has_sections and not old.keys() & {"tubes", "catalog", "catalogue"}:
        changes.append(((*way, "column_curve"), "a"))
    return changes + [((*way, other), None) for other in gone if other != key]
