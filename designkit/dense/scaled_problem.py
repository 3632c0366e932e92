"""From a caller's candidates and criterion to a well-conditioned problem."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.linalg import lapack

from designkit.arrays import Floats, Ints, distinct, finite_array, require_finite, whole_number
from designkit.candidates.blocks import scaled_by, squared_lengths, stacked
from designkit.candidates.frame import (
    Frame,
    even_mean_root,
    find_frame,
    mean_root,
    precise_product,
    triangle,
)
from designkit.candidates.source import Scan, Source
from designkit.criteria.matrix_mean import MatrixMean
from designkit.criteria.named import Ak, Criterion, Phi
from designkit.errors import InputError, NotEstimableError

_WHOLE_POOL_ENTRIES = 400_000  # 3 MB: copying it costs less than a second scan.
_MOST_POOL_ENTRIES = 10_000_000  # 80 MB.
_FAR_OUTSIDE = 1e4  # A leverage that shows the sample to have missed a direction.


@dataclass(frozen=True)
class PriorRows:
    """Information in hand, as rows whose outer products sum to it. No digits are squared away."""

    rows: Floats


Prior = ArrayLike | PriorRows | None


@dataclass(frozen=True)
class Pool:
    """Candidates held in memory, in the problem's coordinates. They span those coordinates.

    Attributes
    ----------
    index : shape (b,), their row numbers.
    rows : shape (b, rank), or (b, k, rank) for blocks.
    reach : no candidate outside the pool has a squared length above this.
    """

    index: Ints
    rows: Floats
    reach: float


@dataclass(frozen=True)
class ScaledProblem:
    """Candidates, criterion and prior in coordinates where the rank is full and scales are even.

    Attributes
    ----------
    prior : shape (r, rank); the information in hand is the sum of these rows' outer products.
    pool : all candidates if they are few, otherwise a sample and those of highest leverage.
    """

    name: str
    source: Source
    frame: Frame
    objective: MatrixMean
    prior: Floats
    pool: Pool

    def rows(self, index: Ints) -> Floats:
        """Some candidates in the problem's coordinates."""
        return self.frame.apply(self.source.rows(index))

    def scan(self, factor: Floats, floor: float = 0.0) -> Scan:
        """Scan all candidates with a factor given in the problem's coordinates."""
        return _scan(self.source, self.frame, factor, floor)

    def ceiling(self, scan: Scan, floor: float) -> float:
        """No candidate that a scan with this floor left out has a higher score."""
        return _ceiling(self.source, scan, floor)


def prepare(
    source: Source, criterion: Criterion, prior: Prior = None, seed: int = 0
) -> ScaledProblem:
    """Check the problem and put it in good coordinates. This reads every candidate."""
    target = criterion.target(source.labels)
    in_hand = prior_rows(prior, source.shape[1])
    frame, pool = _survey(source, in_hand, whole_number(seed, "seed", 0))
    _require_estimable(source, frame, criterion, target)
    if criterion.name == "I":
        objective = _mean_variance(source, frame, pool)
    else:
        objective = _objective(criterion, target, frame)
    return ScaledProblem(criterion.name, source, frame, objective, frame.apply(in_hand), pool)


def value_of(
    source: Source, criterion: Criterion, prior: Prior, support: Ints, weights: Floats
) -> float:
    """The criterion's value for one design."""
    try:
        problem = prepare(source, criterion, prior)
    except NotEstimableError:
        if isinstance(criterion, Phi) and criterion.power > 0:
            return _singular_mean(source.rows(support), weights, prior, criterion.power)
        return MatrixMean(criterion.power, None, None, 0.0, *_value_form(criterion, 1)).value(
            -math.inf
        )
    log_phi = problem.objective.log_phi(problem.rows(support), weights, problem.prior)
    if log_phi == -math.inf and criterion.power > 0:
        return _singular_mean(source.rows(support), weights, prior, criterion.power)
    return problem.objective.value(log_phi)


