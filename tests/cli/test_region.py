"""--region and a list of strengths. Each format's own library says where a pixel of the output lies."""

import io
from pathlib import Path

import nibabel
import numpy as np
import ome_types
import PIL.Image
import PIL.ImageOps
import pytest
import rasterio
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from rasterio.control import GroundControlPoint

import restore

RNG = np.random.default_rng(0)
STACK = RNG.integers(1, 4000, (3, 4, 2, 20, 30), dtype="uint16")
PLANE, BOX = STACK[0, 0, 0], np.s_[5:15, 8:28]
#: Its noise grows along X, so a region's own parameters would not be the whole's.
STRIP = (np.repeat([80, 160] * 4, 40) + RNG.normal(size=(24, 320)) * np.linspace(4, 20, 320)).astype("f4")


def cut(cli, name, *flags, ranges="5:15,8:28"):
    run = cli("denoise", name, "--beta", 0, "--region", ranges, "--json", *flags)
    assert (run.status, run.errors) == (0, [])
    return run.records[0]["output"]


@pytest.mark.parametrize("command", [["denoise"], ["deconvolve", "--psf", "gaussian:0.7"]])
def test_the_output_is_that_part_of_the_whole_result(cli, command):
    tifffile.imwrite("a.tif", np.stack([STRIP / 2, STRIP]), metadata={"axes": "TYX"})
    (whole,) = cli(*command, "a.tif", "--json").records
    (part,) = cli(*command, "a.tif", "--json", "--region", "1:,2:22,-40:").records
    assert (part["output"], part["beta"]) == ("a_restored_region.tif", whole["beta"][1])
    assert part["region"] == {"T": [1, 2], "Y": [2, 22], "X": [280, 320]}
    expected = tifffile.imread(whole["output"])[1:, 2:22, -40:]
    assert np.abs(tifffile.imread(part["output"]) - expected).mean() < 0.1


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_file_that_is_too_large_is_read_in_pieces(cli, name):
    values = np.stack([np.tile(STRIP, (10, 1)) / 2, np.tile(STRIP, (10, 1))])
    tifffile.imwrite("a.tif", values, tile=(32, 32), metadata={"axes": "CYX"})
    zarr.create_array("a.zarr", data=values, chunks=(1, 32, 32))
    flags = ["--memory", "1MB", "--axes", "CYX"]
    assert cli("denoise", name, "--region", "100:120,200:230", *flags).status == 0
    expected = [restore.denoise(channel).x[100:120, 200:230] for channel in values]
    np.testing.assert_allclose(tifffile.imread("a_restored_region.tif"), expected, atol=0.3)
    assert "too large" in cli("denoise", name, "--region", ":,:", "--force", *flags).errors[-1]


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(("name", "samples"), [("a.png", 2), ("a.tif", 4)])
def test_the_region_is_of_the_picture_as_it_is_shown(cli, name, samples, orientation):
    exif = PIL.Image.Exif()
    exif[274] = orientation
    PIL.Image.fromarray(RNG.integers(1, 255, (28, 30, samples), dtype="uint8")).save(name, exif=exif)
    # Pillow scrambles a turned TIFF that it maps from a file.
    opened = (PIL.Image.open(io.BytesIO(Path(one).read_bytes())) for one in (name, cut(cli, name)))
    whole, part = (np.array(PIL.ImageOps.exif_transpose(one)) for one in opened)
    assert np.array_equal(part, whole[BOX])


@pytest.mark.parametrize("shear", [0, 3])
@pytest.mark.parametrize(
    ("name", "options"),
    [("a.tif", {}), ("a.tif", {"ENDIANNESS": "BIG"}), ("a.png", {}), ("a.png", {"WORLDFILE": "YES"})],
)
def test_a_map_stays_in_its_place_with_its_mask(cli, name, options, shear):
    transform = rasterio.Affine(10, shear, 500_000, shear, -20, 4_000_000)
    layout = {"width": 30, "height": 20, "count": 1, "dtype": "uint16", **options}
    with rasterio.open(name, "w", crs="EPSG:32633", transform=transform, **layout) as file:
        file.write(PLANE, 1)
        file.write_mask(PLANE > 500)
    with rasterio.open(name) as whole, rasterio.open(cut(cli, name)) as part:
        assert part.xy(2, 3) == pytest.approx(whole.xy(7, 11), abs=1e-6)
        assert np.array_equal(part.read(1), PLANE[BOX])
        assert np.array_equal(part.read_masks(1), whole.read_masks(1)[BOX])


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_control_points_move_with_the_corner(cli, name):
    points = [GroundControlPoint(row, column, column, -row) for row, column in [(1, 2), (9, 20), (18, 4)]]
    with rasterio.open(name, "w", None, 30, 20, 1, "EPSG:4326", dtype="uint16", gcps=points) as file:
        file.write(PLANE, 1)
    with rasterio.open(cut(cli, name)) as part:
        assert [(one.row, one.col, one.x) for one in part.gcps[0]] == [(-4, -6, 2), (4, 12, 20), (13, -4, 4)]


