"""`restore trend` on files that are easy to misread, and on outputs that are easy to lose something in."""

import datetime
import json
import zipfile
from pathlib import Path

import geopandas
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pyogrio.raw
import pytest
import shapely
from openpyxl.utils.escape import unescape

STRIP = [shapely.box(x, 0, x + 1, 1) for x in range(6)]
TOWNS = ["Washington", "Adams", "Baker", "Clark", "Dale", "Washington"]
STATES = ["Maine"] * 3 + ["Utah"] * 3
VALUES = [0, 0, 0, 12, 12, 12]
# With β = 3 each half moves by β / 3 for each edge between the halves: one in the strip, and two in the ring.
ON_STRIP, ON_RING = pytest.approx([1] * 3 + [11] * 3), pytest.approx([2] * 3 + [10] * 3)


@pytest.fixture
def trend(cli):
    """Run the command, and return its record."""

    def command(line, *more, status=0):
        run = cli("trend", *line.split(), *more, "--order", 0, "--beta", 3, "--json", "--force")
        assert run.status == status, run.errors
        return run.records[0]

    return command


def save_strip(file, shapes=STRIP, crs=4326, encoding=None, **columns):
    geopandas.GeoDataFrame(columns, geometry=shapes, crs=crs).to_file(file, encoding=encoding)


def save_table(file="t.csv", **columns):
    pd.DataFrame(columns).to_csv(file, index=False)


def restored():
    return pd.read_csv("t_restored.csv").restored.tolist()


def said(record, key="warnings"):
    return " ".join(record[key])


@pytest.mark.parametrize("suffix", ["geojson", "shp"])
def test_areas_of_one_name_are_told_apart_by_a_column_that_both_files_have(trend, suffix):
    save_strip(f"m.{suffix}", name=TOWNS, state=STATES)
    save_table(name=TOWNS[:5], state=STATES[:5], y=VALUES[:5])
    record = trend(f"t.csv --value y --map m.{suffix} -o out.gpkg")
    assert (record["nodes"], record["edges"], record["areas_without_row"]) == (6, 5, ["Washington [Utah]"])
    assert geopandas.read_file("out.gpkg").restored.tolist() == pytest.approx([1] * 3 + [10.5] * 3)

    save_table(name=TOWNS, state=STATES, y=VALUES)
    save_table("p.csv", name=TOWNS[::-1], state=STATES[::-1], people=[1200] * 3 + [100] * 3)
    trend(f"t.csv --value y --map m.{suffix}")
    assert restored() == ON_STRIP
    assert pd.read_csv("t_restored.csv").name.tolist() == TOWNS
    trend(f"t.csv --value y --map m.{suffix} --exposure people --exposure-table p.csv")
    assert restored() == pytest.approx([36 / 3900] * 6)  # One rate: all the cases over all the people.


@pytest.mark.parametrize("line", ["t.csv --map m.gpkg", "m.gpkg --id name"])
def test_areas_of_one_name_that_cannot_be_told_apart_are_named(trend, line):
    save_strip("m.gpkg", name=TOWNS, state=STATES, y=[1, 2, 3, 4, 5, None])
    save_table(name=TOWNS[:5], y=VALUES[:5])
    assert "Washington ('state': Maine, Utah)" in said(trend(f"{line} --value y"))


def test_the_parts_of_an_area_stay_one_area_without_a_warning(trend):
    save_strip("m.gpkg", name=TOWNS, state=["Maine"] * 6, OBJECTID=range(6), Shape_Area=np.arange(6) + 0.5)
    save_table(name=TOWNS[:5], state=["Maine"] * 5, y=VALUES[:5])
    record = trend("t.csv --value y --map m.gpkg")
    assert (record["nodes"], record["warnings"]) == (5, [])
    assert "parts of one area, for 1 id: Washington" in said(record, "notes")


