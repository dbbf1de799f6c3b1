"""Simulated Bayer DNG files."""

import numpy as np
import tifffile

BLACK, WHITE, READ_NOISE = 512, 16383, 2.0  # The last is in electrons.
RGGB = (0, 1, 1, 2)
#: What the sensor's red, green and blue record of a white light.
NEUTRAL = np.array([0.5, 1.0, 0.65])
_XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
#: Each of the sensor's colours sees some of the others, so developing amplifies the noise in colour.
_CROSSTALK = np.array([[0.70, 0.25, 0.05], [0.12, 0.73, 0.15], [0.03, 0.27, 0.70]])


def mosaic(scene, electrons=None, seed=0, pattern=RGGB):
    """Return the sensor's values for an sRGB scene in 0..1, where white gives so many electrons; None is no noise."""
    linear = np.where(scene < 0.04045, scene / 12.92, ((scene + 0.055) / 1.055) ** 2.4)
    rows, columns = np.indices(scene.shape[:2])
    light = (
        0.8 * (linear @ _CROSSTALK.T * NEUTRAL)[rows, columns, np.take(pattern, rows % 2 * 2 + columns % 2)]
    )
    if electrons is not None:
        rng = np.random.default_rng(seed)
        light = (rng.poisson(light * electrons) + rng.normal(0, READ_NOISE, light.shape)) / electrons
    return np.rint(np.clip(BLACK + light * (WHITE - BLACK), 0, WHITE)).astype(np.uint16)


def write_dng(path, values, orientation=1, pattern=RGGB):
    """Write a DNG as cameras do: a small preview first, and the sensor's values below it."""

    def fractions(numbers):
        return [part for number in np.ravel(numbers) for part in (round(number * 10000), 10000)]

    camera = [
        (271, "s", 0, "Simulated"),
        (272, "s", 0, "Bayer"),
        (274, "H", 1, orientation),
        (50706, "B", 4, (1, 4, 0, 0)),  # DNGVersion
        (50721, "2i", 9, fractions(NEUTRAL[:, None] * _CROSSTALK @ _XYZ_TO_SRGB)),  # ColorMatrix1
        (50728, "2I", 3, fractions(NEUTRAL)),  # AsShotNeutral
        (50778, "H", 1, 21),  # CalibrationIlluminant1 is D65.
    ]
    filters = [(33421, "H", 2, (2, 2)), (33422, "B", 4, pattern)]
    levels = [(50714, "H", 1, BLACK), (50717, "H", 1, WHITE)]
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((8, 12, 3), np.uint8), subfiletype=1, subifds=1, extratags=camera, metadata=None)
        file.write(values, photometric="cfa", extratags=filters + levels, metadata=None)
