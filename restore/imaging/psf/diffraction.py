"""A microscope's PSF, by scalar diffraction theory.

A point that lies z out of focus gives, at the distance r from the axis, the amplitude

    a(r, z) = ∫₀¹ J₀(k·NA·ρ·r) exp(i·k·W(ρ, z)) ρ dρ,    k = 2π / wavelength,

and the intensity |a|². With c(n) = √(n² − NA²ρ²), the optical path is W = depth·c(sample) − (z + z₀)·c(immersion).
That is the model of Gibson and Lanni, "Experimental test of an analytical model of aberration in an oil-immersion
objective lens used in three-dimensional light microscopy", with the coverslip that the objective was designed for.
z₀ puts the brightest plane at z = 0. All lengths here are in µm.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j0, roots_legendre

from ...core.types import Array

#: The first dark ring of an Airy pattern has this radius, in units of wavelength / NA.
AIRY_RADIUS = 0.60983
#: Radial profiles are tabulated at this many points for each Airy radius, and interpolated linearly.
_STEPS_PER_RADIUS = 40
#: The PSF is drawn this many Airy radii beyond the cone of light. In focus, about 2% of the light lies further out.
_RINGS = 8
#: A confocal PSF is drawn this many depths of focus, wavelength / (n − √(n² − NA²)), above and below its centre.
_CONFOCAL_DEPTHS = 6


@dataclass(frozen=True)
class Microscope:
    na: float
    #: Of the emitted light.
    wavelength: float
    #: The refractive indices of the immersion medium and of the sample.
    index: float
    sample_index: float
    #: How far below the coverslip the specimen lies.
    depth: float = 0.0
    #: For a confocal microscope: the pinhole's diameter in Airy units, and the laser's wavelength.
    pinhole: float | None = None
    excitation: float | None = None

    @property
    def airy_radius(self) -> float:
        return AIRY_RADIUS * self.wavelength / self.na

    @property
    def depth_of_focus(self) -> float:
        """The distance along the axis from the focus to the first minimum."""
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def psf(self, pixel_size: tuple[float, ...], shape: tuple[int, ...]) -> Array:
        """The PSF for a picture or a stack of ``shape``, no larger than that. A picture gets the focal plane."""
        planes = (shape[0] - 1) // 2 if len(shape) == 3 else 0
        if planes and self.pinhole is not None:
            planes = min(planes, math.ceil(_CONFOCAL_DEPTHS * self.depth_of_focus / pixel_size[0]))
        z = np.arange(-planes, planes + 1) * pixel_size[0]
        cone = z[-1] * self.na / math.sqrt(self.index**2 - self.na**2)
        reach = cone + _RINGS * self.airy_radius
        rows, columns = (
            self._samples(step, min(math.ceil(reach / step), (length - 1) // 2))
            for step, length in zip(pixel_size[-2:], shape[-2:], strict=True)
        )
        distances = np.hypot(rows[:, :, None, None], columns)
        step = self.airy_radius / _STEPS_PER_RADIUS
        radii = np.arange(0, min(distances.max(), 2 * reach) + 2 * step, step)
        psf = np.stack(
            [
                np.interp(distances, radii, profile, right=0).mean(axis=(1, 3))
                for profile in self._profiles(radii, z)
            ]
        )
        return psf if len(shape) == 3 else psf[0]

    def _samples(self, step: float, reach: int) -> Array:
        """Where to sample each pixel: at its centre or, if it is too coarse to resolve the PSF, all over it."""
        nyquist = self.wavelength / (4 * self.na)
        count = min(max(round(step / nyquist), 1), _STEPS_PER_RADIUS)
        return step * np.add.outer(np.arange(-reach, reach + 1), (np.arange(count) + 0.5) / count - 0.5)

    def _profiles(self, radii: Array, z: Array) -> Array:
        """The PSF as (z, radius). A confocal one is the laser's focus times the light that passes the pinhole."""
        z = z + self._best_focus()
        if self.pinhole is None:
            return self._intensity(self.wavelength, radii, z)
        laser = self._intensity(self.excitation or self.wavelength, radii, z)
        opening = self.pinhole * self.airy_radius
        step = min(radii[1], opening / _STEPS_PER_RADIUS)
        if opening < radii[1]:  # so small that it is a point
            return laser * self._intensity(self.wavelength, radii, z)
        step = max(step, radii[1] / 4)
        rings = np.arange(step / 2, radii[-1] + opening, step)
        # The angle of each ring around the emitter that lies inside a pinhole whose centre is `radii` away.
        cosines = (rings[:, None] ** 2 + radii**2 - opening**2) / np.maximum(
            2 * rings[:, None] * radii, 1e-30
        )
        arcs = rings[:, None] * np.arccos(cosines.clip(-1, 1))
        return laser * (self._intensity(self.wavelength, rings, z) @ arcs)

    def _best_focus(self) -> float:
        """z₀. A sample of another index moves the focus, to between the paraxial rays' and the marginal rays'."""
        if not self.depth or self.sample_index == self.index:
            return self.depth
        paraxial = self.depth * self.index / self.sample_index
        span = 2 * abs(paraxial - self.depth) + self.depth_of_focus
        z = paraxial + np.arange(-span, span, self.depth_of_focus / _STEPS_PER_RADIUS)
        return float(z[self._intensity(self.wavelength, np.zeros(1), z).argmax()])

    def _intensity(self, wavelength: float, radii: Array, z: Array) -> Array:
        k = 2 * math.pi / wavelength

        def path(rho: Array, z: Array) -> Array:
            # Beyond the critical angle the root is imaginary, and the light dies away with depth.
            sample, immersion = (
                np.sqrt(n**2 - (self.na * rho) ** 2 + 0j) for n in (self.sample_index, self.index)
            )
            return self.depth * sample - z[:, None] * immersion

        # Gauss–Legendre quadrature, with a node for each radian that the integrand turns through.
        turn = np.abs(np.diff(path(np.linspace(0, 1, 64), z[[0, -1]]).real)).sum(axis=1).max()
        nodes, weights = roots_legendre(32 + math.ceil(k * (turn + self.na * radii[-1])))
        rho = (nodes + 1) / 2
        pupil = np.exp(1j * k * path(rho, z)) * rho * weights
        bessel = j0(k * self.na * np.outer(rho, radii))
        return np.square(pupil.real @ bessel) + np.square(pupil.imag @ bessel)
