"""Branch and bound against brute force. A good start would hide wrong pruning, so none is given."""

import itertools
import math
import signal

import numpy as np
import pytest

import designkit as dk
from designkit.criteria.named import as_criterion
from designkit.exact.multistart import MultiStart, SearchOptions
from designkit.exact.proof import posing, prover
from designkit.exact.proof.search import ProvingSearch
from designkit.exact.proof.symmetry import find_symmetries
from designkit.exact.relaxation import ExactProblem
from designkit.exact.rules import read_rules
from designkit.monitor import Monitor


def grid(levels, factors, squares=True):
    points = np.array(list(itertools.product(np.linspace(-1, 1, levels), repeat=factors)))
    pairs = itertools.combinations_with_replacement if squares else itertools.combinations
    products = [points[:, i] * points[:, j] for i, j in pairs(range(factors), 2)]
    return np.column_stack([np.ones(len(points)), points, *products])


def log_det(rows, design):
    return np.linalg.slogdet(rows[design.rows].T @ rows[design.rows])[1]


def every_design(rules):
    count, most = len(rules.upper), int(rules.quotas.sum())
    picks = itertools.combinations_with_replacement(range(count + rules.open_ended), most)
    counts = (np.array(list(picks))[:, :, None] == np.arange(count)).sum(axis=1)
    fits = ((counts >= rules.lower) & (counts <= rules.upper)).all(axis=1)
    if not rules.open_ended:
        fits &= (counts @ np.eye(len(rules.quotas))[rules.group] == rules.quotas).all(axis=1)
    return counts[fits & (counts @ rules.cost <= rules.budget + 1e-9)]


def losses(rows, counts, earlier, power, target):
    """Minus log φ of each design, by pseudo-inverses."""
    information = np.einsum("di,ij,ik->djk", counts, rows, rows) + earlier.T @ earlier
    solved = np.linalg.pinv(information, 1e-11, hermitian=True) @ target
    estimable = np.abs(information @ solved - target).max(axis=(1, 2)) < 1e-6
    variance = target.T @ solved[estimable]
    found = np.full(len(counts), np.inf)
    by_trace = np.log(np.trace(variance, axis1=1, axis2=2))
    found[estimable] = by_trace if power else np.linalg.slogdet(variance)[1] / target.shape[1]
    return found


def tree_alone(rows, criterion, rules, earlier=None, start=None, work=math.inf):
    earlier = rows[:0] if earlier is None else earlier
    problem = ExactProblem(rows, as_criterion(criterion), rules, earlier, summed=False)
    search = ProvingSearch(problem, Monitor("", 1e-6, progress=False), SearchOptions(1.0, 0))
    search.run_from(start, work)
    best, counts = search.multistart.best, np.zeros(len(rows), int)
    counts[best.support] = best.counts
    return counts, search.efficiency_bound(best), search.nodes


def candidates(kind, rng):
    if kind == "grid":
        return grid(3, 2)[:, [0, 1, 2, 4, 3, 5][: rng.choice([4, 6])]]
    if kind == "cube":
        return grid(2, 3, squares=False)[:, :4]
    rows = rng.standard_normal((9, 4))
    if kind == "twins":
        rows = rng.integers(-1, 2, (9, 3)).astype(float)
        rows[:3], rows[3], rows[4], rows[5] = np.eye(3), -rows[8], rows[7], 0.0
    return rows


def aim(name, rows, rng):
    """The criterion, with its power and target."""
    unit = np.eye(rows.shape[1])
    mixed = rng.integers(1, 3, (len(unit), 2)) + unit[:, :2] / 2
    return {
        "D": ("D", 0, unit),
        "A": ("A", -1, unit),
        "I": ("I", -1, rows.T / math.sqrt(len(rows))),
        "c": (dk.C(unit[1]), -1, unit[:, [1]]),
        "L": (dk.L(mixed), -1, mixed),
        "Ak": (dk.Ak([1, 2]), -1, unit[:, 1:3]),
        "Dk": (dk.Dk([1, 2]), 0, unit[:, 1:3]),
    }[name]


