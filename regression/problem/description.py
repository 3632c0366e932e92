"""From the arguments of an `Experiment` to the region and the model that they describe."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.tables.headers import key
from designkit.io.tables.reading import Table, load_table
from designkit.messages import located, warn
from designkit.parsing.numerals import is_number
from regression import plan_limits
from regression.factors.kinds import Factor, Mixture, checked_name, read_factors, read_mixture
from regression.factors.settings import columns_for, columns_of, names_in, per_run, points_in
from regression.model.rows import Linear, Model, Nonlinear, callable_term, read_family, read_guess
from regression.model.terms import NAMED, Power, Term, model_name, named_terms, term_name
from regression.problem.criteria import parameter_column
from regression.problem.design_space import DesignSpace
from regression.region.candidates import empty_region
from regression.region.region import Region
from regression.region.sampling import sample


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """The arguments of an `Experiment`, which documents them."""

    factors: Any = None
    model: Any = None
    _: KW_ONLY
    mixture: Mixture | None = None
    constraints: Sequence[Any] = ()
    forbid: Sequence[Any] = ()
    candidates: Any = None
    levels: int | Mapping[str, int] | None = None
    mean: Any = None
    guess: Any = None
    family: str = "normal"
    variance: Any = None
    coding: str | None = None
    response: str | Sequence[str] | None = None
    title: str = ""


def read_candidates(given: Any, factors: Any) -> tuple[Table, pd.DataFrame]:
    """The user's table, and a copy of it that can be saved, with the units in its headers."""
    expect = [name for name in factors or () if isinstance(name, str)]
    if isinstance(given, pd.DataFrame) and all(given.index.names):
        given = given.reset_index(drop=any(name in given for name in given.index.names))
    table = load_table(given, name="candidates", expect=expect)
    frame = table.frame()
    if not table.has_header:
        return table, frame.set_axis(range(frame.shape[1]), axis=1)
    units = {name: table.unit(name) for name in table.names if frame[name].dtype.kind in "if"}
    return table, frame.rename(columns={k: f"{k} [{unit}]" for k, unit in units.items() if unit})