def test_named_islands_of_one_code_stay_one_area(trend):
    save_strip("m.gpkg", code=["15", "2", "3", "4", "5", "15"], name=["Hawaii", *TOWNS[1:5], "Maui"])
    save_table(code=["15", "2", "3", "4", "5"], name=["Hawaii", *TOWNS[1:5]], y=VALUES[:5])
    assert trend("t.csv --value y --map m.gpkg --id code")["nodes"] == 5


@pytest.mark.parametrize("code", ["-99", "-1", "N/A", "unknown"])
def test_a_placeholder_joins_no_areas(trend, code):
    codes, names = [code, "BEL", "NLD", "DEU", "DNK", code], ["France", *TOWNS[1:5], "Norway"]
    save_strip("m.geojson", iso=codes, name=names, y=VALUES)
    save_table(iso=codes[:5], z=VALUES[:5])
    record = trend("t.csv --value z --map m.geojson -o out.geojson")
    assert (record["nodes"], [row["id"] for row in record["unmatched_rows"]]) == (6, [code])
    assert repr(code) in said(record)
    assert geopandas.read_file("out.geojson").name.tolist() == names

    trend("m.geojson --value y --id iso -o t_restored.csv")
    assert restored() == ON_STRIP
    assert pd.read_csv("t_restored.csv", dtype=str, keep_default_na=False).iso.tolist() == codes

    save_table(iso=codes, name=names, z=VALUES)
    trend("t.csv --value z --map m.geojson --id iso")
    assert restored() == ON_STRIP


def test_a_shared_id_in_the_exposures_or_the_edges_is_named(trend):
    save_table(id=["a", "b", "-99"], y=[1, 2, 3])
    save_table("p.csv", id=["a", "b", "a", "-99"], people=[10, 20, None, 5])
    Path("e.csv").write_text("from,to\na,-99\nb,-99\na,NA\nb,NA\n")
    record = trend("t.csv --value y --edges e.csv --exposure people --exposure-table p.csv")
    assert "p.csv has several rows for a," in said(record)
    assert "the edges name '-99'" in said(record)
    assert (record["nodes"], record["edges"]) == (3, 2)


NAMES = ["Côte-d’Or", "Œuilly", "Šibenik", "a", "b", "c"]
CYRILLIC = ["Київ", "Львів", "Одеса", "a", "b", "c"]


@pytest.mark.parametrize(
    ("names", "encoding", "declared", "flags", "note"),
    [
        (NAMES, "cp1252", 0, "", "Windows-1252"),
        (NAMES, "cp1252", 0x57, "", "Windows-1252"),
        (NAMES, "cp1252", "cpg", "", "CP1252"),
        (CYRILLIC, "cp1251", 0xC9, "", "cp1251"),
        (CYRILLIC, "cp1251", 0, "--encoding cp1251", "cp1251"),
        (["東京", "大阪", "京都", "a", "b", "c"], "cp932", 0, "--encoding shift_jis", "shift_jis"),
        (CYRILLIC, "utf-8", 0x57, "--encoding cp1251", None),
        (CYRILLIC, "utf-8", 0xC9, "", None),
    ],
)
def test_a_shapefiles_encoding(trend, names, encoding, declared, flags, note):
    save_strip("m.shp", encoding=encoding, name=names)
    if declared != "cpg":
        Path("m.cpg").unlink()
        table = bytearray(Path("m.dbf").read_bytes())
        table[29] = declared  # The language driver.
        Path("m.dbf").write_bytes(table)
    save_table(name=names, y=VALUES)
    record = trend(f"t.csv --value y --map m.shp -o out.gpkg {flags}")
    assert geopandas.read_file("out.gpkg").name.tolist() == names
    assert record["unmatched_rows"] == []
    assert f"m.shp was read as {note}" in said(record, "notes") if note else record["notes"] == []


