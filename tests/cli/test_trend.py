import datetime
import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image
from shapely import Point, box

from restore.cli.app import run

FLAT = "--order 0 --beta 1"


@pytest.fixture
def trend(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, and return all that it printed."""
    monkeypatch.chdir(tmp_path)

    def command(line, *paths, status=0):
        actual = run(["trend", *line.split(), *map(str, paths)])
        printed = capsys.readouterr()
        assert actual == status, printed.err
        return json.loads(printed.out) if "--json" in line else printed.out + printed.err

    return command


def save(name, text, encoding="utf-8"):
    Path(name).write_text(text, encoding)


def save_map(name, ids, shapes=None, **columns):
    shapes = shapes or [box(x, 0, x + 1, 1) for x in range(len(ids))]
    geopandas.GeoDataFrame({"code": ids, **columns}, geometry=shapes, crs=4326).to_file(name)


def restored(name="t_restored.csv"):
    return pytest.approx(pd.read_csv(name).restored.tolist(), abs=1e-6, nan_ok=True)


def test_ids_are_repaired_and_the_rest_is_kept(trend):
    save("t.csv", "fips,y,note\n6037.0,0,007\n1001,10.00, as typed \n")
    save_map("m.geojson", ["01001", "06037"])
    assert "repaired 2 ids: 6037.0 -> 06037, 1001 -> 01001" in trend(
        f"t.csv --value Y --map m.geojson {FLAT}"
    )
    table = pd.read_csv("t_restored.csv", dtype=str)
    assert table.columns.tolist() == ["fips", "y", "note", "restored", "restored_filled"]
    assert table.iloc[:, :3].to_numpy().tolist() == [["06037", "0", "007"], ["01001", "10.00", " as typed "]]
    assert restored() == [1, 9]


def test_every_row_is_accounted_for(trend):
    save("t.csv", "id,cases\nA,5\n,100\nZ,2\nTotal,107\n")
    save_map("m.gpkg", ["A", "B"], people=[100, 300])
    line = "t.csv --value cases --exposure people --map m.gpkg --force"
    printed = trend(f"{line} -o out.gpkg")
    assert "2 rows with 102 of 107 cases match no area: line 3 with 100, Z with 2" in printed
    assert "unobserved, not as 0: B" in printed
    areas = geopandas.read_file("out.gpkg")
    assert areas.restored.tolist() == pytest.approx([0.05, 0.05])
    assert areas.restored_filled.tolist() == [False, True]
    assert "2 rows with 102 of 107" in trend(f"{line} --quiet")
    record = trend(f"{line} --json")
    assert record["unmatched_rows"] == [
        {"line": 3, "id": "", "value": 100},
        {"line": 4, "id": "Z", "value": 2},
    ]
    assert record["areas_without_row"] == ["B"]
    assert restored() == [0.05, np.nan, np.nan, np.nan]


def test_slivers(trend):
    save_map("t.geojson", ["A", "B"], [box(0, 0, 1, 1), box(1 + 1e-9, 0, 2, 1)], y=[0, 10])
    assert "not smoothed, at 2 nodes: A, B" in trend(f"t.geojson --value y --id code {FLAT}")
    assert trend(f"t.geojson --value y --snap 1e-6 -o t.csv --json {FLAT}")["edges"] == 1
    assert restored("t.csv") == [1, 9]


@pytest.mark.parametrize(("flags", "edges"), [("", 6), ("--contiguity rook", 4), ("--neighbors 2", 4)])
def test_kinds_of_neighbour(trend, flags, edges):
    save_map("t.shp", list("ABCD"), [box(x, y, x + 1, y + 1) for x in (0, 1) for y in (0, 1)], y=[1, 2, 3, 4])
    assert trend(f"t.shp --value y --json {flags} {FLAT}")["edges"] == edges


def test_a_layer_of_points(trend):
    save_map("t.gpkg", ["A", "B"], [Point(0, 0), Point(5, 5)], y=[0, 10])
    trend(f"t.gpkg --value y --plot p.png {FLAT}")
    assert geopandas.read_file("t_restored.gpkg").restored.tolist() == pytest.approx([1, 9])


def test_an_area_in_two_parts_is_one_node_and_one_row(trend):
    save("t.csv", "code,y\nA,0\nB,10\n")
    save_map("m.geojson", ["A", "B", "A"])
    trend(f"t.csv --value y --map m.geojson -o out.geojson --plot p.png {FLAT}")
    areas = geopandas.read_file("out.geojson")
    assert areas.restored.tolist() == pytest.approx([1, 9])
    assert areas.geometry[0].area == 2
    assert Image.open("p.png").width > 1000


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "geojson", "gpkg", "shp", "zip"])
def test_names_survive_every_output(trend, suffix):
    save("t.csv", "code,name,cases_in_the_last_week\n01,Rumiñahui,0\n02,Quito,10\n", "cp1252")
    save_map("m.geojson", ["01", "02"], NAME=["R", "Q"])
    printed = trend(f"t.csv --value cases_in_the_last_week --map m.geojson -o out.{suffix} {FLAT}")
    readers = {"csv": pd.read_csv, "tsv": pd.read_table, "xlsx": pd.read_excel}
    table = readers.get(suffix, geopandas.read_file)(f"out.{suffix}")
    assert table["name"].tolist() == ["Rumiñahui", "Quito"]
    is_shapefile = suffix in ("shp", "zip")
    assert table["cases_in_t" if is_shapefile else "cases_in_the_last_week"].tolist() == [0, 10]
    assert ("cases_in_the_last_week -> cases_in_t, restored_filled -> restored_f" in printed) == is_shapefile


def test_formulas_stay_text_and_numbers_stay_numbers(trend):
    save("t.csv", "y,=note,zip\n-5,=1+1,01234\n-5.0,@home,99999\n-5e0,-,00001\n")
    assert "escaped 3 cells" in trend(f"t.csv --value y {FLAT}")
    assert Path("t_restored.csv").read_text().splitlines() == [
        "y,'=note,zip,restored,restored_filled",
        "-5,'=1+1,01234,-5.0,False",
        "-5.0,'@home,99999,-5.0,False",
        "-5e0,-,00001,-5.0,False",
    ]
    trend(f"t.csv --value y -o out.xlsx {FLAT}")
    cells = openpyxl.load_workbook("out.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in cells[:4]] == [
        (-5, "n"),
        ("=1+1", "s"),
        ("01234", "s"),
        (-5, "n"),
    ]


def test_a_workbook_with_gaps_gives_a_map_of_numbers(trend):
    pd.DataFrame({"code": ["A", "B", "C"], "y": [0, "10", "n/a"]}).to_excel("t.xlsx", index=False)
    save_map("m.geojson", ["A", "B", "C"])
    trend(f"t.xlsx --value y --map m.geojson -o out.gpkg {FLAT}")
    np.testing.assert_array_equal(geopandas.read_file("out.gpkg").y, [0, 10, np.nan])
    trend(f"t.xlsx --value y --map m.geojson {FLAT}")
    assert [cell.value for cell in openpyxl.load_workbook("t_restored.xlsx").active["B"]] == [
        "y",
        0,
        "10",
        "n/a",
    ]


def test_a_long_code_in_a_workbook_reaches_a_map(trend):
    pd.DataFrame({"code": ["A", "B"], "y": [0, 10], "serial": [1e20, 1]}).to_excel("t.xlsx", index=False)
    save_map("m.geojson", ["A", "B"])
    trend(f"t.xlsx --value y --map m.geojson -o out.gpkg {FLAT}")
    assert geopandas.read_file("out.gpkg").serial.astype(float).tolist() == [1e20, 1]


@pytest.mark.parametrize("source", ["t.gpkg", "t.geojson", "t.shp"])
def test_a_long_integer_keeps_every_digit(trend, source):
    cell = 617700169958293503
    save_map(source, list("ABC"), y=[0, 5, 10], cell=pd.array([cell, None, 7], dtype="Int64"))
    trend(f"{source} --value y -o out.xlsx {FLAT}")
    assert [each.value for each in openpyxl.load_workbook("out.xlsx").active["C"][1:]] == [str(cell), None, 7]


def test_a_code_with_an_e_stays_text(trend):
    save("t.csv", "y,well,dose\n0,1E5,1E+05\n10,2E3,2e3\n")
    trend(f"t.csv --value y -o out.xlsx {FLAT}")
    rows = list(openpyxl.load_workbook("out.xlsx").active.values)
    assert [row[1:3] for row in rows[1:]] == [("1E5", 100_000), ("2E3", 2000)]


def test_a_duration_stays_one_in_a_workbook_and_is_text_in_a_map(trend):
    book, took = openpyxl.Workbook(), datetime.timedelta(hours=2)
    for row in [["code", "y", "took"], ["A", 0, took], ["B", 10, None]]:
        book.active.append(row)
    book.save("t.xlsx")
    save_map("m.geojson", ["A", "B"])
    trend(f"t.xlsx --value y {FLAT}")
    assert openpyxl.load_workbook("t_restored.xlsx").active["C2"].value == took
    trend(f"t.xlsx --value y --map m.geojson -o out.gpkg {FLAT}")
    assert geopandas.read_file("out.gpkg").took[0] == "2:00:00"


def test_unusual_fields_of_a_map_are_kept(trend):
    save_map("t.gpkg", ["A", "B"], y=[0, 10])
    with closing(sqlite3.connect("t.gpkg")) as database:
        database.execute("ALTER TABLE t ADD COLUMN picture BLOB DEFAULT x'00ff41'")
        database.execute("ALTER TABLE t ADD COLUMN geometry TEXT DEFAULT 'square'")
    trend(f"t.gpkg --value y -o once.geojson {FLAT}")
    trend(f"once.geojson --value y -o twice.geojson {FLAT}")
    kept = json.loads(Path("twice.geojson").read_text())["features"][0]["properties"]
    assert (kept["picture"], kept["geometry"]) == ("00ff41", "square")


def test_a_shapefile_named_in_capitals(trend):
    save_map("T.shp", ["A", "B"], y=[0, 10])
    for file in list(Path().iterdir()):
        file.rename(file.name.upper())
    trend(f"T.SHP --value y {FLAT}")
    assert {file.suffix for file in Path().glob("T_restored.*")} == {".SHP", ".SHX", ".DBF", ".PRJ", ".CPG"}
    assert geopandas.read_file("T_restored.SHP").restored.tolist() == pytest.approx([1, 9])


def test_maps_of_one_name_in_an_archive_are_told_apart(trend):
    with zipfile.ZipFile("t.zip", "w") as archive:
        for year, values in {2010: [0, 10], 2020: [5, 5]}.items():
            save_map("areas.shp", ["A", "B"], y=values)
            for file in Path().glob("areas.*"):
                archive.write(file, f"{year}/{file}")
    line = f"t.zip --value y -o out.csv {FLAT}"
    assert "2010/areas.shp, 2020/areas.shp; pick one with --layer" in trend(line, status=2)
    trend(f"{line} --layer 2010/areas.shp")
    assert restored("out.csv") == [1, 9]


def test_a_european_file_comes_back_in_its_own_dialect(trend):
    save("t.csv", "Título\n\nid;y\nA;0,5\nB;1.010,5\n", "utf-16")
    trend(f"t.csv --value y --plot p.svg {FLAT}")
    table = pd.read_csv("t_restored.csv", sep=";", decimal=",", thousands=".")
    assert table.restored.tolist() == pytest.approx([1.5, 1009.5])


@pytest.mark.parametrize(
    ("name", "graph", "expected"),
    [
        ("e.csv", "A,B\n", [1, 9, 7]),
        ("e.csv", "from,to,weight\na,b,2\nb,a,2\n", [2, 8, 7]),
        ("e.csv", "0,1\n", [1, 9, 7]),
        ("e.gal", "0 2 map id\nA 1\nB\nB 1\nA\n", [1, 9, np.nan]),
    ],
)
def test_graphs_from_files(trend, name, graph, expected):
    save("t.csv", "id,y\nA,0\nB,10\nC,7\n")
    save(name, graph)
    trend(f"t.csv --value y --edges {name} {FLAT}")
    assert restored() == expected


@pytest.mark.parametrize("exposure", ["", "--exposure people --exposure-table p.csv"])
def test_a_day_with_a_negative_count_is_missing_and_named(trend, exposure):
    save("t.csv", "id,7/19/20,7/20/20,7/21/20\n01,176,172,180\n02,1,6,7\n")
    save("p.csv", "area,people\n2.0,100\n1.0,50\n")
    save("e.csv", "01,02\n")
    printed = trend(f"t.csv --from 2020-07-20 --to 2020-07-20 --edges e.csv {exposure} {FLAT}")
    assert "a negative count is treated as missing, at 1 node: 01" in printed
    assert restored() == ([0.05, 0.05] if exposure else [5, 5])
    assert pd.read_csv("t_restored.csv").restored_filled.tolist() == [True, False]


def test_an_interrupted_plot_leaves_no_output(trend, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    save("t.csv", "y\n0\n10\n")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", interrupt)
    trend(f"t.csv --value y --plot p.png {FLAT}", status=130)
    assert [path.name for path in Path().iterdir()] == ["t.csv"]


def test_a_second_run_keeps_the_first_result(trend):
    save("t.csv", "y,restored\n0,a\n10,b\n")
    assert "the new column is 'restored_2'" in trend(f"t.csv --value y {FLAT}")
    assert "--force" in trend(f"t.csv --value y {FLAT}", status=2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("t.csv", "--value"),
        ("t.csv --value case", "did you mean 'cases'"),
        ("t.csv --value cases --exposure peeple --map m.geojson --id this", "did you mean 'people'"),
        ("t.csv --value cases --map m.geojson --id twice", "2 rows for the id 'A' (line 2, line 3)"),
        ("t.csv --value cases --map m.geojson", "say which with --id and --map-id"),
        ("t.csv --value cases --map m.geojson --id cases", "no ids of t.csv (column 'cases': 1, 2)"),
        ("t.csv --value cases --map absent.gpkg", "absent.gpkg"),
        ("t.csv --value cases -o out.geojson", "without --map"),
        ("t.csv --value cases -o out.png", "the formats are"),
        ("t.csv --value cases -o t.csv --force", "also an input"),
        ("t.csv --value cases --snap 1", "need --map"),
        ("t.csv --from 7/20/20", "written as 2020-07-20"),
        ("t.csv --from 2020-07-20", "a column for each date"),
    ],
)
def test_mistakes_get_one_line_and_write_nothing(trend, line, cause):
    save("t.csv", "this,other,twice,cases\nA,B,A,1\nB,A,A,2\n")
    save_map("m.geojson", ["A", "B"], people=[10, 20])
    (message,) = trend(line, status=2).splitlines()
    assert cause in message
    assert sorted(path.name for path in Path().iterdir()) == ["m.geojson", "t.csv"]


def test_the_published_covid_files(trend, shared_data):
    maps = shared_data / "maps"
    record = trend(
        "--from 2020-07-20 --to 2020-07-26 --exposure Population -o rates.gpkg --json",
        maps / "time_series_covid19_confirmed_US.csv",
        *("--exposure-table", maps / "time_series_covid19_deaths_US.csv"),
        *("--map", maps / "geojson-counties-fips.json"),
    )
    table = pd.read_csv(maps / "time_series_covid19_confirmed_US.csv").dropna(subset="FIPS")
    week = (table["7/26/20"] - table["7/19/20"]).set_axis([f"{fips:05.0f}" for fips in table.FIPS])
    areas = geopandas.read_file("rates.gpkg").set_index("id")
    assert (len(areas), record["edges"], len(record["unmatched_rows"])) == (3221, 9313, 122)
    assert set(record["negative_counts"]) == set(week.index[week < 0]) & set(areas.index)
    people = pd.read_csv(maps / "time_series_covid19_deaths_US.csv").dropna(subset="FIPS").Population
    used = areas.index[~areas.restored_filled & areas.restored.notna()]
    assert areas.restored[used] @ people.set_axis(week.index)[used] == pytest.approx(week[used].sum())


def test_the_cantons_of_pichincha(trend, shared_data):
    maps = shared_data / "maps"
    files = maps / "ecuador_cantons.csv", "--map", maps / "pichincha_cantones.geojson"
    record = trend("--value Julio --exposure canton_poblacion -o out.geojson --json", *files)
    assert (record["edges"], record["areas_without_row"], len(record["unmatched_rows"])) == (11, [], 213)
    cantons = geopandas.read_file("out.geojson").set_index("DPA_CANTON")
    assert cantons.canton["1705"] == "Rumiñahui"
    assert cantons.restored @ cantons.canton_poblacion == pytest.approx(cantons.Julio.sum())
