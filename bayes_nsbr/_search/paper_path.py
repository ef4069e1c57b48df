"""One run of Algorithm 1, from the split of the sites to a Partition."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayes_nsbr._inference.adjust.sandwich import standard_error
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._search.paper import PaperSettings, partition_update
from bayes_nsbr._search.paper_folds import VALIDATION, among, assign_roles, make_folds
from bayes_nsbr._search.partition import Partition, estimates, path_dataset
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints
from bayes_nsbr._workers import Workers


def run_paper(
    array: xr.DataArray,
    links: Ints,
    settings: PaperSettings,
    likelihood: Likelihood,
    base: Ints,
    estimate: str,
    seed: int,
    report: Callable[[float], None] | None = None,
    workers: Workers | None = None,
) -> Partition:
    """Algorithm 1 on the data `array`. The estimates are those of its training sets."""
    rng = generator(seed, Stream.HOLDOUT)
    role = assign_roles(
        likelihood.sites, base, settings.holdout, settings.validation, settings.folds, rng
    )
    folds = make_folds(likelihood, role, rng)
    sampler = None if estimate == "map" else generator(seed, Stream.CANDIDATE_MEANS)
    with serial_blas():
        steps = partition_update(folds, base, links, settings, sampler, workers, report)

    def by_run(part: Likelihood, labels: Ints, theta: Floats) -> Floats:
        return Surface(part, labels, tabled=False).by_run(theta)

    held = np.array(
        [
            np.mean([by_run(f.held, s.labels, t) for f, t in zip(folds, s.thetas, strict=True)], 0)
            for s in steps
        ]
    )
    path = path_dataset(
        [step.labels for step in steps],
        np.array([step.score for step in steps]),
        standard_error(held - held[-1]),
        len(steps) - 1,
        likelihood.sites.ids,
    ).assign(
        held_out=("block", np.zeros(likelihood.observations.n_blocks, bool)),
        role=("site", role.astype(np.int32)),
        lam_sill=("candidate", [step.prior.lam[0] for step in steps]),
        lam_range=("candidate", [step.prior.lam[1] for step in steps]),
        threshold=("candidate", [step.threshold for step in steps]),
        tried=("candidate", [step.tried for step in steps]),
    )
    if settings.validation is not None:
        unseen = among(likelihood, role == VALIDATION, rng)
        scores = [by_run(unseen, step.labels, step.theta).sum() for step in steps]
        path["validation_score"] = ("candidate", scores)
    final = steps[-1]
    return Partition(
        **estimates(likelihood.process, final.labels, final.theta, array),
        path=path,
        lam=final.prior.lam,
        pairs=likelihood.pairs,
        seed=seed,
    )
