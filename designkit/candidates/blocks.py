"""Candidates in memory as rows, shape (m, n), or as blocks of k rows, shape (m, k, n).

Block i adds AᵢᵀAᵢ to M. Whatever is linear in M, such as a sensitivity, is the sum over its rows.
Plain rows pass through these functions untouched, so rank one pays nothing for them.
"""

import math

import numpy as np

from designkit.arrays import Floats


def stacked(candidates: Floats) -> Floats:
    """All rows of all candidates, shape (m k, n)."""
    return candidates if candidates.ndim == 2 else candidates.reshape(-1, candidates.shape[-1])


def per_candidate(per_row: Floats, candidates: Floats) -> Floats:
    """Sum along the first axis, over the stacked rows of each candidate."""
    if candidates.ndim == 2:
        return per_row
    if per_row.ndim == 1:  # A product is far quicker than a sum over a short last axis.
        return per_row.reshape(candidates.shape[:2]) @ np.ones(candidates.shape[1])
    return per_row.reshape(*candidates.shape[:2], *per_row.shape[1:]).sum(axis=1)


def squared_lengths(candidates: Floats) -> Floats:
    """trace AᵢᵀAᵢ for each candidate."""
    flat = candidates.reshape(len(candidates), math.prod(candidates.shape[1:]))
    return np.einsum("ij,ij->i", flat, flat)


def scaled_by(candidates: Floats, amounts: Floats) -> Floats:
    """The candidates that add ``amounts[i]`` times as much to M."""
    return candidates * np.sqrt(amounts).reshape(-1, *[1] * (candidates.ndim - 1))


def weighted_rows(candidates: Floats, weights: Floats, prior: Floats) -> Floats:
    """Rows whose outer products sum to M, with those of `prior` last."""
    used = np.flatnonzero(weights > 0)
    scaled = candidates[used].T
    scaled *= np.sqrt(weights[used])
    rows = stacked(scaled.T)
    return np.concatenate([rows, prior]) if len(prior) else rows
