"""The small files beside a picture that place it on the Earth: world file, projection, GDAL metadata and mask."""

import contextlib
import io
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from restore.core.text import list_names
from restore.core.warn import warn
from restore.io.atomic import Output, real_path
from restore.io.formats import companion
from restore.io.images import stale
from restore.io.images.decoder_log import decoder_log
from restore.io.images.header import Header, parse_nodata


def read_sidecars(path: Path) -> dict[str, bytes]:
    found = {}
    beside_target = _names(real_path(path))
    for kind, names in _names(path).items():
        for name in (
            *beside_target[kind],
            *names,
        ):  # For a symbolic link, those beside the link have the last word.
            with contextlib.suppress(OSError):
                if name.is_file():
                    found[kind] = name.read_bytes()
    return found


def sidecar_files(path: Path, sidecars: Mapping[str, bytes]) -> dict[Path, bytes]:
    """Return what is to be written beside the picture `path`."""
    names = _names(real_path(path))
    return {names[kind][0]: content for kind, content in sidecars.items()}


def write_sidecars(output: Output, sidecars: Mapping[str, bytes]) -> None:
    """Write the input's beside the output, and see to those already there, which would be read as its own."""
    path, written = output.path, sidecar_files(output.path, sidecars)
    for file, content in written.items():
        output.write(content, file)
    found = {
        file: kind
        for kind, files in {**_names(path), "derived": _derived_names(path)}.items()
        for file in files
        if file not in written and file.is_file()
    }
    outdated = [
        file for file in found if path.exists() and not _may_serve_another(file, path, {*found, *written})
    ]
    output.remove(outdated)
    if outdated:
        warn(
            f"these describe the old {path.name}, and go with it: {list_names([file.name for file in outdated])}"
        )
    # A file that says what the input's own says does no harm.
    left = [
        file for file, kind in found.items() if file not in outdated and not _holds(file, sidecars.get(kind))
    ]
    if left:
        names = list_names([file.name for file in left])
        warn(f"GIS programs will apply to {path.name} what was already beside it: {names}")


def _holds(file: Path, content: bytes | None) -> bool:
    return content is not None and file.read_bytes() == content


def _may_serve_another(sidecar: Path, picture: Path, sidecars: Collection[Path]) -> bool:
    """Whether it is named by the stem alone, as a.prj is, and another file such as a.shp has that stem."""
    return sidecar.stem == picture.stem and any(
        other.stem == picture.stem and other != picture and other not in sidecars
        for other in picture.parent.iterdir()
    )


def with_sidecars(header: Header, sidecars: Mapping[str, bytes]) -> Header:
    """Attach them, and take the nodata marker from the .aux.xml where the file itself has none."""
    said = set(re.findall(rb"<NoDataValue\b[^>]*>\s*([\w.+-]+)", sidecars.get("gdal", b"")))
    # The marker is a stored value, which means nothing once the values have been widened or scaled.
    as_stored = header.packing is None and not header.widened
    if header.nodata is None and len(said) == 1 and as_stored:
        header = replace(header, nodata=parse_nodata(said.pop().decode(), header.dtype))
    if "gdal" not in sidecars:
        return replace(header, sidecars=sidecars)
    cleaned, left_out = stale.clean_xml(sidecars["gdal"])
    notes = header.notes + stale.note_on(f"{kind} in its .aux.xml" for kind in left_out)
    return replace(header, sidecars={**sidecars, "gdal": cleaned}, notes=notes)


def cropped_sidecars(header: Header, box: Sequence[slice]) -> dict[str, bytes]:
    """Return the files that are to lie beside a box of the image."""
    sidecars = dict(header.sidecars)
    rows, columns = (box[header.axes.index(one)] if one in header.axes else slice(0, 1) for one in "YX")
    left, top = columns.start, rows.start

    def moved_transform(found: re.Match[bytes]) -> bytes:
        x, a, b, y, d, e = map(float, found[2].split(b","))
        return found[1] + b"%r, %r, %r, %r, %r, %r" % (
            x + a * left + b * top,
            a,
            b,
            y + d * left + e * top,
            d,
            e,
        )

    def moved_point(found: re.Match[bytes]) -> bytes:
        return b'%s="%r"' % (found[1], float(found[2]) - (left if found[1] == b"Pixel" else top))

    if "world" in sidecars:
        try:
            a, d, b, e, x, y = map(float, sidecars["world"].replace(b",", b".").split()[:6])
        except ValueError:
            raise ValueError("the world file beside it does not hold six numbers") from None
        numbers = (a, d, b, e, x + a * left + b * top, y + d * left + e * top)
        sidecars["world"] = b"".join(b"%r\n" % number for number in numbers)
    if "gdal" in sidecars:
        moved = re.sub(rb"(<GeoTransform>)([^<]*)", moved_transform, sidecars["gdal"])
        sidecars["gdal"] = re.sub(rb'\b(Pixel|Line)="([^"]*)"', moved_point, moved)
    if "mask" in sidecars:
        sidecars["mask"] = _cropped_mask(sidecars["mask"], rows, columns)
    return sidecars


def _cropped_mask(content: bytes, rows: slice, columns: slice) -> bytes:
    import tifffile

    with decoder_log(), tifffile.TiffFile(io.BytesIO(content)) as tiff:
        page, stream = tiff.pages.first, io.BytesIO()
        # GDAL takes the file for a mask only with its own tag.
        own = [(tag.code, "s", 0, tag.value, True) for tag in page.tags if tag.name == "GDAL_METADATA"]
        tifffile.imwrite(
            stream, page.asarray()[rows, columns], compression="zlib", metadata=None, extratags=own
        )
    return stream.getvalue()


def hidden_by_mask(content: bytes, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """Return where GDAL's .msk file, a TIFF that is zero at missing pixels, hides an image of this shape."""
    import tifffile

    with decoder_log(), tifffile.TiffFile(io.BytesIO(content)) as tiff:
        page = tiff.pages.first
        spread = [size if letter in "YX" else 1 for letter, size in zip(axes, shape, strict=True)]
        if page.size != math.prod(spread):
            warn("the .msk file beside it has another size, and is not used")
            return np.zeros(spread, bool)
        return page.asarray().reshape(spread) == 0


def _names(path: Path) -> dict[str, list[Path]]:
    """Return the names that each kind goes by, the usual one first: a.tif has a.tfw, a.tifw or a.wld."""
    suffix = path.suffix or ".wld"
    world = [f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld"]
    return {
        "world": [companion(path, name) for name in world],
        "projection": [companion(path, ".prj")],
        "gdal": [path.with_name(f"{path.name}.aux.xml")],
        "mask": [path.with_name(f"{path.name}.msk")],
    }


def _derived_names(path: Path) -> list[Path]:
    """Return the files that GIS programs compute from the pixels: overviews, statistics and counts of each value."""
    endings = (".ovr", ".msk.ovr", ".ovr.aux.xml", ".aux", ".vat.dbf", ".vat.cpg")
    by_stem = [companion(path, suffix) for suffix in (".aux", ".rrd")]
    return [*(path.with_name(path.name + ending) for ending in endings), *by_stem]
