"""Rationalisation: from the optimum of a ground structure to a layout that obeys `LayoutRules`.

A `site` holds the problem, and a `sketch` is a truss on it. The `search` takes its `starts` from
the core, and changes the best sketches by `moves`, which are made of `edits`. `settling` optimises
each result, by a sequence of the convex programs in `subproblem`, within the `region`. The `driver`
runs it all.

References
----------
He, L. and Gilbert, M. (2015). Rationalization of trusses generated via layout optimization.
Fairclough, H. and Gilbert, M. (2020). Layout optimization of simplified trusses using mixed integer
linear programming with runtime generation of constraints.
"""
