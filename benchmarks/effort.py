"""Fit the cost model in ``designkit/sparse/effort.py``. Run ``python -m benchmarks.effort``.

Each method is timed on plane and solid ground structures of short bars, with one and three loads.
"""

import itertools

import numpy as np
from scipy.optimize import nnls

import truss
from benchmarks.measure import print_table, timed
from designkit.sparse import effort, first_order, interior
from designkit.sparse.linalg.rows import Rows
from designkit.sparse.programs import Estimate, NormProgram
from designkit.threads import serial_blas

GRIDS = [(8, 4), (20, 10), (60, 30), (90, 44), (4, 2, 2), (8, 4, 4), (12, 6, 6)]
INTERIOR_STEPS, FIRST_ORDER_ENTRIES = 3, 10**7


def program_on(grid, loads):
    box = truss.Box(grid, grid, max_length=2.3)
    load = truss.Load(at=grid, force=np.ones(len(grid)))
    _, matrix, _ = truss.Problem(box, truss.Support(where={"x": 0}), load).matrices()
    target = np.random.default_rng(0).normal(size=(matrix.shape[1], loads))
    return NormProgram(Rows(matrix.tocsr()), target, False, float(len(target)), 1.0)


def seconds_per_step(program):
    """Of the interior method, and of the first-order one."""
    count, loads = len(program.rows), program.target.shape[1]
    path = interior.follow_path(program, interior.cold_start(program))
    list(itertools.islice(path, 2))
    newton, _ = timed(lambda: next(path), INTERIOR_STEPS)
    start = Estimate(np.ones(count), np.ones((loads, count)), np.zeros(program.target.shape))

    def run(steps):
        return timed(lambda: first_order.pdhg(program, start, steps, lambda: False), 3)[0]

    steps = max(FIRST_ORDER_ENTRIES // (program.rows.matrix.nnz * loads), 50)
    return newton, (run(steps + 1) - run(1)) / steps


def fitted(terms, seconds):
    """The non-negative coefficients with the least relative errors."""
    scaled = np.array(terms) / np.array(seconds)[:, None]
    sizes = scaled.max(axis=0)
    return nnls(scaled / sizes, np.ones(len(seconds)))[0] / sizes


def main():
    table, newton_terms, first_order_terms = [], [], []
    with serial_blas():
        for grid, k in itertools.product(GRIDS, (1, 3)):
            program = program_on(grid, k)
            rows, (newton, first) = program.rows, seconds_per_step(program)
            newton_terms.append([1, len(rows) * k, rows.fronts.operations * k**3])
            first_order_terms.append([rows.matrix.nnz * k])
            ratios = newton / effort.interior_step(rows, k), first / effort.splitting_step(rows, k)
            table.append(("×".join(map(str, grid)), k, len(rows), newton, first, *ratios))
    header = ["Grid", "Loads", "Rows", "Interior, s", "First order, s"]
    header += ["Interior over model", "First order over model"]
    print_table("The time of one step", header, table)
    newton = fitted(newton_terms, [row[3] for row in table])
    first = fitted(first_order_terms, [row[4] for row in table])
    print("\ninterior_step: {:.1e} + {:.1e} rows k + {:.1e} operations k³".format(*newton))
    print("splitting_step: {:.1e} entries k".format(*first))


if __name__ == "__main__":
    main()
