"""What `Experiment.fit` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from designkit.errors import InputError
from designkit.io.saved import Savable, savable
from designkit.io.tables.headers import key, split_header
from designkit.io.text import PathLike
from designkit.messages import listed, quoted, suggest
from regression.fitting.reports import fit_report, fit_text
from regression.fitting.response import ResponseFit

if TYPE_CHECKING:
    from regression.experiment import Experiment
    from regression.results.plan import Plan


@savable("regression.fit")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Savable):
    """An experiment's model, fitted to each response of its filled run sheets.

    ``fit["yield"]`` is one response's fit. It has ``coefficients``, ``terms``, ``variances``,
    ``lack_of_fit``, ``residuals``, ``best()``, ``predict()`` and the plots. With a single
    response, these can be had from the `Fit` itself.

    Attributes
    ----------
    experiment : Experiment
    responses : dict
        Each response's fit, by its name without the unit.
    sheet : DataFrame
        All the runs as one run sheet, those that failed too.
    notes : tuple of str
        Cautions, those of each response included.

    Examples
    --------
    >>> import regression as rg
    >>> study = rg.Experiment({"heat": (150, 200)}, "quadratic", response="yield")
    >>> sheet = {"heat": [150, 150, 175, 175, 200, 200], "yield": [59, 61, 79, 81, 69, 71]}
    >>> fit = study.fit(sheet, goal="maximize")
    >>> fit.coefficients[["estimate", "standard_error"]].round(2)
               estimate  standard_error
    name
    Intercept      80.0            1.00
    heat            5.0            0.71
    heat^2        -15.0            1.22
    >>> round(fit.best().settings["heat"])
    179
    >>> fit.predict({"heat": 175})["predicted"].round(2).tolist()
    [80.0]
    """

    experiment: "Experiment"
    responses: dict[str, ResponseFit]
    sheet: pd.DataFrame
    notes: tuple[str, ...]

    def __getitem__(self, response: str) -> ResponseFit:
        return self.responses[response_named(response, list(self.responses))]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in _FORWARDED:
            raise AttributeError(f"a Fit has no attribute {name!r}")
        return getattr(self._only(name), name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(_FORWARDED if len(self.responses) == 1 else ())})

    def follow_up(
        self, runs: int | None = None, criterion: Any = "D", *, response: Any = None, **options: Any
    ) -> "Plan":
        """Plan further runs after these, with the fitted parameters as the guess.

        Parameters
        ----------
        runs, criterion, **options
            As for `Experiment.plan`. Runs without a response count as failed.
        response : str, optional
            The response whose parameters are the guess, where there are several and it matters.

        Returns
        -------
        Plan
            Its ``full_sheet`` has these runs with their responses, and then the new ones.

        Examples
        --------
        >>> more = fit.follow_up(3)
        >>> sorted(more.runs["heat"]), len(more.full_sheet)
        ([150.0, 175.0, 200.0], 9)
        """
        if "earlier" in options:
            raise InputError("the fitted runs are the earlier ones, so leave out earlier")
        options = {"missing_responses": "failed"} | options
        return self.updated(response).plan(runs, criterion, earlier=self.sheet, **options)

    def updated(self, response: Any = None) -> "Experiment":
        """The experiment with the fitted parameters as its guess.

        Parameters
        ----------
        response : str, optional
            As for `follow_up`.
        """
        if (model := self.experiment._space.model).depth > 1:  # Each response has its own model.
            if model.guess is None:
                return self.experiment
            guess = dict(zip(model.parameters, model.guess.tolist(), strict=True))
            fits = self.responses.values() if response is None else [self[response]]
            guess |= pd.DataFrame([dict(fit.guess) for fit in fits]).mean().to_dict()
            return replace(self.experiment, guess=guess, draws=None)
        several = response is None and len(self.responses) > 1
        if several and self.experiment.guess is None and not self.experiment.rivals:
            return self.experiment
        if several:
            raise InputError(f"say which response gives the guess: {listed(self.responses)}")
        fitted = self._only("guess") if response is None else self[response]
        if fitted._guesses is None:
            return replace(fitted.experiment, guess=fitted.guess, draws=None)
        given, guesses = self.experiment, fitted._guesses
        pairs = zip(given.rivals, guesses[-len(given.rivals) :], strict=True)
        rivals = [replace(rival, guess=guess) if guess else rival for rival, guess in pairs]
        own = guesses[0] if len(guesses) > len(rivals) and guesses[0] else given.guess
        return replace(given, guess=own, rivals=rivals, draws=None)

    def write(self, folder: PathLike, *, source: str = "") -> list[Path]:
        """Write all that ``designkit fit --out`` does: the report, the tables and the saved fit.

        Parameters
        ----------
        folder : str or Path
        source : str, optional
            Text that the report shows as the experiment's origin, such as its plan file.

        Returns
        -------
        list of Path
        """
        from regression.fitting.folder import write_fit

        return write_fit(self, Path(folder), source)

    def _only(self, wanted: str) -> ResponseFit:
        first, *others = self.responses.values()
        if others:
            raise _SeveralResponsesError(
                f"there are several responses, so choose one, as in fit[{first.name!r}].{wanted}"
            )
        return first

    def __repr__(self) -> str:
        return fit_text(self.experiment.title, list(self.responses.values()), self.notes)

    def _repr_html_(self) -> str:
        fits = list(self.responses.values())
        return fit_report(self.experiment.title, fits, self.notes).fragment()


class _SeveralResponsesError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` answers."""


_FORWARDED = frozenset(
    name for name in [*dir(ResponseFit), *ResponseFit.__dataclass_fields__] if name[0] != "_"
)


def response_named(given: Any, names: Sequence[str]) -> str:
    """The response that is meant, whatever its case and unit."""
    for name in names:
        if isinstance(given, str) and key(name) in (key(given), key(split_header(given)[0])):
            return name
    raise InputError(f"there is no response {quoted(given)}.{suggest(given, names)}")


def by_response(given: Any, names: Sequence[str]) -> dict[str, Any]:
    """One value for all responses, or a mapping with a value for some."""
    if isinstance(given, Mapping):
        return {response_named(name, names): value for name, value in given.items()}
    return {} if given is None else dict.fromkeys(names, given)
