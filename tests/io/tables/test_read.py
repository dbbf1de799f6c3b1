import datetime

import numpy as np
import openpyxl
import pytest

from restore.io.tables.dates import new_cases
from restore.io.tables.read import read_table

CLEAN = "id,name,cases,rate\n01001,Rumiñahui,5,1.5\n01003,Quito,1200,1234.25\n01005,Mejía,0,-0.5\n"
EUROPEAN = "id;name;cases;rate\n01001;Rumiñahui;5;1,5\n01003;Quito;1.200;1.234,25\n01005;Mejía;0;-0,5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=("cases",), name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, wanted, **options)

    return read


def numbers(table, name, **options):
    return table.numbers(table.column(name, "value"), **options)[: table.footer.start].tolist()


def assert_clean(table):
    assert [name.strip() for name in table.columns[table.column("name", "")][:3]] == [
        "Rumiñahui",
        "Quito",
        "Mejía",
    ]
    assert numbers(table, "cases") == [5, 1200, 0]
    assert numbers(table, "rate") == [1.5, 1234.25, -0.5]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        EUROPEAN,
        EUROPEAN.replace("1.2", "1\u00a02"),
        EUROPEAN.encode("cp1252"),
        "sep=;\r\n" + EUROPEAN,
        "Cases, by canton\ncases\nExported;2020-07-27\n\n" + EUROPEAN,
        CLEAN.replace("rate\n", "rate\n,-,(people),[per day]\n"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n\r\n,,,,\r\n"),
        CLEAN.replace(",", ", ").replace("Quito", '"Quito"'),
        CLEAN.replace("1200", '"1,200"').replace("1234.25", '"1,234.25"'),
        CLEAN.replace("cases,rate", "CASES , Rate"),
        CLEAN.replace("-0.5", "(0.5)").replace("1200", "1.2E+03"),
        CLEAN.replace("-0.5", "−0.5").replace("1200", "1200.0"),
        CLEAN + "Total,,1205,\nSource: the ministry\n",
    ],
)
def test_tables_as_people_save_them(read, content):
    assert_clean(read(content))


def test_a_workbook_with_a_cover_sheet_and_a_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("Data")
    rows = [[1001, "Rumiñahui", 5, 1.5], [], [1003, "Quito", "1200", 1234.25], [1005, "Mejía", 0, -0.5]]
    for row in [["Cases by canton"], [], ["id", "name", "cases", "rate"], *rows]:
        sheet.append(row)
    path = tmp_path / "table.xlsx"
    book.save(path)
    assert_clean(read_table(path, ["cases"]))

    book.copy_worksheet(sheet)["C4"] = "=2+3"
    book.save(path)
    with pytest.raises(ValueError, match="`sheet=`"):
        read_table(path, ["cases"])
    assert_clean(read_table(path, ["cases"], sheet="data"))
    with pytest.raises(ValueError, match=r"row 4.*'=2\+3' is not a number"):
        numbers(read_table(path, ["cases"], sheet="Data Copy"), "cases")


def test_one_column_keeps_its_decimal_commas_and_its_gaps(read):
    np.testing.assert_array_equal(numbers(read('cases\n1,5\n""\n2,25\n\n'), "cases"), [1.5, np.nan, 2.25])


def test_an_ambiguous_number_names_the_flag_that_settles_it(read):
    content = "id;cases\nA;1.234\nB;12\n"
    with pytest.raises(ValueError, match=r"line 2.*'1\.234'.*`decimal="):
        numbers(read(content), "cases")
    assert numbers(read(content, decimal="."), "cases") == [1.234, 12]
    assert numbers(read(content, decimal=","), "cases") == [1234, 12]
    assert numbers(read(content), "cases", counts=True) == [1234, 12]
    assert numbers(read(content.replace(";", ",")), "cases") == [1.234, 12]


def test_total_as_a_category_is_data(read):
    assert numbers(read("sex,cases\nTotal,1\nTotal,2\nTotal,3\n"), "cases") == [1, 2, 3]


def test_another_code_page(read):
    table = read("name,cases\nКиїв,1\n".encode("cp1251"), encoding="cp1251")
    assert table.columns[0] == ["Київ"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("id,cases\n", "no rows"),
        ("id,Casos,pop\nA,1,2\n", "did you mean 'Casos'"),
        ("id,cases\nA,1\nB,<5\n", r"line 3, column 'cases': '<5' is not a number"),
        ("id,cases\nA,1\nB,1,200\nC,3\n", "line 3: 3 fields"),
        ('id,cases\n"A,1\nB,2\n', "quote on line 2"),
        ("id;cases\nA;1,5\nB;2.5\n", "line 3.*`decimal="),
        ("cases,cases\n1,2\n", "columns 1 and 2"),
        (b"\xd0\xcf\x11\xe0\0\0", "save it as .csv or .xlsx"),
    ],
)
def test_bad_tables_are_named(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        numbers(read(content), "cases")


def day(number, month=7):
    return datetime.date(2020, month, number)


@pytest.mark.parametrize("form", ["7/{}/20", "{}/07/2020", "2020-07-{}", "X7.{}.20", "{}.7.2020"])
def test_new_cases_come_from_cumulative_columns(read, form):
    table = read(f"id,{','.join(form.format(n) for n in (19, 20, 21))}\nA,176,172,180\nB,1,3,7\n")
    assert new_cases(table, day(20), day(20))[0].tolist() == [-4, 2]
    assert new_cases(table, day(21), day(21))[0].tolist() == [8, 4]
    assert [each.tolist() for each in new_cases(table, day(20), day(21))] == [[4, 6], [True, False]]
    with pytest.raises(ValueError, match="2020-07-18, the day before"):
        new_cases(table, day(19), day(21))


def test_dates_that_read_both_ways(read):
    table = read("id,1/2/20,2/1/20,2/2/20,3/2/20,2/3/20\nA,1,2,4,8,16\n")
    with pytest.raises(ValueError, match="`dates="):
        new_cases(table, day(2, 2), day(2, 2))
    assert new_cases(table, day(2, 2), day(2, 2), "dmy")[0] == 3
    assert new_cases(table, day(2, 2), day(2, 2), "mdy")[0] == 2


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("cases\r\n1\r\n\r\n3\r\n4\r\n\r\n", [1, np.nan, 3, 4]),
        ("cases,\n1,\n,\n3,\n,\n", [1, np.nan, 3]),
        ('cases\n1\n3\n""\n', [1, 3, np.nan]),
        ("cases\r\r\n1\r\r\n3\r\r\n", [1, 3]),
    ],
)
def test_an_empty_line_in_one_column_is_a_missing_value_unless_all_are_spaced(read, content, expected):
    np.testing.assert_array_equal(numbers(read(content), "cases"), expected)


@pytest.mark.parametrize("column", "AC")
def test_an_empty_cell_in_a_sheet_of_one_column_is_a_missing_value(tmp_path, column):
    book = openpyxl.Workbook()
    for row, value in {1: "cases", 2: 1, 4: 3}.items():
        book.active[f"{column}{row}"] = value
    book.active[f"{column}9"].number_format = "0.0"
    book.save(tmp_path / "t.xlsx")
    np.testing.assert_array_equal(numbers(read_table(tmp_path / "t.xlsx"), "cases"), [1, np.nan, 3])


def test_a_long_preamble(read):
    assert_clean(read("# a remark, one of many\n" * 150 + CLEAN))
