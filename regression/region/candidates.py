"""The settings that a design is chosen from: a grid, and the region's own corners and edges."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InfeasibleError
from regression.region.region import Region
from regression.region.sampling import sample

_AIM = 4000
_AIM_OVER_MODELS = 80_000  # Grid points × models.
_MOST_LEVELS = 201
_VERTEX_STARTS = 40_000
_VERTEX_SYSTEMS = 20_000
_MOST_PAIRED = 2000


def choose_levels(
    region: Region, least: Sequence[int], wanted: Sequence[int], models: int = 1
) -> list[int]:
    """Grid levels for each factor: the `least` that the model needs, and more while it is cheap."""
    best, aim = list(least), int(np.clip(_AIM_OVER_MODELS // models, 2 * _MOST_LEVELS, _AIM))
    for count in (3, 4, 5, 7, 9, 11, 13, 21, 41, 101, _MOST_LEVELS):
        levels = [max(few, min(count, many)) for few, many in zip(least, wanted, strict=True)]
        if grid_size(region, levels) > aim:
            break
        if count != 4 or max(least) > 3:
            best = levels
    dialled = [int(f.count) if f.step else n for f, n in zip(region.factors, best, strict=True)]
    return dialled if grid_size(region, dialled) <= 5 * aim else best


def grid_size(region: Region, levels: Sequence[int]) -> int:
    """The number of grid points before any constraint."""
    sizes = [
        int(min(factor.count, count) if factor.continuous else factor.count)
        for factor, count in zip(region.factors, levels, strict=True)
        if not factor.total
    ]
    if parts := region.components:
        sizes.append(math.comb(_lattice_degree(region, levels) + len(parts) - 1, len(parts) - 1))
    return math.prod(sizes)


def outline(region: Region, axes: Sequence[Floats], levels: Sequence[int]) -> Floats:
    """The allowed points of the grid on these axes, with vertices, edges and face centres.

    Only the factors that constraints involve vary, so the result is yet to be crossed with the
    levels of the others.
    """
    points = region.low[None]
    if region.components:
        points = _lattice(region, _lattice_degree(region, levels))
    points = crossed(points, {j: axes[j] for j in region.involved if j not in region.components})
    return _with_boundary(region, points, axes) if region.involved else points


def distinct(region: Region, points: Floats, shares: Floats | float = 1.0) -> Floats:
    """The first of each set of points that differ only by rounding, on `shares` of the ranges."""
    rounded = np.round((points - region.low) / (region.span * shares), 7) * shares
    if logs := region.logarithmic:
        rounded[:, logs] = np.round(region.shares_of(points)[:, logs], 8)
    scaled = np.where(region.continuous, rounded, points)
    return points[np.sort(np.unique(scaled + 0.0, axis=0, return_index=True)[1])]


def empty_region(region: Region, tried: Floats) -> InfeasibleError:
    """The error that names the constraints which leave nothing."""
    within = Region(region.factors).allowed(tried)
    tried = tried[within] if within.any() else tried
    passed = np.array([rule.test(tried) for rule in region.rules]).reshape(-1, len(tried))
    culprits = list(range(len(passed)))
    for rule in reversed(range(len(passed))):
        others = [other for other in culprits if other != rule]
        if others and not passed[others].all(axis=0).any():
            culprits = others
    texts = " together with ".join(repr(region.rules[rule].text) for rule in culprits)
    return InfeasibleError(
        f"the region is empty: no setting within the factors' ranges and steps satisfies "
        f"{texts or 'the total of the mixture'}. Loosen it, and check that it is written in "
        "each factor's own unit"
    )


def _with_boundary(region: Region, grid: Floats, axes: Sequence[Floats]) -> Floats:
    corners = distinct(region, _vertices(region))
    inside = [grid, *_balanced(region, grid)]
    inside = [points[region.allowed(points)] for points in inside]
    if sum(map(len, inside)) < max(len(grid) // 20, 10):
        found = sample(region, 200)
        inside.append(np.where(np.isin(range(len(axes)), region.involved), found, region.low))
    crossings = _crossings(region, np.concatenate(inside), axes)
    kept = []
    for points, digits in (
        (corners, 10),
        (_just_inside(region, corners), 6),
        *((points, 10) for points in inside),
        (_between(region, corners), 10),
        (crossings, 6),
    ):
        dialled, allowed = region.dial(points, digits)
        kept.append(dialled[allowed])
    points = distinct(region, np.concatenate(kept))
    if not len(points):
        raise empty_region(region, grid)
    return points[np.lexsort(points.T[::-1])]


def _just_inside(region: Region, corners: Floats) -> Floats:
    """A strict inequality rules out its own vertices, so points next to them stand in."""
    barred = corners[~region.allowed(corners)]
    if not len(barred):
        return barred
    return barred + 1e-5 * (corners.mean(axis=0) - barred) * region.continuous


def _balanced(region: Region, grid: Floats) -> Iterator[Floats]:
    """Where the grid's lines meet the equality constraints, other than a mixture's total."""
    count = int(region.equalities.sum())
    if count > bool(region.components):
        binding = np.tile(region.equalities, (len(grid), 1))
        for free in itertools.islice(itertools.combinations(_shaping(region), count), 10):
            yield region.project(grid, binding, np.isin(range(grid.shape[1]), free))


def _shaping(region: Region) -> list[int]:
    return [j for j in region.involved if region.continuous[j]]


def _vertices(region: Region) -> Floats:
    """Solve each set of r surfaces for r coordinates, with the rest at the ends of their ranges."""
    rng = np.random.default_rng(0)
    systems = list(itertools.islice(_systems(region), _VERTEX_SYSTEMS))
    alike = Counter(len(free) for _, free in systems)
    straight = all(surface.linear for surface in region.surfaces)
    inner = np.array([0.43] if straight else [0.03, 0.43, 0.97])
    ends = {j: region.factors[j].grid(2) for j in region.involved}
    binding = np.zeros((len(systems), len(region.surfaces)), dtype=bool)
    movable = np.zeros((len(systems), len(region.factors)), dtype=bool)
    starts = [region.low[None][:0]]
    for at, (surfaces, free) in enumerate(systems):
        binding[at, list(surfaces)] = movable[at, list(free)] = True
        axes = ends | {j: region.low[j] + inner * region.span[j] for j in free}
        starts.append(_some_of(region, axes, max(_VERTEX_STARTS // alike[len(free)], 8), rng))
    points = np.concatenate(starts)
    system = np.repeat(np.arange(len(systems)), [len(block) for block in starts[1:]])
    found = [_lattice_corners(region)]
    for first in range(0, len(points), 5000):
        part = slice(first, first + 5000)
        solved = region.project(points[part], binding[system[part]], movable[system[part]])
        found.append(solved[_nearly_allowed(region, solved)])
    return np.concatenate(found)


def _some_of(
    region: Region, axes: dict[int, Floats], most: int, rng: np.random.Generator
) -> Floats:
    """All combinations of the settings, or a sample with anything from few to many set high."""
    if math.prod(map(len, axes.values())) <= most:
        return crossed(region.low[None], axes)
    points = np.tile(region.low, (most, 1))
    shares = rng.random((len(axes), most)) ** np.exp(rng.normal(0.5, 1.0, most))
    for share, (j, axis) in zip(shares, axes.items(), strict=True):
        points[:, j] = axis[(share * len(axis)).astype(int).clip(max=len(axis) - 1)]
    return points


def _lattice_corners(region: Region) -> Floats:
    """A mixture's purest blends, which sampling among many components could miss."""
    if not region.components:
        return region.low[None][:0]
    others = {j: region.factors[j].grid(2) for j in region.involved if j not in region.components}
    corners = crossed(_lattice(region, 1), others)
    return corners[region.allowed(corners)]


