"""The largest trusses that are accepted. docs/truss-files.md lists them for users."""

from designkit.file_limits import NODES as NODES
from designkit.file_limits import check as check

GRID_NODES = 100_000
SOLID_GRID_NODES = 50_000
"""In three dimensions a factor of the stiffness matrix needs far more memory."""
FREE_NODES = 5_000
CORNERS = 2_000
KEEP_OUT_BOXES = 100
CASES = 50
UNKNOWNS = 600_000
CONDITIONS = 10_000
LISTED_BARS = 2_000_000
RANK_ONE_NODES = 600
ANNEALED_NODES = 150
CONIC_BARS = 300_000
SIZED_BARS = 2_000
SECTIONS = 10_000
STRANDS = 10**9
