"""`restore rates` and `restore.read_areas`, which share their reading."""

import datetime
import json
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import restore

IDS = ["NA", "BA", "CA", "DA"]
PEOPLE = [1000, 2000, 1000, 4000]
#: From Sunday 31 May to Wednesday 17 June: two whole weeks.
DAYS = pd.date_range("2020-05-31", periods=18)
NEW = np.random.default_rng(0).poisson(4, (4, len(DAYS)))
WEEKS = NEW[:, 1:15].reshape(4, 2, 7).sum(axis=2)


@pytest.fixture(autouse=True)
def in_a_folder_with_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    strip(code=IDS, people=PEOPLE)


def strip(**columns):
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(4)]
    geopandas.GeoDataFrame(columns, geometry=boxes, crs=4326).to_file("map.geojson")


def long_table(counts=NEW, days=DAYS):
    return pd.DataFrame({"day": np.tile(days, 4), "area": np.repeat(IDS, len(days)), "n": np.ravel(counts)})


def read(table, *value, **flags):
    table.to_csv("t.csv", index=False)
    return restore.read_areas("t.csv", *value, **{"map": "map.geojson", "exposure": "people"} | flags)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("wide", [False, True])
def test_every_layout_gives_the_same_weeks(wide, cumulative):
    counts = NEW.cumsum(axis=1) if cumulative else NEW
    if wide:
        table = pd.DataFrame(counts, pd.Index(IDS, name="area"), DAYS.strftime("%m/%d/%y")).reset_index()
        areas = read(table, every="week", cumulative=cumulative)
    else:
        table = long_table(counts).sample(frac=1, random_state=0)
        areas = read(table, "n", time="day", every="week", cumulative=cumulative)
    assert areas.values.loc[IDS].to_numpy().tolist() == WEEKS.tolist()
    assert areas.values.columns.tolist() == [pd.Timestamp("2020-06-01"), pd.Timestamp("2020-06-08")]
    assert areas.exposure.iloc[:, 1].tolist() == PEOPLE
    assert "outside the whole weeks" in str(areas)


def test_a_span_of_days_is_one_period():
    areas = read(long_table(), "n", time="day", first_day="2020-06-03", last_day=datetime.date(2020, 6, 5))
    assert areas.values.iloc[:, 0].tolist() == NEW[:, 3:6].sum(axis=1).tolist()


def test_months_and_years_keep_their_gaps():
    months = read(long_table(NEW[:, :3], ["2020-01-31", "2020-02-29", "2020-04-30"]), "n", time="day").values
    assert months.columns.month.tolist() == [1, 2, 3, 4]
    assert months.isna().all().tolist() == [False, False, True, False]
    years = read(pd.DataFrame({"area": IDS, "2018": 1, "2019": 2, "2021": 3})).values
    assert years.loc["NA"].fillna(0).to_dict() == {2018: 1, 2019: 2, 2020: 0, 2021: 3}
    days = pd.date_range("2021-01-01", "2021-03-05")
    summed = read(long_table(np.ones((4, len(days)), int), days), "n", time="day", every="month").values
    assert summed.loc["NA"].tolist() == [31, 28]


def test_weekly_totals_keep_their_own_weeks():
    table = long_table(NEW[:, :3].cumsum(axis=1), ["2020-06-06", "2020-06-13", "2020-06-20"])
    values = read(table, "n", time="day", every="week", cumulative=True).values
    assert values.columns.day.tolist() == [7, 14]
    assert values.to_numpy().tolist() == NEW[:, 1:3].tolist()


def test_an_absent_day_cuts_the_exposure_and_a_suppressed_one_leaves_a_range():
    table = long_table().astype({"n": object})
    table.loc[len(DAYS) + 2, "n"], table.loc[0, "n"] = "<5", 0
    areas = read(table.drop(index=3), "n", time="day", every="week")
    assert areas.values.iloc[0, 0] == WEEKS[0, 0] - NEW[0, 3]
    assert areas.exposure.iloc[0].tolist() == pytest.approx([6000 / 7, 1000])
    rest = WEEKS[1, 0] - NEW[1, 2]
    assert areas.values.iloc[1, 0] == f"{rest + 1}-{rest + 4}"


