"""Mathematical expressions and constraints from files, evaluated without Python's eval."""

import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from designkit.arrays import Bools, Floats
from designkit.errors import InputError
from designkit.messages import quoted
from designkit.parsing.operations import FUNCTIONS, OPERATORS
from designkit.parsing.python_source import python_source
from designkit.parsing.syntax import COMPARISONS, CONDITIONS, Node, parse

Linear = tuple[dict[str, float], float]

_ROUNDING = 1e-9
_OPERATIONS = OPERATORS | FUNCTIONS


class Expression:
    """A formula in named variables, such as ``"a * exp(-k * `contact time`)"``.

    Attributes
    ----------
    text : str
        The formula as it was written.
    variables : tuple of str
        The names that it uses, in order of appearance.
    """

    def __init__(self, text: str, names: Iterable[str]) -> None:
        if not isinstance(text, str):
            raise InputError(f"an expression must be text, such as 'x + y', not {quoted(text)}")
        self.text = text
        self._adopt(parse(text, list(names)))

    def _adopt(self, tree: Node) -> None:
        self._tree = tree
        self.variables = tuple(dict.fromkeys(n.value for n in tree.walk() if n.op == "name"))

    def __call__(self, values: Any) -> Any:
        """Evaluate on a mapping from name to array. Outside the domain the result is NaN or inf.

        The result has the shape to which all of `values` broadcast.
        """
        evaluation = _Evaluation(self, values)
        with np.errstate(all="ignore"):
            return evaluation.spread(evaluation.value(self._tree, numeric=self._numeric))

    @property
    def _numeric(self) -> bool:
        return self._tree.op not in (*CONDITIONS, "name")

    def derivative(self, values: Any, name: str) -> Floats:
        """The exact partial derivative by the variable `name`."""
        evaluation = _Evaluation(self, values)
        with np.errstate(all="ignore"):
            slope = evaluation.slope(self._tree, name)[1]
        return evaluation.spread(np.float64(0.0) if slope is None else slope)

    def linear(self) -> Linear | None:
        """The nonzero coefficients by name, and the constant. None if it is not linear."""
        with np.errstate(all="ignore"):
            form = _linear(self._tree)
        if form is None or not np.isfinite([*form[0].values(), form[1]]).all():
            return None
        return {name: float(value) for name, value in form[0].items() if value}, float(form[1])

    def compared_levels(self) -> dict[str, set[str]]:
        """The quoted levels with which each name is compared."""
        levels = defaultdict(set)
        for node in self._tree.walk():
            sides = {arg.op: arg.value for arg in node.args}
            if "text" in sides:
                levels[sides["name"]].add(sides["text"])
        return dict(levels)

    def source(self, rename: Mapping[str, str]) -> str:
        """The expression as Python for NumPy as ``np``, with the names replaced by `rename`."""
        return python_source(self._tree, rename)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.text!r})"


class Constraint(Expression):
    """An expression that is true or false. Comparisons forgive a relative rounding of 1e-9."""

    def __init__(self, text: str, names: Iterable[str]) -> None:
        super().__init__(text, names)
        if self._tree.op not in CONDITIONS:
            raise InputError(
                f"{quoted(text)} is not a condition. Add a comparison, as in 'x + y <= 10'."
            )

    def inequalities(self) -> list[tuple[Expression, bool]] | None:
        """Pairs (g, is_equality) that together mean g ≤ 0 or g = 0, if it has that form.

        A strict inequality is given as its closure.
        """
        parts, pending = [], [self._tree]
        while pending:
            node = pending.pop()
            if node.op == "and":
                pending.extend(reversed(node.args))
                continue
            if node.op not in COMPARISONS or node.op == "!=":
                return None
            if any(arg.op == "text" for arg in node.args):
                return None
            parts.append((self._excess(node), node.op == "=="))
        return parts

    def surfaces(self) -> list[Expression]:
        """For each numeric comparison, however nested, what is zero on its boundary."""
        return [
            self._excess(node)
            for node in self._tree.walk()
            if node.op in COMPARISONS and all(arg.op != "text" for arg in node.args)
        ]

    def _excess(self, comparison: Node) -> Expression:
        """The side that should be smaller, less the other."""
        low, high = comparison.args[::-1] if ">" in comparison.op else comparison.args
        excess = Expression.__new__(Expression)
        excess.text = self.text
        excess._adopt(Node("+", (low, Node("negative", (high,)))))
        return excess


