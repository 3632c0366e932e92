"""One criterion from those of J models: a mean of their φⱼ, of order 0, −1 or −∞.

Order 0 is Σ λⱼ log φⱼ, the compound or Bayesian criterion. Order −1 is the mean variance, and
order −∞, with each φⱼ divided by its own optimum, is the standardised maximin criterion. Each is
concave and homogeneous. If Bⱼ proves model j's tangent, and the shares πⱼ are the mean's gradient,

    log Φ ≤ log Φ′ + log Σᵢ wᵢ Σⱼ πⱼ ‖Aᵢⱼ Bⱼ‖².

A least value is at most any weighted mean, so there every π gives a bound, with Σ πⱼ log φⱼ′.

The models are filled up with zeros to one shape, and every formula runs over all of them at once.
A model's unused columns get unit information and no target, so they change nothing.

References
----------
Läuter (1974), Experimental design in a class of models.
Chaloner and Larntz (1989), Optimal Bayesian design applied to logistic regression experiments.
Dette (1997), Designing experiments with respect to 'standardized' optimality criteria.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from designkit.arrays import Bools, Floats, Ints
from designkit.criteria.matrix_mean import MatrixMean
from designkit.criteria.objective import CHOLESKY_LIMIT, SINGULAR, Tangent

ORDERS = {"mean": 0.0, "variance": -1.0, "worst": -math.inf}

_FIRST_ORDER = -10.0  # Gives the worst case its shares until a method has found better ones.
_CHUNK_ENTRIES = 2**16  # Products of this size stay in the cache.


class Slopes(NamedTuple):
    """Each model's log φ, shape (J,), and its tangent's factor, ``whitener @ direction``."""

    log_phis: Floats
    whitener: Floats
    direction: Floats

    @property
    def factor(self) -> Floats:
        return self.whitener @ self.direction


@dataclass(frozen=True)
class MatrixMeans:
    """The criteria of J models, each of order 0 or -1.

    Attributes
    ----------
    target : shape (J, n, t); model j uses the first ``sizes[j]`` columns.
    determinant : which have order 0.
    whole : whether all are D, on all of their parameters.
    """

    target: Floats
    sizes: Ints
    determinant: Bools
    offset: Floats
    whole: bool

    @classmethod
    def of(cls, parts: Sequence[MatrixMean], widths: Sequence[int]) -> "MatrixMeans":
        targets = [
            np.eye(width) if part.target is None else part.target
            for part, width in zip(parts, widths, strict=True)
        ]
        return cls(
            padded(targets),
            np.array([target.shape[1] for target in targets]),
            np.array([part.power == 0 for part in parts]),
            np.array([part.offset for part in parts]),
            all(part.target is None for part in parts),
        )

    def take(self, index: Ints) -> "MatrixMeans":
        arrays = self.target[index], self.sizes[index], self.determinant[index], self.offset[index]
        return MatrixMeans(*arrays, self.whole)

    def slopes(self, whitener: Floats) -> Slopes:
        """`whitener` has the shape (J, n, n), and is upper triangular."""
        if self.whole:
            log_phis, direction = _determinants(self.target, whitener, self.sizes)
            return Slopes(log_phis + self.offset, whitener, direction)
        spread = whitener.mT @ self.target
        variance = np.einsum("jnt,jnt->j", spread, spread)
        log_phis, direction = -np.log(variance), spread / np.sqrt(variance)[:, None, None]
        if (some := self.determinant).any():
            axes, sides = np.linalg.qr(spread[some])
            log_phis[some], direction[some] = _determinants(axes, sides, self.sizes[some])
        return Slopes(log_phis + self.offset, whitener, direction)

    def roots(self, slopes: Slopes, rows: Floats) -> Floats:
        """Q of shape (J, n t, m), for rows (J, m, k, n): the Hessian of -log φⱼ is QⱼᵀQⱼ.

        With Y a whitened block, S the direction and U = YᵀYS, the Hessian pairs two blocks as
        2 <U, U'> less the part of that product in S itself (a trace) or in its span (else).
        """
        models, count, depth, width = rows.shape
        direction, less = slopes.direction, 1 - math.sqrt(0.5)
        columns = _columns(rows)
        along = (slopes.factor.mT @ columns).reshape(models, -1, count, depth)
        span = (direction @ direction.mT) * (less * self.sizes * self.determinant)[:, None, None]
        across = math.sqrt(2) * slopes.whitener @ (np.eye(width) - span)
        across = (across.mT @ columns).reshape(models, width, count, depth)
        root = across[:, :, None, :, 0] * along[:, None, :, :, 0]
        for row in range(1, depth):
            root += across[:, :, None, :, row] * along[:, None, :, :, row]
        if not self.determinant.all():
            score = np.einsum("jtmk,jtmk->jm", along, along) * ~self.determinant[:, None]
            root -= (math.sqrt(2) * less * direction)[..., None] * score[:, None, None, :]
        return root.reshape(models, -1, count)


def _determinants(axes: Floats, sides: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    used = np.arange(axes.shape[2]) < sizes[:, None]
    logs = np.log(np.where(used, np.abs(sides.diagonal(axis1=1, axis2=2)), 1.0))
    return -2 * logs.sum(axis=1) / sizes, axes * (used / np.sqrt(sizes)[:, None])[:, None, :]


@dataclass(frozen=True)
class Compound:
    """The mean of order `order`, with `weights`, of each model's φ over its exp(`reference`)."""

    means: MatrixMeans
    weights: Floats
    order: float
    reference: Floats

    @property
    def power(self) -> float:
        return self.order if self.order == -math.inf else 0.0

    def combined(self, log_phis: Floats) -> float:
        """log Φ from each model's log φ."""
        relative = log_phis - self.reference
        least = float(relative.min())
        if -math.inf in (least, self.order):
            return least
        if self.order == 0:
            return float(self.weights @ relative)
        return least - math.log(self.weights @ np.exp(least - relative))

    def log_phi(self, rows: Floats, weights: Floats, prior: Floats) -> float:
        """For rows (m, J, k, n). A design that is singular in some model gets -inf."""
        whitener, regular = whiten_models(rows.swapaxes(0, 1), weights, prior)
        return self.combined(self.means.slopes(whitener).log_phis) if regular.all() else -math.inf

    def value(self, log_phi: float) -> float:
        """The mean log φ, the mean variance, or the least efficiency."""
        with np.errstate(over="ignore"):
            return float(
                np.exp(-log_phi if self.order == -1 else log_phi) if self.order else log_phi
            )

    def log_phi_of(self, value: float) -> float:
        """The inverse of `value`."""
        return math.log(value) * (-1 if self.order == -1 else 1) if self.order else value

    def shares(self, log_phis: Floats) -> Floats:
        relative = log_phis - self.reference
        terms = self.weights * np.exp(max(self.order, _FIRST_ORDER) * (relative - relative.min()))
        return terms / terms.sum()

    def tangent(self, whitener: Floats) -> Tangent:
        slopes = self.means.slopes(whitener)
        return self.tangent_by(slopes, self.shares(slopes.log_phis))

    def tangent_by(self, slopes: Slopes, shares: Floats) -> Tangent:
        """The factor has the shape (J, n, t). Only the worst case has a choice of `shares`."""
        log_phi = float(shares @ (slopes.log_phis - self.reference))
        if self.order == -1:
            log_phi = self.combined(slopes.log_phis)
        return Tangent(log_phi, slopes.factor * np.sqrt(shares)[:, None, None])

    def curvature(self, whitener: Floats) -> "CompoundCurvature":
        slopes = self.means.slopes(whitener)
        return CompoundCurvature(self.means, slopes, self.shares(slopes.log_phis), self.order == -1)


