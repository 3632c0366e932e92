"""The form for a plan file."""

from designkit_web.edits import Change, Data, Place, appended, listing, table_at, value_at
from designkit_web.forms.layout import (
    Addition,
    Entry,
    Item,
    KeyName,
    Nth,
    Pick,
    Section,
    Tick,
    Typed,
    Variant,
    named,
    plain_item,
    unused_name,
)
from designkit_web.forms.notation import ONE_OR_SEVERAL, PAIRS, SEVERAL, WORDS

_NAMED_MODELS = ("linear", "interactions", "quadratic", "special cubic", "cubic")
_FORMULA, _MEAN = "a formula", "a nonlinear mean"
_CRITERIA = (
    (None, "D: parameters"), ("D", "D: parameters"), ("I", "I: predictions"), ("A", "A: variances"),
    *named("E", "Dk", "Ak", "c"),
)  # fmt: skip


def plan_form(data: Data) -> tuple[Section, ...]:
    title = plain_item(
        (
            Typed("Title", ("title",), notation=WORDS),
            Typed("Response", ("response",), notation=WORDS, hint="as yield [%]"),
        )
    )
    factors = (Addition("Range", _new_range), Addition("Levels", _new_levels))
    mixture = Section("Mixture", "mixture", _mixture(data), (Addition("Component", _new_part),))
    rules = (Addition("Constraint", _new_constraint), Addition("Forbidden", _new_forbidden))
    constraints, strata = _constraints(data), _strata(data)
    return (
        Section("Factors", "factors", title + _factors(data), factors),
        *[mixture] * ("mixture" in data),
        Section("Model", "model", _model(data)),
        Section("Constraints", "constraints", constraints, rules),
        Section("Hard-to-change factors", "stratum", strata, (Addition("Stratum", _new_stratum),)),
        Section("Runs", "runs", _runs(data)),
    )


def _factors(data: Data) -> tuple[Item, ...]:
    items: list[Item] = []
    if "candidates" in data:
        items += plain_item((Typed("Table of candidates", ("candidates",), stays=True),))
    for number, name in enumerate(table_at(data, "factors")):
        way = ("factors", Nth(number))
        settings = [Typed(key.capitalize(), (*way, key), 4) for key in ("low", "high", "step")]
        if "levels" in table_at(data, "factors", name):
            settings = [Typed("Levels", (*way, "levels"), 13, SEVERAL, stays=True)]
        row = (KeyName("Name", way, 7), *settings, Typed("Unit", (*way, "unit"), 4, WORDS))
        items.append(Item((row,), f"Factor {number + 1}", way))
    return tuple(items)


def _mixture(data: Data) -> tuple[Item, ...]:
    whole = plain_item(
        (
            Typed("Total", ("mixture", "total"), hint="1"),
            Typed("Step", ("mixture", "step")),
            Typed("Unit", ("mixture", "unit"), notation=WORDS),
        )
    )
    ways = [("mixture", "components", Nth(n)) for n in range(len(_components(data)))]
    rows = [
        (KeyName("Name", way, 2), Typed("Low", (*way, "low")), Typed("High", (*way, "high")))
        for way in ways
    ]
    parts = (Item((row,), f"Component {n}", row[0].way) for n, row in enumerate(rows, 1))
    return (*whole, *parts)


def _components(data: Data) -> Data:
    return table_at(data, "mixture", "components")


def _names(data: Data) -> list[str]:
    """The factors as an expression must name them."""
    names = [*table_at(data, "factors"), *_components(data)]
    return [name if name.isidentifier() else f"`{name}`" for name in names] or ["x"]


def _new_range(data: Data) -> list[Change]:
    return [(("factors", unused_name("x", table_at(data, "factors"))), {"low": 0, "high": 10})]


def _new_levels(data: Data) -> list[Change]:
    return [(("factors", unused_name("x", table_at(data, "factors"))), ["A", "B"])]


def _new_part(data: Data) -> list[Change]:
    return [(("mixture", "components", unused_name("part", _components(data))), {"low": 0})]


