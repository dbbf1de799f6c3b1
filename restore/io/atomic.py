"""Writes that leave the old file or the whole new one, whatever interrupts them."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from restore.core.text import option


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a name to write to, and move what was written there to `path` once it is whole.

    The name is that of `path`, inside a hidden folder beside it. So a library that picks its format by
    the suffix, or writes companion files as for a shapefile, can be used as it is: every file in the folder
    is moved, the named one last. A kill can leave the hidden folder behind, but never half a file at `path`.
    """
    target = Path(os.path.realpath(path))  # Write through a symbolic link, not over it.
    try:
        with _staging_folder(target) as folder:
            staged = folder / Path(path).name
            yield staged
            companions = [file for file in folder.iterdir() if file != staged]
            moves = [*((file, target.with_name(file.name)) for file in companions), (staged, target)]
            for file, destination in moves:
                with file.open("rb+") as stream:
                    os.fsync(stream.fileno())  # A full disk may only show itself here.
                with contextlib.suppress(OSError):  # A file that is replaced keeps its permissions.
                    shutil.copymode(destination, file)
            for file, destination in moves:
                file.replace(destination)
    except OSError as error:
        raise _cannot_write(path, error) from error


def check_writable(path: str | os.PathLike[str], *, force: bool) -> None:
    """Raise OSError now if `atomic_write(path)` would fail later, or would replace a file without `force`."""
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if path.exists():
        if not path.is_file():
            raise OSError(f"cannot write {path}: it is not an ordinary file")
        if not force:
            raise already_exists(path)
        if not os.access(path, os.W_OK):
            raise PermissionError(f"cannot write {path}: it is read-only")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    try:
        with _staging_folder(Path(os.path.realpath(path))) as folder:
            (folder / path.name).write_bytes(b"\0")
    except OSError as error:
        raise _cannot_write(path, error) from error


def already_exists(path: Path) -> FileExistsError:
    return FileExistsError(f"{path} already exists; pass {option('force', True)} to replace it")


@contextlib.contextmanager
def _staging_folder(target: Path) -> Iterator[Path]:
    # Not tempfile.mkdtemp: on Windows its private permissions would follow the file out of the folder.
    folder = target.with_name(f".restore-{os.urandom(6).hex()}.partial")
    try:
        folder.mkdir()
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _cannot_write(path: str | os.PathLike[str], error: OSError) -> OSError:
    return OSError(f"cannot write {os.fspath(path)}: {error.strerror or error}")
