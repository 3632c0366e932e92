"""What is asked of one design: its size, the runs that are fixed, blocks, caps and a budget."""

import numbers
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Floats, Ints, positive_number, whole_number
from designkit.errors import InfeasibleError, InputError
from designkit.exact.relaxation import ExactProblem
from designkit.exact.rules import RunRules, read_rules
from designkit.io.tables.headers import key
from designkit.messages import located
from designkit.parsing.expressions import Expression
from regression import plan_limits
from regression.factors.settings import checked_values, names_in, per_run, words_for
from regression.problem.blocks import absorbed_rows, absorbs
from regression.problem.criteria import ModelCriterion
from regression.problem.design_space import DesignSpace
from regression.problem.spacing import Spacing, read_spacing

PerCandidate = Callable[[Floats, Ints | None], Floats]
"""A number for each point. The second argument gives their rows in the user's table, if any."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Points, with the block of each, counted from 0, and its row among the listed candidates."""

    points: Floats
    blocks: Ints
    index: Ints

    @classmethod
    def at(cls, points: Floats) -> "Runs":
        return cls(points, np.zeros(len(points), np.int64), np.zeros(len(points), np.int64))

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Runs") -> "Runs":
        pairs: Any = zip(vars(self).values(), vars(other).values(), strict=True)
        return Runs(*map(np.concatenate, pairs))

    def __getitem__(self, rows: Any) -> "Runs":
        return Runs(self.points[rows], self.blocks[rows], self.index[rows])


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `Experiment.plan`.

    Attributes
    ----------
    slots : ndarray of int, or None
        The block of each run that is free to choose; None if the budget decides their number, or
        if only the approximate design is wanted.
    budget : float or None
        What the centre points leave for those runs.
    """

    space: DesignSpace
    criterion: ModelCriterion
    earlier: Runs
    centre: Runs
    slots: Ints | None = None
    cost: PerCandidate | None = None
    budget: float | None = None
    caps: Floats | None = None
    spacing: Spacing | None = None

    @property
    def exact(self) -> bool:
        return self.slots is not None or self.budget is not None

    @cached_property
    def fixed(self) -> Runs:
        return self.earlier + self.centre

    @cached_property
    def block_count(self) -> int:
        slots = () if self.slots is None else self.slots
        return int(max(self.fixed.blocks.max(initial=0), np.max(slots, initial=0))) + 1

    @cached_property
    def blocked_criterion(self) -> ModelCriterion:
        return self.criterion.with_nuisance(self.block_count - 1)

    @property
    def absorbs(self) -> bool:
        """Whether the blocks are too many to be carried as columns."""
        return absorbs(self.space.model, self.block_count)

    def rows(self, points: Floats, blocks: Ints) -> Floats:
        return blocked_rows(self.space, points, blocks, self.block_count)

    def in_hand(self, blocked: bool = True) -> Floats:
        """The rows of the fixed runs, and those of the model's prior."""
        count = self.block_count if blocked else 1
        rows = blocked_rows(self.space, self.fixed.points, self.fixed.blocks, count)
        return np.concatenate([rows, self.space.model.prior(count - 1)])

    def prices(self, points: Floats) -> Floats | None:
        """The cost of a run at each point, where a budget makes it matter."""
        return self.cost(points, None) if self.cost and self.budget else None

    def rules(self, points: Floats) -> RunRules:
        """The core's rules for choosing among points. An approximate design counts as one run."""
        runs = len(self.slots) if self.slots is not None else None if self.budget else 1
        cost = self.prices(points)
        return read_rules(len(points), runs, upper=self.caps, cost=cost, budget=self.budget)

    def unblocked(self, points: Floats, summed: bool = False) -> ExactProblem:
        """The core's problem of choosing among points, with the blocks left out."""
        rows, fixed = self.space.model.rows(points), self.in_hand(blocked=False)
        return self.criterion.problem(rows, self.rules(points), fixed, summed)

    @cached_property
    def open_blocks(self) -> Ints:
        """The blocks that have runs to choose."""
        return np.zeros(1, np.int64) if self.slots is None else np.unique(self.slots)

    def in_blocks(self, points: Floats) -> ExactProblem:
        """The core's problem, with a copy of the points for each of the `open_blocks` in turn."""
        assert self.slots is not None
        blocks, sizes = np.unique(self.slots, return_counts=True)
        fixed, criterion, prices = self.in_hand(), self.blocked_criterion, self.prices(points)
        cells = len(points) * len(blocks) * fixed.shape[1]
        plan_limits.check(
            cells, plan_limits.MATRIX_CELLS, "candidates × blocks × terms", "give fewer levels"
        )
        group = np.arange(len(blocks)).repeat(len(points))
        cost = None if prices is None else np.tile(prices, len(blocks))
        rules = read_rules(
            len(group), sizes, upper=self.caps, groups=group, cost=cost, budget=self.budget
        )
        rows = self.rows(np.tile(points, (len(blocks), 1)), blocks[group])
        # Block sizes fix the blocks' own determinant, so D on all columns finds the same design.
        if criterion.name == "D" and not self.space.model.weighted:
            criterion = replace(criterion, target=None)
        return criterion.problem(rows, rules, fixed, summed=False)

    def chosen_runs(self, points: Floats, rows: Ints) -> Runs:
        """The runs at some rows of that problem, or of the `unblocked` one."""
        block, index = np.divmod(rows, len(points))
        return Runs(points[index], self.open_blocks[block], index)

    def value(self, chosen: Runs) -> float:
        """The criterion's value for the chosen runs together with the fixed ones."""
        runs, model = self.fixed + chosen, self.space.model
        if self.absorbs:
            rows = absorbed_rows(model, runs.points, runs.blocks)
            return self.criterion.value(np.concatenate([rows, model.prior()]))
        rows, prior = (
            self.rows(runs.points, runs.blocks),
            self.space.model.prior(self.block_count - 1),
        )
        return self.blocked_criterion.value(np.concatenate([rows, prior]))


