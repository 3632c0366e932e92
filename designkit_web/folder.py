"""The one folder in which the page reads and writes."""

import itertools
import os
from pathlib import Path

from designkit import file_limits
from designkit.errors import InputError
from designkit.io.atomic import write_bytes
from designkit.io.text import PathLike, confined, read_bytes
from designkit.messages import listed, quoted

SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_LISTED_FILES, _SEARCHED_FOLDERS = 60, 200
_NAMESAKES = 1000


class Folder:
    """Every path that it returns is relative, and leads nowhere outside."""

    def __init__(self, root: Path) -> None:
        self.root = Path(os.path.realpath(root))

    def locate(self, path: PathLike) -> Path:
        return confined(self.root / path, self.root).relative_to(self.root)

    def read(self, path: PathLike, limit: int = file_limits.FILE_BYTES) -> bytes | None:
        """None if there is no such file."""
        file = self.root / self.locate(path)
        return read_bytes(file, limit) if os.path.lexists(file) else None

    def write(self, path: PathLike, content: bytes) -> None:
        write_bytes(self.root / self.locate(path), content)

    def keep_upload(self, name: str, content: bytes) -> Path:
        """Store a sheet under its own name, or under the next free one if that holds another."""
        file = Path(Path(name).name.lstrip(".~"))
        if file.suffix.lower() not in SHEET_SUFFIXES:
            raise InputError(f"{quoted(name)} must end in one of {listed(SHEET_SUFFIXES)}")
        file_limits.check(len(content), file_limits.FILE_BYTES, "bytes")
        numbered = (file.with_stem(f"{file.stem}-{number}") for number in range(2, _NAMESAKES))
        names = itertools.chain([file], numbered)
        chosen = next((each for each in names if self._may_hold(each, content)), None)
        if chosen is None:
            raise InputError(f"{quoted(name)} cannot be kept under that name. Rename the file.")
        if not os.path.lexists(self.root / chosen):
            self.write(chosen, content)
        return chosen

    def _may_hold(self, path: Path, content: bytes) -> bool:
        try:
            return self.read(path) in (None, content)
        except InputError:
            return False

    def problem_files(self) -> list[Path]:
        """The TOML files here and in the folders just below, but for those of projects."""
        inner = (p for p in self.root.iterdir() if p.is_dir() and not p.name.startswith("."))
        folders = [self.root, *sorted(itertools.islice(inner, _SEARCHED_FOLDERS))]
        files = (
            file.relative_to(self.root)
            for folder in folders
            if not folder.is_symlink() or folder == self.root
            for file in sorted(folder.glob("[!.]*.toml"))
            if file.name != "pyproject.toml" and not file.is_symlink()
        )
        return list(itertools.islice(files, _LISTED_FILES))
