"""Candidates held in memory, and rounds of tabu search among them.

A round tabulates the exchanges between some of the runs and a window of candidates. Larger
tables see more exchanges, and smaller ones make each step cheaper; the sizes below are that trade.
"""

import math
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.criteria.kinds import DETERMINANT, SUBSET, TRACE, kind_of
from designkit.criteria.matrix_mean import MatrixMean
from designkit.exact import starts, tabu
from designkit.exact.rules import RunRules
from designkit.exact.updates import forms_of

RIDGE = 1e-7
_FLAT = 1e-10
_LEAST_WINDOW = 256
_TABLE_ENTRIES = 2**16
_GAIN_ENTRIES = 2**18
_FEW_RUNS = 96
_KICKS = 8
_KICK_TRIES = 16
_ENTRY_TENURE, _EXIT_TENURE = 16, 4  # The most steps that a return, or a departure, stays tabu.
_ROUND_OVERHEAD = 1_000_000  # A round's work outside the kernels, counted as operations.


class ExactLoss:
    """The criterion, and rows that hold the information in hand, in a problem's coordinates."""

    def __init__(self, objective: MatrixMean, in_hand: Floats) -> None:
        self.objective, self.target, self.in_hand = objective, objective.target, in_hand
        self.kind = kind_of(objective.power, objective.target)
        self.information = in_hand.T @ in_hand
        size = in_hand.shape[1]
        self.needed = np.eye(size) if objective.span is None else span_of(objective.span.T)
        self.allows_singular = self.needed.shape[1] < size

    @property
    def least_runs(self) -> int:
        """No design with fewer runs can estimate the target."""
        known = span_of(self.in_hand)
        return span_of(np.concatenate([known.T, self.needed.T])).shape[1] - known.shape[1]

    @property
    def enough_runs(self) -> int:
        """So many can estimate any target, if the rules allow; 0 where that is not known."""
        return self.in_hand.shape[1] - span_of(self.in_hand).shape[1]

    def __call__(self, rows: Floats, counts: Ints) -> float:
        """Minus log φ of the total information; infinite where the target cannot be estimated."""
        return -self.objective.log_phi(rows, counts.astype(float), self.in_hand)


def span_of(rows: Floats) -> Floats:
    """An orthonormal basis, in columns, of the span of some rows."""
    lengths = np.linalg.norm(rows, axis=1)
    units = rows[lengths > 0] / lengths[lengths > 0, None]
    _, sizes, directions = np.linalg.svd(units, full_matrices=False)
    return directions[sizes > _FLAT].T


class _Forms(NamedTuple):
    """How one round sees the criterion."""

    kind: int
    matrices: Floats


