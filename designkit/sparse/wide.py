"""Handing wide, sparse problems with few targets to the optimiser on the sparse M."""

from designkit.candidates.source import Source
from designkit.candidates.stored import Sparse
from designkit.criteria.named import Criterion
from designkit.errors import NotEstimableError
from designkit.monitor import Monitor
from designkit.results import Dual, Solution

_LEAST_WIDTH = 100
_MOST_DENSITY = 0.05
_MOST_TARGETS = 6
_MOST_DENSE_WIDTH = 2000


def solve_if_wide(source: Source, criterion: Criterion, monitor: Monitor) -> Solution | None:
    """The solution, or None where the dense methods should find it. The status is left open."""
    count, width = source.shape
    if not isinstance(source, Sparse) or width < _LEAST_WIDTH or criterion.power != -1:
        return None
    target = criterion.target(source.labels)
    crowded = source.matrix.nnz > _MOST_DENSITY * count * width
    if target is None or target.shape[1] > _MOST_TARGETS or crowded:
        return None
    from designkit.sparse.optimizer import solve_l

    # The sparse optimiser squares the condition number. Where that defeats it and the size
    # allows, the dense methods get their turn.
    try:
        found = solve_l(source.matrix, target, monitor)
    except NotEstimableError:
        if width <= _MOST_DENSE_WIDTH:
            return None
        raise
    bound = found.value_bound / found.value
    if bound < 1 - monitor.tol and monitor.reason is None and width <= _MOST_DENSE_WIDTH:
        return None
    return Solution(
        criterion=criterion.name,
        support=found.support,
        support_weights=found.weights,
        candidate_count=count,
        value=found.value,
        value_bound=found.value_bound,
        efficiency_bound=bound,
        status="",
        iterations=monitor.iterations,
        method=found.method,
        dual=Dual(found.factor),
        history=tuple(monitor.history),
    )
