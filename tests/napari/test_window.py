"""The widgets in a real napari window. Run them with `xvfb-run -a pytest -m window`, or on a screen."""

import threading

import dask.array
import numpy as np
import pytest
import tifffile
import zarr
from scipy import ndimage

import restore
from apps.benchmarks import window
from apps.benchmarks.window import camera, settle, wait
from restore.tasks.models import NOISES, PRIORS, names

pytestmark = [
    pytest.mark.window,
    pytest.mark.skipif(not window.is_possible(), reason="it needs a display and the extra `napari`"),
]

RNG = np.random.default_rng(0)
SCENE = np.kron(RNG.uniform(40, 200, (12, 20)), np.ones((16, 16)))
#: Its noise grows along X, so a region's own parameters would not be the whole's.
NOISY = (SCENE + RNG.normal(size=SCENE.shape) * np.linspace(4, 20, 320)).astype("f4")
BLURRED = ndimage.gaussian_filter(SCENE[:48, :64], 1.5) + RNG.normal(size=(48, 64))
STACK = RNG.poisson(np.kron(RNG.uniform(20, 200, (2, 2, 3, 4)), np.ones((1, 3, 8, 8)))).astype("u2")


@pytest.fixture(scope="module")
def shared_viewer():
    viewer = window.open_viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(shared_viewer):
    yield shared_viewer
    shared_viewer.window.remove_dock_widget("all")
    window.clear(shared_viewer)
    shared_viewer.dims.ndisplay = 2


def run(panel):
    """Press the button, and return the new layer, after checking that the Python on show gives the same."""
    settle(panel)
    code, count = panel.code.toPlainText(), len(panel.viewer.layers)
    panel.button.click()
    settle(panel)
    assert len(panel.viewer.layers) == count + 1, panel.message.text()
    layer, console = panel.viewer.layers[-1], {"viewer": panel.viewer}
    exec(code, console)
    assert layer.metadata["restore"]["call"] == code
    np.testing.assert_array_equal(
        console["restored"], layer.data[0] if layer.multiscale else layer.data, strict=True
    )
    return layer


def preview(panel):
    """Return the preview's values, and the box of the source that napari draws them on."""
    panel.previewing.setChecked(True)
    settle(panel)
    shown, source = panel.preview.layer, panel.layer_in(panel.source)
    corner = source.world_to_data(shown.data_to_world((0,) * shown.ndim))
    np.testing.assert_allclose(corner, np.round(corner), atol=1e-6)
    return shown.data, tuple(
        slice(round(at), round(at) + n) for at, n in zip(corner, shown.data.shape, strict=False)
    )


def test_the_preview_follows_the_view_and_the_slider_with_the_parameters_of_the_whole(viewer):
    layer = viewer.add_image(NOISY, scale=(2, 2), translate=(7, -30), rotate=20, affine=np.diag([1, 1.5, 1]))
    panel = window.open_panel(viewer, "Denoise")
    for centre, position, strength in [((90, 40), 0, 1), ((90, 40), 8, 2), ((60, 280), -8, 0.5)]:
        camera(viewer).center, camera(viewer).zoom = layer.data_to_world(centre), 6
        panel.slider.setValue(position)
        values, box = preview(panel)
        assert values.size < NOISY.size / 4
        assert all(part.start < at < part.stop for part, at in zip(box, centre, strict=True))
        np.testing.assert_allclose(values, restore.denoise(NOISY, strength=strength).x[box], atol=0.5)
    assert viewer.layers.selection.active is layer
    panel.previewing.setChecked(False)
    assert [one for one in viewer.layers if one.visible] == [layer]
    layer.translate = (0, 5)
    values, box = preview(panel)
    np.testing.assert_allclose(values, restore.denoise(NOISY, strength=0.5).x[box], atol=0.5)
    assert [one.visible for one in viewer.layers] == [True, True]


def test_the_parameters_are_chosen_once_and_never_on_the_windows_thread(viewer, monkeypatch):
    calls, denoise = [], restore.denoise

    def watched(*image, **arguments):
        calls.append((threading.current_thread(), arguments.get("reuse") is not None))
        return denoise(*image, **arguments)

    monkeypatch.setattr(restore, "denoise", watched)
    viewer.add_image(NOISY)
    panel = window.open_panel(viewer, "Denoise")
    for position in (0, 3, 5):
        panel.slider.setValue(position)
        preview(panel)
    assert len(calls) >= 3
    assert [is_reused for _, is_reused in calls].count(False) == 1
    panel.button.click()
    settle(panel)
    assert threading.main_thread() not in [thread for thread, _ in calls]
    assert [layer.name for layer in viewer.layers if layer.visible] == ["NOISY", "NOISY denoised"]


