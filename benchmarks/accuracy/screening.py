"""What the screening finds, and how often it is wrong: the figures in docs/data.md.

python -m benchmarks.accuracy.screening named     the sites that it names in the real data
python -m benchmarks.accuracy.screening spoiled   how often it names a site that was spoiled
python -m benchmarks.accuracy.screening clean     how often it names any in clean simulated data
python -m benchmarks.accuracy.screening cycles    how often it tells of a cycle that was added
python -m benchmarks.accuracy.screening rules     the real sites that it names without each rule
python -m benchmarks.accuracy.screening speed

BAYES_NSBR_DATA names the folder of the data sets. No model is fitted.
"""

import os
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import rdata
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

import bayes_nsbr as nsbr
from bayes_nsbr import _rules
from bayes_nsbr._margins.screening.cycles import cycle_warnings
from bayes_nsbr._margins.screening.screen import screen

# The other units that each quantity is met in, as (factor, offset).
RAIN = [(1 / 25.4, 0), (10, 0), (0.1, 0)]
CELSIUS = [(1.8, 32), (10, 0), (1, 273.15)]
FAHRENHEIT = [(1 / 1.8, -32 / 1.8), (10, 0), (1 / 1.8, 255.37)]
MAXIMA = {
    "swiss_rain": RAIN,
    "ushcn_temperature": FAHRENHEIT,
    "us_sea_level": [(3.281, 0), (100, 0)],
    "us_streamflow": [(1 / 35.31, 0), (28.32, 0)],
    "ukcp_rain": RAIN,
}
SERIES = {
    "colorado_daily": RAIN,
    "germany_rain": RAIN,
    "germany_tmax": CELSIUS,
    "danube_flow": [(35.31, 0), (1000, 0)],
    "ireland_wind": [(0.5144, 0), (1.852, 0), (10, 0)],
    "franconia_hourly_rain": RAIN,
}


def real_data():
    """Each data set's name, its values, whether they are a series, and their other units."""
    root = Path(os.environ["BAYES_NSBR_DATA"])
    for name, units in MAXIMA.items():
        sites = root / name / "sites.csv"
        path = next((root / name).glob("maxima.*"))
        yield name, nsbr.read_maxima(path, sites=sites if sites.exists() else None), False, units
    yield "ushcn winter minima", nsbr.datasets.ushcn_temperature(season="winter"), False, FAHRENHEIT
    for name, units in SERIES.items():
        path = next((root / name).glob("*.csv.gz"))
        series = nsbr.read_series(path, sites=root / name / "sites.csv")
        yield f"{name}, series", series, True, units
        yield f"{name}, maxima", nsbr.block_maxima(series), False, units
    giss = nsbr.read_series(root / "giss_daily" / "tas.nc")
    kelvin = [(1, -273.15), (1.8, -459.67)]
    yield "giss_daily, series", giss, True, kelvin
    yield "giss_daily, monthly", nsbr.block_maxima(giss, block="month"), False, kelvin
    # These days have no dates, so they are cut into equal parts of about one summer.
    heat = rdata.read_rda(root / "australia_heat" / "Aus_Heat.rda")["Aus_Heat"]
    values, (lon, lat) = np.asarray(heat["Temp."]), np.asarray(heat["coords"]).T
    days = nsbr.as_maxima(values, lon=lon, lat=lat)
    year = np.arange(len(values)) * 58 // len(values)
    yield "australia_heat, series", days.assign_coords(year=("time", year)), True, CELSIUS


def named():
    for name, data, is_series, _ in real_data():
        doubts = screen(data, is_series).doubts
        print(f"{name}: {len(doubts)} of {data.sizes['site']}")
        print("".join(f"    {words}\n" for words in doubts.values()), end="")
        print("".join(f"    {words[:130]}\n" for words in cycle_warnings(data, is_series)), end="")


