"""The largest problems that are attempted. Each is checked before anything is allocated."""

from designkit.file_limits import MODEL_TERMS, RUNS, check

__all__ = ["MODEL_TERMS", "RUNS", "check"]

FACTORS = 200
LEVELS = 100_000
CONSTRAINTS = 200
BLOCKS = 500
STRATA = 4
GROUPS = 1000
RUNS_IN_STRATA = 2000
VARIANCE_RATIO = 10_000
FITTED_GROUPS = 2000
DEGREE = 20
DECADES = 12
FORMULA_CHARACTERS = 20_000
MATRIX_CELLS = 50_000_000
SCANNED_CELLS = 10**11
