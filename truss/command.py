"""``designkit truss``."""

from pathlib import Path
from typing import Any

import click

from designkit import cli


@click.command("truss")
@click.argument("file", type=cli.FILE)
@cli.output_options
@click.option("--tol", type=float, metavar="T", help="The gap to prove; 1e-4 by default.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop with the best so far.")
def command(file: Path, out: Path | None, as_json: bool, force: bool, **options: Any) -> None:
    """Design or analyse the truss that FILE describes.

    'designkit example cantilever' writes a FILE to start from.
    """
    from designkit.forks import standing_by
    from designkit.io.text import read_text
    from truss.output import pictures, reports
    from truss.records import DesignRecord
    from truss.results.analysis import record_of
    from truss.truss_file import run_file

    with standing_by(pictures.prepare if out else None):
        result = run_file(file, **options)
        record, written = record_of(result), []
        if out is not None:
            from truss.output.exports import write_folder

            written = write_folder(record, out, read_text(file), result.save)
    if as_json:
        cli.emit(True, reports.as_json(record), "")
    else:
        parts = [repr(result), reports.largest_members(record)]
        if isinstance(record, DesignRecord) and record.alternatives:
            parts.append(reports.trade_off_text(record))
        cli.emit(False, None, "\n\n".join(parts), written=written)
