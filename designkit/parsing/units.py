"""Quantities and units through Pint, whose own parser never sees a user's text."""

import math
import numbers
import re
import threading
import unicodedata
from collections import Counter
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from designkit.arrays import as_floats
from designkit.errors import InputError
from designkit.messages import located, nearest, quoted
from designkit.parsing.expressions import Expression
from designkit.parsing.numerals import plain_digits, split_number, to_number

_LONGEST = 200
_HIGHEST_POWER = 12
# Spellings that Pint lacks, or gives a meaning that no engineer intends (Nm, a yarn count).
_SPELLINGS = {
    "Nm": "N m", "Nmm": "N mm", "kNm": "kN m", "MNm": "MN m", "KN": "kN", "Kg": "kg", "KG": "kg",
    "KPa": "kPa", "kpa": "kPa", "Mpa": "MPa", "MPA": "MPa", "Gpa": "GPa", "GPA": "GPa",
    "psf": "lbf/ft^2", "ksf": "kip/ft^2", "plf": "lbf/ft", "klf": "kip/ft", "pcf": "lb/ft^3",
    "pci": "lb/in^3", "Msi": "Mpsi", "PSI": "psi", "KSI": "ksi", "RPM": "rpm", "rev": "revolution",
    "revs": "revolution", "RPS": "rps",
    "°C": "degC", "°F": "degF", "°K": "K", "°": "degree", "Δ°C": "delta_degC", "Δ°F": "delta_degF",
    "%": "percent", "‰": "permille", "'": "ft", '"': "in", "mil": "thou", "mils": "thou",
}  # fmt: skip
_COMMON = (
    "m mm cm km in ft N kN MN lbf kip Pa kPa MPa GPa bar psi ksi g mg kg tonne lb J kJ s min h "
    "degC degF K L mL mol rpm meter inch foot newton pascal gram second minute hour liter"
)
_KINDS = {
    "m": "length", "m^2": "area", "m^3": "volume", "m^4": "second moment of area", "kg": "mass",
    "N": "force", "Pa": "stress", "kg/m^3": "density", "N/m": "force per length", "J": "energy",
    "s": "time", "K": "temperature", "N/m^3": "weight per volume", "m/s^2": "acceleration",
}  # fmt: skip
_MISTAKES = {
    "pound": "A pound of force is 'lbf'.",
    "knot": "A kilonewton is 'kN'.",
    "coulomb": "A degree Celsius is '°C' or 'degC'.",
    "farad": "A degree Fahrenheit is '°F' or 'degF'.",
}
_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"\s*(?:(?P<name>Δ?°[CFK]?|[%‰'\"]|[^\W\d]\w*)|(?:\^|\*\*)\s*(?P<power>[+-]?\d+(?:\.\d+)?"
    r"|\([+-]?\d+(?:\.\d+)?\))|(?P<negative>-\d+)|(?P<sign>[*·⋅×./()-]|1(?=\s*/)))"
)
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_ARITHMETIC = re.compile(rf"[+-]?{_NUMBER}(?:\s*(?:\*\*|[*/^×])\s*[+-]?{_NUMBER})+", re.ASCII)

# Pint builds its registry at first use and adds prefixed units as it parses, with no lock.
_lock = threading.RLock()


def registry() -> Any:
    """Pint's application registry, so that results combine with ``pint.Quantity``."""
    with _lock:
        import pint

        units = pint.get_application_registry().get()
        unbuilt = isinstance(units, pint.LazyRegistry)
        try:
            units.Quantity  # noqa: B018  (This builds it.)
        except KeyboardInterrupt:
            # Left half built, it would know no unit for the rest of a notebook's life.
            if unbuilt:
                pint.set_application_registry(pint.LazyRegistry())
            raise
        return units


