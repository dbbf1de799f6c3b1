"""The two widgets."""

from typing import Any, ClassVar

from qtpy import QtWidgets

from . import layers
from .panel import Panel, combo_box, data_of

SHAPE, WIDEFIELD, CONFOCAL, LAYER, BLIND = (
    "A shape, in pixels",
    "Widefield microscope",
    "Confocal microscope",
    "Another layer",
    "Blind: find it",
)
_SHAPES = ("gaussian:1.5", "disk:3", "motion:9,30", "airy:3", "moffat:3,2.5")
_MICROSCOPES = {WIDEFIELD: "widefield", CONFOCAL: "confocal"}
#: By the names that a microscope's PSF takes.
_OPTICS = {
    "na": "Aperture (NA)",
    "wavelength": "Emission, nm",
    "excitation": "Excitation, nm",
    "index": "Immersion index",
}


class Denoise(Panel):
    task, participle = "denoise", "denoised"
    priors: ClassVar = {"TV: edges, fastest": "tv", "DCT: texture": "dct", "Auto: the best picture": "auto"}
    preview_pixels = (1024**2, 256**2)


class Deconvolve(Panel):
    task, participle = "deconvolve", "deconvolved"
    priors: ClassVar = {
        **Denoise.priors,
        "Smooth: fluorescence": "smooth",
        "Sparse: stars, molecules": "sparse",
    }
    preview_pixels = (512**2, 128**2)

    def add_own_rows(self) -> None:
        self.kind = combo_box([SHAPE, WIDEFIELD, CONFOCAL, LAYER, BLIND])
        self.shape, self.psf_layer, self.pixel_size = combo_box(_SHAPES), combo_box([]), QtWidgets.QLineEdit()
        self.shape.setEditable(True)
        self.optics = {name: QtWidgets.QLineEdit() for name in _OPTICS}
        self.form.addRow("PSF", self.kind)
        self.form.addRow("Shape", self.shape)
        self.form.addRow("PSF's layer", self.psf_layer)
        for name, label in _OPTICS.items():
            self.form.addRow(label, self.optics[name])
        self.form.addRow("Pixel size, µm", self.pixel_size)
        self.kind.currentTextChanged.connect(self._show_rows)
        self._show_rows(SHAPE)

    def _show_rows(self, kind: str) -> None:
        kinds = {self.shape: [SHAPE], self.psf_layer: [LAYER], self.pixel_size: [*_MICROSCOPES]}
        kinds |= {
            field: [CONFOCAL] if name == "excitation" else [*_MICROSCOPES]
            for name, field in self.optics.items()
        }
        for field, served in kinds.items():
            field.setVisible(kind in served)
            self.form.labelForField(field).setVisible(kind in served)

    def layer_boxes(self) -> list[QtWidgets.QComboBox]:
        return [self.source, self.psf_layer]

    def describe(self, layer: Any) -> None:
        super().describe(layer)
        known = layer.metadata.get("optics", {})
        for name, field in self.optics.items():
            field.setText(f"{known[name]:.6g}" if name in known else "")
        self.pixel_size.clear()

    def own_arguments(self, layer: Any, axes: str) -> dict[str, Any]:
        kind, steps = self.kind.currentText(), layers.steps(layer, axes)
        if kind in _MICROSCOPES:
            return self._microscope(kind, steps)
        if kind != LAYER:
            psf = "blind" if kind == BLIND else self.shape.currentText().strip()
            return {"psf": psf, **super().own_arguments(layer, axes)}
        psf_layer = self.layer_in(self.psf_layer)
        if psf_layer is layer:
            raise ValueError("Pick another layer as the PSF")
        psf_steps = layers.steps(psf_layer, "X" * psf_layer.ndim)
        if steps and psf_steps and len(steps) == len(psf_steps):
            return {"psf": data_of(psf_layer), "pixel_size": steps, "psf_pixel_size": psf_steps}
        return {"psf": data_of(psf_layer), **super().own_arguments(layer, axes)}

    def _microscope(self, kind: str, steps: tuple[float, ...] | None) -> dict[str, Any]:
        """The layer's scale is the pixel size, unless one is typed."""
        self.pixel_size.setPlaceholderText(
            ", ".join(f"{step:.4g}" for step in steps) if steps else "as 0.3, 0.1, 0.1"
        )
        said = {name: field.text().strip() for name, field in self.optics.items() if not field.isHidden()}
        psf = f"{_MICROSCOPES[kind]}:{','.join(f'{name}={text}' for name, text in said.items() if text)}"
        try:
            typed = tuple(float(word) for word in self.pixel_size.text().split(",") if word.strip())
        except ValueError:
            raise ValueError(
                "The pixel size is one number, or one for each axis with commas between them"
            ) from None
        return {"psf": psf, "pixel_size": typed[0] if len(typed) == 1 else typed or steps}
