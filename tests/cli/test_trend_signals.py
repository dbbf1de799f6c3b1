"""`restore trend` with times, several signals, periods and pieces."""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

DAYS = np.r_[0:10, 100:110, 300:310]


def dates(days):
    return pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")


def trend(cli, table, line):
    pd.DataFrame(table).to_csv("t.csv", index=False)
    run = cli("trend", "t.csv", "--force", *line.split())
    return run, pd.read_csv("t_restored.csv") if run.status == 0 else None


@pytest.mark.parametrize("times", [DAYS, dates(DAYS)])
def test_a_line_at_uneven_dates_comes_back(cli, times):
    table = pd.DataFrame({"date": times, "y": DAYS})
    assert "--time date" in trend(cli, table, "--value y --beta 100")[0].errors[0]
    run, output = trend(cli, table.sample(frac=1, random_state=0), "--value y --beta 100 --time date")
    assert not run.errors
    np.testing.assert_allclose(output.restored, output.y, atol=1e-6)


@pytest.mark.parametrize("flags", ["", "--id station"])
def test_stations_are_kept_apart(cli, flags):
    levels = np.tile([10.0, 100.0], 30)
    table = {
        "date": dates(np.arange(60) // 2),
        "station": [*"AB"] * 30,
        "y": np.random.default_rng(0).normal(levels),
    }
    assert "--time date" in trend(cli, table, "--value y")[0].errors[0]
    run, output = trend(cli, table, f"--value y --time date --json --plot p.png {flags}")
    np.testing.assert_allclose(output.restored, levels, atol=2)
    assert [signal["id"] for signal in run.records[0]["signals"]] == ["A", "B"]
    assert len(run.records[0]["beta"]) == 2
    assert Path("p.png").exists()


def test_rows_without_a_time_and_series_without_a_value_stay_empty(cli):
    table = {"t": [1, 2, 3, None, 1, 2], "id": [*"AAAABB"], "y": [1, None, 3, 9, None, None]}
    run, output = trend(cli, table, "--value y --time t --id id --beta 1")
    np.testing.assert_allclose(output.restored, [1, 2, 3, np.nan, np.nan, np.nan])
    assert output.restored_filled.tolist() == [False, True, False, False, False, False]
    assert "left out" in " ".join(run.errors) and "'B'" in " ".join(run.errors)


def test_several_values(cli):
    _, output = trend(cli, {"a": [0, 10], "b": [5, 1]}, "--value a --value b --beta 1 --order 0")
    np.testing.assert_allclose(output[["a_restored", "b_restored"]], [[1, 4], [9, 2]])


def test_a_period_is_in_days_with_times(cli):
    days = np.flatnonzero(np.arange(70) % 11 > 0)
    pattern = np.array([3, 1, 0, 0, 0, -1, -3])[days % 7]
    _, output = trend(
        cli, {"date": dates(days), "y": days + pattern}, "--value y --time date --period 7 --beta 9"
    )
    np.testing.assert_allclose(output[["restored", "season"]].T, [days, pattern], atol=1e-5)


@pytest.mark.parametrize("flags", ["--pieces", "--n-pieces 2 --time year"])
def test_the_pieces_of_a_series_are_listed(cli, flags):
    y = np.repeat([5.0, 9.0], 20) + np.random.default_rng(0).normal(0, 0.3, 40)
    run, output = trend(cli, {"year": 1900 + np.arange(40), "y": y}, f"--value y --plot p.png {flags}")
    assert output.piece.tolist() == [0] * 20 + [1] * 20
    np.testing.assert_allclose(output.restored[20:], y[20:].mean())
    assert "1: 1920 to 1939, 20 rows" in run.out


def test_the_pieces_of_a_map(cli):
    east = np.arange(64) // 8 >= 4
    boxes = [shapely.box(x, y, x + 1, y + 1) for x in range(8) for y in range(8)]
    cases = np.random.default_rng(0).poisson(np.where(east, 90, 30))
    geopandas.GeoDataFrame({"cases": cases, "people": 1000}, geometry=boxes, crs=4326).to_file("m.geojson")
    run = cli(*["trend", "m.geojson", "--value", "cases", "--exposure", "people", "--pieces", "--json"])
    assert [piece["size"] for piece in run.records[0]["pieces"]] == [32, 32]
    np.testing.assert_array_equal(geopandas.read_file("m_restored.geojson").piece, east)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--pieces --beta 1", "cannot be used with --beta"),
        ("--pieces --order 2", "--order must be 0"),
        ("--n-pieces 9", "--n-pieces is 9"),
        ("--period 3", "times --period"),
        ("--time t --edges t.csv", "restore rates"),
        ("--time twice", "has 2 rows at 1"),
        ("--value absent", "absent"),
    ],
)
def test_refusals(cli, flags, cause):
    run, _ = trend(cli, {"t": [1, 2, 3, 4], "twice": [1, 1, 2, 3], "y": [1, 5, 2, 7]}, f"--value y {flags}")
    assert run.status == 2 and cause in run.errors[-1]
    assert not Path("t_restored.csv").exists()
