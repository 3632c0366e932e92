"""The grammar of expressions. It has no attributes, indexing or calls beyond a fixed list."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from designkit import file_limits
from designkit.errors import InputError
from designkit.messages import quoted, suggest
from designkit.parsing.operations import CONSTANTS, FUNCTIONS, OPERATORS, SYNONYMS

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9][0-9_]*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<raised>⁻?[{_RAISED}]+)
    |(?P<word>[^\W\d](?:[^\W{_RAISED}]|\.(?=\w))*)
    |`(?P<name>[^`]+)`
    |"(?P<text>[^"]*)"|'(?P<text2>[^']*)'
    |(?P<sign>\*\*|<=|>=|==|!=|<>|&&|\|\||[-+*/%^<>=()\[\],&|~!≤≥≠×·−])""",
    re.VERBOSE,
)
_SIGNS = {
    "^": "**", "=": "==", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">=", "×": "*", "·": "*",
    "−": "-", "&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "!": "not",
}  # fmt: skip
_KEYWORDS = ("and", "or", "not", "in")
_DEEPEST = 150


class Node(NamedTuple):
    """An operation on `args`, or a leaf: a ``number``, ``text`` or ``name`` with its `value`."""

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    depth: int = 0
    size: int = 1

    def walk(self) -> Iterator["Node"]:
        """This node and all below it."""
        yield self
        for arg in self.args:
            yield from arg.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, names: Collection[str]) -> Node:
    """The tree of an expression in the variables `names`."""
    file_limits.check(len(text), file_limits.EXPRESSION_LENGTH, "characters in an expression")
    parser = _Parser(text, names)
    tree = parser.expression()
    parser.expect("")
    return parser.not_text(tree)


