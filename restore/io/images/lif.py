"""Leica LIF, through liffile."""

from dataclasses import replace
from typing import Any, BinaryIO

from restore.core.text import list_names
from restore.io.images.extras import require
from restore.io.images.header import Entry
from restore.io.images.scenes import Channel, positive, scene_entries

liffile = require("liffile", "LIF", "microscopy")


def read(stream: BinaryIO) -> list[Entry]:
    images = _images(liffile.LifFile(stream))
    pictures = [image for image in images if not image.is_flim]
    empty = [image.path for image in pictures if not image.memory_block.size]
    notes = ["its raw lifetime (FLIM) data is left out"] * (len(pictures) < len(images))
    notes += [f"these images have no pixels, and are left out: {list_names(empty)}"] * bool(empty)
    entries = [entry for image in pictures if image.memory_block.size for entry in _entries(image)]
    return [(replace(header, notes=(*header.notes, *notes)), load) for header, load in entries]


def _images(file: Any) -> list[Any]:
    """liffile lists only the last of the images that share a name."""
    listed = {image.xml_element: image for image in file.images}
    return [
        listed[element] if element in listed else liffile.LifImage(file, element, element.get("Name"))
        for element in file.xml_element.iter("Element")
        if element in listed or element.find("Data/Image") is not None
    ]


def _entries(image: Any) -> list[Entry]:
    steps = {
        letter: abs(places[1] - places[0]) * (1 if letter == "T" else 1e6)
        for letter, places in image.coords.items()
        if letter in "TZYX" and len(places) > 1
    }
    # The bands of a spectral scan are its channels.
    sizes = {"C" if name == "λ" and "C" not in image.sizes else name: n for name, n in image.sizes.items()}
    return scene_entries(image.path, sizes, image.dtype, image.asarray, steps, _channels(image))


def _channels(image: Any) -> list[Channel]:
    root = image.xml_element.find("Data/Image")
    colours = [one.get("LUTName") for one in root.iterfind("ImageDescription/Channels/ChannelDescription")]
    lens: dict[str, str] = next((one.attrib for one in root.iterfind(".//*[@NumericalAperture]")), {})
    optics = {"na": lens.get("NumericalAperture"), "medium_index": lens.get("RefractionIndex")}
    bands = _bands(root)
    if len(bands) != len(colours):
        return [Channel(colour, **optics) for colour in colours]
    return [
        Channel(
            band.get("DyeName", "").removeprefix("Leica/") or colour,
            (positive(band.get("LeftWorld")) + positive(band.get("RightWorld"))) / 2,
            **optics,
        )
        for band, colour in zip(bands, colours, strict=True)
    ]


def _bands(root: Any) -> list[dict[str, str]]:
    """Return the band of light that each active detector takes, scan by scan. The file gives no other wavelength."""
    scans = root.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    main = root.findall("Attachment/ATLConfocalSettingDefinition")
    found = []
    for scan in scans or main:
        listed = [band for one in (*main, scan) for band in one.iterfind("Spectro/MultiBand")]
        bands = {band.get("Channel"): band.attrib for band in listed}
        active = scan.iterfind("DetectorList/Detector[@IsActive='1']")
        found += [bands.get(detector.get("Channel"), {}) for detector in active]
    return found
