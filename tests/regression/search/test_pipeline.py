import signal
import warnings

import pytest

import designkit as dk
import regression as rg
from designkit.exact import relaxation
from designkit.exact.shortlist import Shortlist

GRID = {name: [-1, 0, 1] for name in "abc"}


@pytest.mark.parametrize(
    "options",
    [
        {"runs": 12},
        {"runs": 12, "replicates": False, "center_points": 1},
        {"cost": "3 + a", "budget": 40},
        {"runs": 12, "cost": "3 + a", "budget": 33},
    ],
)
def test_a_plan_on_listed_candidates_solves_one_relaxation(options, monkeypatch):
    solve, calls = relaxation.inner_solve, []

    def counted(*arguments, **limits):
        calls.append(arguments)
        return solve(*arguments, **limits)

    monkeypatch.setattr(relaxation, "inner_solve", counted)
    plan = rg.Experiment(GRID, "quadratic").plan(**options)
    assert len(calls) == 1 and 0.8 < plan.efficiency_bound < 1


def test_ctrl_c_in_the_exchange_warns_once_at_the_callers_line(monkeypatch):
    improve = Shortlist.improve

    def interrupted(*arguments, **options):
        monkeypatch.setattr(Shortlist, "improve", improve)
        signal.raise_signal(signal.SIGINT)
        return improve(*arguments, **options)

    monkeypatch.setenv("DESIGNKIT_THREADS", "1")
    monkeypatch.setattr(Shortlist, "improve", interrupted)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan = rg.Experiment(GRID, "quadratic").plan(12)
    assert [(w.category, w.filename) for w in caught] == [(dk.ConvergenceWarning, __file__)]
    assert (plan.status, len(plan.runs)) == ("interrupted", 12)
