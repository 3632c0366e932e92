"""What exchanging one run for another does to a criterion: the rank-two formulas.

A design with information M = XᵀX is described by two n × n forms. The first is H = M⁻¹. The
second is H K Kᵀ H / trace KᵀHK for a trace criterion, the inverse of the nuisance parameters'
information for Dk, and zero for D. The loss is the logarithm of what is minimised: det H,
trace KᵀHK or det KᵀHK. An exchange of gain g lowers the loss by log g.

With d(x, y) = xᵀHy, replacing the run x by y multiplies det M by Fedorov's 1 + Δ, which is

    (1 - d(x, x)) (1 + d(y, y)) + d(x, y)²,

and the forms follow by the Sherman-Morrison-Woodbury identity.

References
----------
Fedorov (1972). Theory of Optimal Experiments.
"""

import math

import numpy as np
from scipy.linalg import lapack

from designkit.arrays import Floats
from designkit.criteria.kinds import DETERMINANT, SUBSET, TRACE
from designkit.jit import compiled, vectorised

LEAST_RATIO = 1e-9
_LEAST_PIVOT = 1e-11


def forms_of(kind: int, information: Floats, target: Floats | None) -> tuple[Floats, float]:
    """The two forms, shape (2, n, n), and the loss, which is infinite if M is singular."""
    forms = np.zeros((2, *information.shape))
    factor, failed = lapack.dpotrf(information, lower=True, clean=True)
    pivots = factor.diagonal()
    if failed or pivots.min() ** 2 <= _LEAST_PIVOT * information.diagonal().max():
        return forms, math.inf
    root = lapack.dtrtri(factor, lower=True)[0]
    forms[0] = root.T @ root
    if kind == DETERMINANT:
        return forms, -2 * float(np.log(pivots).sum())
    whitened = root if target is None else root @ target
    if kind == TRACE:
        trace = float(np.square(whitened).sum())
        spread = root.T @ whitened
        forms[1] = spread @ spread.T / trace
        return forms, math.log(trace)
    basis, triangle = np.linalg.qr(whitened, mode="complete")
    nuisance = root.T @ basis[:, whitened.shape[1] :]
    forms[1] = nuisance @ nuisance.T
    return forms, 2 * float(np.log(np.abs(triangle.diagonal())).sum())


@vectorised
def gain_parts(
    kind: int, old: float, new: float, cross: float, old2: float, new2: float, cross2: float
) -> tuple[float, float]:
    """The gain as a fraction, whose numerator is the factor by which det M changes.

    `old`, `new` and `cross` are the first form at the run that leaves, at the one that enters,
    and between them. The last three are the same of the second form.
    """
    ratio = (1 - old) * (1 + new) + cross * cross
    if kind == DETERMINANT:
        return ratio, 1.0
    if kind == TRACE:
        return ratio, ratio - (1 - old) * new2 - 2 * cross * cross2 + (1 + new) * old2
    return ratio, (1 - old2) * (1 + new2) + cross2 * cross2


@vectorised
def gain_of(kind: int, inner: Floats) -> tuple[float, float]:
    """`gain_parts` for each form's old, new and cross terms, shape (2, 3)."""
    return gain_parts(
        kind, inner[0, 0], inner[0, 1], inner[0, 2], inner[1, 0], inner[1, 1], inner[1, 2]
    )


@vectorised
def _products(used: int, forms: Floats, old: Floats, new: Floats) -> tuple[Floats, Floats]:
    """The first `used` forms times both runs, shape (4, n), and their terms for `gain_of`."""
    size = len(old)
    images = np.zeros((4, size))
    inner = np.zeros((2, 3))
    for f in range(used):
        for i in range(size):
            of_old = of_new = 0.0
            for k in range(size):
                of_old += forms[f, i, k] * old[k]
                of_new += forms[f, i, k] * new[k]
            images[2 * f, i], images[2 * f + 1, i] = of_old, of_new
            inner[f, 0] += of_old * old[i]
            inner[f, 1] += of_new * new[i]
            inner[f, 2] += of_old * new[i]
    return images, inner


@vectorised
def exchange(
    kind: int, forms: Floats, old: Floats, new: Floats
) -> tuple[float, float, Floats, Floats]:
    """Replace the run `old` by `new`, updating the forms in place.

    Returns the two parts of the gain, then Z, shape (4, n), and T, shape (2, 4, 4), such that
    form f has lost Zᵀ T[f] Z. A trace criterion's second form is then multiplied by the gain.
    """
    size = len(old)
    used = 1 if kind == DETERMINANT else 2
    images, inner = _products(used, forms, old, new)
    ratio, divisor = gain_of(kind, inner)
    mixing = _mixing(kind, inner, ratio, divisor)
    for f in range(used):
        scale = ratio / divisor if kind == TRACE and f == 1 else 1.0
        for i in range(size):
            a, b, c, d = mixed(mixing[f], images[0, i], images[1, i], images[2, i], images[3, i])
            for k in range(size):
                lost = a * images[0, k] + b * images[1, k] + c * images[2, k] + d * images[3, k]
                forms[f, i, k] = scale * (forms[f, i, k] - lost)
    return ratio, divisor, images, mixing


@compiled
def mixed(t: Floats, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    """A 4 × 4 matrix times the vector (a, b, c, d)."""
    return (
        t[0, 0] * a + t[0, 1] * b + t[0, 2] * c + t[0, 3] * d,
        t[1, 0] * a + t[1, 1] * b + t[1, 2] * c + t[1, 3] * d,
        t[2, 0] * a + t[2, 1] * b + t[2, 2] * c + t[2, 3] * d,
        t[3, 0] * a + t[3, 1] * b + t[3, 2] * c + t[3, 3] * d,
    )


@compiled
def _mixing(kind: int, inner: Floats, ratio: float, divisor: float) -> Floats:
    """Woodbury's 2 × 2 core C for each inverse; for a trace, the product rule on H K Kᵀ H."""
    mixing = np.zeros((2, 4, 4))
    for f in range(2 if kind == SUBSET else 1):
        at, scale = 2 * f, 1 / (divisor if f else ratio)
        mixing[f, at, at] = -(1 + inner[f, 1]) * scale
        mixing[f, at + 1, at + 1] = (1 - inner[f, 0]) * scale
        mixing[f, at, at + 1] = mixing[f, at + 1, at] = inner[f, 2] * scale
    if kind == TRACE:
        core = mixing[0]
        for i in range(2):
            for k in range(2):
                mixing[1, i, 2 + k] = mixing[1, 2 + i, k] = core[i, k]
                mixing[1, i, k] = -(
                    core[i, 0] * core[k, 0] * inner[1, 0]
                    + core[i, 1] * core[k, 1] * inner[1, 1]
                    + (core[i, 0] * core[k, 1] + core[i, 1] * core[k, 0]) * inner[1, 2]
                )
    return mixing
