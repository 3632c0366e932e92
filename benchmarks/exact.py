"""Exact designs against the best that the peers found, and against known determinants."""

import itertools

import numpy as np

import designkit as dk
from benchmarks.measure import print_table, timed
from benchmarks.problems import quadratic

SEEDS = range(3)
# Levels, factors, runs, seconds allowed, and the better of R's od_KL and optFederov for D and A.
GRIDS = [
    (5, 4, 20, 1, 33.469839, 2.486715),
    (3, 6, 34, 1, 78.359741, 2.804750),
    (3, 8, 54, 5, 147.867169, 3.463276),
]
# OEIS A003433.
DETERMINANTS = {7: 576, 8: 4096, 9: 14336, 10: 73728, 11: 327680, 12: 2985984, 13: 14929920}


def runs_of(rows, *arguments, **options):
    """The longest time over the seeds, and each seed's design matrix."""
    results = [
        timed(lambda seed=seed: dk.exact_design(rows, *arguments, seed=seed, **options))
        for seed in SEEDS
    ]
    return max(seconds for seconds, _ in results), [rows[design.rows] for _, design in results]


def grid_rows():
    for levels, factors, runs, allowed, log_det, trace in GRIDS:
        rows = quadratic(levels, factors)
        for criterion, limit in itertools.product("DA", [0.9 * allowed, None]):
            seconds, designs = runs_of(rows, runs, criterion, time_limit=limit)
            if criterion == "D":
                worst = min(np.linalg.slogdet(x.T @ x)[1] for x in designs)
                peer, good = log_det, worst >= log_det
            else:
                worst = max(np.trace(np.linalg.inv(x.T @ x)) for x in designs)
                peer, good = trace, worst <= trace
            case = f"{levels}^{factors}, {runs} runs, {criterion}"
            met = "yes" if good and seconds <= allowed else "no"
            yield case, limit or "none", f"{worst:.6f}", f"{peer:.6f}", seconds, allowed, met


def determinant_rows():
    for order, largest in DETERMINANTS.items():
        signs = np.array(list(itertools.product([-1.0, 1.0], repeat=order)))
        seconds, designs = runs_of(signs, order)
        worst = min(round(abs(np.linalg.det(design))) for design in designs)
        yield order, worst, largest, seconds, "yes" if worst == largest else "no"


def main():
    seconds, _ = timed(lambda: [dk.exact_design(quadratic(5, 4), 16, c, effort=0.01) for c in "DA"])
    print(f"Imports, and compilation if the cache was cold: {seconds:.2f} s")
    print_table(
        f"Quadratic, the worst of {len(SEEDS)} seeds: log det X'X (D), trace of its inverse (A)",
        ["Case", "time_limit", "Ours", "Peers' best", "Seconds", "Target, s", "Met"],
        grid_rows(),
    )
    print_table(
        f"Largest determinant of a ±1 matrix, default effort, the worst of {len(SEEDS)} seeds",
        ["Order", "Ours", "Known", "Seconds", "Met"],
        determinant_rows(),
    )


if __name__ == "__main__":
    main()
