"""Tables as R's ``write.table`` saves them: spaces between cells, and row names with no header.

The functions take a file's first lines, in which each quoted cell stands as `QUOTED_CELL`.
"""

import re

from designkit.parsing.numerals import MISSING, is_number, split_number
from designkit.parsing.units import is_unit

QUOTED_CELL = "\0"


def is_spaced(lines: list[str]) -> bool:
    """Whether spaces part the names in the first line, and as many cells in all the others."""
    header, *rows = [line.split() for line in lines] or [[]]
    widths = {len(row) for row in rows}
    if len(widths) != 1 or len(rows[0]) < 2 or len(rows[0]) - len(header) not in (0, 1):
        return False
    if any("\t" in line for line in lines):
        return False
    if set(header) == {QUOTED_CELL}:
        return all(cell == QUOTED_CELL or QUOTED_CELL not in cell for row in rows for cell in row)
    names = len(header) > 1 and all(re.fullmatch(r"[^\W\d][\w.]*", name) for name in header)
    amounts = all(split_number(line)[0] and is_unit(split_number(line)[1]) for line in lines[1:])
    numeric = any(
        any(map(is_number, column)) and all(is_number(c) or c.casefold() in MISSING for c in column)
        for column in zip(*rows, strict=True)
    )
    return names and numeric and not amounts and not re.search(r"[;|]|\D,|,\D", " ".join(lines))


def has_row_names(lines: list[str], delimiter: str) -> bool:
    """Whether every row starts with a name of its own, for which the header has no cell."""
    header, *rows = [line.split(delimiter.strip(" ") or None) for line in lines] or [[]]
    if {len(row) for row in rows} != {len(header) + 1} or not all(row[-1] for row in rows):
        return False
    first = [row[0] for row in rows]
    if {*header, *first} == {QUOTED_CELL}:
        return True
    counted = first == [str(number + 1) for number in range(len(rows))]
    named = len(set(first)) == len(first) and not any(map(is_number, first))
    return (delimiter == " " and len(header) > 1 and not any(map(is_number, header))) and (
        counted or named
    )
