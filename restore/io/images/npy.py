"""NumPy's .npy."""

import math
import os
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from restore.io.images.axes import array_header
from restore.io.images.header import Entry, Part, UnsupportedError, widening_note


@dataclass(frozen=True)
class Native:
    byte_order: str


def read(stream: BinaryIO) -> list[Entry]:
    major, _ = npy_format.read_magic(stream)
    read_header = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    one_bit = dtype.kind == "b"
    try:
        header = array_header(shape, np.dtype(np.uint8) if one_bit else dtype)
    except TypeError as error:
        raise UnsupportedError(error) from error
    if stream.tell() + math.prod(shape) * dtype.itemsize > os.fstat(stream.fileno()).st_size:
        raise ValueError(f"it is too short for the shape {shape} that it claims")

    def load() -> np.ndarray:
        stream.seek(0)
        array = npy_format.read_array(stream, allow_pickle=False)
        return array * np.uint8(255) if one_bit else array

    notes = widening_note(palette=False, bits=1) if one_bit else ()
    return [(replace(header, notes=notes, widened=one_bit, native=Native(dtype.byteorder)), load)]


def write(stream: BinaryIO, name: str, parts: list[Part]) -> None:
    header, pixels, *_ = parts[0]
    if header.native is not None:
        pixels = pixels.astype(pixels.dtype.newbyteorder(header.native.byte_order), copy=False)
    npy_format.write_array(stream, pixels, allow_pickle=False)
