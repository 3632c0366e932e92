"""Time layopt on a cantilever: ``python layopt_run.py WIDTH HEIGHT``.

It runs under whichever Python has layopt, so it imports nothing of this project.
"""

import json
import sys
import tempfile
import time

import numpy as np
from layopt.classes import Parameters
from layopt.layopt import trussopt


def least_volume(width: int, height: int) -> float:
    """A wall at x = 0, a unit load at the middle of the far side, and unit stress limits."""
    with tempfile.TemporaryDirectory() as folder:
        parameters = Parameters(
            width=width,
            height=height,
            loaded_points=np.array([[width, height // 2]]),
            support_points=np.array([[0, y] for y in range(height + 1)], dtype=np.float32),
            load_large=1.0,
            load_small=1.0,
            max_length=float(width + height),
            cvxpy={"solver": "CLARABEL"},
            output_dir=folder,
        )
        return float(trussopt(parameters)[0])


if __name__ == "__main__":
    least_volume(4, 2)
    began, used = time.perf_counter(), time.process_time()
    volume = least_volume(int(sys.argv[1]), int(sys.argv[2]))
    seconds, used = time.perf_counter() - began, time.process_time() - used
    print(json.dumps({"seconds": seconds, "cpu_seconds": used, "volume": volume}))
