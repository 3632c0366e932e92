"""Proofs of D-optimal exact designs, beside SCIP on the mixed-integer cone program.

SCIP is timed if pyscipopt is installed. Its model is that of Sagnol and Harman (2015), Computing
exact D-optimal designs by mixed integer second-order cone programming.

Targets, which are twice the time of a prototype in C++ plus 0.2 s where that has one:
- The quadratic on 3² and 3³, and Gaussian 50×5: 0.2 s each.
- Interactions on 2⁵: 3.6 s.
- Gaussian 60×15: 1.14 s.
- Gaussian 120×12: 1.3 s.
- The quadratic on 3⁴ with 18 runs: 19.2 s.
- The quadratic on 3⁴ with 15 and 25 runs: 60 s each.
"""

import argparse
import importlib.util
import itertools

import numpy as np

import designkit as dk
from benchmarks.measure import print_table, timed
from benchmarks.problems import quadratic


def interactions(factors):
    points = np.array(list(itertools.product([-1.0, 1.0], repeat=factors)))
    pairs = [points[:, i] * points[:, j] for i, j in itertools.combinations(range(factors), 2)]
    return np.column_stack([np.ones(len(points)), points, *pairs])


def cases(seed):
    for factors, sizes in [(2, [6, 7, 8, 9, 10, 13]), (3, [10, 14]), (4, [15, 18, 25])]:
        for runs in sizes:
            yield f"quadratic on 3^{factors}", quadratic(3, factors), runs
    yield "interactions on 2^5", interactions(5), 24
    for count, size, runs in [(50, 5, 7), (60, 15, 22), (120, 12, 18)]:
        rows = np.random.default_rng(seed).standard_normal((count, size))
        yield f"Gaussian {count}×{size}", rows, runs


def cone_program(rows, runs):
    """det(M)^(1/n) is the greatest geometric mean of the diagonal of a lower triangular J = AᵀZ,
    where zᵢⱼ² ≤ tᵢⱼxᵢ and Σᵢ tᵢⱼ ≤ Jⱼⱼ."""
    from pyscipopt import Model, quicksum

    model, (count, size) = Model(), rows.shape
    counts = [model.addVar(vtype="I", ub=runs) for _ in range(count)]
    model.addCons(quicksum(counts) == runs)
    diagonal = [model.addVar() for _ in range(size)]
    for j in range(size):
        z, t = ([model.addVar(lb=least) for _ in range(count)] for least in (None, 0))
        for i in range(count):
            model.addCons(z[i] * z[i] <= t[i] * counts[i])
        model.addCons(quicksum(t) <= diagonal[j])
        for p in range(j + 1):
            entry = quicksum(a * each for a, each in zip(rows[:, p].tolist(), z, strict=True))
            model.addCons(entry == (diagonal[j] if p == j else 0))
    mean = model.addVar()
    level = diagonal + [mean] * (2 ** (size - 1).bit_length() - size)
    while len(level) > 1:
        roots = [model.addVar() for _ in level[::2]]
        for root, left, right in zip(roots, level[::2], level[1::2], strict=True):
            model.addCons(root * root <= left * right)
        level = roots
    model.addCons(mean <= level[0])
    model.setObjective(mean, "maximize")
    return model, counts


def by_scip(rows, runs, cap):
    """Its seconds, how it ended, and the log det of its design."""
    model, counts = cone_program(rows, runs)
    model.hideOutput()
    model.setParam("limits/time", cap)
    model.setParam("limits/gap", 1e-6)
    seconds, _ = timed(model.optimize)
    ending = "proven" if model.getStatus() in ("optimal", "gaplimit") else "unproven"
    if not model.getNSols():
        return seconds, ending, "none"
    found = np.round([model.getVal(count) for count in counts])
    return seconds, ending, f"{np.linalg.slogdet((rows.T * found) @ rows)[1]:.6f}"


def measured(options):
    for name, rows, runs in cases(options.seed):
        if options.only not in f"{name}, {runs} runs":
            continue
        seconds, design = timed(
            lambda rows=rows, runs=runs: dk.exact_design(rows, runs, prove=True, time_limit=60), 3
        )
        log_det = np.linalg.slogdet(rows[design.rows].T @ rows[design.rows])[1]
        peer = by_scip(rows, runs, options.scip_cap) if options.scip_cap else ()
        yield name, runs, f"{log_det:.6f}", design.status, seconds, *peer


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scip-cap", type=float, default=20, help="seconds a case; 0 skips SCIP")
    parser.add_argument("--seed", type=int, default=0, help="of the Gaussian candidates")
    parser.add_argument("--only", default="", help="the cases with this in their name")
    options = parser.parse_args()
    if options.scip_cap and importlib.util.find_spec("pyscipopt") is None:
        print("pyscipopt is not installed, so SCIP is left out.")
        options.scip_cap = 0
    seconds, _ = timed(lambda: dk.exact_design(quadratic(3, 3), 11, prove=True))
    print(f"Imports, and compilation if the cache was cold: {seconds:.2f} s")
    peer = ["SCIP, seconds", "SCIP's ending", "SCIP's log det"] if options.scip_cap else []
    print_table(
        "Proven D-optimal designs: the whole call, the median of three",
        ["Candidates", "Runs", "log det X'X", "Status", "Seconds", *peer],
        measured(options),
    )


if __name__ == "__main__":
    main()
