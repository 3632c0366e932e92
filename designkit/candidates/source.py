"""What every source of candidates can do: give rows by index, and scan."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from designkit.arrays import Floats, Ints, require_finite
from designkit.compiling import vectorised
from designkit.errors import InputError
from designkit.threads import in_parallel, thread_count

Result = TypeVar("Result")

_BLOCK_ENTRIES = 2**20
_SMALL_ENTRIES = 2**17
_TILE_ENTRIES = 2**13


class Scan(NamedTuple):
    """Row numbers and their scores. The highest score of all is always among them."""

    index: Ints
    score: Floats


class Source(ABC):
    """An m × n matrix of candidates that need not be in memory."""

    shape: tuple[int, int]
    names: Sequence[Any] | None = None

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
        count, width = self.shape
        if count * width <= _SMALL_ENTRIES:
            return work(0, count)
        size = min(max(_BLOCK_ENTRIES // width, 1), -(-count // thread_count()))
        starts = range(0, count, size)
        return reduce(merge, in_parallel(lambda at: work(at, min(at + size, count)), starts))

    def scan(self, factor: Floats, count: int, floor: float = 0.0) -> Scan:
        """Find the `count` rows a of highest score ‖aᵀ factor‖², among those above `floor`."""
        return self.fold(partial(_scan_block, factor, count, floor), partial(merge_scans, count))

    def mapped(self, transform: Callable[[Floats], Floats], width: int) -> "Source":
        """The source whose rows are ``transform(rows)``, made block by block when needed."""
        return _Mapped(self, transform, width)


class _Mapped(Source):
    def __init__(self, source: Source, transform: Callable[[Floats], Floats], width: int) -> None:
        self.shape = (source.shape[0], width)
        self._source = source
        self._transform = transform

    def rows(self, index: Ints) -> Floats:
        return self._transform(self._source.rows(index))

    def fold(
        self, work: Callable[[int, Floats], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        transform = self._transform
        return self._source.fold(lambda start, block: work(start, transform(block)), merge)


def scores(rows: Floats, factor: Floats) -> Floats:
    """‖aᵀ factor‖² for each row a."""
    rows = np.ascontiguousarray(rows).view()
    rows.flags.writeable = False  # one compiled version then serves read-only input too
    tile = max(_TILE_ENTRIES // max(factor.shape), 256)
    return _scores(rows, np.array(factor, order="C"), tile)


@vectorised
def _scores(rows: Floats, factor: Floats, tile: int) -> Floats:
    """The product is formed transposed, a tile at a time, so the sums run along cached rows."""
    out = np.zeros(len(rows))
    for start in range(0, len(rows), tile):
        part = out[start : start + tile]
        product = np.dot(factor.T, rows[start : start + tile].T)
        for column in range(product.shape[0]):
            line = product[column]
            for row in range(len(part)):
                part[row] += line[row] * line[row]
    return out


def best_of(score: Floats, start: int, count: int, floor: float) -> Scan:
    """The scan of one block whose scores are known."""
    kept = np.flatnonzero(score > floor)
    if len(kept) == 0:
        kept = np.array([score.argmax()])
    return _highest(Scan(kept + start, score[kept]), count)


def merge_scans(count: int, first: Scan, second: Scan) -> Scan:
    index = np.concatenate([first.index, second.index])
    return _highest(Scan(index, np.concatenate([first.score, second.score])), count)


def _highest(scan: Scan, count: int) -> Scan:
    if len(scan.index) <= count:
        return scan
    kept = np.argpartition(scan.score, -count)[-count:]
    return Scan(scan.index[kept], scan.score[kept])


def _scan_block(factor: Floats, count: int, floor: float, start: int, block: Floats) -> Scan:
    score = scores(block, factor)
    if not np.isfinite(score.max()):
        require_finite(block, "candidates", np.arange(start, start + len(block)))
        row = start + int(np.argmin(np.isfinite(score)))
        raise InputError(f"candidates: row {row} is too large, beside the others, to be squared")
    return best_of(score, start, count, floor)
