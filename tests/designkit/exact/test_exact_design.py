import itertools
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import designkit as dk
from designkit.exact.shortlist import Shortlist


def quadratic(levels, factors):
    grid = np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=factors)))
    pairs = itertools.combinations_with_replacement(grid.T, 2)
    return np.column_stack([np.ones(len(grid)), grid, *(a * b for a, b in pairs)])


def gram(candidates, design):
    return candidates[design.rows].T @ candidates[design.rows]


@pytest.mark.parametrize(
    ("levels", "factors", "runs", "log_det", "trace"),
    [
        (5, 4, 20, 33.469839, 2.486715),
        (3, 6, 34, 78.359741, 2.80475),
        (3, 8, 54, 147.867169, 3.463276),
    ],
)
def test_the_grids_match_the_best_of_the_peers(levels, factors, runs, log_det, trace):
    rows = quadratic(levels, factors)
    assert np.linalg.slogdet(gram(rows, dk.exact_design(rows, runs, "D")))[1] >= log_det
    assert np.trace(np.linalg.inv(gram(rows, dk.exact_design(rows, runs, "A")))) <= trace


@pytest.mark.parametrize(
    ("order", "largest"), list(enumerate([576, 4096, 14336, 73728, 327680, 2985984, 14929920], 7))
)
def test_the_largest_determinants_of_sign_matrices(order, largest):
    signs = np.array(list(itertools.product([-1, 1], repeat=order)))
    design = dk.exact_design(signs, order)
    assert round(abs(np.linalg.det(signs[design.rows]))) == largest
    assert (design.status == "optimal") == (order % 4 == 0)
    assert design.efficiency_bound == pytest.approx(largest ** (2 / order) / order, rel=1e-4)


def test_one_seed_gives_one_design_on_any_number_of_threads(monkeypatch):
    rows, designs = quadratic(9, 5), []
    for threads in "1", "3":
        monkeypatch.setenv("DESIGNKIT_THREADS", threads)
        designs.append(dk.exact_design(rows, 26, "I", seed=5, effort=0.2).rows.tolist())
    assert designs[0] == designs[1]


@pytest.mark.parametrize("criterion", ["D", "I", dk.Dk([0])])
def test_calendar_years_do_as_well_as_coded_ones_also_for_earlier_runs(criterion):
    years = np.arange(2000.0, 2021)
    raw, coded = np.vander(years, 4), np.vander((years - 2010) / 10, 4)
    first = dk.exact_design(raw, 5, criterion, earlier=raw[[3, 4]])
    second = dk.exact_design(coded, 5, criterion, earlier=coded[[3, 4]])
    prior = coded[[3, 4]].T @ coded[[3, 4]] / 5
    assert dk.evaluate(coded, first.counts, criterion, prior=prior) == pytest.approx(second.value)
    assert first.efficiency_bound == pytest.approx(second.efficiency_bound, abs=2e-4)


def test_information_is_on_the_scale_of_earlier_runs():
    rows = quadratic(3, 2)
    by_rows = dk.exact_design(rows, 3, "A", earlier=rows[:5])
    mixed = dk.exact_design(rows, 3, "A", earlier=rows[:2], information=rows[2:5].T @ rows[2:5])
    total = gram(rows, mixed) + rows[:5].T @ rows[:5]
    assert by_rows.value == pytest.approx(mixed.value)
    assert mixed.value == pytest.approx(3 * np.trace(np.linalg.inv(total)))


@pytest.mark.parametrize("runs", [2, 10])
def test_the_slope_design_is_singular_and_optimal(runs):
    design = dk.exact_design(np.vander(np.linspace(-1, 1, 101), 3), runs, dk.C([0, 1, 0]))
    assert design.support.tolist() == [0, 100]
    assert design.value == pytest.approx(1) and design.status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_far_fewer_runs_than_parameters_serve_a_small_target(seed):
    # A 2² factorial with the other factors held still has variance 1 for its interaction.
    design = dk.exact_design(quadratic(3, 5), 4, dk.Ak([7]), seed=seed)
    assert design.value == pytest.approx(1) and design.status == "optimal"


def test_a_target_that_two_points_nearly_estimate_is_really_estimated():
    times, slow, fast = np.linspace(0.01, 30, 3000), 0.05884, 4.298
    late, early = np.exp(-slow * times), np.exp(-fast * times)
    rows = np.c_[late - early, -21.8 * times * late, 21.8 * times * early]
    area = np.array([1 / slow - 1 / fast, -21.8 / slow**2, 21.8 / fast**2])
    design = dk.exact_design(rows, 100, dk.C(area))
    solved = np.linalg.lstsq(rows[design.rows].T, area)[0]
    assert rows[design.rows].T @ solved == pytest.approx(area, rel=1e-8)
    assert design.value == pytest.approx(100 * solved @ solved, rel=1e-6)
    assert 2193.88 <= design.value <= 2193.88 * 1.01


