"""Plan files: the arguments of `Experiment` and of its `plan`, written in TOML.

`describe` checks a file into a `PlanFile`, which `write_problem` can write back. `build` turns
that into the experiment and the arguments of its plan, and `run` finds the plan.
"""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import pydantic
from pydantic import Field, StrictBool, StrictInt, StrictStr

import designkit as dk
from designkit.errors import InputError
from designkit.io.problem_files import (
    Amount,
    Count,
    Number,
    Schema,
    TableFile,
    read_problem,
)
from designkit.io.text import PathLike
from designkit.messages import located
from regression.experiment import Experiment
from regression.factors.declarations import Categorical, Continuous, Listed, Mixture
from regression.problem.criteria import Contrast, Function, Prediction
from regression.problem.strata import Stratum
from regression.problem.uncertainty import Rival
from regression.results.plan import Plan

if TYPE_CHECKING:
    from regression.fitting.fit import Fit

Level = StrictStr | StrictBool | StrictInt | Number
_LETTERS = {name.casefold(): name for name in ("D", "A", "I", "E", "c", "Dk", "Ak")}
Letter = Annotated[
    Literal["D", "A", "I", "E", "c", "Dk", "Ak"],
    pydantic.BeforeValidator(lambda given: _LETTERS.get(str(given).casefold(), given)),
]


class FactorTable(Schema):
    low: Amount | None = None
    high: Amount | None = None
    step: Amount | None = None
    levels: list[Level] | None = None
    unit: StrictStr | None = None
    categorical: StrictBool | None = None
    scale: Literal["linear", "log"] | None = None

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> Self:
        ranged = self.model_fields_set & {"low", "high", "step"}
        if self.levels is not None and ranged:
            raise InputError("give either low and high, or levels, but not both.")
        if self.levels is None and (self.low is None or self.high is None or self.categorical):
            raise InputError("give both low and high, or a list of levels.")
        if self.categorical and (self.unit or self.scale):
            raise InputError(f"a categorical factor has no {'unit' if self.unit else 'scale'}.")
        return self

    def factor(self) -> Any:
        if self.levels is None:
            return Continuous(self.low, self.high, self.unit, self.step, self.scale)
        if self.categorical:
            return Categorical(self.levels)
        numeric = self.unit or self.scale or self.categorical is False
        return Listed(self.levels, self.unit, self.scale) if numeric else self.levels


class Bounds(Schema):
    low: Amount = 0.0
    high: Amount | None = None


class MixtureTable(Schema):
    components: list[StrictStr] | dict[str, Bounds]
    total: Amount = 1.0
    unit: StrictStr | None = None
    step: Amount | None = None

    def mixture(self) -> Mixture:
        parts: Any = self.components
        if isinstance(parts, dict):
            parts = {k: (b.low, self.total if b.high is None else b.high) for k, b in parts.items()}
        return Mixture(parts, self.total, self.unit, self.step)


class StratumTable(Schema):
    name: StrictStr
    groups: Count | list[Count]
    factors: list[StrictStr] | StrictStr = Field(default_factory=list)
    variance_ratio: Number = 1.0


class Distribution(Schema):
    values: list[Number] | None = None
    weights: list[Number] | None = None
    uniform: list[Number] | None = None
    normal: list[Number] | None = None
    lognormal: list[Number] | None = None


Guess = dict[str, Number | Distribution | list[Number]] | list[Number | Distribution] | TableFile
Family = Literal["normal", "logit", "probit", "poisson"]


class RivalTable(Schema):
    model: StrictStr | None = None
    mean: StrictStr | None = None
    guess: Guess | None = None
    family: Family | None = None
    variance: StrictStr | None = None
    coding: Literal["coded", "real"] | None = None
    weight: Number | None = None
    name: StrictStr | None = None


class PlanFile(Schema):
    title: StrictStr = ""
    factors: dict[str, FactorTable | list[Level]] | list[StrictStr] | None = None
    mixture: MixtureTable | None = None
    constraints: list[StrictStr] | StrictStr = Field(default_factory=list)
    forbid: list[dict[str, Level | list[Level]] | StrictStr] = Field(default_factory=list)
    candidates: TableFile | None = None
    levels: Count | dict[str, Count] | None = None
    model: StrictStr | dict[str, StrictStr] | None = None
    mean: StrictStr | dict[str, StrictStr] | None = None
    guess: Guess | None = None
    over_guesses: Literal["mean", "worst", "variance"] = "mean"
    draws: Count | None = None
    rival: list[RivalTable] = Field(default_factory=list)
    correlation: Number | list[list[Number]] | None = None
    optional_terms: StrictStr | list[StrictStr] | None = None
    prior_spread: Number | None = None
    family: Family = "normal"
    variance: StrictStr | dict[str, StrictStr | Number] | None = None
    coding: Literal["coded", "real"] | None = None
    response: StrictStr | list[StrictStr] | None = None
    stratum: list[StratumTable] = Field(default_factory=list)

    criterion: Letter = "D"
    terms: list[StrictStr] | None = None
    contrast: dict[str, Number] | None = None
    prediction: dict[str, Level] | None = None
    function: StrictStr | None = None

    runs: Count | None = None
    earlier: TableFile | list[TableFile] | None = None
    missing_responses: Literal["failed", "pending"] | None = None
    blocks: Count | list[Count] | None = None
    center_points: Count = 0
    replicates: StrictBool = True
    max_repeats: Count | StrictStr | None = None
    cost: Number | StrictStr | None = None
    budget: Number | None = None
    min_spacing: Amount | dict[str, Amount] | None = None
    refine: StrictBool = True
    prove: StrictBool | None = None
    seed: Count = 0
    effort: Number = 1.0
    tol: Number | None = None
    time_limit: Number | None = None

    goal: StrictStr | Number | dict[str, StrictStr | Number] | None = None
    trials: Count | StrictStr | None = None
    guess_from_earlier: StrictBool | StrictStr = False


