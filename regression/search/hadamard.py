"""Hadamard matrices: orthogonal two-level designs, which a search rarely finds beyond 20 runs.

H has entries ±1 and HᵀH = N I. For a prime q, let Qᵢⱼ be the quadratic character of i - j modulo
q, and C be Q with a border. Paley's first construction, for q ≡ 3 (mod 4), is C + I, of order
q + 1. His second, for q ≡ 1 (mod 4), replaces C's entries by 2 × 2 blocks, for order 2(q + 1).
Sylvester's doubling turns H into [[H, H], [H, -H]].

References
----------
Paley (1933). On orthogonal matrices.
Plackett and Burman (1946). The design of optimum multifactorial experiments.
"""

import math

import numpy as np

from designkit.arrays import Floats


def hadamard(order: int) -> Floats | None:
    """A Hadamard matrix whose first column is all ones, by Paley's constructions and doubling."""
    if order == 1:
        return np.ones((1, 1))
    twos = np.array([[1.0, 1.0], [1.0, -1.0]])
    if order % 4 == 0 and _is_prime(order - 1):
        matrix = _conference(order - 1) + np.eye(order)
    elif order % 8 == 4 and _is_prime(order // 2 - 1):
        matrix = np.kron(_conference(order // 2 - 1), twos)
        matrix += np.kron(np.eye(order // 2), [[1.0, -1.0], [-1.0, -1.0]])
    elif order % 2 == 0 and (half := hadamard(order // 2)) is not None:
        matrix = np.kron(twos, half)
    else:
        return None
    return matrix * matrix[:, :1]


def _conference(prime: int) -> Floats:
    """The quadratic characters of all differences modulo a prime, with a border."""
    numbers = np.arange(prime)
    character = np.where(np.isin(numbers, numbers**2 % prime), 1.0, -1.0)
    character[0] = 0.0
    matrix = np.pad(character[numbers[:, None] - numbers], (1, 0), constant_values=1.0)
    matrix[1:, 0], matrix[0, 0] = character[-1], 0.0
    return matrix


def _is_prime(number: int) -> bool:
    return number > 2 and all(number % divisor for divisor in range(2, math.isqrt(number) + 1))
