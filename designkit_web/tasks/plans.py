"""Run a plan file, judge its size, and fit its sheets."""

import pickle
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from designkit.errors import DesignError, InputError
from designkit.report.page import Report
from designkit_web.tasks.common import Folders, ProblemText, Shown, collected, kept

# The sizes on the power curve, as multiples of the plan's own.
_SIZES = (0.6, 0.8, 1.0, 1.25, 1.5, 2.0)


def solve(source: ProblemText) -> Shown:
    from regression import plan_file
    from regression.results.plan import report_of

    plan = plan_file.run(source.described(plan_file.PlanFile))
    pickled, report = kept(plan), report_of(plan)
    return _shown(pickled, replace(report, figures={"The design": plan.plot()}))


def _shown(pickled: bytes, report: Report) -> Shown:
    """The form states the problem, so the pictures come before it."""
    overview = replace(report, problem={}, tables={})
    details = Report("", problem=report.problem, tables=report.tables)
    return Shown(pickled, {"overview": overview.sections() + details.sections()})


def _with_runs(pickled: bytes) -> Any:
    plan = pickle.loads(pickled)
    if plan.runs is None:
        raise InputError("this design has only shares of the runs. Give a number under Runs.")
    return plan


def power(source: ProblemText, pickled: bytes, effect: Any, sigma: Any) -> dict[str, Any]:
    """Each term's power for the plan, and for plans of other sizes where there can be any."""
    from regression import plan_file

    plan = _with_runs(pickled)
    evaluation = plan.evaluate()
    own = len(plan.runs)
    found = {own: evaluation.power(effect, sigma=sigma)}
    experiment, options = plan_file.build(source.described(plan_file.PlanFile))
    options |= {"effort": min(options["effort"], 0.25), "time_limit": None, "prove": False}
    refusals = []
    for count in sorted({round(own * size) for size in _SIZES} - {own}):
        try:
            options["runs"] = count
            other = experiment.plan(**options)
        except DesignError as error:
            refusals.append(f"{count} runs: {error}")
            continue
        if other.status == "interrupted":
            refusals.append(f"It was stopped at {count} runs")
            break
        found[count] = other.evaluate().power(effect, sigma=sigma)
    counts = sorted(found)
    terms = [str(term) for term in found[own].index if term != "Intercept"]
    if not terms:
        raise InputError("the model has no term to test")
    curves = [[[n, float(found[n][term])] for n in counts if found[n][term] >= 0] for term in terms]
    return {"runs": own, "terms": terms, "curves": curves, "refusals": refusals}


def fit(source: ProblemText, sheets: list[Path]) -> Shown:
    from regression import plan_file
    from regression.fitting.folder import illustrated

    result = plan_file.fit(source.described(plan_file.PlanFile), sheets)
    return _shown(kept(result), illustrated(result))


def sheet(pickled: bytes, name: str, scratch: Path) -> dict[str, bytes]:
    plan = _with_runs(pickled)
    full = plan.earlier_sheet is not None
    return collected(lambda out: [plan.write_sheet(out / name, full=full)], scratch)


def files(pickles: dict[str, bytes], text: str, scratch: Path) -> Folders:
    """What ``--out`` writes, for the plan and for its fit."""
    return {
        name: collected(partial(pickle.loads(pickled).write, source=text), scratch / name)
        for name, pickled in pickles.items()
    }
