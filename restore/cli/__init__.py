"""The `restore` command. Its modules import heavy libraries only inside functions, so `--help` is instant."""

import sys
from typing import NoReturn

__all__ = ["main"]


def main() -> NoReturn:
    """Run the command line of this process, and exit."""
    try:
        from restore.cli import app
    except KeyboardInterrupt:  # Before the code that reports it has loaded.
        sys.stderr.write("error: interrupted\n")
        sys.exit(130)
    app.main()
