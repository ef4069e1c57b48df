"""How well each model predicts unseen blocks of real maxima: the table in docs/selection.md.

python -m benchmarks.accuracy.real_data FOLDER [NAME ...]
python -m benchmarks.accuracy.real_data control

BAYES_NSBR_DATA names the folder of the data sets. Finished folds are kept in FOLDER.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr
from bayes_nsbr._study.runner import run_resumable
from benchmarks.accuracy.defaults import QUICK

FILES = {
    "swiss_rain": "maxima.csv",
    "ushcn_temperature": "maxima.csv",
    "ukcp_rain": "maxima.nc",
    "us_streamflow": "maxima.csv",
    "us_sea_level": "maxima.csv",
    "colorado_daily": "*.csv.gz",
}
SITES, FOLDS = 300, 3
_FAR = 1e6  # a sill so high that the variogram is a power


def load(name):
    """Up to SITES places with records that are at least two thirds complete."""
    folder = Path(os.environ["BAYES_NSBR_DATA"]) / name
    sites = folder / "sites.csv"
    maxima = nsbr.read_maxima(
        next(folder.glob(FILES[name])), sites=sites if sites.exists() else None
    )
    table = maxima.isel(time=0).to_dataframe("value")
    repeated = table.duplicated(["lon", "lat"] if "lon" in table else ["x", "y"]).values
    usable = np.flatnonzero(~repeated & (maxima.count("time") >= 2 / 3 * len(maxima)).values)
    return maxima.isel(site=np.sort(np.random.default_rng(1).permutation(usable)[:SITES]))


def _above_independence(test, pairs, sill, range_, **terms):
    independent = nsbr.pairwise_loglik(test, 1e3, 1e-9, pairs=pairs)
    return nsbr.pairwise_loglik(test, sill, range_, pairs=pairs, **terms) - independent


def scores(task):
    """Each model's score above independence on one fold. The two parts are ranked apart."""
    warnings.simplefilter("ignore")
    maxima = load(task["name"])
    unseen = np.random.default_rng(1).permutation(len(maxima)) % FOLDS == task["fold"]
    train, test = (
        nsbr.fit_margins(maxima[rows], "rank", ties="random", seed=1) for rows in (~unseen, unseen)
    )
    pairs = nsbr.select_pairs(maxima, seed=1)
    score = partial(_above_independence, test, pairs)
    one, power = nsbr.fit_map(train, np.zeros(maxima.sizes["site"]), lam=0), nsbr.fit_power(train)
    merged = nsbr.find_partition(train, estimate="map", seed=1)
    default = nsbr.fit(train, seed=1, draws=300, executor=1, sampler="gaussian", **QUICK)
    return {
        "S": score(one.sill, one.range),
        "power": score(_FAR, power.range * _FAR ** (1 / power.smooth), smoothness=power.smooth),
        "M": score(merged.sill, merged.range),
        "default": float(nsbr.score(default, test, pairs=pairs, draws=400).sum()),
    }


def control(count=20):
    """The right model's posterior against its MAP fit, on simulated records like Colorado's."""
    warnings.simplefilter("ignore")
    maxima = load("colorado_daily")
    pairs, one = nsbr.select_pairs(maxima, seed=1), np.zeros(maxima.sizes["site"])
    like = nsbr.fit_map(nsbr.fit_margins(maxima, "rank"), one, lam=0)
    places = {"lon": maxima["lon"].values, "lat": maxima["lat"].values}
    z = nsbr.simulate(**places, sill=like.sill, range=like.range, n=60 * count, seed=1)
    short = {"draws": 60, "tune": 40, "chains": 1, "target_accept": 0.85, "progress": False}
    rows = {"10 ranked blocks": [], "40 blocks with their true margins": []}
    for record in (z[k::count] for k in range(count)):
        train = nsbr.fit_margins(record[:20], "rank")
        mode = nsbr.fit_map(train, one, lam=0)
        result = nsbr.fit(train, format=1, regions="one", compare=False, seed=1, **short)
        tests = nsbr.fit_margins(record[20:30], "rank"), nsbr.fit_margins(record[20:], "frechet")
        for found, test in zip(rows.values(), tests, strict=True):
            own = _above_independence(test, pairs, mode.sill, mode.range)
            found.append([own, float(nsbr.score(result, test, pairs=pairs, draws=60).sum()) - own])
    for name, found in rows.items():
        own, lead = np.transpose(found)
        gain = pd.Series(100 * lead / own.mean())
        print(f"Scored on {name}, the posterior gains {gain.mean():.0f}% ({gain.sem():.0f})")


if __name__ == "__main__" and sys.argv[1:] == ["control"]:
    control()
elif __name__ == "__main__":
    from benchmarks.accuracy.real_data import scores as work  # under a name that workers can import

    tasks = [{"name": name, "fold": k} for name in sys.argv[2:] or FILES for k in range(FOLDS)]
    rows = pd.DataFrame(run_resumable(work, tasks, Path(sys.argv[1])), [t["name"] for t in tasks])
    totals = rows.groupby(level=0, sort=False).sum()
    print("Gain over Model S, in percent of its score above independence")
    print((100 * (totals.div(totals["S"], axis=0) - 1)).round(1))
