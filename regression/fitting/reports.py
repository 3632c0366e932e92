"""Fits in words and tables."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from designkit.messages import printable
from designkit.report.page import Report
from regression.fitting.optimum import Optimum, interval_in_words
from regression.output.reports import problem_facts

if TYPE_CHECKING:
    from regression.fitting.response import ResponseFit

_HEADERS = {"standard_error": "standard error", "error_df": "error df"}
_HEADERS |= {"low": "95% from", "high": "to"}
_STATISTICS = {"r_squared": "R²", "adjusted_r_squared": "adjusted", "deviance": "deviance"}


def fit_report(
    title: str, fits: Sequence["ResponseFit"], notes: Sequence[str], **parts: Any
) -> Report:
    """`parts` adds figures, further tables and the problem file."""
    answer: dict[str, str] = {}
    tables = {}
    notes = [*notes, *(note for fit in fits for note in fit.notes)]
    for fit in fits:
        of = f" for {fit.name}" * (len(fits) > 1)
        for best in fit.optima:
            answer |= _best(best, alone=len(fits) == len(fit.optima) == 1)
            notes += [f"{best.aim}: {note[0].lower()}{note[1:]}" for note in best.notes]
        answer |= {label + of: text for label, text in _quality(fit).items()}
        tables[f"Coefficients{of}"] = _shown(fit.coefficients)
        tests = {"Tests by term": fit.terms, "Optional terms": fit.optional_terms}
        tables |= {f"{k}{of}": _shown(t) for k, t in tests.items() if t is not None and len(t)}
        if fit.rivals is not None:
            tables[f"Rivals{of}"] = fit.rivals.round(3).rename_axis("rival")
    return Report(
        title or "Fitted experiment",
        subtitle=f"{', '.join(fit.header for fit in fits)}, fitted by {_method(fits[0])}",
        problem=_problem(fits),
        answer=answer,
        notes=list(dict.fromkeys(notes)),
        tables=tables | parts.pop("tables", {}),
        **parts,
    )


def fit_text(title: str, fits: Sequence["ResponseFit"], notes: Sequence[str]) -> str:
    report = fit_report(title, fits, notes)
    options = {"na_rep": "", "float_format": "{:.6g}".format, "index_names": False, "max_rows": 80}
    tables = [f"{name}\n{table.to_string(**options)}" for name, table in report.tables.items()]
    return printable("\n\n".join([report.text(), *tables]))


def _problem(fits: Sequence["ResponseFit"]) -> dict[str, str]:
    """What was fitted, without the plan's guesses. Responses may differ in their models."""
    each = {fit.name: problem_facts(fit.experiment, fit.experiment._space) for fit in fits}
    facts: dict[str, str] = {}
    for label in dict.fromkeys(label for own in each.values() for label in own):
        texts = {name: own[label] for name, own in each.items() if label in own}
        if len(texts) < len(each) or len(set(texts.values())) > 1:
            facts |= {f"{label} for {name}": text for name, text in texts.items()}
        else:
            facts[label] = texts[fits[0].name]
    return {
        label: text.partition("; variance ratio")[0]
        for label, text in facts.items()
        if not label.startswith("Guess")
    }


def _method(fit: "ResponseFit") -> str:
    experiment, strata = fit.experiment, len(fit.variances) > 1
    if (family := experiment._space.model.family) != "normal":
        return f"maximum likelihood ({family}), with likelihood-ratio tests"
    if strata:
        return "REML, with Satterthwaite's degrees of freedom"
    kinds = ["weighted"] * (experiment.variance is not None)
    return " ".join([*kinds, *["nonlinear"] * (experiment.mean is not None), "least squares"])


def _best(best: Optimum, alone: bool) -> dict[str, str]:
    """An optimum that is `alone` has room for an entry for each setting."""
    mean, interval = f"{best.predicted:.5g}", interval_in_words(*best.prediction_interval)
    if alone:
        facts = {f"Best {name}": text for name, text in best.labels.items()}
        facts[best.aim] = mean
        facts["95% confidence interval"] = interval_in_words(*best.confidence_interval)
        return facts | {"95% prediction interval": interval}
    return {
        best.aim: f"{mean} (95% for a run: {interval})",
        f"{best.aim} at": ", ".join(f"{name} = {text}" for name, text in best.labels.items()),
    }


def _quality(fit: "ResponseFit") -> dict[str, str]:
    figures, lost = fit.statistics, f", and {len(fit.failed)} left out" * bool(fit.failed)
    words = [
        f"{label} {figures[name]:.4g}" for name, label in _STATISTICS.items() if name in figures
    ]
    facts = {"Fit": "; ".join([f"{figures['runs']} runs{lost}", *words])}
    if "deviance" not in figures or fit.variances["residual"] != 1:
        facts["Variance"] = ", ".join(
            f"{name} {'not known' if math.isnan(value) else format(value, '.4g')}"
            for name, value in fit.variances.items()
        )
    test = fit.lack_of_fit
    facts["Lack of fit"] = "the replicates allow no test"
    if test is not None:
        df, error_df, ratio = test["df"], test["error_df"], test["F"]
        statistic = f"F({df}, {error_df:.3g}) = {ratio:.3g}"
        statistic = f"χ²({df}) = {ratio * df:.3g}" if math.isinf(error_df) else statistic
        facts["Lack of fit"] = f"p = {test['p']:.2g}; {statistic}"
    return facts


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """A table with the digits that a reader needs, and χ² and z where the variance is known."""
    if "F" in table and (table["error_df"] == math.inf).all():
        table = pd.DataFrame({"df": table["df"], "χ²": table["F"] * table["df"], "p": table["p"]})
    elif "t" in table and (table["df"] == math.inf).all():
        table = table.drop(columns="df").rename(columns={"t": "z"})
    digits = {"estimate": 5, "p": 2, "df": 4, "error_df": 4, "low": 5, "high": 5}
    rounded = {
        name: column.map(lambda value, name=name: float(f"{value:.{digits.get(name, 4)}g}"))
        for name, column in table.items()
    }
    return pd.DataFrame(rounded).rename(columns=_HEADERS).rename_axis("term")
