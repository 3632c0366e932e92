"""Continuous displacement fields that are quadratic in each cell of a mesh.

A field is held as Bézier control points, one for each vertex and one for each edge. With the
barycentric coordinates λ it is u = Σ λᵢ² uᵢ + Σ 2 λᵢλⱼ uᵢⱼ. These weights are a mixture, so u stays
within the hull of a cell's control points, and it is zero on a face if that face's are. The strain
is linear, so a convex condition holds throughout a cell if it holds at the corners.

References
----------
Makrodimopoulos, A. and Martin, C. M. (2007). Upper bound limit analysis using simplex strain
elements and second-order cone programming.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Floats, Ints
from designkit.sparse.linalg.rows import Rows
from truss.bounds.mesh import Mesh, Polytope


class Restraint(NamedTuple):
    """A `place` anywhere in which a node may be held, along the unit rows of `directions`."""

    place: Polytope
    directions: Floats


@dataclass(frozen=True, eq=False)
class Elements:
    """The fields on a mesh that are zero in the held directions at all restraints.

    Each control point has a frame of its own, and an unknown for each free axis of it.
    """

    mesh: Mesh
    restraints: Sequence[Restraint]

    @cached_property
    def controls(self) -> Ints:
        """Each cell's control points: those of its corners, and then those of its edges."""
        return np.hstack([self.mesh.cells, len(self.mesh.points) + self.mesh.edges[1]])

    @cached_property
    def frames(self) -> Floats:
        """For each control point, its free directions as columns, and zeros for the others."""
        mesh = self.mesh
        held = np.zeros((self.controls.max() + 1, mesh.dimension, mesh.dimension))
        for place, directions in self.restraints:
            face = mesh.faces_in(place)
            within = np.hstack([face, face[:, mesh.pairs].all(axis=2)])
            held[np.unique(self.controls[within])] += directions.T @ directions
        values, vectors = np.linalg.eigh(held)
        return vectors * (values <= 1e-14 * values[:, -1:])[:, None]

    @cached_property
    def numbers(self) -> Ints:
        """The unknown of each axis of each frame, or -1."""
        free = self.frames.any(axis=1)
        return np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)

    @cached_property
    def unknowns(self) -> Ints:
        """Each cell's `numbers`, in one row."""
        return self.numbers[self.controls].reshape(len(self.controls), -1)

    @property
    def size(self) -> int:
        return int(self.numbers.max()) + 1

    @cached_property
    def gradients(self) -> Floats:
        """The gradient of each control point's weight at each corner, shape (C, d + 1, n, d)."""
        slopes, corners = 2 * self.mesh.barycentric[..., :-1], self.mesh.dimension + 1
        gradients = np.zeros((len(slopes), corners, self.controls.shape[1], corners - 1))
        gradients[:, range(corners), range(corners)] = slopes
        for edge, (i, j) in enumerate(self.mesh.pairs, corners):
            gradients[:, i, edge], gradients[:, j, edge] = slopes[:, j], slopes[:, i]
        return gradients

    @cached_property
    def assembly(self) -> tuple[Rows, sparse.csr_array]:
        """Rows aᵢ, and the map from the cells' matrices to the Dᵢ that make Σ aᵢaᵢᵀ ⊗ Dᵢ their sum.

        That is the form which the core factorises. Each pair of unknowns has a row of two ones,
        and each unknown a row of its own, which takes back what those add to the diagonal.
        """
        size = self.size
        first, second = np.broadcast_arrays(self.unknowns[:, :, None], self.unknowns[:, None])
        entries = np.flatnonzero((first >= 0) & (first <= second))
        first, second = first.ravel()[entries], second.ravel()[entries]
        off = first < second
        keys, pair = np.unique((first * size + second)[off], return_inverse=True)
        columns = np.append(np.arange(size), np.column_stack(np.divmod(keys, size)))
        starts = np.append(np.arange(size), size + 2 * np.arange(len(keys) + 1))
        rows = sparse.csr_array((np.ones(len(columns)), columns, starts))
        signs = np.repeat([1.0, 1.0, -1.0], [len(first) - len(pair), len(pair), 2 * len(pair)])
        targets = np.concatenate([first[~off], size + pair, first[off], second[off]])
        sources = np.concatenate([entries[~off], *3 * [entries[off]]])
        shape = (size + len(keys), self.unknowns.size * self.unknowns.shape[1])
        return Rows(rows), sparse.csr_array((signs, (targets, sources)), shape=shape)

    def weights_at(self, points: Floats) -> sparse.csr_array:
        """The matrix that takes control points to a field's values at some points."""
        cells, shares = self.mesh.locate(points)
        weights = np.hstack([shares**2, 2 * shares[:, self.mesh.pairs].prod(axis=2)])
        rows = np.repeat(np.arange(len(points)), weights.shape[1])
        entries = (weights.ravel(), (rows, self.controls[cells].ravel()))
        return sparse.csr_array(entries, shape=(len(points), len(self.frames)))

    def forces(self, points: Floats, loads: Floats) -> Floats:
        """Loads of shape (k, points, d) as forces on the unknowns, shape (size, k)."""
        spread = self.weights_at(points).T
        local = np.einsum("kni,nij->njk", np.array([spread @ case for case in loads]), self.frames)
        forces = np.zeros((self.size, len(loads)))
        forces[self.numbers[self.numbers >= 0]] = local[self.numbers >= 0]
        return forces

    def field(self, unknowns: Floats) -> Floats:
        """The control points, shape (k, N, d), for unknowns of shape (size, k)."""
        return np.einsum("nij,njk->kni", self.frames, unknowns[self.numbers])

    def strains(self, field: Floats) -> Floats:
        """The strain tensors at the cells' corners, shape (k, C, d + 1, d, d)."""
        gradient = self.gradients.swapaxes(2, 3) @ field[:, self.controls[:, None]]
        return (gradient + gradient.swapaxes(3, 4)) / 2
