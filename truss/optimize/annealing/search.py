"""The course of the search: many starts, the best of them cooled, then fewer and fewer members."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.monitor import Monitor
from truss.geometry.nodes import Geometry
from truss.optimize.annealing.chain import RULES, SizedProblem
from truss.optimize.annealing.population import COLD, COOL, HOT, WARM, Chain, Finding, Population
from truss.optimize.annealing.starts import rigid_draft, scattered_nodes, spaced
from truss.optimize.annealing.state import SECTION, Draft, draft_of

_STARTS = 36
_STAGES = ((1, 0.25, HOT, WARM), (4, 0.3, HOT, COOL), (9, 0.25, WARM, COLD))
"""One in how many of the starts goes on, the share of the work, and the temperatures."""
_FEWER = (0.92, 0.84, 0.75, 0.65, 0.55, 0.45)
_STEPS_PER_MEMBER = 12_000
_MOST_WORK = 5e7
"""In about microseconds. It keeps a search to about half a minute of one core."""
_USUAL_NODES = 30
_AGREEING = 4
"""Once so many runs have met the same best truss, more work seldom betters it."""


@dataclass(frozen=True, eq=False)
class LayoutSearch:
    """The search for one problem.

    Attributes
    ----------
    anchors : ndarray, shape (A, 3)
    problems : one for each group of symmetries to try, the most symmetric last.
    layouts : the joints, shape (N, 3), and the bars of some layouts, the most important first.
    only_best : whether the trusses of fewer members are of no interest.
    """

    space: Geometry
    anchors: Floats
    problems: Sequence[SizedProblem]
    layouts: Sequence[tuple[Floats, Ints]]
    most_sections: int | None
    moving: bool
    removable: bool
    only_best: bool

    def run(self, monitor: Monitor) -> tuple[dict[int, Finding], list[str]]:
        """The best draft for each number of members, and the rules that the last one breaks."""
        population = Population(monitor, self.removable, self.moving)
        chains = self._first_chains(monitor)
        starts, most = len(chains), min(_MOST_WORK, 1e6 * monitor.seconds_left)
        for one_in, share, start, end in _STAGES:
            if not (chains := chains[: math.ceil(starts / one_in)]):
                return population.best, ["rigidity"]
            sweep = np.mean([chain.cost * chain.draft.counts[1] for chain in chains])
            work = min(most, float(sweep) * _STEPS_PER_MEMBER)
            chains = population.cool(chains, share * work, start, end)
            most_members = self.problems[0].terrain.most_members
            if found := [one for count, one in population.best.items() if count <= most_members]:
                monitor.record(min(found, key=lambda one: one.score).volume, 0.0)
            if self.only_best and population.agreeing >= _AGREEING:
                return population.best, []
        if not chains:
            return population.best, ["rigidity"]
        if self.removable and (leaner := self._leaner(chains[0])):
            population.cool(leaner, 0.2 * work, HOT, COLD)
        broken = zip(RULES, chains[0].verdict, strict=False)
        return population.best, [rule for rule, penalty in broken if penalty]

    def _leaner(self, best: Chain) -> list[Chain]:
        """Copies of a chain, each allowed fewer members, down to what the loaded nodes need."""
        terrain = best.problem.terrain
        fewest = terrain.dimension * int(terrain.kept.sum()) - 3 * (terrain.dimension - 1)
        counts = {int(share * best.draft.counts[1]) for share in _FEWER}
        sites = [terrain._replace(most_members=n) for n in sorted(counts) if n >= max(fewest, 1)]
        return [best.fork(best.problem._replace(terrain=terrain)) for terrain in sites]

    def _first_chains(self, monitor: Monitor) -> list[Chain]:
        chains, rng = [], np.random.default_rng(0)
        turns = [problem for problem in self.problems for _ in problem.terrain.symmetries]
        for number, problem in zip(range(_STARTS), itertools.cycle(turns[::-1])):
            if number >= len(turns) and monitor.should_stop():
                break
            chains.append(Chain(self._draft(problem, number, rng), problem, rng.spawn(1)[0]))
        if self.most_sections is not None:
            for chain in Population(monitor, False, False).cool(chains, 0.0, COLD, COLD):
                _limit_stock(chain.draft, self.most_sections)
        return chains

    def _draft(self, problem: SizedProblem, number: int, rng: np.random.Generator) -> Draft:
        terrain, anchors, d = problem.terrain, self.anchors, problem.terrain.dimension
        if len(terrain.listed):
            stock = np.ones(len(problem.table.areas), dtype=bool)
            return draft_of(anchors, terrain.listed, (0, len(terrain.listed) + 8), stock)
        loaded = np.count_nonzero(terrain.kept)
        allowed = (
            (terrain.most_members + min(np.trace(problem.actions.restraints.sum(axis=0)), 3 * d))
            / d
            - loaded
            - 2
        )
        count = min(allowed, max(2 * loaded, _USUAL_NODES)) * rng.uniform(0.3, 1.3) ** 0.7
        count, first = max(int(count), 1), np.zeros((0, 2), dtype=np.int64)
        if number % 4 == 3 and self.layouts:
            joints, bars = self.layouts[number // 4 % len(self.layouts)]
            least = max(terrain.shortest, 0.03 * self.space.size)
            nodes = spaced(self.space, terrain, anchors, joints, least, count)
            points = np.concatenate([anchors, nodes])
            first = np.linalg.norm(joints[:, None] - points, axis=2).argmin(axis=1)[bars]
            first = first[first[:, 0] != first[:, 1]]
        else:
            nodes = scattered_nodes(self.space, terrain, anchors, count, rng)
            points = np.concatenate([anchors, nodes])
        spare = 8 + len(points) // 3
        room = len(points) + spare, d * (len(points) + spare) + spare
        return rigid_draft(problem, points, first, room, rng)


def _limit_stock(draft: Draft, count: int) -> None:
    """Keep so many of the catalogue's sections: the largest in use, and a spread of the others."""
    used = np.sort(draft.bars[: draft.counts[1], SECTION])
    wanted = np.quantile(used, np.linspace(1, 0, count + 1)[:-1], method="higher")
    order = np.argsort(np.abs(np.arange(len(draft.stock))[:, None] - wanted).min(axis=1))
    draft.stock[order[count:]] = False
