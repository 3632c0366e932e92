"""Bring an optimised sketch into equilibrium to rounding, with the areas that its forces need."""

from dataclasses import replace

import numpy as np

from designkit.arrays import Floats
from truss.optimize.rationalize.freedom import Freedom
from truss.optimize.rationalize.site import Site
from truss.optimize.rationalize.sketch import Sketch
from truss.optimize.rationalize.subproblem import Linearisation

_SLACK = 5e-7
"""The share by which a stress or a compliance may exceed its limit, where areas cannot grow."""
_MOST_STEPS, _STRICT_STEPS = 20, 12


def finished(site: Site, sketch: Sketch) -> Sketch | None:
    """The sketch with its value, unless it then breaks a limit."""
    freedom = Freedom(site, sketch)
    for number in range(_MOST_STEPS):
        sketch, error = Linearisation(site, sketch, freedom).correction(
            1e-7 if number < 2 else 1e-13
        )
        if not error < 1e-2:
            return None
        if error > 1e-11:
            continue
        areas, excess = _needed(site, sketch, freedom)
        if not site.weights.any():
            sketch = replace(sketch, areas=areas.clip(site.floor, site.cap))
        elif excess > 1 + _SLACK * (number > _STRICT_STEPS):
            # New areas change the loads, so they get a little to spare.
            spare = 1 - _SLACK / 5 if site.budget else 1 + _SLACK / 5
            sketch = replace(sketch, areas=(spare * areas).clip(site.floor, site.cap))
            continue
        else:
            sketch = replace(sketch, areas=sketch.areas.clip(site.floor, site.cap))
        is_valid = sketch.areas.min() > 0 and _needed(site, sketch, freedom)[1] <= 1 + _SLACK
        is_valid = is_valid and site.allows(sketch, sketch.bars, chains=True).all()
        return replace(sketch, value=_value(site, sketch)) if is_valid else None
    return None


def _needed(site: Site, sketch: Sketch, freedom: Freedom) -> tuple[Floats, float]:
    """Areas that just meet the goal's condition, and the factor by which the present ones fail."""
    if site.budget:
        ratio = float(sketch.lengths @ sketch.areas) / site.budget
        return sketch.areas / ratio, ratio
    if site.limit:
        ratio = _compliance(site, sketch) / site.limit
        return sketch.areas * ratio, ratio
    needs = np.maximum(sketch.forces / site.tension, -sketch.forces / site.compression)
    areas = np.zeros(len(sketch))
    np.maximum.at(areas, freedom.groups, needs.max(axis=0))
    areas = areas[freedom.groups]
    return areas, float((areas / sketch.areas.clip(1e-300)).max())


def _compliance(site: Site, sketch: Sketch) -> float:
    cases = site.shares * (sketch.forces**2 @ (sketch.lengths / sketch.areas))
    return float(cases.max() if site.goal.worst else cases.sum())


def _value(site: Site, sketch: Sketch) -> float:
    if site.budget:
        return _compliance(site, sketch)
    return float((sketch.lengths + site.joint) @ sketch.areas)
