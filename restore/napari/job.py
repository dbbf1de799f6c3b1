"""What a widget is set to do: as a run, as a preview, and as the Python that repeats the run."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array
import numpy as np

import restore

#: Is told the share that is done, or None if that is unknown, and a text. It may raise, to end the work.
Report = Callable[[float | None, str], None]
_RECORDED = ("beta", "chosen", "psf", "status", "message")
_LINE_WIDTH = 48


@dataclass(frozen=True)
class LayerData:
    """A layer's array at full size. Its repr is the Python that gives it in napari's console."""

    name: str
    is_multiscale: bool
    identity: int
    values: Any = field(compare=False)

    def __repr__(self) -> str:
        return f"viewer.layers[{self.name!r}].data{'[0]' * self.is_multiscale}"


@dataclass(frozen=True)
class Job:
    task: str
    source: LayerData
    #: A letter for each axis, but for a last one of colours.
    axes: str
    #: Those of `restore.denoise` or `restore.deconvolve`.
    arguments: Mapping[str, Any]

    @property
    def apart(self) -> list[int]:
        """The axes along which each frame is a problem of its own."""
        return [axis for axis, letter in enumerate(self.axes) if letter not in "ZYX"]

    @property
    def _is_rgb(self) -> bool:
        return self.source.values.ndim > len(self.axes)

    @property
    def _has_alpha(self) -> bool:
        return self._is_rgb and self.source.values.shape[-1] == 4

    @property
    def _chunks(self) -> Any:
        """For an array on disk that is not yet Dask's. Indexing it would load a whole frame."""
        values = self.source.values
        if isinstance(values, np.ndarray | dask.array.Array):
            return None
        return getattr(values, "chunks", None) or "auto"

    @property
    def _float(self) -> str:
        return np.result_type(self.source.values.dtype, np.float32).name

    @property
    def _white(self) -> int | None:
        """A photograph keeps its integers, since napari shows and saves no other kind of colour well."""
        dtype = np.dtype(self.source.values.dtype)
        return int(np.iinfo(dtype).max) if self._is_rgb and dtype.kind == "u" else None

    def code(self) -> str:
        """It leaves in ``restored`` what `run` returns."""
        apart, counts = self.apart, [self.source.values.shape[axis] for axis in self.apart]
        front, is_moved = list(range(len(apart))), apart != list(range(len(apart)))
        lines = ["import restore", "", f"image = {self.source!r}"]
        if self._chunks is not None:
            lines = [
                "import dask.array",
                *lines,
                f"image = dask.array.asarray(image, chunks={self._chunks!r})",
            ]
        if self._has_alpha:
            lines += ["image, alpha = image[..., :3], image[..., 3:]"]
        if is_moved:
            lines += [f"image = np.moveaxis(image, {apart}, {front})"]
        if apart:
            lines += ["frames = []", f"for at in np.ndindex({', '.join(map(str, counts))}):"]
            lines += [f"    {line}" for line in self._call("image[at]")]
            lines += [f"    frames.append(result.x.astype({self._float!r}))"]
            lines += ["restored = np.stack(frames).reshape(image.shape)"]
        else:
            lines += [*self._call("image"), f"restored = result.x.astype({self._float!r})"]
        if is_moved:
            lines += [f"restored = np.moveaxis(restored, {front}, {apart})"]
        if self._white:
            lines += [
                f"restored = restored.clip(0, {self._white}).round()",
                "restored = restored.astype(image.dtype)",
            ]
        if self._has_alpha:
            lines += ["restored = np.concatenate([restored, alpha], -1)"]
        return "\n".join(["import numpy as np"] * bool(apart or self._has_alpha) + lines)

    def _call(self, image: str) -> list[str]:
        words = [image, *(f"{name}={value!r}" for name, value in self.arguments.items())]
        start = f"result = restore.{self.task}("
        line = f"{start}{', '.join(words)})"
        return [line] if len(line) <= _LINE_WIDTH else [start, *(f"    {word}," for word in words), ")"]

    def run(self, report: Report) -> tuple[Any, list[dict[str, Any]]]:
        """Return the restored layer, which is lazy if its source is, and what was chosen for each frame."""
        image, front = self._image(), list(range(len(self.apart)))
        colours = np.moveaxis(image[..., :3] if self._is_rgb else image, self.apart, front)
        counts, frames, records = colours.shape[: len(front)], [], []
        total = math.prod(counts)
        for number, at in enumerate(np.ndindex(counts)):

            def report_frame(share: float | None, text: str, number: int = number) -> None:
                if total == 1:
                    return report(share, text)
                return report((number + (share or 0)) / total, f"Frame {number + 1} of {total}: {text}")

            result = self._solve(colours[at], report_frame)
            frames.append(result.x.astype(self._float))
            records.append({name: getattr(result, name) for name in _RECORDED})
        restored = np.stack(frames).reshape(colours.shape) if counts else frames[0]
        return self._finished(np.moveaxis(restored, front, self.apart), image), records

    def preview(
        self, box: Sequence[tuple[int, int]], usual: "restore.Result | None", report: Report
    ) -> tuple[np.ndarray, "restore.Result"]:
        """What `run` would give in ``box``, which is one frame thick.

        ``usual`` is the result of an earlier preview of this frame. Without one, the parameters are chosen on the whole
        frame, and the strength is 1.
        """
        frame, region = self._frame(box)
        result = self._solve(
            frame, report, region=region, reuse=usual, **({} if usual else {"strength": 1.0})
        )
        restored = np.expand_dims(result.x.astype(self._float), self.apart)
        return np.asarray(
            self._finished(restored, self._image()[tuple(slice(*span) for span in box)])
        ), result

    def _image(self) -> Any:
        values = self.source.values
        return values if self._chunks is None else dask.array.asarray(values, chunks=self._chunks)

    def _frame(self, box: Sequence[tuple[int, int]]) -> tuple[Any, tuple[slice, ...]]:
        frame = self._image()[
            tuple(span[0] if axis in self.apart else slice(None) for axis, span in enumerate(box))
        ]
        region = tuple(slice(*span) for axis, span in enumerate(box) if axis not in self.apart)
        return frame[..., :3] if self._is_rgb else frame, region

    def _finished(self, restored: Any, image: Any) -> Any:
        if self._white:
            restored = restored.clip(0, self._white).round().astype(image.dtype)
        return np.concatenate([restored, image[..., 3:]], -1) if self._has_alpha else restored

    def _solve(self, frame: Any, report: Report, **more: Any) -> "restore.Result":
        stage = "choosing the parameters"

        def callback(result: "restore.Result") -> None:
            nonlocal stage
            stage = f"iteration {result.n_iter}, {result.optimality_kind} {result.optimality:.0e}"
            report(None, stage)

        def progress(step: str, done: int, total: int) -> None:
            report(*((done / total, f"{step}, {done} of {total} tiles") if total else (None, stage)))

        report(None, stage)
        arguments = {
            name: np.asarray(value.values) if isinstance(value, LayerData) else value
            for name, value in self.arguments.items()
        }
        return getattr(restore, self.task)(frame, **arguments | more, callback=callback, progress=progress)
