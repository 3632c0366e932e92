"""Small random problems, with every kind of limit, against all designs that obey them."""

import itertools

import numpy as np
import pytest

import designkit as dk

CRITERIA = ["D", "A", "I", "C", "L", "Dk", "Ak"]
LIMITS = ["none", "no repeats", "caps", "earlier", "groups", "cost", "budget only", "everything"]


def criterion_and_target(name, rows, rng):
    width = rows.shape[1]
    if name in ("Dk", "Ak"):
        columns = list(range(rng.integers(1, width)))
        return getattr(dk, name)(columns), np.eye(width)[:, columns]
    if name in ("C", "L"):
        # Targets made of few rows often have singular optima.
        target = (rows[:2] - rows[2:4]).T if rng.random() < 0.6 else rng.normal(size=(width, 2))
        target = target + (not target.any(axis=0).all())
        return (dk.C(target[:, 0]), target[:, :1]) if name == "C" else (dk.L(target), target)
    return name, rows.T / np.sqrt(len(rows)) if name == "I" else np.eye(width)


def limits_of(kind, rows, rng):
    count, width = rows.shape
    options = {"runs": int(width + rng.integers(0, 3))}
    if kind == "no repeats":
        options["replicates"] = False
    if kind in ("caps", "everything"):
        options["lower"] = np.arange(count) == rng.integers(count)
        options["upper"] = np.maximum(rng.choice([0, 1, 1, 2, 2, np.inf], count), options["lower"])
    if kind in ("earlier", "everything"):
        options["earlier"] = rng.normal(size=(rng.integers(1, width), width))
        options["runs"] -= 1
    if kind in ("cost", "budget only", "everything"):
        options["cost"] = rng.integers(4, 12, count) / 10
        options["budget"] = round(options["runs"] * rng.uniform(0.55, 0.8), 1)
    if kind in ("groups", "everything"):
        options["groups"] = rng.permutation(count) % 2
        options["runs"] = [1, options["runs"] - 1]
    if kind == "budget only":
        options["runs"] = None
    return options


def obeys(counts, options):
    ok = (counts >= options.get("lower", 0)).all(-1)
    ok &= (counts <= options.get("upper", np.inf if options.get("replicates", True) else 1)).all(-1)
    if "cost" in options:
        ok &= counts @ options["cost"] <= options["budget"] + 1e-9
    if "groups" in options:
        return ok & (counts @ np.eye(2)[options["groups"]] == options["runs"]).all(-1)
    return ok if options["runs"] is None else ok & (counts.sum(-1) == options["runs"])


def all_designs(count, options):
    runs = options["runs"]
    sizes = [np.sum(runs)] if runs else range(1, int(options["budget"] / 0.4 + 1e-9) + 1)
    picks = [itertools.combinations_with_replacement(range(count), size) for size in sizes]
    counts = np.array([np.bincount(pick, minlength=count) for pick in itertools.chain(*picks)])
    return counts[obeys(counts, options)]


def variances(name, rows, target, counts, options):
    """The mean or summed variance of the target, which is inversely proportional to efficiency."""
    earlier = options.get("earlier", rows[:0])
    information = np.einsum("di,ij,ik->djk", counts, rows, rows) + earlier.T @ earlier
    solved = np.linalg.pinv(information, rcond=1e-11, hermitian=True) @ target
    estimable = np.abs(information @ solved - target).max(axis=(1, 2), initial=0) < 1e-7
    covariance = target.T @ solved
    size = np.trace(covariance, axis1=1, axis2=2)
    if name in ("D", "Dk"):
        size = np.abs(np.linalg.det(covariance)) ** (1 / target.shape[1])
    return np.where(estimable, size, np.inf)


def check(name, kind, seed):
    rng = np.random.default_rng([seed, CRITERIA.index(name), LIMITS.index(kind)])
    shape = (8, rng.integers(3, 5))
    rows = rng.normal(size=shape) if rng.random() < 0.5 else rng.integers(-1, 2, shape) * 1.0
    rows[-shape[1] :] += 0.0 if np.linalg.matrix_rank(rows) == shape[1] else 4 * np.eye(shape[1])
    criterion, target = criterion_and_target(name, rows, rng)
    options = limits_of(kind, rows, rng)
    best = variances(name, rows, target, all_designs(8, options), options).min(initial=np.inf)
    if best == np.inf:
        with pytest.raises(dk.InfeasibleError):
            dk.exact_design(rows, criterion=criterion, **options)
        return
    design = dk.exact_design(rows, criterion=criterion, seed=seed, **options)
    assert obeys(design.counts, options)
    found = variances(name, rows, target, design.counts[None], options)[0]
    assert found == pytest.approx(best, rel=1e-7)
    per_run = found * design.runs
    expected = -target.shape[1] * np.log(per_run) if name in ("D", "Dk") else per_run
    assert design.value == pytest.approx(expected, rel=1e-7, abs=1e-9)
    assert 0 < design.efficiency_bound <= 1


@pytest.mark.parametrize("kind", LIMITS)
@pytest.mark.parametrize("name", CRITERIA)
def test_the_design_is_the_best_that_obeys_the_limits(name, kind):
    for seed in range(2):
        check(name, kind, seed)
