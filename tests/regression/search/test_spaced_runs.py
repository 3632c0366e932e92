"""A least spacing between settings."""

import itertools

import numpy as np
import pandas as pd
import pytest

import designkit as dk
import regression as rg


@pytest.mark.parametrize("rates", [[0.4], [0.2, 1.5]])
def test_the_best_spaced_times_and_their_bound_against_brute_force(rates):
    times = np.arange(13) / 2
    experiment = rg.Experiment(
        {"t": rg.Continuous(0, 6, "h", 0.5)}, mean="a * exp(-k * t)", guess={"a": 1, "k": rates}
    )
    plan = experiment.plan(4, min_spacing="45 min", earlier=pd.DataFrame({"t": [0.0]}))

    def value(runs):
        t = np.array([0, *runs])
        each = [np.exp(-k * t) * [np.ones(5), t] for k in rates]
        return np.mean([np.linalg.slogdet(rows @ rows.T / 5)[1] for rows in each])

    spaced = [x for x in itertools.combinations(times, 4) if np.diff(x).min() >= 0.75]
    assert tuple(sorted(plan.runs["t"])) in spaced
    assert plan.value == pytest.approx(max(map(value, spaced)))
    assert plan.approximate_value >= plan.value - 1e-4
    assert 0.97 < plan.efficiency_bound <= 1
    assert "least spacing" in plan.bound_set


def test_runs_crowd_at_the_ends_of_a_line_in_each_series():
    experiment = rg.Experiment({"t": (0, 10), "arm": ["a", "b"]}, "interactions")
    plan = experiment.plan(8, min_spacing={"t": 0.7})
    for _, times in plan.runs.groupby("arm")["t"]:
        assert sorted(times) == [0, 0.7, 9.3, 10]
    assert plan.efficiency_bound > 0.9998


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"runs": 5, "min_spacing": 0.3}, "only 4 runs fit"),
        ({"min_spacing": 0.3}, "needs a number of runs"),
        ({"runs": 4, "min_spacing": -1}, "must be positive"),
        ({"runs": 4, "min_spacing": {"s": 0.1}}, "no factor 's'"),
        ({"runs": 4, "min_spacing": 0.1, "blocks": 2}, "cannot be combined with blocks"),
    ],
)
def test_bad_input_names_the_cause(options, cause):
    with pytest.raises(dk.DesignError, match=cause):
        rg.Experiment({"t": (0, 1)}, "linear").plan(**options)