def test_geojson_that_is_not_unicode_gets_a_note(trend):
    frame = geopandas.GeoDataFrame({"name": CYRILLIC, "y": VALUES}, geometry=STRIP)
    Path("t.geojson").write_text(frame.to_json(ensure_ascii=False), "cp1251")
    assert "Windows-1252; --encoding names another" in said(trend("t.geojson --value y"), "notes")
    assert "read as cp1251" in said(trend("t.geojson --value y --encoding cp1251 -o t.csv"), "notes")
    assert pd.read_csv("t.csv").name.tolist() == CYRILLIC


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_shapes_stay_in_place_in_a_projection_with_no_code(trend, suffix):
    albers = "+proj=aea +lat_1=20 +lat_2=61 +lat_0=40 +lon_0=-91 +datum=WGS84"
    shapes = geopandas.GeoSeries(STRIP).scale(1e4, 1e4, origin=(0, 0)).tolist()
    save_strip("t.gpkg", shapes, albers, y=VALUES)
    record = trend(f"t.gpkg --value y -o out.{suffix}")
    bounds = geopandas.read_file(f"out.{suffix}").to_crs(albers).total_bounds
    assert bounds == pytest.approx([0, 0, 6e4, 1e4], abs=0.01)
    assert ("converted to WGS 84" in said(record)) == (suffix == "geojson")


