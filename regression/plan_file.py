"""Plan files: the arguments of `Experiment` and of its `plan`, written in TOML.

`describe` checks a file into a `PlanFile`, which `write_problem` can write back. `build` turns
that into the experiment and the arguments of its plan, and `run` finds the plan.
"""

from typing import Annotated, Any, Literal, Self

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
from regression.factors.kinds import Categorical, Continuous, Listed, Mixture
from regression.problem.criteria import Contrast, Function, Prediction
from regression.problem.strata import Stratum
from regression.results.plan import Plan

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

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> Self:
        ranged = self.model_fields_set & {"low", "high", "step"}
        if self.levels is not None and ranged:
            raise InputError("give either low and high, or levels, but not both.")
        if self.levels is None and (self.low is None or self.high is None or self.categorical):
            raise InputError("give both low and high, or a list of levels.")
        if self.categorical and self.unit:
            raise InputError("a categorical factor has no unit.")
        return self

    def factor(self) -> Any:
        if self.levels is None:
            return Continuous(self.low, self.high, self.unit, self.step)
        if self.categorical:
            return Categorical(self.levels)
        numeric = self.unit or self.categorical is False
        return Listed(self.levels, self.unit) if numeric else self.levels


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


class PlanFile(Schema):
    title: StrictStr = ""
    factors: dict[str, FactorTable | list[Level]] | list[StrictStr] | None = None
    mixture: MixtureTable | None = None
    constraints: list[StrictStr] | StrictStr = Field(default_factory=list)
    forbid: list[dict[str, Level | list[Level]] | StrictStr] = Field(default_factory=list)
    candidates: TableFile | None = None
    levels: Count | dict[str, Count] | None = None
    model: StrictStr | None = None
    mean: StrictStr | None = None
    guess: dict[str, Number] | list[Number] | None = None
    family: Literal["normal", "logit", "probit", "poisson"] = "normal"
    variance: StrictStr | None = None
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
    refine: StrictBool = True
    seed: Count = 0
    effort: Number = 1.0
    tol: Number | None = None
    time_limit: Number | None = None


_CRITERION_KEYS = ("criterion", "terms", "contrast", "prediction", "function")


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
    """
    file = describe(path)
    with located(path):
        return run(file)


def describe(path: PathLike) -> PlanFile:
    """Read a plan file and check its keys. The tables that it names are not yet opened."""
    return read_problem(path, PlanFile)


def run(file: PlanFile) -> Plan:
    experiment, arguments = build(file)
    return experiment.plan(**arguments)


def build(file: PlanFile) -> tuple[Experiment, dict[str, Any]]:
    """The experiment, and the arguments of its `plan`."""
    options = {name: value for name, value in file if name not in _CRITERION_KEYS}
    described = {n: options.pop(n) for n in list(options) if n in Experiment.__dataclass_fields__}
    if isinstance(file.factors, dict):
        described["factors"] = {
            name: given.factor() if isinstance(given, FactorTable) else given
            for name, given in file.factors.items()
        }
    if file.mixture is not None:
        described["mixture"] = file.mixture.mixture()
    described["strata"] = [Stratum(**dict(table)) for table in options.pop("stratum")]
    options["criterion"] = _criterion(file)
    return Experiment(**described), options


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
