"""Each posterior draw's chance that sites pass their own return levels together."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from bayes_nsbr._model.families.max_mixture import as_max_mixture
from bayes_nsbr._result.access import MODELS, draws_of
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk import storms
from bayes_nsbr._risk.arguments import (
    model_generator,
    summarise,
)
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Bools, Floats, Ints

_AT_ONCE = 100_000  # subsets x draws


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
    found = at_periods(result, index, events, draws, simulations, seed)
    return [
        summarise("probability", halves, periods).assign(
            independent=("period", chance_if_independent(result, len(index), event))
        )
        for event, halves in zip(events, found, strict=True)
    ]


def at_periods(
    result: Result,
    index: Ints,
    events: list[storms.Event],
    draws: int | None,
    simulations: int,
    seed: int,
) -> list[list[Floats]]:
    """For each event and model, the estimates (draw, 2, period)."""
    with serial_blas():
        found = [
            _estimates(draws_of(result, m).at(index), events, draws, simulations, rng)
            for m, rng in ((m, model_generator(seed, m)) for m in MODELS)
        ]
    in_a_block = draws_of(result).process.in_a_block
    return [
        [own[k] if event.given else in_a_block(own[k]) for own in found]
        for k, event in enumerate(events)
    ]


def chance_if_independent(result: Result, size: int, event: storms.Event) -> Floats:
    alone = bdtrc(event.count - 1, size - event.given, event.chance)
    return alone if event.given else draws_of(result).process.in_a_block(alone)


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
