"""Turn a design that is near the optimum into a sparse one that is nearly as good.

An interior method ends with a trace of weight on every row, and blends tied optima. Here the
program is solved again by reweighted ℓ₁ minimisation, with costᵢ = 1 + ε w̄ / wᵢ. That acts as a
fixed charge for using a row, so ties break. Rows that stay slight are then penalised, while rows
whose dual constraints are nearly active are offered in their place.

References
----------
Candès, Wakin and Boyd (2008), Enhancing sparsity by reweighted ℓ₁ minimization.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.monitor import Monitor
from designkit.sparse import effort, first_order, interior
from designkit.sparse.formulations import Formulation, SparseDesign
from designkit.sparse.linalg.rows import RowSource
from designkit.sparse.programs import Estimate, NormProgram

# A row is slight if its weight times its size is below this share of the largest.
SLIGHT = 5e-4

_CUTS = (1e-5, 1e-6, 1e-8, 1e-11)
_TOLERANCE_SHARE = 0.95
_REWEIGHTING = 5e-5
_NEAR_ACTIVE = 0.03
_OFFERED_SHARE = 0.01
_MOST_ROUNDS = 12
_PATIENCE = 4
# The effort allowed: some for each column of the target, plus a share of the search's.
_LEAST_EFFORT, _EFFORT_SHARE, _MOST_EFFORT = 0.15, 0.35, 25.0
_MOST_COLUMNS = 6  # More add nothing to the allowance, and get no retries beyond it.
_INTERIOR_STEPS = 25
_AFFORDABLE = 2.0  # An interior solve of no more effort is always taken, for its precision.


class Incumbent(NamedTuple):
    """A design, a lower bound over all rows on the value of any, and the factor behind it.

    `working` lists the rows that the search has looked at, and `effort` estimates its work.
    """

    design: SparseDesign
    bound: float
    factor: Floats
    working: Ints
    effort: float = 0.0


def clean(
    source: RowSource, formulation: Formulation, found: Incumbent, monitor: Monitor
) -> SparseDesign:
    """Clean within the monitor's tolerance or, where that is not met, widen the gap a little.

    Once the monitor says stop, rows are only dropped.
    """
    cleaning = _Cleaning(source, formulation, found, monitor)
    design = cleaning.without_slight_rows(cleaning.untied(found.design))
    cuts = _CUTS[:1] if monitor.reason == "interrupted" else (SLIGHT, *_CUTS)
    design = cleaning.trimmed(design, cuts) or design
    return cleaning.trimmed(design, _CUTS[-1:]) or design


class _Cleaning:
    """Every design that these methods return is valid, with a value of at most `ceiling`."""

    def __init__(
        self, source: RowSource, formulation: Formulation, found: Incumbent, monitor: Monitor
    ) -> None:
        self.source, self.formulation, self.found, self.monitor = (
            source,
            formulation,
            found,
            monitor,
        )
        value, self.ceiling = found.design.value, ceiling_of(found, monitor.tol)
        self.reweighting = min(_REWEIGHTING, 10 * max(self.ceiling / value - 1, 1e-12))
        self.size = float(np.linalg.norm(found.design.forces, axis=0).sum())
        self.k = formulation.target.shape[1]
        allowance = min(self.k, _MOST_COLUMNS) * _LEAST_EFFORT + _EFFORT_SHARE * found.effort
        self.effort_left = min(allowance, _MOST_EFFORT)
        self.random = np.random.default_rng(0)

    def shares(self, design: SparseDesign) -> Floats:
        effect = design.weights * self.source.rows(design.index).sizes
        return effect / effect.max()

    def costs(self, design: SparseDesign, shares: Floats) -> Floats:
        """The reweighted costs. A little chance in it breaks the ties of symmetry."""
        typical = np.average(self.shares(design), weights=design.weights)
        charges = self.random.uniform(0.8, 1.2, len(shares)) * typical / np.maximum(shares, 1e-30)
        return 1 + np.minimum(self.reweighting * charges, 100.0)

    def untied(self, design: SparseDesign) -> SparseDesign:
        """Solve again on the support, until it stops shrinking."""
        cuts = [*_CUTS[1:], 0.0]  # Rows below the first are left out, unless that proves too bold.
        if self.source.rows(design.index[:1]).are_free and not self.monitor.should_stop():
            design, cuts = self.trimmed(design, _CUTS[1:]) or design, [0.0]
        for _ in range(_MOST_ROUNDS):
            if self.monitor.should_stop():
                break
            shares, before = self.shares(design), len(design.index)
            kept = np.flatnonzero(shares > cuts[0])
            solved = self.solved(design.index[kept], self.costs(design, shares[kept]), design)
            better = solved and self.trimmed(solved, _CUTS)
            if better is None:
                is_last = len(cuts) == 1 or (self.k > _MOST_COLUMNS and self.effort_left < 0)
                if is_last and (solved is None or self.effort_left < 0):
                    break
                self.reweighting /= 3 if solved else 1
                cuts = cuts[1:] or cuts
                continue
            design = better
            if len(design.index) > 0.95 * before or self.effort_left < 0:
                break
        return design

    def without_slight_rows(self, design: SparseDesign) -> SparseDesign:
        """Walk among designs that penalise every row which has been slight, and keep the best."""
        if not self.slightness(design) or self.effort_left < 0 or self.monitor.should_stop():
            return design
        pool = self.offered(design)
        penalised, penalty, failures = np.zeros(len(pool), dtype=bool), 1.0, 0
        best, least = design, self.slightness(design)
        for _ in range(_MOST_ROUNDS):
            done = not least or failures == _PATIENCE or self.effort_left < 0
            if done or self.monitor.should_stop():
                break
            shares = np.full(len(pool), _OFFERED_SHARE)
            shares[np.searchsorted(pool, design.index)] = self.shares(design)
            penalised |= shares < SLIGHT
            cost = self.costs(design, np.maximum(shares, SLIGHT)) + penalty * penalised
            trial = self.solved(pool, cost, design)
            trial = trial and self.trimmed(trial, _CUTS)
            failures += 1
            if trial is None:
                penalty, self.reweighting = penalty / 3, self.reweighting / 5
                continue
            design = trial
            if (slightness := self.slightness(design)) < 0.99 * least:
                best, least, failures = design, slightness, 0
        return best

    def offered(self, design: SparseDesign) -> Ints:
        """The design's rows and the nearly active ones, or as many of these as are affordable."""
        working = self.found.working
        rows = self.source.rows(working)
        scores = rows.scores(self.found.factor, self.formulation.separate)
        near_active = scores > (1 - _NEAR_ACTIVE) * min(scores.max(), 1)
        unused = np.ones(len(self.formulation.target))
        unused[self.source.rows(design.index).matrix.indices] = 0.0
        for chosen in (near_active, near_active & (abs(rows.matrix) @ unused == 0)):
            pool = np.union1d(working[chosen], design.index)
            step = effort.interior_step(self.source.rows(pool), self.k)
            if _INTERIOR_STEPS * step <= self.effort_left:
                return pool
        return design.index

    def slightness(self, design: SparseDesign) -> float:
        """The slight rows, each counted more the slighter it is."""
        shares = self.shares(design)
        return float((1 + np.log10(SLIGHT / shares[shares < SLIGHT])).sum())

    def trimmed(self, design: SparseDesign, cuts: tuple[float, ...]) -> SparseDesign | None:
        """Drop the rows below the first of some cuts that leaves a good design."""
        shares, tried = self.shares(design), 0
        for cut in cuts:
            kept = np.flatnonzero(shares > cut)
            if tried < len(kept) < len(shares):
                index, tried = design.index[kept], len(kept)
                weights, forces = design.weights[kept], design.forces[:, kept]
                lean = self.formulation.settle(index, self.source.rows(index), weights, forces)
                if lean is not None and lean.value <= self.ceiling:
                    return lean
        return design if design.value <= self.ceiling else None

    def solved(self, index: Ints, cost: Floats, near: SparseDesign) -> SparseDesign | None:
        """The best design on some rows at some costs, whatever its value, if there is one."""
        rows, stop = self.source.rows(index), self.monitor.should_stop
        program = self.formulation.program(rows, self.size, cost)
        forces = np.zeros((len(near.forces), len(index)))
        _, here, there = np.intersect1d(index, near.index, True, return_indices=True)
        forces[:, here] = near.forces[:, there]
        estimate = Estimate(np.linalg.norm(forces, axis=0), forces, self.found.factor)
        step = effort.interior_step(rows, self.k)
        if _INTERIOR_STEPS * step > max(self.effort_left, _AFFORDABLE):
            estimate, spent = first_order.solved_again(program.task, estimate, stop)
            self.effort_left -= spent
        else:
            solution, steps = solved_finely(program, stop)
            self.effort_left -= steps * step
            if solution is None:
                return None
            estimate = solution
        return self.formulation.settle(index, rows, estimate.weights, estimate.forces)


