"""Real and simulated counts on maps, for the benchmarks of `smooth_rates`."""

import warnings
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd

from apps.benchmarks.harness import PROJECT, outside_data, peer
from restore.graphs.convert import as_network


class CountMap(NamedTuple):
    counts: np.ndarray  # NaN where missing
    exposure: np.ndarray
    edges: np.ndarray
    covariates: np.ndarray


def _example(name):
    libpysal = peer("libpysal")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return libpysal and libpysal.examples.get_path(name)


def north_carolina():
    """Sudden infant deaths in 1974–78. The covariate is the non-white share of births."""
    if (path := _example("sids2.shp")) is None:
        return None
    areas = geopandas.read_file(path)
    deaths, births, non_white = areas[["SID74", "BIR74", "NWBIR74"]].to_numpy(float).T
    return CountMap(deaths, births, as_network(areas).edges, (non_white / births)[:, None])


def tokyo():
    """Deaths at working age, out of expected deaths, with four social covariates."""
    if (path := _example("tokyomet262.shp")) is None:
        return None
    areas, table = geopandas.read_file(path), pd.read_csv(_example("Tokyomortality.csv"))
    covariates = table[["OCC_TEC", "OWNH", "POP65", "UNEMP"]].to_numpy()
    return CountMap(
        table.db2564.to_numpy(float), table.eb2564.to_numpy(), as_network(areas).edges, covariates
    )


def italy():
    """COVID-19 in 20 weeks of 2020, as provinces × weeks. The covariate is the log of the population density."""
    if (folder := outside_data("maps/italy")) is None:
        return None
    areas = geopandas.read_file(folder / "limits_IT_provinces.geojson")
    rows = pd.read_csv(folder / "dpc-covid19-ita-province.csv", keep_default_na=False)
    totals = rows[rows.sigla_provincia != ""].pivot(
        index="sigla_provincia", columns="data", values="totale_casi"
    )
    weeks = np.diff(totals.loc[areas.prov_acr].to_numpy(float)[:, ::7])
    people = pd.read_csv(folder / "province_population.csv", keep_default_na=False, index_col="sigla")
    residents, surface = people.loc[areas.prov_acr, ["residenti", "superficie"]].to_numpy(float).T
    density = np.log(residents / surface)[:, None]
    return CountMap(np.where(weeks < 0, np.nan, weeks), residents, as_network(areas).edges, density)


def united_states():
    """COVID-19 in 20–26 July 2020. The covariate is the log of the population."""
    if (path := outside_data("maps/us_counties.npz")) is None:
        return None
    data = np.load(path)
    cases, people = np.where(data["cases"] < 0, np.nan, data["cases"]), data["population"].astype(float)
    return CountMap(cases, people, data["edges"], np.log(people)[:, None])


def state(code):
    """The edges between a state's counties, and their centres, scaled to an sd of 1."""
    areas = geopandas.read_file(PROJECT / "data" / "counties.geojson", where=f"fips LIKE '{code}%'")
    centres = areas.representative_point().get_coordinates().to_numpy()
    return as_network(areas).edges, (centres - centres.mean(axis=0)) / centres.std(axis=0)


def simulated_log_rates(kind, centres, random):
    """Return the true log rates, and which areas lie in a hot spot."""
    size = len(centres)
    distances = np.linalg.norm(centres[:, None] - centres[random.choice(size, 6, replace=False)], axis=2)
    hot = np.zeros(size, bool)
    if kind == "Smooth":
        return np.exp(-(distances**2) / 2) @ random.normal(0, 0.5, 6), hot
    if kind == "Outbreaks over 8 weeks":  # Each has a place and a peak, and every area drifts on its own.
        courses = 1.5 * np.exp(-((np.arange(8) - random.uniform(0, 8, (6, 1))) ** 2) / 4)
        return np.exp(-3 * distances**2) @ courses + random.normal(0, 0.1, (size, 8)).cumsum(axis=1), hot
    if kind == "Hot spots":  # Three clusters of six areas, at three times the rate.
        hot[np.argsort(distances[:, :3], axis=0)[:6]] = True
        return np.log(3) * hot, hot
    blocks = random.normal(0, 0.5, 6)[distances.argmin(axis=1)]
    return blocks + (random.normal(0, 0.25, size) if kind == "Borders and area noise" else 0), hot