class CompoundCurvature(NamedTuple):
    """Σ πⱼ times the models' Hessians. Shares that are `moving` add their gradients' covariance."""

    means: MatrixMeans
    slopes: Slopes
    shares: Floats
    moving: bool

    @property
    def rank(self) -> int:
        return self.means.target.size + self.moving * len(self.shares)

    def root(self, rows: Floats) -> Floats:
        """For rows of shape (m, J, k, n)."""
        rows, scale = rows.swapaxes(0, 1), np.sqrt(self.shares)[:, None]
        roots = self.means.roots(self.slopes, rows)
        roots *= scale[:, None]
        root = roots.reshape(-1, rows.shape[1])
        if self.moving:
            score = model_scores(rows, self.slopes.factor)
            root = np.concatenate([root, scale * (score - self.shares @ score)])
        return root.T

    def matrix(self, rows: Floats) -> Floats:
        root = self.root(rows)
        return root @ root.T


def padded(arrays: Sequence[Floats]) -> Floats:
    """Arrays with the same number of axes, filled up with zeros to one shape and stacked."""
    result = np.zeros((len(arrays), *np.max([array.shape for array in arrays], axis=0)))
    for place, array in zip(result, arrays, strict=True):
        place[tuple(map(slice, array.shape))] = array
    return result


