"""The curvature of the value as the nodes move, which makes the steps Newton's.

Under the virtual displacements, a bar has the strain εₖ and turns by the vector θₖ in case k. Its
part of the Lagrangian then has the second differential

    2c/l ‖(I − eeᵀ)Δs‖² + Σₖ 2qₖ/l (e·Δs)(θₖ·Δs) + 2 Δqₖ (εₖe − θₖ)·Δs,    c = Σₖ qₖεₖ.

The changes Δq are taken to be the elastic ones that restore equilibrium, which is exact for a
determinate truss. Shifts that no Δq can balance are barred by the subproblem, so any curvature may
be added along them. What is still negative after that has its sign changed.

References
----------
Nocedal, J. and Wright, S. J. (2006). Numerical Optimization. Sections 3.4 and 18.3.
"""

import numpy as np
from scipy.linalg import eigh

from designkit.arrays import Floats
from truss.optimize.rationalize.sketch import Sketch

_BARRED = 100.0


def newton_matrix(
    sketch: Sketch, spans: Floats, pulls: Floats, weights: Floats, duals: Floats, damping: float
) -> Floats:
    """The convexified Hessian in the shifts, plus `damping` times the metric Σ weightsᵢ ‖Δsᵢ‖².

    `spans` and `pulls`, of shapes (m, d, any), give Δs for each shift and each free direction.
    """
    along, lengths, count = sketch.directions[:, None], sketch.lengths[:, None], spans.shape[2]
    stretch, cosines = (along @ spans)[:, 0], (along @ pulls)[:, 0]
    across = spans - along.swapaxes(1, 2) * stretch[:, None]
    gradients = (duals[:, sketch.bars[:, 1]] - duals[:, sketch.bars[:, 0]]) / lengths
    strains = (gradients * sketch.directions).sum(axis=2)
    turns = (gradients[:, :, None] @ across)[:, :, 0]
    densities = sketch.forces / sketch.lengths

    def product(left: Floats, factors: Floats, right: Floats) -> Floats:
        return (left * factors[:, None, None]).reshape(-1, left.shape[2]).T @ right.reshape(
            -1, count
        )

    stiffness = cosines.T @ (weights[:, None] * cosines)
    trace = 1e-7 * weights.mean()
    upsets = np.array([product(pulls, case, across) for case in densities])
    motions = np.linalg.solve(stiffness + trace * np.eye(len(stiffness)), np.hstack(list(upsets)))
    motions = motions.reshape(len(stiffness), len(densities), count).swapaxes(0, 1)
    changes = -weights[:, None] * (cosines @ motions)
    half = product(across, (densities * strains).sum(axis=0), across)
    half += stretch.T @ (densities[..., None] * turns).sum(axis=0)
    half += changes.reshape(-1, count).T @ (strains[..., None] * stretch - turns).reshape(-1, count)
    unbalanced = trace * motions.reshape(-1, count)
    hessian = half + half.T + _BARRED / weights.mean() * unbalanced.T @ unbalanced
    metric = product(spans, weights, spans) + trace * np.eye(count)
    curvatures, axes = eigh(hessian, metric, check_finite=False)
    axes = metric @ axes
    return (axes * (np.abs(curvatures) + damping)) @ axes.T
