"""One criterion over the members of an ensemble, by way of `designkit.Models`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

import designkit as dk
from designkit.arrays import Floats
from designkit.criteria.compound import Compound, padded
from designkit.dense.models.scaled_models import ModelStack, ScaledModels, prepare_models
from designkit.errors import InputError, NotEstimableError
from designkit.exact.block_search import ModelsProblem
from designkit.exact.rules import RunRules
from designkit.messages import located
from regression import plan_limits
from regression.model.confounding import not_estimable
from regression.model.ensemble import Ensemble
from regression.model.rows import Model
from regression.problem.criteria import ModelCriterion, as_blocks, model_criterion, read_criterion
from regression.problem.design_space import DesignSpace


@dataclass(frozen=True, eq=False, kw_only=True)
class CompoundCriterion(ModelCriterion):
    """The members' criteria `each`, combined. It reads the long rows of an `Ensemble`.

    Its value is the least efficiency, the mean of log det, or the mean variance: geometric, unless
    `over` is "variance". Where the members differ in size, each log det is divided by its own.

    Attributes
    ----------
    spanning : callable
        For a number of block effects, long rows that span all that a design can have.
    optima : ndarray, shape (2, members)
        A log φ that each member's own best design reaches, and one that none exceeds.
    """

    each: tuple[ModelCriterion, ...]
    depth: int
    weights: Floats
    over: str
    determinant_size: int
    spanning: Callable[[int], Floats]
    optima: Floats
    extra: int = 0

    @classmethod
    def of_one(cls, criterion: ModelCriterion, rows: Floats) -> "CompoundCriterion":
        """A plain model as an ensemble of one, for designs in the span of `rows`."""
        return cls(
            *(criterion.name, criterion.words, criterion.power, None, criterion.width),
            each=(criterion,),
            depth=1,
            weights=np.ones(1),
            over="mean",
            determinant_size=criterion.size,
            spanning=lambda _: rows,
            optima=np.zeros((2, 1)),
        )

    @property
    def size(self) -> int:
        return self.determinant_size

    @property
    def needs_all(self) -> bool:
        return self.each[0].needs_all

    def with_nuisance(self, extra: int) -> "CompoundCriterion":
        if not extra:
            return self
        each = tuple(own.with_nuisance(extra * self.depth) for own in self.each)
        return replace(self, each=each, extra=extra)

    def value(self, rows: Floats) -> float:
        return self.value_at(self.objective.combined(self.log_phis(rows)))

    def log_phis(self, rows: Floats) -> Floats:
        """Each member's log φ."""
        return self.stack(rows).log_phis(np.ones(len(rows)))

    def value_at(self, log_phi: float) -> float:
        if self.over == "worst":
            return math.exp(log_phi)
        return log_phi * self.size if self.power == 0 else math.exp(-log_phi)

    def log_phi(self, value: float) -> float:
        if self.over == "worst":
            return math.log(value) if value > 0 else -math.inf
        return super().log_phi(value)

    def scaled(self, value: float, factor: float) -> float:
        return self.value_at(self.log_phi(value) + math.log(factor))

    def per_run(self, value: float, runs: float) -> float:
        return value if self.over == "worst" else super().per_run(value, runs)

    def problem(self, rows: Floats, rules: RunRules, fixed: Floats, summed: bool) -> ModelsProblem:
        shift = 0.0 if summed else math.log(rules.resource)
        models = self._models(rows).against(self.optima[[1, 1]] - shift)
        return ModelsProblem(models, self.cores, rules, self.stacked(fixed), summed)

    def values(self, solution: dk.Solution) -> tuple[float, float]:
        """An efficiency may be higher than it seems, by as much as its optimum is in doubt."""
        doubt = np.ptp(self.optima, axis=0).max() if self.over == "worst" else 0.0
        reached, most = map(self.objective.log_phi_of, (solution.value, solution.value_bound))
        return self.value_at(reached), self.value_at(most + doubt)

    def sensitivity(self, solution: dk.Solution, rows: Floats) -> Floats:
        dual: Any = solution.dual
        factors = [part.factor for part in dual.parts]
        scores = self._all_rows(rows) @ self._placed(factors)
        return np.square(scores).sum(axis=(0, 2)).reshape(len(rows), self.depth).sum(axis=1)

    def widest(self, rows: Floats) -> Floats:
        return max(self.stacked(rows), key=lambda own: own.shape[1])

    def not_estimable(self, model: Model, rows: Floats) -> NotEstimableError:
        assert isinstance(model, Ensemble)
        stacked = self.stacked(rows)
        values = [own.log_phi(own.value(r)) for own, r in zip(self.each, stacked, strict=True)]
        worst = int(np.argmin(values))
        error = not_estimable(model.members[worst], stacked[worst])
        error.args = (f"{model.labels[worst]}: {error}", *error.args[1:])
        return error

    @cached_property
    def cores(self) -> list[Any]:
        return [own.core() for own in self.each]

    @cached_property
    def objective(self) -> Compound:
        return self._scaled.objective(self.optima)

    def against(self, optima: Floats) -> "CompoundCriterion":
        """With the members' own optima known. The coordinates are kept."""
        other = replace(self, optima=optima)
        vars(other)["_scaled"] = self._scaled
        return other

    def stacked(self, rows: Floats) -> list[Floats]:
        """Each member's own rows, from long ones."""
        return [own.reshape(-1, own.shape[2]) for own in self._split(rows)]

    def stack(self, rows: Floats) -> ModelStack:
        """Long rows as candidates, in coordinates that suit each member."""
        return self.stack_of(self._shaped(rows).swapaxes(0, 1))

    def stack_of(self, blocks: Floats) -> ModelStack:
        """The same for each member's own blocks, shape (members, b, depth, n)."""
        if any(frame.delicate for frame in self._scaled.frames):
            return self._scaled.at(
                [own[..., at] for own, at in zip(blocks, self._columns, strict=True)]
            )
        moved = blocks.reshape(len(blocks), -1, blocks.shape[3]) @ self._bases
        return self._scaled.stack.with_rows(moved.reshape(*blocks.shape[:3], moved.shape[2]))

    def log_phis_at(self, information: Floats) -> Floats:
        """For many matrices in the coordinates of `stack`, shape (b, members, n, n).

        It is quick and meant for ranking trials: what is nearly singular may come out as -inf.
        """
        stack = self._scaled.stack
        means, unit = stack.means, np.eye(information.shape[-1])
        information = information + stack.prior.mT @ stack.prior + 1e-13 * unit
        if means.whole:
            sign, logs = np.linalg.slogdet(information)
        else:
            target = np.broadcast_to(means.target, (len(information), *means.target.shape))
            covariance = means.target.mT @ np.linalg.solve(information, target)
            if self.power == 0:
                unused = np.arange(covariance.shape[-1]) >= means.sizes[:, None, None]
                sign, logs = np.linalg.slogdet(covariance + np.eye(covariance.shape[-1]) * unused)
            else:
                sign = np.einsum("bjtt->bj", covariance)
                logs = np.log(np.abs(sign))
            logs = -logs
        return (
            np.where(sign > 0, logs / (means.sizes if self.power == 0 else 1), -np.inf)
            + means.offset
        )

    def combined(self, log_phis: Floats) -> Floats:
        """For shape (b, members)."""
        if self.over == "worst":
            return (log_phis - self.optima[1]).min(axis=1)
        if self.over == "mean":
            return log_phis @ self.weights
        return -np.logaddexp.reduce(np.log(self.weights) - log_phis, axis=1)

    @cached_property
    def _scaled(self) -> ScaledModels:
        return prepare_models(self._models(self.spanning(self.extra)), self.cores)

    @cached_property
    def _bases(self) -> Floats:
        return self._placed([frame.basis for frame in self._scaled.frames])

    @cached_property
    def _columns(self) -> list[Any]:
        """Where each member's columns lie in its block."""
        more = self.extra * self.depth
        return [
            slice(None)
            if own.width == self.width + more
            else np.r_[: own.width - more, self.width : self.width + more]
            for own in self.each
        ]

    def _placed(self, matrices: list[Floats]) -> Floats:
        """Matrices with a row for each of a member's columns, filled up to match the blocks."""
        if all(isinstance(at, slice) for at in self._columns):
            return padded(matrices)
        width = self.width + self.extra * self.depth
        pairs = zip(matrices, self._columns, strict=True)
        return padded([np.eye(width)[:, at] @ matrix for matrix, at in pairs])

    def _shaped(self, rows: Floats) -> Floats:
        width = self.width + self.extra * self.depth
        return rows.reshape(*rows.shape[:-1], len(self.each), self.depth, width)

    def _all_rows(self, rows: Floats) -> Floats:
        blocks = self._shaped(rows).swapaxes(0, 1)
        return blocks.reshape(len(blocks), -1, blocks.shape[3])

    def _split(self, rows: Floats) -> list[Floats]:
        """Each member's blocks. Rows of shape (m, runs, cells) give one for each set of runs."""
        blocks = np.moveaxis(self._shaped(rows), -3, 0)
        blocks = blocks.reshape(*blocks.shape[:2], math.prod(blocks.shape[2:-1]), blocks.shape[-1])
        return [own[..., at] for own, at in zip(blocks, self._columns, strict=True)]

    def _models(self, rows: Floats) -> dk.Models:
        weights = None if self.over == "worst" else self.weights
        return dk.Models(map(as_blocks, self._split(rows)), weights, over=self.over)


