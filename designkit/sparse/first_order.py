"""Douglas-Rachford splitting, whose steps need one factorisation however many targets there are.

For  min Σ costᵢ‖xᵢ‖  with  Σ aᵢxᵢᵀ = K,  one step T, in the form of Chambolle and Pock, is

    x⁺ᵢ = prox of τᵢ costᵢ‖·‖ at xᵢ + τᵢYᵀaᵢ,      Y⁺ = Y + M⁻¹(K − Σ aᵢ(2x⁺ᵢ − xᵢ)ᵀ),

with M = Σ τᵢaᵢaᵢᵀ. All targets share M, where the interior method couples them in a matrix k times
as wide. The step is reflected and anchored at the start z₀, as in Halpern's iteration: after t
steps z ← (1 − β)(2T(z) − z) + βz₀ with β = 1/(t + 2). Each restart sets the τᵢ anew. Like an
interior method's scaling, they grow with a row's weight and fall with its dual slack. Their common
factor, the stride, keeps the primal and the dual error alike.

The value settles long before either side is feasible. So near the end each side is polished by a
short run of its own: the forces with a far shorter stride, and the multipliers with a longer one.
Results name the method "splitting".

References
----------
Lions and Mercier (1979), Splitting algorithms for the sum of two nonlinear operators.
Chambolle and Pock (2011), A first-order primal-dual algorithm for convex problems with
applications to imaging.
Lu and Yang (2024), Restarted Halpern PDHG for linear programming.
Applegate, Díaz, Hinder, Lu, Lubin, O'Donoghue and Schudy (2025), PDLP: a practical first-order
method for large-scale linear programming.
"""

from collections.abc import Callable

import numpy as np

from designkit.sparse import effort
from designkit.sparse.programs import Estimate, Task
from designkit.sparse.runs import LEAST_STRIDE, LimitsRun, Pace, SplittingRun, VariancesRun
from designkit.threads import in_parallel

# The shares of the worst variance move as one over the stride, so there it is kept shorter.
_MOST_STRIDE, _MOST_STRIDE_FOR_WORST = 1e4, 40.0
# Found by trials on plane and solid trusses with 3 to 50 loads.
_FIRST_STEPS, _MORE_STEPS = 30, 10
_POLISHING_GAP = 10.0  # In tolerances.
_STRETCHES = (1e-3, 8.0)  # Of the stride, to polish the forces and the multipliers.
_NEARBY_START, _NEARBY_GAP, _NEARBY_RUNS = (Pace(10.0, 1e-3, 1e-3), 300), 2e-5, 6


def solved_again(task: Task, start: Estimate, stop: Callable[[], bool]) -> tuple[Estimate, float]:
    """Solve from the solution of a nearby task. Returns the estimate, and the effort that took."""
    splitting = Splitting(stop, *_NEARBY_START)
    for _ in range(_NEARBY_RUNS):
        start = splitting.run(task, start, _NEARBY_GAP)
        if splitting.gap < _NEARBY_GAP or stop():
            break
    return start, splitting.effort


def _step_effort(task: Task) -> float:
    """Correcting the shares takes about a third as long as the step itself."""
    return effort.splitting_step(task.rows, task.target.shape[1]) * (1 + task.worst / 3)


class Splitting:
    """A series of ever longer runs, which may be on different rows.

    `gap` is the relative gap of the last result on its own rows, and `effort` the work so far.
    """

    def __init__(
        self, stop: Callable[[], bool], pace: Pace | None = None, steps: int = _FIRST_STEPS
    ) -> None:
        self.pace, self.gap, self.effort = pace or Pace(), 1.0, 0.0
        self._stop, self._steps = stop, steps

    def run(self, task: Task, start: Estimate, tol: float, enough: float = 0.0) -> Estimate:
        """Restart from an estimate, on the way to `tol`. It is returned if the arithmetic fails.

        Once the gap is small `enough`, only new rows are left to satisfy. Multipliers drift where
        no row is in use, so the run is then kept short, to end before others are violated.
        """
        is_brief = self.gap < max(tol, enough)
        self._steps += 0 if is_brief else _MORE_STEPS
        steps = max(self._steps // 3, _FIRST_STEPS * 2) if is_brief else self._steps
        self.effort += effort.splitting_restart(task.rows, len(start.forces))
        self.effort += steps * _step_effort(task)
        try:
            with np.errstate(all="ignore"):
                run = (LimitsRun if task.is_linear else VariancesRun)(task, start, self.pace, tol)
                estimate, pace = run.iterate(steps, self._stop).result()
                gap = pace.gap
                if tol / 2 < gap < _POLISHING_GAP * tol:
                    estimate, gap = self._polished(
                        run, estimate, pace, max(steps // 2, 2 * _FIRST_STEPS)
                    )
        except np.linalg.LinAlgError:
            return start
        if not np.isfinite(gap):
            return start
        change = np.clip(pace.dual_error / pace.primal_error, 0.25, 4.0) ** 0.4
        most = _MOST_STRIDE_FOR_WORST if task.worst else _MOST_STRIDE
        stride = float(np.clip(pace.stride * change, LEAST_STRIDE, most))
        self.pace, self.gap = pace._replace(stride=stride, least_gap=min(pace.least_gap, gap)), gap
        return estimate

    def _polished(
        self, run: SplittingRun, estimate: Estimate, pace: Pace, steps: int
    ) -> tuple[Estimate, float]:
        self.effort += 2 * steps * _step_effort(run.task)

        def polish(stretch: float) -> tuple[Estimate, Pace]:
            with np.errstate(all="ignore"):
                return run.branch(stretch).iterate(steps, self._stop).result()

        (primal, after_primal), (dual, after_dual) = in_parallel(polish, _STRETCHES)
        gap = after_primal.primal_error + after_dual.dual_error
        if not gap < pace.gap:
            return estimate, pace.gap
        return dual._replace(weights=primal.weights, forces=primal.forces), gap
