import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import designkit as dk


@pytest.mark.parametrize(("runs", "counts"), [(5, [1, 2, 2]), (9, [2, 3, 4]), (11, [2, 4, 5])])
def test_the_known_roundings(runs, counts):
    assert dk.round_weights([1 / 6, 1 / 3, 1 / 2], runs).tolist() == counts


@given(st.lists(st.floats(1e-4, 1), min_size=1, max_size=4), st.integers(4, 12))
def test_no_rounding_has_a_better_worst_ratio(weights, runs):
    picks = itertools.combinations_with_replacement(range(len(weights)), runs)
    best = max((np.bincount(pick, minlength=len(weights)) / weights).min() for pick in picks)
    counts = dk.round_weights(weights, runs)
    assert counts.sum() == runs
    assert (counts / weights).min() == pytest.approx(best)


def test_with_few_runs_the_largest_weights_get_one_each():
    assert dk.round_weights([0.1, 0.4, 0, 0.2, 0.3], 2).tolist() == [0, 1, 0, 0, 1]


def test_whole_shares_are_kept_at_any_size():
    assert dk.round_weights([1, 0, 3, 6], 10**11).tolist() == [10**10, 0, 3 * 10**10, 6 * 10**10]


def test_a_solution_can_be_rounded_as_it_is():
    solution = dk.solve(np.vander([-1, -0.5, 0, 1], 3), "A")
    assert dk.round_weights(solution, 8).tolist() == [2, 0, 4, 2]


@pytest.mark.parametrize(
    ("weights", "runs", "message"),
    [
        ([0.5, -0.1], 3, "negative"),
        ([0, 0], 3, "all zero"),
        ([np.nan, 1], 3, "NaN"),
        ([1, 1], 2.5, "whole number"),
        ([1, 1], 0, "at least 1"),
    ],
)
def test_bad_input_is_named(weights, runs, message):
    with pytest.raises(dk.InputError, match=message):
        dk.round_weights(weights, runs)
