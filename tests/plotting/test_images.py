import numpy as np
import pytest

import restore
from restore.plotting import plot_convergence, plot_image


@pytest.mark.parametrize(
    ("shape", "channel_axis", "drawn"),
    [((9, 8), None, (9, 8)), ((3, 9, 8), 0, (9, 8, 4)), ((5, 9, 8), None, (9, 8)), ((9, 8, 2), -1, (9, 8))],
)
def test_the_pictures_are_drawn_whatever_the_axes(shape, channel_axis, drawn):
    noisy = np.random.default_rng(0).random(shape)
    figure = plot_image(
        noisy, restore.denoise(noisy, 0.1, channel_axis=channel_axis), channel_axis=channel_axis
    )
    assert [ax.images[0].get_array().shape for ax in figure.axes[:3]] == [drawn] * 3


def test_a_marker_is_blank_and_does_not_set_the_contrast():
    noisy = np.array([[0.0, 10.0, -9999.0]])
    figure = plot_image(noisy, restore.denoise(noisy, 1.0, mask=noisy > -1, tol=1e-10))
    before, _, removed = (ax.images[0].get_array() for ax in figure.axes[:3])
    assert before.tolist() == [[0, 1, None]]
    assert removed[0, :2].tolist() == pytest.approx([0, 1], abs=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("flat", [np.ones(5), np.ones((1, 1))])
def test_an_exact_answer_shows_in_a_notebook(flat):
    assert plot_image(flat, restore.denoise(flat))._repr_png_().startswith(b"\x89PNG")


def test_convergence_shows_the_history():
    result = restore.denoise(np.random.default_rng(0).random((40, 40)), 0.3, tol=1e-7)
    ax = plot_convergence(result).axes[0]
    assert ax.get_yscale() == "log"
    assert list(ax.lines[0].get_ydata()) == [
        step.optimality for step in result.history if step.optimality > 0
    ]


@pytest.mark.parametrize(("shape", "channel_axis"), [((9, 8), None), ((9, 8, 3), -1)])
def test_a_deconvolution_shows_its_psf(shape, channel_axis):
    seen, psf = np.random.default_rng(0).random(shape), np.array([[0, 9, 0], [0, 16, 0]]) / 25
    result = restore.deconvolve(seen, psf, 0.1, channel_axis=channel_axis)
    (inset,) = plot_image(seen, result, channel_axis=channel_axis).axes[3].child_axes
    assert np.allclose(inset.images[0].get_array(), [[0, 0.6, 0], [0, 0.8, 0]])
