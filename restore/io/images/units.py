"""Units of length and time, as image files spell them."""

import math
import re
from collections.abc import Mapping
from typing import Any

METRES_PER_INCH, MICRONS_PER_INCH = 0.0254, 25400.0
_MICRONS = {
    1e-6: ("pm", "picometer"),
    1e-4: ("å", "\\u00c5", "angstrom"),  # The second is as ImageJ escapes it.
    1e-3: ("nm", "nanometer"),
    1.0: ("um", "micron", "micrometer"),
    1e3: ("mm", "millimeter"),
    1e4: ("cm", "centimeter"),
    MICRONS_PER_INCH: ("in", "inch", "inches"),
    1e5: ("dm", "decimeter"),
    12 * MICRONS_PER_INCH: ("ft", "foot"),
    1e6: ("m", "meter"),
    1e9: ("km", "kilometer"),
}
_SECONDS = {
    1e-12: ("ps", "picosecond"),
    1e-9: ("ns", "nanosecond"),
    1e-6: ("us", "usec", "microsecond"),
    1e-3: ("ms", "msec", "millisecond"),
    1.0: ("s", "sec", "second"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hr", "hour"),
    86400.0: ("d", "day"),
}


def in_standard_units(steps: Mapping[str, float], units: Mapping[str, object]) -> dict[str, Any]:
    """Return the Header's fields for the step along each axis: in microns and seconds, where the units are known."""
    steps = {letter: step for letter, step in steps.items() if 0 < step < math.inf}
    of_x, seconds = microns(units.get("X")), _size(units.get("T"), _SECONDS)
    spacing = {
        letter: step * (microns(units.get(letter)) or of_x or 1.0)
        for letter, step in steps.items()
        if letter in "ZYX" and "X" in steps
    }
    time_step = steps["T"] * seconds if seconds and "T" in steps else None
    return {"spacing": spacing, "calibrated": bool(spacing and of_x), "time_step": time_step}


def microns(unit: object) -> float | None:
    """Return the microns in a unit of length, or None if it is unknown."""
    return _size(unit, _MICRONS)


def _size(unit: object, sizes: dict[float, tuple[str, ...]]) -> float | None:
    # The prefix µ comes as either of two letters, as ImageJ's escape, or garbled by a wrong encoding.
    name = re.sub(r"^(\\u00b5|\\u03bc|[^\0-\x7f]+)(?=m$|s$|sec$)", "u", str(unit).strip().lower())
    name = name.replace("metre", "meter")
    singular = name.removesuffix("s") if len(name) > 3 else name
    return next((size for size, names in sizes.items() if name in names or singular in names), None)


def dots_per_metre(dpi: tuple[float, float]) -> list[int]:
    """Return a resolution as PNG and BMP store it."""
    return [min(round(value / METRES_PER_INCH), 2**31 - 1) for value in dpi]
