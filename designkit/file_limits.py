"""The largest inputs that are accepted. docs/files.md lists them for users."""

from designkit.errors import InputError

FILE_BYTES = 250_000_000
PROBLEM_BYTES = 2_000_000
SAVED_BYTES = 500_000_000
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 5_000
TABLE_CELLS = 20_000_000
WORKBOOK_CELLS = 2_000_000
EXPRESSION_LENGTH = 10_000
NESTING = 50
NODES = 200_000
MODEL_TERMS = 2_000
RUNS = 100_000


def check(count: float, limit: int, what: str, cure: str = "") -> None:
    """Refuse a count above its limit. `what` is a plural noun, such as ``"nodes"``."""
    if not count <= limit:
        shown = f"{count:,.0f}" if count < 1e15 else "more than 10^15"
        advice = f" {cure[0].upper()}{cure[1:].rstrip('.')}." if cure else ""
        raise InputError(f"too many {what}: {shown}, and the limit is {limit:,}.{advice}")
