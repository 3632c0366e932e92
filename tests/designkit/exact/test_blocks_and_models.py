"""Exact designs for `Blocks` and `Models`, against all designs of a few runs."""

import itertools

import numpy as np
import pytest
from block_oracles import as_blocks, phi, phi_of_value, target_for
from known import gaussian, is_determinant, quadratic
from pytest import approx

import designkit as dk
from designkit.candidates.generated import GeneratedBlocks

BLOCKS = gaussian(16, 4).reshape(8, 2, 4)
OWN = [gaussian(8, 2, 1), BLOCKS, 3 * gaussian(8, 3, 2)]
GIVEN = [OWN[0], dk.Blocks(BLOCKS), OWN[2]]
WEIGHTS = np.array([0.2, 0.3, 0.5])
COST = np.array([1.0, 3, 2, 1.5, 1, 2.5, 4, 1.2])
GROUPS = np.arange(8) % 2
RULES = {
    "free": {"runs": 5},
    "no replicates": {"runs": 4, "replicates": False},
    "limits": {"runs": [2, 3], "groups": GROUPS, "lower": np.arange(8) == 6, "upper": 2},
    "budget": {"runs": 4, "cost": COST, "budget": 6.5},
    "open": {"runs": None, "cost": COST, "budget": 5.9},
}


def every_design(runs, replicates=True, groups=None, lower=0, upper=9, cost=COST, budget=np.inf):
    sizes = range(1, 6) if runs is None else [np.sum(runs)]
    picks = (pick for n in sizes for pick in itertools.combinations_with_replacement(range(8), n))
    counts = np.array([np.bincount(pick, minlength=8) for pick in picks])
    fits = ((lower <= counts) & (counts <= (upper if replicates else 1))).all(axis=1)
    fits &= counts @ cost <= budget
    return counts[fits if groups is None else fits & (counts @ groups == runs[1])]


def phis(candidates, counts, criterion, earlier=None):
    """φ of the total information of many designs. A slight ridge serves the singular ones."""
    blocks, target = as_blocks(candidates), target_for(candidates, criterion)
    information = np.einsum("di,ika,ikb->dab", counts, blocks, blocks) + 1e-11 * np.eye(len(target))
    if earlier is not None:
        information += np.einsum("ika,ikb->ab", as_blocks(earlier), as_blocks(earlier))
    variance = target.T @ np.linalg.inv(information) @ target
    if is_determinant(criterion):
        return np.abs(np.linalg.det(variance)) ** (-1 / target.shape[1])
    return 1 / variance.trace(axis1=1, axis2=2)


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize(
    "criterion", ["D", "I", dk.C([1, -2, 0, 1]), dk.Dk([0, 2])], ids=["D", "I", "C", "Dk"]
)
def test_blocks_reach_the_best_of_all_designs(criterion, rules):
    earlier = BLOCKS[:1] if rules == "no replicates" else None
    design = dk.exact_design(
        dk.Blocks(BLOCKS), criterion=criterion, earlier=earlier, effort=0.1, **RULES[rules]
    )
    designs = every_design(**RULES[rules])
    assert (designs == design.counts).all(axis=1).any()
    best = phis(BLOCKS, designs, criterion, earlier).max()
    assert phis(BLOCKS, design.counts[None], criterion, earlier)[0] == approx(best)
    assert design.runs * phi_of_value(BLOCKS, criterion, design.value) == approx(best)
    assert 0.5 < design.efficiency_bound <= 1


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("over", ["mean", "variance", "worst"])
def test_models_reach_the_best_of_all_designs(over, rules):
    criteria = ["I", dk.Dk([1, 3]), "D" if over == "mean" else dk.Ak([0, 2])]
    earlier = [None, BLOCKS[:1], OWN[2][:2]] if rules == "budget" else [None] * 3
    models = dk.Models(GIVEN, None if over == "worst" else WEIGHTS, over=over)
    design = dk.exact_design(
        models, criterion=criteria, earlier=earlier, effort=0.1, **RULES[rules]
    )
    designs = every_design(**RULES[rules])
    (found,) = np.flatnonzero((designs == design.counts).all(axis=1))
    each = np.array(list(map(phis, OWN, [designs] * 3, criteria, earlier))).T
    optima = np.exp(design.approximate.optima[1]) * (5.9 if rules == "open" else design.runs)
    merit = {
        "mean": np.prod(each**WEIGHTS, axis=1),
        "variance": 1 / ((1 / each) @ WEIGHTS),
        "worst": (each / optima).min(axis=1),
    }[over]
    assert merit[found] == approx(merit.max())
    per_run = merit[found] / design.runs
    assert design.value == approx(
        {"mean": np.log(per_run), "variance": 1 / per_run, "worst": merit[found]}[over]
    )
    assert design.efficiencies == approx(each[found] / optima)
    assert list(map(phi_of_value, OWN, criteria, design.values)) == approx(
        each[found] / design.runs
    )
    assert (each <= optima + 1e-9).all() and 0.4 < design.efficiency_bound <= 1


def test_rows_as_blocks_reach_a_known_determinant():
    rows = quadratic(3, 3)
    design = dk.exact_design(dk.Blocks(np.stack([0.6 * rows, 0.8 * rows], axis=1)), 14)
    assert np.linalg.det(rows[design.rows].T @ rows[design.rows]) == approx(131_072_000)


def test_a_singular_design_with_fewer_rows_than_columns_is_proven(tmp_path):
    x = np.linspace(-1, 1, 21)
    models = dk.Models([np.vander(x, n, increasing=True) for n in (2, 3)], over="worst")
    design = dk.load(dk.exact_design(models, 2, dk.Ak([1])).save(tmp_path / "saved.json"))
    assert list(design.rows) == [0, 20] and design.status == "optimal"
    assert design.efficiencies == approx(1) and "worst over 2 models" in repr(design)


def test_a_shortlist_of_many_candidates_and_many_runs(monkeypatch):
    monkeypatch.setattr("designkit.exact.search._SHORTLIST_ROWS", 400)
    blocks = gaussian(3000, 3).reshape(-1, 2, 3)
    generated = GeneratedBlocks(lambda index: blocks[index], len(blocks))
    design = dk.exact_design(generated, 110, replicates=False, effort=0.01)
    assert design.efficiency_bound > 0.999 and design.counts.max() == 1
    models = dk.Models([blocks[:, 0], blocks[:, 1, :2]])
    design = dk.exact_design(models, 12, effort=0.01)
    own = [phi(rows, design.counts / 12, "D") for rows in models]
    assert design.value == approx(np.log(own).mean()) and design.efficiency_bound > 0.95


def test_what_cannot_be_done_is_named():
    with pytest.raises(dk.InfeasibleError, match="at least 2, but runs is 1"):
        dk.exact_design(dk.Blocks(BLOCKS), 1)
    with pytest.raises(dk.InfeasibleError, match="at least 3, but runs is 2"):
        dk.exact_design(dk.Models(GIVEN), 2)
    with pytest.raises(dk.InputError, match="one for each of the 3 models"):
        dk.exact_design(dk.Models(GIVEN), 5, earlier=OWN[0])
    with pytest.raises(dk.InputError, match="model 2: earlier has 2 columns"):
        dk.exact_design(dk.Models(GIVEN), 5, earlier=[None, None, OWN[0]])
