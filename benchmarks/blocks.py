"""Blocks beside the same number of plain rows."""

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


if __name__ == "__main__":
    header = ["Candidates", "Shape", "Criterion", "Rows, ms", "Blocks, ms", "Ratio"]
    print_table("Blocks and plain rows, to 1e-6", header, against_rows())
