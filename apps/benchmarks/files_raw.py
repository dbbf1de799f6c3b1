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
from .harness import outside_data, psnr, table

TITLE = "Camera raw files"
PRIORS = ("tv", "auto")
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


def chart(path):
    """The grain in the six grey patches of a real file, and the change of colour in all 24."""
    plain = developed(path)
    rows = []
    for prior in PRIORS:
        restored = denoise_raw(read_image(path), {"prior": prior}, None, in_tiles=False).x
        pairs = [(plain[box], restored[box]) for box in chart_patches()]
        grain = [np.max(after.std(axis=(0, 1)) / before.std(axis=(0, 1))) for before, after in pairs[-6:]]
        shifts = [
            np.abs(after.mean(axis=(0, 1)) - before.mean(axis=(0, 1))).max() / 257 for before, after in pairs
        ]
        rows.append(
            [
                f"`{prior}`",
                f"{min(grain):.2f} to {max(grain):.2f}",
                f"{np.mean(shifts):.1f}; {max(shifts):.1f}",
            ]
        )
    return (
        "\n\nA real file: tinydng's `colorchart.dng`, beside LibRaw's plain development. Grain is the standard "
        "deviation in a grey patch's worst channel, as a share of the plain one. The change of a patch's mean colour "
        "is that of its worst channel, in levels of 255.\n\n"
        + table(
            ["Prior", "Grain left in the 6 grey patches", "Change of colour in the 24: mean; worst"], rows
        )
    )


def chart_patches():
    """The middle 50² of each, in reading order. The chart leans a little."""
    centres = [
        (624 + 102 * row - 2 * column, 716 + 107 * column - 4 * row + row * column)
        for row, column in np.ndindex(4, 6)
    ]
    return [np.s_[y - 25 : y + 25, x - 25 : x + 25] for y, x in centres]


def run(quick):
    side, priors = (128, PRIORS[:1]) if quick else (300, PRIORS)
    fitted = (data.astronaut()[:, 80:], data.coffee()[50:, 150:], data.chelsea()[:, 60:])
    others = (data.rocket()[100:, 170:], data.stereo_motorcycle()[0][100:, 250:], data.immunohistochemistry())
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for (name, pictures), electrons in itertools.product(
            [("Fitted", fitted), ("Others", others)], (100, 400, 1600)
        ):
            each = [
                scores(Path(folder) / "a.dng", one[:side, :side] / 255, electrons, priors)
                for one in pictures[: 1 if quick else 3]
            ]
            rows.append([name, f"{electrons:,}", *(f"{value:.2f}" for value in np.mean(each, axis=0))])
    ours = [f"{when}, `{prior}`" for when in ("Developed first", "On the sensor") for prior in priors]
    tuned = "wavelet threshold and FBDD mode" if HAS_WAVELETS else "FBDD mode"
    real = None if quick else outside_data("instruments/colorchart.dng")
    return (
        f"Simulated Bayer DNGs of scikit-image's photographs, {side}² each, with photon noise and 2 electrons of read "
        "noise: the three that the method was fitted on, and three others. The figures are the mean PSNR in dB against "
        f"LibRaw's development of the file without noise, at equal exposure. LibRaw (rawpy {rawpy.__version__}) has "
        f"the best {tuned} for each file; its wavelets crash in rawpy 0.28, so install 0.25.1 to compare with them. "
        "`restore` is given only the file. The command works on the sensor.\n\n"
        + table(["Pictures", "Electrons at white", "Plain", "LibRaw's best", *ours], rows)
        + (chart(real) if real else "")
    )
