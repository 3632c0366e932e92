"""The default inner method: first-order steps while they pay, then the Newton finish."""

from dataclasses import dataclass, field

from designkit.dense.methods.block_gradient import BlockGradient
from designkit.dense.methods.gradient import Gradient
from designkit.dense.methods.newton import Newton
from designkit.dense.methods.rank_one import RankOne
from designkit.dense.subproblem import InnerMethod, Iterate, Subproblem
from designkit.monitor import Monitor

# Costs are counted in arithmetic, not seconds, so that a run is repeatable.
_CALL_OVERHEAD = 2e6
_NEWTON_STEPS = 12  # About what the interior method needs from a warm start.
_RANK_ONE_WIDTH = 25  # Above it, matrix products beat one update at a time.


@dataclass
class Automatic:
    """A first-order method gets as much work as Newton would need. If it fails, Newton goes on."""

    rank_one: RankOne | None
    gradient: Gradient = field(default_factory=Gradient)
    newton: Newton = field(default_factory=Newton)
    interior: bool = False
    _used: dict[str, None] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return "+".join(self._used) or (self.rank_one or self.gradient).name

    def improve(
        self, problem: Subproblem, iterate: Iterate, max_gap: float, monitor: Monitor
    ) -> Iterate:
        first_order = None if self.interior else self._first_order(problem)
        if first_order is not None:
            self._used[first_order.name] = None
            iterate = first_order.improve(problem, iterate, max_gap, monitor)
            if problem.gap(iterate) <= 1.5 * max_gap or monitor.should_stop():
                return iterate
        self.interior = True
        self._used[self.newton.name] = None
        return self.newton.improve(problem, iterate, max_gap, monitor)

    def _first_order(self, problem: Subproblem) -> InnerMethod | None:
        count, width, mean = len(problem.rows), problem.rows.shape[-1], problem.mean
        size = width if mean is None or mean.target is None else mean.target.shape[1]
        if size == 1 < width or (problem.limits is not None and problem.limits.linear):
            return None
        order = min(count, 3 * size * width)
        step = count * order * (order / 3 + 6 * width + 200) + 8 * _CALL_OVERHEAD
        if problem.rows.ndim == 4:  # Every model adds its own Hessian.
            step += count * (count + 100) * problem.rows.shape[1] * width**2
        newton = _NEWTON_STEPS * step
        closed_form = problem.plain and mean and mean.power in (0, -1)
        if closed_form and problem.rows.ndim == 3 and width <= _RANK_ONE_WIDTH:
            return BlockGradient(
                budget=int(newton / (8 * (count + width) * width**2 + _CALL_OVERHEAD / 10))
            )
        if self.rank_one and closed_form and width <= _RANK_ONE_WIDTH:
            self.rank_one.budget = int(newton / (count * (6 * width + 60) + 6 * width**2))
            return self.rank_one
        step = 4 * problem.rows.size * width + 300 * count + 2 * _CALL_OVERHEAD
        self.gradient.budget = int(newton / step)
        return self.gradient
