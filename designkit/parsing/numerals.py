"""Numbers as people write them: decimal commas, grouped thousands, typographic signs."""

import math
import re
from collections.abc import Iterable

from designkit.errors import InputError
from designkit.messages import quoted

# What R, Minitab, SAS, pandas and Excel write for no value. The rest may also name a level.
NO_VALUE = frozenset(["", "na", "*", ".", "nan", "<na>", "#n/a", "n/a", "n.a.", "null"])
MISSING = NO_VALUE | {"-", "--", "–", "—", "?", "none"}

_PLAIN = str.maketrans("０１２３４５６７８９．，＋－−–\xa0\u202f\u2009’", "0123456789.,+---   '")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_LEADING = re.compile(r"[+-]?[.,]?\d(?:[\d.,]|[ '](?=\d{3}(?!\d)))*(?:[eE][+-]?\d+)?", re.ASCII)


def plain_digits(text: str) -> str:
    """Replace typographic and full-width digits, signs and spaces."""
    return text if text.isascii() else text.translate(_PLAIN)


def split_number(text: str) -> tuple[str, str]:
    """Split ``"12,5 mm"`` into ``"12,5"`` and ``"mm"``. The first is empty without a number."""
    text = plain_digits(text).strip()
    match = _LEADING.match(text)
    return (match[0], text[match.end() :].strip()) if match else ("", text)


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark for which it is a number."""
    text = plain_digits(text)
    return {
        mark: float(re.sub(f"[{other} ']", "", text).replace(mark, "."))
        for mark, other in (".,", ",.")
        if _FORMS[mark].fullmatch(text)
    }


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(readings(cell)) if isinstance(cell, str) else True


def shows_mark(cells: Iterable[str], mark: str) -> bool:
    """Whether some cell is a number only if `mark` is the decimal mark."""
    return any(list(readings(split_number(cell)[0])) == [mark] for cell in cells)


def to_number(text: str, mark: str | None = None) -> float:
    """Read a finite number. Without a decimal mark, a text with two values is refused."""
    values = readings(text)
    if not values:
        raise InputError(f"{quoted(text)} is not a number. Write one such as 12.5 or 1.2e3.")
    if mark is None and len(set(values.values())) > 1:
        raise InputError(
            f"{quoted(text)} could mean {values['.']:g} or {values[',']:g}. Write it without a "
            "thousands separator, or for a table give the option decimal as '.' or ','."
        )
    if mark is not None and mark not in values:
        raise InputError(
            f"{quoted(text)} does not fit the decimal mark {mark!r} of the other numbers. "
            "Use one decimal mark throughout."
        )
    value = values[mark or next(iter(values))]
    if not math.isfinite(value):
        raise InputError(f"{quoted(text)} is too large a number")
    return value


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`, with no ``.0`` on a whole number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def cell_text(cell: object) -> str:
    """A cell as text, in which NaN is a blank."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else number_text(cell)
    return str(cell)
