import signal

import numpy as np
import pytest
from known import gaussian, quadratic
from pytest import approx

import designkit as dk
from designkit.dense import driver

SMALL, LARGE = quadratic(7, 3), gaussian(200_000, 6)


def classical_bound(rows, weights):
    """Kiefer and Wolfowitz: n over the largest variance."""
    inverse = np.linalg.inv((rows.T * weights) @ rows)
    return rows.shape[1] / np.einsum("ij,ij->i", rows @ inverse, rows).max()


@pytest.mark.parametrize("rows", [SMALL, LARGE])
@pytest.mark.parametrize(
    ("options", "status"),
    [({"max_iter": 3}, "max_iter"), ({"time_limit": 0}, "time_limit")],
)
def test_an_early_stop_warns_and_gives_the_true_bound(rows, options, status):
    with pytest.warns(dk.ConvergenceWarning, match="best design so far"):
        design = dk.solve(rows, **options)
    assert (design.status, design.converged) == (status, False)
    assert design.iterations == options.get("max_iter", 0)
    assert design.efficiency_bound == approx(classical_bound(rows, design.weights), 1e-10)


@pytest.mark.parametrize("rows", [SMALL, LARGE])
@pytest.mark.parametrize("method", ["auto", "rank-one", "gradient", "active-set", "newton"])
def test_a_converged_design_is_proven_by_its_own_weights(rows, method):
    design = dk.solve(rows, method=method)
    assert design.efficiency_bound == approx(classical_bound(rows, design.weights), 1e-10)


def test_the_callback_sees_the_history_and_can_stop_the_run():
    seen = []
    design = dk.solve(SMALL, callback=seen.append)
    assert tuple(seen) == design.history
    assert (seen[-1].value, seen[-1].efficiency_bound) == (design.value, design.efficiency_bound)
    with pytest.warns(dk.ConvergenceWarning, match="callback"):
        stopped = dk.solve(SMALL, callback=lambda progress: progress.efficiency_bound > 0.9)
    assert 0.9 < stopped.efficiency_bound < design.efficiency_bound


@pytest.mark.parametrize("options", [{}, {"upper": 0.05}])
def test_a_warm_start_at_the_optimum_takes_no_steps(options):
    design = dk.solve(LARGE, "A", **options)
    assert dk.solve(LARGE, "A", start=design, **options).iterations == 0
    assert dk.solve(LARGE, "A", start=design.weights * 7, **options).iterations == 0


def test_a_singular_warm_start_is_repaired():
    assert dk.solve(SMALL, start=np.arange(len(SMALL)) == 5).value == approx(-7.45539591, 1e-6)


def test_ctrl_c_keeps_the_best_design():
    def press(progress):
        if progress.iterations:
            signal.raise_signal(signal.SIGINT)

    with pytest.warns(dk.ConvergenceWarning, match="interrupted"):
        design = dk.solve(SMALL, callback=press)
    assert design.status == "interrupted"
    assert design.value > design.history[0].value
    assert design.efficiency_bound == approx(classical_bound(SMALL, design.weights))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("quick", [0.0, 1e9])
def test_ctrl_c_during_a_scan_still_gives_a_true_bound(monkeypatch, quick):
    def scan(problem, *arguments):
        monkeypatch.undo()
        monkeypatch.setattr(driver, "_QUICK_SCAN_SECONDS", quick)
        raise KeyboardInterrupt

    monkeypatch.setattr(driver.ScaledProblem, "scan", scan)
    rows = quadratic(11, 5)
    with pytest.warns(dk.ConvergenceWarning, match="interrupted"):
        design = dk.solve(rows)
    assert 0 < design.efficiency_bound <= classical_bound(rows, design.weights) * (1 + 1e-12)
    assert design.dual.contains(rows).all()


def test_the_progress_bar_shows_the_gap_only_when_wanted(capsys, monkeypatch):
    monkeypatch.setattr("designkit.monitor._QUIET_SECONDS", 0.0)
    dk.solve(SMALL)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("designkit.monitor.someone_watches", lambda: True)
    dk.solve(SMALL)
    assert "gap" in capsys.readouterr().err


def test_the_design_does_not_depend_on_the_number_of_threads(monkeypatch):
    rows, designs = quadratic(9, 5), []
    for threads in "13":
        monkeypatch.setenv("DESIGNKIT_THREADS", threads)
        designs.append(dk.solve(rows).weights)
    assert np.array_equal(*designs)
