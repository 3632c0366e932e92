"""The description of an experiment, and everything that can be asked of it."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.arrays import positive_number, whole_number
from designkit.errors import InputError
from designkit.io.saved import Savable, savable
from designkit.monitor import Monitor
from designkit.report.page import Report
from regression.output.made_runs import read_made
from regression.output.reports import problem_facts
from regression.output.sheet_checks import announce
from regression.output.sheets import PlannedRuns, SheetLayout, sources_in
from regression.problem.candidate_table import read_candidates
from regression.problem.compound import criterion_for
from regression.problem.description import Description, build_space, migrate, reading_notes
from regression.problem.design_space import DesignSpace
from regression.problem.layout import read_strata_request, require_even_variance
from regression.problem.request import read_request
from regression.problem.strata import read_strata
from regression.problem.uncertainty import guess_notes, kept_guess, kept_rivals
from regression.results.assembly import after_earlier, assemble
from regression.results.evaluation import Evaluation
from regression.results.over_models import plan_additions
from regression.results.plan import Plan
from regression.results.plan_in_strata import plan_in_strata
from regression.search.own_optima import with_optima
from regression.search.pipeline import default_tolerance, find_design
from regression.search.proving import proof_work, refuse_proof
from regression.search.spaced_runs import find_spaced
from regression.search.strata import STRATA_TOLERANCE

if TYPE_CHECKING:
    from regression.fitting.fit import Fit


@savable("regression.experiment", version=2, migrate=migrate)
@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Description, Savable):
    """Factors, the region in which they may be set, and the model to be fitted.

    Parameters
    ----------
    factors : mapping
        For each name a tuple ``(low, high)``, a list of numbers or of labels, or a `Continuous`,
        `Listed` or `Categorical`. With `candidates` it may instead list the columns to use.
    model : str or callable
        ``"linear"``, ``"interactions"``, ``"quadratic"``, ``"special cubic"`` or ``"cubic"``,
        which take Scheffé's form for a mixture; a formula such as ``"x * y + I(x**2)"``; or a
        function from a DataFrame of b runs to their model matrix, shape (b, n). A named model
        leaves out the powers for which a factor has too few levels.
    mixture : Mixture, optional
        Components with a fixed total, crossed with any `factors`.
    constraints : sequence of str or callable
        Conditions that every run must meet, in each factor's own unit, as in ``"x + y <= 10"``.
        A function takes a DataFrame of runs and returns True for each allowed one.
    forbid : sequence of mapping, str or callable
        Combinations of levels, as in ``{"catalyst": "Ni", "speed": 600}``, or conditions, that no
        run may meet.
    candidates : DataFrame or path, optional
        The only possible runs, in place of a grid. Extra columns are carried into the plan.
    levels : int or mapping of str to int, optional
        Grid points along each continuous factor. By default the grid has a few thousand points.
    mean : str or callable, optional
        A nonlinear mean in place of `model`: an expression in the factors and the names in
        `guess`, or a function ``mean(runs, **parameters)`` of a DataFrame of runs. For several
        responses, this or `model` maps each response's header to its own.
    guess : mapping, sequence, DataFrame or path, optional
        The parameters at which a nonlinear or generalised linear design is to be best. In place
        of a number, give ``{"values": [...]}``, ``{"uniform": [low, high]}``,
        ``{"normal": [mean, sd]}`` or ``{"lognormal": [median, sd of the log]}``. A table holds
        one draw of all parameters in each row, and perhaps its ``weight``.
    family : {"normal", "logit", "probit", "poisson"}
    variance : str or callable, optional
        The variance of a run, up to a constant: an expression in the factors, the columns of
        `candidates`, the parameters and ``mean``, or a function ``variance(runs, **parameters)``
        of a DataFrame of runs. Parameters and the mean are taken at the guess.
    coding : {"coded", "real"}, optional
        What the parameters, and so A, c and `guess`, refer to: numeric factors scaled to −1…1, or
        real units. By default they are coded, unless a `family` is given or coding would change
        the formula's meaning.
    response : str or sequence of str, optional
        The headers of the run sheet's empty columns, such as ``"yield [%]"``.
    title : str, optional
    strata : sequence of Stratum
        Whole plots, subplots or random blocks. The outermost comes first, and each further one
        lies within the one before.
    over_guesses : {"mean", "worst", "variance"}
        Over several guesses or rivals, a plan has the best mean of the criterion's logarithm, the
        best least efficiency, or the least mean variance.
    draws : int, optional
        About how many guesses stand for the distributions, or how many rows for a table.
    rivals : sequence of Rival
        Models that the plan serves as well, or in place of `model` and `mean`.
    correlation : float or array_like, optional
        Between the errors of responses that have their own means or models; 0 by default.
    optional_terms : str or sequence of str, optional
        A named model, a formula or a list of terms, to be estimated if the runs allow it.
    prior_spread : float, optional
        τ: how large an optional term's effect over its range may be, in error deviations.
        By default 1.

    Raises
    ------
    InputError
        The description is malformed. The message names the part and the cure.

    Examples
    --------
    >>> import regression as rg
    >>> study = rg.Experiment({"heat": (150, 200), "time": (20, 60)}, "linear", response="yield")
    >>> study.parameters
    ['Intercept', 'heat', 'time']

    A nonlinear mean needs a guess. For the Emax curve, the middle dose is known to be
    150 · 25 / (150 + 2 · 25).

    >>> curve = rg.Experiment(
    ...     {"dose": (0, 150)},
    ...     mean="e0 + emax * dose / (ed50 + dose)",
    ...     guess={"e0": 2, "emax": 30, "ed50": 25},
    ... )
    >>> curve.plan().approximate.round(2)
         dose  weight
    0    0.00    0.33
    1   18.75    0.33
    2  150.00    0.33
    """

    _space: DesignSpace = field(init=False)
    _sheets: SheetLayout = field(init=False)
    _notes: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for name in ("constraints", "forbid"):
            given = getattr(self, name)
            several = isinstance(given, list | tuple)
            keep(name, tuple(given) if several else (given,) * (given is not None))
        if isinstance(self.factors, Mapping):
            ranges = {k: v for k, v in self.factors.items() if isinstance(v, range)}
            listed = {k: list(v) for k, v in ranges.items() if len(v) < 10**6}
            keep("factors", {**self.factors, **listed})
        for name in ("factors", "mixture", "levels", "guess", "response", "correlation"):
            keep(name, copy.deepcopy(getattr(self, name)))
        keep("guess", kept_guess(self.guess))
        keep("rivals", kept_rivals(self.rivals))
        table = None
        if self.candidates is not None:
            table, frame = read_candidates(self.candidates, self.factors)
            keep("candidates", frame)
        keep("_space", build_space(self, table))
        keep("strata", read_strata(self.strata, self._space))
        keep("_sheets", SheetLayout(self, self._space))
        notes = reading_notes(self, table, self._space.region.factors)
        keep("_notes", notes + guess_notes(self._space.searched.model))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the description alone. What is built from it is full of closures."""
        return {each.name: getattr(self, each.name) for each in fields(Description)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def notes(self) -> tuple[str, ...]:
        """What the description was taken to mean. Every plan and evaluation repeats these."""
        return self._notes

    @property
    def parameters(self) -> list[str]:
        """The names of the model's parameters, in the order of its columns."""
        return list(self._space.model.parameters)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each factor that has one."""
        return {f.name: f.unit for f in self._space.region.factors.declared if f.unit}

    def plan(
        self,
        runs: int | None = None,
        criterion: Any = "D",
        *,
        earlier: Any = None,
        missing_responses: str | None = None,
        blocks: int | Sequence[int] | None = None,
        center_points: int = 0,
        replicates: bool = True,
        max_repeats: Any = None,
        cost: Any = None,
        budget: float | None = None,
        refine: bool = True,
        seed: int = 0,
        effort: float = 1.0,
        tol: float | None = None,
        time_limit: float | None = None,
        client: Any = None,
        min_spacing: Any = None,
        prove: bool | None = None,
    ) -> Plan:
        """Find the best runs, the approximate design, and a proven bound on their efficiency.

        Parameters
        ----------
        runs : int, optional
            The number of new runs, centre points included. Without it or a `budget`, only the
            approximate design is found.
        criterion : {"D", "A", "I", "E"} or criterion object
            Also ``designkit.Dk(terms)`` and ``designkit.Ak(terms)`` by term name, a `Contrast`,
            `Prediction` or `Function`, or the core's `C`, `L` and `Phi`. E and Phi give
            approximate designs only.
        earlier : DataFrame, path, Plan, or a list of them, optional
            Runs already made, such as a filled run sheet, which the new ones augment.
        missing_responses : {"failed", "pending"}, optional
            Whether earlier runs without a response are left out, or count as made. By default
            they failed, unless their sheet has no responses at all.
        blocks : int or sequence of int, optional
            The number of fixed blocks, or their sizes. Earlier runs are then in other blocks.
        center_points : int
            How many of the runs are at the centre.
        replicates : bool
            If False, no candidate is run twice, counting earlier runs.
        max_repeats : int, str, callable or array_like, optional
            The most new runs at each candidate, given like `cost`.
        cost : float, str, callable or array_like, optional
            The cost of a run: an expression, or a function of a DataFrame of runs. With a table
            of candidates also one of its columns, or one number for each row.
        budget : float, optional
            The most that the new runs may cost. Without `runs`, it decides their number.
        refine : bool
            Whether continuous factors may leave the grid. They stay on it if repeats are limited.
        seed : int
            Seeds the search and the order of the runs. Without a time limit it fixes the plan.
        effort : float
            Scales the length of the search for whole runs.
        tol : float, optional
            The gap to which the approximate design is proven: by default 1e-6, or 1e-4 on a grid
            that is too large to list. Where it only bounds whole runs, large models take less.
        time_limit : float, optional
            Seconds to search for, in place of `effort`.
        client : dask.distributed.Client, optional
            The cluster that scans a grid that is too large to list.
        min_spacing : mapping, optional
            One factor's name, with the least difference in it between new runs that agree in all
            other factors, as in ``{"time": "15 min"}``.
        prove : bool, optional
            Whether to prove that no plan on the listed candidates is better, for as long as that
            takes or `time_limit` allows. By default it is tried briefly where they are few.

        Returns
        -------
        Plan

        Raises
        ------
        InfeasibleError
            There are too few runs, the region is empty, or terms are confounded on all of it.

        Examples
        --------
        >>> plan = study.plan(4)
        >>> sorted(plan.runs.to_numpy().tolist())
        [[150.0, 20.0], [150.0, 60.0], [200.0, 20.0], [200.0, 60.0]]
        >>> round(plan.efficiency_bound, 4)
        1.0
        """
        space = self._space.searched
        effort, seed = positive_number(effort, "effort", 1e4), whole_number(seed, "seed", 0)
        exact = any(given is not None for given in (runs, blocks, budget))
        if tol is None:
            tol = STRATA_TOLERANCE if self.strata else default_tolerance(space, exact)
        monitor = Monitor("The plan", tol, time_limit=time_limit)
        tables, blocked = _tables(earlier, "earlier"), blocks is not None
        made = read_made(self._sheets, tables, "earlier", missing_responses, blocked=blocked)
        notes = [*announce(made.cautions), *self.notes]
        options: dict[str, Any] = {"earlier": made.runs, "center_points": center_points}
        options |= {"blocks": blocks, "replicates": replicates, "max_repeats": max_repeats}
        options |= {"cost": cost, "budget": budget}
        aim = criterion_for(criterion, space)
        if self.strata and min_spacing is not None:
            raise InputError("min_spacing cannot be combined with strata")
        if self.strata:
            refuse_proof(prove, "it does not serve strata")
            asked = read_strata_request(space, self.strata, aim, runs, made.groups, **options)
            search = {"refine": refine, "seed": seed, "effort": effort, "time_limit": time_limit}
            return plan_in_strata(self, asked, made, monitor, search, notes)
        request = read_request(space, aim, runs, **options, min_spacing=min_spacing)
        work = proof_work(request, prove, refine)
        request = with_optima(request, monitor, refine)
        on_grid = partial(find_design, client=client, proof_work=work)
        find = on_grid if request.spacing is None else find_spaced
        outcome = find(request, monitor, refine=refine, seed=seed, effort=effort)
        members, cautions = plan_additions(request, outcome, criterion, monitor, refine)
        plan = assemble(self, request, outcome, np.random.default_rng(seed), notes + cautions)
        return after_earlier(replace(plan, efficiencies=members), made, self._sheets)

    def evaluate(self, design: Any, *, missing_responses: str | None = None) -> Evaluation:
        """Judge any design under this experiment's model.

        Parameters
        ----------
        design : DataFrame, path, Plan, or a list of them
            One run in each row. A column named ``block`` gives fixed blocks, and one under each
            stratum's name gives its groups.
        missing_responses : {"failed", "pending"}, optional
            As for `plan`.

        Returns
        -------
        Evaluation

        Examples
        --------
        Changing one factor at a time wastes runs.

        >>> runs = {"heat": [150, 200, 175, 175], "time": [40, 40, 20, 60]}
        >>> study.evaluate(runs).efficiency.round(2).to_dict()
        {'D': 0.63, 'A': 0.6, 'I': 0.71, 'G': 0.6}
        """
        return self._evaluate(design, "design", missing_responses)

    def _evaluate(self, design: Any, name: str, missing: str | None) -> Evaluation:
        made = read_made(self._sheets, _tables(design, name), name, missing, blocked=True)
        if not len(made.runs):
            raise InputError(f"the design has no runs{' with a response' * bool(made.last_run)}")
        notes = (*announce(made.cautions), *self.notes)
        if self.strata:
            require_even_variance(self._space)
        groups = made.groups if self.strata else None
        return Evaluation(self, made.runs.points, made.runs.blocks, notes, groups)

    def compare(
        self, designs: Mapping[str, Any], *, missing_responses: str | None = None
    ) -> pd.DataFrame:
        """Set designs side by side.

        Parameters
        ----------
        designs : mapping
            A name for each design, which is anything that `evaluate` takes.
        missing_responses : {"failed", "pending"}, optional
            As for `plan`.

        Returns
        -------
        DataFrame
            One row for each design, with the columns of `Evaluation.summary`.

        Examples
        --------
        >>> star = {"heat": [150, 200, 175, 175], "time": [40, 40, 20, 60]}
        >>> table = study.compare({"optimal": study.plan(4), "star": star})
        >>> table["D efficiency"].round(2).to_dict()
        {'optimal': 1.0, 'star': 0.63}
        """
        if not isinstance(designs, Mapping):
            raise InputError('name the designs, as in {"ours": plan, "theirs": table}')
        judged = {
            name: self._evaluate(runs, f"design {name!r}", missing_responses).summary
            for name, runs in designs.items()
        }
        return pd.DataFrame(judged).T

    def efficiency_by_runs(
        self, runs: Iterable[int], criterion: Any = "D", **options: Any
    ) -> pd.DataFrame:
        """Plan for each of several sizes, to see what further runs would buy.

        Parameters
        ----------
        runs : iterable of int
        criterion, **options
            As for `plan`.

        Returns
        -------
        DataFrame
            Indexed by runs: the proven ``efficiency_bound``, then the columns of `compare`.

        Examples
        --------
        >>> study.efficiency_by_runs([3, 4, 5])["D efficiency"].round(2).to_dict()
        {3: 0.84, 4: 1.0, 5: 0.96}
        """
        plans = {count: self.plan(count, criterion, **options) for count in runs}
        table = pd.DataFrame({n: plan.evaluate().summary for n, plan in plans.items()}).T
        bounds = [
            math.nan if p.efficiency_bound is None else p.efficiency_bound for p in plans.values()
        ]
        table.insert(0, "efficiency_bound", bounds)
        return table.drop(columns="runs", errors="ignore").rename_axis("runs")

    def model_matrix(self, design: Any) -> pd.DataFrame:
        """The model's columns at some runs, in the experiment's coding.

        Parameters
        ----------
        design : DataFrame, path, Plan, or a list of them

        Returns
        -------
        DataFrame, shape (runs, parameters)
            A row for every run, with or without a response. For a nonlinear mean, its gradient
            at the guess.

        Examples
        --------
        >>> study.model_matrix({"heat": [150, 175], "time": [60, 30]})
           Intercept  heat  time
        0        1.0  -1.0   1.0
        1        1.0   0.0  -0.5
        """
        sheets = self._sheets.open(_tables(design, "design"), "design")
        points = np.concatenate([self._space.region.low[None][:0], *(s.points for s in sheets)])
        return pd.DataFrame(self._space.model.columns(points), columns=self.parameters)

    def read_sheet(self, *sheets: Any) -> pd.DataFrame:
        """Read filled run sheets into one table, ready to be fitted with `Plan.formula`.

        Parameters
        ----------
        *sheets : path, DataFrame, or a list of them
            CSV, TSV or xlsx files.

        Returns
        -------
        DataFrame
            Headers lose their units, settings are in each factor's unit, and a blank response is
            NaN. Other columns are kept. Beside sheets with blocks, those without make one more.
        """
        tables = [table for sheet in sheets for table in _tables(sheet, "sheet")]
        if not tables:
            raise InputError("give at least one run sheet")
        data, cautions = self._sheets.read(self._sheets.open(tables, "sheet"))
        announce(cautions)
        return data

    def fit(
        self,
        *sheets: Any,
        goal: Any = None,
        trials: int | str | None = None,
        model: Any = None,
        response: str | Sequence[str] | None = None,
    ) -> "Fit":
        """Fit the model to each response, at the settings that the sheets record.

        Parameters
        ----------
        *sheets : path, DataFrame, or a list of them
            Filled run sheets. A run that lacks a response is left out of that response's fit.
        goal : {"maximize", "minimize"}, float or mapping, optional
            What the best settings are to achieve: a number is a target. A mapping gives each
            response its own. Without a goal, both the highest and the lowest response are found.
        trials : int or str, optional
            For logit and probit, the trials behind each count of successes, or the column that
            holds them. By default the column ``trials``, or else 1.
        model : str or callable, optional
            A model to fit in place of the experiment's own, such as one with fewer terms; or
            the name of a rival. By default all rivals are fitted, and the best is reported.
        response : str or sequence of str, optional
            The columns to fit, in place of the experiment's responses.

        Returns
        -------
        Fit

        Raises
        ------
        NotEstimableError
            There are too few runs, terms are confounded, the outcomes are separated, or the fit
            does not converge.

        Examples
        --------
        >>> sheet = {"heat": [150, 200, 150, 200], "time": [20, 20, 60, 60]}
        >>> fit = study.fit(sheet | {"yield": [61, 69, 65, 77]}, goal="maximize")
        >>> fit.coefficients["estimate"].round(3).to_dict()
        {'Intercept': 68.0, 'heat': 5.0, 'time': 3.0}
        >>> fit.best().settings
        {'heat': 200.0, 'time': 60.0}
        """
        from regression.fitting.pipeline import fit_sheets

        tables = [table for sheet in sheets for table in _tables(sheet, "sheet")]
        return fit_sheets(self, tables, goal, trials, model, response)

    def _report(self) -> Report:
        facts = problem_facts(self, self._space)
        return Report(self.title or "Experiment", answer=facts, notes=self.notes)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().fragment()


def _tables(given: Any, name: str) -> list[Any]:
    """The tables in an argument. A plan stands for its runs and the earlier ones."""
    if isinstance(given, Iterator | ValuesView):
        given = list(given)
    if isinstance(given, list | tuple) and any(isinstance(item, Plan) for item in given):
        return [table for item in given for table in _tables(item, name)]
    if not isinstance(given, Plan):
        return sources_in(given)
    if given.runs is None:
        raise InputError(f"{name}: this plan has no runs; give plan() a number of runs")
    return [PlannedRuns(given.experiment._sheets.with_units(given._all_runs()))]
