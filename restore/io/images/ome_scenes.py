"""The OME-XML for a microscope's scenes. tifffile describes the pixels, and the objective is added here."""

from collections.abc import Sequence
from xml.etree import ElementTree

import tifffile

from restore.io.images.axes import name_pages, warn_of_pages
from restore.io.images.header import Header, Part
from restore.io.images.tiff_microscopy import ome_calibration

_WAVELENGTHS = {"wavelength": "EmissionWavelength", "excitation": "ExcitationWavelength"}


def describe_scenes(parts: Sequence[Part]) -> bytes:
    ome = tifffile.OmeXml(Creator="restore")
    for header, pixels, *_ in parts:
        warn_of_pages(header.axes, "OME-TIFF")
        axes = name_pages(header.axes)
        rows, columns, samples = pixels.shape[-3:] if axes.endswith("S") else (*pixels.shape[-2:], 1)
        stored = (pixels.size // (rows * columns * samples), 1, 1, rows, columns, samples)
        ome.addimage(pixels.dtype, pixels.shape, stored, axes=axes, **ome_calibration(header, axes))
    root = ElementTree.fromstring(ome.tostring())
    namespace = root.tag[1:].partition("}")[0]
    for element in root.iter():
        element.tag = element.tag.partition("}")[2]
    root.set("xmlns", namespace)
    instruments = [
        _complete(image, part.header) for image, part in zip(root.findall("Image"), parts, strict=True)
    ]
    root[:0] = [one for one in instruments if one is not None]
    # A TIFF's description is ASCII, so other letters are written as XML's references.
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="us-ascii")


def _complete(image: ElementTree.Element, header: Header) -> ElementTree.Element | None:
    """Add the names and the optics, and return the instrument that `image` then refers to."""
    image.set("Name", header.scene or "")
    described = zip(image.iterfind("Pixels/Channel"), header.channel_names, header.optics, strict=False)
    for channel, name, optics in described:
        channel.attrib |= {"Name": name} if name else {}
        channel.attrib |= {word: repr(optics[key]) for key, word in _WAVELENGTHS.items() if key in optics}
    lens = next((optics for optics in header.optics if "na" in optics), None)
    if lens is None:
        return None
    number = image.attrib["ID"].partition(":")[2]
    instrument = ElementTree.Element("Instrument", ID=f"Instrument:{number}")
    ElementTree.SubElement(instrument, "Objective", ID=f"Objective:{number}", LensNA=repr(lens["na"]))
    settings = ElementTree.Element("ObjectiveSettings", ID=f"Objective:{number}")
    settings.attrib |= {"RefractiveIndex": repr(lens["index"])} if "index" in lens else {}
    image[:0] = [ElementTree.Element("InstrumentRef", instrument.attrib), settings]
    return instrument
