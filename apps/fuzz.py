"""Feed damaged input to the parsers that are ours: ``python -m apps.fuzz [--quick] [--count N] [--first SEED]``.

Each input is a sound one with a few random changes, and follows from its seed alone. It must end in a result, or in
an error of one line, within a limit on time and on memory. A picture that can be read must also be writable again.
The limits need POSIX.
"""

import argparse
import contextlib
import io
import random
import resource
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
import zlib
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import tifffile
from PIL import Image, PngImagePlugin

from restore.imaging.psf.shapes import as_psf
from restore.io import read_image, write_image
from restore.io.graphs import read_graph
from restore.io.tables.read import read_table

#: For each input: seconds of processor time, and bytes beyond what the process held at the start.
SECONDS, BYTES = 10, 2**30
#: As a user would set `--max-pixels` on a machine with that much memory.
MAX_PIXELS = 10**6

NUMBERS = [
    "0",
    "-1",
    "1e-320",
    "1e-200",
    "1e308",
    "1e999",
    "nan",
    "-inf",
    "9" * 30,
    "9" * 5000,
    "٣",
    "²",
    "1_0",
    ".5",
]
MARKS = [
    *",;\t|\"' \r\n\0:#=%.-",
    "\r\n",
    '""',
    "\ufeff",
    "\u2028",
    "é",
    "sep=;\n",
    "NA",
    "1,234.5",
    "2020-02-30",
]
EXTREMES = [
    b"\0" * 4,
    b"\xff" * 4,
    b"\x7f\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\1",
    b"\xff\xff",
    b"\0\0",
]
PSFS = ["gaussian:1.5", "disk:3", "motion:9,30", " Motion: 4.5 , -90 "]
GALS = [
    "3\na 1\nb\nb 2\na c\nc 1\nb\n",
    '0 4 "my map" ID\r\n1 1\r\n2\r\n2 2\r\n1 3\r\n3 1\r\n2\r\n4 0\r\n\r\n',
]
EDGES = ["source,target,weight\n1,2,0.5\n2,3,1\n4,,\n", "a b\nb c\n", "0,1,0\n1,0,1\n0,1,0\n"]
TABLES = [
    'id,name,v\n1,"Côte, d\'Or",1.5\n2,"a ""b""\nc",NA\n3,d,-2e3\n',
    "Title\n\nid;v;date\n;kg;\n01;1.234,5;1/2/20\n02;7,0;13/2/20\n",
    "# note\nid\tv\n1\t2\n2\t3%\n",
    "v\n1\n\n3\n",
]


class Overtime(BaseException):
    """Not an Exception, which a reader would take for a damaged file."""


def changed_text(text, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randint(0, len(text))
        stop = start + rng.choice([0, 0, 1, 1, 3, 10])
        text = (
            text[:start] + rng.choice(["", rng.choice(NUMBERS), rng.choice(MARKS), text[:stop]]) + text[stop:]
        )
    return text


def changed_bytes(data, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, min(len(data), rng.choice([40, 400, len(data)])))  # Headers come first.
        new = rng.choice([rng.randbytes(1), bytes([rng.randrange(20)]), rng.choice(EXTREMES)])
        replaced = rng.choice([len(new)] * 7 + [0, 9, len(data)])
        data = data[:at] + new + data[at + replaced :]
    return data


def changed_parts(parts, rng):
    """Change, repeat, drop or move some of a file's (name, data), so that its framing stays sound."""
    parts = list(parts)
    for _ in range(rng.randint(1, 3)):
        name, data = parts.pop(at := rng.randrange(len(parts)))
        other = rng.choice(parts)[0]
        options = [
            [],
            [(name, data)] * 2,
            [(other, data)],
            [(name, b"")],
            *[[(name, changed_bytes(data, rng))]] * 4,
        ]
        at = rng.randint(0, len(parts)) if rng.random() < 0.2 else at
        parts[at:at] = rng.choice(options)
    return parts


def changed_png(content, rng):
    chunks, at = [], 8
    while at < len(content):
        length, name = struct.unpack_from(">I4s", content, at)
        chunks.append((name, content[at + 8 : at + 8 + length]))
        at += length + 12
    return content[:8] + b"".join(
        len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4)
        for name, data in changed_parts(chunks, rng)
    )


def changed_jpeg(content, rng):
    segments, at = [], 2
    while content[at + 1] != 0xDA:  # The start of the scan.
        end = at + 2 + int.from_bytes(content[at + 2 : at + 4])
        segments.append((content[at : at + 2], content[at + 4 : end]))
        at = end
    changed = (name + (len(data) + 2).to_bytes(2) + data for name, data in changed_parts(segments, rng))
    return content[:2] + b"".join(changed) + content[at:]


