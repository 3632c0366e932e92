from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from known import gaussian, plain_value, polynomial, quadratic
from pytest import approx
from scipy import sparse
from scipy.optimize import LinearConstraint, OptimizeResult

import designkit as dk

ROWS = gaussian(30, 3)
LINE = np.linspace(-1, 1, 21)


@pytest.mark.parametrize("degree", [3, 4])
@pytest.mark.parametrize("repeats", [1, 8000])
def test_raw_calendar_years_solve_as_well_as_coded_ones(degree, repeats):
    years = np.tile(polynomial(np.arange(2000, 2021), degree), (repeats, 1))
    coded = np.tile(polynomial(LINE, degree), (repeats, 1))
    shift = degree * (degree + 1) * np.log(10)
    assert dk.solve(years, tol=1e-9).value == approx(
        dk.solve(coded, tol=1e-9).value + shift, abs=1e-8
    )
    assert dk.solve(years, "I").value == approx(dk.solve(coded, "I").value, 1e-6)
    forecast = dk.solve(years, dk.C(polynomial([2025], degree)[0]))
    assert forecast.value == approx(dk.solve(coded, dk.C(polynomial([1.5], degree)[0])).value, 1e-6)


def test_the_variance_in_raw_years_is_right_in_exact_arithmetic():
    years = np.arange(2000, 2021)
    design = dk.solve(polynomial(years, 2), dk.C([1, 0, 0]))
    support = [Fraction(int(year)) for year in years[design.support]]
    lagrange = [np.prod([b / (b - a) for b in support if b != a]) for a in support]
    exact = sum(
        float(part**2) / w for part, w in zip(lagrange, design.support_weights, strict=True)
    )
    assert design.value == approx(exact, 1e-10)


@pytest.mark.parametrize("criterion", ["D", "I", dk.Dk([0, 1]), "A", "E", dk.Phi(-0.5)])
def test_tiny_columns_beside_huge_ones(criterion):
    scale = np.array([1e-6, 1e6, 1])
    design = dk.solve(ROWS * scale, criterion)
    if criterion in ("A", "E", dk.Phi(-0.5)):
        # The variance of the first parameter swamps the others.
        first = dk.solve(ROWS, dk.C([1, 0, 0])).value * 1e12
        expected = {"A": first, "E": 1 / first}.get(criterion, 9 / first)
        assert design.value == approx(expected, rel=1e-5, abs=0)
    else:
        assert design.value == approx(dk.solve(ROWS, criterion).value, abs=5e-6)


def test_duplicate_and_zero_rows_change_nothing():
    padded = np.vstack([np.zeros((5, 3)), ROWS, ROWS, -ROWS])
    assert dk.solve(padded).value == approx(dk.solve(ROWS).value, abs=3e-6)
    assert not dk.solve(padded, method="wolfe-atwood", start="uniform").weights[:5].any()


@pytest.mark.parametrize("count", [30, 200_000])
def test_dependent_columns_solve_where_the_target_is_estimable(count):
    rows = gaussian(count, 3)
    wide = np.column_stack([rows, rows[:, 0] + 1e6 * rows[:, 2]])
    assert dk.solve(wide, dk.Dk([1])).value == approx(dk.solve(rows, dk.Dk([1])).value, abs=2e-6)
    assert dk.solve(wide, "I").value == approx(dk.solve(rows, "I").value, 2e-6)
    assert dk.solve(wide, dk.C(wide[0])).value == approx(dk.solve(rows, dk.C(rows[0])).value, 2e-6)
    for criterion in ("D", "A", "E", dk.C([1, 0, 0, 0]), dk.Ak([1, 2])):
        with pytest.raises(dk.NotEstimableError, match="columns 0, 2, 3 are linearly") as caught:
            dk.solve(wide, criterion)
        assert caught.value.columns == (0, 2, 3)


def test_a_repeated_column_among_calendar_years_is_the_only_one_blamed():
    years = polynomial(np.arange(2000, 2021), 3)
    rows = np.column_stack([years, 3 * years[:, 1]])
    top = dk.solve(rows, dk.Ak([3]))
    assert top.value == approx(16 / 1e6, 1e-6)
    assert top.dual.contains(rows).all()
    with pytest.raises(dk.NotEstimableError, match="columns 1, 4 are"):
        dk.solve(rows)


def test_a_data_frame_lends_its_column_names():
    frame = pd.DataFrame(ROWS, columns=["a", "b", "c"])
    assert dk.solve(frame, dk.Dk(["b"])).value == approx(dk.solve(ROWS, dk.Dk([1])).value)
    with pytest.raises(dk.NotEstimableError, match="'a', 'twice'"):
        dk.solve(frame.assign(twice=2 * frame.a))


def test_a_rare_column_and_a_giant_row_are_found_among_many():
    rows = np.column_stack([gaussian(300_000, 2), np.zeros(300_000)])
    rows[123_456] = [0, 0, 1e-9]
    assert dk.solve(rows).weights[123_456] == approx(1 / 3, 1e-4)
    rows = gaussian(300_000, 3)
    rows[7] *= 1e9
    assert dk.solve(rows).weights[7] == approx(1 / 3, 1e-4)


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        sparse.csr_matrix,
        sparse.coo_array,
        lambda rows: rows.astype(np.float32),
        lambda rows: rows.astype(np.int8),
        lambda rows: rows.tolist(),
        lambda rows: np.repeat(rows, 2, axis=1)[:, ::2],
    ],
)
def test_every_kind_of_array_gives_the_same_value(convert):
    assert dk.solve(convert(quadratic(3, 2)), "A").value == approx(17.89217184, 1e-6)


