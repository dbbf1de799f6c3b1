"""Formats that we do not read, so that an error can say what a file is."""

import re

#: A file's first bytes, enough for every signature here and in `formats`.
START = 512
_SIGNATURES = {
    "DICOM": rb".{128}DICM",
    "a NIfTI header without its voxels": rb".{344}ni1\0|.{4}ni2\0",
    "NRRD": rb"NRRD\d{4}",
    "MRC": rb".{208}MAP ",
    "HDF5": rb"\x89HDF",
    "netCDF": rb"CDF[\x01\x02\x05]",
    "AVIF": rb".{4}ftypavi[fs]",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "JPEG XL": rb"\0\0\0\x0cJXL |\xff\x0a",
    "GIF": rb"GIF8[79]a",
    "OpenEXR": rb"v/1\x01",
    "Photoshop": rb"8BPS",
    "PDF": rb"%PDF-",
    "ZIP or .npz": rb"PK\x03\x04",
}


def foreign_format(start: bytes) -> str | None:
    """Say what a file is and what to do, if its first bytes tell."""
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return f"its format, {name}, is not supported; convert it to TIFF or .npy first"
    return None
