import numpy as np
import pytest

from designkit.exact.absorption import BlockedExchange, Blocking, absorbed
from designkit.exact.coordinate_exchange import RunModel

BLOCKS = np.repeat(np.arange(6), [2, 3, 4, 5, 3, 4])
TARGET = np.array([[1.0, 0], [0, 0], [0, 2], [0, 1]])


def bordered(x, _=None):
    return np.column_stack([x**0, x, x**2, x**3, x**0]) * (1 + x**2)


def covariance(x, blocks):
    """From the whole model, with a column for each block but the last."""
    rows = bordered(x)
    effects = (blocks[:, None] == np.arange(5)) * 1.0 - (blocks[:, None] == 5)
    whole = np.column_stack([rows[:, :-1], rows[:, -1:] * effects])
    return np.linalg.inv(whole.T @ whole)[:4, :4]


def loss(x, blocks, power):
    part = TARGET.T @ covariance(x, blocks) @ TARGET
    return np.log(np.trace(part)) if power else np.linalg.slogdet(part)[1] / 2


def moving(x, power):
    model = RunModel(bordered, bordered(x[:3]), power, TARGET)
    return BlockedExchange(model, x[3:], Blocking(BLOCKS[:3], BLOCKS[3:]))


def test_absorbed_rows_give_the_covariance_of_the_whole_model():
    x = np.random.default_rng(0).uniform(-1, 1, (len(BLOCKS), 1))
    rows = absorbed(bordered(x), BLOCKS)
    assert np.linalg.inv(rows.T @ rows) == pytest.approx(covariance(x, BLOCKS))


def test_absorbed_random_blocks_give_generalised_least_squares():
    rows = np.random.default_rng(0).normal(size=(len(BLOCKS), 3))
    priors = np.tile([0, 0, 0, 1 / np.sqrt(2.5)], (6, 1))
    both = np.r_[np.column_stack([rows, np.ones(len(rows))]), priors]
    found = absorbed(both, np.r_[BLOCKS, range(6)], random=True)
    variance = np.eye(len(rows)) + 2.5 * (BLOCKS[:, None] == BLOCKS)
    assert found.T @ found == pytest.approx(rows.T @ np.linalg.solve(variance, rows))


@pytest.mark.parametrize("power", [0, -1])
def test_each_run_takes_the_trial_that_a_recomputation_prefers(power):
    rng = np.random.default_rng(1)
    x, trials = rng.uniform(-1, 1, (len(BLOCKS), 1)), rng.uniform(-1, 1, (len(BLOCKS) - 3, 5, 1))
    design, before = moving(x.copy(), power), loss(x, BLOCKS, power)
    gain = design.offer((trials, np.ones(trials.shape[:2], bool)), lambda: False)
    for run, own in enumerate(trials, 3):
        options = [np.r_[x[:run], [trial], x[run + 1 :]] for trial in own]
        x = min([x, *options], key=lambda each: loss(each, BLOCKS, power))
    assert design.points == pytest.approx(x[3:])
    assert gain == pytest.approx(before - loss(x, BLOCKS, power))


@pytest.mark.parametrize("power", [0, -1])
def test_runs_trade_blocks_just_when_a_recomputation_gains(power):
    rng = np.random.default_rng(2)
    x, pairs = rng.uniform(-1, 1, (len(BLOCKS), 1)), rng.integers(len(BLOCKS) - 3, size=(60, 2))
    design, blocks = moving(x, power), BLOCKS
    assert design.interchange(pairs, lambda: False) > 3
    for pair in pairs + 3:
        traded = blocks.copy()
        traded[pair] = blocks[pair[::-1]]
        blocks = min([blocks, traded], key=lambda each: loss(x, each, power))
    assert design.blocks.tolist() == blocks[3:].tolist()
