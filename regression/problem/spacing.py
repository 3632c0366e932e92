"""A least spacing between the settings of one factor, as between sampling times."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.text import suggest
from designkit.messages import located
from regression.factors.kinds import distance
from regression.problem.design_space import DesignSpace
from regression.region.candidates import crossed

_MOST_SETTINGS = 2500  # Of the lattice along the factor.


@dataclass(frozen=True)
class Spacing:
    """New runs that agree in all other factors, a series, differ by `gap` or more in `factor`."""

    factor: int
    gap: float

    def candidates(self, space: DesignSpace, anchors: Floats, runs: int) -> Floats:
        """The listed settings, a lattice that divides the gap, and chains from the `anchors`."""
        factor, gap = space.region.factors[self.factor], self.gap
        unit = 10.0 ** math.ceil(math.log10(factor.span / _MOST_SETTINGS))
        if abs(math.remainder(gap, unit)) > 1e-9 * unit and gap > unit:
            unit = gap / max(q for q in (1, 2, 5, 10, 20, 50, 100, 1000) if gap / q >= unit)
        lattice = factor.low + unit * np.arange(factor.span // unit + 1)
        if factor.step:
            gap = math.ceil(gap / factor.step - 1e-9) * factor.step
        ends = np.r_[factor.low, factor.high, anchors[:, self.factor]]
        chains = ends[:, None] + gap * np.arange(1 - runs, runs)
        settings = np.r_[lattice, chains.ravel(), space.points[:, self.factor]]
        settings = np.unique(factor.dialled(settings.clip(factor.low, factor.high)))
        series = np.unique(np.where(self.others(space), space.points, factor.low), axis=0)
        points = crossed(series, {self.factor: settings})
        return points[space.region.allowed(points)]

    def others(self, space: DesignSpace) -> np.ndarray:
        return np.arange(len(space.region.factors)) != self.factor


def read_spacing(given: Any, space: DesignSpace) -> Spacing | None:
    if given is None:
        return None
    region = space.region
    with located("min_spacing"):
        if not isinstance(given, Mapping) and len(region.names) == 1:
            given = {region.names[0]: given}
        if not isinstance(given, Mapping) or len(given) != 1:
            raise InputError('name one factor with its least spacing, as in {"time": 0.5}')
        ((name, amount),) = given.items()
        if name not in region.names:
            raise InputError(f"there is no factor {name!r}.{suggest(str(name), region.names)}")
        factor = region.factors[region.names.index(name)]
        if factor.categorical or factor.total:
            raise InputError(f"{name} must be a numeric factor, and no part of a mixture")
        gap, least = distance(amount, factor, "it"), 1e-9 * max(abs(factor.low), abs(factor.high))
        if gap < least:
            raise InputError(f"it must be positive, and at least {least:g}; it is {gap:g}")
        for other in region.factors if space.table is None else ():
            if other is not factor and other.continuous:
                raise InputError(
                    f"it holds between runs that agree in all other factors, so {other.name} needs "
                    "a list of levels in place of a range"
                )
    return Spacing(region.names.index(name), gap)
