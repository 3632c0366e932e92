"""What can be varied in an experiment.

Inside the package a run is a row of floats, one for each factor: the setting in the factor's own
unit, or the number of a categorical level. An array of such rows is called `points`.
"""

import math
import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InfeasibleError, InputError
from designkit.messages import located, warn
from designkit.parsing import units
from designkit.parsing.numerals import is_number
from regression import plan_limits
from regression.factors.declarations import Categorical, Continuous, Listed, Mixture


@dataclass(frozen=True)
class Factor:
    """A checked factor of any kind. `total` is what a mixture's varied components add up to."""

    name: str
    low: float
    high: float
    unit: str | None = None
    step: float | None = None
    levels: tuple[Any, ...] | None = None
    categorical: bool = False
    total: float | None = None
    log: bool = False

    @property
    def continuous(self) -> bool:
        return self.levels is None

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def count(self) -> float:
        """How many settings there are; infinite for a continuous factor without a step."""
        if self.levels is not None:
            return len(self.levels)
        return round(self.span / self.step) + 1 if self.step else math.inf

    @property
    def header(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def on_scale(self, settings: Any) -> Any:
        """The settings as terms use them: themselves, or their logarithms to base 10."""
        with np.errstate(all="ignore"):
            return np.log10(settings) if self.log else settings

    def share_of(self, settings: Any) -> Any:
        """How far along the factor's scale the settings lie, from 0 at low to 1 at high."""
        low, high = self.on_scale(self.low), self.on_scale(self.high)
        return (self.on_scale(settings) - low) / (high - low)

    def at_share(self, shares: Any) -> Any:
        """The inverse of `share_of`."""
        if self.log:
            return self.low * (self.high / self.low) ** shares
        return self.low + shares * self.span

    def grid(self, count: int) -> Floats:
        """All listed settings, or at most `count` even ones of a continuous factor."""
        if self.levels is not None:
            return np.array(range(len(self.levels)) if self.categorical else self.levels, float)
        even = np.geomspace if self.log else np.linspace
        return np.unique(self.dialled(even(self.low, self.high, count)))

    def significant(self, values: Floats, digits: int) -> Floats:
        """Settings on a log scale, rounded to so many significant digits. The ends stay."""
        values = np.clip(values, self.low, self.high)
        places = digits - 1 - np.floor(np.log10(values))
        up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
        clean = np.round(values * up / down) * down / up
        ends = values < self.low * (1 + 1e-12), values > self.high * (1 - 1e-12)
        return np.select(ends, [self.low, self.high], clean).clip(self.low, self.high)

    def dialled(self, values: Floats) -> Floats:
        """The nearest multiples of the step, without float noise such as 0.30000000000000004."""
        if self.step:
            values = self.low + np.round((values - self.low) / self.step) * self.step
        if self.log:
            return self.significant(values, 13)
        size = max(abs(self.low), abs(self.high))
        clean = np.round(values, 13 - math.ceil(math.log10(size))) + 0.0
        ends = np.abs(values - self.low) < 1e-12 * size, np.abs(values - self.high) < 1e-12 * size
        return np.select(ends, [self.low, self.high], clean).clip(self.low, self.high)

    def describe(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        if not self.span:
            return f"{self.low:g}{unit}"
        unit += " on a log scale" * self.log
        if self.levels is None:
            steps = f" in steps of {self.step:g}" if self.step else ""
            return f"{self.low:g} to {self.high:g}{unit}{steps}"
        shown = [str(level) if self.categorical else f"{level:g}" for level in self.levels]
        return ", ".join(shown if len(shown) <= 8 else [*shown[:3], "…", shown[-1]]) + unit


def read_factors(factors: Mapping[str, Any]) -> list[Factor]:
    """Check the factors as a user gave them."""
    plan_limits.check(len(factors), plan_limits.FACTORS, "factors")
    found = []
    for name, given in factors.items():
        with located(f"factor {name!r}"):
            found.append(_read_factor(checked_name(name), given))
    return found


def read_mixture(mixture: Mixture) -> list[Factor]:
    """The components, with the bounds that the total leaves them."""
    if not isinstance(mixture, Mixture):
        raise InputError(f"mixture must be a regression.Mixture, not {mixture!r}")
    given = mixture.components
    if not isinstance(given, Mapping):
        given = dict.fromkeys(_distinct(_as_list(given, "components"), "component"))
    plan_limits.check(len(given), plan_limits.COMPONENTS, "mixture components")
    if len(given) < 2:
        raise InputError("a mixture needs at least two components")
    unit = _unit_of(mixture.unit, mixture.total)
    total = _number(mixture.total, unit, "the mixture's total")
    if total <= 0:
        raise InputError(f"the mixture's total must be positive, not {total:g}")
    step = _step(mixture.step, unit, total)
    parts = [_component(name, bounds, total, unit, step) for name, bounds in given.items()]
    if sum(part.span > 0 for part in parts) < 2:
        raise InputError("a mixture needs at least two components that vary")
    least, most = math.fsum(p.low for p in parts), math.fsum(p.high for p in parts)
    if not least < total * (1 - 1e-9) < total * (1 + 1e-9) < most:
        raise InfeasibleError(
            f"the components add up to at least {least:g} and at most {most:g}, which leaves no "
            f"choice of mixtures with a total of {total:g}; widen the bounds or change the total"
        )
    if step and abs(math.remainder(total - least, step)) > 1e-9 * total:
        raise InfeasibleError(
            f"steps of {step:g} from the lower bounds, which add up to {least:g}, never reach "
            f"the total of {total:g}; change the step or a lower bound"
        )
    held = math.fsum(p.low for p in parts if not p.span)
    rest = _clean(total - held) if held else total
    return [replace(p, high=min(p.high, _clean(total - least + p.low)), total=rest) for p in parts]


def _read_factor(name: str, given: Any) -> Factor:
    if isinstance(given, Mixture):
        raise InputError("pass a Mixture as mixture=, beside the factors")
    if isinstance(given, Mapping):
        raise InputError("write Continuous(low, high, unit=...), or Listed(levels, unit=...)")
    if isinstance(given, tuple) and len(given) == 2 and all(map(_is_amount, given)):
        given = Continuous(*given)
    if isinstance(given, Continuous):
        return _continuous(name, given)
    if not isinstance(given, Listed | Categorical):
        values = _as_list(given, "a factor")
        amounts = [_is_amount(value) for value in values]
        if any(amounts) and not all(amounts):
            raise InputError("the levels mix numbers and text; quote all of them or none")
        if isinstance(given, tuple) and len(given) == 2 and all(map(_looks_measured, given)):
            warn(f"{name}: {given} is read as two labels. For a range, write Continuous{given}.")
        given = Listed(values) if all(amounts) else Categorical(values)
    values = _as_list(given.levels, "levels")
    if len(values) < 2:
        raise InputError(
            "a factor needs at least two levels; leave out what does not vary, or hold a number "
            "constant with equal low and high"
        )
    if isinstance(given, Categorical):
        labels = [_label(value) for value in values]
        _distinct([str(label) for label in labels], "level")
        return Factor(name, 0.0, len(labels) - 1.0, levels=tuple(labels), categorical=True)
    unit = _unit_of(given.unit, values[0])
    levels = sorted(_distinct([_number(value, unit, "a level") for value in values], "level"))
    return _scaled(Factor(name, levels[0], levels[-1], unit, levels=tuple(levels)), given.scale)


def _continuous(name: str, given: Continuous) -> Factor:
    unit = _unit_of(given.unit, given.low, given.high)
    low, high = _number(given.low, unit, "low"), _number(given.high, unit, "high")
    if low == high:
        return Factor(name, low, high, unit)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        raise InputError(f"low ({low:g}) must be less than high ({high:g})")
    step = _step(given.step, unit, high - low)
    if step:
        high = _clean(low + math.floor((high - low) / step + 1e-9) * step)
    return _scaled(Factor(name, low, high, unit, step), given.scale)


def _scaled(factor: Factor, scale: Any) -> Factor:
    if scale not in (None, "linear", "log"):
        raise InputError(f"scale must be 'linear' or 'log', not {scale!r}")
    if scale != "log":
        return factor
    if factor.low <= 0:
        raise InputError(
            f"a log scale needs positive settings, but the lowest is {factor.low:g}; start higher, "
            f"or keep the linear scale and write log({factor.name} + 1) in the model"
        )
    decades = math.log10(factor.high / factor.low)
    plan_limits.check(math.ceil(decades - 1e-9), plan_limits.DECADES, "decades on a log scale")
    return replace(factor, log=True)


def distance(value: Any, factor: Factor, name: str) -> float:
    """A difference between settings, in the factor's unit."""
    return _number(value, factor.unit, name, difference=True)


def _component(name: str, bounds: Any, total: float, unit: Any, step: float | None) -> Factor:
    with located(f"component {name!r}"):
        if isinstance(bounds, Continuous):
            raise InputError("give its bounds as (low, high); unit and step belong to the mixture")
        ends = [0.0, total] if bounds is None else _as_list(bounds, "its bounds")
        if len(ends) != 2:
            raise InputError(f"its bounds must be a pair (low, high), not {bounds!r}")
        part = _continuous(checked_name(name), Continuous(ends[0], ends[1], unit, step))
        if part.low < 0:
            raise InputError(f"an amount cannot be negative, but low is {part.low:g}")
        return replace(part, total=total)


def _step(given: Any, unit: str | None, span: float) -> float | None:
    if given is None:
        return None
    step = _number(given, unit, "step", difference=True)
    if not 1e-9 * span <= step <= span * (1 + 1e-9):
        raise InputError(
            f"step must lie between a billionth of the range and the range, {span:g}; "
            f"it is {step:g}"
        )
    return step


def setting(value: Any, factor: Factor) -> float:
    """One setting of a factor, as it is stored in a point."""
    if not factor.categorical:
        return _number(value, factor.unit, factor.name)
    labels = [str(level) for level in factor.levels or ()]
    if str(value) not in labels:
        raise InputError(f"{factor.name} has no level {value!r}; its levels: {factor.describe()}")
    return float(labels.index(str(value)))


def _number(value: Any, unit: str | None, name: str, *, difference: bool = False) -> float:
    if isinstance(value, str) or hasattr(value, "magnitude"):
        value = units.quantity(value, name)
    if hasattr(value, "magnitude"):
        if unit is None:
            raise InputError(f"{name} has the unit {value.units}, but the factor has none")
        converted = units.convert(value.magnitude, value.units, unit, name, difference=difference)
        value = _clean(float(converted))
    real = isinstance(value, numbers.Real) and not isinstance(value, bool | np.bool_)
    if not real or not (value == 0 or 1e-100 < abs(value) < 1e100):
        raise InputError(f"{name} must be a finite number of ordinary size, not {value!r}")
    return float(value)


def _unit_of(unit: Any, *examples: Any) -> str | None:
    """A unit given as text is kept as written, so that labels such as "phr" need no Pint."""
    if isinstance(unit, str):
        if any(sign in unit for sign in "[]\n"):
            raise InputError(f"a unit cannot hold brackets or line breaks: {unit!r}")
        return unit.strip() or None
    if unit is None:
        amounts = [units.quantity(x) if isinstance(x, str) else x for x in examples]
        unit = next((amount.units for amount in amounts if hasattr(amount, "units")), None)
    return None if unit is None else units.unit_label(unit)


def _clean(value: float) -> float:
    return float(f"{value:.14g}")


def _is_amount(value: Any) -> bool:
    return hasattr(value, "magnitude") or (
        isinstance(value, numbers.Real) and not isinstance(value, bool)
    )


def _looks_measured(value: Any) -> bool:
    number, _, unit = str(value).partition(" ")
    return is_number(number) and units.is_unit(unit)


def _label(value: Any) -> str | int | float:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float) or value != value or not str(value).strip():
        raise InputError(f"a level must be text or a number, not {value!r}")
    return value.strip() if isinstance(value, str) else value


def _as_list(values: Any, name: str) -> list[Any]:
    magnitudes = getattr(values, "magnitude", values)
    if isinstance(values, str | Mapping | set) or not hasattr(magnitudes, "__len__"):
        raise InputError(f"{name} must be a list, not {values!r}")
    plan_limits.check(len(values), plan_limits.LEVELS, "levels")
    return list(values)


def _distinct(values: Sequence[Any], what: str) -> Sequence[Any]:
    for value, count in Counter(map(str, values)).items():
        if count > 1:
            raise InputError(f"the {what} {value} is listed twice")
    return values


def checked_name(name: Any) -> str:
    plain = isinstance(name, str) and name == name.strip() and name.isprintable()
    if not plain or not name or any(sign in name for sign in "`[]"):
        raise InputError(
            "a name must be text on one line, without backticks, square brackets or outer spaces; "
            "give a unit with unit="
        )
    return str(name)
