"""Experiment plans through the front end: known answers, large grids, pyoptex and the command.

Run ``python -m benchmarks.experiments [PART ...]``.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import designkit as dk
import regression as rg
from benchmarks.measure import peak_megabytes, print_table, timed

HERE = Path(__file__).parent
LARGEST_DETERMINANTS = [576, 4096, 14336, 73728, 327680, 2985984, 14929920]
SQUARE = {6: 267.7372, 7: 980.7702, 8: 2361.7294, 9: 5184}
# Factors, levels, runs, seconds allowed, and the best D and A of od_KL and optFederov.
GRIDS = [
    (4, 5, 20, 1, 33.469839, 2.486715),
    (6, 3, 34, 1, 78.359741, 2.804750),
    (8, 3, 54, 5, 147.867169, 3.463276),
]


def cube(count: int, levels: int | None = None, model: str = "quadratic") -> rg.Experiment:
    """A model on [-1, 1] for each factor, at even listed levels if `levels` is given."""
    factor = (-1, 1) if levels is None else np.linspace(-1, 1, levels).tolist()
    return rg.Experiment({f"x{i}": factor for i in range(count)}, model)


def figure(experiment: rg.Experiment, runs: Any, criterion: str) -> float:
    """log det XᵀX or trace (XᵀX)⁻¹, computed afresh from the runs."""
    matrix = experiment.model_matrix(runs).to_numpy()
    information = matrix.T @ matrix
    if criterion == "D":
        return float(np.linalg.slogdet(information)[1])
    return float(np.trace(np.linalg.inv(information)))


def known_cases() -> Iterator[tuple[str, rg.Experiment, Any, float | list[float]]]:
    """Each answer is a criterion's value, or a list of the optimal settings."""
    three, nine = cube(1, 3), cube(2, 3)
    cubic, squares = cube(1, model="cubic"), ["x0^2", "x1^2"]
    yield "cubic, D", cubic, "D", [-1, -0.4472136, 0.4472136, 1]
    inner = [-0.7650553, -0.2852315, 0.2852315, 0.7650553]
    yield "degree 5, D", cube(1, model="poly(x0, 5)"), "D", [-1, *inner, 1]
    yield "quadratic, A", three, "A", 8
    yield "quadratic, E", three, "E", 0.2
    yield "quadratic, prediction at 2", three, rg.Prediction({"x0": 2}), 49
    yield "quadratic, slope", three, rg.Contrast({"x0": 1}), 1
    yield "cubic, top coefficient", cubic, rg.Contrast({"x0^3": 1}), 16
    yield "cubic, E", cubic, "E", 0.04
    for letter, value in {"D": -4.47177642, "A": 17.89217184, "E": 0.2, "I": 5.9203152}.items():
        yield f"3², {letter}", nine, letter, value
    yield "3², Dk for the squares", nine, dk.Dk(squares), -2.7725887
    yield "3², Ak for the squares", nine, dk.Ak(squares), 8
    blend = rg.Experiment(model="quadratic", mixture=rg.Mixture(["a", "b", "c"]))
    for name, experiment, values in (
        ("3³", cube(3, 3), (-7.45539591, 29.9254755)),
        ("21³", cube(3, 21), (-7.45539591, 29.9254755)),
        ("11⁵", cube(5, 11), (-14.2699826, 59.504707)),
        ("Scheffé quadratic", blend, (-19.06832298, 440.839485)),
    ):
        yield from ((f"{name}, {k}", experiment, k, v) for k, v in zip("DA", values, strict=True))
    guess = {"e0": 0, "emax": 1, "ed50": 25}
    emax = rg.Experiment({"d": (0, 150)}, mean="e0 + emax * d / (ed50 + d)", guess=guess)
    yield "Emax, D", emax, "D", [0, 18.75, 150]
    enzyme = rg.Experiment({"s": (0, 10)}, mean="v * s / (k + s)", guess={"v": 1, "k": 1})
    yield "Michaelis-Menten, D", enzyme, "D", [5 / 6, 10]
    for family, eta in (("logit", 1.5434), ("probit", 1.138)):
        binary = rg.Experiment({"x": (-6, 6)}, "linear", family=family, guess=[0, 1])
        yield f"{family}, D", binary, "D", [-eta, eta]
    guess = {"a": 21.8, "k1": 0.05884, "k2": 4.298}
    drug = rg.Experiment({"t": (0, 48)}, mean="a * (exp(-k1 * t) - exp(-k2 * t))", guess=guess)
    yield "two compartments, D", drug, "D", [0.229, 1.389, 18.417]
    yield "two compartments, area", drug, rg.Function("a / k1 - a / k2"), 2193.88
    table = {"z": [3, 2, 0, 0, 6], "y": [1, 2, 3, 4, 0], "point": [1, 2, 3, 4, 5]}
    cylinder = rg.Experiment(model="0 + z + y", candidates=table)
    yield "thesis Example 4.5.1, Dk", cylinder, dk.Dk(["y"]), float(np.log(4**2))


