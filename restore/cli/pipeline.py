"""What `denoise` and `deconvolve` do with each file: check, read, solve, write, report."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from restore.cli.batch import Destination, Job, is_zarr
from restore.cli.image_summary import Outcome, report_outcome, report_skip
from restore.cli.limits import Limits, memory_in_tiles, memory_needed, solve_bytes
from restore.cli.plots import save_plot
from restore.cli.progress import frame_label, progress
from restore.cli.report import Exit, Reporter, plain_warnings, print_line
from restore.core.machine import total_memory
from restore.core.warn import warn
from restore.io.images import Image, write_image
from restore.io.images.axes import as_volume, parse_axes, with_axes
from restore.io.images.formats import TIFF, ZARR, is_zarr_name
from restore.io.images.masks import MaskedPixels
from restore.io.images.reading import ImageFile, open_image
from restore.io.images.writing import check_fits, warn_of_losses
from restore.io.large import is_store, require_dask
from restore.workflows.excerpts import Excerpt
from restore.workflows.frames import Task, combined, frame_count, nothing_valid, restore_frames
from restore.workflows.holes import Holes, masked
from restore.workflows.psf_files import write_psf

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from restore.cli.tiled import Stored
    from restore.core.result import Result


_ENDINGS = {
    Exit.DONE: "restored",
    Exit.NOT_CONVERGED: "not converged",
    None: "skipped",
    Exit.FAILED: "failed",
}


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
    scheduler: str | None = None
    holes: Holes = field(default_factory=Holes)
    pixel_size: tuple[float, ...] | None = None  # In place of the file's, for the PSF that is saved.
    region: tuple[slice, ...] | None = None
    strengths: Sequence[float] = ()  # If there are several, the plot compares them.

    def run(self, inputs: Sequence[Path], also_read: Sequence[Path] = ()) -> Exit:
        """Restore every input, whatever becomes of the others, and return the exit status."""
        if self.axes is not None:
            parse_axes(self.axes)
        if len(self.strengths) > 1 and self.destination.plot is None:
            raise ValueError("several strengths are drawn side by side: add --plot FILE, or give one")
        jobs = replace(self.destination, is_region=self.region is not None).plan(
            inputs, [*also_read, *self.holes.files]
        )
        statuses = [self._attempt(job) for job in jobs]
        if len(jobs) > 1 and not (self.reporter.quiet or self.reporter.json):
            counts = [f"{statuses.count(end)} {word}" for end, word in _ENDINGS.items() if end in statuses]
            print_line(f"{len(jobs)} files: {', '.join(counts)}")
        return next((status for status in (Exit.FAILED, Exit.NOT_CONVERGED) if status in statuses), Exit.DONE)

    def _attempt(self, job: Job) -> Exit | None:
        """Return the status of one file, or None if it was skipped."""
        if (
            job.skip is None
            and job.error is None
            and self.destination.skip_existing
            and (job.output.is_file() or is_store(job.output))
        ):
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
        report_outcome(self.reporter, job, replace(outcome, strengths=self.strengths), warned)
        return Exit.of(outcome.result)

    def _restore(self, job: Job) -> Outcome:
        with _warnings_unless_it_fails(), self._opened(job) as opened:
            file = self.holes.marked(_as_volume(opened) if self.task.wants_volume else opened)
            self.destination.check(job, file.headers[0].sidecars)
            if is_zarr_name(job.output):
                warn_of_losses(file.headers, ZARR)
            else:
                dtype = self.destination.dtype
                check_fits(
                    file.headers[: 1 if self.region else None],
                    job.output,
                    None if dtype is None else np.dtype(dtype),
                )
            # Up to here only the header has been read, so an image of any size gets this far.
            if self.region is not None:
                solve = partial(self._restore_region, job, file, *self._excerpt(job, file, self.region))
            elif self._needs_tiles(job, file):
                solve = partial(self._restore_tiles, job, file, *self._for_tiles(job, file))
            else:
                self.limits.check(file, 0, loaded=True)
                solve = partial(self._restore_whole, job, file, *self._loaded(file))
        return solve()  # Outside the block: the file is closed, and warnings are no longer held back.

    def _opened(self, job: Job) -> contextlib.AbstractContextManager[ImageFile]:
        if not is_zarr(job.source):
            return open_image(job.source, axes=self.axes)
        require_dask("reading Zarr")
        from restore.io.large.ome import open_store

        array, header = open_store(job.source)
        header = header if self.axes is None else with_axes(header, self.axes)
        return contextlib.nullcontext(ImageFile(job.source, ZARR, (header,), (lambda: array,)))

    def _needs_tiles(self, job: Job, file: ImageFile) -> bool:
        if self.scheduler is not None or file.format is ZARR or is_zarr_name(job.output):
            return True
        return not self.limits.allows(memory_needed(file.headers, solve_bytes(self.task)))

    def _loaded(self, file: ImageFile) -> tuple[Image, float | None]:
        """Return the image, and the share of it that the user's mask leaves out."""
        image = file.load()
        overlay, share = self.holes.overlay(image)
        image = masked(image, overlay)
        if not any(one.mask is None or one.mask.any() for one in (image, *image.others)):
            raise nothing_valid(file.path)
        return image, share

    def _for_tiles(self, job: Job, file: ImageFile) -> tuple[list[Stored], float | None]:
        """Read in pieces what can be. Anything else is loaded, which still takes far less than solving it whole."""
        is_loadable = self.limits.allows(memory_in_tiles(file.headers, loaded=True))
        if file.format not in (ZARR, TIFF):
            self.limits.check(file, memory_in_tiles(file.headers, loaded=True), loaded=True)
        require_dask("solving in tiles")
        from restore.cli.tiled import Stored, takes_tiles
        from restore.io.large.tiff import tiff_pixels

        header = file.headers[0]
        pixels: object = None
        if file.format is ZARR:
            pixels = file.loaders[0]()
        elif file.format is TIFF and not (len(file.headers) > 1 and is_loadable):
            pixels = tiff_pixels(file.path, header)
        writes_pieces = is_zarr_name(job.output) or takes_tiles(job.output, header)
        is_held = pixels is None or not writes_pieces
        self.limits.check(file, memory_in_tiles(file.headers, loaded=is_held), loaded=is_held)
        if pixels is None:
            image, share = self._loaded(file)
            if is_zarr_name(job.output):
                return [Stored.with_alpha(image)], share
            return [Stored.of(one) for one in (image, *image.others)], share
        if len(file.headers) > 1 and not is_zarr_name(job.output):
            warn("the file is too large to load, so only its first image is restored and written")
        overlay, share = self.holes.overlay(Stored(pixels, header).outline, in_pieces=True)
        return [Stored(pixels if overlay is None else MaskedPixels(pixels, header, overlay), header)], share

    def _excerpt(self, job: Job, file: ImageFile, region: Sequence[slice]) -> tuple[Excerpt, float | None]:
        """The region of the file's first image. What would be solved in tiles is read in pieces here too."""
        if self.scheduler is not None:
            raise ValueError("a region is solved on this machine: give --region or --scheduler, not both")
        first = replace(file, headers=file.headers[:1], loaders=file.loaders[:1])
        if not self._needs_tiles(job, first):
            self.limits.check(first, 0, loaded=True)
            image, share = self._loaded(first)
            return Excerpt.of(image, region), share
        (stored,), share = self._for_tiles(job, first)
        excerpt = stored.excerpt(region)
        shape = tuple(part.stop - part.start for part in excerpt.box)
        part = replace(first.headers[0], shape=shape, axes=excerpt.whole.axes, alpha=None)
        if not self.limits.allows(memory_needed((part,), solve_bytes(self.task))):
            raise ValueError(
                "the region is too large to solve in memory; make it smaller, or leave --region out"
            )
        return excerpt, share

    def _restore_region(self, job: Job, file: ImageFile, excerpt: Excerpt, share: float | None) -> Outcome:
        part = excerpt.image()
        if part.mask is not None and not part.mask.any():
            raise ValueError("the region has no valid pixels: every one is nodata, NaN or masked")
        return replace(self._restore_whole(job, file, part, share, excerpt), region=excerpt.ranges)

    def _compared(self, excerpt: Excerpt) -> Figure | None:
        from restore.workflows.strengths import compare

        return compare(self.task, excerpt, self.strengths)

    def _restore_tiles(self, job: Job, file: ImageFile, images: list[Stored], share: float | None) -> Outcome:
        from restore.cli.tiled import TiledRun, connected

        findings = _Findings()

        def study(frame: Image, result: Result) -> None:
            self._study(job, frame, result, findings)
            if len(self.strengths) > 1:
                findings.figure = self._compared(images[0].excerpt(()))
            if findings.figure is not None and job.plot is not None:
                save_plot(findings.figure, job.plot)

        held = 0 if images[0].loaded is None else memory_in_tiles(file.headers, loaded=True) // 2
        memory = (self.limits.memory or total_memory()) - held
        with connected(self.scheduler):
            tally = TiledRun(
                self.task, job, self.destination.dtype, memory, self.reporter.quiet, study, self.holes
            ).restore(images)
        self._save_psf(job, tally.results, images[0].outline)
        result = combined(tally.results, self.task.tol)
        return Outcome(
            file,
            images[0].outline,
            result,
            tally.clipped,
            findings.suggestions,
            tally.missing,
            tally.tiles,
            share,
            self.holes.fill,
        )

    def _restore_whole(
        self, job: Job, file: ImageFile, image: Image, share: float | None, excerpt: Excerpt | None = None
    ) -> Outcome:
        """With an `excerpt`, the image is its part of the file's."""
        findings = _Findings()
        first, *others = (self._solve(job, one, findings, excerpt) for one in (image, *image.others))
        if len(self.strengths) > 1:
            findings.figure = self._compared(excerpt or Excerpt.of(image, ()))
        if findings.figure is not None and job.plot is not None:
            save_plot(findings.figure, job.plot)  # First, so that an output on disk means a finished job.
        self._save_psf(job, findings.results, image)
        clipped = write_image(job.output, replace(first, others=tuple(others)), dtype=self.destination.dtype)
        missing = sum(
            0 if one.mask is None else int(np.count_nonzero(~one.mask)) for one in (image, *image.others)
        )
        result = combined(findings.results, self.task.tol)
        return Outcome(
            file, image, result, clipped, findings.suggestions, missing, None, share, self.holes.fill
        )

    def _solve(self, job: Job, image: Image, findings: _Findings, excerpt: Excerpt | None) -> Image:
        wholes, region = (None, None) if excerpt is None else (excerpt.whole_frames(image), excerpt.region)
        count = frame_count(image)
        labels = (frame_label(job.source.name, number, count) for number in range(1, count + 1))

        def solve(frame: Image) -> Result | None:
            label, whole = next(labels), frame if wholes is None else next(wholes)
            if frame.mask is not None and not frame.mask.any():
                return None
            with progress(label, tol=self.task.tol, quiet=self.reporter.quiet) as callback:
                result = self.task.solve(whole, callback, region=region)
            if not findings.results:
                self._study(job, frame, result, findings)
            findings.results.append(replace(result, x=None, filled=None, dual=None, history=()))
            return result

        return restore_frames(image, solve, fill=self.holes.fill)

    def _save_psf(self, job: Job, results: Sequence[Result], image: Image) -> None:
        if job.psf is not None:
            psfs = [result.psf for result in results if result.psf is not None]
            write_psf(job.psf, psfs, image, self.pixel_size)

    def _study(self, job: Job, frame: Image, result: Result, findings: _Findings) -> None:
        """Draw and judge the first frame, which speaks for the file."""
        if self.reporter.json or not self.reporter.quiet:
            from restore.workflows.advice import suggestions

            models = {name: self.task.arguments[name] for name in ("noise", "prior")}
            findings.suggestions = suggestions(
                frame.data, result, channel_axis=frame.channel_axis, task=self.task.name, **models
            )
        if job.plot is not None and len(self.strengths) < 2:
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
