"""Which settings are allowed, and how to get from any point to an allowed one."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.errors import InputError
from designkit.io.text import suggest
from designkit.messages import located
from designkit.parsing.expressions import Constraint, Expression
from regression import plan_limits
from regression.factors.held import Factors, constants, declared_names, require_varied
from regression.factors.kinds import Factor, setting
from regression.factors.settings import columns_of, per_run

_ON = 1e-11
_NEWTON_STEPS = 30
_PATTERNS = 32


@dataclass(frozen=True)
class Rule:
    """One constraint: its words, the factors that it involves, and its test of points."""

    text: str
    factors: tuple[int, ...]
    test: Callable[[Floats], Bools]


@dataclass(frozen=True)
class Surface:
    """A set g = 0 on which the region may end.

    `relation` is "==", "<=", or "" if unknown. A linear g has constant `slopes`, shape (k,).
    """

    height: Callable[[Floats], Floats]
    factors: tuple[int, ...]
    relation: str
    slopes: Floats | None

    @property
    def linear(self) -> bool:
        return self.slopes is not None


class Region:
    """The box of the factors' ranges, less what constraints and forbidden combinations rule out."""

    def __init__(
        self, factors: Sequence[Factor], constraints: Sequence[Any] = (), forbid: Sequence[Any] = ()
    ) -> None:
        plan_limits.check(len(constraints) + len(forbid), plan_limits.CONSTRAINTS, "constraints")
        self.factors = factors = Factors(factors)
        self.names = [factor.name for factor in factors]
        self.low = np.array([factor.low for factor in factors])
        self.high = np.array([factor.high for factor in factors])
        self.span = self.high - self.low
        self.continuous = np.array([factor.continuous for factor in factors])
        self.stepped = np.array([bool(factor.step) for factor in factors])
        self.logarithmic = [j for j, f in enumerate(factors) if f.log and f.continuous]
        self.components = [j for j, factor in enumerate(factors) if factor.total]
        self.total = factors[self.components[0]].total or 0.0 if self.components else 0.0
        self.opaque = any(map(callable, [*constraints, *forbid]))
        self.rules: list[Rule] = []
        self.surfaces: list[Surface] = []
        if self.components:
            ones = np.isin(range(len(factors)), self.components).astype(float)
            self.surfaces.append(Surface(self._excess, tuple(self.components), "==", ones))
        for given in constraints:
            self._add(given, wanted=True)
        for given in forbid:
            self._add(given, wanted=False)
        self.equalities = np.array([s.relation == "==" for s in self.surfaces], dtype=bool)

    @property
    def is_box(self) -> bool:
        return not self.rules and not self.components

    @property
    def free_total(self) -> float:
        """What a mixture's lower bounds leave of its total."""
        return self.total - self.low[self.components].sum()

    @property
    def is_whole_simplex(self) -> bool:
        """Whether each component of the mixture may take all of the free total."""
        return bool((self.span[self.components] >= self.free_total * (1 - 1e-9)).all())

    @property
    def is_polytope(self) -> bool:
        """Whether every constraint is linear, so that the vertices give the whole shape."""
        return not self.opaque and all(s.linear and s.relation for s in self.surfaces)

    @property
    def involved(self) -> list[int]:
        """The factors whose settings depend on each other."""
        return sorted({j for rule in self.rules for j in rule.factors} | set(self.components))

    def shares_of(self, points: Floats) -> Floats:
        """Each setting's place on its factor's scale, from 0 to 1."""
        shares = (points - self.low) / self.span
        for j in np.flatnonzero([factor.log for factor in self.factors]):
            shares[:, j] = self.factors[j].share_of(points[:, j])
        return shares

    def allowed(self, points: Floats) -> Bools:
        slack = 1e-12 * np.maximum(np.abs(self.low), np.abs(self.high))
        inside = ((points >= self.low - slack) & (points <= self.high + slack)).all(axis=1)
        if self.components:
            inside &= np.abs(self._excess(points)) <= 1e-11 * self.total
        for rule in self.rules:
            inside &= rule.test(points)
        return inside

    def heights(self, points: Floats) -> Floats:
        """Every surface's g at each point, shape (b, surfaces)."""
        heights = np.empty((len(points), len(self.surfaces)))
        for s, surface in enumerate(self.surfaces):
            heights[:, s] = surface.height(points)
        return heights

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """The heights, and their derivatives by each factor's share of its range."""
        heights = self.heights(points)
        slopes = np.zeros((*heights.shape, len(self.factors)))
        for s, surface in enumerate(self.surfaces):
            if surface.slopes is not None:
                slopes[:, s] = surface.slopes * self.span * self.continuous
                continue
            axes = np.array([j for j in surface.factors if self.continuous[j]])
            nudges = np.where(points > self.low + self.span / 2, -1e-6, 1e-6)[:, axes]
            moved = np.repeat(points[:, None], len(axes), axis=1)
            moved[:, range(len(axes)), axes] += nudges * self.span[axes]
            nearby = surface.height(moved.reshape(-1, points.shape[1])).reshape(nudges.shape)
            with np.errstate(invalid="ignore"):
                rises = (nearby - heights[:, s, None]) / nudges
            slopes[:, s, axes] = np.nan_to_num(rises, posinf=0.0, neginf=0.0)
        return heights, slopes

    def touching(self, points: Floats) -> Bools:
        """Which surfaces each point lies on."""
        heights, slopes = self.slopes(points)
        return np.abs(heights) <= 1e-6 * np.linalg.norm(slopes, axis=2)

    def project(self, points: Floats, binding: Bools, movable: Bools) -> Floats:
        """Newton steps of least length onto the `binding` surfaces, staying within the box.

        A coordinate that reaches the end of its range stays there. The caller checks the result.
        """
        points = points.copy()
        movable = np.broadcast_to(movable & self.continuous, points.shape).copy()
        busy = np.flatnonzero(binding.any(axis=1))
        for _ in range(_NEWTON_STEPS):
            if not len(busy):
                break
            step = self._newton_step(points[busy], binding[busy], movable[busy])
            aim = points[busy] + step * self.span
            points[busy] = aim.clip(self.low, self.high)
            movable[busy] &= points[busy] == aim
            busy = busy[np.abs(step).max(axis=1) > _ON]
        return points

    def repair(self, points: Floats, origins: Floats | None = None) -> tuple[Floats, Bools]:
        """Pull points back over the surfaces that they crossed, and say which are then allowed."""
        allowed = self.allowed(points)
        if allowed.all() or not self.surfaces:
            return points, allowed
        points, out = points.copy(), np.flatnonzero(~allowed)
        binding = np.tile(self.equalities, (len(points), 1))
        signed = np.array([surface.relation == "<=" for surface in self.surfaces])
        for _ in range(3):
            heights = self.heights(points[out])
            binding[out] |= signed & (heights > 0)
            if origins is not None and not (signed | self.equalities).all():
                crossed = heights * self.heights(origins[out]) < 0
                binding[out] |= ~signed & (crossed | self.touching(origins[out]))
            points[out] = self.project(points[out], binding[out], self.continuous)
            allowed[out] = self.allowed(points[out])
            out = out[~allowed[out]]
            if not len(out):
                break
        return points, allowed

    def dial(self, points: Floats, digits: int | None = None) -> tuple[Floats, Bools]:
        """Round to the nearest allowed settings nearby, and say where there are some.

        Factors with a step go to its multiples. The others keep `digits` digits of their range
        where the constraints let them, and all digits otherwise. On a log scale, these are
        significant digits.
        """
        steps = np.array([factor.step or 0.0 for factor in self.factors])
        if digits is None:
            return self._round(points, steps)
        sizes = self.span.copy()
        sizes[self.components] = self.span[self.components].min(initial=math.inf)
        decimal = 10.0 ** (np.floor(np.log10(sizes) + 1e-9) - digits)
        short = points.copy()
        for j in self.logarithmic:
            short[:, j], decimal[j] = self.factors[j].significant(points[:, j], digits), 0.0
        rounded, found = self._round(short, np.where(self.stepped, steps, decimal))
        if not found.all():
            rounded[~found], found[~found] = self._round(points[~found], steps)
        return rounded, found

    def _round(self, points: Floats, steps: Floats) -> tuple[Floats, Bools]:
        """Try the nearest rounding, then other choices of up and down, the nearest first."""
        axes = np.flatnonzero((steps > 0) & self.continuous)
        if not len(axes) or not len(points):
            return points.copy(), self.allowed(points)
        origin = np.where(self.stepped, self.low, 0.0)[axes]
        counts = (points[:, axes] - origin) / steps[axes]
        below = np.floor(counts + 1e-7)
        fraction = (counts - below).clip(0, 1)

        def built(rows: Any, ups: Floats) -> tuple[Floats, Bools]:
            trial = points[rows].copy()
            for at, j in enumerate(axes):
                values = origin[at] + (below[rows, at] + ups[:, at]) * steps[j]
                at_end = np.isin(trial[:, j], (self.low[j], self.high[j]))
                trial[:, j] = self.factors[j].dialled(np.where(at_end, trial[:, j], values))
            if self.equalities.any() and (free := self.continuous & (steps == 0)).any():
                trial = self.project(trial, np.tile(self.equalities, (len(trial), 1)), free)
            return trial, self.allowed(trial)

        rounded, found = built(slice(None), np.round(fraction))
        if len(lost := np.flatnonzero(~found)):
            ups = self._patterns(fraction[lost], np.isin(axes, self.involved))
            trial, allowed = built(np.repeat(lost, ups.shape[1]), ups.reshape(-1, len(axes)))
            distance = np.square(ups - fraction[lost, None]).sum(axis=2)
            best = np.where(allowed.reshape(distance.shape), distance, np.inf).argmin(axis=1)
            best += np.arange(len(lost)) * ups.shape[1]
            rounded[lost], found[lost] = trial[best], allowed[best]
        return rounded, found

    @staticmethod
    def _patterns(fraction: Floats, involved: Bools) -> Floats:
        """Ways to round, shape (b, ways, axes): by largest remainder, and all or some others."""
        count = int(involved.sum())
        rank = np.argsort(np.argsort(-fraction[:, involved], axis=1), axis=1)
        if 2**count <= _PATTERNS:
            fixed = np.array(list(itertools.product((0, 1), repeat=count)))
        else:
            fixed = np.random.default_rng(0).integers(2, size=(_PATTERNS, count))
        ups = np.repeat(np.round(fraction)[:, None], count + 1 + len(fixed), axis=1)
        ups[:, : count + 1, involved] = rank[:, None] < np.arange(count + 1)[:, None]
        ups[:, count + 1 :, involved] = fixed
        return ups

    def _newton_step(self, points: Floats, binding: Bools, movable: Bools) -> Floats:
        heights, slopes = self.slopes(points)
        order = np.argsort(~binding, axis=1, kind="stable")[:, : binding.sum(axis=1).max()]
        rows = np.arange(len(points))[:, None]
        slopes = slopes[rows, order] * binding[rows, order, None] * movable[:, None]
        length = np.linalg.norm(slopes, axis=2)
        length[length == 0] = np.inf
        slopes /= length[:, :, None]
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(heights[rows, order] / length, posinf=0.0, neginf=0.0)
        gram = slopes @ slopes.mT + 1e-12 * np.eye(order.shape[1])
        return -(np.linalg.solve(gram, gaps[:, :, None]).mT @ slopes)[:, 0]

    def _excess(self, points: Floats) -> Floats:
        return points[:, self.components].sum(axis=1) - self.total

    def _add(self, given: Any, *, wanted: bool) -> None:
        if isinstance(given, str):
            with located("constraints" if wanted else "forbid"):
                text, used, test = given, *self._from_text(given, wanted)
        elif isinstance(given, Mapping) and not wanted:
            with located(f"forbid {dict(given)}"):
                text, used, test = self._from_combination(given)
        elif callable(given):
            text, used = getattr(given, "__name__", "a function"), tuple(range(len(self.names)))
            test = per_run(given, self.factors, "a constraint", bool)
        else:
            raise InputError(f"a constraint must be text or a function, not {given!r}")
        if wanted:
            self.rules.append(Rule(text, used, test))
        else:
            self.rules.append(Rule(f"not ({text})", used, lambda points: ~test(points)))

    def _from_text(self, text: str, wanted: bool) -> tuple[tuple[int, ...], Any]:
        constraint = Constraint(text, declared_names(self.factors))
        for name, labels in constraint.compared_levels().items():
            for label in labels:
                self._require_level(name, label)
        signed = constraint.inequalities() if wanted else None
        if signed is None:
            sides = [(g, "") for g in constraint.surfaces()]
        else:
            sides = [(g, "==" if equal else "<=") for g, equal in signed]
        for g, relation in sides:
            surface = self._surface(g, relation)
            if self.continuous[list(surface.factors)].any():
                self.surfaces.append(surface)
        plan_limits.check(
            len(self.surfaces), plan_limits.CONSTRAINTS, "comparisons in the constraints"
        )
        return self._bound(constraint)

    def _surface(self, g: Expression, relation: str) -> Surface:
        used, height = self._bound(g)
        if (form := g.linear()) is None or any(self.factors[j].categorical for j in used):
            return Surface(height, used, relation, None)
        slopes = np.array([form[0].get(name, 0.0) for name in self.names])
        fixed = constants(self.factors)
        offset = form[1] + sum(form[0].get(name, 0.0) * fixed[name] for name in fixed)
        return Surface(lambda points: points @ slopes + offset, used, relation, slopes)

    def _bound(self, expression: Expression) -> tuple[tuple[int, ...], Any]:
        """An expression's factors, and the expression as a function of points."""
        used = tuple(j for j, name in enumerate(self.names) if name in expression.variables)
        fixed = constants(self.factors)

        def evaluate(points: Floats) -> Any:
            values = expression(columns_of(self.factors, points, used) | fixed)
            return np.broadcast_to(values, len(points))

        return used, evaluate

    def _from_combination(self, given: Mapping[str, Any]) -> tuple[str, tuple[int, ...], Any]:
        if not given:
            raise InputError("name at least one factor")
        levels = {}
        for name, values in given.items():
            require_varied(name, self.factors, "leave it out of the combination")
            if name not in self.names:
                raise InputError(f"there is no factor {name!r}.{suggest(str(name), self.names)}")
            j = self.names.index(name)
            listed = values if isinstance(values, list | tuple | set) else [values]
            levels[j] = [setting(value, self.factors[j]) for value in listed]
            if self.continuous[j] or not np.isin(levels[j], self.factors[j].grid(2)).all():
                raise InputError(
                    f"{values!r} is not a listed level of {name} ({self.factors[j].describe()}); "
                    f'to forbid a range, write a condition such as "{name} > 5"'
                )

        def test(points: Floats) -> Any:
            return np.all([np.isin(points[:, j], values) for j, values in levels.items()], axis=0)

        return " and ".join(f"{k} = {v}" for k, v in given.items()), tuple(levels), test

    def _require_level(self, name: str, label: str) -> None:
        factor = next(factor for factor in self.factors.declared if factor.name == name)
        if not factor.categorical:
            raise InputError(f"{name} is a number, so it cannot be compared with {label!r}")
        setting(label, factor)
