"""Split plots and random blocks: their candidates, the search, and refinement off the grid."""

STRATA_TOLERANCE = 3e-4  # Of the relaxation. Whole plots fall much further short of the bound.
