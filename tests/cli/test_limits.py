import numpy as np
import pytest

from restore.cli.limits import Limits, memory_needed, parse_size
from restore.io.images.header import picture_header
from restore.io.images.reading import ImageFile


@pytest.mark.parametrize(("flag", "low", "high"), [("--max-pixels", 479, 480), ("--memory", "1kB", "1MB")])
def test_a_limit_refuses_and_its_flag_raises_it(cli, noisy_png, flag, low, high):
    noisy_png("a.png")
    run = cli("denoise", "a.png", flag, low)
    assert (run.status, flag in run.errors[0]) == (2, True)
    assert cli("denoise", "a.png", flag, high).status == 0


@pytest.mark.parametrize(("side", "fits"), [(10_000, True), (20_000, False)])
def test_a_100_megapixel_colour_scan_fits_a_16_gb_machine(monkeypatch, tmp_path, side, fits):
    monkeypatch.setattr("restore.cli.limits.total_memory", lambda: 16e9)
    scan = ImageFile(tmp_path / "scan.tif", None, (picture_header(side, side, 3, np.uint16),), ())
    needed = memory_needed(scan.headers, 80)
    assert Limits().allows(needed) == fits
    if not fits:
        with pytest.raises(ValueError, match=r"over this machine's 16\.0 GB"):
            Limits().check(scan, needed, loaded=True)


def test_sizes():
    assert [parse_size(text) for text in ("4GB", "500m", "1.5 GiB")] == [4e9, 5e8, 1.5 * 2**30]
