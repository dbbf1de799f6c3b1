import os

import numpy as np
import pytest
from PIL import Image


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_one_bad_file_does_not_stop_the_rest(cli, noisy_png, tmp_path):
    noisy_png("in/a.png")
    noisy_png("in/c.png")
    for name in ("b.png", "notes.txt", "._a.png"):
        (tmp_path / "in" / name).write_text("no picture")
    run = cli("denoise", "in", "-o", "out", "--json")
    assert (run.status, len(run.errors)) == (2, 1)
    assert [record["status"] for record in run.records] == ["converged", "error", "converged"]
    assert names(tmp_path / "out") == ["a_restored.png", "c_restored.png"]


def test_two_inputs_never_share_an_output(cli, noisy_png):
    values = {name: noisy_png(name) for name in ("x/a.png", "y/a.png", "x/a.jpg", "x_a.png", "z/A.png")}
    run = cli("denoise", *values, "./x/a.png", "-o", "out", "--beta", 0, "--json")
    assert run.status == 0
    assert len({record["output"].lower() for record in run.records}) == len(run.records) == len(values)
    for record, expected in zip(run.records, values.values(), strict=True):
        with Image.open(record["output"]) as result:
            assert np.array_equal(result, expected)


@pytest.mark.parametrize("as_folder", [True, False])
def test_a_second_run_leaves_its_own_outputs_alone(cli, noisy_png, tmp_path, as_folder):
    noisy_png("a.png")
    noisy_png("b.png")
    for _ in range(2):
        assert cli("denoise", *(["."] if as_folder else names(tmp_path)), "--force").status == 0
        assert names(tmp_path) == ["a.png", "a_restored.png", "b.png", "b_restored.png"]


def test_a_folder_of_results_can_be_restored_again_elsewhere(cli, noisy_png, tmp_path):
    noisy_png("first/a_restored.png")
    assert cli("denoise", "first", "-o", "second").status == 0
    assert names(tmp_path / "second") == ["a_restored_restored.png"]


def test_skip_existing_resumes(cli, noisy_png, tmp_path):
    noisy_png("a.png")
    noisy_png("b.png")
    (tmp_path / "a_restored.png").write_text("from before")
    run = cli("denoise", ".", "--skip-existing", "--json")
    assert run.status == 0
    assert [record["status"] for record in run.records] == ["skipped", "skipped", "converged"]
    assert (tmp_path / "a_restored.png").read_text() == "from before"


def test_the_input_is_replaced_only_when_named_and_forced(cli, noisy_png, tmp_path):
    noisy_png("a.png")
    before = (tmp_path / "a.png").read_bytes()
    assert "--force" in cli("denoise", "a.png", "-o", "a.png").errors[0]
    assert cli("denoise", "a.png", "-o", ".", "--force").status == 0
    if os.name == "posix":
        (tmp_path / "a_restored.png").unlink()
        (tmp_path / "a_restored.png").symlink_to("a.png")
        assert cli("denoise", "a.png", "--force").status == 2
    assert (tmp_path / "a.png").read_bytes() == before
    assert cli("denoise", "a.png", "-o", "a.png", "--force").status == 0
    assert (tmp_path / "a.png").read_bytes() != before


@pytest.mark.parametrize("stem", ["two words", "Rumiñahui 日本", "[bold]a[red]", "-dash", "a.b {0} %s"])
def test_names_work_and_print_as_they_are(cli, noisy_png, tmp_path, stem):
    noisy_png(f"{stem}.png")
    run = cli("denoise", f"{stem}.png")
    assert f" {stem}.png: " in run.out
    assert f" {stem}_restored.png" in run.out
    assert (tmp_path / f"{stem}_restored.png").is_file()


def test_the_default_name_tells_the_true_format(cli, noisy_png, tmp_path):
    noisy_png("a.jpg")
    assert "is a PNG file" in cli("denoise", "a.jpg").out
    assert cli("denoise", "a.jpg", "--dtype", "float32").status == 0
    assert names(tmp_path) == ["a.jpg", "a_restored.png", "a_restored.tif"]


def test_several_inputs_need_a_folder(cli, noisy_png):
    noisy_png("a.png")
    noisy_png("b.png")
    assert "must name a folder" in cli("denoise", "a.png", "b.png", "-o", "c.png").errors[0]


def test_a_file_beside_the_output_is_not_replaced_without_force(cli, noisy_png, tmp_path):
    noisy_png("a.png")
    (tmp_path / "a.prj").write_text("the picture's")
    (tmp_path / "site.prj").write_text("a shapefile's")
    run = cli("denoise", "a.png", "--beta", 1, "-o", "site.png")
    assert (run.status, "site.prj already exists" in run.errors[0]) == (2, True)
    assert (tmp_path / "site.prj").read_text() == "a shapefile's"
    assert cli("denoise", "a.png", "--beta", 1, "-o", "a.tif").status == 0
    assert "georeferencing" in cli("denoise", "a.png", "--beta", 1, "-o", "a.zarr").errors[0]
