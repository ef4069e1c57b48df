"""Site-wise GEV fits, by Newton's method on many sites at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_nsbr._margins.parametric.likelihood import Derivatives, SiteRecords, log_likelihood
from bayes_nsbr._types import Bools, Floats

_BATCH_VALUES = 48_000  # Keeps a batch's temporaries in the processor's cache.
_MAX_STEPS = 200
PILOT_SD = 0.4
"""The width of the weak prior on the shape from which pooling starts."""


@dataclass(frozen=True, eq=False)
class Objective:
    """The sites' log-likelihoods plus their log priors.

    The shape's prior is Beta(4, 4) on shape - shape_centre + 1/2. The log scale and the slopes
    have wide normal priors in units of the site's `spread`, which matter only where the
    likelihood has no maximum. A `shape_centre` of NaN leaves plain maximum likelihood.

    With a `shape_mode` for each site, the shape's prior is instead a gamma distribution of
    1 + shape, which at that mode curves like a normal with `shape_sd`. `scale_lift` times the log
    scale is added too.
    """

    records: SiteRecords
    shape_centre: float
    spread: Floats
    term_covariance: tuple[Floats, ...]
    shape_mode: Floats | None = None
    shape_sd: float = np.nan
    scale_lift: float = 0.0

    @classmethod
    def of(cls, records: SiteRecords, shape_centre: float) -> "Objective":
        terms = (records.design.location, records.design.log_scale)
        covariance = tuple(np.atleast_2d(np.cov(t, rowvar=False, bias=True)) for t in terms)
        return cls(records, shape_centre, _median_and_spread(records)[1], covariance)

    def take(self, sites: Any) -> "Objective":
        mode = None if self.shape_mode is None else self.shape_mode[sites]
        return replace(
            self, records=self.records.take(sites), spread=self.spread[sites], shape_mode=mode
        )

    def pooled(self, shape_mode: Floats, shape_sd: float) -> "Objective":
        """With a learned prior on the shape, and without the scale's bias of order 1 / n.

        Once the shape is pooled, that bias is no longer small beside a level's error. It goes with
        a prior that is flat in the scale, and one power of the scale for each location term.
        """
        lift = self.records.design.location.shape[1] + 1.0
        return replace(self, shape_mode=shape_mode, shape_sd=shape_sd, scale_lift=lift)

    def pilot(self) -> "Objective":
        """With the weak prior on the shape from which pooling starts."""
        mode = np.full(len(self.spread), self.shape_centre)
        return replace(self, shape_mode=mode, shape_sd=PILOT_SD, scale_lift=0.0)

    def batches(self) -> Iterator[slice]:
        n_sites, n_blocks = self.records.values.shape
        step = max(_BATCH_VALUES // n_blocks, 16)
        return (slice(start, start + step) for start in range(0, n_sites, step))

    @np.errstate(all="ignore")
    def __call__(self, coefficients: Floats) -> Derivatives:
        value, gradient, information = log_likelihood(self.records, coefficients)
        if np.isnan(self.shape_centre):
            value[coefficients[:, -1] <= -1] = -np.inf  # The likelihood is unbounded there.
            return Derivatives(value, gradient, information)
        first, second = self.records.design.parts
        precision = np.zeros_like(information)
        precision[:, first, first] = (
            self.term_covariance[0] / (10 * self.spread[:, None, None]) ** 2
        )
        precision[:, second, second] = self.term_covariance[1]
        precision[:, second.start, second.start] = 1 / 3**2
        offset = coefficients.copy()
        offset[:, second.start] -= np.log(self.spread)
        pull = np.einsum("sij,sj->si", precision, offset)
        value -= (pull * offset).sum(axis=1) / 2
        gradient -= pull
        information += precision
        value += self.scale_lift * offset[:, second.start]
        gradient[:, second.start] += self.scale_lift

        density, slope, curvature = self.shape_prior(coefficients[:, -1])
        value += density
        gradient[:, -1] += slope
        information[:, -1, -1] += curvature
        return Derivatives(value, gradient, information)

    @np.errstate(all="ignore")
    def shape_prior(self, shape: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density up to a constant, its slope, and minus its second derivative."""
        if self.shape_mode is None:
            shape = shape - self.shape_centre
            room = 0.25 - shape**2
            density = np.where(room > 0, 3 * np.log(room), -np.inf)
            return density, -6 * shape / room, 6 * (0.25 + shape**2) / room**2
        order = ((1 + self.shape_mode) / self.shape_sd) ** 2
        excess = (shape - self.shape_mode) / (1 + self.shape_mode)
        density = np.where(shape > -1, order * (np.log1p(excess) - excess), -np.inf)
        return density, -order * excess / (1 + shape), order / (1 + shape) ** 2


def _median_and_spread(records: SiteRecords) -> tuple[Floats, Floats]:
    """The spread is a Gumbel scale from the quartiles, or the mean deviation if they tie."""
    ordered = np.sort(np.where(records.present > 0, records.values, np.nan), axis=1)
    last = records.present.sum(axis=1, keepdims=True) - 1
    positions = np.rint(last * [0.25, 0.5, 0.75]).astype(int)
    low, median, high = np.take_along_axis(ordered, positions, axis=1).T
    deviation = np.nanmean(np.abs(ordered - median[:, None]), axis=1)
    return median, np.where(high - low > 0.01 * deviation, (high - low) / 1.57, deviation)


def _scaled(information: Floats) -> tuple[Floats, Floats]:
    """`information` with a unit diagonal, so that nothing depends on the data's units."""
    root = np.sqrt(np.abs(np.diagonal(information, axis1=1, axis2=2))) + 1e-150
    outer = root[:, :, None] * root[:, None, :]
    return information / outer, outer


