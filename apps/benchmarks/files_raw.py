"""Camera raw files: denoising before developing and after it, beside LibRaw's own denoising."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import rawpy
from skimage import data

import restore
from restore.io import read_image
from restore.workflows.sensor import denoise_raw

from .dng import mosaic, write_dng
from .harness import psnr, table

TITLE = "Camera raw files"
#: The wavelet denoising of LibRaw 0.22, as rawpy 0.28 has it, corrupts memory. That of rawpy 0.25.1 works.
HAS_WAVELETS = rawpy.libraw_version < (0, 22)
THRESHOLDS = (None, 50, 100, 200, 400, 800, 1600, 3200) if HAS_WAVELETS else (None,)


def developed(path, **options):
    with rawpy.imread(str(path)) as raw:
        return raw.postprocess(use_camera_wb=True, output_bps=16, **options)


def linear(picture):
    """Undo LibRaw's tone curve, which is that of ITU-R BT.709."""
    values = np.clip(picture / 65535, 0, 1)
    return np.where(values < 0.081, values / 4.5, ((values + 0.099) / 1.099) ** 2.222)


def score(truth, picture):
    """LibRaw sets the brightness by the noisy highlights, so each picture is first given the truth's exposure."""
    light = linear(picture)
    light = np.minimum(light * linear(truth).mean() / light.mean(), 1)
    return psnr(truth / 65535, np.where(light < 0.018, 4.5 * light, 1.099 * light**0.45 - 0.099))


def scores(path, scene, electrons, priors):
    write_dng(path, mosaic(scene))
    truth = developed(path)
    write_dng(path, mosaic(scene, electrons))
    image = read_image(path)
    settings = itertools.product(THRESHOLDS, rawpy.FBDDNoiseReductionMode)
    theirs = max(
        score(truth, developed(path, noise_thr=threshold, fbdd_noise_reduction=mode))
        for threshold, mode in settings
    )
    after = [restore.denoise(image.data, channel_axis=-1, prior=prior).x for prior in priors]
    before = [denoise_raw(image, {"prior": prior}, None, in_tiles=False).x for prior in priors]
    return [score(truth, image.data), theirs, *(score(truth, x) for x in (*after, *before))]


def run(quick):
    side, priors = 128 if quick else 300, ("tv",)
    pictures = (data.astronaut()[:, 80:], data.coffee()[50:, 150:], data.chelsea()[:, 60:])
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for electrons in (100, 400, 1600):
            each = [
                scores(Path(folder) / "a.dng", one[:side, :side] / 255, electrons, priors) for one in pictures
            ]
            rows.append([f"{electrons:,}", *(f"{value:.2f}" for value in np.mean(each, axis=0))])
    ours = [f"{when}, `{prior}`" for when in ("Developed first", "On the sensor") for prior in priors]
    tuned = "wavelet threshold and FBDD mode" if HAS_WAVELETS else "FBDD mode"
    return (
        f"Simulated Bayer DNGs of three of scikit-image's photographs, {side}² each, with photon noise and 2 electrons "
        "of read noise. The figures are the mean PSNR in dB against LibRaw's development of the file without noise, at "
        f"equal exposure. LibRaw (rawpy {rawpy.__version__}) has the best {tuned} for each file; its wavelets crash "
        "in rawpy 0.28, so install 0.25.1 to compare with them. `restore` is given only "
        "the file. The command works on the sensor, "
        "which is far better in dim light and somewhat worse in good light.\n\n"
        + table(["Electrons at white", "Plain", "LibRaw's best", *ours], rows)
    )
