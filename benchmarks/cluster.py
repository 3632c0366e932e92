"""Data larger than the workers' memory, from Zarr on a local Dask cluster. Needs zarr."""

import argparse
import tempfile

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import designkit as dk
from benchmarks.measure import peak_megabytes, print_table, timed
from benchmarks.problems import quadratic_grid
from designkit.candidates.stored import as_source

WIDTH = 20
WORKER_MEGABYTES = 800


def measurements(client, rows):
    count = len(rows)
    dk.solve(rows[:1_000_000])
    seconds, _ = timed(lambda: as_source(rows).scan(np.eye(WIDTH), 2000, 45.0))
    yield "one scan of the Zarr array", count, seconds, "", ""
    seconds, design = timed(lambda: dk.solve(rows))
    yield (
        "D to 1e-6 on it",
        count,
        seconds,
        f"{design.value:.7f}",
        f"{1 - design.efficiency_bound:.0e}",
    )
    grid = quadratic_grid(11, 8, client)
    seconds, _ = timed(lambda: grid.scan(np.eye(grid.shape[1]), 2000, 40.0))
    yield "one scan of the quadratic on 11⁸", grid.shape[0], seconds, "", ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=25_000_000)
    count = parser.parse_args().rows
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": f"{WORKER_MEGABYTES}MB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as cluster,
        Client(cluster) as client,
    ):
        made = da.random.default_rng(0).standard_normal((count, WIDTH), chunks=(250_000, WIDTH))
        made.to_zarr(f"{folder}/rows.zarr")
        rows = da.from_zarr(f"{folder}/rows.zarr")
        title = f"{rows.nbytes / 1e9:.1f} GB on two workers of {WORKER_MEGABYTES} MB"
        print_table(
            title, ["Work", "Candidates", "Seconds", "Value", "Gap"], measurements(client, rows)
        )
        peaks = sorted(map(round, client.run(peak_megabytes).values()))
        print(f"\nPeak memory of each worker (MB): {peaks}")
        print(f"Peak memory of the caller (MB): {peak_megabytes():.0f}")


if __name__ == "__main__":
    main()
