"""An exact design's problem as the tree sees it.

Candidates that are equal up to their sign become one, and the coordinates make the information of
good designs close to I, whatever the scales of the columns.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from designkit.arrays import Floats, Ints
from designkit.candidates.frame import triangle
from designkit.criteria.kinds import DETERMINANT, SUBSET
from designkit.exact.multistart import Counts
from designkit.exact.proof.records import TreeProblem, root_node
from designkit.exact.proof.symmetry import find_symmetries
from designkit.exact.shortlist import Shortlist, span_of

_EVEN_SHARE = 1e-2  # Of all candidates in the coordinates' design, which keeps that regular.
_STRETCH = 1e3  # More would gain little, and cost digits.
_MOST_IMAGES = 2**20  # Candidates × symmetries. Each node reads a part of them.


class PosedTree:
    """The problem on a shortlist, around the `relaxed` counts of its candidates.

    Attributes
    ----------
    problem : TreeProblem
        It has no symmetries until `find_symmetries` is called.
    shift : float
        A design's loss is this less its log φ in `problem`.
    """

    def __init__(self, shortlist: Shortlist, relaxed: Floats) -> None:
        self._shortlist, loss, rules = shortlist, shortlist.exact_loss, shortlist.rules
        self._merged, first = _twins(shortlist)
        lower, upper = self._summed(rules.lower), self._summed(rules.upper)
        self._relaxed: Floats = np.bincount(self._merged, relaxed).astype(float)
        group, rows = rules.group[first], shortlist.rows[first]
        upper = np.minimum(upper, rules.quotas[group])
        self._rules = replace(rules, group=group, lower=lower, upper=upper, cost=rules.cost[first])
        runs = max(relaxed[: len(shortlist.index)].sum(), 1.0)
        weights = self._relaxed + _EVEN_SHARE * runs / len(rows)
        root = triangle(rows * np.sqrt(weights)[:, None], loss.in_hand)
        if np.abs(root.diagonal()).min() < 1e-8 * np.abs(root).max():
            root = triangle(root, 1e-4 * np.abs(root).max() * np.eye(len(root)))
        basis = linalg.solve_triangular(root, np.eye(len(root)))
        self._in_hand = loss.in_hand @ basis
        plain = loss.kind == DETERMINANT
        target = np.zeros((0, len(root))) if plain else np.asarray(loss.target).T @ basis
        self.shift = -loss.objective.offset
        if plain:
            self.shift -= 2 * np.log(np.abs(root.diagonal())).mean()
        cost = self._rules.cost / rules.allowance
        saturated = rules.quotas.sum() + span_of(loss.in_hand).shape[1] == len(root)
        self.problem = TreeProblem(
            kind=loss.kind,
            columns=np.ascontiguousarray((rows @ basis).T),
            target=np.ascontiguousarray(target),
            prior=self._in_hand.T @ self._in_hand,
            edges=np.searchsorted(group, np.arange(len(rules.quotas) + 1)),
            quotas=rules.quotas.astype(float),
            cost=cost,
            penalty=_penalty(cost, weights, len(root), runs),
            stretch=_STRETCH if plain and saturated else 1.0,
            images=np.zeros((len(rows), 0), np.int64),
        )

    def root(self, least_loss: float) -> Floats:
        rules = self._rules
        return root_node(rules.lower, rules.upper, self._relaxed, self.shift - least_loss)

    def find_symmetries(self, most: float) -> None:
        problem, rules = self.problem, self._rules
        traits = np.column_stack([rules.lower, rules.upper, rules.cost, rules.quotas[rules.group]])
        images = find_symmetries(
            problem.columns.T,
            self._in_hand,
            problem.target,
            problem.kind == SUBSET,
            traits,
            rules.group,
            int(min(most, _MOST_IMAGES // len(traits))),
        )
        self.problem = problem._replace(images=images)

    def allowed(self, upper: Floats) -> Ints:
        """The places in the shortlist of the candidates to which a node's caps leave any runs."""
        return np.flatnonzero(upper[self._merged[: len(self._shortlist.index)]] > 0)

    def design(self, merged: Floats) -> Counts:
        """A leaf's design, judged as all other designs are. Twins share their runs evenly."""
        shortlist, rules = self._shortlist, self._shortlist.rules
        counts = rules.lower.copy()
        spare = merged[: len(self._relaxed)].astype(np.int64) - self._rules.lower
        for kind in np.flatnonzero(spare):
            twins = np.flatnonzero(self._merged == kind)
            while spare[kind]:
                twins = twins[counts[twins] < rules.upper[twins]][: spare[kind]]
                given = np.minimum((rules.upper - counts)[twins], spare[kind] // len(twins))
                counts[twins] += given
                spare[kind] -= given.sum()
        affordable = counts @ rules.cost <= rules.allowance
        return Counts(shortlist.loss(counts) if affordable else math.inf, *shortlist.gather(counts))

    def _summed(self, values: Ints) -> Ints:
        return np.bincount(self._merged, values).astype(np.int64)


def _twins(shortlist: Shortlist) -> tuple[Ints, Ints]:
    """Number the kinds of candidate in order of appearance, and give the first of each."""
    rows, rules = shortlist.rows, shortlist.rules
    signs = np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])
    keys = np.column_stack([rules.group, rules.cost, rows * signs[:, None]])
    _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[kind.ravel()], np.sort(first)


def _penalty(cost: Floats, weights: Floats, size: int, runs: float) -> float:
    """It bends a typical exchange about as much as the criterion does, which is by n / N²."""
    if not cost.any():
        return 0.0
    mean = np.average(cost, weights=weights)
    variance = np.average((cost - mean) ** 2, weights=weights)
    return float(0.25 * size / runs**2 / (variance + (0.01 * mean) ** 2))
