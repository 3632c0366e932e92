"""A factor on a log scale behaves as its logarithm does on a linear one."""

import numpy as np
import pytest

import designkit as dk
import regression as rg

DOSE = rg.Continuous(0.001, 1000, unit="nM", scale="log")


def test_a_cubic_has_the_known_optimum_in_the_logarithm():
    plan = rg.Experiment({"x": DOSE}, "cubic").plan()
    inner = 3 / np.sqrt(5)
    assert np.log10(plan.approximate["x"]).tolist() == pytest.approx(
        [-3, -inner, inner, 3], abs=3e-3
    )
    assert plan.efficiency_bound > 1 - 1e-6


def test_coding_and_averages_are_those_of_the_logarithm():
    logged = rg.Experiment({"x": DOSE, "y": (0, 1)}, "quadratic")
    plain = rg.Experiment({"x": (-3, 3), "y": (0, 1)}, "quadratic")
    plan = logged.plan(9, "I", center_points=1)
    same = plan.runs.assign(x=np.log10(plan.runs["x"]))
    assert np.allclose(logged.model_matrix(plan), plain.model_matrix(same))
    assert plan.value == pytest.approx(9 * plain.evaluate(same).summary["mean variance"])
    assert [1.0, 0.5] in plan.runs.to_numpy().tolist()
    assert all(float(f"{x:.3g}") == x for x in plan.runs["x"])
    assert plan.plot().axes[0].get_xscale() == "log"


def test_a_mean_and_a_constraint_use_real_settings():
    factors = {"x": rg.Continuous(1e-9, 1e3, scale="log")}
    model = {"mean": "v * x / (k + x)", "guess": {"v": 1, "k": 2e-7}}
    plan = rg.Experiment(factors, **model, constraints=["x <= 10"]).plan(4)
    assert plan.runs["x"].min() == pytest.approx(2e-7, rel=0.02)
    assert plan.runs["x"].max() <= 10
    assert plan.efficiency_bound > 0.9998


def test_a_logit_is_linear_in_the_logarithm():
    plan = rg.Experiment({"x": DOSE}, "linear", family="logit", guess=[2, 2]).plan()
    assert 2 + 2 * np.log10(plan.approximate["x"].to_numpy()) == pytest.approx(
        [-1.5434, 1.5434], abs=3e-3
    )


def test_listed_levels_from_a_file(tmp_path):
    path = tmp_path / "plan.toml"
    path.write_text(
        'model = "quadratic"\nruns = 3\n[factors]\n'
        'x = { levels = [1, 3, 10, 30, 100], scale = "log" }'
    )
    plan = dk.load(rg.run_file(path).save(tmp_path / "plan.json"))
    assert sorted(plan.runs["x"]) == [1, 10, 100]
    assert "np.log10(x)" in plan.formula


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (rg.Continuous(0, 1, scale="log"), "positive settings"),
        (rg.Continuous(1, 2, scale="ln"), "'linear' or 'log'"),
        (rg.Continuous(1, 1e20, scale="log"), "decades"),
    ],
)
def test_bad_scales(factor, cause):
    with pytest.raises(dk.InputError, match=cause):
        rg.Experiment({"x": factor}, "linear")
