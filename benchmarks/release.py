"""Run a benchmark's function on another checkout of the kit, such as an earlier release.

The function comes from this checkout, and `designkit`, `regression` and `truss` from the other.
Its module must therefore import, at the top, only what both have.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]


def add_option(parser):
    parser.add_argument(
        "--released", type=_checkout, metavar="DIR", help="also time the checkout in this folder"
    )


def _checkout(text):
    if not Path(text, "designkit").is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a checkout of designkit")
    return Path(text).resolve()


def call(checkout, name, *arguments, timeout=None):
    """What the function `name`, as in "benchmarks.designs:timings", returns with that kit.

    Arguments and result travel as JSON. The result is None if `timeout` seconds pass first.
    """
    checkout = Path(checkout).resolve()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "benchmarks").symlink_to(_ROOT / "benchmarks")
        result = Path(folder, "result.json")
        script = f"import sys; sys.path[:0] = {[folder, str(checkout)]!r}\n"
        script += "from benchmarks.release import _serve; _serve(*sys.argv[1:])"
        command = [sys.executable, "-c", script, checkout, name, json.dumps(arguments), result]
        try:
            environment = os.environ | {"PYTHONPATH": str(checkout)}
            subprocess.run(command, env=environment, check=True, timeout=timeout)
        except subprocess.TimeoutExpired:
            return None
        return json.loads(result.read_text())


def _serve(checkout, name, arguments, result):
    module, function = name.split(":")
    returned = getattr(importlib.import_module(module), function)(*json.loads(arguments))
    used = Path(importlib.import_module("designkit").__file__)
    if not used.is_relative_to(checkout):
        raise RuntimeError(f"the kit came from {used}, not from {checkout}")
    Path(result).write_text(json.dumps(returned, default=lambda array: array.tolist()))