def test_a_star_keeps_its_coordinates(cli):
    sky = WCS(
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 12, "CRPIX2": 3, "CRVAL1": 150, "CDELT1": -0.1}
    )
    units = [fits.ImageHDU(PLANE, sky.to_header(), "SCI"), fits.ImageHDU(PLANE / 9, name="ERR")]
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1])], name="LOG")
    fits.HDUList([fits.PrimaryHDU(), *units, table]).writeto("a.fits", checksum=True)
    with fits.open(cut(cli, "a.fits"), checksum=True) as part:
        assert [unit.name for unit in part] == ["PRIMARY", "SCI", "LOG"]
        assert np.array_equal(part["SCI"].data, PLANE[BOX])
        assert np.allclose(
            WCS(part["SCI"].header).pixel_to_world_values(3, 2), sky.pixel_to_world_values(11, 7)
        )


def test_a_voxel_keeps_its_place_in_the_body(cli):
    affine = np.array([[0, -2, 0, 9], [1, 0, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1]])
    image = nibabel.Nifti1Image(STACK[:, :, 0].T, affine)
    image.set_qform(affine, 1)
    image.to_filename("a.nii")
    part, expected = nibabel.load(cut(cli, "a.nii", ranges="1:3,5:15,8:28")), image.slicer[8:28, 5:15, 1:3]
    assert np.array_equal(part.dataobj, expected.dataobj)
    assert np.allclose([part.get_sform(), part.get_qform()], expected.affine, atol=1e-5)


def test_an_imagej_stack_keeps_its_axes_and_its_origin(cli):
    said = {"axes": "TZCYX", "spacing": 3.0, "unit": "um", "xorigin": 2, "Labels": ["a"] * 24}
    tifffile.imwrite("a.tif", STACK, imagej=True, metadata=said)
    with tifffile.TiffFile(cut(cli, "a.tif", ranges="1:,1:4,5:15,8:28")) as part:
        assert np.array_equal(part.asarray(), STACK[1:, 1:, :, *BOX])
        assert [part.imagej_metadata[name] for name in ("spacing", "xorigin", "yorigin", "zorigin")] == [
            3,
            -6,
            -5,
            -1,
        ]
    renamed = cut(cli, "a.tif", "--axes", "ZTCYX", "--force", ranges="1:,:,5:15,8:28")
    assert np.array_equal(restore.io.read_image(renamed).data, STACK[1:, :, :, *BOX])


def test_an_ome_file_stays_valid_and_has_only_its_first_image(cli):
    said = {"axes": "TZCYX", "Channel": {"Name": ["α", "GFP"]}, "Plane": {"DeltaT": list(range(24))}}
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(STACK, metadata=said)
        file.write(PLANE[:4])
    with tifffile.TiffFile(cut(cli, "a.ome.tif", ranges="2:,1:3,5:15,8:28")) as part:
        assert np.array_equal(part.asarray(), STACK[2, 1:3, :, *BOX])
        (image,) = ome_types.from_xml(part.ome_metadata, validate=True).images
    assert [channel.name for channel in image.pixels.channels] == ["α", "GFP"]
    assert [(one.the_z, one.delta_t) for one in image.pixels.planes] == [(0, 18), (0, 19), (1, 20), (1, 21)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--region", "0,0,8,8"], "rows and then the columns"),
        (["--region", "0:8"], "the last of Y, X"),
        (["--region", "0:1,0:8,0:8"], "the last of Y, X"),
        (["--region", "0:8,24:30"], "no pixel along X"),
        (["--region", ":8,:8", "-o", "a.png", "--force"], "would replace an input"),
        (["--region", ":8,:8", "-o", "b.zarr"], "not written as Zarr"),
        (["--strength", "1,2"], "add --plot"),
        (["--strength", "1,,2", "--plot", "p.png"], "not a number"),
        (["--strength", "1,-2", "--plot", "p.png"], "not negative"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(cli, noisy_png, words, message):
    noisy_png("a.png")
    (error,) = cli("denoise", "a.png", *words).errors
    assert message in error
    assert [path.name for path in Path().iterdir()] == ["a.png"]


@pytest.mark.parametrize(
    ("flags", "box"),
    [([], np.s_[:]), (["--region", ":,100:140"], np.s_[:, 100:140]), (["--memory", "0.6MB"], np.s_[:])],
)
def test_each_strength_is_drawn_and_the_one_nearest_to_1_is_written(cli, monkeypatch, flags, box):
    tifffile.imwrite("a.tif", STRIP)
    figures = []
    monkeypatch.setattr("restore.cli.pipeline.save_plot", lambda figure, path: figures.append(figure))
    (record,) = cli(
        "denoise", "a.tif", "--strength", "0.5,1.5,3", "--plot", "p.png", "--json", *flags
    ).records
    expected = {strength: restore.denoise(STRIP, strength=strength).x[box] for strength in (0.5, 1.5, 3)}
    np.testing.assert_allclose(tifffile.imread(record["output"]), expected[1.5], atol=0.3)
    panels = figures[0].axes
    assert [one.get_title() for one in panels] == ["Input", "Strength 0.5", "Strength 1.5", "Strength 3"]
    black, white = np.percentile(list(expected.values()), [0.2, 99.8])
    for panel, values in zip(panels, [STRIP[box], *expected.values()], strict=True):
        shown = black + (white - black) * panel.images[0].get_array()
        np.testing.assert_allclose(shown, values.clip(black, white), atol=0.5)
