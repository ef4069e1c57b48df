"""Checks of the margins: goodness of fit, and a trend or season left in the data."""

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import betaincinv, kolmogorov, ndtri

from bayes_nsbr._margins.empirical.ties import censoring_point, resolution
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import elapsed, season
from bayes_nsbr._margins.parametric.model import GevModel, simulate_records
from bayes_nsbr._margins.parametric.sitewise import fit_sites
from bayes_nsbr._types import Floats

_NULL_FITS = 399


def ks_distance(frechet: Floats) -> Floats:
    """Each site's Kolmogorov-Smirnov distance from the unit Fréchet distribution."""
    ordered = np.sort(np.exp(-1 / frechet), axis=0)
    count = (~np.isnan(frechet)).sum(axis=0)
    middle = (np.arange(len(frechet))[:, None] + 0.5) / count
    return np.nanmax(np.abs(ordered - middle), axis=0) + 0.5 / count


def _ks_statistic(frechet: Floats) -> Floats:
    """The distance, scaled so that its distribution hardly depends on the count (Stephens)."""
    root = np.sqrt((~np.isnan(frechet)).sum(axis=0))
    return ks_distance(frechet) * (root + 0.12 + 0.11 / root)


def ks_pvalue(frechet: Floats, model: GevModel | None) -> Floats:
    """For fitted margins, the null distribution comes from refitting simulated records.

    Smoothed margins, and those of a series, follow a site's own maxima less, and count as given.
    """
    statistic = _ks_statistic(frechet)
    if model is None or model.smoothing is not None or model.influence is not None:
        return kolmogorov(statistic)
    rng = np.random.default_rng(0)
    sites = rng.integers(frechet.shape[1], size=_NULL_FITS)
    gaps = np.isnan(frechet[:, sites])
    values = simulate_records(model.design, model.coefficients[sites], gaps, rng)
    with np.errstate(all="ignore"):
        objective = model.objective_of(values, sites)
        location, scale, shape = model.design.evaluate(fit_sites(objective, 1e-3)[0])
        log_z = gev.bounded_log_frechet((values - location) / scale, shape, len(values))
        null = np.sort(_ks_statistic(np.exp(log_z)))
    return 1 - np.searchsorted(null, statistic) / (_NULL_FITS + 1)


def normal_scores(frechet: Floats) -> Floats:
    gaps = np.isnan(frechet)
    rank = stats.rankdata(np.where(gaps, np.inf, frechet), axis=0)
    return ndtri(np.where(gaps, np.nan, rank / ((~gaps).sum(axis=0) + 1)))


def season_labels(maxima: xr.DataArray) -> Floats | None:
    phase = season(maxima)
    return None if phase is None else np.rint(12 * phase) % 12


def _site_tests(frechet: xr.DataArray) -> dict[str, Floats]:
    """A correlation test for a trend, and an analysis of variance for a season."""
    scores = normal_scores(frechet.values)
    present = ~np.isnan(scores)
    count = present.sum(axis=0)
    scores = np.nan_to_num(scores - np.nanmean(scores, axis=0))
    time = np.where(present, elapsed(frechet)[:, None], np.nan)
    time = np.nan_to_num(time - np.nanmean(time, axis=0))
    total = (scores**2).sum(axis=0)
    with np.errstate(all="ignore"):
        correlation = (time * scores).sum(axis=0) / np.sqrt((time**2).sum(axis=0) * total)
        tests = {
            "trend_correlation": correlation,
            "trend_pvalue": stats.beta.sf(correlation**2, 0.5, (count - 2) / 2),
        }
        labels = season_labels(frechet)
        if labels is not None:
            member = (np.unique(labels)[:, None] == labels).astype(float)
            sizes = member @ present
            share = ((member @ scores) ** 2 / np.maximum(sizes, 1)).sum(axis=0) / total
            groups = (sizes > 0).sum(axis=0)
            tests["season_pvalue"] = stats.beta.sf(share, (groups - 1) / 2, (count - groups) / 2)
    return tests


def describe_values(values: Floats, model: GevModel | None = None) -> dict[str, Floats]:
    censor = censoring_point(values) if model is None else model.censor
    return {
        "count": (~np.isnan(values)).sum(axis=0),
        "distinct": (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) + 1,
        "resolution": resolution(values, censor),
        "zeros": (values < censor if model is None else model.lower_tail.is_zero(values)).sum(0),
    }


def margin_columns(
    kind: str, maxima: xr.DataArray, frechet: xr.DataArray, model: GevModel | None
) -> dict[str, Floats]:
    """The columns of `Margins.diagnostics`."""
    table = describe_values(maxima.values, model)
    z = frechet.values
    if kind != "rank":  # Ranks fit by construction.
        table |= {"ks_distance": ks_distance(z), "ks_pvalue": ks_pvalue(z, model)}
    return table | _site_tests(frechet)


def qq_table(frechet: Floats, probability: float) -> dict[str, Floats]:
    """Sorted log z against its expected value, with a pointwise band; each (rank, site)."""
    counts, which = np.unique((~np.isnan(frechet)).sum(axis=0), return_inverse=True)
    rank = np.arange(1.0, counts.max() + 1)[:, None]
    rank = np.where(rank <= counts, rank, np.nan)
    tail = (1 - probability) / 2
    positions = {
        "expected": rank / (counts + 1),
        "lower": betaincinv(rank, counts + 1 - rank, tail),
        "upper": betaincinv(rank, counts + 1 - rank, 1 - tail),
    }
    observed = np.log(np.sort(frechet, axis=0)[: counts.max()])
    return {"observed": observed} | {k: -np.log(-np.log(p))[:, which] for k, p in positions.items()}
