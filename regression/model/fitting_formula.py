"""The formula with which statsmodels fits a model, written for both patsy and formulaic."""

import itertools
import re
from collections.abc import Sequence

from regression.factors.held import declared_names
from regression.model.rows import Linear, Model
from regression.model.terms import Computed, Levels, Part, Term, quoted


def fitting_formula(
    model: Model, response: str, block: str | None, blocks: Sequence[int]
) -> str | None:
    """None for a model that is a Python function or a nonlinear mean."""
    if not isinstance(model, Linear):
        return None
    if any(isinstance(part, Computed) and part.source is None for part in model.parts):
        return None
    writer = _Writer(model)
    if writer.usual:
        terms = [writer.term(term) for term in model.written if term]
    else:
        terms = ["1" if () in model.pieces else "0"]
        terms += [text for piece in model.pieces if piece for text in writer.columns(piece)]
    if block is not None and len(blocks) > 1:
        spelt = writer.contrasts(block, blocks[:-1], blocks[-1])
        terms += [f"C({quoted(block)}, Sum)"] if writer.usual else spelt
    formula = f"{quoted(response)} ~ {' + '.join(terms) or '1'}"
    if "Q" in writer.names:  # The factor hides Q(), but both libraries keep the data in locals().
        return re.sub(r"""\bQ\(('[^']*'|"[^"]*")\)""", r"locals()[\1]", formula)
    return formula


class _Writer:
    """Spells contrasts out where C() would add a column to a mixture, or a factor hides C()."""

    def __init__(self, model: Linear) -> None:
        self.coding = model.coding
        self.names = set(declared_names(model.factors))
        mixture = any(factor.total for factor in model.factors)
        self.usual = () in model.written and not mixture and not self.names & {"C", "Sum"}

    def term(self, term: Term) -> str:
        return ":".join(map(self._part, term))

    def columns(self, piece: Term) -> list[str]:
        return [":".join(texts) for texts in itertools.product(*map(self._spelt, piece))]

    def contrasts(self, name: str, levels: Sequence[object], last: object | None) -> list[str]:
        less = "" if last is None else f" - ({quoted(name)} == {last!r})"
        return [self._as_is(f"({quoted(name)} == {level!r}) * 1{less}") for level in levels]

    def _spelt(self, part: Part) -> list[str]:
        if not isinstance(part, Levels):
            return [self._part(part)]
        levels = part.factor.levels or ()
        kept = [levels[level] for level in part.kept]
        return self.contrasts(part.name, kept, levels[-1] if part.effects else None)

    def _part(self, part: Part) -> str:
        if isinstance(part, Levels):
            levels, first = part.factor.levels or (), part.reference
            contrast = "Sum" if first is None else f"Treatment({levels[first]!r})"
            return f"C({quoted(part.name)}, {contrast})"
        if isinstance(part, Computed):
            return str(part.source) if len(part.labels) > 1 else self._as_is(f"1 * ({part.source})")
        code = part.code(self.coding)
        return code if code in map(quoted, self.names) else self._as_is(code)

    def _as_is(self, code: str) -> str:
        return f"pow({code}, 1)" if "I" in self.names else f"I({code})"
