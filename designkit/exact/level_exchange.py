"""Coordinate exchange in compiled sweeps, where every combination of levels is allowed.

Each column of the model is a product of tabulated functions of one factor each. A run x tries all
its factors in turn, and becomes y. With Fx and Fy in hand for each form F, a trial costs only the
columns that it changes, and the forms are updated once for the whole run. So a sweep over k
factors costs O(N n²), and not O(N k n²). The noise is that of `coordinate_exchange`.

References
----------
Meyer and Nachtsheim (1995). The coordinate-exchange algorithm for constructing exact optimal
experimental designs.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.kinds import DETERMINANT
from designkit.exact.absorption import BlockedExchange, reduce_row, replace_row
from designkit.exact.coordinate_exchange import COLD_SWEEPS, COOLING_SHARE
from designkit.exact.updates import gain_of
from designkit.jit import subroutine, vectorised
from designkit.monitor import Monitor

# The share of the settings that a sweep changes for the worse, at first and at last. Chosen on
# the large plans of `benchmarks/experiments.py`.
_HOT, _COLD = 0.03, 0.002
_SLICE_WORK = 3e8  # Between slices of runs, the forms are recomputed and limits heeded.
_DRAWS = 4096  # Of noise, for each slice. Each run reads them from a random place on.
_TRIAL_WORK = 40  # What a trial costs besides its algebra, in operations.


class LevelTables(NamedTuple):
    """The model's columns as products of entries.

    Factor j has ``counts[j]`` levels and the entries from ``starts[j]`` to ``starts[j + 1]``. An
    entry has its column, a value for each level, and as `partners` the column's other entries,
    filled up with -1.
    """

    counts: Ints
    starts: Ints
    columns: Ints
    values: Floats
    partners: Ints

    @classmethod
    def of(cls, tables: Sequence[Floats]) -> "LevelTables":
        """From each factor's share of every column, shape (levels, n)."""
        own = [np.flatnonzero((table != 1).any(axis=0)) for table in tables]
        counts, columns = np.array([len(table) for table in tables]), np.concatenate(own)
        padded = [
            np.pad(table[:, used].T, ((0, 0), (0, counts.max() - len(table))))
            for table, used in zip(tables, own, strict=True)
        ]
        partners = np.full((len(columns), np.bincount(columns, minlength=1).max(initial=1)), -1)
        for entry, column in enumerate(columns):
            others = np.flatnonzero(columns == column)
            partners[entry, : len(others) - 1] = others[others != entry]
        starts, values = np.cumsum([0, *map(len, own)]), np.concatenate(padded)
        return cls(counts, starts, columns, np.ascontiguousarray(values), partners)

    def work(self, width: int, power: float) -> float:
        """The operations for one run in one sweep."""
        entries = np.diff(self.starts)
        changed = np.where(entries < self.counts, np.minimum(entries, 3), entries)
        trials = (self.counts - 1) @ (4 * changed**2 + 8 * entries + _TRIAL_WORK)
        return float(trials + 4 * width**2 + 20 * _TRIAL_WORK) * (1 if power == 0 else 2)


