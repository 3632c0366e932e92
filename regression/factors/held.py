"""Factors that are held at one setting.

They have no column in `points`, so regions, models and searches never meet a range of zero width.
Tables list them, and expressions read them as constants.
"""

from collections.abc import Iterable, Sequence
from typing import Self

from designkit.errors import InputError
from regression.factors.kinds import Factor


class Factors(tuple[Factor, ...]):
    """The factors that vary. `declared` holds the others too, in the user's order."""

    declared: tuple[Factor, ...]

    def __new__(cls, factors: Iterable[Factor]) -> Self:
        every = declared(factors)
        varied = super().__new__(cls, (factor for factor in every if factor.span))
        varied.declared = every
        return varied


def declared(factors: Iterable[Factor]) -> tuple[Factor, ...]:
    return factors.declared if isinstance(factors, Factors) else tuple(factors)


def declared_names(factors: Sequence[Factor]) -> list[str]:
    return [factor.name for factor in declared(factors)]


def held(factors: Sequence[Factor]) -> list[Factor]:
    return [factor for factor in declared(factors) if not factor.span]


def constants(factors: Sequence[Factor]) -> dict[str, float]:
    return {factor.name: factor.low for factor in held(factors)}


def require_varied(name: str, factors: Sequence[Factor], cure: str) -> None:
    for factor in held(factors):
        if factor.name == name:
            raise InputError(f"{name} is held at {factor.describe()}, so {cure}")


def held_notes(factors: Sequence[Factor]) -> list[str]:
    """What holding factors constant means for the model and for a mixture."""
    if not (fixed := held(factors)):
        return []
    settings = ", ".join(f"{factor.name} = {factor.describe()}" for factor in fixed)
    note = f"Held constant in every run, with no effect to estimate: {settings}."
    if any(factor.total for factor in fixed):
        part = next(factor for factor in factors if factor.total)
        note += f" The other components add up to {part.total:g} {part.unit or ''}".rstrip() + "."
    return [note]
