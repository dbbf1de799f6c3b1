"""Units of length, as image files spell them."""

_SPELLINGS = {
    1e-6: ("pm", "picometer"),
    1e-4: ("Å", "\\u00C5", "angstrom"),  # The second is as ImageJ escapes it.
    1e-3: ("nm", "nanometer"),
    1e3: ("mm", "millimeter"),
    1e4: ("cm", "centimeter"),
    25400.0: ("in", "inch"),
    1e6: ("m", "meter"),
    1e9: ("km", "kilometer"),
}
_IN_MICRONS = {unit: size for size, units in _SPELLINGS.items() for unit in units}
METRES_PER_INCH = 0.0254


def microns(unit: object) -> float:
    """Return the microns in `unit`. The micron's own spellings are many, so any unknown unit is taken for it."""
    return _IN_MICRONS.get(str(unit), 1.0)


def dots_per_metre(dpi: tuple[float, float]) -> list[int]:
    """Return a resolution as PNG and BMP store it."""
    return [min(round(value / METRES_PER_INCH), 2**31 - 1) for value in dpi]
