"""`exact_design` and its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from designkit.arrays import Floats, Ints, as_floats, finite_array, positive_number, whole_number
from designkit.candidates.blocks import stacked
from designkit.candidates.models import Models
from designkit.candidates.source import Source
from designkit.candidates.stored import as_source
from designkit.criteria.named import Phi, as_criterion
from designkit.dense.scaled_problem import prior_rows
from designkit.errors import ConvergenceWarning, InputError
from designkit.exact.block_search import BlockSearch, ModelsProblem, ModelsSearch
from designkit.exact.multistart import SearchOptions
from designkit.exact.proof.search import ProvingSearch
from designkit.exact.relaxation import ExactProblem
from designkit.exact.rules import read_rules
from designkit.exact.search import OPTIMAL_GAP, ExchangeSearch
from designkit.io.saved import Savable, savable
from designkit.messages import located, warn
from designkit.monitor import Monitor
from designkit.results import (
    ModelsSolution,
    Solution,
    describe_models,
    percent_at_least,
    value_in_words,
)
from designkit.solving import Criteria
from designkit.threads import serial_blas

INTERRUPTED = "The search was interrupted. The best design so far is returned."


@savable("designkit.exact_design")
@dataclass(frozen=True, eq=False)
class ExactDesign(Savable):
    """A whole number of runs at each candidate, with the proof of its quality.

    Attributes
    ----------
    criterion : str
        The criterion's name.
    support : ndarray of int, shape (s,)
        The candidates that are run, in increasing order.
    support_counts : ndarray of int, shape (s,)
        How often each is run.
    candidate_count : int
        The number of candidates, m.
    value : float
        As `Solution.value`, for M = (XᵀX + information in hand) / N, where X holds the N new
        runs. So log det XᵀX is ``value + n * log(N)``, and trace (XᵀX)⁻¹ is ``value / N``.
    efficiency_bound : float
        A lower bound on the efficiency against every design that obeys the same limits.
        Without ``prove=True`` those may use fractions of runs, so even the best exact design may
        fall short of 1. With it, the bound is against the best exact design.
    status : str
        ``"optimal"`` if the bound is within 1e-6 of 1. Otherwise ``"searched"``,
        ``"time_limit"`` or ``"interrupted"``, by what ended the search.
    approximate : Solution
        The best approximate design. If only a budget limits the runs, its weights
        are shares of the budget, and its value is per unit of cost.

    Examples
    --------
    >>> import designkit as dk
    >>> design = dk.exact_design([[1, -1], [1, 0], [1, 1]], 4)
    >>> design.counts, design.rows, design.status
    (array([2, 0, 2]), array([0, 0, 2, 2]), 'optimal')
    """

    criterion: str
    support: Ints
    support_counts: Ints
    candidate_count: int
    value: float
    efficiency_bound: float
    status: str
    approximate: Solution = field(repr=False)

    @property
    def runs(self) -> int:
        """The number of runs, N."""
        return int(self.support_counts.sum())

    @property
    def rows(self) -> Ints:
        """The candidate of each run, shape (N,), so that ``candidates[rows]`` is the design."""
        return np.repeat(self.support, self.support_counts)

    @cached_property
    def counts(self) -> Ints:
        """The runs at every candidate, shape (m,). It is built when first asked for."""
        counts = np.zeros(self.candidate_count, dtype=np.int64)
        counts[self.support] = self.support_counts
        return counts

    def __repr__(self) -> str:
        return (
            f"Exact {self.criterion} design of {self.runs:,} runs on {len(self.support):,} of "
            f"{self.candidate_count:,} candidates: {value_in_words(self.criterion, self.value)}, "
            f"efficiency at least {percent_at_least(self.efficiency_bound)} ({self.status})"
        )


@savable("designkit.models_design")
@dataclass(frozen=True, eq=False, repr=False)
class ModelsDesign(ExactDesign):
    """The `ExactDesign` for `Models`. Its `value` is as in `ModelsSolution`.

    Attributes
    ----------
    values : ndarray, shape (models,)
        The design's value in each model alone, as `ExactDesign.value`.
    efficiencies : ndarray, shape (models,)
        Lower bounds on its efficiency in each model, against that model's own best approximate
        design within the same limits.

    Examples
    --------
    Five runs for a line and a parabola together:

    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander([-1, 0, 1], 3, increasing=True)
    >>> design = dk.exact_design(dk.Models([X[:, :2], X]), 5)
    >>> design.counts, design.efficiencies.round(2)
    (array([2, 1, 2]), array([0.89, 0.95]))
    """

    approximate: ModelsSolution = field(repr=False)
    values: Floats
    efficiencies: Floats

    def __repr__(self) -> str:
        return f"{super().__repr__()}; {describe_models(self.approximate.over, self.efficiencies)}"


def exact_design(
    candidates: Any,
    runs: int | Sequence[int] | None,
    criterion: Criteria = "D",
    *,
    replicates: bool = True,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    cost: ArrayLike | None = None,
    budget: float | None = None,
    earlier: Any = None,
    information: Any = None,
    start: ArrayLike | ExactDesign | None = None,
    effort: float = 1.0,
    time_limit: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
    prove: bool = False,
) -> ExactDesign:
    """Choose whole runs among the candidates, so that XᵀX is best by a criterion.

    Roundings of the approximate design, and random designs, are improved by tabu search over
    exchanges of one run for one candidate, on all cores.

    Parameters
    ----------
    candidates : array_like, shape (m, n)
        As for `solve`, so also `Blocks`, of which each is one run, or `Models`.
    runs : int, sequence of int or None
        The number of new runs, N. With `groups`, the number in each group. With None, as many
        as it is best to buy with the budget.
    criterion : {"D", "A", "I"}, C, L, Dk or Ak
    replicates : bool
        Whether a candidate may be run more than once.
    lower, upper : int or array_like of shape (m,), optional
        The least and the most runs at each candidate. `upper` may hold infinity.
    groups : array_like of int, shape (m,), optional
        The group, such as a block, of each candidate, numbered from 0.
    cost : float or array_like of shape (m,), optional
        The cost of one run at each candidate, in the unit of `budget`.
    budget : float, optional
        The most that the new runs may cost.
    earlier : array_like, shape (r, n), optional
        The model rows, or the blocks, of runs already made.
    information : array_like, shape (n, n), optional
        Further information in hand, on the scale of XᵀX, to which it is added. For `Models`,
        this and `earlier` are lists, with an entry or None for each.
    start : array_like of shape (m,) or ExactDesign, optional
        Counts to improve on. The result is never worse.
    effort : float
        Multiplies the work of a search without a time limit.
    time_limit : float, optional
        Search for this many seconds. It ends sooner if the design is proven optimal, or if
        hundreds of starts agree on it.
    seed : int
        Without a time limit, one seed gives one design, whatever the number of cores.
    progress : bool, optional
        Whether to show a progress bar. By default, long work shows one in a terminal or notebook.
    prove : bool
        Go on by branch and bound until no exact design can be better, or until `time_limit` or
        Ctrl-C. The time that this takes grows steeply with the problem. Not for `Blocks` or
        `Models`.

    Returns
    -------
    ExactDesign
        It can always estimate the criterion's target. For `Models` it is a `ModelsDesign`.

    Raises
    ------
    InputError
        An argument is malformed.
    NotEstimableError
        Columns depend on each other in a way that hides the target.
    InfeasibleError
        The runs are too few, the limits conflict, or only singular designs were found.

    Warns
    -----
    ConvergenceWarning
        Ctrl-C ended the search. The result and its bound are valid.

    Examples
    --------
    >>> import numpy as np
    >>> import designkit as dk
    >>> X = np.vander([-1, -0.5, 0, 0.5, 1], 3, increasing=True)
    >>> dk.exact_design(X, 6).counts
    array([2, 0, 2, 0, 2])

    Four runs cannot be shared evenly among three points, but no four runs do better.

    >>> round(dk.exact_design(X, 4).efficiency_bound, 3)
    0.945
    >>> round(dk.exact_design(X, 4, prove=True).efficiency_bound, 3)
    1.0
    """
    effort, seed = positive_number(effort, "effort"), whole_number(seed, "seed", 0)
    if not isinstance(prove, bool | np.bool_):
        raise InputError(f"prove must be True or False, not {prove!r}")
    monitor = Monitor("The exchange", OPTIMAL_GAP, time_limit=time_limit, progress=progress)
    source = candidates.sources[0] if isinstance(candidates, Models) else as_source(candidates)
    limits: dict[str, Any] = {"lower": lower, "upper": upper, "cost": cost, "budget": budget}
    rules = read_rules(source.shape[0], runs, replicates=replicates, groups=groups, **limits)
    first = None if start is None else rules.check_start(start)
    problem: ExactProblem
    if isinstance(candidates, Models):
        each = _each_in_hand(candidates, earlier, information)
        problem = ModelsProblem(candidates, criterion, rules, each, summed=False)
    else:
        in_hand = _in_hand(source, earlier, information)
        problem = ExactProblem(source, as_criterion(criterion), rules, in_hand, summed=False)
    options = SearchOptions(effort, seed, progress)
    design = inner_exact_design(problem, monitor, options, first, prove=bool(prove))
    if design.status == "interrupted":
        warn(INTERRUPTED, ConvergenceWarning)
    return design


def inner_exact_design(
    problem: ExactProblem,
    monitor: Monitor,
    options: SearchOptions,
    start: Ints | None = None,
    *,
    prove: bool = False,
) -> ExactDesign:
    """`exact_design` as a step of other work, usually under `Monitor.child`. It never warns."""
    chosen = problem.criterion
    if isinstance(chosen, Phi) or chosen.power not in (0, -1):
        raise InputError(
            f"exact_design serves D, A, I, C, L, Dk and Ak, not {chosen.name}; for that, "
            "apply round_weights to the result of solve"
        )
    with serial_blas(), monitor:
        search = (ProvingSearch if prove else _search_for)(problem, monitor, options)
        search.run(start)
    best = search.multistart.best
    bound = search.efficiency_bound(best)
    ending = monitor.reason or ("time_limit" if search.multistart.cut_short else "searched")
    design = ExactDesign(
        criterion=search.name,
        support=best.support,
        support_counts=best.counts,
        candidate_count=problem.source.shape[0],
        value=search.value(best),
        efficiency_bound=bound,
        status="optimal" if bound >= 1 - OPTIMAL_GAP else ending,
        approximate=search.approximate,
    )
    if isinstance(search, ModelsSearch):
        return ModelsDesign(**vars(design), **search.per_model(best))
    return design


def _search_for(problem: ExactProblem, monitor: Monitor, options: SearchOptions) -> ExchangeSearch:
    if isinstance(problem, ModelsProblem):
        return ModelsSearch(problem, monitor, options)
    kind = ExchangeSearch if problem.source.depth is None else BlockSearch
    return kind(problem, monitor, options)


def _each_in_hand(models: Models, earlier: Any, information: Any) -> list[Floats]:
    given = models.each(earlier, "earlier"), models.each(information, "information")
    in_hand = []
    for number, own in enumerate(zip(models.sources, *given, strict=True)):
        with located(f"model {number}"):
            in_hand.append(_in_hand(*own))
    return in_hand


def _in_hand(source: Source, earlier: Any, information: ArrayLike | None) -> Floats:
    """Rows whose outer products sum to the information in hand."""
    width = source.shape[1]
    try:
        rows = prior_rows(information, width)
    except InputError:
        finite_array(information, "information", 2)
        raise InputError(
            f"information must be a symmetric positive semidefinite matrix of shape "
            f"{(width, width)}; runs already made go in `earlier`"
        ) from None
    if earlier is None or as_floats(earlier, "earlier").shape[:1] == (0,):
        return rows
    names = list(getattr(earlier, "columns", ()))
    if names and source.names and names != list(source.names):
        raise InputError(f"earlier has the columns {names}, but the candidates {source.names}")
    blocks = source.depth is not None and np.ndim(earlier) == 3
    made = stacked(finite_array(earlier, "earlier", 2 + blocks))
    if made.shape[1] != width:
        raise InputError(f"earlier has {made.shape[1]} columns, but the candidates have {width}")
    return np.concatenate([made, rows])
