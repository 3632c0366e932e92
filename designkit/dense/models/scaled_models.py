"""From a caller's models and criteria to well-conditioned problems, held in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.blocks import scaled_by, stacked
from designkit.candidates.frame import Frame, triangle
from designkit.candidates.models import Models
from designkit.criteria.compound import ORDERS, Compound, MatrixMeans, padded, whiten_models
from designkit.criteria.matrix_mean import MatrixMean
from designkit.criteria.named import Criterion, Phi, as_criterion
from designkit.dense.scaled_problem import Pool, ScaledProblem, prepare
from designkit.errors import InputError
from designkit.messages import located

_MOST_ENTRIES = 2**28  # 2 GB.
_NEARLY_SINGULAR = 1e6  # A whitener this large may have inverted rounding errors.


@dataclass(frozen=True)
class ModelStack:
    """J models, each in its own coordinates, filled up with zeros to one shape.

    Attributes
    ----------
    rows : shape (J, m, k, n), of which model j uses ``widths[j]`` columns.
    priors : each model's information in hand, as rows.
    """

    rows: Floats
    widths: tuple[int, ...]
    objectives: tuple[MatrixMean, ...]
    priors: tuple[Floats, ...]

    @cached_property
    def means(self) -> MatrixMeans:
        return MatrixMeans.of(self.objectives, self.widths)

    @cached_property
    def prior(self) -> Floats:
        """The priors, shape (J, r, n), with unit information in the columns that are not used."""
        width = self.rows.shape[-1]
        roots = [triangle(rows) if len(rows) > width else rows for rows in self.priors]
        prior = padded([*roots, np.zeros((0, width))])[:-1]
        unused = np.eye(width) * (np.arange(width) >= np.array(self.widths)[:, None, None])
        return np.concatenate([prior, unused[:, min(self.widths) :]], axis=1)

    def own(self, model: int) -> Floats:
        """One model's blocks, shape (m, k, its width)."""
        return self.rows[model, :, :, : self.widths[model]]

    def take(self, index: Ints) -> "ModelStack":
        """Some candidates, under all models."""
        return self.with_rows(np.take(self.rows, index, axis=1))

    def with_rows(self, rows: Floats) -> "ModelStack":
        """Other candidates in the same coordinates. What does not depend on them is shared."""
        other = replace(self, rows=rows)
        vars(other).update(means=self.means, prior=self.prior)
        return other

    def log_phis(self, weights: Floats) -> Floats:
        """Each model's log φ for any design, singular or not; -inf where it misses the target."""
        used = np.flatnonzero(weights > 0)
        rows = np.take(self.rows, used, axis=1)
        whitener, regular = whiten_models(rows, weights[used], self.prior)
        log_phis = self.means.slopes(whitener).log_phis
        for j in np.flatnonzero(~regular | (np.abs(whitener).max(axis=(1, 2)) > _NEARLY_SINGULAR)):
            own = rows[j, :, :, : self.widths[j]]
            log_phis[j] = self.objectives[j].log_phi(own, weights[used], self.priors[j])
        return log_phis

    def above(self, lower: Floats, mass: float) -> "ModelStack":
        """The weights `lower` become information in hand, and the other weights share `mass`."""
        if not lower.any():
            return self
        held = np.flatnonzero(lower)
        priors = tuple(
            triangle(prior, scaled_by(self.own(j)[held], lower[held]))
            for j, prior in enumerate(self.priors)
        )
        return replace(self, rows=self.rows * math.sqrt(mass), priors=priors)

    def within(self, index: Ints) -> "tuple[list[Floats], ModelStack] | None":
        """As `MatrixMean.within`: each model in the span of some candidates and of its prior."""
        bases, objectives = [], []
        for j, (objective, prior) in enumerate(zip(self.objectives, self.priors, strict=True)):
            found = objective.within(np.concatenate([stacked(self.own(j)[index]), prior]))
            if found is None:
                return None
            bases.append(found[0])
            objectives.append(found[1])
        widths = tuple(basis.shape[1] for basis in bases)
        if widths == self.widths:
            return bases, self
        rows = padded([self.own(j) @ basis for j, basis in enumerate(bases)])
        priors = tuple(prior @ basis for prior, basis in zip(self.priors, bases, strict=True))
        return bases, ModelStack(rows, widths, tuple(objectives), priors)