def model_scores(rows: Floats, factor: Floats) -> Floats:
    """‖Aᵢⱼ Bⱼ‖², shape (J, m), for rows (J, m, k, n) and factors (J, n, t)."""
    models, count, depth, _ = rows.shape
    score = np.empty((models, count * depth))
    size = max(_CHUNK_ENTRIES // rows[0].size, 1)
    for part in (slice(at, at + size) for at in range(0, models, size)):
        product = factor[part].mT @ _columns(rows[part])
        np.einsum("jtm,jtm->jm", product, product, out=score[part])
    return score if depth == 1 else (score.reshape(-1, depth) @ np.ones(depth)).reshape(models, -1)


def whiten_models(rows: Floats, weights: Floats, prior: Floats) -> tuple[Floats, Bools]:
    """As `whiten`, for rows (J, m, k, n), weights (m,) or (J, m) and priors (J, r, n).

    Also returns which models are regular. The others' whiteners mean nothing.
    """
    models, _, _, width = rows.shape
    scaled = (rows * np.sqrt(weights)[..., None, None]).reshape(models, -1, width)
    scaled = np.concatenate([scaled, prior], axis=1) if prior.size else scaled
    try:
        whitener, condition = _inverted(np.linalg.cholesky(scaled.mT @ scaled).mT)
    except np.linalg.LinAlgError:
        whitener, condition = np.empty((models, width, width)), np.full(models, np.inf)
    if (hard := ~(condition < CHOLESKY_LIMIT)).any():
        scaled = np.concatenate([scaled[hard], np.zeros((hard.sum(), width, width))], axis=1)
        order = np.argsort(-np.einsum("jmn,jmn->jm", scaled, scaled))
        graded = scaled[np.arange(len(scaled))[:, None], order]
        whitener[hard], condition[hard] = _inverted(np.linalg.qr(graded, mode="r"))
    return whitener, condition < SINGULAR


def _inverted(root: Any) -> tuple[Floats, Floats]:
    """The inverses of triangles, and their rough condition numbers."""
    size = np.abs(root).max(axis=(1, 2))
    usable = np.abs(root.diagonal(axis1=1, axis2=2)).min(axis=1) > size / SINGULAR
    inverse = np.linalg.inv(np.where(usable[:, None, None], root, np.eye(root.shape[1])))
    return inverse, np.where(usable, size * np.abs(inverse).max(axis=(1, 2)), np.inf)


def _columns(rows: Floats) -> Floats:
    return rows.reshape(len(rows), -1, rows.shape[-1]).mT