def parse_unit(text: Any) -> Any:
    """The unit that a text such as ``"N/mm²"`` names. A unit of any registry is accepted too."""
    if isinstance(text, str):
        with _lock:
            return _parse_unit(text, registry())
    if not hasattr(text, "dimensionality") or hasattr(text, "magnitude"):
        raise InputError(f"{quoted(text)} is not a unit. Write one such as 'mm' or 'N/mm^2'.")
    adopted = _adopt(1.0 * text)
    if adopted.magnitude != 1:
        raise InputError(f"the unit {quoted(text)} is known only to its own registry")
    return adopted.units


def is_unit(text: str) -> bool:
    """Whether `text` names a unit."""
    try:
        parse_unit(text)
    except InputError:
        return False
    return bool(text.strip())


@lru_cache(maxsize=512)
def _parse_unit(text: str, units: Any) -> Any:
    if len(text) > _LONGEST:
        raise InputError(f"{quoted(text)} is too long for a unit")
    powers = {name: power for name, power in _powers(text).items() if power}
    if any(not 0.01 < abs(power) <= _HIGHEST_POWER for power in powers.values()):
        raise InputError(f"the powers in the unit {quoted(text)} must not exceed {_HIGHEST_POWER}")
    try:
        unit = units.parse_units(" * ".join(f"{k} ** {v:g}" for k, v in powers.items()))
        unit.dimensionality  # noqa: B018  (Pint finds some faults only here.)
    except (ArithmeticError, AttributeError, TypeError, ValueError):
        raise InputError(f"the units in {quoted(text)} cannot be combined") from None
    return unit


def _powers(text: str) -> dict[str, float]:
    """The power of each of Pint's units in a product such as ``kg/(m s^2)``."""
    spelt = _SUPERSCRIPTS.sub(r"^\g<0>", text.replace("º", "°").replace("˚", "°"))
    spelt = plain_digits(unicodedata.normalize("NFKC", spelt)).strip()
    spelt = re.sub(r"(°|\bdeg) ([CF])\b", r"\1\2", spelt).replace(" per ", "/")
    malformed = InputError(f"{quoted(text)} is not a unit. Write one such as 'mm' or 'N/mm^2'.")
    groups: list[list[tuple[dict[str, float], float]]] = [[]]
    outer_signs: list[int] = []
    sign, position, previous = 1, 0, "("
    while position < len(spelt):
        token = _TOKEN.match(spelt, position)
        if token is None:
            raise malformed
        position, factors = token.end(), groups[-1]
        symbol, power = token["sign"], token["power"] or token["negative"]
        if power or symbol == ")":
            if previous not in ("name", "power") or (previous == "power" and power):
                raise malformed
        elif previous in ("name", "power") and sign < 0 and symbol not in ("/", "*"):
            raise InputError(f"the unit {quoted(text)} is ambiguous. Use brackets, as in J/(kg K).")
        if power:
            factors[-1] = (factors[-1][0], factors[-1][1] * float(power.strip("()")))
            previous = "power"
        elif token["name"] or symbol == "1":
            factors.append((_named(token["name"]) if token["name"] else {}, sign))
            previous = "name"
        elif symbol == "(":
            groups.append([])
            outer_signs.append(sign)
            sign, previous = 1, "("
        elif symbol == ")" and outer_signs:
            sign, previous = outer_signs.pop(), "name"
            groups[-2].append((_product(factors), sign))
            groups.pop()
        elif symbol != ")" and (previous in ("name", "power") or (previous, symbol) == ("(", "/")):
            sign, previous = -1 if symbol == "/" else 1, "operator"
        else:
            raise malformed
    if outer_signs or previous == "operator":
        raise malformed
    return _product(groups[0])


def _product(factors: list[tuple[dict[str, float], float]]) -> dict[str, float]:
    total: Any = Counter()
    for powers, exponent in factors:
        total.update({name: power * exponent for name, power in powers.items()})
    return dict(total)


