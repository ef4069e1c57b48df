"""One simulated data set of the calibration study, and what its intervals and probabilities did."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import DataWarning, FitWarning
from bayes_nsbr._fit.fit import fit
from bayes_nsbr._geometry.design import base_partition, select_pairs
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling.checked import Chains, draw_checked
from bayes_nsbr._margins.fit import fit_margins
from bayes_nsbr._model.simulation import simulate
from bayes_nsbr._seeds import Stream, generator, whole_seed
from bayes_nsbr._study.runner import Task
from bayes_nsbr._types import Floats, Ints

# Sills and ranges of the four quadrants, on a grid over the unit square. Equal neighbours are one
# region, so "weak" is two halves.
TRUTHS: dict[str, tuple[Any, Any]] = {
    "C1": ((0.5, 2, 2, 8), 0.2),
    "C2": (2, (0.05, 0.2, 0.2, 0.8)),
    "modes": ((1, 3, 0.6, 4), (0.3, 0.15, 0.2, 0.4)),
    "weak": ((2, 3, 2, 3), 0.2),
    "stationary": (2, 0.2),
}
BINS = np.linspace(0, 1, 11)


@lru_cache(maxsize=len(TRUTHS))  # the tasks of one data set follow each other
def _simulated(truth: str, side: int, dataset: int, seed: int) -> tuple[xr.DataArray, Ints, Floats]:
    """100 replicates, the true regions, and the true log-sill and log-range (2, site)."""
    row, column = np.divmod(np.arange(side * side), side)
    quadrant = (2 * column >= side) + 2 * (2 * row >= side)
    sill, range_ = (np.broadcast_to(v, 4)[quadrant] for v in TRUTHS[truth])
    rng = generator(seed, Stream.CALIBRATION_DATA, list(TRUTHS).index(truth), dataset)
    z = simulate(x=column / (side - 1), y=row / (side - 1), sill=sill, range=range_, seed=rng)
    return z, quadrant % {"weak": 2, "stationary": 1}.get(truth, 4), np.log([sill, range_])


def _observed(task: Task, rng: np.random.Generator) -> tuple[xr.DataArray, Ints, Floats]:
    """The data as the task's analyst has them."""
    z, regions, truth = _simulated(task["truth"], task["side"], task["dataset"], task["seed"])
    z = z[: task["replicates"]]
    if task["flaw"] == "gaps":
        z = z.where(rng.random(z.shape) > 0.2)
    elif task["flaw"] == "serial":  # a max-autoregression, which keeps the spatial law
        values = z.values.copy()
        for t in range(1, len(values)):
            values[t] = np.maximum(0.5 * values[t - 1], 0.5 * values[t])
        z = z.copy(data=values)
    return (z if task["margins"] == "frechet" else 30 + 80 * (z**0.1 - 1)), regions, truth


def _intervals(bounds: Floats, truth: Floats) -> dict[str, float]:
    """Coverage and mean width of `bounds` (2, field, site), on the log scale."""
    covered = ((bounds[0] < truth) & (truth < bounds[1])).mean(axis=1)
    width = (bounds[1] - bounds[0]).mean(axis=1)
    return {
        "sill_coverage": covered[0],
        "range_coverage": covered[1],
        "sill_width": width[0],
        "range_width": width[1],
    }


def _on_regions(
    z: Frechet, regions: Ints, truth: Floats, task: Task, pairs: Any, rng: np.random.Generator
) -> dict[str, float]:
    data = prepare(z)
    likelihood = likelihood_of(data, pairs, "brown-resnick", {})
    problem = pose(data, likelihood, regions, penalty=task["penalty"], lam="learn")
    posterior = problem.posterior(task["adjustment"])
    extra = {}
    if task["sampler"] == "nuts":
        sampled = draw_checked(posterior, Chains(1, 800, 200, 0.85), whole_seed(rng))
        theta = sampled.theta[0]
        extra = {"divergences": float(sampled.divergences)}
    else:
        theta = posterior.gaussian.draw(2000, rng)
    bounds = np.quantile(theta, [0.025, 0.975], axis=0).reshape(2, 2, -1)
    return _intervals(bounds[..., problem.surface.labels], truth) | extra


def run_known(task: Task) -> dict[str, float]:
    """Intervals on the true regions, or on an 8 x 8 grid of base regions (Model B)."""
    rng = generator(task["seed"], Stream.KNOWN_REGIONS, task["dataset"])
    maxima, regions, truth = _observed(task, rng)
    if task["regions"] == "base":
        regions = base_partition(maxima, "grid", count=64).values
    pairs = select_pairs(
        maxima, task["pairs"], fraction=0.01 if task["pairs"] == "random" else None, seed=rng
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return _on_regions(
            fit_margins(maxima, task["margins"], seed=whole_seed(rng)),
            regions,
            truth,
            task,
            pairs,
            rng,
        )


def run_unknown(task: Task) -> dict[str, Any]:
    """`fit` with the regions unknown. For speed, its draws are the Gaussian approximation's."""
    rng = generator(task["seed"], Stream.UNKNOWN_REGIONS, task["dataset"])
    maxima, regions, truth = _observed(task, rng)
    with warnings.catch_warnings():
        for category in (DataWarning, FitWarning):
            warnings.simplefilter("ignore", category)
        result = fit(
            maxima,
            model={"format": 1},  # the paper's
            margins=task["margins"],
            estimate="map",
            partition_searches=task["searches"],
            sampler="gaussian",
            compare=False,
            seed=rng,
            executor=1,
            progress=False,
        )
    oracle = _on_regions(result.margins, regions, truth, task, result.pairs, rng)
    bounds = np.log(
        [
            [result.sites[f"{name}_{end}"] for name in ("sill", "range")]
            for end in ("lower", "upper")
        ]
    )
    i, j = np.triu_indices(len(regions), 1)
    stated = result.same_region_probability(i, j)
    same = regions[i] == regions[j]
    best = result.sites["region"].values
    return _intervals(bounds, truth) | {
        "true_sill_coverage": oracle["sill_coverage"],
        "true_range_coverage": oracle["range_coverage"],
        "true_sill_width": oracle["sill_width"],
        "true_range_width": oracle["range_width"],
        "brier": np.square(stated - same).mean(),
        "brier_best": ((best[i] == best[j]) != same).mean(),
        "count_probability": float(
            result.n_regions_probability.to_series().get(regions.max() + 1, 0.0)
        ),
        "bins": [np.histogram(stated, BINS, weights=w)[0] for w in (None, stated, 1.0 * same)],
    }
