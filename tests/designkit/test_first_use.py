"""What must hold in a fresh process, and beside other threads."""

import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

from designkit.messages import held_back
from designkit.parsing.units import quantity

FIRST_USE = """
import pickle, sys, warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import designkit as dk

def work(n):
    from designkit.io.problem_files import Amount, Schema, read_problem
    from designkit.parsing.units import magnitude
    from designkit.report.figures import axes, render

    assert dk.read_table and read_problem("p.toml", schema(Schema, Amount)).size == "4 km"
    assert magnitude(f"{n} kN", "N") == 1000 * n
    figure, ax = axes(width=2, height=1)
    ax.set_xscale("log")
    return render(figure, "svg")

def schema(base, kind, made={}):
    return made.setdefault(0, type("File", (base,), {"__annotations__": {"size": kind}}))

Path("p.toml").write_text('size = "4 km"')
sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(4) as pool:
    assert len(set(pool.map(work, range(4)))) == 1
print(pickle.load(sys.stdin.buffer).m_as("N/m**2"))
"""


def test_threads_share_the_first_use_and_a_quantity_arrives_by_pickle(tmp_path):
    sent = pickle.dumps(quantity("2 daN/cm²"))
    command = [sys.executable, "-c", FIRST_USE]
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    done = subprocess.run(
        command, input=sent, cwd=tmp_path, env=os.environ | paths, capture_output=True
    )
    assert round(float(done.stdout or 0)) == 200_000, done.stderr.decode()


def test_warnings_are_held_back_in_one_thread_alone():
    with warnings.catch_warnings(record=True, action="always") as shown:
        before = list(warnings.filters)
        with held_back("Glyph") as caught, ThreadPoolExecutor(1) as pool:
            pool.submit(warnings.warn, "Glyph of another thread").result()
            warnings.warn("Glyph 1", stacklevel=1)
            warnings.warn("unrelated", stacklevel=1)
        assert warnings.filters == before
    assert caught == ["Glyph 1"]
    assert [str(each.message) for each in shown] == ["Glyph of another thread", "unrelated"]
