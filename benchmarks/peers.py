"""Calls to other design solvers, where they are installed."""

import importlib.util
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.measure import timed

_REX_CALL = """
given <- commandArgs(TRUE)
rows <- matrix(readBin(given[1], "double", file.size(given[1]) / 8),
               ncol = as.integer(given[2]), byrow = TRUE)
run <- function(x, limit) OptimalDesign::od_REX(
  x, given[3], eff = 0.999999, t.max = limit, echo = FALSE, track = FALSE)
set.seed(1)
warm <- run(matrix(rnorm(600), ncol = 3), 5)
seconds <- system.time(result <- run(rows, as.numeric(given[4])))[["elapsed"]]
cat(seconds, format(result$eff.best, digits = 12))
"""


def has_rex():
    check = ["Rscript", "-e", "library(OptimalDesign)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def time_rex(rows, criterion, limit):
    """The seconds that R's od_REX takes, warm, and the efficiency that it has proven by then."""
    with tempfile.TemporaryDirectory() as folder:
        data, call = Path(folder, "rows"), Path(folder, "call.R")
        rows.tofile(data)
        call.write_text(_REX_CALL)
        command = ["Rscript", call, data, str(rows.shape[1]), criterion, str(limit)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return tuple(map(float, printed.split()[-2:]))


def has_cvxpy():
    return importlib.util.find_spec("cvxpy") is not None


def time_cvxpy(rows, criterion):
    """The seconds that CVXPY with Clarabel takes on the semidefinite program, and its value."""
    import cvxpy as cp

    count, width = rows.shape

    def solve():
        weights = cp.Variable(count, nonneg=True)
        outer = np.einsum("ij,ik->jki", rows, rows).reshape(width**2, count)
        information = cp.reshape(outer @ weights, (width, width), order="C")
        goal = cp.Maximize(cp.log_det(information))
        if criterion == "A":
            goal = cp.Minimize(cp.matrix_frac(np.eye(width), information))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return cp.Problem(goal, [cp.sum(weights) == 1]).solve(
                    "CLARABEL", tol_gap_rel=1e-6, tol_gap_abs=1e-6
                )
            except cp.SolverError:
                return np.nan

    return timed(solve)
