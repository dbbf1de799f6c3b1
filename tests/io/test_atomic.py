import os
import stat

import pytest

from restore.io.atomic import atomic_write, check_writable

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(type(failure)), atomic_write(path) as output:
        output.write(b"half of the n")
        assert path.read_text() == "old"
        raise failure
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_companion_files_move_with_the_named_one(tmp_path):
    with atomic_write(tmp_path / "a.shp") as output:
        output.write(b"shapes")
        output.write(b"table", tmp_path / "a.dbf")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a.shp": "shapes",
        "a.dbf": "table",
    }


@posix_only
def test_a_link_and_the_permissions_survive(tmp_path):
    real, link = tmp_path / "real.txt", tmp_path / "link.txt"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    with atomic_write(link) as output:
        output.write(b"new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o640)


def test_what_cannot_be_written_is_found_beforehand(tmp_path):
    (tmp_path / "there.png").touch()
    for name, cause in [("there.png", "force=True"), ("no/a.png", "does not exist"), (".", "is a folder")]:
        with pytest.raises(OSError, match=cause):
            check_writable(tmp_path / name, force=False)
    with pytest.raises(OSError):
        check_writable(tmp_path / ("long" * 100 + ".png"), force=False)
    check_writable(tmp_path / "there.png", force=True)
    check_writable(tmp_path / "new.png", force=False)
    assert [path.name for path in tmp_path.iterdir()] == ["there.png"]


def test_a_failed_last_move_brings_the_old_companions_back(tmp_path):
    (tmp_path / "a.shp").mkdir()  # No file can be moved over a folder.
    for name in ("a.dbf", "a.qix"):
        (tmp_path / name).write_text("old")
    with pytest.raises(OSError, match="cannot write"), atomic_write(tmp_path / "a.shp") as output:
        for name in ("a.shp", "a.dbf", "a.prj"):
            output.write(b"new", tmp_path / name)
        output.remove([tmp_path / "a.qix"])
    assert {path.name: path.read_text() for path in tmp_path.iterdir() if path.is_file()} == {
        "a.dbf": "old",
        "a.qix": "old",
    }


@posix_only
def test_an_error_that_the_writer_swallows_still_counts(tmp_path, size_limit):
    with pytest.raises(OSError, match="cannot write"), size_limit(10), atomic_write(tmp_path / "a") as output:
        try:
            output.write(bytes(11))
        except OSError:
            swallowed = True
    assert swallowed
    assert not any(tmp_path.iterdir())
