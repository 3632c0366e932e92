"""What every source of candidates can do: give rows by index, and scan."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from designkit.arrays import Floats, Ints, require_finite
from designkit.candidates.scoring import scores
from designkit.errors import InputError
from designkit.threads import in_parallel

Result = TypeVar("Result")

_BLOCK_ENTRIES = 2**20  # 8 MB for a thread at a time.
_SMALL_ENTRIES = 2**17
_LEAST_BLOCKS = 4


@dataclass(frozen=True)
class Scan:
    """What a scan found.

    `index` and `score` are the rows of highest score, and always include the highest of all.
    On a fine grid those crowd round one peak, so `spread` adds the best of each stretch of rows.
    """

    index: Ints
    score: Floats
    spread: Ints
    spread_score: Floats


@dataclass(frozen=True)
class Selection:
    """Which rows a scan keeps: at most `count`, scoring above `floor`, out of `total`."""

    count: int
    floor: float
    total: int

    def of_block(self, start: int, score: Floats) -> Scan:
        kept = np.flatnonzero(score > self.floor)
        if len(kept) == 0:
            kept = np.array([score.argmax()])
        spread = best_of_stretches(score, max(4 * self.total // self.count, 1))
        spread = spread[score[spread] > self.floor]
        return Scan(
            *self._highest(kept + start, score[kept]), *self._highest(spread + start, score[spread])
        )

    def merge(self, first: Scan, second: Scan) -> Scan:
        index, score = np.append(first.index, second.index), np.append(first.score, second.score)
        spread = np.append(first.spread, second.spread)
        spread_score = np.append(first.spread_score, second.spread_score)
        return Scan(*self._highest(index, score), *self._highest(spread, spread_score))

    def _highest(self, index: Ints, score: Floats) -> tuple[Ints, Floats]:
        if len(index) <= self.count:
            return index, score
        kept = np.argpartition(score, -self.count)[-self.count :]
        return index[kept], score[kept]


class Source(ABC):
    """m candidates of n columns, which need not be in memory.

    Each is a row or, where `depth` is set, a block of that many rows. Arrays of b candidates
    then have the shape (b, depth, n).
    """

    shape: tuple[int, int]
    depth: int | None = None
    names: Sequence[Any] | None = None

    @property
    def entries(self) -> int:
        """The numbers in one candidate."""
        return self.shape[1] * (self.depth or 1)

    @property
    def labels(self) -> Sequence[Any]:
        """How messages refer to the columns."""
        return self.names or range(self.shape[1])

    @abstractmethod
    def rows(self, index: Ints) -> Floats:
        """The rows with these numbers, as a dense array."""

    def block(self, start: int, stop: int) -> Floats:
        """Consecutive rows. The result may be a view, and must not be written to."""
        return self.rows(np.arange(start, stop))

    def fold(
        self, work: Callable[[int, Floats], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        """Merge ``work(first_row_number, block)`` over all blocks, run where the blocks are."""
        return self.fold_ranges(lambda start, stop: work(start, self.block(start, stop)), merge)

    def fold_ranges(
        self, work: Callable[[int, int], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        """Merge ``work(start, stop)`` over ranges of row numbers that cover the source."""
        count, width = self.shape[0], self.entries
        if count * width <= _SMALL_ENTRIES:
            return work(0, count)
        size = min(max(_BLOCK_ENTRIES // width, 1), -(-count // _LEAST_BLOCKS))
        starts = range(0, count, size)
        return reduce(merge, in_parallel(lambda at: work(at, min(at + size, count)), starts))

    def scan(self, factor: Floats, count: int, floor: float = 0.0) -> Scan:
        """Find the `count` rows a of highest score ‖aᵀ factor‖², among those above `floor`."""
        selection = Selection(count, floor, self.shape[0])
        return self.fold(partial(_scan_block, factor, selection), selection.merge)

    def mapped(self, transform: Callable[[Floats], Floats], width: int) -> "Source":
        """The source whose rows are ``transform(rows)``, made block by block when needed."""
        return _Mapped(self, transform, width)


class _Mapped(Source):
    def __init__(self, source: Source, transform: Callable[[Floats], Floats], width: int) -> None:
        self.shape, self.depth = (source.shape[0], width), source.depth
        self._source = source
        self._transform = transform

    def rows(self, index: Ints) -> Floats:
        return self._transform(self._source.rows(index))

    def fold(
        self, work: Callable[[int, Floats], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        transform = self._transform
        return self._source.fold(lambda start, block: work(start, transform(block)), merge)


def best_of_stretches(score: Floats, length: int) -> Ints:
    """The position of the highest score in each stretch of `length` entries."""
    even = len(score) - len(score) % length
    best = score[:even].reshape(-1, length).argmax(axis=1) + np.arange(0, even, length)
    return best if even == len(score) else np.append(best, even + score[even:].argmax())


def _scan_block(factor: Floats, selection: Selection, start: int, block: Floats) -> Scan:
    score = scores(block, factor)
    if not np.isfinite(score.max()):
        require_finite(block, "candidates", np.arange(start, start + len(block)))
        row = start + int(np.argmin(np.isfinite(score)))
        what = "row" if block.ndim == 2 else "block"
        raise InputError(f"candidates: {what} {row} is too large, beside the others, to be squared")
    return selection.of_block(start, score)