_CRITERION_KEYS = ("criterion", "terms", "contrast", "prediction", "function")
_FITTING_KEYS = ("goal", "trials", "guess_from_earlier")


def run_file(path: PathLike) -> Plan:
    """Read a plan file and find its design, as ``designkit plan`` does.

    Nothing in the file is run as Python.

    Parameters
    ----------
    path : str or Path
        The TOML file. Tables that it names are looked for beside it.

    Returns
    -------
    Plan
        Its ``experiment`` is the file's description, which can be planned again.

    Examples
    --------
    >>> from pathlib import Path
    >>> import regression as rg
    >>> _ = Path("plan.toml").write_text('''
    ... model = "quadratic"
    ... runs = 3
    ... factors.heat = { low = 150, high = 200 }
    ... ''')
    >>> sorted(rg.run_file("plan.toml").runs["heat"])
    [150.0, 175.0, 200.0]
    """
    file = describe(path)
    with located(path):
        return run(file)


def fit_file(path: PathLike, *sheets: Any, **options: Any) -> "Fit":
    """Fit a plan file's model to filled run sheets, as ``designkit fit`` does.

    Parameters
    ----------
    path : str or Path
        The TOML file. Its ``earlier`` runs are fitted only if they are among the `sheets`.
    *sheets, **options
        As for `Experiment.fit`. A ``goal`` or ``trials`` given here overrides the file's.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from pathlib import Path
    >>> import regression as rg
    >>> _ = Path("plan.toml").write_text('''
    ... model = "linear"
    ... response = "yield"
    ... factors.heat = { low = 150, high = 200 }
    ... ''')
    >>> sheet = {"heat": [150, 150, 200, 200], "yield": [59, 61, 69, 71]}
    >>> rg.fit_file("plan.toml", sheet).coefficients["estimate"].round(3).to_dict()
    {'Intercept': 65.0, 'heat': 5.0}
    """
    file = describe(path)
    with located(path):
        return fit(file, *sheets, **options)


def fit(file: PlanFile, *sheets: Any, **options: Any) -> "Fit":
    from regression.fitting.pipeline import noting_absent

    given: dict[str, Any] = {"goal": file.goal, "trials": file.trials}
    given |= {name: value for name, value in options.items() if value is not None}
    if isinstance(file.goal, dict) and isinstance(given["goal"], dict):
        given["goal"] = file.goal | given["goal"]
    experiment = build(file.model_copy(update={"guess_from_earlier": False}))[0]
    return noting_absent(experiment.fit(*sheets, **given), file.earlier)


def describe(path: PathLike) -> PlanFile:
    """Read a plan file and check its keys. The tables that it names are not yet opened."""
    return read_problem(path, PlanFile)


def run(file: PlanFile) -> Plan:
    experiment, arguments = build(file)
    return experiment.plan(**arguments)


def build(file: PlanFile) -> tuple[Experiment, dict[str, Any]]:
    """The experiment, and the arguments of its `plan`."""
    options = {name: value for name, value in file if name not in _CRITERION_KEYS + _FITTING_KEYS}
    described = {n: options.pop(n) for n in list(options) if n in Experiment.__dataclass_fields__}
    if isinstance(file.factors, dict):
        described["factors"] = {
            name: given.factor() if isinstance(given, FactorTable) else given
            for name, given in file.factors.items()
        }
    if file.mixture is not None:
        described["mixture"] = file.mixture.mixture()
    described["strata"] = [Stratum(**dict(table)) for table in options.pop("stratum")]
    described["guess"] = _plain(file.guess)
    rivals = (dict(table) | {"guess": _plain(table.guess)} for table in options.pop("rival"))
    described["rivals"] = [Rival(**rival) for rival in rivals]
    options["criterion"] = _criterion(file)
    return _guessed(Experiment(**described), file), options


def _guessed(experiment: Experiment, file: PlanFile) -> Experiment:
    """With ``guess_from_earlier``, the guess is the fit of the earlier runs."""
    if file.guess_from_earlier is False:
        return experiment
    if not file.earlier:
        raise InputError("guess_from_earlier needs earlier, the filled sheets to fit")
    named = None if file.guess_from_earlier is True else file.guess_from_earlier
    with located("guess_from_earlier"):
        return experiment.fit(file.earlier, trials=file.trials).updated(named)


def _plain(guess: Any) -> Any:
    """The guess, with its distributions as mappings."""
    if isinstance(guess, Distribution):
        return guess.model_dump(exclude_none=True)
    if isinstance(guess, dict):
        return {name: _plain(entry) for name, entry in guess.items()}
    return list(map(_plain, guess)) if isinstance(guess, list) else guess


def _criterion(file: PlanFile) -> Any:
    kinds = {"contrast": Contrast, "prediction": Prediction, "function": Function}
    given = [
        kind(getattr(file, key)) for key, kind in kinds.items() if getattr(file, key) is not None
    ]
    if len(given) != (file.criterion == "c"):
        raise InputError(
            'criterion = "c" goes with exactly one of contrast, prediction and function'
        )
    if (file.terms is not None) != (file.criterion in ("Dk", "Ak")):
        raise InputError('criterion = "Dk" or "Ak" goes with terms, the list of terms that matter')
    if file.terms is not None:
        return (dk.Dk if file.criterion == "Dk" else dk.Ak)(file.terms)
    return given[0] if given else file.criterion
