"""Runs in many blocks, whose effects are absorbed instead of being carried as columns.

A run is a row (a, s): a for the model's n parameters, and s, the root of its weight, for its
block's effect. Let block b have the size n_b = Σ s² and the mean m_b = Σ s a / n_b, and let
g = Σ m_b and S = Σ 1 / n_b. With effects that sum to zero, the information on the parameters is

    M = Σ (a - s m_b)(a - s m_b)ᵀ + g gᵀ / S.

Every form of `updates` takes the same values on the whole model as it does, with a border of one
row and column, on the reduced rows

    ( a - s (m_b - g / (n_b S)),  s √(1 / n_b - 1 / (n_b² S)) ).

So an exchange costs O(n²), however many blocks there are. Random effects of variance η are not
tied together, which is S = ∞, and each block has one more row (0, 1 / √η).

References
----------
Searle (1971). Linear Models, on absorbing equations.
Cook and Nachtsheim (1989). Computer-aided blocking of factorial and response-surface designs.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.kinds import SUBSET, kind_of
from designkit.exact.coordinate_exchange import (
    CoordinateExchange,
    RunModel,
    best_trial,
    conditioning,
)
from designkit.exact.updates import exchange, forms_of
from designkit.jit import subroutine, vectorised

_ROUNDING = 1e-13  # Of a column's largest entry: what centring may leave of a constant.
_SLICE_WORK = 20_000_000  # Pairs × n², after which the forms are recomputed.


class Blocking(NamedTuple):
    """The blocks, counted from 0, of the rows that stay and of the runs that move.

    Unless the effects are `random`, they sum to zero.
    """

    fixed: Ints
    free: Ints
    random: bool = False


def absorbed(rows: Floats, blocks: Ints, random: bool = False) -> Floats:
    """For rows (a, s), shape (N, n + 1), those of shape (N + 1, n) whose outer products give M."""
    return _centred(rows, blocks, _block_sums(rows, blocks, random))


def _block_sums(rows: Floats, blocks: Ints, random: bool) -> Floats:
    """A row (n_b m_b, n_b) for each block, and last (g, S)."""
    width, count = rows.shape[1], blocks.max() + 2
    cells = (blocks[:, None] * width + np.arange(width)).ravel()
    sums: Any = np.bincount(cells, (rows * rows[:, -1:]).ravel(), count * width).reshape(
        count, width
    )
    sizes = np.maximum(sums[:-1, -1], 1e-290, out=sums[:-1, -1])
    sums[-1] = (sums[:-1] / sizes[:, None]).sum(axis=0)
    sums[-1, -1] = math.inf if random else (1 / sizes).sum()
    return sums


def _centred(rows: Floats, blocks: Ints, sums: Floats) -> Floats:
    means = sums[:-1, :-1] / sums[:-1, -1:]
    within = rows[:, :-1] - rows[:, -1:] * means[blocks]
    centred = np.vstack([within, sums[-1, :-1] / math.sqrt(sums[-1, -1])])
    centred[:, np.abs(centred).max(axis=0) <= _ROUNDING * np.abs(rows[:, :-1]).max(axis=0)] = 0.0
    return centred


class BlockedExchange(CoordinateExchange):
    """`CoordinateExchange` for a model whose rows are (a, s), and whose target is for a alone.

    Without a target, D takes the sizes n_b to be constant, so the weights must be.
    """

    points: Any  # Settings, or numbers that stand for them.

    def __init__(
        self, model: RunModel, points: Any, blocking: Blocking, ridge: float = 0.0
    ) -> None:
        self.model, self.points, self._runs = model, points, np.arange(len(points))
        self._random, self._ridge = blocking.random, ridge
        self._every = np.concatenate([blocking.fixed, blocking.free]).astype(np.int64)
        self._blocks = self._every[len(blocking.fixed) :]
        rows = np.concatenate([model.fixed, model.rows(points, self._runs)])
        basis = conditioning(absorbed(rows, self._every, self._random), ridge > 0)
        self._basis = np.pad(basis, (0, 1))
        self._basis.flat[-1] = 1.0
        self._rows = self._in_basis(rows)
        self._current = self._rows[len(model.fixed) :]
        target = np.eye(len(basis)) if model.target is None else model.target
        target = np.pad(target, ((0, 1), (0, 0)))
        self._kind = kind_of(model.power, None if model.target is None else target)
        self._target = self._in_basis(target.T).T
        self._size = 1 if model.power else target.shape[1]

    def interchange(self, pairs: Ints, stop: Callable[[], bool]) -> int:
        """Let each of the pairs of runs, shape (b, 2), trade blocks if that gains. Count those."""
        size, trades = max(_SLICE_WORK // self._rows.shape[1] ** 2, 100), 0
        for first in range(0, len(pairs), size):
            forms, loss = self._forms()
            if loss == math.inf or stop():
                break
            part = pairs[first : first + size]
            trades += _trade(self._kind, forms, self._sums, self._current, self._blocks, part)
        return trades

    @property
    def blocks(self) -> Ints:
        return self._blocks.copy()

    def _forms(self) -> tuple[Floats, float]:
        self._sums = _block_sums(self._rows, self._every, self._random)
        centred = _centred(self._rows, self._every, self._sums)
        information = np.eye(self._rows.shape[1])
        information[:-1, :-1] = centred.T @ centred + self._ridge * information[:-1, :-1]
        return forms_of(self._kind, information, self._target)

    def _take(
        self, forms: Floats, part: slice, trials: Floats, bonus: Floats
    ) -> tuple[Ints, float]:
        current, blocks = self._current[part], self._blocks[part]
        return _take_in_blocks(self._kind, forms, self._sums, current, blocks, trials, bonus)


@subroutine
def reduce_row(sums: Floats, block: int, row: Floats, reduced: Floats) -> None:
    last = len(row) - 1
    inverse = 1 / sums[block, last]
    share = 1 / sums[-1, last]
    for i in range(last):
        reduced[i] = row[i] - row[last] * inverse * (sums[block, i] - sums[-1, i] * share)
    reduced[last] = row[last] * math.sqrt(max(inverse * (1 - inverse * share), 0.0))


@subroutine
def replace_row(
    kind: int, forms: Floats, sums: Floats, block: int, old: Floats, new: Floats
) -> tuple[float, float]:
    """Update the forms and the sums for a block's new row. Returns the two parts of the gain."""
    last = len(old) - 1
    leaving, entering = np.empty(last + 1), np.empty(last + 1)
    reduce_row(sums, block, old, leaving)
    reduce_row(sums, block, new, entering)
    ratio, divisor, _, _ = exchange(kind, forms, leaving, entering)
    before = sums[block, last]
    after = before + (new[last] ** 2 - old[last] ** 2)
    for i in range(last):
        forms[0, i, last] = forms[0, last, i] = forms[1, i, last] = forms[1, last, i] = 0.0
        total = sums[block, i] + new[last] * new[i] - old[last] * old[i]
        sums[-1, i] += total / after - sums[block, i] / before
        sums[block, i] = total
    sums[block, last] = after
    sums[-1, last] += 1 / after - 1 / before
    forms[0, last, last], forms[1, last, last] = 1.0, 1.0 if kind == SUBSET else 0.0
    return ratio, divisor


