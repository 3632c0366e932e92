"""The entry points of the sparse optimiser."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Floats, Ints
from designkit.monitor import Monitor
from designkit.sparse.cleaning import clean
from designkit.sparse.formulations import Formulation, LeastVariance, SparseDesign
from designkit.sparse.linalg.balance import balance
from designkit.sparse.linalg.rows import Rows, RowSource, StoredRows
from designkit.sparse.member_adding import MemberAdding
from designkit.threads import serial_blas


class SparseOptimum(NamedTuple):
    """A design, a lower bound over all rows on the value of any, and the factor behind it."""

    design: SparseDesign
    bound: float
    factor: Floats
    method: str


def optimise(
    source: RowSource, formulation: Formulation, monitor: Monitor, unit: float = 1.0
) -> SparseOptimum:
    """Find a sparse design within the monitor's tolerance, or the best before it says stop.

    The monitor is entered here, and is told values times `unit`. It is not concluded.
    """
    with serial_blas():
        search = MemberAdding(source, formulation, monitor, unit)
        design = None
        with monitor, monitor.catching_interrupts():
            found = search.run()
            design = clean(source, formulation, found, monitor)
        if design is None:  # A second Ctrl-C.
            raise KeyboardInterrupt
    method = "+".join(search.methods) or "least-squares"
    return SparseOptimum(design, found.bound, found.factor, method)


class LOptimum(NamedTuple):
    """An L-optimal design. ‖aᵀ factor‖ ≤ 1 for every row a, and value_bound = ⟨K, factor⟩²."""

    support: Ints
    weights: Floats
    value: float
    factor: Floats
    value_bound: float
    method: str


def solve_l(matrix: Any, target: Floats, monitor: Monitor) -> LOptimum:
    """Minimise trace KᵀM⁻K over weights that sum to 1, for sparse rows (m, n) and K (n, k).

    Raises `NotEstimableError` if K is outside the row space. The monitor is entered here.
    """
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    scales = abs(matrix).max(axis=0).toarray().ravel()
    scales[scales == 0] = 1.0
    matrix.data /= scales[matrix.indices]
    target = target / scales[:, None]
    size = float(np.abs(target).max())
    rows, formulation = Rows(matrix), LeastVariance(target / size)
    design, _, factor, method = optimise(StoredRows(rows), formulation, monitor, size**2)
    with serial_blas():
        forces = balance(rows.take(design.index), design.weights, formulation.target).forces
    value = formulation.variance(design.weights, forces) * size**2
    factor = factor / rows.scores(factor, False).max()
    bound = min(float(np.vdot(target, factor)) ** 2, value)
    return LOptimum(design.index, design.weights, value, factor / scales[:, None], bound, method)
