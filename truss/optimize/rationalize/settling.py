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
from truss.optimize.rationalize.site import Site, Sketch
from truss.optimize.rationalize.subproblem import Freedom, Linearisation, Step

_MOST_STEPS = 40
_MOST_REPAIRS = 5
_FIRST_DAMPING = 0.3
_LONGEST_STEP = 0.5  # No span changes by more than this share of its length in one step.
_REWEIGHTINGS = 3
_REPAIR_THRIFT = 0.3
_HOPE = 3.0  # The steps to come are taken to gain at most so many times the last one's gain.
_SLACK = 1e-6  # The share by which a stress or a compliance may exceed its limit.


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


class _HopelessError(Exception):
    """The sketch will not beat its rival."""


class Settler:
    """Settles sketches, and counts its `steps` and their `effort`, in bars times load cases."""

    def __init__(self, site: Site, must_stop: Callable[[], bool]) -> None:
        self.site, self._must_stop = site, must_stop
        self.steps, self.effort = 0, 0.0
        # Restoring equilibrium changes the forces a little, which a limit on areas may not allow.
        self._last_stride = 3e-4 if site.weights.any() or np.isfinite(site.cap) else 0.03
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
                found = self._optimised(sketch, thrift, rival, tol)
            except _HopelessError:
                return None
            if found is None and spares:
                return None
            if found is not None and not any(map(len, edits.faults(site, found))):
                return self._finished(found)
            sketch, thrift, spares = (sketch, 0.0, True) if found is None else (found, 0.0, False)
        return None

    def _lawful(self, sketch: Sketch, spares: bool, barred: Floats | None) -> tuple[Sketch, bool]:
        """Resolve forbidden crossings, and say whether spare bars were added."""
        site = self.site
        crossing, passed = edits.faults(site, sketch)
        if len(crossing) + len(passed):
            spares |= bool(len(crossing)) and not site.rules.move_nodes
            if site.listed is None or site.rules.move_nodes:
                sketch = edits.mirrored(site, edits.jointed(site, sketch, crossing, passed))
            else:
                spares = True
        if not site.rules.move_nodes:
            spares |= not site.allows(sketch, sketch.bars).all()
        return (edits.with_spares(site, sketch, barred) if spares else sketch), spares

    def _optimised(
        self, sketch: Sketch, thrift: float, rival: Callable[[int], float], tol: float
    ) -> Sketch | None:
        site, damping, last, freedom = self.site, _FIRST_DAMPING, None, None
        reweightings = _REWEIGHTINGS if thrift else int(not sketch.areas.all())
        for number in range(_MOST_STEPS):
            if freedom is None:
                if not len(sketch) or not edits.is_symmetric(site, sketch):
                    return None
                freedom, last = Freedom(site, sketch, site.images(sketch.nodes)), None
            is_exact = number >= reweightings
            step = self._step(sketch, freedom, damping, None if is_exact else thrift)
            if step is None:
                return None
            change = np.diff(step.moves[sketch.bars], axis=1)[:, 0] / sketch.lengths[:, None]
            stride = float(np.linalg.norm(change, axis=1).max())
            areas = step.areas if stride < 0.02 else np.maximum(step.areas, sketch.areas)
            sketch = _advanced(sketch, step, min(1.0, _LONGEST_STEP / max(stride, 1e-300)))
            if (cleaned := self._cleaned(sketch, areas)) is not None:
                sketch, freedom = cleaned, None
                continue
            if not is_exact:
                continue
            if step.value - _HOPE * step.gain > rival(len(sketch)) and (
                last is not None or not freedom.shifts
            ):
                raise _HopelessError
            is_done = step.gain < tol * step.value and last is not None
            if stride < (self._last_stride if is_done else 3e-4):
                return replace(sketch, value=step.value)
            if is_done or number > _MOST_STEPS - 8 or self._must_stop():
                damping = 30 * max(damping, 1.0)
            elif last is not None:
                gained = last.value + 2 * last.gain - step.value - 2 * step.gain
                damping = (
                    damping / 3 if gained > 0.5 * last.gain else max(3 * damping, _FIRST_DAMPING)
                )
            last = step
        return None

    def _step(
        self, sketch: Sketch, freedom: Freedom, damping: float, thrift: float | None
    ) -> Step | None:
        """Given a `thrift`, slight bars cost more, and a little noise picks one of equal optima."""
        premiums: Floats | float = 1.0
        if thrift is not None:
            volumes = sketch.areas * sketch.lengths
            slightness = 1 / (volumes / volumes[volumes > 0].mean() + 0.3) if volumes.any() else 0.0
            noise = 1e-3 * self._random.random(len(sketch)) * (volumes == 0)
            premiums = (1 + thrift * slightness + noise) / (1 + thrift)
        self.steps += 1
        self.effort += sketch.forces.size
        return Linearisation(self.site, sketch, freedom).step(damping, premiums)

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

    def _finished(self, sketch: Sketch) -> Sketch | None:
        """Restore equilibrium, and give the bars the areas that the final forces need."""
        site = self.site
        freedom = Freedom(site, sketch, site.images(sketch.nodes))
        for number in range(20):
            reach = 1e-7 if number < 2 else 1e-13
            sketch, error = Linearisation(site, sketch, freedom).correction(reach)
            if error > 1e-2:
                return None
            if error > 1e-11:
                continue
            areas, excess = self._needed(sketch, freedom)
            if not site.weights.any():
                sketch = replace(sketch, areas=np.minimum(areas, site.cap))
            elif excess > 1 + _SLACK * (number > 12):
                spare = 1 - _SLACK / 10 if site.budget else 1 + _SLACK / 10
                sketch = replace(sketch, areas=np.minimum(spare * areas, site.cap))
                continue
            is_valid = self._needed(sketch, freedom)[1] <= 1 + _SLACK and sketch.areas.min() > 0
            is_valid = is_valid and site.allows(sketch, sketch.bars, chains=True).all()
            return replace(sketch, value=self._value(sketch)) if is_valid else None
        return None

    def _needed(self, sketch: Sketch, freedom: Freedom) -> tuple[Floats, float]:
        """Areas that just meet the goal's condition, and the factor by which the present fail."""
        site, areas = self.site, np.zeros(len(sketch))
        if site.goal.is_elastic:
            volume = float(sketch.lengths @ sketch.areas)
            if site.budget:
                return sketch.areas * site.budget / volume, volume / site.budget
            ratio = self._compliance(sketch) / (site.limit or 1.0)
            return sketch.areas * ratio, ratio
        needs = np.maximum(sketch.forces / site.tension, -sketch.forces / site.compression)
        np.maximum.at(areas, freedom.groups, needs.max(axis=0))
        areas = areas[freedom.groups]
        return areas, float((areas / sketch.areas.clip(1e-300)).max())

    def _compliance(self, sketch: Sketch) -> float:
        cases = self.site.shares * (sketch.forces**2 @ (sketch.lengths / sketch.areas))
        return float(cases.max() if self.site.goal.worst else cases.sum())

    def _value(self, sketch: Sketch) -> float:
        if self.site.budget:
            return self._compliance(sketch)
        return float((sketch.lengths + self.site.joint) @ sketch.areas)


def _advanced(sketch: Sketch, step: Step, share: float) -> Sketch:
    forces = sketch.forces + share * (step.forces - sketch.forces)
    areas = sketch.areas + share * (step.areas - sketch.areas)
    return Sketch(
        sketch.nodes + share * step.moves,
        sketch.origins,
        sketch.bars,
        forces,
        areas,
        duals=step.duals,
    )