def _nearly_allowed(region: Region, points: Floats) -> np.ndarray:
    """Allowed, or ruled out only by a strict inequality or a condition with "or"."""
    allowed = region.allowed(points)
    near = np.flatnonzero(~allowed)
    if region.surfaces and len(near):
        heights, slopes = region.slopes(points[near])
        signed = np.array([surface.relation == "<=" for surface in region.surfaces])
        gaps = np.where(region.equalities, np.abs(heights), heights * signed)
        close = 1e-9 * np.linalg.norm(slopes, axis=2)
        allowed[near] = (gaps <= close).all(axis=1) & (np.abs(heights) <= close).any(axis=1)
    return allowed


def _systems(region: Region) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Sets of surfaces, each with as many coordinates to solve for, the smallest sets first."""
    always = tuple(np.flatnonzero(region.equalities).tolist())
    optional = np.flatnonzero(~region.equalities).tolist()
    shaping = _shaping(region)
    for extra in range(min(len(optional), len(shaping) - len(always)) + 1):
        for chosen in itertools.islice(itertools.combinations(optional, extra), _VERTEX_SYSTEMS):
            surfaces = always + chosen
            used = {j for s in surfaces for j in region.surfaces[s].factors}
            for free in itertools.combinations([j for j in shaping if j in used], len(surfaces)):
                yield surfaces, free


def _between(region: Region, corners: Floats) -> Floats:
    """Midpoints of edges, and centres of faces and of the whole, for each discrete setting."""
    shaping = _shaping(region)
    found = [corners[:0]]
    if not shaping or not len(corners):
        return found[0]
    kinds = np.unique(corners[:, ~region.continuous], axis=0, return_inverse=True)[1].ravel()
    share = (corners - region.low)[:, shaping] / region.span[shaping]
    faces = np.column_stack([share < 1e-9, share > 1 - 1e-9, region.touching(corners)]) * 1.0
    for kind in range(kinds.max() + 1):
        members = np.flatnonzero(kinds == kind)[:_MOST_PAIRED]
        points, on = corners[members], np.column_stack([faces[members], np.ones(len(members))])
        first, second = np.nonzero(np.triu(on @ on.T >= len(shaping), 1))
        thinned = slice(None, None, len(first) // _AIM + 1)
        on = on[:, on.any(axis=0)]
        centres = on.T @ points / on.sum(axis=0)[:, None]
        centres = np.where(np.isin(range(points.shape[1]), shaping), centres, points[0])
        found += [(points[first[thinned]] + points[second[thinned]]) / 2, centres]
    return np.concatenate(found)


def _crossings(region: Region, inside: Floats, axes: Sequence[Floats]) -> Floats:
    """Where the way from an allowed point to a forbidden neighbour leaves the region."""
    if not region.rules:
        return inside[:0]
    shaping, unit = _shaping(region), np.eye(len(axes))
    gaps = [np.diff(axis).max() for axis in axes]
    moves = [s * gaps[j] * unit[j] for j in shaping if j not in region.components for s in (1, -1)]
    moves += [
        max(gaps[i], gaps[j]) * (unit[i] - unit[j])
        for i, j in itertools.permutations(region.components, 2)
    ]
    starts, ends = [inside[:0]], [inside[:0]]
    for move in moves:
        end = advance(region, inside, move)
        leaves = ~region.allowed(end)
        starts.append(inside[leaves])
        ends.append(end[leaves])
    good, bad = np.concatenate(starts), np.concatenate(ends)
    thinned = slice(None, None, len(good) // max(2 * len(inside), _AIM) + 1)
    good, bad = good[thinned], bad[thinned]
    for _ in range(32 if len(good) else 0):
        middle = (good + bad) / 2
        allowed = region.allowed(middle)[:, None]
        good, bad = np.where(allowed, middle, good), np.where(allowed, bad, middle)
    return good


def advance(region: Region, points: Floats, moves: Floats) -> Floats:
    """Add the moves, each cut short where it would leave the box."""
    reach = np.where(moves > 0, region.high, region.low) - points
    shares = np.divide(reach, moves, out=np.ones(reach.shape), where=moves != 0)
    share = shares.min(axis=-1, keepdims=True).clip(0, 1)
    return (points + share * moves).clip(region.low, region.high)


def _lattice_degree(region: Region, levels: Sequence[int]) -> int:
    degree = max(levels[j] for j in region.components) - 1
    step = region.factors[region.components[0]].step
    if step and degree >= max(region.factors[j].count for j in region.components) - 1:
        return round(region.free_total / step)
    return degree


def _lattice(region: Region, degree: int) -> Floats:
    """Scheffé's simplex lattice, laid over the blends that the lower bounds leave."""
    parts = region.components
    slots = degree + len(parts) - 1
    bars = np.array(list(itertools.combinations(range(slots), len(parts) - 1)))
    shares = (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / degree
    points = np.tile(region.low, (len(shares), 1))
    points[:, parts] += shares * region.free_total
    return points


def crossed(points: Floats, axes: dict[int, Floats]) -> Floats:
    """Each point at every combination of some factors' settings."""
    for j, axis in axes.items():
        points = np.repeat(points, len(axis), axis=0)
        points[:, j] = np.tile(axis, len(points) // len(axis))
    return points