@dataclass(frozen=True)
class ScaledModels:
    """`Models` with their criteria and priors, ready to be solved or to judge designs."""

    models: Models
    criteria: tuple[Criterion, ...]
    frames: tuple[Frame, ...]
    stack: ModelStack

    @property
    def name(self) -> str:
        return name_of(self.criteria)

    def alone(self, model: int) -> ScaledProblem:
        """One model's own problem."""
        source, stack = self.models.sources[model], self.stack
        rows = stack.own(model)[:, 0] if source.depth is None else stack.own(model)
        pool = Pool(np.arange(len(rows)), np.ascontiguousarray(rows), 0.0)
        parts = self.frames[model], stack.objectives[model], stack.priors[model]
        return ScaledProblem(self.criteria[model].name, source, *parts, pool)

    def at(self, rows: Sequence[Floats]) -> ModelStack:
        """The same criteria and priors at other candidates, given by each model's rows or blocks.

        These must lie in the span of the candidates and the prior, as all do at full rank.
        """
        moved = [_blocks(frame.apply(own)) for frame, own in zip(self.frames, rows, strict=True)]
        return self.stack.with_rows(padded(moved))

    def objective(self, optima: Floats | None) -> Compound:
        """The worst case needs `optima`, and measures each model against the bound on its own."""
        models, reference = self.models, np.zeros(len(self.models))
        if models.over == "worst":
            assert optima is not None
            reference = optima[1]
        return Compound(self.stack.means, models.weights, ORDERS[models.over], reference)

    def values(self, log_phis: Floats) -> Floats:
        """Each model's value, as `Solution.value` defines it."""
        pairs = zip(self.stack.objectives, log_phis, strict=True)
        return np.array([objective.value(log_phi) for objective, log_phi in pairs])


def read_criteria(models: Models, criterion: Any) -> tuple[Criterion, ...]:
    """One criterion for all models, or a list with one for each."""
    listed = criterion if isinstance(criterion, list | tuple) else [criterion] * len(models)
    criteria = tuple(map(as_criterion, models.each(listed, "criterion")))
    for chosen in criteria:
        if isinstance(chosen, Phi) or chosen.power not in (0, -1):
            raise InputError(f"Models serves D, A, I, C, L, Dk and Ak, not {chosen.name}")
    return criteria


def name_of(criteria: Sequence[Criterion]) -> str:
    return "/".join(dict.fromkeys(criterion.name for criterion in criteria))


def prepare_models(
    models: Models, criterion: Any, prior: Any = None, seed: int = 0
) -> ScaledModels:
    """`prepare` for each model. `prior` is None, or has an entry for each."""
    criteria, priors = read_criteria(models, criterion), models.each(prior, "prior")
    depth = max(source.depth or 1 for source in models.sources)
    shape = len(models), models.count, depth, max(source.shape[1] for source in models.sources)
    if math.prod(shape) > _MOST_ENTRIES:
        raise InputError(
            f"{shape[0]:,} models on {shape[1]:,} candidates take {math.prod(shape):,} numbers in "
            f"memory, and the limit is {_MOST_ENTRIES:,}; use fewer models or candidates"
        )
    rows, everything, parts = np.zeros(shape), np.arange(models.count), []
    for number, source in enumerate(models.sources):
        with located(f"model {number}"):
            problem = prepare(source, criteria[number], priors[number], seed)
        whole = np.array_equal(problem.pool.index, everything)
        own = _blocks(problem.pool.rows if whole else problem.rows(everything))
        rows[number, :, : own.shape[1], : own.shape[2]] = own
        parts.append((problem.frame, own.shape[2], problem.objective, problem.prior))
    frames, widths, objectives, in_hand = zip(*parts, strict=True)
    stack = ModelStack(np.ascontiguousarray(rows[..., : max(widths)]), widths, objectives, in_hand)
    return ScaledModels(models, criteria, frames, stack)


def _blocks(candidates: Floats) -> Floats:
    return candidates[:, None] if candidates.ndim == 2 else candidates
