"""``designkit ellipsoid``."""

from pathlib import Path
from typing import Any

import click

from designkit import cli
from designkit.errors import InputError

_MOST_COLUMNS, _MOST_ROBUST_COLUMNS = 2000, 200


@click.command()
@click.argument("file", type=cli.FILE)
@click.option("--robust", is_flag=True, help="Enclose just over half the points; flag outliers.")
@click.option("--h", type=int, metavar="N", help="With --robust: how many points to enclose.")
@click.option("--exact", is_flag=True, help="With --robust: prove the answer by branch and bound.")
@click.option("--centered", is_flag=True, help="Keep the centre at the origin.")
@click.option("--column", "columns", multiple=True, metavar="NAME", help="Use only these; repeat.")
@click.option("--tol", type=float, metavar="T", help="The gap to prove.  [default: 1e-6]")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Then keep the best so far.")
@click.option("--seed", type=int, default=0, metavar="N", help="Seeds the random starts.")
@cli.output_options
@cli.table_options
def command(
    file: Path,
    robust: bool,
    h: int | None,
    exact: bool,
    centered: bool,
    columns: tuple[str, ...],
    tol: float | None,
    time_limit: float | None,
    seed: int,
    out: Path | None,
    as_json: bool,
    force: bool,
    **table_options: Any,
) -> None:
    """Find the least ellipsoid around points, or their outliers.

    FILE is a CSV, TSV or xlsx table with one point in each row. It may have a header, and a
    column of labels.
    """
    if not robust and (exact or h is not None):
        raise InputError("--h and --exact belong to the robust ellipsoid. Add --robust.")
    if robust and (centered or tol is not None):
        raise InputError("--centered and --tol do not apply with --robust. Leave them out.")

    import designkit as dk
    from designkit import file_limits
    from designkit.commands.ellipsoid_report import EllipsoidReport

    points, labels = _read_points(file, columns, table_options)
    most = _MOST_ROBUST_COLUMNS if robust else _MOST_COLUMNS
    file_limits.check(points.shape[1], most, "columns", "choose some with --column")
    body: dk.Ellipsoid
    if robust:
        body = dk.robust_ellipsoid(points, h, exact=exact, time_limit=time_limit, seed=seed)
    else:
        gap = 1e-6 if tol is None else tol
        body = dk.enclosing_ellipsoid(
            points, centered=centered, tol=gap, time_limit=time_limit, seed=seed
        )
    findings = EllipsoidReport(file, points, labels, body)
    written = findings.write(out) if out is not None else []
    cli.emit(as_json, findings.data(), findings.report().text(), written=written)


def _read_points(
    file: Path, columns: tuple[str, ...], options: dict[str, Any]
) -> tuple[Any, list[str] | None]:
    """The coordinates, under headers that carry their units, and the rows' labels if any."""
    import pandas as pd

    from designkit.io.tables.reading import load_table

    table = load_table(file, expect=columns, **options)
    if columns:
        names = tuple(dict.fromkeys(map(table.require, columns)))
        values: Any = pd.DataFrame({name: table.numbers(name) for name in names}).to_numpy()
        first = table.names[0]
        names_rows = first not in names and (table.is_counter(first) or not table.is_numeric(first))
        labels = table.labels(first, missing=True) if names_rows else None
    else:
        values, names, labels = table.matrix()
    headers = [f"{name} [{unit}]" if (unit := table.unit(name)) else name for name in names]
    if not table.has_header:
        headers = [f"column {name}" for name in names]
    return pd.DataFrame(values, columns=headers, copy=False), labels
