"""Plans for uncertain parameters and models, beside their known values."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import regression as rg
from benchmarks.measure import print_table

_LOGIT: dict[str, Any] = {
    "mean": "1 / (1 + exp(-b * (x - a)))",
    "variance": "mean / (1 + exp(b * (x - a)))",
}
_RIVALS = [
    rg.Rival("linear"),
    rg.Rival(mean="e + t * x / (h + x)", guess={"e": 0, "t": 0.4666667, "h": 25}),
    rg.Rival(mean="e + t * (exp(x / h) - 1)", guess={"e": 0, "t": 0.08264711, "h": 85}),
    rg.Rival("log(x + 1)"),
    rg.Rival(
        mean="e + t / (1 + exp((c - x) / h))",
        guess={"e": 0, "t": 0.40408203, "c": 50, "h": 10.8811},
    ),
]


def four_guesses() -> float:
    return (
        rg.Experiment({"x": (-5, 5)}, **_LOGIT, guess={"a": [0.5, 1.5], "b": [4, 5]}).plan().value
    )


def uniform_guesses() -> float:
    guess = {"a": {"uniform": [-0.3, 0.3]}, "b": {"uniform": [6, 8]}}
    return rg.Experiment({"x": (-1, 1)}, **_LOGIT, guess=guess).plan().value


def worst_case() -> float:
    guess, mean = {"V": 1, "K": list(range(100, 2001, 100))}, "V * x / (K + x)"
    return (
        rg.Experiment({"x": (0, 2000)}, mean=mean, guess=guess, over_guesses="worst").plan().value
    )


def rivals() -> float:
    design = rg.Experiment({"x": [0, 10, 25, 50, 100, 150]}, rivals=_RIVALS).plan().approximate
    assert design is not None
    return float(design["weight"].iloc[0])


def two_responses() -> float:
    means = {"y": "a + b * x / (k + x)", "z": "c + d * x / (m + x)"}
    guess = {"a": 0, "b": 1, "k": 10, "c": 0, "d": 1, "m": 100}
    return rg.Experiment({"x": (0, 150)}, mean=means, guess=guess, correlation=0.5).plan().value


def optional_squares() -> float:
    factors = {name: [-1, -0.5, 0, 0.5, 1] for name in "ab"}
    plan = rg.Experiment(factors, "interactions", optional_terms="quadratic").plan(5)
    return math.exp(plan.value) * 5**6


CASES: list[tuple[str, Callable[[], float], float]] = [
    ("Logit, 4 guesses: mean log det", four_guesses, -3.6906130),
    ("Logit, 2 uniform distributions: mean log det", uniform_guesses, -3.37864),
    ("Michaelis-Menten, 20 guesses: least efficiency", worst_case, 0.792480),
    ("5 rival curves: share of placebo", rivals, 0.33487),
    ("2 correlated Emax responses: log det", two_responses, -29.0108665),
    ("Optional squares, 5 runs: det", optional_squares, 832),
]


def rows() -> Iterator[list[Any]]:
    for name, work, known in CASES:
        work()  # Loads the kernels.
        began = time.process_time()
        value = work()
        yield [name, f"{known:.9g}", f"{value:.9g}", time.process_time() - began]


if __name__ == "__main__":
    print_table("Uncertain parameters and models", ["Case", "Known", "Found", "CPU, s"], rows())
