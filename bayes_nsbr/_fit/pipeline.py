"""A fit from top to bottom: the order of its stages, and what passes between them.

`stages.py` has what each stage computes. The `Run` shows progress, keeps each stage's outcome under
a name, and decides where tasks run.
"""

from dataclasses import replace

import xarray as xr

from bayes_nsbr._checks.verdict import with_verdict
from bayes_nsbr._fit import stages
from bayes_nsbr._fit.assemble import assemble_result
from bayes_nsbr._fit.checkpoints import DATASET, FRAME, MARGINS, TREE, process_format
from bayes_nsbr._fit.coarsening import coarsened
from bayes_nsbr._fit.notes import Notes
from bayes_nsbr._fit.run import Run
from bayes_nsbr._fit.settings import Plan
from bayes_nsbr._fit.stages import Regions, StructureDraws, UnseenScores
from bayes_nsbr._inference.data import Data, prepare
from bayes_nsbr._inference.sampling.sample import posterior_warnings
from bayes_nsbr._inference.varying import varying, with_effects
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._result.result import Result
from bayes_nsbr._search.find import MIN_BLOCKS, MIN_SITES
from bayes_nsbr._types import Ints


def run_stages(values: xr.DataArray, plan: Plan, run: Run, notes: Notes) -> Result:
    """The result for these maxima, or this series. The stages' warnings collect in `notes`."""
    with run.stage("Margins"):
        margins = plan.margins or run.keep(
            "margins", MARGINS, stages.estimate_margins, values, plan
        )
    plan = plan.for_sites_of(margins, values)
    with run.stage("Neighbours and pairs"):
        data = prepare(margins, sites=MIN_SITES, blocks=MIN_BLOCKS, run_length=plan.spec.run_length)
        whole = stages.specified_likelihood(data, plan)
        data, asked = coarsened(data, plan, whole)
        basis = stages.smooth_basis(data, plan)
        stratified = varying(data, plan.varies_with)

    with run.workers(stages.count_searches(plan), stages.count_pairs(asked)):
        with run.stage("Variogram and family", shown=bool(asked.process.learned)) as report:
            form = process_format(data)
            process = run.keep(
                "terms", form, stages.choose_process, data, plan, asked, basis, report
            )
        likelihood = with_effects(asked.under(process), stratified)
        data = stratified
        process = likelihood.process

        # Workers do whatever does not wait for the regions while this process searches for them.
        light = replace(data, fitted=None, steps=None)  # A series is too large to send them.
        smooth = run.start("smooth", DATASET, *stages.smooth_draws(plan, likelihood, basis))
        constant = run.start("constant", DATASET, *stages.constant_draws(light, plan, likelihood))
        comparison = run.start("comparison", FRAME, *stages.comparison(light, plan, likelihood))
        regions = _find_regions(data, plan, likelihood, whole.pairs, run)

        folds = run.start("fold", DATASET, *stages.folds(data, plan, likelihood, basis, regions))
        with run.stage("Sampling") as report:
            posterior = stages.posterior_on(regions.labels, data, plan, likelihood)
            idata = run.keep("posterior", TREE, stages.sample_posterior, posterior, plan, report)
            partitions = regions.partitions
            if partitions is None:
                given = data, plan, likelihood, regions.labels, idata
                partitions = run.keep("partition", DATASET, stages.given_partition, *given)
        with run.stage("Other structures"):
            draws = StructureDraws.of(process, constant.wait(), smooth.wait(), partitions)
        with run.stage("Scores on unseen blocks") as report:
            unseen = UnseenScores.of(comparison.wait(), folds.wait(report))

    with run.stage("Values at the sites"):
        doubts = [*margins.warnings, *notes.sentences, *posterior_warnings(idata, posterior)]
        result = assemble_result(data, plan, likelihood, regions, idata, draws, unseen, doubts)
    with run.stage("Checks"):
        return with_verdict(result)


def _find_regions(data: Data, plan: Plan, likelihood: Likelihood, pairs: Ints, run: Run) -> Regions:
    """`pairs` are all that were asked for, of which a large fit's `likelihood` has a sample."""
    if plan.spec.regions != "search":
        return Regions(stages.fixed_regions(data, plan))
    with run.stage("Searching for regions") as report:
        is_default = plan.spec.method == "merge"
        merging = stages.search_to_sites(data, plan, likelihood, pairs) if is_default else None
        given = data, plan, likelihood, merging, run.pool, report
        path = run.keep("search", DATASET, stages.search, *given)
    if merging is None or not plan.spec.partition_searches:
        return Regions(path["found"].values, path)
    with run.stage("Partition uncertainty") as report:
        tasks = stages.repeats(data, plan, likelihood, merging, path)
        repeats = run.start("repeat", DATASET, *tasks)
        return Regions.of_repeats(path, repeats.wait(report), likelihood.process)
