"""The extremal index: the share of a site's events that count as independent.

If a year has n events with the distribution F, and its maximum is M, then -n log F(M) is
exponential with the index as its rate. That measures clustering at the level of the yearly maxima,
which is where return levels need it. Mild years are censored, since they lie below that level.
"""

from dataclasses import dataclass

import numpy as np

from bayes_nsbr._margins.series import pareto
from bayes_nsbr._margins.series.peaks import Peaks
from bayes_nsbr._types import Floats

# In means of that exponential, so the milder half of the years is censored. Events often cluster
# less the higher they are, and an index from all years would understate the worst ones.
_MILD = np.log(2)
_LEAST_SPREAD = 0.05  # of the log index between sites; a small network cannot show that it is 0


@dataclass(frozen=True, eq=False)
class TailErrors:
    """How far each year moves the estimates of the tail. All are (site, year)."""

    log_rate: Floats
    log_scale: Floats
    shape: Floats


@dataclass(frozen=True, eq=False)
class Clustering:
    index: Floats  # (site,)
    network: float
    influence: Floats  # (site, year): on the log index
    unresolved: Floats  # (site,): the variance that shrinking the log index adds


def _own_index(
    peaks: Peaks, highest: Floats, shape: Floats, errors: TailErrors, guess: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each site's log index, each year's influence on it, and the number of years that count.

    `highest` (site, year) is the exponential value of the year's maximum, or 0 if that is below
    the threshold. `guess` is an index that places the censoring.
    """
    limit = np.maximum(np.log(peaks.rate * guess / _MILD), 0)[:, None]
    seen = highest > limit
    exponential = np.maximum(highest, limit)
    n_events = peaks.exposure * (peaks.rate / peaks.share)[:, None]
    waiting = -n_events * np.log1p(-peaks.share[:, None] * np.exp(-exponential))
    weight = waiting / waiting.sum(axis=1, keepdims=True)
    count = np.maximum(seen.sum(axis=1), 0.5)
    # The fitted F moves too, and mostly with the maxima, so the two errors partly cancel.
    by_log_scale, by_shape = pareto.chance_slopes(exponential, shape)
    influence = seen / count[:, None] - weight - errors.log_rate
    influence -= (weight * by_log_scale).sum(axis=1, keepdims=True) * errors.log_scale
    influence -= (weight * by_shape).sum(axis=1, keepdims=True) * errors.shape
    return np.log(count / waiting.sum(axis=1)), influence, count


def _shrunk(own: Floats, influence: Floats, count: Floats) -> Clustering:
    """Draw the log indices towards their mean, as far as their spread is only noise."""
    share = count / count.sum()
    centre = share @ own
    on_centre = share @ influence
    apart = influence - on_centre
    noise = share @ (apart**2).sum(axis=1)
    spread = max(share @ (own - centre) ** 2 - noise, _LEAST_SPREAD**2)
    kept = spread / (spread + noise * count.mean() / count)
    return Clustering(
        index=np.exp(np.minimum(centre + kept * (own - centre), 0)),
        network=float(np.exp(min(centre, 0))),
        influence=on_centre + kept[:, None] * apart,
        unresolved=(1 - kept) ** 2 * spread,
    )


def estimate_clustering(
    peaks: Peaks, exponential: Floats, shape: Floats, errors: TailErrors
) -> Clustering:
    """From the `exponential` values (site, rank) of the exceedances under the fitted tail."""
    highest = np.zeros(peaks.exposure.shape)
    np.maximum.at(highest, (np.arange(len(shape))[:, None], peaks.year), exponential)
    guess = np.ones(len(shape))
    for _ in range(3):
        found = _shrunk(*_own_index(peaks, highest, shape, errors, guess))
        guess = found.index
    return found


def index_from_ranks(peaks: Peaks) -> float:
    """The network's index before any tail is fitted, with the record's own F."""
    rank = np.arange(1, peaks.excess.shape[1] + 1)
    exponential = np.log((peaks.count[:, None] + 1) / rank) * peaks.real
    zero = np.zeros(peaks.exposure.shape)
    return estimate_clustering(peaks, exponential, zero[:, 0], TailErrors(zero, zero, zero)).network
