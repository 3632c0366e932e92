"""Trusses against layopt, an earlier release, and HiGHS on the whole ground structure.

Run ``python -m benchmarks.trusses [PART ...]``. The parts ``plane`` and ``space`` take minutes.
So does ``billion``, the cantilever of 10⁹ candidate bars, which runs only when it is named.

Targets:
- ``layopt``: the 44×20 cantilever with one load is 25 times faster than layopt.
- ``plane``: fine grids, such as 160×80, come out with no hairlines.
- ``billion``: 1e-3 is reached in 10 minutes and 4 GB.
- ``designkit truss`` with ``--out`` takes 2 s where it searches no layouts (`benchmarks.startup`).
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
from benchmarks import release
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


def bracket(size):
    """An L hung from its top, which has no symmetry."""
    outline = [(0, 0), (10, 0), (10, 4), (4, 4), (4, 10), (0, 10)]
    load = truss.Load(at=[10, 2], force=[0, -1])
    return truss.Problem(truss.Polygon(outline, [size, size]), truss.Support(where={"y": 10}), load)


def corner_load(width, height):
    return cantilever(width, height, [width, 0])


SHAPES = {shape.__name__: shape for shape in (cantilever, corner_load, bracket, beam)}


def warm_up():
    """Run each kernel once. The later calls take only a few steps of large problems."""
    stiffest(cantilever(4, 2))
    stiffest(cantilever(72, 36), tol=3e-2)
    with warnings.catch_warnings(action="ignore", category=dk.ConvergenceWarning):
        stiffest(beam(12, 6, 6), tol=1e-2, max_iter=1)


def richtarik(_):
    def row(nodes, method):
        size = nodes - 1

        def work():
            return stiffest(cantilever(size, size, [size, 0]), method=method)

        work()
        seconds, design = timed(work, 3)
        volume = f"{(2 * design.compliance) ** 0.5:.6f}"
        return f"{nodes}×{nodes}", design.candidate_bars, method, volume, seconds

    print_table(
        "Richtárik's trusses to 1e-4",
        ["Nodes", "Candidate bars", "Method", "V", "Seconds"],
        (row(nodes, method) for nodes in (3, 5, 9) for method in ("auto", "rank-one")),
    )


def lightest_figures(width, height):
    lightest(4, 2)
    seconds, design = timed(lambda: lightest(width, height), 3)
    return design.candidate_bars, f"{design.volume:.5f}", seconds


def layopt(given):
    check = subprocess.run([given.layopt, "-c", "import layopt"], capture_output=True)
    if check.returncode:
        print("\nlayopt is not installed. Name a Python that has it with --layopt.")

    def row(*grid):
        ours = "×".join(map(str, grid)), *lightest_figures(*grid)
        name = "benchmarks.trusses:lightest_figures"
        before = release.call(given.released, name, *grid)[-1] if given.released else ""
        if check.returncode:
            return *ours, before, "", "", ""
        words = [given.layopt, "-P", Path(__file__).with_name("layopt_run.py"), *map(str, grid)]
        printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
        theirs = json.loads(printed.splitlines()[-1])
        ratio = theirs["seconds"] / ours[-1]
        return *ours, before, f"{theirs['volume']:.5f}", theirs["seconds"], ratio

    header = ["Grid", "Candidate bars", "V", "Seconds", "Released, s"]
    print_table(
        "Cantilevers to 1e-4, against layopt",
        [*header, "layopt's V", "layopt, s", "Ratio"],
        (row(*grid) for grid in ((44, 20), (60, 30))),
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


def large_figures(shape, grid):
    """A hairline has less than 1/2000 of the largest area."""
    warm_up()
    seconds, design = timed(lambda: stiffest(SHAPES[shape](*grid), tol=1e-3))
    hairlines = int((design.areas < 0.99999 * design.areas.max() / 2000).sum())
    figures = design.candidate_bars, len(design.bars), hairlines, 1 - design.efficiency_bound
    return *figures, seconds, peak_megabytes()


def large(title, jobs, released):
    """Each job runs in a process of its own, so that the peak memory is its own."""

    def row(shape, *grid):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            ours = pool.submit(large_figures, shape, grid).result()
        before = released and release.call(
            released, "benchmarks.trusses:large_figures", shape, grid
        )
        name = f"{shape.replace('_', ' ')} {'×'.join(map(str, grid))}"
        return name, *ours, *((before[2], before[4]) if before else ())

    header = ["Grid", "Candidate bars", "Members", "Hairlines", "Gap", "Seconds", "Peak MB"]
    header += ["Released: hairlines", "Released, s"] * bool(released)
    print_table(title, header, (row(*job) for job in jobs))


def plane(given):
    jobs = [("cantilever", 50, 24), ("cantilever", 90, 44), ("cantilever", 160, 80)]
    jobs += [("corner_load", 90, 44), ("bracket", 70)]
    large("Least compliance in the plane, to 1e-3", jobs, given.released)


def space(given):
    jobs = [("beam", 12, 6, 6), ("beam", 20, 10, 10)]
    large("Three load cases in 3D, to 1e-3", jobs, given.released)


def billion(_):
    large("A billion candidate bars, to 1e-3", [("cantilever", 340, 170)], None)


def main():
    parts = {part.__name__: part for part in (richtarik, layopt, highs, plane, space, billion)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--layopt", default=sys.executable, help="a Python that has layopt")
    release.add_option(parser)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    print(f"Start-up, with any compilation: {timed(warm_up)[0]:.1f} s")
    for name in given.parts or [name for name in parts if name != "billion"]:
        parts[name](given)


if __name__ == "__main__":
    main()
