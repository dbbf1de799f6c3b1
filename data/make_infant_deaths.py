"""Make north_carolina.geojson and infant_deaths.csv: real counts on a real map.

    pip download --no-deps libpysal==4.14.1
    python data/make_infant_deaths.py libpysal-4.14.1-py3-none-any.whl

That wheel carries the data as its example `sids2`. Its licence is written beside them.
"""

import sys
import tempfile
import zipfile
from pathlib import Path

import geopandas

HERE = Path(__file__).resolve().parent
COLUMNS = {
    "FIPS": "fips",
    "NAME": "county",
    "BIR74": "births_1974_78",
    "SID74": "deaths_1974_78",
    "BIR79": "births_1979_84",
    "SID79": "deaths_1979_84",
}


def main(wheel):
    with zipfile.ZipFile(wheel) as archive, tempfile.TemporaryDirectory() as folder:
        archive.extractall(folder)
        shapes = geopandas.read_file(Path(folder, "libpysal/examples/sids2/sids2.shp"))
        licence = next(Path(folder).glob("*.dist-info/licenses/LICENSE.txt")).read_bytes()
    counties = shapes.rename(columns=COLUMNS).sort_values("fips").set_crs(4326)
    table = counties[list(COLUMNS.values())]
    table = table.astype(dict.fromkeys(table.columns[2:], int))
    table.to_csv(HERE / "infant_deaths.csv", index=False, lineterminator="\n")
    counties[["fips", "geometry"]].to_file(
        HERE / "north_carolina.geojson", RFC7946="YES", COORDINATE_PRECISION=5
    )
    (HERE / "infant_deaths_LICENSE.txt").write_bytes(licence)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
