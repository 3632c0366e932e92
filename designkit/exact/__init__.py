"""Exact designs: whole numbers of runs.

On listed candidates, `design` checks the arguments into `rules`, and `search` bounds the problem
by its `relaxation`. Then `multistart` improves `starts` by rounds of `tabu` search, which a
`shortlist` sets up. Where candidates cannot be listed, `coordinate_exchange` moves the runs.
Both exchanges rest on the formulas in `updates`. For blocks and for several models,
`block_search`, `block_shortlist` and `block_tabu` stand in for their namesakes.
Runs in groups with random effects have their own search and bounds, in `strata`.
`proof` closes the gap to the best exact design by branch and bound.
"""
