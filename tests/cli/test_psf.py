"""`restore psf`, and PSFs that come from a file's metadata."""

import numpy as np
import pytest
import tifffile

import restore
from restore.imaging.psf.shapes import as_psf

FWHM = np.sqrt(8 * np.log(2))


def beads(shape, widths, count, seed, beta=None):
    """Gaussian beads or Moffat stars at random, with a clump, an offset, hot pixels and photon noise."""
    rng, grid = np.random.default_rng(seed), np.ogrid[tuple(map(slice, shape))]
    centres = rng.random((count, len(shape))) * shape
    light = np.zeros(shape)
    for centre in [*centres, centres[0] + 0.7 * np.array(widths)]:
        r2 = sum(((at - c) / (width / 2)) ** 2 for at, c, width in zip(grid, centre, widths, strict=True))
        light += rng.uniform(200, 1500) * (
            0.5**r2 if beta is None else (1 + r2 * (2 ** (1 / beta) - 1)) ** -beta
        )
    counts = rng.poisson(light + 30) + 100
    counts[*rng.integers(shape, size=(5, len(shape))).T] = 9000
    return counts.astype("uint16")


@pytest.mark.parametrize(
    ("shape", "widths", "beta"),
    [((160, 160), (2.4, 2.4), None), ((200, 200), (4, 5.5), 2.5), ((30, 90, 90), (5, 3, 3), None)],
)
def test_the_widths_of_beads_are_recovered(cli, shape, widths, beta):
    tifffile.imwrite("beads.tif", beads(shape, widths, 30, 0, beta), metadata=None)
    (record,) = cli("psf", "beads.tif", "-o", "psf.tif", "--json").records
    assert record["fwhm"] == pytest.approx(widths, rel=0.05)
    assert 5 <= record["used"] < record["found"] <= 31
    psf = tifffile.imread("psf.tif")
    assert psf.sum() == pytest.approx(1) and psf.min() >= 0
    assert np.unravel_index(psf.argmax(), psf.shape) == tuple(n // 2 for n in psf.shape)
    if beta is None:  # A pedestal would take its share of the light from the peak.
        assert psf.max() == pytest.approx(np.prod(FWHM / np.array(widths) / np.sqrt(2 * np.pi)), rel=0.1)


def test_each_channel_is_measured_and_keeps_its_pixel_size(cli):
    channels = np.stack([beads((120, 120), (width, width), 12, 3) for width in (3, 4)])
    about = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite("beads.ome.tif", channels, metadata=about)
    (record,) = cli("psf", "beads.ome.tif", "--json").records
    assert np.array(record["fwhm_microns"]) == pytest.approx(np.array([[0.3, 0.3], [0.4, 0.4]]), rel=0.05)
    psf = restore.io.read_image("beads_psf.tif")
    assert (psf.axes, psf.pixel_size) == ("CYX", pytest.approx((0.1, 0.1)))
    quick = ("--beta", 1, "--tol", 0.5, "--save-psf", "used.tif")
    assert cli("deconvolve", "beads.ome.tif", "--psf", "beads_psf.tif", *quick).status == 0
    assert tifffile.imread("used.tif").max(axis=(1, 2)) == pytest.approx(psf.data.max(axis=(1, 2)))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "no bead or star"),
        ("-o a.tif --force", "replace an input"),
        ("-o b.png", "floating"),
        ("--size 2", "--size"),
    ],
)
def test_what_cannot_be_measured_gets_one_line(cli, tmp_path, flags, cause):
    tifffile.imwrite("a.tif", np.random.default_rng(0).normal(100, 5, (60, 60)))
    run = cli("psf", "a.tif", *flags.split())
    assert run.status == 2 and len(run.errors) == 1 and cause in run.errors[0]
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize("output", ["out.ome.tif", "out.zarr"])
def test_the_optics_come_from_ome_metadata(cli, output):
    about = {"axes": "CZYX", "PhysicalSizeZ": 0.3, "PhysicalSizeY": 0.08, "PhysicalSizeX": 0.08}
    about["Channel"] = {"EmissionWavelength": [0.45, 670], "EmissionWavelengthUnit": ["µm", "nm"]}
    counts = np.random.default_rng(0).poisson(50, (2, 5, 15, 15)).astype("uint16")
    tifffile.imwrite("a.ome.tif", counts, metadata=about)
    lens = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4" Immersion="Oil"/></Instrument>'
    tifffile.tiffcomment(
        "a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace("<Image ", f"{lens}<Image ").encode()
    )
    flags = ("-o", output, "--prior", "smooth", "--save-psf", "used.tif", "--force")
    for given, na, step in (
        ("widefield", 1.4, 0.08),
        ("widefield:na=1.2 --pixel-size 0.3,0.1,0.1", 1.2, 0.1),
    ):
        run = cli("deconvolve", "a.ome.tif", *flags, "--psf", *given.split())
        assert run.status == 0, run.errors
        used = restore.io.read_image("used.tif")
        assert used.pixel_size == pytest.approx((0.3, step, step))
        for psf, nm in zip(used.data, (450, 670), strict=True):
            expected = as_psf(
                f"widefield:na={na},wavelength={nm},index=1.515", (5, 15, 15), (0.3, step, step)
            )
            assert psf == pytest.approx(expected, rel=1e-5)


def test_the_psfs_must_be_as_many_as_the_channels(cli):
    tifffile.imwrite("a.tif", np.ones((2, 9, 9), "float32"), imagej=True, metadata={"axes": "CYX"})
    run = cli("deconvolve", "a.tif", *["--psf", "gaussian:1"] * 3)
    assert run.status == 2 and "3 PSFs" in run.errors[0]
