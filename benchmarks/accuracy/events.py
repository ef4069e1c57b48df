"""Fits of daily series as events: figures in docs/events.md.

python -m benchmarks.accuracy.events FOLDER real        needs BAYES_NSBR_DATA
python -m benchmarks.accuracy.events FOLDER coverage    simulated, with quicker settings
python -m benchmarks.accuracy.events FOLDER regions     simulated, every setting as shipped
python -m benchmarks.accuracy.events FOLDER tail        how often wide events set the tail

Finished data sets are kept in FOLDER, so a rerun goes on where it stopped.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import norm

import bayes_nsbr as nsbr
from bayes_nsbr._study.runner import run_resumable
from benchmarks.speed.designs import data_folder

REAL = ("colorado_daily", "germany_rain", "germany_tmax", "danube_flow", "ireland_wind")
DAYS = pd.date_range("1991-01-01", "2020-12-31")
SUMMERS = DAYS[(DAYS.month >= 5) & (DAYS.month <= 9)]
TAILS = {
    "Brown-Resnick": {"family": "brown-resnick", "sill": 2.0},
    "mixture 0.2": {"family": "mixture", "mixture_weight": 0.2, "sill": 1.0},
    "inverted": {"family": "inverted", "sill": 1.0},
}
# The draws under one region, which is the truth, do not depend on the search.
ONE_REGION = {"regions": "one", "compare": False, "draws": 250, "tune": 200, "chains": 2}
PERIOD = 20


def read_real(name):
    folder = data_folder(name)
    file = "daily.csv.gz" if name == "colorado_daily" else "series.csv.gz"
    sites = pd.read_csv(folder / "sites.csv")[["site", "lon", "lat"]]
    return nsbr.read_series(folder / file, sites=sites)


def simulated_series(dataset, truth, clustered, sites=20, days=SUMMERS):
    """Rain with dry days, and its number of independent days a year.

    Clustered days come in spells, of two days on average. A spell is one storm, and each of its
    days has a share of the storm's unit Fréchet values, with a share of 1 on one of them.
    """
    rng = np.random.default_rng([22, dataset])
    x, y = rng.random((2, sites))
    model = {key: value(x) if callable(value) else value for key, value in truth.items()}
    lengths = rng.geometric(0.5 if clustered else 1.0, len(days))
    storm = np.repeat(np.arange(len(days)), lengths)[: len(days)]
    z = nsbr.simulate(x=x, y=y, range=0.4, n=storm[-1] + 1, seed=rng, **model)[storm]
    is_first = np.diff(storm, prepend=-1) > 0
    z = z * np.where(is_first, 1.0, rng.uniform(0.5, 1, len(days)))[:, None]
    per_year = len(days) / 30 / (2 if clustered else 1)
    return as_rain(z).assign_coords(time=days), per_year


def as_rain(z):
    return np.maximum(40 * (z**0.1 - 1), 0)


def yearly_chance(a, weight, chance, per_year):
    """That of a day on which two sites both pass levels that each passes with a daily `chance`."""
    theta = 2 * norm.cdf(a / 2)
    calm = 1 - (1 - chance) ** (1 - weight)
    neither = (1 - chance) ** (weight * theta) * (1 - 2 * calm + calm**theta)
    return 1 - (2 - 2 * chance - neither) ** per_year


def coverage(task):
    truth = TAILS[task["tail"]]
    series, per_year = simulated_series(task["dataset"], truth, task["clustered"])
    result = nsbr.fit_events(series, seed=task["dataset"], executor=1, **ONE_REGION)
    level = as_rain(-per_year / np.log(0.99))
    levels = result.margins.return_level(100)
    pairs = np.arange(20).reshape(-1, 2)
    distance = np.hypot(*(np.subtract(*series[axis].values[pairs.T]) for axis in "xy"))
    a = np.sqrt(2 * truth["sill"] * (1 - np.exp(-distance / 0.4)))
    weight = truth.get("mixture_weight", truth["family"] == "brown-resnick")
    chances = yearly_chance(a, weight, 1 - (1 - 1 / PERIOD) ** (1 / per_year), per_year)
    covered = []
    for pair, chance in zip(pairs, chances, strict=True):
        found = nsbr.exceedance_probability(result, pair, PERIOD).sel(model="fitted")
        covered.append(found["lower"].item() <= chance <= found["upper"].item())
    return {
        "100-year level covered": np.mean(
            (levels["lower"] <= level) & (level <= levels["upper"])
        ).item(),
        "pair's chance covered": np.mean(covered),
        "right family": result.family == truth["family"],
    }


def regions(task):
    is_step = task["sill"] == "1 to 4"
    truth = {
        "family": "brown-resnick",
        "sill": lambda x: np.where(x > 0.5, 4.0, 1.0) if is_step else 2,
    }
    series, _ = simulated_series(task["dataset"], truth, task["clustered"], 60)
    result = nsbr.fit_events(series, seed=task["dataset"], executor=1, compare=False)
    return {
        "one region": result.n_regions == 1,
        "right structure": result.structure == ("regions" if is_step else "constant"),
        "Rand index": nsbr.rand_index(result.sites["region"], is_step & (series["x"].values > 0.5)),
    }


def tail(task):
    series, _ = simulated_series(task["dataset"], TAILS[task["tail"]], task["clustered"])
    margins = nsbr.fit_margins(series, "pareto", seed=task["dataset"])
    fitted = nsbr.fit_map(margins, np.zeros(20), lam=0, family="auto")
    return {"set by wide events": bool(fitted._problem.surface.process.tail)}


def yearly_statistics(values, years, record):
    """The mean yearly maximum, and that of the worst quarter of the years, of four statistics."""
    points = np.column_stack(
        [record["lon"] * np.cos(np.radians(record["lat"].mean())), record["lat"]]
    )
    catchments = KDTree(points).query(points[::3], max(4, len(points) // 8))[1]
    two_year = np.nanmedian(record.groupby("year").max(), axis=0)
    frame = pd.DataFrame(values - np.nanmedian(record, axis=0))
    statistics = {
        "site": frame,
        "catchment": pd.concat([frame[sites].mean(axis=1) for sites in catchments], axis=1),
        "network": frame.mean(axis=1).to_frame(),
        "extent": ((values > two_year).sum(axis=1) / frame.count(axis=1)).to_frame(),
    }
    found = {}
    for name, table in statistics.items():
        maxima = table.groupby(years).max()
        found[name] = maxima.mean().mean()
        found[f"{name}, worst"] = maxima[maxima.rank(pct=True) > 0.75].mean().mean()
    return pd.Series(found)


def real(task):
    """Simulated over observed, on the sites' complete years. Simulated years get the same gaps."""
    series = read_real(task["data"])
    result = nsbr.fit_events(series, seed=1, executor=1)
    complete = series.notnull().groupby("year").mean() > 0.8
    record = series.where(complete.sel(year=series["year"]).values)
    record = record[record.notnull().mean("site").values > 0.5]
    events = nsbr.simulate_events(result, 1000, seed=1)
    years = events["year"].values
    gaps = record.isnull().values[np.random.default_rng(0).integers(len(record), size=1001)][years]
    simulated = yearly_statistics(events.where(~gaps).values, years, record)
    ratios = simulated / yearly_statistics(record.values, record["year"].values, record)
    return ratios.to_dict() | {"weight": result._draws.point_estimate().mixture_share("")}


def measure(task):
    warnings.simplefilter("ignore")
    work = {"real": real, "coverage": coverage, "regions": regions, "tail": tail}[task["part"]]
    return {name: float(value) for name, value in work(task).items()}


def tasks_of(part):
    if part == "real":
        return [{"part": part, "data": name} for name in REAL]
    key, options = ("sill", ("constant", "1 to 4")) if part == "regions" else ("tail", TAILS)
    return [
        {"part": part, key: option, "clustered": clustered, "dataset": dataset}
        for dataset in range({"coverage": 12, "regions": 6, "tail": 40}[part])
        for option in options
        for clustered in (False, True)
    ]


if __name__ == "__main__":
    from benchmarks.accuracy.events import measure as work  # under a name that workers can import

    tasks = tasks_of(sys.argv[2])
    outcomes = pd.DataFrame(run_resumable(work, tasks, Path(sys.argv[1])))
    labels = pd.DataFrame(tasks).drop(columns=["part", "dataset"], errors="ignore")
    print(outcomes.groupby([labels[name] for name in labels]).mean().round(3).to_string())
