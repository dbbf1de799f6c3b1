"""What a command says: summaries and JSON on standard output, warnings and errors on standard error."""

from __future__ import annotations

import contextlib
import enum
import json
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restore.core.text import counted, respell_options

if TYPE_CHECKING:
    from restore.core.result import Result

# What bad input, a missing extra or the machine can cause. Anything else is our fault.
USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)
LABEL_WIDTH = 8  # Of the summary's first column.
_LINE_WIDTH = 112
#: The library's options whose flag has another name. Any other flag is its option with hyphens.
_FLAGS = {"out": "output", "first_day": "from", "last_day": "to", "covariates": "covariate"}
#: The keys of `--json` that hold our messages. The others hold the user's own text, which is left as it is.
_MESSAGE_KEYS = ("message", "notes", "suggestions", "warnings")


class Exit(enum.IntEnum):
    DONE = 0
    FAILED = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130

    @classmethod
    def of(cls, result: Result) -> Exit:
        return cls.DONE if result.converged else cls.NOT_CONVERGED


@dataclass(frozen=True)
class Reporter:
    """Prints what became of each input, as `--json` and `--quiet` ask."""

    json: bool = False
    quiet: bool = False

    def summary(self, lines: Iterable[tuple[str, str]], record: Mapping[str, Any]) -> None:
        """Print (label, text) lines for a person, or the record as one line of JSON."""
        if self.json:
            # Names stay readable where the stream can carry them; JSON's own escapes are safe elsewhere.
            utf8 = (sys.stdout.encoding or "").lower().startswith("utf")
            messages = {key: with_flags(record[key]) for key in _MESSAGE_KEYS if key in record}
            print_line(json.dumps(_plain({**record, **messages}), ensure_ascii=not utf8))
        elif not self.quiet:
            print_line("\n".join(f"{label:<{LABEL_WIDTH}}{with_flags(text)}" for label, text in lines))

    def failure(self, source: object, error: BaseException) -> None:
        """Report an input that gave no output."""
        message = describe_error(error)
        print_error(message if str(source) in message else f"{source}: {message}")
        self.failure_record(source, error)

    def failure_record(self, source: object, error: BaseException) -> None:
        """Give `--json` its line for an input that gave no output."""
        if self.json:
            self.summary(
                [], {"input": source, "output": None, "status": "error", "error": describe_error(error)}
            )


def result_lines(result: Result) -> list[tuple[str, str]]:
    """Return the summary's lines on what was chosen and how exact the result is."""
    settings = {"beta": result.beta, **result.chosen}
    chosen = ", ".join(f"{name.replace('_', ' ')} {_short(value)}" for name, value in settings.items())
    if result.optimality_kind == "gap":
        exactness = f"proved within {result.optimality:.1e} of the optimum (duality gap)"
    else:
        exactness = f"optimality residual {result.optimality:.1e} (not a proof)"
    run = f"{counted(result.n_iter, 'iteration')}, {result.elapsed:.2f} s"
    outcome = exactness if result.converged else f"NOT converged ({result.status}): {exactness}"
    return [("Chose" if result.chosen else "Used", chosen), ("Solved", f"{outcome}; {run}")]


def result_record(result: Result) -> dict[str, Any]:
    """Return the keys of `--json` that every command shares. They are the fields of the Result."""
    fields = "status message converged beta chosen objective optimality optimality_kind n_iter elapsed"
    return {name: getattr(result, name) for name in fields.split()}


@contextlib.contextmanager
def plain_warnings(source: object = None) -> Iterator[list[str]]:
    """Show each warning once, as a plain line that names `source`, and yield the list of their texts."""
    seen: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = _one_line(message)
        if text not in seen:
            seen.append(text)
            print_line(f"warning: {source}: {text}" if source else f"warning: {text}", error=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield seen


def describe_error(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return _one_line(f"out of memory. {error}")
    if not isinstance(error, USER_ERRORS):
        return _one_line(f"unexpected {type(error).__name__}: {error}")
    return _one_line(error) or type(error).__name__


def print_error(message: str) -> None:
    print_line(f"error: {_one_line(message)}", error=True)


def print_line(text: str, *, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:  # The reader has seen enough, as `head` has. The files are still wanted.
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _one_line(message: object) -> str:
    return with_flags(" ".join(line.strip() for line in str(message).splitlines()))


def with_flags(messages: Any) -> Any:
    """Return a message, or a list of them, with the command's flags in place of the library's options."""
    if isinstance(messages, list | tuple):
        return [with_flags(message) for message in messages]
    return respell_options(messages, flag) if isinstance(messages, str) else messages


def flag(name: str, value: str = "") -> str:
    spelled = "--" + _FLAGS.get(name, name).replace("_", "-")
    if value == "False":
        return f"--no-{spelled[2:]}"
    return spelled if value in ("", "True") else f"{spelled} {value}"


def _short(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, list):
        shown = [_short(item) for item in value]
        return f"({', '.join(shown if len(shown) <= 8 else [*shown[:6], '...', shown[-1]])})"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _plain(value: Any) -> Any:
    """Return `value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, numbers.Integral) else str(value)


def wrapped(text: str) -> str:
    """Break a long list into lines under its label, between entries only."""
    lines = [""]
    for entry in re.split(r"(?<=, )(?![^(]*\))", text):
        if lines[-1] and len(lines[-1] + entry) > _LINE_WIDTH:
            lines.append("")
        lines[-1] += entry
    return ("\n" + " " * LABEL_WIDTH).join(line.rstrip() for line in lines)