def test_a_fine_grid_is_searched_beyond_the_shortlist():
    line = np.linspace(-1, 1, 300_001)
    design = dk.exact_design(dk.Generated(lambda i: np.vander(line[i], 3), len(line)), 3, "A")
    # With the runs at -1, 0 and 1, the trace of the inverse is 3.
    assert line[design.rows] == pytest.approx([-1, 0, 1])
    rows = np.random.default_rng(0).normal(size=(100_000, 4))
    design = dk.exact_design(rows, 5)
    inverse = np.linalg.inv(gram(rows, design))
    own = np.einsum("ij,jk,ik->i", rows, inverse, rows)
    ratios = np.outer(1 - own[design.rows], 1 + own) + (rows[design.rows] @ inverse @ rows.T) ** 2
    assert ratios.max() <= 1 + 1e-9


def test_many_runs_are_no_worse_than_rounding():
    rows = quadratic(5, 2)
    for runs in 200, 10**6:
        rounded = dk.round_weights(dk.solve(rows, "A"), runs)
        design = dk.exact_design(rows, runs, "A")
        assert design.runs == runs and design.efficiency_bound > 0.999
        assert design.value <= dk.evaluate(rows, rounded, "A") * (1 + 1e-7)


def test_a_large_subsample_without_repeats_is_nearly_optimal():
    rows = np.random.default_rng(1).normal(size=(40_000, 4))
    design = dk.exact_design(rows, 500, replicates=False, effort=0.2)
    assert len(design.support) == 500 and design.efficiency_bound > 0.9998


def test_blocks_of_three_for_seven_treatments_are_balanced():
    block, treatment = np.divmod(np.arange(49), 7)
    rows = np.c_[np.eye(7)[treatment][:, 1:], np.eye(7)[block]]
    design = dk.exact_design(rows, [3] * 7, dk.Dk(range(6)), groups=block)
    incidence = design.counts.reshape(7, 7)
    assert (incidence.T @ incidence == 2 * np.eye(7) + 1).all()


def test_a_budget_that_just_buys_a_basis_is_enough():
    rng = np.random.default_rng(2)
    axis, cost = np.arange(400) % 10, rng.uniform(1, 5, 400)
    rows = np.eye(10)[axis] * cost[:, None]
    budget = sum(cost[axis == k].min() for k in range(10))
    for runs in None, 10:
        design = dk.exact_design(rows, runs, cost=cost, budget=budget)
        assert sorted(axis[design.rows]) == list(range(10))
        with pytest.raises(dk.InfeasibleError, match="budget"):
            dk.exact_design(rows, runs, cost=cost, budget=0.999 * budget)


def test_of_equal_candidates_the_cheaper_is_bought():
    rows = quadratic(3, 3)
    cost = np.repeat([1.3, 1.0], 27)
    design = dk.exact_design(np.r_[rows, rows], None, cost=cost, budget=14)
    assert design.support.min() >= 27
    assert design.value == pytest.approx(dk.exact_design(rows, 14).value)


def test_the_bound_refers_to_the_design_within_the_limits():
    rows = quadratic(3, 2)
    design = dk.exact_design(rows, 25, upper=3)
    assert design.approximate.value == pytest.approx(-4.5601115, abs=1e-3)
    true = np.exp((design.value + 4.5601115) / 6)
    assert true - 2e-4 <= design.efficiency_bound <= true + 1e-7


def test_a_budget_of_equal_costs_is_a_number_of_runs():
    rows = quadratic(3, 2)
    bought, counted = (
        dk.exact_design(rows, None, "I", cost=0.1, budget=0.7),
        dk.exact_design(rows, 7, "I"),
    )
    assert bought.runs == 7 and bought.value == pytest.approx(counted.value)
    assert bought.efficiency_bound == pytest.approx(counted.efficiency_bound, abs=2e-4)


def test_with_no_time_a_start_is_kept_and_no_design_is_singular():
    rows = quadratic(3, 4)
    good = dk.exact_design(rows, 15)
    hasty = dk.exact_design(rows, 15, time_limit=0)
    assert hasty.status == "time_limit" and np.linalg.matrix_rank(rows[hasty.rows]) == 15
    assert dk.exact_design(rows, 15, start=good, time_limit=0).value >= good.value - 1e-12


