"""Ask pyoptex for a split plot, with its default ten starts. It may have another interpreter.

It reads a `Case` of `split_plots.py` as JSON from its input, and prints one JSON object.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from pyoptex._seed import set_seed
from pyoptex.doe.constraints import parse_constraints_script
from pyoptex.doe.fixed_structure import Factor, splitk_plot
from pyoptex.doe.fixed_structure.splitk_plot import metric
from pyoptex.utils.model import model2Y2X


def search(case: dict, starts: int) -> dict:
    factors = []
    for level, (stratum, size) in enumerate(
        zip(case["levels"][::-1], case["sizes"][::-1], strict=True)
    ):
        plot = splitk_plot.Plot(level=level, size=size, ratio=1)
        for name, values in stratum.items():
            kind = "categorical" if isinstance(values[0], str) else "continuous"
            factors.append(Factor(name, plot, type=kind, levels=values))
    names = [factor.name for factor in factors]
    powers = [[term.count(name) for name in names] for term in [[], *case["terms"]]]
    aim, limits = metric.Dopt() if case["criterion"] == "D" else metric.Iopt(), {}
    if high := case["never_both_high"]:
        script = " & ".join(f"(`{name}` > 0)" for name in high)
        limits["constraints"] = parse_constraints_script(script, factors)
    set_seed(0)
    wall, cpu = time.perf_counter(), time.process_time()
    rows = model2Y2X(pd.DataFrame(np.array(powers), columns=names), factors)
    problem = splitk_plot.create_parameters(
        factors, splitk_plot.default_fn(factors, aim, rows, **limits)
    )
    table, _ = splitk_plot.create_splitk_plot_design(problem, n_tries=starts)
    seconds = {"seconds": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    return seconds | {"runs": table.to_dict("list")}


if __name__ == "__main__":
    given = json.load(sys.stdin)
    search(given, 1)
    print(json.dumps(search(given, 10)))
