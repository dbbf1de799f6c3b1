"""The `restore` command. Its modules import heavy libraries only inside functions, so `--help` is instant."""

from restore.cli.app import main

__all__ = ["main"]
