"""Model formulas, read as mathematics only.

Once the operators are expanded into terms, each part of a term is recognised here, or handed to
the kit's own evaluator of expressions.
"""

import ast
import itertools
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.text import suggest
from designkit.parsing.expressions import Expression
from regression import plan_limits
from regression.factors.held import constants, declared_names, require_varied
from regression.factors.kinds import Factor, setting
from regression.factors.settings import checked_values, columns_of
from regression.model.expansion import QUOTED, expanded, readable
from regression.model.terms import (
    NAMED,
    Computed,
    Levels,
    Part,
    Power,
    Term,
    part_of,
    product,
    quoted,
)

_SPLINES = ("bs", "cr", "cs", "cc")


def formula_terms(formula: str, factors: Sequence[Factor]) -> list[Term]:
    """The terms, in formulaic's order: those of fewest parts first."""
    written = expanded(formula, [factor.name for factor in factors])[1]
    read: dict[str, list[Term]] = {}
    terms: dict[frozenset[Part], Term] = {}
    for parts in sorted(written, key=len):
        for text, is_name in parts:
            if text not in read:
                read[text] = [(_named(text, factors),)] if is_name else _called(text, factors)
        for chosen in itertools.product(*(read[text] for text, _ in parts)):
            term = product(itertools.chain(*chosen))
            terms.setdefault(frozenset(term), term)
            plan_limits.check(len(terms), plan_limits.MODEL_TERMS, "model terms")
    if not terms:
        raise InputError("the formula has no terms")
    return list(terms.values())


def _named(name: str, factors: Sequence[Factor]) -> Power | Levels:
    require_varied(name, factors, "its effect cannot be estimated; leave it out of the formula")
    names = [factor.name for factor in factors]
    if name not in names:
        hint = suggest(name, [*names, *NAMED])
        raise InputError(f"unknown name {name!r} in the model: it is not a factor.{hint}")
    return part_of(names.index(name), factors[names.index(name)])


def _called(text: str, factors: Sequence[Factor]) -> list[Term]:
    """The alternatives that one part stands for: several for poly(), otherwise one."""
    with readable():
        as_python = re.sub(QUOTED, lambda m: f"Q({m[0][1:-1]!r})" if "`" in m[0] else m[0], text)
        node = ast.parse(as_python.strip(), mode="eval").body
    function = _function(node)
    if function in ("C", "poly", "center", "scale", *_SPLINES) and isinstance(node, ast.Call):
        if not node.args or (name := _name(node.args[0])) is None:
            raise InputError(f"the first argument in {text} must be a factor's name")
        part = _named(name, factors)
        if function == "C":
            return [(_categorical(part, node, text),)]
        if isinstance(part, Levels):
            raise InputError(f"{text} needs a numeric factor, but {name} is categorical")
        if function in _SPLINES:
            return [(_spline(part, node, text),)]
        if function != "poly":
            return [(_standardised(part, node, text),)]
        degree = _options(node, text, ("degree", "raw")).get("degree", 1)
        if not isinstance(degree, int) or not 1 <= degree <= plan_limits.DEGREE:
            raise InputError(f"the degree in {text} must be from 1 to {plan_limits.DEGREE}")
        return [(Power(part.index, part.factor, power),) for power in range(1, degree + 1)]
    if isinstance(node, ast.Call) and function == "I" and len(node.args) == 1:
        monomial = None if node.keywords else _monomial(node.args[0], factors)
    else:
        monomial = _monomial(node, factors)
    return [monomial or (_expression(text, factors),)]


