"""Fit the cost model in ``designkit/sparse/effort.py``. Run ``python -m benchmarks.effort``.

Each method is timed on plane and solid ground structures of short bars, with one and more loads.
"""

import itertools
import time

import numpy as np
from scipy.optimize import nnls

import truss
from benchmarks.measure import print_table
from designkit.sparse import effort, interior
from designkit.sparse.linalg.rows import Rows
from designkit.sparse.programs import Estimate, NormProgram
from designkit.sparse.runs import LimitsRun, Pace
from designkit.threads import serial_blas

GRIDS = [(8, 4), (20, 10), (44, 20), (4, 2, 2), (8, 4, 4)]
PROGRAMS = [*itertools.product(GRIDS, (1, 3)), ((8, 4), 12), ((90, 44), 1), ((12, 6, 6), 1)]
STEPS = 20


def program_on(grid, loads):
    box = truss.Box(grid, grid, max_length=2.3)
    load = truss.Load(at=grid, force=np.ones(len(grid)))
    _, matrix, _ = truss.Problem(box, truss.Support(where={"x": 0}), load).matrices()
    target = np.random.default_rng(0).normal(size=(matrix.shape[1], loads))
    return NormProgram(Rows(matrix.tocsr()), target, True, float(len(target)), 1.0)


def least_seconds(work):
    """The CPU time of the quickest of three calls."""
    times = []
    for _ in range(3):
        began = time.thread_time()
        work()
        times.append(time.thread_time() - began)
    return min(times)


def measured(program):
    """The seconds of an interior step, of a first-order step, and of a first-order restart."""
    count, loads = len(program.rows), program.target.shape[1]
    path = interior.follow_path(program, interior.cold_start(program))
    start = Estimate(np.ones(count), np.ones((loads, count)), program.target)
    run = LimitsRun(program.task, start, Pace(), 1e-4)
    next(path)
    return (
        least_seconds(lambda: next(path)),
        least_seconds(lambda: run.iterate(STEPS, lambda: False)) / STEPS,
        least_seconds(lambda: LimitsRun(program.task, start, Pace(), 1e-4).result()),
    )


def terms(rows, k):
    """What each of those times is taken to be linear in."""
    entries, operations = rows.fronts.panel_sizes.sum(), rows.fronts.operations
    return (
        {"1": 1, "rows k": len(rows) * k, "operations k³": operations * k**3},
        {"1": 1, "entries (k + 1)": entries * (k + 1)},
        {"1": 1, "rows k": len(rows) * k, "entries": entries, "operations": operations},
    )


def fitted(each_terms, seconds):
    """The non-negative coefficients with the least relative errors, as a formula."""
    scaled = np.array([list(row.values()) for row in each_terms]) / np.array(seconds)[:, None]
    sizes = scaled.max(axis=0)
    coefficients = nnls(scaled / sizes, np.ones(len(seconds)))[0] / sizes
    return " + ".join(
        f"{c:.1e} {name}" for c, name in zip(coefficients, each_terms[0], strict=True)
    )


def main():
    models = effort.interior_step, effort.splitting_step, effort.splitting_restart
    table, all_terms = [], []
    with serial_blas():
        for grid, k in PROGRAMS:
            program = program_on(grid, k)
            rows, times = program.rows, measured(program)
            ratios = [each / model(rows, k) for each, model in zip(times, models, strict=True)]
            table.append(("×".join(map(str, grid)), k, len(rows), *times, *ratios))
            all_terms.append(terms(rows, k))
    names = ["Interior", "First order", "Restart"]
    header = ["Grid", "Loads", "Rows", *(f"{name}, s" for name in names)]
    print_table("The time of one step", header + [f"{name} over model" for name in names], table)
    for at, model in enumerate(models):
        formula = fitted([each[at] for each in all_terms], [row[3 + at] for row in table])
        print(f"\n{model.__name__}: {formula}")


if __name__ == "__main__":
    main()
