"""The commands, and the way from arguments to an exit status."""

import gc
import io
import os
import sys
from collections.abc import Container, Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from restore import __version__
from restore.cli.interrupts import dependable_interrupts
from restore.cli.parsing import StrictCommand, UsageError
from restore.cli.report import USER_ERRORS, Exit, describe_error, print_error
from restore.io.atomic import checking_again_at_the_move

#: Each command is the function of its name in the module of its name. These are their lines in `restore --help`.
COMMANDS = {
    "denoise": "Remove the noise from images, and change nothing else.",
    "deconvolve": "Remove a blur, and the noise, from images.",
    "psf": "Measure a PSF from the beads or stars in a picture.",
    "trend": "Smooth values or rates on a map, on a graph or along a series.",
    "rates": "Estimate rates with 95% intervals, from counts on a map.",
}


def application(wanted: Container[str] = COMMANDS) -> typer.Typer:
    """A command that is not `wanted` is only listed: importing it and building its flags would slow every start."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback(invoke_without_command=True)(_restore)
    for name, summary in COMMANDS.items():
        function = getattr(import_module(f"restore.cli.{name}"), name) if name in wanted else lambda: None
        app.command(name, cls=StrictCommand, short_help=summary)(function)
    return app


def _restore(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Denoise and deblur images, and smooth values on graphs and maps.

    Exit status: 0 done; 2 bad usage, bad input or a failed write; 3 written but not converged;
    130 interrupted.
    """
    if version:
        typer.echo(f"restore {__version__}")
        raise typer.Exit(Exit.DONE)
    if context.invoked_subcommand is None:
        typer.echo(context.get_help(), err=True)
        raise typer.Exit(Exit.FAILED)


def run(arguments: Sequence[str]) -> int:
    """Run one command line in this process, and return its exit status."""
    try:
        with checking_again_at_the_move():
            app = application(arguments)
            status = app([_protect(word) for word in arguments], prog_name="restore", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = Exit.INTERRUPTED
    except USER_ERRORS as error:
        print_error(describe_error(error))
        return Exit.FAILED
    except Exception as error:
        if not isinstance(error, UsageError):
            raise
        print_error(f"{error.format_message()} (see --help)")  # type: ignore[attr-defined]
        return Exit.FAILED
    if status == Exit.INTERRUPTED:
        print_error("interrupted")
    return int(status or Exit.DONE)


def main() -> NoReturn:
    """Run the command line of this process, and exit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name or a β that the console lacks must not end the run.
            stream.reconfigure(errors="backslashreplace")
    with dependable_interrupts():
        status = run(_expand_wildcards(sys.argv[1:]) if os.name == "nt" else sys.argv[1:])
    gc.freeze()  # Or Python searches all of numba's objects for garbage on the way out.
    sys.exit(status)


def _protect(word: str) -> str:
    """Keep a file such as `-1.png` from being taken for an option."""
    is_file = word.startswith("-") and "." in word and os.path.exists(word)  # noqa: PTH110 (never raises)
    return f".{os.sep}{word}" if is_file else word


def _expand_wildcards(words: Sequence[str]) -> list[str]:
    """Do what the shells of Windows leave to the program. Brackets are part of a name there."""
    import glob

    return [match for word in words for match in sorted(glob.glob(word.replace("[", "[[]"))) or [word]]  # noqa: PTH207
