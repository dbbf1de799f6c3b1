"""What OME metadata says about the microscope."""

from xml.etree import ElementTree

from restore.io.images.scenes import positive
from restore.io.images.units import microns

#: The refractive indices of the media that OME names, at 546 nm or near it.
_INDICES = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}


def _image(root: ElementTree.Element, index: int) -> ElementTree.Element:
    return [one for one in root.findall("{*}Image") if one.find("{*}Pixels/{*}TiffData") is not None][index]


def channel_names(xml: str, index: int) -> tuple[str, ...]:
    channels = _image(ElementTree.fromstring(xml), index).findall("{*}Pixels/{*}Channel")
    names = tuple(channel.get("Name", "") for channel in channels)
    return names if any(names) else ()


def channel_optics(xml: str, index: int) -> tuple[dict[str, float], ...]:
    """Return what is known for each channel of the image `index`, by the names that a microscope's PSF takes."""
    root = ElementTree.fromstring(xml)
    image = _image(root, index)
    settings = next((one.attrib for one in image.findall("{*}ObjectiveSettings")), {})
    objectives = [one.attrib for one in root.findall("{*}Instrument/{*}Objective")]
    used = [one for one in objectives if one.get("ID") == settings.get("ID")] or objectives
    objective = used[0] if len(used) == 1 else {}
    medium = _INDICES.get(objective.get("Immersion", ""), _INDICES.get(settings.get("Medium", "")))
    shared = {
        "na": positive(objective.get("LensNA")),
        "index": positive(settings.get("RefractiveIndex")) or medium,
    }

    def nanometres(channel: dict[str, str], name: str) -> float:
        return positive(channel.get(name)) * 1000 * (microns(channel.get(f"{name}Unit", "nm")) or 0)

    found = []
    for channel in [one.attrib for one in image.findall("{*}Pixels/{*}Channel")] or [{}]:
        colours = {
            "wavelength": nanometres(channel, "EmissionWavelength"),
            "excitation": nanometres(channel, "ExcitationWavelength"),
        }
        found.append({name: value for name, value in (shared | colours).items() if value})
    return tuple(found)
