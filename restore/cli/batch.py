"""Which files to restore, and where each result goes. All of it is settled before the first solve."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, takewhile
from pathlib import Path

from restore.cli.plots import check_plot
from restore.io.atomic import check_replaceable, check_writable, real_path
from restore.io.images.formats import ZARR, format_found, format_named, is_ome_name, is_zarr_name, split_name
from restore.io.images.sidecars import sidecar_files
from restore.io.large import is_store, unfinished_store
from restore.workflows.psf_files import check_psf_format

_MARK = "_restored"
#: So that a part never passes for the whole, as it would under --skip-existing.
_REGION_MARK = "_region"


@dataclass(frozen=True)
class Job:
    source: Path
    output: Path
    plot: Path | None = None
    skip: str | None = None  # Why there is nothing to do.
    error: Exception | None = None  # Why it cannot be done.
    psf: Path | None = None  # Where to write the PSF that was used.

    @property
    def extras(self) -> list[Path]:
        """The files that are written besides the output."""
        return [path for path in (self.plot, self.psf) if path is not None]


@dataclass(frozen=True)
class Destination:
    """The flags that say what to write."""

    output: str | None = None
    plot: Path | None = None
    dtype: str | None = None
    force: bool = False
    skip_existing: bool = False
    psf: Path | None = None
    is_region: bool = False

    def plan(self, inputs: Sequence[Path], also_read: Sequence[Path] = ()) -> list[Job]:
        """Return a job for each file named and each image in the folders named. `also_read` is left alone."""
        if self.force and self.skip_existing:
            raise ValueError("give --force or --skip-existing, not both")
        is_batch = len(inputs) > 1 or _is_folder(inputs[0])
        folder = self._folder(is_batch)
        if self.output is not None and folder is None:
            jobs = [Job(inputs[0], Path(self.output), self.plot, psf=self.psf)]
            if not is_zarr_name(jobs[0].output):
                format_named(jobs[0].output)
            elif self.is_region:
                raise ValueError("a region is not written as Zarr; end the name in .tif or .ome.tif")
            # One file may be restored in place, by naming it as the output.
            in_place = (
                not self.is_region
                and inputs[0].is_file()
                and _identity(inputs[0]) == _identity(jobs[0].output)
            )
            return _protecting(jobs, also_read if in_place else [*also_read, *inputs])
        sources = _listed(inputs, [*also_read, *filter(None, [self.plot, self.psf])] if is_batch else [])
        jobs = _with_distinct_outputs([self._job(source, folder) for source in sources])
        if is_batch:
            jobs = _skipping_own_outputs(jobs, named=set(inputs))
        jobs = [
            replace(job, plot=_own_name(job, self.plot, is_batch), psf=_own_name(job, self.psf, is_batch))
            for job in jobs
        ]
        if folder is not None and any(job.error is None for job in jobs):
            folder.mkdir(parents=True, exist_ok=True)
        return _protecting(jobs, [*also_read, *(job.source for job in jobs if job.skip is None)])

    def check(self, job: Job, sidecars: Mapping[str, bytes]) -> None:
        """Raise if the job's files cannot be written, with the input's `sidecars` beside the output."""
        if is_zarr_name(job.output):
            _check_store(job.output, force=self.force)
        else:
            check_writable(job.output, force=self.force)
            for path, content in sidecar_files(job.output, sidecars).items():
                # The same one is the input's own, or was left by a run that was interrupted.
                if not (path.is_file() and path.read_bytes() == content):
                    check_writable(path, force=self.force)
        if job.plot is not None:
            check_plot(job.plot, job.source, job.output, force=self.force or self.skip_existing)
        if job.psf is not None:
            check_psf_format(job.psf)
            if _identity(job.psf) in map(_identity, filter(None, [job.source, job.output, job.plot])):
                raise ValueError(
                    f"--save-psf {job.psf} is also an input or an output; give it a name of its own"
                )
            check_writable(job.psf, force=self.force or self.skip_existing)

    def _folder(self, is_batch: bool) -> Path | None:
        if self.output is None:
            return None
        if re.fullmatch(r"-[-a-z]*", self.output):  # Standard output, or a flag where the name was forgotten.
            raise ValueError(f"-o takes the name of a file or a folder, not {self.output}")
        path = Path(self.output)
        if not is_zarr_name(path) and (path.is_dir() or self.output.endswith(("/", os.sep))):
            return path
        if is_batch and (path.exists() or split_name(path)[1]):
            raise ValueError(f"with several inputs, -o must name a folder, and {path} is a file's name")
        return path if is_batch or not (path.suffix or path.exists()) else None

    def _job(self, source: Path, folder: Path | None) -> Job:
        stem, suffix = split_name(source)
        if folder is None:  # An array within a store gets its result beside the store.
            folder = next(
                (above.parent for above in reversed(source.parents) if is_store(above)), source.parent
            )
        try:
            found = ZARR if is_zarr(source) else format_found(source)
        except (OSError, ValueError) as error:
            return Job(source, folder / f"{stem}{_MARK}{suffix}", error=error)
        if found.written_as is not None:
            suffix = found.written_as
        elif found is ZARR and self.is_region:
            suffix = ".ome.tif" if is_ome_name(suffix) else ".tif"
        elif self.dtype is not None and found.depths:
            suffix = ".tif"
        elif suffix.lower() not in found.suffixes:  # The name lies, or says nothing.
            suffix = found.suffixes[0]
        return Job(source, folder / f"{stem}{_MARK}{_REGION_MARK * self.is_region}{suffix}")


def is_zarr(path: Path) -> bool:
    return is_store(path) or (is_zarr_name(path) and not path.is_file())


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def _check_store(path: Path, *, force: bool) -> None:
    if path.is_file() or (path.is_dir() and any(path.iterdir()) and not is_store(path)):
        raise FileExistsError(f"cannot write {path}: it exists, and is not a Zarr store")
    check_replaceable(path, force=force)


def _listed(inputs: Sequence[Path], excluded: Sequence[Path]) -> list[Path]:
    """Return the files, each once, with each folder's images in its place."""
    files: dict[str, Path] = {}
    for given in inputs:
        inside = [given]
        if _is_folder(given):
            inside = sorted(path for path in given.iterdir() if split_name(path)[1] and not _is_folder(path))
            inside = [path for path in inside if not path.name.startswith(".")]
            if not inside:
                raise ValueError(f"the folder {given} holds no image files")
        for path in inside:
            files.setdefault(str(path.parent.resolve() / path.name), path)
    left_alone = {_identity(path) for path in excluded}
    return [path for path in files.values() if _identity(path) not in left_alone]