def _singular_mean(rows: Floats, weights: Floats, prior: Prior, power: float) -> float:
    """φp of positive order is positive on singular matrices too."""
    root = triangle(scaled_by(rows, weights), prior_rows(prior, rows.shape[-1]))
    sides = np.linalg.svd(root, compute_uv=False)[: find_frame(root).basis.shape[1]]
    return float((np.sum(sides ** (2 * power)) / len(root)) ** (1 / power))


def _pool_size(source: Source) -> int:
    count, width = source.shape
    useful = max(2000, 60 * width, 3 * width * width // 2)
    return min(count, max(min(useful, _MOST_POOL_ENTRIES // source.entries), 4 * width))


def _scan(source: Source, frame: Frame, factor: Floats, floor: float) -> Scan:
    count = _pool_size(source)
    if frame.delicate:
        return source.mapped(frame.apply, len(factor)).scan(factor, count, floor)
    return source.scan(frame.basis @ factor, count, floor)


def _ceiling(source: Source, scan: Scan, floor: float) -> float:
    return floor if len(scan.index) < _pool_size(source) else max(float(scan.score.min()), floor)


def _survey(source: Source, prior: Floats, seed: int) -> tuple[Frame, Pool]:
    """Take coordinates from a sample, and correct them by what a scan of leverages finds."""
    count, width = source.shape
    size = max(1000 // (source.depth or 1), 6 * width)
    whole = count * source.entries <= _WHOLE_POOL_ENTRIES or count <= 2 * _pool_size(source)
    drawn = np.random.default_rng(seed).integers(count, size=size)
    sample = distinct(drawn) if count > 2 * size else np.arange(count)
    if whole:
        everything = source.block(0, count)
        require_finite(everything, "candidates")
        frame = _frame_of(everything[sample], prior)
        rows = frame.apply(everything)
        if not frame.full_rank or not max(rows.max(), -rows.min()) < math.sqrt(_FAR_OUTSIDE):
            frame = _frame_of(everything, prior)
            rows = frame.apply(everything)
        return frame, Pool(np.arange(count), rows, 0.0)

    sampled = source.rows(sample)
    require_finite(sampled, "candidates", sample)
    frame = _frame_of(sampled, prior)
    sample_spans = frame.full_rank
    if not sample_spans:
        frame = find_frame(triangle(mean_root(source), prior))
    rank = frame.basis.shape[1]
    if rank == 0:
        return frame, Pool(sample, frame.apply(sampled), 0.0)
    leverages = squared_lengths(frame.apply(sampled))
    share = min(2 * _pool_size(source) / count, 1.0)
    floor = float(np.quantile(leverages, 1 - max(share, 0.01), method="lower"))
    scan = _scan(source, frame, np.eye(rank), floor)
    reach = _ceiling(source, scan, floor)
    index = distinct(np.concatenate([sample, scan.index, scan.spread]))
    rows = source.rows(index)
    if sample_spans and scan.score.max() > _FAR_OUTSIDE * rank:
        farthest = np.searchsorted(index, scan.index[np.argsort(-scan.score)[:size]])
        wider = _frame_of(np.concatenate([rows[farthest], sampled]), prior)
        if wider.full_rank:
            reach *= np.square(linalg.solve_triangular(frame.basis, wider.basis)).sum()
            frame = wider
    pool = Pool(index, frame.apply(rows), reach)
    return frame, pool if sample_spans else _spanning(source, frame, pool, frame.apply(prior))


def _spanning(source: Source, frame: Frame, pool: Pool, prior: Floats) -> Pool:
    """Add the candidates that reach directions in which the pool has next to nothing."""
    for _ in range(frame.basis.shape[1]):
        held = stacked(pool.rows)
        sizes, directions = np.linalg.eigh(held.T @ held + prior.T @ prior)
        if sizes[0] > 1e-3:
            break
        found = np.setdiff1d(
            _scan(source, frame, directions[:, sizes <= 1e-3], 0.0).index, pool.index
        )
        rows = np.concatenate([pool.rows, frame.apply(source.rows(found))])
        pool = Pool(np.concatenate([pool.index, found]), rows, pool.reach)
    return pool


def _frame_of(rows: Floats, prior: Floats) -> Frame:
    return find_frame(triangle(rows / math.sqrt(len(rows)), prior))


def prior_rows(prior: Prior, width: int) -> Floats:
    """Check information in hand, and factor it into rows."""
    if prior is None:
        return np.zeros((0, width))
    if isinstance(prior, PriorRows):
        return prior.rows
    matrix = finite_array(prior, "prior", 2)
    if matrix.shape != (width, width):
        raise InputError(
            f"prior must be an information matrix of shape {(width, width)}, not {matrix.shape}; "
            "for earlier runs X0 and N new runs, pass X0.T @ X0 / N"
        )
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    scaled = matrix / scale / scale[:, None]
    sizes, directions = np.linalg.eigh((scaled + scaled.T) / 2)
    if np.abs(scaled - scaled.T).max() > 1e-9 or sizes[0] < -1e-9:
        raise InputError("prior must be symmetric and positive semidefinite")
    kept = sizes > 4 * np.finfo(float).eps * sizes[-1] * math.sqrt(width)
    rows = (directions[:, kept] * np.sqrt(sizes[kept])).T * scale
    rows[:, matrix.diagonal() == 0] = 0.0
    return rows


def _require_estimable(
    source: Source, frame: Frame, criterion: Criterion, target: Floats | None
) -> None:
    count, width = source.shape
    rank = frame.basis.shape[1]
    reachable = criterion.name == "I" if target is None else frame.spans(target)
    if rank == width or (rank > 0 and reachable):
        return
    columns = frame.dependent_columns()
    listed = ", ".join(repr(source.labels[column]) for column in columns[:30])
    listed += f" and {len(columns) - 30} more" if len(columns) > 30 else ""
    cause = f"columns {listed} are linearly dependent"
    if len(columns) == 1:
        cause = f"column {listed} is all zero"
    cure = "Add candidates, drop a column, or choose a target that they can estimate."
    if count < width and source.depth is None:
        cure = f"There are only {count} candidates; each must be a row."
    raise NotEstimableError(
        f"no design can estimate the target of {criterion.name}: {cause}, so the candidates have "
        f"rank {rank} of {width}. {cure}",
        columns.tolist(),
    )


def _value_form(criterion: Criterion, size: int) -> tuple[float, bool]:
    if isinstance(criterion, Phi) or criterion.power == -math.inf:
        return 1.0, False
    return (float(size), True) if criterion.power == 0 else (-1.0, False)


def _objective(criterion: Criterion, target: Floats | None, frame: Frame) -> MatrixMean:
    power, width = criterion.power, len(frame.basis)
    exponent = _value_form(criterion, width if target is None else target.shape[1])
    if power == 0 and (target is None or target.shape[1] == width):
        offset = -2 * np.log(np.abs(frame.basis.diagonal())).mean()
        return MatrixMean(power, None, None, offset, *exponent)
    moved = frame.basis.T if target is None else frame.apply(target.T).T
    span = None
    if power == 0 or isinstance(criterion, Ak):
        axes = lapack.dtrtri(triangle(moved))[0]
        span = precise_product(moved, axes) if frame.delicate else moved @ axes
        if power == 0:
            return MatrixMean(
                power, span, span, 2 * np.log(np.abs(axes.diagonal())).mean(), *exponent
            )
    elif target is not None:
        moved = moved[:, moved.any(axis=0)]
        span = moved / np.abs(moved).max(axis=0)
    if moved.shape[1] > len(moved):
        moved = triangle(moved.T).T
    size = np.abs(moved).max()
    offset = -2 * math.log(size)
    if isinstance(criterion, Phi) and power == -1:
        offset += math.log(width)
    return MatrixMean(power, moved / size, span, offset, *exponent)


def _mean_variance(source: Source, frame: Frame, pool: Pool) -> MatrixMean:
    count = source.shape[0]
    whole = len(pool.index) == count
    root = triangle(pool.rows) / math.sqrt(count) if whole else even_mean_root(source, frame)
    if not root.any():
        raise InputError("every candidate is zero, so there is no variance to average")
    return MatrixMean(-1.0, root.T, root.T / np.abs(root).max(), 0.0, -1.0, False)
