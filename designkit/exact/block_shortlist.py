"""The shortlist for blocks and for several models. Its rows have the shape (b, J, k, n)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.blocks import stacked
from designkit.criteria.compound import Compound, padded, whiten_models
from designkit.criteria.triangles import nuisance_first
from designkit.dense.models.scaled_models import ModelStack
from designkit.exact import block_tabu, starts
from designkit.exact.block_tabu import Pricing
from designkit.exact.rules import RunRules
from designkit.exact.shortlist import RIDGE, ExactLoss, Shortlist, span_of
from designkit.exact.tabu import Moves

_CHUNK = 256  # Candidates that are priced together.
_STEP_WORK, _LEAST_WINDOW = 2e6, 40  # The window shrinks to keep a step within this work,
_WALK_WORK, _LEAST_STEPS = 1e8, 12  # and the walk to keep a round within this.
_LOGARITHM = 12  # What one costs, in the operations that `Shortlist.improve` counts.
_FLATTEST = 1e5  # A whitener above this, beside M's own size, calls for a ridge.


class BlockLoss(ExactLoss):
    """The criteria of `stack`, whose priors are the information in hand, under `compound`.

    What it inherits describes the widest model. `depths` are the rows in each model's blocks.
    """

    def __init__(self, stack: ModelStack, compound: Compound, depths: Sequence[int]) -> None:
        self.parts = list(map(ExactLoss, stack.objectives, stack.priors))
        widest = int(np.argmax(stack.widths))
        super().__init__(stack.objectives[widest], stack.priors[widest])
        self.stack, self.compound, self._depths = stack, compound, depths
        self.allows_singular = any(part.allows_singular for part in self.parts)
        self.turns = padded(list(map(nuisance_first, stack.objectives, stack.widths)))

    @property
    def least_runs(self) -> int:
        pairs = zip(self.parts, self._depths, strict=True)
        return max(math.ceil(part.least_runs / depth) for part, depth in pairs)

    @property
    def enough_runs(self) -> int:
        return super().enough_runs if len(self.parts) == 1 else 0

    def log_phis(self, rows: Floats, counts: Ints) -> Floats:
        """Each model's log φ of the total information."""
        return self.stack.with_rows(rows.swapaxes(0, 1)).log_phis(counts.astype(float))

    def __call__(self, rows: Floats, counts: Ints) -> float:
        return -self.compound.combined(self.log_phis(rows, counts))


