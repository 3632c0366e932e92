"""`ExchangeSearch` for blocks, and for several models."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.models import Models
from designkit.candidates.source import Selection
from designkit.criteria.compound import Compound
from designkit.dense.models.scaled_models import ModelStack, prepare_models, read_criteria
from designkit.dense.scaled_problem import PriorRows
from designkit.exact.block_shortlist import BlockLoss, BlockShortlist
from designkit.exact.multistart import Counts, SearchOptions
from designkit.exact.relaxation import ExactProblem
from designkit.exact.rules import RunRules
from designkit.exact.search import ExchangeSearch
from designkit.monitor import Monitor
from designkit.results import ModelsSolution, Solution

_SHORTLIST_ENTRIES, _LEAST_SHORTLIST = 2**20, 2000


class ModelsProblem(ExactProblem):
    """`ExactProblem` for several models, each with its own criterion and rows `in_hand`.

    What it inherits describes the widest model. Optima that `models` knows must be on the scale
    of the relaxation.
    """

    def __init__(
        self, models: Models, criterion: Any, rules: RunRules, in_hand: list[Floats], summed: bool
    ) -> None:
        self.models, self.criteria, self.each_in_hand = (
            models,
            read_criteria(models, criterion),
            in_hand,
        )
        widest = int(np.argmax([source.shape[1] for source in models.sources]))
        super().__init__(
            models.sources[widest], self.criteria[widest], rules, in_hand[widest], summed
        )

    def _posed(self) -> tuple[Any, Any, Any]:
        """The models' own optima are found once, so that every design is measured alike."""
        models = self.models
        sources, criteria = zip(*map(self._per_weight, models.sources, self.criteria), strict=True)
        posed = Models(
            sources, None if models.over == "worst" else models.weights, over=models.over
        )
        posed.optima = (
            self._best.optima if isinstance(self._best, ModelsSolution) else models.optima
        )
        return posed, criteria, list(map(self._prior, self.each_in_hand))


class BlockSearch(ExchangeSearch):
    """Finds one exact design among blocks."""

    _loss: BlockLoss

    def __init__(self, problem: ExactProblem, monitor: Monitor, options: SearchOptions) -> None:
        super().__init__(problem, monitor, options)
        self._loss = self._block_loss()
        self._pair_work = self._loss.stack.rows[:, 0, :, 0].size * self._loss.stack.rows.shape[2]

    def _block_loss(self) -> BlockLoss:
        rows, objective = self._rows(np.zeros(1, dtype=np.int64)), self._scaled.objective
        stack = ModelStack(rows, (rows.shape[3],), (objective,), (self._loss.in_hand,))
        return BlockLoss(
            stack, Compound(stack.means, np.ones(1), 0.0, np.zeros(1)), [rows.shape[2]]
        )

    def _rows(self, index: Ints) -> Floats:
        return self._scaled.rows(index)[:, None]

    def _shortlist(self, index: Ints) -> BlockShortlist:
        return BlockShortlist(self._loss, self._rules, index, self._rows(index))

    def _shortlist_size(self) -> int:
        size = max(_SHORTLIST_ENTRIES // self._loss.stack.rows[:, 0].size, _LEAST_SHORTLIST)
        return min(super()._shortlist_size(), size)


class ModelsSearch(BlockSearch):
    """Finds one exact design for several models."""

    _problem: ModelsProblem
    approximate: ModelsSolution

    def __init__(self, problem: ModelsProblem, monitor: Monitor, options: SearchOptions) -> None:
        self._root = math.sqrt(problem.rules.quotas.sum())
        priors = [PriorRows(rows / self._root) for rows in problem.each_in_hand]
        self._all = prepare_models(problem.models, problem.criteria, priors, options.seed)
        super().__init__(problem, monitor, options)
        self.name = self._all.name

    def value(self, found: Counts) -> float:
        worst = self._problem.models.over == "worst"
        divisor = self._problem.divisor if worst else found.counts.sum() or 1
        return self._loss.compound.value(-found.loss - math.log(divisor))

    def efficiency_bound(self, found: Counts) -> float:
        most = self._loss.compound.log_phi_of(self.approximate.value_bound)
        return math.exp(min(-found.loss - math.log(self._problem.divisor) - most, 0.0))

    def per_model(self, found: Counts) -> dict[str, Any]:
        """The fields that `ModelsDesign` adds."""
        log_phis = self._loss.log_phis(self._rows(found.support), found.counts)
        short = log_phis - math.log(self._problem.divisor) - self.approximate.optima[1]
        return {
            "values": self._all.values(log_phis - math.log(found.counts.sum() or 1)),
            "efficiencies": np.exp(np.minimum(short, 0.0)),
        }

    def _block_loss(self) -> BlockLoss:
        stack, models = self._all.stack, self._problem.models
        total = replace(stack, priors=tuple(prior * self._root for prior in stack.priors))
        unknown = self._all.objective(np.zeros((2, len(models))))
        return BlockLoss(total, unknown, [source.depth or 1 for source in models.sources])

    def _relax(self, tol: float) -> Solution:
        relaxed = super()._relax(tol)
        assert isinstance(relaxed, ModelsSolution)
        self._loss.compound = self._all.objective(relaxed.optima)
        return relaxed

    def _rows(self, index: Ints) -> Floats:
        return self._all.stack.rows.swapaxes(0, 1)[index]

    def _sensitive(self, size: int) -> list[Ints]:
        score = self.approximate.dual.sensitivity(
            source.block(0, source.shape[0]) for source in self._problem.models.sources
        )
        scan = Selection(size, 0.0, len(score)).of_block(0, score)
        return [scan.index, scan.spread]
