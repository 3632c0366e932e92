"""``designkit truss``."""

from pathlib import Path

import click

from designkit import cli


@click.command("truss")
@click.argument("file", type=cli.FILE)
@cli.output_options
@click.option("--tol", type=float, metavar="T", help="The gap to prove; 1e-4 by default.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop with the best so far.")
def command(
    file: Path,
    out: Path | None,
    as_json: bool,
    force: bool,
    tol: float | None,
    time_limit: float | None,
) -> None:
    """Design or analyse the truss that FILE describes.

    'designkit example cantilever' writes a FILE to start from.
    """
    from designkit.io.text import read_text
    from truss.output import reports
    from truss.truss_file import run_file

    result = run_file(file, tol=tol, time_limit=time_limit)
    written = []
    if out is not None:
        from truss.output.exports import write_folder

        written = write_folder(result, out, read_text(file))
    if as_json:
        cli.emit(True, reports.as_json(result), "")
    else:
        cli.emit(False, None, f"{result!r}\n\n{reports.largest_members(result)}", written=written)
