import math
import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import designkit as dk


def cloud(seed, count=60, width=3):
    rng = np.random.default_rng(seed)
    return rng.standard_t(4, (count, width)) @ rng.normal(size=(width, width)) + 3


def form(body, points):
    offsets = points - body.center
    return np.einsum("ij,jk,ik->i", offsets, body.shape, offsets)


def log_ball(size):
    return math.log({1: 2, 2: math.pi, 3: 4 * math.pi / 3}[size])


def conic_log_size(points, columns, centered):
    """The least log area of a section in the first columns, by an independent conic program."""
    root = cp.Variable((columns, columns), PSD=True)
    image = points[:, :columns] @ root
    others = np.column_stack([points[:, columns:], np.full(len(points), not centered)])
    image += others @ cp.Variable((others.shape[1], columns))
    problem = cp.Problem(cp.Maximize(cp.log_det(root)), [cp.norm(image, axis=1) <= 1])
    return log_ball(columns) - problem.solve(cp.CLARABEL)


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_the_ellipsoid_matches_a_conic_solver(width, centered):
    points = cloud(width, width=width)
    body = dk.enclosing_ellipsoid(points, centered=centered)
    least = conic_log_size(points, width, centered)
    assert body.converged
    assert body.log_volume_bound - 1e-7 <= least <= body.log_volume + 1e-7
    assert body.log_volume - body.log_volume_bound <= 1.001e-6 * width
    assert body.log_volume == pytest.approx(log_ball(width) - np.linalg.slogdet(body.shape)[1] / 2)
    assert form(body, points).max() <= 1
    assert form(body, points[body.support]).min() > 1 - 1e-3
    assert body.center.any() != centered


def test_a_box_gets_the_ellipsoid_through_its_corners():
    corners = np.array([[-3, -1], [-3, 1], [3, -1], [3, 1], [0, 0]]) + np.array([10, 20])
    body = dk.enclosing_ellipsoid(corners, tol=1e-10)
    assert body.center == pytest.approx([10, 20], abs=1e-4)
    assert body.radii == pytest.approx(np.sqrt([18, 2]), rel=1e-4)
    assert abs(body.axes) == pytest.approx(np.eye(2), abs=1e-4)
    assert body.contains([14.2, 20]) and not body.contains([14.3, 20])


@given(st.integers(0, 10**6), st.integers(0, 8), st.integers(0, 6))
def test_shifts_and_scales_change_nothing_and_every_point_stays_inside(seed, shift, spread):
    points = cloud(seed, 30)
    points /= np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[-1] / 30
    scales = 10.0 ** np.array([-spread, 0, spread])
    moved = (points + 10.0**shift) * scales
    body = dk.enclosing_ellipsoid(moved)
    assert body.log_volume == pytest.approx(dk.enclosing_ellipsoid(points).log_volume, abs=1e-5)
    assert body.contains(moved).all()
    assert form(body, moved).max() <= 1 + 1e-9


def test_a_cloud_too_far_out_for_the_tolerance_is_still_held_and_says_so():
    points = cloud(0) + 1e13
    with pytest.warns(dk.ConvergenceWarning, match="rounding"):
        body = dk.enclosing_ellipsoid(points)
    assert form(body, points).max() <= 1
    assert body.log_volume_bound <= dk.enclosing_ellipsoid(points - 1e13).log_volume


@pytest.mark.parametrize("shift", [0.0, 1e7])
@pytest.mark.parametrize("rank", [1, 2, 3])
def test_flat_data_get_their_ellipsoid_in_the_hull(rank, shift):
    turn = np.linalg.qr(np.random.default_rng(rank).normal(size=(5, 5)))[0]
    inner = cloud(rank, width=rank)
    points = inner @ turn[:rank] + shift
    body = dk.enclosing_ellipsoid(points)
    assert body.rank == rank and f"rank {rank}" in repr(body)
    assert body.log_volume == pytest.approx(conic_log_size(inner, rank, False), abs=1e-5)
    assert body.contains(points).all()
    assert not body.contains(body.center + 1e-4 * turn[-1])


@pytest.mark.parametrize(
    ("points", "rank"),
    [([[1.0, 2.0]], 0), ([[0.0, 0.0]] * 3, 0), ([[0, 0, 5], [2, 0, 5]], 1), (np.eye(3), 2)],
)
def test_very_few_points_are_enclosed(points, rank):
    body = dk.enclosing_ellipsoid(points)
    assert body.rank == rank
    assert body.contains(points).all()
    assert not body.contains(np.add(points, 1e-3)).any()


@pytest.mark.parametrize("find", [dk.enclosing_ellipsoid, dk.enclosing_ball])
def test_an_early_stop_still_holds_every_point(find):
    points = cloud(1, 500, 6)
    with pytest.warns(dk.ConvergenceWarning):
        rough = find(points, max_iter=1)
    assert rough.status == "max_iter" and not rough.converged
    assert rough.contains(points).all()
    assert rough.efficiency_bound <= math.exp((find(points).log_volume - rough.log_volume) / 6)


