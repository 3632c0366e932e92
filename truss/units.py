"""Units. A problem with units is held in SI, and one without in its own numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.saved import savable
from designkit.io.tables.table import Table
from designkit.messages import located, quoted, suggest
from designkit.parsing import units

AXES = "xyz"

# For each kind of quantity: the unit in which it is held, and those shown as "SI" and "US".
_KINDS = {
    "length": ("m", "m", "ft"),
    "displacement": ("m", "mm", "in"),
    "area": ("m^2", "mm^2", "in^2"),
    "volume": ("m^3", "m^3", "in^3"),
    "inertia": ("m^4", "cm^4", "in^4"),
    "force": ("N", "kN", "kip"),
    "intensity": ("N/m", "kN/m", "kip/ft"),
    "stress": ("Pa", "MPa", "ksi"),
    "modulus": ("Pa", "GPa", "ksi"),
    "mass": ("kg", "kg", "lb"),
    "density": ("kg/m^3", "kg/m^3", "lb/in^3"),
    "compliance": ("J", "J", "kip*in"),
    "acceleration": ("m/s^2", "m/s^2", "ft/s^2"),
}
_SYSTEMS = {"SI": 1, "US": 2}
_LARGEST = 1e30


@savable("truss.units")
@dataclass(frozen=True)
class Units:
    """The unit shown for each kind of quantity, or None for a problem without units."""

    shown: dict[str, str] | None

    @classmethod
    def chosen(cls, choice: str | Mapping[str, Any] | None, present: bool) -> "Units":
        """From a system's name, or from units by kind with an optional ``"system"``."""
        if not present:
            if choice:
                raise InputError("units: results can have units only if the domain has them")
            return cls(None)
        if choice is not None and not isinstance(choice, str | Mapping):
            raise InputError(f"units must be 'SI', 'US' or a dict, not {quoted(choice)}")
        wanted = {"system": choice} if isinstance(choice, str) else dict(choice or {})
        system = str(wanted.pop("system", "SI")).upper()
        if system not in _SYSTEMS:
            raise InputError(f"units: {quoted(system)} is not a system.{suggest(system, _SYSTEMS)}")
        shown = {kind: names[_SYSTEMS[system]] for kind, names in _KINDS.items()}
        for kind, unit in wanted.items():
            if kind not in _KINDS:
                raise InputError(f"units: {quoted(kind)} is not known.{suggest(kind, _KINDS)}")
            with located(f"units.{kind}"):
                shown[kind] = units.unit_label(unit)
                _factor(kind, shown[kind])
        return cls(shown)

    def read(self, value: Any, kind: str, name: str) -> Any:
        """A user's number or array, checked by dimension, in the unit in which it is held."""
        if self.shown is not None:
            number = units.magnitude(value, _KINDS[kind][0], name)
        elif units.has_unit(value):
            raise InputError(
                f"{name} has a unit, but the domain has none. Give units everywhere, or nowhere."
            )
        else:
            number = units.quantity(value, name)
        if np.any(np.abs(number) > _LARGEST):
            raise InputError(f"{name} is too large: {quoted(value)}")
        return number

    def positive(self, value: Any, kind: str, name: str) -> float:
        number = self.read(value, kind, name)
        if np.ndim(number) or not number > 0:
            raise InputError(f"{name} must be one positive value, not {quoted(value)}")
        if number < 1 / _LARGEST:
            raise InputError(f"{name} is too small: {quoted(value)}")
        return float(number)

    def optional(self, value: Any, kind: str, name: str) -> float | None:
        return None if value is None else self.positive(value, kind, name)

    def array(self, value: Any, kind: str, name: str, shape: tuple[int, ...], what: str) -> Floats:
        """As `read`, for an array of a shape in which -1 is any length. `what` describes it."""
        array = np.array(self.read(value, kind, name), dtype=np.float64)
        fits = (wanted in (-1, found) for wanted, found in zip(shape, array.shape, strict=False))
        if array.ndim != len(shape) or not all(fits):
            raise InputError(f"{name} must be {what}, not {quoted(value)}")
        return array

    def column(self, table: Table, name: str, kind: str, missing: bool = False) -> Floats:
        """A table's column, which must have a unit exactly if the problem has."""
        if (table.unit(name) is None) != (self.shown is None):
            example = f"{name} [{_KINDS[kind][1]}]"
            lacking = f"the column has no unit. Put it in the header, as in {example!r}."
            extra = "the column has a unit, but the domain has none. Give units everywhere."
            raise table.error(None, name, extra if self.shown is None else lacking)
        return table.numbers(name, unit=self.shown and _KINDS[kind][0], missing=missing)

    def numbers(self, values: Any, kind: str) -> Any:
        """Held values as plain numbers in the unit shown."""
        return values * (1.0 if self.shown is None else _factor(kind, self.shown[kind]))

    def quantity(self, values: Any, kind: str) -> Any:
        """Held values as a Pint quantity in the unit shown, or as they are."""
        if self.shown is None:
            return self.numbers(values, kind)
        unit = units.parse_unit(self.shown[kind])
        return units.registry().Quantity(self.numbers(values, kind), unit)

    def label(self, kind: str) -> str:
        return "" if self.shown is None else units.unit_label(self.shown[kind])

    def header(self, name: str, kind: str) -> str:
        return f"{name} [{self.label(kind)}]" if self.shown else name

    def text(self, values: Any, kind: str, digits: int = 6) -> str:
        """A number, or a point in brackets, with its unit."""
        shown = [_digits(number, digits) for number in np.ravel(self.numbers(values, kind))]
        body = f"({', '.join(shown)})" if np.ndim(values) else shown[0]
        return f"{body} {self.label(kind)}".strip()


def _digits(number: float, digits: int) -> str:
    rounded = float(f"{number:.{digits}g}") + 0.0
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e10 else f"{rounded:.{digits}g}"


@lru_cache(maxsize=256)
def _factor(kind: str, shown: str) -> float:
    return 1 / units.convert(1.0, shown, _KINDS[kind][0], kind)
