"""Columns that only number or name the rows. Both the header and the values must say so."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from designkit.parsing.numerals import MISSING, is_number

# What pandas, R, readr, Spark and Arrow call an index that had no name.
_UNNAMED = re.compile(r"|unnamed\W*0(\W\d+)?|\.\.\.1|_c0|_*index_level_0_*|level_0|row[._ ]?names?")
_ROW = (
    "run|row|obs|observation|point|pt|sample|specimen|node|joint|vertex|case|trial|test|exp|expt|"
    "experiment|record|entry|item|candidate|subject|patient|participant|serial|seq|sequence|"
    "measurement|std|standard|versuchs?|proben?|punkt|knoten|essai|muestra|ensayo"
)
_NUMBER = r"id|no|nr|num|number|nummer|numero|n°|#|index|idx|label|name"
_ROW_NUMBER = re.compile(
    rf"(?:{_ROW}|s|sl|sr|lfd|id)(?:{_NUMBER}|order|code)|(?:{_NUMBER})(?:{_ROW})|u?uid|identifier"
)
_EITHER = re.compile(rf"{_ROW}|{_NUMBER}")


def counts_rows(header: str, labels: Iterable[str], others: Sequence[str], first: bool) -> bool:
    """Whether the column with these cells, beside the columns named `others`, is a counter."""
    header = unicodedata.normalize("NFKC", header)
    words = re.findall(r"[^\W_]+°?|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())
    joined = "".join(words)
    unnamed = bool(_UNNAMED.fullmatch(header.casefold()))
    certain = unnamed or bool(_ROW_NUMBER.fullmatch(joined))
    identifies = len(words) > 1 and "id" in (words[0], words[-1])
    likely = identifies or bool(_EITHER.fullmatch(joined))
    if not (certain or likely or joined == "order" or words[-1:] in (["no"], ["nr"], ["#"])):
        return False
    present = [label for label in labels if label.casefold() not in MISSING]
    distinct = len(set(present)) == len(present) > 0
    if not all(map(is_number, present)):
        measured = any(re.fullmatch(r"[-+]?\d*[.,]\d+|\d+ .*", label) for label in present)
        return distinct and (certain or (likely and not measured))
    if not present or not all(re.fullmatch(r"\d{1,30}(\.0*)?", label) for label in present):
        return False
    numbers = [int(label.partition(".")[0]) for label in present]
    unbroken = max(numbers) - min(numbers) + 1 == len(set(numbers))
    from_one = unbroken and min(numbers) <= 1
    if certain:
        return True
    if not likely or "od" in {name.casefold() for name in others}:  # ID is then a diameter.
        return distinct and from_one
    if not distinct:  # Two tables, one below the other, count twice.
        return from_one and not identifies and len(set(numbers)) > max(len(numbers) / 3, 3)
    return first or unbroken or identifies or joined == "id" or numbers == sorted(numbers)
