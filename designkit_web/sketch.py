"""A truss file as a drawing, and gestures on the drawing as changes to the file.

It needs no valid problem, so that a sketch is shown from its first corner on. Whatever cannot be
read is left out of the drawing: the run names the fault.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.parsing.numerals import split_number
from designkit.parsing.units import convert, is_unit, magnitude
from designkit_web.edits import Change, Data, Place, appended, listing, table_at, value_at

_CELLS = 70  # In the grid of a new outline: a design of them takes well under a second.
_MOST_DRAWN = 300
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_UNREADABLE = (InputError, TypeError, ValueError, IndexError)


class ProblemSketch:
    """Lengths and forces are numbers in the file's own units, `unit` and `force_unit`."""

    def __init__(self, data: Data) -> None:
        self.data, self.domain = data, table_at(data, "domain")
        self.unit = _first_unit([self.domain.get(key) for key in ("size", "outline")])
        self._is_plain = isinstance(unit := self.domain.get("unit"), str) and is_unit(unit)
        if self._is_plain:
            self.unit = unit
        forces = [value_at(load, ("force",)) for load in listing(data, "load")]
        usual = "kip" if data.get("units") == "US" else "kN"
        self.force_unit = _first_unit(forces) or (self.unit and usual)
        self.dimension = 3 if len(listing(data, "domain", "size")) == 3 else 2
        self.is_editable = self.dimension == 2 and "nodes" not in self.domain

    def _read(self, value: Any, unit: str | None) -> Floats:
        numbers = np.array(magnitude(value, unit or "", bare=True), dtype=float)
        if not (np.abs(numbers) < 1e30).all():
            raise ValueError("too large to draw")
        return numbers

    def _points(self, value: Any) -> Floats:
        points = self._read(value, self.unit)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise ValueError("no points")
        return points

    def length(self, number: float) -> Any:
        return _amount(number, self.unit)

    def _point(self, point: Any, *, plain: bool = False) -> list[Any]:
        """The corners of an outline are `plain` numbers where the domain has a unit for them."""
        return [_amount(x, None if plain and self._is_plain else self.unit) for x in point]

    @cached_property
    def _box(self) -> Floats | None:
        with suppress(*_UNREADABLE):
            origin = self.domain.get("origin", [0] * self.dimension)
            return self._points([origin, self.domain.get("size")]).cumsum(axis=0)
        return None

    @cached_property
    def _rings(self) -> dict[Place, Floats]:
        """The outline, and then the holes."""
        rings: dict[Place, Floats] = {}
        key = "keep_out" if "size" in self.domain else "holes"
        if self._box is not None and self.dimension == 2:
            rings["domain", "size"] = _rectangle(self._box)
        voids = range(min(len(listing(self.data, "domain", key)), _MOST_DRAWN))
        for place in [("domain", "outline"), *(("domain", key, number) for number in voids)]:
            with suppress(*_UNREADABLE):
                points = self._points(value_at(self.data, place))
                rings[place] = _rectangle(points) if "keep_out" in place else points
        return rings if self.dimension == 2 else {}

    @cached_property
    def _outline(self) -> Floats:
        if self._box is not None and self.dimension == 3:
            return self._box[[[0, 0, 0], [1, 0, 0], [1, 1, 1], [0, 1, 0]], [0, 1, 2]]
        rings = [ring for place, ring in self._rings.items() if len(place) == 2]
        return rings[0] if rings else np.zeros((1, 2))

    @property
    def span(self) -> float:
        return float(np.ptp(self._outline, axis=0).max()) or 1.0

    def corner(self, number: int) -> list[Any]:
        return self._point(self._outline[number % len(self._outline)])

    def downwards(self) -> list[Any]:
        return [_amount(x, self.force_unit) for x in [0, 0, -10][-self.dimension :]]

    def drawing(self) -> dict[str, Any]:
        """What the canvas draws. Only a plane box or polygon can be edited there."""
        if not self.is_editable:
            return {"editable": False, "scale": 1, "rings": [], "supports": [], "loads": []}
        scale, divisions = 1.0, listing(self.data, "domain", "divisions")
        with suppress(InputError):
            scale = convert(1.0, "m", self.unit, "unit") if self.unit else 1.0
        is_grid = len(divisions) == 2 and all(isinstance(n, int) and n > 0 for n in divisions)
        return {
            "editable": True,
            "unit": self.unit or "",
            "forceUnit": self.force_unit or "",
            "scale": scale,
            "divisions": divisions if is_grid and math.prod(divisions) < 5000 else None,
            "rings": [{"place": k, "points": v.tolist()} for k, v in self._rings.items()],
            "supports": self._each("support"),
            "loads": self._each("load"),
        }

    def _each(self, key: str) -> list[dict[str, Any]]:
        drawn = []
        for number in range(min(len(listing(self.data, key)), _MOST_DRAWN)):
            table = table_at(self.data, key, number)
            with suppress(*_UNREADABLE):
                one = {"place": (key, number), "points": self._where(table).tolist()}
                one["movable"] = "where" not in table
                drawn.append(one | (self._force(table) if key == "load" else _holding(table)))
        return drawn

    def _where(self, table: Data) -> Floats:
        if "where" not in table:
            return self._points(table["along"] if "along" in table else [table.get("at")])
        import shapely

        box = np.array([self._outline.min(axis=0), self._outline.max(axis=0)])
        for axis, given in dict(table["where"]).items():
            box[:, ["x", "y"].index(axis)] = np.sort(np.ravel(self._read(given, self.unit)))
        region = shapely.Polygon(self._outline).buffer(1e-3 * self.span, join_style="mitre")
        part = region.intersection(shapely.MultiPoint(_rectangle(box)).convex_hull)
        if part.is_empty:
            raise ValueError("outside")
        return np.reshape(part.bounds, (2, 2))

    def _force(self, table: Data) -> dict[str, Any]:
        key = "intensity" if "intensity" in table else "force"
        unit = _first_unit(table.get(key)) if key == "intensity" else self.force_unit
        force = self._read(table.get(key), unit).reshape(2)
        return {"force": force.tolist(), "unit": unit or "", "case": str(table.get("case", "main"))}

    def changes(self, gesture: dict[str, Any]) -> list[Change]:
        """A gesture has an `action`, and perhaps a `place`, `points`, `index` and `force`."""
        place, points = tuple(gesture.get("place", ())), gesture.get("points", [])
        where = {"at": self._point(points[0])} if points else {}
        where = {"along": list(map(self._point, points))} if len(points) == 2 else where
        match gesture["action"]:
            case "outline":
                return self._outlined(np.array(points, dtype=float))
            case "hole":
                return self._holed(points)
            case "pin" | "wall":
                return appended(self.data, where, "support")
            case "roller":
                return appended(self.data, where | {"fix": gesture["fix"]}, "support")
            case "load" | "line load":
                force = [_amount(x, self.force_unit) for x in gesture["force"]]
                return appended(self.data, where | {"force": force}, "load")
            case "force":
                table = table_at(self.data, *place)
                key, unit = "intensity" if "intensity" in table else "force", self._force(table)
                return [((*place, key), [_amount(x, unit["unit"]) for x in gesture["force"]])]
            case "move" if place[0] == "domain":
                return self._reshaped(place, gesture["index"], np.array(points, dtype=float))
            case "move":
                return [((*place, key), value) for key, value in where.items()]
            case "erase":
                return [(place, None)]
        return []

    def _outlined(self, points: Floats) -> list[Change]:
        """A box becomes a polygon, and its keep-out boxes become holes."""
        changes: list[Change] = [(("domain", "outline"), self._ring(points))]
        if "keep_out" in self.domain:
            holes = [self._ring(ring) for place, ring in self._rings.items() if len(place) == 3]
            changes.append((("domain", "holes"), holes))
        changes.append((("domain", "divisions"), _divisions(np.ptp(points, axis=0))))
        return changes + [(("domain", key), None) for key in ("size", "origin", "keep_out")]

    def _ring(self, points: Any) -> list[list[Any]]:
        return [self._point(point, plain=True) for point in points]

    def _holed(self, points: Any) -> list[Change]:
        if "size" not in self.domain:
            return appended(self.data, self._ring(points), "domain", "holes")
        changes = [each for each in self._outlined(self._outline) if "divisions" not in each[0]]
        count = len(self._rings) - 1
        return [*changes, (("domain", "holes", count), self._ring(points))]

    def _reshaped(self, place: Place, index: int, points: Floats) -> list[Change]:
        if place[1] in ("outline", "holes"):
            is_plain = not _first_unit(value_at(self.data, place))
            return [((*place, index), self._point(points[index], plain=is_plain))]
        low, high = np.sort([points[index], points[index - 2]], axis=0)
        if place[1] == "keep_out":
            return [(place, [self._point(low), self._point(high)])]
        origin = self._point(low) if low.any() else None
        return [(place, self._point(high - low)), (("domain", "origin"), origin)]


