"""Plans of many factors or many blocks, on the default grid, and the folder that each writes.

Run ``python -m benchmarks.large_plans [--released DIR] [CASE ...]``, with cases from 1.

Targets:
- Case 1, a linear plan of 208 runs for 200 factors: 10 s.
- Case 2, 2,000 runs in 500 blocks: 10 s.
"""

import argparse
import tempfile

import regression as rg
from benchmarks import release
from benchmarks.measure import print_table, timed

PATIENCE = 30  # Seconds for the released kit.


def box(numeric, model="linear", categorical=0, **options):
    factors = {f"x{i}": (10, 20 + i) for i in range(numeric)}
    factors |= {f"c{i}": ["a", "b", "c"] for i in range(categorical)}
    return rg.Experiment(factors, model, **options)


CASES = {
    "200 factors, 208 runs, D": lambda: box(200).plan(208),
    "Quadratic in 5, 2,000 runs in 500 blocks, D": lambda: box(5, "quadratic").plan(
        2000, blocks=500
    ),
    "200 factors, 210 runs, I": lambda: box(200).plan(210, "I"),
    "300 factors, 307 runs, A": lambda: box(300).plan(307, "A"),
    "60 numeric and 40 categorical, 170 runs, D": lambda: box(60, categorical=40).plan(170),
    "100 factors, 2,000 runs in 500 blocks, D": lambda: box(100).plan(2000, blocks=500),
    "Quadratic in 8, 1,000 blocks of 2, I": lambda: box(8, "quadratic").plan(
        2000, "I", blocks=1000
    ),
    "Quadratic in 3 + 1, 400 blocks of 2 to 7, A": lambda: box(3, "quadratic", 1).plan(
        criterion="A", blocks=[2, 3, 5, 7] * 100
    ),
    "Constrained quadratic in 4, 500 blocks of 4, D": lambda: box(
        4, "quadratic", constraints=["x0 + x1 <= 36"]
    ).plan(2000, blocks=500),
    "Quadratic in 5, 500 random blocks of 4, D": lambda: box(
        5, "quadratic", strata=[rg.Stratum("day", groups=500)]
    ).plan(2000),
}


def planning(name):
    try:
        return timed(CASES[name])[0]
    except ValueError:
        return "refused"


def measured(name, released):
    seconds, plan = timed(CASES[name])
    with tempfile.TemporaryDirectory() as folder:
        row = [name, f"{plan.efficiency_bound:.4f}", seconds, timed(lambda: plan.write(folder))[0]]
    if released:
        before = release.call(released, "benchmarks.large_plans:planning", name, timeout=PATIENCE)
        row.append(before or f"over {PATIENCE}")
    return row


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", type=int, metavar="CASE")
    release.add_option(parser)
    given = parser.parse_args()
    for criterion in "DA":
        box(2, "quadratic").plan(63, criterion, blocks=21, effort=0.01)
    names = [name for at, name in enumerate(CASES, 1) if at in (given.cases or [at])]
    header = ["Plan", "Proven efficiency", "Planning (s)", "Writing the folder (s)"]
    header += ["Released, planning (s)"] * bool(given.released)
    print_table("Large plans", header, (measured(name, given.released) for name in names))


if __name__ == "__main__":
    main()
