"""The studies behind the figures in docs/margins.md. All data are simulated.

python benchmarks/accuracy/margins.py [STUDY ...]     records, smoothing, ties, warnings, speed
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from scipy.stats import genextreme

import bayes_nsbr as nsbr
from bayes_nsbr._margins import jackknife


def quantile(probability, location, scale, shape):
    return genextreme.ppf(probability, -shape, location, scale)


def uniforms(xy, n, reach, rng):
    """(n, site) uniform values from a Gaussian copula with exponential correlation."""
    normal = rng.standard_normal((n, len(xy)))
    if reach:
        normal = normal @ np.linalg.cholesky(np.exp(-cdist(xy, xy) / reach)).T
    return ndtr(normal)


def smooth_truth(xy):
    x, y = xy.T
    return {
        "location": -2 + 4 * np.sin(3 * x) * np.cos(2 * y),
        "scale": 2 * np.exp(0.3 * np.cos(4 * x + y)),
        "shape": 0.05 + 0.15 * np.sin(2 * x - 3 * y),
    }


def read(name):
    """A table of real maxima from the folder that BAYES_NSBR_DATA names."""
    folder = Path(os.environ["BAYES_NSBR_DATA"]) / name
    return nsbr.read_maxima(folder / "maxima.csv", sites=folder / "sites.csv")


def show(rows, by):
    print(pd.DataFrame(rows).groupby(by, sort=False).mean().round(3).to_string(), "\n")


def records():
    """2,000 records of 40 years for each shape: extreme estimates, and interval coverage."""
    rng = np.random.default_rng(1)
    rows = []
    for shape in (-0.3, -0.15, 0.0, 0.15, 0.3):
        values = quantile(rng.random((40, 2000)), 30, 10, shape)
        maxima = nsbr.as_maxima(values, x=np.arange(2000), y=np.zeros(2000))
        truth = quantile(0.99, 30, 10, shape)
        for name, regularise in (("regularised", True), ("plain", False)):
            margins = nsbr.fit_margins(maxima, "gev", regularise=regularise)
            levels, shapes = margins.return_level(100), margins.parameters["shape"].values
            ratio = levels["level"].values / truth
            rows.append(
                {
                    "fit": name,
                    "true shape": shape,
                    "least shape": shapes.min(),
                    "greatest shape": shapes.max(),
                    "least level ratio": ratio.min(),
                    "greatest level ratio": ratio.max(),
                    "truth below": float((truth < levels["lower"]).mean()),
                    "truth above": float((truth > levels["upper"]).mean()),
                    "KS p < 0.05": float((margins.diagnostics()["ks_pvalue"] < 0.05).mean()),
                }
            )
    show(rows, ["fit", "true shape"])


def smoothing(n_sets=20):
    """Error and 95% coverage on smooth fields: 400 scattered sites, 40 years."""
    rng = np.random.default_rng(2)
    rows = []
    for reach in (0, 0.1, 0.5):
        for _ in range(n_sets):
            xy = rng.random((400, 2))
            truth = smooth_truth(xy)
            values = quantile(uniforms(xy, 40, reach, rng), **truth)
            maxima = nsbr.as_maxima(values, x=xy[:, 0], y=xy[:, 1])
            for kind in ("gev", "max-and-smooth"):
                margins = nsbr.fit_margins(maxima, kind)
                fitted, levels = margins.parameters, margins.return_level(100)
                row = {"reach": reach, "kind": kind}
                for name, value in truth.items():
                    error = fitted[name].values - value
                    row[f"{name} RMSE"] = np.sqrt(np.mean(error**2))
                    row[f"{name} bias"] = np.mean(error)
                    row[f"{name} cover"] = np.mean(abs(error) < 1.96 * fitted[f"{name}_sd"].values)
                level = quantile(0.99, **truth)
                inside = (levels["lower"] <= level) & (level <= levels["upper"])
                rows.append(row | {"level cover": float(inside.mean())})
    show(rows, ["reach", "kind"])


def ties(n_sets=10):
    """Log sill and log range on rounded data minus those on the same data unrounded.

    200 sites, with a rounding step of 0.31 GEV scales as in USHCN. "inside" is the share of
    rounded estimates within the 95% jackknife intervals of the unrounded fit.
    """
    rng = np.random.default_rng(5)
    one_region, rows = np.zeros(200, dtype=int), []

    def estimate(frechet):
        fit = nsbr.fit_map(frechet, one_region, lam=0)
        return np.log([float(fit.sill[0]), float(fit.range[0])])

    for sill, reach, n in ((2, 0.2, 100), (1, 0.6, 100), (0.3, 0.6, 100), (1, 0.6, 30)):
        for seed in range(n_sets):
            x, y = rng.random((2, 200))
            z = nsbr.simulate(x=x, y=y, sill=sill, range=reach, n=n, seed=seed)
            location = 95 + 5 * x + rng.standard_normal(200)
            maxima = z.copy(data=quantile(np.exp(-1 / z.values), location, 3.2, -0.18))
            for kind in ("gev", "rank"):
                exact = nsbr.fit_margins(maxima, kind)
                unrounded, groups = estimate(exact.frechet), np.arange(n) % 25
                refits = enumerate(refit() for refit in jackknife.refits(exact, groups))
                again = [estimate(z.copy(data=values)[groups != k]) for k, values in refits]
                half_width = 1.96 * np.sqrt(24 * np.var(again, axis=0))
                for method in ("conditional", "random", "average"):
                    rounded = nsbr.fit_margins(maxima.round(), kind, ties=method, seed=seed)
                    shift = estimate(rounded.frechet) - unrounded
                    rows.append(
                        {
                            "design": f"sill {sill}, range {reach}, {n} blocks",
                            "kind": kind,
                            "ties": method,
                            "log sill": shift[0],
                            "log range": shift[1],
                            "inside": (abs(shift) < half_width).all(),
                        }
                    )
    show(rows, ["design", "kind", "ties"])


def false_warnings(n_sets=60):
    """How often stationary GEV data draw any warning: 100 sites, 50 years."""
    rng = np.random.default_rng(3)
    rows = []
    for reach in (0, 0.3, 3):
        for _ in range(n_sets):
            xy = rng.random((100, 2))
            values = quantile(uniforms(xy, 50, reach, rng), **smooth_truth(xy))
            margins = nsbr.fit_margins(nsbr.as_maxima(values, x=xy[:, 0], y=xy[:, 1]))
            rows.append({"reach": reach, "warned": bool(margins.warnings)})
    show(rows, "reach")


def speed():
    """CPU seconds for a fit, and for leaving out each of 60 groups of blocks."""
    rng = np.random.default_rng(4)
    rows = []
    for n_sites, n_blocks, monthly in ((400, 100, False), (1419, 192, True), (10000, 60, False)):
        xy = rng.random((n_sites, 2))
        values = quantile(rng.random((n_blocks, n_sites)), **smooth_truth(xy))
        dates = pd.date_range("2004", periods=n_blocks, freq="MS" if monthly else "YS")
        values += 8 * np.sin(2 * np.pi * (dates.month.values[:, None] - 1) / 12)
        cases = [(kind, False) for kind in ("rank", "pooled", "gev", "max-and-smooth")]
        cases += [("pooled", True)]
        for kind, rounded in cases:
            data = values.round() if rounded else values
            maxima = nsbr.as_maxima(data, x=xy[:, 0], y=xy[:, 1], time=dates)
            start = time.process_time()
            margins = nsbr.fit_margins(maxima, kind, seed=1)
            fitted = time.process_time()
            for refit in jackknife.refits(margins, np.arange(n_blocks) % 60):
                refit()
            row = {"size": f"{n_sites} x {n_blocks}", "kind": kind, "rounded": rounded}
            rows.append(row | {"fit": fitted - start, "leave out": time.process_time() - fitted})
    show(rows, ["size", "kind", "rounded"])


STUDIES = {
    "records": records,
    "smoothing": smoothing,
    "ties": ties,
    "warnings": false_warnings,
    "speed": speed,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", nsbr.DataWarning)
    warnings.simplefilter("ignore", nsbr.FitWarning)
    for study in sys.argv[1:] or STUDIES:
        print(f"{study}: {STUDIES[study].__doc__}")
        STUDIES[study]()
