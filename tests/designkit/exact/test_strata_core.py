"""Whitening, low-rank updates and both bounds, against explicit covariance matrices."""

import itertools
import math

import numpy as np
import pytest

from designkit.exact.strata import bounds
from designkit.exact.strata.design import GroupExchange, StrataProblem
from designkit.exact.strata.nesting import Nesting
from designkit.exact.strata.tree import Part
from designkit.monitor import Monitor

UNEVEN = np.array([[0] * 11 + [1] * 3 + [2] * 4, [0] * 9 + [1] * 2 + [2] * 3 + [3, 4, 4, 4]]).T


def covariance(groups, ratios):
    same = [ratio * np.equal.outer(g, g) for g, ratio in zip(groups.T, ratios, strict=True)]
    return np.eye(len(groups)) + sum(same)


def log_phi(information, target):
    if np.linalg.matrix_rank(information) < len(information):
        return -math.inf
    if target is None:
        return np.linalg.slogdet(information)[1] / len(information)
    return -math.log(np.trace(target.T @ np.linalg.solve(information, target)))


def test_whitening_inverts_the_covariance_of_runs_in_any_order():
    groups = np.random.default_rng(0).permutation(UNEVEN)
    nesting, inverse = Nesting.of(groups, (3.0, 0.4)), np.linalg.inv(covariance(groups, (3, 0.4)))
    root = nesting.whiten(np.eye(len(groups)))
    assert np.allclose(root.T @ root, inverse)
    assert np.allclose(nesting.precision(), inverse)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("level", [0, 1, 2])
def test_groups_take_exactly_the_changes_that_gain(traced, level):
    rng, weights = np.random.default_rng(level), np.linalg.inv(covariance(UNEVEN, (2, 0.5)))
    rows, fixed = rng.normal(size=(18, 5)), rng.normal(size=(2, 5))
    target, nesting = rng.normal(size=(5, 5)) if traced else None, Nesting.of(UNEVEN, (2, 0.5))
    design = GroupExchange(StrataProblem(nesting, rows, fixed, target))
    design.reset(rows)

    def score(x):
        return log_phi(x.T @ weights @ x + fixed.T @ fixed, target)

    outcomes = set()
    for columns in (5, 1, 2, 5):
        trial, before = rows.copy(), score(rows)
        trial[:, :columns] = rng.normal(size=(18, columns)) * 1.2
        taken, gain = design.offer(trial, level, np.ones(18, bool))
        for group in range(nesting.levels[:, level].max() + 1):
            own = nesting.levels[:, level] == group
            changed = np.where(own[:, None], trial, rows)
            outcomes.add(better := bool(score(changed) > score(rows)))
            assert (taken[own] == better).all()
            rows = changed if better else rows
        assert gain == pytest.approx(score(rows) - before, abs=1e-9)
    assert outcomes == {False, True}


@pytest.mark.parametrize("traced", [False, True])
def test_both_bounds_hold_for_every_design_of_uneven_nested_plots(traced, monkeypatch):
    groups = np.array([[0, 0, 0, 1, 1], [0, 0, 1, 2, 2]]).T
    settings = np.array([s for s in itertools.product((-1.0, 1), repeat=3) if s != (1, 1, 1)])
    rows, weights = np.c_[np.ones(7), settings], np.linalg.inv(covariance(groups, (1.5, 0.5)))
    fixed, target = rows[:1] * 0.7, np.diag([1.0, 2, 1, 3]) if traced else None
    index = np.array(list(itertools.product(range(7), repeat=5)))
    hard, middle = settings[index, 0], settings[index, 1]
    held = (hard == hard[:, [0, 0, 0, 3, 3]]) & (middle == middle[:, [0, 0, 2, 3, 3]])
    index = index[held.all(axis=1)]
    scores = np.array([log_phi(x.T @ weights @ x + fixed.T @ fixed, target) for x in rows[index]])
    problem = StrataProblem(Nesting.of(groups, (1.5, 0.5)), rows, fixed, target)

    def proven(at):
        every, own = (Part(np.arange(3), settings[i], rows[i]) for i in (slice(None), index[at]))
        return bounds.efficiency_bound(problem, every, own, np.arange(3), Monitor("", 1e-4))

    worst = np.where(np.isfinite(scores), scores, np.inf).argmin()
    sharp, poor = proven(scores.argmax()), proven(worst)
    assert sharp.plots == len({(*sorted(i[:2]), i[2]) for i in index}) + len(
        {tuple(sorted(i[3:])) for i in index}
    )
    ratio = math.exp(scores[worst] - scores.max())
    assert poor.efficiency == pytest.approx(sharp.efficiency * ratio, rel=1e-3)
    monkeypatch.setattr(bounds, "_LOOKUPS", 0)
    loose = proven(scores.argmax())
    assert loose.plots is None
    assert 0.6 < loose.efficiency < sharp.efficiency * (1 + 1e-3) < 1


def test_a_random_order_keeps_the_layout_and_reaches_every_arrangement():
    groups = np.array([[0, 0, 1, 2, 2]]).T
    nesting, rng = Nesting.of(groups, (1.0,)), np.random.default_rng(0)
    orders = {tuple(nesting.shuffled(rng)) for _ in range(80)}
    assert len(orders) == 8
    assert {tuple(groups[list(order), 0]) for order in orders} == {(0, 0, 1, 2, 2), (2, 2, 1, 0, 0)}
