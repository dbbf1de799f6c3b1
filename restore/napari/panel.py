"""What both widgets share: the settings, the preview, the run, and what is said of them.

One timer compares the window with what the panel shows. That follows every way in which a view can change, and leaves
no connection to napari's events behind when the panel is closed.
"""

import html
import time
from typing import Any, ClassVar

import napari
import numpy as np
from napari.utils import notifications
from qtpy import QtCore, QtGui, QtWidgets

import restore

from . import layers
from .job import Job, LayerData
from .preview import MARK, Preview, Wish
from .work import Work

NOISES: dict[str, dict[str, Any]] = {
    "Gaussian, as of a camera": {},
    "Photon counts": {"noise": "poisson"},
    "Photons, with a gain": {"noise": "poisson", "gain": "auto"},
    "Outliers and hot pixels": {"noise": "cauchy"},
}
#: The slider's steps for each doubling, and its doublings to either side of 1.
_STEPS, _DOUBLINGS = 8, 3
#: The timer's milliseconds while a worker runs, and otherwise.
_BUSY, _IDLE = 10, 100
_BAR_STEPS = 1000
#: For this many seconds the bar stands still, or it would flicker, and slow a quick preview by redrawing the window.
_BRIEF = 0.5


class Panel(QtWidgets.QWidget):
    task: ClassVar[str]
    #: What a result's name ends in.
    participle: ClassVar[str]
    #: The name of each prior, by its label.
    priors: ClassVar[dict[str, str]]
    #: The most pixels of a preview, of a picture and of a volume.
    preview_pixels: ClassVar[tuple[int, int]]

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        # napari hands over a proxy, through which no layer is twice the same object.
        self.viewer: Any = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.preview = Preview(self.viewer)
        self.running: tuple[Work, Job, Any] | None = None
        self._listed: list[tuple[str, Any]] = []
        self._described: Any = None

        self.source, self.noise, self.prior = combo_box([]), combo_box(NOISES), combo_box(self.priors)
        self.axes = QtWidgets.QLineEdit()
        self.axes.setToolTip(
            "A letter for each axis. Z, Y and X are smoothed along; T, C and I are kept apart."
        )
        self.slider = QtWidgets.QSlider(QtCore.Qt.Orientation.Horizontal)
        self.slider.setRange(-_STEPS * _DOUBLINGS, _STEPS * _DOUBLINGS)
        self.slider.setToolTip("Multiplies the smoothing that was chosen for the whole layer.")
        self._strength_label = QtWidgets.QLabel()
        self._strength_label.setFixedWidth(self.fontMetrics().horizontalAdvance("0.000"))
        self.previewing = QtWidgets.QCheckBox("Preview the visible region")
        self.button, self.bar = QtWidgets.QPushButton(), QtWidgets.QProgressBar()
        self.bar.setTextVisible(False)
        self.message = QtWidgets.QLabel()
        self.message.setWordWrap(True)
        self.message.setMinimumWidth(1)  # Or a long word would widen the panel.
        self.message.setTextInteractionFlags(QtCore.Qt.TextInteractionFlag.TextSelectableByMouse)
        self.code = QtWidgets.QPlainTextEdit()
        self.code.setReadOnly(True)
        self.code.setLineWrapMode(QtWidgets.QPlainTextEdit.LineWrapMode.NoWrap)
        self.code.setFont(QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.SystemFont.FixedFont))

        self.form = QtWidgets.QFormLayout(self)
        self.form.addRow("Layer", self.source)
        self.form.addRow("Axes", self.axes)
        self.add_own_rows()
        self.form.addRow("Noise", self.noise)
        self.form.addRow("Prior", self.prior)
        strength = QtWidgets.QHBoxLayout()
        strength.addWidget(self.slider)
        strength.addWidget(self._strength_label)
        self.form.addRow("Strength", strength)
        heading = QtWidgets.QLabel("To repeat the run in napari's console:")
        for widget in (self.previewing, self.button, self.bar, self.message, heading, self.code):
            self.form.addRow(widget)

        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._tick)
        for signal in (self.slider.valueChanged, self.previewing.toggled):
            signal.connect(self.refresh)
        self.button.clicked.connect(self._run_or_cancel)
        self._works: list[Work] = []
        self.destroyed.connect(lambda *_, works=self._works: [work.cancel() for work in works])
        self.refresh()

    def add_own_rows(self) -> None:
        """For the settings of one task alone."""

    def describe(self, layer: Any) -> None:
        """Fill in what a layer that has just been picked says of itself."""
        self.axes.setText(layers.guessed_axes(layer, self.viewer))

    def own_arguments(self, layer: Any, axes: str) -> dict[str, Any]:
        steps = layers.steps(layer, axes) or (1.0,)
        spacing = tuple(float(f"{step / steps[-1]:.5g}") for step in steps)
        return {} if set(spacing) == {1} else {"spacing": spacing}

    @property
    def strength(self) -> float:
        return float(f"{2 ** (self.slider.value() / _STEPS):.2g}")

    def layer_in(self, box: QtWidgets.QComboBox) -> Any:
        return dict(self._listed).get(box.currentText())

    def job(self) -> Job:
        """Raises ValueError, with a message for the user, while the settings make no sense."""
        layer = self.layer_in(self.source)
        if layer is None:
            raise ValueError("Open an image first")
        axes, prior = layers.checked_axes(self.axes.text(), layer), self.priors[self.prior.currentText()]
        arguments = self.own_arguments(layer, axes) | NOISES[self.noise.currentText()]
        arguments |= {"prior": prior, "strength": self.strength} | ({"channel_axis": -1} if layer.rgb else {})
        return Job(self.task, data_of(layer), axes, arguments)

    def _tick(self) -> None:
        """A worker waits while this thread runs Python, so it is mostly only asked whether it is done."""
        if time.perf_counter() > self._refreshed + _IDLE / 1000 or all(work.is_done for work in self._works):
            self.refresh()

    def refresh(self, *_: object) -> None:
        self._refreshed = time.perf_counter()
        self._list_layers()
        self._strength_label.setText(f"{self.strength:g}")
        try:
            job, problem = self.job(), ""
        except ValueError as error:
            job, problem = None, str(error)
        code = f"# {problem}." if job is None else job.code()
        if code != self.code.toPlainText():
            self.code.setPlainText(code)
        if self.running is None:
            self._follow_preview(job, problem)
        elif self.running[0].is_done:
            self._finish(*self.running)
        work = self.running[0] if self.running else self.preview.work
        self._works[:] = filter(None, [work])
        self._show_progress(work)
        self.button.setText("Cancel" if self.running else f"{self.task.capitalize()} the whole layer")
        self._timer.start(_IDLE if work is None else _BUSY)

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():  # The panel was closed, and not the window minimised.
            self.previewing.setChecked(False)

    def layer_boxes(self) -> list[QtWidgets.QComboBox]:
        return [self.source]

    def _list_layers(self) -> None:
        listed = [
            (layer.name, layer)
            for layer in self.viewer.layers
            if isinstance(layer, napari.layers.Image) and MARK not in layer.metadata
        ]
        if listed != self._listed:
            picked = [self.layer_in(box) or self.viewer.layers.selection.active for box in self.layer_boxes()]
            self._listed = listed
            for box, old in zip(self.layer_boxes(), picked, strict=True):
                box.clear()
                box.addItems([name for name, _ in listed])
                box.setCurrentIndex(next((at for at, (_, one) in enumerate(listed) if one is old), 0))
        layer = self.layer_in(self.source)
        facts = layer and (
            id(layer),
            layers.guessed_axes(layer, self.viewer),
            tuple(layer.scale),
            layer.units,
        )
        if facts != self._described:
            self._described = facts
            if layer is not None:
                self.describe(layer)

    def _follow_preview(self, job: Job | None, problem: str) -> None:
        if self.preview.layer is not None and self.preview.layer not in self.viewer.layers:
            self.preview.close()  # The user deleted it.
            self.previewing.setChecked(False)
        if not self.previewing.isChecked():
            return self.preview.close()
        if job is None:
            self._say(error=problem)
            return self.preview.close()
        layer, is_volume = self.layer_in(self.source), len(job.axes) - len(job.apart) > 2
        box = layers.visible_box(layer, self.viewer, self.preview_pixels[is_volume])
        if box is None or any(box[axis][1] - box[axis][0] > 1 for axis in job.apart):
            self._say("Nothing to preview: show one frame of the layer.")
            return self.preview.close()
        ended = self.preview.follow(layer, Wish(job, box, layer.data_to_world(np.arange(1, layer.ndim + 1))))
        if self.preview.is_choosing:
            self._say("Choosing the parameters on the whole layer…")
        if ended is not None and ended.error is not None:
            self._say(error=_in_words(ended.error))
        elif ended is not None:
            pixels, result = ended.value
            size = " × ".join(str(length) for length in pixels.shape[: layer.ndim] if length > 1)
            self._say(f"Preview of {size} pixels, with β = {_numbers(result.beta)}.", ended.warnings)
        return None

    def _run_or_cancel(self) -> None:
        if self.running is not None:
            self.running[0].cancel()
            return
        try:
            job = self.job()
        except ValueError as error:
            self._fail(error)
            return
        self.previewing.setChecked(False)
        self.running = Work(job.run), job, self.layer_in(self.source)
        self.refresh()

    def _finish(self, work: Work, job: Job, source: Any) -> None:
        self.running = None
        if work.is_cancelled:
            self._say("Cancelled.")
            return
        if work.error is not None:
            self._fail(work.error)
            return
        restored, frames = work.value
        record = {
            "call": job.code(),
            "frames": frames,
            "warnings": work.warnings,
            "version": restore.__version__,
        }
        self.viewer.add_image(
            layers.pyramid_like(source, restored) if source.multiscale else restored,
            name=f"{source.name} {self.participle}",
            metadata={"optics": source.metadata.get("optics", {}), "restore": record},
            multiscale=source.multiscale,
            blending=source.blending,
            **layers.placement(source),
            **layers.display(source),
        )
        if source.blending == "additive":  # The two would add up.
            source.visible = False
        which = f" in the first of {len(frames)} frames" if len(frames) > 1 else ""
        said = f"Done in {work.elapsed:.1f} s, with β = {_numbers(frames[0]['beta'])}{which}. {frames[0]['message']}"
        self._say(said, work.warnings)

    def _fail(self, error: Exception) -> None:
        self._say(error=_in_words(error))
        notifications.show_error(_in_words(error))

    def _show_progress(self, work: Work | None) -> None:
        share, text = (0.0, "") if work is None else work.progress
        if work is not None and work.elapsed < _BRIEF:
            share = share or 0.0
        self.bar.setRange(
            0, 0 if share is None else _BAR_STEPS
        )  # With no range it only shows that work goes on.
        self.bar.setValue(round((share or 0) * _BAR_STEPS))
        if work is not None and self.running is not None:
            self._say("Cancelling…" if work.is_cancelled else text[:1].upper() + text[1:])

    def _say(self, text: str = "", warnings: Any = (), error: str = "") -> None:
        parts = [html.escape(text)] if text else []
        parts += [f"<font color='#e3b617'>Warning: {html.escape(one)}</font>" for one in warnings]
        parts += [f"<font color='#ff6b5e'>Error: {html.escape(error)}</font>"] if error else []
        self.message.setText(f"<p>{'<br>'.join(parts)}</p>")


def data_of(layer: Any) -> LayerData:
    values = layers.full_size(layer)
    return LayerData(layer.name, layer.multiscale, id(values), values)


def combo_box(items: Any) -> QtWidgets.QComboBox:
    """A long name does not widen the panel."""
    box = QtWidgets.QComboBox()
    box.addItems(list(items))
    box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(22)
    return box


def _in_words(error: Exception) -> str:
    is_expected = isinstance(error, ValueError | TypeError | OSError | ImportError)
    return str(error) if is_expected else f"{type(error).__name__}: {error}"


def _numbers(values: Any) -> str:
    return ", ".join(f"{value:.3g}" for value in np.ravel(values))
