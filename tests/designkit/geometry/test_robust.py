import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import designkit as dk
from designkit.geometry.robust import lemmas

STARTS = ["peeling", "ordering", "eid", "spherical", "random-peeling", "random-ordering"]
REFERENCES = {
    "aircraft": (14, 23.537891, 19.90879),
    "coleman": (13, 9.241974, 7.311097),
    "delivery": (14, 9.893847, 7.698757),
    "education": (27, 18.756905, 16.45128),
    "wood": (13, -9.764764, -11.71688),
    "salinity": (16, 6.507769, 4.248639),
}


def log_volume(points):
    body = dk.enclosing_ellipsoid(points, tol=1e-7)
    return body.log_volume if body.rank == points.shape[1] else -math.inf


def contaminated(count, width, bad, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, width))
    points[:bad] += 10
    return points


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(("count", "width", "h"), [(10, 1, 6), (10, 2, 6), (9, 3, 6), (9, 2, 4)])
def test_heuristic_and_branching_equal_brute_force(count, width, h, tied):
    points = np.random.default_rng(count + width).normal(size=(count, width))
    if tied:
        points = np.round(4 * points)
        points[1] = points[0]
    least = min(log_volume(points[list(s)]) for s in itertools.combinations(range(count), h))
    alone = dk.robust_ellipsoid(points, h, exact=True, starts="ordering")
    heuristic = dk.robust_ellipsoid(points, h)
    assert alone.proven and (heuristic.rank < width or not heuristic.proven)
    for body in alone, heuristic:
        assert len(body.subset) == h and body.contains(points[body.subset]).all()
        assert log_volume(points[body.subset]) == pytest.approx(least, abs=1e-6)
        assert set(body.support) <= set(body.subset)


def test_branching_repairs_a_poor_first_answer():
    repaired = 0
    for seed in range(8):
        points = np.random.default_rng(seed).normal(size=(26, 3))
        poor = dk.robust_ellipsoid(points, starts="ordering")
        exact = dk.robust_ellipsoid(points, starts="ordering", exact=True)
        assert exact.log_volume == pytest.approx(dk.robust_ellipsoid(points).log_volume, abs=1e-6)
        repaired += poor.log_volume > exact.log_volume + 1e-3
    assert repaired >= 3


@pytest.mark.parametrize(
    ("start", "rule"), list(zip(STARTS, itertools.cycle(["best", "first", "best-bound"])))
)
def test_each_start_and_rule_ends_where_no_exchange_helps(start, rule):
    points = contaminated(13, 2, 3)
    body = dk.robust_ellipsoid(points, starts=start, exchange=rule, repeats=1)
    inside = set(body.subset)
    for old, new in itertools.product(inside, set(range(13)) - inside):
        assert log_volume(points[list(inside - {old} | {new})]) > body.log_volume - 1e-6


@given(st.integers(0, 10**6))
def test_the_lemmas_equal_a_recomputation_along_their_moves(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(8, 4)) * np.r_[np.ones(7), rng.uniform(0.2, 4)][:, None]
    weights = np.r_[rng.dirichlet(np.full(7, 3.0)), 0.0]
    cross = rows @ np.linalg.inv((rows.T * weights) @ rows) @ rows.T

    def log_det(shares):
        return np.linalg.slogdet((rows.T * shares) @ rows)[1]

    def best_towards_last(shares):
        def loss(step):
            return -log_det((1 - step) * shares + step * np.eye(8)[7])

        found = minimize_scalar(loss, bounds=(0, 0.9), options={"xatol": 1e-10})
        return -min(found.fun, loss(0)) - log_det(weights)

    without = np.r_[0.0, weights[1:]] / (1 - weights[0])
    adding = lemmas.after_adding(4, cross[7, 7])
    removing = lemmas.after_removing(4, weights[0], cross[0, 0])
    both = lemmas.after_exchanging(4, weights[0], cross[0, 0], cross[7, 7], cross[0, 7])
    assert adding == pytest.approx(best_towards_last(weights), abs=1e-7)
    assert removing == pytest.approx(log_det(without) - log_det(weights), abs=1e-7)
    assert both == pytest.approx(best_towards_last(without), abs=1e-7)


@pytest.mark.parametrize("name", REFERENCES)
def test_the_classical_data_sets(shared, name):
    h, whole, peer = REFERENCES[name]
    points = np.loadtxt(shared / "data" / f"{name}.csv", delimiter=",", skiprows=1)
    heuristic = dk.robust_ellipsoid(points)
    exact = dk.robust_ellipsoid(points, exact=True, starts="ordering")
    assert dk.enclosing_ellipsoid(points).log_volume == pytest.approx(whole, abs=1e-5)
    assert len(heuristic.subset) == h and exact.proven
    assert heuristic.log_volume == pytest.approx(exact.log_volume, abs=1e-6)
    assert heuristic.log_volume <= peer


