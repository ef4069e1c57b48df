"""The chance that several sites exceed their return levels in one block, or in one event."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from bayes_nsbr._errors import FitWarning, InputError, as_count, list_some
from bayes_nsbr._model.families.max_mixture import as_max_mixture
from bayes_nsbr._result.climate import in_climate
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.result import MODELS, Result, draws_of, sites_of
from bayes_nsbr._risk import storms
from bayes_nsbr._risk.arguments import (
    checked_periods,
    model_generator,
    one_site,
    summarise,
    warn_if_noisy,
)
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Bools, Floats, Ints

MAX_SITES = 1000
_AT_ONCE = 100_000  # subsets x draws


def exceedance_probability(
    result: Result,
    sites: ArrayLike,
    period: ArrayLike,
    *,
    event: str | int = "all",
    given: str | int | None = None,
    time: Any = None,
    draws: int | None = None,
    simulations: int = 4000,
    seed: Seed = None,
) -> xr.Dataset:
    """The chance that `sites` exceed their own `period`-block levels in the same block.

    For minima, read "fall below". Extremes in one block need not be simultaneous. On a result of
    `fit_events`, it is the yearly chance of an event in which they exceed together.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    sites
        Ids or positions.
    period
        In blocks, or for events in years. A list adds a `period` dimension.
    event
        "all" of the sites, "any" of them, or a number: at least so many.
    given
        A site that is known to exceed its level. The event then concerns the other sites. For
        events, the chance is then that in the same event, and not a yearly one.
    time
        For a fit that changes with time, the climate, as in `areal_return_level`.
    draws
        How many posterior draws to use. By default all of them for up to three sites, where the
        answer has a closed form, and otherwise 200.
    simulations, seed
        Storms simulated per draw, for more than three sites, and what makes them repeatable.

    Returns
    -------
    xarray.Dataset
        Over `model` ("fitted", "stationary"): the posterior median `probability`, 95% bounds
        `lower` and `upper`, and `mc_error`, the standard error that simulation adds to each
        draw. `independent` is the chance if the sites were independent.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> both = nsbr.exceedance_probability(result, ["S001", "S022"], 50).sel(model="fitted")
    >>> bool(both["independent"] < both["lower"] < both["probability"] < both["upper"] < 1 / 50)
    True
    """
    result = in_climate(result, time)
    periods = checked_periods(period)
    seed = whole_seed(seed)
    simulations = as_count("simulations", simulations, 100)
    if draws is not None:
        draws = as_count("draws", draws, 10)
    index = _positions(result, sites, given)
    counted = index[given is not None :]
    asked = storms.Event(
        _count(event, len(counted)), given is not None, draws_of(result).process.chance(periods)
    )
    (table,) = event_tables(result, index, [asked], periods, draws, simulations, seed)
    warn_if_noisy(table, 0.03 * table["probability"])
    if (table["probability"] < 1e-14 * draws_of(result).process.per_block).any() and len(index) > 2:
        warnings.warn(
            "This event is too rare to resolve, and its probability may show as 0. Ask about "
            "fewer sites or a shorter period, or raise simulations.",
            FitWarning,
            stacklevel=2,
        )
    ids = sites_of(result).ids
    table.attrs = {
        "sites": ids[counted].tolist(),
        "at_least": asked.count,
        "method": "closed form" if len(index) <= storms.CLOSED_FORM else "simulation",
        **({} if given is None else {"given": str(ids[index[0]])}),
        **{k: v for k, v in result.margins.maxima.attrs.items() if k == "block"},
    }
    if result.margins.series is not None:
        table.attrs["together"] = "event"
    return table if np.ndim(period) else table.isel(period=0)


def _positions(result: Result, sites: ArrayLike, given: str | int | None) -> Ints:
    """The sites' positions, with the given one in front."""
    index = np.ravel(sites_of(result).positions(sites, "sites"))
    distinct, counts = np.unique(index, return_counts=True)
    if (counts > 1).any():
        twice = list_some(sites_of(result).ids[distinct[counts > 1]])
        raise InputError(f"sites names {twice} more than once. Name each site once.")
    if given is not None:
        first = one_site(result, given, "given")
        index = np.append(first, index[index != first])
    if len(index) == (given is not None):
        raise InputError("sites must name at least one site, besides any given one.")
    if len(index) > MAX_SITES:
        raise InputError(f"sites holds {len(index):,} sites. Choose at most {MAX_SITES:,}.")
    return index


