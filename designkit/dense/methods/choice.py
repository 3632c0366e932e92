"""The methods by name, and the problems that each fits."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from designkit.arrays import whole_number
from designkit.criteria.named import Criterion, Dk
from designkit.dense.methods.active_set import ActiveSet
from designkit.dense.methods.automatic import Automatic
from designkit.dense.methods.conic import Conic
from designkit.dense.methods.gradient import Gradient, Multiplicative
from designkit.dense.methods.newton import Newton
from designkit.dense.methods.rank_one import RankOne
from designkit.dense.methods.rank_one_kernel import PIVOTS, STEPS
from designkit.dense.subproblem import InnerMethod
from designkit.dense.weight_limits import Limits
from designkit.errors import InputError

_D, _DK, _TRACE, _PHI, _E = "D", "Dk", "A, I, L, C, Ak", "Phi", "E"
_PLAIN, _BOUNDED, _LINEAR = range(3)
_RANK_ONE, _SMOOTH = (_D, _DK, _TRACE), (_D, _DK, _TRACE, _PHI)
_EXACT_PIVOTS = ("steepest", "best", "scaled")


@dataclass(frozen=True)
class _Scope:
    """`reach` is the hardest kind of limit handled. `whole` methods use no working set."""

    families: tuple[str, ...]
    reach: int = _PLAIN
    whole: bool = False
    start: str = "kumar-yildirim"
    pivots: tuple[str, ...] = ()
    eliminates: bool = False


_METHODS = {
    "auto": _Scope((*_SMOOTH, _E), _LINEAR),
    "rank-one": _Scope(_RANK_ONE, pivots=_EXACT_PIVOTS),
    "gradient": _Scope(_SMOOTH, _BOUNDED),
    "active-set": _Scope(_SMOOTH),
    "newton": _Scope(_SMOOTH, _LINEAR),
    "conic": _Scope((_E,), _LINEAR),
    "multiplicative": _Scope(_SMOOTH, whole=True, start="uniform"),
    "frank-wolfe": _Scope(_RANK_ONE, whole=True, pivots=_EXACT_PIVOTS, eliminates=True),
    "wolfe-atwood": _Scope(_RANK_ONE, whole=True, pivots=_EXACT_PIVOTS, eliminates=True),
    "deferred-drops": _Scope(_RANK_ONE, whole=True, pivots=_EXACT_PIVOTS),
    "coordinate-descent": _Scope((_D,), whole=True, pivots=("steepest", "random"), eliminates=True),
    "dual-reduced-newton": _Scope((_D,), whole=True, start="uniform"),
    "dual-reduced-newton-active-set": _Scope((_D,)),
}


@dataclass(frozen=True)
class Method:
    """An inner method, whether it works on all candidates at once, and its usual start."""

    inner: InnerMethod
    whole: bool
    start: str


class MethodOptions(NamedTuple):
    """The arguments of `solve` that choose the method."""

    method: str = "auto"
    pivot: str | None = None
    step: str | None = None
    eliminate: bool = False
    seed: int = 0


AUTOMATIC = MethodOptions()


def choose_method(
    options: MethodOptions,
    criterion: Criterion,
    limits: Limits | None,
    has_prior: bool,
    tol: float,
    blocks: bool = False,
) -> Method:
    """Check that the method and its options fit the problem, and set it up."""
    name, pivot, step, eliminate, seed = options
    if not isinstance(name, str) or name not in _METHODS:
        raise InputError(f"unknown method {name!r}; use one of {', '.join(_METHODS)}")
    entry, family = _METHODS[name], _family(criterion)
    needed = _PLAIN if limits is None and not has_prior else _BOUNDED
    needed = _LINEAR if limits is not None and limits.linear else needed
    fitting = [key for key, it in _METHODS.items() if family in it.families and it.reach >= needed]
    # The methods with a pivot rule are those of rank-one steps.
    fitting = [key for key in fitting if not (blocks and _METHODS[key].pivots)]
    if name not in fitting:
        setting = ("", " with weight limits or a prior", " with linear constraints")[needed]
        setting += " on Blocks" * blocks
        raise InputError(
            f"method {name!r} does not fit criterion {criterion.name}{setting}; "
            f"those that do are {', '.join(fitting)}"
        )
    _check_options(options, family)

    rank_one = RankOne(
        name="rank-one" if name == "auto" else name,
        away=name != "frank-wolfe",
        pivot=PIVOTS.index(pivot or "steepest"),
        defer=name == "deferred-drops",
        eliminate=eliminate,
        floor=tol / 20,
        generator=np.random.default_rng(whole_number(seed, "seed", 0)),
    )
    if name == "coordinate-descent":
        rank_one.rule = STEPS.index(step or "constant")
    others: dict[str, InnerMethod] = {
        "auto": Conic() if family == _E else Automatic(None if blocks else rank_one),
        "gradient": Gradient(),
        "active-set": ActiveSet(),
        "newton": Newton(),
        "conic": Conic(),
        "multiplicative": Multiplicative(),
        "dual-reduced-newton": Newton(name, reduced=True),
        "dual-reduced-newton-active-set": Newton(name, reduced=True),
    }
    return Method(others.get(name, rank_one), entry.whole, entry.start)


def _family(criterion: Criterion) -> str:
    if isinstance(criterion, Dk):
        return _DK
    return {0.0: _D, -1.0: _TRACE, -math.inf: _E}.get(criterion.power, _PHI)


def _check_options(options: MethodOptions, family: str) -> None:
    name, pivot, step, eliminate, _ = options
    if pivot is not None and pivot not in _METHODS[name].pivots:
        takers = [key for key, entry in _METHODS.items() if pivot in entry.pivots]
        if not takers:
            raise InputError(f"unknown pivot {pivot!r}; use one of {', '.join(PIVOTS)}")
        raise InputError(f"pivot {pivot!r} does not fit {name!r}; it fits {', '.join(takers)}")
    if step is not None and step not in STEPS:
        raise InputError(f"unknown step {step!r}; use one of {', '.join(STEPS)}")
    if step is not None and name != "coordinate-descent":
        raise InputError(f"step is an option of method 'coordinate-descent', not of {name!r}")
    if eliminate and not (family == _D and _METHODS[name].eliminates):
        takers = [key for key, entry in _METHODS.items() if entry.eliminates]
        raise InputError(f"eliminate needs criterion D and one of the methods {', '.join(takers)}")
