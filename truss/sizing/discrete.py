"""Catalogue sections for a given layout, by a sequence of integer programs.

Group g takes the section s where x_gs = 1. Around the present areas a, displacements and forces
are linearised in the reciprocal areas, that is in y_g = Σ_s (1 − a_g/A_s) x_gs. Resistances enter
exactly, as Σ_s R_s x_gs. For a statically determinate truss without self-weight the program is
exact. Otherwise each choice is analysed, and becomes the centre of the next program. At the end,
single groups try lighter sections.

References
----------
Schmit, L. A. and Fleury, C. (1980). Discrete-continuous variable structural synthesis using dual
methods.
Stolpe, M. (2016). Truss optimization with discrete design variables: a critical review.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from designkit.arrays import Bools, Floats, Ints
from designkit.monitor import Monitor
from truss.mechanics.sensitivity import Solved
from truss.sizing.demands import Ratios, SizingDemands
from truss.sizing.highs import milp
from truss.sizing.resistance import Members
from truss.sizing.rules import SLACK

_FEW_GROUPS, _FEW_BARS = 16, 200
"""Up to here the programs follow how forces move between bars. Beyond, forces count as fixed."""
_MOST_ROUNDS, _PATIENCE = 20, 3
_REACH = 1.6
"""The factor by which an area may change in a round, over which the linearisation holds well."""
_OVERLOAD = 1.25
"""A section that is too weak by this factor is still offered to a bar whose force may move away."""
_MOST_RATIOS = 40
_MOST_TRIES = 600
_EXCESS_PRICE = 20.0
"""In shares of the mass: far more than the stiffening that would remove the excess."""
_EXCESS_STEP = 1e-4
"""The excess counts whole steps. HiGHS repairs a continuous one, and prints a line when it does."""
_DOUBT = 1.002
"""A choice that a program finds too flexible by this factor may still pass its analysis."""


class SectionTrial(NamedTuple):
    """A section for each group, analysed. `worst` is the largest ratio to any limit."""

    choice: Ints
    solved: Solved
    stiffness: Ratios
    worst: float
    cost: float

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.worst, SLACK), self.cost


class SectionSearch:
    """The lightest sections found that meet the demands, or else those that come nearest.

    `earliest` is the first section that each group may take.
    """

    def __init__(
        self, members: Members, demands: SizingDemands, earliest: Ints, monitor: Monitor
    ) -> None:
        self.members, self.demands, self.monitor = members, demands, monitor
        self.sizes, self.groups = members.sections.areas, demands.groups
        self.open = np.arange(len(self.sizes)) >= earliest[:, None]
        self.reach = _REACH
        few = len(earliest) <= _FEW_GROUPS and len(self.groups) <= _FEW_BARS
        self.coupled = demands.analysis.is_redundant and few

    def trial(self, choice: Ints) -> SectionTrial:
        rows = choice[self.groups]
        solved = self.demands.analysis.at(self.sizes[rows])
        stiffness = self.demands.stiffness(solved)
        worst = max(stiffness.worst, float(self.members.usage(solved.forces, rows).max()))
        return SectionTrial(
            choice, solved, stiffness, worst, self.demands.costs @ self.sizes[choice]
        )

    def best(self, starts: list[Ints]) -> SectionTrial:
        trials = sorted(map(self.trial, starts), key=lambda trial: trial.rank)
        best = trials[0]
        if self.coupled or best.worst > SLACK or best.stiffness.worst > 0.9:
            nearest = self.trial(starts[-1])
            best = min(best, *self._walk(nearest), key=lambda trial: trial.rank)
        if best.worst > SLACK:
            best = min(best, *self._grow(best), key=lambda trial: trial.rank)
        return self._lightened(best) if best.worst <= SLACK else best

    def within(
        self, stock: tuple[int, ...], near: SectionTrial, briefly: bool = False
    ) -> SectionTrial:
        """The best choice out of some sections, or `briefly` that of a single program."""
        narrow = copy.copy(self)
        narrow.open, narrow.reach = self.open & np.isin(np.arange(len(self.sizes)), stock), 1e9
        return narrow.from_afar(near, briefly)

    def from_afar(self, near: SectionTrial, briefly: bool) -> SectionTrial:
        choice = self._chosen(near, 0.0, np.inf, [])
        choice = np.where(self.open, self.sizes, 0.0).argmax(axis=1) if choice is None else choice
        return self.trial(choice) if briefly else self.best([choice])

    def _walk(self, now: SectionTrial) -> Iterator[SectionTrial]:
        """Follow the programs. Choices that failed are ruled out, and in a small truss all seen."""
        failed: list[Ints] = []
        seen, lightest, idle, reach = set(), np.inf, 0, self.reach
        for _ in range(_MOST_ROUNDS):
            yield now
            seen.add(now.choice.tobytes())
            if now.worst > SLACK or self.coupled:
                failed.append(now.choice)
            if now.worst <= SLACK and now.cost < lightest:
                lightest, idle = now.cost, -1
            idle += bool(lightest < np.inf)
            if idle > _PATIENCE or self.monitor.should_stop():
                return
            choice = self._chosen(now, 1 / reach, reach, failed, _DOUBT if idle % 2 else 1.0)
            if choice is None or choice.tobytes() in seen:
                return
            now = self.trial(choice)
            reach = max(reach**0.8, 1.15) if now.worst > SLACK else reach

    def _grow(self, now: SectionTrial) -> Iterator[SectionTrial]:
        """Let no area shrink, and aim lower each round, until all limits are met."""
        yield now
        for turn in range(_MOST_ROUNDS):
            choice = self._chosen(now, 1.0, self.reach**2, [], 1 - 0.002 * turn)
            if choice is None or (turn > 2 and np.array_equal(choice, now.choice)):
                return
            yield (now := self.trial(choice))
            if now.worst <= SLACK:
                return

    def _lightened(self, best: SectionTrial) -> SectionTrial:
        """Take the single changes that keep to the limits, the largest saving first."""
        refused: set[tuple[int, int]] = set()
        margin = 1.05 if self.demands.analysis.is_redundant else SLACK
        while True:
            savings = self.demands.costs[:, None] * (self.sizes[best.choice, None] - self.sizes)
            hopeful = self.open & (savings > 0) & (self.usage(best) <= margin)
            for excess, rates in zip(*self._stiffness_rows(best), strict=True):
                hopeful &= excess + rates[:, None] * self._reciprocals(best) <= margin - 1
            for group, row in np.argwhere(hopeful)[np.argsort(-savings[hopeful])].tolist():
                if (group, row) in refused:
                    continue
                if len(refused) >= _MOST_TRIES or self.monitor.should_stop():
                    return best
                trial = self.trial(np.where(np.arange(len(savings)) == group, row, best.choice))
                if trial.worst <= SLACK:
                    best = trial
                    break
                refused.add((group, row))
            else:
                return best

    def usage(self, now: SectionTrial) -> Floats:
        """Of each section in each group, under the present forces; shape (g, S)."""
        return np.vstack([usage for _, usage in self.members.usages(now.solved.forces)]).T

    def _reciprocals(self, now: SectionTrial) -> Floats:
        return 1 - self.sizes[now.choice, None] / self.sizes

    def _stiffness_rows(self, now: SectionTrial) -> tuple[Floats, Floats]:
        """The excesses of the largest ratios, and their derivatives by group."""
        values = now.stiffness.values
        chosen = np.argsort(-values, kind="stable")[:_MOST_RATIOS]
        chosen = chosen[values[chosen] > 1 / _REACH]
        return values[chosen] - 1, self.demands.by_group(now.stiffness.rates(chosen))

    def _options(self, now: SectionTrial, least: float, most: float) -> Bools:
        """The sections on offer to each group, with areas from `least` to `most` times its own."""
        usage, growth = self.usage(now), self.sizes / self.sizes[now.choice, None]
        usage = np.where(self.open & (growth * SLACK >= least), usage, np.inf)
        enough = usage <= np.maximum(usage.min(axis=1, keepdims=True), SLACK)
        offered = enough | (self.coupled & (usage <= _OVERLOAD))
        first = enough & (enough.cumsum(axis=1) == 1)
        return offered & (growth <= most) | first

    def _force_rows(self, now: SectionTrial, groups: Ints, rows: Ints) -> tuple[Floats, Floats]:
        """For each bar's largest tension and compression: the force, less the resistance."""
        solved, members, count = now.solved, self.members, len(self.groups)
        cases, bars = np.flatnonzero(members.structure.for_strength), np.arange(count)
        strengths = members.strengths(np.arange(len(self.sizes))[:, None])
        values, matrices = [], []
        for sign, strength in zip((1, -1), strengths, strict=True):
            worst = cases[(sign * solved.forces[cases]).argmax(axis=0)]
            forces, unit = solved.forces[worst, bars], strength[now.choice[self.groups], bars]
            rates = self.demands.analysis.stress_rates(solved, worst, bars) * solved.areas[:, None]
            rates = sign * self.demands.by_group(rates + np.diag(forces))
            own = strength[rows].T * (self.groups[:, None] == groups)
            matrix = rates[:, groups] * self._reciprocals(now)[groups, rows] - own
            matter = sign * forces > 0.1 * unit
            values.append((sign * forces / unit)[matter])
            matrices.append((matrix / unit[:, None])[matter])
        return np.concatenate(values), np.vstack(matrices)

    def _chosen(
        self, now: SectionTrial, least: float, most: float, failed: list[Ints], aim: float = 1.0
    ) -> Ints | None:
        offered = self._options(now, least, most)
        groups, rows = np.nonzero(offered)
        excesses, rates = self._stiffness_rows(now)
        limits = rates[:, groups] * self._reciprocals(now)[groups, rows]
        if self.coupled and self.members.structure.for_strength.any():
            forces, matrix = self._force_rows(now, groups, rows)
            excesses, limits = np.append(excesses, forces), np.vstack([limits, matrix])
        if not len(excesses) and not failed:
            return offered.argmax(axis=1)
        costs = self.demands.costs[groups] * self.sizes[rows] / now.cost
        program = _ChoiceProgram(groups, rows, costs, limits, aim - 1 - excesses)
        return program.solved(failed, self.monitor)