def _identity(path: Path) -> str:
    """Return what two names share if any common file system would take them for one file."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _with_distinct_outputs(jobs: list[Job]) -> list[Job]:
    """Where outputs would coincide, name each by as much of its input's path as tells them apart."""
    groups: dict[str, list[Job]] = {}
    for job in jobs:
        groups.setdefault(_identity(job.output), []).append(job)
    taken, outputs = set(groups), {}
    for group in (group for group in groups.values() if len(group) > 1):
        folders = [job.source.parent.resolve().parts for job in group]
        shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False))))
        for job, folder in zip(group, folders, strict=True):
            name = job.source.name if folders.count(folder) > 1 else split_name(job.source)[0]
            name = "_".join([*(part.strip(":\\/") for part in folder[shared:]), name])
            ending = _MARK + job.output.name.rpartition(_MARK)[2]
            numbered = chain([name], (f"{name}_{number}" for number in count(2)))
            choices = (job.output.with_name(stem + ending) for stem in numbered)
            outputs[job.source] = next(choice for choice in choices if _identity(choice) not in taken)
            taken.add(_identity(outputs[job.source]))
    return [replace(job, output=outputs.get(job.source, job.output)) for job in jobs]


def _skipping_own_outputs(jobs: list[Job], named: set[Path]) -> list[Job]:
    """Skip what an earlier run wrote, though a folder of results can still be given to a second command."""
    originals = {name for job in jobs for name in (job.source.name, split_name(job.source)[0])}
    outputs = {_identity(job.output) for job in jobs}

    def is_ours(job: Job) -> bool:
        original, mark, rest = split_name(job.source)[0].rpartition(_MARK)
        if not mark or rest[:1] not in ("", "_"):
            return False
        in_place = job.source not in named and job.source.parent.resolve() == job.output.parent.resolve()
        return original in originals or _identity(job.source) in outputs or (in_place and not rest)

    return [replace(job, skip="it is the output of an earlier run") if is_ours(job) else job for job in jobs]


def _own_name(job: Job, path: Path | None, is_batch: bool) -> Path | None:
    """In a batch, each plot and each PSF is named after its output."""
    if path is None or not is_batch:
        return path
    stem, suffix = split_name(job.output)
    return path.with_name(f"{stem}_{suffix[1:].replace('.', '_')}_{path.name}")


def _protecting(jobs: list[Job], inputs: Sequence[Path]) -> list[Job]:
    """Refuse a job that would replace one of `inputs`, be it through a link or with a whole store."""
    protected = set().union(*map(_with_folders, inputs))

    def refusal(job: Job) -> Exception | None:
        replaced = [job.output, *job.extras]
        if is_zarr_name(job.output):
            replaced.append(unfinished_store(job.output))
        for path in replaced:
            if _identity(path) in protected:
                return ValueError(f"writing {path} would replace an input")
        for path in job.extras:
            if _identity(job.output) in _with_folders(path.parent):
                return ValueError(f"{path} would be lost when {job.output} is replaced")
        return job.error

    return [replace(job, error=refusal(job)) for job in jobs]


def _with_folders(path: Path) -> set[str]:
    """Return the identities of `path` and of every folder that holds it, or holds the link to it."""
    places = (real_path(path), real_path(path.parent) / path.name)
    return {_identity(one) for place in places for one in (place, *place.parents)}
