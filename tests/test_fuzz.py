"""A short run of apps/fuzz.py."""

import pytest

pytest.importorskip("resource")
from apps import fuzz


def test_damaged_input_ends_in_a_result_or_one_clear_line():
    endings, faults = fuzz.fuzz(range(1350))
    assert faults == []
    assert all(endings[name, "read"] and endings[name, "refused"] for name in fuzz.PARSERS)


@pytest.mark.parametrize(
    "parser",
    [lambda *_: int("x"), lambda *_: bytearray(2 * fuzz.BYTES), lambda *_: any(False for _ in iter(int, 1))],
)
def test_a_stray_error_a_glutton_and_a_hang_are_found(monkeypatch, parser):
    monkeypatch.setattr(fuzz, "PARSERS", {"bad": parser})
    monkeypatch.setattr(fuzz, "SECONDS", 0.05)
    assert len(fuzz.fuzz([0])[1]) == 1
