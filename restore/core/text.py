"""Small pieces of messages."""

from collections.abc import Sequence
from typing import Any


def list_names(names: Sequence[object], most: int = 25) -> str:
    """Name things in a message of one line."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: Any, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
