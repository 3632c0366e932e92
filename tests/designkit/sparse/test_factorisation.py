import numpy as np
import pytest
from scipy import sparse

from designkit.sparse import cones
from designkit.sparse.linalg.balance import balance, is_balanced, unresisted
from designkit.sparse.linalg.cholesky import Cholesky
from designkit.sparse.linalg.rows import Rows


def banded_rows(count, width, seed):
    """Rows with three entries near each other, so that there are many fronts."""
    random = np.random.default_rng(seed)
    columns = (np.arange(count)[:, None] + random.integers(0, 12, (count, 3))) % width
    places = (np.repeat(np.arange(count), 3), columns.ravel())
    return Rows(sparse.csr_array((random.normal(size=3 * count), places), (count, width)))


@pytest.mark.parametrize("k", [1, 3])
def test_the_factor_solves_what_a_dense_solver_solves(k):
    rows, random = banded_rows(2400, 400, k), np.random.default_rng(0)
    roots = random.normal(size=(len(rows), k, k))
    blocks, outer = roots @ roots.mT + np.eye(k), random.normal(size=(rows.matrix.nnz, k))
    lengths = np.diff(rows.matrix.indptr)
    spread = np.zeros((len(rows), 400, k))
    spread[np.repeat(np.arange(len(rows)), lengths), rows.matrix.indices] = outer
    spread, dense = spread.reshape(len(rows), -1), rows.matrix.toarray()
    whole = spread.T @ spread
    for c, d in np.ndindex(k, k):
        whole[c::k, d::k] += dense.T * blocks[:, c, d] @ dense
    cholesky, right = Cholesky(rows, k), random.normal(size=(400, k))
    cholesky.factorise(blocks, outer)
    assert len(rows.fronts.parents) > 2
    assert cholesky.solve(right).ravel() == pytest.approx(np.linalg.solve(whole, right.ravel()))
    assert cholesky.log_determinant() == pytest.approx(np.linalg.slogdet(whole)[1])


def test_a_singular_matrix_balances_what_is_in_its_range_and_nothing_else():
    rows, random = banded_rows(50, 80, 0), np.random.default_rng(1)
    inside, outside = rows.combine(random.normal(size=(2, 50))), random.normal(size=(80, 1))
    weights = 10 ** random.uniform(-3, 3, 50)
    assert is_balanced(balance(rows, weights, inside).missing, inside)
    assert unresisted(rows, inside) is None
    motion = unresisted(rows, outside)
    assert np.abs(rows.matrix @ motion).max() < 1e-8
    assert np.vdot(motion, outside) > 0.1


@pytest.mark.parametrize("cone", [cones.SecondOrder, cones.Rotated])
def test_the_scaling_maps_both_points_to_one_and_splits_as_its_schur_complement(cone):
    random = np.random.default_rng(2)
    primal, dual = random.normal(size=(2, 4, 1, 1))
    for point in (primal, dual):
        point[1] = abs(point[1])
        point[0] = cone.least_head(point[1:]) + 0.3
    scaling = cone(primal, dual)
    assert scaling.scale_primal(primal) == pytest.approx(scaling.scaled_point)
    root = np.hstack([scaling.scale_dual(unit[:, None, None])[:, 0] for unit in np.eye(4)])
    square = root.T @ root
    schur = np.hstack([scaling.schur(unit[:, None, None])[:, 0] for unit in np.eye(3)])
    assert scaling.inverse_pivot.item() == pytest.approx(1 / square[0, 0])
    assert scaling.column.ravel() == pytest.approx(square[1:, 0] / square[0, 0])
    rest = square[1:, 1:] - np.outer(square[1:, 0], square[0, 1:]) / square[0, 0]
    assert schur == pytest.approx(rest)
