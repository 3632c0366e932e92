"""Designs whose answers are known in closed form or from independent solvers."""

import numpy as np
import pytest

import designkit as dk
import regression as rg

LINE = {"x": (-1, 1)}
THREE = {"x": [-1, 0, 1]}
NINE = {"x": [-1, 0, 1], "y": [-1, 0, 1]}
COMPARTMENTS = {
    "factors": {"t": (0, 48)},
    "mean": "a * (exp(-k1 * t) - exp(-k2 * t))",
    "guess": {"a": 21.8, "k1": 0.05884, "k2": 4.298},
}


def assert_design(plan, settings, weights, within=2e-4):
    assert plan.approximate.iloc[:, 0].tolist() == pytest.approx(settings, abs=within)
    assert plan.approximate["weight"].tolist() == pytest.approx(weights, abs=2e-4)
    assert plan.efficiency_bound >= 1 - 1e-6


@pytest.mark.parametrize("degree", [3, 5, 8])
def test_polynomial_designs_sit_at_the_roots_of_legendres_derivative(degree):
    roots = np.polynomial.Legendre.basis(degree).deriv().roots()
    plan = rg.Experiment(LINE, f"poly(x, {degree})").plan()
    assert_design(plan, [-1, *roots, 1], [1 / (degree + 1)] * (degree + 1))


@pytest.mark.parametrize(
    ("criterion", "settings", "weights", "value"),
    [
        ("A", [-1, 0, 1], [1 / 4, 1 / 2, 1 / 4], 8),
        ("E", [-1, 0, 1], [0.2, 0.6, 0.2], 0.2),
        (rg.Prediction({"x": 2}), [-1, 0, 1], [1 / 7, 3 / 7, 3 / 7], 49),
        (rg.Contrast({"x": 1}), [-1, 1], [1 / 2, 1 / 2], 1),
        (rg.Function("2 * x"), [-1, 1], [1 / 2, 1 / 2], 4),
    ],
)
def test_the_quadratic_on_three_points(criterion, settings, weights, value):
    plan = rg.Experiment(THREE, "quadratic").plan(criterion=criterion)
    assert_design(plan, settings, weights)
    assert plan.value == pytest.approx(value, rel=1e-5)


def test_the_top_coefficient_of_a_cubic_takes_chebyshevs_points():
    plan = rg.Experiment(LINE, "cubic", levels=8).plan(criterion=rg.Contrast({"I(x**3)": 1}))
    assert_design(plan, [-1, -0.5, 0.5, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6])
    assert plan.value == pytest.approx(16, rel=1e-5)


@pytest.mark.parametrize(
    ("criterion", "value"),
    [
        ("D", -4.47177642),
        ("A", 17.89217184),
        ("I", 5.9203152),
        (dk.Dk(["x^2", "I(y**2)"]), -2.7725887),
        (dk.Ak(["x**2", "y^2"]), 8),
    ],
)
def test_the_full_quadratic_on_nine_points(criterion, value):
    plan = rg.Experiment(NINE, "quadratic").plan(criterion=criterion)
    assert plan.value == pytest.approx(value, rel=2e-6)


def test_three_runs_in_25_cap_every_weight_at_twelve_percent():
    plan = rg.Experiment(NINE, "quadratic").plan(25, max_repeats=3)
    assert plan.approximate_value == pytest.approx(-4.5601115, abs=1e-5)
    assert plan.runs.value_counts().max() == 3


def test_an_approximate_a_design_for_a_quadratic_on_eleven_cubed():
    plan = rg.Experiment(dict.fromkeys("xyz", (0, 50)), "quadratic", levels=11).plan(criterion="A")
    assert plan.value == pytest.approx(29.9254755, rel=1e-6)
    assert plan.approximate["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "criterion", "value"),
    [("quadratic", "D", -19.06832298), ("scheffé-quadratic", "A", 440.839485)],
)
def test_scheffes_quadratic_in_three_components(model, criterion, value):
    experiment = rg.Experiment(model=model, mixture=rg.Mixture(["a", "b", "c"], total=100))
    assert experiment.plan(criterion=criterion).value == pytest.approx(value, rel=1e-6)


def test_scheffes_full_cubic_takes_the_lobatto_points_on_each_edge():
    plan = rg.Experiment(model="cubic", mixture=rg.Mixture(["a", "b", "c"])).plan()
    inner = (1 - 5**-0.5) / 2
    assert plan.approximate["weight"].tolist() == pytest.approx([0.1] * 10, abs=1e-4)
    expected = [0] * 4 + [inner] * 2 + [1 / 3] + [1 - inner] * 2 + [1]
    assert sorted(plan.approximate["a"]) == pytest.approx(expected, abs=2e-4)


def test_the_emax_design():
    guess = {"e0": 1, "emax": 9, "ed50": 25}
    experiment = rg.Experiment({"d": (0, 150)}, mean="e0 + emax * d / (ed50 + d)", guess=guess)
    assert_design(experiment.plan(), [0, 18.75, 150], [1 / 3] * 3, within=2e-3)


