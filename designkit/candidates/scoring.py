"""The scores ‖Bᵀa‖² of many rows, which are most of the arithmetic of a solve."""

import numpy as np
from scipy.linalg import lapack

from designkit.arrays import Floats
from designkit.candidates.blocks import per_candidate, stacked
from designkit.jit import in_place, vectorised

_TILE_ENTRIES = 2**14  # 128 kB, which stays in a core's own cache.
_LANES = 64  # Rows that the triangular kernel takes side by side.
# Measured: making B triangular pays from so many multiplications, and rows for each column.
_LEAST_WORK = 5e5
_LEAST_ROWS = 20
_WIDTHS = range(6, 257)  # Outside these, BLAS is as fast.


def scores(candidates: Floats, factor: Floats) -> Floats:
    """‖aᵀ factor‖² for each row a, summed over each block."""
    rows = np.ascontiguousarray(stacked(candidates)).view()
    rows.flags.writeable = False  # one compiled version then serves read-only input too
    count, width = rows.shape
    many = count >= _LEAST_ROWS * width and count * width**2 >= _LEAST_WORK
    if many and factor.shape[1] == width and width in _WIDTHS:
        return per_candidate(_by_triangle(rows, factor), candidates)
    tile = max(_TILE_ENTRIES // max(factor.shape), 256)
    return per_candidate(_by_product(rows, np.array(factor, order="C"), tile), candidates)


@vectorised
def _by_product(rows: Floats, factor: Floats, tile: int) -> Floats:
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


def _by_triangle(rows: Floats, factor: Floats) -> Floats:
    """With B = RQ, the triangle R gives the same scores for half the arithmetic."""
    width = len(factor)
    padded = width + -width % 4
    triangle, out = np.zeros((padded, padded)), np.zeros(len(rows))
    triangle[:width, :width] = lapack.dgerqf(factor)[0]
    space = np.zeros((padded + 4) * _LANES + 8)
    space = space[-space.ctypes.data // 8 % 8 :]  # It then starts on a cache line.
    _triangular_scores(rows, triangle, space[4 * _LANES :], space[: 4 * _LANES], out)
    return out


@in_place
def _triangular_scores(
    rows: Floats, triangle: Floats, tile: Floats, product: Floats, out: Floats
) -> None:
    """`tile` holds some rows transposed, and meets the upper triangle in blocks of 4 × 4.

    The lines of `tile` and `product` lie a constant apart, which lets the compiler vectorise.
    """
    for j in range(len(triangle)):
        for i in range(j):
            triangle[j, i] = 0.0
    for start in range(0, len(rows), _LANES):
        part, last = out[start : start + _LANES], len(rows) - 1
        for i in range(0, len(part), 4):
            a, b = rows[start + i], rows[min(start + i + 1, last)]
            c, d = rows[min(start + i + 2, last)], rows[min(start + i + 3, last)]
            lanes = tile[i:]
            for j in range(len(a)):
                at = j * _LANES
                lanes[at], lanes[at + 1], lanes[at + 2], lanes[at + 3] = a[j], b[j], c[j], d[j]
        for column in range(0, len(triangle), 4):
            for i in range(4 * _LANES):
                product[i] = 0.0
            for j in range(0, column + 4, 4):
                a, b = triangle[j, column:], triangle[j + 1, column:]
                c, d = triangle[j + 2, column:], triangle[j + 3, column:]
                a0, a1, a2, a3, b0, b1, b2, b3 = a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]
                c0, c1, c2, c3, d0, d1, d2, d3 = c[0], c[1], c[2], c[3], d[0], d[1], d[2], d[3]
                lanes = tile[j * _LANES :]
                for i in range(_LANES):
                    p, q = lanes[i], lanes[i + _LANES]
                    r, s = lanes[i + 2 * _LANES], lanes[i + 3 * _LANES]
                    product[i] += p * a0 + q * b0 + r * c0 + s * d0
                    product[i + _LANES] += p * a1 + q * b1 + r * c1 + s * d1
                    product[i + 2 * _LANES] += p * a2 + q * b2 + r * c2 + s * d2
                    product[i + 3 * _LANES] += p * a3 + q * b3 + r * c3 + s * d3
            for i in range(len(part)):
                p, q = product[i], product[i + _LANES]
                r, s = product[i + 2 * _LANES], product[i + 3 * _LANES]
                part[i] += p * p + q * q + r * r + s * s
