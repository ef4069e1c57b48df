"""Footprints: figures in docs/simulation.md.

python -m benchmarks.accuracy.footprints FOLDER real     each gauge left out; needs BAYES_NSBR_DATA
python -m benchmarks.accuracy.footprints FOLDER refit    fits that never saw the gauges; likewise
python -m benchmarks.accuracy.footprints FOLDER speed    grids over Colorado; likewise
python -m benchmarks.accuracy.footprints FOLDER exact    against brute force, on simulated data

Names of data sets may follow `real` and `refit`. Fits are kept in FOLDER, and used again.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._margins.draws import best_transform
from bayes_nsbr._margins.scores import values_of_scores
from bayes_nsbr._model.families.inverted import invert
from bayes_nsbr._model.simulation import simulate_sites
from bayes_nsbr._result.access import draws_of, sites_of
from bayes_nsbr._simulation.footprints import conditioning
from bayes_nsbr._simulation.footprints.validation import sample_crps
from benchmarks.accuracy.events import ONE_REGION, SUMMERS, as_rain, read_real
from benchmarks.speed.designs import data_folder

DEFAULT_FITS = ("colorado_daily", "germany_rain")
QUICK_FITS = ("germany_tmax", "ireland_wind", "swiss_rain")
# Three gauges around a place, and others whose values are gaps.
X = np.array([35, 62, 55, 50, 10, 90, 15, 85, 50, 30])
Y = np.array([45, 38, 68, 50, 15, 10, 85, 90, 5, 70])
# How rare each of the three gauges' values is, as the chance that an event passes it.
CASES = {"common": (0.03, 0.02, 0.04), "rare": (0.001, 0.002, 0.001), "uneven": (0.002, 0.01, 0.03)}
WITHIN = 0.08  # Brute force keeps the events whose normal scores are this close to the gauges'.


def kept(path, make):
    if not path.exists():
        make().save(path)
    return nsbr.load(path)


def real_fit(folder, name):
    def make():
        if name == "swiss_rain":
            files = data_folder(name)
            maxima = nsbr.read_maxima(files / "maxima.csv", sites=files / "sites.csv")
            return nsbr.fit(maxima, seed=1, executor=1, **ONE_REGION)
        settings = {} if name in DEFAULT_FITS else ONE_REGION
        return nsbr.fit_events(read_real(name), seed=1, executor=1, **settings)

    return kept(folder / f"{name}.nc", make)


def real(folder, names):
    for name in names or (*DEFAULT_FITS, *QUICK_FITS):
        result = real_fit(folder, name)
        check = nsbr.cross_validate_footprint(result, seed=1)
        yield {
            "data": name,
            "CRPS / IDW": check["crps_ratio"].item(),
            "covered": check["coverage"].item(),
        }


def refit(folder, names):
    """Each quarter of the gauges is left out of a quick fit in turn."""
    for name in names or DEFAULT_FITS:
        series = read_real(name)
        events = series.isel(time=np.argsort(-series.mean("site").fillna(-np.inf).values)[:30])
        rows = []
        for fold in range(4):
            out = np.arange(series.sizes["site"]) % 4 == fold
            make = partial(nsbr.fit_events, series[:, ~out], seed=1, executor=1, **ONE_REGION)
            result = kept(folder / f"{name}-{fold}.nc", make)
            rows += [unseen_scores(result, event[~out], event[out]) for event in events]
        crps, error, covered = np.hstack(rows).mean(axis=1)
        yield {"data": name, "CRPS / IDW": crps / error, "covered": covered}


def unseen_scores(result, seen, unseen):
    """The CRPS, the error of inverse-distance weighting and the coverage, (3, unseen gauge)."""
    seen, unseen = seen.dropna("site"), unseen.dropna("site")
    places = {axis: unseen[axis].values for axis in ("lon", "lat")}
    fields = nsbr.simulate_footprint(result, seen, 200, seed=1, **places).values
    offsets = Sites.of(unseen).points[:, None] - Sites.of(seen).points
    weights = 1 / (offsets**2).sum(axis=2)
    truth = unseen.values
    error = np.abs(weights @ seen.values / weights.sum(axis=1) - truth)
    lower, upper = np.quantile(fields, [0.05, 0.95], axis=0)
    return np.array([sample_crps(fields, truth), error, (lower <= truth) & (truth <= upper)])


def brute_force(result, scores, rng, n=400_000):
    """Values at site 3 in exact events that have the first score, and nearly the other two."""
    draw = draws_of(result).at(np.arange(4)).point_estimate()
    first = np.full(n, -1 / np.log(ndtr(scores[0])))
    height = invert(first) if draw.process.family.name == "inverted" else first
    z = simulate_sites(draw.process, draw.theta, n, rng, (0, [height]))
    is_close = (np.abs(ndtri(np.exp(-1 / z[:, 1:3])) - scores[1:]) < WITHIN).all(axis=1)
    return best_transform(result.margins)(z[is_close, 3:], np.array([3])).ravel()


def exact(folder, _):
    rng = np.random.default_rng(1)
    plain = dict.fromkeys(("smoothness", "nugget", "anisotropy"), False)
    for family, sill in (("inverted", 0.6), ("brown-resnick", 2.0)):
        z = nsbr.simulate(x=X, y=Y, sill=sill, range=80, n=len(SUMMERS), family=family, seed=1)
        series = as_rain(z).assign_coords(time=SUMMERS)
        settings = {"family": family, "seed": 1, "executor": 1, **plain, **ONE_REGION}
        result = kept(folder / f"{family}.nc", partial(nsbr.fit_events, series, **settings))
        for case, chances in CASES.items():
            scores = -ndtri(chances)
            three = np.arange(3)
            values = values_of_scores(best_transform(result.margins), scores[None], three, None)[0]
            observed = dict(zip(series["site"].values[three], values, strict=True))
            found = nsbr.simulate_footprint(result, observed, 20_000, seed=1).values[:, 3]
            truth = brute_force(result, scores, rng)
            lower, upper = np.quantile(found, [0.05, 0.95])
            yield {
                "family": family,
                "case": case,
                "gauges": values.round(),
                "kept": len(truth),
                "brute force": np.quantile(truth, [0.05, 0.5, 0.95]).round(1),
                "footprint": np.quantile(found, [0.05, 0.5, 0.95]).round(1),
                "covered": np.mean((lower <= truth) & (truth <= upper)),
            }


def speed(folder, _):
    """Times, and the sparse field's spread and median against the dense one's."""
    result = real_fit(folder, "colorado_daily")
    corners = np.quantile(sites_of(result).coords, [0, 1], axis=0)

    def on_grid(side, n, seed=1):
        lon, lat = np.linspace(*corners, side).T
        where = {"lon": lon, "lat": lat, "grid": True}
        return nsbr.simulate_footprint(result, "2013-09-12", n, seed=seed, **where).values

    sparse = on_grid(40, 2000)
    with patch.object(conditioning, "MOST_DENSE", 10_000):
        dense = on_grid(40, 2000)
    for name, measure in {
        "mean": np.mean,
        "sd at a cell": lambda fields: fields.std(axis=0).mean(),
        "sd of the areal mean": lambda fields: fields.mean(axis=(1, 2)).std(),
        "step between cells": lambda fields: np.abs(np.diff(fields)).mean(),
    }.items():
        yield {"figure": f"sparse / dense: {name}", "value": measure(sparse) / measure(dense)}
    for side in (50, 142):
        start = time.process_time()
        on_grid(side, 100)
        yield {"figure": f"CPU seconds, {side**2} cells", "value": time.process_time() - start}


if __name__ == "__main__":
    warnings.simplefilter("ignore", nsbr.DataWarning)
    warnings.simplefilter("ignore", nsbr.FitWarning)
    part = {"real": real, "refit": refit, "exact": exact, "speed": speed}[sys.argv[2]]
    print(pd.DataFrame(part(Path(sys.argv[1]), sys.argv[3:])).round(3).to_string(index=False))