def limits(name, rows, rng):
    """The runs, the other arguments of the rules, and the earlier runs."""
    count, size = rows.shape
    runs, none = min(size + int(rng.integers(3)), 7), rows[:0]
    cost = 1.0 + (rows[:, 1] > 0) + 0.3 * (rows[:, 2] != 0) * rng.integers(2)
    return {
        "free": (runs, {}, none),
        "distinct": (runs, {"replicates": False}, none),
        "caps": (7, {"upper": rng.integers(1, 3, count), "lower": np.eye(count)[1]}, none),
        "earlier": (runs - 2, {}, rows[[0, count - 1]]),
        "budget": (runs, {"cost": cost, "budget": min(1.5 * runs + 1, 2 * runs - 1)}, none),
        "open": (None, {"cost": cost, "budget": 7.9}, rows[[count - 1]]),
        "groups": ([3, 3], {"groups": np.arange(count) % 2}, none),
    }[name]


def check_against_brute_force(kind, criterion, rule, seed):
    rng = np.random.default_rng([seed, *map(ord, kind + criterion + rule)])
    rows = candidates(kind, rng)
    chosen, power, target = aim(criterion, rows, rng)
    runs, options, earlier = limits(rule, rows, rng)
    rules = read_rules(len(rows), runs, **options)
    designs = every_design(rules)
    each = losses(rows, designs, earlier, power, target)
    regular = np.flatnonzero(each < np.inf)
    assert len(regular)
    ranked = regular[np.argsort(each[regular])]
    runner_up = ranked[np.argmax(each[ranked] > each.min() + 1e-7)]
    for start in (None, designs[ranked[-1]], designs[runner_up]):
        counts, bound, _ = tree_alone(rows, chosen, rules, earlier, start)
        assert (designs == counts).all(axis=1).any()
        found = losses(rows, counts[None], earlier, power, target)[0]
        assert found == pytest.approx(each.min(), abs=1e-7)
        assert bound >= 1 - 1e-7


KINDS = ["grid", "cube", "random", "twins"]
CRITERIA = ["D", "A", "I", "c", "L", "Ak", "Dk"]
RULES = ["free", "distinct", "caps", "earlier", "budget", "open", "groups"]


@pytest.mark.parametrize(("criterion", "rule"), list(itertools.product(CRITERIA, RULES)))
def test_the_best_design_is_found_from_poor_starts_and_from_none(criterion, rule):
    turn = CRITERIA.index(criterion) + RULES.index(rule)
    for kind in KINDS[turn % 2 :: 2]:
        check_against_brute_force(kind, criterion, rule, 0)


@pytest.mark.parametrize("criterion", ["D", "A", "I"])
def test_badly_scaled_columns(criterion):
    rows, scales = grid(3, 2), 10.0 ** np.array([0, 6, -6, 3, -3, 8])
    rules = read_rules(9, 7)
    targets = {"D": np.eye(6), "A": np.diag(1 / scales), "I": rows.T / 3}
    judged = (rows[:0], -(criterion != "D"), targets[criterion] * (1e-6 if criterion == "A" else 1))
    designs = every_design(rules)
    regular = designs[losses(rows, designs, rows[:0], 0, np.eye(6)) < np.inf]
    counts = tree_alone(rows * scales, criterion, rules)[0]
    best = losses(rows, regular, *judged).min()
    assert losses(rows, counts[None], *judged)[0] == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize(("runs", "determinant"), [(10, 1_327_104), (14, 131_072_000)])
def test_known_determinants_with_and_without_symmetry(runs, determinant, monkeypatch):
    rows, rules = grid(3, 3), read_rules(27, runs)
    counts, _, nodes = tree_alone(rows, "D", rules)
    monkeypatch.setattr(posing, "_MOST_IMAGES", 0)
    monkeypatch.setattr(posing, "_STRETCH", 1.0)
    plain, _, more = tree_alone(rows, "D", rules)
    for each in (counts, plain):
        assert np.linalg.det((rows.T * each) @ rows) == pytest.approx(determinant)
    assert 3 * nodes < more


