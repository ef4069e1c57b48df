"""The comparison of models, from the arguments that users give."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_nsbr._compare.candidates import Entries, names, on_replicates, on_sites
from bayes_nsbr._compare.models import VALIDATION_BLOCKS, VALIDATION_SITES, set_aside
from bayes_nsbr._compare.scores import tabulate
from bayes_nsbr._errors import InputError, require_choice
from bayes_nsbr._geometry.partitions import resolve_base
from bayes_nsbr._geometry.sites import as_array
from bayes_nsbr._inference.data import Data, Frechet, prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._model.prior import PENALTIES
from bayes_nsbr._search.find import DEFAULT_PAIRS, MIN_BLOCKS, MIN_SITES, check_options, plan_search
from bayes_nsbr._search.paper_folds import assign_roles
from bayes_nsbr._seeds import Seed, Stream, generator, whole_seed
from bayes_nsbr._types import Bools
from bayes_nsbr._workers import ExecutorLike, open_workers, processes_for


def compare_models(
    z: Frechet,
    base: ArrayLike | str | int | None = None,
    *,
    method: str = "merge",
    family: str | Sequence[str] = "brown-resnick",
    penalty: str | Sequence[str] = PENALTIES,
    pairs: ArrayLike | str | None = None,
    validation: ArrayLike | None = None,
    holdout: ArrayLike | None = None,
    run_length: int | None = None,
    tau: float | str | None = None,
    merge_rule: str | None = None,
    lam_grid: Sequence[float] | None = None,
    folds: int | None = None,
    reference: str | None = None,
    seed: Seed = None,
    executor: ExecutorLike = None,
) -> pd.DataFrame:
    """Fit simpler and richer models, and score them on data that no search or fit has seen.

    Model S has one region, B has every base region, and M has the regions that `find_partition`
    merges them into; each is fitted as in `fit_map`. "power" is the model of `fit_power`.

    Parameters
    ----------
    z
        Maxima on the unit Fréchet scale, (time, site). With real data pass the result of
        `fit_margins`, so that the margins' uncertainty counts.
    base
        The small regions of Model B: "kmeans" (the default), "grid", a number of k-means clusters,
        or a label per site.
    method
        "merge" holds out blocks (rows of the data), and "paper" sites, as in `find_partition`.
    family
        One or several of "brown-resnick", "inverted" and "mixture".
    penalty
        "l1", "l2" or both, for Models B and M.
    pairs
        The pairs of sites in the likelihood: a scheme of `select_pairs`, or an (n, 2) array of
        site positions. The default is "near-far", and "stratified" for "paper".
    validation
        What is only scored. For "merge", a fraction of the blocks (0.25) or their positions. For
        "paper", a fraction of the sites (0.15) or a list of them.
    holdout
        The part of the rest that guides the search and tunes lambda, as in `find_partition`.
    run_length
        How many consecutive blocks (rows of the data) count as one independent replicate. By
        default it is chosen from their autocorrelation.
    tau, merge_rule, lam_grid, folds
        For "paper", as in `find_partition`.
    reference
        The model, of the first family, that differences are taken from. By default, the best.
    seed
        Makes the run repeatable. Without one, a seed is drawn and kept in ``attrs["seed"]``.
    executor
        Where the work runs: a number of local processes, a `concurrent.futures` executor, a Dask
        client or a Dask scheduler's address. The result is the same on any of them.

    Returns
    -------
    pandas.DataFrame
        Indexed by `family` and `model` ("S", "power", "B-L1", "B-L2", "M-L1", "M-L2"). Judge by
        `validation_pl`, the pairwise log-likelihood of the validation data. `holdout_ppl` is that
        of the holdout set, less the penalty. Higher is better for both, and lower for `clic` and
        `cbic`, which are as in `MapFit`. After each come its difference (`validation_diff`, ...)
        and the standard error of that (`validation_se`, ...). `regions`, `lam_sill`, `lam_range`
        and `trace`, the effective number of parameters, give the model's size.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=60, seed=0)
    >>> table = nsbr.compare_models(z, penalty="l2", reference="S", seed=0)
    >>> float(table.loc[("brown-resnick", "M-L2"), "validation_diff"]) > 0
    True
    """
    families = _several("family", family, FAMILIES)
    penalties = _several("penalty", penalty, PENALTIES)
    rows = names(penalties)
    if reference is not None and not (isinstance(reference, str) and reference in rows):
        raise InputError(f"reference={reference!r} is not a model. Choose from {', '.join(rows)}.")
    options: dict[str, Any] = {
        "tau": tau,
        "merge_rule": merge_rule,
        "lam_grid": lam_grid,
        "folds": folds,
    }
    settings = [check_options(method, name, None, holdout, None, **options) for name in penalties]
    if validation is None:
        validation = VALIDATION_BLOCKS if method == "merge" else VALIDATION_SITES
    as_array(validation, "validation")
    if isinstance(validation, Real) and not 0 < float(validation) < 1:
        raise InputError(f"validation must be a fraction between 0 and 1, not {validation!r}.")

    data = prepare(z, sites=MIN_SITES, blocks=MIN_BLOCKS, run_length=run_length)
    seed = whole_seed(seed)
    pairs = DEFAULT_PAIRS[method] if pairs is None else pairs
    likelihoods = {
        name: likelihood_of(data, pairs, name, {}, generator(seed, Stream.PAIRS))
        for name in families
    }
    labels = resolve_base(base, data.cells, generator(seed, Stream.BASE))
    rounds: list[Callable[..., Entries]] = []
    for name, paper in zip(penalties, settings, strict=True):
        rng = generator(seed, Stream.BASELINE)  # the same split for every penalty
        if paper is None:
            search = plan_search(data.cells, name, holdout=holdout)
            unseen = _unseen_blocks(validation, data, rng)
            rounds.append(partial(on_replicates, data.array, search, unseen, labels, seed))
        else:
            role = assign_roles(data.sites, labels, paper.holdout, validation, paper.folds, rng)
            rounds.append(partial(on_sites, data.cells.links, paper, role, labels, seed))

    keys = [(name, k) for name in families for k in range(len(rounds))]
    tasks = [partial(rounds[k], copy(likelihoods[name]), k == 0) for name, k in keys]
    size = len(likelihoods[families[0]].pairs)
    with open_workers(executor, processes_for(len(tasks), size)) as workers:
        scores = {
            (keys[position][0], model): entry
            for position, entries in workers.map(_run, tasks)
            for model, entry in entries.items()
        }
    index = pd.MultiIndex.from_product([families, rows], names=["family", "model"])
    table = tabulate(
        [scores[key] for key in index], index, None if reference is None else rows.index(reference)
    )
    leading = ["regions", "lam_sill", "lam_range", "trace"]
    table = table.reindex(columns=[*leading, *table.columns.difference(leading, sort=False)])
    table.attrs["seed"] = seed
    return table


def _run(task: Callable[[], Entries]) -> Entries:
    return task()


def _several(name: str, given: Any, options: Iterable[str]) -> list[str]:
    values = list(given) if as_array(given, name).ndim == 1 and len(given) else [given]
    for value in values:
        require_choice(name, value, options)
    return list(dict.fromkeys(values))


def _unseen_blocks(validation: ArrayLike, data: Data, rng: np.random.Generator) -> Bools:
    runs = data.observations.runs
    if isinstance(validation, Real):
        return set_aside(runs, float(validation), rng)
    given = np.asarray(validation)
    every = np.arange(len(data.array))
    if given.ndim != 1 or given.dtype.kind not in "iu" or not np.isin(given, every).all():
        raise InputError(
            f"validation must be a fraction, or positions of blocks from 0 to {len(every) - 1}."
        )
    unseen = np.isin(every, given)[data.filled]
    if len(np.unique(runs[unseen])) < 2 or len(np.unique(runs[~unseen])) < 4:
        raise InputError(
            "validation must take blocks from at least 2 runs, and leave at least 4 runs. "
            "Choose other blocks, or a shorter run_length."
        )
    return unseen