def spoil(data, is_series, site, kind, units, rng):
    """A copy of `data` with one fault at `site`. A step falls in the middle 60% of its record."""
    if kind == "position":
        axis = "lon" if "lon" in data.coords else "x"
        moved = data[axis].values.copy()
        moved[site] *= -1
        return data.assign_coords({axis: ("site", moved)})
    if kind == "elsewhere":
        axes = ["lon", "lat"] if "lon" in data.coords else ["x", "y"]
        places = np.column_stack([data[axis].values for axis in axes])
        order = np.argsort(np.linalg.norm(places - places[site], axis=1))
        places[site] = 0.99 * places[rng.choice(order[len(order) // 2 :])] + 0.01 * places[site]
        return data.assign_coords({k: ("site", v) for k, v in zip(axes, places.T, strict=True)})
    sign = -1 if data.attrs.get("extreme") == "min" else 1
    values = data.values.copy()
    own = sign * values[:, site]
    rows = np.flatnonzero(~np.isnan(own))
    start = 0 if kind == "units" else rows[int(rng.uniform(0.2, 0.8) * len(rows))]
    if kind == "step":
        blocks = pd.Series(own).groupby(data["year"].values).max() if is_series else own
        own[start:] += 3 * np.nanstd(blocks, ddof=1)
    else:
        factor, offset = units[rng.integers(len(units))]
        own[start:] = factor * own[start:] + offset
    values[:, site] = sign * own
    return data.copy(data=values)


def spoiled(copies=30):
    kinds = ("units", "units midway", "step", "position", "elsewhere")
    table = {}
    for name, data, is_series, units in real_data():
        rng = np.random.default_rng(1)
        before = screen(data, is_series)
        n_copies = copies if data.sizes["site"] < 5000 else copies // 3
        row = dict.fromkeys([*kinds, "another site"], 0.0)
        for kind in kinds:
            for site in rng.choice(np.flatnonzero(before.trusted), n_copies):
                doubts = screen(spoil(data, is_series, site, kind, units, rng), is_series).doubts
                row[kind] += (site in doubts) / n_copies
                others = doubts.keys() - before.doubts.keys() - {site}
                row["another site"] += bool(others) / n_copies / len(kinds)
        table[name] = row
    table = pd.DataFrame(table).T
    table.loc["mean"] = table.mean()
    print((100 * table).round().astype(int).to_string())


CLEAN = {
    "plain": {},
    "independent": {"reach": 1e-6},
    "very dependent": {"reach": 5.0},
    "Brown-Resnick": {"max_stable": True},
    "6 sites": {"n_sites": 6},
    "15 sites, 15 years": {"n_sites": 15, "years": 15},
    "400 sites, 100 years": {"n_sites": 400, "years": 100},
    "20 years": {"years": 20},
    "shared trend": {"trend": 4.0},
    "trend that varies": {"trend": 3.0, "trend_varies": True},
    "gaps": {"gaps": True},
    "gaps and trend": {"gaps": True, "trend": 3.0},
    "gradient of 20 times": {"gradient": 3.0},
    "cliff of 2 times": {"cliff": 2.0},
    "rough ground": {"rough": 0.25},
    "shape 0.5": {"shape": 0.5},
    "shape 1": {"shape": 1.0},
    "shape -0.3, about zero": {"shape": -0.3, "location": 0.0},
    "shape 0.3, about zero": {"shape": 0.3, "location": 0.0},
    "dry years, rounded": {"location": 8.0, "dry": True},
    "clustered sites": {"clustered": True, "gradient": 1.0},
    "persistent sites": {"memory": 0.4},
    "monthly": {"years": 20, "per_year": 12},
    "daily series": {"years": 20, "per_year": 120, "n_sites": 25, "location": 0.0, "dry": True},
}


def clean_network(rng, *, n_sites=80, years=45, per_year=1, reach=0.3, shape=0.1, **design):
    """Simulated GEV values with the scale 10, under a Gaussian copula unless `max_stable`."""
    n = years * per_year
    xy = rng.random((n_sites, 2))
    if design.get("clustered"):
        xy = xy[rng.integers(5, size=n_sites)] + 0.04 * rng.standard_normal(xy.shape)
    x, y = xy.T
    if design.get("max_stable"):
        log_z = np.log(nsbr.simulate(x=x, y=y, sill=2, range=0.5, n=n, seed=rng).values)
    else:
        root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / reach))
        normal = rng.standard_normal((n, n_sites)) @ root.T
        memory = design.get("memory", 0.0)
        for row in range(1, n if memory else 0):
            normal[row] = memory * normal[row - 1] + np.sqrt(1 - memory**2) * normal[row]
        log_z = -np.log(-log_ndtr(normal))
    values = design.get("location", 30.0) + 10 * np.expm1(shape * log_z) / shape
    trend = 10 * design.get("trend", 0.0) * (2 * x - 0.5 if design.get("trend_varies") else 1)
    values += np.linspace(0, 1, n)[:, None] * trend
    values *= np.exp(
        design.get("gradient", 0.0) * x + rng.normal(0, design.get("rough", 0), n_sites)
    )
    values *= np.where(y > 0.5, design.get("cliff", 1.0), 1)
    if design.get("dry"):
        values = np.maximum(values, 0).round()
    if design.get("gaps"):
        first = rng.integers(0, n - 12, n_sites) * (rng.random(n_sites) < 0.5)
        values[(np.arange(n)[:, None] < first) | (rng.random(values.shape) < 0.1)] = np.nan
    if per_year == 12:
        months = pd.date_range("1981", periods=n, freq="MS")
        values *= np.exp(np.sin(2 * np.pi * months.month.values / 12))[:, None]
        return nsbr.as_maxima(values, x=x, y=y, time=months)
    data = nsbr.as_maxima(values, x=x, y=y)
    return data.assign_coords(year=("time", np.arange(n) // per_year))


def clean(count=100):
    table = {}
    for name, design in CLEAN.items():
        rng = np.random.default_rng(2)
        per_year = design.get("per_year", 1)
        row = {"any site": 0, "serial": 0}
        for _ in range(count):
            data = clean_network(rng, **design)
            doubts = screen(data, per_year > 12).doubts
            row["any site"] += bool(doubts)
            row["serial"] += bool(cycle_warnings(data, per_year > 12))
        table[name] = row
    table = 100 * pd.DataFrame(table).T / count
    table.loc["mean"] = table.mean()
    print(table.round(1).to_string())


def cycles(phases=12):
    """Add a 50-year cycle, whose amplitude is so many of each site's standard deviations."""
    table = {}
    for name, data, is_series, _ in real_data():
        if is_series or len(data) < 40 or data.attrs.get("block") != "year":
            continue
        angle = 2 * np.pi * (np.arange(len(data))[:, None] / 50 + np.arange(phases) / phases)
        table[name] = {
            size: np.mean(
                [
                    bool(cycle_warnings(data + size * data.std("time").values * wave))
                    for wave in np.sin(angle).T[:, :, None]
                ]
            )
            for size in (0, 0.5, 1)
        }
    print((100 * pd.DataFrame(table).T).round().to_string())


def without_rules():
    sets = list(real_data())
    off = {"SMALLEST_STEP": 0.0, "SMALLEST_FACTOR": 1.0, "SCREENING_CHANCE": 1.0}
    for rule, value in off.items():
        with mock.patch.object(_rules, rule, value):
            print(rule, sum(len(screen(data, is_series).doubts) for _, data, is_series, _ in sets))


def speed():
    def seconds(data, is_series=False):
        start = time.process_time()
        screen(data, is_series)
        return f"{time.process_time() - start:.3f} s"

    for name, data, is_series, _ in real_data():
        print(name, data.shape, seconds(data, is_series))
    rng = np.random.default_rng(3)
    for n_sites in (1_000, 10_000, 100_000):
        x, y = rng.random((2, n_sites))
        data = nsbr.as_maxima(rng.gumbel(30, 10, (60, n_sites)), x=x, y=y)
        print("simulated", data.shape, seconds(data))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {study.__name__: study for study in (named, spoiled, clean, cycles, speed)}
    (studies | {"rules": without_rules})[sys.argv[1]]()
