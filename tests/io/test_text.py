import re
from pathlib import Path

import pytest

import restore
from restore.io.text import decode

PATH = Path("t.csv")
TEXTS = [
    "name\tv\r\n½\t36\r\n",
    "é,1\n",
    "v;±;°\n€5;µ²;½¼¾\n",
    "RumiÃ±ahui,1\n",
    "# coding: latin-1\nñ,1\x1a",
]


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_note_and_outranks_a_named_code_page(text, encoding):
    for named in (None, "cp1251"):
        decoded = decode(text.encode(encoding), PATH, named)
        assert (decoded.text, decoded.notes) == (text, [])


@pytest.mark.parametrize("text", TEXTS[:3])
def test_other_text_is_windows_1252(text):
    decoded = decode(text.encode("cp1252"), PATH)
    assert decoded.text == text
    assert "Windows-1252" in decoded.notes[0]


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "iso-2022-jp"])
def test_a_named_encoding(encoding):
    decoded = decode("名前,1\n".encode(encoding), PATH, encoding)
    assert (decoded.text, decoded.notes) == ("名前,1\n", [f"t.csv was read as {encoding}"])


@pytest.mark.parametrize(
    ("encoding", "cause"),
    [(None, "name its encoding"), ("ascii", "not ascii"), ("hex", "unknown"), ("x", "unknown")],
)
def test_what_cannot_be_decoded_is_named(encoding, cause):
    with pytest.raises(ValueError, match=cause):
        decode(b"\x81,1\n", PATH, encoding)


@pytest.mark.parametrize("folder", ["io/tables", "io/maps", "io/graphs", "graphs", "workflows/areas"])
def test_no_message_below_the_command_names_a_flag(folder):
    files = list((Path(restore.__file__).parent / folder).glob("*.py"))
    assert files
    assert [file.name for file in files if re.search(r"--[a-z]", file.read_text("utf-8"))] == []
