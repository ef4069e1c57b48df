"""The stages' outcomes, put together as a result."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_nsbr._fit.settings import Plan
from bayes_nsbr._fit.stages import Regions, StructureDraws, UnseenScores
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._inference.covariates import block_variables, wishes
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.doubts import SHORT_RUN, brief_chain_warnings, sampler_warnings
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._result.draws import Draws, averaged
from bayes_nsbr._result.intervals import site_table
from bayes_nsbr._result.result import COVARIATE, Result
from bayes_nsbr._result.text import USED
from bayes_nsbr._search.structure import structure_weights
from bayes_nsbr._search.uncertainty import boundary_probability
from bayes_nsbr._version import __version__


def assemble_result(
    data: Data,
    plan: Plan,
    likelihood: Likelihood,
    regions: Regions,
    idata: xr.DataTree,
    tables: StructureDraws,
    unseen: UnseenScores,
    doubts: list[str],
) -> Result:
    process = likelihood.process
    stationary, smooth, partitions = tables.stationary, tables.smooth, tables.partitions

    model = process.record()
    if data.patches is not None:
        model["patches"] = len(data.patches)
    if unseen.leads is not None:
        one_region = float(np.mean(partitions["region"].values.max(axis=1) == 0))
        model["weights"] = structure_weights(unseen.leads, one_region).tolist()
        model["leads"] = unseen.leads.tolist()
    elif smooth is not None:  # Smooth fields were asked for.
        model["weights"] = [0.0, 1.0, 0.0]

    draws = averaged(process, stationary, smooth, partitions, model.get("weights"))
    constant = Draws.of(process, (stationary, None))
    boundary = boundary_probability(partitions["region"].values, data.cells)
    given: dict[str, tuple[str, np.ndarray]] = {
        key: ("site", encode(plan.given[key], data.sites, key)[0])
        for key in ("regions", "base")
        if key in plan.given
    }
    # What the dependence varies with, so that a climate can be named by its time alone.
    covariates = block_variables(data.blocks, wishes(plan.varies_with))
    given |= {f"{COVARIATE}{k}": ("block", own) for k, own in enumerate(covariates.values())}
    assert data.fitted is not None
    result = Result(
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
    return replace(result, warnings=(*result.warnings, *_other_sampler_warnings(result)))


def _other_sampler_warnings(result: Result) -> list[str]:
    """Those about the chains other than `idata`'s, as far as the answers use their draws."""
    weights = result.structure_weights
    health = result.diagnostics.to_dict("index")
    # Risks show the constant structure beside the answer, whatever its weight.
    found = sampler_warnings(health["constant"], " for constant dependence", SHORT_RUN)
    if "smooth" in health and weights["smooth"] >= USED:
        share = SHORT_RUN._replace(min_ess=SHORT_RUN.min_ess * weights["smooth"])
        found += sampler_warnings(health["smooth"], " for the smooth fields", share)
    if "rival family" in health:
        found += sampler_warnings(health["rival family"], " for the second family", SHORT_RUN)
    if "partitions" in health and (weights["regions"] >= USED or result.smooth is None):
        found += brief_chain_warnings(health["partitions"])
    return found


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
    if plan.spec.sampler == "gaussian":
        found.append(
            "The intervals come from a Gaussian approximation, and can be half as wide as they "
            'should be. Leave sampler="gaussian" out for final answers.'
        )
    return found
