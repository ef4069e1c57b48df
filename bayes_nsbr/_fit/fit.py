"""From maxima to a result."""

import os
import warnings
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import DataWarning, FitWarning, InputError, require_count
from bayes_nsbr._fit.checkpoints import Checkpoints
from bayes_nsbr._fit.inputs import checked_maxima, checked_series
from bayes_nsbr._fit.notes import Notes
from bayes_nsbr._fit.pipeline import run_stages
from bayes_nsbr._fit.progress import Progress
from bayes_nsbr._fit.run import Run
from bayes_nsbr._fit.settings import Plan, resolve
from bayes_nsbr._inference.covariates import VariesWith
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._model.prior import Lambda
from bayes_nsbr._model.user_priors import Priors
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.specification import Model
from bayes_nsbr._seeds import Seed
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._workers import ExecutorLike


def fit(
    maxima: xr.DataArray | Margins,
    *,
    model: Model = None,
    margins: str | Margins | None = None,
    trend: bool | str | None = None,
    varies_with: VariesWith = None,
    family: str | None = None,
    structure: str | None = None,
    regions: ArrayLike | str | None = None,
    penalty: str | None = None,
    lam: Lambda | None = None,
    priors: Priors = None,
    estimate: str | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    compare: bool | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    executor: ExecutorLike = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Fit the margins, find the regions, and sample the posterior with its uncertainty in full.

    The margins are each site's own distribution of maxima. A region is a connected set of sites
    with one sill and one range: the range says how fast dependence decays with distance, and the
    sill where it levels off.

    Parameters
    ----------
    maxima
        The largest value in each block of time, such as a year, as (time, site), from
        `read_maxima` or `as_maxima`; or what `fit_margins` gave.
    model
        The specification, which holds the settings: a shipped model's name such as "paper-s", a
        TOML file, or a mapping such as `result.specification`. A setting that is given here
        overrides it, and one that is left at None is the model's, or else has its default.
    margins : default "auto"
        "auto", "pooled", "gev", "max-and-smooth", "rank" or "frechet", as the `kind` of
        `fit_margins`; or that function's result.
    trend : default False
        Whether the margins change linearly with time, as in `fit_margins`.
    varies_with
        What the strength of the dependence changes with: "time", "season", a dict such as
        ``{"enso": a value per block}``, the name of such a coordinate, or a list of those. Each
        shifts log a alike for all pairs, and has rows such as "shift_time" in `Result.terms`. By
        default the dependence is steady, and the fit warns if the record says otherwise.
    family : default "auto"
        "brown-resnick", "inverted" or "mixture", as in `simulate`; or the name of a `Family` of
        your own. "auto" lets the data choose among the first three.
    structure : default "auto"
        Whether dependence changes at the boundaries of "regions", or is "smooth". "auto" weighs
        both, and no change at all, on held-out blocks.
    regions : default "search"
        "search" finds the regions, "base" keeps the base regions, and "one" is the stationary
        model. A label per site fixes them.
    penalty : default "l2"
        The prior on differences between neighbouring regions: "l2" is Gaussian, and "l1" Laplace.
    lam : default "learn"
        That prior's strength: "learn", "holdout", a number or a pair (sill, range), as in `sample`.
    priors
        A central 95% interval for any of "sill" and "range" (their levels over the domain), the
        shared terms, and "sill_scale" and "range_scale" (how much neighbouring regions differ), as
        in ``{"range": (20, 200)}``. A term with a prior is learned.
    estimate : default "posterior-mean"
        Where candidates are scored. "map", the penalised maximum, is quicker.
    draws, tune, chains
        As in `sample`: by default 4 chains of 1,000 draws, each after 500 steps of tuning.
        The chains for the other structures and partitions are shorter in proportion.
    compare : default True
        Whether to score simpler and richer models on held-out blocks, for the report.
    seed
        Makes the fit repeatable. Without one, a seed is drawn and kept in the result.
    progress
        Whether to show the stages. By default they show on a terminal and in a notebook.
    executor
        Where repeated searches run: a number of local processes, a `concurrent.futures` executor,
        a Dask client or a Dask scheduler's address. The result is the same on any of them.
    checkpoint
        A folder for finished stages. The same call then goes on where an interrupted one stopped.
    **settings
        The rarer settings, below. An unknown one is an error.

    Returns
    -------
    Result
        Each sentence of its `warnings` is also issued as a `DataWarning` or a `FitWarning`.

    Other Parameters
    ----------------
    harmonics, covariates, ties
        As in `fit_margins`.
    doubtful : default "keep"
        "drop" leaves out the sites that seem to be in other units, to have a step or to be
        misplaced. Sites with too few values for their margins are always left out, with a warning.
    threshold, window
        For `fit_events` alone.
    mixture_weight
        Fixes the mixture's share of Brown-Resnick, from 0 to 1.
    smoothness, nugget, anisotropy, elevation_range : default "auto"
        Terms that the whole domain shares, as in `fit_map`. "auto" keeps one only if the data ask
        for it. Each may also be "learn", a fixed value, or False.
    elevation
        The site column that `elevation_range` applies to, by default "elevation".
    variogram
        The name of a `Variogram` of your own. Its parameters, and those of a `Family` of your own,
        are settings too.
    sill_covariates, range_covariates
        Site columns that drive the smooth fields.
    pairs : default "near-far"
        The pairs of sites in the likelihood: a scheme of `select_pairs`, or an (n, 2) array.
    pair_fraction
        The share of all pairs that the schemes "random" and "stratified" draw.
    patches
        A network of over 3,000 sites is fitted on a sample of its pairs, and searched in about so
        many small patches before single sites move. By default they number 4,481 for 10,000 sites,
        and 9,655 for 100,000. With 0 every site and pair is used throughout, which is far slower.
    base : default "kmeans"
        The small regions that the search starts from: "kmeans" for clusters of nearby sites,
        "grid" for rectangles, a number of clusters, or a label per site.
    base_regions
        About how many base regions to make. By default it grows with the number of sites.
    method : default "merge"
        The search of `find_partition`: "merge", or "paper" for the published Algorithm 1.
    search_lam
        The fixed smoothing of the candidates, which `find_partition` calls `lam`.
    holdout, move_sites, boundary_cost, repeats
        As in `find_partition`.
    tau, merge_rule, lam_grid, validation, folds
        For ``method="paper"``, as in `find_partition`.
    partition_searches
        Repeats of the search behind the uncertainty of the regions: by default 32, with the method
        "merge". With 0 the intervals take the regions as given.
    adjustment : default "curvature"
        How to correct for counting each value in many pairs: "curvature", "magnitude" or "none",
        as in `sample`.
    run_length
        How many consecutive blocks count as one independent replicate. By default it is chosen
        from their autocorrelation.
    sampler : default "compiled"
        NUTS on the compiled density. "pymc" samples the model of `Result.to_pymc` with PyMC
        instead, for the representative regions. "gaussian" is quicker, and only approximates every
        posterior.
    target_accept
        As in `sample`.
    format
        3, or 1 to make the settings that are left out, here and in `model`, mean the paper's model.

    Examples
    --------
    Simulated rain, whose extremes are widespread in the west and local in the east. The settings
    make the fit quick and rough; leave them out for real work. Other examples use this `result`.

    >>> import numpy as np
    >>> import bayes_nsbr as nsbr
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=60, seed=0)
    >>> rain = 30 + 8 * np.log(z)
    >>> result = nsbr.fit(rain, estimate="map", partition_searches=4, compare=False, seed=0)
    >>> result.n_regions, result.structure
    (2, 'regions')
    """
    common = {
        "margins": margins,
        "trend": trend,
        "varies_with": varies_with,
        "family": family,
        "structure": structure,
        "regions": regions,
        "penalty": penalty,
        "lam": lam,
        "priors": priors,
        "estimate": estimate,
        "draws": draws,
        "tune": tune,
        "chains": chains,
        "compare": compare,
    }
    settings |= {key: value for key, value in common.items() if value is not None}
    values = without_margins(maxima, settings)
    shown = Progress(progress)
    return finish_fit(*run_fit(values, model, seed, shown, executor, checkpoint, settings))


def without_margins(data: xr.DataArray | Margins, settings: dict[str, Any]) -> xr.DataArray:
    """The values in `data`. If it is fitted margins, those are added to the `settings`."""
    if not isinstance(data, Margins):
        return data
    if settings.get("margins") is not None:
        raise InputError("These margins are fitted already. Leave margins= out.")
    settings["margins"] = data
    return data.maxima if data.series is None else data.series


def finish_fit(result: Result, checkpoints: Checkpoints, notes: Notes) -> Result:
    """Clear the checkpoints, and issue the warnings that `run_fit` held back."""
    checkpoints.clear()
    for note in result.warnings:
        about_data = note in result.margins.warnings or notes.is_about_data(note)
        warnings.warn(note, DataWarning if about_data else FitWarning, stacklevel=3)
    return result


def run_fit(
    values: xr.DataArray,
    model: Model,
    seed: Seed,
    progress: Progress,
    executor: ExecutorLike,
    checkpoint: str | os.PathLike[str] | None,
    settings: dict[str, Any],
    events: bool = False,
) -> tuple[Result, Checkpoints, Notes]:
    """`fit`, or for `events` `fit_events`, with its warnings held back and its checkpoints kept."""
    spec, given = resolve(model, settings, events)
    if isinstance(executor, int):
        require_count("The number of workers", executor)
    notes = Notes()
    if events:
        values = checked_series(values, given, notes, spec.window or 1)
    else:
        values = checked_maxima(values, given, notes)

    own = given.get("margins")
    inputs = given | ({"margins": [repr(own), own.frechet]} if own else {})
    checkpoints = Checkpoints(checkpoint, seed, values, spec.settings(), inputs)
    plan = Plan(spec, given, checkpoints.seed)
    try:
        with serial_blas(), notes.collecting():
            result = run_stages(values, plan, Run(progress, checkpoints, executor), notes)
    except InputError:
        checkpoints.clear_if_unused()
        raise
    return result, checkpoints, notes
