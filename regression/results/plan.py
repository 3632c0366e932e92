"""What `Experiment.plan` returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.saved import Savable, savable
from designkit.io.tables.writing import guard_run_sheet, write_run_sheet
from designkit.io.text import PathLike
from designkit.report.page import Report
from regression.model.fitting_formula import fitting_formula
from regression.output.one_sheet import with_new_runs
from regression.output.reports import plan_report, plan_text
from regression.results.evaluation import Evaluation
from regression.results.ratios import efficiency_by_ratio

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from regression.experiment import Experiment

CUT_SHORT = {
    "time_limit": "The time limit cut the search short; more time may give a better plan.",
    "interrupted": "The search was interrupted; a full one may give a better plan.",
}


@savable("regression.plan", version=2)
@dataclass(frozen=True, eq=False, repr=False)
class Plan(Savable):
    """The runs to make, the approximate design behind them, and what is proven about both.

    Attributes
    ----------
    experiment : Experiment
    criterion : str
        ``"D"``, ``"A"``, ``"I"``, ``"E"``, ``"c"``, ``"L"``, ``"Dk"``, ``"Ak"`` or ``"Phi"``.
    aim : str
        The criterion in words.
    runs : DataFrame or None
        The new runs in random order, group by group, in each factor's unit and indexed by run
        number. None if only the approximate design was asked for.
    value : float
        The criterion's value, as `designkit.Solution` defines it, for the information per run:
        of `runs` with the earlier ones, or else of the approximate design.
    efficiency_bound : float or None
        A proven lower bound on that design's efficiency against every design on `bound_set`.
        None where nothing is proven.
    bound_set : str or None
        The designs that the bound compares with, in words.
    approximate : DataFrame or None
        The optimal settings, with the share of the new runs that each should get as ``weight``.
        None where the grid is too large to scan.
    approximate_value, approximate_bound : float or None
        The value and the efficiency bound of the approximate design.
    candidates : DataFrame or None
        The settings over which the bounds are proven. None for a grid that is not listed.
    sensitivity : ndarray, shape (len(candidates),), or None
        The approximate design's sensitivity at each, scaled so that its bound is 1.
    earlier : DataFrame or None
        The runs already made.
    cost : float or None
        The cost of `runs`.
    status : str
        ``"searched"``, ``"time_limit"`` or ``"interrupted"`` for runs. For an approximate design
        alone, as in `designkit.Solution`.
    notes : tuple of str
        Cautions.
    earlier_sheet : DataFrame or None
        The earlier runs as their sheets have them: with the responses, and those that failed.
    efficiencies : DataFrame or None
        A row for each of several guesses or rivals. Its ``efficiency`` is the plan's under that
        model, against the model's own best approximate design.
    proof : {"complete", "partial"} or None
        If it is complete, no plan of whole runs on `proof_set` is better. Where it is set under
        ``prove=True``, `efficiency_bound` is against the best such plan.
    proof_set : str or None
        The plans that the proof compares with, in words.

    Examples
    --------
    >>> import regression as rg
    >>> heat = rg.Continuous(150, 200, unit="°C")
    >>> plan = rg.Experiment({"heat": heat}, "quadratic", response="yield [%]").plan(6)
    >>> sorted(plan.runs["heat"])
    [150.0, 150.0, 175.0, 175.0, 200.0, 200.0]
    >>> plan.approximate.round(2)
        heat  weight
    0  150.0    0.33
    1  175.0    0.33
    2  200.0    0.33
    >>> round(plan.efficiency_bound, 4)
    1.0
    """

    experiment: "Experiment"
    criterion: str
    aim: str
    runs: pd.DataFrame | None
    value: float
    efficiency_bound: float | None
    bound_set: str | None
    approximate: pd.DataFrame | None
    approximate_value: float | None
    approximate_bound: float | None
    candidates: pd.DataFrame | None
    sensitivity: Floats | None
    earlier: pd.DataFrame | None
    cost: float | None
    status: str
    notes: tuple[str, ...]
    earlier_sheet: pd.DataFrame | None = None
    _options: dict[str, Any] | None = None  # Those with which a plan in strata is made again.
    efficiencies: pd.DataFrame | None = None
    proof: str | None = None
    proof_set: str | None = None

    @property
    def parameters(self) -> list[str]:
        """The names of the model's parameters."""
        return self.experiment.parameters

    @property
    def formula(self) -> str | None:
        """The formula with which statsmodels fits the table from `Experiment.read_sheet`.

        Its coefficients are in the experiment's coding. None for a nonlinear mean, a function,
        or rivals alone.
        """
        sheets = self.experiment._sheets
        if self.experiment.rivals and self.experiment.model is None:
            return None
        blocks = () if self.runs is None else self._all_runs().get(sheets.block, ())
        labels = sorted(set(blocks))
        return fitting_formula(sheets.space.model, sheets.response, sheets.block, labels)

    @property
    def sheet(self) -> pd.DataFrame:
        """The run sheet: run numbers, settings with units in the headers, and empty responses."""
        sheet = self.experiment._sheets.with_units(self._new_runs().reset_index())
        return sheet.assign(**dict.fromkeys(self.experiment._sheets.responses, np.nan))

    @property
    def full_sheet(self) -> pd.DataFrame:
        """The earlier runs with their responses, and then `sheet`, to be fitted as one."""
        layout, earlier = self.experiment._sheets, self.earlier_sheet
        if earlier is None and self.earlier is not None:
            earlier = layout.with_units(self.earlier.reset_index())
        return self.sheet if earlier is None else with_new_runs(layout, earlier, self.sheet)

    def write_sheet(self, path: PathLike, *, force: bool = False, full: bool = False) -> Path:
        """Write the run sheet.

        Parameters
        ----------
        path : str or Path
            Ends in ``.csv``, ``.tsv`` or ``.xlsx``.
        force : bool
            Overwrite the file even if responses have been typed into it.
        full : bool
            Write `full_sheet`, which has the earlier runs too.

        Returns
        -------
        Path

        Examples
        --------
        >>> path = plan.write_sheet("runs.csv")
        >>> path.read_text("utf-8-sig").splitlines()[0]
        'run,heat [°C],yield [%]'
        """
        sheet = self.full_sheet if full else self.sheet
        guard_run_sheet(path, sheet, force=force)
        return write_run_sheet(sheet, path)[0]

    def write(self, folder: PathLike, *, force: bool = False, source: str = "") -> list[Path]:
        """Write all that ``designkit plan --out`` does: sheets, picture, report and saved plan.

        Parameters
        ----------
        folder : str or Path
        force : bool
            Overwrite run sheets even if responses have been typed into them.
        source : str, optional
            Text that the report shows as the plan's origin, such as its plan file.

        Returns
        -------
        list of Path

        Examples
        --------
        >>> sorted(path.name for path in plan.write("results"))
        ['approximate.csv', 'plan.json', 'plan.png', 'report.html', 'runs.csv', 'runs.xlsx']
        """
        from regression.output.folder import write_all

        return write_all(self, self.experiment._sheets, Path(folder), force, source)

    def evaluate(self) -> Evaluation:
        """Judge the runs, together with any earlier ones.

        Examples
        --------
        >>> plan.evaluate().efficiency.round(2).to_dict()
        {'D': 1.0, 'A': 0.89, 'I': 0.89, 'G': 1.0}
        """
        self._new_runs()
        return self.experiment.evaluate(self)

    def plot(self) -> "Figure":
        """Draw the runs and the approximate design in their region."""
        from regression.output.design_plots import plot_plan

        return plot_plan(self, self.experiment._sheets)

    def plot_sensitivity(self) -> "Figure":
        """Draw the sensitivity function along each factor, under the bound that proves it."""
        from regression.output.diagnostic_plots import plot_sensitivity

        return plot_sensitivity(self, self.experiment._sheets.space.searched)

    def plot_efficiencies(self) -> "Figure":
        """Draw the efficiency under each guess or rival."""
        from regression.output.efficiency_plots import plot_efficiencies

        model = self.experiment._sheets.space.searched.model
        return plot_efficiencies(self.efficiencies, model, self.criterion)

    def efficiency_by_ratio(self, ratios: Iterable[Any] | None = None) -> pd.DataFrame:
        """Judge a plan in strata under other variance ratios, each against a plan made for it.

        Parameters
        ----------
        ratios : sequence of float, optional
            With several strata, each may be a sequence with one ratio for each stratum. By
            default they run from a tenth of the guess to ten times it.

        Returns
        -------
        DataFrame
            By ratio: this plan's ``value``, its ``efficiency`` against the best plan that a search
            with a quarter of the effort finds, and its proven ``efficiency_bound``.
        """
        return self._by_ratio.copy() if ratios is None else efficiency_by_ratio(self, ratios)

    def plot_ratios(self) -> "Figure":
        """Draw `efficiency_by_ratio`."""
        from regression.output.strata_plots import plot_ratios

        return plot_ratios(self._by_ratio, self.experiment.strata, self.criterion)

    @cached_property
    def _by_ratio(self) -> pd.DataFrame:
        return efficiency_by_ratio(self, None)

    def _new_runs(self) -> pd.DataFrame:
        if self.runs is None:
            raise InputError("this plan is an approximate design; give plan() a number of runs")
        return self.runs

    def _all_runs(self) -> pd.DataFrame:
        runs, earlier = self._new_runs(), self.earlier
        return runs if earlier is None else pd.concat([earlier, runs[earlier.columns]])

    def __repr__(self) -> str:
        return plan_text(self, self.experiment._sheets)

    def _repr_html_(self) -> str:
        return plan_report(self, self.experiment._sheets, brief=True).fragment()


def report_of(plan: Plan) -> Report:
    return plan_report(plan, plan.experiment._sheets)
