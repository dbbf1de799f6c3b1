"""The napari plug-in: how soon the preview follows the slider, and whether the window keeps responding."""

import time

import numpy as np
from skimage import data

from . import window
from .harness import ABSENT, seconds, table

TITLE = "The napari plug-in"
HEADER = [
    "Layer",
    "First preview",
    "Slider: median",
    "Slider: worst",
    "Whole layer",
    "Longest pause of the window",
]


def noisy(picture, repeats):
    tiled = np.tile(picture, (repeats, repeats, 1)[: picture.ndim]).astype(np.float32)
    tiled += 20 * np.random.default_rng(0).standard_normal(tiled.shape, dtype=np.float32)
    return tiled.round().clip(0, 255).astype(np.uint8)


def row(viewer, panel, name, values):
    window.clear(viewer)
    viewer.add_image(values)
    viewer.reset_view()
    panel.slider.setValue(0)
    window.settle(panel)
    panel.previewing.setChecked(True)
    waits = [window.settle(panel)]
    assert panel.preview.layer.data.shape[:2] == (512, 512)
    delays = []
    for position in (-8, 4, -4, 8, 2, -2, 6, 0):  # Strengths from 0.5 to 2.
        start = time.perf_counter()
        panel.slider.setValue(position)
        waits.append(window.wait(lambda: panel.preview.shown.job.arguments["strength"] == panel.strength))
        waits.append(window.wait(lambda: True))  # The canvas is drawn.
        delays.append(time.perf_counter() - start)
    panel.button.click()
    whole = window.wait(lambda: panel.running is None)
    figures = (
        waits[0][0],
        np.median(delays),
        max(delays),
        whole[0],
        max(pause for _, pause in [*waits, whole]),
    )
    return [name, *map(seconds, figures)]


def run(quick):
    text = (
        "A real napari window, drawn in software under Xvfb (`xvfb-run -a python -m apps.benchmarks files_napari`). "
        "The layers are scikit-image's `camera` and `astronaut`, repeated, with simulated noise of σ = 20. The "
        "preview is 512² under TV, on every core, and the slider goes to eight strengths from 0.5 to 2. A time runs "
        "from the slider's move to the drawn canvas; the first preview also chooses the parameters on the whole layer. "
        "A pause is a gap between the ticks of a timer in the window's thread, while a worker runs "
        "or a result is shown.\n\n"
    )
    if not window.is_possible():
        return text + table(HEADER, [[ABSENT] * len(HEADER)])
    viewer = window.open_viewer()
    panel = window.open_panel(viewer, "Denoise")
    panel.preview_pixels = (512**2, 512**2)
    layers = {"512² grey": noisy(data.camera(), 1)}
    if not quick:
        row(viewer, panel, "warm-up", noisy(data.astronaut(), 1))
        layers |= {
            "512² colour": noisy(data.astronaut(), 1),
            "4096² grey, float": noisy(data.camera(), 8).astype("f4"),
        }
    rows = [row(viewer, panel, name, values) for name, values in layers.items()]
    viewer.close()
    return text + table(HEADER, rows)
