"""The stages that describe the dependence, run in order and put together."""

import time
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._fit.progress import Progress
from bayes_nsbr._fit.stages import Stages
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._inference.sampling.sample import posterior_warnings
from bayes_nsbr._result.draws import Draws, averaged
from bayes_nsbr._result.intervals import site_table
from bayes_nsbr._result.storage import dataset_to_frame
from bayes_nsbr._search.structure import smooth_leads, structure_weights
from bayes_nsbr._search.uncertainty import (
    boundary_probability,
    gather,
    one_partition,
    representative,
)
from bayes_nsbr._types import Floats
from bayes_nsbr._workers import expect_work, keeping_processes


def fit_dependence(stages: Stages, progress: Progress) -> tuple[dict[str, Any], list[str]]:
    """The fields of the result that describe the dependence, and the warnings about them."""
    spec, data, checkpoints, basis = stages.spec, stages.data, stages.checkpoints, stages.basis
    started = time.perf_counter()
    with progress.stage("Variogram and family") if stages.asked.process.learned else nullcontext():
        process = stages.likelihood.process
    with keeping_processes():
        if stages.executor is None:  # A repeat takes about an eighth as long as choosing terms.
            expect_work(
                (time.perf_counter() - started) / 8 * (spec.partition_searches or 0), __name__
            )
        regions, search, partitions = _regions(stages, progress)
        if (unseen := checkpoints.get("unseen")) is None:
            finish = stages.start_unseen_scores(len(np.unique(regions)))
        with progress.stage("Sampling") as report:
            idata = checkpoints.keep("posterior", lambda: stages.sample(regions, report))
        with progress.stage("Scores on unseen blocks") as report:
            if unseen is None:
                checkpoints.put("unseen", unseen := finish(report))
    notes = posterior_warnings(idata, data, stages.posterior(regions)[0])
    if partitions is None:
        partitions = one_partition(encode(regions, data.sites)[0], idata, process)
        if search is not None:
            notes.append(
                "The search was not repeated, so the intervals leave out the uncertainty of the "
                'regions. Use method="merge" with partition_searches above 0 to include it.'
            )
    if spec.adjustment == "none":
        notes.append('With adjustment="none" the intervals are far too narrow. Use "curvature".')

    model, smooth = process.record(), None
    with progress.stage("Other structures"):
        stationary = checkpoints.keep("stationary", stages.stationary).to_dataset()
        if basis is not None:
            smooth = checkpoints.keep("smooth", lambda: stages.smooth(basis)).to_dataset()
            model["weights"] = [0.0, 1.0, 0.0]
    if "structures" in unseen:
        leads = smooth_leads(unseen["structures"].to_dataset()["score"].values)
        one = float(np.mean(partitions["region"].values.max(axis=1) == 0))
        model |= {"weights": structure_weights(leads, one).tolist(), "leads": leads.tolist()}
    draws = averaged(process, stationary, smooth, partitions, model.get("weights"))
    boundary = boundary_probability(partitions["region"].values, data.cells)
    parts = {
        "sites": site_table(
            regions, draws, Draws.of(process, (stationary, None)), boundary, data.array
        ),
        "smooth": smooth,
        "_model": model,
        "idata": idata,
        "partitions": partitions,
        "stationary": stationary,
        "search": search,
        "comparison": dataset_to_frame(unseen["comparison"].to_dataset()) if spec.compare else None,
        "pairs": stages.likelihood.pairs,
    }
    return parts, notes


def _regions(
    stages: Stages, progress: Progress
) -> tuple[Floats, xr.Dataset | None, xr.Dataset | None]:
    """The regions to show, and the search's path and the draws of the partition, if any."""
    if stages.spec.regions != "search":
        return stages.fixed_regions(), None, None
    with progress.stage("Searching for regions") as report:
        search = stages.checkpoints.keep("search", lambda: stages.search(report)).to_dataset()
    regions = search["found"].values
    if not stages.spec.partition_searches:
        return regions, search, None
    with progress.stage("Partition uncertainty") as report:
        tables = stages.resample(regions, report)
    partitions, repeats = gather(tables), [table["found"].values for table in tables]
    return representative(regions, repeats, partitions["region"].values), search, partitions
