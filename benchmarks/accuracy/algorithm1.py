"""Why Algorithm 1 stalls, for docs/reproduction.md. All data are simulated.

python benchmarks/accuracy/algorithm1.py [DATASETS]

It runs case C1 on the aligned base with L2, and scores the same holdout sites either on the
replicates that are fitted, as published, or on those of an independent data set.
"""

import sys

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._likelihood.observations import Observations
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.process import Process
from bayes_nsbr._search.paper import check_settings, partition_update
from bayes_nsbr._search.paper_folds import Fold, assign_roles, make_folds
from bayes_nsbr._study.designs import draw


def searches(dataset):
    own, other = (
        draw(truth="square", case="C1", dataset=k, side=40, replicates=100, seed=0)
        for k in (dataset, dataset + 1)
    )
    data, rng = prepare(own.z), np.random.default_rng(dataset)
    base = nsbr.base_partition(own.z, "grid", count=100).values
    pairs = nsbr.select_pairs(own.z, "random", seed=rng)
    role = assign_roles(data.sites, base, 0.15, 0.15, None, rng)
    process = Process(data.sites)
    (same,) = make_folds(Likelihood(data.observations, process, pairs), role, rng)
    fresh = Fold(
        same.train, Likelihood(Observations.independent(other.z.values), process, same.held.pairs)
    )
    for storms, fold, rule in (
        ("same", same, "neighbours"),
        ("same", same, "group"),
        ("independent", fresh, "neighbours"),
    ):
        settings = check_settings("l2", merge_rule=rule)
        last = partition_update([fold], base, data.cells.links, settings)[-1]
        rand = nsbr.rand_index(last.labels, own.regions)
        yield {"storms": storms, "merge_rule": rule, "rand": rand, "regions": last.prior.count}


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    rows = pd.DataFrame([row for dataset in range(count) for row in searches(dataset)])
    print(rows.groupby(["storms", "merge_rule"], sort=False).agg(["mean", "sem"]).round(3))
