"""What `denoise` and `deconvolve` do with each file: check, read, solve, write, report."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from restore.cli.batch import Destination, Job
from restore.cli.frames import Task, combined, frame_count, restore_frames
from restore.cli.image_summary import Outcome, report_outcome, report_skip
from restore.cli.limits import Limits
from restore.cli.plots import save_plot
from restore.cli.progress import progress
from restore.cli.report import Exit, Reporter, plain_warnings, print_note
from restore.io.images import Image, write_image
from restore.io.images.axes import as_volume, parse_axes, with_axes
from restore.io.images.reading import ImageFile, open_image
from restore.io.images.writing import check_fits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from restore.core.result import Result


@dataclass
class _Findings:
    """What is kept of a file's solves, so that their arrays need not be."""

    results: list[Result] = field(default_factory=list)
    suggestions: list[str] = field(default_factory=list)
    figure: Figure | None = None


@dataclass(frozen=True)
class Pipeline:
    task: Task
    destination: Destination
    limits: Limits
    reporter: Reporter
    axes: str | None = None

    def run(self, inputs: Sequence[Path], also_read: Sequence[Path] = ()) -> Exit:
        """Restore every input, whatever becomes of the others, and return the exit status."""
        if self.axes is not None:
            parse_axes(self.axes)
        jobs = self.destination.plan(inputs, also_read)
        statuses = [self._attempt(job) for job in jobs]
        if len(jobs) > 1 and not (self.reporter.quiet or self.reporter.json):
            words = {
                Exit.DONE: "restored",
                Exit.NOT_CONVERGED: "not converged",
                None: "skipped",
                Exit.FAILED: "failed",
            }
            counts = (
                f"{statuses.count(status)} {word}" for status, word in words.items() if status in statuses
            )
            print_note(f"{len(jobs)} files: {', '.join(counts)}", error=False)
        return next((status for status in (Exit.FAILED, Exit.NOT_CONVERGED) if status in statuses), Exit.DONE)

    def _attempt(self, job: Job) -> Exit | None:
        """Return the status of one file, or None if it was skipped."""
        if job.skip is None and job.error is None and self.destination.skip_existing and job.output.is_file():
            job = replace(job, skip=f"{job.output} exists")
        if job.skip is not None:
            report_skip(self.reporter, job)
            return None
        try:
            if job.error is not None:
                raise job.error
            with plain_warnings(job.source) as warned:
                outcome = self._restore(job)
        except Exception as error:  # Even a fault of ours must not cost the rest of a batch.
            self.reporter.failure(job.source, error)
            return Exit.FAILED
        report_outcome(self.reporter, job, outcome, warned)
        return Exit.of(outcome.result)

    def _restore(self, job: Job) -> Outcome:
        dtype = self.destination.dtype
        with _warnings_unless_it_fails(), open_image(job.source, axes=self.axes) as opened:
            file = _as_volume(opened) if self.task.wants_volume else opened
            self.destination.check(job)
            check_fits(file.headers, job.output, None if dtype is None else np.dtype(dtype))
            # Up to here only the header has been read, so an image of any size gets this far.
            self.limits.check(file, self.task.bytes_per_pixel)
            image = file.load()
            if not any(one.mask is None or one.mask.any() for one in (image, *image.others)):
                raise ValueError(f"{job.source} has no valid pixels: every one is nodata or NaN")
        findings = _Findings()
        first, *others = (self._solve(job, one, findings) for one in (image, *image.others))
        if findings.figure is not None and job.plot is not None:
            save_plot(findings.figure, job.plot)  # First, so that an output on disk means a finished job.
        clipped = write_image(job.output, replace(first, others=tuple(others)), dtype=dtype)
        return Outcome(file, image, combined(findings.results), clipped, findings.suggestions)

    def _solve(self, job: Job, image: Image, findings: _Findings) -> Image:
        count = frame_count(image)
        labels = (job.source.name + f" {number}/{count}" * (count > 1) for number in range(1, count + 1))

        def solve(frame: Image) -> Result | None:
            label = next(labels)
            if frame.mask is not None and not frame.mask.any():
                return None
            with progress(label, tol=self.task.tol, quiet=self.reporter.quiet) as callback:
                result = self.task.solve(frame, callback)
            if not findings.results:
                self._study(job, frame, result, findings)
            findings.results.append(replace(result, x=None, filled=None, dual=None, history=()))
            return result

        return restore_frames(image, solve)

    def _study(self, job: Job, frame: Image, result: Result, findings: _Findings) -> None:
        """Draw and judge the first frame, which speaks for the file."""
        if self.reporter.json or not self.reporter.quiet:
            from restore.tasks.hints import suggestions

            models = {name: self.task.arguments[name] for name in ("noise", "prior")}
            findings.suggestions = suggestions(frame.data, result, channel_axis=frame.channel_axis, **models)
        if job.plot is not None:
            from restore.plotting.images import plot_image

            findings.figure = plot_image(frame, result)


def _as_volume(file: ImageFile) -> ImageFile:
    note = "the file does not name its axes; the pages are taken as Z, since the PSF has three dimensions"
    headers = tuple(
        replace(with_axes(header, as_volume(header.axes)), notes=(*header.notes, note))
        if header.guessed and header.axes in ("IYX", "SYX", "IYXS", "IYXC")
        else header
        for header in file.headers
    )
    return replace(file, headers=headers)


@contextlib.contextmanager
def _warnings_unless_it_fails() -> Iterator[None]:
    """Hold warnings back, so that a file that is refused gets its one line and no more."""
    with warnings.catch_warnings(record=True) as held:
        yield
    for warning in held:
        warnings.warn(warning.message, stacklevel=1)
