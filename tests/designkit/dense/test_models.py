"""`Models` through `solve` and `evaluate`."""

import signal

import cvxpy as cp
import numpy as np
import pytest
from block_oracles import best_phi, conic_best, conic_phi, phi, phi_of_value
from known import gaussian, polynomial
from pytest import approx
from scipy.optimize import LinearConstraint

import designkit as dk
from designkit.criteria.compound import MatrixMeans
from designkit.dense.models.scaled_models import prepare_models

OWN = [gaussian(50, 2), gaussian(100, 3, 1).reshape(50, 2, 3), 5 * gaussian(50, 4, 2)]
GIVEN = [OWN[0], dk.Blocks(OWN[1]), OWN[2]]
WEIGHTS = np.array([0.2, 0.3, 0.5])
CRITERIA = {
    "D": ["D"] * 3,
    "A and I": ["A", "I", "I"],
    "subsets": [dk.C([1, 2]), dk.Dk([0, 2]), dk.Ak([1, 3])],
}
LIMITS = {"lower": 0.002, "upper": 0.1, "constraints": LinearConstraint(np.arange(50.0), ub=18)}
PRIORS = [np.eye(2) / 5, None, np.diag([0, 3.0, 0, 0])]


def combined(over, phis, optima):
    """A φ for all the models."""
    if over == "worst":
        return min(phis / optima)
    return np.prod(phis**WEIGHTS) if over == "mean" else 1 / (WEIGHTS @ (1 / phis))


@pytest.mark.parametrize(("name", "limited"), [("D", False), ("A and I", False), ("subsets", True)])
def test_values_efficiencies_and_bounds_agree_with_a_conic_solver(name, limited):
    limits, priors = (LIMITS, PRIORS) if limited else ({}, [None] * 3)
    parts = list(zip(OWN, CRITERIA[name], [0 if p is None else p for p in priors], strict=True))
    optima = np.array([best_phi(*part, **limits) for part in parts])
    for over in ("mean", "variance", "worst"):

        def goal(weights, over=over):
            each = [conic_phi(rows, weights, *rest) for rows, *rest in parts]
            phis = cp.hstack([level for level, _ in each])
            expression = {
                "mean": WEIGHTS @ cp.log(phis),
                "variance": -WEIGHTS @ cp.inv_pos(phis),
                "worst": cp.min(phis / optima),
            }[over]
            return expression, [limit for _, some in each for limit in some]

        as_phi = {"mean": np.exp, "variance": lambda v: 1 / abs(v), "worst": float}[over]
        best = as_phi(conic_best(50, goal, **limits))
        models = dk.Models(GIVEN, None if over == "worst" else WEIGHTS, over=over)
        with pytest.warns(dk.ConvergenceWarning):
            early = dk.solve(models, CRITERIA[name], prior=priors, max_iter=2, **limits)
        final = dk.solve(models, CRITERIA[name], prior=priors, **limits)
        assert as_phi(final.value) == approx(best, 3e-6)
        for design in (early, final):
            phis = np.array([phi(rows, design.weights, *rest) for rows, *rest in parts])
            assert as_phi(design.value) == approx(combined(over, phis, optima), 1e-6)
            assert design.efficiencies == approx(phis / optima, 1e-6)
            assert design.efficiency_bound <= combined(over, phis, optima) / best + 5e-7
            assert list(map(phi_of_value, OWN, CRITERIA[name], design.values)) == approx(phis)
            assert design.dual.sensitivity(models).max() == approx(1)
        if limited:
            assert 0.002 <= final.weights.min() <= final.weights.max() <= 0.1
            assert final.weights @ np.arange(50) <= 18 + 1e-8
        else:
            assert dk.evaluate(models, final.weights, CRITERIA[name]) == approx(final.value, 1e-6)


def logit(x, a, b):
    return np.column_stack([-b * x**0, x - a]) / (2 * np.cosh(b * (x - a) / 2))[:, None]


def near(design, x, points):
    return [design.weights[np.abs(x - point) < 0.01 * np.ptp(x)].sum() for point in points]


def test_the_logit_on_four_guesses():
    x = np.union1d(np.linspace(-5, 5, 1001), [0.26037, 1.73963])
    design = dk.solve(dk.Models([logit(x, a, b) for a in (0.5, 1.5) for b in (4, 5)]), tol=1e-8)
    assert design.values.mean() == approx(-3.6906130, abs=2e-7)
    assert near(design, x, [0.26037, 1, 1.73963]) == approx([0.27501, 0.44997, 0.27501], abs=2e-5)


def test_the_logit_under_a_uniform_prior():
    x, (nodes, shares) = np.linspace(-1, 1, 1001), np.polynomial.legendre.leggauss(6)
    rows = np.array([logit(x, 0.3 * a, 7 + b) for a in nodes for b in nodes])
    design = dk.solve(dk.Models(rows, np.outer(shares, shares).ravel()))
    assert 2 * design.value == approx(-3.37864, abs=2e-5)
    assert len(design.support) <= 6


def test_the_worst_case_of_the_enzyme_assay(tmp_path):
    x = np.linspace(0, 2000, 2001)
    rows = [np.column_stack([x / (K + x), -x / (K + x) ** 2]) for K in range(100, 2001, 100)]
    design = dk.load(dk.solve(dk.Models(rows, over="worst")).save(tmp_path / "saved.json"))
    assert design.value == approx(0.792480, abs=2e-6) == design.efficiencies.min()
    assert near(design, x, [109, 634, 2000]) == approx([0.23478, 0.32144, 0.44378], abs=2e-4)
    assert design.dual.contains(rows).all() and len(design.support) <= 5
    assert "worst over 20 models" in repr(design)


