"""The primal-dual hybrid gradient method, for working sets too costly to factorise.

For  min Σ costᵢ‖xᵢ‖  with  Σ aᵢxᵢᵀ = K,  one step T of Chambolle and Pock is

    x⁺ᵢ = prox of τᵢ costᵢ‖·‖ at xᵢ + τᵢYᵀaᵢ,      Y⁺ = Y + σ (K − Σ aᵢ(2x⁺ᵢ − xᵢ)ᵀ).

The step is reflected and anchored at the start z₀, as in Halpern's iteration: after t steps
z ← (1 − β)(2T(z) − z) + βz₀ with β = 1/(t + 2). Every call restarts it. The step sizes τ and σ are
diagonal, and τᵢ grows with the row's weight, which evens out the great differences within the
support. It takes a `NormProgram` without caps or offsets. Results name it "splitting".

References
----------
Chambolle and Pock (2011), A first-order primal-dual algorithm for convex problems with
applications to imaging.
Pock and Chambolle (2011), Diagonal preconditioning for first order primal-dual algorithms in
convex optimization.
Lu and Yang (2024), Restarted Halpern PDHG for linear programming.
"""

from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats
from designkit.jit import vectorised
from designkit.sparse.programs import Estimate, NormProgram

_STEP_SIZE = 2.0
_LARGE_ROW = 3.0
_LEAST_STEP_SHARE = 0.2
_SLICE_ENTRIES = 5e7  # Some hundredths of a second between looks at the monitor.


def applies(program: NormProgram) -> bool:
    return type(program) is NormProgram and program.rows.are_free


def pdhg(program: NormProgram, start: Estimate, steps: int, stop: Callable[[], bool]) -> Estimate:
    """Take some steps from an estimate, or fewer if `stop` says so."""
    matrix, k = program.rows.matrix, program.target.shape[1]
    row_steps, column_steps = _step_sizes(program, start.weights)
    structure = (matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data)
    # Each holds the current point, the anchor, and the last plain step, which is the answer.
    forces, factor = (np.array([part] * 3, order="C") for part in (start.forces.T, start.factor))
    fixed = (np.array(program.target, order="C"), row_steps, row_steps * program.cost, column_steps)
    each = max(int(_SLICE_ENTRIES / (matrix.nnz * k)), 1)
    for first in range(0, steps, each):
        span = first, min(first + each, steps)
        _iterate(structure, (*fixed, program.separate), (forces, factor), span, (0,) * k)
        if stop():
            break
    weights = np.linalg.norm(forces[2], np.inf if program.separate else 2, axis=1)
    return Estimate(weights, np.ascontiguousarray(forces[2].T), factor[2])


def _step_sizes(program: NormProgram, weights: Floats) -> tuple[Floats, Floats]:
    """Pock and Chambolle's diagonal steps, lengthened as far as the power method allows."""
    matrix = program.rows.matrix
    sizes = abs(matrix)
    row_steps = _STEP_SIZE * (weights + _LEAST_STEP_SHARE * weights.mean()) / program.cost
    # A row far larger than the others would otherwise hold its columns still.
    excess = program.rows.sizes / (_LARGE_ROW * np.quantile(program.rows.sizes, 0.9))
    row_steps /= np.maximum(excess, 1) ** 2
    column_sums = (row_steps * sizes.sum(axis=1)) @ sizes
    root = np.divide(1, np.sqrt(column_sums), out=np.zeros_like(column_sums), where=column_sums > 0)
    probe = np.random.default_rng(0).normal(size=len(root))
    for _ in range(40):
        probe = root * ((row_steps * (matrix @ (root * probe / np.linalg.norm(probe)))) @ matrix)
    return row_steps, root**2 / min(1.1 * float(np.linalg.norm(probe)), 1.0)


@vectorised
def _iterate(
    matrix: tuple[np.ndarray, np.ndarray, Floats],
    fixed: tuple[Floats, Floats, Floats, Floats, bool],
    point: tuple[Floats, Floats],
    steps: tuple[int, int],
    columns: tuple[int, ...],
) -> None:
    """The length of `columns` is part of its type, so the loops over targets are unrolled."""
    (indptr, indices, data), (forces, factor), (first, last) = matrix, point, steps
    target, row_steps, shrinkage, column_steps, separate = fixed
    width, k = len(target), len(columns)
    residual, moved = np.empty((width, k)), np.empty(k)
    multipliers, current, anchor = factor[0], forces[0], forces[1]
    for step in range(first, last):
        beta = 1 / (step + 2)
        for column in range(width):
            for c in range(k):
                residual[column, c] = target[column, c]
        for row in range(len(row_steps)):
            squares = total = held = 0.0
            for c in range(k):
                strain, entry = 0.0, indptr[row]
                while entry < indptr[row + 1]:
                    strain += data[entry] * multipliers[indices[entry], c]
                    entry += np.uint64(1)
                moved[c] = current[row, c] + row_steps[row] * strain
                squares += moved[c] * moved[c]
                total += abs(moved[c])
                held += abs(current[row, c]) + abs(anchor[row, c])
            slack = total <= shrinkage[row] if separate else squares <= shrinkage[row] ** 2
            if slack and held == 0 and step + 1 < last:
                continue
            keep, ceiling = 0.0, np.inf
            if separate and not slack:
                keep, ceiling = 1.0, (total - shrinkage[row]) / k
                for _ in range(k - 1):
                    above = count = 0.0
                    for c in range(k):
                        if abs(moved[c]) >= ceiling:
                            above, count = above + abs(moved[c]), count + 1
                    ceiling = (above - shrinkage[row]) / count
            elif not slack:
                keep = 1 - shrinkage[row] / np.sqrt(squares)
            for c in range(k):
                force = forces[2, row, c] = min(max(keep * moved[c], -ceiling), ceiling)
                reflected = 2 * force - current[row, c]
                current[row, c] = reflected + beta * (anchor[row, c] - reflected)
                for entry in range(indptr[row], indptr[row + 1]):
                    residual[indices[entry], c] -= data[entry] * reflected
        for column in range(width):
            for c in range(k):
                change = column_steps[column] * residual[column, c]
                factor[2, column, c] = multipliers[column, c] + change
                reflected = multipliers[column, c] + 2 * change
                multipliers[column, c] = reflected + beta * (factor[1, column, c] - reflected)
