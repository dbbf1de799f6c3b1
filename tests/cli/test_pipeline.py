import io
import sys
from functools import partial

import numpy as np
import pytest
import tifffile
from PIL import Image

import restore


def test_two_pixels_reach_the_closed_form_and_the_summary_says_so(cli, tmp_path):
    np.save("a.npy", np.array([[0.0, 10.0]]))
    run = cli("denoise", "a.npy", "--beta", 1, "--tol", 1e-12)
    assert np.load("a_restored.npy")[0] == pytest.approx([1, 9])
    assert [line.split()[0] for line in run.out.splitlines()] == ["Read", "Used", "Solved", "Wrote"]
    assert cli("denoise", "a.npy", "--beta", 1, "--force", "--quiet") == (0, "", [])
    (record,) = cli("denoise", "a.npy", "--beta", 1, "--force", "--json").records
    assert record["objective"] == pytest.approx(9, rel=1e-4)
    assert {
        "input": "a.npy",
        "output": "a_restored.npy",
        "beta": 1,
        "converged": True,
    }.items() <= record.items()


def test_float32_keeps_what_integers_round(cli, noisy_png):
    noisy_png("a.png")
    cli("denoise", "a.png", "-o", "b.tif")
    cli("denoise", "a.png", "-o", "c.tif", "--dtype", "float32")
    rounded, exact = tifffile.imread("b.tif"), tifffile.imread("c.tif")
    assert (rounded.dtype, exact.dtype) == ("uint8", "float32")
    assert 0.1 < np.abs(rounded - exact).max() <= 0.5


def test_clipping_is_counted(cli):
    colours = np.random.default_rng(0).choice([0, 255], (12, 12, 3)).astype("uint8")
    Image.fromarray(colours).save("a.png")
    cli("denoise", "a.png", "--beta", 20, "--dtype", "float64")
    exact = np.rint(tifffile.imread("a_restored.tif"))
    outside = np.count_nonzero((exact < 0) | (exact > 255))
    assert outside > 1
    assert f"{outside} values clipped" in cli("denoise", "a.png", "--beta", 20).out


@pytest.mark.filterwarnings("always")
def test_an_unconverged_file_is_written_and_a_failure_outranks_it(cli, noisy_png, tmp_path, monkeypatch):
    noisy_png("a.png")
    monkeypatch.setattr(restore, "denoise", partial(restore.denoise, max_iter=1))
    run = cli("denoise", "a.png", "--beta", 30, "--tol", 1e-13)
    assert (run.status, "NOT converged" in run.out, run.errors[0][:15]) == (3, True, "warning: a.png:")
    assert (tmp_path / "a_restored.png").is_file()
    assert cli("denoise", "a.png", "gone.png", "--beta", 30, "--tol", 1e-13, "--force").status == 2


def test_an_unwritable_output_is_found_before_the_solve(cli, noisy_png, monkeypatch):
    noisy_png("a.png")
    monkeypatch.setattr(restore, "denoise", lambda *_, **__: pytest.fail("solved"))
    assert cli("denoise", "a.png", "-o", "no/b.png").status == 2
    assert cli("denoise", "a.png", "--plot", "no/b.png").status == 2


def test_an_ambiguous_stack_says_how_it_was_read(cli):
    stack = np.arange(5, dtype="float32")[:, None, None] * np.ones((6, 6), "float32")
    tifffile.imwrite("a.tif", stack, metadata=None)
    run = cli("denoise", "a.tif", "--beta", 0.5)
    assert "5 pages kept apart" in run.out
    assert "--axes ZYX" in run.out
    assert tifffile.imread("a_restored.tif") == pytest.approx(stack)
    assert (
        "Note" not in cli("denoise", "a.tif", "--beta", 0.5, "--axes", "ZYX", "--tol", 1e-10, "--force").out
    )
    assert tifffile.imread("a_restored.tif")[:, 0, 0] == pytest.approx([0.5, 1, 2, 3, 3.5], abs=1e-3)


def test_a_frame_with_no_data_and_a_pixel_short_of_a_channel_are_left_alone(cli):
    frames = np.random.default_rng(0).integers(100, 200, (2, 16, 16, 3), dtype="uint8")
    frames[0], frames[1, 5, 5] = 0, (0, 250, 3)
    tifffile.imwrite("a.tif", frames, metadata={"axes": "TYXS"}, extratags=[(42113, 2, 0, "0", False)])
    assert cli("denoise", "a.tif", "--beta", 30).status == 0
    restored = tifffile.imread("a_restored.tif")
    assert not restored[0].any()
    assert restored[1, 5, 5].tolist() == [0, 250, 3]
    assert restored[1, 8:].std() < 10


def test_a_plot_for_each_file(cli, noisy_png, tmp_path):
    noisy_png("a.png")
    noisy_png("b.png")
    assert cli("denoise", "a.png", "b.png", "--plot", "plot.svg").status == 0
    assert [path.read_text("utf-8").count("<image") for path in tmp_path.glob("*plot.svg")] == [3, 3]


def test_progress_shows_on_a_terminal(cli, noisy_png, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    noisy_png("[red]a.png")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert cli("denoise", "[red]a.png").status == 0
    assert "[red]a.png" in sys.stderr.getvalue()
