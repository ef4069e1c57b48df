"""The studies behind "Margins of a series" in docs/margins.md.

python benchmarks/accuracy/event_margins.py [STUDY ...]     coverage, records, ties, size

`records` needs BAYES_NSBR_DATA.
"""

import os
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, stats
from scipy.spatial.distance import cdist
from scipy.special import ndtr, stdtr

import bayes_nsbr as nsbr
from bayes_nsbr._margins.storage import to_tree
from bayes_nsbr._result.storage import write_tree

YEARS, DAYS, SITES = 30, 365, 20
TIME = xr.date_range("1991", periods=YEARS * DAYS, calendar="noleap", use_cftime=True)
RECORDS = (
    "colorado_daily",
    "germany_rain",
    "germany_tmax",
    "danube_flow",
    "ireland_wind",
    "franconia_hourly_rain",
)


def labelled(values, xy):
    coords = {"time": TIME, "x": ("site", xy[:, 0]), "y": ("site", xy[:, 1])}
    return xr.DataArray(values, coords, ("time", "site"))


def normals(xy, rng, reach=0.5):
    root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / reach))
    return rng.standard_normal((len(TIME), len(xy))) @ root.T


def uniforms(xy, rng):
    """Independent days from a Student copula, under which sites stay dependent in the tail."""
    return stdtr(6, normals(xy, rng) / np.sqrt(rng.chisquare(6, (len(TIME), 1)) / 6))


def pareto(p, shape):
    return stats.genpareto.ppf(p, shape, scale=10)


def rain(p):
    return stats.gamma.ppf(np.maximum(p - 0.6, 0) / 0.4, 0.7, scale=8)


def quantile_of_day(independent_days):
    """The probability, among days, of the 100-year level."""
    return 0.99 ** (1 / independent_days)


def independent(shape, step=None):
    def design(xy, rng):
        shapes = shape(xy[:, 0]) if callable(shape) else shape
        values = pareto(uniforms(xy, rng), shapes)
        values = values if step is None else np.round(values / step) * step
        return values, pareto(quantile_of_day(DAYS), shapes)

    return design


def max_autoregression(memory):
    def design(xy, rng):
        z = -1 / np.log(uniforms(xy, rng))
        for day in range(1, len(z)):
            z[day] = np.maximum(memory * z[day - 1], (1 - memory) * z[day])
        days = 1 + (DAYS - 1) * (1 - memory)
        return pareto(np.exp(-1 / z), 0.1), pareto(quantile_of_day(days), 0.1)

    return design


def repeated(xy, rng):
    values = np.repeat(pareto(uniforms(xy, rng), 0.1), 5, axis=0)[: len(TIME)]
    return values, pareto(quantile_of_day(DAYS / 5), 0.1)


def autoregression(noise, memory=0.7):
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)


def gaussian():
    rng = np.random.default_rng(0)
    years = (autoregression(rng.standard_normal(10_000 * DAYS)) for _ in range(20))
    truth = np.quantile([part.reshape(-1, DAYS).max(axis=1) for part in years], 0.99)
    return lambda xy, rng: (autoregression(normals(xy, rng)), truth)


def gamma_rain(xy, rng):
    return rain(ndtr(normals(xy, rng))).round(1), rain(quantile_of_day(DAYS))


def coverage(n_sets=40):
    """95% intervals of the 100-year level: 30 simulated years of days at 20 dependent sites."""
    designs = {
        "independent days, shape 0.1": (independent(0.1), 1),
        "independent days, shape -0.2, rounded": (independent(-0.2, step=2), 1),
        "independent days, shape 0 to 0.3": (independent(lambda x: 0.3 * x), 1),
        "max-autoregression, index 0.5": (max_autoregression(0.5), 1),
        "max-autoregression, index 0.25": (max_autoregression(0.75), 1),
        "max-autoregression, index 0.5, window=3": (max_autoregression(0.5), 3),
        "each day five times": (repeated, 1),
        "Gaussian autoregression": (gaussian(), 1),
        "gamma rain, 60% dry, rounded": (gamma_rain, 1),
    }
    for number, (name, (design, window)) in enumerate(designs.items()):
        rows = []
        for dataset in range(n_sets):
            rng = np.random.default_rng([number, dataset])
            xy = rng.random((SITES, 2))
            values, truth = design(xy, rng)
            margins = nsbr.fit_margins(labelled(values, xy), window=window, seed=rng)
            found = margins.return_level(100)
            of_maxima = nsbr.fit_margins(margins.maxima, seed=rng).return_level(100)
            row = {
                "covered": (found["lower"] <= truth) & (truth <= found["upper"]),
                "too low": found["upper"] < truth,
                "bias": found["level"] / truth - 1,
                "error": abs(found["level"] / truth - 1),
                "error from maxima": abs(of_maxima["level"] / truth - 1),
                "index": margins.parameters["extremal_index"],
                "higher start": margins._tails.threshold > margins.threshold,
                "warned": bool(margins.warnings),
            }
            rows.append({key: float(np.mean(value)) for key, value in row.items()})
        table = pd.DataFrame(rows)
        means = ", ".join(f"{key} {value:.3f}" for key, value in table.mean().items())
        print(f"{name}: {means}; coverage's se {table['covered'].sem():.3f}", flush=True)


