"""Candidates that are made while they are scanned, and never all stored."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from designkit.arrays import Floats, Ints, as_floats, finite_array, whole_number
from designkit.candidates.scoring import scores
from designkit.candidates.source import Result, Scan, Selection, Source
from designkit.errors import InputError
from designkit.threads import in_parallel

_TASKS_PER_SCAN = 64
_BLOCK_ENTRIES = 2**20
_INNER_ROWS = 20_000
_MOST_ROWS = 2**62


class _Computed(Source):
    """A source whose ranges of rows can be made anywhere, so on a Dask cluster too."""

    _client: Any = None

    def _block_rows(self) -> int:
        return max(_BLOCK_ENTRIES // self.entries, 1)

    def _detached(self) -> Any:
        """A copy to send to workers, since a client cannot be pickled."""
        twin = copy.copy(self)
        twin._client = None
        return twin

    def fold(
        self, work: Callable[[int, Floats], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        block = self._detached().block
        return self.fold_ranges(lambda start, stop: work(start, block(start, stop)), merge)

    def fold_ranges(
        self, work: Callable[[int, int], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        count, size = self.shape[0], self._block_rows()

        def run(starts: range) -> Result:
            return reduce(merge, in_parallel(lambda at: work(at, min(at + size, count)), starts))

        starts = range(0, count, size)
        if self._client is None:
            return run(starts)
        from designkit.candidates.distributed import fold_on_cluster

        tasks = min(len(starts), max(_TASKS_PER_SCAN, 4 * sum(self._client.nthreads().values())))
        return fold_on_cluster(self._client, run, [starts[i::tasks] for i in range(tasks)], merge)


class Generated(_Computed):
    """Candidates that a function makes from their row numbers.

    Parameters
    ----------
    rows : callable
        Maps an integer array of shape (b,) to the rows with those numbers, shape (b, n).
        It must give the same row for a number every time, and is called from several threads.
    count : int
        The number of candidates, m.
    client : dask.distributed.Client, optional
        The cluster that scans. By default this machine's cores do.

    Examples
    --------
    A line on 100,001 points from 0 to 1, which are never stored:

    >>> import numpy as np
    >>> import designkit as dk
    >>> def rows(index):
    ...     return np.column_stack([np.ones(len(index)), index / 100_000])
    >>> solution = dk.solve(dk.Generated(rows, 100_001))
    >>> (solution.support / 100_000).round(3).tolist()
    [0.0, 1.0]
    """

    def __init__(
        self, rows: Callable[[Ints], ArrayLike], count: int, *, client: Any = None
    ) -> None:
        if not callable(rows):
            raise InputError(f"rows must be a function of row numbers, not {rows!r}")
        first = finite_array(rows(np.zeros(1, dtype=np.int64)), "the result of rows", 2)
        self.shape = (whole_number(count, "count"), first.shape[1])
        self._make = rows
        self._client = client

    def rows(self, index: Ints) -> Floats:
        made = as_floats(self._make(index), "the result of rows")
        if made.shape != (len(index), self.shape[1]):
            raise InputError(
                f"rows gave shape {made.shape} for {len(index)} row numbers; "
                f"expected {(len(index), self.shape[1])}"
            )
        return made


class GeneratedBlocks(_Computed):
    """Blocks made on demand: `make` maps b numbers to an array of shape (b, k, n).

    It must give the same block for a number every time, and is called from several threads.
    """

    def __init__(self, make: Callable[[Ints], Floats], count: int) -> None:
        _, self.depth, width = make(np.zeros(1, dtype=np.int64)).shape
        self.shape, self._make = (count, width), make

    def rows(self, index: Ints) -> Floats:
        return self._make(index)


class ProductGrid(_Computed):
    """Every combination of some factors' levels, for a model whose terms are products.

    Polynomials, interactions and categorical contrasts all have this form, and it lets a scan
    skip most of the arithmetic. Rows are numbered with the last factor changing fastest.

    Parameters
    ----------
    tables : sequence of array_like, each of shape (levels, n)
        One table for each factor. The row for levels (i, j, ...) is
        ``tables[0][i] * tables[1][j] * ...``.
    client : dask.distributed.Client, optional
        The cluster that scans. By default this machine's cores do.

    Examples
    --------
    The model 1, a, b, ab on a grid of 11 × 11 points is best run at the corners.

    >>> import numpy as np
    >>> import designkit as dk
    >>> x = np.linspace(-1, 1, 11)[:, None]
    >>> grid = dk.ProductGrid([x ** [0, 1, 0, 1], x ** [0, 0, 1, 1]])
    >>> grid.levels(dk.solve(grid).support).tolist()
    [[0, 0], [0, 10], [10, 0], [10, 10]]
    """

    def __init__(self, tables: Sequence[ArrayLike], *, client: Any = None) -> None:
        self._tables = [finite_array(t, f"table {i}", 2).copy() for i, t in enumerate(tables)]
        widths = {table.shape[1] for table in self._tables}
        if len(widths) != 1:
            raise InputError(f"the tables need one common number of columns, not {sorted(widths)}")
        self._sizes = [len(table) for table in self._tables]
        self.shape = (math.prod(self._sizes), widths.pop())
        if self.shape[0] > _MOST_ROWS:
            raise InputError(f"a grid of {self.shape[0]:.3g} rows is too large to number")
        self._client = client
        self._split = len(self._sizes) - 1
        while self._split and math.prod(self._sizes[self._split - 1 :]) <= _INNER_ROWS:
            self._split -= 1
        self._inner_rows = math.prod(self._sizes[self._split :])
        inner = self._product(np.arange(self._inner_rows), self._tables[self._split :])
        self._distinct, column = np.unique(inner, axis=1, return_inverse=True)
        self._distinct = np.ascontiguousarray(self._distinct)
        self._gather = np.eye(self._distinct.shape[1])[:, column.ravel()]

    def levels(self, index: ArrayLike) -> Ints:
        """The level numbers of some rows, such as a solution's support; shape (b, factors)."""
        return np.column_stack(np.unravel_index(np.asarray(index), self._sizes))

    def rows(self, index: Ints) -> Floats:
        return self._product(index, self._tables)

    def scan(self, factor: Floats, count: int, floor: float = 0.0) -> Scan:
        selection = Selection(count, floor, self.shape[0])
        work = partial(self._detached()._scan_range, factor, selection)
        return self.fold_ranges(work, selection.merge)

    def _block_rows(self) -> int:
        return self._inner_rows * max(super()._block_rows() * 4 // self._inner_rows, 1)

    def _product(self, index: Ints, tables: list[Floats]) -> Floats:
        rows = np.ones((len(index), self.shape[1]))
        for table in reversed(tables):
            index, level = np.divmod(index, len(table))
            rows *= table[level]
        return rows

    def _scan_range(self, factor: Floats, selection: Selection, start: int, stop: int) -> Scan:
        """With the slow factors fixed, only the fast factors' distinct columns are multiplied."""
        settings = np.arange(start // self._inner_rows, stop // self._inner_rows)
        outer = self._product(settings, self._tables[: self._split])
        reduced = np.linalg.qr(((self._gather * outer[:, None, :]) @ factor).mT, mode="r")
        score = np.concatenate([scores(self._distinct, small.T) for small in reduced])
        return selection.of_block(start, score)
