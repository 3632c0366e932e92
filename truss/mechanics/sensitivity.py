"""Quick analyses of one layout with changing areas, and their derivatives by the adjoint method.

For a response r = c·u, let Kv = c. Then ∂r/∂ln aᵢ = gᵢ·v − qᵢ (Bv)ᵢ, where qᵢ is the force in bar i
and gᵢ the load that its weight puts on the nodes.

A mechanism is held at as many directions as it has motions. These are then added back in the
amounts that turn the bars least, which gives the displacements of `statics.respond`.

References
----------
Haftka, R. T. and Gürdal, Z. (1992). Elements of Structural Optimization, third edition, chapter 7.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from designkit.arrays import Floats, Ints
from truss.mechanics.slack import slack_ties, slackened
from truss.mechanics.statics import turning
from truss.model.structure import Structure

Solver = Callable[[Floats], Floats]

_DENSE_UNKNOWNS = 120
"""Up to here, dense matrices cost less than the bookkeeping of sparse ones."""


def mechanisms_of(rows: sparse.csr_array) -> Floats:
    """Orthonormal columns that span the motions which stretch none of these bars."""
    if not rows.shape[1]:
        return np.zeros((0, 0))
    return linalg.eigh((rows.T @ rows).toarray(), subset_by_value=(-1.0, 1e-12))[1]


class Solved(NamedTuple):
    """One analysis: `moves` has the shape (n, k), and `forces` (k, m)."""

    areas: Floats
    moves: Floats
    forces: Floats
    solvers: list[Solver]


class Reanalysis:
    """A layout, ready to be analysed with any areas. Without a modulus, it takes one of 1."""

    def __init__(self, structure: Structure) -> None:
        self.structure, bars, along = structure, structure.bars, structure.directions
        rows = structure.matrix(bars, -along, along)
        halves = np.zeros(along.shape)
        halves[:, -1] = (
            -structure.unit_weight * structure.relative("density") * structure.lengths / 2
        )
        weights = structure.matrix(bars, halves, halves)
        self.per_area = np.nan_to_num(structure.of_bars("modulus"), nan=1.0) / structure.lengths
        self._loads = structure.at_free(structure.loads)
        self._kept = np.unique(rows.indices)
        self._hold_mechanisms(rows)
        self.is_redundant = len(bars) > len(self._kept)
        self._dense = rows.shape[1] <= _DENSE_UNKNOWNS
        self.rows: Any = rows.toarray() if self._dense else rows
        self._weights: Any = weights.toarray() if self._dense else weights
        self._reduced = self.rows[:, self._kept]

    def _hold_mechanisms(self, rows: sparse.csr_array) -> None:
        found = mechanisms_of(rows[:, self._kept])
        self._motions = self._amounts = np.zeros((rows.shape[1], found.shape[1]))
        if found.size:
            self._motions[self._kept] = found
            across, weights = turning(self.structure)
            resisted = across.T @ (weights[:, None] * (across @ self._motions))
            self._amounts = resisted @ np.linalg.inv(self._motions.T @ resisted)
            held = linalg.qr(found.T, mode="r", pivoting=True)[1][: found.shape[1]]
            self._kept = np.delete(self._kept, held)

    def at(self, areas: Floats) -> Solved:
        springs, ties = self.per_area * areas, self.structure.ties
        loads = self._loads + np.outer(areas @ self._weights, self.structure.weight_factors)
        solver = self._solver(springs)
        moves, solvers = solver(loads), [solver] * loads.shape[1]
        forces = springs * (self.rows @ moves).T
        for case in np.flatnonzero((forces[:, ties] < 0).any(axis=1)):
            load = loads[:, case]
            slack = slack_ties(self.rows, springs, ties, load, partial(self._moves, load))
            solvers[case] = self._solver(slackened(springs, slack))
            moves[:, case] = solvers[case](load)
            forces[case] = slackened(springs, slack) * (self.rows @ moves[:, case])
        return Solved(areas, moves, np.where(ties, np.maximum(forces, 0.0), forces), solvers)

    def _moves(self, load: Floats, springs: Floats) -> Floats:
        return self._solver(springs)(load)

    def _solver(self, springs: Floats) -> Solver:
        rows = self._reduced
        if not rows.shape[1]:
            return np.zeros_like
        if self._dense:
            factor = linalg.lu_factor((rows.T * springs) @ rows, check_finite=False)
            return partial(self._solve, partial(linalg.lu_solve, factor, check_finite=False))
        stiffness = sparse.csc_array(rows.T @ sparse.diags_array(springs) @ rows)
        return partial(self._solve, splu(stiffness, "MMD_AT_PLUS_A").solve)

    def _solve(self, reduced: Solver, loads: Floats) -> Floats:
        moves = np.zeros(loads.shape)
        moves[self._kept] = reduced((loads - self._amounts @ (self._motions.T @ loads))[self._kept])
        return moves - self._motions @ (self._amounts.T @ moves)

    def rates(self, solved: Solved, responses: Any, cases: Ints) -> Floats:
        """∂(c·u)/∂ln aᵢ, shape (r, m), for some rows c that each belong to a case."""
        responses = responses.toarray() if sparse.issparse(responses) else responses
        rates = np.zeros((len(cases), len(solved.areas)))
        for case in np.unique(cases):
            adjoints = solved.solvers[case](responses[cases == case].T)
            weighed = self.structure.weight_factors[case] * solved.areas
            rates[cases == case] = (self._weights @ adjoints).T * weighed
            rates[cases == case] -= (self.rows @ adjoints).T * solved.forces[case]
        return rates

    def stress_rates(self, solved: Solved, cases: Ints, bars: Ints) -> Floats:
        """The derivatives of the stresses in some bars, each in a case. A slack tie has none."""
        rates = self.rates(solved, self.rows[bars], cases)
        taut = ~self.structure.ties[bars] | (solved.forces[cases, bars] > 0)
        return rates * (taut * self.per_area[bars])[:, None]

    def compliances(self, solved: Solved) -> tuple[Floats, Floats]:
        """½ f·u in each case, and its derivatives, shape (k, m)."""
        energies = solved.forces**2 / (2 * self.per_area * solved.areas)
        lifted = (self._weights @ solved.moves * self.structure.weight_factors).T * solved.areas
        return energies.sum(axis=1), lifted - energies