def known() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, experiment, criterion, answer in known_cases():
            seconds, plan = timed(partial(experiment.plan, criterion=criterion))
            found = plan.approximate.iloc[:, 0] if isinstance(answer, list) else [plan.value]
            texts = (", ".join(f"{x:.8g}" for x in side) for side in (found, np.atleast_1d(answer)))
            yield [name, *texts, f"{1 - plan.efficiency_bound:.0e}", seconds]
        seconds, plan = timed(partial(cube(2, 3).plan, 25, max_repeats=3))
        gap = f"{1 - plan.approximate_bound:.0e}"
        yield ["3², D, weights ≤ 0.12", f"{plan.approximate_value:.8g}", "-4.5601115", gap, seconds]

    print_table("Approximate designs", ["Case", "Found", "Known", "Proven gap", "s"], rows())


def exact() -> None:
    def rows() -> Iterator[list[Any]]:
        for runs, best in SQUARE.items():
            seconds, plan = timed(partial(cube(2).plan, runs))
            found = np.exp(figure(plan.experiment, plan, "D"))
            yield [f"square, {runs} runs, det", f"{found:.4f}", f"{best:.4f}", seconds, ""]
        for order, best in enumerate(LARGEST_DETERMINANTS, 7):
            seconds, plan = timed(partial(cube(order - 1, 2, "linear").plan, order))
            found = round(np.exp(figure(plan.experiment, plan, "D") / 2))
            yield [f"±1 matrix of order {order}", found, best, seconds, ""]
        for count, levels, runs, allowed, *bests in GRIDS:
            for criterion, best in zip("DA", bests, strict=True):
                ask = partial(cube(count, levels).plan, runs, criterion, time_limit=allowed)
                seconds, plan = timed(ask)
                found = figure(plan.experiment, plan, criterion)
                name = f"{levels}^{count}, {runs} runs, {criterion}"
                yield [name, f"{found:.6f}", f"{best:.6f}", seconds, allowed]

    header = ["Case", "Found", "Best known (D: log det, A: trace)", "s", "Allowed s"]
    print_table("Exact designs", header, rows())


def large() -> None:
    experiment = rg.Experiment({f"x{i}": (-1, 1) for i in range(8)}, "quadratic", levels=11)
    seconds, plan = timed(partial(experiment.plan, tol=1e-4))
    row = [f"{1 - plan.efficiency_bound:.1e}", seconds, peak_megabytes(), "1e-4, 120 s, 1,000 MB"]
    print_table("Quadratic on 11⁸, D", ["Proven gap", "s", "Peak MB", "Target"], [row])


def beside_pyoptex(python: str) -> None:
    """Both with their default search, but pyoptex makes one start, not ten, for 20 factors."""
    present = subprocess.run([python, "-c", "import pyoptex"], capture_output=True).returncode == 0
    cases = [(*grid[:3], letter, 10) for grid in GRIDS for letter in "DA"] + [(20, 3, 250, "D", 1)]

    def rows() -> Iterator[list[Any]]:
        for count, levels, runs, criterion, starts in cases:
            experiment = cube(count, levels)
            seconds, plan = timed(partial(experiment.plan, runs, criterion))
            row = [f"{levels}^{count}, {runs} runs, {criterion}"]
            row += [f"{figure(experiment, plan, criterion):.4f}", seconds]
            if not present:
                yield [*row, "not installed", "", ""]
                continue
            words = [python, HERE / "pyoptex_run.py", count, levels, runs, criterion, starts]
            done = subprocess.run(list(map(str, words)), capture_output=True, check=True)
            theirs = json.loads(done.stdout)
            row += [f"{figure(experiment, theirs['runs'], criterion):.4f}", theirs["seconds"]]
            hurried = experiment.plan(runs, criterion, time_limit=theirs["seconds"] / 4)
            yield [*row, f"{figure(experiment, hurried, criterion):.4f}"]

    header = ["Quadratic (D: log det, A: trace)", "Ours", "s", "pyoptex", "s"]
    header.append("Ours, limited to a quarter of pyoptex's time")
    print_table("Beside pyoptex; 20 factors is by coordinate exchange", header, rows())


def main() -> None:
    names = ["large", "known", "exact", "pyoptex"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(names)}")
    parser.add_argument("--pyoptex", default=sys.executable, help="a Python that has pyoptex")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(names):
        parser.error(f"there is no part {min(unknown)}")
    parts = [large, known, exact, partial(beside_pyoptex, given.pyoptex)]
    seconds = timed(lambda: [cube(2).plan(7, letter) for letter in "DA"])[0]
    print(f"Start-up and compilation took {seconds:.1f} s. The figures below are warm.")
    for name, part in zip(names, parts, strict=True):
        if name in (given.parts or names):
            part()


if __name__ == "__main__":
    main()