def _model(data: Data) -> tuple[Item, ...]:
    model = data.get("model")
    kind = _MEAN if "mean" in data else model if model in (None, *_NAMED_MODELS) else _FORMULA
    kinds = Variant("Model", ("model",), 1, (*_NAMED_MODELS, _FORMULA, _MEAN), kind, _remodelled)
    families = ((None, "normal"), *named("normal", "logit", "probit", "poisson"))
    rows: list[tuple[Entry, ...]] = [(kinds, Pick("Family", ("family",), 1, families))]
    if kind == _FORMULA:
        rows.append((Typed("Formula", ("model",), notation=WORDS, stays=True),))
    if kind == _MEAN:
        rows.append((Typed("Mean", ("mean",), notation=WORDS, stays=True),))
    if kind == _MEAN or data.keys() & {"guess", "family"}:
        rows.append((Typed("Guess", ("guess",), notation=PAIRS, hint="as a = 1, b = 0.5"),))
    return plain_item(*rows)


def _remodelled(data: Data, _: Place, kind: str) -> list[Change]:
    names = _names(data)
    if kind == _MEAN:
        mean = f"a * {names[0]} / (b + {names[0]})"
        return [(("mean",), mean), (("guess",), {"a": 1, "b": 1}), (("model",), None)]
    model = " + ".join(names) if kind == _FORMULA else kind
    return [(("model",), model), *[((key,), None) for key in ("mean", "guess") if "mean" in data]]


def _constraints(data: Data) -> tuple[Item, ...]:
    kinds = {
        "constraints": ("Constraint", "Must hold", WORDS, "as a + 2 * b <= 10"),
        "forbid": ("Forbidden", "Must not occur", PAIRS, "as flour = rye, yeast = 1"),
    }
    return tuple(
        Item(((Typed(label, (key, n), 1, notation, hint, True),),), f"{word} {n + 1}", (key, n))
        for key, (word, label, notation, hint) in kinds.items()
        for n in range(len(listing(data, key)))
    )


def _new_constraint(data: Data) -> list[Change]:
    return appended(data, "", "constraints")


def _new_forbidden(data: Data) -> list[Change]:
    return appended(data, {}, "forbid")


def _strata(data: Data) -> tuple[Item, ...]:
    def rows(way: Place) -> tuple[tuple[Entry, ...], ...]:
        hint = "none for random blocks"
        return (
            (
                Typed("Name", (*way, "name"), 2, WORDS),
                Typed("Groups", (*way, "groups"), 2, ONE_OR_SEVERAL),
                Typed("Variance ratio", (*way, "variance_ratio"), 2, hint="1"),
            ),
            (Typed("Factors set once for a group", (*way, "factors"), 1, SEVERAL, hint),),
        )

    numbers = range(len(listing(data, "stratum")))
    return tuple(Item(rows(("stratum", n)), f"Stratum {n + 1}", ("stratum", n)) for n in numbers)


def _new_stratum(data: Data) -> list[Change]:
    strata, runs = listing(data, "stratum"), data.get("runs")
    name = unused_name("plot", [value_at(each, ("name",)) for each in strata])
    groups = max(runs // 3, 2) if isinstance(runs, int) else 6
    factors = [] if strata else list(table_at(data, "factors"))[:1]
    return appended(data, {"name": name, "groups": groups, "factors": factors}, "stratum")


def _runs(data: Data) -> tuple[Item, ...]:
    terms = Typed("Terms that matter", ("terms",), notation=SEVERAL)
    has_terms = "terms" in data or data.get("criterion") in ("Dk", "Ak")
    return plain_item(
        (Typed("Runs", ("runs",), 2), Pick("Best for", ("criterion",), 3, _CRITERIA)),
        (terms,) * has_terms,
        (Typed("Cost of a run", ("cost",), notation=WORDS), Typed("Budget", ("budget",)))
        * bool(data.keys() & {"cost", "budget", "candidates"}),
        (
            Typed("Blocks", ("blocks",), notation=ONE_OR_SEVERAL),
            Typed("Centre points", ("center_points",)),
            Typed("Seed", ("seed",), hint="0"),
        ),
        (
            Typed("Goal of the fit", ("goal",), hint="maximize, minimize or 5"),
            Tick("Replicates", ("replicates",), default=True),
        ),
    )