def test_five_rival_dose_curves():
    d = np.array([0, 10, 25, 50, 100, 150.0])
    s = 1 / (1 + np.exp((50 - d) / 10.8811))
    slopes = [
        [d],
        [d / (25 + d), d / (25 + d) ** 2],
        [np.exp(d / 85) - 1, d * np.exp(d / 85)],
        [np.log(d + 1)],
        [s, s * (1 - s), s * (1 - s) * (50 - d)],
    ]
    design = dk.solve(dk.Models([np.column_stack([d**0, *own]) for own in slopes]), tol=1e-8)
    assert design.weights == approx([0.33487, 0, 0.14628, 0.11980, 0.08950, 0.30955], abs=1e-5)


@pytest.mark.parametrize("over", ["mean", "variance", "worst"])
def test_a_singular_optimum_that_all_models_share(over):
    x = np.linspace(-1, 1, 101)
    rows = [polynomial(x, 1), polynomial(x, 2), polynomial(x, 2)[:, [0, 1, 2, 2]]]
    design = dk.solve(dk.Models(rows, over=over), dk.Ak([1]))
    assert list(design.support) == [0, 100]
    assert design.efficiencies == approx(1, abs=3e-6)


def test_limits_that_lower_the_rank_leave_what_is_still_estimable():
    models = dk.Models([polynomial([-1, 0, 1], degree) for degree in (1, 2)], over="variance")
    assert dk.solve(models, dk.Ak([1]), upper=[1, 0, 1]).value == approx(1)
    with pytest.raises(dk.InfeasibleError, match=r"model 1: .* limits exclude"):
        dk.solve(models, "D", upper=[1, 0, 1])


def test_the_worst_case_allows_for_optima_that_are_known_loosely():
    models = dk.Models(GIVEN, over="worst")
    exact = dk.solve(models)
    with pytest.warns(dk.ConvergenceWarning):
        loose = dk.solve(models.against(exact.optima + np.array([[0, 0, 0], [0.2, 0, 0]])))
    least = min(
        phi(rows, loose.weights, "D") / np.exp(best)
        for rows, best in zip(OWN, exact.optima[0], strict=True)
    )
    assert loose.value <= least + 1e-6 < exact.value <= loose.value_bound


@pytest.mark.parametrize("over", ["mean", "worst"])
def test_no_time_at_all_still_gives_a_true_bound(over):
    models = dk.Models(GIVEN, over=over)
    with pytest.warns(dk.ConvergenceWarning, match="time limit"):
        design = dk.solve(models, time_limit=0)
    assert design.value <= dk.solve(models, start=design).value <= design.value_bound


def test_ctrl_c_among_the_own_optima_returns_a_design_with_a_true_bound(monkeypatch):
    best, slopes = dk.solve(dk.Models(GIVEN, over="worst")).value, MatrixMeans.slopes

    def interrupted(*arguments):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        return slopes(*arguments)

    monkeypatch.setattr(MatrixMeans, "slopes", interrupted)
    with pytest.warns(dk.ConvergenceWarning, match="interrupted"):
        design = dk.solve(dk.Models(GIVEN, over="worst"))
    assert 0 < design.value <= best <= design.value_bound


def test_a_design_on_other_rows_is_judged_in_the_same_coordinates():
    problem = prepare_models(dk.Models(GIVEN, WEIGHTS), CRITERIA["subsets"])
    rows, weights = [own[:7] + 1 for own in OWN], np.arange(7) / 21
    expected = list(map(phi, rows, [weights] * 3, CRITERIA["subsets"]))
    assert np.exp(problem.at(rows).log_phis(weights)) == approx(expected)


def test_bad_input_is_named():
    models = dk.Models(GIVEN)
    for call, words in [
        (lambda: dk.Models(OWN[0]), "takes a list"),
        (lambda: dk.Models([]), "at least one"),
        (lambda: dk.Models([OWN[0], OWN[2][:9]]), "model 1: it has 9 candidates"),
        (lambda: dk.Models(GIVEN, [1, 0, 1]), "model 1 is 0"),
        (lambda: dk.Models(GIVEN, [1, 1]), "2 entries"),
        (lambda: dk.Models(GIVEN, WEIGHTS, over="worst"), "no weights"),
        (lambda: dk.Models(GIVEN, over="best"), "over must be"),
        (lambda: dk.solve(models, "E"), "not E"),
        (lambda: dk.solve(models, ["D", "A"]), "one for each of the 3"),
        (lambda: dk.solve(models, prior=np.eye(3)), "one for each of the 3"),
        (lambda: dk.solve(models, dk.C([1, 0])), "model 1: c has 2 entries"),
        (lambda: dk.solve(models, method="rank-one"), "does not fit"),
        (lambda: dk.solve(dk.Models([OWN[0], OWN[0] * np.nan])), "model 1: .*NaN"),
    ]:
        with pytest.raises(dk.InputError, match=words):
            call()
    with pytest.raises(dk.NotEstimableError, match=r"model 1: .* column 1 is all zero"):
        dk.solve(dk.Models([OWN[0], OWN[0] * [1, 0]]))
    assert dk.evaluate(models, np.arange(50) < 3) == -np.inf