def test_a_python_mean_function_gives_the_michaelis_menten_design():
    def mean(runs, v, k):
        return v * runs["s"] / (k + runs["s"])

    plan = rg.Experiment({"s": (0, 10)}, mean=mean, guess={"v": 3e4, "k": 1}).plan()
    assert_design(plan, [5 / 6, 10], [0.5, 0.5])


@pytest.mark.parametrize(("family", "eta"), [("logit", 1.5434), ("probit", 1.1381)])
def test_binary_designs_take_their_guess_in_real_units(family, eta):
    guess = {"Intercept": -6, "dose": 0.1}
    plan = rg.Experiment({"dose": (0, 500)}, "linear", family=family, guess=guess).plan()
    assert_design(plan, [(6 - eta) / 0.1, (6 + eta) / 0.1], [0.5, 0.5], within=1e-2)


def test_the_poisson_design_steps_back_two_units_of_the_predictor():
    plan = rg.Experiment({"x": (0, 10)}, "linear", family="poisson", guess=[0, 0.7]).plan()
    assert_design(plan, [10 - 2 / 0.7, 10], [0.5, 0.5], within=1e-3)


def test_a_variance_that_grows_exponentially_acts_like_a_poisson_weight():
    plan = rg.Experiment({"x": (0, 10)}, "linear", variance="exp(0.7 * x)").plan()
    assert_design(plan, [0, 2 / 0.7], [0.5, 0.5], within=1e-3)


@pytest.mark.parametrize("longest", [48, 2000])
def test_sampling_times_for_two_compartments(longest):
    plan = rg.Experiment(**COMPARTMENTS | {"factors": {"t": (0, longest)}}).plan()
    assert_design(plan, [0.229, 1.389, 18.417], [1 / 3] * 3, within=1e-2)


@pytest.mark.parametrize("area", ["a / k1 - a / k2", lambda a, k1, k2: a / k1 - a / k2])
def test_the_area_under_the_curve_needs_only_two_times(area):
    plan = rg.Experiment(**COMPARTMENTS).plan(criterion=rg.Function(area))
    assert_design(plan, [0.2325, 17.63], [0.0135, 0.9865], within=1e-2)
    assert plan.value == pytest.approx(2193.88, abs=0.01)


def test_whole_runs_for_the_area_say_that_they_cannot_serve_the_whole_model():
    plan = rg.Experiment(**COMPARTMENTS).plan(10, rg.Function("a / k1 - a / k2"))
    assert 2193.88 < plan.value < 2400
    assert "the whole model" in plan.notes[0]


def test_the_disc_puts_a_sixth_at_the_centre_and_the_rest_on_the_rim():
    square = dict.fromkeys("xy", (-1, 1))
    design = rg.Experiment(square, "quadratic", constraints="x^2 + y^2 <= 1").plan().approximate
    radius = np.hypot(design["x"], design["y"])
    assert design["weight"][radius < 1e-3].sum() == pytest.approx(1 / 6, abs=1e-4)
    assert design["weight"][radius > 1 - 1e-4].sum() == pytest.approx(5 / 6, abs=1e-4)


@pytest.mark.parametrize(
    ("runs", "best"), [(6, 267.7372), (7, 980.7702), (8, 2361.7294), (9, 5184)]
)
def test_few_runs_on_the_square_leave_the_grid(runs, best):
    plan = rg.Experiment(dict.fromkeys("xy", (-1, 1)), "quadratic").plan(runs)
    x, y = plan.runs["x"], plan.runs["y"]
    matrix = np.column_stack([x**0, x, y, x * y, x * x, y * y])
    # Three decimals cost a setting up to 5e-4, and the determinant about the square of that.
    assert plan.runs.equals(plan.runs.round(3))
    assert best * (1 - 2e-6) < np.linalg.det(matrix.T @ matrix) < best + 1e-4


@pytest.mark.parametrize(("order", "best"), [(7, 576), (9, 14336), (11, 327680)])
def test_two_level_screening_reaches_the_largest_determinant(order, best):
    experiment = rg.Experiment({f"x{i}": [-1, 1] for i in range(order - 1)}, "linear")
    matrix = experiment.model_matrix(experiment.plan(order))
    assert abs(np.linalg.det(matrix)) == pytest.approx(best)


@pytest.mark.parametrize(("factors", "runs"), [(27, 28), (30, 32), (35, 40)])
def test_large_screening_designs_are_orthogonal(factors, runs):
    experiment = rg.Experiment({f"x{i}": ["off", "on"] for i in range(factors)}, "linear")
    matrix = experiment.model_matrix(experiment.plan(runs, effort=0.02)).to_numpy()
    assert matrix.T @ matrix == pytest.approx(runs * np.eye(factors + 1))
