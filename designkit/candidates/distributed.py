"""Work on a Dask cluster. Blocks are scanned where they are, and only results travel."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.candidates.source import Result, Source
from designkit.candidates.stored import Dense
from designkit.threads import serial_blas

_FAN_IN = 8


class Chunked(Source):
    """A Dask array. It runs on Dask's current scheduler, which recomputes what a worker loses."""

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        array = array.rechunk({1: -1})
        self.shape = (int(array.shape[0]), int(array.shape[1]))
        self._chunks = array.to_delayed().ravel()
        self._edges = np.concatenate([[0], np.cumsum(array.chunks[0], dtype=np.int64)])

    def rows(self, index: Ints) -> Floats:
        import dask

        owner = np.searchsorted(self._edges, index, side="right") - 1
        order = np.argsort(owner, kind="stable")
        owners, firsts = np.unique(owner[order], return_index=True)
        groups = np.split(index[order], firsts[1:])
        parts = [
            dask.delayed(partial(_take, group - self._edges[chunk]))(self._chunks[chunk])
            for chunk, group in zip(owners, groups, strict=False)
        ]
        rows = np.empty((len(index), self.shape[1]))
        if parts:
            rows[order] = np.concatenate(dask.compute(*parts))
        return rows

    def fold(
        self, work: Callable[[int, Floats], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        import dask

        def on_chunk(first: int, chunk: Any) -> Result:
            with serial_blas():
                return Dense(_dense(chunk)).fold(lambda at, block: work(first + at, block), merge)

        task = dask.delayed(on_chunk)
        filled = np.flatnonzero(np.diff(self._edges))
        return _merged([task(int(self._edges[i]), self._chunks[i]) for i in filled], merge)


def fold_on_cluster(
    client: Any,
    work: Callable[[Any], Result],
    items: Iterable[Any],
    merge: Callable[[Result, Result], Result],
) -> Result:
    """Merge ``work(item)`` over the items, each run as one task on the client's workers."""
    import dask

    def on_item(item: Any) -> Result:
        with serial_blas():
            return work(item)

    task = dask.delayed(on_item)
    return _merged([task(item) for item in items], merge, client)


def _merged(
    tasks: list[Any], merge: Callable[[Result, Result], Result], client: Any = None
) -> Result:
    import dask

    join = dask.delayed(lambda *parts: reduce(merge, parts))
    while len(tasks) > 1:
        tasks = [join(*tasks[at : at + _FAN_IN]) for at in range(0, len(tasks), _FAN_IN)]
    return tasks[0].compute(scheduler=client)


def _dense(chunk: Any) -> np.ndarray:
    return np.asarray(chunk.toarray() if hasattr(chunk, "toarray") else chunk)


def _take(index: Ints, chunk: Any) -> np.ndarray:
    return _dense(chunk)[index]
