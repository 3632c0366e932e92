"""A truss as arrays, in the units in which its problem is held."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from designkit.arrays import Bools, Floats, Ints
from designkit.io.saved import savable
from truss.geometry.nodes import CLOSE, near_distance, with_new_names
from truss.model.materials import Properties
from truss.units import AXES, Units


@savable("truss.structure", version=2)
@dataclass(frozen=True, eq=False)
class Structure:
    """Nodes with their supports and loads, and the bars between them, of which there may be none.

    Attributes
    ----------
    outline, voids : tuple of ndarray
        Lines around the domain, and rings around its plane voids, for drawings.
    nodes : ndarray, shape (N, d)
    fixed : ndarray of bool, shape (N, d)
    loads : ndarray, shape (k, N, d)
        Without the bars' own weight.
    bars : ndarray of int, shape (m, 2)
    areas : ndarray, shape (m,)
    unit_weight : float
        Weight per volume, which acts against the last axis. It is zero without self-weight.
    sections, buckling_loads : optional, one for each bar
        The names of catalogue sections, and the compression that each may take.
    buckling_factor : float, optional
        The factor by which the `buckling_loads` lie below Euler's.
    bar_values : dict of ndarray, each of shape (m,)
        The values of `material` that differ between bars. It then holds the largest of each, and
        `unit_weight` is that of the densest bar.
    bar_materials : tuple of str, optional
        The names of the bars' own materials.
    disturbances : int
        How many of the cases, at the end, were made up to brace the truss.
    input_notes, section_notes : tuple of str
        Cautions about how the problem was read, and the catalogue.
    """

    title: str
    units: Units
    material: Properties
    outline: tuple[Floats, ...]
    voids: tuple[Floats, ...]
    nodes: Floats
    labels: tuple[str, ...] | None
    fixed: Bools
    cases: tuple[str, ...]
    loads: Floats
    unit_weight: float
    bars: Ints
    areas: Floats
    bar_labels: tuple[str, ...] | None = None
    sections: tuple[str, ...] | None = None
    buckling_loads: Floats | None = None
    buckling_factor: float | None = None
    bar_values: dict[str, Floats] = field(default_factory=dict)
    bar_materials: tuple[str, ...] | None = None
    disturbances: int = 0
    input_notes: tuple[str, ...] = ()
    section_notes: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @cached_property
    def spans(self) -> Floats:
        return self.nodes[self.bars[:, 1]] - self.nodes[self.bars[:, 0]]

    @cached_property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.spans, axis=1)

    @cached_property
    def directions(self) -> Floats:
        return self.spans / self.lengths[:, None]

    @property
    def volume(self) -> float:
        return float(self.lengths @ self.areas)

    @property
    def masses(self) -> Floats:
        return self.of_bars("density") * self.lengths * self.areas

    @property
    def mass(self) -> float | None:
        return self.material.density and float(self.masses.sum())

    @property
    def real_cases(self) -> slice:
        """The cases that the user gave."""
        return slice(len(self.cases) - self.disturbances)

    @cached_property
    def near(self) -> float:
        """The distance within which things touch. A grid's nodes are exact, and others typed."""
        size = float(np.ptp(self.nodes, axis=0).max()) if len(self.nodes) else 0.0
        if self.outline or not len(self.bars):
            return 100 * CLOSE * size
        return near_distance(size, float(np.median(self.lengths)))

    def of_bars(self, key: str) -> Floats:
        """A value of the material for each bar, shape (m,). It is NaN if it is not known."""
        if key in self.bar_values:
            return self.bar_values[key]
        return np.full(len(self.bars), getattr(self.material, key) or np.nan)

    def relative(self, key: str) -> Floats | float:
        """Each bar's value over that of `material`."""
        return self.bar_values[key] / getattr(self.material, key) if key in self.bar_values else 1.0

    def limits(self, purpose: str) -> tuple[Floats, Floats]:
        """Each bar's stress limits, in tension and in compression."""
        self.material.limits(purpose)
        return self.of_bars("tension_limit"), self.of_bars("compression_limit")

    @cached_property
    def total_loads(self) -> Floats:
        """The loads, with half of each bar's weight at each of its ends; shape (k, N, d)."""
        weights = self.unit_weight * self.relative("density") * self.lengths * self.areas
        halves = np.repeat(weights / 2, 2)
        loads = self.loads.copy()
        loads[..., -1] -= np.bincount(self.bars.ravel(), halves, len(self.nodes))
        return loads

    def at_free(self, vectors: Floats) -> Floats:
        """Vectors at the nodes, shape (k, N, d), as columns over the free directions, (n, k)."""
        return np.ascontiguousarray(vectors[:, ~self.fixed].T)

    def at_nodes(self, columns: Floats) -> Floats:
        """The reverse of `at_free`, with zeros in the fixed directions."""
        vectors = np.zeros((columns.shape[1], *self.fixed.shape))
        vectors[:, ~self.fixed] = columns.T
        return vectors

    def matrix(self, pairs: Ints, at_start: Floats, at_end: Floats) -> sparse.csr_array:
        """A row for each pair of nodes, holding a vector at each. Zero entries stay stored."""
        numbers = np.where(self.fixed, -1, np.cumsum(~self.fixed).reshape(self.fixed.shape) - 1)
        columns = numbers[pairs].reshape(len(pairs), 2 * self.dimension)
        free = columns >= 0
        starts = np.concatenate([[0], np.cumsum(free.sum(axis=1))])
        entries = (np.hstack([at_start, at_end])[free], columns[free], starts)
        return sparse.csr_array(entries, shape=(len(pairs), np.count_nonzero(~self.fixed)))

    def resultants(self, forces: Floats) -> Floats:
        """The loads, shape (k, N, d), that bar forces of shape (k, m) hold in balance."""
        loads = np.zeros((len(self.nodes), len(forces), self.dimension))
        pulls = forces.T[..., None] * self.directions[:, None]
        np.subtract.at(loads, self.bars[:, 0], pulls)
        np.add.at(loads, self.bars[:, 1], pulls)
        return loads.swapaxes(0, 1)

    def energies(self, forces: Floats) -> Floats:
        """Each bar's share of the compliance ½ f·u, shape (k, m). Without a modulus it is NaN."""
        return forces**2 * (self.lengths / (2 * self.of_bars("modulus") * self.areas))

    def needed_areas(self, forces: Floats) -> Floats:
        """The areas that keep forces, shape (k, m), within the stress limits."""
        tension, compression = self.limits("sizing for stress")
        return np.maximum(forces / tension, -forces / compression).max(axis=0)

    @cached_property
    def fixed_axes(self) -> list[str]:
        """The directions held at each node, such as ``"xy"``."""
        return ["".join(AXES[axis] for axis in np.flatnonzero(held)) for held in self.fixed]

    def node_name(self, node: int) -> str | int:
        return self.labels[node] if self.labels else int(node)

    def bar_name(self, bar: int) -> str | int:
        return self.bar_labels[bar] if self.bar_labels else int(bar)

    def node_text(self, node: int) -> str:
        return f"node {self.node_name(node)} at {self.units.text(self.nodes[node], 'length')}"

    def only_bars(self, kept: Ints) -> "Structure":
        """Keep some bars, without any sections."""
        return replace(
            self,
            bars=self.bars[kept],
            areas=self.areas[kept],
            bar_labels=self.bar_labels and tuple(self.bar_labels[bar] for bar in kept),
            bar_materials=self.bar_materials and tuple(self.bar_materials[bar] for bar in kept),
            bar_values={key: values[kept] for key, values in self.bar_values.items()},
            sections=None,
            buckling_loads=None,
            buckling_factor=None,
            section_notes=(),
        )

    def without_idle_nodes(self) -> "Structure":
        """Keep the nodes that have a bar or a load, in their order."""
        kept = np.union1d(self.bars, np.flatnonzero(self.loads.any(axis=(0, 2))))
        return self.only_nodes(kept)

    def with_free_nodes(self, points: Floats) -> "Structure":
        """Add nodes that have no load and no support."""
        more = [(0, len(points)), (0, 0)]
        return replace(
            self,
            nodes=np.concatenate([self.nodes, points]),
            labels=self.labels and with_new_names(self.labels, "new", len(points)),
            fixed=np.pad(self.fixed, more),
            loads=np.pad(self.loads, [(0, 0), *more]),
        )

    def only_nodes(self, kept: Ints) -> "Structure":
        return replace(
            self,
            nodes=self.nodes[kept],
            labels=self.labels and tuple(self.labels[node] for node in kept),
            fixed=self.fixed[kept],
            loads=self.loads[:, kept],
            bars=np.searchsorted(kept, self.bars),
        )
