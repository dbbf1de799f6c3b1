"""No run replaces a file by less than a whole one, or replaces what it was not told to."""

import os
import stat
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
import tifffile
import zarr

import restore

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits, links and permissions")


def snapshot(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write_strip(name, count, crs=3857):
    values = np.random.default_rng(count).normal(size=count)
    boxes = [shapely.box(at, 0, at + 1, 1) for at in range(count)]
    geopandas.GeoDataFrame({"v": values}, geometry=boxes, crs=crs).to_file(name)


IMAGES = ["png", "jpg", "webp", "bmp", "tif", "ome.tif", "fits", "fits.gz", "npy", "zarr", "ome.zarr"]
COMMANDS = [
    *(f"denoise in.npy --beta 0 -o out.{suffix}" for suffix in IMAGES),
    "denoise in.tif --beta 0 --memory 600kB -o out.tif",
    *(
        f"trend in.gpkg --value v --beta 0 -o out.{suffix}"
        for suffix in ("csv", "tsv", "xlsx", "geojson", "gpkg", "shp", "zip")
    ),
]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_write_that_is_cut_short_leaves_the_old_output(cli, size_limit, command):
    noise = np.random.default_rng(0).integers(0, 256, (96, 96), dtype="uint8")
    np.save("in.npy", noise)
    tifffile.imwrite("in.tif", noise, tile=(32, 32))
    write_strip("in.gpkg", 200)
    inputs = snapshot()
    assert cli(*command.split()).status == 0
    size = max(len(content) for path, content in snapshot().items() if path not in inputs)
    for path in snapshot().keys() - inputs.keys():
        path.write_bytes(path.read_bytes() + b" ")  # So that a whole new file would show, too.
    before = snapshot()
    # A workbook holds the time, which may compress to a few bytes less.
    for room in (size - (5 if "xlsx" in command else 1), size - 100, size - 3000, size // 2):
        with size_limit(room):
            run = cli(*command.split(), "--force")
        assert (run.status, [line[:6] for line in run.errors if "warning" not in line]) == (2, ["error:"])
        assert {
            path: content for path, content in snapshot().items() if ".partial" not in str(path)
        } == before


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg", "jpg", "eps", "tif", "webp"])
def test_a_plot_that_is_cut_short_leaves_the_old_one(tmp_path, size_limit, suffix):
    from matplotlib.figure import Figure

    from restore.cli.plots import save_plot

    figure, path = Figure((1, 1)), tmp_path / f"plot.{suffix}"
    figure.figimage(np.random.default_rng(0).random((100, 100)))
    save_plot(figure, path)
    size = path.stat().st_size
    path.write_text("old")
    for room in (size - 1, size - 100, size - 3000, size // 2):
        with size_limit(room), pytest.raises(OSError, match="cannot write"):
            save_plot(figure, path)
        assert snapshot(tmp_path) == {path: b"old"}


def test_each_file_of_a_shapefile_is_checked(tmp_path, monkeypatch):
    import pyogrio.raw

    from restore.io.maps.layer import Layer
    from restore.io.maps.shapefile import encode_shapefile

    write_strip(tmp_path / "a.gpkg", 3)
    layer, write = (
        Layer({"y": [1, 2, 3]}, geopandas.read_file(tmp_path / "a.gpkg").geometry),
        pyogrio.raw.write,
    )
    for suffix in encode_shapefile(layer):

        def cut(path, *arguments, suffix=suffix, **options):
            write(path, *arguments, **options)
            file = Path(path).with_suffix(suffix)
            file.write_bytes(file.read_bytes()[:-1])

        monkeypatch.setattr(pyogrio.raw, "write", cut)
        with pytest.raises(OSError, match="cut short"):
            encode_shapefile(layer)


def test_a_linked_shapefile_is_replaced_with_its_companions(cli):
    Path("runs").mkdir()
    write_strip("runs/may.shp", 4)
    write_strip("in.gpkg", 6)
    Path("runs/may.qix").touch()
    Path("latest.shp").symlink_to("runs/may.shp")
    assert cli("trend", "in.gpkg", "--value", "v", "--beta", 0, "-o", "latest.shp", "--force").status == 0
    written = geopandas.read_file("runs/may.shp")
    np.testing.assert_allclose(written["restored"], geopandas.read_file("in.gpkg")["v"], atol=1e-9)
    assert sorted(path.name for path in Path("runs").iterdir()) == [
        "may.cpg",
        "may.dbf",
        "may.prj",
        "may.shp",
        "may.shx",
    ]


def test_a_linked_picture_gets_its_world_file(cli, noisy_png):
    noisy_png("in.png")
    noisy_png("runs/may.png")
    Path("in.pgw").write_text("1\n0\n0\n-1\n5\n5\n")
    Path("latest.png").symlink_to("runs/may.png")
    assert cli("denoise", "in.png", "-o", "latest.png", "--force").status == 0
    assert sorted(path.name for path in Path("runs").iterdir()) == ["may.pgw", "may.png"]


@pytest.mark.parametrize(
    "command",
    [
        "denoise z.zarr/in.png -o z.zarr",
        "denoise z.zarr/deep/in.png -o link.zarr",
        "denoise into.png -o z.zarr",
        "denoise z.zarr/outwards.png -o z.zarr",
        "denoise y.zarr.partial/in.png -o y.zarr",
        "denoise in.png -o z.zarr --plot z.zarr/plot.png",
        "deconvolve in.png --psf z.zarr/in.png -o z.zarr",
        "deconvolve in.png --psf psf.png -o psf.png",
        "deconvolve in.png --psf psf.png --plot psf.png",
        "denoise in.png --plot in.png",
        "trend t.csv --value v --map a.shp -o a.shp",
        "trend t.csv --value v --edges e.csv -o e.csv",
        "trend a.shp --value v --edges b.prj -o b.shp",
    ],
)
def test_force_never_costs_an_input(cli, noisy_png, command):
    zarr.create_array("z.zarr", data=np.ones((4, 4)))
    for name in ("in.png", "psf.png", "z.zarr/in.png", "z.zarr/deep/in.png", "y.zarr.partial/in.png"):
        noisy_png(name)
    Path("y.zarr.partial/restore-scratch").mkdir()
    Path("link.zarr").symlink_to("z.zarr")
    Path("into.png").symlink_to("z.zarr/in.png")
    Path("z.zarr/outwards.png").symlink_to("../in.png")
    write_strip("a.shp", 2)
    for name, text in {"t.csv": "id,v\n0,1\n1,2\n", "e.csv": "0,1\n", "b.prj": "0,1\n"}.items():
        Path(name).write_text(text)
    before = snapshot()
    run = cli(*command.split(), "--force")
    assert (run.status, snapshot()) == (2, before)
    assert "an input" in run.errors[-1] or "would be lost" in run.errors[-1]


def test_the_library_does_not_replace_the_store_that_holds_its_input(tmp_path):
    zarr.create_array(tmp_path / "z.zarr", data=np.ones((4, 4)))
    np.save(tmp_path / "z.zarr/in.npy", np.ones((4, 4)))
    with pytest.raises(ValueError, match="replace the input"):
        restore.denoise(np.load(tmp_path / "z.zarr/in.npy", mmap_mode="r"), 1, out=tmp_path / "z.zarr")


def test_a_replaced_store_keeps_its_permissions(cli, noisy_png):
    noisy_png("in.png")
    zarr.create_array("z.zarr", data=np.ones((4, 4)))

    def everything():
        return [Path("z.zarr"), *Path("z.zarr").rglob("*")]

    for path in everything():
        path.chmod(0o700 if path.is_dir() else 0o600)
    assert cli("denoise", "in.png", "--beta", 1, "-o", "z.zarr", "--force").status == 0
    assert {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in everything()} == {
        (True, 0o700),
        (False, 0o600),
    }


@pytest.mark.parametrize(
    ("command", "theirs"),
    [
        ("denoise in.png -o out.png", "out.png"),
        ("denoise in.png --plot plot.png", "plot.png"),
        ("denoise in.png --beta 1 -o out.zarr", "out.zarr/zarr.json"),
        ("trend in.gpkg --value v -o out.csv", "out.csv"),
        ("trend in.gpkg --value v -o out.shp", "out.dbf"),
    ],
)
def test_the_slower_of_two_runs_replaces_nothing(cli, noisy_png, monkeypatch, command, theirs):
    from restore.core import jit

    noisy_png("in.png")
    write_strip("in.gpkg", 6)
    on_compile = jit.on_compile

    def overtaken(notify):  # It is called as a solve starts.
        Path(theirs).parent.mkdir(exist_ok=True)
        Path(theirs).write_text("the faster run's")
        return on_compile(notify)

    monkeypatch.setattr(jit, "on_compile", overtaken)
    run = cli(*command.split())
    assert (run.status, Path(theirs).read_text()) == (2, "the faster run's")
    assert "already exists; pass --force" in run.errors[-1]
    assert not Path("out.shp").exists()


def test_what_described_a_replaced_picture_goes_with_it(cli, noisy_png):
    noisy_png("in.png")
    stale = ["out.tif.ovr", "out.tif.msk", "out.tfw", "out.tif.aux.xml", "out.prj"]
    for name in ["out.tif", *stale]:
        Path(name).write_text("old")
    run = cli("denoise", "in.png", "-o", "out.tif", "--force")
    assert sorted(map(str, snapshot())) == ["in.png", "out.tif"]
    assert all(name in run.errors[0] for name in stale)


@pytest.mark.parametrize("beside", [[], ["out.tif", "out.shp"], ["out.tif", "out.asc"]])
def test_a_sidecar_that_may_be_another_file_s_is_named_and_left(cli, noisy_png, beside):
    noisy_png("in.png")
    for name in ["out.prj", *beside]:
        Path(name).write_text("old")
    run = cli("denoise", "in.png", "-o", "out.tif", "--force")
    assert (Path("out.prj").read_text(), "out.prj" in run.errors[0]) == ("old", True)
