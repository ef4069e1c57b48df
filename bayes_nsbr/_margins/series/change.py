"""The fit of a trend, or of covariates, to a series.

Each site's threshold is a quantile regression on the years' terms, so that it is passed equally
often in every climate. The log scale of the excesses is a regression too. With both taken out the
series is steady, and its tail and its dependence are fitted as any other's.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayes_nsbr import _rules as rules
from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._margins.empirical.ties import censoring_point, jitter
from bayes_nsbr._margins.parametric.design import Design, term_of
from bayes_nsbr._margins.series import pareto
from bayes_nsbr._margins.series.events import Rows
from bayes_nsbr._margins.series.peaks import Peaks, unrounded_top
from bayes_nsbr._margins.series.ranks import each_column
from bayes_nsbr._margins.series.shift import Shift
from bayes_nsbr._margins.series.tail import YearlyTail
from bayes_nsbr._margins.series.years import SeriesYears
from bayes_nsbr._types import Floats, Ints

_STEPS = 40
_FULL_STEPS = 10  # Later ones shrink, since counts of exceedances change in jumps.
_YEARS_A_TERM = 4  # that a site needs, for the constant too


@dataclass(frozen=True, eq=False)
class Change:
    """The fitted slopes, and the series without them."""

    design: Design
    threshold_slopes: Floats  # (site, term of the location)
    scale_slopes: Floats  # (site, term of the log scale)
    steady: Floats  # (time, site)

    @classmethod
    def of(
        cls,
        values: Floats,
        years: SeriesYears,
        recorded: Peaks,
        design: Design,
        true_zero: bool,
    ) -> "Change":
        """`values` have no ties, bar dry steps. `recorded` are their peaks before any change."""
        terms, scale_terms = design.location[:, 1:], design.log_scale[:, 1:]
        weight = _year_weights(recorded)
        leverage = _leverage(terms, weight)
        shape = _working_shape(recorded)
        pivot = np.empty(len(weight))
        slopes = np.empty((len(weight), terms.shape[1]))
        scale_slopes = np.empty((len(weight), scale_terms.shape[1]))
        for site, column in enumerate(each_column(values)):
            wet = np.flatnonzero(column > np.nanmin(column) if true_zero else ~np.isnan(column))
            year = years.of_row[wet]
            count = min(recorded.count[site], len(wet) - 1)
            slopes[site] = _threshold_slopes(column[wet], year, count, terms, leverage[site])
            rows, excess, pivot[site] = _largest(column[wet] - (terms @ slopes[site])[year], count)
            scale_slopes[site] = _scale_slopes(excess, design.log_scale[year[rows]], shape)
        moved = pivot + terms @ slopes.T
        stretch = np.exp(scale_terms @ scale_slopes.T)
        shift = Shift(pivot, moved[years.of_row], stretch[years.of_row], true_zero)
        return cls(design, slopes, scale_slopes, shift.back(values))

    def added_to(self, tail: YearlyTail, peaks: Peaks) -> YearlyTail:
        """The `tail` of the steady series, with the slopes among its coefficients.

        `peaks` are that series' at the threshold, even if its tail starts higher.
        """
        design = self.design
        n_sites = len(peaks.count)
        first, second = design.parts
        slopes = list(design.changes().values())
        rise = tail.coefficients[:, 0] - peaks.level
        # The location lies `rise` above the threshold, so it moves with the scale too.
        terms_of = [list(map(term_of, design.names[part][1:])) for part in design.parts]
        shared = np.array([[own == other for other in terms_of[1]] for own in terms_of[0]])
        mixing = np.tile(np.eye(len(slopes)), (n_sites, 1, 1))
        mixing[:, : len(shared), len(shared) :] = rise[:, None, None] * shared
        own = np.hstack([self.threshold_slopes, self.scale_slopes])
        own_influence, own_covariance = _slope_errors(design, peaks, tail)

        # The steady fit's intercepts are those of the site's own mean year, which gaps move.
        weight = _year_weights(peaks)
        place = np.zeros((n_sites, design.size, len(slopes)))
        place[:, slopes] = mixing
        coefficients = np.einsum("sij,sj->si", place, own)
        for part, terms in ((first, design.location), (second, design.log_scale)):
            means = weight @ terms[:, 1:]
            place[:, part.start] = -np.einsum("sk,skj->sj", means, place[:, part][:, 1:])
        influence = own_influence @ place.transpose(0, 2, 1)
        covariance = place @ own_covariance @ place.transpose(0, 2, 1)
        steady = design.intercepts
        coefficients[:, steady] = tail.coefficients
        influence[:, :, steady] += tail.influence
        covariance[:, steady[:, None], steady] += tail.covariance
        return replace(tail, coefficients=coefficients, covariance=covariance, influence=influence)


def untied_values(values: Floats, top: Rows, count: Ints, rng: np.random.Generator) -> Floats:
    """`values` with their rounding undone: the largest in the order of `top`, others at random.

    A trend that was taken out of rounded values would order their ties by the year.
    """
    censor = censoring_point(values)
    untied = jitter(values, censor, rng)
    for site, column in enumerate(each_column(values)):
        rows = top[site][top[site] >= 0]
        rows = rows[column[rows] > censor]
        if len(rows) > count[site]:
            untied[rows, site] = np.maximum(unrounded_top(column, rows, count[site]), censor)
    return untied


def require_years(series: xr.DataArray, peaks: Peaks, design: Design) -> None:
    """Each site needs some years for each term, in which the terms differ."""
    fewest = _YEARS_A_TERM * design.location.shape[1]
    short = (peaks.exposure > 0.5).sum(axis=1) < fewest
    terms = design.location / np.linalg.norm(design.location, axis=0)
    short |= np.linalg.matrix_rank(terms * (peaks.exposure > 0.5)[:, :, None]) < terms.shape[1]
    if short.any():
        raise InputError(
            f"These terms in time need {fewest} years in which they vary, and there are fewer at "
            f"site {list_some(series['site'].values[short])}. Drop such sites, or some terms."
        )


def _year_weights(peaks: Peaks) -> Floats:
    return peaks.exposure / peaks.years[:, None]


def _leverage(terms: Floats, weight: Floats) -> Floats:
    """(site, year, term): how a year's residual moves the slopes of a weighted regression."""
    centred = terms - (weight @ terms)[:, None]
    return centred @ np.linalg.inv(np.einsum("sy,syi,syj->sij", weight, centred, centred))


