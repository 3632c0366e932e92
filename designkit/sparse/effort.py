"""Estimates of work, in seconds on a quick core.

They choose between methods and ration the cleaning. No clock is read, so results are repeatable.
``python -m benchmarks.effort`` times both methods, and fits the coefficients below by least
squares. Only their ratios matter, and only roughly.
"""

from designkit.sparse.linalg.rows import Rows

_INTERIOR_STEPS = 70  # In a whole search, over all its rounds.
_COUPLED_GROWTH = 1.5  # With several targets the factor fills in more as rows are added.
_SPLITTING_STEPS = 1200  # The same, to a gap of 1e-3, with the restarts counted as steps.
_NEGLIGIBLE = 0.6  # A search of less effort is left to the interior method, for its precision.


def interior_step(rows: Rows, k: int) -> float:
    return 4e-4 + 5e-7 * len(rows) * k + 2e-11 * rows.fronts.operations * k**3


def splitting_step(rows: Rows, k: int) -> float:
    return 6e-6 + 1.9e-10 * float(rows.fronts.panel_sizes.sum()) * (k + 1)


def splitting_restart(rows: Rows, k: int) -> float:
    entries, operations = float(rows.fronts.panel_sizes.sum()), rows.fronts.operations
    return 3e-4 + 3e-8 * len(rows) * k + 1.3e-8 * entries + 2e-11 * operations


def interior_search(rows: Rows, k: int) -> float:
    return _INTERIOR_STEPS * interior_step(rows, k) * (_COUPLED_GROWTH if k > 1 else 1)


def splitting_is_cheaper(rows: Rows, k: int, gap: float) -> bool:
    """Whether first-order steps should reach a gap sooner. Their number grows as gap^(-1/2)."""
    by_splitting = _SPLITTING_STEPS * (1e-3 / gap) ** 0.5 * splitting_step(rows, k)
    return interior_search(rows, k) > max(by_splitting, _NEGLIGIBLE)
