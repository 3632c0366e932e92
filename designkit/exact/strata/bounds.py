"""Proven efficiencies of designs in strata.

If BBᵀ is the gradient of log φ at any regular M′, then log φ(M) ≤ log φ(M′) + log trace BᵀMB.
Information adds over whole plots, so that trace is at most the sum, over the plots, of the
highest sensitivity that a plot of that shape can have. The best M′ is the approximate design over
whole plots, found here by column generation.

Where the plots are too many, use that the information of a plot of n runs is the least, over v, of

    Σ (f − v)(f − v)ᵀ + vvᵀ/η,

with one more such vector for each inner group. So any choice of v for each hard setting bounds a
plot's sensitivity by n times the largest ‖Bᵀ(f − v)‖² + ‖Bᵀv‖²/(nη) of a single run. The best v is
a shrunken mean of f under weights on the runs, which multiplicative steps with momentum improve.

References
----------
Kiefer (1974). General equivalence theory for optimum designs (approximate theory).
Silvey, Titterington and Torsney (1978). An algorithm for optimal designs on a finite design space.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from designkit.arrays import Floats, Ints
from designkit.candidates.stored import Blocks
from designkit.criteria.named import L
from designkit.dense.scaled_problem import PriorRows
from designkit.exact.strata.design import StrataProblem
from designkit.exact.strata.nesting import Nesting, Shape
from designkit.exact.strata.tree import Part, SettingsTree
from designkit.exact.strata.whole_plots import WholePlots, branches_of, count_plots, leaves_in
from designkit.monitor import Monitor
from designkit.solving import inner_solve

_LOOKUPS = 10_000_000  # Plots × pairs of runs, up to which all whole plots are scanned.
_MOST_ROUNDS = 30
_SHORTFALL_SHARE = 0.05  # Of the design's distance from the bound. A smaller gap says nothing.
_LOOSE = 0.25  # Of the present gap, to which a pool is solved.
_NEWCOMERS = 12  # Plots that a round adds, for each term.
_FEW_TERMS = 12  # Up to here the last digits cost next to nothing.
_RUN_WORK = 6e9  # Candidates × terms² × steps, for the bound from single runs.
_FEWEST_STEPS, _MOST_STEPS = 6, 300
_MOMENTUM = 0.85
_MOST_SIZES = 4  # Of whole plots that the bound from single runs tells apart.
_FAINT = 30.0  # Weights stay within e to this power of the largest, so that they can return.


class StrataBound(NamedTuple):
    """A proven efficiency, and the number of whole plots scanned; None if single runs were."""

    efficiency: float
    plots: int | None


def efficiency_bound(
    problem: StrataProblem, candidates: Part, design: Part, depths: Ints, monitor: Monitor
) -> StrataBound:
    """Bound a regular design by all with its nesting whose plots are its own or of candidates."""
    nesting, own = problem.nesting, problem.apply(design.rows)
    whitened, levels = nesting.whiten(own), len(nesting.ratios) + 1
    achieved = problem.tangent(whitened.T @ whitened + problem.in_hand)[1]
    alike: dict[Shape, list[Ints]] = defaultdict(list)
    for runs in nesting.plots:
        shape, order = nesting.shape(runs)
        alike[shape].append(order)
    tree = SettingsTree(candidates.settings, depths, levels)
    branches = branches_of(tree)
    counts = {shape: count_plots(branches, shape) for shape in alike}
    lookups = sum(count * math.comb(leaves_in(shape) + 1, 2) for shape, count in counts.items())
    products = sum(len(heads) * leaves_in(branch) ** 2 for branch, heads in branches.items())
    if max(lookups, products * len(alike)) <= _LOOKUPS:
        rows = problem.apply(candidates.rows[tree.order])
        kinds = []
        for shape, orders in alike.items():
            root = nesting.within(orders[0]).whiten(np.eye(len(orders[0])))
            plots = WholePlots(branches, shape, root.T @ root)
            kinds.append(_PlotKind(plots, root, root @ own[np.array(orders)]))
        best, scanned = _over_plots(problem, rows, kinds, monitor), sum(counts.values())
    else:
        tree = SettingsTree(np.concatenate([candidates.settings, design.settings]), depths, levels)
        rows = problem.apply(np.concatenate([candidates.rows, design.rows])[tree.order])
        best, scanned = _from_runs(problem, rows, tree, monitor), None
    return StrataBound(math.exp(achieved - best), scanned)


class _PlotKind(NamedTuple):
    """All plots of one shape, what whitens one, and the design's own as whitened blocks."""

    plots: WholePlots
    root: Floats
    own: Floats


def _over_plots(
    problem: StrataProblem, rows: Floats, kinds: list[_PlotKind], monitor: Monitor
) -> float:
    """A log φ that no design can exceed."""
    pools, weights = [kind.own for kind in kinds], [np.ones(len(kind.own)) for kind in kinds]
    best, first = math.inf, None
    for _ in range(_MOST_ROUNDS):
        stacked = [
            (pool * np.sqrt(shares)[:, None, None]).reshape(-1, problem.width)
            for pool, shares in zip(pools, weights, strict=True)
        ]
        factor, log_phi = problem.tangent(problem.in_hand + sum(each.T @ each for each in stacked))
        total, images = np.square(problem.fixed @ factor).sum(), rows @ factor
        for at, (plots, root, own) in enumerate(kinds):
            leaves, highest = plots.highest(images, _NEWCOMERS * problem.width + 30)
            total += len(own) * max(highest, np.square(own @ factor).sum(axis=(1, 2)).max())
            used = weights[at][len(own) :] > 1e-7
            others = np.concatenate([pools[at][len(own) :][used], root @ rows[leaves]])
            pools[at] = np.array([*own, *{block.tobytes(): block for block in others}.values()])
        if log_phi > -math.inf:
            best = min(best, log_phi + math.log(total))
        first = log_phi if first is None else first
        cheap = problem.width <= _FEW_TERMS
        gap = max(monitor.tol, 0.0 if cheap else _SHORTFALL_SHARE * min(log_phi - first, 0.1))
        if best - log_phi <= gap or monitor.should_stop():
            break
        # Early pools are soon outdated, so they are solved loosely.
        child = monitor.child(min(max(gap / 2, _LOOSE * (best - log_phi)), 0.05))
        weights = _best_weights(problem, pools, [len(kind.own) for kind in kinds], child)
    return best


