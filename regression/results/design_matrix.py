"""The linear algebra of one design: its rows under blocks or strata, and the covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.frame import triangle
from designkit.errors import NotEstimableError
from designkit.exact.strata.nesting import Nesting
from designkit.threads import serial_blas
from regression.model.confounding import confounded_groups, dependences, in_words
from regression.problem.blocks import absorbed_rows, absorbs
from regression.problem.criteria import ModelCriterion
from regression.problem.design_space import DesignSpace
from regression.problem.request import blocked_rows
from regression.search.checks import can_be_set
from regression.search.refinement import climbed


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """Runs in fixed blocks, counted from 0, and perhaps in strata. Each part is made on demand."""

    space: DesignSpace
    points: Floats
    blocks: Ints
    nesting: Nesting | None

    @cached_property
    def unmixed_rows(self) -> Floats:
        return blocked_rows(self.space, self.points, self.blocks, self.blocks.max() + 1)

    @cached_property
    def rows(self) -> Floats:
        """Rows whose outer products add up to the information."""
        rows = self.unmixed_rows
        return rows if self.nesting is None else self.nesting.whiten(rows)

    @cached_property
    def confounded(self) -> list[tuple[str, ...]]:
        if self._absorbed is not None and not dependences(self._absorbed):
            return []
        return confounded_groups(self.space.model, self.rows)

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """Q and R⁻¹, where `rows` is QR."""
        if self.confounded:
            raise NotEstimableError(f"the design cannot fit the model: {in_words(self.confounded)}")
        basis, root = np.linalg.qr(self.rows)
        return basis, np.linalg.inv(root)

    @cached_property
    def root(self) -> Floats:
        """R such that RRᵀ is the covariance of the model's parameters."""
        if self._absorbed is not None and not self.confounded:
            return np.asarray(np.linalg.inv(triangle(self._absorbed)), float)
        return self.factors[1][: self.space.width]

    @cached_property
    def inside(self) -> Floats:
        """The runs that a plan could have chosen too, unless a table lists all those."""
        space = self.space
        return self.points[can_be_set(space.region, self.points) & (space.table is None)]

    def value(self, criterion: ModelCriterion) -> float:
        if self._absorbed is None:
            return criterion.with_nuisance(self.blocks.max()).value(self.rows)
        return criterion.value(self._absorbed)

    def about_the_mean(self) -> Floats:
        rows, names = self.rows[:, : self.space.width], self.space.model.parameters
        if "Intercept" not in names:
            return rows
        ones = rows[:, names.index("Intercept")]
        return rows - np.outer(ones, ones @ rows / (ones @ ones))

    @serial_blas()
    def largest_variance(self, rows: Any) -> float:
        """That of ``rows(points)`` in the region, searching from the worst of the candidates."""
        space = self.space

        def variance(points: Floats) -> Floats:
            return np.square(rows(points) @ self.root).sum(axis=1)

        points = space.points if space.listed else space.starts(5000, np.random.default_rng(0))
        points = np.concatenate([points, self.inside])
        worst = points[np.argsort(-variance(points))[:50]]
        if not space.movable:
            return float(variance(worst).max())
        steps, lines = (1 / (max(space.levels) - 1), 1e-4), space.scales.through(worst[:8])
        steps = (1.0, 1.0) if space.multilinear else steps
        return float(
            climbed(space.scales, worst, variance, lambda: False, steps, lines).heights.max()
        )

    @cached_property
    def _absorbed(self) -> Floats | None:
        """Rows for the model's own parameters, where the blocks are many."""
        if self.nesting is not None or not absorbs(self.space.model, self.blocks.max() + 1):
            return None
        return absorbed_rows(self.space.model, self.points, self.blocks)
