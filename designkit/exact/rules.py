"""What an exact design must obey: numbers of runs, limits on counts and a budget."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints, as_floats, finite_array, positive_number, whole_number
from designkit.errors import InfeasibleError, InputError

MOST_RUNS = 10**9
_UNLIMITED = 2 * MOST_RUNS
_ROUNDING = 1e-12


@dataclass(frozen=True)
class RunRules:
    """Group g takes ``quotas[g]`` runs. The other arrays have one entry for each candidate.

    Where only the budget limits the runs, `open_ended` is set, and the one quota is the most
    runs that it could buy. The search then fills it up with idle runs, which are free.
    """

    quotas: Ints
    group: Ints
    lower: Ints
    upper: Ints
    cost: Floats
    budget: float
    open_ended: bool

    @property
    def allowance(self) -> float:
        """The budget, with a margin for the rounding in a sum of costs such as 0.1 + 0.2."""
        return self.budget * (1 + _ROUNDING)

    @property
    def resource(self) -> float:
        """What a design shares out: its runs or, if they are open-ended, what it can spend."""
        if self.open_ended:
            return min(self.budget, float(self.upper @ self.cost))
        return float(self.quotas.sum())

    def on(self, index: Ints) -> "RunRules":
        """The rules for some candidates, and for the idle run, last, if they are open-ended."""

        def part(values: Any, idle: int) -> Any:
            return np.append(values[index], idle) if self.open_ended else values[index]

        return replace(
            self,
            group=part(self.group, 0),
            lower=part(self.lower, 0),
            upper=part(self.upper, _UNLIMITED),
            cost=part(self.cost, 0),
        )

    def cheapest(self) -> Ints:
        """The counts that fill the quotas at the least cost."""
        order = np.lexsort((self.cost, self.group))
        spare, group = (self.upper - self.lower)[order], self.group[order]
        before = np.cumsum(spare) - spare
        before -= before[np.searchsorted(group, group)]
        counts = self.lower.copy()
        counts[order] += np.clip((self.quotas - self.totals(self.lower))[group] - before, 0, spare)
        return counts

    def totals(self, counts: Ints) -> Ints:
        """The number of runs in each group."""
        if len(self.quotas) == 1:
            return np.array([counts.sum()])
        return np.bincount(self.group, counts, len(self.quotas)).astype(np.int64)

    def check_start(self, start: Any) -> Ints:
        """Read the counts of a caller's design, which must obey the rules."""
        counts = _counts(getattr(start, "counts", start), "start", len(self.group), spread=False)
        outside = np.flatnonzero((counts < self.lower) | (counts > self.upper))
        if len(outside):
            raise InputError(f"start breaks the limits on the count of candidate {outside[0]}")
        if not self.open_ended and (self.totals(counts) != self.quotas).any():
            have, want = self.totals(counts).squeeze().tolist(), self.quotas.squeeze().tolist()
            raise InputError(f"start has {have} runs, but runs is {want}")
        if (spent := counts @ self.cost) > self.allowance:
            raise InputError(f"start costs {spent:g}, which is over the budget of {self.budget:g}")
        return counts


def read_rules(
    count: int,
    runs: Any,
    *,
    replicates: bool = True,
    lower: Any = None,
    upper: Any = None,
    groups: Any = None,
    cost: Any = None,
    budget: Any = None,
) -> RunRules:
    """Check the arguments of `exact_design`. One value for all candidates takes no memory."""
    if not isinstance(replicates, bool | np.bool_):
        raise InputError(f"replicates must be True or False, not {replicates!r}")
    least = _counts(0 if lower is None else lower, "lower", count)
    most = _counts(math.inf if upper is None else upper, "upper", count, unlimited=True)
    if not replicates:
        most = np.broadcast_to(1, count) if upper is None else np.minimum(most, 1)
    if lower is not None and (least > most).any():
        where = int(np.argmax(least > most))
        raise InfeasibleError(
            f"candidate {where} must be run at least {least[where]} times but at most {most[where]}"
        )
    prices, money = _read_costs(cost, budget, count)
    group = np.broadcast_to(0, count)
    if groups is not None:
        group = _counts(groups, "groups", count, spread=False)
        quotas = _read_quotas(runs, group)
    elif runs is None:
        quotas = np.array([_affordable_runs(least, most, prices, money)])
    else:
        quotas = np.array([whole_number(runs, "runs")], dtype=object)
    if quotas.sum() > MOST_RUNS:
        raise InputError(f"a design can have at most {MOST_RUNS:,} runs, not {quotas.sum():,}")
    rules = RunRules(quotas.astype(np.int64), group, least, most, prices, money, runs is None)
    if not rules.open_ended:
        _check_feasible(rules, replicates)
    return rules