def _first_unit(value: Any) -> str | None:
    if isinstance(value, list):
        return next(filter(None, map(_first_unit, value)), None)
    unit = split_number(value)[1].strip() if isinstance(value, str) else ""
    return unit if unit and is_unit(unit) else None


def _amount(number: float, unit: str | None) -> Any:
    number = float(f"{number:.10g}")
    plain = int(number) if number.is_integer() and abs(number) < 1e15 else number
    return f"{plain} {unit}" if unit else plain


def _rectangle(box: Floats) -> Floats:
    return box[_CORNERS, [0, 1]]


def _holding(table: Data) -> dict[str, Any]:
    """The direction that a roller holds, or None for a pin."""
    normal = {"x": [1, 0], "y": [0, 1]}.get(str(table.get("fix")), table.get("normal"))
    if normal is None:
        return {"normal": None}
    return {"normal": np.nan_to_num(np.array(normal, dtype=float).reshape(2)).tolist()}


def _divisions(size: Floats) -> list[int]:
    """Nearly square cells, of a round size that divides both sides if there is one."""
    ideal = math.sqrt(size.prod() / _CELLS) or float(size.max()) or 1.0
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** math.floor(math.log10(ideal))
    fitting = [s for s in steps if 0.7 < s / ideal < 1.6 and np.allclose(size / s % 1, 0)]
    step = min(fitting, key=lambda s: abs(s - ideal), default=ideal)
    return [int(np.clip(round(side / step), 2, _CELLS // 2)) for side in size]
