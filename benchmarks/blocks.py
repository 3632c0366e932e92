"""Blocks beside the same number of plain rows, and designs for several models."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import designkit as dk
from benchmarks.measure import print_table, timed
from designkit.arrays import Floats


def whole_plots(size: int, levels: int) -> Floats:
    """Every plot of some runs, for a quadratic in one hard and one easy factor."""
    line = np.linspace(-1, 1, levels)
    easy = np.array(list(itertools.combinations_with_replacement(line, size)))
    hard, easy = np.repeat(line, len(easy))[:, None], np.tile(easy, (levels, 1))
    hard = np.broadcast_to(hard, easy.shape)
    rows = np.stack([hard**0, hard, easy, hard * easy, hard**2, easy**2], axis=-1)
    return np.linalg.cholesky(np.linalg.inv(np.eye(size) + 1)).T @ rows


def cases() -> Iterator[tuple[str, Floats]]:
    rng = np.random.default_rng(0)
    for shape in [(500, 2, 5), (5000, 4, 10), (2000, 20, 20), (20_000, 3, 40), (300_000, 4, 10)]:
        yield "Gaussian", rng.standard_normal(shape)
    yield "whole plots", whole_plots(5, 3)
    yield "whole plots", whole_plots(4, 11)


def against_rows() -> Iterator[list[Any]]:
    for name, blocks in cases():
        rows = blocks.reshape(-1, blocks.shape[-1])
        for criterion in ("D", "A", dk.Dk([1, 2]), dk.C(np.arange(rows.shape[1]))):
            plain, _ = timed(partial(dk.solve, rows, criterion), 3)
            seconds, found = timed(partial(dk.solve, dk.Blocks(blocks), criterion), 3)
            yield [name, blocks.shape, found.criterion, 1e3 * plain, 1e3 * seconds, seconds / plain]


def logit(x: Floats, middle: float, slope: float) -> Floats:
    size = 2 * np.cosh(slope * (x - middle) / 2)
    return np.column_stack([-slope * x**0, x - middle]) / size[:, None]


def sigmoid_emax(x: Floats, ed50: float, hill: float) -> Floats:
    f = x**hill / (ed50**hill + x**hill)
    return np.column_stack([x**0, f, f * (1 - f) * hill / ed50, f * (1 - f) * np.log(x / ed50)])


def model_cases() -> Iterator[tuple[str, dk.Models]]:
    x, (nodes, shares) = np.linspace(-1, 1, 2001), np.polynomial.legendre.leggauss(8)
    yield "logit", dk.Models([logit(5 * x, a, b) for a in (0.5, 1.5) for b in (4, 5)])
    rows = [logit(x, 0.3 * a, 7 + b) for a in nodes for b in nodes]
    yield "logit, uniform prior", dk.Models(rows, np.outer(shares, shares).ravel())
    x = np.linspace(0, 2000, 2001)
    rows = [np.column_stack([x / (K + x), -x / (K + x) ** 2]) for K in range(100, 2001, 100)]
    yield "enzyme", dk.Models(rows, over="worst")
    x, rng = np.linspace(1e-3, 150, 3000), np.random.default_rng(0)
    rows = [sigmoid_emax(x, 30 * rng.lognormal(0, 0.5), rng.uniform(1, 3)) for _ in range(300)]
    for over in ("mean", "worst"):
        yield "sigmoid Emax", dk.Models(rows, over=over)


def over_models() -> Iterator[list[Any]]:
    for name, models in model_cases():
        seconds, _ = timed(partial(dk.solve, models), 3)
        exact_seconds, design = timed(partial(dk.exact_design, models, 12))
        sizes = [len(models), models.count, models.over]
        yield [name, *sizes, seconds, exact_seconds, f"{design.efficiency_bound:.4f}"]


if __name__ == "__main__":
    header = ["Candidates", "Shape", "Criterion", "Rows, ms", "Blocks, ms", "Ratio"]
    print_table("Blocks and plain rows, to 1e-6", header, against_rows())
    dk.exact_design(dk.Blocks(whole_plots(5, 3)), 4)  # Compiles.
    header = ["Case", "Models", "Candidates", "Over", "solve, s", "12 runs, s", "Their bound"]
    print_table("Several models, D", header, over_models())
