"""Aliasing, which decides between equally good designs, and the classical designs with least of it.

Terms left out of the model, with columns Z, bias the estimates by A = (XᵀX)⁻¹XᵀZ. Designs are
ranked by ‖A‖² for the terms of order 2, then of order 3, and so on. For orthogonal two-level
designs that is minimum aberration, which puts the highest resolution first. Z is never built:
ZZᵀ for order t is the coefficient of zᵗ in Π (1 + Kⱼz), where Kⱼ holds the products of factor j's
contrasts between pairs of runs.

References
----------
Fries and Hunter (1980). Minimum aberration 2^(k-p) designs.
Tang and Deng (1999). Minimum G2-aberration for nonregular fractional factorial designs.
Xu and Wu (2001). Generalized minimum aberration for asymmetrical fractional factorial designs.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from designkit.arrays import Floats, Ints
from regression.model.rows import Linear
from regression.problem.request import Request, Runs
from regression.search.hadamard import hadamard

_ORDERS = 6
_MOST_RUNS = 1024
_WORK = 3e7  # Runs² × factors, summed over the designs that are tried of each kind.


def has_aliases(request: Request) -> bool:
    """Whether aliasing is defined, and cheap enough to rank designs by."""
    model, slots = request.space.model, request.slots
    if not isinstance(model, Linear) or not model.polynomial or model.weighted or slots is None:
        return False
    return not request.space.region.components and len(slots) + len(request.fixed) <= _MOST_RUNS


def aberration(request: Request, chosen: Runs) -> tuple[float, ...]:
    """Order by order, the aliasing of the model's parameters and then that of the blocks."""
    runs, space = request.fixed + chosen, request.space
    model, count = space.model, len(runs)
    assert isinstance(model, Linear)
    orders = min(_ORDERS if count <= 256 else 4, len(model.factors) + 1)
    products = np.zeros((orders + 1, count, count))
    products[0] = 1.0
    for j, factor in enumerate(model.factors):
        x = runs.points[:, j]
        coded = 2 * factor.share_of(x) - 1
        kernel = (
            factor.count * (x[:, None] == x) - 1 if factor.categorical else np.outer(coded, coded)
        )
        # Going upwards reuses the factor, which gives its powers.
        for order in range(1, orders + 1)[:: 1 if model.degree(j) > 1 else -1]:
            products[order] += kernel * products[order - 1]
    estimates = np.linalg.pinv(request.rows(runs.points, runs.blocks))
    parts = [part.T @ part for part in np.split(estimates, [space.width])]
    sums = [float(np.vdot(part, product)) for product in products[2:] for part in parts]
    return tuple(float(f"{round(total, 7):.8g}") for total in sums)


def classical_designs(request: Request, rng: Generator) -> Iterator[tuple[Floats, Ints]]:
    """Points and blocks of factorials, fractions and foldovers. They may break the constraints."""
    region, model, slots = request.space.region, request.space.model, request.slots
    assert isinstance(model, Linear) and slots is not None
    if any(model.degree(j) > 1 for j in range(len(region.factors))):
        return
    levels = [f.grid(2) if f.categorical else np.array([f.low, f.high]) for f in region.factors]
    counts, runs = [len(each) for each in levels], len(slots)
    tries = int(np.clip(_WORK / ((runs + len(request.fixed)) ** 2 * len(counts)), 1, 12))
    blocks, sizes = np.unique(slots, return_counts=True)
    extra = [len(blocks)] if len(blocks) > 1 and len(set(sizes)) == 1 else []
    arrays = itertools.chain(
        _regular_fractions(counts, extra, runs, tries, rng),
        _from_hadamard(len(counts) + len(extra), runs, tries, rng)
        if {*counts, *extra} == {2}
        else (),
    )
    for array in arrays:
        points = np.column_stack([each[at] for each, at in zip(levels, array.T, strict=False)])
        yield points, blocks[array[:, -1]] if extra else slots
        if not extra and not len(request.earlier) and _is_factorial(array, counts):
            return
    if len(request.earlier) >= runs:
        yield from ((points, slots) for points in _foldovers(request, levels, runs))


def aliased_main_effect(request: Request, runs: Runs) -> tuple[str, str] | None:
    """A two-level factor whose column is the product of two others, and that interaction."""
    region = request.space.region
    coded = 2 * region.shares_of(runs.points) - 1
    two = [j for j in sorted(request.space.model.used) if set(coded[:, j]) - {0} == {-1, 1}][:64]
    signs = coded[:, two][(coded[:, two] != 0).all(axis=1)]
    for at, column in enumerate(signs.T if len(signs) else ()):
        for a, b in np.argwhere(np.triu(np.abs(signs.T * column @ signs) == len(signs), 1))[:1]:
            return region.names[two[at]], f"{region.names[two[a]]}:{region.names[two[b]]}"
    return None


