"""From block maxima, or a series, to unit Fréchet margins."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError, list_some, require_choice, require_count
from bayes_nsbr._files.arrays import as_maxima
from bayes_nsbr._files.steps import as_series
from bayes_nsbr._margins.advice import find_warnings
from bayes_nsbr._margins.empirical.ranks import rank_frechet
from bayes_nsbr._margins.empirical.ties import TIES, censoring_point, jitter
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import (
    Columns,
    Covariates,
    Design,
    build_design,
    most_harmonics,
    season,
    split_covariates,
)
from bayes_nsbr._margins.parametric.likelihood import SiteRecords, log_likelihood
from bayes_nsbr._margins.parametric.limits import limits_of
from bayes_nsbr._margins.parametric.max_and_smooth import smooth
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.pooling import fit_pilot, pool
from bayes_nsbr._margins.parametric.sitewise import (
    Objective,
    choose_shape_centre,
    fit_sites,
    invert_each,
    sample_of_sites,
)
from bayes_nsbr._margins.parametric.untying import break_ties, with_dry_minima
from bayes_nsbr._margins.refusals import name_sites, refuse_sites
from bayes_nsbr._margins.screening.screen import screen
from bayes_nsbr._margins.series.fit import fit_series_margins
from bayes_nsbr._margins.series.requirements import require_tail_probability
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.usable import fit_usable_sites
from bayes_nsbr._types import Bools, Floats

_GEV_OPTIONS = ("ties", "harmonics", "trend", "covariates")
_OPTIONS = {
    "auto": (*_GEV_OPTIONS, "regularise"),
    "pooled": _GEV_OPTIONS,
    "frechet": (),
    "rank": ("ties",),
    "gev": (*_GEV_OPTIONS, "regularise"),
    "max-and-smooth": _GEV_OPTIONS,
    "pareto": ("ties", "trend", "covariates", "threshold", "window"),
}
KINDS = tuple(_OPTIONS)
_FEWEST_RANKS = 3
_MOST_CHOSEN_HARMONICS = 3


def fit_margins(
    maxima: xr.DataArray,
    kind: str = "auto",
    *,
    harmonics: int | None = None,
    trend: bool | str = False,
    covariates: Covariates | None = None,
    ties: str | None = None,
    regularise: bool = True,
    threshold: float | None = None,
    window: int | None = None,
    doubtful: str | None = None,
    seed: Any = None,
) -> Margins:
    """Estimate each site's distribution, and put the maxima on the unit Fréchet scale.

    Parameters
    ----------
    maxima
        Block maxima, (time, site), as from `read_maxima` or `as_maxima`. For "pareto", a series
        as from `read_series`.
    kind
        "pooled", which "auto" chooses, fits a GEV at each site, with a prior for the shape that
        is learned from the other sites, and with dry blocks as a point mass. "gev" fits each site
        alone, under a fixed prior. "max-and-smooth" then smooths all parameters in space. "rank"
        assumes no distribution. "frechet" takes the data as unit Fréchet already. "pareto", which
        "auto" chooses if `threshold` or `window` is given, fits a generalised Pareto tail to a
        series, with a pooled shape, and gives the GEV of the yearly maximum that follows from it.
    harmonics
        Pairs of annual sine and cosine terms in the location and the log scale. By default,
        data with several blocks a year get 1 to 3, chosen by AIC, and other data none.
    trend
        True or "location" for a linear trend in the location; "location-scale" for one in the
        log scale too. In a series with a true zero, such as rain, the scale always follows.
    covariates
        Names of coordinates of `maxima`, or a dict from names to values. A covariate over time
        acts as `trend=True` does, and for a series it has one value a year. One over sites, such
        as elevation, is a fixed effect: on the shape for "pooled" and "pareto", and on every
        parameter for "max-and-smooth".
    ties
        "conditional" (the default) draws each rounded value within its rounding interval, given
        the nearest sites; "random" draws it independently; "average" leaves ties, with average
        ranks.
    regularise
        False gives plain maximum likelihood at each site, for "gev" or "auto".
    threshold
        For a series, the probability of the quantile above which each site's tail is fitted. Dry
        steps count. By default 3% of the events pass it, but 5 to 24 a year, and at most a tenth.
    window
        For a series, the most steps in one event, so that peaks a few steps apart count as one.
        By default each step is an event.
    doubtful
        What to do with sites that seem to be in other units, to have a step or to be misplaced.
        "keep" (the default) names them in a warning, and keeps them out of what other sites and
        places borrow. "drop" leaves them out, and also sites with too few values for a fit.
    seed
        For breaking ties.

    Returns
    -------
    Margins
        Each sentence in its `warnings` is also issued as a `DataWarning`.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> margins = nsbr.fit_margins(nsbr.simulate_example(seed=1), seed=1)
    >>> margins.kind, margins.frechet.shape
    ('pooled', (80, 240))
    """
    require_choice("margins", kind, KINDS)
    if not isinstance(regularise, bool | np.bool_):
        raise InputError(f"regularise must be True or False, not {regularise!r}.")
    if harmonics is not None:
        require_count("harmonics", np.asarray(harmonics, dtype=object).tolist(), 0)
    trend_terms = _trend_terms(trend)
    given = {
        "harmonics": bool(harmonics),
        "trend": trend_terms is not None,
        "covariates": covariates is not None,
        "ties": ties is not None,
        "regularise": not regularise,
        "threshold": threshold is not None,
        "window": window is not None,
    }
    if kind == "auto" and (given["threshold"] or given["window"]):
        kind = "pareto"
    for name in (name for name in given if given[name] and name not in _OPTIONS[kind]):
        cure = "fit the yearly maxima" if kind == "pareto" else 'use "auto"'
        raise InputError(f'{name} does not apply to "{kind}" margins. Leave it out, or {cure}.')
    ties = TIES[0] if ties is None else ties
    require_choice("ties", ties, TIES)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.") from None
    require_choice("doubtful", "keep" if doubtful is None else doubtful, ("keep", "drop"))
    if doubtful == "drop":
        fit = partial(fit_margins, kind=kind, harmonics=harmonics, trend=trend, seed=rng)
        fit = partial(fit, regularise=regularise, ties=ties if given["ties"] else None)
        fit = partial(fit, threshold=threshold, window=window)
        data = as_series(maxima) if kind == "pareto" else as_maxima(maxima)
        return fit_usable_sites(fit, data, covariates, kind == "pareto", drops_doubtful=True)
    if kind == "pareto":
        margins = _fit_series(maxima, threshold, window, trend_terms, covariates, ties, rng)
        for note in margins.warnings:
            warnings.warn(note, DataWarning, stacklevel=2)
        return margins
    maxima = as_maxima(maxima).copy()
    if kind == "auto":
        kind = "pooled" if regularise else "gev"

    model = None
    _require_values(maxima, kind)
    screening = screen(maxima)
    notes = screening.warnings()
    if kind == "frechet":
        z = maxima.values.copy()
    elif kind == "rank":
        z = rank_frechet(maxima.values, coordinates.points(maxima), ties, rng)
    else:
        over_time, over_sites = split_covariates(maxima, covariates)
        if over_sites and kind == "gev":
            raise InputError(
                f"The covariate {list_some(over_sites)} varies over sites, which a site-wise fit "
                'cannot use. Use "pooled" or "max-and-smooth" margins.'
            )
        # Zeros among minima are the most extreme values, and a GEV is fitted to the others.
        has_dry_minima = regularise and limits_of(maxima)[1] == 0 and (maxima.values == 0).any()
        wet = maxima.where(maxima != 0) if has_dry_minima else maxima
        # Many ties at one value can draw a fitted scale towards zero, so start without them.
        untie = rng if regularise and ties != "average" else None
        censor = censoring_point(wet.values, 1 if kind == "pooled" else 2)
        values = wet.values if untie is None else jitter(wet.values, censor, untie)
        untied = maxima.copy(data=values)
        design = _design(untied, harmonics, trend_terms, over_time, censor, has_dry_minima)
        if kind == "pooled":
            model, converged = fit_pilot(values, design, censor, np.nanmin(wet.values) >= 0)
        else:
            model, converged = _fit_alone(values, design, censor, regularise)
        model = break_ties(model, wet, ties, rng)
        if kind == "pooled":
            model, converged = pool(model, wet, over_sites, screening.trusted)
        elif kind == "max-and-smooth":
            model = smooth(model, wet, over_sites, screening.trusted)
        if has_dry_minima:
            model = with_dry_minima(model, maxima, ties, rng)
        notes += _convergence_warnings(maxima, converged, regularise)
        z = model.frechet()

    frechet = maxima.copy(data=z).rename("frechet")
    frechet.attrs = {k: v for k, v in maxima.attrs.items() if k == "block"} | {"margins": kind}
    notes += find_warnings(kind, maxima, frechet, model)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return Margins(kind, maxima, frechet, tuple(notes), _ties=ties, _model=model)


def _fit_series(
    series: xr.DataArray,
    threshold: float | None,
    window: int | None,
    trend: str | None,
    covariates: Covariates | None,
    ties: str,
    rng: np.random.Generator,
) -> Margins:
    require_tail_probability(threshold)
    steps: Any = 1 if window is None else np.asarray(window, dtype=object).tolist()
    require_count("window", steps, 1)
    if ties == "average":
        raise InputError('"pareto" margins must break ties. Use ties="conditional" or "random".')
    return fit_series_margins(as_series(series), threshold, steps, trend, covariates, ties, rng)


def _trend_terms(trend: bool | str) -> str | None:
    if trend is None or isinstance(trend, bool | np.bool_):
        return "location" if trend else None
    require_choice("trend", trend, ("location", "location-scale"))
    return trend


def _require_values(maxima: xr.DataArray, kind: str) -> None:
    values = maxima.values
    count = (~np.isnan(values)).sum(axis=0)
    if (infinite := np.isinf(values).any(axis=0)).any():
        raise InputError(f"Infinite values at {name_sites(maxima, infinite)}. Use NaN for gaps.")
    refuse_sites(maxima, count == 0, "There are no values at {sites}. Drop empty sites.")
    if kind == "frechet":
        if (bad := (values <= 0).any(axis=0)).any():
            raise InputError(
                f"Unit Fréchet values are positive, but some are not at {name_sites(maxima, bad)}. "
                'If the data are in their own units, use "auto" margins.'
            )
    else:
        refuse_sites(
            maxima,
            count < _FEWEST_RANKS,
            f"Fewer than {_FEWEST_RANKS} values at {{sites}}. Drop such sites.",
        )
    constant = (np.nanmin(values, axis=0) == np.nanmax(values, axis=0)) & (count > 1)
    refuse_sites(maxima, constant, "All values are the same at {sites}. Drop constant sites.")


def _fewest_values(design: Design) -> int:
    return 2 * design.size + 2


def _choose_design(
    maxima: xr.DataArray, trend: str | None, covariates: Columns, censor: float
) -> Design:
    """For seasonal data, the number of harmonics with the best AIC on average over the sites."""
    phase = season(maxima)
    if phase is None:
        return build_design(maxima, 0, trend, covariates)
    orders = range(1, min(most_harmonics(phase), _MOST_CHOSEN_HARMONICS) + 1)
    first, *others = (build_design(maxima, order, trend, covariates) for order in orders)
    counts = (maxima.values >= censor).sum(axis=0)
    designs = [first] + [
        design
        for design in others
        if counts.min() >= _fewest_values(design) and np.median(counts) >= 6 * design.size
    ]
    if len(designs) == 1:
        return first
    values = maxima.values[:, sample_of_sites(maxima.sizes["site"], 100)]

    def score(design: Design) -> float:
        records = SiteRecords.of(values, design, censor)
        mode = fit_sites(Objective.of(records, choose_shape_centre(records)))[0]
        return float(log_likelihood(records, mode).value.mean()) - design.size

    return max(designs, key=score)


def _design(
    maxima: xr.DataArray,
    harmonics: int | None,
    trend: str | None,
    covariates: Columns,
    censor: float,
    has_dry_minima: bool,
) -> Design:
    if harmonics is None:
        design = _choose_design(maxima, trend, covariates, censor)
    else:
        design = build_design(maxima, harmonics, trend, covariates)
    fewest = _fewest_values(design)
    refuse_sites(
        maxima,
        (maxima.values >= censor).sum(axis=0) < fewest,
        f"A GEV with {design.size} parameters needs at least {fewest} values"
        f"{' above zero' if censor > 0 or has_dry_minima else ''}, and there are fewer at "
        '{sites}. Drop such sites, or use "rank" margins.',
    )
    return design


def _fit_alone(
    values: Floats, design: Design, censor: float, regularise: bool
) -> tuple[GevModel, Bools]:
    records = SiteRecords.of(values, design, censor)
    centre = choose_shape_centre(records) if regularise else np.nan
    mode, information, converged = fit_sites(Objective.of(records, centre))
    return GevModel(design, mode, invert_each(information), centre, censor, values), converged


def _convergence_warnings(maxima: xr.DataArray, converged: Bools, regularise: bool) -> list[str]:
    if converged.all():
        return []
    cure = 'Check their values, or use "rank" margins' if regularise else "Use regularise=True"
    sites = list_some(maxima["site"].values[~converged])
    return [f"The GEV fit found no maximum at {(~converged).sum()} sites ({sites}). {cure}."]
