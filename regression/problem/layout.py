"""What is asked of a design in strata: the group of each run, and where the centre points go."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats, Ints, whole_number
from designkit.errors import InputError
from designkit.exact.strata.nesting import Nesting
from designkit.messages import located
from regression import plan_limits
from regression.problem.criteria import ModelCriterion
from regression.problem.design_space import DesignSpace
from regression.problem.request import Request, Runs, read_request
from regression.problem.strata import Stratum


@dataclass(frozen=True, eq=False)
class StrataRequest:
    """A request whose new runs, the centre points among them, are sorted by their groups.

    Attributes
    ----------
    depths : ndarray of int
        The stratum in which each factor is set. An easy factor's is the number of strata.
    centre_at : ndarray of int
        The places of `plain.centre` among the new runs.
    fixed : ndarray
        The whitened rows of the earlier runs, which lie in groups of their own, and then the rows
        of the model's prior.
    """

    plain: Request
    strata: Sequence[Stratum]
    nesting: Nesting
    depths: Ints
    centre_at: Ints
    fixed: Floats

    @cached_property
    def free(self) -> Bools:
        return ~np.isin(np.arange(len(self.nesting.groups)), self.centre_at)

    def rows(self, points: Floats) -> Floats:
        """Rows whose outer products add up to the information of the earlier and the new runs."""
        return np.concatenate(
            [self.fixed, self.nesting.whiten(self.plain.space.model.rows(points))]
        )

    def log_phi(self, points: Floats) -> float:
        criterion = self.plain.criterion
        return criterion.log_phi(criterion.value(self.rows(points)))

    def held(self, points: Floats) -> Bools:
        """The runs whose hard factors are as in the first run of their group."""
        firsts = self.nesting.ranges()[:, self.depths, 0]
        return (points == np.take_along_axis(points, firsts, axis=0)).all(axis=1)


def read_strata_request(
    space: DesignSpace,
    strata: Sequence[Stratum],
    criterion: ModelCriterion,
    runs: Any,
    earlier_groups: Ints,
    **options: Any,
) -> StrataRequest:
    """`options` are those of `read_request`."""
    require_even_variance(space)
    if criterion.name not in ("D", "A", "I"):
        raise InputError(f"a plan with strata takes the criterion D, A or I, not {criterion.name}")
    given = {name: options[name] is not None for name in ("blocks", "max_repeats", "budget")}
    given["replicates"] = options["replicates"] is False or options["replicates"] is np.False_
    for name, present in given.items():
        if present:
            cure = "add a stratum without factors instead" if name == "blocks" else "leave it out"
            raise InputError(f"{name} cannot be combined with strata; {cure}")
    nesting = nesting_of(strata, lay_out(strata, runs))
    plain = read_request(space, criterion, len(nesting.groups), **options)
    depths, fixed = depths_of(space, strata), space.model.rows(plain.earlier.points)
    if len(fixed):
        fixed = nesting_of(strata, earlier_groups).whiten(fixed)
    fixed = np.concatenate([fixed, space.model.prior()])
    places = _centre_places(nesting, strata, len(plain.centre))
    plain = replace(
        plain, centre=_shared_centre(space, plain.centre, nesting.groups[places], depths)
    )
    return StrataRequest(plain, strata, nesting, depths, places, fixed)


def require_even_variance(space: DesignSpace) -> None:
    if space.model.weighted:
        raise InputError("designs in strata need runs of equal variance; leave out variance")


def nesting_of(strata: Sequence[Stratum], groups: Ints) -> Nesting:
    plan_limits.check(len(groups), plan_limits.RUNS_IN_STRATA, "runs in strata")
    return Nesting.of(groups, [stratum.variance_ratio for stratum in strata])


def depths_of(space: DesignSpace, strata: Sequence[Stratum]) -> Ints:
    hard = {name: at for at, stratum in enumerate(strata) for name in stratum.factors}
    return np.array([hard.get(name, len(strata)) for name in space.region.names])


def lay_out(strata: Sequence[Stratum], runs: Any) -> Ints:
    """Each run's group, shape (runs, strata). Groups without sizes are as even as they can be."""
    sized = {at: s.groups for at, s in enumerate(strata) if isinstance(s.groups, tuple)}
    if runs is None and not sized:
        raise InputError("a plan with strata needs runs, or the sizes of one stratum's groups")
    total = sum(sized[min(sized)]) if runs is None else whole_number(runs, "runs")
    plan_limits.check(total, plan_limits.RUNS_IN_STRATA, "runs in strata")
    for at, sizes in sized.items():
        if sum(sizes) != total:
            raise InputError(
                f"the groups of {strata[at].name} hold {sum(sizes)} runs, but the plan has {total}"
            )
    ends, groups = np.array([total]), []
    for at, stratum in enumerate(strata):
        inner = next((sized[other] for other in sized if other >= at), (1,) * total)
        with located(f"stratum {stratum.name!r}"):
            ends = _ends(ends, np.cumsum(inner), len(inner) if at in sized else stratum.groups)
        groups.append(np.searchsorted(ends, np.arange(total), "right"))
    return np.column_stack(groups)


def _ends(outer: Ints, units: Ints, count: int) -> Ints:
    """Cut the outer groups into so many, between units. All are given by where they end."""
    if not np.isin(outer, units).all():
        raise InputError(
            "each group must lie within one group of the stratum before; list the sizes in order"
        )
    if count < len(outer):
        raise InputError(
            f"groups counts those of the whole plan, so it must be at least the {len(outer)} of "
            f"the stratum before. For {count} in each of them, write {count * len(outer)}"
        )
    if count > len(units):
        raise InputError(f"{count} groups are more than the {len(units)} runs or groups within")
    members = np.split(units, np.searchsorted(units, outer[:-1], "right"))
    queue = [(-float(len(own)), at, 1) for at, own in enumerate(members)]
    heapq.heapify(queue)
    for _ in range(count - len(outer)):
        _, at, cuts = queue[0]
        heapq.heapreplace(queue, (-len(members[at]) / (cuts + 1), at, cuts + 1))
    parts = (part for _, at, cuts in queue for part in np.array_split(members[at], cuts))
    return np.sort([part[-1] for part in parts])


def _centre_places(nesting: Nesting, strata: Sequence[Stratum], count: int) -> Ints:
    """Centre points fill the fewest groups with hard factors, and are dealt among the others."""
    ranges, runs = nesting.ranges(), np.arange(len(nesting.groups))
    hard = max((at for at, stratum in enumerate(strata) if stratum.factors), default=-1)
    keys = [nesting.groups[:, hard]] * (hard >= 0)
    for level in range(len(strata), hard + 1, -1):
        keys.append(nesting.levels[:, level] - nesting.levels[ranges[:, level - 1, 0], level])
    return np.lexsort([runs, *keys[::-1]])[:count]


def _shared_centre(space: DesignSpace, centre: Runs, groups: Ints, depths: Ints) -> Runs:
    """Factors without a middle take turns among centre points, but not within their own group."""
    points, leaders = centre.points.copy(), np.arange(len(centre))
    for level, group in enumerate(groups.T):
        _, first, which = np.unique(group, return_index=True, return_inverse=True)
        if (own := depths == level).any():
            points[:, own], leaders = points[first[which]][:, own], first[which]
    same = (points == centre.points).all(axis=1)
    if same.all() or (space.table is None and space.region.allowed(points).all()):
        return replace(centre, points=points)
    return centre[leaders if (depths < groups.shape[1]).sum() == 1 else 0 * leaders]