def test_no_node_is_lost_between_workers(monkeypatch):
    for name, value in {"_FIRST_SLICE": 3e4, "_LONGEST_SLICE": 3e4, "_POOL_BYTES": 0}.items():
        monkeypatch.setattr(prover, name, value)
    for kind, criterion in itertools.product(KINDS, "DA"):
        check_against_brute_force(kind, criterion, "earlier", 1)
    rows = np.random.default_rng(0).standard_normal((50, 5))
    counts = tree_alone(rows, "D", read_rules(50, 7))[0]
    assert np.linalg.slogdet((rows.T * counts) @ rows)[1] == pytest.approx(12.393420)


def test_the_largest_determinant_of_signs():
    signs = np.array(list(itertools.product([-1.0, 1.0], repeat=7)))
    counts = tree_alone(signs, "D", read_rules(128, 7))[0]
    assert abs(np.linalg.det(np.repeat(signs, counts, axis=0))) == pytest.approx(576)  # A003433


@pytest.mark.parametrize("open_ended", [False, True])
def test_discarding_candidates_loses_nothing(open_ended, monkeypatch):
    rng = np.random.default_rng(1)
    rows, cost = rng.standard_normal((400, 3)), rng.uniform(1, 2, 400)
    rules = read_rules(400, None, cost=cost, budget=7) if open_ended else read_rules(400, 5)
    best = tree_alone(rows, "A", rules)[0]
    poor = best.copy()
    poor[best.argmax()] -= 1
    poor[np.argmax((cost <= cost[best.argmax()]) * (best == 0) * np.square(rows).sum(axis=1))] += 1
    assert (tree_alone(rows, "A", rules, start=poor)[0] == best).all()
    monkeypatch.setattr(prover, "_FEW", 1000)
    assert (tree_alone(rows, "A", rules)[0] == best).all()


def test_an_unfinished_bound_is_true_and_rises():
    rows, rules = np.random.default_rng(0).standard_normal((60, 15)), read_rules(60, 22)
    ceilings = []
    for work in (2e7, 3e8):
        counts, bound, _ = tree_alone(rows, "D", rules, start=1 * (np.arange(60) < 22), work=work)
        ceilings.append(np.linalg.slogdet((rows.T * counts) @ rows)[1] - 15 * math.log(bound))
        assert bound < 1
    assert ceilings[0] > ceilings[1] > 45.305981


def test_the_result_does_not_depend_on_the_cores(monkeypatch):
    found = []
    for threads in "13":
        monkeypatch.setenv("DESIGNKIT_THREADS", threads)
        counts, bound, nodes = tree_alone(grid(3, 4), "D", read_rules(81, 18), work=3e8)
        found.append((counts.tolist(), bound, nodes))
    assert found[0] == found[1]


def test_prove_closes_the_gap():
    rows = grid(3, 4)
    design = dk.exact_design(rows, 15, prove=True, effort=0.01, time_limit=1000)
    assert (design.status, design.efficiency_bound) == ("optimal", 1.0)
    searched = dk.exact_design(rows, 15)
    assert searched.efficiency_bound < 0.95
    assert log_det(rows, design) >= log_det(rows, searched) - 1e-9


def test_a_small_proof_needs_no_exchange(monkeypatch):
    monkeypatch.setattr(MultiStart, "explore", None)
    design = dk.exact_design(grid(3, 3), 14, prove=True)
    assert design.status == "optimal"
    assert log_det(grid(3, 3), design) == pytest.approx(math.log(131_072_000))


def test_a_time_limit_returns_a_design_and_a_bound():
    design = dk.exact_design(grid(3, 5), 27, prove=True, effort=0.01, time_limit=0.3)
    assert design.status == "time_limit"
    assert design.runs == 27
    assert 0 < design.efficiency_bound < 1