def _working_shape(peaks: Peaks) -> float:
    """The shape under which the scale is fitted. Any gives its slopes without bias.

    A negative one would put an end to the tail, on which the largest value would then pull.
    """
    return max(float(np.median(pareto.own_shape(peaks.excess, peaks.count))), 0.0)


def _largest(values: Floats, count: int) -> tuple[Ints, Floats, float]:
    """The positions of the `count` largest values, their excesses over the next, and that one."""
    order = np.argpartition(-values, count)
    level = float(values[order[count]])
    return order[:count], values[order[:count]] - level, level


def _threshold_slopes(
    values: Floats, year: Ints, count: int, terms: Floats, leverage: Floats
) -> Floats:
    """The slopes under which the exceedances lean towards no term.

    A threshold that rises by one scale of the excesses is passed e times less often.
    """
    slopes = np.zeros(terms.shape[1])
    for step in range(_STEPS):
        rows, excess, _ = _largest(values - (terms @ slopes)[year], count)
        scale = np.median(excess) / np.log(2)
        slopes += scale * leverage[year[rows]].mean(axis=0) / max(1, step - _FULL_STEPS)
    return slopes


def _scale_scores(ratio: Floats, shape: float) -> Floats:
    """Of the log scale, over their information, for excesses at this `ratio` to the scale."""
    return (1 + 2 * shape) * (ratio - 1) / (1 + shape * ratio)


def _scale_slopes(excess: Floats, terms: Floats, shape: float) -> Floats:
    """The slopes of the log scale in the excesses' `terms`, by Fisher scoring."""
    regression = np.linalg.pinv(terms)
    log_scale = np.full(len(excess), np.log(excess.mean()))
    for _ in range(_STEPS if terms.shape[1] > 1 else 0):
        step = terms @ (regression @ _scale_scores(excess / np.exp(log_scale), shape))
        log_scale += step / (1 + np.abs(step).max())
    return (regression @ log_scale)[1:]


def _slope_errors(design: Design, peaks: Peaks, tail: YearlyTail) -> tuple[Floats, Floats]:
    """Each year's influence (site, year, slope) on the slopes of `Change`, and their covariance.

    As in `tail.py`, the sites share the covariance of a year's errors in the rate and the scale.
    """
    shape = tail.coefficients[:, -1]
    working = _working_shape(peaks)
    scale = pareto.scale_given_shape(peaks.excess, peaks.count, shape)
    working_scale = pareto.scale_given_shape(
        peaks.excess, peaks.count, np.full(len(shape), working)
    )
    on_scale = peaks.influence(_scale_scores(peaks.excess / working_scale[:, None], working))
    errors = np.stack([peaks.rate_influence, on_scale], axis=2)

    weight = _year_weights(peaks)
    # More exceedances raise the threshold, and a higher threshold has another scale.
    by_error = (
        np.column_stack([scale, np.zeros(len(scale))]),
        np.column_stack([shape, np.ones(len(shape))]),
    )
    moves = np.concatenate(
        [
            _leverage(terms[:, 1:], weight)[..., None] * factor[:, None, None]
            for terms, factor in zip((design.location, design.log_scale), by_error, strict=True)
        ],
        axis=2,
    )
    variance = 1 / (peaks.count * tail.clustering.index)
    shared = np.einsum("s,syi,syj->ij", peaks.years / peaks.years.sum() / variance, errors, errors)
    n_years = int(peaks.exposure.any(axis=0).sum())
    freedom = n_years - design.location.shape[1]
    shared *= rules.student_factor(freedom + 1) ** 2 * n_years / freedom
    covariance = np.einsum("sy,syia,syja->sij", weight * variance[:, None], moves @ shared, moves)
    return np.einsum("syia,sya->syi", moves, errors), covariance