def read(name):
    folder = Path(os.environ["BAYES_NSBR_DATA"]) / name
    if name == "colorado_daily":
        table = pd.read_csv(folder / "daily.csv.gz", parse_dates=["date"])
        table = table.pivot(index="date", columns="site", values="prcp")
    else:
        table = pd.read_csv(folder / "series.csv.gz", index_col=0, parse_dates=True)
    return nsbr.read_series(table, sites=pd.read_csv(folder / "sites.csv")[["site", "lon", "lat"]])


def mean_and_worst(maxima):
    table = pd.DataFrame(maxima)
    worst = table.apply(lambda column: column.nlargest(round(column.count() / 4)).mean())
    return np.array([table.mean().mean(), worst.mean()])


def implied_over_recorded(margins):
    """The mean yearly maximum, and that of the worst quarter, from each site's median."""
    z = -1 / np.log((np.arange(4000) + 0.5) / 4000)
    implied = margins.to_data(np.tile(z[:, None], margins.maxima.sizes["site"])).values
    median = margins.series.median("time").values
    return mean_and_worst(implied - median) / mean_and_worst(margins.maxima.values - median)


def records():
    """The yearly maxima that the margins imply, over those of real records."""
    for name in RECORDS:
        series = read(name)
        margins = nsbr.fit_margins(series, "pareto", seed=1)
        fixed = nsbr.fit_margins(series, threshold=margins.threshold, seed=1)
        table = margins.parameters
        print(
            f"{name}: {implied_over_recorded(margins).round(3)}, threshold {margins.threshold:.4f}"
            f", tail from {margins._tails.threshold:.4f}, shape {table['shape'].median():.2f}, "
            f"index {table['extremal_index'].median():.2f}; with the tail from the threshold "
            f"{implied_over_recorded(fixed).round(3)}"
        )


def shared_exceedances(margins, neighbour):
    """The share of the sites' exceedances that their nearest neighbour has too."""
    top = margins._events.top[:, : round(len(TIME) * (1 - margins.threshold))]
    return np.mean(
        [np.isin(own, top[other]).mean() for own, other in zip(top, neighbour, strict=True)]
    )


def ties(n_sets=10):
    """Exceedances shared with the nearest site, in normal values rounded to half an sd."""
    rows = []
    for dataset in range(n_sets):
        rng = np.random.default_rng(dataset)
        xy = rng.random((SITES, 2))
        neighbour = cdist(xy, xy).argsort(axis=1)[:, 1]
        exact = labelled(normals(xy, rng, reach=5), xy)
        cases = {
            "not rounded": (exact, None),
            "conditional": ((2 * exact).round(), "conditional"),
            "random": ((2 * exact).round(), "random"),
        }
        fits = {k: nsbr.fit_margins(v, "pareto", ties=t, seed=rng) for k, (v, t) in cases.items()}
        rows.append({key: shared_exceedances(fit, neighbour) for key, fit in fits.items()})
    print(pd.DataFrame(rows).agg(["mean", "sem"]).round(3))


def size():
    """Time, memory and file size for 2,500 simulated sites over 30 years of rounded days."""
    rng = np.random.default_rng(0)
    values = rng.standard_exponential((len(TIME), 2500))
    values -= 0.9
    values *= 8
    series = labelled(np.maximum(values, 0, out=values).round(1, out=values), rng.random((2500, 2)))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    margins = nsbr.fit_margins(series, "pareto", seed=1)
    seconds = time.process_time() - start
    extra = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    with tempfile.TemporaryDirectory() as folder:
        write_tree(to_tree(margins), path := Path(folder) / "margins.nc")
        megabytes = path.stat().st_size / 1e6
    print(f"{seconds:.0f} s of one core, {extra / 1e3:.0f} MB more, a file of {megabytes:.0f} MB")


STUDIES = {"size": size, "coverage": coverage, "records": records, "ties": ties}

if __name__ == "__main__":
    warnings.simplefilter("ignore", nsbr.DataWarning)
    for study in sys.argv[1:] or STUDIES:
        print(f"{study}: {STUDIES[study].__doc__}")
        STUDIES[study]()