class BlockShortlist(Shortlist):
    """Its forms are a `Pricing`, and its gains are those of φ itself."""

    exact_loss: BlockLoss

    def __init__(self, exact_loss: BlockLoss, rules: RunRules, index: Ints, rows: Floats) -> None:
        super().__init__(exact_loss, rules, index, rows)
        _, models, depth, width = self.rows.shape
        flat = np.ascontiguousarray(self.rows.transpose(1, 2, 3, 0))
        self._columns = np.ascontiguousarray(exact_loss.turns.mT[:, None] @ flat)
        self._always_singular = rules.quotas.sum() * depth + len(exact_loss.in_hand) < width
        traces = 0 if exact_loss.stack.means.determinant.all() else width
        arithmetic = depth * depth * (width + depth + 2 * traces) // 2
        self._pair_work = models * (_LOGARITHM + arithmetic)

    def cheapest_spanning(self) -> Ints:
        stack, required = self.exact_loss.stack, self.rows[self.rules.lower > 0]
        known = [
            span_of(np.concatenate([prior, stacked(required[:, j])])).T
            for j, prior in enumerate(stack.prior)
        ]
        return starts.cheapest_spanning(self.rules, self.rows, padded(known).mT)

    def _forms(self, counts: Ints, estimable: bool, ridge: float) -> Any:
        loss, used = self.exact_loss, np.flatnonzero(counts)
        stack, compound, means = loss.stack, loss.compound, loss.stack.means
        widths, columns = np.array(stack.widths), self._columns[..., used]
        prior = stack.prior @ loss.turns
        information = ((columns * counts[used]) @ columns.mT).sum(axis=1) + prior.mT @ prior
        size = information.max(axis=(1, 2))
        size[size == 0] = 1.0
        ridges = np.full(len(size), ridge)
        if not ridge:
            rows = self.rows[used].swapaxes(0, 1)
            whitener, regular = whiten_models(rows, counts[used].astype(float), stack.prior)
            flat = np.abs(whitener).max(axis=(1, 2)) * np.sqrt(size) > _FLATTEST
            ridges[flat | ~regular] = RIDGE
        information += (ridges * size)[:, None, None] * np.eye(information.shape[1])
        none = np.zeros_like(widths)
        if not estimable and not ridge:
            equal = np.ones(len(widths))
            return Pricing(information, widths, none, none, means.target, equal, equal, 0.0)
        nuisances = np.where(means.determinant, widths - means.sizes, none)
        traces = np.where(means.determinant, none, means.sizes)
        offsets, weights = means.offset - compound.reference, compound.weights
        offsets -= offsets.min()
        criterion = nuisances, traces, means.target, offsets, weights
        return Pricing(information, widths, *criterion, compound.order)

    def _usefulness(self, forms: Any, runs: Ints) -> Floats:
        """What is lost if a run gives way to nothing."""
        parts = np.array_split(runs, math.ceil(len(runs) / _LEAST_WINDOW))
        padding = ((0, 0), (0, 0), (0, 0), (0, 1))
        left = [
            block_tabu.price(forms, np.pad(self._taken(part), padding), np.arange(len(part)))[1]
            for part in parts
        ]
        return -np.concatenate([then[:, -1] for then in left])

    def _window(self, forms: Any, counts: Ints, runs: Ints, rng: np.random.Generator) -> Ints:
        """The best replacements for each run, and some candidates at random."""
        count, leaving = len(self.rows), np.unique(runs)
        size = int(np.clip(_STEP_WORK / self._pair_work / len(leaving), _LEAST_WINDOW, _CHUNK))
        if 2 * count <= 3 * size:
            return np.arange(count)
        gains, each = self._all_gains(forms, counts, leaving), max(size // 2 // len(leaving), 1)
        for_each = np.argpartition(gains, -each, axis=1)[:, -each:].ravel()
        overall = np.argpartition(gains.max(axis=0), -size // 2)[-size // 2 :]
        drawn = rng.integers(count, size=size // 4)
        return np.unique(np.r_[for_each, overall, drawn, runs, count - 1])

    def _gains(self, forms: Any, counts: Ints, runs: Ints) -> Floats:
        return np.exp(self._all_gains(forms, counts, np.unique(runs)).max(axis=0))

    def _all_gains(self, forms: Pricing, counts: Ints, leaving: Ints) -> Floats:
        """The rise of log φ by each exchange, shape (r, b); -inf where the rules forbid it."""
        rules, count, first = self.rules, len(self.rows), np.arange(len(leaving))
        gains = np.empty((len(leaving), count))
        for at in range(0, count, _CHUNK):
            columns = self._taken(np.append(leaving, np.arange(at, min(at + _CHUNK, count))))
            now, then = block_tabu.price(forms, columns, first)
            gains[:, at : at + _CHUNK] = then[:, len(leaving) :] - (now if now > -np.inf else 0.0)
        allowed = rules.cost <= (self._slack(counts) + rules.cost[leaving])[:, None]
        allowed &= (rules.group == rules.group[leaving, None]) & (counts < rules.upper)
        return np.where(allowed, gains, -np.inf)

    def _order(self, forms: Any) -> int:
        return 1

    def _walk(
        self, forms: Any, window: Ints, runs: Ints, moves: Moves, tenure: Ints, draws: Floats
    ) -> tuple[Ints, int]:
        count, _, depth, width = self.rows.shape
        per_candidate = self._pair_work * (len(np.unique(runs)) + 1 + width // (2 * depth))
        steps = max(int(_WALK_WORK / per_candidate / len(window)), _LEAST_STEPS + len(draws))
        tenure, moves = tenure[:steps], moves._replace(discount=np.log(moves.discount))
        best = block_tabu.walk(forms, self._taken(window), runs, moves, tenure, draws)
        return best, per_candidate * (len(tenure) * len(window) + count * (len(window) < count))

    def _taken(self, index: Ints) -> Floats:
        return np.take(self._columns, index, axis=3)
