"""The candidate sets that the benchmarks share."""

import itertools
import math

import numpy as np

import designkit as dk


def quadratic_grid(levels, factors, client=None):
    """The full quadratic on a grid in [-1, 1], generated while it is scanned."""
    unit = np.eye(factors, dtype=int)
    pairs = [a + b for a, b in itertools.combinations_with_replacement(unit, 2)]
    powers = np.array([0 * unit[0], *unit, *pairs])
    settings = np.linspace(-1, 1, levels)[:, None]
    return dk.ProductGrid([settings**column for column in powers.T], client=client)


def quadratic(levels, factors):
    """The same, listed."""
    return quadratic_grid(levels, factors).rows(np.arange(levels**factors))


def gaussian(count, width, seed=0):
    return np.random.default_rng(seed).standard_normal((count, width))


def clusters(count, width, seed=0):
    """Four Gaussian clusters, each with its own random mean and covariance."""
    random = np.random.default_rng(seed)
    return np.vstack(
        [
            random.standard_normal((count // 4, width)) @ random.standard_normal((width, width))
            + 5 * random.standard_normal(width)
            for _ in range(4)
        ]
    )


def cauchy_cloud(count, width, seed=0):
    """Gaussian directions with Cauchy radii, made in place."""
    random = np.random.default_rng(seed)
    points = random.standard_normal((count, width))
    lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
    points *= (random.standard_cauchy(count) / lengths)[:, None]
    return points


def wall_truss(side):
    """Richtárik's square truss on a wall: the bar vectors, and the load at the bottom right."""
    nodes = np.array(list(itertools.product(range(side), repeat=2)))
    pairs = [
        pair
        for pair in itertools.combinations(range(side**2), 2)
        if math.gcd(*np.diff(nodes[list(pair)], axis=0)[0]) == 1
    ]
    first, second = np.transpose(pairs)
    spans = nodes[second] - nodes[first]
    pulls = spans / np.square(spans).sum(axis=1, keepdims=True)
    rows = np.zeros((len(pairs), side**2, 2))
    rows[range(len(pairs)), first], rows[range(len(pairs)), second] = -pulls, pulls
    load = np.zeros(2 * side * (side - 1))
    load[1 - 2 * side] = -1
    return rows[:, side:].reshape(len(pairs), -1), load


def shell(count, width, seed=0, inner=0.99):
    """Uniform directions, with radii uniform between `inner` and 1."""
    random = np.random.default_rng(seed)
    points = random.standard_normal((count, width))
    return points * (random.uniform(inner, 1, count) / np.linalg.norm(points, axis=1))[:, None]


def chebyshev(count, degree):
    """Chebyshev polynomials up to a degree, on evenly spaced points of [-1, 1]."""
    return np.ascontiguousarray(
        np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, count), degree)
    )


def cube(count, width, seed=0):
    """Uniform in [-1, 1] in each column."""
    return np.random.default_rng(seed).uniform(-1, 1, (count, width))
