"""The ``designkit`` command. Front ends add to it by the entry points ``designkit.commands``."""

import atexit
import codecs
import gc
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import click

from designkit.errors import DesignError, InputError
from designkit.io.atomic import keeping_inputs
from designkit.io.starters import about, starters, write_starter
from designkit.messages import in_command, printable, quoted, spelt_out, suggest

BAD_INPUT, INTERRUPTED = 2, 130

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _InputFile(click.Path):
    """A path that is remembered, so that every error can name it."""

    def convert(self, value: Any, param: Any, ctx: click.Context | None) -> Any:
        if ctx is not None:
            ctx.meta.setdefault("designkit.file", Path(value))
        return Path(value)


FILE = _InputFile()


def _together(*options: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _keep_inputs_unless(ctx: click.Context, _: click.Parameter, force: bool) -> bool:
    if not force:
        ctx.with_resource(keeping_inputs())
    return force


_FOLDER = click.Path(file_okay=False, writable=True, path_type=Path)
output_options = _together(
    click.option("--out", type=_FOLDER, metavar="DIR", help="Write tables, pictures and a report."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and no summary."),
    click.option(
        "--force",
        is_flag=True,
        callback=_keep_inputs_unless,
        help="Overwrite even an input file, or a run sheet that holds responses.",
    ),
)
table_options = _together(
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251."),
    click.option("--delimiter", metavar="CHAR", help="What separates columns: , ; | tab or space."),
    click.option("--decimal", metavar="CHAR", help="The decimal mark: . or ,"),
    click.option(
        "--header-row", type=int, metavar="N", help="The row of names; 0 if there is none."
    ),
)


def emit(as_json: bool, data: Any, summary: str, *, written: Iterable[Path] = ()) -> None:
    """Print the outcome: `data` as strict JSON, or else the summary and the files written."""
    if as_json:
        click.echo(json.dumps(_plain(data), allow_nan=False))
        return
    click.echo(printable(summary))
    if paths := [f"  {path}" for path in written]:
        click.echo(printable("\n".join(["\nWritten:", *paths])))


def _plain(value: Any) -> Any:
    """Python's own types in place of NumPy's, and null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _tidy_warnings() -> Iterator[None]:
    """Show each warning once, as a line without Python's file names."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            click.echo(printable(f"Warning: {message}"), err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


def _reserve_stdout() -> None:
    """Send to stderr whatever compiled libraries print, as HiGHS may, so that JSON stays whole."""
    own = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = os.fdopen(own, "w", encoding="utf-8")


class _Commands(click.Group):
    """Loads a front end's command only when it is named, and reports bad input in one line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *metadata.entry_points(group="designkit.commands").names})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for point in metadata.entry_points(group="designkit.commands", name=cmd_name):
            return point.load()
        return self.commands.get(cmd_name)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        known = self.list_commands(ctx)
        if args[0] not in known and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"There is no command {quoted(args[0])}.{suggest(args[0], known)}")
        return super().resolve_command(ctx, args)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as the whole process, in which the collector need not keep walking the imports."""
        gc.set_threshold(100_000, 20, 20)
        atexit.register(gc.freeze)
        in_command.set()
        if "--json" in sys.argv:
            _reserve_stdout()
        return self.main(*args, **kwargs)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        codecs.register_error("designkit.spelt_out", spelt_out)
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # A legacy console lacks letters such as α.
                stream.reconfigure(errors="designkit.spelt_out")
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _tidy_warnings():
                return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            raise click.exceptions.Exit(INTERRUPTED) from None
        except BrokenPipeError:
            raise
        except MemoryError:
            message = "the problem needs more memory than there is. Make it smaller."
        except (DesignError, OSError) as error:
            message = str(error)
        file = ctx.meta.get("designkit.file")
        if file is not None and file.name not in message:
            message = f"{file}: {message}"
        click.echo(printable(f"Error: {message}"), err=True)
        raise click.exceptions.Exit(BAD_INPUT)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="optimal-designkit", message="designkit %(version)s")
def main() -> None:
    """Optimal experiments and trusses, each with a proven bound.

    New here? 'designkit example' lists starter files to run and edit.
    """


def _next_step(file: Any, out: Path) -> str | None:
    """The command that a starter's comments give for running it, with its switches."""
    pattern = rf"(?m)(designkit \w+) {re.escape(file.name)}((?: --\w+)+$)?"
    match = re.search(pattern, file.read_text("utf-8"))
    return match and f"{match[1]} {out / file.name}{match[2] or ''} --out results"


@main.command()
@click.argument("name", required=False)
@click.option("--out", type=_FOLDER, metavar="DIR", default=".", help="The folder to write in.")
@click.option("--force", is_flag=True, help="Overwrite files that differ from the starter.")
def example(name: str | None, out: Path, force: bool) -> None:
    """Write a commented starter file, or list them."""
    known = starters()
    if name is None:
        width = max(map(len, known), default=0)
        click.echo("Write one of these with 'designkit example NAME':\n")
        for key, (file, *_) in known.items():
            click.echo(f"  {key:<{width}}  {about(file)}")
        return
    files = known.get(Path(name).stem.lower())
    if files is None:
        raise InputError(f"there is no example {quoted(name)}.{suggest(name, known)}")
    written = write_starter(files, out, force=force)
    for path in written:
        click.echo(f"Wrote {path}")
    if command := _next_step(files[0], out):
        click.echo(f"Next: {command}")
