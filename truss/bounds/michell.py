"""What a displacement field proves about every truss in the region that it covers.

Let uₖ be a continuous field for each load case, zero where supports may hold, and εₖ(x, e) its
strain at x along e. A straight bar's strain is a mean of those along it. By virtual work, a truss
with volumes vᵢ and stresses σᵢₖ that carries the loads fₖ and a share γₖ of its weight w has

    Σₖ fₖ·uₖ = Σᵢ vᵢ Σₖ (σᵢₖ εᵢₖ + γₖ w zᵢₖ),

where zᵢₖ is the mean rise of the bar's ends. The last term is at most the `lift`, the largest
Σₖ γₖ w zₖ(x) anywhere. So weight is ignored where it hinders, and counted in full where it helps.

Under stress limits, Σₖ σₖ εₖ is at most the `peak` over all points, directions, and choices of each
σₖ out of σ⁺ and −σ⁻, and V ≥ Σₖ fₖ·uₖ / (peak + lift). For a compliance C = Σₖ aₖ²Cₖ the peak is
the largest ‖ε‖ over the cases, and by Cauchy and Schwarz Σₖ aₖ fₖ·uₖ ≤ peak √(2ECV) + lift V, with
aₖγₖ in the lift. The worst compliance is no less than any mixture of the cases'.

Nothing here depends on how the field was found.

References
----------
Michell, A. G. M. (1904). The limits of economy of material in frame-structures.
Hemp, W. S. (1973). Optimum Structures.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from designkit.arrays import Floats
from truss.bounds.elements import Elements

_ROUNDING = 1e-6
"""The share given up because nodes and supports lie in their places only to within rounding."""
_SAMPLES = {2: 200, 3: 32}
"""By dimension: the directions sampled along a side of a cube. They cost 0.005% and 0.4%."""


class Loading(NamedTuple):
    """Loads of shape (k, P, d) at `points`, and in each case the `weights` of a unit of volume.

    Lengths are in domain sizes, so loads are forces times that size, and weights likewise.
    """

    points: Floats
    loads: Floats
    weights: Floats


class Certificate(NamedTuple):
    """A field's control points, shape (k, N, d), scaled to a peak of 1, and the bound it proves."""

    bound: float
    elements: Elements
    field: Floats

    def at(self, points: Floats) -> Floats:
        """The displacements at some points, shape (k, points, d)."""
        weights = self.elements.weights_at(points)
        return np.array([weights @ case for case in self.field])


class Condition:
    """Michell's condition for one kind of goal."""

    def states(self, cases: int) -> Floats:
        """Rows c such that the peak is, or is close to, the largest eigenvalue of any Σₖ cₖEₖ."""
        raise NotImplementedError

    def peak(self, strains: Floats) -> float:
        """No less than the true peak, for strain tensors of shape (k, points, d, d)."""
        demands = np.tensordot(self.states(len(strains)), strains, 1)
        return float(np.linalg.eigvalsh(demands).max())

    def factors(self, works: Floats) -> Floats:
        """The aₖ that make the most of a field that does these works."""
        return np.ones(len(works))

    def bound(self, work: float, lift: float) -> float:
        raise NotImplementedError

    def certify(self, elements: Elements, field: Floats, loading: Loading) -> Certificate:
        """Scale a field by its worst strain, and work out what it proves."""
        strains = elements.strains(field[field.any(axis=(1, 2))])
        flat = strains.reshape(len(strains), -1, *strains.shape[-2:]) if len(strains) else None
        if flat is None or not np.isfinite(flat).all() or not (peak := self.peak(flat)) > 0:
            return Certificate(0.0, elements, np.zeros(field.shape))
        scaled = Certificate(0.0, elements, field / peak)
        works = (scaled.at(loading.points) * loading.loads).sum(axis=(1, 2))
        factors = self.factors(works)
        lift = ((factors * loading.weights) @ scaled.field[..., -1]).max(initial=0.0)
        work = max(float(factors @ works), 0.0) * (1 - _ROUNDING)
        return Certificate(self.bound(work, float(lift)) if work else 0.0, elements, scaled.field)


@dataclass(frozen=True)
class PlasticCondition(Condition):
    """For the least volume under stress limits. It is exact, with 2ᵏ states."""

    tension: float
    compression: float

    def states(self, cases: int) -> Floats:
        return np.array(list(itertools.product([self.tension, -self.compression], repeat=cases)))

    def bound(self, work: float, lift: float) -> float:
        return work / (1 + lift)


@dataclass(frozen=True, eq=False)
class ElasticCondition(Condition):
    """For the least compliance within a `volume`, or the least volume within a `compliance`."""

    modulus: float
    weights: Floats
    worst: bool
    volume: float | None = None
    compliance: float | None = None

    def states(self, cases: int) -> Floats:
        """Points spread over the unit sphere. With several cases they fall a little short."""
        steps = range(-2, 3) if cases == 2 else range(-1, 2)
        rows = np.array([c for c in itertools.product(steps, repeat=cases) if math.gcd(*c) == 1])
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def peak(self, strains: Floats) -> float:
        """At an angle δ from the direction of the peak, ‖ε‖ is still at least cos 2δ of it."""
        if len(strains) == 1:
            return super().peak(strains)
        products, angle = _directions(strains.shape[-1])
        vectors = strains.reshape(*strains.shape[:2], -1).swapaxes(0, 1)
        squares = (vectors.swapaxes(1, 2) @ vectors).reshape(len(vectors), -1)
        parts = np.array_split(squares, len(squares) // 256 + 1)
        return math.sqrt(max((part @ products).max() for part in parts)) / math.cos(2 * angle)

    def factors(self, works: Floats) -> Floats:
        if not self.worst:
            return np.sqrt(self.weights)
        return self.weights * works / (math.sqrt(self.weights @ works**2) or 1.0)

    def bound(self, work: float, lift: float) -> float:
        if self.volume is not None:
            return max(work - lift * self.volume, 0.0) ** 2 / (2 * self.modulus * self.volume)
        stiffness = 2 * self.modulus * (self.compliance or math.inf)
        return (2 * work / (math.sqrt(stiffness) + math.sqrt(stiffness + 4 * lift * work))) ** 2


@cache
def _directions(d: int) -> tuple[Floats, float]:
    """Columns e ⊗ e ⊗ e ⊗ e for unit vectors e, and how far any line is from the nearest e."""
    count = _SAMPLES[d]
    middles = (2 * np.arange(count) + 1) / count - 1
    face = np.array(list(itertools.product([1.0], *(d - 1) * [middles])))
    vectors = np.concatenate([np.roll(face, axis, axis=1) for axis in range(d)])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    products = np.einsum("ni,nj,nk,nl->ijkln", *4 * [vectors])
    return products.reshape(-1, len(vectors)), math.sqrt(d - 1) / count
