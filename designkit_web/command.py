"""The command ``designkit serve``. It imports the rest only when it runs."""

from importlib.util import find_spec
from pathlib import Path

import click

from designkit import cli
from designkit.errors import InputError


@click.command("serve")
@click.argument("file", type=cli.FILE, required=False)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="By default a free one."
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(file: Path | None, port: int, no_browser: bool) -> None:
    """Sketch a truss or plan an experiment in the browser.

    The page is served to this machine alone, and reads and writes only within the current
    folder. FILE is a truss file or a plan file to open there.
    """
    if find_spec("nicegui") is None:
        raise InputError(
            "the page needs the extra 'serve'. In a clone of the kit, run: pip install '.[serve]'"
        )
    from designkit_web.server import serve
    from designkit_web.workbench import Workbench

    workbench = Workbench(Path.cwd())
    if file is not None:
        workbench.open(file)
    serve(workbench, port, browse=not no_browser)
