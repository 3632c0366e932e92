"""Passing a geometric problem, and a caller's options, on to `solve`."""

from typing import Any

from designkit.candidates.source import Source
from designkit.criteria.named import Criterion
from designkit.errors import InputError
from designkit.messages import suggest
from designkit.results import Solution
from designkit.solving import solve

# The other options of `solve` would change the problem.
_PASSED_ON = (
    *("method", "start", "pivot", "step", "eliminate", "seed"),
    *("max_iter", "time_limit", "callback", "progress"),
)


def check_options(options: dict[str, Any], *own: str) -> None:
    """Refuse what cannot be passed on. `own` are the caller's further options, for the hint."""
    for option in options:
        if option not in _PASSED_ON:
            hint = suggest(option, (*own, "tol", *_PASSED_ON))
            raise InputError(f"there is no option {option!r}.{hint}")


def solve_for(
    name: str, source: Source, criterion: str | Criterion, tol: float, options: dict[str, Any]
) -> Solution:
    """Solve, with errors that call the rows by the `name` that the caller knows."""
    try:
        return solve(source, criterion, tol=tol, **options)
    except InputError as error:
        raise InputError(str(error).replace("candidates: ", f"{name}: ")) from None
