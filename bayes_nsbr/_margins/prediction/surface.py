"""The GEV between the sites: one kriged field for each coefficient."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._margins.fit import fit_margins
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.dry import NEARLY_DRY, LowerTail
from bayes_nsbr._margins.parametric.levels import levels_with_bounds, rise_from_mixing
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.pooling import LEAST_SHAPE, influence, sample_of
from bayes_nsbr._margins.prediction.errors import ErrorPattern
from bayes_nsbr._margins.prediction.link import InterpolationScale
from bayes_nsbr._margins.prediction.nearby import Nearby
from bayes_nsbr._margins.prediction.places import site_covariates
from bayes_nsbr._margins.screening.screen import Screening, screen
from bayes_nsbr._margins.spatial import coordinates
from bayes_nsbr._margins.spatial.covariance import (
    Covariance,
    ErrorCorrelation,
    Network,
    infer_covariance,
    standard_terms,
)
from bayes_nsbr._margins.spatial.kriging import Kriging
from bayes_nsbr._types import Bools, Floats, Ints

FEWEST_SITES = 5
_MOST_SITES = 600  # that a field's covariance is inferred from


@dataclass(frozen=True, eq=False)
class _Field:
    """One quantity's estimates at some of the sites, and how it varies between them."""

    sites: Ints
    network: Network
    covariance: Covariance
    values: Floats
    centre: float = 0.0

    @classmethod
    def of(cls, network: Network, values: Floats, sites: Ints) -> "_Field":
        """From the `network` and the `values` of all sites, of which only `sites` take part."""
        network = network.take(sites)
        values = values[sites]
        centre = float(values.mean())
        typical = float(np.hypot(values.std(), np.median(network.error_sd)))
        effect_sd = np.full(network.terms.shape[1], 3 * typical)
        prior = infer_covariance(
            network, values - centre, effect_sd, typical, (0.5, 1.5), _MOST_SITES
        )
        return cls(sites, network, prior, values, centre)

    def estimate(self, kriging: Kriging) -> Floats:
        return self.centre + kriging(self.values - self.centre)


