"""Microscopes' own files, HEIF and NIfTI. The truth is what each format's library reads or was given."""

import sys
from pathlib import Path

import liffile
import nd2
import nibabel
import numpy as np
import ome_types
import pillow_heif
import pytest
import tifffile
from PIL import Image
from pylibCZIrw import czi

from restore.io import read_image, write_image

VALUES = np.random.default_rng(0).integers(0, 4000, (2, 2, 3, 10, 12), dtype="uint16")


def copied(cli, source, *flags):
    """Return the path of the default output, which no smoothing has changed."""
    run = cli("denoise", source, "--beta", 0, "--json", "-o", "out/", *flags)
    assert (run.status, run.errors) == (0, [])
    return Path(run.records[0]["output"])


def scenes_in(path):
    with tifffile.TiffFile(path) as file:
        return [one.asarray() for one in file.series], ome_types.from_xml(file.ome_metadata, validate=True)


def write_czi(path):
    with czi.create_czi(str(path)) as file:
        for scene, channel, depth in np.ndindex(VALUES.shape[:3]):
            plane = VALUES[scene, channel, depth, : 10 - scene, :, None].copy()
            file.write(plane, location=(5 * scene, 0), plane={"C": channel, "Z": depth}, scene=scene)
        file.write_metadata(channel_names={0: "α <&>", 1: "GFP"}, scale_x=1e-7, scale_y=1e-7, scale_z=4e-7)


@pytest.mark.parametrize("flags", [[], ["--dtype", "float32"]])
def test_overlapping_czi_scenes_become_the_images_of_an_ome_tiff(cli, flags):
    write_czi("a.czi")
    output = copied(cli, "a.czi", *flags)
    (first, second), ome = scenes_in(output)
    assert output.name == "a_restored.ome.tif"
    assert np.array_equal(first, VALUES[0])
    assert np.array_equal(second, VALUES[1, :, :, :9])
    pixels = ome.images[1].pixels
    assert [channel.name for channel in pixels.channels] == ["α <&>", "GFP"]
    assert (pixels.size_z, pixels.physical_size_x, pixels.physical_size_z) == pytest.approx((3, 0.1, 0.4))


def test_a_colour_czi_is_red_first(cli):
    with czi.create_czi("a.czi") as file:
        file.write(np.full((8, 9, 3), (10, 20, 30), "uint8"))  # Blue, green, red.
    assert (scenes_in(copied(cli, "a.czi"))[0][0] == (30, 20, 10)).all()


@pytest.mark.parametrize(
    ("name", "optics"),
    [
        ("CD_s_1_t_3_c_2_z_5.czi", {"na": 1.2, "index": 1.33, "wavelength": 568, "excitation": 553}),
        ("tiles_z.czi", {"na": 1.2, "index": 1.333, "wavelength": 571}),
        ("cluster.nd2", {"na": 0.95, "index": 1, "wavelength": 525, "excitation": 488}),
        ("example-multichannel.nd2", {"na": 0.75, "index": 1}),
        ("xz-example.lif", {"na": 1.3, "index": 1.46, "wavelength": 517.0434}),
    ],
)
def test_a_microscopes_file_keeps_every_value_and_its_optics(cli, shared_data, name, optics):
    path = shared_data / "instruments" / name
    if name.endswith("nd2"):
        values = nd2.imread(path)
        truth = [values.swapaxes(1, 2) if values.ndim == 5 else values]
    elif name.endswith("lif"):
        with liffile.LifFile(path) as file:
            truth = [image.asarray() for image in file.images]
        truth[1] = truth[1].transpose(1, 2, 0, 3)  # It was scanned as Y, C, Z, X.
    else:
        with czi.open_czi(str(path)) as file:
            places = np.ndindex(*(file.total_bounding_box[letter][1] for letter in "TCZ"))
            truth = [np.array([file.read(plane=dict(zip("TCZ", at, strict=True))) for at in places])]
    output = copied(cli, path)
    for scene, expected in zip(scenes_in(output)[0], truth, strict=True):
        assert np.array_equal(scene.ravel(), expected.ravel())
    for image in map(read_image, (path, output)):
        assert image._header.optics[0] == pytest.approx(optics)
        assert image._header.calibrated