def test_large_data_give_the_clean_mean_and_covariance():
    mixing = np.array([[2.0, 0, 0], [1, 1, 0], [0, -1, 0.5]])
    body = dk.robust_ellipsoid(contaminated(6000, 3, 600) @ mixing.T + 100)
    assert body.is_outlier[:600].all() and body.is_outlier[600:].mean() < 0.035
    assert body.location == pytest.approx([100] * 3, abs=0.1)
    assert body.scatter == pytest.approx(mixing @ mixing.T, abs=0.2)


def test_distances_follow_from_location_and_scatter():
    points = contaminated(30, 2, 5)
    body = dk.robust_ellipsoid(points)
    offsets = points - body.location
    squares = np.einsum("ij,jk,ik->i", offsets, np.linalg.inv(body.scatter), offsets)
    assert body.distances == pytest.approx(np.sqrt(squares))
    assert body.outliers.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("wild", [1e6, 1e15, 1e200])
def test_wild_values_and_affine_maps_leave_the_subset_alone(wild):
    points = contaminated(24, 3, 4)
    expected = dk.robust_ellipsoid(points, exact=True).subset
    points[:2], points[2, 0] = wild, -wild
    turn = np.array([[1e-4, 1e3, 0], [1e-4, 1.001e3, 1], [0, 3, 1]])
    body = dk.robust_ellipsoid(points @ turn + 50, exact=True, repeats=20)
    assert body.proven and body.subset.tolist() == expected.tolist()
    assert body.is_outlier[:4].all()


@pytest.mark.parametrize("count", [20, 2000])
def test_points_mostly_on_a_line_give_a_flat_ellipsoid(count):
    rng = np.random.default_rng(0)
    along, bad = rng.uniform(size=count), count // 4
    points = np.c_[along, 0.3 * along + 7]
    points[:bad, 1] += rng.normal(size=bad)
    body = dk.robust_ellipsoid(points, exact=count < 100)
    ordered, h = np.sort(along[bad:]), len(body.subset)
    shortest = (ordered[h - 1 :] - ordered[: 1 - h]).min() * math.hypot(1, 0.3)
    assert body.rank == 1
    assert math.exp(body.log_volume) == pytest.approx(shortest, rel=1e-6 if count < 100 else 0.03)
    assert np.isinf(body.distances[:bad]).all() and np.isfinite(body.distances[bad:]).all()


def test_a_point_repeated_h_times_is_the_whole_answer():
    points = np.r_[np.full((8, 2), 1.5), np.random.default_rng(0).normal(size=(4, 2))]
    body = dk.robust_ellipsoid(points)
    assert body.rank == 0 and body.proven
    assert body.location.tolist() == [1.5, 1.5] and body.outliers.tolist() == [8, 9, 10, 11]


def test_h_equal_to_m_gives_the_enclosing_ellipsoid():
    points = contaminated(15, 2, 2)
    body = dk.robust_ellipsoid(points, 15)
    assert body.proven and body.log_volume == pytest.approx(log_volume(points), abs=1e-6)


@pytest.mark.parametrize("limit", [0, 0.2])
def test_a_time_limit_returns_a_subset_and_says_that_it_is_unproven(limit):
    points = contaminated(300, 6, 30)
    with pytest.warns(dk.ConvergenceWarning, match="time limit"):
        body = dk.robust_ellipsoid(points, exact=True, time_limit=limit)
    assert not body.proven and not body.converged and body.status == "time_limit"
    assert body.contains(points).sum() >= 154 and body.is_outlier[:30].all()


def test_one_seed_gives_one_answer_and_the_input_is_untouched():
    points = contaminated(700, 2, 50)
    points.flags.writeable = False
    first, second = (dk.robust_ellipsoid(points, seed=3, repeats=3) for _ in range(2))
    assert np.array_equal(first.distances, second.distances)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": 2}, "h must be from 3 to 10"),
        ({"h": 11}, "h must be from 3 to 10"),
        ({"h": 0.75}, "whole number"),
        ({"starts": ["peeling", "spherial"]}, "Did you mean 'spherical'"),
        ({"starts": []}, "unknown start"),
        ({"exchange": "quickest"}, "unknown exchange rule"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(dk.InputError, match=message):
        dk.robust_ellipsoid(contaminated(10, 2, 0), **options)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    ("points", "h"),
    [
        ([[0], [0], [1], [3], [3]], 3),
        ([[3, 4, 2], [4, 0, 2], [2, 1, 2], [4, 4, 1], [0, 0, 2], [0, 1, 3]], 5),
        ([[0, 0], [0, 0], [1, 1], [4, 0], [0, 3], [2, 1], [4, 4]], 5),
    ],
    ids=["repeated", "coplanar", "collinear"],
)
def test_a_start_that_passes_through_flat_subsets_is_not_taken_for_flat(points, h, exact):
    points = np.array(points, dtype=float)
    least = min(log_volume(points[list(s)]) for s in itertools.combinations(range(len(points)), h))
    body = dk.robust_ellipsoid(points, h, exact=exact)
    assert body.log_volume == pytest.approx(least, abs=1e-6)
    assert body.proven == exact