def test_rows_of_no_area_are_summed_by_label():
    table = long_table(NEW.cumsum(axis=1)).assign(town=lambda rows: "Town " + rows.area)
    stray = pd.DataFrame({"day": DAYS, "area": "", "n": np.arange(len(DAYS)), "town": "Unknown"})
    with pytest.warns(UserWarning, match=f"36 rows with 28 of {WEEKS.sum() + 28} cases"):
        areas = read(
            pd.concat([table, stray, stray]), "n", time="day", every="week", cumulative=True, id="area"
        )
    assert areas.account["unmatched_rows"] == [{"label": "Unknown", "ids": [], "rows": 36, "cases": 28}]


@pytest.mark.parametrize(
    ("fields", "map_id"),
    [
        ({"fips": ["01001", "01003", "13001", "13003"]}, ()),
        ({"fips": [1001, 1003, 13001, 13003]}, "fips"),
        ({"ST": ["01", "01", "13", "13"], "CO": ["001", "003"] * 2}, ()),
        ({"ST": ["01", "01", "13", "13"], "CO": ["001", "003"] * 2}, ["ST", "CO"]),
    ],
)
def test_codes_may_span_columns(fields, map_id):
    strip(**fields)
    table = pd.DataFrame(
        {"state": [13, 1, 1, 13], "county": [3, 1, 3, 1], "n": [4, 1, 2, 3], "pop": [40, 10, 20, 30]}
    )
    table.drop(columns="n")[::-1].to_csv("pop.csv", index=False)
    areas = read(
        table.drop(columns="pop"),
        "n",
        id=["state", "county"],
        map_id=map_id,
        exposure="pop",
        exposure_table="pop.csv",
    )
    assert areas.values.tolist() == [1, 2, 3, 4]
    assert areas.exposure.tolist() == [10, 20, 30, 40]


@pytest.mark.parametrize("ids", [["--id", "state", "--id", "name"], ["--id", "name"]])
def test_areas_that_share_a_name_stay_apart(cli, ids):
    places = {
        "name": ["Washington", "Adams", "Clay", "Washington"],
        "state": ["Utah", "Utah", "Iowa", "Iowa"],
    }
    strip(**places, people=PEOPLE)
    rows = [pd.DataFrame(places | {"year": year, "n": [500, 9, 8, 0]}) for year in (2020, 2021)]
    pd.concat(rows).to_csv("t.csv", index=False)
    run = cli(
        "rates",
        "t.csv",
        "--value",
        "n",
        "--time",
        "year",
        "--map",
        "map.geojson",
        "--exposure",
        "people",
        *ids,
    )
    assert run.status == 0, run.errors
    rates = (
        pd.read_csv("t_rates.csv").query("name == 'Washington' and period == 2021").set_index("state").rate
    )
    assert rates["Utah"] == pytest.approx(0.5, rel=0.05)
    assert rates["Iowa"] < 0.002


def test_the_command_writes_the_librarys_rates(cli):
    totals = NEW.cumsum(axis=1) + 100
    totals[2, 14:] -= 90
    areas = read(long_table(totals), "n", time="day", every="week", cumulative=True)
    with pytest.warns(UserWarning, match="negative"):
        rates = restore.smooth_rates(areas.values, areas.exposure, areas.graph)
    flags = "--value n --time day --every week --cumulative --map map.geojson --exposure people --per 1000"
    run = cli("rates", "t.csv", *flags.split(), "--threshold", 20, "--plot", "p.png")
    assert run.status == 0
    assert "CA in [2020-06-08]" in run.errors[0]
    assert all(
        text in run.out for text in ("empirical Bayes", "the sd", "above the threshold", "under-reporting")
    )
    written = pd.read_csv("t_rates.csv", keep_default_na=False)
    assert written.area.tolist() == np.repeat(IDS, 2).tolist()
    assert written.period.tolist() == ["2020-06-01", "2020-06-08"] * 4
    columns = ["rate", "lower", "upper", "trend"]
    assert written[columns].to_numpy() == pytest.approx(1000 * rates.to_frame()[columns].to_numpy())
    assert written.exceedance.to_numpy() == pytest.approx(rates.exceedance(0.02).to_numpy().ravel())
    assert Path("p.png").stat().st_size > 5000

    (record,) = cli("rates", "t.csv", *flags.split(), "-o", "out.gpkg", "--json").records
    assert record["negative_counts"] == [{"id": "CA", "period": "2020-06-08", "count": WEEKS[2, 1] - 90}]
    shapes = geopandas.read_file("out.gpkg")
    assert shapes.rate.tolist() == pytest.approx(written.rate.tolist())
    assert shapes.bounds.minx.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