def _is_factorial(array: Ints, counts: list[int]) -> bool:
    """Whether every combination of levels occurs equally often."""
    times = np.unique(array, axis=0, return_counts=True)[1]
    return len(times) == math.prod(counts) and times.min() == times.max()


def _foldovers(request: Request, levels: Sequence[Floats], runs: int) -> Iterator[Floats]:
    """The earlier runs at the factors' extremes, with all two-level factors reversed, or one."""
    region, points = request.space.region, request.earlier.points
    corner = np.all([np.isin(points[:, j], each) for j, each in enumerate(levels)], axis=0)
    if corner.sum() == runs:
        points, two = points[corner], np.array([len(each) == 2 for each in levels])
        opposite = np.where(points == region.low, region.high, region.low)
        for reversed_ in (two, *np.diag(two)[two][:32]):
            yield np.where(reversed_, opposite, points)


def _from_hadamard(factors: int, runs: int, tries: int, rng: Generator) -> Iterator[Ints]:
    """Columns of a Hadamard matrix, and of a folded one, which has resolution IV."""
    half = hadamard(runs // 2) if runs % 2 == 0 and 2 * factors <= runs else None
    whole = hadamard(runs) if factors < runs else None
    arrays = [] if half is None else [np.concatenate([half, -half])]
    for array in arrays + ([] if whole is None else [whole[:, 1:]]):
        for _ in range(tries):
            yield (array[:, rng.permutation(array.shape[1])[:factors]] > 0).astype(np.int64)


def _regular_fractions(
    counts: list[int], blocks: list[int], runs: int, tries: int, rng: Generator
) -> Iterator[Ints]:
    """Each factor's level has a digit for each prime of its count, linear in the run's digits."""
    if any(runs % count for count in counts + blocks):
        return
    primes = _primes(runs)
    digits = np.array(np.unravel_index(np.arange(runs), primes))
    forms = {}
    for prime in set(primes):
        own = digits[np.array(primes) == prime]
        forms[prime] = (
            np.array(list(itertools.product(range(prime), repeat=len(own))))[1:] @ own % prime
        )
    if sum(count % 2 == 0 for count in counts) > 2 * len(forms.get(2, ())):
        return  # Most main effects would be aliased with each other.
    # A full factorial or a half fraction needs no search, beyond the choice of the blocks.
    easy = math.prod(counts) <= 2 * runs and not blocks and len(set(counts)) == 1
    for attempt in range(2 if easy else tries):
        columns = [
            np.array([rng.choice(forms[prime]) for prime in _primes(count)])
            for count in counts + blocks
        ]
        # Blocks count as one more factor, or else take what the factors leave.
        first = len(columns) if attempt % 2 else len(counts)
        search = partial(_least_aberration, columns, counts + blocks, forms, rng)
        search(range(first), _ORDERS if attempt < 2 else 3)
        search(range(first, len(columns)), _ORDERS)
        pairs = zip(columns, counts + blocks, strict=True)
        yield np.column_stack([np.ravel_multi_index(tuple(c), _primes(n)) for c, n in pairs])


def _least_aberration(
    columns: list[Ints],
    counts: list[int],
    forms: dict[int, Ints],
    rng: Generator,
    free: range,
    longest: int,
) -> None:
    """Exchange one digit's form at a time, in place, for the one that adds the fewest short words.

    The runs form a group, so the word counts are means over the comparisons with run 0 alone. The
    first sweep builds the fraction up factor by factor, heeding only words up to length `longest`,
    since the greediest choices lead away from some of the best fractions.
    """
    kernels = {j: counts[j] * ~columns[j].any(axis=0) - 1.0 for j in range(free.start)}
    for j in itertools.chain(*(rng.permutation(free).tolist() for _ in range(3))):
        words = np.zeros((_ORDERS if j in kernels else longest, columns[j].shape[1]))
        words[0] = 1.0
        for kernel in (kernel for other, kernel in kernels.items() if other != j):
            words[1:] += kernel * words[:-1]
        for at, prime in enumerate(_primes(counts[j])):
            zero = ~np.delete(columns[j], at, axis=0).any(axis=0) & (forms[prime] == 0)
            added = np.round(words @ (counts[j] * zero - 1.0).T)
            columns[j][at] = forms[prime][np.lexsort([rng.random(len(zero)), *added[::-1]])[0]]
        kernels[j] = counts[j] * ~columns[j].any(axis=0) - 1.0


def _primes(number: int) -> list[int]:
    if number == 1:
        return []
    least = next((d for d in range(2, math.isqrt(number) + 1) if number % d == 0), number)
    return [least, *_primes(number // least)]
