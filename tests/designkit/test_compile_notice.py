import subprocess
import sys

SCRIPT = """
import sys
from designkit import jit, messages

if "command" in sys.argv:
    messages.in_command.set()
if "watched" in sys.argv:
    jit.someone_watches = lambda: True
jit.PACKAGES = ("__main__",)

@jit.compiled
def double(x):
    return 2 * x

print(double(1), double(1.5))
"""


def test_only_a_real_compilation_is_announced_once_and_on_stderr(root, tmp_path, monkeypatch):
    def run(cache, *words):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / cache))
        done = subprocess.run([sys.executable, script, *words], capture_output=True, text=True)
        assert done.stdout == "2 3.0\n", done.stderr
        return [line.split()[0] for line in done.stderr.splitlines()]

    monkeypatch.setenv("PYTHONPATH", str(root))
    (script := tmp_path / "kernel.py").write_text(SCRIPT)
    assert run("one", "command") == ["Compiling"]
    assert run("one", "command") == []
    assert run("two", "watched") == ["Compiling"]
    assert run("three") == []
