"""The paper's experiment on pairs: how few are enough, on the true partition?"""

import time
from typing import Any

import numpy as np

from bayes_nsbr._diagnostics.recovery import integrated_rmse
from bayes_nsbr._geometry.graphs import region_edges
from bayes_nsbr._geometry.pairs import draw_pairs
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.optimise.modes import best_mode
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.process import Process
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._study.designs import draw
from bayes_nsbr._study.runner import Task
from bayes_nsbr._types import Floats, Ints

PERCENTS = (0.005, 0.01, 0.05, 0.1, 1.0, 10.0)
_FEWEST = 30  # pairs; a smaller grid skips the fractions that give fewer
_TABULATED = 20_000
_STEPS = 25


def fit_pairs(task: Task) -> list[dict[str, Any]]:
    """A row for each scheme and fraction: the RMSE over the four regions, and the CPU seconds."""
    sample = draw(**task["data"])
    data = prepare(sample.z)
    labels = sample.regions
    rows = []
    process = Process(data.sites)
    prior = Prior(process, 4, region_edges(labels, data.cells.edges), "l2", (0.0, 0.0), False)
    first = np.unique(labels, return_index=True)[1]
    total = len(labels) * (len(labels) - 1) // 2
    choices: list[tuple[str, float | None]] = [
        (scheme, percent / 100)
        for scheme in ("random", "stratified")
        for percent in PERCENTS
        if total * percent / 100 >= _FEWEST
    ]
    for k, (scheme, fraction) in enumerate([*choices, ("near-far", None), ("all", None)]):
        rng = generator(sample.seed, Stream.PAIR_STUDY, k)
        pairs = draw_pairs(data.sites, scheme, rng, fraction=fraction)
        started = time.thread_time()
        theta = maximise(Likelihood(data.observations, process, pairs), labels, prior, rng)
        sill, range_ = np.exp(theta).reshape(2, -1)
        rows.append(
            {
                "scheme": scheme,
                "percent": round(100 * (fraction or len(pairs) / total), 3),
                "pairs": len(pairs),
                "rmse_sill": integrated_rmse(sill, sample.sill[first]),
                "rmse_range": integrated_rmse(range_, sample.range[first]),
                "seconds": time.thread_time() - started,
            }
        )
    return rows


def maximise(
    likelihood: Likelihood, labels: Ints, prior: Prior, rng: np.random.Generator
) -> Floats:
    """The unpenalised maximum. With many pairs, a sample of them gives the start and the Hessian.

    The full gradient then needs only a few passes over the data, and no table.
    """
    surface = Surface(likelihood, labels)
    count = len(likelihood.pairs)
    if count <= _TABULATED:
        return best_mode(surface, prior).theta
    some = likelihood.pairs[np.sort(rng.choice(count, _TABULATED, replace=False))]
    pilot = Surface(likelihood.on_pairs(some), labels)
    theta = start = best_mode(pilot, prior).theta
    for _ in range(_STEPS):
        gradient = surface.pull_back(theta, likelihood.slopes(surface.log_a(theta))[:, None])[:, 0]
        curvature = pilot.information(theta).toarray() * count / _TABULATED
        step = np.linalg.lstsq(curvature, gradient)[0]
        theta = theta + step / max(1, 2 * np.abs(step).max())
        if np.abs(step).max() < 2e-3:
            return theta
    return climb(surface, prior, start).theta
