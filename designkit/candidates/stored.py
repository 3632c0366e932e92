"""Candidates that are held in memory or mapped from a file."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from designkit.arrays import Floats, Ints, as_floats, require_finite
from designkit.candidates.source import Scan, Selection, Source
from designkit.errors import InputError


class Dense(Source):
    """An array of any real type. Only the rows in use are ever converted or copied."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self.shape = (array.shape[0], array.shape[-1])

    def rows(self, index: Ints) -> Floats:
        return np.ascontiguousarray(self.array[index], dtype=np.float64)

    def block(self, start: int, stop: int) -> Floats:
        return np.ascontiguousarray(self.array[start:stop], dtype=np.float64)


class Blocks(Dense):
    """Candidates that each add a matrix of rank up to k: candidate i adds AᵢᵀAᵢ to M.

    A run with several responses is such a block, and so is a group of runs that is made whole.

    Parameters
    ----------
    A : array_like, shape (m, k, n)
        The k rows of each candidate. It may be memory-mapped, and is never modified. In a list of
        matrices, those with fewer rows than others are filled up with zeros, which add nothing.

    Examples
    --------
    Runs for a line come in pairs. The pair at both ends gets all the weight.

    >>> import designkit as dk
    >>> pairs = dk.Blocks([[[1, -1], [1, 0]], [[1, 0], [1, 1]], [[1, -1], [1, 1]]])
    >>> dk.solve(pairs).weights.round(2)
    array([0., 0., 1.])
    """

    def __init__(self, A: ArrayLike) -> None:
        array: Any = _padded(A) if isinstance(A, list | tuple) else A
        if type(array) not in (np.ndarray, np.memmap) or array.dtype.kind not in "biuf":
            array = as_floats(array, "Blocks")
        if array.ndim != 3:
            raise InputError(
                "Blocks takes an array of shape (candidates, rows in each, columns), "
                f"but its shape is {array.shape}"
            )
        if array.size == 0:
            raise InputError(f"Blocks is empty: its shape is {array.shape}")
        super().__init__(np.asarray(array))
        self.depth = array.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.array[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.array, dtype=dtype) if copy else np.asarray(self.array, dtype=dtype)

    def __repr__(self) -> str:
        return f"Blocks of shape {self.array.shape}"


def _padded(listed: Sequence[Any]) -> Floats:
    blocks = [as_floats(block, f"block {i}") for i, block in enumerate(listed)]
    if not blocks:
        return np.zeros((0, 0, 0))
    for i, block in enumerate(blocks):
        if block.ndim != 2 or block.shape[1] != blocks[0].shape[1]:
            raise InputError(
                "Blocks takes matrices with one common number of columns, "
                f"but block {i} has the shape {block.shape}"
            )
    array = np.zeros((len(blocks), max(map(len, blocks)), blocks[0].shape[1]))
    for place, block in zip(array, blocks, strict=True):
        place[: len(block)] = block
    return array


class Sparse(Source):
    """A SciPy sparse matrix, whose scans cost only its stored entries."""

    def __init__(self, matrix: Any, name: str = "candidates") -> None:
        self.matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        self.matrix.sum_duplicates()
        self.shape = self.matrix.shape
        bad = np.flatnonzero(~np.isfinite(self.matrix.data))
        if len(bad):
            row = np.searchsorted(self.matrix.indptr, bad[:1], side="right") - 1
            require_finite(self.rows(row), name, row)

    def rows(self, index: Ints) -> Floats:
        return self.matrix[index].toarray()

    def scan(self, factor: Floats, count: int, floor: float = 0.0) -> Scan:
        selection = Selection(count, floor, self.shape[0])

        def work(start: int, stop: int) -> Scan:
            product = self.matrix[start:stop] @ factor
            return selection.of_block(start, np.einsum("ij,ij->i", product, product))

        return self.fold_ranges(work, selection.merge)


def as_source(candidates: Any, name: str = "candidates") -> Source:
    """Wrap whatever a caller may pass as candidates. NaN in dense data is found by the scans."""
    if isinstance(candidates, Source):
        if candidates.depth is not None and name != "candidates":
            raise InputError(f"{name} must be a 2-D array with one in each row, not Blocks")
        return candidates
    dask = sys.modules.get("dask")
    lazy = dask is not None and dask.is_dask_collection(candidates)
    names = list(candidates.columns) if hasattr(candidates, "columns") else None
    if lazy and names is not None:
        candidates = candidates.to_dask_array(lengths=True)
    native = lazy or sparse.issparse(candidates) or type(candidates) in (np.ndarray, np.memmap)
    if not native or candidates.dtype.kind == "O":
        candidates = as_floats(candidates, name)
    if candidates.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not of type {candidates.dtype}")
    if 0 in candidates.shape:
        raise InputError(f"{name} is empty: its shape is {candidates.shape}")
    if candidates.ndim != 2:
        blocks = candidates.ndim == 3 and name == "candidates"
        cure = "; if each is a block of rows, pass Blocks(array)" if blocks else ""
        raise InputError(
            f"{name} must be a 2-D array with one in each row, but its shape is "
            f"{candidates.shape}{cure}"
        )
    source: Source
    if lazy and not isinstance(candidates, np.ndarray):
        from designkit.candidates.distributed import Chunked

        source = Chunked(candidates)
    elif sparse.issparse(candidates):
        source = Sparse(candidates, name)
    else:
        source = Dense(np.asarray(candidates))
    source.names = names
    return source
