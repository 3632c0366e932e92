"""A truss under search, and its problem, as the arrays that the compiled kernels work on.

Points always have three coordinates. The first nodes of every draft are the anchors, which are the
supported and loaded nodes. Those without a bar or a load take no part.
"""

from typing import NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.jit import subroutine

Vector = tuple[float, float, float]

START, END, SECTION, GROUP = range(4)
"""The columns of `Draft.bars`. Bars of one group share a section."""


class Draft(NamedTuple):
    """A truss that is edited in place.

    Attributes
    ----------
    points, bars : shapes (most nodes, 3) and (most bars, 4)
    counts : how many of each are in use.
    stiffening : shape (1,). Sections are chosen for this many times the forces, which is how the
        search keeps a slender truss from buckling as a whole.
    stock : which of the catalogue's sections may be used.
    """

    points: Floats
    bars: Ints
    counts: Ints
    stiffening: Floats
    stock: Bools

    def copy(self) -> "Draft":
        return Draft._make(part.copy() for part in self)


class Terrain(NamedTuple):
    """Where nodes and bars may lie.

    Attributes
    ----------
    axis : the one along which the domain is longest.
    projectors, ranges : shapes (A, 3, 3) and (A, 2, 3); how each anchor may move, and how far.
    kept : shape (A,); the anchors that must stay in the truss, such as the loaded ones.
    whole, halfspaces : the bounding box, and rows (n, c) with n·x ≤ c throughout the domain.
    fences, boxes : as in `Geometry`.
    stations : the only places for other nodes. If there are none, nodes may lie anywhere.
    listed : the only bars allowed, as rows of `Draft.bars`. If there are none, any are.
    symmetries : shape (G, 3, 4); a group of affine maps that leave the truss as it is.
    step : moved nodes lie on multiples of this, as a workshop would want.
    sharpest : the cosine of the least angle between two bars at a node.
    """

    dimension: int
    axis: int
    projectors: Floats
    ranges: Floats
    kept: Bools
    whole: Floats
    halfspaces: Floats
    fences: Floats
    boxes: Floats
    stations: Floats
    listed: Ints
    symmetries: Floats
    shortest: float
    longest: float
    step: float
    sharpest: float
    crossings: bool
    most_members: int


class Actions(NamedTuple):
    """What the truss must carry, in k combinations.

    Attributes
    ----------
    restraints : shape (A, 3, 3); the projector on the directions in which each anchor is held.
    loads : shape (k, A, 3)
    weights : shape (k,); the factored weight per volume.
    strength, deflection : shape (k,); what each combination is checked for.
    deflection_limits : shape (r, 3, 3); a box's two corners, and the limit along each axis in it.
    least_load_factor : the truss as a whole must not buckle below this.
    """

    restraints: Floats
    loads: Floats
    weights: Floats
    strength: Bools
    deflection: Bools
    deflection_limits: Floats
    least_load_factor: float


class Resistances(NamedTuple):
    """The catalogue's S sections, the lightest first.

    Attributes
    ----------
    per_tension : shape (S,); one over the tension that each may take.
    per_compression : shape (T, S); the same for compression, at multiples of `spacing` in length.
    longest_struts : shape (S,); the lengths that the slenderness limit allows.
    radii : shape (S,); about half the outside width.
    """

    areas: Floats
    per_tension: Floats
    per_compression: Floats
    longest_struts: Floats
    radii: Floats
    spacing: float
    modulus: float


@subroutine
def point_of(points: Floats, node: int) -> Vector:
    return points[node, 0], points[node, 1], points[node, 2]


@subroutine
def plus(first: Vector, scale: float, second: Vector) -> Vector:
    return first[0] + scale * second[0], first[1] + scale * second[1], first[2] + scale * second[2]


@subroutine
def dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@subroutine
def squared_distance(first: Vector, second: Vector) -> float:
    apart = plus(first, -1.0, second)
    return dot(apart, apart)


@subroutine
def assign(target: Draft, source: Draft) -> None:
    """Make one draft equal to another."""
    points, bars = target.points, target.bars
    for node in range(source.counts[0]):
        for axis in range(3):
            points[node, axis] = source.points[node, axis]
    for bar in range(source.counts[1]):
        for column in range(bars.shape[1]):
            bars[bar, column] = source.bars[bar, column]
    for section in range(len(source.stock)):
        target.stock[section] = source.stock[section]
    target.counts[0], target.counts[1] = source.counts[0], source.counts[1]
    target.stiffening[0] = source.stiffening[0]


def draft_of(points: Floats, bars: Ints, room: tuple[int, int], stock: Bools) -> Draft:
    """A draft with room for so many nodes and bars."""
    counts = np.array([len(points), len(bars)])
    points = np.pad(points, ((0, max(room[0] - len(points), 0)), (0, 0)))
    bars = np.pad(bars, ((0, max(room[1] - len(bars), 0)), (0, 0)))
    return Draft(points, bars, counts, np.ones(1), stock.copy())
