"""The robust ellipsoid on the six classical data sets: ``python -m benchmarks.robust FOLDER``.

The folder holds NAME.csv, with a header, for the explanatory columns of each set in Rousseeuw and
Leroy (1987), as R's robustbase distributes them. Their licence keeps them out of this project.
"""

import sys
from pathlib import Path

import numpy as np

import designkit as dk
from benchmarks.measure import print_table, timed
from benchmarks.problems import gaussian

# The log volume around the points that R's cov.rob picks, and the seconds allowed for a proof.
SETS = {
    "aircraft": (19.90879, 2),
    "coleman": (7.311097, 2),
    "delivery": (7.698757, 2),
    "education": (16.45128, 60),
    "wood": (-11.71688, 2),
    "salinity": (4.248639, 2),
}


def row(file):
    peer, allowed = SETS[file.stem]
    points = np.loadtxt(file, delimiter=",", skiprows=1)
    quick, found = timed(lambda: dk.robust_ellipsoid(points), 3)
    slow, best = timed(lambda: dk.robust_ellipsoid(points, exact=True), 3)
    good = best.proven and found.log_volume <= min(best.log_volume + 1e-6, peer)
    volumes = [f"{volume:.6f}" for volume in (found.log_volume, best.log_volume, peer)]
    met = "yes" if good and quick < 1 and slow < allowed else "no"
    return file.stem, len(found.subset), *volumes, quick, slow, f"1, {allowed}", met


def main():
    files = [Path(*sys.argv[1:2], f"{name}.csv") for name in SETS]
    if missing := [str(file) for file in files if not file.is_file()]:
        sys.exit(f"{__doc__}\nNot found: {', '.join(missing)}")
    seconds, _ = timed(lambda: dk.robust_ellipsoid(gaussian(15, 2), exact=True))
    print(f"Imports, and compilation if the cache was cold: {seconds:.2f} s")
    print_table(
        "Robust ellipsoid: log volume, and seconds (the proof's include the heuristic)",
        [
            "Data",
            "h",
            "Heuristic",
            "Proven",
            "cov.rob",
            "Heuristic, s",
            "Proof, s",
            "Targets, s",
            "Met",
        ],
        map(row, files),
    )


if __name__ == "__main__":
    main()
