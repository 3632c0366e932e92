"""The parts that model terms are products of, and the terms of the named models."""

import itertools
import keyword
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from regression import plan_limits
from regression.factors.kinds import Factor

Coding = Sequence[tuple[float, float]]
"""For each factor an origin and a scale: the coded setting is (setting − origin) / scale.

On a log scale, the logarithm to base 10 stands for the setting.
"""


@dataclass(frozen=True)
class Power:
    """A whole power of one numeric factor's coded setting."""

    index: int
    factor: Factor = field(compare=False)
    power: int = 1

    @property
    def used(self) -> tuple[int, ...]:
        return (self.index,)

    @property
    def name(self) -> str:
        return self.factor.name + (f"^{self.power}" if self.power > 1 else "")

    @property
    def labels(self) -> Sequence[str]:
        return [self.name]

    def columns(self, points: Floats, coding: Coding) -> Floats:
        origin, scale = coding[self.index]
        return ((self.factor.on_scale(points[None, :, self.index]) - origin) / scale) ** self.power

    def code(self, coding: Coding) -> str:
        origin, scale = coding[self.index]
        text = quoted(self.factor.name)
        if self.factor.log:
            text = f"np.log10({text})"
        if origin:
            text = f"({text} {'-' if origin > 0 else '+'} {_figure(abs(origin))})"
        if scale != 1:
            text = f"{text} / {_figure(scale)}"
        if self.power > 1:
            text = f"({text}) ** {self.power}" if scale != 1 else f"{text} ** {self.power}"
        return text


@dataclass(frozen=True)
class Difference:
    """xᵢ − xⱼ, of Scheffé's full cubic."""

    first: Power
    second: Power

    @property
    def used(self) -> tuple[int, ...]:
        return (self.first.index, self.second.index)

    @property
    def name(self) -> str:
        return f"({self.first.name} - {self.second.name})"

    @property
    def labels(self) -> Sequence[str]:
        return [self.name]

    def columns(self, points: Floats, coding: Coding) -> Floats:
        return self.first.columns(points, coding) - self.second.columns(points, coding)

    def code(self, coding: Coding) -> str:
        return f"{self.first.code(coding)} - {self.second.code(coding)}"


@dataclass(frozen=True)
class Levels:
    """The columns of a categorical factor.

    They are indicators of all levels if `full`. Otherwise one level is left out: the `reference`,
    or, without one, the last, which then counts −1 in every column (effects coding).
    """

    index: int
    factor: Factor = field(compare=False)
    reference: int | None = None
    full: bool = False

    @property
    def used(self) -> tuple[int, ...]:
        return (self.index,)

    @property
    def name(self) -> str:
        return self.factor.name

    @property
    def kept(self) -> list[int]:
        count = int(self.factor.count)
        left_out = count - 1 if self.reference is None else self.reference
        return [level for level in range(count) if self.full or level != left_out]

    @property
    def effects(self) -> bool:
        return self.reference is None and not self.full

    @property
    def labels(self) -> Sequence[str]:
        return [f"{self.name}[{(self.factor.levels or ())[level]}]" for level in self.kept]

    def columns(self, points: Floats, coding: Coding) -> Floats:
        level = points[:, self.index]
        columns = (level == np.array(self.kept)[:, None]) * 1.0
        return columns - (level == self.factor.high) if self.effects else columns


@dataclass(frozen=True)
class Computed:
    """Columns that a function makes from real settings: an expression, a spline, a callable."""

    name: str
    used: tuple[int, ...]
    labels: Sequence[str] = field(compare=False)
    function: Callable[[Floats], Floats] = field(compare=False)
    source: str | None = field(compare=False)

    def columns(self, points: Floats, coding: Coding) -> Floats:
        return self.function(points)


Part = Power | Difference | Levels | Computed
Term = tuple[Part, ...]

_ORDERS = {"linear": 1, "interactions": 2, "quadratic": 2, "special cubic": 3, "cubic": 3}
NAMED = (*_ORDERS, *(f"scheffe {name}" for name in _ORDERS if name != "interactions"))


def model_name(text: str) -> str | None:
    """The name of a named model in its usual spelling, or None for a formula."""
    words = " ".join(text.casefold().replace("é", "e").replace("-", " ").replace("_", " ").split())
    return words if words in NAMED else None


def named_terms(name: str, factors: Sequence[Factor]) -> list[Term]:
    """All terms up to the model's order. A mixture gets Scheffé's form, without an intercept.

    Each term of order d in the other factors is crossed with the blending terms up to the
    remaining order, or stands alone if none remains (Kowalski, Cornell and Vining's model).
    A factor with k levels has no power above k − 1.
    """
    blends = [Power(j, factor) for j, factor in enumerate(factors) if factor.total]
    if name.startswith("scheffe") and not blends:
        raise InputError(f"the model {name!r} is for a mixture, but no mixture is given")
    name = name.removeprefix("scheffe ")
    order, powers = _ORDERS[name], name in ("quadratic", "cubic")
    others = [part_of(j, factor) for j, factor in enumerate(factors) if not factor.total]

    def every_term() -> Iterator[Term]:
        for degree in range(order + 1):
            for term in filter(has_levels_enough, _monomials(others, degree, powers)):
                if blends and degree < order:
                    yield from (b + term for b in _blending(blends, order - degree, powers))
                else:
                    yield term

    terms = list(itertools.islice(every_term(), plan_limits.MODEL_TERMS + 1))
    if len(terms) > plan_limits.MODEL_TERMS:
        raise InputError(
            f"the {name} model of {len(factors)} factors passes the limit of "
            f"{plan_limits.MODEL_TERMS:,} model terms; choose a lower order, or write a formula"
        )
    return terms


