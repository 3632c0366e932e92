"""From the arguments of an `Experiment` to the region and the model that they describe."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from designkit.arrays import Floats, positive_number
from designkit.errors import InputError
from designkit.io.tables.reading import Table
from designkit.messages import located
from regression import plan_limits
from regression.factors.declarations import Mixture
from regression.factors.held import Factors, held_notes
from regression.factors.kinds import Factor, read_factors, read_mixture
from regression.factors.settings import (
    factor_columns,
    points_in,
)
from regression.model.ensemble import Ensemble, Guessed
from regression.model.optional import WithOptional
from regression.model.rows import Linear, Model, Nonlinear, callable_term, read_family, read_guess
from regression.model.terms import (
    NAMED,
    Power,
    Term,
    model_name,
    named_terms,
    power_notes,
    term_name,
)
from regression.model.variance import read_variance
from regression.problem.candidate_table import (
    candidate_frame,
    carried_notes,
    chosen_columns,
    inferred_factor,
    read_candidates,
    require_within,
)
from regression.problem.criteria import parameter_column
from regression.problem.design_space import DesignSpace
from regression.problem.strata import Stratum
from regression.problem.uncertainty import Rival, joined, read_groups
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
    strata: Sequence[Stratum] = ()
    over_guesses: str = "mean"
    draws: int | None = None
    rivals: Sequence[Rival] = ()
    correlation: Any = None
    optional_terms: str | Sequence[str] | None = None
    prior_spread: float | None = None


def build_space(experiment: Description, table: Table | None) -> DesignSpace:
    factors = _factors(experiment, table)
    region = Region(factors, experiment.constraints, experiment.forbid)
    if table is None:
        probes = sample(Region(factors), max(400, 2 * len(factors)))
        inside = probes[region.allowed(probes)]
        return _spaces(experiment, region, inside if len(inside) > 20 else probes, None)
    points = points_in(table, factors)
    require_within(table, region, points)
    kept = np.all([np.ones(len(points), bool), *(rule.test(points) for rule in region.rules)], 0)
    if not kept.any():
        raise empty_region(region, points)
    frame = candidate_frame(experiment, table, factors, points)
    frame, points = frame[kept].reset_index(drop=True), points[kept]
    space = _spaces(experiment, region, points[:: len(points) // 500 + 1], (frame, points))
    cells = len(points) * space.searched.model.cells
    plan_limits.check(cells, plan_limits.MATRIX_CELLS, "candidates × terms")
    return space


def _spaces(
    experiment: Description,
    region: Region,
    probes: Floats,
    table: tuple[pd.DataFrame, Floats] | None,
) -> DesignSpace:
    """The space of the first model at its central guess, which holds the `searched` one."""
    given = Description(**{f.name: getattr(experiment, f.name) for f in fields(Description)})

    def build(described: Description) -> Model:
        model = _model(described, region.factors, probes)
        _set_variance(model, described.variance, *(table or (None, probes)))
        return model

    def space_of(model: Model) -> DesignSpace:
        return DesignSpace(region, model, given.levels, table)

    groups = read_groups(given, build, probes)
    space, wider = space_of(groups[0].model), _with_optional(given, groups, space_of)

    def planned(groups: list[Guessed]) -> Any:
        widened = groups if wider is None else [replace(groups[0], model=wider)]
        return joined(widened, given.over_guesses)

    if (model := planned(groups)) is not space.model:
        if given.strata and isinstance(model, Ensemble):
            raise InputError(
                "strata cannot be combined with several guesses, rivals or a model for each "
                "response; use fixed blocks, or one model with one guess"
            )
        space.searched = space_of(model)
    if isinstance(model, Ensemble) and any(g.guesses and g.guesses.sampled for g in groups):
        model.finer = lambda: planned(read_groups(given, build, probes, finer=True))
    return space


def _with_optional(
    experiment: Description, groups: list[Guessed], space_of: Callable[[Model], DesignSpace]
) -> WithOptional | None:
    given, spread, primary = experiment.optional_terms, experiment.prior_spread, groups[0].model
    if given is None:
        if spread is not None:
            raise InputError("prior_spread belongs to optional_terms, but there are none")
        return None
    spread = positive_number(1.0 if spread is None else spread, "prior_spread", 1e4)
    texts: Any = given if isinstance(given, list | tuple) else [given]
    with located("optional_terms"):
        if len(groups) > 1 or not isinstance(primary, Linear):
            raise InputError("they add to one model of terms, not to a mean, rivals or responses")
        if not texts or not all(isinstance(text, str) and text.strip() for text in texts):
            raise InputError(f"give a named model, a formula or a list of terms, not {given!r}")
        terms = [term for text in texts for term in terms_of(text, primary.factors)]
        model = WithOptional(primary, terms, spread)
        space = space_of(model)
        if space.listed:
            model.scale_on(space.points)
        else:
            points = space.starts(2_000_000 // space.width + space.width, np.random.default_rng(0))
            model.scale_on(points, space.axes if space.region.is_box else None)
    return model


def reading_notes(
    experiment: Description, table: Table | None, factors: Sequence[Factor]
) -> tuple[str, ...]:
    """What the description was taken to mean, where it does not say so itself."""
    notes = held_notes(factors)
    if table is not None:
        notes += carried_notes(experiment, table, factors)
    if isinstance(experiment.model, str) and (name := model_name(experiment.model)):
        notes += power_notes(name, factors)
    return tuple(notes)


def migrate(saved: dict[str, Any], version: int) -> dict[str, Any]:
    """In version 1 a table's row counters are factors, and its stored runs have their settings."""
    stored = Description(**saved)
    if stored.candidates is None or stored.factors is not None:
        return saved
    table = read_candidates(stored.candidates, None)[0]
    taken = [] if stored.mixture is None else list(stored.mixture.components)
    meant = chosen_columns(stored, table, taken, counters=True)
    return saved if meant == chosen_columns(stored, table, taken) else saved | {"factors": meant}


