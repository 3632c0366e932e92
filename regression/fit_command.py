"""The command ``designkit fit``. It imports the rest only when it runs."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from designkit import cli
from designkit.errors import InputError

if TYPE_CHECKING:
    from regression.fitting.response import ResponseFit


@click.command("fit")
@click.argument("file", type=cli.FILE)
@click.argument("sheets", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--goal",
    "goals",
    multiple=True,
    metavar="[RESPONSE=]GOAL",
    help="maximize, minimize, or a number to hit.",
)
@click.option("--response", "responses", multiple=True, metavar="NAME", help="A column to fit.")
@click.option("--model", metavar="MODEL", help="A model or formula to fit in place of the plan's.")
@click.option("--trials", metavar="N|COLUMN", help="The trials behind each count of successes.")
@cli.output_options
@cli.table_options
def command(
    file: Path,
    sheets: tuple[Path, ...],
    goals: tuple[str, ...],
    responses: tuple[str, ...],
    model: str | None,
    trials: str | None,
    out: Path | None,
    as_json: bool,
    force: bool,
    **reading: Any,
) -> None:
    """Fit a plan's model to its filled run sheets, and find the best settings.

    FILE is the plan file in TOML. SHEETS are CSV, TSV or xlsx files with the responses typed in.
    """
    from designkit.io.problem_files import TableFile
    from designkit.io.text import read_text
    from regression.plan_file import fit_file

    fit = fit_file(
        file,
        [TableFile.model_construct(file=sheet, **reading) for sheet in sheets],
        goal=_goals(goals),
        response=list(responses) or None,
        model=model,
        trials=None if trials is None else _number_or_text(trials),
    )
    written = [] if out is None else fit.write(out, source=read_text(file))
    data = {
        "responses": {name: _as_json(each) for name, each in fit.responses.items()},
        "units": fit.experiment.units,
        "notes": fit.notes,
    }
    cli.emit(as_json, data, repr(fit), written=written)


def _goals(flags: tuple[str, ...]) -> Any:
    goals = {name: _number_or_text(goal) for name, _, goal in (f.rpartition("=") for f in flags)}
    if len(goals) < len(flags) or ("" in goals and len(goals) > 1):
        raise InputError("give one --goal for all responses, or one for each, as in yield=maximize")
    return goals.get("", goals or None)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _as_json(fit: "ResponseFit") -> dict[str, Any]:
    names = ("coefficients", "terms", "residuals", "optional_terms", "rivals")
    tables = {name: table for name in names if (table := getattr(fit, name)) is not None}
    plain = ("variances", "blocks", "lack_of_fit", "statistics", "failed", "notes")
    return {
        **{name: table.reset_index().to_dict("records") for name, table in tables.items()},
        **{name: getattr(fit, name) for name in plain},
        "optima": [dataclasses.asdict(best) for best in fit.optima],
    }
