"""Models S, B and M on one simulated data set: what the paper's Tables 1 and 2 need."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_nsbr._compare.models import (
    VALIDATION_SITES,
    from_partition,
    from_step,
    parts_by_replicate,
    parts_by_site,
    stationary,
    tuned_base,
)
from bayes_nsbr._compare.scores import FittedModel, Parts
from bayes_nsbr._diagnostics.recovery import integrated_rmse, local_rand_index, rand_index
from bayes_nsbr._geometry.graphs import pieces
from bayes_nsbr._geometry.pairs import draw_pairs
from bayes_nsbr._geometry.partitions import make_base
from bayes_nsbr._inference.data import Data, prepare
from bayes_nsbr._likelihood.observations import Observations
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.prior import PENALTIES
from bayes_nsbr._model.process import Process
from bayes_nsbr._search.find import find_partition
from bayes_nsbr._search.paper import check_settings, partition_update
from bayes_nsbr._search.paper_folds import among, assign_roles, pick_sites
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._study.designs import BASES, ON_GRID, Sample, draw
from bayes_nsbr._study.runner import Task
from bayes_nsbr._types import Ints

# The model's name, its penalty, the model, the parts that score it, and the search's CPU seconds.
Fit = tuple[str, str, FittedModel, Parts, float]


def fit_cells(task: Task) -> list[dict[str, Any]]:
    """A row for each base partition, penalty and model of one method on one data set."""
    sample = draw(**task["data"])
    data, truth, rows = prepare(sample.z), task["data"]["truth"], []
    alike = np.unique(sample.sill * sample.range, return_inverse=True)[1]
    joined = pieces(alike, data.cells.links)
    # One validation set serves every base, so that their scores can be compared.
    every = np.ones(len(data.sites), bool)
    rng = generator(sample.seed, Stream.BASELINE)
    unseen = pick_sites(VALIDATION_SITES, "validation", data.sites, 0 * alike, every, rng)
    members = np.isin(np.arange(len(every)), unseen)
    scale = np.full(len(sample.new), data.observations.n_blocks / len(sample.new))
    no_pairs = np.empty((0, 2), np.int64)
    new = among(
        Likelihood(Observations.independent(sample.new), Process(data.sites), no_pairs, scale),
        members,
        rng,
    )

    for kind in BASES[truth]:
        count = len(data.sites) // 16 if truth in ON_GRID else None
        method = "grid" if kind == "aligned" else kind
        base = make_base(data.cells, method, count, generator(sample.seed, Stream.BASE))
        if task["method"] == "paper":
            fits = _paper(sample, data, base, unseen, task)
        else:
            fits = _default(sample, data, base, new, task)
        for name, penalty, model, parts, seconds in fits:
            scores = parts.score(model)
            totals = {key: terms.sum() for key, terms in scores.terms.items()}
            if task["method"] != "paper":
                del totals["validation_pl"]  # this search uses every site
            sill, range_ = np.exp(model.theta).reshape(2, -1)[:, model.labels]
            local = local_rand_index(model.labels, sample.regions).values
            row = {"base": kind, "model": name, "penalty": penalty, "seed": sample.seed}
            row |= scores.facts | totals
            row |= {
                "new_pl": new.total(model.on(new).log_a(model.theta)),
                "rand": local.mean(),
                "rand_joined": rand_index(model.labels, joined),
                "rmse_sill": integrated_rmse(sill, sample.sill),
                "rmse_range": integrated_rmse(range_, sample.range),
                "seconds": seconds,
            }
            if truth in ON_GRID and name != "S":
                row["local_rand"] = local.round(4)
            rows.append(row)
    return rows


def _paper(sample: Sample, data: Data, base: Ints, unseen: Ints, task: Task) -> Iterator[Fit]:
    """Algorithm 1 on a simple random sample of pairs: 1% of them at the paper's size."""
    pairs = draw_pairs(data.sites, "random", generator(sample.seed, Stream.PAIRS))
    rng = generator(sample.seed, Stream.HOLDOUT)
    settings = check_settings("l2", tau=task["tau"], merge_rule=task["merge_rule"])
    role = assign_roles(data.sites, base, settings.holdout, unseen, None, rng)
    parts = parts_by_site(Likelihood(data.observations, Process(data.sites), pairs), role, rng)
    yield "S", "none", stationary(parts.fitting), parts, np.nan
    for penalty in PENALTIES:
        started = time.thread_time()
        sampler = (
            None if task["estimate"] == "map" else generator(sample.seed, Stream.CANDIDATE_MEANS)
        )
        steps = partition_update(
            parts.folds, base, data.cells.links, replace(settings, penalty=penalty), sampler
        )
        seconds = time.thread_time() - started
        yield "B", penalty, from_step(parts, steps[0]), parts, np.nan
        yield "M", penalty, from_step(parts, steps[-1]), parts, seconds


def _default(sample: Sample, data: Data, base: Ints, new: Likelihood, task: Task) -> Iterator[Fit]:
    """`find_partition` as users call it, with nothing set but the base and the penalty."""
    parts, links = None, data.cells.links
    for penalty in PENALTIES:
        started = time.thread_time()
        found = find_partition(
            sample.z, base, estimate=task["estimate"], penalty=penalty, seed=sample.seed
        )
        seconds = time.thread_time() - started
        if parts is None:  # the seed gives both penalties the same pairs and holdout set
            fitting = Likelihood(data.observations, Process(data.sites), found.pairs)
            held_out = found.path["held_out"].values
            parts = parts_by_replicate(fitting, held_out, new)
            yield "S", "none", stationary(fitting), parts, np.nan
        yield "B", penalty, tuned_base(parts, base, links, penalty), parts, np.nan
        yield "M", penalty, from_partition(found, parts.fitting, links, penalty), parts, seconds