def terms_of(model: str, factors: Sequence[Factor]) -> list[Term]:
    if name := model_name(model):
        return named_terms(name, factors)
    from regression.model.formulas import formula_terms

    return formula_terms(model, factors)


def _factors(experiment: Description, table: Table | None) -> Factors:
    given = experiment.factors
    factors = [] if experiment.mixture is None else read_mixture(experiment.mixture)
    if table is not None and not isinstance(given, Mapping):
        if given is None:
            given = chosen_columns(experiment, table, [factor.name for factor in factors])
        if isinstance(given, str) or not all(isinstance(name, str) for name in given):
            raise InputError(f"with candidates, factors lists the columns to use, not {given!r}")
        plan_limits.check(len(given), plan_limits.FACTORS, "factors")
        pending = Factors([*factors, *(Factor(name, 0.0, 1.0) for name in given)])
        columns = factor_columns(table, pending)
        factors += [inferred_factor(table, name, columns[name]) for name in given]
    elif given is None or isinstance(given, Mapping):
        factors += read_factors(given or {})
    else:
        raise InputError('factors must map names to ranges or levels, as in {"time": (20, 60)}')
    if not factors:
        raise InputError("there are no factors; give factors, a mixture or a table of candidates")
    name, count = Counter(factor.name for factor in factors).most_common(1)[0]
    if count > 1:
        raise InputError(f"the factor {name} is listed twice")
    if not (varied := Factors(factors)):
        raise InputError(f"no factor varies; give {name} a low that is less than its high")
    return varied


def _model(experiment: Description, factors: Factors, probes: Floats) -> Model:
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
    return model


def _set_variance(model: Model, given: Any, table: pd.DataFrame | None, points: Floats) -> None:
    if given is not None:
        with located("variance"):
            model.variance_of = partial(read_variance, given, table=table, points=points)
            model.variance = model.variance_of(model)


def _linear(experiment: Description, factors: Factors, probes: Floats, family: str) -> Linear:
    given, coding = experiment.model, experiment.coding
    if coding not in (None, "coded", "real"):
        raise InputError(f"coding must be 'coded' or 'real', not {coding!r}")
    if callable(given):
        return Linear(factors, [callable_term(given, factors, probes)], coded=False)
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"give a formula, a mean function, or one of {', '.join(NAMED[:5])}")
    terms = terms_of(given, factors)
    if terms == [()] and experiment.optional_terms is None:
        raise InputError("the formula uses no factor, so every design is as good as another")
    _require_sensible(terms, factors)
    model = Linear(factors, terms, coded=coding == "coded" or (not coding and family == "normal"))
    if coding or not model.coded or model_name(given):
        return model
    real = Linear(factors, terms, coded=False)
    ranges = [
        Factor(f.name, f.low, f.high, log=f.log) if f.levels and not f.categorical else f
        for f in factors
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
