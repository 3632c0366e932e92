"""Lower bounds on log det M after a subset changes: Lemmas 5.1.1-3 of Ahipaşaoğlu's thesis.

Each is the change of log det M under one feasible move of the weights u, so it holds whether or
not u is optimal. `size` is the order of M, and a leverage is ξ = xᵀM⁻¹x.
"""

import math

from designkit.jit import compiled


@compiled
def after_adding(size: int, leverage: float) -> float:
    """Lemma 5.1.1: a point joins the subset."""
    if leverage <= size:
        return 0.0
    step = (leverage / size - 1) / (leverage - 1)
    return (size - 1) * math.log1p(-step) + math.log1p(step * (leverage - 1))


@compiled
def after_removing(size: int, weight: float, leverage: float) -> float:
    """Lemma 5.1.2: a point of this weight leaves the subset."""
    if weight * leverage >= 1:
        return -math.inf
    return math.log1p(-weight * leverage) - size * math.log1p(-weight)


@compiled
def after_exchanging(
    size: int, weight: float, leaving: float, entering: float, cross: float
) -> float:
    """Lemma 5.1.3: one point leaves and another joins. `cross` is xᵀM⁻¹y between the two."""
    kept = max(1 - weight * leaving, 0.0)
    slope = (1 - weight) * (kept * entering + weight * cross * cross) - kept
    if slope <= (size - 1) * kept:
        return after_removing(size, weight, leaving)
    step = (slope - (size - 1) * kept) / (size * slope)
    shrinking = (size - 1) * math.log1p(-step) - size * math.log1p(-weight)
    return shrinking + math.log(kept + step * slope)
