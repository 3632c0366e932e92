"""The command ``designkit plan``. It imports the rest only when it runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from designkit import cli

if TYPE_CHECKING:
    from regression.results.plan import Plan


@click.command("plan")
@click.argument("file", type=cli.FILE)
@cli.output_options
def command(file: Path, out: Path | None, as_json: bool, force: bool) -> None:
    """Plan an experiment: a run sheet with a proven efficiency.

    FILE is a plan file in TOML; 'designkit example' lists some to start from.
    """
    from designkit.forks import standing_by
    from designkit.io.text import read_text
    from regression.output import pictures
    from regression.plan_file import run_file

    with standing_by(pictures.prepare if out else None):
        plan = run_file(file)
        written = [] if out is None else plan.write(out, force=force, source=read_text(file))
    cli.emit(as_json, _as_json(plan) if as_json else None, repr(plan), written=written)


def _as_json(plan: "Plan") -> dict[str, Any]:
    def records(table: Any) -> list[dict[str, Any]]:
        return [] if table is None else table.to_dict("records")

    return {
        "runs": records(plan.runs),
        "parameters": plan.parameters,
        "efficiency_bound": plan.efficiency_bound,
        "bound_set": plan.bound_set,
        "proof": plan.proof,
        "proof_set": plan.proof_set,
        "criterion": plan.criterion,
        "value": plan.value,
        "units": plan.experiment.units,
        "formula": plan.formula,
        "approximate": records(plan.approximate),
        "cost": plan.cost,
        "status": plan.status,
        "notes": plan.notes,
        "efficiencies": records(plan.efficiencies),
    }