def _named(word: str) -> dict[str, float]:
    if word in _SPELLINGS:
        return _powers(_SPELLINGS[word])
    if word in ("ton", "tons"):
        raise InputError("'ton' is ambiguous. Write 'tonne', 'short_ton' or 'long_ton'.")
    try:
        name = registry().get_name(word)
    except (AttributeError, TypeError, ValueError):
        if match := re.fullmatch(r"(\D+)([1-9])", word):
            return _product([(_named(match[1]), int(match[2]))])
        best = nearest(word, _COMMON.split())
        hint = f"Did you mean {best!r}?" if best else "Write one such as 'mm', 'kN' or 'degC'."
        raise InputError(f"{quoted(word)} is not a known unit. {hint}") from None
    return {name: 1.0} if name else {}


def is_quantity(value: Any) -> bool:
    """Whether `value` is a Pint quantity, without importing Pint to find out."""
    return hasattr(type(value), "magnitude") and hasattr(type(value), "units")


def _adopt(value: Any) -> Any:
    """A quantity of any registry, in ours. A unit that only its own defines is expanded."""
    units = registry()
    if getattr(value, "_REGISTRY", None) is units:
        return value
    for form in (lambda: value, value.to_root_units):
        try:
            return units.Quantity(form().magnitude, units.Unit(format(form().units, "D")))
        except (AttributeError, ValueError):
            continue
    raise InputError(f"the unit {quoted(value.units)} is known only to its own registry")


def _from_text(text: str) -> Any:
    if len(text) > _LONGEST:
        raise InputError(f"{quoted(text)} is too long for a quantity")
    if match := _ARITHMETIC.match(plain := plain_digits(text).strip()):
        value, unit = float(Expression(match[0], ())({})), plain[match.end() :].strip()
    else:
        number, unit = split_number(text)
        if not number:
            raise InputError(f"{quoted(text)} is not a quantity. Write one such as '4 m'.")
        value = to_number(number, "." if re.fullmatch(r"[^.,]*\.[^.,]*", number) else None)
    return registry().Quantity(value, parse_unit(unit.removeprefix("*"))) if unit else value


def _is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "OUT" and value.ndim > 0
    return isinstance(value, list | tuple)


def _quantity(value: Any) -> Any:
    if isinstance(value, str):
        return _from_text(value)
    if is_quantity(value):
        adopted = _adopt(value)
        return registry().Quantity(_quantity(adopted.magnitude), adopted.units)
    if _is_sequence(value):
        return _stack([_quantity(item) for item in value])
    if isinstance(value, bool | np.bool_ | dict) or value is None:
        raise InputError(f"expected a number or a quantity such as '4 m', not {quoted(value)}")
    array = as_floats(value, "it")
    if not np.isfinite(array).all():
        raise InputError(f"expected finite numbers, not {quoted(value)}")
    return float(array) if array.ndim == 0 else array


def _stack(items: list[Any]) -> Any:
    """One array from several. Beside quantities, a bare number must be zero."""
    unit = next((item.units for item in items if is_quantity(item)), None)
    if unit is None:
        return as_floats(items, "it")
    for item in items:
        if not is_quantity(item) and np.any(item):
            raise InputError(f"{quoted(item)} has no unit, but its neighbours do. Give it one.")
    stacked = [_in_unit(item, unit) if is_quantity(item) else item for item in items]
    return registry().Quantity(as_floats(stacked, "it"), unit)


def quantity(value: Any, name: str = "value") -> Any:
    """A Pint quantity from a text, a quantity or a list of them. Bare numbers stay bare."""
    with located(name):
        return _quantity(value)


def has_unit(value: Any) -> bool:
    """Whether a value, or anything in a nested list, is written with a unit."""
    if isinstance(value, str):
        match = _ARITHMETIC.fullmatch(plain_digits(value[:_LONGEST]).strip())
        return not match and bool(split_number(value)[1])
    return any(map(has_unit, value)) if _is_sequence(value) else is_quantity(value)


def magnitude(value: Any, unit: Any, name: str = "value", *, bare: bool = False) -> Any:
    """The number or array that `value` is in `unit`, checked by dimension.

    Bare numbers other than zero are refused, unless `bare` says that they are in `unit`.
    """
    with located(name):
        given = _quantity(value)
        if is_quantity(given):
            return _in_unit(given, parse_unit(unit))
        if bare or not np.any(given) or parse_unit(unit) == parse_unit(""):
            return given
        example = f"{np.ravel(given)[0]:g} {unit_label(unit)}"
        raise InputError(f"{quoted(value)} has no unit. Write it with one, as in {example!r}.")


