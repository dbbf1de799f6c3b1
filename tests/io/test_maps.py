import json
import zipfile

import geopandas
import pytest
from shapely import box

from restore.io.maps import read_map, write_map

SHAPES = geopandas.GeoSeries([box(0, 0, 1, 1), box(1, 0, 2, 1)], crs=32717)
FIELDS = {"code": ["01", "02"], "name": ["Rumiñahui", None], "people": [12, None], "rate": [0.1, 2.5]}


def fields(layer):
    return dict(zip(layer.table.names, layer.table.columns, strict=True))


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp", ".zip"])
def test_every_format_keeps_text_whole_numbers_and_the_projection(tmp_path, suffix):
    path = tmp_path / f"map{suffix}"
    assert write_map(path, FIELDS, SHAPES) == []
    assert geopandas.read_file(path).name[0] == "Rumiñahui"
    layer = read_map(path)
    assert fields(layer) == FIELDS
    assert isinstance(fields(layer)["people"][0], int)
    assert layer.shapes.crs.to_epsg() == 32717
    assert layer.shapes.geom_equals(SHAPES).all()


@pytest.mark.parametrize("ids", [["06037", "01001"], [6037, 1001], [7, 7]])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_the_id_may_be_the_features_own(tmp_path, ids, encoding):
    features = [
        {
            "type": "Feature",
            "id": id_,
            "properties": {"name": "Ñ", "day": "2020-07-20"},
            "geometry": shape.__geo_interface__,
        }
        for id_, shape in zip(ids, SHAPES, strict=True)
    ]
    path = tmp_path / "map.json"
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False), encoding
    )
    assert fields(read_map(path)) == {"id": ids, "name": ["Ñ", "Ñ"], "day": ["2020-07-20"] * 2}


def test_a_malformed_feature_is_not_dropped_in_silence(tmp_path):
    path = tmp_path / "map.geojson"
    path.write_text(SHAPES.to_json().replace('"Feature"', '"feature"', 1))
    with pytest.raises(ValueError, match="1 of its features"):
        read_map(path)


def test_a_zip_from_a_mac_with_a_folder_and_no_code_page(tmp_path):
    write_map(tmp_path / "areas.shp", FIELDS, SHAPES)
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(tmp_path / f"areas.{suffix}", f"my areas/areas.{suffix.upper()}")
            archive.writestr(f"__MACOSX/my areas/._areas.{suffix}", "junk")
    assert fields(read_map(tmp_path / "download.zip")) == FIELDS


def test_an_old_shapefile_in_latin_1(tmp_path):
    geopandas.GeoDataFrame({"name": ["Rumiñahui", "b"]}, geometry=SHAPES).to_file(
        tmp_path / "a.shp", encoding="latin1"
    )
    (tmp_path / "a.cpg").unlink()
    assert fields(read_map(tmp_path / "a.shp"))["name"][0] == "Rumiñahui"


def test_several_layers_need_a_choice(tmp_path):
    path = tmp_path / "map.gpkg"
    for name in ("states", "counties"):
        geopandas.GeoDataFrame({"kind": [name] * 2}, geometry=SHAPES).to_file(path, layer=name)
    with pytest.raises(ValueError, match=r"states, counties.*`layer=`"):
        read_map(path)
    assert fields(read_map(path, layer="Counties")) == {"kind": ["counties"] * 2}


def test_names_that_a_format_reserves_or_cuts(tmp_path):
    columns = {name: [7, 7] for name in ("fid", "geom", "population_2019", "population_2020")}
    write_map(tmp_path / "map.gpkg", columns, SHAPES)
    assert fields(read_map(tmp_path / "map.gpkg")).items() >= columns.items()
    (note,) = write_map(tmp_path / "map.shp", columns, SHAPES)
    assert "population_2019 -> population, population_2020 -> populati_2" in note
    assert read_map(tmp_path / "map.shp").table.names == ["fid", "geom", "population", "populati_2"]


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.zip", "a.kml"])
def test_a_damaged_map_is_named(tmp_path, name):
    (tmp_path / name).write_text("{not a map")
    with pytest.raises(ValueError, match=name):
        read_map(tmp_path / name)
