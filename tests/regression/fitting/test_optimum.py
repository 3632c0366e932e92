"""The best settings, against calculus and against trying everything."""

import itertools

import numpy as np
import pandas as pd
import pytest

import regression as rg

SQUARE = {"x": (0, 10), "z": (0, 10)}
GRID = pd.DataFrame(itertools.product([0, 5, 10], repeat=2), columns=["x", "z"])


def hill(x, z):
    return 50 - (x - 6.3) ** 2 - 1.8 * (x - 6.3) * (z - 4.1) - (z - 4.1) ** 2


def best(goal, factors=SQUARE, **options):
    runs = GRID.assign(response=hill(GRID.x, GRID.z))
    return rg.Experiment(factors, "quadratic", **options).fit(runs, goal=goal).best()


def test_the_top_of_a_narrow_ridge():
    top = best("maximise")
    assert top.settings == pytest.approx({"x": 6.3, "z": 4.1}, abs=1e-3) and not top.notes


def test_the_lowest_corner_is_said_to_be_at_the_edge():
    low = best("minimize")
    assert low.settings == {"x": 0, "z": 0} and "end of the range of x, z" in low.notes[0]


def test_on_a_constraint():
    # Along x + z = 8, symmetry puts both 1.2 below the top.
    top = best("maximize", constraints="x + z <= 8")
    assert top.settings == pytest.approx({"x": 5.1, "z": 2.9}, abs=2e-3)
    assert sum(top.settings.values()) <= 8 + 1e-9


def test_on_steps_within_a_disc():
    factors = {"x": rg.Continuous(0, 10, step=0.5), "z": rg.Continuous(0, 10, step=2)}
    top = best("maximize", factors, constraints="x^2 + z^2 <= 40")
    allowed = itertools.product(np.arange(0, 10.1, 0.5), range(0, 11, 2))
    found = max((p for p in allowed if p[0] ** 2 + p[1] ** 2 <= 40), key=lambda p: hill(*p))
    assert tuple(top.settings.values()) == found


def test_a_target_is_hit_where_the_prediction_is_surest_or_said_to_be_out_of_reach():
    runs = pd.DataFrame({"x": [0, 0, 10, 10] * 2, "z": [0, 10] * 4})
    runs["response"] = runs.x + runs.z + np.repeat([-0.3, 0.3], 4)
    fit = rg.Experiment(SQUARE, "linear").fit(runs, goal=13)
    assert fit.best().predicted == pytest.approx(13, abs=1e-3)
    assert fit.best().settings == pytest.approx({"x": 6.5, "z": 6.5}, abs=0.3)
    far = fit.best(25)
    assert far.settings == {"x": 10, "z": 10} and "No allowed setting" in far.notes[0]


def test_a_mixture_with_a_forbidden_category():
    mixture = rg.Mixture({"a": (10, 80), "b": (10, 80), "c": (10, 80)}, total=100)
    experiment = rg.Experiment(
        {"mill": ["ball", "jet"]}, "quadratic", mixture=mixture, forbid='mill == "jet" and a > 20'
    )
    runs = experiment.plan(12, effort=0.1, refine=False).runs
    runs["response"] = runs.a * runs.b / 100 + 0.04 * runs.a + 3 * (runs.mill == "jet")
    top = experiment.fit(runs, goal="maximize").best()
    assert top.settings.pop("mill") == "ball"
    assert top.settings == pytest.approx({"a": 47, "b": 43, "c": 10}, abs=0.01)


def test_among_the_rows_of_a_table():
    experiment = rg.Experiment(["x", "z"], "quadratic", candidates=GRID)
    top = experiment.fit(GRID.assign(response=hill(GRID.x, GRID.z)), goal="maximize").best()
    assert top.settings == {"x": 5, "z": 5}


def test_near_the_low_end_of_a_log_scale():
    dose = np.geomspace(1e-6, 100, 5)
    runs = {"dose": dose, "response": -(np.log(dose / 3.7e-5) ** 2)}
    fit = rg.Experiment({"dose": rg.Continuous(1e-6, 100, scale="log")}, "quadratic").fit(runs)
    assert fit.best("maximize").settings["dose"] == pytest.approx(3.7e-5, rel=3e-3)
    assert fit.plot_profile().axes[0].get_xscale() == "log"


def test_the_dose_that_gives_a_chance():
    experiment = rg.Experiment({"dose": (0, 100)}, "linear", family="logit", guess=[0, 0])
    fit = experiment.fit({"dose": [20, 60], "response": [4, 16]}, trials=20, goal=0.5)
    assert fit.best().settings["dose"] == pytest.approx(40, abs=0.01)
