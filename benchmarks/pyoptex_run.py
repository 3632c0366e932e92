"""Ask pyoptex for a quadratic design on a cube. It may be installed for another interpreter.

Run as ``python pyoptex_run.py FACTORS LEVELS RUNS CRITERION STARTS``; it prints one JSON object.
"""

import json
import sys
import time

from pyoptex._seed import set_seed
from pyoptex.doe import fixed_structure as design
from pyoptex.doe.fixed_structure import metric
from pyoptex.utils.model import model2Y2X, partial_rsm_names


def search(count: int, levels: int, runs: int, criterion: str, starts: int) -> dict:
    settings = [-1 + 2 * level / (levels - 1) for level in range(levels)]
    factors = [design.Factor(f"x{i}", levels=settings) for i in range(count)]
    model = partial_rsm_names({factor.name: "quad" for factor in factors})
    aim = metric.Dopt() if criterion == "D" else metric.Aopt()
    set_seed(0)
    began = time.perf_counter()
    functions = design.default_fn(factors, aim, model2Y2X(model, factors))
    problem = design.create_parameters(factors, functions, runs)
    table, _ = design.create_fixed_structure_design(problem, n_tries=starts)
    return {"seconds": time.perf_counter() - began, "runs": table.to_dict("list")}


if __name__ == "__main__":
    count, levels, runs, criterion, starts = sys.argv[1:]
    search(2, 3, 7, criterion, 1)
    print(json.dumps(search(int(count), int(levels), int(runs), criterion, int(starts))))