def convert(
    values: Any, from_unit: Any, to_unit: Any, name: str = "value", *, difference: bool = False
) -> Any:
    """Convert numbers between units. A `difference` of 1 °C is 1 K, whereas 1 °C is 274.15 K."""
    with located(name):
        source, target = parse_unit(from_unit), parse_unit(to_unit)
        array = as_floats(values, "it")
        if difference:
            zeros = registry().Quantity(0.0, source), registry().Quantity(0.0, target)
            source, target = (parse_unit(f"{(zero - zero).units:D}") for zero in zeros)
        return _in_unit(registry().Quantity(array if array.ndim else float(array), source), target)


def _in_unit(given: Any, unit: Any) -> Any:
    if given.dimensionality != unit.dimensionality:
        names = dict(given.unit_items())
        hints = "".join(f" {hint}" for name, hint in _MISTAKES.items() if name in names)
        raise InputError(
            f"{unit_label(given.units)!r} is {_kind(given.units)}, but {_kind(unit)} is needed, "
            f"such as {unit_label(unit)!r}.{hints}"
        )
    turns = _turn_factor(given.units, unit)
    try:
        with _lock, np.errstate(all="ignore"):
            result = given.m_as(unit) if turns == 1 else _scaled(given, unit, turns)
    except (ArithmeticError, TypeError, ValueError):
        result = np.inf
    if np.isinf(result).any():
        raise InputError(f"{quoted(given)} cannot be expressed in {unit_label(unit)!r}")
    return float(result) if isinstance(result, numbers.Real) else result


def _turn_factor(source: Any, target: Any) -> float:
    """What corrects Pint, to which a revolution is 2π, where Hz or 1/min counts revolutions."""
    excess = _angle_power(source) - _angle_power(target)
    if not excess:
        return 1.0
    angular, plain = (source, target) if _angle_power(source) else (target, source)
    names = " ".join(dict((1 * angular).unit_items()))
    in_turns = re.search(r"turn|revolution", names) is not None
    rate = set(source.dimensionality) == {"[time]"} and _angle_power(angular) == 1
    if in_turns:  # In a product such as torque times speed, the 2π belongs.
        counted = rate or not source.dimensionality or _angle_power(angular) < 0
        return math.tau**-excess if counted else 1.0
    if not rate:
        return 1.0
    if not re.search("hertz|minute", " ".join(dict((1 * plain).unit_items()))):
        raise InputError(
            f"{unit_label(plain)!r} may count revolutions or radians, so it cannot be compared "
            f"with {unit_label(angular)!r}. Write 'Hz', 'rpm' or 'rad/s'."
        )
    return math.tau**-excess


def _scaled(given: Any, unit: Any, turns: float) -> Any:
    """Where 2π cancels, the factor is a simple ratio, by which 20 Hz is exactly 1200 rpm."""
    factor = (1.0 * given.units).m_as(unit) * turns
    ratio = Fraction(factor).limit_denominator(86_400)
    if math.isclose(ratio, factor, rel_tol=1e-14):
        return given.magnitude * float(ratio.numerator) / ratio.denominator
    return given.magnitude * factor


def _angle_power(unit: Any) -> float:
    with _lock:
        return dict((1 * registry().get_root_units(unit)[1]).unit_items()).get("radian", 0)


def _kind(unit: Any) -> str:
    for example, kind in _KINDS.items():
        if parse_unit(example).dimensionality == unit.dimensionality:
            return f"a unit of {kind}"
    return f"a unit of {unit.dimensionality}" if unit.dimensionality else "a pure number"


def unit_label(unit: Any) -> str:
    """A short label, such as ``"N/mm²"``, that `parse_unit` reads back."""
    unit = parse_unit(unit)
    label = format(unit, "~P")
    return label if not label or (is_unit(label) and parse_unit(label) == unit) else f"{unit:D}"