class _Evaluation:
    """One evaluation of an expression's tree on the caller's values."""

    def __init__(self, expression: Expression, values: Any) -> None:
        self.where = f"in {quoted(expression.text)}"
        for name in expression.variables:
            if name not in values:
                raise InputError(f"{self.where}: {quoted(name)} has no value")
        self.arrays = {name: _as_array(values[name]) for name in expression.variables}
        try:
            self.shape = np.broadcast_shapes(*(array.shape for array in self.arrays.values()))
        except ValueError:
            raise InputError(f"{self.where}: the variables differ in length") from None
        if hasattr(values, "columns"):
            self.shape = (len(values),)
        else:
            with suppress(ValueError):
                self.shape = np.broadcast_shapes(*(np.shape(values[key]) for key in values))

    def spread(self, result: Any) -> Any:
        return np.array(np.broadcast_to(result, self.shape))

    def value(self, node: Node, numeric: bool = True) -> Any:
        if node.op in ("number", "text"):
            return np.asarray(node.value)
        if node.op == "name":
            array = self.arrays[node.value]
            if numeric and array.dtype.kind == "U":
                raise InputError(
                    f"{self.where}: {quoted(node.value)} has levels, not numbers. Compare it "
                    "with a level in quotes, by == or !=."
                )
            return array
        if node.op in CONDITIONS:
            truth = self.truth(node)
            return truth.astype(np.float64) if numeric else truth
        if node.op == "+":
            return reduce(np.add, map(self.value, node.args))
        return _OPERATIONS[node.op].apply(*map(self.value, node.args))

    def truth(self, node: Node) -> Bools:
        if node.op == "not":
            return ~self.truth(node.args[0])
        if node.op in ("and", "or"):
            join: Any = np.logical_and if node.op == "and" else np.logical_or
            return reduce(join, map(self.truth, node.args))
        if node.op in ("==", "!=") and {arg.op for arg in node.args} <= {"name", "text"}:
            sides = [self.value(arg, numeric=False) for arg in node.args]
            if all(side.dtype.kind == "U" for side in sides):
                return np.asarray((sides[0] == sides[1]) == (node.op == "=="))
            if any(arg.op == "text" for arg in node.args):
                raise InputError(f"{self.where}: a number is compared with text. Drop the quotes.")
        (left, left_size), (right, right_size) = map(self.operand, node.args)
        slack = _ROUNDING * np.nan_to_num(np.maximum(left_size, right_size), posinf=0.0)
        excess = right - left if ">" in node.op else left - right
        if node.op in ("==", "!="):
            return np.abs(excess) <= slack if node.op == "==" else np.abs(excess) > slack
        return excess <= slack if "=" in node.op else excess < -slack

    def operand(self, node: Node) -> tuple[Any, Any]:
        """A side of a comparison, and the size of the terms whose rounding it carries."""
        total = size = np.float64(0.0)
        for term in map(self.value, node.args if node.op == "+" else [node]):
            total, size = total + term, size + np.abs(term)
        return total, size

    def slope(self, node: Node, name: str) -> tuple[Any, Any]:
        """The value and its derivative, which is None where `name` does not enter."""
        if not node.args or node.op in CONDITIONS:
            return self.value(node), np.float64(1) if node[:3] == ("name", (), name) else None
        args, slopes = zip(*(self.slope(arg, name) for arg in node.args), strict=True)
        if node.op == "+":
            value, terms = sum(args), [slope for slope in slopes if slope is not None]
        else:
            value, terms = _OPERATIONS[node.op].apply(*args), []
            for partial, inner in zip(_OPERATIONS[node.op].partials, slopes, strict=True):
                if inner is not None:
                    outer = partial(*args)
                    terms.append(np.where((inner == 0) | (outer == 0), 0.0, outer * inner))
        return value, sum(terms) if terms else None


def _as_array(values: Any) -> Any:
    """Floats, or else text."""
    array = np.asarray(values)
    if array.dtype.kind in "OT":
        array = array.astype(object)
        if not all(isinstance(item, numbers.Real) for item in array.flat):
            return array.astype(str)
    return (
        array.astype(np.float64, copy=False) if array.dtype.kind in "biufO" else array.astype(str)
    )


def _linear(node: Node) -> Linear | None:
    if node.op == "number":
        return {}, node.value
    if node.op == "name":
        return {node.value: 1.0}, 0.0
    if node.op not in ("+", "negative", "I", "*", "/", "**"):
        return None
    parts = [form for arg in node.args if (form := _linear(arg)) is not None]
    if len(parts) < len(node.args):
        return None
    if node.op in ("+", "negative", "I"):
        return _combination(parts, -1.0 if node.op == "negative" else 1.0)
    left, right = parts
    if node.op == "*" and not left[0]:
        left, right = right, left
    if right[0]:
        return None
    if node.op == "**":
        return left if right[1] == 1 else None
    return _combination([left], right[1] if node.op == "*" else np.divide(1.0, right[1]))


def _combination(parts: list[Linear], factor: float) -> Linear:
    total: dict[str, float] = defaultdict(float)
    for coefficients, _ in parts:
        for name, coefficient in coefficients.items():
            total[name] += factor * coefficient
    return total, factor * sum(constant for _, constant in parts)
