"""Layouts with sections, against the best Pratt, Warren and Howe trusses under the same rules.

Run ``python -m benchmarks.sized [FILE ...]``. Further truss files are only designed and timed.
"""

import argparse
import itertools
import math
import tomllib
from pathlib import Path

import numpy as np

import designkit as dk
import truss
from benchmarks.measure import print_table, timed
from truss.truss_file import TrussDescription, build

EXAMPLES = Path(__file__).parent.parent / "examples"


def bridge():
    """The deck is the loaded chord. The other is parallel to it, or a parabola."""
    x = np.linspace(0, 30, 11)
    for depth, curved in itertools.product((2.5, 3.0, 3.5), (False, True)):

        def upper(x, depth=depth, curved=curved):
            return depth * (x * (30 - x) / 225 if curved else (x > 0) & (x < 30))

        yield x, np.zeros_like, upper, 15


def canopy():
    """The roof is the loaded chord. The other tapers to the tip, or stays parallel."""
    x = np.linspace(0, 9, 7)
    for depth, tapered in itertools.product((1.4, 1.7, 2.0), (False, True)):

        def lower(x, depth=depth, tapered=tapered):
            return 2 - depth * (1 - x / 9 if tapered else x < 9)

        yield x, lambda x: 2 + 0 * x, lower, 0


def bracket():
    """The chords run from the wall to the hook, under the duct, in two to five panels."""
    for panels, top, tapered in itertools.product(range(2, 5), (1.25, 1.5), (False, True)):

        def lower(x, tapered=tapered):
            return 0.5 * (x / 4.5 if tapered else x >= 4.5)

        def upper(x, top=top):
            return top + (0.5 - top) * x / 4.5

        for chords in ((lower, upper), (upper, lower)):
            yield np.linspace(0, 4.5, panels + 1), *chords, 0


def drawn(kind, x, first, second, turn):
    """Nodes and bars. The first chord has nodes at `x`, and diagonals reverse at `turn`."""
    other = x
    if kind == "Warren":
        other = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
    one, two = (
        list(zip(at.round(9), np.round(chord(at), 9), strict=True))
        for at, chord in ((x, first), (other, second))
    )
    bars = [*itertools.pairwise(one), *itertools.pairwise(two)]
    if kind == "Warren":
        bars += [(one[i + side], two[i + 1]) for i in range(len(x) - 1) for side in (0, 1)]
    else:
        bars += list(zip(one[1:], two[1:], strict=True))
        for i in range(len(x) - 1):
            falling = (kind == "Pratt") == (x[i] < turn or not turn)
            high, low = (one, two) if first(x)[1] > second(x)[1] else (two, one)
            bars.append((high[i], low[i + 1]) if falling else (low[i], high[i + 1]))
    bars = sorted({tuple(sorted(bar)) for bar in bars if bar[0] != bar[1]})
    nodes = sorted({node for bar in bars for node in bar})
    return np.array(nodes).tolist(), [[nodes.index(node) for node in bar] for bar in bars]


def textbook(file, shapes):
    """The mass, kind and members of the lightest that meets the file's rules."""
    keys, best = tomllib.loads(file.read_text("utf-8")), (math.inf, "", 0)
    del keys["goal"]
    for shape, kind in itertools.product(shapes(), ("Pratt", "Warren", "Howe")):
        nodes, bars = drawn(kind, *shape)
        keys["domain"] = {"nodes": nodes, "bars": bars, "unit": "m"}
        try:
            result = build(TrussDescription.model_validate(keys)).run()
        except dk.InfeasibleError:
            continue
        best = min(best, (result.mass.m_as("kg"), kind, len(bars)))
    return best


def row(file, shapes=None):
    seconds, design = timed(lambda: truss.run_file(file, progress=False))
    mass = design.mass.m_as("kg")
    ours = file.name, len(design.bars), f"{mass:.1f}", design.critical_load_factor, seconds
    if shapes is None:
        return *ours, "", ""
    theirs, kind, members = textbook(file, shapes)
    return *ours, f"{kind}, {members} members, {theirs:.1f} kg", f"{1 - mass / theirs:.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    files = parser.parse_args().files
    first, _ = timed(lambda: truss.run_file(EXAMPLES / "bracket.toml", progress=False))
    print(f"The first design, with any compilation: {first:.1f} s")
    own = {"footbridge.toml": bridge, "canopy.toml": canopy, "bracket.toml": bracket}
    cases = [(EXAMPLES / name, shapes) for name, shapes in own.items()] + [(f,) for f in files]
    header = ["File", "Members", "kg", "Buckles at", "Seconds", "Best textbook truss", "Lighter by"]
    print_table("Layouts with sections", header, itertools.starmap(row, cases))


if __name__ == "__main__":
    main()
