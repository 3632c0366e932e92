"""Whole numbers of runs: rounding, and exchange of runs for candidates."""