@pytest.mark.parametrize("bits", [8, 10])
def test_heif_comes_out_upright_once_with_its_depth_and_profile(cli, bits):
    top, dtype = (255, "uint8") if bits == 8 else (65535, "uint16")
    stored = np.full((64, 96, 3), top // 4, dtype)
    stored[:32, :48] = top // 4 * 3
    exif = Image.Exif()
    exif.update({274: 6, 271: "Maker"})  # To be turned clockwise.
    file = pillow_heif.from_bytes("RGB" if bits == 8 else "RGB;16", (96, 64), stored.tobytes())
    file.save("a.heic", quality=-1, exif=exif.tobytes(), icc_profile=b"a profile")
    with tifffile.TiffFile(copied(cli, "a.heic")) as output:
        page = output.pages.first
        assert page.dtype == dtype
        assert np.allclose(page.asarray(), np.rot90(stored, -1), atol=top / 2**bits * 2)
        assert [page.tags.valueof(code) for code in (274, 271, 34675)] == [1, "Maker", b"a profile"]


def test_heif_colour_codes_become_a_profile_or_a_warning(cli):
    file = pillow_heif.from_pillow(Image.new("RGB", (64, 64), "olive"))
    codes = {"save_nclx_profile": True, "matrix_coefficients": 6, "full_range_flag": 1}
    file.save("p3.heic", color_primaries=12, transfer_characteristics=13, **codes)
    file.save("hlg.heic", color_primaries=9, transfer_characteristics=18, **codes)
    from PIL import ImageCms

    Path("p3.icc").write_bytes(read_image(copied(cli, "p3.heic"))._header.icc)
    assert ImageCms.getOpenProfile("p3.icc").profile.red_colorant[0][0] == pytest.approx(0.515, abs=0.002)
    assert "HDR" in cli("denoise", "hlg.heic", "--beta", 0).errors[0]


@pytest.mark.parametrize(
    ("kind", "name"), [(nibabel.Nifti1Image, "a.nii.gz"), (nibabel.Nifti2Image, "a.nii")]
)
@pytest.mark.parametrize("slope", [1, 0.25])
def test_nifti_keeps_its_affine_and_scaling(cli, kind, name, slope):
    affine = np.array([[0, -2, 0, 9], [1, 0, 0, -4], [0, 0, 3, 7], [0, 0, 0, 1]])
    image = kind(VALUES[0].T.astype("int16"), affine)
    image.header.set_slope_inter(slope, 0)
    image.header["descrip"] = b"a scan"
    image.to_filename(name)
    assert (read_image(name).axes, read_image(name).spacing) == ("TZYX", (3, 2, 1))
    for flags, dtype in (([], "int16"), (["--dtype", "float32", "--force"], "float32")):
        output = nibabel.load(copied(cli, name, *flags))
        assert (type(output), output.get_data_dtype(), output.header["descrip"]) == (kind, dtype, b"a scan")
        assert np.array_equal(output.affine, affine)
        assert np.array_equal(output.get_fdata(), VALUES[0].T * slope)


def test_a_stack_is_written_as_nifti_in_millimetres(tmp_path):
    steps = {"axes": "ZYX", "PhysicalSizeX": 500, "PhysicalSizeY": 500, "PhysicalSizeZ": 2000}
    tifffile.imwrite(tmp_path / "a.ome.tif", VALUES[0, 0], photometric="minisblack", metadata=steps)
    with pytest.warns(UserWarning, match="OME"):
        write_image(tmp_path / "a.nii", read_image(tmp_path / "a.ome.tif"))
    output = nibabel.load(tmp_path / "a.nii")
    assert output.header.get_zooms() == (0.5, 0.5, 2)
    assert np.array_equal(output.dataobj, VALUES[0, 0].T)


@pytest.mark.parametrize(
    ("start", "name", "library", "package"),
    [
        (b"ZISRAWFILE", "CZI", "pylibCZIrw.czi", "pylibCZIrw"),
        (b"\xda\xce\xbe\x0a", "ND2", "nd2", "nd2"),
        (b"\x70\0\0\0\0\0\0\0\x2a", "LIF", "liffile", "liffile"),
        (b"\0\0\0\x18ftypheic", "HEIF", "pillow_heif", "pillow-heif"),
        (bytes(344) + b"n+1\0", "NIfTI", "nibabel", "nibabel"),
        (b"FUJIFILM", "RAW", "rawpy", "rawpy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_or_a_missing_extra_gets_one_line(cli, monkeypatch, start, name, library, package):
    Path("a").write_bytes(start + bytes(600))
    (error,) = cli("denoise", "a").errors
    assert name in error
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"restore.io.images.{name.lower()}")
    (error,) = cli("denoise", "a").errors
    assert error.endswith(f"pip install {package}")


def test_a_format_that_is_only_read_is_refused_as_an_output(cli):
    write_czi("a.czi")
    assert "CZI is only read; end the name in .ome.tif" in cli("denoise", "a.czi", "-o", "b.czi").errors[0]
