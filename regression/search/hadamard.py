"""Hadamard matrices: orthogonal two-level designs, which a search rarely finds beyond 20 runs.

H has entries ±1 and HᵀH = N I. For a prime power q, let Qᵢⱼ be the quadratic character of i - j in
GF(q), and C be Q with a border. Paley's first construction, for q ≡ 3 (mod 4), is C + I, of order
q + 1. His second, for q ≡ 1 (mod 4), replaces C's entries by 2 × 2 blocks, for order 2(q + 1).
Sylvester's doubling turns H into [[H, H], [H, -H]].

References
----------
Paley (1933). On orthogonal matrices.
Plackett and Burman (1946). The design of optimum multifactorial experiments.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from designkit.arrays import Floats, Ints

_TWOS = np.array([[1.0, 1.0], [1.0, -1.0]])


def hadamard(order: int) -> Floats | None:
    """A Hadamard matrix whose first column is all ones, by Paley's constructions and doubling."""
    if order == 1:
        return np.ones((1, 1))
    if order % 4 == 0 and _is_prime(order - 1):
        matrix = _conference(order - 1) + np.eye(order)
    elif order % 8 == 4 and _is_prime(order // 2 - 1):
        matrix = _doubled(_conference(order // 2 - 1))
    elif order % 2 == 0 and (half := hadamard(order // 2)) is not None:
        matrix = np.kron(_TWOS, half)
    elif order % 4 == 0 and _root(order - 1):
        matrix = _conference(order - 1) + np.eye(order)
    elif order % 8 == 4 and _root(order // 2 - 1):
        matrix = _doubled(_conference(order // 2 - 1))
    else:
        return None
    return matrix * matrix[:, :1]


def hadamard_near(runs: int, factors: int) -> Iterator[Floats]:
    """The nearest matrices in size, from below and from above, that have room for the factors."""
    for orders in (range(runs // 4 * 4, factors, -4), itertools.count(runs // 4 * 4 + 4, 4)):
        matrices = (hadamard(order) for order in orders if order > factors)
        if (matrix := next((each for each in matrices if each is not None), None)) is not None:
            yield matrix
            if len(matrix) == runs:
                return


def _doubled(conference: Floats) -> Floats:
    diagonal = np.kron(np.eye(len(conference)), [[1.0, -1.0], [-1.0, -1.0]])
    return np.kron(conference, _TWOS) + diagonal


def _conference(size: int) -> Floats:
    """The quadratic characters of all differences in GF(size), with a border.

    An element's digits in base p are a polynomial's coefficients.
    """
    prime = _root(size)
    places = prime ** np.arange(round(math.log(size, prime)))
    digits = np.arange(size)[:, None] // places % prime
    character = np.full(size, -1.0)
    character[_powers(digits, prime)[::2] @ places], character[0] = 1.0, 0.0
    matrix = np.pad(
        character[(digits[:, None] - digits) % prime @ places], (1, 0), constant_values=1
    )
    matrix[1:, 0], matrix[0, 0] = character[prime - 1], 0.0
    return matrix


def _powers(digits: Ints, prime: int) -> Ints:
    """1, x, x², ... modulo the first polynomial for which these are all the elements but 0."""
    for remainder in digits[digits[:, 0] > 0]:
        powers = [digits[1]]
        while (power := _times_x(powers[-1], remainder, prime)).tolist() != digits[1].tolist():
            powers.append(power)
        if len(powers) == len(digits) - 1:
            break
    return np.array(powers)


def _times_x(element: Ints, remainder: Ints, prime: int) -> Ints:
    return (np.concatenate([[0], element[:-1]]) + element[-1] * remainder) % prime


def _root(number: int) -> int:
    """The odd prime of which a number is a power, or else 0."""
    if number < 3 or number % 2 == 0:
        return 0
    prime = next((d for d in range(3, math.isqrt(number) + 1) if number % d == 0), number)
    return prime * (prime ** round(math.log(number, prime)) == number)


def _is_prime(number: int) -> bool:
    return _root(number) == number > 0
