"""An optimised truss, with the proof of its quality."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from designkit.arrays import Floats, Ints, whole_number
from designkit.errors import InfeasibleError
from designkit.io.saved import savable
from designkit.monitor import Progress
from truss.model.goals import TrussGoal
from truss.model.layout_rules import NO_RULES, LayoutRules
from truss.output import trade_off
from truss.records import Alternative, DesignRecord
from truss.results.analysis import Analysis, field_values
from truss.sizing.allocation import allocated


def _count_disturbances(fields: dict[str, Any], version: int) -> dict[str, Any]:
    """Up to version 2, only the steps tell that the last cases were made up."""
    structure = fields["_structure"]
    if "braced" in fields.get("steps", ()) and len(structure.bars):
        structure = replace(structure, disturbances=structure.dimension)
    return fields | {"_structure": structure}


@savable("truss.design", version=3, migrate=_count_disturbances)
@dataclass(frozen=True, eq=False, repr=False)
class Design(Analysis):
    """An `Analysis` of an optimised truss. All figures describe exactly the bars listed.

    In a design for stress limits, `forces` are those that prove it strong enough. With several
    cases they may differ from the elastic ones, which `analyze` gives.

    Attributes
    ----------
    candidate_bars : int
        The size of the ground structure.
    status : str
        How the search ended: ``"converged"``, ``"max_iter"``, ``"time_limit"``, ``"callback"``,
        ``"interrupted"`` or ``"stalled"``.
    iterations : int
        The steps that it took.
    method : str
        The methods that took them, joined by ``+``.
    history : tuple of designkit.Progress
        One entry for each scan of all candidate bars, with values in SI.
    steps : tuple of str
        What was done afterwards, out of ``"rationalized"``, ``"braced"``, ``"allocated"``,
        ``"resized"`` (for the elastic forces) and ``"sized"``.
        What it cost shows in `efficiency_bound`.
    counts : ndarray of int, shape (m,), or None
        The strands in each bar, after `allocate`.

    Examples
    --------
    >>> import truss
    >>> problem = truss.Problem(
    ...     truss.Box(["4 m", "2 m"], divisions=[4, 2]),
    ...     truss.Support(where={"x": "0 m"}),
    ...     truss.Load(at=["4 m", "1 m"], force=["0 kN", "-100 kN"]),
    ...     material="steel",
    ... )
    >>> design = truss.minimize_volume(problem)
    >>> f"{design.mass:.1f~P}", design.bound_set, round(design.efficiency_bound, 3)
    ('33.2 kg', 'candidates', 1.0)
    """

    _aim: TrussGoal
    _plastic_forces: Floats | None
    _bound: float
    candidate_bars: int
    status: str
    iterations: int
    method: str
    history: tuple[Progress, ...]
    steps: tuple[str, ...] = ()
    counts: Ints | None = None
    _rules: LayoutRules = NO_RULES
    _alternatives: tuple[Alternative, ...] = ()
    _bound_set: str = "candidates"

    @property
    def converged(self) -> bool:
        """Whether the search reached ``efficiency_bound >= 1 - tol``, before any `steps`."""
        return self.status == "converged"

    @property
    def value(self) -> Any:
        """What was minimised: the compliance, or the volume with the cost of any joints."""
        return self._shown(self._record.value, self._aim.minimises)

    @property
    def value_bound(self) -> Any:
        """No truss in the `bound_set` that meets the goal's conditions has a lower `value`."""
        return self._shown(self._record.value_bound, self._aim.minimises)

    @property
    def bound_set(self) -> str | None:
        """The trusses that `value_bound` covers, or None if nothing is proven.

        ``"candidates"`` are those of the candidate bars. ``"domain"`` is every truss in the domain,
        wherever its nodes are.
        """
        return self._record.proven_set

    @property
    def ideal_value(self) -> Any:
        """The least `value` on these members, if each may have any area and is fully stressed.

        What lies between `value_bound` and this is lost by the layout, and the rest by sections,
        buckling and other limits. It is None for a compliance goal, or a very large truss.
        """
        ideal = self._record.ideal_value
        return None if ideal is None else self._shown(ideal, self._aim.minimises)

    @property
    def efficiency_bound(self) -> float:
        """`value_bound` over `value`: a proven lower bound on this design's efficiency."""
        return self._record.efficiency_bound

    @property
    def strand_area(self) -> Any:
        """The cross-section of one strand, after `allocate`."""
        if self.counts is None:
            return None
        return self._shown(float(self._structure.areas[0] / self.counts[0]), "area")

    @property
    def trade_off(self) -> Any:
        """The best trusses found under `max_members`, a DataFrame by rising count of members.

        The last row is this design, and without `max_members` it is the only one.
        """
        return trade_off.trade_off_table(self._record)

    def with_members(self, count: int) -> "Design":
        """The best truss in `trade_off` that has at most `count` members.

        Parameters
        ----------
        count : int

        Returns
        -------
        Design

        Raises
        ------
        InfeasibleError
            All have more.

        Examples
        --------
        >>> few = truss.minimize_volume(problem, max_members=6)
        >>> plainest = few.with_members(2)
        >>> len(plainest.bars), f"{plainest.mass:.1f~P}"
        (2, '37.6 kg')
        """
        count, front = whole_number(count, "count"), self._record.front
        if not (last := sum(len(one.structure.bars) <= count for one in front)):
            raise InfeasibleError(
                f"no truss in the trade-off has at most {count:,} members. The fewest are "
                f"{len(front[0].structure.bars):,}."
            )
        if last == len(front):
            return self
        rules, plainer = replace(self._rules, max_members=count), self._alternatives[: last - 1]
        return Design(*field_values(replace(front[last - 1], rules=rules, alternatives=plainer)))

    def plot_trade_off(self, *, ax: Any = None) -> Any:
        """Draw `trade_off` as a curve, with some of its trusses below.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Given these, only the curve is drawn.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return trade_off.draw_trade_off(self._record, ax)

    def analyze(self) -> Analysis:
        """The same truss with its elastic forces.

        Returns
        -------
        Analysis
        """
        return Analysis(self._structure, self._response)

    def allocate(self, *, strands: int | None = None, stock_area: Any = None) -> "Design":
        """Make each bar of a whole number of equal strands, and still meet the goal's conditions.

        A bar that equilibrium needs keeps at least one strand. The result's `efficiency_bound`
        shows what whole numbers cost at most.

        Parameters
        ----------
        strands : int
            The number of strands in all bars together. Their area follows from the goal.
        stock_area : area
            The area of a strand, in place of `strands`. Their number follows from the goal.

        Returns
        -------
        Design
            With `counts` and `strand_area`.

        Raises
        ------
        InfeasibleError
            There are too few strands, or too little material, for the bars that are needed.

        Examples
        --------
        >>> stranded = design.allocate(strands=100)
        >>> int(stranded.counts.sum()), stranded.efficiency_bound > 0.8
        (100, True)
        """
        return Design(*field_values(allocated(self._record, strands, stock_area)))

    @cached_property
    def _record(self) -> DesignRecord:
        return DesignRecord(*field_values(self))
