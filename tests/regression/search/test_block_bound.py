"""The bound against plans with the same blocks, beside known optima and all small plans."""

import itertools

import numpy as np
import pytest

import designkit as dk
import regression as rg
from regression.problem import blocks
from regression.problem.request import Runs
from regression.results import assembly
from regression.search import block_bound, pipeline

LEVELS = np.array([-1, -0.5, 0, 0.8, 1])
TREATMENTS = rg.Experiment({"treatment": list("abcd")}, "linear")


def test_a_balanced_design_in_pairs_is_proven_best():
    """Without blocks, each contrast would have 3/2 of its information."""
    plan = TREATMENTS.plan(48, blocks=24, effort=0.1)
    assert plan.runs.groupby("block")["treatment"].agg(frozenset).value_counts().eq(4).all()
    assert plan.efficiency_bound == pytest.approx(1)
    assert plan.bound_set.endswith("with the same blocks")
    assert "fractions of blocks" in " ".join(repr(plan).split())


def test_ctrl_c_leaves_the_plan_with_the_bound_without_blocks(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(block_bound, "_most_scatter", interrupt)
    with pytest.warns(dk.ConvergenceWarning, match="interrupted"):
        plan = TREATMENTS.plan(48, blocks=24, effort=0.1)
    assert plan.efficiency_bound == pytest.approx((2 / 3) ** (3 / 4), abs=1e-5)
    assert "needs no blocks" in " ".join(repr(plan).split())


@pytest.mark.parametrize("start", [[0, 4, 0, 2, 2, 4, 3], [0, 3, 1, 2, 1, 4, 4]])
@pytest.mark.parametrize(
    ("criterion", "columns", "trace"),
    [
        ("D", [0, 1, 2], False),
        ("A", [0, 1, 2], True),
        (dk.Dk([0, 2]), [0, 2], False),
        (dk.Ak([1, 2]), [1, 2], True),
    ],
)
def test_no_plan_in_small_blocks_beats_it(criterion, columns, trace, start, monkeypatch):
    def given(search, *_):
        index = np.array(start)
        search.consider(Runs(search.space.points[index], search.request.slots, index))

    def information(settings):
        effects = np.repeat([[1, 0], [0, 1], [-1, -1]], [2, 2, 3], axis=0)
        effects = np.broadcast_to(effects, (len(settings), 7, 2))
        rows = np.concatenate([settings[..., None] ** np.arange(3), effects], axis=2)
        whole = rows.mT @ rows
        spread = np.linalg.inv(whole + 1e-11 * np.eye(5))[:, columns][:, :, columns]
        if trace:
            return 1 / np.trace(spread, axis1=1, axis2=2)
        return np.exp(-np.linalg.slogdet(spread)[1] / len(columns))

    def alone(request, chosen, candidates, _, monitor):
        bounds.append(block_bound.efficiency_in_blocks(request, chosen, candidates, 0, monitor))
        return bounds[0]

    bounds = []
    monkeypatch.setattr(assembly, "efficiency_in_blocks", alone)
    monkeypatch.setattr(pipeline, "_search", given)
    monkeypatch.setattr(blocks, "_MOST_COLUMNS", 2)
    experiment = rg.Experiment({"x": LEVELS.tolist()}, "quadratic")
    plan = experiment.plan(criterion=criterion, blocks=[2, 2, 3], prove=False)
    each = [list(itertools.combinations_with_replacement(LEVELS, size)) for size in (2, 2, 3)]
    every = np.array([a + b + c for a, b, c in itertools.product(*each)])
    true = information(plan.runs["x"].to_numpy()[None])[0] / information(every).max()
    assert 0 < bounds[0] <= plan.efficiency_bound <= true + 1e-9
