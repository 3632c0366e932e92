"""Few different sections: choose the stock as a p-median problem, and size within it.

From the design without that limit, a section of area A costs a group of area a and unit cost c
about c(A + θa²/A), if it is strong enough. The second term is the price of lost stiffness, with
θ = 1 where a deflection limit governs. The stock is built greedily, and improved by interchange.
Then its sections are swapped for their neighbours in the catalogue, each with a search of its own.

References
----------
Teitz, M. B. and Bart, P. (1968). Heuristic methods for estimating the generalized vertex median of
a weighted graph.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from designkit.arrays import Floats
from truss.sizing.discrete import SectionSearch, SectionTrial
from truss.sizing.rules import SLACK

_STIFFNESS_PRICES = (1.0, 1.5, 3.0)
_MOST_SWAPS = 16


def with_few_sections(search: SectionSearch, free: SectionTrial, most: int) -> SectionTrial:
    """The best choice found of at most so many different sections."""
    if len(set(free.choice)) <= most:
        return free
    stocks = dict.fromkeys(_medians(costs, most) for costs in _estimates(search, free))
    stocks = {stock: None for stock in stocks if search.open[:, stock].any(axis=1).all()}
    best = min((search.within(stock, free) for stock in stocks), key=lambda trial: trial.rank)
    tried = set(stocks)
    exact = not search.demands.analysis.is_redundant and best.stiffness.worst < 0.9
    while not exact and len(tried) < _MOST_SWAPS and not search.monitor.should_stop():
        stock = next((each for each in _neighbours(search, best) if each not in tried), None)
        if stock is None:
            break
        tried.add(stock)
        best = min(best, search.within(stock, best, True), key=lambda trial: trial.rank)
    return best


def _estimates(search: SectionSearch, free: SectionTrial) -> Iterator[Floats]:
    """Tables of costs by group and section. In the first, no group gets thinner for stiffness."""
    usage, sizes, areas = search.usage(free), search.sizes, search.sizes[free.choice, None]
    costs, stiff = search.demands.costs[:, None] / free.cost, free.stiffness.worst > 0.9
    weak = 1e3 * np.where(usage > SLACK, usage, 0.0) + 1e12 * ~search.open
    yield costs * sizes + weak + 10.0 * stiff * (sizes < areas)
    for price in _STIFFNESS_PRICES * stiff:
        yield costs * (sizes + price * areas**2 / sizes) + weak


def _medians(costs: Floats, most: int) -> tuple[int, ...]:
    """The columns for which the sum of each row's least cost is smallest, as far as found."""
    chosen: list[int] = []
    for turn in range(6 * most):
        others = chosen[1:] if turn >= most else chosen
        least = costs[:, others].min(axis=1, initial=np.inf, keepdims=True)
        chosen = [*others, int(np.minimum(costs, least).sum(axis=0).argmin())]
    return tuple(sorted(set(chosen)))


def _neighbours(search: SectionSearch, best: SectionTrial) -> Iterator[tuple[int, ...]]:
    stock = set(best.choice.tolist())
    for shift, row in itertools.product((-1, 1, -2, 2), sorted(stock, reverse=True)):
        other = tuple(sorted(stock - {row} | {row + shift}))
        if 0 <= row + shift < len(search.sizes) and search.open[:, other].any(axis=1).all():
            yield other
