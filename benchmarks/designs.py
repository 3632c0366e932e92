"""D- and A-optimal weights to 1e-6: in passes over the data, and against od_REX and CVXPY.

Targets, with "faster" against commit a49c6b5 (``--released``):
- The shell, D and A: 4 times faster.
- Chebyshev polynomials: 3 times faster.
- A on the quadratic on 9⁵: 20 passes.
- A on uniform 10⁵ × 25: 10 passes.
- All cases against od_REX, counted at 40 s at most: 200 times by geometric mean, none under 50.
"""

import argparse
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import designkit as dk
from benchmarks import peers, release
from benchmarks.measure import geometric_mean, print_table, timed
from benchmarks.problems import chebyshev, clusters, cube, gaussian, quadratic, shell, wall_truss

REX_LIMIT = 40


def cases(seed):
    """Each case's name, and how to make it."""
    return {
        "quadratic on 21³": partial(quadratic, 21, 3),
        "quadratic on 11⁵": partial(quadratic, 11, 5),
        "quadratic on 3⁸": partial(quadratic, 3, 8),
        "Gaussian 10⁵ × 20": partial(gaussian, 10**5, 20, seed),
        "Gaussian 10⁶ × 10": partial(gaussian, 10**6, 10, seed),
        "Gaussian 10⁵ × 50": partial(gaussian, 10**5, 50, seed),
        "four clusters, 3·10⁴ × 30": partial(clusters, 30_000, 30, seed),
        "Gaussian 10⁴ × 100": partial(gaussian, 10**4, 100, seed),
        "shell, 5·10⁴ × 20": partial(shell, 50_000, 20, seed),
        "Chebyshev, 100,001 × 11": partial(chebyshev, 100_001, 10),
        "quadratic on 9⁵": partial(quadratic, 9, 5),
        "uniform 10⁵ × 25": partial(cube, 10**5, 25, seed),
    }


def one_pass(rows):
    """Multiply by an n × n matrix and sum the squares by row, on one thread."""
    matrix = gaussian(rows.shape[1], rows.shape[1])

    def work():
        for start in range(0, len(rows), 4096):
            product = rows[start : start + 4096] @ matrix
            np.einsum("ij,ij->i", product, product)

    with threadpool_limits(1):
        return timed(work, repeats=7)[0]


def ours(rows, criterion, **options):
    seconds, design = timed(lambda: dk.solve(rows, criterion, **options), repeats=5)
    assert design.converged
    return seconds, design


def timings(seed, name):
    """The seconds and the size of the support, for D and for A."""
    rows = cases(seed)[name]()
    solved = [ours(rows, criterion) for criterion in "DA"]
    return [(seconds, len(design.support)) for seconds, design in solved]


def in_passes(seed, released):
    for name, make in cases(seed).items():
        unit = one_pass(make())
        earlier = released and release.call(released, "benchmarks.designs:timings", seed, name)
        for at, (seconds, support) in enumerate(timings(seed, name)):
            row = name, "DA"[at], 1e3 * unit, 1e3 * seconds, seconds / unit, support
            if earlier:
                row += 1e3 * earlier[at][0], earlier[at][1], earlier[at][0] / seconds
            yield row


def against_rex(seed, ratios):
    installed = peers.has_rex()
    for name, make in cases(seed).items():
        rows = make()
        for criterion in "DA":
            seconds, design = ours(rows, criterion)
            theirs, ratio = "not installed", ""
            if installed:
                theirs, proven = peers.time_rex(rows, criterion, REX_LIMIT)
                ratios.append(ratio := min(theirs, REX_LIMIT) / seconds)
                if proven < 0.999999:
                    theirs = f"{REX_LIMIT}, unfinished at gap {1 - proven:.0e}"
            yield name, criterion, design.method, seconds, theirs, ratio


def against_cvxpy(seed):
    for name, rows in [
        ("quadratic on 21³", quadratic(21, 3)),
        ("Gaussian 5000 × 20", gaussian(5000, 20, seed)),
    ]:
        for criterion in "DA":
            seconds, design = ours(rows, criterion)
            theirs, value = peers.time_cvxpy(rows, criterion)
            outcome = (theirs / seconds, f"{design.value - value:.0e}")
            yield (
                name,
                criterion,
                seconds,
                theirs,
                *(("", "it failed") if np.isnan(value) else outcome),
            )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-peers", action="store_true", help="leave out od_REX and CVXPY")
    release.add_option(parser)
    given = parser.parse_args()
    first, _ = timed(lambda: [dk.solve(gaussian(300, width)) for width in (5, 40)])
    print(f"Start-up, with loading or compiling the kernels: {first:.2f} s")

    header = ["Candidates", "Criterion", "One pass (ms)", "Solve (ms)", "Passes", "Support"]
    header += ["Released (ms)", "Its support", "Ratio"] if given.released else []
    print_table("In passes", header, in_passes(given.seed, given.released))
    rows, load = wall_truss(9)
    print(f"\nRichtárik's 9×9 truss to 1e-4: {ours(rows, dk.C(load), tol=1e-4)[0]:.3f} s")
    if given.no_peers:
        return
    ratios = []
    header = ["Candidates", "Criterion", "Method", "Ours (s)", "od_REX (s)", "Ratio"]
    print_table("Against od_REX", header, against_rex(given.seed, ratios))
    if ratios:
        mean, least = geometric_mean(ratios), min(ratios)
        print(f"\nGeometric mean {mean:.0f}×, least {least:.0f}×")
    if not peers.has_cvxpy():
        print("\nCVXPY is not installed")
        return
    peers.time_cvxpy(gaussian(20, 2), "D")
    header = ["Candidates", "Criterion", "Ours (s)", "CVXPY (s)", "Ratio", "Values differ by"]
    print_table("Against CVXPY with Clarabel", header, against_cvxpy(given.seed))


if __name__ == "__main__":
    main()
