"""The course of a proof: discard candidates, find symmetries, and search the tree in rounds.

In each round, a fixed number of workers search depth first for a counted amount of work, and then
pool their open nodes and their designs. So the result does not depend on the number of cores.
They take the open nodes of the highest bound, and split each before they go deep, which makes the
bound of an unfinished proof rise. Once the pool is full they keep their nodes, which bounds memory.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.exact.multistart import Counts
from designkit.exact.proof.posing import PosedTree
from designkit.exact.proof.records import BOUND, HEADER, LOWER, UPPER, scratch_for
from designkit.exact.proof.tree import explore
from designkit.exact.shortlist import Shortlist
from designkit.monitor import Monitor
from designkit.threads import in_parallel

TIE = 1e-9  # A design must gain this much in log φ to count as better. Rounding is far below it.
_CLOSED = 5e-8  # Very many runs leave hosts of designs that differ by less.
_WORKERS = 8
_FIRST_SLICE, _LONGEST_SLICE = 4e6, 1e8  # Operations: about half a millisecond, and ten.
_NODES_DEALT = 16
_LOOSE, _SHARP = 1.0, 0.05  # For `relax`: enough to branch on, and a bound worth reporting.
_POOL_BYTES = 2**26
_FEW = 256  # So few candidates cost a node too little to be worth taking off the list.
_WORK_PER_SYMMETRY = 2e5  # Limited work is not to go into listing a large group.


class Proof(NamedTuple):
    """The best design, and a loss that no design gets below. They agree if it is complete."""

    best: Counts
    least_loss: float
    nodes: int


def prove(
    shortlist: Shortlist,
    relaxed: Floats,
    known: Proof,
    monitor: Monitor,
    work: float = math.inf,
    report: Callable[[Proof], None] = lambda _: None,
) -> Proof:
    """Improve on what is `known`, until it is complete, the monitor stops or the work is spent.

    `relaxed` has fractional counts for the shortlist, at best the relaxation's optimum. The known
    design may be singular, with an infinite loss.
    """
    tree = PosedTree(shortlist, relaxed)
    if len(shortlist.index) > _FEW:
        # The root's two children show which candidates the dual bound has discarded.
        worker = _Worker(tree)
        worker.take([tree.root(known.least_loss)])
        known = known._replace(best=worker.search(known.best, 1.0, _SHARP))
        if not worker.top:
            return Proof(known.best, known.best.loss, 1)
        kept = tree.allowed(worker.stack[: worker.top, UPPER].max(axis=0))
        shortlist, relaxed = _part(shortlist, kept, relaxed)
        tree = PosedTree(shortlist, relaxed)
    tree.find_symmetries(work / _WORK_PER_SYMMETRY)
    rounds = _Rounds(tree, known)
    while rounds.open and rounds.work < work and not monitor.should_stop():
        rounds.advance(min(max(rounds.work / _WORKERS / 2, _FIRST_SLICE), _LONGEST_SLICE))
        report(known := rounds.proof())
        if known.best.loss - known.least_loss <= _CLOSED:
            break
    return rounds.proof()


def _part(shortlist: Shortlist, kept: Ints, relaxed: Floats) -> tuple[Shortlist, Floats]:
    """Some places of a shortlist, with the relaxed counts there."""
    part = Shortlist(shortlist.exact_loss, shortlist.rules, kept, shortlist.rows[kept])
    relaxed = part.spread(kept, relaxed[kept])
    part.index = shortlist.index[part.index]
    return part, relaxed


class _Worker:
    """A stack of open nodes, and the room to bound them."""

    def __init__(self, tree: PosedTree) -> None:
        self._tree, self._scratch = tree, scratch_for(tree.problem)
        self.stack = np.empty((3 * _NODES_DEALT, *tree.root(0.0).shape))
        self.top, self.work, self.nodes = 0, 0.0, 0

    def take(self, nodes: list[Floats]) -> None:
        """The first is searched first."""
        self.top = len(nodes)
        for place, node in enumerate(reversed(nodes)):
            self.stack[place] = node

    def give(self) -> list[Floats]:
        nodes, self.top = [node.copy() for node in self.stack[: self.top]], 0
        return nodes

    def advance(self, best: Counts, allowance: float, widen: bool) -> Counts:
        """With `widen`, first split each node once, and bound it sharply."""
        end, children = self.work + allowance, list[Floats]()
        for node in reversed(self.give()) if widen else ():
            self.take([node])
            best = self.search(best, 1.0, _SHARP) if self.work < end - allowance / 2 else best
            children += reversed(self.give())
        if widen:
            self.take(children)
        return self.search(best, end - self.work)

    def search(self, best: Counts, allowance: float, settled: float = _LOOSE) -> Counts:
        tree, end = self._tree, self.work + allowance
        while self.top and self.work < end:
            if self.top == len(self.stack):
                self.stack = np.concatenate([self.stack, np.empty_like(self.stack)])
            goal = tree.shift - best.loss + TIE
            self.top, work, nodes, found = explore(
                tree.problem, self._scratch, self.stack, self.top, goal, end - self.work, settled
            )
            self.work, self.nodes = self.work + work + found * _FIRST_SLICE / 4, self.nodes + nodes
            if found and (design := tree.design(self.stack[self.top, LOWER])).loss < best.loss:
                best = design
        return best


class _Rounds:
    """The open nodes of one tree, in a pool and with the workers."""

    def __init__(self, tree: PosedTree, known: Proof) -> None:
        self._shift, self._best = tree.shift, known.best
        self._workers = [_Worker(tree) for _ in range(_WORKERS)]
        self._pool: list[tuple[float, int, Floats]] = []
        self._serial = itertools.count()
        self._add(root := tree.root(known.least_loss))
        self._capacity = max(_POOL_BYTES // root.nbytes, 2 * _WORKERS)

    @property
    def open(self) -> bool:
        return bool(self._pool) or any(worker.top for worker in self._workers)

    @property
    def work(self) -> float:
        return sum(worker.work for worker in self._workers)

    def advance(self, allowance: float) -> None:
        idle = [worker for worker in self._workers if not worker.top]
        count = min(len(self._pool), _NODES_DEALT * len(idle))
        dealt = [heapq.heappop(self._pool)[-1] for _ in range(count)]
        for place, worker in enumerate(idle):
            worker.take(dealt[place :: len(idle)])
        busy = [worker for worker in self._workers if worker.top]
        widen = len(idle) == _WORKERS
        search = partial(_Worker.advance, best=self._best, allowance=allowance, widen=widen)
        for found in list(in_parallel(search, busy) if len(busy) > 1 else map(search, busy)):
            self._best = found if found.loss < self._best.loss - TIE / 2 else self._best
        for worker in busy:
            for node in worker.give() if len(self._pool) < self._capacity else ():
                self._add(node)

    def proof(self) -> Proof:
        bounds = [-key for key, _, _ in self._pool[:1]]
        bounds += [w.stack[: w.top, HEADER, BOUND].max() for w in self._workers if w.top]
        least = min(self._shift - max(bounds, default=-math.inf), self._best.loss)
        return Proof(self._best, float(least), sum(worker.nodes for worker in self._workers))

    def _add(self, node: Floats) -> None:
        heapq.heappush(self._pool, (-node[HEADER, BOUND], next(self._serial), node))