def test_time_is_kept_apart_and_depth_is_smoothed_at_its_scale(viewer):
    source = viewer.add_image(
        STACK, axis_labels=("t", "z", "y", "x"), scale=(5, 0.4, 0.1, 0.1), colormap="green"
    )
    panel = window.open_panel(viewer, "Denoise")
    panel.noise.setCurrentText("Photon counts")
    expected = [restore.denoise(frame, noise="poisson", spacing=(4, 1, 1)) for frame in STACK]
    viewer.dims.current_step = (1, 4, 0, 0)
    values, box = preview(panel)
    assert box[:2] == np.s_[1:2, 4:5]
    np.testing.assert_allclose(values[0, 0], expected[1].x[4], atol=0.5)
    viewer.dims.ndisplay = 3
    assert preview(panel)[0].shape == (1, *STACK.shape[1:])
    panel.previewing.setChecked(False)
    layer = run(panel)
    np.testing.assert_allclose(layer.data, [one.x for one in expected], rtol=1e-6)
    assert [one["chosen"] for one in layer.metadata["restore"]["frames"]] == [one.chosen for one in expected]
    assert (tuple(layer.scale), layer.colormap.name) == (tuple(source.scale), "green")


def test_the_user_names_an_axis_of_channels(viewer):
    values = np.moveaxis(STACK[0], 0, 1)
    viewer.add_image(values)
    panel = window.open_panel(viewer, "Denoise")
    assert panel.axes.text() == "IYX"
    panel.axes.setText("ycx")
    np.testing.assert_allclose(run(panel).data[:, 2], restore.denoise(values[:, 2]).x, rtol=1e-6)


def test_a_photograph_keeps_its_colours_together_its_integers_and_its_alpha(viewer):
    values = viewer.open_sample(window.PLUGIN, "noisy")[0].data[:64, :80]
    rgba = np.dstack([values, RNG.integers(0, 255, (64, 80), "u1")])
    viewer.add_image(rgba)
    panel = window.open_panel(viewer, "Denoise")
    expected = np.dstack([restore.denoise(values, channel_axis=-1).x.clip(0, 255), rgba[..., 3]])
    np.testing.assert_allclose(preview(panel)[0], expected, atol=0.51)
    panel.previewing.setChecked(False)
    layer = run(panel)
    assert (layer.rgb, layer.data.dtype) == (True, "uint8")
    np.testing.assert_allclose(layer.data, expected, atol=0.51)


@pytest.mark.parametrize("kind", ["dask", "zarr", "pyramid"])
def test_a_lazy_layer_gives_a_lazy_one(viewer, kind):
    values = np.stack([NOISY, NOISY / 2])
    lazy = (
        zarr.array(values, chunks=(1, 64, 64))
        if kind == "zarr"
        else dask.array.from_array(values, (1, 64, 64))
    )
    viewer.add_image([lazy, lazy[:, ::2, ::2]] if kind == "pyramid" else lazy, name="lazy")
    panel = window.open_panel(viewer, "Denoise")
    camera(viewer).zoom = 0.2 if kind == "pyramid" else 8
    expected = np.array([restore.denoise(frame).x for frame in values])
    shown, box = preview(panel)
    assert (shown.size == NOISY.size) == (kind == "pyramid")
    np.testing.assert_allclose(shown, expected[box], atol=0.5)
    panel.previewing.setChecked(False)
    layer = run(panel)
    assert layer.multiscale == (kind == "pyramid")
    restored = layer.data[0] if layer.multiscale else layer.data
    assert isinstance(restored, dask.array.Array)
    np.testing.assert_allclose(restored, expected, atol=0.5)


def test_a_run_shows_its_progress_and_can_be_cancelled(viewer):
    viewer.add_image(np.broadcast_to(NOISY, (100_000, *NOISY.shape)), name="endless")
    panel = window.open_panel(viewer, "Denoise")
    panel.button.click()
    wait(lambda: "Frame 3 of 100000" in panel.message.text() or panel.bar.value() > 0)
    assert panel.button.text() == "Cancel"
    panel.button.click()
    settle(panel)
    assert ("Cancelled" in panel.message.text(), len(viewer.layers)) == (True, 1)
    assert "restore" not in [thread.name for thread in threading.enumerate()]