def positive_definite(information: Floats) -> Floats:
    """`information`, with any eigenvalue that is not positive reflected."""
    scaled, outer = _scaled(information)
    try:
        np.linalg.cholesky(scaled - 1e-10 * np.eye(scaled.shape[1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        values = np.maximum(np.abs(values), 1e-10)
        return (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1) * outer
    return information


def invert_each(information: Floats) -> Floats:
    scaled, outer = _scaled(information)
    return np.linalg.inv(scaled) / outer


def _usable(expansion: Derivatives) -> Bools:
    """Inside the support, and not on the way to a scale of zero."""
    return np.isfinite(expansion.value) & (np.abs(expansion.information) < 1e100).all(axis=(1, 2))


@np.errstate(all="ignore")
def maximise_sites(
    objective: Objective,
    start: Floats,
    at_start: Derivatives | None = None,
    tolerance: float = 1e-9,
) -> tuple[Floats, Floats, Bools]:
    """Maximise from `start`: the coefficients, their information, and which sites converged.

    A site has converged when its Newton step, which is then taken, has a squared length below
    `tolerance` in units of its standard errors.
    """
    point = start.copy()
    here = objective(point) if at_start is None else at_start
    converged = np.zeros(len(point), dtype=bool)
    length = np.ones(len(point))
    active = np.flatnonzero(_usable(here))
    for _ in range(_MAX_STEPS):
        gradient = here.gradient[active]
        information = positive_definite(here.information[active])
        step = np.linalg.solve(information, gradient[:, :, None])[:, :, 0]
        gain = (step * gradient).sum(axis=1)
        done = gain < tolerance
        point[active[done]] += step[done]
        converged[active[done]] = True
        going = ~done & (length[active] > 1e-12)
        active, step, gain = active[going], step[going], gain[going]
        if not active.size:
            break
        trial = point[active] + length[active, None] * step
        there = (objective if len(active) == len(point) else objective.take(active))(trial)
        better = _usable(there) & (there.value >= here.value[active] + 1e-4 * length[active] * gain)
        moved = active[better]
        point[moved] = trial[better]
        for old, new in zip(here, there, strict=True):
            old[moved] = new[better]
        length[active] = np.where(better, np.minimum(4 * length[active], 1), length[active] / 4)
    return point, here.information, converged


def _start(objective: Objective) -> Floats:
    """A point inside the support: least squares for the location, quartiles for the scale."""
    records = objective.records
    spread = objective.spread[:, None]
    terms, (first, second) = records.design.location, records.design.parts
    median = _median_and_spread(records)[0][:, None]
    clipped = np.clip(records.values - median, -5 * spread, 5 * spread) * records.present
    gram = np.tensordot(records.present, terms[:, :, None] * terms[:, None, :], axes=1)
    gram += 0.01 * objective.term_covariance[0]
    slopes = np.linalg.solve(gram, (clipped @ terms)[:, :, None])[:, :, 0]
    slopes[:, :1] += median
    residual = records.values - slopes @ terms.T
    middle, scale = _median_and_spread(
        SiteRecords(residual, records.present, records.exact, records.design)
    )
    residual = (residual - middle[:, None]) * records.present
    shape = np.full(len(scale), np.nan_to_num(objective.shape_centre))
    shape = shape if objective.shape_mode is None else objective.shape_mode
    reach = np.maximum(-residual / 5, -1.2 * shape[:, None] * residual).max(axis=1)
    scale = np.maximum(np.maximum(scale, reach), 1e-3 * objective.spread)
    start = np.zeros((len(scale), records.design.size))
    start[:, first] = slopes
    start[:, 0] += middle
    start[:, second.start] = np.log(scale)
    start[:, -1] = shape
    return start


def fit_sites(
    objective: Objective, tolerance: float = 1e-9, start: Floats | None = None
) -> tuple[Floats, Floats, Bools]:
    """Every site's mode, its information there, and whether the fit converged."""
    results = []
    for sites in objective.batches():
        batch = objective.take(sites)
        if start is not None:
            first = start[sites]
        elif np.isnan(batch.shape_centre):
            # The regularised mode keeps the search away from the likelihood's singularities.
            regularised = Objective.of(batch.records, 0.0)
            first = maximise_sites(regularised, _start(regularised), tolerance=1e-2)[0]
        else:
            first = _start(batch)
        results.append(maximise_sites(batch, first, tolerance=tolerance))
    mode, information, converged = (np.concatenate(part) for part in zip(*results, strict=True))
    return mode, positive_definite(np.nan_to_num(information)), converged


def sample_of_sites(n_sites: int, limit: int = 200) -> Any:
    """Positions of at most `limit` sites, the same on every run."""
    return np.sort(np.random.default_rng(0).permutation(n_sites)[:limit])


def median_shape(records: SiteRecords) -> float:
    """The median of the maximum-likelihood shapes, over a sample of the sites."""
    records = records.take(sample_of_sites(len(records.values)))
    return float(np.median(fit_sites(Objective.of(records, np.nan))[0][:, -1]))


def choose_shape_centre(records: SiteRecords) -> float:
    """0, unless the sites' shapes plainly lie where Beta(4, 4) has little or no mass.

    Then it is their median. Data on a Fréchet scale, whose shape is 1, are the usual case.
    """
    records = records.take(sample_of_sites(len(records.values)))
    median = median_shape(records)
    # Sites may be strongly dependent, so many of them count as no more than four.
    count = np.median(records.exact.sum(axis=1)) * min(len(records.values), 4)
    if abs(median) < 0.3 + 3.5 / np.sqrt(count):
        return 0.0
    return round(max(median, -0.45), 2)
