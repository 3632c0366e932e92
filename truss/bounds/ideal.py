"""The fully stressed truss on given members: what a layout needs before any section is chosen.

    minimise Σ (lᵢ + s) aᵢ   subject to   Bqₖ = fₖ + weight(a),   −σ⁻aᵢ ≤ qᵢₖ ≤ σ⁺aᵢ,

for the areas a and the forces qₖ of each case for strength. HiGHS solves this linear program.
"""

import numpy as np
from scipy import sparse

from truss.model.structure import Structure

_MOST_FORCES = 5_000
"""Members times cases. A larger program would hold up the printing of a result."""


def fully_stressed(structure: Structure, joint_cost: float) -> float | None:
    """The least volume, with any joints, or None if the truss is too large or has no load."""
    from scipy.optimize import linprog

    counted = np.flatnonzero(structure.for_strength[structure.real_cases])
    loads, bars = structure.at_free(structure.loads[counted]), structure.bars
    force, count, cases = np.abs(loads).max(initial=0.0), len(bars), loads.shape[1]
    if not force or count * cases > _MOST_FORCES:
        return None
    # Forces are in largest loads, and areas in what that takes in tension.
    tension, compression = structure.material.limits("a fully stressed truss")
    balance = structure.matrix(bars, -structure.directions, structure.directions).T
    halves = np.zeros(structure.spans.shape)
    halves[:, -1] = structure.unit_weight / tension * structure.lengths / 2
    weight = sparse.kron(
        structure.weight_factors[counted, None], structure.matrix(bars, halves, halves).T
    )
    areas = sparse.kron(np.ones((cases, 1)), sparse.eye_array(count))
    pushes = sparse.diags_array(np.tile(~structure.ties * (compression / tension), cases)) @ areas
    forces, costs = sparse.eye_array(count * cases), structure.lengths + joint_cost
    found = linprog(
        np.append(costs / costs.max(), np.zeros(count * cases)),
        sparse.block_array([[-areas, forces], [-pushes, -forces]]),
        np.zeros(2 * count * cases),
        sparse.hstack([weight, sparse.kron(sparse.eye_array(cases), balance)]),
        loads.T.ravel() / force,
        bounds=(None, None),
    )
    return float(found.fun * costs.max() * force / tension) if found.success else None
