"""The large cases, and growth with the number of candidates. Each runs in a process of its own."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import designkit as dk
from benchmarks.measure import peak_megabytes, print_table, timed
from benchmarks.problems import cauchy_cloud, clusters, gaussian, quadratic_grid


def ellipsoid():
    points = cauchy_cloud(500_000, 500)
    seconds, body = timed(lambda: dk.enclosing_ellipsoid(points, tol=1e-7))
    megabytes = peak_megabytes() - points.nbytes / 1e6
    return "Ellipsoid, 500,000 × 500, to 1e-7", seconds, megabytes, body, "20 s, 1 GB"


def subset():
    rows = clusters(100_000, 100)
    seconds, design = timed(lambda: dk.solve(rows, dk.Dk(range(20)), tol=1e-4))
    megabytes = peak_megabytes() - rows.nbytes / 1e6
    return "Dk, k = 20, clusters 100,000 × 100, to 1e-4", seconds, megabytes, design, "5 s"


def grid():
    seconds, design = timed(lambda: dk.solve(quadratic_grid(11, 8), "D", tol=1e-4))
    return "Quadratic on 11⁸, D to 1e-4", seconds, peak_megabytes(), design, "120 s, 1 GB"


def measured(case):
    for width in (5, 40):
        dk.enclosing_ellipsoid(gaussian(300, width))
    name, seconds, megabytes, result, target = case()
    return name, seconds, megabytes, f"{1 - result.efficiency_bound:.0e}", target


def growth():
    for count in (10**5, 10**6, 10**7):
        rows = gaussian(count, 20)
        seconds, _ = timed(lambda rows=rows: dk.solve(rows), repeats=3)
        tracemalloc.start()
        dk.solve(rows)
        yield count, seconds, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()


def main():
    fresh = {"mp_context": multiprocessing.get_context("spawn"), "max_tasks_per_child": 1}
    with ProcessPoolExecutor(1, **fresh) as pool:
        header = ["Work", "Seconds", "Peak MB beside the input", "Gap", "Target"]
        print_table("Large cases", header, pool.map(measured, [ellipsoid, subset, grid]))
    header = ["Candidates", "Seconds", "MB allocated beside the input"]
    print_table("Growth: D on Gaussian m × 20", header, growth())


if __name__ == "__main__":
    main()
