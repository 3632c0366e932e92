import itertools

import numpy as np
import pandas as pd
import pint
import pytest
from scipy.spatial import HalfspaceIntersection

import designkit as dk
import regression as rg

SQUARE = dict.fromkeys("xy", (0, 1))


def candidates(*arguments, **options):
    return rg.Experiment(*arguments, **options).plan(refine=False, tol=0.1).candidates


def distances(wanted, table):
    return np.abs(np.asarray(wanted)[:, None] - table.to_numpy(float)).max(axis=2).min(axis=1)


@pytest.mark.parametrize(("dimension", "cuts"), [(2, 6), (3, 5), (4, 4), (5, 3)])
def test_candidates_hold_every_vertex_that_qhull_finds(dimension, cuts):
    normals = np.random.default_rng(dimension).normal(size=(cuts, dimension)).round(3)
    names = [f"x{i}" for i in range(dimension)]
    texts = [" + ".join(f"{a} * {x}" for a, x in zip(row, names, strict=True)) for row in normals]
    table = candidates(
        dict.fromkeys(names, (-1, 1)), "linear", constraints=[f"{t} <= 0.7" for t in texts]
    )
    box = np.vstack([np.eye(dimension), -np.eye(dimension)])
    planes = np.vstack([np.c_[normals, np.full(cuts, -0.7)], np.c_[box, -np.ones(len(box))]])
    vertices = HalfspaceIntersection(planes, np.zeros(dimension)).intersections
    assert distances(vertices, table).max() < 1e-8
    assert (table.to_numpy() @ normals.T).max() <= 0.7 + 1e-8


def test_candidates_reach_the_corners_of_a_lens_between_two_circles():
    discs = ["(x - 0.3)^2 + (y - 0.47)^2 <= 0.09", "(x - 0.7)^2 + (y - 0.47)^2 <= 0.09"]
    table = candidates(SQUARE, "linear", constraints=discs, levels=5)
    assert distances([[0.5, 0.47 - 0.05**0.5], [0.5, 0.47 + 0.05**0.5]], table).max() < 1e-8


def test_a_sliver_between_the_grid_points_still_gets_a_design():
    sliver = ["y >= 0.3 * x + 0.111", "y <= 0.3 * x + 0.112"]
    runs = rg.Experiment(SQUARE, "linear", constraints=sliver, levels=3).plan(4).runs
    corners = [[0, 0.111], [0, 0.112], [1, 0.411], [1, 0.412]]
    assert distances(corners, runs).max() < 1e-9


def test_a_condition_on_a_level_cuts_the_region_for_that_level_alone():
    factors = {"x": (0, 1), "kind": ["a", "b"]}
    table = candidates(factors, "linear", forbid=['kind == "b" and x > 0.637'], levels=3)
    assert table.groupby("kind")["x"].max().to_dict() == {"a": 1, "b": 0.637}


def test_strict_inequalities_hold_strictly():
    runs = rg.Experiment(SQUARE, "linear", constraints=["x + y < 1.3", "x > 0.1"]).plan(5).runs
    assert 1.299 < (runs["x"] + runs["y"]).max() < 1.3
    assert 0.1 < runs["x"].min() < 0.101


def test_a_python_constraint_is_followed_to_its_boundary():
    def disc(runs):
        return runs["x"] ** 2 + runs["y"] ** 2 <= 1

    runs = rg.Experiment(dict.fromkeys("xy", (-1, 1)), "linear", constraints=disc).plan(3).runs
    assert disc(runs).all()
    area = abs(np.linalg.det(runs.assign(one=1))) / 2
    assert area == pytest.approx(3 * 3**0.5 / 4, rel=1e-3)


def test_an_equality_holds_in_every_run():
    experiment = rg.Experiment(
        dict.fromkeys("xyz", (0, 1)), "x * y", constraints="x + y + 3 * z == 1.7"
    )
    runs = experiment.plan(6).runs
    assert runs.to_numpy() @ [1, 1, 3] == pytest.approx([1.7] * 6, abs=1e-8)


