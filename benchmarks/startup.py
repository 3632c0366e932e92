"""Whole commands, as a user waits for them: warm, and with --first also when they compile.

Run ``python -m benchmarks.startup [--first] [--released DIR] [FILE ...]``. By default the files
are all starters and examples, but for the examples that search over layouts.

Target: 2 s for each of those, warm and with --out.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from benchmarks import release
from benchmarks.measure import print_table, timed

ROOT = Path(__file__).resolve().parents[1]


def shipped():
    files = sorted([*ROOT.glob("*/starters/*.toml"), *ROOT.glob("examples/*.toml")])
    return [file for file in files if "max_members" not in contents(file).get("goal", ())]


def contents(file):
    return tomllib.loads(file.read_text("utf-8"))


def seconds(checkout, arguments, *, repeats=3, **variables):
    """Python keeps its bytecode, as it does for an installed package."""
    environment = os.environ | {"PYTHONPATH": str(checkout), **variables}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "designkit", *map(str, arguments)]
    options = {"cwd": checkout, "env": environment, "check": True, "capture_output": True}
    return timed(lambda: subprocess.run(command, **options), repeats)[0]


def measured(file, given):
    plain = ["truss" if "material" in contents(file) else "plan", file.resolve()]
    with tempfile.TemporaryDirectory() as folder:
        full = [*plain, "--out", f"{folder}/out"]
        seconds(ROOT, full, repeats=1)
        row = [f"{plain[0]} {file.name}", seconds(ROOT, plain, repeats=1), seconds(ROOT, full)]
        if given.first:
            row.append(seconds(ROOT, full, repeats=1, NUMBA_CACHE_DIR=f"{folder}/cache"))
        if given.released:
            row.append(seconds(given.released, full))
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    parser.add_argument("--first", action="store_true", help="also time a run with an empty cache")
    release.add_option(parser)
    given = parser.parse_args()
    header = ["designkit", "Warm (s)", "With --out (s)"]
    header += ["First run, with --out (s)"] * given.first
    header += ["Released, with --out (s)"] * bool(given.released)
    print(f"--help takes {seconds(ROOT, ['--help']):.2f} s.")
    print_table("Commands", header, (measured(file, given) for file in given.files or shipped()))


if __name__ == "__main__":
    main()
