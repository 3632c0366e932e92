"""Trusses with several load cases. Run ``python -m benchmarks.load_cases [PART ...]``.

With ``--released DIR`` another checkout is timed too, for at most ``--limit`` seconds a problem.

Targets, against release a49c6b5:
- ``plane``: the 44×20 cantilever with three cases is 5 times faster, for either goal.
- ``space``: the 6×6×12 tower, with 0.4 of the strength in compression, reaches 1e-3 in 20 s.
- ``many``: fifty cases take 10 s.
"""

import argparse
import math
import warnings

import designkit as dk
import truss
from benchmarks import release
from benchmarks.measure import print_table, timed

WALL, GROUND = truss.Support(where={"x": 0}), truss.Support(where={"z": 0})
WEAK_IN_COMPRESSION = truss.Material(modulus=1, tension_limit=1, compression_limit=0.4)


def cases(*loads):
    return [truss.Load(case=f"c{i}", at=at, force=force) for i, (at, force) in enumerate(loads)]


def cantilever(loading, x, y):
    tip = [x, y / 2]
    loads = {
        "tip": [(tip, [0, -1]), (tip, [0.7, -0.7]), (tip, [-0.5, -0.9])],
        "tip and top": [(tip, [0, -1]), (tip, [1, 0]), ([x / 2, y], [0, -1])],
        "corners": [([x, 0], [0, -1]), ([x, y], [0, 1]), ([x / 2, 0], [0, -2])],
    }
    return truss.Problem(truss.Box([x, y], [x, y]), WALL, cases(*loads[loading]))


def tower(loading, x, y, z):
    top = [x / 2, y / 2, z]
    loads = {
        "top": [(top, [1, 0, 0]), (top, [0, 1, 0]), (top, [0, 0, -1])],
        "apart": [([0, 0, z], [1, 0, -1]), ([x, y, z], [0, 1, -1]), ([x, 0, z / 2], [-1, 1, 0])],
    }
    box = truss.Box([x, y, z], [x, y, z])
    return truss.Problem(box, GROUND, cases(*loads[loading]), WEAK_IN_COMPRESSION)


def many(count, x, y):
    """A force that turns from case to case, and moves over twenty nodes near the tip."""
    loads = [
        ([x - i % 5, i // 5 % 4], [math.cos(0.37 * i), math.sin(0.37 * i) - 0.1])
        for i in range(count)
    ]
    return truss.Problem(truss.Box([x, y], [x, y]), WALL, cases(*loads))


def design(problem, goal, **options):
    if goal == "stress":
        return truss.minimize_volume(problem, progress=False, **options)
    return truss.minimize_compliance(problem, volume=1, cases=goal, progress=False, **options)


KINDS = {kind.__name__: kind for kind in (cantilever, tower, many)}
PARTS = {
    "plane": [
        ("cantilever", loading, (44, 20), goal, 1e-4)
        for loading in ("tip", "tip and top", "corners")
        for goal in ("stress", "worst")
    ],
    "space": [("tower", loading, (6, 6, 12), "stress", 1e-3) for loading in ("top", "apart")],
    "many": [("many", 50, (12, 6), goal, 1e-4) for goal in ("stress", "worst", "sum")],
}


def measured(kind, loading, grid, goal, tol, limit):
    """The seconds, the value, the gap and the members, once a few steps have loaded the kernels."""
    with warnings.catch_warnings(action="ignore", category=dk.ConvergenceWarning):
        design(cantilever("tip", 4, 2), goal)
        design(KINDS[kind](loading, *grid), goal, max_iter=1)
        options = {"tol": tol, "time_limit": limit}
        seconds, found = timed(lambda: design(KINDS[kind](loading, *grid), goal, **options))
    return seconds, f"{found.value:.6g}", 1 - found.efficiency_bound, len(found.bars)


def row(job, given):
    kind, loading, grid, goal, _ = job
    ours = measured(*job, given.limit)
    cells = [f"{kind} {'×'.join(map(str, grid))}", loading, goal, *ours]
    if given.released:
        name, patience = "benchmarks.load_cases:measured", 2 * given.limit + 30
        theirs = release.call(given.released, name, *job, given.limit, timeout=patience)
        cells += [*theirs, theirs[0] / ours[0]] if theirs else ["unfinished", "", "", "", ""]
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each problem")
    release.add_option(parser)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    header = ["Problem", "Loads", "Goal", "Seconds", "Value", "Gap", "Members"]
    if given.released:
        header += ["Released, s", "Its value", "Its gap", "Its members", "Ratio"]
    for part in given.parts or PARTS:
        print_table(f"Load cases: {part}", header, (row(job, given) for job in PARTS[part]))


if __name__ == "__main__":
    main()
