import itertools

import numpy as np
import pytest
from known import least_l1_norm, plain_value, polynomial, quadratic, wall_truss
from pytest import approx
from scipy import sparse

import designkit as dk

THREE = polynomial([-1, 0, 1], 2)
FINE = np.linspace(-1, 1, 20001)


def mass_near(points, weights, places, radius=2e-3):
    return [weights[np.abs(points - place) <= radius].sum() for place in places]


@pytest.mark.parametrize("inner", [[0.4472136], [0.2852315, 0.7650553]])
def test_d_optimal_polynomial_designs_sit_on_the_lobatto_points(inner):
    places = [-1, 1, *inner, *(-x for x in inner)]
    design = dk.solve(polynomial(FINE, len(places) - 1), "D", tol=1e-8)
    assert mass_near(FINE, design.weights, places) == approx([1 / len(places)] * len(places), 1e-3)


@pytest.mark.parametrize(
    ("criterion", "weights", "value"),
    [
        ("A", [1 / 4, 1 / 2, 1 / 4], 8),
        ("E", [0.2, 0.6, 0.2], 0.2),
        (dk.C([1, 2, 4]), [1 / 7, 3 / 7, 3 / 7], 49),
        (dk.C([0, 1, 0]), [1 / 2, 0, 1 / 2], 1),
    ],
)
def test_the_quadratic_on_three_points(criterion, weights, value):
    design = dk.solve(THREE, criterion)
    assert design.weights == approx(weights, abs=1e-4)
    assert list(design.support) == list(np.flatnonzero(weights))
    assert design.value == approx(value, 1e-6)


def test_the_top_coefficient_of_a_cubic_and_its_least_eigenvalue():
    top = dk.solve(polynomial(FINE, 3), dk.C([0, 0, 0, 1]))
    assert top.value == approx(16, 1e-6)
    masses = mass_near(FINE, top.weights, [-1, -0.5, 0.5, 1])
    assert masses == approx([1 / 6, 1 / 3, 1 / 3, 1 / 6], abs=1e-3)
    assert dk.solve(polynomial(FINE, 3), "E").value == approx(0.04, 1e-6)


@pytest.mark.parametrize(
    ("levels", "factors", "criterion", "value"),
    [
        (3, 2, "D", -4.47177642),
        (3, 2, "A", 17.89217184),
        (3, 2, "E", 0.2),
        (3, 2, "I", 5.9203152),
        (3, 2, dk.Dk([3, 4]), -2.7725887),
        (3, 2, dk.Ak([3, 4]), 8),
        (3, 3, "D", -7.45539591),
        (21, 3, "D", -7.45539591),
        (21, 3, "A", 29.9254755),
        (11, 5, "D", -14.2699826),
        (11, 5, "A", 59.504707),
    ],
)
def test_full_quadratics(levels, factors, criterion, value):
    rows = quadratic(levels, factors)
    design = dk.solve(rows, criterion)
    assert design.converged
    assert design.value == approx(value, 1e-6)
    assert plain_value(rows, design.weights, criterion) == approx(design.value, 1e-10)


def test_the_scheffe_quadratic():
    blends = np.array([p for p in itertools.product(range(13), repeat=3) if sum(p) == 12]) / 12
    rows = np.column_stack([blends, blends * np.roll(blends, 1, axis=1)])
    assert dk.solve(rows, "D").value == approx(-19.06832298, 1e-6)
    assert dk.solve(rows, "A").value == approx(440.839485, 1e-6)


@pytest.mark.parametrize("method", ["auto", "rank-one"])
def test_the_area_under_the_curve_has_finite_variance(method):
    size, slow, fast = 21.8, 0.05884, 4.298
    time = np.union1d(np.linspace(0, 30, 3001), np.linspace(0.2, 0.3, 201))
    decay, rise = np.exp(-slow * time), np.exp(-fast * time)
    rows = np.column_stack([decay - rise, -size * time * decay, size * time * rise])
    area = [1 / slow - 1 / fast, -size / slow**2, size / fast**2]
    design = dk.solve(rows, dk.C(area), method=method, tol=1e-5)
    assert design.value == approx(2193.88, 2e-5)
    assert design.value == approx(least_l1_norm(rows, area) ** 2, 1e-5)
    assert mass_near(time, design.weights, [0.2325, 17.63], 0.1) == approx([0.0135, 0.9865], 2e-2)


@pytest.mark.parametrize("method", ["auto", "rank-one"])
@pytest.mark.parametrize(
    ("side", "bars", "volume"), [(3, 28, 6), (5, 200, 11), (9, 2040, 21.851852)]
)
def test_richtariks_trusses(side, bars, volume, method):
    rows, load = wall_truss(side)
    design = dk.solve(sparse.csr_array(rows), dk.C(load), tol=1e-4, method=method)
    assert len(rows) == bars
    assert design.value == approx(volume**2, 1e-4)
    assert design.value_bound <= volume**2 * (1 + 1e-7)
    assert plain_value(rows, design.weights, dk.C(load)) == approx(design.value, 1e-6)
