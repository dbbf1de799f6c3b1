"""Small pieces of messages."""

import re
from collections.abc import Callable, Sequence
from typing import Any

_OPTION = re.compile(r"`([a-z_]+)=(?:'([^'`]*)'|([^'`]*))`")


def option(name: str, value: object = None) -> str:
    """Name an option in an error, a warning or a note, in a way that suits Python and the command alike.

    Python's users read `noise='cauchy'`, `force=True` or `sheet=`. The command finds these in whatever it
    prints, and shows its flags in their place. Being plain text, they survive pickling and being quoted.
    """
    return f"`{name}={'' if value is None else repr(value)}`"


def respell_options(message: str, spell: Callable[[str, str], str]) -> str:
    """Replace each `option` in a message by ``spell(name, value)``. The value is bare text, or empty."""
    return _OPTION.sub(lambda found: spell(found[1], found[2] or found[3] or ""), message)


def list_names(names: Sequence[object], most: int = 25) -> str:
    """Name things in a message of one line."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: Any, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
