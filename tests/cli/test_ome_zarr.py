"""OME-Zarr in and out. What we write is checked by yaozarrs and ome-types."""

from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
import yaozarrs
import zarr

from restore.io.large import stores

NOISE = np.random.default_rng(0).normal(100, 10, (2, 16, 20)).astype("float32")


def validated(path):
    """Return the axes as (name, unit), the scale and the pixels."""
    yaozarrs.validate_zarr_store(path)
    (image,) = zarr.open_group(path).attrs["ome"]["multiscales"]
    axes = [(axis["name"], axis.get("unit")) for axis in image["axes"]]
    return (
        axes,
        image["datasets"][0]["coordinateTransformations"][0]["scale"],
        zarr.open_array(f"{path}/0")[...],
    )


def write_store(path, image, version="0.5", **more):
    group = zarr.create_group(path, attributes={"ome": {"version": version, "multiscales": [image], **more}})
    group.create_array("0", data=NOISE + np.array([0, 1000], "float32")[:, None, None])


def space(unit=None):
    return [{"name": name, "type": "space", **({"unit": unit} if unit else {})} for name in "yx"]


@pytest.mark.parametrize("output", ["own", {"name": "own"}])
def test_version_0_6_keeps_its_channels_apart(cli, output):
    systems = [
        {"name": "atlas", "axes": [{"name": "z", "type": "space"}, *space()]},
        {"name": "own", "axes": [{"name": "c", "type": "channel"}, *space("nanometer")]},
    ]
    steps = [{"type": "scale", "scale": [1, 200, 200]}, {"type": "translation", "translation": [0, 5, 5]}]
    level = {
        "path": "0",
        "coordinateTransformations": [{"type": "sequence", "transformations": steps, "output": output}],
    }
    write_store("a.zarr", {"coordinateSystems": systems, "datasets": [level]}, "0.6")
    assert cli("denoise", "a.zarr", "--beta", 10, "-o", "b.ome.tif").status == 0
    means = tifffile.imread("b.ome.tif").mean(axis=(1, 2))
    np.testing.assert_allclose(means, NOISE.mean(axis=(1, 2)) + np.array([0, 1000]), atol=0.01)
    pixels = ome_types.from_tiff("b.ome.tif", validate=True).images[0].pixels
    assert (pixels.size_c, pixels.physical_size_x) == (2, pytest.approx(0.2))


def test_a_version_whose_axes_are_elsewhere_is_refused(cli):
    write_store("a.zarr", {"datasets": [{"path": "0"}]}, "0.9")
    run = cli("denoise", "a.zarr")
    assert (run.status, "version 0.9" in run.errors[0]) == (2, True)


@pytest.mark.parametrize(
    ("name", "shape", "names", "order"),
    [
        ("a.tif", (16, 20), "yx", (0, 1)),
        ("a.tif", (2, 16, 20), "tyx", (0, 1, 2)),
        ("a.tif", (16, 20, 3), "cyx", (2, 0, 1)),
        ("a.png", (16, 20, 4), "cyx", (2, 0, 1)),
        ("a.png", (16, 20, 2), "cyx", (2, 0, 1)),
        ("a.zarr", (2, 16, 20, 3), "tcyx", (0, 3, 1, 2)),
    ],
)
def test_the_name_ome_zarr_gives_ome_zarr(cli, name, shape, names, order):
    from PIL import Image

    values = np.random.default_rng(0).integers(1, 256, shape, dtype="uint8")
    writers = {
        "a.tif": tifffile.imwrite,
        "a.zarr": zarr.save_array,
        "a.png": lambda to, x: Image.fromarray(x).save(to),
    }
    writers[name](name, values)
    assert cli("denoise", name, "--beta", 0, "-o", "b.ome.zarr").status == 0
    axes, _, pixels = validated("b.ome.zarr")
    assert axes == [(letter, None) for letter in names]
    np.testing.assert_array_equal(pixels, values.transpose(order))


