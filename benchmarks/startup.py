"""Whole commands, as a user waits for them: on the first run, which compiles, and warm."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import print_table, timed

EXAMPLES = Path(__file__).parent.parent / "examples"


def measured(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": f"{folder}/cache"}

        def run(*more):
            command = [sys.executable, "-m", "designkit", *arguments, *more]
            subprocess.run(command, env=environment, check=True, capture_output=True)

        out = ["--out", f"{folder}/out"] if len(arguments) > 1 else []
        first, warm = timed(lambda: run(*out))[0], timed(run, repeats=3)[0]
        written = timed(lambda: run(*out), repeats=3)[0] if out else ""
    return " ".join(Path(argument).name for argument in arguments), first, warm, written


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--truss", nargs="+", default=[EXAMPLES.parent / "truss/starters/cantilever.toml"]
    )
    parser.add_argument("--plan", nargs="+", default=[EXAMPLES / "coating.toml"])
    given = parser.parse_args()
    commands = [["--help"], *(["truss", file] for file in given.truss)]
    commands += [["plan", file] for file in given.plan]
    print_table(
        "Commands (targets: first run 30 s, warm 3 s, --help 0.5 s)",
        ["designkit", "First run, with --out (s)", "Warm (s)", "Warm, with --out (s)"],
        (measured(*command) for command in commands),
    )


if __name__ == "__main__":
    main()
