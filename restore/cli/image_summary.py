"""What is said about each image file: a few lines, or one of JSON."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from restore.cli.batch import Job
from restore.cli.report import Reporter, result_lines, result_record
from restore.io.images import Image
from restore.io.images.axes import as_volume, describe_shape
from restore.io.images.formats import FORMATS, split_name
from restore.io.images.reading import ImageFile

if TYPE_CHECKING:
    from restore.core.result import Result

_WRITTEN = {suffix for known in FORMATS for suffix in known.suffixes}
_APART = {"T": "time points", "C": "channels", "I": "pages"}


@dataclass(frozen=True)
class Outcome:
    file: ImageFile
    image: Image  # As it was read.
    result: Result
    clipped: int
    suggestions: list[str]
    missing: int
    tiles: int | None = None


def report_outcome(reporter: Reporter, job: Job, outcome: Outcome, warned: list[str]) -> None:
    image, header, notes = outcome.image, outcome.file.headers[0], _notes(outcome)
    missing = outcome.missing
    read = [f"{outcome.file.format.name} {describe_shape(header.shape)} ({header.axes}) {_depth(image)}"]
    read += _reading(image)
    if missing:
        read.append(f"{_values(missing)} missing{' or transparent' * (image.alpha is not None)}")
    if image.others:
        read.append(f"and {len(image.others)} more image{'s' * (len(image.others) > 1)}")
    wrote = str(job.output)
    if outcome.clipped:
        wrote += f"; {_values(outcome.clipped)} clipped (--dtype float32 keeps them)"
    lines = [
        ("Read", f"{job.source}: {', '.join(read)}"),
        *(("Note", note) for note in notes),
        *_solve_lines(outcome),
        ("Wrote", wrote),
        *([("Plotted", str(job.plot))] if job.plot else []),
        *(("Hint", suggestion) for suggestion in outcome.suggestions),
    ]
    record = {
        "input": job.source,
        "output": job.output,
        **result_record(outcome.result),
        "shape": header.shape,
        "axes": header.axes,
        "missing": missing,
        "clipped": outcome.clipped,
        "notes": [*notes, *outcome.suggestions],
        "warnings": warned,
    }
    reporter.summary(lines, record)


def _solve_lines(outcome: Outcome) -> list[tuple[str, str]]:
    from restore.tasks.noise.camera import DESCRIBED, describe_noise

    result = outcome.result
    chosen = {name: value for name, value in result.chosen.items() if name not in DESCRIBED}
    mismatch, noise = chosen.pop("overlap_mismatch", None), describe_noise(result.chosen)
    lines = [*([("Noise", noise)] if noise else []), *result_lines(replace(result, chosen=chosen))]
    caveat = result.message.partition("). ")[2]  # what follows the account of the tolerance
    caveat = caveat.partition("where they meet.")[2].strip() if mismatch is not None else caveat
    lines += [("", caveat)] * bool(caveat)
    if outcome.tiles is None:
        return lines
    how = "solved as one problem; an iteration is a round over them"
    if mismatch is not None:
        how = f"which differ by at most {np.max(mismatch):.2g} where they meet"
    tiles = f"{outcome.tiles:,}, {how}" if outcome.tiles > 1 else "1"
    return [("Tiles", tiles), *lines]


def report_skip(reporter: Reporter, job: Job) -> None:
    output = job.output if job.output.exists() else None
    record = {"input": job.source, "output": output, "status": "skipped", "notes": [job.skip]}
    reporter.summary([("Skipped", f"{job.source}: {job.skip}")], record)


def _values(count: int) -> str:
    return f"{count:,} value{'' if count == 1 else 's'}"


def _depth(image: Image) -> str:
    packing = image._header.packing
    if packing is None:
        return image._header.dtype.name
    return f"{packing.bits}-bit" if packing.bits else f"scaled {packing.dtype.name}"


def _reading(image: Image) -> list[str]:
    """Say what is done with each axis."""
    said = ["colour"] if image.color else []
    if image.alpha is not None:
        said.append("with alpha")
    for letter, size in zip(image.axes, image.data.shape, strict=True):
        if letter in _APART and size > 1:
            said.append(f"{size} {_APART[letter]} kept apart")
    if "Z" in image.axes:
        said.append("smoothed as a volume")
    if image.spacing is not None:
        said.append(f"spacing {':'.join(f'{step:.4g}' for step in image.spacing)}")
    return said


def _notes(outcome: Outcome) -> list[str]:
    file, header = outcome.file, outcome.file.headers[0]
    notes = list(dict.fromkeys(note for one in file.headers for note in one.notes))
    if header.guessed:
        volume = as_volume(header.axes)
        notes.append(
            f"the file does not name its axes: read as {header.axes}; for a volume pass --axes {volume}"
        )
    suffix = split_name(file.path)[1].lower()
    if suffix in _WRITTEN and suffix not in file.format.suffixes:
        notes.append(f"it is a {file.format.name} file, although its name ends in {suffix}")
    return notes
