"""The distribution of one event: the record's own quantiles, joined to the yearly GEV.

Above the threshold, an event with the unit Fréchet value z has the yearly GEV's value at
z / per_year. The largest of `per_year` independent events then has exactly that GEV.
All this is in the mean climate, from which a `Shift` leads to any other.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._compiled import cached_njit
from bayes_nsbr._margins.empirical.ties import nearest_others
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import Design
from bayes_nsbr._margins.parametric.limits import is_never_negative
from bayes_nsbr._margins.series.events import SeriesEvents, SiteTails
from bayes_nsbr._margins.series.ranks import each_column
from bayes_nsbr._margins.series.shift import Shift
from bayes_nsbr._types import Floats, Ints

_KNOTS = 257
_LOWEST = -2.6  # log z of the first knot, a probability of about one in a million
_BEND = 3.0  # times the gap between the body and the tail, over which the body closes it
_NEIGHBOURS = 4


@cached_njit(nogil=True)
def _look_up(log_z: Floats, join: float, quantiles: Floats, sites: Ints, terms: Floats) -> None:
    """Replace `log_z` (row, site) by the values. `terms` are those of `EventBody.values`."""
    per_knot = (_KNOTS - 1) / (join - _LOWEST)
    for row in range(log_z.shape[0]):
        for k in range(log_z.shape[1]):
            height = log_z[row, k]
            if height >= join:
                shape = terms[k, 2]
                value = terms[k, 0] + terms[k, 1] * np.expm1(shape * (height - join)) / shape
                log_z[row, k] = max(value, terms[k, 3])
            elif height < join:  # NaN stays.
                position = max(height - _LOWEST, 0.0) * per_knot
                knot = min(int(position), _KNOTS - 2)
                value = quantiles[sites[k], knot]
                value += (position - knot) * (quantiles[sites[k], knot + 1] - value)
                value += max(value - terms[k, 4], 0.0) * terms[k, 5]
                log_z[row, k] = terms[k, 3] + terms[k, 6] * value


@dataclass(frozen=True, eq=False)
class EventBody:
    """The quantiles below the threshold, at sites or at other places."""

    quantiles: Floats  # (site, knot): from 0 at the lower end to 1, at even steps of log z
    least: Floats  # (site,): the lower end
    level: Floats  # (site,): the upper end
    join: float  # log z there
    per_year: float
    sign: int
    never_negative: bool  # in the data's own sign
    design: Design  # of the yearly GEV, in the years that `rows` count
    true_zero: bool
    # Between the sites only the tail is known, so the whole body follows it.
    floating: bool = False

    @classmethod
    def of(
        cls, events: SeriesEvents, steady: Floats, tails: SiteTails, design: Design, true_zero: bool
    ) -> "EventBody":
        """`steady` holds the events' values in the mean climate."""
        join = float(-np.log(-np.log(tails.threshold)))
        chances = gev.probability(np.linspace(_LOWEST, join, _KNOTS))
        quantiles = np.empty((len(tails.level), _KNOTS))
        for site, column in enumerate(each_column(steady)):
            ordered = np.sort(column[~np.isnan(column)])
            quantiles[site] = ordered[(chances * len(ordered)).astype(int)]
        least = quantiles[:, 0].copy()
        span = np.maximum(quantiles[:, -1], tails.level) - least
        span = np.where(span > 0, span, np.nanmax(steady, axis=0) - least)
        quantiles = (quantiles - least[:, None]) / span[:, None]
        quantiles[:, -1] = 1
        sign = -1 if events.series.attrs.get("extreme") == "min" else 1
        never_negative = is_never_negative(events.series)
        return cls(
            quantiles,
            least,
            least + span,
            join,
            events.per_year,
            sign,
            never_negative,
            design,
            true_zero,
        )

    def _tail(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The yearly GEV's value and its scale at the join, and its shape."""
        location, log_scale, shape = coefficients[:, self.design.intercepts].T
        shape = np.where(np.abs(shape) < 1e-30, 1e-30, shape)
        log_z = self.join - np.log(self.per_year)
        start = location + np.exp(log_scale) * gev.standard_value(log_z, shape)
        return start, np.exp(log_scale + shape * log_z), shape

    def values(
        self, coefficients: Floats, z: Floats, sites: Ints, rows: Ints | None = None
    ) -> Floats:
        """Events' unit Fréchet `z` (..., site) in the data's units and sign.

        `coefficients` are those of the yearly GEV at all sites. `rows` holds one year, or one a row
        of `z`. Without it the values are those of the mean climate.
        """
        sites = np.arange(len(self.least))[sites]
        start, scale, shape = self._tail(coefficients[sites])
        least = self.least[sites]
        span = self.level[sites] - least
        if self.floating and self.never_negative and self.sign > 0:
            factor = np.maximum(start, 0) / self.level[sites]
            least = least * factor
            span = span * factor
        elif self.floating:
            least = start - span
        # The tail does not start exactly at the record's quantile. The top of the body is
        # stretched to meet it, from a pivot below which the quantiles stay as they are.
        gap = np.maximum((start - least) / np.maximum(span, 1e-300), 0) - 1
        reach = np.clip(_BEND * np.abs(gap), 1e-12, 1)
        terms = np.column_stack([start, scale, shape, least, 1 - reach, gap / reach, span])
        with np.errstate(divide="ignore"):
            values = np.log(z, dtype=float, order="C")
        _look_up(values.reshape(-1, len(sites)), self.join, self.quantiles, sites, terms)
        if rows is not None and self.design.varies:
            shift = Shift.of(self.design.take(rows), coefficients[sites], start, self.true_zero)
            values = shift.forward(values).reshape(z.shape)
        if self.sign < 0:
            np.negative(values, out=values)
        return np.maximum(values, 0, out=values) if self.never_negative else values

    def between(self, coefficients: Floats, sites: Floats, places: Floats | None) -> "EventBody":
        """The body at `places`, from the nearest `sites`, whose yearly GEVs have `coefficients`.

        Without `places`, it is each site's body from the other sites.
        """
        z = np.exp(np.linspace(_LOWEST, self.join, _KNOTS))
        every = np.arange(len(sites))
        joined = self.sign * self.values(coefficients, np.tile(z[:, None], len(sites)), every).T
        span = np.maximum(joined[:, -1] - self.least, 1e-9 * (self.level - self.least))
        standard = (joined - self.least[:, None]) / span[:, None]

        if places is None:
            places = sites
            near = nearest_others(sites, min(_NEIGHBOURS, len(sites) - 1))
        else:
            near = KDTree(sites).query(places, [*range(1, min(_NEIGHBOURS, len(sites)) + 1)])[1]
        distance = np.linalg.norm(sites[near] - places[:, None], axis=2)
        weight = 1 / (distance + 1e-9 * np.ptp(sites, axis=0).max()) ** 2
        weight /= weight.sum(axis=1, keepdims=True)
        quantiles = np.zeros((len(places), _KNOTS))
        dry = np.zeros((len(places), _KNOTS))
        for site, share in zip(near.T, weight.T, strict=True):
            quantiles += share[:, None] * standard[site]
            dry += share[:, None] * (standard[site] == 0)
        # A mean of quantiles alone would be dry only as often as the wettest neighbour is.
        quantiles[dry > 0.5] = 0
        quantiles[:, -1] = 1
        least = (weight * self.least[near]).sum(axis=1)
        level = least + (weight * span[near]).sum(axis=1)
        return replace(self, quantiles=quantiles, least=least, level=level, floating=True)
