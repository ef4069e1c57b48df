"""Areal levels of events, against the record and a known truth: figures in docs/design-levels.md.

python -m benchmarks.accuracy.areal FOLDER real        needs BAYES_NSBR_DATA
python -m benchmarks.accuracy.areal FOLDER factor      likewise
python -m benchmarks.accuracy.areal FOLDER coverage    simulated

Fits and finished cases are kept in FOLDER, so a rerun goes on where it stopped.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

import bayes_nsbr as nsbr
from bayes_nsbr._places.area import sites_inside, spread_out
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._study.runner import run_resumable
from benchmarks.accuracy.events import ONE_REGION, TAILS, as_rain, simulated_series
from benchmarks.speed.designs import data_folder

FILES = {"colorado_daily": "daily.csv.gz", "germany_rain": "series.csv.gz"}
PERIODS = [2, 10]
CATCHMENTS = 8
GAUGES = 7  # whose hull is a catchment
RADII = (5, 15, 40, 100)  # km
QUICK = {"draws": 16, "simulations": 1600, "seed": 1}  # enough for a median
BOXES = (shapely.box(0.25, 0.25, 0.75, 0.75), shapely.box(0.3, 0.5, 0.5, 0.7))
POINTS = 12
DATASETS = 8  # for each tail


@cache
def fitted(folder, data, duration):
    """The default fit of one day, and a quicker one of three."""
    path = Path(folder, f"{data}-{duration}.nc")
    if not path.exists():
        sites = pd.read_csv(data_folder(data) / "sites.csv")[["site", "lon", "lat"]]
        series = nsbr.read_series(data_folder(data) / FILES[data], sites=sites, duration=duration)
        settings = {} if duration == 1 else ONE_REGION
        nsbr.fit_events(series, seed=1, executor=1, **settings).save(path)
    return nsbr.load(path)


def plain_levels(result, area):
    """The record's levels of the unweighted mean of the gauges in `area`."""
    inside = result.margins.series.isel(site=sites_inside(result, area))
    mean = inside.mean("site").where(inside.notnull().mean("site") >= 0.5)
    maxima = mean.groupby("year").max()[mean.notnull().groupby("year").mean() >= 0.9]
    return np.quantile(maxima, 1 - 1 / np.array(PERIODS), method="weibull")


def real(task):
    """The model's levels over the record's, for one catchment."""
    result = fitted(task["folder"], task["data"], task["duration"])
    where = sites_of(result)
    centre = spread_out(where.points, CATCHMENTS)[task["case"]]
    gauges = KDTree(where.points).query(where.points[centre], GAUGES)[1]
    area = shapely.multipoints(where.coords[gauges]).convex_hull.buffer(0.05)
    found = {}
    for name, points in (("ground", None), ("gauges", 0)):
        table = nsbr.areal_return_level(result, area, PERIODS, points=points, **QUICK)
        level = table["level"].sel(model="fitted").values
        records = {"record": table["record"].values, "plain": plain_levels(result, area)}
        for against, record in records.items():
            for period, ratio in zip(PERIODS, level / record, strict=True):
                found[f"{name} / {against}, {period}"] = ratio
    return found


def factor(task):
    """The reduction factors of a circle about the most central gauge."""
    result = fitted(task["folder"], task["data"], task["duration"])
    where = sites_of(result)
    lon, lat = where.coords[spread_out(where.points, 1)[0]]
    degrees = task["radius"] / 111.2 / np.array([np.cos(np.radians(lat)), 1])
    area = shapely.transform(shapely.Point(0, 0).buffer(1), lambda xy: xy * degrees + (lon, lat))
    table = nsbr.areal_return_level(result, area, PERIODS, **QUICK).sel(model="fitted")
    return dict(zip(map(str, PERIODS), table["reduction_factor"].values, strict=True))


@cache
def true_levels(tail, x, y, weight, per_year):
    """By brute force: the levels of the mean, and of one point."""
    z = nsbr.simulate(x=x, y=y, range=0.4, n=500_000, seed=0, **TAILS[tail]).values
    below = (1 - 1 / np.array(PERIODS)) ** (1 / per_year)
    return np.quantile(as_rain(z) @ weight, below), as_rain(-1 / np.log(below))


def coverage(task):
    """Whether the intervals hold the truth, on average over the boxes."""
    series, per_year = simulated_series(task["dataset"], TAILS[task["tail"]], False)
    result = nsbr.fit_events(series, seed=task["dataset"], executor=1, **ONE_REGION)
    found = []
    for box in BOXES:
        options = {"points": POINTS, "draws": 200, "seed": task["dataset"]}
        table = nsbr.areal_return_level(result, box, PERIODS, **options).sel(model="fitted")
        ground = (tuple(table[name].values) for name in ("x", "y", "weight"))
        level, point = true_levels(task["tail"], *ground, per_year)
        bounds = table["reduction_factor_lower"], table["reduction_factor_upper"]
        columns = {
            "level covered": (table["lower"] <= level) & (level <= table["upper"]),
            "factor covered": (bounds[0] <= level / point) & (level / point <= bounds[1]),
            "level over truth": table["level"] / level,
        }
        found.append({name: values.mean().item() for name, values in columns.items()})
    return pd.DataFrame(found).mean().to_dict()


def measure(task):
    warnings.simplefilter("ignore")
    work = {"real": real, "factor": factor, "coverage": coverage}[task["part"]]
    return {name: float(value) for name, value in work(task).items()}


def tasks_of(folder, part):
    if part == "coverage":
        return [
            {"part": part, "tail": tail, "dataset": DATASETS * k + dataset}
            for dataset in range(DATASETS)
            for k, tail in enumerate(TAILS)
        ]
    key, options = ("case", range(CATCHMENTS)) if part == "real" else ("radius", RADII)
    return [
        {"part": part, "folder": folder, "data": data, "duration": duration, key: option}
        for duration in (1, 3)
        for data in FILES
        for option in options
    ]


if __name__ == "__main__":
    from benchmarks.accuracy.areal import measure as work  # under a name that workers can import

    tasks = tasks_of(*sys.argv[1:3])
    outcomes = pd.DataFrame(run_resumable(work, tasks, Path(sys.argv[1]), executor=1))
    labels = pd.DataFrame(tasks).drop(
        columns=["part", "folder", "dataset", "case"], errors="ignore"
    )
    groups = [labels[name] for name in labels]
    if sys.argv[2] == "real":
        print("Median ratio", outcomes.groupby(groups).median().T.round(2), sep="\n")
        print("Median error", abs(outcomes - 1).groupby(groups).median().T.round(3), sep="\n")
    else:
        print(outcomes.groupby(groups).mean().round(3).to_string())
