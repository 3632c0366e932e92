"""Many drafts annealed side by side, of which fewer and fewer go on (successive halving).

Work is counted in steps weighted by a draft's size, never in seconds, so one problem gives one
result on any number of cores. A time limit that is too short for that scales all of it down.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.monitor import Monitor
from designkit.threads import in_parallel
from truss.optimize.annealing import moves
from truss.optimize.annealing.chain import RULES, Archive, Schedule, SizedProblem, Workspace, anneal
from truss.optimize.annealing.elastic import room_for
from truss.optimize.annealing.resizing import demands_for
from truss.optimize.annealing.state import SECTION, Draft

HOT, WARM, COOL, COLD = 0.12, 0.05, 0.015, 0.002
"""Temperatures, as shares of the volume of one member and its images."""
_SLICES = 12
_SYMMETRY_PREMIUM = 0.1
"""Each doubling of a truss's symmetry halves its different parts, and is worth this much mass."""


class Finding(NamedTuple):
    """A draft that breaks no rule, but for the number of its members."""

    score: float
    volume: float
    points: Floats
    bars: Ints


@dataclass(eq=False)
class Chain:
    """A draft, with the problem that it obeys and its own random stream."""

    draft: Draft
    problem: SizedProblem
    rng: np.random.Generator
    energy: float = math.inf
    verdict: Floats = field(default_factory=lambda: np.zeros(len(RULES) + 1))

    @property
    def cost(self) -> float:
        """The time of one step, in about microseconds."""
        cases, terrain = len(self.problem.actions.loads), self.problem.terrain
        return 4 + 0.025 * self.draft.counts[1] * terrain.dimension**2 * (4 + cases)

    @property
    def premium(self) -> float:
        return _SYMMETRY_PREMIUM * math.log2(len(self.problem.terrain.symmetries))

    def fork(self, problem: SizedProblem | None = None) -> "Chain":
        return Chain(self.draft.copy(), problem or self.problem, self.rng.spawn(1)[0])


class Population:
    """Runs chains, and keeps the best valid draft that any has met for each member count."""

    def __init__(self, monitor: Monitor, removable: bool, moving: bool) -> None:
        self.monitor, self._removable, self._moving = monitor, removable, moving
        self.best: dict[int, Finding] = {}
        self._least_scores: list[float] = []

    @property
    def agreeing(self) -> int:
        """How many runs have met the best score of all."""
        least = min(self._least_scores, default=math.inf)
        return sum(score < least + 1e-9 for score in self._least_scores)

    def cool(self, chains: Iterable[Chain], work: float, start: float, end: float) -> list[Chain]:
        """Share out some work, cool from one temperature to another, and rank the chains."""
        chains = list(chains)

        def run(chain: Chain) -> Archive:
            return self._run(chain, work / len(chains), start, end)

        for chain, archive in zip(chains, in_parallel(run, chains), strict=True):
            for count in np.flatnonzero(np.isfinite(archive.scores)).tolist():
                score = float(archive.scores[count]) - chain.premium
                if count not in self.best or score < self.best[count].score:
                    points, bars = archive.points[count].copy(), archive.bars[count, :count].copy()
                    lengths = np.linalg.norm(np.subtract(*points[bars[:, :2].T]), axis=1)
                    volume = float(lengths @ chain.problem.table.areas[bars[:, SECTION]])
                    self.best[count] = Finding(score, volume, points, bars)
            self._least_scores.append(float(archive.scores.min()) - chain.premium)
            self.monitor.iterations += 1
            self.monitor.should_stop()
        alive = (chain for chain in chains if chain.energy < math.inf)
        return sorted(alive, key=lambda chain: chain.energy - chain.premium)

    def _run(self, chain: Chain, work: float, start: float, end: float) -> Archive:
        draft, problem, odds = chain.draft, chain.problem, self._odds(chain)
        arrays = room_for(draft, problem.terrain, problem.actions), demands_for(draft)
        space = Workspace(draft.copy(), *arrays, chain.verdict)
        shapes = [(len(draft.bars) + 1, *part.shape) for part in draft[:2]]
        empty = np.full(len(draft.bars) + 1, np.inf)
        archive = Archive(empty, np.zeros(shapes[0]), np.zeros(shapes[1], np.int64))
        for heat in [*np.geomspace(start, end, _SLICES), 0.0]:
            running = heat and not self.monitor.reason and self.monitor.seconds_left
            steps = int(work / _SLICES / chain.cost) if running else 0
            share = len(problem.terrain.symmetries) / max(draft.counts[1], 8)
            smoothing = min(max(heat, end) / WARM, 1.0)
            schedule = Schedule(steps, heat * share, smoothing, 1.5 * math.sqrt(heat))
            chain.energy = anneal(draft, problem, odds, schedule, space, archive, chain.rng)
            if chain.energy == math.inf:
                break
        return archive

    def _odds(self, chain: Chain) -> Floats:
        """The cumulative odds of the moves that can succeed here."""
        terrain, odds = chain.problem.terrain, np.zeros(moves.RESTOCK + 1)
        if self._moving or not len(terrain.listed):
            odds[[moves.SHIFT, moves.ALIGN]] = 50 if self._moving else 25, 4
            odds[moves.CENTRE] = len(terrain.symmetries) > 1
        if self._removable:
            odds[[moves.FLIP, moves.SWING, moves.REMOVE, moves.ADD]] = 10, 8, 3, 1
            odds[[moves.CONTRACT, moves.SPLIT]] = 0 if len(terrain.listed) else 4
        odds[moves.STIFFEN], odds[moves.RESTOCK] = 1, 0 if chain.draft.stock.all() else 8
        return np.minimum(np.cumsum(odds) / odds.sum() * (1 + 1e-12), 1.0)
