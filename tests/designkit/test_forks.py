import subprocess
import sys

import pytest

SCRIPT = """
import os, warnings
from functools import partial
from designkit.forks import meanwhile, standing_by
from designkit.messages import in_command

def outcome(work):
    with meanwhile(work) as result:
        return result()

def fails_elsewhere(parent):
    assert os.getpid() == parent
    return "again"

assert outcome(os.getpid) == os.getpid()
in_command.set()
for prepare in (None, os.getpid):
    with standing_by(prepare):
        first, second = outcome(os.getpid), outcome(os.getpid)
        assert os.getpid() not in (first, second) and (first == second) == bool(prepare)
        assert outcome(lambda: "not picklable") == "not picklable"
        with warnings.catch_warnings(record=True) as caught:
            outcome(partial(warnings.warn, f"mind {prepare}"))
        assert [str(each.message) for each in caught] == [f"mind {prepare}"]
        assert outcome(partial(fails_elsewhere, os.getpid())) == "again"
        assert outcome(partial(bytes, 10**6)) == bytes(10**6)
try:
    os.wait()
except ChildProcessError:
    print("none left")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_work_goes_to_another_process_and_comes_back_if_it_fails(root, monkeypatch):
    monkeypatch.setenv("DESIGNKIT_THREADS", "2")
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=root, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("none left\n", "")
