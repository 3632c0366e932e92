"""The commented files to start from, which each package keeps in its folder ``starters``."""

from collections.abc import Sequence
from importlib import metadata, resources
from importlib.resources.abc import Traversable
from pathlib import Path

from designkit.errors import InputError
from designkit.io.atomic import together, write_text


def starters() -> dict[str, list[Traversable]]:
    """The files of each starter: its own, then companions named ``NAME-*.csv``."""
    files = []
    for point in metadata.entry_points(group="designkit.packages"):
        folder = resources.files(point.module) / "starters"
        files += [f for f in folder.iterdir() if f.is_file()] if folder.is_dir() else []
    found: dict[str, list[Traversable]] = {}
    for file in sorted(files, key=lambda file: len(Path(file.name).stem)):
        owners = [name for name in found if file.name.startswith(f"{name}-")]
        name = owners[-1] if owners and file.name.endswith(".csv") else Path(file.name).stem
        found.setdefault(name, []).append(file)
    return dict(sorted(found.items()))


def about(file: Traversable) -> str:
    """What its first line says."""
    return file.read_text("utf-8").partition("\n")[0].strip("# ")


def write_starter(files: Sequence[Traversable], folder: Path, *, force: bool = False) -> list[Path]:
    """Nothing is written if a file of the same name holds something else."""
    for file in files:
        target = folder / file.name
        if target.exists() and not force and target.read_bytes() != file.read_bytes():
            raise InputError(
                f"{target} already exists. Move it, or overwrite it with "
                "'designkit example --force'."
            )
    with together():
        return [write_text(folder / file.name, file.read_bytes().decode()) for file in files]
