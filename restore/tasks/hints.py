"""Advice for the command's summary: another option that would probably give a better picture."""

from ..core.result import Result
from ..core.types import Array


def suggestions(
    image: Array, result: Result, *, channel_axis: int | None, noise: str, prior: str
) -> list[str]:
    """Lines of advice on restoring ``image``, given how it came out under ``noise`` and ``prior``."""
    return []
