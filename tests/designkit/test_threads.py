"""The core serves several threads at once, and its results and errors cross between processes."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from known import gaussian
from released import figures
from scipy import sparse

import designkit as dk

ROWS = gaussian(40, 3)
CALLS = [
    lambda: dk.solve(ROWS, "A"),
    lambda: dk.exact_design(ROWS, 5, effort=0.1),
    lambda: dk.enclosing_ellipsoid(ROWS),
    lambda: dk.enclosing_cylinder(ROWS, [0]),
    lambda: dk.enclosing_ball(ROWS),
    lambda: dk.robust_ellipsoid(ROWS, repeats=2),
    lambda: dk.seven_problems(ROWS, [1, 2, 3]),
]


def test_threads_get_the_same_results_and_leave_the_warning_filters_alone():
    alone = [repr(call()) for call in CALLS]
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda call: repr(call()), CALLS * 2))
    assert together == alone * 2
    assert warnings.filters == filters


@pytest.mark.parametrize("call", CALLS)
def test_results_pickle(call):
    result = call()
    assert figures(pickle.loads(pickle.dumps(result))) == figures(result)


@pytest.mark.parametrize("width", [3, 2100], ids=["dense", "sparse"])
def test_an_error_keeps_its_message_and_columns_through_pickling(width):
    rows = sparse.eye_array(width - 1, width, format="csr")
    with pytest.raises(dk.NotEstimableError) as caught:
        dk.solve(rows, dk.C(np.ones(width)))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.columns) == (str(caught.value), (width - 1,))
