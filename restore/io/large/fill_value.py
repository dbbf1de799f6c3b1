"""The nodata marker of a Zarr array, as xarray stores it.

In format 2 it is the array's own fill value. In format 3 it is the attribute ``_FillValue``: an integer as it
is, and a float as the Base64 of its eight bytes.
"""

import base64
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..images.header import parse_nodata

_ATTRIBUTE = "_FillValue"
_FLOAT = struct.Struct("<d")


def marks_by_fill_value(array: Any) -> bool:
    """Whether it is xarray's, in format 2. Any other array has a fill value too, which is mostly a valid 0."""
    return array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs


def nodata_of(array: Any) -> float | None:
    marker = array.metadata.fill_value if marks_by_fill_value(array) else array.attrs.get(_ATTRIBUTE)
    if isinstance(marker, str) and marker.endswith("="):
        (marker,) = _FLOAT.unpack(base64.b64decode(marker))
    return parse_nodata(str(marker), array.dtype)


def retyped(attributes: Mapping[str, Any], dtype: np.dtype) -> dict[str, Any]:
    """Return the attributes for a copy of the array in ``dtype``."""
    marker = attributes.get(_ATTRIBUTE)
    if dtype.kind == "f" and isinstance(marker, int):
        return {**attributes, _ATTRIBUTE: base64.b64encode(_FLOAT.pack(dtype.type(marker))).decode()}
    return dict(attributes)
