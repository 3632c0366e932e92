"""Load combinations: sums of load cases with factors."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.saved import savable
from designkit.messages import listed, located, quoted, suggest

SELF_WEIGHT = "self_weight"
_CHECKS = ("strength", "deflection", "both")


@savable("truss.combination")
@dataclass(frozen=True)
class Combination:
    """Load cases that act together, each with a factor.

    Parameters
    ----------
    name : str
    factors : dict of case name to float
        ``"self_weight"`` is the bars' own weight. A case that is left out does not act.
    check : {"both", "strength", "deflection"}
        Whether the members must resist it, the deflection limits hold under it, or both.

    Examples
    --------
    >>> import truss
    >>> ultimate = truss.Combination("ultimate", {"dead": 1.35, "live": 1.5})
    >>> loads = [
    ...     truss.Load(case="dead", node=1, force=[0, -20]),
    ...     truss.Load(case="live", node=1, force=[0, -10]),
    ... ]
    >>> hanger = truss.Layout([[0, 1], [0, 0]], [(0, 1)], areas=1)
    >>> problem = truss.Problem(hanger, truss.Support(node=0), loads, combinations=ultimate)
    >>> truss.analyze(problem).forces["ultimate"].round(3)
    array([42.])
    """

    name: str
    factors: Mapping[str, float]
    check: str = "both"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a combination's name must be a text, not {quoted(self.name)}")
        with located(f"combination {quoted(self.name)}"):
            if not isinstance(self.check, str) or self.check not in _CHECKS:
                hint = suggest(self.check, _CHECKS)
                raise InputError(f"there is no check {quoted(self.check)}.{hint}")
            object.__setattr__(self, "factors", _read_factors(self.factors))

    def __str__(self) -> str:
        terms = " + ".join(f"{factor:g} × {case}" for case, factor in self.factors.items())
        purpose = "" if self.check == "both" else f", for {self.check}"
        return f"{self.name} = {terms.replace('+ -', '− ')}{purpose}"


def _read_factors(factors: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(factors, Mapping) or not factors:
        raise InputError(f"factors must map the names of cases to numbers, not {quoted(factors)}")
    for case, factor in factors.items():
        real = isinstance(factor, numbers.Real) and not isinstance(factor, bool)
        if not real or not abs(float(factor)) < 1e30:
            raise InputError(f"the factor of {quoted(case)} must be a number, not {quoted(factor)}")
    if factors.get(SELF_WEIGHT, 0) < 0:
        raise InputError(f"the factor of {SELF_WEIGHT} cannot be negative")
    return {case: float(factor) for case, factor in factors.items()}


def combined(
    combinations: Sequence[Combination], cases: Sequence[str], loads: Floats, weighs: bool
) -> tuple[Floats, list[str]]:
    """The combinations' loads without self-weight, and a note on what none of them uses."""
    known = list(dict.fromkeys([*cases, *[SELF_WEIGHT] * weighs]))
    names = [each.name for each in combinations]
    for each in combinations:
        if names.count(each.name) > 1:
            raise InputError(f"two combinations are named {quoted(each.name)}. Rename one.")
        for case in (case for case in each.factors if case not in known):
            hint = " Set self_weight to true." if case == SELF_WEIGHT else suggest(case, known)
            raise InputError(
                f"combination {quoted(each.name)}: there is no case {quoted(case)}.{hint}"
            )
    factors = np.array([[each.factors.get(case, 0.0) for case in cases] for each in combinations])
    notes = []
    if unused := [c for c in known if not any(each.factors.get(c) for each in combinations)]:
        notes.append(f"No combination has a factor for {listed(unused)}, so that does not act.")
    weightless = [each.name for each in combinations if SELF_WEIGHT not in each.factors]
    if weighs and weightless and SELF_WEIGHT not in unused:
        notes.append(f"Self-weight has no factor in {listed(weightless)}, and does not act there.")
    return np.tensordot(factors, loads, 1), notes