def test_inputs_are_never_modified():
    arrays = [ROWS.copy(), np.ones(3), np.full(30, 0.2), np.eye(3), np.ones(30)]
    rows, target, upper, prior, start = arrays
    for array in arrays:
        array.flags.writeable = False
    assert dk.solve(rows, dk.C(target), upper=upper, prior=prior, start=start).converged
    unsorted = sparse.csr_array(([1.0, 2, 3, 4], [1, 0, 1, 1], [0, 2, 4]), shape=(2, 2))
    dk.solve(unsorted)
    assert list(unsorted.data) == [1, 2, 3, 4]


@pytest.mark.parametrize("count", [30, 400_000])
@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_a_bad_entry_is_named(count, bad, word, convert):
    rows = gaussian(count, 3)
    rows[count - 7, 1] = bad
    with pytest.raises(dk.InputError, match=f"{word} at row {count - 7}, column 1"):
        dk.solve(convert(rows))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dk.solve([]), "empty"),
        (lambda: dk.solve(np.zeros((0, 3))), "empty"),
        (lambda: dk.solve(np.ones(4)), "2-D"),
        (lambda: dk.solve([[1, 2], [3]]), "real numbers"),
        (lambda: dk.solve([["a", "b"]]), "real numbers"),
        (lambda: dk.solve(ROWS * 1j), "real numbers"),
        (lambda: dk.solve(np.ma.masked_greater(ROWS, 1)), "masked"),
        (lambda: dk.solve(ROWS.T), "only 3 candidates"),
        (lambda: dk.solve(np.zeros((4, 2))), "rank 0"),
        (lambda: dk.solve(ROWS, "G"), "unknown criterion"),
        (lambda: dk.solve(ROWS, dk.C([1, 2])), "2 entries"),
        (lambda: dk.solve(ROWS, dk.L(np.ones((2, 3)))), "one row for each"),
        (lambda: dk.solve(ROWS, dk.Dk([3])), "no such column"),
        (lambda: dk.solve(ROWS, dk.Ak([0, 0])), "twice"),
        (lambda: dk.Dk([]), "at least one"),
        (lambda: dk.Dk([0.5]), "column numbers"),
        (lambda: dk.C([0, 0]), "all zero"),
        (lambda: dk.C([np.nan]), "NaN"),
        (lambda: dk.Phi(1), "below 1"),
        (lambda: dk.solve(ROWS, tol=0), "tol"),
        (lambda: dk.solve(ROWS, max_iter=2.5), "max_iter"),
        (lambda: dk.solve(ROWS, time_limit=-1), "time_limit"),
        (lambda: dk.solve(ROWS, start="best"), "unknown start"),
        (lambda: dk.solve(ROWS, start=-np.ones(30)), "negative"),
        (lambda: dk.solve(ROWS, start=np.arange(30), upper=0.04), "breaks the limits"),
        (lambda: dk.solve(ROWS, upper=0.01), "sum to 0.3"),
        (lambda: dk.solve(ROWS, lower=0.1), "sum to 3"),
        (lambda: dk.solve(ROWS, upper=[1, 1]), "one for each"),
        (lambda: dk.solve(ROWS, prior=-np.eye(3)), "semidefinite"),
        (lambda: dk.solve(ROWS, prior=ROWS), "information matrix"),
        (lambda: dk.solve(ROWS, constraints=[np.ones(30)]), "LinearConstraint"),
        (lambda: dk.solve(ROWS, constraints=LinearConstraint(np.arange(30), lb=40)), "no weights"),
    ],
)
def test_bad_input_gets_an_error_that_names_the_cause(call, message):
    with pytest.raises(dk.DesignError, match=message):
        call()


def test_evaluate_takes_counts_and_gives_singular_designs_the_worst_value():
    counts = np.arange(30)
    for criterion in ("D", "A", "I", "E", dk.Phi(0.5), dk.Dk([1])):
        expected = plain_value(ROWS, counts / counts.sum(), criterion)
        assert dk.evaluate(ROWS, counts, criterion) == approx(expected)
    ends = polynomial([-1, 0, 1], 2), [1, 0, 1]
    assert [dk.evaluate(*ends, criterion) for criterion in "DAE"] == [-np.inf, np.inf, 0]
    assert dk.evaluate(*ends, dk.C([0, 1, 0])) == approx(1)
    assert dk.evaluate(*ends, dk.Phi(0.5)) == approx(((1 + np.sqrt(2)) / 3) ** 2)


@pytest.mark.parametrize(("status", "infeasible"), [(1, False), (2, True), (4, False)])
def test_only_a_proof_of_infeasibility_is_reported_as_one(monkeypatch, status, infeasible):
    failure = OptimizeResult(x=None, status=status, message="the solver's own words")
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: failure)
    with pytest.raises(dk.DesignError) as caught:
        dk.solve(ROWS, constraints=LinearConstraint(np.arange(30.0)[None], 0, 10))
    assert isinstance(caught.value, dk.InfeasibleError) == infeasible
    assert ("the solver's own words" in str(caught.value)) != infeasible
