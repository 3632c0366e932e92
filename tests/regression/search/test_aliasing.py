"""Word counts are taken from the runs by brute force, and compared with the published fractions."""

import itertools

import numpy as np
import pandas as pd
import pytest

import regression as rg


def screening(count, model="linear", levels=(-1, 1), **options):
    return rg.Experiment({f"x{i}": levels for i in range(count)}, model, **options)


def words(runs, length):
    columns = runs.filter(like="x").to_numpy(float).T
    return sum(np.prod(c, axis=0).mean() ** 2 for c in itertools.combinations(columns, length))


@pytest.mark.parametrize(
    ("factors", "runs", "pattern"),
    [
        (4, 8, [0, 1, 0]),
        (4, 16, [0, 0, 0]),
        (5, 8, [2, 1, 0]),
        (5, 16, [0, 0, 1]),
        (6, 16, [0, 3, 0]),
        (7, 16, [0, 7, 0]),
        (8, 16, [0, 14, 0]),
        (9, 32, [0, 6, 8]),
        (12, 24, [0, 55, 0]),
    ],
)
def test_two_level_plans_have_minimum_aberration(factors, runs, pattern):
    plan = screening(factors).plan(runs)
    assert [words(plan.runs, n) for n in range(1, 6)] == pytest.approx([0, 0, *pattern])
    assert any("resolution III" in note for note in plan.notes) == (pattern[0] > 0)


def test_two_blocks_take_the_highest_interaction():
    runs = screening(4).plan(16, blocks=2).runs
    assert runs.filter(like="x").prod(axis=1).groupby(runs["block"]).nunique().tolist() == [1, 1]
    assert not runs.filter(like="x").duplicated().any()


def test_follow_up_runs_fold_a_saturated_fraction_over():
    first = screening(7).plan(8)
    both = pd.concat([first.runs, screening(7).plan(8, earlier=first).runs])
    assert (words(first.runs, 3), words(both, 3)) == (7, 0)


def test_mixed_levels_get_the_full_factorial_where_it_fits():
    factors = {"a": list("pqr"), "b": list("wxyz"), "c": (0, 1)}
    assert not rg.Experiment(factors, "linear").plan(24).runs.duplicated().any()


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
def test_an_orthogonal_design_is_proven_at_a_size_that_cannot_be_scanned(criterion):
    plan = screening(35, levels=[-1, 1]).plan(36, criterion)
    matrix = plan.runs.assign(one=1).to_numpy()
    assert (matrix.T @ matrix == 36 * np.eye(36)).all()
    assert plan.efficiency_bound == pytest.approx(1, abs=1e-12)
    assert plan.evaluate().efficiency.tolist() == pytest.approx([1] * 4)


def test_a_large_design_that_is_not_orthogonal_is_judged_against_one_that_is():
    runs = pd.DataFrame(np.random.default_rng(0).choice([-1, 1], (60, 40))).add_prefix("x")
    matrix = runs.assign(one=1).to_numpy()
    information, found = matrix.T @ matrix / 60, screening(40).evaluate(runs).efficiency
    assert found["D"] == pytest.approx(np.linalg.det(information) ** (1 / 41))
    assert found["A"] == pytest.approx(41 / np.trace(np.linalg.inv(information)))


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
def test_the_bound_from_the_corners_never_exceeds_the_true_efficiency(criterion):
    factors = {"a": (0, 1), "b": [1, 2, 5], "c": list("pqr")}
    experiment = rg.Experiment(factors, "a * c + b")
    earlier = pd.DataFrame({"a": [0.2], "b": [5], "c": ["p"]})
    plan = experiment.plan(9, criterion, earlier=earlier, tol=0.3, effort=0.1)
    sharp = experiment.plan(9, criterion, earlier=earlier, tol=1e-9, effort=0.1)
    best = sharp.approximate_value
    true = np.exp((plan.value - best) / 7) if criterion == "D" else best / plan.value
    assert plan.efficiency_bound <= true + 1e-9
