"""A real cluster, with worker processes on the loopback address."""

import os

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster

import restore
from restore.cli.app import run
from restore.tiled import rounds


@pytest.fixture(scope="module")
def cluster():
    status_page = {"dashboard_address": "127.0.0.1:0"}  # a scheduler serves one even with no dashboard
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=status_page,
    ) as one:
        yield one


def test_a_worker_killed_in_mid_write_changes_nothing(cluster, steps, tiles_of, tmp_path, monkeypatch):
    tiles_of(32**2)
    y, solve_block, marker = da.from_array(steps(64, 96), 16), rounds.solve_block, tmp_path / "killed"
    here = restore.denoise(y, 0.5)

    def dying(block, effort):
        if (block.core[0].start, block.core[1].start) == (32, 32) and not marker.exists():
            marker.write_text(str(os.getpid()))
            block.xi.write(block.patch, np.ones_like(block.xi.read(block.patch)))
            os._exit(9)
        solve_block(block, effort)

    monkeypatch.setattr(rounds, "solve_block", dying)
    with Client(cluster):
        there = restore.denoise(y, 0.5, out=tmp_path / "x.zarr")
    assert int(marker.read_text()) != os.getpid()
    np.testing.assert_array_equal(there.x, here.x)
    assert (there.objective, there.optimality) == (here.objective, here.optimality)


def test_a_store_that_the_workers_do_not_share_is_refused(cluster, steps):
    with Client(cluster), pytest.raises(OSError, match="every worker share"):
        restore.denoise(steps(20, 20), 0.1, out=zarr.storage.MemoryStore())


@pytest.mark.parametrize("wrap", [lambda y: y, da.from_zarr, lambda y: da.from_zarr(y) + 100])
def test_an_input_that_the_workers_cannot_see_is_not_read_as_blank(
    cluster, steps, tmp_path, monkeypatch, wrap
):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere, and the path is relative
    y = zarr.create_array("y.zarr", data=steps(20, 20))
    with Client(cluster), pytest.raises(OSError, match="do not see the same image"):
        restore.denoise(wrap(y), 0.1, out=tmp_path / "x.zarr")


def test_a_dask_array_that_lives_on_the_workers_is_taken(cluster, steps, tmp_path):
    y = steps(20, 20)
    with Client(cluster):
        there = restore.denoise(da.from_array(y, 10).persist() + 1, 0.1, out=tmp_path / "x.zarr")
        assert abs(there.x.mean().compute() - y.mean() - 1) < 1e-6


def test_the_command_takes_a_scheduler(cluster, steps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = steps(64, 80).astype("float32")
    tifffile.imwrite("y.tif", y, tile=(32, 32))
    before = cluster.scheduler.n_tasks
    assert (
        run(["denoise", "y.tif", "--beta", "0.1", "--scheduler", cluster.scheduler_address, "--quiet"]) == 0
    )
    assert cluster.scheduler.n_tasks > before
    assert np.abs(tifffile.imread("y_restored.tif") - restore.denoise(y, 0.1).x).max() < 2e-3
