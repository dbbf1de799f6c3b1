"""Zarr, large TIFF and --memory."""

import sys

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import restore
from restore.tiled import rounds

SMALL = ("--memory", "1MB")


def noisy(*shape, dtype="uint16"):
    step = np.where(np.arange(shape[-1]) < shape[-1] // 3, 60, 180)
    return np.rint(step + np.random.default_rng(0).normal(0, 10, shape)).astype(dtype)


def ome_zarr(path, data, zarr_format):
    axes = [{"name": "c", "type": "channel"}, {"name": "z", "type": "space", "unit": "micrometer"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    datasets = [
        {"path": f"s{level}", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, side, side]}]}
        for level, side in enumerate((500, 1000))
    ]
    said = {"multiscales": [{"name": "Müller's", "axes": axes, "datasets": datasets}], "omero": {"id": 1}}
    attributes = said if zarr_format == 2 else {"ome": {"version": "0.5", **said}}
    group = zarr.create_group(path, zarr_format=zarr_format, attributes=attributes)
    group.create_array("s0", data=data, chunks=(1, 2, 8, 8))
    group.create_array("s1", data=data[..., ::2, ::2])
    return attributes


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr_keeps_its_axes_scales_and_pyramid(cli, zarr_format):
    y = noisy(2, 5, 20, 21)
    attributes = ome_zarr("a.ome.zarr", y, zarr_format)
    (record,) = cli("denoise", "a.ome.zarr", "--beta", 8, "--json").records
    assert (record["output"], record["axes"], record["converged"]) == ("a_restored.ome.zarr", "CZYX", True)
    group = zarr.open_group("a_restored.ome.zarr", mode="r")
    assert {name: group.attrs[name] for name in attributes} == attributes
    assert (group.metadata.zarr_format, sorted(group), group["s0"].dtype) == (
        zarr_format,
        ["s0", "s1"],
        y.dtype,
    )
    x = group["s0"][...]
    assert np.abs(x - restore.denoise(y, 8, channel_axis=0, spacing=(2, 1, 1)).x).max() < 0.7
    assert np.abs(group["s1"][..., :10] - x[..., :20].reshape(2, 5, 10, 2, 10, 2).mean((3, 5))).max() <= 0.5
    assert "--force" in cli("denoise", "a.ome.zarr").errors[0]
    assert (
        "would replace an input" in cli("denoise", "a.ome.zarr/s0", "-o", "a.ome.zarr", "--force").errors[0]
    )


def test_from_ome_zarr_to_tiff_and_back(cli):
    y = noisy(2, 5, 20, 21)
    ome_zarr("a.zarr", y, 3)
    assert cli("denoise", "a.zarr", "--beta", 0, "-o", "b.ome.tif").status == 0
    assert cli("denoise", "b.ome.tif", "--beta", 0, "-o", "c.zarr").status == 0
    group = zarr.open_group("c.zarr", mode="r")
    assert np.array_equal(group["0"][...], y)
    (image,) = group.attrs["ome"]["multiscales"]
    assert image["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 1, 0.5, 0.5]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        (
            (110, 130),
            {"tile": (32, 48), "compression": "zlib", "bigtiff": True, "extratags": [(42113, 2, 0, "0")]},
        ),
        ((110, 130, 4), {"photometric": "rgb", "extrasamples": ["unassalpha"], "rowsperstrip": 7}),
        ((3, 100, 110), {"photometric": "rgb", "planarconfig": "separate", "metadata": None}),
        ((2, 100, 110), {"imagej": True, "metadata": {"axes": "TYX"}}),
    ],
)
def test_a_tiff_over_the_memory_limit_is_streamed_to_the_same_answer(cli, shape, options, monkeypatch):
    y = noisy(*shape)
    y[..., 40:44, 2:4] = 0 if len(shape) == 2 or shape[-1] == 4 else 50
    tifffile.imwrite("a.tif", y, **options)
    whole = cli("denoise", "a.tif", "--beta", 6, "-o", "whole.tif", "--json").records[0]
    monkeypatch.delattr("restore.io.images.reading.ImageFile.load")
    tiled = cli("denoise", "a.tif", "--beta", 6, "--memory", "900kB", "--json").records[0]
    assert tiled["objective"] == pytest.approx(whole["objective"], rel=1e-5)
    assert (tiled["missing"], tiled.keys()) == (whole["missing"], whole.keys())
    with tifffile.TiffFile("a_restored.tif") as ours, tifffile.TiffFile("whole.tif") as theirs:
        assert ours.is_bigtiff and ours.pages[0].is_tiled
        assert ours.series[0].axes == theirs.series[0].axes
        assert ours.pages[0].tags.valueof(42113) == theirs.pages[0].tags.valueof(42113)
        assert np.abs(ours.asarray().astype(int) - theirs.asarray()).max() <= 1


