"""Draws of the margins from their uncertainty."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, repeat

import numpy as np

from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.errors import coefficient_errors
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._margins.prediction.surface import Interpolated, surface_of
from bayes_nsbr._margins.series.body import EventBody
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.transform import data_values
from bayes_nsbr._types import Floats, Ints

Transform = Callable[..., Floats]


def best_transform(margins: Margins) -> Transform:
    """The one best transform at the sites, called as those of `draw_margins` are."""
    if margins._events is None:
        return partial(data_values, margins)
    assert margins._model is not None
    return partial(_body(margins).values, margins._model.coefficients)


def draw_margins(margins: Margins, n: int, rng: np.random.Generator) -> Iterator[Transform]:
    """`n` plausible transforms from unit Fréchet values to the data's units and sign.

    Each is called as `transform(z, sites, rows)`: `z` is (row, site), `sites` holds the sites'
    positions, and `rows` the position in the climate of one block, or of one block a row. `rows`
    matters only for margins that change with time. A draw is joint over all sites.

    For the margins of a series, here and below, `z` is that of one event and not of a year.
    """
    model = margins._model
    if model is None:
        for _ in range(n):
            weights = rng.exponential(size=margins.maxima.sizes["time"])
            yield partial(data_values, margins, draw=weights)
        return
    for error in islice(coefficient_errors(model, margins.maxima, rng), n):
        coefficients = model.coefficients + error
        if model.pooling is None and not np.isnan(model.shape_centre):
            support = model.shape_centre - 0.5, model.shape_centre + 0.5
            coefficients[:, -1] = np.clip(coefficients[:, -1], *support)
        if margins._events is None:
            yield partial(data_values, margins, draw=coefficients)
        else:
            yield partial(_body(margins).values, coefficients)


def margins_at(margins: Margins, places: Places) -> Transform:
    """The one best transform at `places`, called as those of `draw_margins_at` are."""
    if margins.kind == "frechet":
        return partial(data_values, margins)
    found = surface_of(margins, places.covariate_names).at(places.points, places.covariates)
    return partial(
        _transform_at(margins, places.points, found), found.scale.coefficients(found.point)
    )


def draw_margins_at(
    margins: Margins, places: Places, n: int, rng: np.random.Generator
) -> Iterator[Transform]:
    """As `draw_margins`, at `places`, among which `sites` then holds positions.

    A draw is joint over the places, with the uncertainty of `predict_return_level` at each.
    `prediction.levels.check_places` gives the warnings that go with it.
    """
    if margins.kind == "frechet":
        yield from repeat(partial(data_values, margins), n)
        return
    found = surface_of(margins, places.covariate_names).at(places.points, places.covariates)
    transform = _transform_at(margins, places.points, found)
    for coefficients in islice(found.coefficients(rng), n):
        yield partial(transform, coefficients)


def draw_margins_left_out(
    margins: Margins, covariate_names: tuple[str, ...], n: int, rng: np.random.Generator
) -> Iterator[Transform]:
    """As `draw_margins`, with each site's margin interpolated from the other sites.

    A draw is not joint: the sites' errors are independent.
    """
    if margins.kind == "frechet":
        yield from repeat(partial(data_values, margins), n)
        return
    found = surface_of(margins, covariate_names).left_out
    transform = _transform_at(margins, None, found)
    for _ in range(n):
        error = np.einsum("sij,sj->si", found.root, rng.standard_normal(found.point.shape))
        yield partial(transform, found.scale.coefficients(found.point + error))


def _body(margins: Margins) -> EventBody:
    events, tails = margins._events, margins._tails
    assert events is not None and tails is not None

    def make() -> EventBody:
        steady = margins._steady_events().series.values
        return EventBody.of(events, steady, tails, margins._design, margins._true_zero)

    return replace(margins._memo.get("body", make), design=margins._design)


def _transform_at(margins: Margins, points: Floats | None, found: Interpolated) -> Transform:
    """A transform at `points`, or else at left-out sites, that takes their coefficients first."""
    if margins._events is None:
        return partial(_values_at, margins._sign, found.in_climate_of(margins))
    sites = coordinates.points(margins.maxima)
    return _body(margins).between(found.model.coefficients, sites, points).values


def _values_at(
    sign: int,
    found: Interpolated,
    coefficients: Floats,
    z: Floats,
    sites: Ints,
    rows: Ints | None = None,
) -> Floats:
    design = found.model.design.take(rows) if found.model.design.varies else found.model.design
    tail = found.lower_tail(coefficients).take(sites)
    values = tail.values(z, design.evaluate(coefficients[sites]))
    return sign * values.reshape(z.shape)