class _ChoiceProgram(NamedTuple):
    """Take one option x for each group, at least cost, with ``limits @ x <= rooms`` if possible."""

    groups: Ints
    rows: Ints
    costs: Floats
    limits: Floats
    rooms: Floats

    def solved(self, failed: list[Ints], monitor: Monitor) -> Ints | None:
        """The variables are the options, and then the largest excess."""
        count = len(self.groups)
        each = (np.ones(count), (self.groups, np.arange(count)))
        limits = np.where(np.abs(self.limits) > 1e-7, self.limits, 0.0)
        rules = [
            LinearConstraint(sparse.coo_array(each, (self.groups[-1] + 1, count + 1)), 1, 1),
            LinearConstraint(
                np.column_stack([limits, np.full(len(limits), -_EXCESS_STEP)]), ub=self.rooms
            ),
        ]
        for choice in failed:
            same = np.append(choice[self.groups] == self.rows, 0.0)
            rules.append(LinearConstraint(same, ub=len(choice) - 1))
        small = self.groups[-1] < _FEW_GROUPS
        options = {"node_limit": 200 if small else 10, "mip_rel_gap": 1e-4 if small else 4e-3}
        found = milp(
            1e3 * np.append(self.costs, _EXCESS_PRICE * _EXCESS_STEP),
            constraints=rules,
            integrality=np.ones(count + 1),
            bounds=Bounds(0, np.append(np.ones(count), np.inf)),
            options=options | {"time_limit": max(monitor.seconds_left, 1.0)},
        ).x
        return None if found is None else self.rows[found[:count] > 0.5]