def test_what_ome_zarr_cannot_hold_is_refused(cli, tmp_path):
    np.save("a.npy", np.arange(9.0))
    run = cli("denoise", "a.npy", "-o", "b.ome.zarr")
    assert (run.status, ".zarr alone" in run.errors[0], len(list(tmp_path.iterdir()))) == (2, True, 1)


def test_a_run_that_began_as_a_bare_array_ends_as_one(cli, monkeypatch):
    from restore.io.large.staging import Staging

    def interrupted(*_):
        raise KeyboardInterrupt

    tifffile.imwrite("a.tif", NOISE[0])
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Staging, "follows_its_name", lambda _: False)
        earlier_release.setattr(Staging, "publish", interrupted)
        assert cli("denoise", "a.tif", "--beta", 0, "-o", "b.ome.zarr").status == 130
    assert cli("denoise", "a.tif", "--beta", 0, "-o", "b.ome.zarr").status == 0
    np.testing.assert_array_equal(zarr.open_array("b.ome.zarr")[...], NOISE[0])


def test_steps_keep_their_units_both_ways(cli):
    sizes = {f"PhysicalSize{letter}": size for letter, size in zip("ZYX", (500, 100, 100), strict=True)}
    said = {
        **sizes,
        **{f"{name}Unit": "nm" for name in sizes},
        "TimeIncrement": 40,
        "TimeIncrementUnit": "ms",
    }
    tifffile.imwrite("a.ome.tif", np.stack([NOISE] * 2), metadata={"axes": "TZYX", **said})
    assert cli("denoise", "a.ome.tif", "--beta", 0, "-o", "b.ome.zarr").status == 0
    axes, scale, _ = validated("b.ome.zarr")
    assert axes == [("t", "second"), *((name, "micrometer") for name in "zyx")]
    assert scale == pytest.approx([0.04, 0.5, 0.1, 0.1])
    assert cli("denoise", "b.ome.zarr", "--beta", 0, "-o", "c.tif", "--quiet") == (0, "", [])
    pixels = ome_types.from_tiff("c.tif", validate=True).images[0].pixels
    assert (pixels.time_increment, pixels.physical_size_z) == pytest.approx((0.04, 0.5))


def test_the_xml_of_bioformats2raw_is_not_dropped_in_silence(cli):
    zarr.create_group("a.zarr", attributes={"ome": {"version": "0.5", "bioformats2raw.layout": 3}})
    zarr.create_group("a.zarr/OME")
    Path("a.zarr/OME/METADATA.ome.xml").write_text("<OME/>")
    write_store(
        "a.zarr/0", {"axes": [{"name": "c", "type": "channel"}, *space()], "datasets": [{"path": "0"}]}
    )
    assert cli("denoise", "a.zarr", "--beta", 0, "--json").records[0]["notes"][0].startswith("its OME-XML")


def test_statistics_leave_the_attributes(cli):
    zarr.create_array(
        "a.zarr", data=NOISE[0], attributes={"actual_range": [61, 131], "STATISTICS_MEAN": 1, "units": "K"}
    )
    assert cli("denoise", "a.zarr", "--beta", 10).status == 0
    assert set(zarr.open_array("a_restored.zarr").attrs) == {"units", "restore"}


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_what_we_use_of_zarr_s_insides(tmp_path, zarr_format):
    place = zarr.storage.StorePath(zarr.storage.LocalStore(tmp_path), "group/array")
    options = {"shape": (2,), "dtype": "u1", "zarr_format": zarr_format}
    stores.unlisted_array(place, **options)[...] = 7
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["0"]
    stores.write_array_metadata(place, **options)
    assert stores.names_in(zarr.storage.StorePath(place.store, "group")) == ["array"]
    assert zarr.open_array(tmp_path / "group/array")[...].tolist() == [7, 7]
    stores.delete_folder(place)
    assert stores.read_bytes(place / "zarr.json") is None


def test_a_bare_array_says_that_it_lacks_the_steps(cli):
    tifffile.imwrite("a.ome.tif", NOISE, metadata={"axes": "TYX", "TimeIncrement": 2})
    assert any(
        ".ome.zarr keeps" in line for line in cli("denoise", "a.ome.tif", "--beta", 0, "-o", "b.zarr").errors
    )