def test_ctrl_c_returns_a_design_and_a_bound(monkeypatch):
    advance = prover._Rounds.advance

    def interrupted(self, allowance):
        advance(self, allowance)
        if self.work > 2e7:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(prover._Rounds, "advance", interrupted)
    with pytest.warns(dk.ConvergenceWarning, match="interrupted"):
        design = dk.exact_design(grid(3, 5), 27, prove=True, effort=0.01)
    assert design.status == "interrupted"
    assert 0.8 < design.efficiency_bound < 1


def test_what_cannot_be_proven_is_refused():
    rows = grid(3, 2)
    with pytest.raises(dk.InputError, match="not blocks"):
        dk.exact_design(dk.Blocks(rows[:8].reshape(4, 2, 6)), 4, prove=True)
    with pytest.raises(dk.InputError, match="not several"):
        dk.exact_design(dk.Models([rows, rows[:, :3]]), 7, prove=True)
    with pytest.raises(dk.InputError, match="True or False"):
        dk.exact_design(rows, 7, prove="yes")


def order(rows, prior=None, target=None, subset=False, traits=None, group=None):
    none, zeros = rows[:0], np.zeros(len(rows), int)
    prior, target = (none if given is None else given for given in (prior, target))
    traits, group = (zeros if given is None else given for given in (traits, group))
    return 1 + find_symmetries(rows, prior, target, subset, traits[:, None], group, 10**5).shape[1]


def test_the_orders_of_known_groups():
    rng, rows = np.random.default_rng(0), grid(3, 3)
    assert order(rows) == 48
    assert order(rng.choice([-1, 1], (27, 1)) * rows @ rng.standard_normal((10, 10))) == 48
    assert order(rows, prior=rows[:1]) == 6  # Those that fix a corner,
    assert order(rows, traits=rows[:, 1]) == 8  # a face,
    assert order(rows, target=np.eye(10)[[1]]) == 16  # or an axis.
    uneven = np.eye(10)[1:3] * [[1], [2]]
    assert (order(rows, target=uneven), order(rows, target=uneven, subset=True)) == (8, 16)
    assert order(rows, group=(rows[:, 1] + 1).astype(int)) == 16
    assert order(rng.standard_normal((20, 4))) == 1


def test_a_near_symmetry_is_none():
    rows = grid(3, 2)
    assert order(rows + 1e-9 * np.random.default_rng(0).standard_normal(rows.shape)) == 1


@pytest.mark.parametrize("criterion", "DAI")
@pytest.mark.parametrize("noise", [1e-12, 1e-6, 1e-3])
def test_the_best_of_nearly_symmetric_designs_is_found_from_the_second_best(criterion, noise):
    rng = np.random.default_rng(0)
    rows = grid(3, 2)[:, :4] + noise * rng.standard_normal((9, 4))
    rules, (chosen, power, target) = read_rules(9, 5), aim(criterion, rows, rng)
    designs = every_design(rules)
    each = losses(rows, designs, rows[:0], power, target)
    second = designs[np.where(each > each.min() + 2e-7, each, np.inf).argmin()]
    counts = tree_alone(rows, chosen, rules, start=second)[0]
    assert losses(rows, counts[None], rows[:0], power, target)[0] < each.min() + 1e-7


def test_a_budget_tells_close_costs_apart():
    rows = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [-1, -1, -1], [1, -1, 1], [0, 0, 1]])
    for seed in range(8):
        cost = 1 + 1e-7 * np.random.default_rng(seed).random(len(rows))
        options = {"cost": cost, "budget": cost.min(), "earlier": np.eye(3), "replicates": False}
        design = dk.exact_design(rows, 1, dk.C([1, 0, 0]), prove=True, effort=0.01, **options)
        assert (design.rows.tolist(), design.status) == ([cost.argmin()], "optimal")
