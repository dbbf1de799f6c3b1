"""Writes that leave the old file or the whole new one, whatever interrupts them.

An output is written in a hidden folder beside its place, and moved there once it is known to be whole. To know
that, a writer gets a stream and never a name or a file descriptor: NumPy, Pillow and GDAL would write through C's
buffers, and lose the error of the last flush on a full disk.
"""

import contextlib
import io
import os
import shutil
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

from restore.core.text import option

#: The outputs that `check_replaceable` found absent, and that the user has not allowed to be replaced.
_vacant: ContextVar[set[Path]] = ContextVar("vacant")


class Output:
    """A file that is being written, with its companions, such as a shapefile's .dbf or a picture's world file."""

    def __init__(self, path: Path, folder: Path) -> None:
        #: Where the file will be, after symbolic links. Companions take their names from this.
        self.path = path
        self._folder = folder
        self._files: dict[Path, _WatchedFile] = {}
        self._stale: list[Path] = []

    def open(self, companion: Path | None = None) -> BinaryIO:
        """Return a stream for the file itself, or for a companion."""
        place = self.path if companion is None else real_path(companion)
        file = self._files[place] = _WatchedFile(self._folder / str(len(self._files)), place)
        return io.BufferedRandom(file)

    def write(self, content: bytes | memoryview, companion: Path | None = None) -> None:
        with self.open(companion) as stream:
            stream.write(content)

    def remove(self, companions: Iterable[Path]) -> None:
        """Have these go with the old file, unless they are written anew."""
        self._stale += companions

    def _commit(self) -> None:
        for place, file in self._files.items():
            file.check_whole()
            check_still_vacant(place)
        companions = sorted(self._files.keys() - {self.path})
        stale = [path for path in self._stale if real_path(path) not in self._files]
        # Several files cannot be replaced in one step, so each step is undone if a later one fails.
        with contextlib.ExitStack() as undo:
            for number, place in enumerate(dict.fromkeys([*stale, *companions])):
                if place.is_file() and not _must_be_vacant(place):
                    undo.callback(place.rename(self._folder / f"old-{number}").replace, place)
            for place in companions:
                _move(self._files[place].staged, place)
                undo.callback(place.unlink)
            _move(self._files[self.path].staged, self.path)
            undo.pop_all()
        _vacant.get(set()).difference_update(self._files)


class _WatchedFile(io.FileIO):
    """A file that keeps its descriptor to itself, and remembers a failed write even if its writer does not."""

    def __init__(self, staged: Path, place: Path) -> None:
        super().__init__(staged, "w+")
        self.staged, self.name = staged, str(place)
        self._failure: OSError | None = None
        with contextlib.suppress(OSError):  # A file that is replaced keeps its permissions.
            shutil.copymode(place, staged)

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")

    def write(self, data: Any) -> int:
        with self._noting_failure():
            return super().write(data)

    def close(self) -> None:
        with self._noting_failure():
            try:
                if not self.closed:
                    os.fsync(super().fileno())  # On a network drive, a full disk may only show itself here.
            finally:
                super().close()

    def check_whole(self) -> None:
        if self._failure is not None:
            raise self._failure
        if not self.closed:
            raise RuntimeError(f"the writer of {self.name} has not closed its stream")

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = error
            raise


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Output]:
    """Yield the `Output` for `path`, and move its files into place once all of them are whole.

    A kill can leave the hidden folder behind, but never half a file at `path`.
    """
    target = real_path(path)
    with _naming_the_output(path), _staging_folder(target) as folder:
        output = Output(target, folder)
        yield output
        output._commit()


def real_path(path: str | os.PathLike[str]) -> Path:
    """Return where a file of this name is written: through a symbolic link, and not over it."""
    return Path(os.path.realpath(path))


def check_writable(path: str | os.PathLike[str], *, force: bool) -> None:
    """Raise OSError now if `atomic_write(path)` would fail later, or would replace a file without `force`."""
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        raise OSError(f"cannot write {path}: it is not an ordinary file")
    check_replaceable(path, force=force)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    with _naming_the_output(path), _staging_folder(real_path(path)) as folder:
        (folder / path.name).write_bytes(b"\0")


def check_replaceable(path: Path, *, force: bool) -> None:
    """Raise if a file or a store is at `path` and may not be replaced."""
    if not _is_taken(path):
        if not force:
            _vacant.get(set()).add(real_path(path))
    elif not force:
        raise _already_exists(path)
    elif not os.access(path, os.W_OK):
        raise PermissionError(f"cannot write {path}: it is read-only")


@contextlib.contextmanager
def checking_again_at_the_move() -> Iterator[None]:
    """Within this, an output that was checked without `force` replaces nothing that has appeared since.

    A solve may take hours, in which another run can write the same name.
    """
    token = _vacant.set(set())
    try:
        yield
    finally:
        _vacant.reset(token)


def check_still_vacant(place: Path) -> None:
    if _must_be_vacant(place) and _is_taken(place):
        raise _already_exists(place)


def _must_be_vacant(place: Path) -> bool:
    return place in _vacant.get(set())


def _is_taken(path: Path) -> bool:
    return any(path.iterdir()) if path.is_dir() else path.exists()


def _already_exists(path: Path) -> FileExistsError:
    return FileExistsError(f"{path} already exists; pass {option('force', True)} to replace it")


def _move(staged: Path, place: Path) -> None:
    if _must_be_vacant(place):
        try:
            return place.hardlink_to(
                staged
            )  # Unlike a rename, this fails if another run has just been faster.
        except OSError:  # That, or the file system has no hard links.
            check_still_vacant(place)
    staged.replace(place)


@contextlib.contextmanager
def _staging_folder(target: Path) -> Iterator[Path]:
    # Not tempfile.mkdtemp: on Windows its private permissions would follow the file out of the folder.
    folder = target.with_name(f".restore-{os.urandom(6).hex()}.partial")
    try:
        folder.mkdir()
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _naming_the_output(path: str | os.PathLike[str]) -> Iterator[None]:
    """The system's own message would name the hidden folder, or nothing."""
    try:
        yield
    except FileExistsError:
        raise
    except OSError as error:
        raise OSError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error
