"""The bound over every truss in a domain, against Michell's limits and against optima on grids.

Run ``python -m benchmarks.domain_bound``. It takes about a minute.
"""

import math
import time

import numpy as np

import truss
from benchmarks.measure import print_table
from designkit.monitor import Monitor
from truss import Box, Load, Polygon, Problem, Support
from truss.model.goals import StressLimited
from truss.optimize.domain_bound import domain_bound

WALL = Support(where={"x": 0})
TARGET = 0.005
"""The largest gap to a known limit that is aimed for."""


def span(width):
    return [Support(at=[0, 0]), Support(at=[width, 0], fix="y")]


def down(*at):
    return Load(at=at, force=[0] * (len(at) - 1) + [-1])


def roof():
    """Snow, drifts to either side, and uplift."""
    eaves, ridge = ([0, 1.2], [24, 1.2]), [12, 2.4]
    cases = {"snow": (10, 10), "left": (10, 7), "right": (7, 10), "uplift": (-4, -4)}
    loads = [
        Load(case=case, along=[end, ridge], intensity=[0, -weight])
        for case, weights in cases.items()
        for end, weight in zip(eaves, weights, strict=True)
    ]
    return Problem(Polygon([[0, 0], [24, 0], eaves[1], ridge, eaves[0]], [48, 8]), span(24), loads)


def mast():
    feet = [Support(at=[x, y, 0]) for x in (0, 2) for y in (0, 2)]
    winds = [[15, 0], [-15, 0], [0, 15], [0, -15]]
    loads = [Load(case=str(wind), at=[1, 1, 18], force=[*wind, -30]) for wind in winds]
    return Problem(Box([2, 2, 18], [2, 2, 18]), feet, loads)


def problems():
    """Each with its continuum limit, if that is known."""
    yield "Cantilever 2:1", Problem(Box([20, 10], [20, 10]), WALL, down(20, 5)), 70.24708
    yield "Cantilever 3:1", Problem(Box([30, 10], [30, 10]), WALL, down(30, 5)), 135.97186
    yield "Half wheel", Problem(Box([20, 10], [20, 10]), span(20), down(10, 0)), 10 * math.pi
    shape = Box([16, 16], [32, 32], keep_out=[[[8, 8], [16, 16]]])
    yield "L-shape", Problem(shape, Support(where={"y": 16}), down(16, 4)), None
    hole = [[8 + 3 * math.cos(t), 5 + 3 * math.sin(t)] for t in np.arange(24) * math.pi / 12]
    shape = Polygon([[0, 0], [20, 0], [20, 10], [0, 10]], [40, 20], holes=[hole])
    yield "Cantilever with a round hole", Problem(shape, WALL, down(20, 5)), None
    yield "Pitched roof, four cases", roof(), None
    yield "Solid cantilever", Problem(Box([4, 2, 2], [8, 4, 4]), WALL, down(4, 1, 1)), None
    yield "Mast, four cases", mast(), None


def bounded(problem, effort=1.0):
    goal, began = StressLimited(weights=np.ones(len(problem.cases))), time.process_time()
    found = domain_bound(problem, goal, Monitor("The bound", 1e-4), effort)
    return found.value, time.process_time() - began


def rows():
    for name, problem, limit in problems():
        bound, seconds = bounded(problem)
        least = limit or truss.minimize_volume(problem, tol=1e-3, progress=False).volume
        gap = 1 - bound / least
        missed = ", MISSED" * (gap < 0 or bool(limit and gap > TARGET))
        against = f"{least:.6g} ({'limit' if limit else 'grid'})"
        yield name, f"{bound:.6g}", against, f"{gap:.2%}{missed}", seconds


if __name__ == "__main__":
    bounded(mast(), effort=0.01)  # Loads the compiled kernels.
    header = ["Problem", "Bound", "Least volume known", "Gap", "CPU seconds"]
    print_table("The bound over the domain", header, rows())