def criterion_for(criterion: Any, space: DesignSpace) -> ModelCriterion:
    """`read_criterion` for any model, an ensemble too."""
    if not isinstance(model := space.model, Ensemble):
        return read_criterion(criterion, space)
    if not space.listed:
        raise InputError(
            f"{len(model):,} models on a grid of {space.size:,} settings are too many to hold; "
            "give fewer levels, guesses or draws, or a table of candidates"
        )
    cells = len(space.points) * model.cells
    plan_limits.check(cells, plan_limits.MATRIX_CELLS, "candidates × models × terms")
    each = []
    for at, (member, label) in enumerate(zip(model.members, model.labels, strict=True)):
        with located(label if len(model) > 1 else "criterion"):
            each.append(model_criterion(criterion, member, partial(space.member_root, at, member)))
    first = each[0]
    if first.power not in (0, -1) or first.name == "Phi":
        raise InputError(f"{first.name} does not serve several guesses, models or responses; use A")
    if model.over == "variance" and first.power == 0:
        raise InputError(f'over_guesses = "variance" needs A, I, c or Ak, not {first.name}')
    return CompoundCriterion(
        first.name,
        first.words + (f", by {model.covers}" if model.covers else ""),
        first.power,
        None,
        space.width,
        each=tuple(each),
        depth=model.depth,
        weights=model.weights,
        over=model.over,
        determinant_size=first.size if len(model.groups) == 1 else 1,
        spanning=partial(spanning_rows, model, space.points),
        optima=np.zeros((2, len(model))),
    )


def spanning_rows(model: Model, points: Floats, extra: int) -> Floats:
    """The points' rows with the prior, and again with each of `extra` block effects in turn."""
    if not extra:
        return np.concatenate([model.rows(points), model.prior()])
    turns = np.arange(max(len(points), extra))
    effects = np.r_[np.zeros((len(points), extra)), np.eye(extra)[turns % extra]]
    both = np.concatenate([points, points[turns % len(points)]])
    return np.concatenate([model.rows(both, effects), model.prior(extra)])
