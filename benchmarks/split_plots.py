"""Split plots against the best known designs, and beside pyoptex.

Run ``python -m benchmarks.split_plots [--pyoptex PYTHON] [CASE ...]``, with cases from 1 to 6.
"""

import argparse
import itertools
import json
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import regression as rg
from benchmarks.measure import print_table

TWO, THREE = [-1, 1], [-1, 0, 1]


class Case(NamedTuple):
    """`levels` are by stratum, from the outermost, and `sizes` count each one's members."""

    levels: list[dict[str, list[Any]]]
    sizes: list[int]
    terms: list[tuple[str, ...]]
    criterion: str
    best_known: float
    never_both_high: tuple[str, ...] = ()

    @property
    def factors(self) -> dict[str, list[Any]]:
        return {name: values for stratum in self.levels for name, values in stratum.items()}


def named(letter: str, count: int, levels: list[int]) -> dict[str, list[Any]]:
    return {f"{letter}{at + 1}": levels for at in range(count)}


def quadratic(easy: int, sizes: list[int], criterion: str, best: float) -> Case:
    levels = [named("w", 1, THREE), named("s", easy, THREE)]
    names = [*levels[0], *levels[1]]
    terms = [*zip(names), *itertools.combinations_with_replacement(names, 2)]
    return Case(levels, sizes, terms, criterion, best)


def nested() -> Case:
    levels = [named("w", 2, TWO), named("v", 1, TWO), named("s", 3, TWO)]
    names = list(itertools.chain(*levels))
    return Case(levels, [8, 2, 2], [*zip(names), *itertools.combinations(names, 2)], "D", 16.322592)


def polypropylene() -> Case:
    hard, easy = named("w", 7, TWO), {"g": ["a", "b", "c"], **named("s", 3, THREE)}
    terms = [*zip(hard), *zip(easy), *(("w1", w) for w in list(hard)[1:])]
    terms += [*itertools.product(hard, easy), *itertools.combinations(easy, 2)]
    terms += [(s, s) for s in list(easy)[1:]]
    return Case([hard, easy], [20, 5], terms, "D", 40.811723, ("w3", "w4"))


CASES = [
    quadratic(1, [4, 5], "D", 3.727999),
    quadratic(1, [4, 5], "I", 0.717444),
    quadratic(4, [21, 2], "D", 13.727904),
    quadratic(4, [21, 2], "I", 0.390088),
    nested(),
    polypropylene(),
]


def experiment_of(case: Case) -> rg.Experiment:
    """Three levels are steps of a range, so that I averages over the whole cube."""
    factors = {
        k: rg.Continuous(-1, 1, step=1) if v == THREE else v for k, v in case.factors.items()
    }
    terms = [f"I({t[0]}**2)" if len(set(t)) < len(t) else ":".join(t) for t in case.terms]
    counts = np.cumprod(case.sizes).tolist()
    strata = [rg.Stratum(f"plot{at}", counts[at], list(s)) for at, s in enumerate(case.levels[:-1])]
    forbid = [dict.fromkeys(case.never_both_high, 1)] if case.never_both_high else []
    return rg.Experiment(factors, " + ".join(terms), strata=strata, forbid=forbid)


def figure(case: Case, experiment: rg.Experiment, runs: pd.DataFrame) -> float:
    """det(M)^(1/p), or the mean variance on the cube, from an explicit V."""
    rows, covariance = experiment.model_matrix(runs).to_numpy(), np.eye(len(runs))
    for count in np.cumprod(case.sizes[:-1]):
        covariance += np.kron(np.eye(count), np.ones((len(runs) // count,) * 2))
    information = rows.T @ np.linalg.solve(covariance, rows)
    if case.criterion == "D":
        return float(np.exp(np.linalg.slogdet(information)[1] / len(information)))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    grid = np.array(list(itertools.product(range(3), repeat=len(case.factors))))
    at = experiment.model_matrix(pd.DataFrame(nodes[grid], columns=list(case.factors))).to_numpy()
    return float((weights[grid] / 2).prod(axis=1) @ (at @ np.linalg.inv(information) * at).sum(1))


def compared(numbers: list[int], python: str | None, seed: int) -> Iterator[list[Any]]:
    for number in numbers:
        case = CASES[number - 1]
        wall, cpu, experiment = time.perf_counter(), time.process_time(), experiment_of(case)
        plan = experiment.plan(int(np.prod(case.sizes)), case.criterion, seed=seed)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        row = [f"{number}: {' × '.join(map(str, case.sizes))}, {case.criterion}"]
        row += [f"{value:.6f}" for value in (case.best_known, figure(case, experiment, plan.runs))]
        ours = [*row, plan.efficiency_bound, wall, cpu]
        if python is None:
            yield [*ours, "not run", "", ""]
            continue
        words = [python, str(Path(__file__).with_name("pyoptex_split_plot.py"))]
        given = json.dumps(case._asdict())
        done = subprocess.run(words, input=given, capture_output=True, check=True, text=True)
        theirs = json.loads(done.stdout.splitlines()[-1])
        value = figure(case, experiment, pd.DataFrame(theirs["runs"]))
        yield [*ours, f"{value:.6f}", theirs["seconds"], theirs["cpu"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=int, metavar="CASE", default=range(1, 7))
    parser.add_argument("--pyoptex", help="a Python that has pyoptex")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    for case in CASES[:2]:
        experiment_of(case).plan(20, case.criterion, effort=0.01)
    header = ["Case", "Best known", "Ours", "Proven", "s", "CPU s", "pyoptex", "s", "CPU s"]
    print_table("Split plots, warm", header, compared(given.cases, given.pyoptex, given.seed))


if __name__ == "__main__":
    main()