def test_ctrl_c_keeps_the_best_design(monkeypatch):
    improve, rounds = Shortlist.improve, itertools.count()

    def interrupted(*arguments, **options):
        if next(rounds) == 5:
            signal.raise_signal(signal.SIGINT)
        return improve(*arguments, **options)

    monkeypatch.setenv("DESIGNKIT_THREADS", "1")
    monkeypatch.setattr(Shortlist, "improve", interrupted)
    rows = quadratic(3, 5)
    with pytest.warns(dk.ConvergenceWarning, match="interrupted"):
        design = dk.exact_design(rows, 25, time_limit=60)
    assert design.status == "interrupted" and next(rounds) == 6
    assert design.value == pytest.approx(dk.evaluate(rows, design.counts))


def test_tables_and_sparse_matrices_serve_as_candidates():
    rows = np.r_[quadratic(3, 2), np.zeros((1, 6)), quadratic(3, 2)]
    rows.flags.writeable = False
    expected = dk.exact_design(rows, 8, dk.Ak([3, 5])).value
    named = dk.exact_design(pd.DataFrame(rows, columns=list("abcdef")), 8, dk.Ak(["d", "f"]))
    assert named.value == pytest.approx(expected)
    assert dk.exact_design(sparse.csr_array(rows), 8, dk.Ak([3, 5])).value == pytest.approx(
        expected
    )


def test_designs_save_and_the_first_version_still_loads(tmp_path):
    design = dk.exact_design(np.vander([-1, 0, 1], 3), 8, "A")
    for path in design.save(tmp_path / "design.json"), Path(__file__).with_name("saved-1.json"):
        loaded = dk.load(path)
        assert loaded.counts.tolist() == [2, 4, 2]
        assert loaded.value == pytest.approx(8) == loaded.approximate.value


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"runs": 5}, dk.InfeasibleError, "needs at least 6, but runs is 5"),
        ({"runs": 2, "earlier": np.eye(6)[:3]}, dk.InfeasibleError, "needs at least 3, beside"),
        ({"runs": 1, "criterion": dk.Ak([3])}, dk.InfeasibleError, "6 are enough"),
        ({"runs": 10, "replicates": False}, dk.InfeasibleError, "without replicates .* only 9"),
        ({"lower": 1}, dk.InfeasibleError, "lower asks for 9 runs"),
        ({"cost": 2, "budget": 10}, dk.InfeasibleError, "cheapest design of 8 runs costs 16"),
        ({"upper": [9] * 5 + [0] * 4}, dk.InfeasibleError, "estimate"),
        ({"runs": 6.5}, dk.InputError, "whole number"),
        ({"runs": None}, dk.InputError, "a cost and a budget"),
        ({"runs": 10**30}, dk.InputError, "at most"),
        ({"upper": 0.2}, dk.InputError, "whole numbers"),
        ({"budget": 3}, dk.InputError, "both or neither"),
        ({"groups": np.arange(9) % 2}, dk.InputError, "number of runs in each"),
        ({"start": np.ones(9)}, dk.InputError, "start has 9 runs, but runs is 8"),
        ({"earlier": np.ones((2, 5))}, dk.InputError, "earlier has 5 columns"),
        ({"information": np.ones((2, 6))}, dk.InputError, "go in `earlier`"),
        ({"criterion": "E"}, dk.InputError, "serves D, A, I"),
    ],
)
def test_errors_name_the_cause(options, error, message):
    with pytest.raises(error, match=message):
        dk.exact_design(quadratic(3, 2), **{"runs": 8, **options})


@pytest.mark.parametrize("seed", range(4))
def test_a_budget_alone_serves_the_mean_variance_on_dependent_columns(seed):
    rng = np.random.default_rng(seed)
    free, cost = rng.normal(size=(5, 2)), rng.integers(1, 3, 5)
    dependent = free @ rng.normal(size=(2, 3 + seed))
    affordable = [n for n in itertools.product(range(5), repeat=5) if n @ cost <= 4]
    least = min(
        np.trace(np.linalg.solve((free.T * n) @ free, free.T @ free)) / 5
        for n in affordable
        if np.count_nonzero(n) >= 2
    )
    design = dk.exact_design(dependent, None, "I", cost=cost, budget=4)
    assert design.value / design.runs == pytest.approx(least)


def test_a_search_that_finds_no_regular_design_in_time_names_the_limit():
    with pytest.raises(dk.InfeasibleError, match="raise time_limit"):
        dk.exact_design(np.eye(3), 2, dk.C([1, 1, 1]), time_limit=0)
