"""Meshes stay whole and conforming, and their fields are what they are said to be."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from truss.bounds.elements import Elements, Restraint
from truss.bounds.mesh import Mesh, Polytope
from truss.bounds.michell import ElasticCondition


def _cube(d):
    return Mesh.grid(d * [np.array([0, 0.3, 0.7, 1])])


def _mangled(d, rng):
    mesh = _cube(d).cut_to(Polytope.segment(rng.random((2, d))))
    for _ in range(2):
        mesh = mesh.halved(rng.choice(len(mesh.lengths), 30))
    return mesh


@pytest.mark.parametrize("d", [2, 3])
def test_split_meshes_fill_the_cube_and_share_whole_faces(d):
    mesh = _mangled(d, np.random.default_rng(d))
    corners = mesh.points[mesh.cells]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(d)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1)
    cells = np.sort(mesh.cells).tolist()
    for face, count in Counter(f for c in cells for f in itertools.combinations(c, d)).items():
        points = mesh.points[list(face)]
        on_surface = ((points == 0).all(axis=0) | (points == 1).all(axis=0)).any()
        assert count == (1 if on_surface else 2)


@pytest.mark.parametrize("d", [2, 3])
def test_strains_match_differences_of_the_field(d):
    rng = np.random.default_rng(0)
    elements = Elements(_cube(d), [])
    field = rng.normal(size=(1, len(elements.frames), d))
    shares = rng.dirichlet(np.full(d + 1, 9.0), len(elements.controls))
    points = np.einsum("cp,cpi->ci", shares, elements.mesh.points[elements.mesh.cells])
    steps = [
        elements.weights_at(points + h) - elements.weights_at(points - h) for h in np.eye(d) / 1e4
    ]
    gradient = np.stack([step @ field[0] for step in steps], axis=1) * 1e4 / 2
    mixed = np.einsum("cp,cpij->cij", shares, elements.strains(field)[0])
    assert mixed == pytest.approx((gradient + gradient.swapaxes(1, 2)) / 2, abs=1e-7)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("cut", [False, True])
def test_fields_vanish_along_a_slanted_roller_whether_or_not_the_mesh_follows_it(d, cut):
    rng = np.random.default_rng(1)
    ends, normal = rng.random((2, d)), np.ones((1, d)) / d**0.5
    line = Polytope.segment(ends)
    elements = Elements(_cube(d).cut_to(line) if cut else _cube(d), [Restraint(line, normal)])
    field = elements.field(rng.normal(size=(elements.size, 1)))[0]
    points = np.linspace(*ends, 200)
    moves = elements.weights_at(points) @ field
    assert np.abs(moves @ normal.T).max() < 1e-9
    assert np.abs(moves).max() > 0.1
    if cut:
        assert np.abs(elements.weights_at(points + 1e-3) @ field @ normal.T).min() > 1e-8


@pytest.mark.parametrize("d", [2, 3])
def test_the_sampled_peak_of_several_cases_is_just_above_the_true_one(d):
    """Multiples of one tensor have the peak ‖multiples‖ times its largest principal strain."""
    rng = np.random.default_rng(2)
    for _ in range(20):
        tensor, multiples = rng.normal(size=(d, d)), rng.normal(size=3)
        tensor += tensor.T
        true = np.linalg.norm(multiples) * np.linalg.norm(tensor, 2)
        peak = ElasticCondition(1, np.ones(3), False).peak(multiples[:, None, None, None] * tensor)
        assert true <= peak <= 1.005 * true