def build_space(experiment: Description, table: Table | None) -> DesignSpace:
    factors = _factors(experiment, table)
    region = Region(factors, experiment.constraints, experiment.forbid)
    if table is None:
        probes = sample(Region(factors), 2 * plan_limits.FACTORS)
        inside = probes[region.allowed(probes)]
        model = _model(experiment, factors, inside if len(inside) > 20 else probes)
        return DesignSpace(region, model, experiment.levels)
    points = points_in(table, factors)
    _require_within(table, region, points)
    kept = np.all([np.ones(len(points), bool), *(rule.test(points) for rule in region.rules)], 0)
    if not kept.any():
        raise empty_region(region, points)
    own = columns_for(table, region.names)
    extras = table.frame().drop(columns=own).rename(columns=_spellings(experiment, table))
    frame = pd.concat([pd.DataFrame(columns_of(factors, points)), extras], axis=1)
    model = _model(experiment, factors, points[kept][:: kept.sum() // 500 + 1], frame[kept])
    plan_limits.check(
        kept.sum() * len(model.parameters), plan_limits.MATRIX_CELLS, "candidates × terms"
    )
    rows = frame[kept].reset_index(drop=True), points[kept]
    return DesignSpace(region, model, experiment.levels, rows)


def terms_of(model: str, factors: Sequence[Factor]) -> list[Term]:
    if name := model_name(model):
        return named_terms(name, factors)
    from regression.model.formulas import formula_terms

    return formula_terms(model, factors)


def _factors(experiment: Description, table: Table | None) -> list[Factor]:
    given = experiment.factors
    factors = [] if experiment.mixture is None else read_mixture(experiment.mixture)
    if table is not None and not isinstance(given, Mapping):
        if given is None:
            given = _factor_columns(experiment, table, [factor.name for factor in factors])
        if isinstance(given, str) or not all(isinstance(name, str) for name in given):
            raise InputError(f"with candidates, factors lists the columns to use, not {given!r}")
        plan_limits.check(len(given), plan_limits.FACTORS, "factors")
        names = [*(factor.name for factor in factors), *given]
        columns = columns_for(table, names)[len(factors) :]
        factors += [_inferred(table, *pair) for pair in zip(given, columns, strict=True)]
    elif given is None or isinstance(given, Mapping):
        factors += read_factors(given or {})
    else:
        raise InputError('factors must map names to ranges or levels, as in {"time": (20, 60)}')
    if not factors:
        raise InputError("there are no factors; give factors, a mixture or a table of candidates")
    name, count = Counter(factor.name for factor in factors).most_common(1)[0]
    if count > 1:
        raise InputError(f"the factor {name} is listed twice")
    return factors


def _spellings(experiment: Description, table: Table) -> dict[str, str]:
    """Each column as the formulas spell it, since case and spaces in headers do not count."""
    texts = [experiment.model, experiment.mean, experiment.variance]
    texts += [*experiment.constraints, *experiment.forbid]
    words = names_in(" ".join(t for t in texts if isinstance(t, str) and not model_name(t)))
    words -= set(experiment.guess if isinstance(experiment.guess, Mapping) else ())
    found = {key(word): word for word in sorted(words - set(table.names))}
    return {name: name if name in words else found.get(key(name), name) for name in table.names}


def _factor_columns(experiment: Description, table: Table, taken: list[str]) -> list[str]:
    """The columns that the formula or the mean names; for a named model, all but labels."""
    spelt = _spellings(experiment, table)
    names = [spelt[name] for name in table.names if name not in map(table.find, taken)]
    model, mean = experiment.model, experiment.mean
    if isinstance(mean, str):
        return [name for name in names if name in names_in(mean)]
    if isinstance(model, str) and not model_name(model):
        from regression.model.formulas import mentioned

        with located("model"):
            return mentioned(model, names) or ([] if taken else names)
    if taken:
        return []
    texts = [name for name in names if not _holds_numbers(table, name)]
    labels = [name for name in texts if len(set(table.labels(name, missing=True))) == len(table)]
    return [name for name in names if name not in labels] or names


def _holds_numbers(table: Table, column: str) -> bool:
    """Also true of a column with a slip in it, so that reading it points out the slip."""
    labels = set(table.labels(column, missing=True))
    return table.is_numeric(column) or 2 * sum(map(is_number, labels)) > len(labels)


def _inferred(table: Table, name: str, column: str) -> Factor:
    with located(f"factor {name!r}"):
        checked_name(name)
    numeric = _holds_numbers(table, column)
    found = np.unique(table.numbers(column)).tolist() if numeric else table.labels(column)
    levels: tuple[Any, ...] = tuple(dict.fromkeys(found))
    if len(levels) < 2:
        raise table.error(None, column, "it never varies, so leave it out of factors")
    if numeric:
        return Factor(name, levels[0], levels[-1], table.unit(column), levels=levels)
    seen: dict[str, str] = {}
    for level in levels:
        if (twin := seen.setdefault(key(level).rstrip("."), level)) != level:
            warn(f"{table.source}: {twin!r} and {level!r} count as different levels of {name}")
    return Factor(name, 0.0, len(levels) - 1.0, levels=levels, categorical=True)


def _require_within(table: Table, region: Region, points: Floats) -> None:
    slack = 1e-9 * region.span
    for row, j in np.argwhere((points < region.low - slack) | (points > region.high + slack))[:1]:
        factor = region.factors[j]
        problem = f"{points[row, j]:g} lies outside {factor.describe()}; widen the factor's range"
        raise table.error(row, factor.name, problem)
    totals = points[:, region.components].sum(axis=1)
    for row in np.flatnonzero(np.abs(totals - region.total) > 0.011 * region.total)[:1]:
        problem = f"the components add up to {totals[row]:g}, not to the total of {region.total:g}"
        raise table.error(row, None, problem)


def _model(
    experiment: Description,
    factors: list[Factor],
    probes: Floats,
    table: pd.DataFrame | None = None,
) -> Model:
    family, guess = read_family(experiment.family), experiment.guess
    model: Model
    if experiment.mean is not None:
        if experiment.model is not None or family != "normal" or experiment.coding is not None:
            raise InputError("mean gives the whole model, so leave out model, family and coding")
        with located("mean"):
            model = Nonlinear(factors, experiment.mean, guess, probes)
    else:
        with located("model"):
            model = _linear(experiment, factors, probes, family)
        if guess is not None:
            with located("guess"):
                model.guess = read_guess(guess, model.parameters, partial(parameter_column, model))
        elif family != "normal":
            raise InputError(
                f"a {family} design depends on the coefficients, so give a guess for "
                f"{', '.join(model.parameters[:12])}"
            )
    model.family = family
    if experiment.variance is not None:
        with located("variance"):
            model.variance = _variance(experiment.variance, factors, table)
    return model


def _variance(given: Any, factors: list[Factor], table: pd.DataFrame | None) -> Any:
    """A column of the user's table gives the variance of the runs with that row's settings."""
    names = [factor.name for factor in factors]
    if table is None or not isinstance(given, str) or given in names or given not in table:
        return per_run(given, factors, "the variance")
    keys = list(zip(*(table[name] for name in names), strict=True))
    values = load_table(table[[given]], name="candidates").numbers(given)
    known = dict(zip(keys, values, strict=True))
    if any(known[key] != value for key, value in zip(keys, values, strict=True)):
        raise InputError(f"rows with the same settings differ in {given}; make it one of factors")

    def look_up(points: Floats) -> Floats:
        try:
            return np.array(
                [known[k] for k in zip(*columns_of(factors, points).values(), strict=True)]
            )
        except KeyError as error:
            raise InputError(f"no row of candidates gives the variance at {error}") from None

    return look_up


def _linear(experiment: Description, factors: list[Factor], probes: Floats, family: str) -> Linear:
    given, coding = experiment.model, experiment.coding
    if coding not in (None, "coded", "real"):
        raise InputError(f"coding must be 'coded' or 'real', not {coding!r}")
    if callable(given):
        return Linear(factors, [callable_term(given, factors, probes)], coded=False)
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"give a formula, a mean function, or one of {', '.join(NAMED[:5])}")
    terms = terms_of(given, factors)
    if terms == [()]:
        raise InputError("the formula uses no factor, so every design is as good as another")
    _require_sensible(terms, factors)
    model = Linear(factors, terms, coded=coding == "coded" or (not coding and family == "normal"))
    if coding or not model.coded or model_name(given):
        return model
    real = Linear(factors, terms, coded=False)
    ranges = [
        Factor(f.name, f.low, f.high) if f.levels and not f.categorical else f for f in factors
    ]
    return (
        model if model.spans(real, sample(Region(ranges), 2 * len(real.parameters) + 200)) else real
    )


def _require_sensible(terms: Sequence[Term], factors: Sequence[Factor]) -> None:
    components = {(Power(j, factor),) for j, factor in enumerate(factors) if factor.total}
    if components and () in terms and components <= set(terms):
        raise InputError(
            "a mixture's components add up to a constant, so they are confounded with the "
            'intercept. Start the formula with "0 +", or use a named model such as "quadratic"'
        )
    for term in terms:
        for part in term:
            if isinstance(part, Power) and part.power >= part.factor.count:
                lower = [
                    {*term} - {part} | {Power(part.index, part.factor, p)}
                    for p in range(1, part.power)
                ]
                if all(needed in map(set, terms) for needed in lower):
                    what = "square" if part.power == 2 else f"power {part.power}"
                    raise InputError(
                        f"{term_name(term)} cannot be estimated: {part.factor.name} has only "
                        f"{part.factor.count:.0f} levels, and its {what} needs {part.power + 1}. "
                        "Add a level, make the factor categorical, or use a formula without it"
                    )
