"""Convolution with a point spread function, by FFT."""

import math
from contextlib import AbstractContextManager

import numpy as np
import scipy.fft

from ..core.caching import cached_property
from ..core.types import Array

BOUNDARIES = ("unknown", "periodic", "reflect")
#: A transform of fewer values than this gains nothing from threads. A rule of thumb.
_THREADED_SIZE = 200_000
#: A compact scene's margins are this share of the PSF's reach. Every slice of a widefield PSF holds as much light as
#: the one in focus, so along Z they are wider: with the narrow ones, simulated stacks lost up to 5 dB.
_MARGIN, _AXIAL_MARGIN = 0.5, 0.75
#: That is along the axes where the reach is over this share of the picture's length. Below it, little would be saved.
_LONG_REACH = 1 / 8
#: But no more than this share of Σ psf² may lie beyond half the reach. A rule of thumb that admits the haze of a
#: microscope, and not a streak or a disk.
_FAINT_TAILS = 0.1


class Blur:
    """A: from a scene to its blurred picture of ``picture_shape``, centred as by `scipy.ndimage.convolve`.

    With an ``"unknown"`` border the scene is larger than the picture by the PSF's reach, so that it holds all
    that the picture saw. With the other two it has the picture's shape, and is wrapped or mirrored beyond it.
    A ``compact`` scene has a narrower unknown border where the PSF has long, faint tails. The scene then wraps
    around, so the tails see the border of the far side, but never the far side of the picture.
    Vectors are flat, and every product is computed in its argument's precision: float32 is twice as fast.
    """

    def __init__(
        self, psf: Array, picture_shape: tuple[int, ...], boundary: str, compact: bool = False
    ) -> None:
        self.psf, self.picture_shape, self.boundary = psf, picture_shape, boundary
        self.compact = compact and boundary == "unknown"
        #: How far the scene that a picture sees goes on before and after it, along each axis.
        self.margins = [(length - 1 - length // 2, length // 2) for length in psf.shape]
        for axis, length in enumerate(picture_shape):
            if self.compact and _has_long_faint_tails(psf, axis, length):
                share = _AXIAL_MARGIN if axis == len(picture_shape) - 3 else _MARGIN
                spare = fast_length(length + int(share * psf.shape[axis])) - length
                self.margins[axis] = (spare // 2, spare - spare // 2)
        self._padded = tuple(n + sum(margins) for n, margins in zip(picture_shape, self.margins, strict=True))
        self.scene_shape = self._padded if boundary == "unknown" else picture_shape
        self.shape = (math.prod(picture_shape), math.prod(self.scene_shape))
        self.is_periodic = boundary == "periodic"
        self.torus = picture_shape if self.is_periodic else tuple(map(fast_length, self._padded))
        self._spectra: dict[tuple[str, type], Array] = {}

    def matvec(self, x: Array) -> Array:
        """Ax."""
        return self._filter(self.mirror(x), "forward", self.picture_shape).ravel()

    def rmatvec(self, u: Array) -> Array:
        """Aᵀu."""
        whole = self.picture_shape if self.is_periodic else self._padded
        return self.fold(self._filter(u.reshape(self.picture_shape), "adjoint", whole))

    def normal(self, x: Array, weights: Array | None) -> Array:
        """AᵀWAx, where None stands for unit weights."""
        if weights is None and self.is_periodic:
            return self._filter(self.mirror(x), "normal", self.torus).ravel()
        picture = self.matvec(x)
        if weights is not None:
            picture *= weights
        return self.rmatvec(picture)

    def majorant(self, weights: Array) -> Array:
        """A diagonal M ⪰ AᵀWA. By Jensen's inequality it is |A|ᵀW|A|1."""
        return float(np.abs(self.psf).sum()) * self._magnitude.rmatvec(weights).astype(np.float64)

    @cached_property
    def _magnitude(self) -> "Blur":
        if self.psf.min() >= 0:
            return self
        return Blur(np.abs(self.psf), self.picture_shape, self.boundary, self.compact)

    @cached_property
    def unmirrored(self) -> "Blur":
        """The blur that acts on what `mirror` returns."""
        return Blur(self.psf, self.picture_shape, "unknown") if self.boundary == "reflect" else self

    def crop(self, x: Array) -> Array:
        """The part of a scene that lies under the picture."""
        if self.boundary != "unknown":
            return x
        box = tuple(slice(m[0], m[0] + n) for m, n in zip(self.margins, self.picture_shape, strict=True))
        return x.reshape(self.scene_shape)[box].ravel()

    def pad(self, picture: Array) -> Array:
        """A scene that continues ``picture`` beyond its edges: a first guess."""
        if self.boundary != "unknown":
            return picture
        return np.pad(picture.reshape(self.picture_shape), self.margins, mode="edge").ravel()

    def spectrum(self, kind: str, dtype: type = np.float64) -> Array:
        """The transfer function on `torus` of A (``"forward"``), Aᵀ (``"adjoint"``) or AᵀA (``"normal"``)."""
        if (kind, dtype) not in self._spectra:
            spectrum = scipy.fft.rfftn(self._wrapped_psf())
            if kind == "normal":
                spectrum = (np.abs(spectrum) ** 2).astype(dtype)
            else:
                spectrum = spectrum.astype(np.result_type(dtype, np.complex64), copy=False)
            self._spectra[kind, dtype] = spectrum.conj() if kind == "adjoint" else spectrum
        return self._spectra[kind, dtype]

    def _wrapped_psf(self) -> Array:
        """The PSF on `torus`, shifted so that the picture comes out in the torus's first corner."""
        places = [
            (np.arange(k) - k // 2 - (0 if self.is_periodic else before)) % length
            for k, (before, _), length in zip(self.psf.shape, self.margins, self.torus, strict=True)
        ]
        wrapped = np.zeros(self.torus, self.psf.dtype)
        np.add.at(wrapped, np.ix_(*places), self.psf)
        return wrapped

    def _filter(self, values: Array, kind: str, shape: tuple[int, ...]) -> Array:
        """Both ``values`` and the result of ``shape`` are corners of the torus. Lines outside them are skipped."""
        spectrum = scipy.fft.rfft(values, self.torus[-1])
        for axis in reversed(range(values.ndim - 1)):
            spectrum = scipy.fft.fft(spectrum, self.torus[axis], axis, overwrite_x=True)
        if self.compact and kind == "adjoint":  # Such scenes are large, so no second spectrum is kept.
            np.conjugate(spectrum, out=spectrum)
            spectrum *= self.spectrum("forward", values.dtype.type)
            np.conjugate(spectrum, out=spectrum)
        else:
            spectrum *= self.spectrum(kind, values.dtype.type)
        return self.from_spectrum(spectrum, shape)

    def from_spectrum(self, spectrum: Array, shape: tuple[int, ...] | None = None) -> Array:
        """The values on `torus`, or on its corner of ``shape``, that have ``spectrum``, which is overwritten."""
        *lengths, last = shape or self.torus
        for axis, length in enumerate(lengths):
            spectrum = scipy.fft.ifft(spectrum, axis=axis, overwrite_x=True)[*[slice(None)] * axis, :length]
        return scipy.fft.irfft(spectrum, self.torus[-1])[..., :last]

    def embed(self, values: Array) -> Array:
        if values.shape == self.torus:
            return values
        torus = np.zeros(self.torus, values.dtype)
        corner(torus, values.shape)[...] = values
        return torus

    def mirror(self, x: Array) -> Array:
        """All that the picture saw of a scene, in its shape: for ``"reflect"``, more than the scene itself."""
        scene = x.reshape(self.scene_shape)
        return np.pad(scene, self.margins, "symmetric") if self.boundary == "reflect" else scene

    def fold(self, torus: Array) -> Array:
        """The adjoint of `mirror`, for an array that may go on beyond the mirrored scene. It is overwritten."""
        if self.boundary != "reflect":
            return corner(torus, self.scene_shape).ravel()
        scene = corner(torus, self._padded)
        for axis, (before, after) in enumerate(self.margins):
            lines = np.moveaxis(scene, axis, 0)
            end = len(lines) - after
            lines[before : 2 * before] += lines[:before][::-1]
            lines[end - after : end] += lines[end:][::-1]
            scene = np.moveaxis(lines[before:end], 0, axis)
        return scene.ravel()


def _has_long_faint_tails(psf: Array, axis: int, length: int) -> bool:
    reach = psf.shape[axis] // 2
    energy = np.square(np.moveaxis(psf, axis, 0)).reshape(psf.shape[axis], -1).sum(axis=1)
    is_far = np.abs(np.arange(len(energy)) - reach) > reach / 2
    return bool(reach > _LONG_REACH * length and energy[is_far].sum() < _FAINT_TAILS * energy.sum())


def transform_threads(threads: int, size: int) -> AbstractContextManager[None]:
    """A context in which this thread's transforms use ``threads``, if ``size`` values are enough to repay them."""
    return scipy.fft.set_workers(threads if size > _THREADED_SIZE else 1)


def corner(values: Array, shape: tuple[int, ...]) -> Array:
    return values[tuple(map(slice, shape))]


def fast_length(length: int) -> int:
    """Lengths with a factor of 8 transform so much faster than other smooth ones that they repay the padding."""
    return (
        scipy.fft.next_fast_len(length, True)
        if length < 64
        else 8 * scipy.fft.next_fast_len(-(-length // 8), True)
    )