class Shortlist:
    """Some candidates, ordered by group, and after them the idle run if the rules need one.

    Attributes
    ----------
    index : ndarray of int
        The candidates' numbers among all candidates.
    """

    def __init__(self, exact_loss: ExactLoss, rules: RunRules, index: Ints, rows: Floats) -> None:
        order = np.argsort(rules.group[index], kind="stable")
        self.exact_loss = exact_loss
        self.index = index[order]
        self.rules = rules.on(self.index)
        self.rows = np.zeros((len(self.rules.group), *rows.shape[1:]))
        self.rows[: len(index)] = rows[order]
        self._always_singular = rules.quotas.sum() + len(exact_loss.in_hand) < rows.shape[-1]

    def spread(self, support: Ints, amounts: Floats | Ints) -> Floats:
        """Lay out amounts given by candidate number. The idle run takes what is left."""
        order = np.argsort(self.index)
        spread = np.zeros(len(self.rows))
        spread[order[np.searchsorted(self.index, support, sorter=order)]] = amounts
        if self.rules.open_ended:
            spread[-1] = max(self.rules.quotas[0] - spread.sum(), 0)
        return spread

    def gather(self, counts: Ints) -> tuple[Ints, Ints]:
        """A design's candidate numbers, in increasing order, and their counts."""
        used = np.flatnonzero(counts[: len(self.index)])
        used = used[np.argsort(self.index[used])]
        return self.index[used], counts[used]

    def loss(self, counts: Ints) -> float:
        used = np.flatnonzero(counts)
        return self.exact_loss(self.rows[used], counts[used])

    def cheapest_spanning(self) -> Ints:
        known = np.concatenate([self.exact_loss.in_hand, self.rows[self.rules.lower > 0]])
        return starts.cheapest_spanning(self.rules, self.rows[:, None, None], span_of(known)[None])

    def gains(self, counts: Ints, rng: np.random.Generator) -> Floats:
        """For each candidate, the best gain from letting it replace one run of a design."""
        forms = self._forms(counts, True, 0.0)
        runs = self._movable(forms, counts, rng)
        gains = self._gains(forms, counts, runs) if len(runs) else np.zeros(len(counts))
        return gains[: len(self.index)]

    def improve(
        self,
        counts: Ints,
        rng: np.random.Generator,
        *,
        estimable: bool = True,
        kick: bool = False,
        ridge: float = 0.0,
    ) -> tuple[Ints, int]:
        """One round of tabu search. Returns the best design met, and the work it took."""
        ridged = self.exact_loss.allows_singular and (self._always_singular or rng.random() < 0.5)
        forms = self._forms(counts, estimable, ridge or RIDGE * ridged)
        runs = self._movable(forms, counts, rng)
        if len(runs) == 0:
            return counts, _ROUND_OVERHEAD
        window = self._window(forms, counts, runs, rng)
        moves = tabu.Moves(
            self._spans(self.rules.group[window], runs),
            (self.rules.upper - counts)[window],
            self.rules.cost[window],
            np.array([self._slack(counts)]),
            self._discount(forms, window, rng),
        )
        steps = max(min(4 * len(window), 100), 2 * len(runs))
        longest = [min(_ENTRY_TENURE, len(window) // 3), min(_EXIT_TENURE, len(runs) // 3)]
        tenure = rng.integers(np.floor_divide(longest, 3), np.add(longest, 1), (steps, 2))
        kicks = int(rng.integers(1, min(_KICKS, len(runs)) + 1)) if kick else 0
        draws = rng.random((kicks, 2 * _KICK_TRIES))
        best, work = self._walk(forms, window, np.searchsorted(window, runs), moves, tenure, draws)
        improved = counts.copy()
        np.subtract.at(improved, runs, 1)
        np.add.at(improved, window[best], 1)
        return improved, _ROUND_OVERHEAD + work

    def _walk(
        self,
        forms: _Forms,
        window: Ints,
        runs: Ints,
        moves: tabu.Moves,
        tenure: Ints,
        draws: Floats,
    ) -> tuple[Ints, int]:
        """The best runs that the walk meets, as places in the window, and the work it took."""
        rows, best = self.rows[window], runs.copy()
        tables = tabu.tabulate(*forms, rows[runs], rows)
        made = tabu.walk(tabu.WalkState(*forms, rows, tables, runs), moves, tenure, draws, best)
        breadth = len(tables.own) * (len(runs) + rows.shape[1])
        screening = len(self.rows) * (2 + rows.shape[1] // 16)
        return best, breadth * (made * len(window) + screening)

    def _forms(self, counts: Ints, estimable: bool, ridge: float) -> _Forms:
        """A ridge lets a round pass through singular designs, where some optima lie.

        It also flatters designs that nearly estimate the target, so half the rounds go without.
        While the target is out of reach, those rounds raise the rank instead.
        """
        kind, target, used = self.exact_loss.kind, self.exact_loss.target, np.flatnonzero(counts)
        rows = self.rows[used]
        information = (rows.T * counts[used]) @ rows + self.exact_loss.information
        if not ridge:
            kind = kind if estimable else DETERMINANT
            forms, loss = forms_of(kind, information, target)
            if math.isfinite(loss):
                return _Forms(kind, forms)
        information += (ridge or RIDGE) * (information.max() or 1.0) * np.eye(len(information))
        return _Forms(kind, forms_of(kind, information, target)[0])

    def _movable(self, forms: _Forms, counts: Ints, rng: np.random.Generator) -> Ints:
        """The candidates of the runs that a round may move; of many, the least useful."""
        free = np.flatnonzero(counts > self.rules.lower)
        most = max(_FEW_RUNS, 2 * self.rows.shape[-1])
        copies = np.minimum((counts - self.rules.lower)[free], max(most // max(len(free), 1), 2))
        if self.rules.open_ended and counts[-1]:
            copies[-1] = min(copies[-1], _KICKS)
        runs = np.repeat(free, copies)
        if len(runs) <= most:
            return runs
        rank = np.argsort(np.argsort(self._usefulness(forms, runs), kind="stable")) + most / 2
        return runs[np.argsort(rank**2 * rng.exponential(size=len(runs)))[:most]]

    def _usefulness(self, forms: _Forms, runs: Ints) -> Floats:
        own = tabu.tabulate(*forms, self.rows[:0], self.rows[runs]).own
        return own[0] - own[1] if forms.kind == SUBSET else own[-1]

    def _window(self, forms: _Forms, counts: Ints, runs: Ints, rng: np.random.Generator) -> Ints:
        """The candidates that a round may bring in: those of most promise, and some at random."""
        count = len(self.rows)
        size = max(_LEAST_WINDOW, min(count // 5, _TABLE_ENTRIES // len(runs)))
        if 2 * count <= 3 * size:
            return np.arange(count)
        promising = np.argpartition(self._gains(forms, counts, runs), -size)[-size:]
        return np.unique(np.r_[promising, rng.integers(count, size=size // 8), runs, count - 1])

    def _gains(self, forms: _Forms, counts: Ints, runs: Ints) -> Floats:
        runs = np.unique(runs)
        leaving = self.rows[runs]
        at_runs = tabu.tabulate(*forms, leaving[:0], leaving).own
        allowance = self._slack(counts) + self.rules.cost[runs]
        price = np.where(counts < self.rules.upper, self.rules.cost, np.inf)
        size, parts = max(_GAIN_ENTRIES // (len(runs) + leaving.shape[1]), _LEAST_WINDOW), []
        for part in (slice(at, at + size) for at in range(0, len(price), size)):
            tables = tabu.tabulate(*forms, leaving, self.rows[part])
            spans = self._spans(self.rules.group[part], runs)
            parts.append(
                tabu.best_gains(forms.kind, tables, at_runs, spans, price[part], allowance)
            )
        return np.concatenate(parts)

    def _spans(self, groups: Ints, runs: Ints) -> Ints:
        """Where each run's own group begins and ends among candidates of these groups."""
        return np.searchsorted(groups, self.rules.group[runs][:, None] + np.arange(2))

    def _discount(self, forms: _Forms, window: Ints, rng: np.random.Generator) -> Floats:
        """exp(-λ cost). A Lagrange multiplier λ lets a round trade a costly run for cheap ones.

        A budget larger by some share raises the gain by at most that share, to the power of the
        determinant's order. λ is drawn below that.
        """
        rate = (
            self._order(forms) * min(max(1.5 * rng.random() - 0.3, 0.0), 0.98) / self.rules.budget
        )
        return np.exp(-np.minimum(rate * self.rules.cost[window], 50.0))

    def _order(self, forms: _Forms) -> int:
        target = self.exact_loss.target
        return 1 if forms.kind == TRACE else (self.rows if target is None else target).shape[1]

    def _slack(self, counts: Ints) -> float:
        """What is left to spend. It is finite, because an infinite price bars a candidate."""
        if math.isinf(self.rules.budget):
            return 0.0
        return max(self.rules.allowance - float(counts @ self.rules.cost), 0.0)
