"""Sparse candidates: a working set of them, and the sources that they come from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Bools, Floats, Ints
from designkit.sparse.linalg.fronts import Fronts, find_fronts

# Relative strains below this are taken for rounding.
LEAST_STRAIN = 1e-7

_FIRST_ROWS_PER_COLUMN = 8
_NEARLY = 0.7  # Just below 1/√2, so that the diagonals of a square cell count.


@dataclass(frozen=True, eq=False)
class Rows:
    """Some candidates aᵢ, held in memory.

    Attributes
    ----------
    matrix : csr_array, shape (m, n)
    offsets : csr_array, shape (m, n), optional
        The vector gᵢ that a unit of weight adds to the left of every balance Σ aᵢxᵢ = c.
        It has the same stored positions as `matrix`.
    caps : ndarray, shape (m,), optional
        Upper limits on the weights.
    uneven : (csr_array, ndarray of shape (k,)), optional
        Beside `offsets`, further ones like them that enter each balance with a factor of its own.
    """

    matrix: sparse.csr_array
    offsets: sparse.csr_array | None = None
    caps: Floats | None = None
    uneven: tuple[sparse.csr_array, Floats] | None = None

    def __len__(self) -> int:
        return self.matrix.shape[0]

    @property
    def are_free(self) -> bool:
        """Whether weights are neither capped nor part of the balance, which eases corrections."""
        return self.caps is None and self.offsets is None

    @cached_property
    def fronts(self) -> Fronts:
        """The elimination plan, which every factorisation on these rows shares."""
        return find_fronts(self.matrix)

    @cached_property
    def sizes(self) -> Floats:
        """‖aᵢ‖."""
        return np.sqrt(self.matrix.power(2).sum(axis=1))

    @cached_property
    def are_stiffest(self) -> Bools:
        """Which rows are nearly the largest in one of their columns: in a truss, the short bars."""
        entries = self.matrix.tocoo()
        sizes, largest = self.sizes[entries.row], np.zeros(self.matrix.shape[1])
        np.maximum.at(largest, entries.col, sizes)
        chosen = entries.row[sizes >= _NEARLY * largest[entries.col]]
        return np.bincount(chosen, minlength=len(self)) > 0

    @cached_property
    def skews(self) -> Floats:
        """The multiple of aᵢ that is nearest to gᵢ, between −1 and 1."""
        if self.offsets is None:
            return np.zeros(len(self))
        along = self.offsets.multiply(self.matrix).sum(axis=1)
        return np.clip(along / np.maximum(self.sizes**2, 1e-300), -1.0, 1.0)

    @cached_property
    def _transpose(self) -> sparse.csc_array:
        return self.matrix.T

    def take(self, index: Ints) -> "Rows":
        offsets = None if self.offsets is None else self.offsets[index]
        caps = None if self.caps is None else self.caps[index]
        uneven = self.uneven and (self.uneven[0][index], self.uneven[1])
        return Rows(self.matrix[index], offsets, caps, uneven)

    def strains(self, factor: Floats) -> Floats:
        """aᵢᵀY for Y of shape (n, k), as an array of shape (k, m)."""
        return np.ascontiguousarray((self.matrix @ factor).T)

    def offset_work(self, factor: Floats) -> Floats | float:
        """gᵢᵀY, summed over the columns of Y."""
        work = 0.0 if self.offsets is None else self.offsets @ factor.sum(axis=1)
        return work + self.uneven[0] @ (factor @ self.uneven[1]) if self.uneven else work

    def combine(self, forces: Floats, weights: Floats | None = None) -> Floats:
        """Σ aᵢxᵢᵀ for forces of shape (k, m), plus Σ wᵢgᵢ in each column; shape (n, k)."""
        total = self._transpose @ forces.T
        if self.offsets is not None and weights is not None:
            total += (weights @ self.offsets)[:, None]
            if self.uneven:
                total += np.outer(weights @ self.uneven[0], self.uneven[1])
        return total

    def scores(self, factor: Floats, separate: bool) -> Floats:
        """The left side of each row's dual constraint: ‖aᵢᵀY‖ plus the offset's work.

        The norm is Euclidean, or the sum of magnitudes where the targets are `separate`.
        """
        norms = np.linalg.norm(self.strains(factor), 1 if separate else 2, axis=0)
        return norms + self.offset_work(factor)


class Violators(NamedTuple):
    """The numbers of some candidates, and their scores."""

    rows: Ints
    scores: Floats


class RowSource(ABC):
    """Sparse candidates that need not be in memory. Their numbers need not be consecutive."""

    @abstractmethod
    def first(self) -> Ints:
        """The first working set, in increasing order."""

    @abstractmethod
    def rows(self, index: Ints) -> Rows:
        """The candidates with these numbers."""

    @abstractmethod
    def scan(self, factor: Floats, separate: bool, floor: float, skip: Ints) -> Violators:
        """Choose candidates worth adding, among those not in the sorted array `skip`.

        All have `Rows.scores` above `floor`. If any candidate does, the highest is among them.
        """

    @abstractmethod
    def resisting(self, motion: Floats, skip: Ints) -> Ints:
        """Some candidates not in `skip` that respond to a motion whose entries are at most 1."""


class StoredRows(RowSource):
    """Candidates that are all in memory, numbered from 0."""

    def __init__(self, rows: Rows, first: Ints | None = None) -> None:
        self._rows = rows
        self._first = first

    def first(self) -> Ints:
        """By default the largest entries of each column, or everything if that is not much more."""
        count, width = self._rows.matrix.shape
        if self._first is not None:
            return self._first
        if count <= 2 * _FIRST_ROWS_PER_COLUMN * width:
            return np.arange(count)
        entries = self._rows.matrix.tocoo()
        order = np.lexsort((-np.abs(entries.data), entries.col))
        columns = entries.col[order]
        rank = np.arange(len(order)) - np.searchsorted(columns, columns)
        return np.unique(entries.row[order[rank < _FIRST_ROWS_PER_COLUMN]]).astype(np.int64)

    def rows(self, index: Ints) -> Rows:
        return self._rows.take(index)

    def scan(self, factor: Floats, separate: bool, floor: float, skip: Ints) -> Violators:
        score = self._rows.scores(factor, separate)
        score[skip] = -np.inf
        found = np.flatnonzero(score > floor)
        found = found[np.argsort(-score[found])[: max(len(factor), len(skip) // 3)]]
        return Violators(found, score[found])

    def resisting(self, motion: Floats, skip: Ints) -> Ints:
        sizes = np.where(self._rows.sizes > 0, self._rows.sizes, 1.0)
        units = Rows(sparse.csr_array(self._rows.matrix / sizes[:, None]))
        return StoredRows(units).scan(motion, False, LEAST_STRAIN, skip).rows
