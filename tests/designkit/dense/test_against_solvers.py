import numpy as np
import pytest
from known import (
    conic_value,
    efficiency,
    gaussian,
    least_l1_norm,
    plain_value,
    quadratic,
    wall_truss,
)
from pytest import approx
from scipy import sparse
from scipy.optimize import LinearConstraint, minimize

import designkit as dk

ROWS = gaussian(40, 4)
COST = np.random.default_rng(1).uniform(1, 9, 40)
FIRST_TEN = np.arange(40) < 10
CRITERIA = [
    "D",
    "A",
    "I",
    "E",
    dk.C([1, -2, 0, 1]),
    dk.L(gaussian(4, 2, 2)),
    dk.Dk([0, 2]),
    dk.Ak([1, 3]),
]
SETTINGS = {
    "free": {},
    "caps": {"upper": 0.04},
    "floors": {"lower": 0.02 * FIRST_TEN},
    "prior": {"prior": ROWS[:2].T @ ROWS[:2]},
    "budget": {"constraints": LinearConstraint(COST, ub=3)},
    "quota": {"constraints": LinearConstraint(FIRST_TEN, 0.7, 0.7)},
    "all": {
        "lower": 0.002,
        "upper": 0.1,
        "prior": np.eye(4) / 5,
        "constraints": LinearConstraint([COST, FIRST_TEN], [-np.inf, 0.4], [4, 0.6]),
    },
}


def name(criterion):
    return getattr(criterion, "name", criterion)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("criterion", CRITERIA, ids=name)
