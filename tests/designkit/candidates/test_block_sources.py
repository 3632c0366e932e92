"""`Blocks` through `solve` and `evaluate`."""

import numpy as np
import pytest
from block_oracles import best_phi, phi, phi_of_value
from known import gaussian, quadratic
from pytest import approx
from scipy.optimize import LinearConstraint

import designkit as dk
from designkit.candidates.generated import GeneratedBlocks

BLOCKS = gaussian(60, 4).reshape(30, 2, 4)
CRITERIA = [
    "D",
    "A",
    "I",
    "E",
    dk.C([1, -2, 0, 1]),
    dk.L(gaussian(4, 2, 2)),
    dk.Dk([0, 2]),
    dk.Ak([1, 3]),
]
LIMITS = {
    "lower": 0.002,
    "upper": 0.1,
    "prior": np.eye(4) / 5,
    "constraints": LinearConstraint(np.linspace(1, 9, 30), ub=4),
}


@pytest.mark.parametrize("options", [{}, LIMITS], ids=["free", "limited"])
@pytest.mark.parametrize("criterion", CRITERIA, ids=lambda it: getattr(it, "name", it))
def test_value_and_bound_agree_with_a_conic_solver(criterion, options):
    best, prior = best_phi(BLOCKS, criterion, **options), options.get("prior")
    with pytest.warns(dk.ConvergenceWarning):
        early = dk.solve(dk.Blocks(BLOCKS), criterion, max_iter=2, **options)
    final = dk.solve(dk.Blocks(BLOCKS), criterion, **options)
    assert phi_of_value(BLOCKS, criterion, final.value) == approx(best, 2e-6)
    for design in (early, final):
        own = phi(BLOCKS, design.weights, criterion, options.get("prior", 0))
        assert phi_of_value(BLOCKS, criterion, design.value) == approx(own, 1e-8)
        assert design.efficiency_bound <= own / best + 2e-7
        assert design.dual.contains(BLOCKS).all()
    value = dk.evaluate(dk.Blocks(BLOCKS), final.weights, criterion, prior=prior)
    assert value == approx(final.value)


@pytest.mark.parametrize("criterion", ["D", "I", dk.Phi(-2), dk.Dk([1, 2, 3]), dk.Ak([1, 2, 3])])
def test_a_row_split_in_two_is_that_row(criterion):
    rows = quadratic(5, 3)
    design = dk.solve(dk.Blocks(np.stack([0.6 * rows, -0.8 * rows], axis=1)), criterion)
    assert design.value == approx(dk.solve(rows, criterion).value, 2e-6, abs=1e-5)
    if not isinstance(criterion, str | dk.Phi):
        assert np.linalg.matrix_rank(rows[design.support]) < 10


def test_two_correlated_emax_responses():
    dose = np.union1d(np.linspace(0, 150, 1501), [7.882, 46.606])
    rows = np.zeros((len(dose), 2, 6))
    for at, ed50 in enumerate([10, 100]):
        slopes = [dose**0, dose / (ed50 + dose), -dose / (ed50 + dose) ** 2]
        rows[:, at, 3 * at : 3 * at + 3] = np.column_stack(slopes)
    blocks = dk.Blocks(np.linalg.solve(np.linalg.cholesky([[1, 0.5], [0.5, 1]]), rows))
    design = dk.solve(blocks, tol=1e-8)
    assert design.value == approx(-29.0108665, abs=2e-7)
    assert design.weights[[0, -1]] == approx(0.29539, abs=1e-5)
    assert design.dual.sensitivity(blocks)[[0, -1]] == approx(1)


@pytest.mark.parametrize("criterion", ["D", "I"])
def test_generated_blocks_are_scanned_with_a_direction_that_one_alone_reaches(criterion):
    blocks = gaussian(120_000, 5).reshape(-1, 3, 5) * [1, 1e4, 1, 1e-3, 0]
    blocks[31_234, 1, 4] = 1.0
    design = dk.solve(GeneratedBlocks(lambda index: blocks[index], len(blocks)), criterion)
    assert 31_234 in design.support
    used = blocks[design.support]
    inverse = np.linalg.inv(np.einsum("i,ika,ikb->ab", design.support_weights, used, used))
    rows = blocks.reshape(-1, 5)
    form = inverse if criterion == "D" else inverse @ (rows.T @ rows / len(blocks)) @ inverse
    highest = ((blocks @ form) * blocks).sum(axis=(1, 2)).max()
    assert highest == approx(5 if criterion == "D" else design.value, 2e-6)


@pytest.mark.parametrize("method", ["gradient", "newton", "multiplicative", "dual-reduced-newton"])
@pytest.mark.parametrize("start", ["uniform", "d-optimal"])
def test_methods_and_starts(method, start):
    design = dk.solve(dk.Blocks(BLOCKS), method=method, start=start, tol=1e-4)
    assert design.value == approx(dk.solve(dk.Blocks(BLOCKS)).value, abs=4e-4)


def test_blocks_of_unequal_sizes_and_saving(tmp_path):
    design = dk.solve(dk.Blocks([np.eye(2), [[2, 0]]]))  # det = w (4 - 3w)
    assert dk.load(design.save(tmp_path / "s.json")).weights == approx([2 / 3, 1 / 3], abs=1e-3)


def test_bad_input_is_named():
    spoilt = BLOCKS.copy()
    spoilt[7, 1, 2] = np.nan
    for call, words in [
        (lambda: dk.solve(dk.Blocks(spoilt)), "NaN at block 7, row 1, column 2"),
        (lambda: dk.Blocks(BLOCKS[0]), r"its shape is \(2, 4\)"),
        (lambda: dk.Blocks([]), "empty"),
        (lambda: dk.Blocks([np.eye(2), np.eye(3)]), "block 1 has the shape"),
        (lambda: dk.solve(BLOCKS), r"pass Blocks\(array\)"),
        (lambda: dk.solve(dk.Blocks(BLOCKS), method="rank-one"), "does not fit .* on Blocks"),
        (lambda: dk.enclosing_ellipsoid(dk.Blocks(BLOCKS)), "not Blocks"),
    ]:
        with pytest.raises(dk.InputError, match=words):
            call()
    with pytest.raises(dk.NotEstimableError, match="column 3 is all zero"):
        dk.solve(dk.Blocks(BLOCKS * [1, 1, 1, 0]))
