"""Whether a ratio of chances between two climates is covered: the table of docs/time.md.

python -m benchmarks.accuracy.climates FOLDER [DATA SETS]

All data are simulated, with Brown-Resnick dependence at 12 sites. Each fit has a trend, one region,
Gaussian draws and no checks, which makes it cheap. The question is how much more likely two
neighbours are to pass a fixed level together in the last year than in the first. Finished fits are
kept in FOLDER.
"""

import sys
import warnings
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import bayes_nsbr as nsbr
from bayes_nsbr import _rules as rules
from bayes_nsbr._fit import pipeline
from bayes_nsbr._study.runner import run_resumable

SITES, DAYS, PERIOD = 12, 92, 10
DEPENDENCE = {"sill": 2.0, "range": 60.0}
CHEAP = {"model": "paper-s", "margins": "auto", "sampler": "gaussian", "compare": False}
MAXIMUM = stats.genextreme(0.1, 30, 2)
HOT_DAY = stats.norm(25, 4)
WET_DAY = stats.gamma(0.7, scale=8)  # on four days in ten

# The kind of data, and its shift and its factor from the first year to the last.
DESIGNS = {
    "maxima, steady": ("maxima", 0, 1),
    "maxima, warming": ("maxima", 2, 1),
    "maxima, widening that the fit lacks": ("maxima", 2, 1.3),
    "hot days, steady": ("heat", 0, 1),
    "hot days, warming": ("heat", 2, 1),
    "daily rain, steady": ("rain", 0, 1),
    "daily rain, heavier": ("rain", 0, 1.3),
    "daily rain, heavier, without SCALED_CHANGE": ("rain", 0, 1.3),
}


def quantile(kind, p):
    if kind == "rain":
        return WET_DAY.ppf(np.maximum(p - 0.6, 0) / 0.4)
    return (MAXIMUM if kind == "maxima" else HOT_DAY).ppf(p)


def chance(kind, value):
    if kind == "rain":
        return 0.4 * WET_DAY.sf(value)
    return (MAXIMUM if kind == "maxima" else HOT_DAY).sf(value)


def yearly_chance(kind, value, a):
    """That both sites pass the `value` of the middle year's climate, in one block or day."""
    p = chance(kind, value)
    both = 2 * p - 1 + (1 - p) ** (2 * stats.norm.cdf(a / 2))
    return both if kind == "maxima" else 1 - (1 - both) ** DAYS


def measure(task):
    warnings.simplefilter("ignore")
    kind, shift, factor = DESIGNS[task["design"]]
    seed = 1000 * list(DESIGNS).index(task["design"].split(", without")[0]) + task["dataset"]
    years = np.arange(1961 if kind == "maxima" else 1981, 2021)
    time = years
    if kind != "maxima":
        time = pd.date_range("1981", "2020-12-31")
        time = time[time.month.isin([6, 7, 8])]
    along = np.repeat(np.linspace(-0.5, 0.5, len(years)), len(time) // len(years))[:, None]
    x, y = np.random.default_rng(seed).uniform(0, 100, (2, SITES))
    x[1], y[1] = x[0] + 20, y[0]
    z = nsbr.simulate(x=x, y=y, n=len(time), seed=seed, **DEPENDENCE)
    centre = 30 if kind == "maxima" else 0
    values = quantile(kind, np.exp(-1 / z.values))
    values = centre + shift * along + (values - centre) * factor**along
    data = z.copy(data=values.round(0 if kind == "heat" else 1)).assign_coords(time=time)
    with (
        patch.object(rules, "SCALED_CHANGE", "without" not in task["design"]),
        patch.object(pipeline, "with_verdict", lambda result: result),
    ):
        fit = nsbr.fit if kind == "maxima" else nsbr.fit_events
        result = fit(data, trend=True, seed=seed, executor=1, progress=False, **CHEAP)

    level = quantile(kind, (1 - 1 / PERIOD) ** (1 if kind == "maxima" else 1 / DAYS))
    a = np.sqrt(2 * DEPENDENCE["sill"] * -np.expm1(-20 / DEPENDENCE["range"]))
    last, first = (
        yearly_chance(kind, centre + (level - centre - shift * end) / factor**end, a)
        for end in (0.5, -0.5)
    )
    climates = {"time": years[-1], "baseline": years[0]}
    found = nsbr.exceedance_probability(
        result, [0, 1], levels=level, draws=200, seed=seed, **climates
    ).sel(model="fitted")
    return {
        "true ratio": last / first,
        "ratio": found["ratio"].item(),
        "ratio covered": bool(found["ratio_lower"] <= last / first <= found["ratio_upper"]),
        "rise found": bool(found["ratio_lower"] > 1),
        "chance covered": bool(found["lower"] <= last <= found["upper"]),
    }


if __name__ == "__main__":
    from benchmarks.accuracy.climates import measure as work  # under a name that can be imported

    count = int(sys.argv[2]) if len(sys.argv) > 2 else 40
    tasks = [{"dataset": k, "design": design} for k, design in product(range(count), DESIGNS)]
    rows = pd.DataFrame(run_resumable(work, tasks, Path(sys.argv[1]), executor=1), dtype=float)
    groups = rows.groupby(np.array([task["design"] for task in tasks]), sort=False)
    print(groups.mean().assign(ratio=groups["ratio"].median()).round(2).to_string())
