"""A multifrontal Cholesky factorisation of Σ aᵢaᵢᵀ ⊗ Dᵢ + bᵢbᵢᵀ, assembled straight from the rows.

Each column of the candidates stands for k unknowns, one for each target. The dense work is done
by BLAS, a front at a time. Dense blocks are stored by columns, and only lower triangles are used.

References
----------
Duff and Reid (1983), The multifrontal solution of indefinite sparse symmetric linear equations.
Liu (1992), The multifrontal method for sparse matrix solution: theory and practice.
"""

import numpy as np
from scipy.linalg import blas, lapack

from designkit.arrays import Floats, Ints
from designkit.jit import compiled, vectorised
from designkit.sparse.linalg.fronts import find_fronts
from designkit.sparse.linalg.rows import Rows

# The rows in compressed form, each entry's place in its front, and the Dᵢ and bᵢ.
_Terms = tuple[Ints, Floats, Ints, Floats, Floats]
_Front = tuple[Floats, Floats, Floats]  # Its pivot block, its side, and its border.

_SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-5, 1e-2)


class Cholesky:
    """The storage for factors on one set of rows, with k unknowns in each column."""

    def __init__(self, rows: Rows, k: int, least_shift: float = _SHIFTS[0]) -> None:
        self._rows, self._k = rows, k
        self._fronts = fronts = rows.fronts if k == 1 else find_fronts(rows.matrix, k)
        self._indptr = rows.matrix.indptr.astype(np.int64)
        self._starts = fronts.starts * k
        self._border_starts = fronts.border_starts * k
        self._borders = _spread(fronts.borders, k)
        pivots, borders = np.diff(self._starts), np.diff(self._border_starts)
        self._offsets = np.concatenate([[0], np.cumsum(pivots * (pivots + borders))])
        self._values = np.empty(self._offsets[-1])
        self._in_parent = np.split(_spread(fronts.in_parent, k), self._border_starts[1:-1])
        self._members = np.split(fronts.rows, fronts.row_starts[1:-1])
        self.panels = []
        for panel, p in zip(np.split(self._values, self._offsets[1:-1]), pivots, strict=False):
            self.panels.append((panel[: p * p].reshape(p, p), panel[p * p :].reshape(p, -1)))
        self._shift = _SHIFTS.index(least_shift)

    def factorise(self, blocks: Floats, outer: Floats | None = None) -> None:
        """Factorise for the Dᵢ in `blocks`, shape (m, k, k), and the bᵢ in `outer`, (entries, k).

        The diagonal is raised by the least share that makes the matrix positive definite, so
        a singular matrix gets a factor too. Callers refine their solutions.
        """
        matrix = self._rows.matrix
        outer = np.zeros((matrix.nnz, self._k)) if outer is None else np.ascontiguousarray(outer)
        blocks = np.ascontiguousarray(blocks)
        while not self._eliminate(blocks, outer, _SHIFTS[self._shift]):
            if self._shift == len(_SHIFTS) - 1:
                raise np.linalg.LinAlgError("the matrix is not positive semidefinite")
            self._shift += 1

    def solve(self, right: Floats) -> Floats:
        """Solve for a right side of shape (n, k). Columns that no row touches get zero."""
        order = self._fronts.order
        work = right[order].ravel()
        _substitute(
            self._values, self._offsets, self._starts, self._borders, self._border_starts, work
        )
        solution = np.zeros(right.shape)
        solution[order] = work.reshape(-1, self._k)
        return solution

    def log_determinant(self) -> float:
        return 2 * sum(float(np.log(head.diagonal()).sum()) for head, _ in self.panels)

    def _eliminate(self, blocks: Floats, outer: Floats, shift: float) -> bool:
        fronts = self._fronts
        terms = self._indptr, self._rows.matrix.data, fronts.in_front, blocks, outer
        waiting: dict[int, list[tuple[Floats, Ints]]] = {}
        for front, (head, side) in enumerate(self.panels):
            rest = np.zeros((side.shape[1], side.shape[1]))
            _assemble(self._members[front], terms, shift, (head, side, rest))
            for border, places in waiting.pop(front, ()):
                _add_border(border, places, head, side, rest)
            if lapack.dpotrf(head.T, 1, 0, 1)[1]:
                return False
            if len(rest):
                blas.dtrsm(1.0, head.T, side.T, 1, 1, 1, 0, 1)
                blas.dsyrk(-1.0, side.T, 1.0, rest.T, 0, 1, 1)
                waiting.setdefault(fronts.parents[front], []).append((rest, self._in_parent[front]))
        return True