def has_levels_enough(term: Term) -> bool:
    return all(part.power < part.factor.count for part in term if isinstance(part, Power))


def power_notes(name: str, factors: Sequence[Factor]) -> list[str]:
    """Which powers a named model leaves out for want of levels."""
    name = name.removeprefix("scheffe ")
    order = _ORDERS[name] if name in ("quadratic", "cubic") else 1
    numeric = [factor for factor in factors if not factor.categorical and not factor.total]
    notes = []
    for count in range(2, order + 1):
        if few := [factor.name for factor in numeric if factor.count == count]:
            powers = ", ".join(f"{x}^{power}" for x in few for power in range(count, order + 1))
            products = ", with their products," if count < order else ""
            notes.append(
                f"The {name} model leaves out {powers}{products} because {', '.join(few)} "
                f"{'has' if len(few) == 1 else 'have'} only {count} levels. Estimating a power of "
                f"{count} takes {count + 1} levels."
            )
    return notes


def part_of(index: int, factor: Factor) -> Power | Levels:
    return Levels(index, factor) if factor.categorical else Power(index, factor)


def product(parts: Iterable[Part]) -> Term:
    """Multiply, adding the powers of each factor."""
    found: dict[object, Part] = {}
    for part in parts:
        key = part.index if isinstance(part, Power | Levels) else part
        if isinstance(part, Power) and isinstance(before := found.get(key), Power):
            part = replace(part, power=part.power + before.power)
        found[key] = part
    return tuple(found.values())


def full_rank(terms: Iterable[Term], components: Sequence[int]) -> list[list[Term]]:
    """Code each term's categorical factors so that it adds just what earlier terms lack.

    As in R and patsy, a term stands for every subset of its categorical factors. Subsets that
    are already there are skipped, and two that differ by one factor join into its indicators.
    A mixture's linear terms add up to a constant, so together they count as the term without them.
    """
    seen: set[frozenset[Part]] = set()
    coded = []
    for term in terms:
        numeric = [part for part in term if not isinstance(part, Levels)]
        categorical = [part for part in term if isinstance(part, Levels)]
        plan_limits.check(width(term), plan_limits.MODEL_TERMS, "model terms")
        plan_limits.check(2 ** len(categorical), 4 * plan_limits.MODEL_TERMS, "model terms")
        pieces: list[dict[int, Levels]] = []
        for size in range(len(categorical) + 1):
            for subset in itertools.combinations(categorical, size):
                key = frozenset([*numeric, *(replace(part, reference=None) for part in subset)])
                if key not in seen and not (categorical and _summed(key, seen, components)):
                    _join(pieces, {part.index: part for part in subset})
                seen.add(key)
        coded.append([_recoded(term, piece) for piece in pieces])
    return coded


def width(term: Term) -> int:
    return math.prod(len(part.labels) for part in term)


def term_name(term: Term) -> str:
    return ":".join(part.name for part in term) or "Intercept"


def column_names(term: Term) -> list[str]:
    labels = itertools.product(*(part.labels for part in term))
    return [":".join(label) or "Intercept" for label in labels]


def quoted(name: str) -> str:
    """A column's name as patsy and formulaic both read it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def _figure(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _summed(key: frozenset[Part], seen: set[frozenset[Part]], components: Sequence[int]) -> bool:
    """Whether the term's products with each component of the mixture are all there."""
    extra = (other - key for other in seen if len(other) == len(key) + 1 and key < other)
    linear = {part.index for (part,) in extra if isinstance(part, Power) and part.power == 1}
    return bool(components) and linear >= set(components)


def _join(pieces: list[dict[int, Levels]], piece: dict[int, Levels]) -> None:
    for at, other in enumerate(pieces):
        extra = [j for j in piece if j not in other]
        alike = all(piece.get(j) == part for j, part in other.items())
        if len(extra) == 1 and alike and not piece[extra[0]].full:
            del pieces[at]
            return _join(pieces, piece | {extra[0]: replace(piece[extra[0]], full=True)})
    return pieces.append(piece)


def _recoded(term: Term, piece: dict[int, Levels]) -> Term:
    kept = (part for part in term if not isinstance(part, Levels) or part.index in piece)
    return tuple(piece[part.index] if isinstance(part, Levels) else part for part in kept)


def _monomials(parts: Sequence[Power | Levels], degree: int, powers: bool) -> Iterator[Term]:
    """Products of different factors first, and then those with a power."""
    yield from itertools.combinations(parts, degree)
    if powers:
        for chosen in itertools.combinations_with_replacement(parts, degree):
            repeated = [part for part, count in Counter(chosen).items() if count > 1]
            if repeated and all(isinstance(part, Power) for part in repeated):
                yield product(chosen)


def _blending(components: Sequence[Power], order: int, full: bool) -> Iterator[Term]:
    for size in range(1, order + 1):
        yield from itertools.combinations(components, size)
    if order == 3 and full:
        for first, second in itertools.combinations(components, 2):
            yield first, second, Difference(first, second)
