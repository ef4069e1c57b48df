"""The paper's penalised fit."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import FitWarning, InputError
from bayes_nsbr._geometry.design import over_sites
from bayes_nsbr._inference.covariates import VariesWith
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.doubts import range_warnings
from bayes_nsbr._inference.optimise.criteria import criteria, effective_parameters, standard_errors
from bayes_nsbr._inference.optimise.modes import best_mode
from bayes_nsbr._inference.problem import Problem, likelihood_of, pose
from bayes_nsbr._inference.varying import varying
from bayes_nsbr._model.prior import Lambda
from bayes_nsbr._model.terms import check_keywords, takes_terms, theta_of
from bayes_nsbr._model.user_priors import Priors
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What every maximum offers, whatever its variogram."""

    _problem: Problem = field(kw_only=True)
    _theta: Floats = field(kw_only=True)

    @property
    def clic(self) -> float:
        """The composite likelihood information criterion. Lower is better.

        It is ``-2 loglik + 2 tr(H^-1 K)``, where H is the curvature of the objective and K the
        variance of its gradient, with the margins taken as known.
        """
        return self._criteria[0]

    @property
    def cbic(self) -> float:
        """As `clic`, with the log of the number of blocks in place of the trace's factor 2."""
        return self._criteria[1]

    @cached_property
    def _criteria(self) -> tuple[float, float]:
        surface = self._problem.surface
        loglik = surface.by_replicate(self._theta).sum()
        trace = effective_parameters(surface, self._problem.prior, self._theta)
        return criteria(loglik, trace, surface.likelihood.observations.n_blocks)

    def _errors(self, show: Callable[[Floats], dict[str, Floats]]) -> dict[str, Floats]:
        return standard_errors(self._problem.surface, self._problem.prior, self._theta, show)


@dataclass(frozen=True, eq=False, repr=False)
class MapFit(Estimate):
    """A maximum of the penalised pairwise log-likelihood, from `fit_map`.

    Attributes
    ----------
    regions
        Each site's region, under the labels that were given.
    sill
        Each site's sill. A higher one means weaker dependence at every distance.
    range
        Each site's range, in the unit of x and y, or in km for lon/lat sites.
    objective
        `loglik` less the penalty.
    loglik
        The pairwise log-likelihood at the estimates.
    penalty
        "l1" or "l2".
    lam
        The penalty's strength that was used, as (sill, range).
    pairs
        The likelihood's pairs, as (n, 2) site positions.
    converged
        Whether the optimiser reached a maximum.
    family
        "brown-resnick", "inverted" or "mixture".
    terms
        The shared terms that were fitted or fixed, as keywords for `simulate` and
        `pairwise_loglik`.
    shifts
        With `varies_with`, each effect on log a, such as "shift_time". The sill and the range are
        then those at the record's average.
    """

    regions: xr.DataArray
    sill: xr.DataArray
    range: xr.DataArray
    objective: float
    loglik: float
    penalty: str
    lam: tuple[float, float]
    pairs: Ints
    converged: bool
    family: str = field(default="brown-resnick", kw_only=True)
    terms: dict[str, Any] = field(default_factory=dict, kw_only=True)
    shifts: dict[str, float] = field(default_factory=dict, kw_only=True)

    @cached_property
    def standard_errors(self) -> xr.Dataset:
        """Sandwich standard errors of `log_sill`, `log_range`, `sill` and `range`, per site.

        Each learned term has one too. They allow for the overlap between pairs, and for estimated
        margins. They take the regions, lambda and the neighbours that L1 has fused as given, and
        leave out the bias of smoothing.
        """
        labels = self._problem.surface.labels
        process = self._problem.surface.process.starting_at(self._theta)
        errors = self._errors(process.decode)
        columns: dict[str, Any] = {p.name: errors[p.name] for p in process.free}
        for name in ("sill", "range"):
            error = errors[f"log_{name}"][labels]
            columns[f"log_{name}"] = ("site", error)
            columns[name] = ("site", error * getattr(self, name).values)
        coords = {name: value for name, value in self.sill.coords.items() if name not in columns}
        return xr.Dataset(columns, coords)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"MapFit: {self._problem.prior.count} regions, {self.penalty.upper()} penalty with "
            f"lam = ({self.lam[0]:g}, {self.lam[1]:g}), objective {self.objective:.3f}, {state}"
        )


