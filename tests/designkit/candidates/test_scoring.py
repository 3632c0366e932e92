import numpy as np
import pytest
from known import gaussian
from pytest import approx

from designkit.candidates.scoring import scores


@pytest.mark.parametrize(
    ("count", "width"), [(9, 3), (20_001, 6), (5002, 11), (963, 24), (999, 41)]
)
def test_scores_are_the_squared_lengths_of_the_products(count, width):
    scale = np.logspace(-100, 100, width)
    rows, factor = gaussian(count, width) * scale, gaussian(width, width, seed=1) / scale[:, None]
    assert scores(rows, factor) == approx(np.square(rows @ factor).sum(axis=1), rel=1e-12)


def test_a_bad_entry_spoils_its_own_score_and_no_other():
    rows = gaussian(8001, 10)
    rows[70, 9], rows[8000, 0] = np.nan, np.inf
    assert list(np.flatnonzero(~np.isfinite(scores(rows, np.eye(10))))) == [70, 8000]
