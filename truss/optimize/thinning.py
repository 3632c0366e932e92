"""Rid a fine grid's optimum of its hairlines, within the tolerance.

Such an optimum is a dense net, with slight bars that balance the kinks which the grid forces on
it. Each round solves again among the design's joints, at the reweighted costs 1 + ε / (share + δ).
A bar also pays a fine, which doubles with each round in which it has been slight. So joints fall
idle, and the program shrinks from round to round.

References
----------
Candès, E. J., Wakin, M. B. and Boyd, S. P. (2008). Enhancing sparsity by reweighted ℓ₁
minimization.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.monitor import Monitor
from designkit.sparse import effort
from designkit.sparse.cleaning import SLIGHT, Incumbent, ceiling_of
from designkit.sparse.formulations import SparseDesign
from designkit.sparse.optimizer import SparseOptimum
from designkit.sparse.programs import Estimate
from truss.model.goals import LeastCompliance, TrussGoal
from truss.model.structure import Structure
from truss.optimize.joints import NARROW_OFFER, WIDE_OFFER, JointedDesign, safe_cut
from truss.optimize.subgrids import MemberSet, Subgrid

# Found by trials on cantilevers, beams and brackets of 900 to 58,000 nodes. A larger ε costs
# joints that later rounds would have had use for.
_CHARGE_PER_ROOM, _MOST_CHARGE = 0.04, 1e-5  # ε
_OFFERED_SHARE = 0.01  # δ
_FINE_PER_CHARGE, _FINE_GROWTH, _MOST_FINE = 1e5, 2.0, 100.0
_MOST_ROUNDS, _PATIENCE, _LONG_PATIENCE = 80, 8, 20

_FINISHING_CUTS, _MOST_FINISHING_CUT = (1.5, 5.0), 1e-3
"""In tolerances, for one case and for several, and then as a share of the largest area."""
_TRACE = 1e-5
"""Bars below this share of the largest area are dropped, unless some load is nearly as small."""
_THICKENED_SHARE = 0.03
"""With several cases rounds are dear, so they end when so few bars are left to thicken."""
_MANY_SHARE = 0.05
"""While more of the bars are hairlines, a narrow offer removes as many, at half the cost."""
_FRUITFUL = 0.65
"""A round that leaves less than this share of the hairlines is not counted as effort."""
_INTERIOR_STEPS = 12
_EFFORT_PER_CASE, _MOST_CASES, _EFFORT_SHARE = 0.08, 4, 0.35
"""The effort allowed: some for each of the first cases, plus a share of the search's."""
_ONE_LOAD_GENEROSITY = 20.0
"""With one case the rounds soon get cheap, so the allowance is only a backstop."""


def thinned(grid: Subgrid, found: Incumbent, monitor: Monitor) -> tuple[MemberSet, float] | None:
    """The plainest design found and its value, unless none is, or the search is too dear."""
    if grid.whole.joint or monitor.should_stop():
        return None
    if (best := _Thinning(grid, found, monitor).run()) is None:
        return None
    joints, design, _ = best
    return joints.members(design.index, design.weights, design.forces), design.value


def finished(
    grid: Subgrid, index: Ints, rough: Estimate, allowance: float, monitor: Monitor
) -> tuple[MemberSet, float] | None:
    """The optimum among the joints that rough forces suggest, if that takes no more effort.

    With several cases such a solve is dear, so it is also the first round of thinning.
    """
    k = len(rough.forces)
    cut = safe_cut(grid, min(_FINISHING_CUTS[k > 1] * monitor.tol, _MOST_FINISHING_CUT))
    guess = JointedDesign.of(grid, SparseDesign(index, rough.weights, rough.forces, np.inf), cut)
    joints = guess.joints
    moves = grid.moves(rough.factor)[:, np.searchsorted(grid.nodes, joints.nodes)]
    rows = joints.rows(pool := next(guess.pools(moves)))
    if allowance < np.inf and _INTERIOR_STEPS * effort.interior_step(rows, k) > allowance:
        return None
    costs = _Charges(grid, monitor.tol / 2).costs(guess, pool) if k > 1 else 1.0
    design = guess.solved(pool, rows, costs, moves, monitor.should_stop)[0]
    if design is None:
        return None
    return joints.members(design.index, design.weights, design.forces), design.value


def _hairlines(truss: JointedDesign) -> int:
    return int(np.count_nonzero(truss.shares < SLIGHT))


class _Charges:
    """What bars cost beyond their volume, given the share of the value that there is `room` for."""

    def __init__(self, grid: Subgrid, room: float) -> None:
        self.charge = min(_CHARGE_PER_ROOM * room / grid.formulation.degree, _MOST_CHARGE)
        self._nodes, self._random = len(grid.whole.bare.nodes), np.random.default_rng(0)
        self._offences: Counter[int] = Counter()

    def costs(self, now: JointedDesign, pool: Ints) -> Floats:
        """A little chance in them breaks ties."""
        joints, shares = now.joints, np.zeros(len(pool))
        shares[np.searchsorted(pool, now.design.index)] = now.shares
        names = joints.nodes[joints.ground.candidates.pairs(pool)] @ [self._nodes, 1]
        self._offences.update(names[(shares > 0) & (shares < SLIGHT)].tolist())
        offences = np.array([self._offences[name] for name in names.tolist()])
        fines = np.where(offences, _FINE_PER_CHARGE * _FINE_GROWTH ** (offences - 1.0), 0.0)
        charges = self._random.uniform(0.8, 1.2, len(pool)) / (shares + _OFFERED_SHARE)
        return 1 + np.minimum(self.charge * (charges + fines), _MOST_FINE)


