"""The time from published files to a map of rates, and the growth of the time with a series' length."""

import contextlib
import io
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import restore
from apps.benchmarks.harness import best_time, outside_data, peer, seconds, table, times

TITLE = "Maps and long series"
PEER = "import geopandas, libpysal; libpysal.weights.Queen.from_dataframe(geopandas.read_file({!r}), use_index=False)"


def process(*arguments):
    return lambda: subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def covid_command(quick):
    from restore.cli.app import run as restore_command

    maps = outside_data("maps")
    if maps is None:
        return "The county files are absent."
    counties, repeats = maps / "geojson-counties-fips.json", 1 if quick else 3
    peer_code = PEER.format(str(counties))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        line = [
            *("trend", maps / "time_series_covid19_confirmed_US.csv"),
            *("--from", "2020-07-20", "--to", "2020-07-26"),
            *("--exposure", "Population", "--exposure-table", maps / "time_series_covid19_deaths_US.csv"),
            *("--map", counties, "-o", Path(folder, "rates.geojson"), "--threads", 1, "--force", "--quiet"),
        ]

        def in_this_process():
            with contextlib.redirect_stderr(io.StringIO()):
                assert restore_command(list(map(str, line))) == 0

        pairs = {
            "Whole processes": (process("-m", "restore", *line), process("-c", peer_code)),
            "Without starting Python and importing": (in_this_process, lambda: exec(peer_code)),
        }
        if quick:
            del pairs["Whole processes"]
        rows = []
        for name, (ours, theirs) in pairs.items():
            ours = best_time(ours, 1 if quick else repeats + 1, budget=20)[0]  # the first may compile
            with contextlib.redirect_stdout(io.StringIO()):
                theirs = best_time(theirs, repeats)[0] if peer("libpysal") else None
            rows.append(
                [name, seconds(ours), seconds(theirs), "–" if theirs is None else times(ours, theirs)]
            )
    return (
        "`restore trend` reads the two JHU files and the map of 3,221 counties, joins them, chooses β, solves to "
        "1e-8 and writes a GeoJSON of rates. geopandas and libpysal only read that map and build its contiguity."
        "\n\n" + table(["Timed", "`restore trend`", "geopandas and libpysal", "Ratio"], rows)
    )


def long_series(quick):
    rows = []
    for size in (1_000, 10_000) if quick else (10_000, 100_000, 1_000_000):
        generator = np.random.default_rng(0)
        slopes = np.repeat(generator.normal(0, 0.01, size // 500), 500)
        values = np.cumsum(slopes) + generator.normal(size=size)
        elapsed, result = best_time(lambda y=values: restore.trend_filter(y, None, 1000.0, threads=1), 3)
        exactness = f"{result.optimality:.0e}" if result.converged else result.status
        rows.append(
            [f"{size:,}", seconds(elapsed), f"{1e6 * elapsed / size:.1f} µs", result.n_iter, exactness]
        )
    return (
        "A simulated series whose slope changes every 500 points, with unit noise, at order 1 and β = 1000.\n\n"
        + table(["Points", "Time", "For each point", "Iterations", "Proven gap"], rows)
    )


def run(quick):
    return f"{covid_command(quick)}\n\n{long_series(quick)}"
