"""Trying several strengths on one part of a picture."""

from collections.abc import Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from restore.core.warn import warn
from restore.plotting.images import plot_strengths
from restore.workflows.excerpts import Excerpt
from restore.workflows.frames import Task, frame_at, frame_indices

#: The most rows and columns of a panel. Shrinking a larger part to fit would hide the noise.
_SIDE = 512


def compare(task: Task, excerpt: Excerpt, strengths: Sequence[float]) -> Figure | None:
    """Draw the middle of the first frame that has data, as it is and at each strength."""
    excerpt = excerpt.middle(_SIDE)
    part = excerpt.image()
    pairs = zip(
        (frame_at(part, index) for index in frame_indices(part)), excerpt.whole_frames(part), strict=True
    )
    frame, whole = next((pair for pair in pairs if pair[0].mask is None or pair[0].mask.any()), (None, part))
    if frame is None:
        warn("the middle of the picture has no valid pixel, so nothing is plotted")
        return None

    def at(strength: float, **more: object) -> Task:
        return replace(task, arguments={**task.arguments, "strength": strength, **more})

    usual = at(1.0).solve(whole, None, region=excerpt.region)
    results = {
        strength: usual
        if strength == 1
        else at(strength, reuse=usual).solve(whole, None, region=excerpt.region)
        for strength in strengths
    }
    place = ", ".join(
        f"{letter} {a}:{b}" for letter, (a, b) in excerpt.ranges.items() if letter in frame.axes
    )
    return plot_strengths(frame, results, place)