def _counts(
    values: Any, name: str, count: int, *, spread: bool = True, unlimited: bool = False
) -> Ints:
    array = as_floats(values, name)
    if array.shape != (count,) and not (spread and array.ndim == 0):
        raise InputError(
            f"{name} needs one entry for each of the {count:,} candidates, "
            f"but its shape is {array.shape}"
        )
    wrong = ~(array >= 0) | (array != np.floor(array)) | (np.isinf(array) & (not unlimited))
    if wrong.any():
        raise InputError(f"{name} must be whole numbers from 0 up, not {array[wrong][0]:g}")
    return np.broadcast_to(np.minimum(array, _UNLIMITED).astype(np.int64), count)


def _read_costs(cost: Any, budget: Any, count: int) -> tuple[Floats, float]:
    if (cost is None) != (budget is None):
        raise InputError("cost and budget go together: give both or neither")
    if cost is None:
        return np.broadcast_to(0.0, count), math.inf
    prices = finite_array(np.atleast_1d(as_floats(cost, "cost")), "cost", 1)
    if np.ndim(cost) and len(prices) != count:
        raise InputError(f"cost has {len(prices):,} entries, but there are {count:,} candidates")
    if prices.min() < 0:
        raise InputError(f"cost must not be negative, but candidate {prices.argmin()}'s is")
    return np.broadcast_to(prices, count), positive_number(budget, "budget")


def _read_quotas(runs: Any, group: Ints) -> Any:
    if np.ndim(runs) != 1 or len(runs) <= group.max():
        raise InputError(
            f"with groups numbered 0 to {group.max()}, runs must list the number of runs in each"
        )
    quotas = [whole_number(quota, "each of runs", 0) for quota in runs]
    whole_number(sum(quotas), "the sum of runs")
    return np.array(quotas, dtype=object)


def _affordable_runs(lower: Ints, upper: Ints, cost: Floats, budget: float) -> int:
    if math.isinf(budget):
        raise InputError("runs is None: give a number of runs, or a cost and a budget")
    if cost.min() == 0:
        raise InputError(
            f"candidate {cost.argmin()} costs nothing, so the budget does not limit the runs; "
            "give it a cost, or give runs"
        )
    left = budget * (1 + _ROUNDING) - lower @ cost
    if left < 0:
        raise InfeasibleError(
            f"the runs that lower asks for cost {lower @ cost:g}, over the budget of {budget:g}"
        )
    most = int(min(lower.sum() + left // cost[upper > 0].min(initial=math.inf), upper.sum()))
    if most == 0:
        raise InfeasibleError(f"a budget of {budget:g} does not pay for any run that is allowed")
    return most


def _check_feasible(rules: RunRules, replicates: bool) -> None:
    limits = zip(rules.quotas, rules.totals(rules.lower), rules.totals(rules.upper), strict=True)
    for group, (quota, least, most) in enumerate(limits):
        where = f" in group {group}" if len(rules.quotas) > 1 else ""
        if quota < least:
            raise InfeasibleError(f"lower asks for {least:,} runs{where}, but runs is {quota:,}")
        if quota > most:
            cause = "within upper" if replicates else "without replicates"
            raise InfeasibleError(
                f"{quota:,} runs are asked for{where}, but {cause} the candidates "
                f"allow only {most:,}"
            )
    if math.isfinite(rules.budget) and (spent := rules.cheapest() @ rules.cost) > rules.allowance:
        raise InfeasibleError(
            f"the cheapest design of {rules.quotas.sum():,} runs costs {spent:g}, "
            f"over the budget of {rules.budget:g}"
        )