def _count(event: str | int, size: int) -> int:
    if isinstance(event, str) and event in ("all", "any"):
        return size if event == "all" else 1
    if isinstance(event, int | np.integer) and not isinstance(event, bool) and 1 <= event <= size:
        return int(event)
    raise InputError(f'event must be "all", "any" or a number from 1 to {size}, not {event!r}.')


def event_tables(
    result: Result,
    index: Ints,
    events: list[storms.Event],
    periods: Floats,
    draws: int | None,
    simulations: int,
    seed: int,
) -> list[xr.Dataset]:
    """The probabilities of several events at the same sites, which share their storms."""
    with serial_blas():
        found = [
            _estimates(draws_of(result, m).at(index), events, draws, simulations, rng)
            for m, rng in ((m, model_generator(seed, m)) for m in MODELS)
        ]
    tables = []
    for k, event in enumerate(events):
        alone = bdtrc(event.count - 1, len(index) - event.given, event.chance)
        halves = [own[k] for own in found]
        if not event.given:
            alone = draws_of(result).process.in_a_block(alone)
            halves = [draws_of(result).process.in_a_block(own) for own in halves]
        table = summarise("probability", halves, periods)
        tables.append(table.assign(independent=("period", alone)))
    return tables


def _at_one_or_two(posterior: Draws, event: storms.Event) -> Floats:
    """The event's probability (draw, period), from the family's own chance for a pair."""
    if len(posterior.sites) == 1:
        return np.tile(event.chance, (len(posterior), 1))
    both = posterior.joint_exceedance(posterior.a(0, 1)[:, None], event.chance)
    both = np.clip(both, 0, event.chance)  # against rounding
    if event.given:
        return both / event.chance
    return both if event.count == 2 else 2 * event.chance - both


def _estimates(
    posterior: Draws,
    events: list[storms.Event],
    draws: int | None,
    simulations: int,
    rng: np.random.Generator,
) -> Floats:
    """Two independent estimates of each draw's probabilities, (event, draw, 2, period)."""
    size = len(posterior.sites)
    posterior = posterior.take(draws if size <= storms.CLOSED_FORM else draws or 200)
    if size <= 2:
        exact = np.array([_at_one_or_two(posterior, event) for event in events])
        return exact[:, :, None].repeat(2, axis=2)
    family = as_max_mixture(posterior.process.family, "the joint risk of three or more sites")
    shares = np.broadcast_to(family.share(*posterior.family_values), len(posterior))

    def halves() -> Iterator[tuple[Bools, Floats, float]]:
        for draw, share in zip(posterior, shares, strict=True):
            matrix = draw.covariance()
            for _ in range(2):
                yield *storms.footprints(matrix, simulations // 2, rng), share

    if size > storms.ENUMERATED:
        found = [[storms.assembled(*half, event, rng) for event in events] for half in halves()]
        return np.reshape(np.swapaxes(found, 0, 1), (len(events), len(posterior), 2, -1))
    if size > storms.CLOSED_FORM:
        theta = np.array([storms.sampled_theta(*half[:2]) for half in halves()])
    else:
        theta = storms.closed_theta(np.array([draw.covariance() for draw in posterior]))
    theta = theta.reshape(len(posterior), -1, 2**size)
    weight = shares[:, None]
    parts = np.array_split(np.arange(len(theta)), min(len(theta), 1 + theta.size // _AT_ONCE))
    return np.array(
        [
            np.vstack([storms.enumerated(theta[k], weight[k], event) for k in parts])
            for event in events
        ]
    ).repeat(2 // theta.shape[1], axis=2)
