"""Trusses against their targets, against layopt, and against HiGHS on the whole ground structure.

Run ``python -m benchmarks.trusses [PART ...]``. The parts ``plane`` and ``space`` take minutes.
"""

import argparse
import json
import multiprocessing
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import designkit as dk
import truss
from benchmarks.measure import peak_megabytes, print_table, timed

HIGHS_LIMIT = 300.0
WALL = truss.Support(where={"x": 0})


def cantilever(width, height, at=None):
    load = truss.Load(at=at or [width, height / 2], force=[0, -1])
    return truss.Problem(truss.Box([width, height], [width, height]), WALL, load)


def beam(x, y, z):
    """A solid cantilever: pushed down at the tip, sideways at the tip, and down at mid-span."""
    loads = [
        truss.Load(case="down", at=[x, y / 2, z / 2], force=[0, 0, -1]),
        truss.Load(case="sideways", at=[x, y / 2, z / 2], force=[0, 1, 0]),
        truss.Load(case="middle", at=[x / 2, y / 2, z], force=[0, 0, -1]),
    ]
    return truss.Problem(truss.Box([x, y, z], [x, y, z]), WALL, loads)


def stiffest(problem, **options):
    return truss.minimize_compliance(problem, volume=1, progress=False, **options)


def lightest(width, height):
    """Timed from the description to the cleaned and analysed design."""
    return truss.minimize_volume(cantilever(width, height), progress=False)


def warm_up():
    """Run each kernel once. The second call takes only a few steps of a large problem."""
    stiffest(cantilever(4, 2))
    with warnings.catch_warnings(action="ignore", category=dk.ConvergenceWarning):
        stiffest(beam(12, 6, 6), tol=1e-2, max_iter=1)


def richtarik(_):
    def row(nodes, method):
        size = nodes - 1

        def work():
            return stiffest(cantilever(size, size, [size, 0]), method=method)

        work()
        seconds, design = timed(work, 3)
        target = 0.5 if nodes == 9 and method == "auto" else ""
        volume = f"{(2 * design.compliance) ** 0.5:.6f}"
        return f"{nodes}×{nodes}", design.candidate_bars, method, volume, seconds, target

    print_table(
        "Richtárik's trusses to 1e-4",
        ["Nodes", "Candidate bars", "Method", "V", "Seconds", "Target, s"],
        (row(nodes, method) for nodes in (3, 5, 9) for method in ("auto", "rank-one")),
    )


def layopt(given):
    check = subprocess.run([given.layopt, "-c", "import layopt"], capture_output=True)
    if check.returncode:
        print("\nlayopt is not installed. Name a Python that has it with --layopt.")

    def row(width, height):
        seconds, design = timed(lambda: lightest(width, height), 3)
        ours = f"{width}×{height}", design.candidate_bars, f"{design.volume:.5f}", seconds
        if check.returncode:
            return *ours, "", "", "", 10
        script = Path(__file__).with_name("layopt_run.py")
        words = [given.layopt, "-P", script, str(width), str(height)]
        printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
        theirs = json.loads(printed.splitlines()[-1])
        return *ours, f"{theirs['volume']:.5f}", theirs["seconds"], theirs["seconds"] / seconds, 10

    print_table(
        "Cantilevers to 1e-4, against layopt",
        ["Grid", "Candidate bars", "V", "Seconds", "layopt's V", "layopt, s", "Ratio", "Target"],
        (row(*grid) for grid in ((40, 20), (60, 30))),
    )


def highs(_):
    def row(width, height):
        seconds, design = timed(lambda: lightest(width, height), 3)
        _, rows, loads = cantilever(width, height).matrices()
        both = sparse.hstack([rows.T, -rows.T], format="csc")
        options = {"method": "highs-ipm", "options": {"time_limit": HIGHS_LIMIT}}
        theirs, answer = timed(
            lambda: linprog(np.ones(both.shape[1]), A_eq=both, b_eq=loads[:, 0], **options)
        )
        volume = f"{answer.fun:.5f}" if answer.success else "unfinished"
        grid = f"{width}×{height}"
        return (
            grid,
            rows.shape[0],
            f"{design.volume:.5f}",
            seconds,
            volume,
            theirs,
            theirs / seconds,
        )

    print_table(
        "Cantilevers to 1e-4, against HiGHS's interior method on the whole ground structure",
        ["Grid", "Candidate bars", "V", "Seconds", "HiGHS's V", "HiGHS, s", "Ratio"],
        (row(*grid) for grid in ((20, 10), (30, 14), (40, 20))),
    )


def _large(make, grid):
    warm_up()
    seconds, design = timed(lambda: stiffest(make(*grid), tol=1e-3))
    figures = design.candidate_bars, len(design.bars), 1 - design.efficiency_bound
    return "×".join(map(str, grid)), *figures, seconds, peak_megabytes()


def large(title, make, grids):
    """Each grid runs in a process of its own, so that the peak memory is its own."""

    def row(grid):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(_large, make, grid).result()

    header = ["Grid", "Candidate bars", "Members", "Gap", "Seconds", "Peak MB"]
    print_table(title, header, map(row, grids))


def plane(_):
    title = "Cantilevers to 1e-3 (target for 160×80: 300 s and 2,000 MB)"
    large(title, cantilever, [(50, 24), (90, 44), (160, 80)])


def space(_):
    title = "Three load cases in 3D to 1e-3 (target for 20×10×10: 120 s)"
    large(title, beam, [(12, 6, 6), (20, 10, 10)])


def main():
    parts = {part.__name__: part for part in (richtarik, layopt, highs, plane, space)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--layopt", default=sys.executable, help="a Python that has layopt")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    print(f"Start-up, with any compilation: {timed(warm_up)[0]:.1f} s")
    for name in given.parts or parts:
        parts[name](given)


if __name__ == "__main__":
    main()