@takes_terms
def fit_map(
    z: Frechet,
    regions: ArrayLike,
    *,
    penalty: str = "l2",
    lam: Lambda = "holdout",
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
    start: tuple[ArrayLike, ArrayLike] | None = None,
    run_length: int | None = None,
    priors: Priors = None,
    threshold: float | None = None,
    varies_with: VariesWith = None,
    **terms: Any,
) -> MapFit:
    """Estimate the sill and the range of given regions, by penalised pairwise likelihood.

    This is the paper's fit. With the penalty read as a prior, it is the maximum a posteriori
    (MAP) estimate. It maximises ::

        loglik(theta) - sum_f lam_f sum_(r~s) |theta_fr - theta_fs|^q

    where the fields f are the log-sill and the log-range, and r~s are neighbouring regions. A fit
    that has not converged gives a `FitWarning`.

    Parameters
    ----------
    z
        Maxima on the unit Fréchet scale, (time, site). With real data pass the result of
        `fit_margins`, so that the margins' uncertainty counts.
    regions
        A label per site. Sites with one label share a sill and a range: see `simulate`.
    penalty
        "l2" for q = 2, or "l1" for q = 1, which can make neighbours exactly equal.
    lam
        The penalty's strength, lambda: a number or a pair (sill, range), from 0 for no smoothing
        to inf for one shared value; or "holdout" to tune it on held-out blocks.
    pairs
        The pairs of sites in the likelihood: a scheme of `select_pairs`, or an (n, 2) array of
        site positions. A scheme gives the same pairs in every call.
    family
        "brown-resnick", "inverted" or "mixture", as in `simulate`. "auto" lets the data choose.
    start
        A pair (sill, range), of numbers or of values per site, to try beside the built-in starts.
    run_length
        How many consecutive blocks (rows of the data) count as one independent replicate. By
        default it is chosen from their autocorrelation.
    priors
        A central 95% interval for any of "sill", "range" and the shared terms, as in `sample`. Each
        is one more penalty. The likelihood is not adjusted here, so they count for less than there.
    threshold
        A probability, such as 0.95. The rows of `z` are then the steps of a series, each value is
        censored at that probability, and years are the blocks. Margins of a series bring their own.
    varies_with
        What the strength of the dependence changes with: "time", "season", a dict such as
        ``{"enso": a value per block}``, or a list of those. See `fit`.
    **terms
        The shared terms below.

    Returns
    -------
    MapFit
        The estimates per site, with standard errors and information criteria.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=60, seed=0)
    >>> fitted = nsbr.fit_map(z, np.where(x < 0.5, "west", "east"), lam=1)
    >>> np.unique(fitted.sill).round(1)  # the truth is 0.5 and 4
    array([0.5, 4.4])
    """
    check_keywords(terms, fit_map)
    data = prepare(z, blocks=5, run_length=run_length, threshold=threshold)
    data = varying(data, varies_with)
    with serial_blas():
        problem = pose(
            data,
            likelihood_of(data, pairs, family, terms, priors=priors),
            regions,
            penalty=penalty,
            lam=lam,
            bayesian=False,
        )
        surface = problem.surface
        prior = problem.prior
        labels = problem.surface.labels
        theta = None
        if start is not None:
            if not isinstance(start, tuple | list | np.ndarray) or len(start) != 2:
                raise InputError("start must be a pair (sill, range).")
            for value in start:
                data.sites.per_site(value, "start")
            sites = np.arange(len(labels))
            theta = surface.process.carry(theta_of(surface.process, *start), sites, labels)
        mode = best_mode(surface, prior, theta)
    process = surface.process.starting_at(mode.theta)
    values = process.decode(mode.theta)
    log_sill, log_range = (values[name][None] for name in process.fields)
    notes = range_warnings(log_sill, log_range, surface.likelihood.distance, problem.names, process)
    loglik = mode.value + prior.cost(mode.theta) + prior.level(mode.theta)[0]
    if surface.rows.layers > 1:  # The table interpolates in the family's parameter.
        loglik = surface.at(mode.theta).total(surface.log_a(mode.theta))
    if not mode.converged:
        notes.insert(0, "The fit has not converged. Use a larger lam, fewer regions or more pairs.")
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    return MapFit(
        regions=over_sites(problem.names[labels], data.array, "region"),
        sill=over_sites(np.exp(log_sill[0])[labels], data.array, "sill"),
        range=over_sites(np.exp(log_range[0])[labels], data.array, "range"),
        objective=loglik - prior.cost(mode.theta),
        loglik=loglik,
        penalty=penalty,
        lam=prior.lam,
        pairs=surface.likelihood.pairs,
        converged=mode.converged,
        family=process.family.name,
        terms=process.keywords(),
        shifts={effect.name: process.values[effect.name] for effect in process.effects},
        _problem=problem,
        _theta=mode.theta,
    )