def ceiling_of(found: Incumbent, tol: float) -> float:
    """The largest value of a cleaned design: within `tol` or, if that is not met, nearly as is."""
    value, gap = found.design.value, 1 - found.bound / found.design.value
    if gap > tol:
        return value * (1 + 0.02 * gap)
    return max(found.bound / (1 - _TOLERANCE_SHARE * tol), value)


def solved_finely(
    program: NormProgram,
    stop: Callable[[], bool],
    enough: float = 1e-9,
    near: Estimate | None = None,
) -> tuple[Estimate | None, int]:
    """The interior method's best iterate, unless even that is far off, and the steps taken.

    It starts `near` an estimate where it can, and afresh if that fails.
    """
    least, best, steps = np.inf, None, 0
    is_warm = near is not None and program.rows.caps is None
    start = interior.start_near(program, near) if near and is_warm else interior.cold_start(program)
    for iterate in interior.follow_path(program, start):
        steps, error = steps + 1, max(iterate.gap, 30 * iterate.infeasibility)
        if error < least:
            least, best = error, iterate
        if error < enough or error > 1e3 * least or stop():
            break
    if best and least <= 1e-5:
        return best.estimate(program), steps
    found, more = solved_finely(program, stop, enough) if is_warm and not stop() else (None, 0)
    return found, steps + more