@pytest.mark.parametrize("ids", [[101, 102, 103, 104, 105, 106], [*"abcdef"], [1, "b", 2.5, None, 2**60, 0]])
@pytest.mark.parametrize("more", [{}, {"id": "other", "feature_id": "mine"}])
def test_features_keep_their_ids(trend, ids, more):
    features = [
        {"type": "Feature", "properties": {"y": y, **more}, "geometry": shape.__geo_interface__}
        | ({} if id_ is None else {"id": id_})
        for id_, y, shape in zip(ids, VALUES, STRIP, strict=True)
    ]
    Path("t.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    trend("t.geojson --value y")
    written = json.loads(Path("t_restored.geojson").read_text())["features"]
    assert repr([feature.get("id") for feature in written]) == repr(ids)
    assert written[0]["properties"].items() >= more.items()


@pytest.mark.parametrize("source", ["t.shp", "t.gpkg"])
@pytest.mark.parametrize("output", ["out.shp", "out.gpkg"])
def test_a_date_field_stays_one(trend, source, output):
    days = np.array(["2020-03-01"] * 5 + ["NaT"], "datetime64[D]")
    pyogrio.raw.write(
        source,
        shapely.to_wkb(STRIP),
        [days, np.array(VALUES)],
        ["day", "y"],
        geometry_type="Polygon",
        crs="EPSG:4326",
    )
    assert "day" not in said(trend(f"{source} --value y -o {output}"))
    np.testing.assert_array_equal(pyogrio.raw.read(output)[3][0], days, strict=True)


def test_times_keep_their_zone_and_shapes_their_height(trend):
    times = pd.to_datetime(["2020-03-01T10:30:00+02:00"] * 5 + [None])
    save_strip("t.gpkg", shapely.force_3d(STRIP, 7), y=VALUES, seen=times)
    trend("t.gpkg --value y")
    areas = geopandas.read_file("t_restored.gpkg")
    assert areas.seen[0] == times[0] and pd.isna(areas.seen[5])
    assert areas.geometry[0].exterior.coords[0][2] == 7


@pytest.mark.parametrize(
    ("name", "layer"),
    [("(final) rates", "final_rates"), ("gpkg_a", "layer_gpkg_a"), ("+", "layer"), ("a b", "a b")],
)
def test_a_geopackage_gets_a_legal_layer_name(trend, name, layer):
    save_strip("t.geojson", y=VALUES)
    trend("t.geojson --value y -o", f"{name}.gpkg")
    assert pyogrio.list_layers(f"{name}.gpkg")[0, 0] == layer


@pytest.mark.parametrize(
    ("content", "cause"),
    [("[" * 100_000, "nested too deeply"), (" \n", "is empty"), ('{"type": "Fe', "cut short")],
    ids=["nested", "empty", "cut"],
)
def test_a_failed_run_has_a_record_and_one_line(cli, content, cause):
    Path("t.geojson").write_text(content)
    run = cli("trend", "t.geojson", "--value", "y", "--json")
    (line,), (record,) = run.errors, run.records
    assert run.status == 2 and "t.geojson" in line and cause in line
    assert record == {
        "input": "t.geojson",
        "output": None,
        "status": "error",
        "error": line[len("error: ") :],
    }


def test_a_snap_wider_than_the_map_is_refused(trend):
    save_strip("t.geojson", y=VALUES)
    assert (
        "--snap of 1000 exceeds the map's extent, 6"
        in trend("t.geojson --value y --snap 1000", status=2)["error"]
    )


def test_characters_that_the_font_lacks_get_one_warning(trend):
    save_table(名前=VALUES)
    (warning,) = trend("t.csv --value 名前 --plot p.png")["warnings"]
    assert "lacks the characters '名前'" in warning


def test_a_very_long_cell_is_kept_whole(trend):
    shapes = [shapely.Point(x, 0).buffer(1, quad_segs=1100).wkt for x in range(6)]
    assert len(shapes[0]) > 150_000
    save_table(wkt=shapes, y=VALUES)
    trend("t.csv --value y")
    assert pd.read_csv("t_restored.csv").wkt.tolist() == shapes
    assert restored() == ON_STRIP


@pytest.mark.parametrize("output", ["out.xlsx", "out.gpkg"])
def test_spaces_after_commas_are_not_written_into_fields(trend, output):
    Path("t.csv").write_text("id, name, v\n" + "".join(f"{n}, Town{n}, {n}.5\n" for n in range(6)))
    save_strip("m.geojson", id=range(6))
    trend(f"t.csv --value v --map m.geojson -o {output}")
    table = (pd.read_excel if output.endswith("xlsx") else geopandas.read_file)(output)
    assert (table["name"][0], table["v"][1]) == ("Town0", 1.5)


def rewrite_workbook(name, *changes):
    with zipfile.ZipFile(name) as archive:
        parts = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(name, "w") as archive:
        for member, content in parts.items():
            for old, new in changes:
                content = content.replace(old, new)
            archive.writestr(member, content)


def test_a_strict_workbook(trend):
    pd.DataFrame({"y": VALUES}).to_excel("t.xlsx", index=False)
    rewrite_workbook(
        "t.xlsx",
        (b"schemas.openxmlformats.org/spreadsheetml/2006/", b"purl.oclc.org/ooxml/spreadsheetml/"),
        (b"schemas.openxmlformats.org/officeDocument/2006/", b"purl.oclc.org/ooxml/officeDocument/"),
    )
    trend("t.xlsx --value y -o t_restored.csv")
    assert restored() == ON_STRIP


def test_text_that_looks_like_an_escape_survives_a_workbook(trend):
    texts = ["_x000D_", "a_x0041_x0042_", "_x005F_", "x005F_", "_x", "ESCAPE"]
    save_table(note=texts, y=VALUES)
    trend("t.csv --value y -o out.xlsx")
    assert [unescape(cell.value) for cell in openpyxl.load_workbook("out.xlsx").active["A"][1:]] == texts
    rewrite_workbook("out.xlsx", (b"ESCAPE", b"a_x000D_b"))
    trend("out.xlsx --value y -o back.csv")
    assert pd.read_csv("back.csv").note.tolist() == [*texts[:5], "a\rb"]


RING = nx.cycle_graph(range(1, 7))
MATRIX = nx.to_pandas_adjacency(RING, dtype=int)
NUMBERED = nx.convert_node_labels_to_integers(RING, 10, label_attribute="name")
PAIRS = [*RING.edges, *(edge[::-1] for edge in RING.edges)]


@pytest.mark.parametrize(
    ("name", "save"),
    [
        (
            "e.gwt",
            lambda path: path.write_text("0 6 ring id\n" + "".join(f"{u} {v}  {u}.5\n" for u, v in PAIRS)),
        ),
        ("e.kwt", lambda path: path.write_text("6\n" + "".join(f"{u} {v} 1\n" for u, v in PAIRS))),
        ("e.graphml", lambda path: nx.write_graphml(RING, path)),
        ("e.graphml", lambda path: nx.write_graphml(NUMBERED, path)),
        ("e.gexf", lambda path: nx.write_gexf(RING, path)),
        ("e.gml", lambda path: nx.write_gml(RING, path)),
        ("e.net", lambda path: nx.write_pajek(RING, path)),
        ("e.csv", lambda path: MATRIX.to_csv(path, header=False, index=False)),
        ("e.csv", lambda path: MATRIX.to_csv(path, header=False)),
        ("e.csv", lambda path: MATRIX.to_csv(path, index=False)),
        ("e.csv", lambda path: MATRIX[[3, 1, 2, 6, 5, 4]].to_csv(path)),
        ("e.txt", lambda path: np.savetxt(path, MATRIX)),
    ],
)
def test_a_ring_in_each_format(trend, name, save):
    save_table(id=range(1, 7), y=VALUES)
    save(Path(name))
    assert trend(f"t.csv --value y --edges {name}")["edges"] == 6
    assert restored() == ON_RING


def test_a_matrix_with_no_ids_must_fit_the_table(trend):
    save_table(y=VALUES[:5])
    MATRIX.to_csv("e.csv", header=False, index=False)
    assert "a matrix of 6 nodes" in trend("t.csv --value y --edges e.csv", status=2)["error"]


def days(numbers, form="%Y-%m-%d"):
    return [(datetime.date(2020, 1, 1) + datetime.timedelta(number)).strftime(form) for number in numbers]


GAPS = [0, 1, 2, 100, 101, 102]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"date": days(GAPS)}, "uneven (2020-01-03 is followed by 2020-04-10 on line 5)"),
        ({"date": GAPS}, "uneven (2 is followed by 100"),
        ({"when": days(GAPS, "%d/%m/%Y")}, "uneven"),
        ({"Date": days(GAPS, "%Y%m%d")}, "uneven"),
        ({"date": days(GAPS, "%d %b %Y")}, "uneven"),
        ({"date": [*days(GAPS[:5]), None]}, "uneven"),
        ({"date": days([0, 1, 3, 2, 4, 5])}, "out of order"),
        ({"date": days([0, 0, 1, 1, 2, 2]), "station": [*"ABABAB"]}, "each 'station' (A, B)"),
        ({"date": days([0, 1, 2, 0, 1, 2])}, "repeat (2020-01-01 is on line 2, line 5)"),
        ({"date": days(range(28, 34), "%d/%m/%y")}, None),
        ({"date": days(range(28, 34), "%Y%m%d")}, None),
        ({"date": days(range(42, 0, -7))}, None),
        ({"month": ["2019-11", "2019-12", "2020-01", "2020-02", "2020-03", "2020-04"]}, None),
        ({"year": [2019] * 2 + [2020] * 4, "month": [11, 12, 1, 2, 3, 4]}, None),
        ({"week": [201951, 201952, 202001, 202002, 202003, 202004]}, None),
        ({"time": pd.date_range("2020-01-01 22:00", periods=6, freq="h")}, None),
        ({"cases per day": GAPS}, None),
        ({"time": ["1e999"] * 6}, None),
    ],
)
def test_dates_that_belie_an_even_series_are_named(trend, columns, cause):
    save_table(**columns, y=VALUES)
    warnings = said(trend("t.csv --value y"))
    assert cause in warnings if cause else not warnings
