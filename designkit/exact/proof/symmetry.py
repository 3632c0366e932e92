"""The permutations of the candidates that leave a problem as it is.

In coordinates where Σ aᵢaᵢᵀ + prior = I, a symmetry is an orthogonal map T that takes each aᵢ to
some ±aⱼ with the same limits and cost, keeps groups together, and keeps KKᵀ. It then keeps the
prior and the criterion too. The points ±aᵢ are coloured by their inner products with a few base
points until all differ. A backtrack search for other bases with the same colours finds a
transversal for each stabiliser in the chain. Colours only guide it: every T is verified.

References
----------
Sims (1970). Computational methods in the study of permutation groups.
Plesken and Souvignier (1997). Computing isometries of lattices.
"""

import numpy as np

from designkit.arrays import Floats, Ints

_TOLERANCE = 1e-11
_LEAST_SIDE = 1e-4  # Flatter candidates would lose that tolerance in the change of coordinates.
_MIXER = np.int64(6364136223846793005)  # Knuth's multiplier. Colours wrap around.
_GRAIN = 1e6 * np.e  # Irrational, so that simple fractions do not fall between two colours.
_MOST_BASE = 64


def find_symmetries(
    rows: Floats,
    prior: Floats,
    target: Floats,
    subset: bool,
    traits: Floats,
    group: Ints,
    most: int,
) -> Ints:
    """Up to `most` symmetries but the identity, shape (m, symmetries). Any subset of them serves.

    `prior` and `target` are given by rows. With `subset`, only the target's span matters. A
    candidate can only trade places with one that has the same row of `traits`.
    """
    count, size = rows.shape
    _, sides, axes = np.linalg.svd(np.concatenate([rows, prior]), full_matrices=False)
    if most < 2 or len(sides) < size or sides[-1] < _LEAST_SIDE * sides[0]:
        return np.zeros((count, 0), np.int64)
    basis = axes.T / sides
    aim = target @ basis
    if len(aim):
        aim = np.linalg.qr(aim.T)[0].T if subset else aim / np.linalg.norm(aim, 2)
    kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    search = _BaseSearch(rows @ basis, aim.T @ aim, kinds, group, trials=100 + most // 4)
    listed = np.arange(count)[None]
    for transversal in search.transversals():
        cosets = np.array(transversal)[: max(most // len(listed), 1), :count] % count
        listed = listed[:, cosets].reshape(-1, count)
        keys = listed @ np.random.default_rng(0).integers(2**62, size=count)
        listed = listed[np.sort(np.unique(keys, return_index=True)[1])]
    return np.ascontiguousarray(listed[1:].T)


class _BaseSearch:
    """Point i is aᵢ, and point m + i is −aᵢ. It gives up after some number of `trials`."""

    def __init__(self, rows: Floats, aim: Floats, kinds: Ints, group: Ints, trials: int) -> None:
        self._rows, self._aim, self._trials = rows, aim, trials
        self._points, self._group = np.concatenate([rows, -rows]), np.tile(group, 2)
        self._kinds, self._inverse = np.tile(kinds, 2), np.linalg.pinv(rows, 1e-9)
        # The prior is I less the rows' own information, so that tells of it.
        self._seen = self._points @ (np.eye(len(aim)) + aim / np.pi + rows.T @ rows / 7)
        own = _grains(np.einsum("ij,ij->i", self._seen, self._points))
        self._colours, self._base = [own * _MIXER + self._kinds], list[int]()
        while len(self._base) < _MOST_BASE:
            _, cell, sizes = np.unique(self._colours[-1], return_inverse=True, return_counts=True)
            if sizes.max() == 1:
                break
            self._base.append(int(sizes[cell].argmax()))
            self._colours.append(self._refined(self._colours[-1], self._base[-1]))
        self._sorted = [np.sort(colours) for colours in self._colours]

    def transversals(self) -> list[list[Ints]]:
        """For each base point, a symmetry to each of its images that fixes the points before."""
        generators: list[Ints] = []
        chain: list[list[Ints]] = []
        for level, point in reversed(list(enumerate(self._base))):
            colours, orbit = self._colours[level], {point: np.arange(len(self._points))}
            for image in np.flatnonzero(colours == colours[point]).tolist():
                if image not in orbit and (found := self._try(level, colours, image)) is not None:
                    generators.append(found)
                    _close(orbit, generators)
            # Negating all points changes no candidate, so half of the first orbit is idle.
            count = len(self._points) if level else len(self._rows)
            chain.insert(0, list({image % count: s for image, s in orbit.items()}.values()))
            chain[0][0] = orbit[point]
        return chain

    def _refined(self, colours: Ints, point: int) -> Ints:
        mixed = (colours ^ (colours >> 29)) * _MIXER + 4 * _grains(self._seen @ self._points[point])
        mixed += self._group == self._group[point]
        mixed[point] += 2
        return mixed

    def _try(self, level: int, colours: Ints, image: int) -> Ints | None:
        """A symmetry that takes this level's base point to `image`, given the colours so far."""
        self._trials -= 1
        if self._trials < 0:
            return None
        colours, level = self._refined(colours, image), level + 1
        if not np.array_equal(np.sort(colours), self._sorted[level]):
            return None
        if level == len(self._base):
            moved = np.empty(len(colours), np.int64)
            moved[np.argsort(self._colours[level])] = np.argsort(colours)
            return moved if self._is_symmetry(moved) else None
        for following in np.flatnonzero(colours == self._colours[level][self._base[level]]):
            if (found := self._try(level, colours, int(following))) is not None:
                return found
        return None

    def _is_symmetry(self, moved: Ints) -> bool:
        count, unit = len(self._rows), np.eye(len(self._aim))
        images = self._points[moved[:count]]
        turn = unit + self._inverse @ (images - self._rows)
        errors = (
            self._rows @ turn - images,
            turn @ turn.T - unit,
            turn @ self._aim - self._aim @ turn,
        )
        group_to = np.zeros(self._group.max() + 1, np.int64)
        group_to[self._group] = self._group[moved]
        return (
            all(np.abs(error).max() <= _TOLERANCE for error in errors)
            and np.array_equal((moved[:count] + count) % (2 * count), moved[count:])
            and np.array_equal(self._kinds[moved], self._kinds)
            and np.array_equal(group_to[self._group], self._group[moved])
        )


def _grains(values: Floats) -> Ints:
    return np.rint(values * _GRAIN).astype(np.int64)


def _close(orbit: dict[int, Ints], generators: list[Ints]) -> None:
    """Extend an orbit, which holds a permutation that reaches each of its points."""
    queue = list(orbit)
    for point in queue:
        for generator in generators:
            if (image := int(generator[point])) not in orbit:
                orbit[image] = generator[orbit[point]]
                queue.append(image)
