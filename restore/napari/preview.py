"""A layer over the visible part of another, which shows there what a run would give."""

from dataclasses import replace
from typing import Any, NamedTuple

from . import layers
from .job import Job
from .work import Work

#: A preview that is out of date may take this many seconds, so that something shows while the slider is dragged.
_PATIENCE = 0.25
#: The key in a preview layer's metadata, which says whose it is.
MARK = "restore preview"


class Wish(NamedTuple):
    job: Job
    box: tuple[tuple[int, int], ...]
    #: Changes if the layer is moved or scaled.
    pose: Any

    def at_any_strength(self) -> tuple[Any, ...]:
        """All that the choice of the parameters depends on."""
        job = replace(self.job, arguments={**self.job.arguments, "strength": None})
        return job, [self.box[axis] for axis in job.apart]


class Preview:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Any = None
        #: What the layer shows, or what could not be shown.
        self.shown: Wish | None = None
        self.work: Work | None = None
        self._asked: Wish | None = None
        #: What the parameters were chosen for, and the work that chose them.
        self._choice: tuple[Any, Work] | None = None

    def follow(self, source: Any, wish: Wish) -> Work | None:
        """Take the next step towards showing ``wish``. Return the work of a preview that has just ended."""
        if self.layer is not None:
            for name in ("contrast_limits", "colormap", "gamma"):
                if getattr(self.layer, name) != getattr(source, name):
                    setattr(self.layer, name, getattr(source, name))
        ended = self._collect(source, wish)
        if self.work is None and wish != self.shown:
            self._start(wish)
        return ended

    def close(self) -> None:
        """Forget the choice too: the layer may be edited in place before the next preview."""
        if self.work is not None:
            self.work.cancel()
        self._hide_layer()
        self.shown = self.work = self._choice = None

    @property
    def is_choosing(self) -> bool:
        return self.work is not None and self._choice is None

    def _start(self, wish: Wish) -> None:
        if self._choice is not None and self._choice[0] != wish.at_any_strength():
            self._choice = None
        usual = self._choice and self._choice[1].value[1]
        self._asked, self.work = wish, Work(lambda report: wish.job.preview(wish.box, usual, report))

    def _collect(self, source: Any, wish: Wish) -> Work | None:
        work, asked = self.work, self._asked
        if work is None or asked is None:
            return None
        is_late = asked != wish and not self.is_choosing and not work.is_done and work.elapsed > _PATIENCE
        if is_late or asked.at_any_strength() != wish.at_any_strength():
            work.cancel()
        if not work.is_done:
            return None
        self.work = None
        if work.is_cancelled:
            return None
        if work.error is not None:
            self._hide_layer()
        else:
            self._choice = self._choice or (asked.at_any_strength(), work)
            if work is self._choice[1] and asked.job.arguments["strength"] != 1:
                return None
            work.warnings = list(dict.fromkeys(self._choice[1].warnings + work.warnings))
            self._show(source, asked, work.value[0])
        self.shown = asked
        return work

    def _show(self, source: Any, wish: Wish, values: Any) -> None:
        viewer, shown, mark = self._viewer, self.shown, (wish.job.task, str(source.unique_id))
        place = layers.placement(source, [start for start, _ in wish.box])
        if (
            self.layer is not None
            and shown
            and (shown.job.source, shown.pose) == (wish.job.source, wish.pose)
        ):
            self.layer.data = values
            if wish.box != shown.box:
                self.layer.translate = place["translate"]
            return
        self._hide_layer()
        selected = list(viewer.layers.selection)
        self.layer = next((one for one in viewer.layers if one.metadata.get(MARK) == mark), None)
        if self.layer is None:
            name = f"{source.name} preview"
            self.layer = viewer.add_image(
                values, name=name, metadata={MARK: mark}, **place, **layers.display(source)
            )
        else:
            for name, value in {"data": values, **place, "visible": True}.items():
                setattr(self.layer, name, value)
            viewer.layers.move(viewer.layers.index(self.layer), len(viewer.layers))
        viewer.layers.selection = selected

    def _hide_layer(self) -> None:
        """It is kept for next time. Removing a layer stalls napari, and crashes it under some graphics drivers."""
        if self.layer is not None:
            self.layer.visible = False
        self.layer = None
