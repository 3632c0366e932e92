"""Guesses, rivals and responses, against known designs, CVXPY and brute force."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import designkit as dk
import regression as rg

ENZYME = "V * x / (K + x)"
DOSES = np.array([0.0, 10, 25, 50, 100, 150])
RIVALS = """
[factors]
dose = [0, 10, 25, 50, 100, 150]
[[rival]]
model = "linear"
[[rival]]
mean = "e0 + top * dose / (h + dose)"
guess = { e0 = 0, top = 0.4666667, h = 25 }
[[rival]]
mean = "e0 + top * (exp(dose / h) - 1)"
guess = { e0 = 0, top = 0.08264711, h = 85 }
[[rival]]
model = "log(dose + 1)"
[[rival]]
mean = "e0 + top / (1 + exp((c - dose) / h))"
guess = { e0 = 0, top = 0.40408203, c = 50, h = 10.8811 }
"""


def enzyme_rows(x, K):
    x = np.asarray(x, float)
    return np.column_stack([x / (K + x), -x / (K + x) ** 2])


def enzyme_efficiency(x, weights, K, top=2000):
    """The best design has half its runs at the top, and half at K top / (2K + top)."""
    rows, best = enzyme_rows(x, K), enzyme_rows([K * top / (2 * K + top), top], K)
    return np.sqrt(np.linalg.det(rows.T * weights @ rows) / np.linalg.det(best.T @ best / 2))


def enzyme(guess, x=(0, 2000), **options):
    return rg.Experiment({"x": x}, mean=ENZYME, guess={"V": 1, "K": guess}, **options)


def test_the_worst_case_over_listed_guesses(tmp_path):
    values = np.arange(100, 2001, 100)
    plan = enzyme({"values": values.tolist()}, over_guesses="worst").plan()
    x, weights = plan.approximate.to_numpy().T
    assert x == pytest.approx([109.05, 633.74, 2000], rel=1e-3)
    assert weights == pytest.approx([0.23478, 0.32144, 0.44378], abs=1e-4)
    assert plan.value == pytest.approx(0.792480, abs=1e-6)
    true = [enzyme_efficiency(x, weights, K) for K in values]
    assert plan.efficiencies["efficiency"].tolist() == pytest.approx(true, abs=1e-6)
    assert "least efficiency over the 20 listed guesses" in plan.bound_set
    for copy in dk.load(plan.save(tmp_path / "plan.json")), pickle.loads(pickle.dumps(plan)):
        assert repr(copy) == repr(plan)
        assert copy.efficiencies.equals(plan.efficiencies)
    drawn = plan.plot_efficiencies().axes[0].lines[0].get_ydata()
    assert np.allclose(drawn, true, atol=1e-6)


def test_whole_runs_for_the_worst_case_beat_every_design_on_a_grid():
    values = [100, 500, 2000]
    experiment = enzyme(values, over_guesses="worst")
    plan = experiment.plan(4)

    def least(x):
        return min(enzyme_efficiency(x, 1 / 4, K) for K in values)

    inner = itertools.combinations_with_replacement(np.geomspace(50, 2000, 14), 3)
    assert plan.value >= max(least([*x, 2000]) for x in inner if x[0] < 2000)
    assert plan.value == pytest.approx(least(plan.runs["x"]), abs=5e-5)
    even = pd.DataFrame({"x": [500, 1000, 1500, 2000]})
    table = experiment.compare({"plan": plan, "even": even})
    assert table.loc["even", "least D efficiency"] == pytest.approx(least(even["x"]), abs=1e-4)
    assert table.loc["plan", "D efficiency"] == pytest.approx(plan.efficiency_bound, abs=3e-4)


def test_a_logit_over_a_table_of_draws(tmp_path):
    (tmp_path / "draws.csv").write_text("Intercept,x\n-2,4\n-2.5,5\n-6,4\n-7.5,5\n")
    (tmp_path / "plan.toml").write_text(
        'model = "linear"\nfamily = "logit"\nguess = "draws.csv"\n'
        "factors = { x = { low = -5, high = 5 } }"
    )
    plan = rg.run_file(tmp_path / "plan.toml")
    expected = [[0.26037, 0.27501], [1, 0.44997], [1.73963, 0.27501]]
    assert np.allclose(plan.approximate, expected, atol=2e-4)
    # In b (x - a), the determinant is b² times as large.
    assert plan.value + np.log(4 * 5) == pytest.approx(-3.6906130, abs=1e-6)


def test_a_logit_over_uniform_distributions():
    guess = {"a": {"uniform": [-0.3, 0.3]}, "b": {"uniform": [6, 8]}}
    mean, variance = "1 / (1 + exp(-b * (x - a)))", "mean * (1 - mean)"
    plan = rg.Experiment({"x": (-1, 1)}, mean=mean, variance=variance, guess=guess).plan()
    expected = [[-0.30826, 0.36833], [0, 0.26334], [0.30826, 0.36833]]
    assert np.allclose(plan.approximate, expected, atol=2e-4)
    assert plan.value == pytest.approx(-3.37864, abs=1e-5)
    assert not plan.notes


@pytest.mark.parametrize("mean", ["exp(-k * t)", lambda runs, k: np.exp(-float(k) * runs["t"])])
@pytest.mark.parametrize(
    ("guess", "average"), [({"normal": [2, 0.2]}, 2), ({"lognormal": [2, 0.3]}, 2 * np.exp(0.045))]
)
def test_a_decay_is_watched_at_one_over_the_mean_rate(mean, guess, average):
    """The mean of log det is 2 log t - 2 t E(k)."""
    times = np.round(np.arange(0.3, 0.7, 0.002), 3).tolist()
    plan = rg.Experiment({"t": times}, mean=mean, guess={"k": guess}, draws=6).plan(1)
    (time,) = plan.runs["t"]
    assert time == pytest.approx(1 / average, abs=1e-3)
    assert plan.value == pytest.approx(2 * np.log(time) - 2 * time * average, abs=1e-5)


def test_many_distributions_get_quasi_random_draws():
    """For counts, log det at four runs is linear in the coefficients, so their means decide."""
    guess = [{"normal": [mean, 0.2]} for mean in (1, -1, -2, -3)]
    experiment = rg.Experiment(
        dict.fromkeys("abc", (0, 1)), "linear", family="poisson", guess=guess, draws=32, levels=2
    )
    plan = experiment.plan(4, refine=False)
    assert "32 quasi-random draws" in plan.bound_set
    assert plan.value == pytest.approx(4 - 6 - 4 * np.log(4), abs=1e-9)


def test_too_few_nodes_are_noticed():
    guess = {"a": {"uniform": [-3, 3]}, "b": 8}
    model = {"mean": "1 / (1 + exp(-b * (x - a)))", "variance": "mean * (1 - mean) + 1e-9"}
    levels = np.linspace(-3, 3, 31).tolist()
    plan = rg.Experiment({"x": levels}, **model, guess=guess, draws=2).plan()
    assert "Raise draws" in plan.notes[-1]


def test_rivals_from_a_file_to_the_fit(tmp_path):
    (tmp_path / "plan.toml").write_text(RIVALS)
    plan = rg.run_file(tmp_path / "plan.toml")
    weights = plan.approximate.set_index("dose")["weight"].reindex(DOSES, fill_value=0)
    assert np.allclose(weights, [0.33487, 0, 0.14628, 0.11980, 0.08950, 0.30955], atol=2e-5)
    assert repr(dk.load(plan.save(tmp_path / "plan.json"))) == repr(plan)
    bars = plan.plot_efficiencies().axes[0].patches
    assert [bar.get_width() for bar in bars] == plan.efficiencies["efficiency"].tolist()
    data = pd.DataFrame({"dose": DOSES, "response": 2 + 3 * np.log(DOSES + 1) + [0, 1e-6] * 3})
    fit = plan.experiment.fit(data, model="log(dose + 1)")
    assert fit.coefficients["estimate"].tolist() == pytest.approx([2, 3], abs=1e-5)
    assert "Of the rivals, 'log(dose + 1)' fits" in " ".join(plan.experiment.fit(data).notes)


def test_the_mean_variance_agrees_with_cvxpy():
    values, shares = [20, 80], [0.25, 0.75]
    guess = {"values": values, "weights": [1, 3]}
    plan = enzyme(guess, DOSES.tolist(), over_guesses="variance").plan(criterion="I")
    w, terms = cp.Variable(6, nonneg=True), []
    for K, share in zip(values, shares, strict=True):
        rows = enzyme_rows(DOSES, K) * [1, K]
        terms.append(share * cp.matrix_frac(rows.T / 6**0.5, rows.T @ cp.diag(w) @ rows))
    best = cp.Problem(cp.Minimize(sum(terms)), [cp.sum(w) == 1]).solve()
    assert plan.value == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"earlier": pd.DataFrame({"x": [1.0, 1.0]})},
        {"replicates": False},
        {"cost": "1 + x", "budget": 6.5},
        {"blocks": 2},
        {"center_points": 1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_weighted_rivals_against_brute_force(options):
    levels = [0, 0.2, 0.5, 0.8, 1]
    rivals = [rg.Rival("linear", weight=3), rg.Rival("quadratic")]
    plan = rg.Experiment({"x": levels}, rivals=rivals, coding="real").plan(5, **options)
    fixed = [1, 1] * ("earlier" in options)

    def value(x):
        x, total = np.array([*x, *fixed]), 0.0
        extra = np.array([[1, 1, 1, -1, -1]] if "blocks" in options else np.zeros((0, len(x)))).T
        for size, weight in (2, 0.75), (3, 0.25):
            rows = np.vander(x, size)
            rows = rows - extra @ np.linalg.pinv(extra) @ rows if extra.size else rows
            total += weight * np.log(max(np.linalg.det(rows.T @ rows / len(x)), 1e-300)) / size
        return total

    def allowed(x):
        twice = "replicates" in options and len(set(x)) < 5
        centred = "center_points" not in options or 0.5 in x
        return not twice and centred and 5 + sum(x) <= options.get("budget", 99)

    parts = (itertools.combinations_with_replacement(levels, size) for size in (3, 2))
    best = max(value(a + b) for a, b in itertools.product(*parts) if allowed(a + b))
    assert value(plan.runs["x"]) == pytest.approx(best) == plan.value
    assert 0 < plan.efficiency_bound <= 1


def test_two_correlated_responses():
    means = {"y": "e + h * x / (k + x)", "z": "e2 + h2 * x / (k2 + x)"}
    guess = {"e": 0, "h": 1, "k": 10, "e2": 0, "h2": 1, "k2": 100}
    experiment = rg.Experiment({"x": (0, 150)}, mean=means, guess=guess, correlation=0.5)
    plan = experiment.plan()
    expected = [[0, 0.29539], [7.882, 0.20461], [46.606, 0.20461], [150, 0.29539]]
    assert np.allclose(plan.approximate, expected, rtol=1e-3)
    assert plan.value == pytest.approx(-29.0108665, abs=1e-5)
    x = DOSES[[0, 1, 2, 3, 4, 5, 5]]
    noise = 1e-7 * (-1) ** np.arange(7)
    fit = experiment.fit(
        pd.DataFrame({"x": x, "y": x / (20 + x) + noise, "z": x / (60 + x) + noise})
    )
    updated = fit.updated().guess
    assert (updated["k"], updated["k2"]) == pytest.approx((20, 60), rel=1e-4)


def test_responses_with_their_own_terms_against_brute_force():
    levels, covariance = [-1, -0.5, 0, 0.5, 1], np.array([[1, -1.2], [-1.2, 4]])
    experiment = rg.Experiment(
        {"x": levels}, {"y": "linear", "z": "quadratic"}, correlation=-0.6, variance={"z": 4}
    )
    plan = experiment.plan(5, "A")

    def variance(runs):
        blocks = [np.array([[1, x, 0, 0, 0], [0, 0, 1, x, x * x]]) for x in runs]
        total = sum(F.T @ np.linalg.solve(covariance, F) for F in blocks)
        return 5 * np.trace(np.linalg.inv(total))

    designs = itertools.combinations_with_replacement(levels, 5)
    assert plan.value == pytest.approx(min(variance(x) for x in designs if len(set(x)) > 2))
    assert list(plan.sheet) == ["run", "x", "y", "z"]
    errors = plan.evaluate().coefficients["standard error"]
    assert 5 * np.square(errors).sum() == pytest.approx(plan.value)


def test_a_narrow_curve_is_found_at_each_guess():
    guess = {"c": [200.0, 70_000.0]}
    plan = rg.Experiment({"x": (0, 1e6)}, mean="1 / (1 + exp(c - x))", guess=guess).plan(2)
    assert sorted(plan.runs["x"]) == pytest.approx([200, 70_000], abs=0.05)
    assert plan.efficiencies["efficiency"].tolist() == pytest.approx([0.5, 0.5], abs=1e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: enzyme({"unifrom": [1, 2]}), "K: unknown distribution.*uniform"),
        (lambda: enzyme({"uniform": [2, 1]}), "less than high"),
        (lambda: enzyme({"normal": [5, 1]}, over_guesses="worst"), "no worst case"),
        (lambda: enzyme({"values": [1, 2], "weights": [1]}), "2 positive numbers"),
        (lambda: enzyme(list(range(1, 3000))), "too many guesses"),
        (lambda: enzyme([1, 2], over_guesses="best"), "over_guesses must be"),
        (lambda: enzyme([1, 2]).plan(criterion="E"), "E does not serve"),
        (lambda: enzyme([1, 2]).plan(1), "at least 2 are needed"),
        (lambda: enzyme([1, -10], [1, 10, 20]).plan(), "K = -10.*no finite value"),
        (lambda: enzyme(1, correlation=0.5), "correlation needs"),
        (lambda: enzyme([1, 2], strata=[rg.Stratum("day", 3)]), "strata cannot be combined"),
        (lambda: rg.Experiment({"x": (0, 1)}, rivals=[{"modle": "x"}]), "rival 1: unknown key"),
        (
            lambda: rg.Experiment({"x": (0, 1)}, mean=ENZYME, guess={"V": [1, 0], "K": 1}).plan(),
            "V = 0.*K is zero in every run",
        ),
        (
            lambda: rg.Experiment({"x": (0, 1)}, {"y": "x", "z": "x"}, correlation=1),
            "strictly between -1 and 1",
        ),
    ],
)
def test_bad_input_names_the_cause(make, cause):
    with pytest.raises(dk.DesignError, match=cause):
        make()
