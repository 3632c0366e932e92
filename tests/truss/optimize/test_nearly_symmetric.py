"""Random trusses that are symmetric, or only just not, on every path that a fine grid can take.

HiGHS and Clarabel solve the whole ground structure, with no folding, nesting or thinning.
"""

import signal

import numpy as np
import pytest
from truss_oracles import elastic_optimum, imbalance, least_volume

import designkit as dk
import truss
from designkit.monitor import Monitor
from designkit.sparse import effort, rounds
from truss import Box, Load, Material, Polygon, Problem, Support
from truss.optimize import fine_grids

FLAWS = ("none", "none", "force", "place", "support", "hole", "limits", "roller", "swapped cases")


def mirrored_loads(random, width, height, flaw, error):
    """One to three cases, each a force and its image, reversed in all cases or in none."""
    sign, loads = random.choice([1, -1]), []
    for case in range(2 if flaw == "swapped cases" else random.integers(1, 4)):
        x, y = random.integers(0, width // 2), random.integers(3, height + 1)
        force = random.normal(size=2)
        image = sign * force * [-1, 1] + [0, error * (flaw == "force")]
        other = 1 - case if flaw == "swapped cases" else case
        loads += [
            Load(case=f"c{case}", at=[x, y], force=force),
            Load(case=f"c{other}", at=[width - x - error * (flaw == "place"), y], force=image),
        ]
        if flaw == "swapped cases":
            break
    return loads


def drawn(seed):
    """A problem, whether it is about stress, and the options of its goal."""
    random = np.random.default_rng(seed)
    flaw, error = FLAWS[seed % len(FLAWS)], 10.0 ** -random.choice([1, 3, 5, 7, 9])
    width, height, by_stress = random.integers(7, 11), random.integers(4, 6), random.random() < 0.6
    size, longest = [width, height], random.choice([None, 3.2, 4.5])
    left, right = width / 2 - 1.2, width / 2 + 1.2 + error * (flaw == "hole")
    outline = [(0, 0), (width, 0), (width, height), (0, height)]
    domains = [
        Box(size, size, max_length=longest, keep_out=[([left, 1], [right, 2.5])]),
        Polygon(outline, size, holes=[[(left, 1), (right, 1), (width / 2, 2.6)]]),
        Box(size, size, max_length=longest),
    ]
    supports = [
        Support(at=[1, 0]),
        Support(
            at=[width - 1 - error * (flaw == "support"), 0], fix="y" if flaw == "roller" else "xy"
        ),
    ]
    is_heavy = by_stress and random.random() < 0.25
    compression = 1 - error if flaw == "limits" else random.choice([1, 1, 0.4])
    domain = domains[random.integers(2 if flaw == "hole" else 3)]
    options = [{}, {}, {"joint_cost": 0.3}, {"max_area": 2.0}][random.integers(4)]
    problem = Problem(
        Box(size, size) if "joint_cost" in options else domain,  # Its oracle joins all pairs.
        supports,
        mirrored_loads(random, width, height, flaw, error),
        Material(modulus=1, tension_limit=1, compression_limit=compression, density=0.02),
        self_weight=1 if is_heavy else False,
    )
    if not by_stress:
        options = {"cases": str(random.choice(["sum", "worst"])), "volume": 30.0}
        options |= {"max_area": 1.5} if random.random() < 0.25 else {}
    return problem, by_stress, options


def take_path(monkeypatch, nested, first_order):
    monkeypatch.setattr(fine_grids, "_FINE_NODES", 0)
    monkeypatch.setattr(fine_grids, "_NESTED_UNKNOWNS", 30 if nested else 10**9)
    monkeypatch.setattr(effort, "splitting_is_cheaper", lambda *_: first_order)
    monkeypatch.setattr(rounds, "_FINISHING_GAPS", (0.0, 100.0))
    monkeypatch.setattr(rounds, "_ROUGHEST_FINISH", 1e-2)
    monkeypatch.setattr(rounds, "_FINISHING_SHARE", 100.0)


def assert_sound(design, least, options):
    """The design does its job, and the optimum lies between its bound and its value."""
    assert design.value_bound <= least * (1 + 1e-6) <= design.value * (1 + 2e-6)
    assert imbalance(design) < 1e-7
    assert design.areas.max() <= options.get("max_area", np.inf) * (1 + 1e-9)
    assert design.volume <= options.get("volume", np.inf) * (1 + 1e-9)


def assert_strong_enough(design, problem):
    forces = np.array(list(design.forces.values()))
    needed = np.maximum(forces, -forces / problem._bare.material.compression_limit)
    assert (needed <= design.areas + 1e-8 * design.areas.max()).all()


@pytest.mark.parametrize("seed", [*range(18), 282])
def test_the_optimum_lies_between_the_bound_and_the_design(seed, monkeypatch):
    problem, by_stress, options = drawn(seed)
    take_path(monkeypatch, nested=seed % 4 < 3, first_order=seed // 4 % 2 == 0)
    least = (least_volume if by_stress else elastic_optimum)(problem, **options)
    minimize = truss.minimize_volume if by_stress else truss.minimize_compliance
    if least is None:
        with pytest.raises(dk.InfeasibleError):
            minimize(problem, **options)
        return
    assert_sound(design := minimize(problem, **options), least, options)
    assert design.status == "converged"
    if by_stress:
        assert_strong_enough(design, problem)


@pytest.mark.parametrize("reason", ["interrupted", "time_limit"])
@pytest.mark.parametrize(("seed", "scans"), [(0, 1), (1, 2), (3, 1), (9, 3), (10, 2)])
def test_a_stop_on_the_coarse_grid_leaves_a_sound_design(seed, scans, reason, monkeypatch):
    problem, by_stress, options = drawn(seed)
    take_path(monkeypatch, nested=True, first_order=seed % 2 == 0)
    record, seen = Monitor.record, []

    def stopping(monitor, *entry):
        record(monitor, *entry)
        seen.append(entry)
        if len(seen) == scans and reason == "interrupted":
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Monitor, "record", stopping)
    if reason == "time_limit":
        clock = property(lambda _: 1e9 * (len(seen) >= scans))
        monkeypatch.setattr(Monitor, "seconds", clock)
    minimize = truss.minimize_volume if by_stress else truss.minimize_compliance
    with pytest.warns(dk.ConvergenceWarning):
        design = minimize(problem, time_limit=1e6, **options)
    assert design.status == reason
    least = (least_volume if by_stress else elastic_optimum)(problem, **options)
    assert_sound(design, least, options)
