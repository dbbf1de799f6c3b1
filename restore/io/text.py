"""Turning a file's bytes into text, in one way for tables, graphs and maps."""

from __future__ import annotations

import codecs
import math
from pathlib import Path
from typing import NamedTuple

from restore.core.text import option

# Left to guess among all code pages, the library misreads many small tables: a few names are too little
# evidence. So the choice is between Unicode and the one code page that most other files have.
_WESTERN = "cp1252"
_UNMARKED = ["utf_16_le", "utf_16_be"]
_CANDIDATES = ["utf_8", "utf_16", "utf_32", *_UNMARKED, _WESTERN]
_LEAST_ASCII = 0.02  # A delimiter or a line end in every 50 characters: a rule of thumb.


class Decoded(NamedTuple):
    text: str
    encoding: str  # Python's name for it.
    is_plain_utf8: bool  # With no byte-order mark.
    notes: list[str]  # They name any encoding that is not Unicode.


def decode(data: bytes, path: Path, encoding: str | None = None, errors: str = "strict") -> Decoded:
    """Decode the bytes of `path`: as Unicode where they are that, and otherwise as `encoding` or Windows-1252.

    Unicode comes first even if `encoding` is given, since one setting serves all the files of a run.
    `errors` is as for `bytes.decode`, and applies to `encoding`.
    """
    from charset_normalizer import from_bytes

    named = None if encoding is None else _codec(encoding)
    # No threshold: a table is mostly digits and punctuation, which the library would take for garbled prose.
    matches = from_bytes(data, cp_isolation=_CANDIDATES, threshold=math.inf, preemptive_behaviour=False)
    # Nearly any bytes are valid UTF-16, so with no byte-order mark it must show some digits or line ends.
    fits = [
        each for each in matches if each.encoding not in _UNMARKED or _plainness(str(each)) > _LEAST_ASCII
    ]
    match = max(fits, key=lambda each: _plainness(str(each)), default=None)
    is_escaped = named is not None and named.startswith("iso2022") and data.isascii()  # These pass for UTF-8.
    if match is not None and match.encoding != _WESTERN and not is_escaped:
        return Decoded(str(match), match.encoding, match.encoding == "utf_8" and not match.bom, [])
    if named is not None:
        try:
            return Decoded(data.decode(named, errors), named, False, [encoding_note(path, encoding)])
        except UnicodeError:
            raise ValueError(
                f"{path} is not {encoding} text; name another with {option('encoding')}"
            ) from None
    if match is None:
        raise ValueError(
            f"{path} is not Unicode or Windows-1252 text; name its encoding with {option('encoding')}"
        )
    note = f"{encoding_note(path, 'Windows-1252')}; {option('encoding')} names another code page"
    return Decoded(str(match), _WESTERN, False, [note])


def _plainness(text: str) -> float:
    """Rank a reading by its share of ASCII, in which digits and delimiters are written.

    The library ranks by language, and takes some small tables for Chinese in UTF-16. Zeros count against a
    reading, four times over: they show UTF-16 that was read byte by byte.
    """
    text = text.rstrip("\0")
    return (len(text.encode("ascii", "ignore")) - 5 * text.count("\0")) / max(len(text), 1)


def encoding_note(path: Path, name: object) -> str:
    return f"{path.name} was read as {name}"


def _codec(name: str) -> str:
    try:
        b" ".decode(
            name, "ignore"
        )  # Unlike a look-up, this refuses codecs that are not for text, such as hex.
    except LookupError:
        raise ValueError(
            f"{option('encoding')}: {name!r} is unknown; try cp1250, cp1251 or shift_jis"
        ) from None
    return codecs.lookup(name).name
