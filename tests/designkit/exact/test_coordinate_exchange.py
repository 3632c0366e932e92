import numpy as np
import pytest

from designkit.exact.coordinate_exchange import CoordinateExchange, RunModel
from designkit.monitor import Monitor


@pytest.mark.parametrize("power", [0, -1])
def test_annealing_ends_where_no_change_of_one_coordinate_gains(power):
    def rows(settings, runs):
        return np.column_stack([np.ones(len(settings)), settings])

    def loss(settings):
        sizes = np.linalg.svd(rows(settings, None), compute_uv=False).clip(1e-9) ** 2
        return np.log((1 / sizes).sum()) if power else -np.log(sizes).sum()

    def sweep():
        for coordinate in range(5):
            trials = np.repeat(design.points[:, None], 2, axis=1)
            trials[:, :, coordinate] = [-1, 1]
            yield trials, np.ones((8, 2), dtype=bool)

    rng, model = np.random.default_rng(0), RunModel(rows, np.zeros((0, 6)), power, None)
    design = CoordinateExchange(model, rng.choice([-1.0, 1.0], (8, 5)), ridge=1e-7)
    before = loss(design.points)
    list(design.anneal(sweep, 100, rng, Monitor("Annealing", 1e-6)))
    flips = 1 - 2 * np.eye(40).reshape(40, 8, 5)
    assert loss(design.points) < before
    assert loss(design.points) <= min(loss(design.points * flip) for flip in flips) + 1e-6