@pytest.mark.parametrize("method", ["wolfe-atwood", "coordinate-descent", "dual-reduced-newton"])
def test_the_papers_methods_find_the_same_ellipsoid(method):
    points = cloud(2)
    body = dk.enclosing_ellipsoid(points, method=method, tol=1e-5)
    assert body.log_volume == pytest.approx(dk.enclosing_ellipsoid(points).log_volume, abs=4e-5)


def test_a_mapped_file_is_not_copied(tmp_path):
    np.save(tmp_path / "points.npy", np.random.default_rng(0).normal(size=(2_000_000, 5)))
    points = np.load(tmp_path / "points.npy", mmap_mode="r")
    dk.enclosing_ellipsoid(points[:100])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DESIGNKIT_THREADS", "1")
        tracemalloc.start()
        body = dk.enclosing_ellipsoid(points)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < points.nbytes / 2
    assert body.contains(points).all()


@pytest.mark.parametrize("find", [dk.enclosing_ellipsoid, dk.enclosing_ball])
def test_a_dask_array_gives_the_same_body(find):
    points = cloud(3, 5000)
    lazy = pytest.importorskip("dask.array").from_array(points, chunks=(700, 2))
    body = find(lazy)
    assert body.log_volume == pytest.approx(find(points).log_volume, abs=1e-5)
    assert body.gauge(lazy) == pytest.approx(body.gauge(points))


@pytest.mark.parametrize("width", [1, 2, 10, 80])
def test_the_ball_matches_a_conic_solver(width):
    points = cloud(width, 300 if width < 80 else 40, width)
    center, radius = cp.Variable((1, width)), cp.Variable()
    reach = cp.norm(points - np.ones((len(points), 1)) @ center, axis=1)
    least = cp.Problem(cp.Minimize(radius), [reach <= radius]).solve(cp.CLARABEL)
    ball = dk.enclosing_ball(points + 1e6)
    assert ball.converged
    assert ball.radius_bound * (1 - 1e-7) <= least <= ball.radius * (1 + 1e-7)
    assert ball.radius == pytest.approx(least, rel=1.1e-6)
    assert np.linalg.norm(points + 1e6 - ball.center, axis=1).max() <= ball.radius


def test_balls_with_known_radii():
    turn = np.linspace(0, 2 * np.pi, 5000)
    assert dk.enclosing_ball(np.c_[np.cos(turn), np.sin(turn)]).radius == pytest.approx(1)
    assert dk.enclosing_ball(1e-200 * np.eye(4)).radius * 1e200 == pytest.approx(0.75**0.5)
    assert dk.enclosing_ball([[3, 4], [1, 1]], centered=True).radius == pytest.approx(5)
    single = dk.enclosing_ball([[3, 4], [3, 4]])
    assert single.radius == 0 and single.contains([3, 4]) and not single.contains([3, 5])


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("columns", [1, 2, 3])
def test_the_cylinder_matches_a_conic_solver(columns, centered):
    points = cloud(columns)
    body = dk.enclosing_cylinder(points, range(columns), centered=centered)
    least = conic_log_size(points, columns, centered)
    assert body.converged
    assert body.log_area_bound - 1e-7 <= least <= body.log_area + 1e-7
    assert body.log_area == pytest.approx(least, abs=4e-6)
    assert form(body, points).max() <= 1


def test_a_cylinder_in_one_column_is_the_minimax_regression():
    frame = pd.DataFrame(cloud(5) + np.array([2000, 0, 1e6]), columns=["year", "y", "z"])
    body = dk.enclosing_cylinder(frame, "y", tol=1e-9)
    model = np.c_[frame.year - 2000, frame.z - 1e6, np.ones(60)]
    rows = np.block([[model, -np.ones((60, 1))], [-model, -np.ones((60, 1))]])
    fit = linprog([0, 0, 0, 1], rows, np.r_[frame.y, -frame.y], bounds=(None, None))
    assert math.exp(body.log_area) == pytest.approx(2 * fit.fun)
    assert body.slopes[0] == pytest.approx(fit.x[:2], abs=1e-5)
    assert body.contains(frame).all()


def test_a_cylinder_with_no_area_is_refused_with_the_rank():
    points = cloud(6)
    points[:, 0] = 2 * points[:, 1] + 1
    with pytest.raises(dk.NotEstimableError, match="rank 2 in 3"):
        dk.enclosing_cylinder(points, [0])
    assert dk.enclosing_cylinder(points, [2]).contains(points).all()


@pytest.mark.parametrize("find", [dk.enclosing_ellipsoid, dk.enclosing_ball, dk.robust_ellipsoid])
@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0, 1], [2, 3], [1, np.nan], [5, 1]], "points: found NaN at row 2, column 1"),
        ([[np.inf, 1], [2, 3], [1, 1], [5, 1]], "points: found infinity at row 0, column 0"),
        (np.zeros((0, 2)), "empty"),
        ([1, 2, 3], "2-D"),
    ],
)
def test_bad_points_are_named(find, points, message):
    with pytest.raises(dk.InputError, match=message):
        find(points)


def test_options_that_would_change_the_problem_are_refused():
    with pytest.raises(dk.InputError, match="no option 'upper'"):
        dk.enclosing_ellipsoid(cloud(0), upper=0.1)
    with pytest.raises(dk.InputError, match="Did you mean 'centered'"):
        dk.enclosing_ellipsoid(cloud(0), centred=True)
