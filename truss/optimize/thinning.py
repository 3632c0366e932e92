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
from designkit.sparse.optimizer import SparseOptimum
from truss.model.goals import LeastCompliance, TrussGoal
from truss.model.structure import Structure
from truss.optimize.joints import JointedDesign, safe_cut
from truss.optimize.subgrids import Members, Subgrid

# Found by trials on cantilevers, beams and brackets of 900 to 58,000 nodes.
_CHARGE_PER_ROOM, _MOST_CHARGE, _GROWTH = (
    0.05,
    3e-5,
    (1.12, 1.6),
)  # ε, which grows faster when stuck
_OFFERED_SHARE = 0.01  # δ
_FINE_PER_CHARGE, _FINE_GROWTH, _MOST_FINE = 6e4, 2.0, 100.0
_MOST_ROUNDS, _PATIENCE = 40, 8

_TRACE = 1e-5
"""Bars below this share of the largest area are dropped, unless some load is nearly as small."""
_THICKENED_SHARE = 0.03
"""With several cases rounds are dear, so they end when so few bars are left to thicken."""
_INTERIOR_STEPS = 20
_LEAST_EFFORT, _EFFORT_SHARE = 0.15, 0.35
_ONE_LOAD_GENEROSITY = 20.0
"""With one case the rounds soon get cheap, so the allowance is only a backstop."""


def thinned(grid: Subgrid, found: Incumbent, monitor: Monitor) -> tuple[Members, float] | None:
    """The plainest design found and its value, unless none is, or the search is too dear."""
    if grid.whole.joint or monitor.should_stop():
        return None
    if (best := _Thinning(grid, found, monitor).run()) is None:
        return None
    joints, design, _ = best
    return joints.members(design.index, design.weights, design.forces), design.value


def _hairlines(truss: JointedDesign) -> int:
    return int(np.count_nonzero(truss.shares < SLIGHT))


class _Thinning:
    def __init__(self, grid: Subgrid, found: Incumbent, monitor: Monitor) -> None:
        self.grid, self.found, self.monitor = grid, found, monitor
        self.moves, self.ceiling = grid.moves(found.factor), ceiling_of(found, monitor.tol)
        # The first round wins back what a rough design is still above the optimum.
        room = max(self.ceiling / found.design.value - 1, monitor.tol / 2) / grid.formulation.degree
        self.charge, self.trace = min(_CHARGE_PER_ROOM * room, _MOST_CHARGE), safe_cut(grid, _TRACE)
        self.first_cut = safe_cut(grid, float(np.clip(room, _TRACE, SLIGHT)))
        self.k = len(self.moves)
        allowance = self.k * _LEAST_EFFORT + _EFFORT_SHARE * found.effort
        self.effort_left = allowance * (_ONE_LOAD_GENEROSITY if self.k == 1 else 1.0)
        self.tolerated = _THICKENED_SHARE * (self.k > 1)
        self.offences: Counter[int] = Counter()
        self.random = np.random.default_rng(0)

    def run(self) -> JointedDesign | None:
        """A round that uses up too much of the tolerance is undone, and the charge is lowered."""
        now, best, failures = (
            JointedDesign.of(self.grid, self.found.design, self.first_cut),
            None,
            0,
        )
        fewest = len(now.shares)
        for turn in range(_MOST_ROUNDS):
            if failures == _PATIENCE or self.effort_left < 0 or self.monitor.should_stop():
                break
            trial, failures = self.solved_again(now), failures + 1
            if trial is None or self.rank(trial)[0] or self.is_spoilt(trial, best):
                now = now if turn else JointedDesign.of(self.grid, self.found.design, self.trace)
                self.charge /= 3
                continue
            has_gained = _hairlines(trial) < 0.9 * _hairlines(now)
            if _hairlines(trial) < 0.9 * fewest:
                fewest, failures = _hairlines(trial), 0
            now, self.charge = trial, self.charge * _GROWTH[not has_gained]
            is_better = best is None or self.rank(now) < self.rank(best)
            if is_better and (exact := self.balanced(now)):
                best, failures = exact, 0
                if not self.rank(best)[1] and _hairlines(best) <= self.tolerated * len(best.shares):
                    break
        return best

    def rank(self, truss: JointedDesign) -> tuple[bool, bool, int]:
        """Whether it is beyond the tolerance, as it is and once thickened, and its hairlines."""
        weights, value = truss.design.weights, truss.design.value
        lacking = float(weights @ np.maximum(SLIGHT / truss.shares - 1, 0) / weights.sum())
        return value > self.ceiling, value * (1 + lacking) > self.ceiling, _hairlines(truss)

    def is_spoilt(self, trial: JointedDesign, best: JointedDesign | None) -> bool:
        return best is not None and self.rank(trial)[1] > self.rank(best)[1]

    def balanced(self, truss: JointedDesign) -> JointedDesign | None:
        """Make up for the traces that were dropped, if the other bars can."""
        joints, design, _ = truss
        rows = joints.rows(design.index)
        exact = joints.formulation.settle(design.index, rows, design.weights, design.forces)
        return JointedDesign.on(joints, exact) if exact and exact.value <= self.ceiling else None

    def solved_again(self, now: JointedDesign) -> JointedDesign | None:
        for pool in now.pools(self.moves[:, now.joints.nodes]):
            step = effort.interior_step(rows := now.joints.rows(pool), self.k)
            if _INTERIOR_STEPS * step < self.effort_left:
                design, steps = now.solved(
                    pool, rows, self.costs(now, pool), self.monitor.should_stop
                )
                self.effort_left -= steps * step
                return design and JointedDesign.of(now.joints, design, self.trace)
        self.effort_left = -1.0
        return None

    def costs(self, now: JointedDesign, pool: Ints) -> Floats:
        """A little chance in them breaks ties."""
        joints, shares = now.joints, np.zeros(len(pool))
        shares[np.searchsorted(pool, now.design.index)] = now.shares
        names = joints.nodes[joints.ground.candidates.pairs(pool)] @ [len(self.grid.nodes), 1]
        self.offences.update(names[(shares > 0) & (shares < SLIGHT)].tolist())
        offences = np.array([self.offences[name] for name in names.tolist()])
        fines = np.where(offences, _FINE_PER_CHARGE * _FINE_GROWTH ** (offences - 1.0), 0.0)
        charges = self.random.uniform(0.8, 1.2, len(pool)) / (shares + _OFFERED_SHARE)
        return 1 + np.minimum(self.charge * (charges + fines), _MOST_FINE)


def thickened(
    structure: Structure, goal: TrussGoal, outcome: SparseOptimum, tol: float
) -> Structure:
    """Give the last hairlines the least area that is none, if the tolerance has room for that."""
    areas = np.maximum(structure.areas, SLIGHT * structure.areas.max(initial=0.0))
    growth = float(areas @ structure.lengths) / structure.volume
    if structure.unit_weight or outcome.design.value * growth * (1 - 0.99 * tol) > outcome.bound:
        return structure
    return replace(structure, areas=areas / growth if isinstance(goal, LeastCompliance) else areas)
