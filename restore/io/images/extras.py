"""The libraries that only some formats need."""

import importlib
from typing import Any


def require(module: str, files: str, extra: str, package: str | None = None) -> Any:
    """Import a library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module
        raise ImportError(
            f"{files} files need {package}, which is in the `{extra}` extra: pip install {package}"
        ) from error
