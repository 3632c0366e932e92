"""The sizing of given layouts, against the best published masses.

Run ``python -m benchmarks.sizing``. Each problem should take under five seconds.
"""

import truss
from benchmarks.measure import print_table, timed

AREAS = [
    1.62, 1.80, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55, 3.63, 3.84,
    3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.80, 4.97, 5.12, 5.74, 7.22, 7.97, 11.5, 13.5, 13.9, 14.2,
    15.5, 16.0, 16.9, 18.8, 19.9, 22.0, 22.9, 26.5, 30.0, 33.5,
]  # fmt: skip
STOCK = [tenths / 10 for tenths in (*range(1, 27), 28, 30, 32, 34)]


def aluminium(limit):
    limits = {"tension_limit": limit, "compression_limit": limit}
    return truss.Material(modulus="10000 ksi", density="0.1 lb/in^3", **limits)


def ten_bar(loads=(("b", -100), ("d", -100))):
    points = [[720, 360], [720, 0], [360, 360], [360, 0], [0, 360], [0, 0]]
    bars = [tuple(pair) for pair in ("ec", "ca", "fd", "db", "cd", "ab", "ed", "fc", "cb", "da")]
    return truss.Problem(
        truss.Layout(dict(zip("abcdef", points, strict=True)), bars, unit="in"),
        truss.Support(where={"x": 0}),
        [truss.Load(node=node, force=[0, f"{force} kip"]) for node, force in loads],
        aluminium("25 ksi"),
        deflections=truss.Deflection("2 in"),
        units="US",
    )


def tower():
    """The 25-bar transmission tower in eight groups, with the load case of its discrete form."""
    corners = [(-1, 1), (1, 1), (1, -1), (-1, -1)]
    points = [[-37.5, 0, 200], [37.5, 0, 200]]
    points += [[x * half, y * half, z] for half, z in ((37.5, 100), (100, 0)) for x, y in corners]
    groups = [
        [(1, 2)],
        [(1, 4), (2, 3), (1, 5), (2, 6)],
        [(2, 5), (2, 4), (1, 3), (1, 6)],
        [(3, 6), (4, 5)],
        [(3, 4), (5, 6)],
        [(3, 10), (6, 7), (4, 9), (5, 8)],
        [(3, 8), (4, 7), (6, 9), (5, 10)],
        [(3, 7), (4, 8), (5, 9), (6, 10)],
    ]
    layout = truss.Layout(
        dict(enumerate(points, 1)),
        [bar for group in groups for bar in group],
        groups=[number for number, group in enumerate(groups) for _ in group],
        unit="in",
    )
    forces = {1: (1, -10, -10), 2: (0, -10, -10), 3: (0.5, 0, 0), 6: (0.6, 0, 0)}
    loads = [truss.Load(node=n, force=[f"{part} kip" for part in f]) for n, f in forces.items()]
    options = {"deflections": truss.Deflection("0.35 in"), "units": "US"}
    return truss.Problem(
        layout, truss.Support(where={"z": 0}), loads, aluminium("40 ksi"), **options
    )


def from_list(areas):
    return {"sizing": truss.Sizing(truss.Catalog({"area [in^2]": areas}), column_curve="none")}


def problems():
    """Each with its name, the options of the search, and the best known mass in pounds."""
    least, second = {"min_area": "0.1 in^2"}, (("b", -150), ("d", -150), ("a", 50), ("c", 50))
    yield "10 bars", ten_bar(), least, 5060.854
    yield "10 bars, second loading", ten_bar(second), least, 4676.92
    yield "10 bars, 42 areas", ten_bar(), from_list(AREAS), 5490.738
    yield "25 bars, 30 areas", tower(), from_list(STOCK), 484.85


def rows():
    for name, problem, options, best in problems():
        seconds, design = timed(lambda: truss.minimize_volume(problem, **options))  # noqa: B023
        yield name, f"{design.mass.m_as('lb'):.2f}", f"{best:.2f}", seconds


if __name__ == "__main__":
    print_table("Sizing", ["Problem", "Mass [lb]", "Best known [lb]", "Seconds"], rows())