@cache
def sound_pictures(suffix):
    """Small files with as much metadata as the format holds."""
    pixels = np.random.default_rng(0).integers(0, 256, (6, 8, 4), dtype="uint8")
    exif, text = Image.Exif(), PngImagePlugin.PngInfo()
    exif.update({274: 6, 271: "maker", 34665: {33434: 0.01}})
    text.add_text("Title", "a picture", zip=True)
    text.add_itxt("XML:com.adobe.xmp", "<x/>")
    box = b"JP\0\1\0\0\0\1\0\0\0\x20jumb\0\0\0\x18jumdc2pa" + bytes(12)
    metadata = {
        "exif": exif.tobytes(),
        "icc_profile": b"profile",
        "dpi": (300, 150),
        "xmp": b"<x/>",
        "pnginfo": text,
    }
    metadata |= {"comment": "hello", "extra": b"\xff\xeb" + (len(box) + 2).to_bytes(2) + box}
    files = []

    def add(write, *arguments, **options):
        write(stream := io.BytesIO(), *arguments, **options)
        files.append(stream.getvalue())

    if suffix == "tif":
        add(tifffile.imwrite, pixels, compression="zlib", resolution=(3, 2))
        add(tifffile.imwrite, pixels.T[:2], imagej=True, metadata={"axes": "ZYX", "spacing": 2, "unit": "um"})
        add(
            tifffile.imwrite,
            pixels.T[:2],
            colormap=np.tile(np.arange(256, dtype="uint16"), (3, 1)),
            metadata=None,
        )
        return files
    modes = {"jpg": ["L", "RGB", "CMYK"], "webp": ["RGB", "RGBA"]}.get(suffix, ["1", "L", "P", "RGB", "RGBA"])
    name = Image.registered_extensions()[f".{suffix}"]
    for mode in modes:
        add(Image.fromarray(pixels).convert(mode).save, name, **metadata)
    if suffix in ("png", "webp"):
        add(Image.fromarray(pixels).save, name, save_all=True, append_images=[Image.fromarray(pixels[::-1])])
    return files


def picture(suffix, change_framed=changed_bytes):
    def attempt(rng, folder):
        change = rng.choice([change_framed, change_framed, changed_bytes])
        (folder / "in").write_bytes(change(rng.choice(sound_pictures(suffix)), rng))
        image = read_image(folder / "in", max_pixels=MAX_PIXELS)
        write_image(folder / f"out.{rng.choice([suffix, suffix, 'tif', 'png', 'jpg'])}", image)

    return attempt


def psf(rng, _):
    text = changed_text(rng.choice(PSFS), rng)
    if rng.random() < 0.5:
        text = rng.choice(["gaussian:{}", "disk:{}", "motion:{},{}"]).format(
            *rng.choices([*NUMBERS, "7", "45"], k=2)
        )
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        kernel = as_psf(text, rng.choice([(64, 48), (5, 32, 32), (40,), (1, 1)]))
    assert abs(kernel.sum() - 1) < 1e-9, text


def text_file(name, texts, read):
    def attempt(rng, folder):
        content = changed_text(rng.choice(texts), rng).encode(
            rng.choice(["utf-8"] * 3 + ["utf-16", "cp1252"]), "replace"
        )
        (folder / name).write_bytes(changed_bytes(content, rng) if rng.random() < 0.2 else content)
        read(folder / name)

    return attempt


def values_of(path):
    table = read_table(path, ["v"])
    return [table.numbers(index) for index, name in enumerate(table.names) if name == "v"]


PARSERS = {
    "PNG": picture("png", changed_png),
    "JPEG": picture("jpg", changed_jpeg),
    "BMP": picture("bmp"),
    "WebP": picture("webp"),
    "TIFF": picture("tif"),
    "PSF": psf,
    "GAL": text_file("in.gal", GALS, read_graph),
    "edges": text_file("edges.csv", EDGES, read_graph),
    "table": text_file("in.csv", TABLES, values_of),
}


@contextlib.contextmanager
def limits():
    def overtime(*_):
        raise Overtime

    before, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGPROF, overtime)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + BYTES, before[1]))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, before)


def is_clear(error):
    """Whether it is one line, and one that we wrote: a library's own ValueError names no file and no cause."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = "restore" in Path(last.filename).parts[-5:] and last.line.startswith("raise")
    return isinstance(error, ValueError) and is_ours and len(str(error).splitlines()) == 1


def fuzz(seeds):
    """Return how many inputs of each parser had each ending, and the seed and traceback of each fault."""
    endings, faults = Counter(), []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"), limits():
        for seed in seeds:
            name = list(PARSERS)[seed % len(PARSERS)]
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                PARSERS[name](random.Random(seed), Path(folder))
                ending = "read"
            except (Exception, Overtime) as error:
                ending = "refused" if is_clear(error) else "fault"
                if ending == "fault":
                    faults.append((seed, traceback.format_exc(-3, chain=False)))
            endings[name, ending] += 1
    return endings, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    count = 500 if arguments.quick else arguments.count
    endings, faults = fuzz(range(arguments.first, arguments.first + count))
    for seed, report in faults:
        print(f"Seed {seed}:\n{report}")
    print("| Parser | Read | Refused | Faults |\n|---|---|---|---|")
    for name in PARSERS:
        print(f"| {name} | {' | '.join(f'{endings[name, end]:,}' for end in ('read', 'refused', 'fault'))} |")
    print(f"\n{count:,} inputs and {len(faults)} faults, in {time.process_time():.0f} s of processor time")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