class _Thinning:
    def __init__(self, grid: Subgrid, found: Incumbent, monitor: Monitor) -> None:
        self.grid, self.found, self.monitor = grid, found, monitor
        self.moves, self.ceiling = grid.moves(found.factor), ceiling_of(found, monitor.tol)
        # The first round wins back what a rough design is still above the optimum.
        room = max(self.ceiling / found.design.value - 1, monitor.tol / 2)
        self.charges, self.trace = _Charges(grid, room), safe_cut(grid, _TRACE)
        cut = np.clip(room / grid.formulation.degree, _TRACE, SLIGHT)
        self.first_cut = safe_cut(grid, float(cut))
        self.k = len(self.moves)
        allowance = min(self.k, _MOST_CASES) * _EFFORT_PER_CASE + _EFFORT_SHARE * found.effort
        self.effort_left = allowance * (_ONE_LOAD_GENEROSITY if self.k == 1 else 1.0)
        self.tolerated = _THICKENED_SHARE * (self.k > 1)

    def run(self) -> JointedDesign | None:
        """A round that goes beyond the tolerance is undone, and the charge is lowered."""
        now = JointedDesign.of(self.grid, self.found.design, self.first_cut)
        best, failures, fewest = None, 0, len(now.shares)
        for turn in range(_MOST_ROUNDS):
            patience = _PATIENCE if best and not self.rank(best)[0] else _LONG_PATIENCE
            if failures >= patience or self.effort_left < 0 or self.monitor.should_stop():
                break
            before, effort_before = _hairlines(now), self.effort_left
            joints, design = now.joints, self.solved_again(now)
            if design is None or design.value > self.ceiling:
                now = now if turn else JointedDesign.of(self.grid, self.found.design, self.trace)
                self.charges.charge, failures = self.charges.charge / 3, failures + 4
                continue
            count = _hairlines(now := JointedDesign.of(joints, design, self.trace))
            if count < _FRUITFUL * min(before, fewest):
                self.effort_left = effort_before
            fewest, failures = (count, 0) if count < 0.9 * fewest else (fewest, failures + 1)
            if best is None or self.rank(now) < self.rank(best):
                exact = self.balanced(now) or self.with_traces(joints, design)
                best = min(filter(None, (best, exact)), key=self.rank, default=None)
            if best and self.rank(best) <= (0.0, self.tolerated * len(best.shares)):
                break
        return best

    def rank(self, truss: JointedDesign) -> tuple[float, int]:
        """How far beyond the tolerance thickening would take it, and its hairlines."""
        weights = truss.design.weights
        lacking = float(weights @ np.maximum(SLIGHT / truss.shares - 1, 0) / weights.sum())
        return max(truss.design.value * (1 + lacking) - self.ceiling, 0.0), _hairlines(truss)

    def balanced(self, truss: JointedDesign) -> JointedDesign | None:
        """Make up for the traces that were dropped, if the other bars can."""
        joints, design, _ = truss
        rows = joints.rows(design.index)
        exact = joints.formulation.settle(design.index, rows, design.weights, design.forces)
        return JointedDesign.on(joints, exact) if exact and exact.value <= self.ceiling else None

    def with_traces(self, joints: Subgrid, design: SparseDesign) -> JointedDesign | None:
        """Keep some of the traces, where the balance needs them."""
        finer = (JointedDesign.of(joints, design, self.trace * share) for share in (3e-2, 1e-3))
        return next(filter(None, map(self.balanced, finer)), None)

    def solved_again(self, now: JointedDesign) -> SparseDesign | None:
        is_early = self.k > 1 and _hairlines(now) > _MANY_SHARE * len(now.shares)
        moves = self.moves[:, now.joints.nodes]
        for pool in now.pools(moves, NARROW_OFFER if is_early else WIDE_OFFER):
            step = effort.interior_step(rows := now.joints.rows(pool), self.k)
            if _INTERIOR_STEPS * step < self.effort_left:
                design, steps = now.solved(
                    pool, rows, self.charges.costs(now, pool), moves, self.monitor.should_stop
                )
                self.effort_left -= steps * step
                return design
        self.effort_left = -1.0
        return None


def thickened(
    structure: Structure, goal: TrussGoal, outcome: SparseOptimum, tol: float
) -> Structure:
    """Give the last hairlines the least area that is none, if the tolerance has room for that."""
    areas = np.maximum(structure.areas, SLIGHT * structure.areas.max(initial=0.0))
    growth = float(areas @ structure.lengths) / structure.volume
    has_room = outcome.design.value * growth * (1 - 0.99 * tol) <= outcome.bound
    if structure.unit_weight or goal.joint_cost or not has_room:
        return structure
    return replace(structure, areas=areas / growth if isinstance(goal, LeastCompliance) else areas)
