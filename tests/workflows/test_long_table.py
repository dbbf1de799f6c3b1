import datetime

import numpy as np
import pytest

from restore.workflows.areas.account import Account
from restore.workflows.areas.inputs import AreaInputs
from restore.workflows.areas.long_table import LongTable


def read(tmp_path, text, **flags):
    path = tmp_path / "long.csv"
    path.write_text(text)
    return LongTable(AreaInputs(path, "v", time="when", **flags))


def series(tmp_path, times, **flags):
    return read(tmp_path, "when,v\n" + "".join(f'"{time}",1\n' for time in times), **flags)


@pytest.mark.parametrize(
    ("times", "days"),
    [
        (["2020-07-20", "2020-07-03T17:00:00"], ["2020-07-20", "2020-07-03"]),
        (["7/20/20", "7/3/20"], ["2020-07-20", "2020-07-03"]),
        (["20.07.2020", "03.07.2020"], ["2020-07-20", "2020-07-03"]),
        (["20200720", "20200703"], ["2020-07-20", "2020-07-03"]),
        (["20 Jul 2020", "July 3, 2020"], ["2020-07-20", "2020-07-03"]),
        (["2020-W53", "2021W01"], ["2020-12-28", "2021-01-04"]),
        (["2020-07", "2020Q4"], ["2020-07-01", "2020-10-01"]),
    ],
)
def test_dates_are_read_as_people_write_them(tmp_path, times, days):
    found = series(tmp_path, times).times.days
    assert [datetime.date.fromordinal(int(day)).isoformat() for day in found] == days


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        (["7/20/20 12:30 AM", "7/20/20 3:00 PM"], 14.5),
        (["2020-10-25T02:30:00+02:00", "2020-10-25T02:30:00+01:00"], 1),
    ],
)
def test_the_time_of_day_counts(tmp_path, times, hours):
    assert 24 * np.diff(series(tmp_path, times).times.values) == pytest.approx([hours])


def test_numbers_are_times_too(tmp_path):
    times = series(tmp_path, [2019, 2020.5, 2023]).times
    assert times.days is None
    assert times.values.tolist() == [2019, 2020.5, 2023]


def test_doubtful_dates_are_refused(tmp_path):
    with pytest.raises(ValueError, match="the day or the month first"):
        series(tmp_path, ["1/2/20", "1/3/20"])
    assert np.diff(series(tmp_path, ["1/2/20", "1/3/20"], dates="dmy").times.values) == [29]
    with pytest.raises(ValueError, match="line 3: '2020-02-30' is not a date"):
        series(tmp_path, ["2020-02-01", "2020-02-30"])


def test_the_column_that_names_the_series_is_found(tmp_path):
    rows = [f"{day},{day * 7 + len(name)},{name},{day}\n" for day in range(5) for name in ("NA", "East")]
    table = read(tmp_path, "when,wind,station,v\n" + "".join(rows) + ",1,East,3\n")
    assert table.ids == ["NA", "East"]
    assert table.node_of_row.tolist() == [0, 1] * 5 + [-1]
    assert "line 12" in Account(table).warnings(of_unmatched=False)[0]
    table.refuse_repeated_times()


def test_two_rows_at_one_time_are_named(tmp_path):
    table = read(tmp_path, "when,id,v\n1,a,1\n1,b,1\n2,a,1\n1,a,5\n", id="id")
    with pytest.raises(ValueError, match=r"2 rows for the id 'a' at 1 \(line 2, line 5\)"):
        table.refuse_repeated_times()
