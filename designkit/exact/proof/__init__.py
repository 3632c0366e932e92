"""Branch and bound: the best exact design, with the proof that there is no better one.

`posing` turns an exact design's problem into the arrays of `records`, and `symmetry` finds the
permutations of its candidates that change nothing. `prover` shares subtrees among the cores.
Each is searched by `tree`, which bounds a node by `steps` on the `factors` of its information.
"""
