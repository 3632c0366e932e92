"""From a formula's operators to its terms, by formulaic, which evaluates nothing here."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Operator

from designkit.errors import DesignError, InputError
from regression import plan_limits
from regression.factors.settings import names_in

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_MOST_PRODUCTS = 100_000


def response_of(formula: str, names: Sequence[str]) -> str | None:
    """The name on the left of ``~``."""
    return expanded(formula, names)[0]


def mentioned(formula: str, names: Sequence[str]) -> list[str]:
    """Those of `names` that the right side of a formula uses."""
    found = set()
    for text, is_name in itertools.chain(*expanded(formula, names)[1]):
        found |= {text} if is_name else names_in(text)
    return [name for name in names if name in found]


def expanded(formula: str, names: Sequence[str]) -> tuple[str | None, list[list[tuple[str, bool]]]]:
    """Each term as a list of parts: the text, and whether that is a bare name."""
    plan_limits.check(len(formula), plan_limits.FORMULA_CHARACTERS, "characters in a formula")
    for name in names:
        if " " in name and name in re.sub(QUOTED, "", formula):
            raise InputError(f"a name with spaces goes in backticks: `{name}`")
    # Inside I() and {}, Python would give ^ the wrong precedence.
    formula = re.sub(rf"({QUOTED})|\^", lambda found: found[1] or "**", formula)
    parser = DefaultFormulaParser(operator_resolver=_Guarded(), feature_flags={"twosided"})
    with readable():
        plan_limits.check(
            sum(1 for _ in tokenize(formula)), 3 * plan_limits.MODEL_TERMS, "formula symbols"
        )
        parsed = parser.get_terms(formula, context={"__formulaic_variables_available__": names})
    response = None
    if hasattr(parsed, "lhs"):
        left = [part for term in parsed.lhs for part in term.factors]
        if len(left) != 1 or left[0].eval_method.value != "lookup":
            raise InputError("the left of ~ must be the response's name alone")
        response = left[0].expr
    terms = []
    for term in parsed.rhs if response else parsed.root:
        if any(p.eval_method.value == "literal" and p.expr != "1" for p in term.factors):
            raise InputError(f"{term} scales a term by a number; write it as I(2 * x)")
        kept = [part for part in term.factors if part.eval_method.value != "literal"]
        terms.append([(part.expr, part.eval_method.value == "lookup") for part in kept])
    return response, terms


@contextmanager
def readable() -> Iterator[None]:
    """formulaic lets Python's own errors out for some malformed formulas."""
    try:
        yield
    except DesignError:
        raise
    except (RecursionError, MemoryError):
        raise InputError("the formula is too long or too deeply nested; use (a + b)**2") from None
    except Exception as error:
        told = isinstance(error, FormulaicError | SyntaxError | ValueError)
        reason = str(error).partition("\n")[0] if told else "it is malformed"
        raise InputError(f"the formula cannot be read: {reason}") from None


class _Guarded(DefaultOperatorResolver):
    """formulaic's operators, stopped before they multiply out too many terms."""

    _products = 0

    @property
    def operators(self) -> list[Operator]:
        return [self._guarded(operator) for operator in super().operators]

    def _guarded(self, operator: Operator) -> Operator:
        if operator.symbol not in ("*", ":", "/", "in", "**"):
            return operator
        multiply = partial(self._multiply, operator.to_terms)
        return Operator(
            operator.symbol,
            arity=operator.arity,
            precedence=operator.precedence,
            associativity=operator.associativity,
            to_terms=self._power if operator.symbol == "**" else multiply,
        )

    def _multiply(self, multiply: Callable[..., Any], left: Any, right: Any) -> Any:
        if len(left) == 1 and list(left) == list(right):
            raise _not_a_power(left)
        self._count(len(left) * len(right))
        return multiply(left, right)

    def _power(self, terms: Any, exponent: Any) -> Any:
        order = "+".join(map(str, exponent))
        if not (order.isdecimal() and len(order) < 4 and int(order) >= 1):
            raise InputError("a power of terms must be a small whole number, as in (a + b)**2")
        if len(terms) == 1 and int(order) > 1:
            raise _not_a_power(terms, order)
        result = terms
        for _ in range(min(int(order), len(terms)) - 1):
            self._count(len(result) * len(terms))
            result = result | type(terms)(a * b for a in result for b in terms)
        return result

    def _count(self, products: int) -> None:
        self._products += products
        if self._products > _MOST_PRODUCTS:
            raise InputError(
                f"the formula expands past the limit of {plan_limits.MODEL_TERMS:,} model terms"
            )


def _not_a_power(terms: Any, order: str = "2") -> InputError:
    name = next(iter(terms))
    return InputError(
        f"in a formula, crossing {name} with itself gives just {name}; "
        f"write I({name}**{order}) for its power"
    )
