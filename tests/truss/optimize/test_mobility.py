import numpy as np
import pytest

import truss
from truss.optimize.mobility import half_spaces, mobility_of
from truss.problem import discretised


def test_loads_stay_and_supports_slide_along_their_own_line():
    supports = [
        truss.Support(where={"x": 0, "y": [0, 1]}),
        truss.Support(along=[[2, 0], [4, 2]]),
        truss.Support(at=[0, 2]),
    ]
    problem = truss.Problem(
        truss.Box([4, 2], [4, 2]), supports, truss.Load(at=[4, 0], force=[0, 1])
    )
    space, mobility = discretised(problem)[0], mobility_of(problem)
    expected = {
        (0, 0): (np.diag([0, 1]), [0, 0], [0, 1]),
        (3, 1): (np.full((2, 2), 0.5), [2, 0], [4, 2]),
        (1, 1): (np.eye(2), [0, 0], [4, 2]),
    }
    for point, arrays in expected.items():
        for found, wanted in zip(mobility.at(space.find(np.array(point))), arrays, strict=True):
            assert found == pytest.approx(np.array(wanted))
    for point in ([0, 2], [4, 0]):
        assert not mobility.projectors[space.find(np.array(point))].any()


def test_a_flat_layout_keeps_its_nodes_in_its_plane_and_hull():
    layout = truss.Layout([[0, 0, 0], [2, 0, 2], [0, 2, 0], [0.5, 0.5, 0.5]])
    problem = truss.Problem(layout, truss.Support(node=0), truss.Load(node=1, force=[1, 0, 1]))
    assert mobility_of(problem).projectors[3] @ [1, 0, -1] == pytest.approx(np.zeros(3))
    normals, offsets = half_spaces(discretised(problem)[0])
    assert (normals @ [0.9, 0.9, 0.9] <= offsets).all()
    assert not (normals @ [1.1, 1.1, 1.1] <= offsets).all()
