"""Rounds of the primal-dual hybrid gradient method, for one target on very many rows.

The step is that of `first_order`, reflected and anchored in the same way, but with a diagonal in
place of M. Nothing is factorised, so information travels one row a step, and the method needs a
good start, such as a coarser grid gives. The steps τᵢ grow with the rows' weights. They begin
long, which settles the multipliers y, and then shorten, which settles the forces x.

References
----------
Pock and Chambolle (2011), Diagonal preconditioning for first order primal-dual algorithms in
convex optimization.
"""

from collections.abc import Callable

import numpy as np

from designkit.arrays import Floats, Ints
from designkit.jit import vectorised
from designkit.monitor import Monitor
from designkit.sparse import effort
from designkit.sparse.formulations import Formulation
from designkit.sparse.linalg.rows import Rows
from designkit.sparse.programs import Estimate, NormProgram

# Found by trials on plane and solid grids of 4,000 to 58,000 nodes.
_STEP_SIZES = (30.0, 30.0, 30.0, 30.0, 20.0, 8.0)
_LATE_STEP_SIZES = (4.0, 15.0, 8.0)
_LEAST_STEP_SHARE = 0.2
_STEPS_PER_ROOT, _GROWTH = 4.0, 1.06
_SURE_ROUNDS = 16
_STEADY_SHARE = 0.08  # Of the tolerance.

_LARGE_ROW = 3.0
_SLICE_ENTRIES = 5e7  # Some hundredths of a second between looks at the monitor.
_EFFORT_PER_ENTRY = 4e-10


def applies(rows: Rows, formulation: Formulation) -> bool:
    is_plain = rows.are_free and type(formulation.program(rows, 1.0)) is NormProgram
    return is_plain and formulation.target.shape[1] == 1


class OneLoadRounds:
    """As `Rounds`, from a `start`. Once they are `spent`, the interior method would do better."""

    rough = True

    def __init__(
        self,
        rows: Rows,
        formulation: Formulation,
        monitor: Monitor,
        stop: Callable[[], bool],
        start: Estimate,
    ) -> None:
        self.rows, self.estimate, self._monitor, self._stop = rows, start, monitor, stop
        self.methods: list[str] = ["splitting"]
        self._target = formulation.target[:, 0].copy()
        self.effort, self._rounds, self._allowance = 0.0, 0, np.inf
        self._is_steady, self._next_finish = False, len(_STEP_SIZES)

    @property
    def spent(self) -> bool:
        return self.effort > self._allowance

    def take_turn_to_finish(self) -> float:
        """Any effort is allowed once the work ⟨c, y⟩ is steady, and then none for some rounds."""
        if not (self._is_steady and self._rounds >= self._next_finish):
            return 0.0
        self._next_finish = self._rounds + 2 * len(_LATE_STEP_SIZES)
        return np.inf

    def run(self, wanted: float, tol: float, is_settled: bool) -> None:
        """Take more steps each round, whatever gap is wanted."""
        turn, rows = self._rounds, self.rows
        late = _LATE_STEP_SIZES[(turn - len(_STEP_SIZES)) % len(_LATE_STEP_SIZES)]
        size = _STEP_SIZES[turn] if turn < len(_STEP_SIZES) else late
        steps = int(_STEPS_PER_ROOT * len(self._target) ** 0.5 * _GROWTH**turn)
        before, self.estimate = self.estimate, self._stepped(size, steps)
        old, new = (float(self._target @ each.factor[:, 0]) for each in (before, self.estimate))
        self._is_steady = abs(new - old) < _STEADY_SHARE * tol * abs(new)
        self.effort += _EFFORT_PER_ENTRY * rows.matrix.nnz * steps
        self._rounds += 1
        self._monitor.iterations += 1
        if self._rounds == _SURE_ROUNDS:
            self._allowance = effort.interior_search(rows, 1) / 2

    def move_to(self, rows: Rows, places: Ints, excess: float | None) -> None:
        self.rows, self.estimate = rows, self.estimate.spread(places, len(rows))

    def _stepped(self, size: float, steps: int) -> Estimate:
        start, (columns, data) = self.estimate, _padded(self.rows)
        fixed = (self._target, *_step_sizes(self.rows, size * start.weights))
        # Each holds the current point, the anchor, and the last plain step, which is the answer.
        point = np.array([start.forces[0]] * 3), np.array([start.factor[:, 0]] * 3)
        each = max(int(_SLICE_ENTRIES / data.size), 1)
        for first in range(0, steps, each):
            span = first, min(first + each, steps)
            _iterate(columns.ravel(), data.ravel(), fixed, point, span, (0,) * data.shape[1])
            if self._stop():
                break
        return Estimate(np.abs(point[0][2]), point[0][2:], point[1][2][:, None])


