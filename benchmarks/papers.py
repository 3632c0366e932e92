"""The papers' comparisons, at moderate size."""

import warnings

import numpy as np

import designkit as dk
from benchmarks import peers
from benchmarks.measure import geometric_mean, print_table, timed
from benchmarks.problems import cauchy_cloud, clusters, wall_truss

SEEDS = range(3)
MOST_STEPS = 200_000


def lifted_clusters(count, width, seed):
    return np.column_stack([np.ones(count), clusters(count, width - 1, seed)])


def cell(make, size, criterion, **options):
    """Steps and time, as geometric means over the seeds."""
    problems = [make(*size, seed) for seed in SEEDS]
    runs = [
        timed(lambda rows=rows: dk.solve(rows, criterion, max_iter=MOST_STEPS, **options))
        for rows in problems
    ]
    steps = geometric_mean(max(design.iterations, 1) for _, design in runs)
    text = f"{steps:,.0f} / {1e3 * geometric_mean(seconds for seconds, _ in runs):,.1f}"
    unfinished = sum(not design.converged for _, design in runs)
    return f"{text} ({unfinished} unfinished)" if unfinished else text


def compare(title, criterion, sizes, variants, make=lifted_clusters, **common):
    rows = (
        [name, *(cell(make, size, criterion, **{**common, **options}) for size in sizes)]
        for name, options in variants.items()
    )
    header = ["Steps / ms", *(f"{count:,} × {width}" for count, width in sizes)]
    print_table(title, header, rows)


def against_sdp():
    for size in [(200, 10), (600, 20), (1000, 30)]:
        rows = lifted_clusters(*size, 0)
        seconds, design = timed(lambda rows=rows: dk.solve(rows, "A", method="wolfe-atwood"))
        theirs, value = peers.time_cvxpy(rows, "A")
        yield (
            f"{size[0]:,} × {size[1]}",
            1e3 * seconds,
            1e3 * theirs,
            f"{design.value / value - 1:.0e}",
        )


def figure_4():
    """Richtárik's accuracy δ is on ψ, the root of the variance: efficiency is 1 / (1 + δ)²."""
    published = {3: (413, 435), 5: (676, 7850), 9: (4450, 158_601)}
    for side, counts in published.items():
        rows, load = wall_truss(side)
        for accuracy, count in zip((1e-1, 1e-4), counts, strict=True):
            problem = {"candidates": rows, "criterion": dk.C(load), "tol": 1 - (1 + accuracy) ** -2}
            seconds, design = timed(
                lambda problem=problem: dk.solve(**problem, method="wolfe-atwood", start="uniform")
            )
            default, _ = timed(lambda problem=problem: dk.solve(**problem))
            yield f"{side}×{side}", f"{accuracy:g}", count, design.iterations, seconds, default


def main():
    warnings.simplefilter("ignore", dk.ConvergenceWarning)
    for width in (5, 40):
        dk.solve(lifted_clusters(200, width, 0))
    small, large = [(200, 10), (1000, 20), (2000, 30)], [(2000, 10), (10_000, 20), (30_000, 30)]
    atwood = {"method": "wolfe-atwood"}
    for criterion in "DA":
        variants = {"without": {"method": "frank-wolfe"}, "with": atwood}
        compare(f"Away steps, {criterion} to 1e-3", criterion, small, variants, tol=1e-3)
    variants = {start: {"start": start} for start in ("uniform", "kumar-yildirim", "d-optimal")}
    compare("Starts, A to 1e-3", "A", large, variants, tol=1e-3, **atwood)
    variants = {pivot: {"pivot": pivot} for pivot in ("steepest", "best", "scaled")}
    compare("Pivots, A to 1e-3", "A", large, variants, tol=1e-3, **atwood)
    variants = {"all points kept": {}, "points removed": {"eliminate": True}}
    variants["working set"] = {"method": "rank-one"}
    compare("Removal of points, D to 1e-7", "D", large, variants, tol=1e-7, **atwood)
    variants = {
        "Wolfe-Atwood": atwood,
        "dual reduced Newton": {"method": "dual-reduced-newton"},
        "the same, active set": {"method": "dual-reduced-newton-active-set"},
    }
    compare("Dual reduced Newton, D to 1e-7", "D", small, variants, tol=1e-7)
    variants = {"Wolfe-Atwood": atwood, "constant": {}, "random": {"pivot": "random"}}
    variants |= {step: {"step": step} for step in ("backtracking", "diminishing")}
    sizes = [(500, 10), (1800, 30), (3000, 100)]
    descent = {"method": "coordinate-descent", "tol": 1e-7}
    compare("Coordinate descent, D to 1e-7", "D", sizes, variants, cauchy_cloud, **descent)
    if peers.has_cvxpy():
        peers.time_cvxpy(lifted_clusters(20, 3, 0), "A")
        header = ["Candidates", "Wolfe-Atwood (ms)", "CVXPY and Clarabel (ms)", "Values differ by"]
        print_table("First order against an SDP solver, A to 1e-6", header, against_sdp())
    else:
        print("\nCVXPY is not installed, so the SDP comparison is left out")
    header = ["Truss", "δ", "Steps in the paper", "Steps here", "Seconds", 'Seconds by "auto"']
    print_table("Richtárik's Figure 4", header, figure_4())


if __name__ == "__main__":
    main()
