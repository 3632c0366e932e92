"""Arithmetic on many second-order cones at once, with Nesterov-Todd scaling.

The first axis of every array runs through one cone's coordinates, starting with its head, the
weight. The second runs through the cones of a row, and the last through the rows.
"""

import numpy as np

from designkit.arrays import Floats


def inner(first: Floats, second: Floats) -> Floats:
    """The dot product along the first axis."""
    return first[0] * second[0] if len(first) == 1 else np.einsum("i...,i...->...", first, second)


def product(first: Floats, second: Floats) -> Floats:
    """The Jordan product of two scaled points."""
    result = np.empty_like(first)
    result[0] = inner(first, second)
    result[1:] = first[0] * second[1:] + second[0] * first[1:]
    return result


def pull_within(point: Floats, low: float, high: float) -> Floats:
    """The change that moves a scaled point's two eigenvalues towards a range."""
    radius = np.sqrt(inner(point[1:], point[1:])) + 1e-300
    upper, lower = (
        np.maximum(np.clip(value, low, high) - value, -high)
        for value in (point[0] + radius, point[0] - radius)
    )
    change = point * ((upper - lower) / (2 * radius))
    change[0] = (upper + lower) / 2
    return change


class SecondOrder:
    """The cones ‖x‖ ≤ w, with coordinates (w, x), scaled at a primal and a dual point.

    The scaling W maps the dual point to `scaled_point`, and that to the primal point. With p the
    `axis`, W² = size² (2ppᵀ − J). Its first diagonal entry, the pivot, is 1 / `inverse_pivot`.
    The rest of its first column is the pivot times `column`, and `schur` applies the Schur
    complement of the pivot.
    """

    def __init__(self, primal: Floats, dual: Floats) -> None:
        self._points = ((primal, self.form(primal, primal)), (dual, self.form(dual, dual)))
        primal_size, dual_size = (np.sqrt(determinant) for _, determinant in self._points)
        first, second = primal / primal_size, dual / dual_size
        axis = (first + self.reflect(second)) / np.sqrt(2 + 2 * inner(first, second))
        self.axis, self._square = self.rotate(axis), primal_size / dual_size
        self._size, self._middle_determinant = np.sqrt(self._square), primal_size * dual_size
        self.scaled_point = self.scale_dual(dual)
        self.inverse_pivot, self.column = self._partition(axis)

    @staticmethod
    def form(first: Floats, second: Floats) -> Floats:
        """The bilinear form J, which is positive inside the cone."""
        return first[0] * second[0] - inner(first[1:], second[1:])

    @staticmethod
    def reflect(point: Floats) -> Floats:
        """J times a point."""
        return np.concatenate([point[:1], -point[1:]])

    @staticmethod
    def rotate(point: Floats) -> Floats:
        """Change to or from the coordinates in which the cone stands upright."""
        return point

    @staticmethod
    def least_head(tail: Floats) -> Floats:
        """The head that puts a point on the cone's surface."""
        return np.sqrt(inner(tail, tail))

    def _partition(self, axis: Floats) -> tuple[Floats, Floats]:
        self._stretch = 1 + 2 * inner(axis[1:], axis[1:])
        return 1 / (self._square * self._stretch), 2 * axis[0] / self._stretch * axis[1:]

    def schur(self, tail: Floats) -> Floats:
        if len(tail) == 1:
            return self._square / self._stretch * tail
        along = 2 * inner(self.axis[1:], tail) / self._stretch
        return self._square * (tail - along * self.axis[1:])

    def scale_dual(self, point: Floats) -> Floats:
        return self._hyperbolic_rotation(self.rotate(point), 1.0) * self._size

    def scale_primal(self, point: Floats) -> Floats:
        return self._hyperbolic_rotation(self.rotate(point), -1.0) / self._size

    def rhs_for(self, wanted: Floats) -> Floats:
        """Δprimal + W² Δdual for a wanted change in the product of the scaled points."""
        head, tail = self.scaled_point[0], self.scaled_point[1:]
        quotient = np.empty_like(wanted)
        quotient[0] = (head * wanted[0] - inner(tail, wanted[1:])) / self._middle_determinant
        quotient[1:] = (wanted[1:] - quotient[0] * tail) / head
        return self.rotate(self._hyperbolic_rotation(quotient, 1.0) * self._size)

    def longest_steps(self, primal_change: Floats, dual_change: Floats) -> list[float]:
        """How many times each change can be added before some cone is left."""
        steps = []
        changes = (primal_change, dual_change)
        for (point, determinant), change in zip(self._points, changes, strict=True):
            mixed = self.form(point, change)
            spread = np.sqrt(np.abs(mixed * mixed - determinant * self.form(change, change)))
            steps.append(1 / max(float(((spread - mixed) / determinant).max()), 1e-12))
        return steps

    def _hyperbolic_rotation(self, point: Floats, sign: float) -> Floats:
        head, tail = self.axis[0], self.axis[1:]
        along = inner(tail, point[1:])
        result = np.empty_like(point)
        result[0] = head * point[0] + sign * along
        result[1:] = point[1:] + (sign * point[0] + along / (1 + head)) * tail
        return result


class Rotated(SecondOrder):
    """The cones ‖x‖² ≤ 2wt, with coordinates (w, t, x)."""

    @staticmethod
    def form(first: Floats, second: Floats) -> Floats:
        return first[0] * second[1] + first[1] * second[0] - inner(first[2:], second[2:])

    @staticmethod
    def reflect(point: Floats) -> Floats:
        return np.concatenate([point[1::-1], -point[2:]])

    @staticmethod
    def rotate(point: Floats) -> Floats:
        result = point.copy()
        result[0], result[1] = (point[0] + point[1]) * 0.5**0.5, (point[0] - point[1]) * 0.5**0.5
        return result

    @staticmethod
    def least_head(tail: Floats) -> Floats:
        return inner(tail[1:], tail[1:]) / (2 * tail[0])

    def _partition(self, axis: Floats) -> tuple[Floats, Floats]:
        self._ratio, self._corner = axis[2:] / axis[0], 0.5 / axis[0] ** 2
        column = np.concatenate([inner(self._ratio, self._ratio)[None] / 2, self._ratio])
        return self._corner / self._square, column

    def schur(self, tail: Floats) -> Floats:
        result = np.empty_like(tail)
        result[1:] = tail[1:] + self._ratio * tail[0]
        result[0] = inner(self._ratio, result[1:]) + self._corner * tail[0]
        return result * self._square
