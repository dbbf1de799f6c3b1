"""Driving the plug-in in a real napari window, for its tests, its benchmark and its screenshot."""

import importlib.util
import itertools
import os
import sys
import tempfile
import time
from pathlib import Path

from .harness import PROJECT

PLUGIN = "restore-gsom"


def is_possible():
    has_display = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return bool(has_display and importlib.util.find_spec("napari"))


def open_viewer():
    """It leaves the user's own settings alone, and has this checkout's plug-in whether or not that is installed."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_CONFIG"] = str(Path(folder) / "settings.yaml")
        import napari.settings
        import npe2

        napari.settings.get_settings()._config_path = None
    plugins = npe2.PluginManager.instance()
    plugins.discover()
    if PLUGIN not in plugins:
        plugins.register(npe2.PluginManifest.from_file(PROJECT / "restore" / "napari" / "napari.yaml"))
    viewer = napari.Viewer()
    viewer.window.resize(1300, 800)
    return viewer


def open_panel(viewer, name):
    panel = viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
    settle(panel)
    viewer.reset_view()  # The canvas has become narrower.
    return panel


def clear(viewer):
    """napari 0.9 crashes in Mesa if it gets a layer before it has drawn the canvas that lost several."""
    viewer.layers.clear()
    start = time.perf_counter()
    wait(lambda: time.perf_counter() > start + 0.1)


def camera(viewer):
    return getattr(viewer, "scene", viewer).camera


def wait(condition, limit=120):
    """Run the window until ``condition()``. Return the seconds that it took, and the longest without a response."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick():
        ticks.append(time.perf_counter())
        if condition() or ticks[-1] - ticks[0] > limit:
            loop.quit()

    timer.timeout.connect(tick)
    timer.start(5)
    loop.exec()
    timer.stop()
    if not condition():
        raise TimeoutError
    return ticks[-1] - ticks[0], max(later - earlier for earlier, later in itertools.pairwise(ticks))


def settle(panel):
    """Wait until the view has been drawn and the panel has nothing left to do."""
    panel.viewer.screenshot(flash=False)
    panel.refresh()
    return wait(lambda: panel.running is None and panel.preview.work is None)


def screenshot(path):
    """The noisy sample beside its preview, in napari's grid."""
    viewer = open_viewer()
    viewer.window.resize(1480, 660)
    viewer.open_sample(PLUGIN, "noisy")
    panel = open_panel(viewer, "Denoise")
    panel.prior.setCurrentText("Auto: the best picture")
    panel.previewing.setChecked(True)
    settle(panel)
    grid = getattr(viewer, "canvas", viewer).grid
    grid.enabled, grid.stride = True, 1
    settle(panel)
    camera(viewer).center, camera(viewer).zoom = (160, 225), 2
    settle(panel)
    viewer.screenshot(str(path), canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    screenshot(PROJECT / "docs" / "images" / "napari.png")
