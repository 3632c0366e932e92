"""Exact designs whose runs lie in nested groups with random effects: split plots and blocks.

A `nesting` gives the covariance of the runs, and a `tree` the settings that each group may take.
`annealing` cools random designs by the compiled `moves`, which rest on the low-rank `updates`.
`bounds` proves an efficiency, over the `whole_plots` or else from single runs.
"""
