from pathlib import Path

import pytest

from restore.io.ids import find_join, match_ids, mended_id
from restore.io.tables.table import Table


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


def join(own, theirs):
    table = Table(Path("t.csv"), list(own), list(own.values()), range(4))
    index, target = find_join(table, range(len(own)), list(theirs.items()), "--id")
    return list(own)[index], list(theirs)[target]


def test_row_numbers_do_not_pass_for_ids():
    theirs = {"OBJECTID": [1, 2, 3, 4], "code": ["08", "07", "06", "09"]}
    assert join({"n": [1, 2, 3, 4], "fips": [6, 7, 8, 55]}, theirs) == ("fips", "code")
    assert join({"rank": [2, 1, 4, 3], "objectid": [1, 2, 3, 4]}, theirs) == ("objectid", "OBJECTID")


def test_other_small_numbers_do_not_pass_for_nodes():
    nodes = {"graph": [2, 0, 3, 1]}
    assert join({"age": [1, 1, 2, 70], "id": [0, 1, 2, 3]}, nodes) == ("id", "graph")
    with pytest.raises(ValueError, match="--id"):
        join({"rank": [3, 1, 2, 0], "id": [0, 1, 2, 3]}, nodes)


def test_row_numbers_that_names_confirm_are_ids():
    own = {"n": [1, 2, 3, 4], "name": ["A", "B", "C", "St. D"]}
    assert join(own, {"id": [1, 2, 3, 4], "label": ["A", "B", "C", "Saint D"]}) == ("n", "id")
