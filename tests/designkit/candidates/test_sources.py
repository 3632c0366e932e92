import os
import signal

import numpy as np
import pandas as pd
import pytest
from known import gaussian, quadratic
from pytest import approx

import designkit as dk

ROWS = gaussian(120_000, 5)


def quadratic_tables(levels, factors):
    unit = np.eye(factors, dtype=int)
    pairs = [unit[i] + unit[j] for i in range(factors) for j in range(i + 1, factors)]
    powers = np.array([0 * unit[0], *unit, *(2 * unit), *pairs])
    return [np.linspace(-1, 1, levels)[:, None] ** column for column in powers.T]


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    with (
        distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize(("criterion", "value"), [("D", -14.2699826), ("A", 59.504707)])
def test_generated_grids_match_the_listed_one(criterion, value):
    listed, grid = quadratic(11, 5), dk.ProductGrid(quadratic_tables(11, 5))
    for source in (grid, dk.Generated(lambda index: listed[index], len(listed))):
        design = dk.solve(source, criterion)
        assert design.value == approx(value, 1e-6)
        assert design.dual.sensitivity(listed).max() == approx(1, 1e-10)
    assert np.linspace(-1, 1, 11)[grid.levels(design.support)] == approx(
        listed[design.support, 1:6]
    )


def test_a_generator_of_the_wrong_shape_is_reported():
    with pytest.raises(dk.InputError, match="expected"):
        dk.solve(dk.Generated(lambda index: np.ones((1, 2)), 10))


def test_a_memory_mapped_file(tmp_path):
    np.save(tmp_path / "rows.npy", ROWS)
    assert dk.solve(np.load(tmp_path / "rows.npy", mmap_mode="r")).value == dk.solve(ROWS).value


@pytest.mark.parametrize("criterion", ["D", "I", dk.C(np.ones(5))])
def test_zarr_on_a_cluster_gives_the_value_in_memory(client, tmp_path, criterion):
    import dask.array as da

    da.from_array(ROWS, chunks=(25_000, 3)).to_zarr(tmp_path / "rows.zarr")
    design = dk.solve(da.from_zarr(tmp_path / "rows.zarr"), criterion, tol=1e-8)
    assert design.value == approx(dk.solve(ROWS, criterion, tol=1e-8).value, 1e-7)


def test_parquet_on_a_cluster_gives_the_ellipsoid_in_memory(client, tmp_path):
    import dask.dataframe as dd

    frame = pd.DataFrame(ROWS + 1e4, columns=list("abcde"))
    dd.from_pandas(frame, npartitions=4).to_parquet(tmp_path / "points")
    points = dd.read_parquet(tmp_path / "points").to_dask_array()
    expected = dk.enclosing_ellipsoid(frame.to_numpy()).log_volume
    assert dk.enclosing_ellipsoid(points).log_volume == approx(expected, abs=1e-5)


def test_a_grid_is_scanned_by_the_cluster(client):
    from distributed import get_task_stream

    with get_task_stream(client) as stream:
        design = dk.solve(dk.ProductGrid(quadratic_tables(11, 5), client=client))
    assert design.value == approx(-14.2699826, 1e-6)
    assert stream.data


def test_bad_data_on_a_worker_is_reported(client):
    import dask.array as da

    rows = ROWS.copy()
    rows[100_003, 2] = np.nan
    with pytest.raises(dk.InputError, match="row 100003, column 2"):
        dk.solve(da.from_array(rows, chunks=30_000))


def test_a_worker_that_dies_mid_scan_changes_nothing(client, tmp_path):
    import dask
    import dask.array as da

    np.save(tmp_path / "rows.npy", ROWS)
    log, test_process = tmp_path / "reads", os.getpid()

    def read(start):
        if start == 60_000:
            with log.open("a") as reads:
                reads.write(f"{os.getpid()}\n")
            # The first read takes the sample, and the second belongs to the first scan.
            if len(log.read_text().split()) == 2 and os.getpid() != test_process:
                os.kill(os.getpid(), signal.SIGKILL)
        return np.load(tmp_path / "rows.npy")[start : start + 20_000]

    starts = range(0, len(ROWS), 20_000)
    chunks = [da.from_delayed(dask.delayed(read)(at), (20_000, 5), float) for at in starts]
    design = dk.solve(da.concatenate(chunks), tol=1e-8)
    readers = log.read_text().split()
    assert readers[1] not in readers[2:] and len(readers) > 2
    assert design.value == approx(dk.solve(ROWS, tol=1e-8).value, abs=1e-7)
