import pytest

from restore.io.ids import match_ids, mended_id


@pytest.mark.parametrize(
    "cell", ["06037", " 6037", 6037, 6037.0, "6037.0", "6037,00", "6,037", "6.037E+03", '="06037"', "'06037"]
)
def test_a_damaged_number_finds_its_area(cell):
    assert match_ids([cell], ["01001", "06037"]).tolist() == [1]


def test_names_match_whatever_their_case_and_accents():
    assert match_ids(["MEJIA", "Rumin\u0303ahui", "", None], ["Mejía", "Rumiñahui", ""]).tolist() == [
        0,
        1,
        -1,
        -1,
    ]


def test_nothing_is_guessed():
    assert match_ids(["1", "01", "1.0"], ["01", "1"]).tolist() == [1, 0, -1]
    assert match_ids(["1.1", "1.2E+10"], ["1.10", "12000000000"]).tolist() == [-1, -1]


def test_the_better_spelling_is_kept():
    assert (
        mended_id("6037.0", "06037") == mended_id("06037", "6037") == mended_id("06037", "6037.0") == "06037"
    )
