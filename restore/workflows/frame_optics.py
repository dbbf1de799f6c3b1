"""The PSF and the pixel size for each frame of a file, from the user's words and the files' metadata."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from restore.imaging.psf.microscope_names import completed, kind_of
from restore.io.images import Image
from restore.io.images.axes import SPATIAL


@dataclass(frozen=True)
class FrameOptics:
    #: One for all channels, or one for each: a name, or the image of a PSF.
    psfs: Sequence[str | Image]
    #: In µm, in place of what the files say.
    pixel_size: tuple[float, ...] | None = None
    psf_pixel_size: tuple[float, ...] | None = None

    @property
    def is_3d(self) -> bool:
        """Whether the user's words can only mean a volume."""
        first = self.psfs[0]
        if isinstance(first, Image):
            return first.data.ndim == 3
        return len(self.pixel_size or ()) == 3 or (kind_of(first) == "gaussian" and first.count(",") == 2)

    def __call__(self, frame: Image) -> dict[str, Any]:
        """Return the arguments of `deconvolve` that depend on the frame."""
        chosen = self._for_frame(frame)
        known, channel = frame._header.optics, frame._header.channel or 0
        psfs = [
            completed(one, known[channel] if channel < len(known) else {})
            if isinstance(one, str)
            else one.data
            for one in chosen
        ]
        arguments: dict[str, Any] = {
            "psf": psfs if len(psfs) > 1 else psfs[0],
            "pixel_size": self.pixel_size or frame.pixel_size,
        }
        arguments["spacing"] = None if self.pixel_size else frame.spacing or 1.0
        if isinstance(chosen[0], Image):
            arguments |= self._pixel_sizes(frame, chosen[0])
        return arguments

    def _for_frame(self, frame: Image) -> Sequence[str | Image]:
        header = frame._header
        if len(self.psfs) == 1:
            return self.psfs
        count = 1
        if header.channel is not None:
            axis = header.axes.index("C")
            count = header.shape[axis] - (header.alpha is not None and header.alpha[0] == axis)
        elif frame.channel_axis is not None:
            count = frame.data.shape[frame.channel_axis]
        if count != len(self.psfs):
            raise ValueError(f"there are {len(self.psfs)} PSFs, but the image's channels number {count}")
        return self.psfs if header.channel is None else [self.psfs[header.channel]]

    def _pixel_sizes(self, frame: Image, psf: Image) -> dict[str, Any]:
        """Along an axis whose step either file leaves out, the two are taken to agree."""
        letters = [letter for letter in frame.axes if letter in SPATIAL]
        own, its = (one._header.spacing if one._header.calibrated else {} for one in (frame, psf))
        steps = self.pixel_size or (tuple(own.get(letter, own["X"]) for letter in letters) if own else None)
        if self.psf_pixel_size or not (steps and its) or len(steps) not in (1, len(letters)):
            return {"pixel_size": steps, "psf_pixel_size": self.psf_pixel_size}
        each = zip(letters, steps * (len(letters) // len(steps)), strict=True)
        psf_steps = [
            its.get(letter, step) if self.pixel_size or letter in own else step for letter, step in each
        ]
        return {"pixel_size": steps, "psf_pixel_size": psf_steps}
