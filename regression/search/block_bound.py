"""A bound against plans with the same blocks, for blocks so small that they cost much information.

Let the model hold the constant, as aᵀu = 1. Fixed blocks then leave the contrasts, which are the
combinations Kq with uᵀKq = 0, only the scatter W within blocks. The block sizes alone set the
least variance of the one other combination.

By Lagrange's identity, a block of k runs adds 1/k of Σ ddᵀ to W, over the differences d of its
pairs. So for any dual F, it adds to trace FᵀWF at most (k − 1) / 2 squared diameters of the points
Fᵀa, and also at most k squared radii about any centre. The first dual is the plan's own gradient.
The others come from the approximate design on differences, which gains the farthest pairs in turn.

References
----------
Kiefer (1974). General equivalence theory for optimum designs (approximate theory).
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg

import designkit as dk
from designkit.arrays import Floats, Ints
from designkit.candidates.frame import triangle
from designkit.errors import ConvergenceWarning
from designkit.messages import warn
from designkit.monitor import Monitor
from designkit.solving import inner_solve
from designkit.threads import serial_blas
from regression.problem.blocks import absorbed_rows
from regression.problem.request import Request, Runs

_WORK = 2e10  # Operations over all rounds: a second or two.
_MOST_ROUNDS = 6
_GAP = 0.01  # Of an efficiency. Less is not worth another round.
_WORST_CONDITION = 1e6
_ROUNDING = 1e-9
_SLICE_ENTRIES = 2**18


class _WithinBlocks(NamedTuple):
    """The candidates' `rows` where the plan's W is I, and the `target` there, of norm 1.

    For a determinant (`power` 0) the target spans the first axes. The contrasts make up the `share`
    of the plan's summed variance, or of the determinant's order. The other combination gives the
    efficiency the term `rest`, or that factor.
    """

    rows: Floats
    target: Floats
    power: float
    share: float
    rest: float

    def efficiency(self, excess: float) -> float:
        """The plan's, against a rival with `excess` times its information on the contrasts."""
        if self.power:
            return self.rest + self.share / excess
        return self.rest / excess**self.share


@serial_blas()
def efficiency_in_blocks(
    request: Request, chosen: Runs, candidates: Floats, known: float, monitor: Monitor
) -> float:
    """The least efficiency against all plans on the candidates in these blocks, or else `known`."""
    model, runs = request.space.model, request.fixed + chosen
    if known > 1 - _GAP or not request.absorbs or model.weighted or len(model.prior()):
        return known
    points = np.unique(np.concatenate([candidates, runs.points]), axis=0)
    width = request.space.width
    scan, solve = len(points) ** 2 * width, width**6 / 4
    if scan > _WORK / 4 or (contrasts := _contrasts(request, runs, points)) is None:
        return known
    sizes = np.unique(runs.blocks, return_counts=True)[1]
    rounds = min(1 + int((_WORK - scan) / (scan + solve)), _MOST_ROUNDS)
    try:
        for bound, promise in islice(_bounds(contrasts, sizes, monitor), rounds):
            known = max(known, min(bound, 1.0))
            if promise < known + _GAP or monitor.should_stop():
                break
    except KeyboardInterrupt:
        warn("The bound for these blocks was interrupted, and may be loose.", ConvergenceWarning)
    return known


def _bounds(
    contrasts: _WithinBlocks, sizes: Ints, monitor: Monitor
) -> Iterator[tuple[float, float]]:
    """A bound from each dual in turn, and the most that further ones could prove."""
    rows, dual, ceiling, promise = contrasts.rows, contrasts.target, 1.0, 1.0
    (width, order), pairs = dual.shape, (sizes - 1).sum() / 2
    criterion = dk.L(dual) if contrasts.power else dk.Dk(range(order))
    held = spanning = np.eye(width) / math.sqrt(pairs)  # Real differences are longer.
    while True:
        scatter, partners = _most_scatter(rows @ dual, sizes)
        yield contrasts.efficiency(ceiling * scatter), promise
        held = np.concatenate([held, rows - rows[partners]])
        found = inner_solve(held, criterion, monitor.child(_GAP))
        dual, best = found.dual.factor, found.value_bound
        ceiling = 1 / best if contrasts.power else math.exp(best / order)
        promise = contrasts.efficiency(ceiling * pairs)
        held = np.concatenate([spanning, held[found.support]])


def _contrasts(request: Request, runs: Runs, points: Floats) -> _WithinBlocks | None:
    """None where the plan is close to singular, the constant is missing, or nothing else counts."""
    model, criterion = request.space.model, request.criterion
    root = triangle(absorbed_rows(model, runs.points, runs.blocks))
    scales = np.linalg.norm(root, axis=0)
    if not scales.all() or np.linalg.cond(root / scales) > _WORST_CONDITION:
        return None
    basis = linalg.solve_triangular(root, np.eye(len(root)))
    rows = model.rows(points) @ basis
    constant = np.linalg.lstsq(rows, np.ones(len(rows)))[0]
    if np.abs(rows @ constant - 1).max() > _ROUNDING:
        return None
    target = basis.T if criterion.target is None else basis.T @ criterion.target
    target = target / np.linalg.norm(target) if criterion.power else np.linalg.qr(target)[0]
    level = target.T @ constant / np.linalg.norm(constant)
    settled, order = float(level @ level), target.shape[1]
    apart = settled > _ROUNDING**2
    target = target @ linalg.null_space(level[None]) if apart else target
    if (size := float(np.linalg.norm(target))) < _ROUNDING:
        return None
    axes = np.linalg.qr(np.column_stack([constant, target]), mode="complete")[0][:, 1:]
    share = size**2 if criterion.power else target.shape[1] / order
    rest = settled if criterion.power else settled ** (1 / order) if apart else 1.0
    return _WithinBlocks(rows @ axes, axes.T @ target / size, criterion.power, share, rest)


def _most_scatter(points: Floats, sizes: Ints) -> tuple[float, Ints]:
    """A bound on the sum of squares within blocks of the points, and each one's farthest point."""
    points = points - points.mean(axis=0)
    squares, step = np.square(points).sum(axis=1), _SLICE_ENTRIES // len(points) + 1
    left, right = (
        np.column_stack([points, np.ones(len(points))]),
        np.vstack([-2 * points.T, squares]),
    )
    slices = range(0, len(points), step)
    partners = np.concatenate([(left[at : at + step] @ right).argmax(axis=1) for at in slices])
    diameter = np.square(points - points[partners]).sum(axis=1).max()  # Squared.
    return float(np.minimum((sizes - 1) / 2 * diameter, sizes * squares.max()).sum()), partners
