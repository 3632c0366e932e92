import os
import subprocess
import sys

import pytest

KERNEL = """
from designkit.jit import compiled

@compiled
def double(x):
    return 2 * x

print(double(21))
"""


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_run_where_nothing_can_be_written_beside_the_source(tmp_path, home_is_writable):
    # A file in a folder's place stops root too, which permissions would not.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "kernel.py").write_text(KERNEL)
    home = tmp_path / ("home" if home_is_writable else "__pycache__")
    environment = {**os.environ, "HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, tmp_path / "kernel.py"]
    assert subprocess.check_output(command, env=environment, text=True).strip() == "42"
    assert bool(list(tmp_path.rglob("*.nbi"))) == home_is_writable
