"""Outputs, resuming and refusals."""

import gc
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

import restore
from restore.tiled import rounds


class Killed(BaseException):
    pass


@pytest.fixture
def interrupted(steps, tiles_of, tmp_path, monkeypatch):
    """Data, and an output whose run died in the middle of writing its fourth tile."""
    tiles_of(24**2)
    y, out, solved = steps(48, 72), tmp_path / "x.zarr", []
    zarr.create_array(out, data=np.arange(3.0))
    solve_block = rounds.solve_block

    def dying(block, effort):
        if len(solved) == 3:
            block.xi.write(block.patch, np.ones_like(block.xi.read(block.patch)))
            raise Killed
        solved.append(solve_block(block, effort))

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(rounds, "solve_block", dying)
        restore.denoise(da.from_array(y, 12), 0.15, out=out, threads=1)
    return y, out


def test_a_killed_run_keeps_the_old_output_and_resumes_to_the_same_bits(interrupted, solved_tiles, tmp_path):
    y, out = interrupted
    assert list(zarr.open_array(out, mode="r")[...]) == [0, 1, 2]
    with pytest.raises(FileNotFoundError):
        zarr.open(tmp_path / "x.zarr.partial", mode="r")
    straight = restore.denoise(da.from_array(y, 12), 0.15)
    all_solves = len(solved_tiles)
    resumed = restore.denoise(da.from_array(y, 12), 0.15, out=out)
    np.testing.assert_array_equal(resumed.x, straight.x)
    assert len(solved_tiles) - all_solves == all_solves - 3
    assert [path.name for path in tmp_path.iterdir()] == ["x.zarr"]
    assert sorted(path.name for path in out.iterdir()) == ["c", "zarr.json"]


def test_it_refuses_to_resume_anything_else(interrupted, monkeypatch):
    y, out = interrupted
    other = y.copy()
    other[-1, -1] += 1e-9
    with pytest.raises(ValueError, match="on other data"):
        restore.denoise(da.from_array(other, 12), 0.15, out=out)
    with pytest.raises(ValueError, match=r"other settings \(beta was \[0.15\], and is now \[0.2\]\)"):
        restore.denoise(da.from_array(y, 12), 0.2, out=out)
    with (
        monkeypatch.context() as patch,
        pytest.raises(ValueError, match="in format 1, and this release resumes format 2"),
    ):
        patch.setattr("restore.tiled.scratch.VERSION", 2)
        restore.denoise(da.from_array(y, 12), 0.15, out=out)
    assert restore.denoise(da.from_array(y, 12), 0.15, out=out).converged


def test_a_change_outside_the_sample_is_noticed(steps, tmp_path, monkeypatch):
    monkeypatch.setattr("restore.tiled.source._SAMPLE", 100)
    y = steps(259, 259)  # the sample's pieces leave out the last row

    def die(result):
        raise Killed

    with pytest.raises(Killed):
        restore.denoise(y, 0.01, out=tmp_path / "x.zarr", callback=die)
    y[-1, -1] = 5
    with pytest.raises(ValueError, match="on other data"):
        restore.denoise(y, 0.01, out=tmp_path / "x.zarr")


def test_a_store_object_gets_its_metadata_last(steps):
    store, y = zarr.storage.MemoryStore(), steps(20, 20)

    def look(result):
        with pytest.raises(FileNotFoundError):
            zarr.open(store, mode="r")

    restore.denoise(y, 0.0, out=store, callback=look)
    assert np.array_equal(zarr.open_array(store, mode="r")[...], y)
    with pytest.raises(FileExistsError):
        restore.denoise(y, 0.0, out=store)


def test_a_temporary_answer_lives_as_long_as_it_is_used(steps, tmp_path):
    y = steps(20, 20)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        doubled = 2 * restore.denoise(da.from_array(y), 0.0).x
    gc.collect()
    np.testing.assert_array_equal(doubled, 2 * y)
    del doubled
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        (np.full((9, 9), np.nan), ValueError, "no valid pixel"),
        (np.full((9, 9), np.inf), ValueError, "infinite"),
        (np.ones((9, 9), complex), TypeError, "complex"),
        (np.ones((0, 9)), ValueError, "empty"),
    ],
)
def test_bad_data_leave_nothing_behind(values, error, words, tmp_path):
    with pytest.raises(error, match=words):
        restore.denoise(da.from_array(values), 1.0, out=tmp_path / "x.zarr")
    assert not list(tmp_path.iterdir())


def test_only_a_zarr_array_other_than_the_input_is_replaced(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    y = zarr.create_array(tmp_path / "y.zarr", data=np.eye(9))
    with pytest.raises(FileExistsError, match="not a Zarr array"):
        restore.denoise(y, 1.0, out=tmp_path)
    with pytest.raises(ValueError, match="would replace the input"):
        restore.denoise(y, 1.0, out=tmp_path / "y.zarr")


def test_a_plain_array_needs_no_extra_and_tiles_name_it():
    code = """
import sys
sys.modules.update(dask=None, zarr=None, distributed=None)
import restore
restore.denoise([1.0, 2.0], 0.1)
restore.denoise([1.0, 2.0], 0.1, out="x.zarr")
"""
    errors = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr.splitlines()
    assert errors[-1].startswith("ImportError: restoring in tiles needs the `dask` extra: pip install")