def _best_weights(
    problem: StrataProblem, pools: list[Floats], counts: list[int], monitor: Monitor
) -> list[Floats]:
    """The approximate design on some plots, with the weights of each shape adding to its count."""
    sizes, total, limits = list(map(len, pools)), sum(counts), {}
    if len(pools) > 1:
        from scipy.optimize import LinearConstraint

        shares = np.array(counts[1:]) / total
        marks = np.repeat(np.eye(len(pools)), sizes, axis=1)[1:]
        limits["constraints"] = LinearConstraint(marks, shares, shares)
    blocks = Blocks([block * math.sqrt(total) for pool in pools for block in pool])
    criterion = "D" if problem.target is None else L(problem.target)
    prior = PriorRows(problem.fixed) if len(problem.fixed) else None
    solution = inner_solve(blocks, criterion, monitor, prior=prior, **limits)  # type: ignore[arg-type]
    return np.split(solution.weights * total, np.cumsum(sizes)[:-1])


def _from_runs(problem: StrataProblem, rows: Floats, tree: SettingsTree, monitor: Monitor) -> float:
    """A log φ that no design can exceed."""
    kinds = _run_kinds(problem.nesting)
    steps = np.clip(
        _RUN_WORK / (rows.size * problem.width * len(kinds)), _FEWEST_STEPS, _MOST_STEPS
    )
    logs, pace = np.zeros((2, len(kinds), len(rows)))
    heads, power = tree.heads(0), 1.0 if problem.target is None else 0.5
    best = math.inf
    for _ in range(int(steps)):
        weights = np.exp(logs)
        weights /= weights.sum(axis=1, keepdims=True)
        parts = [_centred(rows, tree, w, rho) for w, (_, rho) in zip(weights, kinds, strict=True)]
        information = problem.in_hand.copy()
        for (count, _), own in zip(kinds, parts, strict=True):
            for vectors, masses, _ in own:
                held = masses > 1e-4 / len(masses)
                scaled = vectors[held] * np.sqrt(count * masses[held])[:, None]
                information += scaled.T @ scaled
        factor, log_phi = problem.tangent(information)
        if log_phi == -math.inf:
            break
        scores = np.array([sum(_lengths(v @ factor)[at] for v, _, at in own) for own in parts])
        total = np.square(problem.fixed @ factor).sum() + scores.max(axis=1) @ [n for n, _ in kinds]
        best = min(best, log_phi + math.log(total))
        if best - log_phi <= monitor.tol or monitor.should_stop():
            break
        means = (weights * scores).sum(axis=1, keepdims=True)
        pace = _MOMENTUM * pace + power * np.log(np.maximum(scores / means, 1e-3))
        logs = logs + pace
        # A hard setting without weight keeps the proportions within it, since they give its v.
        tops = np.maximum.reduceat(logs, heads, axis=1)[:, tree.nodes[:, 0]]
        within = np.maximum(logs - tops, -_FAINT)
        logs = within + np.maximum(tops - tops.max(axis=1, keepdims=True), -_FAINT)
    return best


def _run_kinds(nesting: Nesting) -> list[tuple[int, Floats]]:
    """How many runs lie in plots of about each size, and their least nη in each stratum.

    A run tells less the larger its groups are, so the least sizes keep the bound true.
    """
    sizes = np.column_stack([np.bincount(group)[group] for group in nesting.groups.T])
    distinct = np.unique(sizes[:, 0])
    kinds = np.array_split(distinct, min(len(distinct), _MOST_SIZES))
    members = [sizes[np.isin(sizes[:, 0], kind)] for kind in kinds]
    return [(len(own), own.min(axis=0) * np.array(nesting.ratios)) for own in members]


def _centred(
    rows: Floats, tree: SettingsTree, weights: Floats, rho: Floats
) -> list[tuple[Floats, Floats, Ints]]:
    """The vectors v/√(nη) of each stratum, then f − Σv: with their weights, and each leaf's own."""
    found: list[tuple[Any, Any, Any]] = []
    leaves, offsets = np.arange(len(rows)), np.zeros((1, rows.shape[1]))
    for level, nodes in enumerate(tree.nodes.T[:-1]):
        starts = np.append(tree.heads(level), len(rows))
        masses, offsets = np.bincount(nodes, weights), offsets[tree.parents(level)]
        means = sparse.csr_array((weights / masses[nodes], leaves, starts)) @ rows
        shrunken = (means - offsets) / (1 + rho[level:].sum())
        found.append((math.sqrt(rho[level]) * shrunken, masses, nodes))
        offsets = offsets + rho[level] * shrunken
    return [*found, (rows - offsets[tree.nodes[:, -2]], weights, leaves)]


def _lengths(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)
