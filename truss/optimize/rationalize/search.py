"""A local search along the front of member count against value.

The best sketch of each count is kept, with the moves that it has not had yet. Each turn goes to the
sketch on which least has been spent, with a handicap for being far from the count that is asked
for, or from the front. The search ends when its effort is used up, so its result is repeatable.
"""

import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from designkit.monitor import Monitor
from truss.optimize.rationalize import moves
from truss.optimize.rationalize.settling import Settler, Trial
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import Sketch
from truss.optimize.rationalize.starts import restarts

_STEP_EFFORT = 40
"""Setting up a step takes as long as so many bars take in it, under one load case."""
_EFFORT = 22_000
"""For about 24 bars under one case. Three times as much gave Michell's cantilever no less."""
_ROUGH, _FINE = 2e-5, 1e-7
_MOST_TRIALS = 60
_GRACE = 20_000
_DOUBLING_GAIN = 1e-3


@dataclass
class _FrontEntry:
    sketch: Sketch
    trials: Iterator[Trial] | None
    spent: float = 0.0


class Search:
    """Looks for the best sketches of at most `most` bars.

    `improved` is told of each new best of those.
    """

    def __init__(self, site: Site, monitor: Monitor, improved: Callable[[Sketch], None]) -> None:
        self.site, self._monitor, self._improved = site, monitor, improved
        self.most = site.rules.max_members or sys.maxsize
        self.settler = Settler(site, self._must_stop)
        self._entries: dict[int, _FrontEntry] = {}
        self._seen: set[bytes] = set()
        self._last_effort = math.inf

    @property
    def effort(self) -> float:
        return self.settler.effort + _STEP_EFFORT * self.settler.steps

    @property
    def fewest(self) -> int | None:
        return min(self._entries, default=None)

    def sketches(self) -> list[Sketch]:
        """The best sketch of each count that is small enough, by rising count."""
        return [self._entries[n].sketch for n in sorted(self._entries) if n <= self.most]

    def front(self) -> list[Sketch]:
        """The sketches that are better than all with fewer bars."""
        found: list[Sketch] = []
        for sketch in self.sketches():
            if not found or sketch.value < found[-1].value * self._worth(found[-1], sketch):
                found.append(sketch)
        return found

    def _worth(self, plain: Sketch, intricate: Sketch) -> float:
        """Without a limit on members, more must earn their place once the optimum is beaten."""
        if self.site.rules.max_members or plain.value > self.site.optimum_value:
            return 1 - _ROUGH
        return (1 - _DOUBLING_GAIN) ** math.log2(len(intricate) / len(plain))

    def _must_stop(self) -> bool:
        """While there is no sketch to return, a limit grants a little more effort."""
        if not self._monitor.should_stop():
            return False
        self._last_effort = min(self._last_effort, self.effort + _GRACE)
        is_over = self._monitor.reason == "interrupted" or self.effort > self._last_effort
        return is_over or bool(self.front())

    def start(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            self._try(trial)
            if self._must_stop():
                break

    def run(self, share: float = 1.0) -> None:
        """Spend a share of the usual effort, or thrice that while no sketch is small enough."""
        cases = len(self.site.loads)
        allowed = (
            share * _EFFORT * math.sqrt(cases) * min(0.3 + self.most / 32, 0.9 + self.most / 160, 3)
        )
        began, fresh = self.effort, restarts(self.site)
        for turn in itertools.count(1):
            is_stuck = not self.front()
            if self.effort - began > allowed * (3 if is_stuck else 1) or self._must_stop():
                break
            entry = self._next()
            if entry is not None and not (is_stuck and turn % 8 == 0):
                self._advance(entry)
            elif (trial := next(fresh, None)) is not None:
                self._try(trial)
            elif entry is None:
                break

    def _advance(self, entry: _FrontEntry) -> None:
        before = self.effort
        if (trial := next(entry.trials or iter(()), None)) is None:
            entry.trials = None
        else:
            self._try(trial)
        entry.spent += self.effort - before + _STEP_EFFORT

    def polish(self) -> None:
        """Converge the best sketch fully."""
        if self.site.rules.move_nodes and not self._must_stop():
            for sketch in self.front()[-1:]:
                self._keep(self.settler.settle(Trial(sketch), lambda _: np.inf, _FINE))

    def _next(self) -> _FrontEntry | None:
        """Until a sketch is small enough, the smallest goes on."""
        front = self.front()
        waiting = [entry for entry in self._entries.values() if entry.trials is not None]
        if not front:
            return min(
                waiting, key=lambda entry: len(entry.sketch) * (1 + entry.spent / 1e5), default=None
            )
        return min(waiting, key=lambda entry: self._turn(entry, front), default=None)

    def _turn(self, entry: _FrontEntry, front: list[Sketch]) -> float:
        count, value = len(entry.sketch), entry.sketch.value
        aim = min(self.most, len(front[-1]) + 2)
        distance = abs(count - aim) / (2 + aim / 8)
        handicap = 1 + (distance if count <= aim else 2 * distance**2)
        if any(len(other) < count and other.value < value for other in front):
            handicap *= 4
        return (entry.spent + 5 * (count + _STEP_EFFORT)) * handicap

    def _rival(self, count: int) -> float:
        """The value to beat. A count that is new need only beat far smaller sketches."""
        values = [
            e.sketch.value for n, e in self._entries.items() if n == count or n < 0.8 * count - 1
        ]
        return min(values, default=np.inf) * (1 - _ROUGH)

    def _try(self, trial: Trial) -> None:
        sketch = trial.sketch
        middles = sketch.nodes[sketch.bars].sum(axis=1).round(2) + 0.0
        parts = (
            np.sort(middles, axis=0),
            np.array(trial[1:3]),
            np.array(trial.barred, dtype=float),
        )
        if (key := b"".join(part.tobytes() for part in parts)) not in self._seen:
            self._seen.add(key)
            steps = self.settler.steps
            self._keep(self.settler.settle(trial, self._rival, _ROUGH))
            self._monitor.iterations += self.settler.steps - steps

    def _keep(self, sketch: Sketch | None) -> None:
        if sketch is None:
            return
        count, best = len(sketch), self.front()[-1:]
        if (old := self._entries.get(count)) is not None and old.sketch.value <= sketch.value:
            return
        if old is not None and old.sketch.value < sketch.value * (1 + 10 * _ROUGH):
            old.sketch = sketch
        else:
            self._entries[count] = _FrontEntry(
                sketch, itertools.islice(self._moves(sketch), _MOST_TRIALS)
            )
        if count <= self.most and (not best or sketch.value < best[0].value):
            self._improved(sketch)

    def _moves(self, sketch: Sketch) -> Iterator[Trial]:
        excess = len(sketch) - self.most
        kinds = [moves.fewer_members(self.site, sketch, excess)]
        if excess <= 0:
            kinds.insert(0, moves.lighter(self.site, sketch, -excess))
        yield from moves.free_savings(self.site, sketch)
        yield from moves.in_turn(kinds)
