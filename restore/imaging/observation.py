"""What was measured: the picture, the optics that it came through, and the light that was there anyway."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

from ..core.types import Array
from .picture import Picture, dimensions

if TYPE_CHECKING:
    from ..operators.blur import Blur

#: A stack's scene is wide if it is this many times the stack's size, under a PSF of this many voxels. Rules of thumb
#: that pick out a microscope's haze.
_WIDE_SCENE, _LARGE_PSF = 2.5, 5000


class Optics(NamedTuple):
    """A checked PSF, and what it saw beyond the picture's edges."""

    psf: Array
    boundary: str
    #: In blind deconvolution, the side of the square in which the PSF is sought. Otherwise 0.
    blind_size: int = 0
    #: Whether an unknown border may be narrower than the PSF's reach: see `Blur`.
    compact: bool = False
    #: The PSF of each channel, where they differ. ``psf`` is then their mean, which only tells their reach.
    channels: tuple[Array, ...] = ()


@dataclass(frozen=True, eq=False)
class Observation:
    picture: Picture
    #: None for denoising.
    optics: Optics | None
    #: For photon counts: one number for each plane, or an array in the shape of ``picture.channels``.
    background: Array

    @property
    def is_blind(self) -> bool:
        return self.optics is not None and self.optics.blind_size > 0

    def blur(self) -> "Blur | None":
        """The operator A from the scene to one plane of the picture, or None where it is the identity."""
        if self.optics is None:
            return None
        from ..operators.blur import Blur

        return Blur(self.optics.psf, self.picture.shape, self.optics.boundary, self.optics.compact)

    @property
    def has_wide_scene(self) -> bool:
        """Whether most of a stack's scene lies outside it, where the data hardly see it and it settles slowly."""
        optics, shape = self.optics, self.picture.shape
        if (
            optics is None
            or optics.boundary != "unknown"
            or dimensions(shape) < 3
            or optics.psf.size < _LARGE_PSF
        ):
            return False
        scene = math.prod(n + k - 1 for n, k in zip(shape, optics.psf.shape, strict=True))
        return scene > _WIDE_SCENE * math.prod(shape)

    def compact(self) -> Self:
        """The same observation, of a scene with a narrower unknown border where the PSF allows it."""
        return self if self.optics is None else replace(self, optics=self.optics._replace(compact=True))

    def channel(self, index: int) -> Self:
        """One channel alone, with its own PSF if it has one."""
        optics = self.optics
        if optics is not None and optics.channels:
            optics = optics._replace(psf=optics.channels[index], channels=())
        background = self.background[index : index + 1]
        return replace(self, picture=self.picture.channel(index), optics=optics, background=background)

    def part(self, box: Sequence[slice]) -> Self:
        """The observation within ``box``, which has a slice for each axis of a plane."""
        background = self.background[:, *box] if self.background.ndim > 1 else self.background
        return replace(self, picture=self.picture.part(box), background=background)
