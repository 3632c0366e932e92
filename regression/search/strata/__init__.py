"""Split plots and random blocks: their candidates, the search, and refinement off the grid."""