def test_another_format_is_loaded_and_solved_in_tiles(cli, tmp_path):
    y = noisy(120, 130, dtype="uint8")
    Image.fromarray(y).save("a.png", dpi=(254, 254))
    run = cli("denoise", "a.png", "--beta", 6, *SMALL, "--plot", "p.png")
    assert (run.status, "solved as one problem" in run.out) == (0, True)
    with Image.open("a_restored.png") as written:
        assert np.abs(np.asarray(written) - restore.denoise(y, 6).x).max() < 0.7
        assert written.info["dpi"] == (254, 254)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "a_restored.png", "p.png"]


@pytest.mark.parametrize("samples", [2, 4])
def test_a_loaded_picture_takes_its_alpha_to_zarr(cli, samples):
    y = noisy(12, 14, samples, dtype="uint8")
    y[3, 4, -1] = 0
    Image.fromarray(y).save("a.png")
    assert cli("denoise", "a.png", "--beta", 9).status == 0
    assert cli("denoise", "a.png", "--beta", 9, "-o", "a.zarr").status == 0
    x = zarr.open_array("a.zarr", mode="r")[...]
    assert np.array_equal(x[..., -1], y[..., -1])
    assert np.abs(x.astype(int) - np.asarray(Image.open("a_restored.png"))).max() <= 1


def test_the_fourth_sample_in_a_store_is_alpha(cli):
    y = noisy(12, 14, 4, dtype="uint8")
    zarr.create_array("a.zarr", data=y, dimension_names="yxs")
    assert cli("denoise", "a.zarr", "--beta", 9, "-o", "b.png").status == 0
    assert np.array_equal(np.asarray(Image.open("b.png"))[..., 3], y[..., 3])


V2 = {"zarr_format": 2, "attributes": {"_ARRAY_DIMENSIONS": ["lat", "lon"]}}
MARKER_AS_FLOAT = "AAAAAICHw8A="  # How xarray spells -9999.0.


@pytest.mark.parametrize(
    ("dtype", "options", "flags", "attribute"),
    [
        ("int16", {**V2, "fill_value": -9999}, [], None),
        ("float32", {**V2, "fill_value": -9999}, [], None),
        ("int16", {"attributes": {"_FillValue": -9999}}, [], -9999),
        ("int16", {"attributes": {"_FillValue": -9999}}, ["--dtype", "float32"], MARKER_AS_FLOAT),
        ("float32", {"attributes": {"_FillValue": MARKER_AS_FLOAT}}, [], MARKER_AS_FLOAT),
    ],
)
def test_the_marker_of_xarray_is_missing_and_is_kept(cli, dtype, options, flags, attribute):
    y = np.full((12, 14), 10, dtype)
    y[5, 5] = -9999
    zarr.create_array("a.zarr", data=y, **options)
    assert cli("denoise", "a.zarr", "--beta", 50, "--json", *flags).records[0]["missing"] == 1
    x = zarr.open_array("a_restored.zarr", mode="r")
    np.testing.assert_allclose(x[...], y, atol=1e-3)
    assert (x.metadata.fill_value, x.attrs.get("_FillValue")) == (-9999, attribute)