def test_forbidden_combinations_never_occur():
    factors = {"metal": ["Pd", "Pt", "Ni"], "speed": [200, 400, 600]}
    table = candidates(factors, "linear", forbid=[{"metal": ["Ni", "Pt"], "speed": 600}])
    everything = set(itertools.product(*factors.values()))
    assert everything - set(table.itertuples(index=False)) == {("Ni", 600), ("Pt", 600)}


def test_a_bounded_mixture_has_its_extreme_vertices():
    bounds = {"a": (0.4, 0.6), "b": (0.1, 0.5), "c": (0.1, 0.5), "d": (0.03, 0.08)}
    table = candidates(model="linear", mixture=rg.Mixture(bounds))
    vertices = [
        blend
        for a, small, d in itertools.product((0.4, 0.6), [0.1], (0.03, 0.08))
        for blend in ([a, small, 1 - a - small - d, d], [a, 1 - a - small - d, small, d])
    ]
    assert distances(vertices, table).max() < 1e-9
    assert table.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("step", [None, 2.5])
def test_a_mixture_summing_to_100_crossed_with_a_categorical(step):
    bounds = {"oil": (10, 60), "water": (20, 70), "wax": (5, 40)}
    mixture = rg.Mixture(bounds, total=100, unit="%", step=step)
    experiment = rg.Experiment({"grade": ["A", "B", "C"]}, "quadratic", mixture=mixture)
    plan = experiment.plan(18, center_points=3, effort=0.3)
    blends = plan.runs[list(bounds)]
    assert blends.sum(axis=1).to_numpy() == pytest.approx(100, abs=1e-9)
    assert all(blends[name].between(*ends).all() for name, ends in bounds.items())
    assert step is None or not (blends % step).any(axis=None)
    assert np.linalg.matrix_rank(experiment.model_matrix(plan)) == len(plan.parameters) == 12


def test_a_mixture_of_many_components_with_many_factors_is_found_by_coordinate_exchange():
    mixture = rg.Mixture({f"m{i}": (0.02, 0.4) for i in range(6)})
    experiment = rg.Experiment({f"x{i}": (0, 1) for i in range(14)}, "linear", mixture=mixture)
    plan = experiment.plan(24, effort=0.01, refine=False)
    blends = plan.runs.filter(like="m")
    assert blends.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-9)
    assert 0.02 <= blends.min(axis=None) < blends.max(axis=None) <= 0.4
    assert plan.efficiency_bound is None
    assert np.isfinite(plan.value)


def test_steps_count_from_the_low_end_and_carry_no_float_noise():
    table = candidates({"x": rg.Continuous(0.1, 0.75, step=0.2)}, "linear")
    assert table["x"].tolist() == [0.1, 0.3, 0.5, 0.7]


def test_a_fine_step_is_honoured_off_the_grid():
    factors = {name: rg.Continuous(0, 1000, step=7) for name in "xyz"}
    runs = rg.Experiment(factors, "quadratic", constraints="x + y + z <= 1900").plan(11).runs
    assert not (runs % 7).any(axis=None)
    assert 1890 < runs.sum(axis=1).max() <= 1900


def test_quantities_are_converted_to_the_factors_unit():
    units = pint.UnitRegistry()
    factors = {
        "heat": rg.Continuous(
            units.Quantity(50, "degC"), units.Quantity(212, "degF"), step="9 degF"
        ),
        "time": (30 * units.min, 2 * units.hour),
        "load": [1, 2] * units.kN,
    }
    table = candidates(factors, "linear")
    assert sorted(set(table["heat"])) == list(range(50, 101, 5))
    assert (table["time"].min(), table["time"].max(), table["load"].max()) == (30, 120, 2)


