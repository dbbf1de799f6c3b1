"""From a user's ``psf`` argument to the PSF of each channel, with the repairs that were asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core import checks
from ...core.text import option
from ...core.types import Array
from ...core.warn import warn
from ..picture import Picture
from . import measured
from .shapes import as_psf, checked_array, trimmed

#: A longer PSF loses its empty margins. One saved at the size of the image would else double the scene on each axis.
_COMPACT_PSF = 33
#: Margins count as empty if they hold less than this share of the PSF.
_EMPTY = 1e-9
#: Pixel sizes that differ by less than this share are taken as equal, since files round them.
_SAME_SIZE = 0.01
#: Pixel sizes that differ by more than this factor are in different units.
_OTHER_UNIT = 20.0


@dataclass
class Repairs:
    """Whether faults are repaired or only named, and the repairs that were made."""

    wanted: bool
    made: list[str] = field(default_factory=list)

    def allow(self, name: str, fault: str, remedy: str) -> bool:
        """Report a fault, and say whether to repair it."""
        if self.wanted:
            warn(f"{fault}; {remedy} ({option('repair', False)} prevents that)")
            self.made += [name] * (name not in self.made)
        else:
            warn(f"{fault}, which can spoil the result; with {option('repair', True)}, {remedy}")
        return self.wanted


def checked_pixel_size(value: object, ndim: int, name: str) -> tuple[float, ...] | None:
    if value is None:
        return None
    steps = tuple(
        checks.number(step, name, positive=True) for step in np.ravel(np.array(value, dtype=object))
    )
    if len(steps) not in (1, ndim):
        raise ValueError(f"{option(name)} takes one number or one for each of {ndim} axes, not {len(steps)}")
    return steps * (ndim // len(steps))


@dataclass(frozen=True)
class PsfIntake:
    picture: Picture
    boundary: str
    repairs: Repairs
    #: In µm: the picture's, and that of a PSF which is given as an array.
    pixel_size: tuple[float, ...] | None = None
    psf_pixel_size: tuple[float, ...] | None = None
    centre: bool = False
    #: Whether the PSF is a microscope's, which blurs a scene and does not move it.
    is_microscope: bool = False

    def psfs(self, psf: object) -> list[Array]:
        """One PSF for all channels, or one for each."""
        return [self._prepared(one) for one in self._for_channels(psf)]

    def _for_channels(self, psf: object) -> Sequence[object]:
        picture, ndim = self.picture, len(self.picture.shape)
        if picture.channel_axis is None:
            return [psf]
        if (
            isinstance(psf, list | tuple)
            and psf
            and all(isinstance(one, str) or np.ndim(one) == ndim for one in psf)
        ):
            each: Sequence[object] = psf
        elif isinstance(psf, np.ndarray) and psf.ndim == ndim + 1:
            each = list(np.moveaxis(psf, picture.channel_axis, 0))
        else:
            return [psf]
        if len(each) != len(picture):
            raise ValueError(
                f"psf has {ndim + 1} dimensions, so it needs one PSF for each of {len(picture)} channels, "
                f"not {len(each)}"
            )
        return each

    def _prepared(self, psf: object) -> Array:
        shape = self.picture.shape
        if not isinstance(psf, str):
            psf = self._placed(self._resampled(self._aligned(self._levelled(checked_array(psf, shape)))))
        kernel = self.as_given(psf)
        return kernel if self.boundary == "periodic" else _within_reach(kernel, shape)

    def as_given(self, psf: object) -> Array:
        """One PSF, with nothing done to it that would change a result."""
        kernel = as_psf(psf, self.picture.shape, self.pixel_size)
        is_roomy = self.boundary != "periodic" and max(kernel.shape) > _COMPACT_PSF
        return trimmed(kernel, _EMPTY) if is_roomy else kernel

    def _levelled(self, psf: Array) -> Array:
        if (found := measured.find_pedestal(psf)) is None:
            return psf
        fault = f"the psf stands on a pedestal of {found[0]:.4g}, such as a camera's offset"
        if self.repairs.allow("psf pedestal", fault, "the pedestal is subtracted"):
            return measured.without_pedestal(psf, *found)
        return psf

    def _aligned(self, psf: Array) -> Array:
        if not (self.is_microscope and (offset := measured.offset_between_pixels(psf)).any()):
            return psf
        fault = f"the psf's core lies between its middle pixels, {_listed(np.round(offset, 1) + 0)} from its centre"
        if self.repairs.allow("psf aligned", fault, "the psf is moved, so that the result is not shifted"):
            return measured.moved(psf, -offset)
        return psf

    def _resampled(self, psf: Array) -> Array:
        if self.psf_pixel_size is None:
            return psf
        if self.pixel_size is None:
            raise ValueError(f"{option('psf_pixel_size')} needs the image's {option('pixel_size')} too")
        ratios = np.divide(self.pixel_size, self.psf_pixel_size)
        ratios[(np.abs(ratios - 1) < _SAME_SIZE) | (np.array(psf.shape) == 1)] = 1
        if np.all(ratios == 1):
            return psf
        fault = f"the psf's pixel size is {_listed(self.psf_pixel_size)} µm, "
        fault += f"and the image's is {_listed(self.pixel_size)}"
        if self.repairs.wanted and max(*ratios, *(1 / ratios)) > _OTHER_UNIT:
            raise ValueError(
                f"{fault}: one must be wrong; give {option('pixel_size')} or {option('psf_pixel_size')}"
            )
        if self.repairs.allow("psf resampled", fault, "the psf is resampled"):
            return measured.resampled(psf, list(ratios))
        return psf

    def _placed(self, psf: Array) -> Array:
        if self.centre:
            return measured.centred(psf)
        if measured.is_off_centre(psf):
            warn(
                f"the psf is off centre by {_listed(np.round(measured.offset_of(psf), 1) + 0)} pixels, so the result "
                f"is shifted; that is right for a camera shake, and otherwise {option('center_psf', True)} centres it"
            )
        return psf


def _within_reach(psf: Array, shape: tuple[int, ...]) -> Array:
    """``psf`` without the part that reaches further than from one end of the picture to the other."""
    box = tuple(slice(max(k // 2 - n + 1, 0), k // 2 + n) for k, n in zip(psf.shape, shape, strict=True))
    kept = psf[box]
    if kept.shape == psf.shape:
        return psf
    if not kept.sum() > 0:
        raise ValueError(
            f"psf is larger than the image, and its light lies further from its centre than {shape}"
        )
    warn(
        f"the psf reaches beyond the whole image, so it is cut from {psf.shape} to {kept.shape}, "
        f"with {kept.sum():.0%} of its light"
    )
    return kept / kept.sum()


def _listed(numbers: Sequence[float] | Array) -> str:
    return " × ".join(f"{number:.4g}" for number in numbers)
