"""The field of most work on a mesh, by a primal-dual interior method for its semidefinite program.

    maximise Σₖ fₖ·uₖ   subject to   S = I − Σₖ cₖEₖ ⪰ 0   at each corner, for each stress state c,

where Eₖ is the strain of the field uₖ. The multipliers X ⪰ 0 are the material: their traces add
up to a volume. The path starts at u = 0 and keeps S ≻ 0, so every iterate gives a bound. Steps are
Mehrotra's, along the HKM direction. All cones are 2×2 or 3×3 and are worked on at once, and the
normal equations are a stiffness matrix, which the core factorises. A general conic solver takes
several times as long, and its early iterates are infeasible.

Arrays of small matrices have the shape (d, d, states, corners).

References
----------
Helmberg, Rendl, Vanderbei and Wolkowicz (1996), An interior-point method for semidefinite
programming.
Mehrotra (1992), On the implementation of a primal-dual interior point method.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from designkit.arrays import Floats
from designkit.sparse.linalg.cholesky import Cholesky
from truss.bounds.elements import Elements

_MOST_STEPS = 40
_STEP_SHARE = 0.9  # Of the way to the boundary.


class FieldProgram:
    """The program on some elements, for stress `states` of shape (states, k)."""

    def __init__(self, elements: Elements, states: Floats) -> None:
        self._elements, self._states = elements, states
        d, k, unknowns = elements.mesh.dimension, states.shape[1], elements.unknowns
        # A basis of the symmetric matrices, and the strains in it that each cell's unknowns cause.
        first, second = self._upper = np.triu_indices(d)
        self._basis = np.zeros((len(first), d, d))
        self._basis[range(len(first)), first, second] = 1.0
        self._basis[range(len(first)), second, first] = 1.0
        dual = self._basis / self._basis.sum(axis=(1, 2), keepdims=True)
        frames = elements.frames[elements.controls]
        local = np.einsum("aij,cpni,cnjl->cpanl", dual, elements.gradients, frames, optimize=True)
        self._local = np.ascontiguousarray(local.reshape(*local.shape[:3], -1))
        columns = np.broadcast_to(unknowns[:, None, None], self._local.shape).clip(0).ravel()
        rows = np.arange(self._local.size) // unknowns.shape[1]
        shape = (rows[-1] + 1, elements.size)
        self._strains = sparse.csr_array((self._local.ravel(), (rows, columns)), shape=shape)
        self._strains.eliminate_zeros()
        # tr(Bₐ X B_b Y) as a function of the products of the entries of X and Y.
        self._traces = np.einsum("aij,cjk,bkl,dli->abcd", *4 * [self._basis], optimize=True)
        self._cholesky = Cholesky(elements.assembly[0], k)
        corners = len(unknowns) * (d + 1)
        self._identity = np.eye(d)[..., None, None] * np.ones((len(states), corners))

    def solve(self, forces: Floats, gap: float, stop: Callable[[], bool]) -> tuple[Floats, Floats]:
        """The unknowns, shape (size, k), within a relative `gap`, and the material by cell."""
        slack = material = self._identity
        forces = forces / (np.abs(forces).max() or 1.0)
        self._factorise(material, slack)
        guess = self._cholesky.solve(forces)
        if not np.vdot(forces, guess) > 0:
            return guess, np.ones(len(self._local))
        peak = _largest_eigenvalue(self._demand(guess)).max()
        forces = forces * (slack[0, 0].size * peak / np.vdot(forces, guess) / 4)
        best, unknowns, unmet = guess / peak, np.zeros(forces.shape), 1.0
        for step in range(_MOST_STEPS):
            work = np.vdot(forces, unknowns)
            best = unknowns if work > np.vdot(forces, best) else best
            if stop() or (np.vdot(material, slack) < gap * work and unmet < 10 * gap):
                break
            inverse = _inverse(slack)
            try:
                if step:
                    self._factorise(material, inverse)
            except np.linalg.LinAlgError:
                break
            change, moves, lengths = self._step(forces, material, slack, inverse)
            if not np.min(lengths) > 1e-6:
                break
            material, slack = material + lengths[0] * moves[0], slack + lengths[1] * moves[1]
            unknowns, unmet = unknowns + lengths[1] * change, unmet * (1 - lengths[0])
        return best, np.trace(material).sum(axis=0).reshape(len(self._local), -1).sum(axis=1)

    def _step(
        self, forces: Floats, material: Floats, slack: Floats, inverse: Floats
    ) -> tuple[Floats, list[Floats], Floats]:
        """The change of the unknowns, those of X and S, and how far each of the two may go."""
        inverses, aim = (_inverse(material), inverse), np.zeros(slack.shape)
        for is_corrector in (False, True):
            change = self._cholesky.solve(forces - self._resultant(aim) if is_corrector else forces)
            demand = self._demand(change)
            moves = [aim - material + _sandwich(material, demand, inverse), -demand]
            pairs = zip(inverses, moves, strict=True)
            reach = np.array([_largest_eigenvalue(-_product(*pair)).max() for pair in pairs])
            lengths = 1 / np.maximum(reach / _STEP_SHARE, 1.0)
            if not is_corrector:
                gap = np.vdot(material, slack)
                left = np.vdot(material + lengths[0] * moves[0], slack + lengths[1] * moves[1])
                barrier = min(left / gap, 1.0) ** 2 * gap / slack[0].size
                aim = barrier * inverse - _sandwich(moves[0], moves[1], inverse)
        return change, moves, lengths

    def _demand(self, unknowns: Floats) -> Floats:
        """Σₖ cₖEₖ."""
        strains = (self._strains @ unknowns).reshape(-1, len(self._basis), unknowns.shape[1])
        return np.tensordot(self._basis, self._states @ strains.transpose(1, 2, 0), (0, 0))

    def _resultant(self, material: Floats) -> Floats:
        """The transpose of `_demand`: the forces that the material holds in balance."""
        stresses = self._states.T @ np.tensordot(self._basis, material, 2)
        return self._strains.T @ stresses.transpose(2, 0, 1).reshape(-1, self._states.shape[1])

    def _factorise(self, material: Floats, inverse: Floats) -> None:
        (cells, corners, m, n), (count, k) = self._local.shape, self._states.shape
        products = material[self._upper][:, None] * inverse[self._upper]
        pairs = (self._states[:, :, None] * self._states[:, None]).reshape(count, -1)
        moduli = np.tensordot(self._traces, pairs.T @ products, 2)
        moduli = moduli.reshape(m, m, k * k, cells, corners).transpose(3, 4, 0, 1, 2)
        stresses = self._local.swapaxes(2, 3)[:, :, None] @ np.ascontiguousarray(moduli)
        local = self._local.reshape(cells, -1, n).swapaxes(1, 2)
        entries = (local @ stresses.reshape(cells, corners * m, -1)).reshape(-1, k * k)
        self._cholesky.factorise((self._elements.assembly[1] @ entries).reshape(-1, k, k))


def _product(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij...,jk...->ik...", first, second)


def _sandwich(first: Floats, second: Floats, third: Floats) -> Floats:
    """The symmetric part of a product of three."""
    product = _product(_product(first, second), third)
    return (product + product.swapaxes(0, 1)) / 2


def _cofactors(a: Floats, i: int) -> list[Floats]:
    """Those of row i."""
    if len(a) == 2:
        return [a[1, 1], -a[1, 0]] if i == 0 else [-a[0, 1], a[0, 0]]
    return [a[i - 2, j - 2] * a[i - 1, j - 1] - a[i - 2, j - 1] * a[i - 1, j - 2] for j in range(3)]


def _inverse(matrices: Floats) -> Floats:
    """Of symmetric matrices."""
    cofactors = np.array([_cofactors(matrices, i) for i in range(len(matrices))])
    return cofactors / (matrices[0] * cofactors[0]).sum(axis=0)


def _largest_eigenvalue(matrices: Floats) -> Floats:
    """Of matrices whose eigenvalues are real, from the characteristic polynomial."""
    d = len(matrices)
    mean = np.trace(matrices) / d
    deviator = matrices - mean * np.eye(d)[..., None, None]
    squares = np.einsum("ij...,ji...->...", deviator, deviator).clip(1e-100)
    if d == 2:
        return mean + np.sqrt(squares / 2)
    radius, determinant = np.sqrt(squares / 6), (deviator[0] * _cofactors(deviator, 0)).sum(axis=0)
    return mean + 2 * radius * np.cos(np.arccos((determinant / (2 * radius**3)).clip(-1, 1)) / 3)