class _Parser:
    """Recursive descent, with one method for each level of precedence, loosest first."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text = text
        self.names = {unicodedata.normalize("NFC", str(name)): name for name in names}
        self.tokens = [*self._scan(), _Token("sign", "", len(text))][::-1]
        self.nesting = 0

    def error(self, problem: str) -> InputError:
        return InputError(f"in {quoted(self.text)}: {problem}")

    def _scan(self) -> Iterator[_Token]:
        text, position = unicodedata.normalize("NFC", self.text), 0
        while position < len(text):
            if text[position].isspace():
                position += 1
                continue
            match = _TOKEN.match(text, position)
            if match is None:
                raise self._unexpected(_Token("sign", text[position], position))
            kind = str(match.lastgroup)
            word = match[kind]
            if kind == "raised":
                yield _Token("sign", "**", position)
                kind, word = "number", unicodedata.normalize("NFKC", word).replace("−", "-")
            elif kind == "word" and word.lower() in _KEYWORDS and word not in self.names:
                kind, word = "sign", word.lower()
            elif kind == "sign":
                word = _SIGNS.get(word, word)
            yield _Token(kind.rstrip("2"), word, position)
            position = match.end()

    def _unexpected(self, token: _Token) -> InputError:
        if token.kind == "sign" and not token.text:
            return self.error("it ends too soon. Complete it, and close every bracket.")
        cure = "Only arithmetic, comparisons and mathematical functions are allowed."
        if token.kind != "sign" or token.text == "(":
            cure = "Write * to multiply, and numbers without units."
        elif token.text in "`'\"":
            cure = "Close the quotation."
        place = f"{quoted(token.text)} at character {token.start + 1}"
        return self.error(f"{place} is out of place. {self._backticks() or cure}")

    def _backticks(self) -> str:
        for name in self.names:
            if not name.isidentifier() and name in self.text and f"`{name}`" not in self.text:
                return f"Put the name in backticks: `{name}`."
        return ""

    def take(self, *signs: str) -> str | None:
        token = self.tokens[-1]
        return self.tokens.pop().text if token.kind == "sign" and token.text in signs else None

    def expect(self, *signs: str) -> str:
        sign = self.take(*signs)
        if sign is None:
            raise self._unexpected(self.tokens[-1])
        return sign

    def not_text(self, node: Node) -> Node:
        if node.op == "text":
            raise self.error(
                f"the level {quoted(node.value)} can only be compared with a name, by == or !=. "
                "Names with spaces go in `backticks`."
            )
        return node

    def build(self, op: str, *args: Node) -> Node:
        """Check the operands, and work out at once what is constant."""
        kinds = {arg.op for arg in args}
        if not (op in ("==", "!=") and kinds == {"name", "text"}):
            args = tuple(map(self.not_text, args))
        if op in ("and", "or", "not") and not kinds <= set(CONDITIONS):
            raise self.error(f"{op!r} needs comparisons, as in 'x > 0 and not y > 1'.")
        if kinds == {"number"} and op not in CONDITIONS:
            values = [arg.value for arg in args]
            with np.errstate(all="ignore"):
                value = sum(values) if op == "+" else (OPERATORS | FUNCTIONS)[op].apply(*values)
            return self.number(value)
        depth = 1 + max(arg.depth for arg in args)
        # A chain repeats its middle operand, so nested chains would double in size at each level.
        size = 1 + sum(arg.size for arg in args)
        if depth > _DEEPEST or size > 2 * file_limits.EXPRESSION_LENGTH:
            raise self.error("it is nested too deeply. Simplify it.")
        return Node(op, args, depth=depth, size=size)

    def number(self, value: Any) -> Node:
        if not math.isfinite(value):
            raise self.error("a constant in it is too large or undefined. Correct the numbers.")
        return Node("number", value=np.float64(value))

    def join(self, op: str, parts: list[Node]) -> Node:
        return parts[0] if len(parts) == 1 else self.build(op, *parts)

    def expression(self) -> Node:
        alternatives = [[self.negation()]]
        while word := self.take("and", "or"):
            if word == "or":
                alternatives.append([])
            alternatives[-1].append(self.negation())
        return self.join("or", [self.join("and", parts) for parts in alternatives])

    def negation(self) -> Node:
        count = 0
        while self.take("not"):
            count += 1
        node = self.comparison()
        for _ in range(count):
            node = self.build("not", node)
        return node

    def comparison(self) -> Node:
        left = self.sum()
        if word := self.take("in", "not"):
            if word == "not":
                self.expect("in")
            closing = ")" if self.expect("(", "[") == "(" else "]"
            among = self.join("or", [self.build("==", left, item) for item in self.items(closing)])
            return among if word == "in" else self.build("not", among)
        links = []
        while op := self.take(*COMPARISONS):
            right = self.sum()
            links.append(self.build(op, left, right))
            left = right
        return self.join("and", links) if links else left

    def sum(self) -> Node:
        terms = [self.product()]
        while op := self.take("+", "-"):
            terms.append(self.product() if op == "+" else self.build("negative", self.product()))
        return self.join("+", terms)

    def product(self) -> Node:
        node = self.power()
        while op := self.take("*", "/", "%"):
            node = self.build(op, node, self.power())
        return node

    def power(self) -> Node:
        self.nesting += 1
        if self.nesting > file_limits.NESTING:
            raise self.error("it is nested too deeply. Simplify it.")
        if op := self.take("+", "-"):
            node = self.build("I" if op == "+" else "negative", self.power())
        else:
            node = self.atom()
            if self.take("**"):
                node = self.build("**", node, self.power())
        self.nesting -= 1
        return node

    def atom(self) -> Node:
        if self.take("("):
            node = self.expression()
            self.expect(")")
            return node
        token = self.tokens.pop()
        if token.kind == "sign":
            raise self._unexpected(token)
        if token.kind == "number":
            return self.number(float(token.text.replace("_", "")))
        if token.kind == "text":
            return Node("text", value=token.text)
        word = re.sub(r"^(np|numpy|math)\.", "", token.text) if token.kind == "word" else None
        if word and self.take("("):
            return self.call(SYNONYMS.get(word, word))
        if word in CONSTANTS and token.text not in self.names:
            return self.number(CONSTANTS[word])
        return self.variable(token.text)

    def variable(self, name: str) -> Node:
        if name not in self.names:
            cure = self._backticks() or suggest(name, self.names).strip()
            raise self.error(f"the name {quoted(name)} is unknown. {cure}".strip())
        return Node("name", value=self.names[name])

    def items(self, closing: str) -> list[Node]:
        self.nesting += 1
        if self.nesting > file_limits.NESTING:
            raise self.error("it is nested too deeply. Simplify it.")
        items = [self.expression()]
        while self.take(",") and self.tokens[-1][:2] != ("sign", closing):
            items.append(self.expression())
        self.expect(closing)
        self.nesting -= 1
        return items

    def call(self, function: str) -> Node:
        if function not in FUNCTIONS and function != "Q":
            cure = " Write * to multiply." if function in self.names else ""
            cure = cure or suggest(function, FUNCTIONS)
            raise self.error(f"{quoted(function)} is not a function that may be used.{cure}")
        args = self.items(")")
        if function == "Q":  # formulaic's way to quote a name
            if [arg.op for arg in args] != ["text"]:
                raise self.error("Q takes one name in quotes.")
            return self.variable(args[0].value)
        while function in ("min", "max") and len(args) > 2:
            args = [*args[2:], self.build(function, *args[:2])]
        wanted = len(FUNCTIONS[function].partials)
        if len(args) != wanted:
            raise self.error(f"{function} takes {wanted} argument(s), not {len(args)}.")
        return self.build(function, *args)
