import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designkit.criteria.kinds import DETERMINANT, SUBSET, TRACE
from designkit.exact import tabu
from designkit.exact.updates import exchange, forms_of

KINDS = st.sampled_from([DETERMINANT, TRACE, SUBSET])


def loss(kind, runs, target):
    covariance = np.linalg.inv(runs.T @ runs)
    if kind != DETERMINANT:
        covariance = target.T @ covariance @ target
    return np.log(np.trace(covariance) if kind == TRACE else np.linalg.det(covariance))


@given(KINDS, st.integers(0, 10**6))
def test_an_exchange_equals_a_recomputation(kind, seed):
    rng = np.random.default_rng(seed)
    runs, new, target = rng.normal(size=(9, 4)), rng.normal(size=(1, 4)), rng.normal(size=(4, 2))
    after = np.r_[new, runs[1:]]
    forms, before = forms_of(kind, runs.T @ runs, target)
    ratio, divisor, *_ = exchange(kind, forms, runs[0], new[0])
    assert before == pytest.approx(loss(kind, runs, target))
    assert before - np.log(ratio / divisor) == pytest.approx(loss(kind, after, target))
    assert forms == pytest.approx(forms_of(kind, after.T @ after, target)[0], abs=1e-9)


@given(KINDS, st.integers(0, 10**6))
def test_the_tables_after_a_walk_equal_a_recomputation(kind, seed):
    rng = np.random.default_rng(seed)
    rows, target, runs = rng.normal(size=(200, 4)), rng.normal(size=(4, 2)), np.arange(9)
    forms = forms_of(kind, rows[runs].T @ rows[runs], target)[0]
    tables = tabu.tabulate(kind, forms, rows[runs], rows)
    moves = tabu.Moves(
        np.tile([0, 200], (9, 1)), np.full(200, 9), np.zeros(200), np.zeros(1), np.ones(200)
    )
    tenure, draws, best = np.full((30, 2), 2), rng.random((3, 32)), runs.copy()
    state = tabu.WalkState(kind, forms, rows, tables, runs)
    assert tabu.walk(state, moves, tenure, draws, best) == 30
    forms = forms_of(kind, rows[runs].T @ rows[runs], target)[0]
    fresh = tabu.tabulate(kind, forms, rows[runs], rows)
    assert np.allclose(tables.own, fresh.own) and np.allclose(tables.cross, fresh.cross)
    assert loss(kind, rows[best], target) <= loss(kind, rows[runs], target) + 1e-9
