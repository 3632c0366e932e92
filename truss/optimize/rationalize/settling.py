"""Geometry and size optimisation of one sketch, by sequential convex programming.

Between steps, bars that carry nothing go, nodes that meet are merged, and chains are straightened.
The damping is Levenberg and Marquardt's: it falls when a step gains what was predicted, or rises.
A sketch is returned only in equilibrium to rounding, and only if it obeys all rules but the count.

References
----------
He, L. and Gilbert, M. (2015). Rationalization of trusses generated via layout optimization.
Candès, E. J., Wakin, M. B. and Boyd, S. P. (2008). Enhancing sparsity by reweighted ℓ1
minimization.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats
from truss.optimize.rationalize import edits
from truss.optimize.rationalize.finishing import finished
from truss.optimize.rationalize.freedom import Freedom
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import Sketch
from truss.optimize.rationalize.subproblem import Linearisation, Step

_MOST_STEPS = 40
_MOST_REPAIRS = 5
_FIRST_DAMPING = 0.15
_LONGEST_STEP = 0.5  # No span changes by more than this share of its length in one step.
_SHORT_STEP = 3e-4  # After one of this share, the loads are balanced to about its square.
_REWEIGHTINGS = 3
_REPAIR_THRIFT = 0.3
_HOPE = 3.0  # Later steps may gain so many times the last one's gain, and more if it was damped.


class Trial(NamedTuple):
    """A sketch to settle.

    Attributes
    ----------
    thrift : float
        How dear slight bars are in the first steps, which drives them out.
    spares : bool
        Whether to offer more bars from the start, and not only when the loads are not carried.
    barred : ndarray, shape (s, 2, d), optional
        Segments where no spare bar may lie.
    """

    sketch: Sketch
    thrift: float = 0.0
    spares: bool = False
    barred: Floats | None = None


class _Aim(NamedTuple):
    rival: Callable[[int], float]
    tol: float


class _HopelessError(Exception):
    """The sketch will not beat its rival, or there is no time for it."""


class Settler:
    """Settles sketches, and counts its `steps` and their `effort`, in bars times load cases."""

    def __init__(self, site: Site, must_stop: Callable[[], bool]) -> None:
        self.site, self._must_stop = site, must_stop
        self.steps, self.effort = 0, 0.0
        # Restoring equilibrium changes the forces a little, which a limit on areas may not allow.
        is_tight = site.weights.any() or site.roster.ties.any() or site.floor or site.cap < np.inf
        self._last_stride = _SHORT_STEP if is_tight else 0.03
        self._random = np.random.default_rng(0)

    def settle(self, trial: Trial, rival: Callable[[int], float], tol: float) -> Sketch | None:
        """The optimised sketch, unless it fails, or is no better than `rival` of its bar count."""
        site, (sketch, thrift, spares, barred) = self.site, trial
        for _ in range(_MOST_REPAIRS):
            sketch = edits.mirrored(site, sketch)
            if not len(sketch) or not edits.is_symmetric(site, sketch):
                return None
            sketch, spares = self._lawful(sketch, spares, barred)
            thrift = thrift or _REPAIR_THRIFT * (spares and not trial.spares)
            try:
                found = self._optimised(sketch, thrift, 0.0, _Aim(rival, tol))
                if found is not None and found.areas.min() < site.floor:
                    found = self._optimised(found, 0.0, site.floor, _Aim(rival, tol))
            except _HopelessError:
                return None
            if found is None and spares:
                return None
            if found is not None and not any(map(len, edits.faults(site, found))):
                return finished(site, found)
            sketch, thrift, spares = (sketch, 0.0, True) if found is None else (found, 0.0, False)
        return None

    def _lawful(self, sketch: Sketch, spares: bool, barred: Floats | None) -> tuple[Sketch, bool]:
        """Resolve forbidden crossings, and say whether spare bars were added."""
        site = self.site
        crossing, passed = edits.faults(site, sketch)
        if len(crossing) + len(passed):
            spares |= bool(len(crossing)) and not site.rules.move_nodes
            if not site.roster.is_closed or site.rules.move_nodes:
                sketch = edits.mirrored(site, edits.jointed(site, sketch, crossing, passed))
            else:
                spares = True
        if not site.rules.move_nodes:
            spares |= not site.allows(sketch, sketch.bars).all()
        return (edits.with_spares(site, sketch, barred) if spares else sketch), spares

    def _optimised(self, sketch: Sketch, thrift: float, floor: float, aim: _Aim) -> Sketch | None:
        damping, last, freedom = _FIRST_DAMPING, None, None
        reweightings = _REWEIGHTINGS if thrift else int(not sketch.areas.all())
        for number in range(_MOST_STEPS):
            if self._must_stop():
                raise _HopelessError
            if freedom is None:
                if not len(sketch) or not edits.is_symmetric(self.site, sketch):
                    return None
                freedom, last = Freedom(self.site, sketch), None
            premiums = self._premiums(sketch, thrift) if number < reweightings else 1.0
            self.steps, self.effort = self.steps + 1, self.effort + sketch.forces.size
            step = Linearisation(self.site, sketch, freedom).step(damping, premiums, floor)
            if step is None:
                return None
            stride = _stride(sketch, step)
            # A long step may empty a bar that the next one needs again.
            areas = step.areas if stride < 0.02 else np.maximum(step.areas, sketch.areas)
            sketch = _advanced(sketch, step, _LONGEST_STEP / max(stride, _LONGEST_STEP))
            if (cleaned := self._cleaned(sketch, areas)) is not None:
                sketch, freedom = cleaned, None
            if cleaned is not None or freedom is None or number < reweightings:
                continue
            is_trusted = last is not None or not freedom.shifts
            if is_trusted and step.value - (
                _HOPE + _HOPE**2 * min(damping, 1)
            ) * step.gain > aim.rival(len(sketch)):
                raise _HopelessError
            is_done = is_trusted and step.gain < aim.tol * step.value
            if stride < (self._last_stride if is_done else _SHORT_STEP):
                return sketch
            is_late = is_done or number > _MOST_STEPS - 8
            damping, last = (
                30 * max(damping, 1.0) if is_late else _damping(damping, last, step),
                step,
            )
        return None

    def _premiums(self, sketch: Sketch, thrift: float) -> Floats:
        """Slight bars cost more, and a little noise on new ones picks one of equal optima."""
        volumes = sketch.areas * sketch.lengths
        slightness = 1 / (volumes / volumes[volumes > 0].mean() + 0.3) if volumes.any() else 0.0
        noise = 1e-3 * self._random.random(len(sketch)) * (volumes == 0)
        return (1 + thrift * slightness + noise) / (1 + thrift)

    def _cleaned(self, sketch: Sketch, areas: Floats) -> Sketch | None:
        """The sketch without what the step has made needless, or None if there is nothing."""
        site, before = self.site, (len(sketch), len(sketch.nodes))
        used = areas > site.slight * areas.max()
        if not used.all():
            sketch = edits.tidied(site, sketch.only_bars(used))
        if site.rules.move_nodes and len(sketch):
            sketch = edits.with_met_nodes_merged(site, sketch)
        sketch = edits.straightened(site, sketch)
        return None if (len(sketch), len(sketch.nodes)) == before else sketch


def _stride(sketch: Sketch, step: Step) -> float:
    """The largest change of a span, over its length."""
    changes = np.diff(step.moves[sketch.bars], axis=1)[:, 0]
    return float((np.linalg.norm(changes, axis=1) / sketch.lengths).max())


def _damping(damping: float, last: Step | None, step: Step) -> float:
    """A step's value and twice its gain add up to the value of the sketch that it starts from."""
    if last is None:
        return damping
    gained = last.value + 2 * last.gain - step.value - 2 * step.gain
    return damping / 3 if gained > 0.5 * last.gain else max(3 * damping, _FIRST_DAMPING)


def _advanced(sketch: Sketch, step: Step, share: float) -> Sketch:
    forces = sketch.forces + share * (step.forces - sketch.forces)
    areas = sketch.areas + share * (step.areas - sketch.areas)
    nodes = sketch.nodes + share * step.moves
    return replace(sketch, nodes=nodes, forces=forces, areas=areas, duals=step.duals)
