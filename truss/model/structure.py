"""A truss as arrays, in the units in which its problem is held."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from designkit.arrays import Bools, Floats, Ints
from designkit.io.saved import savable
from truss.geometry.nodes import CLOSE, near_distance, with_new_names
from truss.model.combinations import SELF_WEIGHT, Combination
from truss.model.deflections import DeflectionLimit
from truss.model.materials import Properties
from truss.model.member_check import MemberCheck
from truss.units import AXES, Units


@savable("truss.structure", version=3)
@dataclass(frozen=True, eq=False)
class Structure:
    """Nodes with their supports and loads, and the bars between them, of which there may be none.

    Attributes
    ----------
    outline, voids : tuple of ndarray
        Lines around the domain, and rings around its plane voids, for drawings.
    nodes : ndarray, shape (N, d)
    fixed : ndarray of bool, shape (N, d)
        The axes that are held. At an inclined roller they are those of its frame.
    frames : ndarray, shape (N, d, d), optional
        Each node's own axes as rows, if any roller is inclined. See `restraints`.
    cases, loads : shapes (k,) and (k, N, d)
        What is designed for, without the bars' own weight. Where there are `combinations`, those
        are the first cases. See `weight_factors`, `for_strength` and `for_deflection`.
    bars : ndarray of int, shape (m, 2)
    areas : ndarray, shape (m,)
    unit_weight : float
        Weight per volume, which acts against the last axis. It is zero without self-weight.
    sections, buckling_loads : optional, one for each bar
        The names of catalogue sections, and the compression that each may take.
    slenderness, member_check : optional
        Each bar's buckling length over its radius of gyration, and the rules of its sizing.
    groups, tension_only : optional, one for each bar
        Labels, of which "" is none, and flags. `group_numbers` and `ties` are never None.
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
    frames: Floats | None = None
    combinations: tuple[Combination, ...] = ()
    deflection_limits: tuple[DeflectionLimit, ...] = ()
    groups: tuple[str, ...] | None = None
    tension_only: Bools | None = None
    slenderness: Floats | None = None
    member_check: MemberCheck | None = None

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
    def weight_factors(self) -> Floats:
        """The factor on `unit_weight` in each case, shape (k,)."""
        stated = [each.factors.get(SELF_WEIGHT, 0.0) for each in self.combinations]
        return np.append(stated, np.ones(len(self.cases) - len(stated)))

    @cached_property
    def for_strength(self) -> Bools:
        """The cases that the members must resist, shape (k,)."""
        stated = [each.check != "deflection" for each in self.combinations]
        return np.array(stated + [True] * (len(self.cases) - len(stated)))

    @cached_property
    def for_deflection(self) -> Bools:
        """The cases under which the deflection limits hold, shape (k,)."""
        real = np.arange(len(self.cases)) < len(self.cases) - self.disturbances
        real[: len(self.combinations)] = [each.check != "strength" for each in self.combinations]
        return real

    def allowed_moves(self, points: Floats) -> Floats:
        """How far a node at each of some points may move along each axis, (p, d), or infinity."""
        allowed = np.full(points.shape, np.inf)
        for each in self.deflection_limits:
            limited = each.covers(points)[:, None] & each.axes
            allowed[limited] = np.minimum(allowed[limited], each.limit)
        return allowed

    @property
    def gauged(self) -> Bools:
        """The nodes that have a deflection limit of their own, and so must stay; shape (N,)."""
        points = [each.covers(self.nodes) for each in self.deflection_limits if each.is_point]
        return np.any([np.zeros(len(self.nodes), dtype=bool), *points], axis=0)

    @property
    def restraints(self) -> Floats:
        """Each node's projector onto the directions in which it is held, shape (N, d, d)."""
        held = np.eye(self.dimension) * self.fixed[:, None]
        return held if self.frames is None else self.frames.swapaxes(1, 2) @ held @ self.frames

    def held_part(self, vectors: Floats) -> Floats:
        """The part of vectors at the nodes, shape (k, N, d), that the supports take."""
        if self.frames is None:
            return np.where(self.fixed, vectors, 0.0)
        return np.einsum("nij,knj->kni", self.restraints, vectors)

    @cached_property
    def group_numbers(self) -> Ints:
        """From 0 up, one for each bar. Bars with one number get one section."""
        if self.groups is None:
            return np.arange(len(self.bars))
        numbers: dict[str | int, int] = {}
        keys = (group or bar for bar, group in enumerate(self.groups))
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)

    @property
    def ties(self) -> Bools:
        """The bars that take only tension, shape (m,)."""
        return np.zeros(len(self.bars), bool) if self.tension_only is None else self.tension_only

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
        lumped = np.bincount(self.bars.ravel(), np.repeat(weights / 2, 2), len(self.nodes))
        loads = self.loads.copy()
        loads[..., -1] -= self.weight_factors[:, None] * lumped
        return loads

    def at_free(self, vectors: Floats) -> Floats:
        """Vectors at the nodes, shape (k, N, d), as columns over the free directions, (n, k)."""
        if self.frames is not None:
            vectors = np.einsum("nij,knj->kni", self.frames, vectors)
        return np.ascontiguousarray(vectors[:, ~self.fixed].T)

    def at_nodes(self, columns: Floats) -> Floats:
        """The reverse of `at_free`, with zeros in the fixed directions."""
        vectors = np.zeros((columns.shape[1], *self.fixed.shape))
        vectors[:, ~self.fixed] = columns.T
        return vectors if self.frames is None else np.einsum("nji,knj->kni", self.frames, vectors)

    def matrix(self, pairs: Ints, at_start: Floats, at_end: Floats) -> sparse.csr_array:
        """A row for each pair of nodes, holding a vector at each. Zero entries stay stored."""
        if self.frames is not None:
            at_start = np.einsum("mij,mj->mi", self.frames[pairs[:, 0]], at_start)
            at_end = np.einsum("mij,mj->mi", self.frames[pairs[:, 1]], at_end)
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
        """The areas that keep forces, shape (k, m), within the stress limits where those hold."""
        tension, compression = self.limits("sizing for stress")
        forces = forces[self.for_strength]
        return np.maximum(forces / tension, -forces / compression).max(axis=0, initial=0.0)

    @cached_property
    def fixed_axes(self) -> list[str]:
        """The directions held at each node, such as ``"xy"`` or ``"(0.6, 0.8)"``."""
        words = ["".join(AXES[axis] for axis in np.flatnonzero(held)) for held in self.fixed]
        if self.frames is not None:
            for node in np.flatnonzero((self.frames != np.eye(self.dimension)).any(axis=(1, 2))):
                held = self.frames[node, self.fixed[node]].round(6)
                words[node] = " ".join(Units(None).text(row, "length") for row in held)
        return words

    def node_name(self, node: int) -> str | int:
        return self.labels[node] if self.labels else int(node)

    def bar_name(self, bar: int) -> str | int:
        return self.bar_labels[bar] if self.bar_labels else int(bar)

    def node_text(self, node: int) -> str:
        return f"node {self.node_name(node)} at {self.units.text(self.nodes[node], 'length')}"

    def bar_text(self, bar: int) -> str:
        start, end = map(self.node_name, self.bars[bar])
        return f"member {self.bar_name(bar)} ({start}-{end})"

    def only_cases(self, kept: Bools) -> "Structure":
        """Keep some cases, with their combinations."""
        return replace(
            self,
            cases=tuple(itertools.compress(self.cases, kept)),
            loads=self.loads[kept],
            combinations=tuple(itertools.compress(self.combinations, kept)),
            disturbances=int(kept[len(kept) - self.disturbances :].sum()),
        )

    def only_bars(self, kept: Ints) -> "Structure":
        """Keep some bars, without any sections."""
        return replace(
            self,
            bars=self.bars[kept],
            areas=self.areas[kept],
            bar_labels=self.bar_labels and tuple(self.bar_labels[bar] for bar in kept),
            bar_materials=self.bar_materials and tuple(self.bar_materials[bar] for bar in kept),
            bar_values={key: values[kept] for key, values in self.bar_values.items()},
            groups=self.groups and tuple(self.groups[bar] for bar in kept),
            tension_only=None if self.tension_only is None else self.tension_only[kept],
            sections=None,
            slenderness=None,
            member_check=None,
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
        upright = np.tile(np.eye(self.dimension), (len(points), 1, 1))
        return replace(
            self,
            nodes=np.concatenate([self.nodes, points]),
            labels=self.labels and with_new_names(self.labels, "new", len(points)),
            fixed=np.pad(self.fixed, more),
            frames=None if self.frames is None else np.concatenate([self.frames, upright]),
            loads=np.pad(self.loads, [(0, 0), *more]),
        )

    def only_nodes(self, kept: Ints) -> "Structure":
        return replace(
            self,
            nodes=self.nodes[kept],
            labels=self.labels and tuple(self.labels[node] for node in kept),
            fixed=self.fixed[kept],
            frames=None if self.frames is None else self.frames[kept],
            loads=self.loads[:, kept],
            bars=np.searchsorted(kept, self.bars),
        )
