"""Rid a fine grid's optimum of its hairlines, within the tolerance.

Such an optimum is a dense net, with slight bars that balance the kinks which the grid forces on
it. Each round merges straight chains, keeps only the nodes that are then still joints, and solves
again among those. On offer are the bars that the virtual displacements nearly allow: a few short
ones at each node, and all that cut the corner between two bars in use. Costs are reweighted,
1 + ε / (share + δ), and a bar pays more for each round in which it has been slight. So nodes fall
idle, and the program shrinks from round to round.

References
----------
Candès, E. J., Wakin, M. B. and Boyd, S. P. (2008). Enhancing sparsity by reweighted ℓ₁
minimization.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.monitor import Monitor
from designkit.sparse import effort
from designkit.sparse.cleaning import SLIGHT, Incumbent, ceiling_of, solved_finely
from designkit.sparse.formulations import SparseDesign
from designkit.sparse.optimizer import SparseOptimum
from truss.mechanics.chains import merge_chains
from truss.model.goals import LeastCompliance, TrussGoal
from truss.model.structure import Structure
from truss.optimize.subgrids import Members, Subgrid

# Found by trials on cantilevers, beams and brackets of 900 to 58,000 nodes.
_CHARGE_PER_ROOM, _MOST_CHARGE, _GROWTH = (
    0.05,
    3e-5,
    (1.12, 1.6),
)  # ε, which grows faster when stuck
_OFFERED_SHARE = 0.01  # δ
_FINE_PER_CHARGE, _FINE_GROWTH, _MOST_FINE = 6e4, 2.0, 100.0
_FLOOR, _SHORTCUT_FLOOR, _OFFERED_PER_NODE = 0.97, 0.99, 3
_MOST_ROUNDS, _PATIENCE = 40, 8

_TRACE = 1e-5
"""Bars below this share of the largest area are dropped, unless some load is nearly as small."""
_INTERIOR_STEPS = 20
_LEAST_EFFORT, _EFFORT_SHARE = 0.15, 0.35
_ONE_LOAD_GENEROSITY = 20.0
"""With one case the rounds soon get cheap, so the allowance is only a backstop."""


class _Truss(NamedTuple):
    """A design on the rows among its own joints, and each bar's share of the largest area."""

    joints: Subgrid
    design: SparseDesign
    shares: Floats

    @classmethod
    def of(cls, joints: Subgrid, design: SparseDesign) -> "_Truss":
        areas = joints.areas(design.index, design.weights)
        return cls(joints, design, areas / areas.max())

    @property
    def hairlines(self) -> int:
        return int(np.count_nonzero(self.shares < SLIGHT))

    @property
    def thickened_value(self) -> float:
        lacking = self.design.weights @ np.maximum(SLIGHT / self.shares - 1, 0)
        return self.design.value * (1 + lacking / self.design.weights.sum())


def thinned(grid: Subgrid, found: Incumbent, monitor: Monitor) -> tuple[Members, float] | None:
    """The plainest design found and its value, unless none is, or the search is too dear."""
    if grid.whole.joint or monitor.should_stop():
        return None
    if (best := _Thinning(grid, found, monitor).run()) is None:
        return None
    joints, design, _ = best
    return joints.members(design.index, design.weights, design.forces), design.value