def _function(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _name(node: ast.AST) -> str | None:
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            return name
    return None


def _monomial(node: ast.AST, factors: Sequence[Factor], depth: int = 0) -> Term | None:
    match node:
        case ast.BinOp(left, ast.Mult(), right) if depth < plan_limits.DEGREE:
            first, second = (_monomial(side, factors, depth + 1) for side in (left, right))
            numeric = all(isinstance(part, Power) for part in (first or ()) + (second or ()))
            return product(first + second) if first and second and numeric else None
        case ast.BinOp(base, ast.Pow(), ast.Constant(int(power))) if _name(base) and power > 0:
            plan_limits.check(power, plan_limits.DEGREE, "as the power of a factor")
            part = _named(_name(base) or "", factors)
            if isinstance(part, Levels):
                raise InputError(f"{part.name} is categorical, so it has no powers")
            return (Power(part.index, part.factor, power),)
    name = _name(node)
    return (_named(name, factors),) if name in [factor.name for factor in factors] else None


def _expression(text: str, factors: Sequence[Factor]) -> Computed:
    names, fixed = declared_names(factors), constants(factors)
    expression = Expression(text, names)
    used = tuple(j for j, factor in enumerate(factors) if factor.name in expression.variables)

    def columns(points: Floats) -> Floats:
        values = expression(columns_of(factors, points, used) | fixed)
        return checked_values(values, len(points), text)[None]

    label = " ".join(text.replace("`", "").split())
    source = expression.source({name: quoted(name) for name in names})
    return Computed(label, used, [label], columns, source)


def _categorical(part: Power | Levels, node: ast.Call, text: str) -> Levels:
    if not isinstance(part, Levels):
        raise InputError(f"{text} needs {part.name} to be declared as a categorical factor")
    given = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
    if not given:
        return part
    call = given[0] if isinstance(given[0], ast.Call) else ast.Call(given[0], [], [])
    kind = ast.unparse(call.func).removeprefix("contr.").casefold()
    levels = [*call.args, *(keyword.value for keyword in call.keywords)]
    if len(given) == 1 and kind == "sum" and not levels:
        return part
    if len(given) == 1 and kind == "treatment" and len(levels) <= 1:
        reference = setting(_literal(levels[0], text), part.factor) if levels else 0
        return Levels(part.index, part.factor, int(reference))
    raise InputError(f"{text}: write C(x), C(x, Sum), C(x, Treatment) or C(x, Treatment('level'))")


def _standardised(part: Power, node: ast.Call, text: str) -> Computed:
    """center() and scale() by the mean and deviation of the factor's even settings."""
    _options(node, text, ())
    grid = part.factor.on_scale(part.factor.grid(1001))
    coding = {part.index: (grid.mean(), grid.std() if _function(node) == "scale" else 1.0)}
    fixed: Any = coding
    label = text.replace("`", "")
    return Computed(
        label, part.used, [label], partial(part.columns, coding=fixed), part.code(fixed)
    )


def _spline(part: Power, node: ast.Call, text: str) -> Computed:
    """formulaic's basis, with its knots spread over the factor's range and then held fixed."""
    kind, factor = _function(node) or "", part.factor
    extra = ("degree", "include_intercept") if kind == "bs" else ()
    options = _options(node, text, ("df", "knots", *extra))
    for key, most in (("df", 200), ("degree", plan_limits.DEGREE)):
        if not isinstance(options.get(key, 1), int) or not 0 < options.get(key, 1) <= most:
            raise InputError(f"{key} in {text} must be a whole number from 1 to {most}")
    state: dict[str, Any] = {}
    ends = {"lower_bound": factor.low, "upper_bound": factor.high}

    def columns(points: Floats) -> Floats:
        basis = TRANSFORMS[kind](
            points[:, part.index], **options, **ends, extrapolation="extend", _state=state
        )
        return np.array([basis[key] for key in basis if isinstance(key, int)])

    with readable():
        if "knots" in options:
            plan_limits.check(len(options["knots"]), 200, "knots")
            options["knots"] = sorted(map(float, options["knots"]))
            if not all(factor.low < knot < factor.high for knot in options["knots"]):
                raise InputError(f"the knots in {text} must lie inside {factor.describe()}")
        count = len(
            columns(np.tile(np.linspace(factor.low, factor.high, 1001), (part.index + 1, 1)).T)
        )
    inner = [float(knot) for knot in state["knots"] if factor.low < knot < factor.high]
    fixed = {key: value for key, value in options.items() if key != "df"} | {"knots": inner} | ends
    arguments = "".join(f", {key}={value!r}" for key, value in fixed.items())
    label = f"{kind}({factor.name})"
    labels = [f"{label}[{number + 1}]" for number in range(count)]
    source = f"{kind.replace('cs', 'cr')}({quoted(factor.name)}{arguments})"
    return Computed(label, part.used, labels, columns, source)


def _options(node: ast.Call, text: str, known: Sequence[str]) -> dict[str, Any]:
    given = dict(zip(known, node.args[1:], strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
    if len(node.args) > len(known) + 1 or set(given) - set(known):
        raise InputError(f"after the factor, {text} takes {', '.join(known) or 'nothing'}")
    return {key: _literal(value, text) for key, value in given.items()}


def _literal(node: ast.expr, text: str) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"the options in {text} must be plain numbers or text") from None
