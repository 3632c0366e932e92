"""Turn a design that is near the optimum into a sparse one that is nearly as good.

An interior method ends with a trace of weight on every row, and blends tied optima. Here the
program is solved again on the support with a surcharge on each row, in inverse proportion to its
weight. That acts as a fixed charge for using a row, so ties break and slight rows vanish.
"""

from dataclasses import dataclass, field

import numpy as np

from designkit.arrays import Floats
from designkit.monitor import Monitor
from designkit.sparse import interior, splitting
from designkit.sparse.goals import Design, Goal
from designkit.sparse.programs import Estimate
from designkit.sparse.rows import Rows, RowSource

# A row is slight if its weight times its size is below this share of the largest.
SLIGHT = 1e-3

_CUTS = (1e-5, 1e-6, 1e-8, 1e-11)
_TOLERANCE_SHARE = 0.9
_MOST_ROUNDS = 12
_TIE_SURCHARGE = 1e-4
_DEAREST = 100.0
_SPLITTING_STEPS = 1500


def clean(
    source: RowSource, goal: Goal, design: Design, bound: float, factor: Floats, monitor: Monitor
) -> Design:
    """Clean within the monitor's tolerance or, where that is not met, widen the gap a little.

    `bound` is the lower bound on the value, and `factor` its dual factor. Once the monitor says
    stop, rows are only dropped.
    """
    gap = 1 - bound / design.value
    allowed = max(_TOLERANCE_SHARE * monitor.tol, gap) if gap <= monitor.tol else 1.02 * gap
    ceiling = (
        max(bound / max(1 - allowed, 1e-3), design.value) if gap < 0.9 else design.value * 1.02
    )
    cleaning = _Cleaning(source, goal, design, ceiling, factor, monitor)
    cleaning.run()
    return cleaning.trimmed(cleaning.design, (SLIGHT, *_CUTS)) or cleaning.design


@dataclass
class _Cleaning:
    """Improves `design`, which stays valid throughout and never has a value above `ceiling`."""

    source: RowSource
    goal: Goal
    design: Design
    ceiling: float
    factor: Floats
    monitor: Monitor
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def run(self) -> None:
        slack = max(self.ceiling / self.design.value - 1, 1e-12)
        surcharge, too_high = min(_TIE_SURCHARGE, 10 * slack), np.inf
        for _ in range(_MOST_ROUNDS):
            if self.monitor.should_stop():
                return
            before = len(self.design.index)
            design = self._resolved(surcharge)
            if design is None:
                surcharge, too_high = surcharge / 4, surcharge
                continue
            self.design = design
            slight = self._shares(design, self.source.rows(design.index)).min() < SLIGHT
            if slight and 4 * surcharge < min(too_high, 1.0):
                surcharge *= 4
            elif len(design.index) > 0.98 * before:
                break
        design = self._resolved(0.0) if len(design or ()) else None
        if design is not None and design.value < self.design.value:
            self.design = design

    def _shares(self, design: Design, rows: Rows) -> Floats:
        effect = design.weights * rows.sizes
        return effect / effect.max()

    def trimmed(self, design: Design, cuts: tuple[float, ...]) -> Design | None:
        rows = self.source.rows(design.index)
        shares, tried = self._shares(design, rows), 0
        for cut in cuts:
            kept = np.flatnonzero(shares > cut)
            if len(kept) == len(shares):
                break
            if len(kept) > tried:
                weights, amounts, tried = design.weights[kept], design.amounts[:, kept], len(kept)
                lean = self.goal.settle(design.index[kept], rows.take(kept), weights, amounts)
                if lean is not None and lean.value <= self.ceiling:
                    return lean
        return design if design.value <= self.ceiling else None

    def _resolved(self, surcharge: float) -> Design | None:
        """Solve again without the rows that are all but gone, if the others are enough."""
        rows = self.source.rows(self.design.index)
        shares, tried = self._shares(self.design, rows), 0
        for cut in (*_CUTS[1:], 0.0):
            kept = np.flatnonzero(shares > cut)
            if len(kept) == tried:
                continue
            tried = len(kept)
            typical = np.average(shares[kept], weights=self.design.weights[kept])
            charges = self.random.uniform(0.8, 1.2, len(kept)) * typical / shares[kept]
            cost = np.minimum(1 + surcharge * charges, _DEAREST)
            design = self._solved(rows.take(kept), kept, cost)
            if design is not None:
                return self.trimmed(design, _CUTS)
        return None

    def _solved(self, rows: Rows, kept: np.ndarray, cost: Floats) -> Design | None:
        design, stop = self.design, self.monitor.should_stop
        program = self.goal.program(rows, float(np.linalg.norm(design.amounts, axis=0).sum()), cost)
        estimate = Estimate(design.weights[kept], design.amounts[:, kept], self.factor)
        if splitting.is_cheaper(program, 1e-3):
            weights = np.linalg.norm(estimate.amounts, axis=0)
            estimate = estimate._replace(weights=weights)
            for _ in range(3):
                estimate = splitting.split(program, estimate, _SPLITTING_STEPS, stop)
        else:
            least = np.inf
            for stage in interior.follow_path(program, interior.cold_start(program)):
                error = max(stage.gap, 10 * stage.imbalance)
                if error < least:
                    least, estimate = error, stage.estimate(program)
                if error < 1e-10 or error > 1e3 * least or stop():
                    break
            if least > 1e-5:
                return None
        used = np.flatnonzero(estimate.weights)
        index, rows = design.index[kept[used]], rows.take(used) if len(used) < len(rows) else rows
        return self.goal.settle(index, rows, estimate.weights[used], estimate.amounts[:, used])
