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

    Examples
    --------
    >>> import regression as rg
    >>> time = rg.Continuous("20 min", "1 h", step=5)
    >>> study = rg.Experiment({"time": time}, "quadratic")
    >>> sorted(study.plan(3).runs["time"]), study.units
    ([20.0, 40.0, 60.0], {'time': 'min'})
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

    Examples
    --------
    >>> import regression as rg
    >>> speed = rg.Listed([200, 300, 450, 700], unit="rpm")
    >>> sorted(rg.Experiment({"speed": speed}, "quadratic").plan(3).runs["speed"])
    [200.0, 450.0, 700.0]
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

    Examples
    --------
    Numbers that are only labels:

    >>> import regression as rg
    >>> rg.Experiment({"machine": rg.Categorical([1, 2, 3])}, "linear").parameters
    ['Intercept', 'machine[1]', 'machine[2]']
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

    Examples
    --------
    Scheffé's quadratic model is best run on the pure components and their even blends.

    >>> import regression as rg
    >>> blend = rg.Experiment(mixture=rg.Mixture(["oil", "wax"], total=100), model="quadratic")
    >>> sorted(blend.plan(3).runs.to_numpy().tolist())
    [[0.0, 100.0], [50.0, 50.0], [100.0, 0.0]]
    """

    components: Any
    total: Any = 1.0
    unit: Any = None
    step: Any = None
