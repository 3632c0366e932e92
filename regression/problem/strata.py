"""Strata: nested groups of runs that share a random effect, and perhaps some factors' settings."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from designkit.arrays import whole_number
from designkit.errors import InputError
from designkit.io.saved import savable
from designkit.io.tables.headers import key
from designkit.io.text import suggest
from designkit.messages import listed, located
from regression import plan_limits
from regression.factors.held import declared_names, require_varied
from regression.factors.kinds import checked_name
from regression.problem.design_space import DesignSpace


@savable("regression.stratum")
@dataclass(frozen=True)
class Stratum:
    """Groups of runs that share a random effect: whole plots, subplots or random blocks.

    Parameters
    ----------
    name : str
        What one group is called, such as ``"bake"``. It heads the groups' column on the run sheet.
    groups : int or sequence of int
        The number of groups in the whole plan, or the number of runs in each.
    factors : sequence of str
        The factors that are set once for each group. Without any, the groups are random blocks.
    variance_ratio : float
        A guess at the variance between groups, over that between the runs of one group.

    Examples
    --------
    The oven is set once for each of four bakes.

    >>> import regression as rg
    >>> bake = rg.Stratum("bake", groups=4, factors=["oven"])
    >>> study = rg.Experiment({"oven": [180, 220], "sugar": [80, 120]}, "linear", strata=[bake])
    >>> study.plan(8).runs.groupby("bake")["oven"].nunique().tolist()
    [1, 1, 1, 1]
    """

    name: str
    groups: Any
    factors: Sequence[str] = ()
    variance_ratio: float = 1.0


def read_strata(given: Any, space: DesignSpace) -> tuple[Stratum, ...]:
    """Checked copies, outermost first, whose lists are tuples."""
    strata = () if given is None else given if isinstance(given, list | tuple) else (given,)
    plan_limits.check(len(strata), plan_limits.STRATA, "strata")
    if strata and space.model.family != "normal":
        raise InputError(
            f"strata need a response with normal errors, not the family {space.model.family}; "
            "use fixed blocks instead"
        )
    columns = declared_names(space.region.factors) if space.table is None else list(space.table)
    taken = [*columns, "run", "residual"]
    found: list[Stratum] = []
    for stratum in strata:
        if not isinstance(stratum, Stratum):
            raise InputError(f"strata must be a list of regression.Stratum, not {stratum!r}")
        with located(f"stratum {stratum.name!r}"):
            if key(checked_name(stratum.name)) in map(key, [*taken, *(s.name for s in found)]):
                raise InputError("a factor, a stratum or another column has this name; rename it")
            factors = _read_factors(stratum.factors, space, found)
            ratio = read_ratio(stratum.variance_ratio)
            found.append(Stratum(stratum.name, _read_groups(stratum.groups), factors, ratio))
    return tuple(found)


def read_ratio(ratio: Any) -> float:
    real = isinstance(ratio, numbers.Real) and not isinstance(ratio, bool)
    if not real or not 0 <= ratio <= plan_limits.VARIANCE_RATIO:
        raise InputError(
            f"variance_ratio must be a number from 0 to {plan_limits.VARIANCE_RATIO:,}, "
            f"not {ratio!r}"
        )
    return float(ratio)


def _read_groups(given: Any) -> int | tuple[int, ...]:
    if isinstance(given, list | tuple | range) or (isinstance(given, np.ndarray) and given.ndim):
        if not len(given):
            raise InputError("groups is empty; give their number, or the number of runs in each")
        plan_limits.check(len(given), plan_limits.GROUPS, "groups")
        return tuple(whole_number(size, "a group's size") for size in given)
    plan_limits.check(count := whole_number(given, "groups"), plan_limits.GROUPS, "groups")
    return count


def _read_factors(given: Any, space: DesignSpace, outer: Sequence[Stratum]) -> tuple[str, ...]:
    region = space.region
    names = (given,) if isinstance(given, str) else () if given is None else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"factors must be a list of the factors' names, not {given!r}")
    for at, name in enumerate(names):
        require_varied(name, region.factors, "leave it out of the stratum")
        if name not in region.names:
            raise InputError(f"there is no factor {name!r}.{suggest(name, region.names)}")
        if name in names[:at]:
            raise InputError(f"the factor {name} is listed twice")
        if owner := next((stratum.name for stratum in outer if name in stratum.factors), None):
            raise InputError(
                f"{name} is already set once for each {owner}; list it in one stratum only"
            )
    hard = {*names, *(name for stratum in outer for name in stratum.factors)}
    parts = [region.names[j] for j in region.components]
    if len(rest := [name for name in parts if name not in hard]) == 1:
        raise InputError(
            f"the mixture's total then fixes {rest[0]} too; list all of {listed(parts)}"
        )
    return tuple(names)