@pytest.mark.parametrize(
    ("options", "mean"),
    [
        ({"factors": {"x": (0, 2), "y": (0, 1)}}, [1, 1 / 2, 4 / 3, 1 / 3, 1 / 2]),
        ({"factors": {"x": [0, 1, 5], "y": (0, 1)}}, [2, 1 / 2, 26 / 3, 1 / 3, 1]),
        ({"factors": SQUARE, "constraints": "x + y <= 1"}, [1 / 3, 1 / 3, 1 / 6, 1 / 6, 1 / 12]),
        ({"mixture": rg.Mixture(list("xyz"))}, [1 / 3, 1 / 3, 1 / 6, 1 / 6, 1 / 12]),
    ],
)
def test_i_averages_over_the_region_and_not_over_the_candidates(options, mean):
    x, y, xx, yy, xy = mean
    plan = rg.Experiment(model="x + y", levels=3, **options).plan(5, "I")
    rows = plan.runs[["x", "y"]].assign(one=1).to_numpy()
    moments = np.array([[xx, xy, x], [xy, yy, y], [x, y, 1]])
    assert plan.value == pytest.approx(
        5 * np.trace(np.linalg.solve(rows.T @ rows, moments)), rel=2e-3
    )


def test_the_special_cubic_is_averaged_exactly_over_the_simplex():
    from math import factorial, prod

    powers = [p for p in itertools.product((0, 1), repeat=3) if any(p)]
    sums = np.array(powers)[:, None] + powers
    moments = [[2 * prod(map(factorial, s)) / factorial(s.sum() + 2) for s in row] for row in sums]
    plan = rg.Experiment(model="special cubic", mixture=rg.Mixture(list("abc"))).plan(9, "I")
    rows = np.prod(plan.runs.to_numpy()[:, None] ** powers, axis=2)
    assert plan.value == pytest.approx(9 * np.trace(np.linalg.solve(rows.T @ rows, moments)))


def test_a_centre_that_is_forbidden_moves_to_the_nearest_allowed_setting():
    experiment = rg.Experiment(SQUARE, "linear", constraints="x + y <= 0.8")
    runs = experiment.plan(6, center_points=2).runs
    assert ((runs - 0.4).abs().max(axis=1) < 1e-9).sum() == 2


def test_a_table_is_filtered_by_constraints_and_left_as_it_was():
    table = pd.DataFrame({"x [mm]": range(10), "note": list("abcdefghij")})
    before = table.copy()
    plan = rg.Experiment(["x"], "linear", candidates=table, constraints="x <= 6").plan(2)
    assert sorted(plan.sheet[["x [mm]", "note"]].itertuples(index=False)) == [(0, "a"), (6, "g")]
    pd.testing.assert_frame_equal(table, before)


def test_case_and_spaces_in_a_tables_headers_do_not_count():
    table = pd.DataFrame({"Core Depth [cm]": [0, 1, 2, 3], "PRICE [EUR]": [1, 1, 1, 99]})
    experiment = rg.Experiment(model="core_depth", candidates=table, constraints="core_depth > 0")
    sheet = experiment.plan(cost="2 * price", budget=4).sheet
    assert sorted(sheet["core_depth [cm]"]) == [1, 2]
    assert sheet["PRICE [EUR]"].tolist() == [1, 1]


def test_levels_that_differ_only_in_case_are_pointed_out():
    table = pd.DataFrame({"land": ["arable", "Arable", "forest", "forest"]})
    with pytest.warns(UserWarning, match="'arable' and 'Arable' count as different levels"):
        assert len(rg.Experiment(model="land", candidates=table).parameters) == 3


def test_a_column_of_the_table_can_give_the_variance():
    table = pd.DataFrame({"x": [0, 1, 2, 3], "noise": [1, 1, 1, 100]})
    plan = rg.Experiment(model="x", candidates=table, variance="noise").plan(2)
    assert sorted(plan.runs["x"]) == [0, 2]


def test_an_empty_region_names_only_the_constraints_at_fault():
    constraints = ["x <= 0.9", "x + y >= 1.5", "x + y <= 1"]
    with pytest.raises(
        dk.InfeasibleError, match=r"empty.*1\.5' together with 'x \+ y <= 1'"
    ) as raised:
        rg.Experiment(SQUARE, "linear", constraints=constraints).plan(4)
    assert "0.9" not in str(raised.value)