def _padded(rows: Rows) -> tuple[np.ndarray, Floats]:
    """The columns and entries of each row, filled up with zeros to one length."""
    lengths = np.diff(rows.matrix.indptr)
    stored = np.arange(lengths.max()) < lengths[:, None]
    columns, data = np.zeros(stored.shape, dtype=np.uint32), np.zeros(stored.shape)
    columns[stored], data[stored] = rows.matrix.indices, rows.matrix.data
    return columns, data


def _step_sizes(rows: Rows, weights: Floats) -> tuple[Floats, Floats]:
    """Pock and Chambolle's diagonal steps, lengthened as far as the power method allows."""
    matrix, sizes = rows.matrix, abs(rows.matrix)
    row_steps = weights + _LEAST_STEP_SHARE * weights.mean()
    # A row far larger than the others would otherwise hold its columns still.
    row_steps /= np.maximum(rows.sizes / (_LARGE_ROW * np.quantile(rows.sizes, 0.9)), 1) ** 2
    column_sums = (row_steps * sizes.sum(axis=1)) @ sizes
    root = np.divide(1, np.sqrt(column_sums), out=np.zeros_like(column_sums), where=column_sums > 0)
    probe = np.random.default_rng(0).normal(size=len(root))
    for _ in range(25):
        probe = root * ((row_steps * (matrix @ (root * probe / np.linalg.norm(probe)))) @ matrix)
    return row_steps, root**2 / min(1.1 * float(np.linalg.norm(probe)), 1.0)


@vectorised
def _iterate(
    columns: np.ndarray,
    data: Floats,
    fixed: tuple[Floats, Floats, Floats],
    point: tuple[Floats, Floats],
    steps: tuple[int, int],
    entries: tuple[int, ...],
) -> None:
    """The length of `entries` is part of its type, so the loops over a row are unrolled."""
    (target, row_steps, column_steps), (forces, factor), (first, last) = fixed, point, steps
    multipliers, current, anchor = factor[0], forces[0], forces[1]
    width, residual = np.uint64(len(entries)), np.empty(len(target))
    for step in range(first, last):
        beta = 1 / (step + 2)
        for column in range(len(target)):
            residual[column] = target[column]
        for row in range(np.uint64(len(row_steps))):
            strain = 0.0
            for entry in range(width):
                strain += data[row * width + entry] * multipliers[columns[row * width + entry]]
            moved = current[row] + row_steps[row] * strain
            force = moved - min(max(moved, -row_steps[row]), row_steps[row])
            reflected = 2 * force - current[row]
            current[row] = reflected + beta * (anchor[row] - reflected)
            if step + 1 == last:
                forces[2, row] = force
            for entry in range(width):
                residual[columns[row * width + entry]] -= data[row * width + entry] * reflected
        for column in range(len(target)):
            change = column_steps[column] * residual[column]
            factor[2, column] = multipliers[column] + change
            reflected = multipliers[column] + 2 * change
            multipliers[column] = reflected + beta * (factor[1, column] - reflected)
