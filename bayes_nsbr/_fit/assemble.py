"""The stages' outcomes, put together as a result."""

import numpy as np
import xarray as xr

from bayes_nsbr._fit.settings import Plan
from bayes_nsbr._fit.stages import Regions, UnseenScores
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._inference.data import Data
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._result.draws import Draws, averaged
from bayes_nsbr._result.intervals import site_table
from bayes_nsbr._result.result import Result
from bayes_nsbr._search.structure import structure_weights
from bayes_nsbr._search.uncertainty import boundary_probability, one_partition
from bayes_nsbr._version import __version__


def assemble_result(
    data: Data,
    plan: Plan,
    likelihood: Likelihood,
    regions: Regions,
    idata: xr.DataTree,
    stationary: xr.Dataset,
    smooth: xr.Dataset | None,
    unseen: UnseenScores,
    doubts: list[str],
) -> Result:
    process = likelihood.process
    partitions = regions.partitions
    if partitions is None:
        partitions = one_partition(encode(regions.labels, data.sites)[0], idata, process)

    model = process.record()
    if unseen.leads is not None:
        one_region = float(np.mean(partitions["region"].values.max(axis=1) == 0))
        model["weights"] = structure_weights(unseen.leads, one_region).tolist()
        model["leads"] = unseen.leads.tolist()
    elif smooth is not None:  # Smooth fields were asked for.
        model["weights"] = [0.0, 1.0, 0.0]

    draws = averaged(process, stationary, smooth, partitions, model.get("weights"))
    constant = Draws.of(process, (stationary, None))
    boundary = boundary_probability(partitions["region"].values, data.cells)
    given = {
        key: ("site", encode(plan.given[key], data.sites, key)[0])
        for key in ("regions", "base")
        if key in plan.given
    }
    assert data.fitted is not None
    return Result(
        sites=site_table(regions.labels, draws, constant, boundary, data.array),
        idata=idata,
        partitions=partitions,
        stationary=stationary,
        smooth=smooth,
        search=regions.path,
        comparison=unseen.comparison,
        margins=data.fitted,
        pairs=likelihood.pairs,
        specification=plan.spec.settings(),
        seed=plan.seed,
        version=__version__,
        warnings=tuple(dict.fromkeys([*doubts, *_limits(plan, regions)])),
        _given=xr.Dataset(given),
        _model=model,
    )


def _limits(plan: Plan, regions: Regions) -> list[str]:
    """What these settings leave out of the intervals."""
    found = []
    if regions.path is not None and regions.partitions is None:
        found.append(
            "The search was not repeated, so the intervals leave out the uncertainty of the "
            'regions. Use method="merge" with partition_searches above 0 to include it.'
        )
    if plan.spec.adjustment == "none":
        found.append('With adjustment="none" the intervals are far too narrow. Use "curvature".')
    return found