@vectorised
def _take_in_blocks(
    kind: int,
    forms: Floats,
    sums: Floats,
    current: Floats,
    blocks: Ints,
    trials: Floats,
    bonus: Floats,
) -> tuple[Ints, float]:
    count, options, width = trials.shape
    chosen, gained = np.empty(count, np.int64), 0.0
    old, reduced = np.empty(width), np.empty((options, width))
    for run in range(count):
        reduce_row(sums, blocks[run], current[run], old)
        for option in range(options):
            reduce_row(sums, blocks[run], trials[run, option], reduced[option])
        chosen[run], gain = best_trial(kind, forms, old, reduced, bonus[run])
        if chosen[run] >= 0:
            new = trials[run, chosen[run]]
            replace_row(kind, forms, sums, blocks[run], current[run], new)
            for i in range(width):
                current[run, i] = new[i]
            gained += math.log(gain)
    return chosen, gained


@vectorised
def _trade(
    kind: int, forms: Floats, sums: Floats, current: Floats, blocks: Ints, pairs: Ints
) -> int:
    """A trade is two exchanges. They are undone from copies, which loses no digits."""
    entries, trades = forms.reshape(-1), 0
    kept, kept_sums = entries.copy(), np.empty((3, sums.shape[1]))
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        touched = (blocks[i], blocks[j], len(sums) - 1)
        if blocks[i] == blocks[j]:
            continue
        for at in range(3):
            _copy(sums[touched[at]], kept_sums[at])
        ratio, divisor = replace_row(kind, forms, sums, blocks[i], current[i], current[j])
        back, under = replace_row(kind, forms, sums, blocks[j], current[j], current[i])
        if (
            min(ratio, back) > 1e-9
            and divisor * under > 0
            and (ratio * back > (1 + 1e-10) * divisor * under)
        ):
            blocks[i], blocks[j], trades = blocks[j], blocks[i], trades + 1
            _copy(entries, kept)
        else:
            _copy(kept, entries)
            for at in range(3):
                _copy(kept_sums[at], sums[touched[at]])
    return trades


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]