def blocked_rows(space: DesignSpace, points: Floats, blocks: Ints, count: int) -> Floats:
    """Rows of information with a column for each block but the last, in effects coding."""
    return space.model.rows(points, block_effects(blocks, count))


def block_effects(blocks: Ints, count: int) -> Floats | None:
    if count == 1:
        return None
    return (blocks[:, None] == np.arange(count - 1)) * 1.0 - (blocks[:, None] == count - 1)


def read_request(
    space: DesignSpace,
    criterion: ModelCriterion,
    runs: Any,
    *,
    earlier: Runs,
    blocks: Any,
    center_points: Any,
    replicates: Any,
    max_repeats: Any,
    cost: Any,
    budget: Any,
    min_spacing: Any = None,
) -> Request:
    if not isinstance(replicates, bool | np.bool_):
        raise InputError(f"replicates must be True or False, not {replicates!r}")
    centres = whole_number(center_points, "center_points", 0)
    plan_limits.check(centres, plan_limits.RUNS, "centre points")
    sizes = _block_sizes(runs, blocks)
    capped = not replicates or max_repeats is not None
    if sizes is None and budget is None and (len(earlier) or centres or capped):
        raise InputError("earlier runs, centre points and limits on repeats need runs or a budget")
    if sizes is None and budget is None and len(space.model.prior()):
        raise InputError("optional_terms need runs or a budget, against which their prior weighs")
    if (sizes is not None or budget is not None) and criterion.power not in (0, -1):
        raise InputError(
            f"{criterion.name} gives approximate designs only; leave out runs, or use A"
        )
    if not space.listed and (capped or budget is not None):
        raise InputError(
            f"a budget and limits on repeats need listed candidates, but the grid has "
            f"{space.size:,} points; give fewer levels, or a table of candidates"
        )
    plan_limits.check(len(earlier), plan_limits.RUNS, "earlier runs")
    total = len(earlier) + centres + sum(sizes or ())
    plan_limits.check(
        total * space.model.prior(len(sizes or ())).shape[1],
        plan_limits.MATRIX_CELLS,
        "runs × terms",
    )
    if blocks is None:
        earlier = Runs.at(earlier.points)
    first = int(earlier.blocks.max(initial=-1)) + 1 if blocks is not None else 0
    centre, slots = _lay_out(space, sizes, centres, first)
    price = None if cost is None else _per_candidate(cost, space, "cost")
    left = _budget_left(budget, price, centre)
    caps = _caps(space, bool(replicates), max_repeats, earlier + centre) if capped else None
    spacing = read_spacing(min_spacing, space)
    request = Request(space, criterion, earlier, centre, slots, price, left, caps, spacing)
    plan_limits.check(request.block_count, plan_limits.BLOCKS, "blocks")
    _require_feasible(request)
    _require_enough_runs(request)
    return request


