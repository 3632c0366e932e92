"""An expression's tree as Python text, for formulas that other libraries will evaluate."""

from collections.abc import Mapping

from designkit.errors import InputError
from designkit.parsing.numerals import number_text
from designkit.parsing.operations import FUNCTIONS
from designkit.parsing.syntax import COMPARISONS, CONDITIONS, Node

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_INFIX = {
    "*": (_PRODUCT, _PRODUCT, _SIGN),
    "/": (_PRODUCT, _PRODUCT, _SIGN),
    "%": (_PRODUCT, _PRODUCT, _SIGN),
    "**": (_POWER, _ATOM, _SIGN),
}
_WRITTEN_OUT = {
    "abs": "np.abs({0})",
    "round": "np.round({0})",
    "where": "np.where({0}, {1}, {2})",
    "expit": "(1 / (1 + np.exp(-({0}))))",
    "logit": "(-np.log(1 / ({0}) - 1))",
}


def python_source(tree: Node, rename: Mapping[str, str]) -> str:
    """Python that needs only NumPy as ``np``, and has no more brackets than it must."""

    def operand(node: Node, level: int) -> str:
        text, own = write(node)
        if node.op in CONDITIONS:
            return f"(1.0 * {text})"
        return text if own >= level else f"({text})"

    def write(node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if op == "name":
            return rename.get(node.value, node.value), _ATOM
        if op == "text":
            return repr(node.value), _ATOM
        if op == "number":
            return number_text(node.value), _SIGN if node.value < 0 else _ATOM
        if op == "I":
            return operand(args[0], _ATOM), _ATOM
        if op == "negative":
            return f"-{operand(args[0], _SIGN)}", _SIGN
        if op == "+":
            return operand(args[0], _SUM) + "".join(map(term, args[1:])), _SUM
        if op in _INFIX:
            own, left, right = _INFIX[op]
            return f"{operand(args[0], left)} {op} {operand(args[1], right)}", own
        if op in COMPARISONS:
            return f"({operand(args[0], _SUM)} {op} {operand(args[1], _SUM)})", _ATOM
        if op in CONDITIONS:
            joined = (" & " if op == "and" else " | ").join(write(arg)[0] for arg in args)
            return f"(~{joined})" if op == "not" else f"({joined})", _ATOM
        return _call(op, [operand(arg, _SUM) for arg in args]), _ATOM

    def term(node: Node) -> str:
        if node.op == "negative":
            return f" - {operand(node.args[0], _PRODUCT)}"
        if node.op == "number" and node.value < 0:
            return f" - {number_text(-node.value)}"
        return f" + {operand(node, _PRODUCT)}"

    return write(tree)[0]


def _call(function: str, args: list[str]) -> str:
    if function in _WRITTEN_OUT:
        return _WRITTEN_OUT[function].format(*args)
    if function == "erf":
        raise InputError("erf cannot be used here, since NumPy lacks it")
    return f"np.{FUNCTIONS[function].apply.__name__}({', '.join(args)})"
