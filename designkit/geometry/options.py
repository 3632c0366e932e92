"""The options of `solve` that the geometric problems pass on. The others would change them."""

from collections.abc import Iterable

from designkit.errors import InputError
from designkit.files.messages import suggest

_PASSED_ON = (
    *("method", "start", "pivot", "step", "eliminate", "seed"),
    *("max_iter", "time_limit", "callback", "progress"),
)


def check_options(options: Iterable[str], caller: str) -> None:
    for option in options:
        if option not in _PASSED_ON:
            known = (*_PASSED_ON, "tol", *(("centered",) if "enclosing" in caller else ()))
            raise InputError(f"{caller} has no option {option!r}.{suggest(option, known)}")