def _block_sizes(runs: Any, blocks: Any) -> list[int] | None:
    if runs is not None:
        runs = whole_number(runs, "runs")
        plan_limits.check(runs, plan_limits.RUNS, "runs")
    if isinstance(blocks, Sequence | np.ndarray) and not isinstance(blocks, str) and len(blocks):
        plan_limits.check(len(blocks), plan_limits.BLOCKS, "blocks")
        sizes = [whole_number(size, "a block's size") for size in blocks]
        plan_limits.check(sum(sizes), plan_limits.RUNS, "runs")
        if runs not in (None, sum(sizes)):
            raise InputError(f"the blocks hold {sum(sizes)} runs, but runs is {runs}")
        return sizes
    if blocks is None:
        return None if runs is None else [runs]
    count = whole_number(blocks, "blocks")
    plan_limits.check(count, plan_limits.BLOCKS, "blocks")
    if runs is None or count > runs:
        raise InputError(f"{count} blocks need runs to be given, and to be at least {count}")
    return [runs // count + (block < runs % count) for block in range(count)]


def _lay_out(
    space: DesignSpace, sizes: list[int] | None, centres: int, first: int
) -> tuple[Runs, Ints | None]:
    """Deal the centre points out among the blocks, and list the places that are left."""
    points, index = space.centre(centres) if centres else (space.region.low[None][:0], np.arange(0))
    if sizes is None:
        return Runs(points, np.zeros(centres, np.int64), index), None
    if centres >= sum(sizes):
        raise InputError(
            f"runs counts the centre points too, so it must be more than {centres}, "
            f"but it is {sum(sizes)}"
        )
    blocks = np.repeat(np.arange(len(sizes)), sizes) + first
    dealt = blocks[np.argsort(np.concatenate([np.arange(size) for size in sizes]), kind="stable")]
    return Runs(points, dealt[:centres], index), np.sort(dealt[centres:])


def _per_candidate(given: Any, space: DesignSpace, what: str) -> PerCandidate:
    """On a user's table, an expression or a function may use the extra columns too."""
    factors, table = space.region.factors, space.table
    with located(what):
        if table is None:
            if not (callable(given) or isinstance(given, str | numbers.Real)):
                raise InputError("a list needs a table of candidates; give an expression instead")
            function = per_run(given, factors, "it")
        else:
            if isinstance(given, str):
                given = _from_columns(given, table)
            listed = given(table.copy()) if callable(given) else given
            values = checked_values(listed, len(table), "it")

    def evaluate(points: Floats, index: Ints | None = None) -> Floats:
        with located(what):
            rows = slice(None) if index is None else index
            found = function(points) if table is None else values[rows]
        if len(bad := np.flatnonzero(~(found >= 0) | ((found == np.inf) & (what == "cost")))):
            place = words_for(factors, points[bad[0]])
            raise InputError(f"{what} must be 0 or more, but it is {found[bad[0]]:g} at {place}")
        return found

    return evaluate


def _from_columns(text: str, table: Any) -> Any:
    """A column, or an expression in the columns, whatever the case and spaces of their headers."""
    columns, folded = dict(table.items()), {key(name): table[name] for name in table}
    words = {word: folded[key(word)] for word in {text, *names_in(text)} if key(word) in folded}
    columns = words | columns
    return columns[text] if text in columns else Expression(text, columns)(columns)


def _budget_left(budget: Any, cost: PerCandidate | None, centre: Runs) -> float | None:
    if budget is None:
        return None
    if cost is None:
        raise InputError("a budget needs a cost for each run")
    budget = positive_number(budget, "budget", 1e300)
    spent = float(cost(centre.points, centre.index).sum())
    if spent >= budget:
        raise InfeasibleError(f"the centre points alone cost {spent:g}, of a budget of {budget:g}")
    return budget - spent


def _caps(space: DesignSpace, replicates: bool, max_repeats: Any, fixed: Runs) -> Floats:
    caps = np.full(len(space.points), np.inf)
    if max_repeats is not None:
        caps = _per_candidate(max_repeats, space, "max_repeats")(space.points, None)
        if (caps != np.floor(caps)).any():
            raise InputError("max_repeats must be whole numbers")
    if replicates:
        return caps
    caps = np.minimum(caps, 1.0)
    region = space.region
    used = Counter(map(tuple, np.round(region.shares_of(fixed.points), 9).tolist()))
    for at, place in enumerate(map(tuple, np.round(region.shares_of(space.points), 9))):
        if used[place] > 0:
            caps[at], used[place] = 0.0, used[place] - 1
    return caps


def _require_feasible(request: Request) -> None:
    space, slots = request.space, request.slots
    prices = None if request.budget is None else request.prices(space.points)
    if prices is not None and request.budget and slots is None:
        cheapest = prices.min()
        if cheapest <= 0:
            raise InputError("without runs, every cost must be positive, or the budget never ends")
        most = request.budget / cheapest
        most = most if request.caps is None else min(most, request.caps.sum())
        plan_limits.check(most, plan_limits.RUNS, "runs that the budget could buy")
    if request.caps is not None and request.caps.sum() < (1 if slots is None else len(slots)):
        raise InfeasibleError(
            f"the limits on repeats leave room for {request.caps.sum():.0f} runs on the "
            f"{len(space.points)} candidates, which is too few; allow repeats or add levels"
        )
    if prices is not None and request.budget and slots is not None:
        rules = replace(read_rules(len(prices), len(slots), upper=request.caps), cost=prices)
        if (least := rules.cheapest() @ prices) > request.budget * (1 + 1e-12):
            raise InfeasibleError(
                f"even the cheapest {len(slots)} runs cost {least:g}, but the budget leaves "
                f"{request.budget:g} for them; raise it, or leave out runs to let it decide"
            )


def _require_enough_runs(request: Request) -> None:
    space, slots = request.space, request.slots
    if slots is None or not request.criterion.needs_all:
        return
    fixed, depth = request.blocked_criterion.widest(request.in_hand()), space.model.depth
    scaled = fixed / np.maximum(np.linalg.norm(fixed, axis=0), 1e-300)
    known = np.linalg.matrix_rank(scaled) if len(fixed) else 0
    needed = -((known - fixed.shape[1]) // depth) + len(request.centre)
    if len(slots) + len(request.centre) < needed:
        optional = len(space.model.prior())
        reasons = [f"the model has {space.width - optional} parameters"]
        if depth > 1:
            reasons.append(f"a run gives {depth} responses")
        if request.block_count > 1:
            reasons.append(f"the blocks add {request.block_count - 1}")
        if made := len(request.fixed):
            settled = known - optional
            reasons.append(f"the {made} centre points and earlier runs settle only {settled}")
        raise InfeasibleError(
            f"too few runs: at least {needed} are needed, not {len(slots) + len(request.centre)}, "
            f"because {', and '.join(reasons)}. Add runs, or choose a smaller model"
        )