def test_value_and_bound_agree_with_a_conic_solver(criterion, setting):
    options = SETTINGS[setting]
    best = conic_value(ROWS, criterion, **options)
    with pytest.warns(dk.ConvergenceWarning):
        early = dk.solve(ROWS, criterion, max_iter=2, **options)
    final = dk.solve(ROWS, criterion, **options)
    assert efficiency(ROWS, criterion, final.value, best) == approx(1, abs=1.2e-6)
    for design in (early, final):
        weights = design.weights
        value = plain_value(ROWS, weights, criterion, options.get("prior", 0))
        assert design.value == approx(value, 1e-8)
        assert design.efficiency_bound <= efficiency(ROWS, criterion, value, best) + 2e-7
        assert weights.sum() == approx(1, abs=1e-10)
        assert (weights >= options.get("lower", 0)).all()
        assert (weights <= options.get("upper", 1)).all()
        if "constraints" in options:
            assert np.min(options["constraints"].residual(weights)) >= -1e-9


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the optimiser tries singular designs
@pytest.mark.parametrize("p", [-30, -2, -0.5, -1e-4, 0.3, 0.7])
@pytest.mark.parametrize("method", ["auto", "newton"])
def test_matrix_means_agree_with_a_general_optimiser(p, method):
    rows = gaussian(9, 3)
    found = minimize(
        lambda weights: -np.log(plain_value(rows, weights.clip(1e-12), dk.Phi(p))),
        np.full(9, 1 / 9),
        bounds=[(0, 1)] * 9,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    design = dk.solve(rows, dk.Phi(p), method=method)
    assert design.value == approx(np.exp(-found.fun), 2e-6)
    assert design.value_bound >= np.exp(-found.fun) * (1 - 1e-10)


def test_special_matrix_means_are_d_a_and_e():
    assert dk.solve(ROWS, dk.Phi(0)).value == approx(np.exp(dk.solve(ROWS, "D").value / 4), 1e-6)
    assert dk.solve(ROWS, dk.Phi(-1)).value == approx(4 / dk.solve(ROWS, "A").value, 1e-6)
    assert dk.solve(ROWS, dk.Phi(-np.inf)).value == approx(dk.solve(ROWS, "E").value, 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_c_optimality_is_a_linear_program(seed):
    rows, target = gaussian(3000, 12, seed), gaussian(1, 12, seed + 9)[0]
    assert dk.solve(rows, dk.C(target)).value == approx(least_l1_norm(rows, target) ** 2, 1e-6)


@pytest.mark.parametrize("method", ["auto", "rank-one", "deferred-drops"])
@pytest.mark.parametrize("kind", [dk.Dk, dk.Ak, lambda columns: dk.L(np.eye(10)[:, columns])])
def test_singular_optima_converge(kind, method):
    # The main effects are best estimated from the corners alone, where the squares are constant.
    rows, criterion = quadratic(5, 3), kind([1, 2, 3])
    design = dk.solve(rows, criterion, method=method)
    assert design.value == approx(0 if kind is dk.Dk else 3, abs=3e-6)
    assert np.linalg.matrix_rank(rows[design.support]) < 10


def test_capped_weights_on_the_square():
    assert dk.solve(quadratic(3, 2), "D", upper=0.12).value == approx(-4.5601115, 1e-6)


@pytest.mark.parametrize("method", ["gradient", "newton"])
def test_choosing_a_large_share_of_many_rows(method):
    line = np.linspace(-1, 1, 4000)
    design = dk.solve(np.column_stack([line**0, line]), "D", upper=1 / 1000, method=method)
    assert design.value == approx(np.log(np.mean(line[:500] ** 2)), abs=2e-6)


def test_limits_that_leave_one_design_return_it():
    weights = np.random.default_rng(0).dirichlet(np.ones(40))
    for options in ({"lower": weights}, {"upper": weights}):
        assert dk.solve(ROWS, "A", **options).weights == approx(weights)


def test_quotas_that_can_only_be_met_exactly_are_met():
    halves = LinearConstraint([FIRST_TEN, ~FIRST_TEN], lb=0.5)
    design = dk.solve(ROWS, "D", constraints=halves)
    assert design.value == approx(conic_value(ROWS, "D", constraints=halves), abs=4e-6)


@pytest.mark.parametrize(
    "options",
    [{"upper": [1, 0, 1]}, {"constraints": LinearConstraint([0, 1, 0], ub=0)}],
)
def test_limits_that_lower_the_rank_leave_what_is_still_estimable(options):
    rows = np.vander([-1.0, 0, 1], 3, increasing=True)
    assert dk.solve(rows, dk.C([0, 1, 0]), **options).value == approx(1)
    with pytest.raises(dk.InfeasibleError, match="limits exclude"):
        dk.solve(rows, "D", **options)


@pytest.mark.parametrize("seed", range(5))
def test_a_fixed_weight_among_rows_of_lower_rank(seed):
    rows = gaussian(8, 4, seed)
    parts = np.array([1.0, -2, 3])
    limits = {"lower": [0.2, *[0] * 7], "upper": [0.2, 1, 1, *[0] * 5]}
    design = dk.solve(rows, dk.C(parts @ rows[:3]), **limits)
    assert design.value == approx(1 / 0.2 + (2 + 3) ** 2 / 0.8, 1e-6)


def test_a_prior_can_supply_what_the_candidates_lack():
    design = dk.solve([[1.0, 0], [2, 0]], "D", prior=np.diag([0, 3]))
    assert design.value == approx(np.log(12))


@pytest.mark.parametrize("criterion", [*CRITERIA, dk.Phi(-2)], ids=name)
def test_the_dual_body_holds_every_candidate_and_touches_the_support(criterion):
    design = dk.solve(ROWS, criterion, tol=1e-7)
    reach = np.einsum("ij,jk,ik->i", ROWS, design.dual.shape, ROWS)
    assert design.dual.contains(ROWS).all()
    assert reach.max() == approx(1)
    assert reach @ design.weights == approx(1, abs=2e-7)


def test_the_dual_of_a_matrix_mean_attains_the_conjugate_mean():
    p = -2
    q = p / (p - 1)
    design = dk.solve(ROWS, dk.Phi(p))
    conjugate = np.mean(np.linalg.eigvalsh(4 * design.dual.shape) ** q) ** (1 / q)
    assert design.value * conjugate == approx(1, abs=1e-6)


def test_wide_sparse_problems_go_to_the_sparse_optimiser():
    rows, load = wall_truss(12)
    design = dk.solve(sparse.csr_array(rows), dk.C(load))
    assert "interior" in design.method
    assert design.value == approx(least_l1_norm(rows, load) ** 2, 1e-6)
    assert design.value == approx(plain_value(rows, design.weights, dk.C(load)), 1e-7)
    assert design.dual.contains(rows).all()
    assert (load @ design.dual.factor) ** 2 == approx(design.value_bound)
