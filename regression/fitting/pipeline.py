"""From filled run sheets to a `Fit`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from designkit.errors import InputError
from designkit.io.tables.headers import key, split_header
from designkit.messages import listed, located, quoted
from designkit.threads import serial_blas
from regression.factors.held import declared_names
from regression.fitting.choice import fit_response, with_model
from regression.fitting.fit import Fit, by_response
from regression.fitting.observations import likely_responses, observe
from regression.fitting.optimum import read_goal
from regression.output.one_sheet import one_sheet
from regression.output.sheet_checks import (
    Caution,
    RunSheet,
    announce,
    column_cautions,
    overlap_cautions,
    setting_cautions,
)
from regression.output.sheet_groups import group_cautions, reset_cautions
from regression.output.sheets import SheetLayout, sources_in

if TYPE_CHECKING:
    from regression.experiment import Experiment


def fit_sheets(
    experiment: "Experiment", tables: list[Any], goal: Any, trials: Any, model: Any, response: Any
) -> Fit:
    """The arguments are those of `Experiment.fit`."""
    if not tables:
        raise InputError("give at least one filled run sheet")
    planned = [split_header(header)[0] for header in experiment._sheets.responses]
    experiment = with_model(experiment, model)
    sheets = experiment._sheets.open(tables, "sheet")
    trials = _read_trials(experiment, sheets, trials)
    known = _known_columns(experiment._sheets, trials)
    experiment, cautions = _with_responses(experiment, response, sheets, known)
    layout = experiment._sheets
    sheets = layout.open([sheet.table for sheet in sheets], "sheet")
    headers = {split_header(header)[0]: header for header in layout.responses}
    headers = {name: header for name, header in headers.items() if key(name) != key(str(trials))}
    with located("goal"):
        goals = by_response(goal, [*headers, *planned])
        goals = {name: read_goal(given) for name, given in goals.items()}
    seen = {name: observe(layout, sheets, header, trials) for name, header in headers.items()}
    if not any(len(each.values) for each in seen.values()):
        raise _no_responses(sheets, list(headers), known)
    for name in [name for name, each in seen.items() if not len(each.values)]:
        cautions.append(Caution(f"No run has a {name}, so it is not fitted.", loud=True))
        del seen[name]
    notes, fits = announce([*cautions, *_sheet_cautions(layout, sheets, [*known, *planned])]), {}
    with serial_blas():
        for name, each in seen.items():
            with located(name):
                fits[name] = fit_response(experiment, headers[name], each, goals.get(name))
            notes += fits[name].notes
    return Fit(experiment, fits, one_sheet(layout, sheets), (*notes, *experiment.notes))


def noting_absent(fit: Fit, earlier: Any) -> Fit:
    """Caution against leaving out the filled sheets that a plan file names as `earlier`."""
    layout, cautions = fit.experiment._sheets, []
    fitted = Counter(map(tuple, layout.open([fit.sheet], "sheet")[0].points.tolist()))
    text = "has earlier runs that are not in the fit. To fit them too, name it as a sheet."
    for source in sources_in(earlier):
        with suppress(InputError, OSError):  # The fit does not depend on this file.
            (sheet,) = layout.open([source], "earlier")
            made = Counter(map(tuple, sheet.points[~sheet.unanswered].tolist()))
            if sheet.filled and made - fitted:
                cautions.append(Caution(f"{sheet.table.source} {text}", loud=True))
    return replace(fit, notes=(*fit.notes, *announce(cautions)))


def _with_responses(
    experiment: "Experiment", given: Any, sheets: Sequence[RunSheet], known: list[str]
) -> tuple["Experiment", list[Caution]]:
    """The experiment with the responses that are named, or that the sheets leave no doubt of."""
    if experiment._space.model.depth > 1:
        if given is not None:
            raise InputError("each response has its own model, so leave out response")
        text = "Each response is fitted by itself, without their correlation or shared parameters."
        return experiment, [Caution(text)]
    if given is not None:
        return replace(experiment, response=_with_units(given, experiment._sheets)), []
    unnamed = experiment.response is None and not any(sheet.filled for sheet in sheets)
    if unnamed and len(others := likely_responses(sheets, known)) == 1:
        text = f"The column {quoted(others[0])} is taken as the response."
        return replace(experiment, response=others[0]), [Caution(text)]
    return experiment, []


def _sheet_cautions(
    layout: SheetLayout, sheets: Sequence[RunSheet], known: list[str]
) -> Iterator[Caution]:
    filled = [sheet for sheet in sheets if sheet.filled]
    for sheet in filled:
        yield from setting_cautions(sheet, layout.space.region)
        yield from reset_cautions(layout.strata, sheet, layout.space.region)
        yield from column_cautions(sheet, known)
    yield from overlap_cautions(filled)
    yield from group_cautions(layout.strata, filled)


def _with_units(given: Any, layout: SheetLayout) -> Any:
    """A response of the plan keeps its unit when it is chosen by name."""
    headers = {key(split_header(header)[0]): header for header in layout.responses}
    chosen = given if isinstance(given, list | tuple) else [given]
    return [headers.get(key(name), name) if isinstance(name, str) else name for name in chosen]


def _read_trials(experiment: "Experiment", sheets: Sequence[RunSheet], given: Any) -> Any:
    if experiment._space.model.family not in ("logit", "probit"):
        if given is not None:
            raise InputError('trials goes with family = "logit" or "probit"')
        return None
    free = "trials" not in map(key, declared_names(experiment._space.region.factors))
    if given is None and free and any(sheet.table.find("trials") for sheet in sheets):
        return "trials"
    return given


def _known_columns(layout: SheetLayout, trials: Any) -> list[str]:
    """The columns that are no responses."""
    space = layout.space
    carried = declared_names(space.region.factors) if space.table is None else space.table
    ours = [layout.run, layout.block, *(stratum.name for stratum in layout.strata)]
    return [*carried, *ours, *([trials] if isinstance(trials, str) else [])]


def _no_responses(sheets: Sequence[RunSheet], names: list[str], known: list[str]) -> InputError:
    where = ", ".join(sheet.table.source for sheet in sheets)
    cure = "Type each run's result into that column"
    if others := likely_responses(sheets, known):
        cure = f"To fit {listed(others)}, name what is meant in response (--response)"
    return InputError(f"{where}: no run has a number under {listed(names)}. {cure}.")
