"""Several models in the working-set loop.

`scaled_models` gives each model its coordinates, and `optima` solves each alone. `joint` is the
subproblem over all of them, `maximin` the interior method for its worst case, and `solution` the
course of one solve.
"""
