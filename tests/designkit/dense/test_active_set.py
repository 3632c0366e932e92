import itertools

import numpy as np
import pytest
from known import gaussian, quadratic
from pytest import approx

import designkit as dk
from designkit.dense.methods.simplex_qp import minimise
from designkit.dense.scaled_problem import ScaledProblem


def information(rows, design):
    used = rows[design.support]
    return (used.T * design.support_weights) @ used


def classical_bound(rows, design, criterion):
    inverse = np.linalg.inv(information(rows, design))
    if criterion == "D":
        return rows.shape[1] / ((rows @ inverse) * rows).sum(axis=1).max()
    return inverse.trace() / np.square(rows @ inverse).sum(axis=1).max()


def best_over_all_faces(hessian, slope, weights):
    least = np.inf
    for free in map(np.array, itertools.product([False, True], repeat=len(weights))):
        ones = np.ones((free.sum(), 1))
        system = np.block([[hessian[free][:, free], ones], [ones.T, np.zeros((1, 1))]])
        point = np.zeros(len(weights))
        point[free] = np.linalg.lstsq(system, [*(slope + hessian @ weights)[free], 1])[0][:-1]
        if point.min() >= 0 and point.sum() == approx(1):
            step = point - weights
            least = min(least, step @ hessian @ step / 2 - slope @ step)
    return least


@pytest.mark.parametrize("rank", [1, 3, 8])
@pytest.mark.parametrize("held", [1, 4, 8])
def test_pivots_find_the_best_face_of_the_simplex(rank, held):
    random = np.random.default_rng(10 * rank + held)
    root, slope = random.standard_normal((8, rank)), random.standard_normal(8)
    hessian, weights = root @ root.T, random.permutation(np.arange(8) < held) / held
    point = minimise(hessian.copy(), slope, weights, 1e-12)
    step = point - weights
    assert point.min() >= 0 and point.sum() == approx(1)
    assert step @ hessian @ step / 2 - slope @ step == approx(
        best_over_all_faces(hessian, slope, weights), abs=1e-8
    )


@pytest.mark.parametrize("criterion", "DA")
def test_a_thin_shell_is_proven_on_independent_rows(criterion):
    rows = gaussian(4000, 8)
    rows *= (np.linspace(0.99, 1, 4000) / np.linalg.norm(rows, axis=1))[:, None]
    design = dk.solve(rows, criterion)
    assert classical_bound(rows, design, criterion) == approx(design.efficiency_bound, abs=1e-10)
    assert design.converged and len(design.support) <= 8 * 9 // 2 + 1


def test_a_fine_grid_gives_the_roots_of_the_legendre_derivative():
    x = np.linspace(-1, 1, 50_001)
    design = dk.solve(np.polynomial.chebyshev.chebvander(x, 8), tol=1e-8)
    points = np.array([-1, *np.polynomial.Legendre.basis(8).deriv().roots(), 1])
    near = np.abs(x[design.support, None] - points) < 2e-4
    assert near.any(axis=1).all() and near.sum(axis=0).max() <= 2
    assert design.support_weights @ near == approx(np.full(9, 1 / 9), abs=1e-6)


def test_a_wide_grid_gets_no_more_rows_than_it_has_moments():
    rows = quadratic(3, 7)
    design = dk.solve(rows)
    moments = sum(sum(powers) <= 4 for powers in itertools.product(range(3), repeat=7))
    assert len(design.support) <= moments
    assert classical_bound(rows, design, "D") >= 1 - 1e-6


def test_a_singular_optimum_among_near_duplicates_keeps_no_slight_weights():
    rows = np.vander(np.linspace(0, 1, 3000), 4, increasing=True)
    design = dk.solve(rows, dk.L(rows[[1, 1500]].T))
    assert design.converged and design.support_weights.min() > 1e-4
    assert design.dual.contains(rows).all()


@pytest.mark.parametrize("criterion", "DA")
def test_the_bound_covers_the_rows_of_a_scan_that_is_left_out(criterion, monkeypatch):
    scans, scan, left_out = [], ScaledProblem.scan, 0
    monkeypatch.setattr(ScaledProblem, "scan", lambda *given: scans.append(1) or scan(*given))
    for seed, width in enumerate([5, 8, 12, 16, 20, 24]):
        rows = np.random.default_rng(seed).uniform(-1, 1, (90_000, width))
        scans.clear()
        design = dk.solve(rows, criterion)
        left_out += len(design.history) - len(scans)
        assert classical_bound(rows, design, criterion) == approx(design.efficiency_bound, 1e-10)
    assert left_out > 0


@pytest.mark.parametrize("method", ["auto", "active-set"])
def test_a_uniform_start_on_many_rows_forms_no_hessian_of_them_all(method):
    rows = gaussian(200_000, 2)
    design = dk.solve(rows, dk.C([1, 2]), start="uniform", method=method, tol=1e-3)
    assert design.value == approx(dk.solve(rows, dk.C([1, 2])).value, rel=1e-3)


@pytest.mark.parametrize("kind", ["near duplicates", "heavy tails", "rare direction"])
def test_the_dual_proves_the_bound_for_a_singular_optimum_beside_a_prior(kind):
    """For any F, the summed variance is at least ‖KᵀF‖² / trace FᵀMF, in the nuclear norm."""
    random, rows = np.random.default_rng(0), gaussian(60_000, 8)
    if kind == "near duplicates":
        rows = rows[random.integers(50, size=len(rows))] + 1e-7 * rows
    elif kind == "heavy tails":
        rows *= random.standard_cauchy((len(rows), 1))
    else:
        rows[3:, -1] = 0
    target, held = rows[:2].T, random.standard_normal((1, 8))
    design = dk.solve(rows, dk.L(target), prior=held.T @ held)
    weighted = np.r_[rows[design.support] * np.sqrt(design.support_weights)[:, None], held]
    assert np.square(np.linalg.lstsq(weighted.T, target)[0]).sum() == approx(design.value)
    dual = design.dual.factor
    most = np.square(rows @ dual).sum(axis=1).max() + np.square(held @ dual).sum()
    least = np.linalg.norm(target.T @ dual, "nuc") ** 2 / most
    assert 1 - 1e-6 <= design.efficiency_bound <= least / design.value + 1e-10
