"""A bad file gives a ValueError of one line, or the right pixels."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from restore.io import read_image, write_image

pytestmark = pytest.mark.filterwarnings("ignore")

VALUES = np.random.default_rng(0).integers(0, 256, (5, 24, 20), dtype="uint8")
WRITERS = {
    **dict.fromkeys(
        ["a.png", "a.jpg", "a.webp", "a.bmp"], lambda path: Image.fromarray(VALUES[0]).save(path)
    ),
    "a.apng": lambda path: path.write_bytes(imagecodecs.apng_encode(VALUES, photometric="gray")),
    "plain.tif": lambda path: tifffile.imwrite(path, VALUES, metadata=None),
    "tiled.tif": lambda path: tifffile.imwrite(path, VALUES, tile=(16, 16), compression="lzw"),
    "imagej.tif": lambda path: tifffile.imwrite(path, VALUES, imagej=True, metadata={"axes": "ZYX"}),
    "a.ome.tif": lambda path: tifffile.imwrite(path, VALUES, metadata={"axes": "ZYX"}),
    "a.fits": lambda path: fits.writeto(path, VALUES),
    "a.npy": lambda path: np.save(path, VALUES),
}


def read_or_refuse(path):
    try:
        return read_image(path, max_pixels=10**6)
    except ValueError as error:
        assert path.name in str(error)
        assert "\n" not in str(error)
        return None


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_or_whole(tmp_path, name, capfd):
    path = tmp_path / name
    WRITERS[name](path)
    content, whole = path.read_bytes(), read_image(path).data
    for length in np.linspace(0, len(content) - 1, 40, dtype=int):
        path.write_bytes(content[:length])
        image = read_or_refuse(path)
        assert image is None or np.array_equal(image.data, whole), length
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_refused_or_can_be_written_again(tmp_path, name, capfd):
    path, rng = tmp_path / name, np.random.default_rng(1)
    WRITERS[name](path)
    content, whole = np.frombuffer(path.read_bytes(), "uint8"), read_image(path).data
    for _ in range(30):
        damaged = content.copy()
        damaged[rng.integers(min(len(content), rng.choice([300, 10**6])), size=3)] = rng.integers(256, size=3)
        path.write_bytes(damaged.tobytes())
        if (image := read_or_refuse(path)) is not None:
            assert name != "a.png" or np.array_equal(image.data, whole)  # Only PNG has checksums.
            write_image(tmp_path / f"copy_{name}", image)
    assert capfd.readouterr() == ("", "")


def test_the_content_decides_the_format(tmp_path):
    Image.fromarray(VALUES[0]).save(tmp_path / "a.jpg", format="PNG")
    assert np.array_equal(read_image(tmp_path / "a.jpg").data, VALUES[0])
    for content, cause in [(b"", "is empty"), (b"BMW owners' club", "not an image")]:
        (tmp_path / "b.png").write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            read_image(tmp_path / "b.png")


def test_a_small_file_that_claims_a_vast_size_is_refused(tmp_path):
    for name in ("a.png", "a.jpg", "a.bmp", "plain.tif", "a.fits", "a.npy"):
        path = tmp_path / name
        WRITERS[name](path)
        content = path.read_bytes()
        if name == "a.png":
            chunk = b"IHDR" + struct.pack(">II", 60000, 60000) + content[24:29]
            content = content[:12] + chunk + zlib.crc32(chunk).to_bytes(4) + content[33:]
        elif name == "a.jpg":
            content = content.replace(struct.pack(">BHH", 8, 24, 20), struct.pack(">BHH", 8, 9000, 9000))
        elif name == "a.bmp":
            content = content[:18] + struct.pack("<ii", 60000, 60000) + content[26:]
        elif name == "plain.tif":
            content = content.replace(
                struct.pack("<HHII", 256, 4, 1, 20), struct.pack("<HHII", 256, 4, 1, 10**7)
            )
        elif name == "a.fits":
            content = content.replace(b"       20", b"200000000", 1)
        else:
            content = content.replace(b"20), }       ", b"200000000), }")
        path.write_bytes(content)
        with pytest.raises(ValueError, match="claims"):
            read_image(path)