def _spread(places: Ints, k: int) -> Ints:
    return (places[:, None] * k + np.arange(k)).ravel()


@compiled
def _assemble(members: Ints, terms: _Terms, shift: float, front: _Front) -> None:
    """Clear a front and add its rows. The `floor` gives columns of stored zeros a pivot."""
    (indptr, data, in_front, blocks, outer), (head, side, rest) = terms, front
    pivots, k, floor = len(head), blocks.shape[1], shift * 1e-3
    for column in range(pivots):
        for line in range(pivots):
            head[column, line] = 0.0
        for line in range(side.shape[1]):
            side[column, line] = 0.0
    for row in members:
        size = 0.0
        for p in range(indptr[row], indptr[row + 1]):
            size += data[p] * data[p]
        for p in range(indptr[row], indptr[row + 1]):
            for q in range(indptr[row], indptr[row + 1]):
                if in_front[q] < in_front[p]:
                    continue
                product = data[p] * data[q]
                for c in range(k):
                    column = in_front[p] * k + c
                    for d in range(k):
                        line = in_front[q] * k + d
                        term = product * blocks[row, c, d] + outer[p, c] * outer[q, d]
                        if line == column:
                            term += shift * abs(term) + floor * blocks[row, c, c] * size + 1e-150
                        if column >= pivots:
                            rest[column - pivots, line - pivots] += term
                        elif line >= pivots:
                            side[column, line - pivots] += term
                        else:
                            head[column, line] += term


@compiled
def _add_border(border: Floats, places: Ints, head: Floats, side: Floats, rest: Floats) -> None:
    pivots, size = len(head), len(places)
    inner = 0
    while inner < size and places[inner] < pivots:
        inner += 1
    # Unsigned indices spare the test for negative ones, which would double the cost.
    for column in range(inner):
        source, upper, lower = border[column], head[places[column]], side[places[column]]
        for line in range(np.uint64(column), np.uint64(inner)):
            upper[np.uint64(places[line])] += source[line]
        for line in range(np.uint64(inner), np.uint64(size)):
            lower[np.uint64(places[line] - pivots)] += source[line]
    for column in range(inner, size):
        source, lower = border[column], rest[places[column] - pivots]
        for line in range(np.uint64(column), np.uint64(size)):
            lower[np.uint64(places[line] - pivots)] += source[line]


@vectorised
def _substitute(
    values: Floats, offsets: Ints, starts: Ints, borders: Ints, border_starts: Ints, work: Floats
) -> None:
    """Forward and back substitution, in place."""
    fronts = len(starts) - 1
    gathered = np.empty(len(work))
    for step in range(2 * fronts):
        forward = step < fronts
        front = step if forward else 2 * fronts - 1 - step
        own = work[starts[front] : starts[front + 1]]
        border = borders[border_starts[front] : border_starts[front + 1]]
        pivots, size = len(own), len(border)
        for line in range(size):
            gathered[line] = work[border[line]]
        for turn in range(pivots):
            column = turn if forward else pivots - 1 - turn
            diagonal = offsets[front] + column * (pivots + 1)
            head, below = values[diagonal + 1 :], own[column + 1 :]
            side = values[offsets[front] + pivots * pivots + column * size :]
            if forward:
                known = own[column] / values[diagonal]
                for line in range(len(below)):
                    below[line] -= head[line] * known
                for line in range(size):
                    gathered[line] -= side[line] * known
            else:
                known = own[column]
                for line in range(len(below)):
                    known -= head[line] * below[line]
                for line in range(size):
                    known -= side[line] * gathered[line]
                known /= values[diagonal]
            own[column] = known
        if forward:
            for line in range(size):
                work[border[line]] = gathered[line]
