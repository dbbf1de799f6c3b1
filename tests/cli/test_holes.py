"""--mask, --nodata and --fill, whole and in tiles, and the warning that rounding loses flux."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

from restore.io import read_image, write_image
from restore.io.large.ome import open_store

#: Outputs and flags that make a run whole, in tiles to a TIFF, and in tiles to Zarr.
WAYS = {"whole": ("out.tif",), "tiles": ("out.tif", "--memory", "0.7MB"), "zarr": ("out.zarr",)}
ways = pytest.mark.parametrize("way", WAYS)
VALID = np.ones((96, 100), bool)
VALID[20:22, 10:70] = False


def scratched(*before, value=250, dtype="uint8"):
    """A flat picture of 100 with a little noise, and a scratch."""
    values = np.random.default_rng(0).normal(100, 2, (*before, *VALID.shape)).astype(dtype)
    values[..., ~VALID] = value
    return values


def restored(cli, way, *flags, source="in.tif", command="denoise"):
    run = cli(command, source, "--beta", 5, "--tol", 0.01, "-o", *WAYS[way], *flags)
    assert run.status == 0, run.errors
    assert "--json" in flags or ("Tiles" in run.out) == (way != "whole")
    return run, open_store(Path("out.zarr"))[0][...] if way == "zarr" else tifffile.imread("out.tif")


@ways
@pytest.mark.parametrize("fill", [False, True])
def test_a_mask_without_the_time_axis_leaves_a_scratch_or_fills_it(cli, way, fill):
    tifffile.imwrite("in.tif", scratched(2), imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite("mask.tif", VALID.astype("uint8"))
    run, out = restored(cli, way, "--mask", "mask.tif", *["--fill"] * fill)
    assert "leaves out 1.25%" in run.out
    assert not [line for line in run.errors if "mask" in line]
    assert np.abs(out[:, VALID] - 99.5).max() < 3
    assert np.abs(out[:, ~VALID] - 99.5).max() < 3 if fill else (out[:, ~VALID] == 250).all()


@pytest.mark.parametrize(
    "save",
    [
        lambda: np.save("m.npy", VALID),
        lambda: tifffile.imwrite("m.tif", VALID),
        lambda: Image.fromarray(VALID).save("m.tif"),
        lambda: Image.fromarray(VALID).convert("RGB").save("m.png"),
        lambda: zarr.save_array("m.zarr", VALID),
    ],
)
def test_masks_as_people_save_them_agree(cli, save):
    tifffile.imwrite("in.tif", scratched())
    save()
    run, out = restored(cli, "whole", "--mask", next(Path().glob("m.*")), "--json")
    assert run.records[0]["masked_share"] == pytest.approx(120 / 9600)
    assert np.array_equal(out == 250, ~VALID)


@ways
def test_a_frame_that_is_masked_whole_keeps_its_values(cli, way):
    values = scratched(3)
    tifffile.imwrite("in.tif", values, imagej=True, metadata={"axes": "TYX"})
    np.save("mask.npy", np.stack([VALID & False, VALID, VALID]))
    _, out = restored(cli, way, "--mask", "mask.npy", "--fill")
    assert np.array_equal(out[0], values[0])
    assert out[1:].max() < 104


@ways
@pytest.mark.parametrize("marker", ["-9999.9", "-3.4e38", "nan"])
def test_a_given_marker_stands_beside_the_files_own(cli, way, marker):
    values = scratched(value=float(marker), dtype="float32")
    values[50, 50] = -1
    tifffile.imwrite("in.tif", values, extratags=[(42113, 2, 0, "-1", False)])
    _, out = restored(cli, way, "--nodata", marker)
    assert np.array_equal(out[~VALID], values[~VALID], equal_nan=True)
    assert np.count_nonzero(np.abs(out - 100) < 4) == VALID.sum() - 1
    _, out = restored(cli, way, "--nodata", marker, "--fill", "--force")
    assert np.abs(out - 100).max() < 4


@ways
def test_no_valid_pixel_takes_either_of_two_neighbouring_markers(cli, way):
    values = np.where(np.indices(VALID.shape).sum(axis=0) % 2, 99, 102).astype("uint8")
    tifffile.imwrite("in.tif", values, extratags=[(42113, 2, 0, "100", False)])
    assert set(np.unique(restored(cli, way, "--nodata", 101)[1])) <= {99, 102}


@ways
def test_filling_leaves_transparent_pixels_alone(cli, way):
    values = np.moveaxis(scratched(4), 0, -1).copy()
    values[..., 3], values[60:70, 60:70] = 255, (7, 8, 9, 0)
    tifffile.imwrite("in.tif", values, photometric="rgb", extrasamples=[2])
    Image.fromarray(VALID).save("mask.png")
    _, out = restored(cli, way, "--mask", "mask.png", "--fill")
    assert (out[60:70, 60:70] == (7, 8, 9, 0)).all()
    assert np.array_equal(out[..., 3], values[..., 3])
    assert out[~VALID][:, :3].max() < 104


@pytest.mark.parametrize("way", ["whole", "tiles"])
@pytest.mark.parametrize("kind", ["internal", "beside", "fits"])
def test_filled_pixels_are_no_longer_marked(cli, way, kind):
    name = "in.fits" if kind == "fits" else "in.tif"
    if kind == "fits":
        flags = fits.ImageHDU((~VALID).astype("uint16"), name="MASK")
        fits.HDUList([fits.PrimaryHDU(scratched()), flags]).writeto(name, checksum=True)
    else:
        tifffile.imwrite(name, scratched(), metadata=None)
    if kind == "internal":
        tifffile.imwrite(name, VALID, append=True, subfiletype=4, photometric="mask", metadata=None)
    elif kind == "beside":
        tifffile.imwrite("in.tif.msk", VALID.astype("uint8") * 255)
    assert np.array_equal(read_image(name).mask, VALID)
    assert (
        cli(
            "denoise", name, "--beta", 5, "--tol", 0.01, "--fill", "-o", f"out{name[2:]}", *WAYS[way][1:]
        ).status
        == 0
    )
    out = read_image(f"out{name[2:]}")
    assert out.mask is None
    assert out.data.max() < 110
    if kind == "fits":
        with fits.open("out.fits") as units:
            assert not units["MASK"].data.any()
            assert units["MASK"].verify_checksum() == 1


def test_deconvolve_fills_too(cli):
    tifffile.imwrite("in.tif", scratched(value=0))
    _, out = restored(cli, "whole", "--nodata", 0, "--fill", "--psf", "gaussian:1", command="deconvolve")
    assert np.abs(out - 99.5).max() < 5


def test_a_doubtful_or_wrong_mask_is_named(cli):
    tifffile.imwrite("in.tif", scratched())
    for name, mask in {"inverted": ~VALID, "small": VALID[1:], "black": VALID & False}.items():
        Image.fromarray(mask).save(f"{name}.png")
    assert "may be inverted" in restored(cli, "whole", "--mask", "inverted.png", "--fill")[0].errors[0]
    assert not restored(cli, "whole", "--mask", "inverted.png", "--force")[0].errors
    for flags, said in [
        (["--mask", "small.png"], "is 95x100 (YX), and the image 96x100"),
        (["--mask", "black.png"], "leaves out every pixel"),
        (["--mask", "absent.png"], "absent.png"),
        (["--mask", "inverted.png", "-o", "inverted.png", "--force"], "would replace an input"),
        (["--nodata", "none"], "is not a number"),
    ]:
        run = cli("denoise", "in.tif", *flags)
        assert run.status == 2
        assert said in " ".join(run.errors)
    assert "--nodata -1 marks nothing" in cli("denoise", "in.tif", "--nodata", -1).errors[0]


def test_a_resumed_run_must_repeat_the_flags_which_older_records_lack(cli, monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    tifffile.imwrite("in.tif", scratched())
    np.save("mask.npy", VALID)
    with monkeypatch.context() as patch:
        patch.setattr("restore.cli.tiled.write_tiled", fail)
        assert cli("denoise", "in.tif", "--beta", 5, "--tol", 0.01, "-o", *WAYS["tiles"]).status == 2
    (path,) = Path().glob("**/0-1/zarr.json")
    record = json.loads(path.read_text())
    for name in ("mask", "nodata", "fill"):
        del record["attributes"]["restore"]["settings"][name]
    path.write_text(json.dumps(record))
    for flags in (["--fill"], ["--nodata", 250], ["--mask", "mask.npy"]):
        run = cli("denoise", "in.tif", "--beta", 5, "--tol", 0.01, "-o", *WAYS["tiles"], *flags)
        assert f"other settings ({flags[0][2:]} was None" in run.errors[0]
    restored(cli, "tiles")


@ways
@pytest.mark.parametrize(("mean", "is_lost"), [(0.05, True), (50, False)])
def test_rounding_that_loses_a_faint_pictures_flux_names_dtype(cli, way, mean, is_lost):
    counts = np.random.default_rng(0).poisson(mean, VALID.shape).astype("uint16")
    tifffile.imwrite("in.tif", counts)
    run, out = restored(cli, way)
    assert (out.sum() < 0.9 * counts.sum()) == is_lost
    assert sum("--dtype float32 keeps it" in line for line in run.errors) == is_lost
    run, out = restored(cli, way, "--dtype", "float32", "--force")
    assert out.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert not [line for line in run.errors if "flux" in line]


def test_write_image_warns_of_one_faint_frame_among_bright_ones(tmp_path):
    with pytest.warns(UserWarning, match="loses 100% of the flux of a faint frame; `dtype='float32'`"):
        write_image(tmp_path / "a.npy", np.multiply.outer([900, 0.2], np.ones((8, 8))), dtype="uint16")
