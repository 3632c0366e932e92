"""Trusses of few members with moved nodes, against the least volumes known.

Run ``python -m benchmarks.layouts``. The half wheels of n rim members have the volume
20 n tan(π/2n). The cantilevers' volumes come from a separate search with a nonlinear solver.
"""

import time

import truss
from benchmarks.measure import print_table, timed

SECONDS, EXCESS = 10.0, 0.1
DOMAIN = truss.Box([20, 10], [20, 10])
CANTILEVER = truss.Problem(
    DOMAIN, truss.Support(where={"x": 0}), truss.Load(at=[20, 5], force=[0, -1])
)
HALF_WHEEL = truss.Problem(
    DOMAIN,
    [truss.Support(at=[0, 0]), truss.Support(at=[20, 0], fix="y")],
    truss.Load(at=[10, 0], force=[0, -1]),
)
KNOWN = {
    "cantilever": (CANTILEVER, {6: 74.7424, 8: 72.1403, 24: 70.9294, 48: 70.6589}),
    "half wheel": (HALF_WHEEL, {6: 34.6410, 10: 32.4920, 16: 31.8260, 25: 31.5966}),
}


def design(problem, members):
    return truss.minimize_volume(problem, max_members=members, move_nodes=True, progress=False)


def row(name, problem, members, known):
    began = time.process_time()
    seconds, found = timed(lambda: design(problem, members))
    working, excess = time.process_time() - began, 100 * (found.volume / known - 1)
    verdict = "met" if excess <= EXCESS and seconds <= SECONDS else "missed"
    figures = f"{found.volume:.4f}", f"{known:.4f}", f"{excess:+z.3f}"
    return name, members, len(found.bars), *figures, seconds, working, verdict


def main():
    design(CANTILEVER, 2)  # Loads the compiled kernels.
    header = ["Problem", "At most", "Members", "Volume", "Known", "Excess, %", "s", "CPU s"]
    rows = (
        row(name, problem, members, known)
        for name, (problem, volumes) in KNOWN.items()
        for members, known in volumes.items()
    )
    print_table("Trusses of few members", [*header, f"{EXCESS}% in {SECONDS:g} s"], rows)


if __name__ == "__main__":
    main()
