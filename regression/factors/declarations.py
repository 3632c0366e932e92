"""Factors as users declare them. `kinds` checks them."""

from dataclasses import dataclass
from typing import Any

from designkit.io.saved import savable


@savable("regression.continuous")
@dataclass(frozen=True)
class Continuous:
    """A factor that takes any value in a range. The tuple ``(low, high)`` is short for it.

    Parameters
    ----------
    low, high : float, str or pint.Quantity
        The ends of the range. Plain numbers are in `unit`. Equal ends hold the factor constant.
    unit : str, optional
        The unit of settings, constraints and run sheets. By default, that of `low`.
    step : float, str or pint.Quantity, optional
        Only ``low``, ``low + step``, ``low + 2 * step`` and so on can be dialled.
    scale : {"linear", "log"}, optional
        On a log scale, grids and averages are even in the logarithm, and a model's terms use it.
    """

    low: Any
    high: Any
    unit: Any = None
    step: Any = None
    scale: str | None = None


@savable("regression.listed")
@dataclass(frozen=True)
class Listed:
    """A numeric factor with a few possible settings. A list of numbers is short for it.

    Parameters
    ----------
    levels : sequence of float, or pint.Quantity
    unit : str, optional
    scale : {"linear", "log"}, optional
        As for `Continuous`.
    """

    levels: Any
    unit: Any = None
    scale: str | None = None


@savable("regression.categorical")
@dataclass(frozen=True)
class Categorical:
    """A factor whose levels have no order or distance. A list of strings is short for it.

    Parameters
    ----------
    levels : sequence of str, int or bool
    """

    levels: Any


@savable("regression.mixture")
@dataclass(frozen=True)
class Mixture:
    """Components whose amounts add up to a total.

    Parameters
    ----------
    components : sequence of str, or mapping of str to (low, high)
        The names, with bounds in the unit of `total` if there are any. Equal bounds hold a
        component constant.
    total : float, str or pint.Quantity
    unit : str, optional
    step : float, str or pint.Quantity, optional
        Each amount is its lower bound plus a multiple of this.
    """

    components: Any
    total: Any = 1.0
    unit: Any = None
    step: Any = None
