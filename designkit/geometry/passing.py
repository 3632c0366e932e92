"""Passing a geometric problem, and a caller's options, on to `solve`."""

from typing import Any

from designkit.candidates.source import Source
from designkit.criteria.named import C, Criterion, as_criterion
from designkit.dense.methods.choice import MethodOptions
from designkit.errors import InputError
from designkit.messages import suggest
from designkit.monitor import Monitor
from designkit.results import Solution
from designkit.solving import inner_solve

# The other options of `solve` would change the problem.
_FOR_MONITOR = ("max_iter", "time_limit", "callback", "progress")
_PASSED_ON = (*MethodOptions._fields, "start", *_FOR_MONITOR)


def check_options(options: dict[str, Any], *own: str) -> None:
    """Refuse what cannot be passed on. `own` are the caller's further options, for the hint."""
    for option in options:
        if option not in _PASSED_ON:
            hint = suggest(option, (*own, "tol", *_PASSED_ON))
            raise InputError(f"there is no option {option!r}.{hint}")


def solve_for(
    name: str, source: Source, criterion: str | Criterion, tol: float, options: dict[str, Any]
) -> Solution:
    """Solve, with errors that call the rows by the `name` that the caller knows.

    Only a c-optimal design warns of an early stop here. An enclosing body gives its own warning.
    """
    label = f"The {as_criterion(criterion).name} solve"
    monitor = Monitor(label, tol, **{key: options[key] for key in _FOR_MONITOR if key in options})
    method = MethodOptions(**{key: options[key] for key in MethodOptions._fields if key in options})
    try:
        solution = inner_solve(source, criterion, monitor, method, options.get("start"))
    except InputError as error:
        raise InputError(str(error).replace("candidates: ", f"{name}: ")) from None
    if isinstance(criterion, C):
        monitor.conclude(solution.efficiency_bound)
    return solution