class _Thinning:
    def __init__(self, grid: Subgrid, found: Incumbent, monitor: Monitor) -> None:
        self.grid, self.found, self.monitor = grid, found, monitor
        self.moves, self.ceiling = grid.moves(found.factor), ceiling_of(found, monitor.tol)
        room = (self.ceiling / found.design.value - 1) / grid.formulation.degree
        self.charge = min(_CHARGE_PER_ROOM * room, _MOST_CHARGE)
        self.k = len(self.moves)
        allowance = self.k * _LEAST_EFFORT + _EFFORT_SHARE * found.effort
        self.effort_left = allowance * (_ONE_LOAD_GENEROSITY if self.k == 1 else 1.0)
        loads = np.linalg.norm(grid.moves(grid.formulation.target), axis=2)
        self.trace = min(_TRACE, 0.01 * loads[loads > 0].min() / loads.sum(axis=1).max())
        self.offences: Counter[int] = Counter()
        self.random = np.random.default_rng(0)

    def run(self) -> _Truss | None:
        """A round that uses up too much of the tolerance is undone, and the charge is lowered."""
        now, best, failures = self.on_joints(self.grid, self.found.design), None, 0
        for _ in range(_MOST_ROUNDS):
            if failures == _PATIENCE or self.effort_left < 0 or self.monitor.should_stop():
                break
            trial, failures = self.solved_again(now), failures + 1
            if trial is None or self.rank(trial)[:2] > self.rank(now)[:2]:
                self.charge /= 3
                continue
            has_gained = trial.hairlines < 0.9 * now.hairlines
            failures = 0 if has_gained and best is None else failures
            now, self.charge = trial, self.charge * _GROWTH[not has_gained]
            is_better = best is None or self.rank(now) < self.rank(best)
            if is_better and (exact := self.balanced(now)):
                best, failures = exact, 0
                if not best.hairlines:
                    break
        return best

    def rank(self, truss: _Truss) -> tuple[bool, bool, int]:
        beyond = (value > self.ceiling for value in (truss.design.value, truss.thickened_value))
        return next(beyond), next(beyond), truss.hairlines

    def balanced(self, truss: _Truss) -> _Truss | None:
        """Make up for the traces that were dropped, if the other bars can."""
        joints, design, _ = truss
        rows = joints.rows(design.index)
        exact = joints.formulation.settle(design.index, rows, design.weights, design.forces)
        return _Truss.of(joints, exact) if exact and exact.value <= self.ceiling else None

    def on_joints(self, rows: Subgrid, design: SparseDesign) -> _Truss:
        """Drop traces and merge chains. The forces may then not quite balance."""
        areas = rows.areas(design.index, design.weights)
        kept = areas > self.trace * areas.max()
        members = rows.members(design.index[kept], design.weights[kept], design.forces[:, kept])
        members = self.merged(members)
        # Under its own weight, a long bar is not the same as a chain.
        joints = self.grid.among(members.pairs.ravel(), not self.grid.whole.unit_weight)
        return _Truss.of(joints, SparseDesign(*joints.as_rows(members), design.value))

    def merged(self, members: Members) -> Members:
        whole = self.grid.whole
        if whole.unit_weight:
            return members
        lengths = replace(whole.bare, bars=members.pairs).lengths
        chained = replace(whole.bare, bars=members.pairs, areas=members.weights / lengths)
        merged, forces = merge_chains(
            chained, members.forces / lengths, whole.candidates.space.longest
        )
        return Members(merged.bars, merged.areas * merged.lengths, forces * merged.lengths)

    def solved_again(self, now: _Truss) -> _Truss | None:
        joints, design, formulation = now.joints, now.design, now.joints.formulation
        factor = joints.factor(self.moves[:, joints.nodes])
        offered = joints.scan(factor, formulation.separate, _FLOOR, design.index, _OFFERED_PER_NODE)
        shortcuts = joints.shortcuts(design.index)
        likely = joints.rows(shortcuts).scores(factor, formulation.separate) > _SHORTCUT_FLOOR
        for more in (np.append(offered.rows, shortcuts[likely]), offered.rows):
            rows = joints.rows(pool := np.union1d(design.index, more))
            if _INTERIOR_STEPS * (step := effort.interior_step(rows, self.k)) < self.effort_left:
                break
        else:
            self.effort_left = -1.0
            return None
        size = float(np.linalg.norm(design.forces, axis=0).sum())
        program = formulation.program(rows, size, self.costs(now, pool))
        solution, steps = solved_finely(program, self.monitor.should_stop, 1e-8)
        self.effort_left -= steps * step
        solved = solution and formulation.settle(pool, rows, solution.weights, solution.forces)
        return solved and self.on_joints(joints, solved)

    def costs(self, now: _Truss, pool: Ints) -> Floats:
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