@dataclass(frozen=True, eq=False)
class Interpolated:
    """The margins at some places: normal on the interpolation scale, around `point`."""

    model: GevModel
    scale: InterpolationScale
    point: Floats  # (place, coordinate)
    root: Floats  # (place, coordinate, coordinate): a square root of the covariance
    difference: Floats  # (place, coordinate): one sd of how such places really differ in height
    dry: Floats | None  # (place,)
    krigings: list[Kriging]
    nearby: Nearby | None = None

    def in_climate_of(self, margins: Margins) -> "Interpolated":
        """With the blocks of the margins' climate in place of the record's."""
        if not margins._varies:
            return self
        return replace(self, model=replace(self.model, design=margins._design))

    def lower_tail(self, coefficients: Floats) -> LowerTail:
        """If any site has nearly dry values, a place's threshold follows from its median."""
        threshold = self.model.threshold
        if threshold is not None:
            between = np.maximum(NEARLY_DRY * self.scale.median(coefficients), 0)
            threshold = between if self.nearby is None else self.nearby.blend(between, threshold)
        return LowerTail(self.model.censor, self.dry, threshold, self.model.limits)

    def estimated_levels(self, period: float, rows: Any, probability: float) -> Floats:
        """The level of the estimate itself, with its bounds, (3, place)."""
        fit = self.model.design.take(rows), self.point, self.root @ self.root.transpose(0, 2, 1)
        tail = self.lower_tail(self.scale.coefficients(self.point))
        return levels_with_bounds(*fit, period, probability, tail, self.scale)

    def levels(self, period: float, rows: Any, probability: float) -> Floats:
        """Level, lower and upper bound, (3, place), over the blocks in `rows`.

        The level is exceeded once in `period` blocks on average over how the place may differ from
        its estimate. The estimate's own level would be exceeded more often.
        """
        level, lower, upper = self.estimated_levels(period, rows, probability)
        tail = self.lower_tail(self.scale.coefficients(self.point))
        rise = rise_from_mixing(
            self.model.design.take(rows),
            lambda normal: self.scale.coefficients(self.point + normal * self.difference),
            tail.wet_period(period),
        )
        wet = level > np.maximum(tail.censor, -np.inf if tail.threshold is None else tail.threshold)
        level = tail.possible(np.maximum(level + rise * wet, lower))
        return np.array([level, lower, np.maximum(upper, level)])

    def coefficients(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Endless joint draws, (place, coefficient)."""
        nugget = np.array([kriging.covariance.nugget for kriging in self.krigings])
        sd = np.sqrt(np.column_stack([kriging.variance for kriging in self.krigings]) + nugget**2)
        # Places that coincide share their nugget.
        place = np.unique(self.krigings[0].points, axis=0, return_inverse=True)[1].ravel()
        for errors in zip(*(kriging.errors(rng) for kriging in self.krigings), strict=True):
            normal = (np.column_stack(errors) + nugget * rng.standard_normal(sd.shape)[place]) / sd
            yield self.scale.coefficients(self.point + np.einsum("sij,sj->si", self.root, normal))


@dataclass(frozen=True, eq=False)
class Interpolator:
    """What interpolation has learned from the sites."""

    model: GevModel  # pooled
    points: Floats
    covariates: Floats  # (site, covariate)
    scale: InterpolationScale
    at_sites: Floats  # (site, coordinate), on the interpolation scale
    site_root: Floats  # (site, coordinate, coordinate)
    fields: list[_Field]  # one for each coordinate, so the shape's is last
    dry_field: _Field | None
    trusted: Bools  # (site,): those that the fields rest on
    errors: ErrorPattern | None = None

    def at(self, points: Floats, covariates: Floats) -> Interpolated:
        """A place that is a site takes that site's margin, and one close by nearly so."""
        terms = standard_terms(covariates, self.covariates)
        found = self._interpolate(lambda f: Kriging.at(f.network, f.covariance, points, terms))
        at_sites = standard_terms(self.covariates, self.covariates)
        nearby = Nearby.of(points, terms, self.points, at_sites, self.trusted)
        root = found.root.copy()
        covariance = nearby.blend(*(r @ r.transpose(0, 2, 1) for r in (root, self.site_root)))
        root[nearby.places] = np.linalg.cholesky(covariance[nearby.places])
        dry = found.dry
        if dry is not None and self.model.dry is not None:
            dry = nearby.blend(dry, self.model.dry)
        point = nearby.blend(found.point, self.at_sites)
        difference = nearby.blend(found.difference, np.zeros_like(self.at_sites))
        return replace(found, point=point, root=root, difference=difference, dry=dry, nearby=nearby)

    @cached_property
    def left_out(self) -> Interpolated:
        """Each site's margin from the other sites."""
        terms = standard_terms(self.covariates, self.covariates)

        def krige(field: _Field) -> Kriging:
            own = np.full(len(terms), -1)
            own[field.sites] = np.arange(len(field.sites))
            return Kriging.at(field.network, field.covariance, self.points, terms, without=own)

        return replace(self._interpolate(krige, without_own=True), krigings=[])

    def _interpolate(
        self, krige: Callable[[_Field], Kriging], without_own: bool = False
    ) -> Interpolated:
        krigings = [krige(field) for field in self.fields]
        point = np.column_stack([f.estimate(k) for f, k in zip(self.fields, krigings, strict=True)])
        point[:, -1] = np.maximum(point[:, -1], LEAST_SHAPE)
        variance = np.column_stack([kriging.variance for kriging in krigings])
        assert self.model.pooling is not None
        variance[:, -1] = self.model.pooling.own.variance_at(point[:, -1], krigings[-1])
        sd = np.sqrt(variance + [field.covariance.nugget**2 for field in self.fields])
        dry = None
        if self.dry_field is not None:
            dry = np.clip(self.dry_field.estimate(krige(self.dry_field)), 0, 0.99)
        root = sd[:, :, None] * np.eye(len(krigings))
        real = 0.0
        if self.errors is not None:
            sd = sd * np.sqrt(self.errors.roughness(krigings[0].points, without_own))
            root = sd[:, :, None] * self.errors.root
            real = self.errors.real[0]
        difference = np.sqrt(real) * root[:, :, 0]
        difference[:, -1] = 0
        return Interpolated(self.model, self.scale, point, root, difference, dry, krigings)

    def remoteness(self, points: Floats, covariates: Floats) -> tuple[Bools, Bools]:
        """Which places are far from every site, and which of their covariates are out of range.

        Far is twice the distance within which nine sites in ten have a neighbour. A covariate may
        pass the sites' range by a tenth of it.
        """
        tree = KDTree(np.unique(self.points[self.trusted], axis=0))
        spacing = np.quantile(tree.query(tree.data, 2)[0][:, 1], 0.9)
        distance = tree.query(points)[0]
        low, high = self.covariates.min(axis=0), self.covariates.max(axis=0)
        beyond = np.abs(covariates - (low + high) / 2) > 0.6 * (high - low)
        return distance > 2 * spacing, beyond


def surface_of(margins: Margins, covariate_names: tuple[str, ...]) -> Interpolator:
    """The surface with these fixed effects. It is kept for as long as the margins are."""
    return margins._memo.get(
        covariate_names, lambda: _fit_surface(margins, site_covariates(margins, covariate_names))
    )


def screening_of(margins: Margins) -> Screening:
    record = margins.maxima if margins.series is None else margins.series
    return margins._memo.get("screening", lambda: screen(record, margins.series is not None))


def _pooled(margins: Margins) -> GevModel:
    """Margins of other kinds are fitted again, with the same terms in time."""
    model = margins._model
    if model is not None and model.pooling is not None:
        return model
    options: dict[str, Any] = {"harmonics": 0} if model is None else model.design.options()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            pooled = fit_margins(margins.maxima, ties=margins._ties, seed=0, **options)._model
        except InputError as error:
            cause = str(error).partition(" Drop ")[0]
            raise InputError(f"Levels between the sites need a GEV at each site. {cause}") from None
    assert pooled is not None
    return pooled


def _fit_surface(margins: Margins, covariates: Floats) -> Interpolator:
    points = coordinates.points(margins.maxima)
    fewest = FEWEST_SITES + covariates.shape[1]
    trusted = screening_of(margins).trusted
    if len(np.unique(points[trusted], axis=0)) < fewest - 1:
        trusted = np.ones_like(trusted)
    sites = np.flatnonzero(trusted)
    distinct = len(np.unique(points, axis=0))
    if distinct < fewest:
        raise InputError(
            f"Interpolation needs sites at {fewest} places or more, and these are at {distinct}."
        )
    model = _pooled(margins)
    terms = standard_terms(covariates, covariates)
    assert model.pooling is not None
    scale = InterpolationScale.of(model.design, model.coefficients[trusted])
    at_sites = scale.point(scale.admissible(model.coefficients))
    back = np.linalg.inv(scale.jacobian(at_sites))
    site_root = back @ np.linalg.cholesky(model.covariance)
    # A site's own variance depends on its estimates, and as a weight would bias them.
    count = margins.maxima.count("time").values if margins._tails is None else margins._tails.years
    root = np.sqrt(count)[:, None]
    error_sd = np.median(np.linalg.norm(site_root, axis=2) * root, axis=0) / root
    some = sample_of(trusted, 300)
    if model.influence is None:
        moves = influence(model, model.objective(margins.maxima), some)
    else:
        moves = model.influence[some]
    moves = moves @ back[some].transpose(0, 2, 1)
    fields = []
    for k in range(model.design.size - 1):
        shared = ErrorCorrelation.of(points[some], moves[:, :, k])
        network = Network.of(points, terms, error_sd[:, k], shared)
        fields.append(_Field.of(network, at_sites[:, k], sites))
    own = model.pooling.own
    network = own.network(points, covariates)
    fields.append(_Field(own.anchors, network, own.infer_covariance(network), own.values))

    dry_field = None
    if model.dry is not None:
        share = model.dry.mean()
        sd = np.sqrt(share * (1 - share) / count)
        dry_field = _Field.of(Network.of(points, terms, sd, ErrorCorrelation()), model.dry, sites)
    surface = Interpolator(
        model, points, covariates, scale, at_sites, site_root, fields, dry_field, trusted
    )

    judged = trusted[own.anchors]  # Saved margins may have been pooled with doubtful sites.
    anchors = own.anchors[judged]
    left_out = surface.left_out
    errors = np.column_stack([at_sites[anchors, :-1], own.values[judged]]) - left_out.point[anchors]
    sd = np.linalg.norm(left_out.root[anchors], axis=2)
    freedom = len(sites) - terms.shape[1]
    # The shapes compared are the sites' own, which are noisier than the pooled ones.
    own_root = site_root[anchors]
    own_root[:, -1] *= (own.error_sd[judged] / np.linalg.norm(own_root[:, -1], axis=1))[:, None]
    return replace(surface, errors=ErrorPattern.of(points[anchors], errors, sd, own_root, freedom))