def test_one_period_with_a_covariate_a_suppressed_count_and_edges(cli):
    Path("t.csv").write_text("rate;n;pop;x\na;<5;100;0,5\nb;10;100;1,5\nc;40;100;3\nd;22;100;2\n")
    Path("e.csv").write_text("from,to\na,b\nb,c\nc,d\n")
    run = cli(
        "rates",
        "t.csv",
        "--value=n",
        "--exposure=pop",
        "--edges=e.csv",
        "--covariate=x",
        "--json",
        "--plot=p.svg",
    )
    (record,) = run.records
    assert record["suppressed_counts"] == 1
    assert record["rate_ratios"]["x"]["lower"] > 1
    written = pd.read_csv("t_rates.csv", sep=";", decimal=",")
    assert written.rate_2.tolist() == list("abcd")
    assert written["count"].tolist() == ["0 to 4", "10", "40", "22"]
    assert written.rate[0] < 0.06


def test_no_name_can_end_the_pages_script(cli):
    strip(code=["</script><b>", "<!--", "$x", "d"], people=PEOPLE, n=[1, 2, 3, 4])
    assert (
        cli("rates", "map.geojson", "--value=n", "--id=code", "--exposure=people", "-o", "p.html").status == 0
    )
    page = Path("p.html").read_text("utf-8")
    assert page.count("</script") == 2
    data = json.loads(page.split('type="application/json">')[1].split("</script>")[0])
    assert data["names"] == ["</script><b>", "<!--", "$x", "d"]


@pytest.mark.parametrize(
    ("table", "flags", "text"),
    [
        (long_table(NEW.cumsum(axis=1)), {}, "if they are running totals"),
        (long_table(), {"cumulative": True}, "of their changes are falls"),
        (long_table().query("n > 2"), {}, "if an absent row means no cases"),
    ],
)
def test_a_likely_mistake_is_named(table, flags, text):
    with pytest.warns(UserWarning, match=text):
        read(table, "n", time="day", **flags)


@pytest.mark.parametrize(
    ("table", "flags", "text"),
    [
        (long_table(), "", "name their column with --time"),
        (pd.concat([long_table()] * 2), "--time day", "2 rows for the id 'NA' at 2020-05-31"),
        (long_table(), "--every week", "name their column with --time"),
        (long_table(), "--time day --every month", "no whole month"),
        (long_table(), "--time day --from 2020-07-01", "2020-05-31 to 2020-06-17"),
        (long_table(), "--time day --covariate age", "--covariate: there is no column 'age'"),
        (long_table(NEW[:, :3], DAYS[[0, 1, 17]]), "--time day", "not evenly spaced; pass --every week"),
        (long_table(NEW[:, :3], DAYS[::7]), "--time day --every month", "7 days apart"),
        (long_table().assign(n="Suppressed"), "--time day", "with its limit, as <5"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, table, flags, text):
    table.to_csv("t.csv", index=False)
    run = cli("rates", "t.csv", "--value=n", "--map=map.geojson", "--exposure=people", *flags.split())
    assert run.status == 2
    assert text in run.errors[-1]
    assert not Path("t_rates.csv").exists()


def test_restore_trend_names_the_cause_of_refusing_a_long_table(cli):
    long_table().to_csv("t.csv", index=False)
    (error,) = cli("trend", "t.csv", "--value=n", "--map=map.geojson").errors
    assert "18 rows for the id 'NA'" in error
    assert "restore rates" in error


def test_italy_as_published(shared_data):
    folder = shared_data / "maps" / "italy"
    with pytest.warns(UserWarning, match="match no area"):
        areas = restore.read_areas(
            folder / "dpc-covid19-ita-province.csv",
            "totale_casi",
            time="data",
            every="week",
            cumulative=True,
            map=folder / "limits_IT_provinces.geojson",
            exposure="residenti",
            exposure_table=folder / "province_population.csv",
            id="sigla_provincia",
        )
    rows = pd.read_csv(folder / "dpc-covid19-ita-province.csv").query("denominazione_provincia == 'Napoli'")
    assert areas.values.shape == (107, 20)
    assert areas.values.loc["NA"].tolist() == np.diff(rows.totale_casi.to_numpy()[::7]).tolist()
    assert areas.exposure.loc["NA"].min() > 3e6
