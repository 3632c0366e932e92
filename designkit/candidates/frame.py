"""Coordinates in which the candidates are well conditioned, whatever their scale."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from designkit.arrays import Floats, Ints, require_finite
from designkit.candidates.blocks import stacked
from designkit.candidates.source import Source
from designkit.jit import compiled

# Columns are dependent if, each scaled to the same size, they cancel to this share. Rounding
# leaves about 1e-16 of a true dependence, and a quartic in calendar years cancels to 1e-12.
_DEPENDENT = 2e-14
_SURELY_INDEPENDENT = 1e10
_DELICATE = 1e5  # Cancellation past this would cost the digits that tol=1e-10 needs.
_NEGLIGIBLE = 1e-9
_EVEN = 30.0  # A condition number whose square costs only three digits.


@dataclass(frozen=True)
class Frame:
    """The map a → aᵀ basis, after which the rows' mean outer product is about the identity.

    Attributes
    ----------
    basis : shape (n, rank); upper triangular if the rank is full.
    scale : shape (n,), the size of each column.
    null : shape (n, n - rank), the dependences among the scaled columns, orthonormal.
    noise : entries of `null` below this may be rounding errors.
    """

    basis: Floats
    scale: Floats
    null: Floats
    noise: float = _NEGLIGIBLE

    @property
    def full_rank(self) -> bool:
        return self.null.shape[1] == 0

    @cached_property
    def delicate(self) -> bool:
        """Whether the map cancels so many digits that it needs twice the precision."""
        return bool((self.scale @ np.abs(self.basis)).max(initial=0.0) > _DELICATE)

    def apply(self, rows: Floats) -> Floats:
        if rows.ndim == 3:
            return self.apply(stacked(rows)).reshape(*rows.shape[:2], self.basis.shape[1])
        return precise_product(rows, self.basis) if self.delicate else rows @ self.basis

    def dependent_columns(self) -> Ints:
        return np.flatnonzero(np.linalg.norm(self.null, axis=1) > self.noise)

    def spans(self, target: Floats) -> bool:
        """Whether each column of `target` is a combination of the rows."""
        scaled = target / self.scale[:, None]
        outside = np.abs(self.null.T @ scaled).max(axis=0, initial=0.0)
        return bool((outside <= self.noise * np.abs(scaled).max(axis=0)).all())


def triangle(*blocks: Floats) -> Floats:
    """A square upper triangular R with RᵀR equal to the summed outer products of the rows."""
    rows = np.concatenate([stacked(block) for block in blocks])
    width = rows.shape[1]
    result = np.zeros((width, width))
    result[: len(rows)] = np.linalg.qr(rows, mode="r")
    return result


def mean_root(
    source: Source, transform: Callable[[Floats], Floats] = np.asarray, name: str = "candidates"
) -> Floats:
    """The triangular root of the mean outer product of all transformed rows, in one pass."""
    return source.fold(partial(_block_root, transform, name), triangle) / math.sqrt(source.shape[0])


def even_mean_root(source: Source, frame: Frame) -> Floats:
    """`mean_root` in the frame's coordinates, by Cholesky where those leave it enough digits."""
    total = source.fold(partial(_block_products, frame), operator.add)
    root, failed = lapack.dpotrf(total / source.shape[0])
    if failed or not np.isfinite(root).all() or np.linalg.cond(root) > _EVEN:
        return mean_root(source, frame.apply)
    return root


def _block_products(frame: Frame, start: int, block: Floats) -> Floats:
    rows = stacked(frame.apply(block))
    return rows.T @ rows


def _block_root(
    transform: Callable[[Floats], Floats], name: str, start: int, block: Floats
) -> Floats:
    require_finite(block, name, np.arange(start, start + len(block)))
    return triangle(transform(block))


def find_frame(root: Floats) -> Frame:
    """The frame of rows whose mean outer product is rootᵀ root."""
    width = len(root)
    scale = np.abs(root).max(axis=0)
    scale[scale == 0] = 1.0
    scaled = root / scale
    inverse, failed = lapack.dtrtri(scaled)
    rank = width
    if failed or not np.abs(inverse).max() < _SURELY_INDEPENDENT:
        _, sizes, directions = np.linalg.svd(scaled)
        rank = 0 if sizes[0] == 0 else int((sizes > _DEPENDENT * sizes[0]).sum())
    if rank == width:
        return Frame(np.ascontiguousarray(inverse / scale[:, None]), scale, np.zeros((width, 0)))
    pivoted, order = linalg.qr(scaled, mode="r", pivoting=True)
    basis = np.zeros((width, rank))
    basis[order[:rank]] = np.linalg.inv(pivoted[:rank, :rank])
    noise = max(_NEGLIGIBLE, 2e-15 * sizes[0] / sizes[rank - 1] if rank else 0.0)
    return Frame(basis / scale[:, None], scale, directions[rank:].T, noise)


def precise_product(left: Floats, right: Floats) -> Floats:
    """``left @ right``, as if computed in twice the precision and then rounded."""
    return _compensated(np.array(left, order="C"), np.array(right, order="C"))


@compiled
def _compensated(left: Floats, right: Floats) -> Floats:
    """Dekker's exact products and Knuth's exact sums, with their errors added up apart."""
    splitter = 2.0**27 + 1
    out = np.zeros((left.shape[0], right.shape[1]))
    error = np.zeros(right.shape[1])
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            a = left[row, inner]
            a_high = a * splitter - (a * splitter - a)
            a_low = a - a_high
            for column in range(right.shape[1]):
                b = right[inner, column]
                b_high = b * splitter - (b * splitter - b)
                b_low = b - b_high
                term = a * b
                lost = ((a_high * b_high - term) + a_high * b_low + a_low * b_high) + a_low * b_low
                before = out[row, column]
                after = before + term
                added = after - before
                error[column] += lost + ((before - (after - added)) + (term - added))
                out[row, column] = after
        for column in range(right.shape[1]):
            out[row, column] += error[column]
            error[column] = 0.0
    return out