def test_zero_does_not_become_the_marker_of_xarray(cli):
    zarr.create_array("a.zarr", data=np.eye(9, dtype="int16"), fill_value=None, **V2)
    assert cli("denoise", "a.zarr", "--beta", 0).status == 0
    x = zarr.open_array("a_restored.zarr", mode="r")
    assert x.metadata.fill_value is None
    assert np.array_equal(x[...], np.eye(9))


@pytest.mark.parametrize(("names", "shape"), [("x", (50,)), ("xc", (50, 2))])
@pytest.mark.parametrize("suffix", ["tif", "fits"])
def test_a_signal_without_rows_is_written(cli, names, shape, suffix):
    y = noisy(*shape)
    zarr.create_array("a.zarr", data=y, dimension_names=names)
    assert cli("denoise", "a.zarr", "--beta", 0, "-o", f"b.{suffix}").status == 0
    assert np.array_equal(restore.io.read_image(f"b.{suffix}").data.squeeze(), y)


def test_the_same_command_resumes_and_skips_finished_frames(cli, monkeypatch, tmp_path):
    y = noisy(3, 20, 24, dtype="float32")
    y[1] = np.nan
    zarr.create_array("a.zarr", data=y, dimension_names="tyx")
    solve_block, calls = rounds.solve_block, []

    def interrupted_once(block, effort):
        calls.append(block)
        if len(calls) == 2:
            raise KeyboardInterrupt
        solve_block(block, effort)

    monkeypatch.setattr(rounds, "solve_block", interrupted_once)
    assert cli("denoise", "a.zarr", "--beta", 5).status == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.zarr", "a_restored.zarr.partial"]
    assert "output type" in cli("denoise", "a.zarr", "--beta", 5, "--dtype", "float64").errors[0]
    assert (cli("denoise", "a.zarr", "--beta", 5).status, len(calls)) == (0, 3)
    x = zarr.open_array("a_restored.zarr", mode="r")
    assert x.metadata.dimension_names == ("t", "y", "x")
    np.testing.assert_allclose(x[...], restore.denoise(y, 5, channel_axis=0, color=False).x, atol=0.1)


def test_deconvolving_reports_the_mismatch(cli):
    zarr.create_array("a.zarr", data=noisy(12, 1100))
    run = cli("deconvolve", "a.zarr", "--psf", "disk:1", "--beta", 1, "--memory", "6MB", "-o", "b.npy")
    assert (run.status, run.out.count("where they meet"), np.load("b.npy").shape) == (0, 1, (12, 1100))


def test_progress_shows_rounds_and_tiles(cli, monkeypatch):
    zarr.create_array("a.zarr", data=noisy(12, 20))
    shown = []
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("rich.progress.Progress.update", lambda *_, state, **__: shown.append(state))
    assert cli("denoise", "a.zarr", "--beta", 5).status == 0
    assert "round 1, solving 1/1: 1/1 tiles" in shown


def test_refusals(cli, tmp_path, monkeypatch):
    group = zarr.create_group("two.zarr")
    for name in "ab":
        group.create_array(name, data=noisy(9, 9))
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr" / "notes.txt").write_text("mine")
    assert "it holds a, b" in cli("denoise", "two.zarr").errors[0]
    assert "not a finished Zarr store" in cli("denoise", "mine.zarr").errors[0]
    assert "not a Zarr store" in cli("denoise", "two.zarr/a", "-o", "mine.zarr", "--force").errors[0]
    zarr.create_array("wide.zarr", data=noisy(200, 200))
    run = cli("deconvolve", "wide.zarr", "--psf", "disk:9", "--beta", 1, *SMALL)
    assert ("one tile with its margin needs" in run.errors[0], list(tmp_path.glob("*.partial"))) == (True, [])
    monkeypatch.setitem(sys.modules, "zarr", None)
    run = cli("denoise", "two.zarr/a")
    assert (run.status, "pip install" in run.errors[0]) == (2, True)