class LevelExchange(BlockedExchange):
    """A design of equal weights whose `points` are the numbers of levels, shape (N, k)."""

    @property
    def keeps_columns(self) -> bool:
        """Whether scaling alone conditions the model, as `cool` needs."""
        return self._basis.ndim == 1

    def cool(
        self,
        tables: LevelTables,
        sweeps: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> Iterator[None]:
        """Anneal, and then descend to a local optimum. Yields after each sweep."""
        began, allowance = monitor.seconds, COOLING_SHARE * monitor.seconds_left
        cold, temperature = 0, self.first_temperature
        for done in range(sweeps + COLD_SWEEPS):
            used = (monitor.seconds - began) / allowance if allowance else 1.0
            progress = max(done / sweeps, used) if sweeps else 1.0
            heat = temperature if progress < 1 else 0.0
            moves, worse = self._sweep(tables, heat, rng, monitor)
            cold += not heat
            if monitor.should_stop() or cold > COLD_SWEEPS or not (heat or moves):
                return
            wanted = _HOT * (_COLD / _HOT) ** progress * self.points.size
            pace = max(0.1, 0.5 / (1 + done / 20))
            temperature *= min(max((wanted + 1) / (worse + 1), 0.1), 10) ** pace
            temperature = min(temperature, 1.0)
            yield

    def _sweep(
        self, tables: LevelTables, heat: float, rng: np.random.Generator, monitor: Monitor
    ) -> Ints:
        """Returns the number of changes, and of those for the worse."""
        order, changes = rng.permutation(self._runs), np.zeros(2, np.int64)
        size = max(int(_SLICE_WORK / tables.work(len(self._basis), self.model.power)), 1)
        for first in range(0, len(order), size):
            forms, loss = self._forms()
            if loss == math.inf or (first and monitor.should_stop()):
                break
            runs, draws = order[first : first + size], min(_DRAWS, 4 * self.points.size)
            visits = np.column_stack([runs, rng.integers(2**30, size=len(runs))])
            noise = np.exp(heat * rng.gumbel(size=draws))
            design = self._current, self._blocks, self.points
            _visit(
                self._kind, forms, self._sums, *design, tables, self._basis, visits, noise, changes
            )
        return changes


@vectorised
def _visit(
    kind: int,
    forms: Floats,
    sums: Floats,
    rows: Floats,
    blocks: Ints,
    levels: Ints,
    tables: LevelTables,
    scale: Floats,
    visits: Ints,
    noise: Floats,
    changes: Ints,
) -> None:
    """Each visit is a run and a random number. `now` has the entries' values for that run."""
    counts, starts, columns, values, partners = tables
    width, used = rows.shape[1], 1 if kind == DETERMINANT else 2
    old, new, rest, change = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    where, now = np.empty(width, np.int64), np.empty(len(columns) + 1)
    of_old, of_new = np.empty((2, width)), np.empty((2, width))
    inner, trial, taken = np.zeros((2, 3)), np.zeros((2, 3)), np.zeros((2, 3))
    now[-1] = 1.0
    for visit in range(len(visits)):
        run, turn = visits[visit, 0], visits[visit, 1]
        reduce_row(sums, blocks[run], rows[run], old)
        for f in range(used):
            square = 0.0
            for i in range(width):
                total = 0.0
                for k in range(width):
                    total += forms[f, i, k] * old[k]
                of_old[f, i] = of_new[f, i] = total
                square += total * old[i]
            inner[f, 0] = inner[f, 1] = inner[f, 2] = trial[f, 0] = square
        for i in range(width):
            new[i] = rows[run, i]
        for j in range(len(counts)):
            for entry in range(starts[j], starts[j + 1]):
                now[entry] = values[entry, levels[run, j]]
        gain, before, draw = 1.0, changes[0], turn % len(noise)
        for step in range(len(counts)):
            j = (turn + step) % len(counts)
            first, size = starts[j], starts[j + 1] - starts[j]
            for i in range(size):
                rest[i] = scale[columns[first + i]]
                for k in range(partners.shape[1] - 1):
                    rest[i] *= now[partners[first + i, k]]
            choice, chosen_gain, best = -1, gain, gain * noise[draw - 1] * (1 + 1e-12)
            for level in range(counts[j]):
                bonus, draw = noise[draw], draw + 1 if draw + 1 < len(noise) else 0
                changed = 0
                for i in range(size):
                    change[changed] = rest[i] * (values[first + i, level] - now[first + i])
                    where[changed] = columns[first + i]
                    changed += change[changed] != 0
                if level == levels[run, j]:
                    continue
                for f in range(used):
                    square = cross = 0.0
                    for i in range(changed):
                        total = 2 * of_new[f, where[i]]
                        for k in range(changed):
                            total += forms[f, where[i], where[k]] * change[k]
                        square += change[i] * total
                        cross += change[i] * of_old[f, where[i]]
                    trial[f, 1], trial[f, 2] = inner[f, 1] + square, inner[f, 2] + cross
                ratio, divisor = gain_of(kind, trial)
                if ratio > 1e-3 and divisor > 0 and ratio * bonus > best * divisor:
                    choice, chosen_gain, best = level, ratio / divisor, ratio / divisor * bonus
                    _copy_terms(trial, taken)
            draw = draw + 1 if draw + 1 < len(noise) else 0
            if choice < 0:
                continue
            for i in range(size):
                column, value = columns[first + i], values[first + i, choice]
                shift = rest[i] * (value - now[first + i])
                if shift != 0:
                    for f in range(used):
                        for k in range(width):
                            of_new[f, k] += shift * forms[f, column, k]
                now[first + i], new[column] = value, rest[i] * value
            _copy_terms(taken, inner)
            changes[0] += 1
            changes[1] += chosen_gain < gain * (1 - 1e-12)
            levels[run, j], gain = choice, chosen_gain
        if changes[0] > before:
            replace_row(kind, forms, sums, blocks[run], rows[run], new)
            for i in range(width):
                rows[run, i] = new[i]


@subroutine
def _copy_terms(source: Floats, target: Floats) -> None:
    for f in range(2):
        target[f, 1], target[f, 2] = source[f, 1], source[f, 2]