def test_closing_the_panel_ends_its_work(viewer):
    viewer.add_image(np.broadcast_to(NOISY, (100_000, *NOISY.shape)), name="endless")
    window.open_panel(viewer, "Denoise").button.click()
    viewer.window.remove_dock_widget("all")
    wait(lambda: "restore" not in [thread.name for thread in threading.enumerate()], limit=30)
    assert len(viewer.layers) == 1


def test_errors_and_warnings_are_messages_and_the_panel_recovers(viewer):
    from napari.utils.notifications import notification_manager

    panel = window.open_panel(viewer, "Denoise")
    panel.button.click()
    assert "Open an image" in panel.message.text()
    layer = viewer.add_image(-NOISY)
    panel.noise.setCurrentText("Photon counts")
    for act in (panel.previewing.toggle, panel.button.click):
        act()
        settle(panel)
        assert "negative values" in panel.message.text()
    assert "negative values" in notification_manager.records[-1].message
    panel.noise.setCurrentIndex(0)
    layer.data = np.where(np.indices(NOISY.shape).sum(axis=0), NOISY, -1e9)
    preview(panel)
    assert "Warning: 1 pixel" in panel.message.text()
    viewer.layers.remove(layer)
    settle(panel)
    assert not any(one.visible for one in viewer.layers)


def test_the_psf_is_a_shape_a_layer_or_blind(viewer):
    kernel = np.outer(*[np.exp(-(np.arange(-6, 7) ** 2) / 4.5)] * 2)
    viewer.add_image(kernel, name="bead's")
    viewer.add_image(BLURRED)
    panel = window.open_panel(viewer, "Deconvolve")
    panel.psf_layer.setCurrentText("bead's")
    for kind, psf in [
        ("A shape, in pixels", "gaussian:1.5"),
        ("Another layer", kernel),
        ("Blind: find it", "blind"),
    ]:
        panel.kind.setCurrentText(kind)
        expected = restore.deconvolve(BLURRED, psf)
        viewer.reset_view()
        assert np.abs(preview(panel)[0] - expected.x).mean() < 0.2
        panel.previewing.setChecked(False)
        layer = run(panel)
        np.testing.assert_allclose(layer.data, expected.x, rtol=1e-6)
        np.testing.assert_array_equal(layer.metadata["restore"]["frames"][0]["psf"], expected.psf)


def test_the_reader_hands_a_files_channels_scale_and_optics_to_the_widget(viewer, tmp_path):
    said = {"axes": "CZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.4}
    channels = {"Name": ["GFP", "RFP"], "EmissionWavelength": [510, 600]}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata={**said, "Channel": channels})
    _, red = viewer.open(tmp_path / "a.ome.tif", plugin=window.PLUGIN)
    assert (red.name, tuple(red.scale), red.blending) == ("a.ome.tif RFP", (0.4, 0.1, 0.1), "additive")
    panel = window.open_panel(viewer, "Deconvolve")
    panel.source.setCurrentText(red.name)
    panel.kind.setCurrentText("Widefield microscope")
    panel.prior.setCurrentText("Smooth: fluorescence")
    settle(panel)
    panel.optics["na"].setText("1.2")
    panel.optics["index"].setText("1.33")
    psf = "widefield:na=1.2,wavelength=600,index=1.33"
    expected = restore.deconvolve(STACK[1], psf, pixel_size=(0.4, 0.1, 0.1), prior="smooth")
    np.testing.assert_allclose(run(panel).data, expected.x, rtol=1e-6)


def test_every_instruments_file_opens(viewer, shared_data):
    for path in sorted((shared_data / "instruments").iterdir()):
        image, layers = restore.io.read_image(path), viewer.open(path, plugin=window.PLUGIN)
        assert sum(one.data.sum() for one in layers) == sum(one.data.sum() for one in (image, *image.others))
        window.clear(viewer)


def test_every_noise_and_prior_is_on_offer():
    from restore.napari import panel, widgets

    assert {one.get("noise", "gaussian") for one in panel.NOISES.values()} == set(NOISES)
    for widget in (widgets.Denoise, widgets.Deconvolve):
        assert set(widget.priors.values()) == set(names(PRIORS, widget.task))
