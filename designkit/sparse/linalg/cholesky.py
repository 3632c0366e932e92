"""A multifrontal Cholesky factorisation of Σ aᵢaᵢᵀ ⊗ Dᵢ + bᵢbᵢᵀ, assembled straight from the rows.

Each column of the candidates stands for k unknowns, one for each target. The dense work is done
by BLAS, a front at a time. Dense blocks are stored by columns, and only lower triangles are used.

References
----------
Duff and Reid (1983), The multifrontal solution of indefinite sparse symmetric linear equations.
Liu (1992), The multifrontal method for sparse matrix solution: theory and practice.
"""

from itertools import pairwise

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.jit import compiled, subroutine, vectorised
from designkit.sparse.linalg import routines
from designkit.sparse.linalg.fronts import find_fronts
from designkit.sparse.linalg.routines import LOWER, MINUS_ONE, ONE, PLAIN, RIGHT, TRANSPOSED
from designkit.sparse.linalg.rows import Rows

# The rows in compressed form, each entry's place in its front, and the Dᵢ and bᵢ.
_Terms = tuple[Ints, Floats, Ints, Floats, Floats]
_Front = tuple[Floats, Floats, int, int]  # Its panel and its border, and the columns of each.

_SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-5, 1e-2)
_SLICE_OPERATIONS = 2e9  # Some hundredths of a second between chances for Ctrl-C.


class Cholesky:
    """The storage for factors on one set of rows, with k unknowns in each column.

    `values` holds each front's pivot block and then its side.
    """

    def __init__(self, rows: Rows, k: int, least_shift: float = _SHIFTS[0]) -> None:
        self._rows, self._k = rows, k
        self._fronts = fronts = rows.fronts if k == 1 else find_fronts(rows.matrix, k)
        self._indptr = rows.matrix.indptr.astype(np.int64)
        self._starts = fronts.starts * k
        self._border_starts = fronts.border_starts * k
        self._borders = _spread(fronts.borders, k)
        pivots, borders = np.diff(self._starts), np.diff(self._border_starts)
        self._offsets = np.concatenate([[0], np.cumsum(pivots * (pivots + borders))])
        self.values = np.empty(self._offsets[-1])
        self._in_parent = _spread(fronts.in_parent, k)
        work = np.cumsum(pivots * (pivots + borders) ** 2.0) // _SLICE_OPERATIONS
        self._slices = [*np.flatnonzero(np.diff(work, prepend=-1)).tolist(), len(pivots)]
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
            self.values, self._offsets, self._starts, self._borders, self._border_starts, work
        )
        solution = np.zeros(right.shape)
        solution[order] = work.reshape(-1, self._k)
        return solution

    def log_determinant(self) -> float:
        pivots = np.diff(self._starts)
        front = np.repeat(np.arange(len(pivots)), pivots)
        within = (np.arange(len(front)) - self._starts[front]) * (pivots[front] + 1)
        return 2 * float(np.log(self.values[self._offsets[front] + within]).sum())

    def _eliminate(self, blocks: Floats, outer: Floats, shift: float) -> bool:
        fronts, (places, siblings, room) = self._fronts, self._fronts.stacking
        terms = self._indptr, self._rows.matrix.data, fronts.in_front, blocks, outer
        layout = self._starts, self._border_starts, self._offsets, places * self._k**2
        tree = fronts.parents, siblings, self._in_parent, fronts.rows, fronts.row_starts
        storage = self.values, np.empty(room * self._k**2), np.zeros(3, dtype=np.intc)
        return all(
            _eliminate(first, last, terms, shift, layout, tree, storage)
            for first, last in pairwise(self._slices)
        )


def _spread(places: Ints, k: int) -> Ints:
    return (places[:, None] * k + np.arange(k)).ravel()


@compiled
def _eliminate(
    first: int,
    last: int,
    terms: _Terms,
    shift: float,
    layout: tuple[Ints, Ints, Ints, Ints],
    tree: tuple[Ints, Ints, Ints, Ints, Ints],
    storage: tuple[Floats, Floats, np.ndarray],
) -> bool:
    """Factorise a range of fronts, unless a pivot is not positive."""
    (starts, border_starts, offsets, places), (values, stack, counts) = layout, storage
    parents, siblings, in_parent, members, member_starts = tree
    p, b, failure = counts.ctypes, counts[1:].ctypes, counts[2:].ctypes
    lower, plain, one = LOWER.ctypes, PLAIN.ctypes, ONE.ctypes
    for front in range(first, last):
        pivots = counts[0] = starts[front + 1] - starts[front]
        size = counts[1] = border_starts[front + 1] - border_starts[front]
        panel = values[offsets[front] : offsets[front + 1]]
        rest = stack[places[front] : places[front] + size * size]
        _assemble(
            members[member_starts[front] : member_starts[front + 1]],
            terms,
            shift,
            (panel, rest, pivots, size),
        )
        child = front - 1 if front and parents[front - 1] == front else -1
        while child >= 0:
            lines = in_parent[border_starts[child] : border_starts[child + 1]]
            _add_border(stack[places[child] :], lines, (panel, rest, pivots, size))
            child = siblings[child]
        head, side = panel.ctypes, panel[pivots * pivots :].ctypes
        routines.dpotrf(lower, p, head, p, failure)
        if counts[2]:
            return False
        if size:
            routines.dtrsm(
                RIGHT.ctypes, lower, TRANSPOSED.ctypes, plain, b, p, one, head, p, side, b
            )
            routines.dsyrk(lower, plain, b, p, MINUS_ONE.ctypes, side, b, one, rest.ctypes, b)
    return True


@subroutine
def _assemble(members: Ints, terms: _Terms, shift: float, front: _Front) -> None:
    """Clear a front and add its rows. The `floor` gives columns of stored zeros a pivot."""
    (indptr, data, in_front, blocks, outer), (panel, rest, pivots, width) = terms, front
    k, floor = blocks.shape[1], shift * 1e-3
    for at in range(len(panel)):
        panel[at] = 0.0
    for at in range(len(rest)):
        rest[at] = 0.0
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
                            rest[(column - pivots) * width + line - pivots] += term
                        elif line >= pivots:
                            panel[pivots * pivots + column * width + line - pivots] += term
                        else:
                            panel[column * pivots + line] += term


@subroutine
def _add_border(border: Floats, places: Ints, front: _Front) -> None:
    (panel, rest, pivots, width), size, inner = front, len(places), 0
    while inner < size and places[inner] < pivots:
        inner += 1
    # Unsigned indices spare the test for negative ones, which would double the cost.
    for column in range(size):
        source, at = np.uint64(column * size), places[column]
        if column < inner:
            upper, lower = at * pivots, pivots * pivots + at * width - pivots
            for line in range(np.uint64(column), np.uint64(inner)):
                panel[np.uint64(upper + places[line])] += border[source + line]
            for line in range(np.uint64(inner), np.uint64(size)):
                panel[np.uint64(lower + places[line])] += border[source + line]
        else:
            lower = (at - pivots) * width - pivots
            for line in range(np.uint64(column), np.uint64(size)):
                rest[np.uint64(lower + places[line])] += border[source + line]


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
