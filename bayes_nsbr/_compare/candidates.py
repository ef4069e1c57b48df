"""Every model of one family, fitted to the same data and scored on the same unseen data."""

import xarray as xr

from bayes_nsbr._compare.models import (
    from_partition,
    from_step,
    parts_by_replicate,
    parts_by_site,
    power,
    stationary,
    tuned_base,
)
from bayes_nsbr._compare.scores import FittedModel, Parts, Scores
from bayes_nsbr._inference.selection import choose_terms
from bayes_nsbr._likelihood.pairwise import ROUGH_PAIRS, Likelihood
from bayes_nsbr._model.process import Process
from bayes_nsbr._search.find import run_search
from bayes_nsbr._search.merge import Search
from bayes_nsbr._search.paper import PaperSettings, partition_update
from bayes_nsbr._search.paper_folds import VALIDATION, within
from bayes_nsbr._search.terms import terms_for_search
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._types import Bools, Ints

Entries = dict[str, Scores]


def names(penalties: list[str]) -> list[str]:
    """The models of a comparison, in the order of its rows."""
    return ["S", "power", *(f"{model}-{p.upper()}" for model in "BM" for p in penalties)]


def on_replicates(
    array: xr.DataArray,
    search: Search,
    unseen: Bools,
    base: Ints,
    seed: int,
    likelihood: Likelihood,
    baselines: bool,
    *,
    brief: bool = False,
) -> Entries:
    """Models B and M of the default `search`, which never sees the `unseen` blocks.

    If `brief`, only the validation scores are found, and the baselines are fitted to a sample of
    very many pairs.
    """
    fitting, validation = (likelihood.part(r) for r in (~unseen, unseen))
    links = search.neighbourhood.links
    process = terms_for_search(search, fitting, base, seed)
    fitting = fitting.under(process.held())
    partition = run_search(array, search, fitting, base, "map", seed)
    held_out = partition.path["held_out"].values
    parts = parts_by_replicate(fitting, held_out, validation)
    merged = from_partition(partition, fitting, links, search.penalty).refit(fitting)
    smooth = tuned_base(parts, base, links, search.penalty)
    if brief:  # Nothing more is fitted on their pairs.
        for part in (fitting, parts.folds[0].train, parts.folds[0].held):
            part.forget_tables()
    return _entries(parts, process, smooth, merged, baselines, brief)


def on_sites(
    links: Ints,
    settings: PaperSettings,
    role: Ints,
    base: Ints,
    seed: int,
    likelihood: Likelihood,
    baselines: bool,
) -> Entries:
    """Models B and M of Algorithm 1, which never sees the validation sites."""
    process = choose_terms(within(likelihood, role != VALIDATION), 0 * base, links)
    parts = parts_by_site(
        likelihood.under(process.held()), role, generator(seed, Stream.COMPARISON)
    )
    steps = partition_update(parts.folds, base, links, settings)
    return _entries(
        parts, process, from_step(parts, steps[0]), from_step(parts, steps[-1]), baselines, False
    )


def _entries(
    parts: Parts,
    learning: Process,
    smooth: FittedModel,
    merged: FittedModel,
    baselines: bool,
    brief: bool,
) -> Entries:
    penalty = smooth.prior.penalty.upper()
    models = {f"B-{penalty}": smooth, f"M-{penalty}": merged}
    if baselines:  # Each has shared terms of its own.
        fitting = (parts.fitting.thinned(ROUGH_PAIRS) if brief else parts.fitting).under(learning)
        models["S"] = stationary(fitting)
        models["power"] = power(fitting)
    return {name: parts.score(model, brief=brief) for name, model in models.items()}
