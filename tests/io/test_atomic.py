import os
import stat

import pytest

from restore.io.atomic import atomic_write, check_writable

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(type(failure)), atomic_write(path) as staged:
        staged.write_text("half of the n")
        assert path.read_text() == "old"
        raise failure
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_companion_files_move_with_the_named_one(tmp_path):
    with atomic_write(tmp_path / "a.shp") as staged:
        staged.write_text("shapes")
        staged.with_suffix(".dbf").write_text("table")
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
    with atomic_write(link) as staged:
        staged.write_text("new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o640)


def test_what_cannot_be_written_is_found_beforehand(tmp_path):
    (tmp_path / "there.png").touch()
    for name, cause in [("there.png", "--force"), ("no/a.png", "does not exist"), (".", "is a folder")]:
        with pytest.raises(OSError, match=cause):
            check_writable(tmp_path / name, force=False)
    with pytest.raises(OSError):
        check_writable(tmp_path / ("long" * 100 + ".png"), force=False)
    check_writable(tmp_path / "there.png", force=True)
    check_writable(tmp_path / "new.png", force=False)
    assert [path.name for path in tmp_path.iterdir()] == ["there.png"]
