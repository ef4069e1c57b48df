"""Dependence that varies in time: figures in docs/time.md.

python -m benchmarks.accuracy.variation FOLDER test        how often a change is flagged
python -m benchmarks.accuracy.variation FOLDER coverage    intervals under varies_with="time"
python -m benchmarks.accuracy.variation FOLDER seasons     scores on unseen years

The first two are simulated. The last needs BAYES_NSBR_DATA, and has simulated controls. Finished
data sets are kept in FOLDER, so a rerun goes on where it stopped.
"""

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

import bayes_nsbr as nsbr
from bayes_nsbr import _rules as rules
from bayes_nsbr._checks.in_time import changes
from bayes_nsbr._study.runner import run_resumable
from benchmarks.accuracy.events import DAYS, read_real

YEARS = np.arange(1921, 2021)
PLACE = np.linspace(-1, 1, len(YEARS))[:, None]  # in the record
SILL, RANGE, PERIOD = 2.0, 0.3, 20
# The terms and the family are chosen as shipped. The search would find the one true region.
ONE_REGION = {"regions": "one", "compare": False, "draws": 250, "tune": 200, "chains": 2}
# Each case's change in log a over the record, and its values from unit Fréchet ones.
CASES = {
    "change": (0.4, lambda z: 30 + 80 * (z**0.1 - 1)),
    "half the change": (0.2, lambda z: 30 + 80 * (z**0.1 - 1)),
    "steady": (0.0, lambda z: 30 + 80 * (z**0.1 - 1)),
    "warming": (0.0, lambda z: 35 + 7.5 * (1 - z**-0.2) + PLACE),
    "wetter": (0.0, lambda z: (30 + 80 * (z**0.1 - 1)) * (1 + 0.1 * PLACE)),
    "wider": (0.0, lambda z: 30 + 80 * (z**0.1 - 1) * (1 + 0.1 * PLACE)),
}
DATA_SETS = dict.fromkeys(CASES, 20) | {"change": 40, "steady": 40}


def simulated_maxima(dataset, case, sites=100):
    """The shift rises in 20 steps of five years."""
    change, values = CASES[case]
    rng = np.random.default_rng([24, dataset])
    x, y = rng.random((2, sites))
    shifts = change / 2 * PLACE.reshape(20, -1).mean(axis=1) if change else [0.0]
    size = len(YEARS) // len(shifts)
    parts = [
        nsbr.simulate(x=x, y=y, sill=SILL * np.exp(2 * shift), range=RANGE, n=size, seed=rng)
        for shift in shifts
    ]
    z = xr.concat(parts, "time").assign_coords(time=YEARS)
    return values(z).assign_attrs(block="year")


def test(task):
    maxima = simulated_maxima(task["dataset"], task["case"])
    result = nsbr.fit(maxima, seed=task["dataset"], executor=1, sampler="gaussian", **ONE_REGION)
    with patch.object(rules, "NEAR_SHARE", 1.0):
        from_all = not changes(result)[0].sound
    said = "".join(note for note in result.warnings if note.startswith("Change in time"))
    return {
        "flagged": bool(said),
        "put down to the margins": "the margins seem to change" in said,
        "flagged from all pairs": from_all,
    }


def coverage(task):
    maxima = simulated_maxima(task["dataset"], task["case"])
    change = CASES[task["case"]][0]
    result = nsbr.fit(maxima, varies_with="time", seed=task["dataset"], executor=1, **ONE_REGION)
    effect = result.terms.loc["shift_time"]
    found = {"effect": effect["median"], "covered": effect["lower"] <= change <= effect["upper"]}
    pairs = np.arange(20).reshape(-1, 2)
    distance = np.hypot(*(np.subtract(*maxima[axis].values[pairs.T]) for axis in "xy"))
    for year, shift in ((YEARS[0], -change / 2), (YEARS[-1], change / 2)):
        a = np.exp(shift) * np.sqrt(2 * SILL * (1 - np.exp(-distance / RANGE)))
        chances = 2 / PERIOD - 1 + (1 - 1 / PERIOD) ** (2 * norm.cdf(a / 2))
        covered = []
        for pair, chance in zip(pairs, chances, strict=True):
            table = nsbr.exceedance_probability(result, pair, PERIOD, time=year).sel(model="fitted")
            covered.append(table["lower"].item() <= chance <= table["upper"].item())
        found[f"chances in {year}"] = np.mean(covered)
    return found


def steady_series(dataset):
    """Daily rain at 40 sites that is heavier in summer, with one dependence all year."""
    rng = np.random.default_rng([25, dataset])
    x, y = rng.random((2, 40))
    z = nsbr.simulate(x=x, y=y, sill=SILL, range=RANGE, n=len(DAYS), seed=rng)
    summer = 1 - 0.15 * np.cos(2 * np.pi * DAYS.dayofyear.values / 365)[:, None]
    rain = np.maximum(40 * (z**0.1 - 1), 0) * summer
    return rain.assign_coords(time=DAYS, year=("time", DAYS.year))


def seasons(task):
    """Two thirds of the years are fitted, and every third is scored."""
    is_real = task["data"] == "germany_rain"
    series = read_real(task["data"]) if is_real else steady_series(task["dataset"])
    is_events = task["as"] == "events"
    values = series if is_events else nsbr.block_maxima(series, "month")
    unseen = values["time"].dt.year.values % 3 == task["dataset"] % 3
    margins = nsbr.fit_margins(values[unseen], "pareto" if is_events else "auto", seed=0)
    scores = []
    for varies_with in (None, "season"):
        result = (nsbr.fit_events if is_events else nsbr.fit)(
            values[~unseen], varies_with=varies_with, seed=0, executor=1, **ONE_REGION
        )
        if varies_with is None:
            flagged = any(note.startswith("Change with the season") for note in result.warnings)
        scores.append(nsbr.score(result, margins, draws=20).values)
    gains = (scores[1] - scores[0]).reshape(10, -1).sum(axis=1)  # by year
    return {
        "flagged": flagged,
        "summer less winter": result.terms["median"]["shift_JJA"],
        "gain, %": 100 * gains.sum() / scores[0].sum(),
        "its standard error": 100 * gains.std(ddof=1) * len(gains) ** 0.5 / scores[0].sum(),
    }


def measure(task):
    warnings.simplefilter("ignore")
    work = {"test": test, "coverage": coverage, "seasons": seasons}[task["part"]]
    return {name: float(value) for name, value in work(task).items()}


def tasks_of(part):
    if part == "seasons":
        return [
            {"part": part, "data": data, "as": kind, "dataset": dataset}
            for dataset in range(3)
            for data in ("germany_rain", "simulated")
            for kind in ("events", "monthly maxima")
        ]
    cases = CASES if part == "test" else ["change"]
    return [
        {"part": part, "case": case, "dataset": dataset}
        for dataset in range(max(DATA_SETS.values()))
        for case in cases
        if dataset < DATA_SETS[case]
    ]


if __name__ == "__main__":
    from benchmarks.accuracy.variation import measure as work  # a name that workers can import

    tasks = tasks_of(sys.argv[2])
    outcomes = pd.DataFrame(run_resumable(work, tasks, Path(sys.argv[1])))
    labels = pd.DataFrame(tasks).drop(columns=["part", "dataset"])
    print(outcomes.groupby([labels[name] for name in labels]).mean().round(3).to_string())
