"""What a release offers to programs and stores for users, as plain data.

To record a release, put problem files in ``tests/compatibility/COMMIT/problems``, and with that
commit installed run ``python tests/released.py COMMIT``. A record is never edited afterwards.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import designkit as dk
import regression as rg
import truss
from designkit.cli import main

RECORDS = Path(__file__).parent / "compatibility"
PACKAGES = ("designkit", "regression", "truss")


def parameters(function):
    """Each parameter's name, kind and default, or None for what Python cannot inspect."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def attributes(cls):
    """The public attributes of a class, with the parameters of those that are methods."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names = sorted(name for name in {*dir(cls), *fields} if not name.startswith("_"))
    members = {name: getattr(cls, name, None) for name in names if not hasattr(Exception, name)}
    return {
        name: parameters(member) if inspect.isroutine(member) and callable(member) else None
        for name, member in members.items()
    }


def interface():
    """Every public function and class."""
    described = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            described[f"{package.__name__}.{name}"] = {
                "parameters": parameters(thing),
                "attributes": attributes(thing) if inspect.isclass(thing) else {},
            }
    return described


def flags():
    """The options of each command."""
    commands = {name: main.get_command(None, name) for name in main.list_commands(None)}
    return {
        name: sorted(flag for option in command.params for flag in option.opts if flag[0] == "-")
        for name, command in commands.items()
    }


def commands(folder):
    """The command lines that run the problem files of a record."""
    lines = [["ellipsoid", "pumps.csv"], ["ellipsoid", "pumps.csv", "--robust"]]
    for file in sorted(folder.glob("*.toml")):
        lines.append(["truss" if "[domain]" in file.read_text("utf-8") else "plan", file.name])
    return [" ".join(line) for line in lines]


def json_keys(line, folder):
    """The path of every key that a command prints with ``--json``."""
    command, file, *options = line.split()
    result = CliRunner().invoke(main, [command, str(folder / file), *options, "--json"])
    assert result.exit_code == 0, result.output

    def paths(value, above):
        if isinstance(value, list):
            return {path for item in value for path in paths(item, above)}
        items = value.items() if isinstance(value, dict) else ()
        return {above}.union(*(paths(item, f"{above}/{key}") for key, item in items))

    return sorted(paths(json.loads(result.stdout), ""))


def figures(value):
    """What users can read of a result: its public data attributes, as nested plain data."""
    if hasattr(value, "magnitude"):
        return {"magnitude": figures(value.magnitude), "units": str(value.units)}
    if isinstance(value, pd.Series | pd.DataFrame):
        return {str(name): figures(list(column)) for name, column in pd.DataFrame(value).items()}
    if isinstance(value, Mapping):
        return {str(key): figures(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return figures(value.tolist())
    if isinstance(value, list | tuple):
        return [figures(item) for item in value]
    if type(value).__module__.partition(".")[0] in PACKAGES:
        names = [name for name, method in attributes(type(value)).items() if method is None]
        found = {}
        for name in names:
            with contextlib.suppress(dk.InputError):  # An approximate plan has no sheet.
                found[name] = figures(getattr(value, name))
        return found
    return value if isinstance(value, str | int | float | None) else str(value)


def results():
    """A small result of every kind that can be saved, and of every kind of truss goal."""
    x = np.linspace(-1, 1, 7)
    rows, points = np.vander(x, 3), np.random.default_rng(0).normal(size=(12, 2))
    yield "solution", dk.solve(rows, "A")
    yield "exact-design", dk.exact_design(rows, 5)
    yield "ellipsoid", dk.enclosing_ellipsoid(points)
    yield "robust-ellipsoid", dk.robust_ellipsoid(points)
    yield "ball", dk.enclosing_ball(points)
    yield "cylinder", dk.enclosing_cylinder(points, [0])
    yield "seven-problems", dk.seven_problems(rows, [1, 0, 0])
    yield "feasible-point", dk.basis_pursuit(rows.T, [1, 0, 0])

    factors = {
        "heat": rg.Continuous(150, 200, unit="°C", step=5),
        "speed": rg.Listed([1, 2, 4]),
        "oil": rg.Categorical(["palm", "rape"]),
    }
    study = rg.Experiment(factors, "linear", constraints=["heat + 10 * speed <= 230"])
    plan = study.plan(8, blocks=2)
    yield "experiment", study
    yield "plan", plan
    yield "evaluation", study.evaluate(plan)
    yield "augmented-plan", study.plan(4, "I", earlier=study.plan(6))
    yield "mixture-plan", rg.Experiment(mixture=rg.Mixture(["a", "b", "c"]), model="linear").plan(4)
    dose = rg.Experiment({"x": (0, 10)}, mean="v * x / (k + x)", guess={"v": 1, "k": 1})
    yield "approximate-plan", dose.plan()
    listed = rg.Experiment(candidates=pd.DataFrame({"x": x, "price": 2 + x}), model="x")
    yield "budget-plan", listed.plan(cost="price", budget=9)

    loads = [
        truss.Load(at=["2 m", "0 m"], force=["0 kN", "-20 kN"], case="hoist"),
        truss.Load(at=["2 m", "1 m"], force=["10 kN", "0 kN"], case="pull"),
    ]
    parts = truss.Box(["2 m", "1 m"], divisions=[2, 1]), truss.Support(where={"x": "0 m"}), loads
    problem = truss.Problem(*parts, material="steel")
    stiffest = truss.minimize_compliance(problem, mass="20 kg", weights={"pull": 2})
    lightest = truss.minimize_volume(problem, joint_cost="0.1 m")
    yield "truss-summed-compliance", stiffest
    yield "truss-worst-compliance", truss.minimize_compliance(problem, mass="9 kg", cases="worst")
    yield "truss-compliance-limit", truss.minimize_volume(problem, compliance="50 J")
    yield "truss-stress-limited", lightest
    yield "truss-area-limit", truss.minimize_volume(problem, max_area="150 mm^2")
    yield "truss-braced", truss.minimize_volume(problem, disturbance=0.02)
    heavy = truss.Problem(*parts, material="steel", self_weight=True)
    yield "truss-self-weight", truss.minimize_volume(heavy)
    yield "truss-strands", stiffest.allocate(strands=40)
    yield "truss-stock", lightest.allocate(stock_area="20 mm^2")
    yield "truss-sized", lightest.size(truss.Catalog.tubes())
    yield "truss-analysis", stiffest.analyze().with_units("US")


def record(folder):
    saved, problems = {}, folder / "problems"
    (folder / "saved").mkdir(exist_ok=True)
    for name, result in results():
        saved[name] = figures(dk.load(dk.save(result, folder / "saved" / f"{name}.json")))
    keys = {line: json_keys(line, problems) for line in commands(problems)}
    parts = {"interface": interface(), "flags": flags(), "json-keys": keys, "figures": saved}
    for name, part in parts.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(RECORDS / sys.argv[1])
