"""What a user has typed into a run sheet, as against what a plan put there."""

import hashlib
from collections import Counter
from collections.abc import Collection, Iterator

from designkit.io.tables.headers import key
from designkit.io.tables.table import Table


def fingerprint(table: Table) -> str:
    """A digest of the cells that survives sorting the rows, and saving in a spreadsheet."""
    names = sorted((name for name in table.names if any(_cells(table, name))), key=key)
    rows = sorted(zip(*(_cells(table, name) for name in names), strict=True))
    return hashlib.sha256(ascii([list(map(key, names)), rows]).encode()).hexdigest()[:32]


def typed_cells(table: Table, plan: Table, written: Collection[str]) -> Iterator[tuple[int, str]]:
    """The rows and columns of entries that `plan` lacks.

    `written` holds the fingerprints of what the kit is known to have put in the file.
    """
    if fingerprint(table) in written:
        return
    yield from _beside_the_settings(table, plan)
    twins = {name: twin for name in table.names if (twin := plan.find(name)) is not None}
    twins = {name: twin for name, twin in twins.items() if any(_cells(plan, twin))}
    old = list(zip(*(_cells(table, name) for name in twins), strict=True))
    new = list(zip(*(_cells(plan, twin) for twin in twins.values()), strict=True))
    spare, changed = Counter(new), []
    for row, cells in enumerate(old):
        spare[cells] -= 1
        if spare[cells] < 0:
            changed.append(row)
    if changed and (written or _is_edited_copy(old, new, changed)):
        alike = [row for row in changed if row >= len(new) or _differences(old[row], new[row]) == 1]
        row = (alike or changed)[0]
        planned = new[row] if row < len(new) else [""] * len(twins)
        differing = (n for n, a, b in zip(twins, old[row], planned, strict=True) if a and a != b)
        yield row, next(differing, next(iter(twins)))


def _beside_the_settings(table: Table, plan: Table) -> Iterator[tuple[int, str]]:
    """The cells that are neither settings, which a new plan replaces, nor carried into it."""
    for name in table.names:
        cells, twin = _cells(table, name), plan.find(name)
        carried = _cells(plan, twin) if twin is not None else [""]
        if "" not in carried:
            # A row that lacks a setting was added by hand.
            for row in (row for row, cell in enumerate(cells) if not cell):
                yield row, next(n for n in table.names if _cells(table, n)[row])
            continue
        spare = Counter(carried)
        for row, cell in enumerate(cells):
            spare[cell] -= 1
            if cell and spare[cell] < 0:
                yield row, name


def _is_edited_copy(
    old: list[tuple[str, ...]], new: list[tuple[str, ...]], changed: list[int]
) -> bool:
    """Whether a sheet of unknown origin is nearer to the new one than another plan's would be."""
    kept = len(old) - len(changed)
    if len(new) < 3 or len(old) < len(new):
        return False
    if kept == len(new) or (len(old) == len(new) and len(changed) <= max(1, len(new) // 4)):
        return True
    columns = zip(zip(*old, strict=False), zip(*new, strict=False), strict=True)
    differing = [(set(was), set(now)) for was, now in columns if was != now]
    words = (cell for was, now in differing for cell in was - now)
    return len(differing) == 1 and any(cell[:1].isalpha() for cell in words)


def _differences(old: tuple[str, ...], new: tuple[str, ...]) -> int:
    return sum(a != b for a, b in zip(old, new, strict=True))


def _cells(table: Table, name: str) -> list[str]:
    return [_spelling(label) for label in table.labels(name, missing=True)]


def _spelling(label: str) -> str:
    """A spreadsheet may round to ten digits, change the decimal mark, and write TRUE for True."""
    try:
        return f"{float(label.replace(',', '.')) + 0.0:.9g}"
    except ValueError:
        return label.upper() if label in ("True", "False") else label
