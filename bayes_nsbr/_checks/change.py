"""Whether the dependence has changed over the record, or differs between its seasons.

It is a score test of the effects that `varies_with` would fit, at the fit that lacks them. Each
pair's slope in log a is compared between the strata, and a jackknife that estimates the margins
again gives the variance.

A change in the margins' spread looks almost exactly like one in the dependence. To take it out
would cost two thirds of the test's strength, so the margins are tested beside it instead, and a
warning says what they could explain.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtri

from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.adjust.score_variance import score_variance
from bayes_nsbr._inference.covariates import seasons_of_blocks, seasons_of_steps, stratify
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.varying import ranked_in_strata, row_variables
from bayes_nsbr._likelihood.observations import Observations, ranked
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.replicates import Replicates
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._margins.parametric.design import Columns, elapsed
from bayes_nsbr._model.variation import SEASON, TIME, coded, effects_of, seasons_of
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._types import Floats, Ints

LEVEL = 0.01  # that of the tests for a term, as this too asks for one more
_MOST_PAIRS = 1500
_MOST_SERIES_PAIRS = 150
_FEWEST_RUNS = 10


@dataclass(frozen=True)
class ChangeTest:
    """The test of one variable. `leads` are by stratum: above 0, extremes are more local there.

    For seasons, `seasons` holds each stratum's place in SEASONS.
    """

    tail_probability: float
    leads: Floats
    seasons: list[int]


def testable(data: Data) -> Iterator[str]:
    """The variables that every fit to these data is tested for."""
    if data.observations.n_runs < _FEWEST_RUNS:
        return
    yield TIME
    if data.steps is None:
        seasons = seasons_of_blocks(data.array)
        seasons = None if seasons is None else seasons[data.filled]
    else:
        seasons = seasons_of_steps(data.steps)
    if seasons is not None and np.ptp(seasons) > 0:
        yield SEASON


def change_test(name: str, data: Data, estimate: Draw, pairs: Ints) -> ChangeTest | None:
    """For TIME or SEASON, at an `estimate` of the steady dependence. None if no pair tells."""
    variables = row_variables(data, [name], {TIME: elapsed(data.blocks)})
    effects = effects_of(variables)
    strata, stratum = stratify(effects, variables)
    near = pairs[np.argsort(data.sites.distance(*pairs.T), kind="stable")]
    near = near[: max(1, round(rules.NEAR_SHARE * len(near)))]
    observations: Replicates
    if isinstance(data.observations, Observations):
        near = near[:: 1 + len(near) // _MOST_PAIRS]
        blocks = data.observations
        if _has_sites_to_spare(data):
            near, sites = _among_own_sites(near)
            estimate = estimate.at(sites)
            z = ranked(blocks.z[:, sites]) if blocks.estimated else blocks.z[:, sites]
            blocks = Observations(z, blocks.runs, blocks.estimated)
        observations = blocks.in_strata(strata, stratum)
    else:  # A series is long, so only these pairs' sites are ranked again, the quick way.
        near, sites = _among_own_sites(near[:: 1 + len(near) // _MOST_SERIES_PAIRS])
        estimate = estimate.at(sites)
        observations = ranked_in_strata(data, strata, stratum, sites, ties="random")

    likelihood = Likelihood(observations, estimate.process, near)
    surface = Surface(likelihood, np.arange(len(likelihood.sites)), tabled=False)
    slopes = likelihood.slopes(surface.log_a(estimate.theta))[:-1]
    noise = score_variance(surface, estimate.theta)

    # Each pair is compared with itself, so its own misfit and its gaps count for nothing.
    coverage = observations.coverage
    weight = np.minimum(coverage[:, near[:, 0]], coverage[:, near[:, 1]])
    weight = weight / np.maximum(weight.sum(axis=0), 1)  # (stratum, pair)

    def surplus(by_row: Floats) -> Floats:
        """(stratum, ...): each one's slopes, less its share of the pairs' totals."""
        by_stratum = by_row.reshape(*weight.shape, -1)
        return by_stratum.sum(axis=1) - weight @ by_stratum.sum(axis=0)

    leads = surplus(slopes)[:, 0]
    score = strata.x.T @ leads
    deviations = strata.x.T @ surplus(noise.deviations[:-1])
    variance = deviations @ deviations.T
    count = np.linalg.matrix_rank(variance, rtol=1e-9)
    if not count:
        return None
    square = score @ np.linalg.pinv(variance, rcond=1e-9) @ score  # Hotelling's
    spare = noise.groups - count
    chance = stats.f.sf(square * spare / (count * (noise.groups - 1)), count, spare)
    if name == TIME:
        leads = strata.x[:, 0] * score[0]
    per_value = leads / np.maximum(weight.sum(axis=1), 1e-9)
    return ChangeTest(float(chance), per_value, seasons_of(effects))


def _has_sites_to_spare(data: Data) -> bool:
    """Whether to rank the pairs' own sites, and spare the jackknife of all the sites' margins.

    Ranks cannot stand in for margins with a trend or a season, whose errors matter to the test.
    """
    is_steady = data.fitted is None or not data.fitted._varies
    return is_steady and len(data.sites) > 2 * _MOST_PAIRS


def _among_own_sites(pairs: Ints) -> tuple[Ints, Ints]:
    """The `pairs` as positions among the sites that they use, and those sites."""
    sites, ends = np.unique(pairs, return_inverse=True)
    return ends.reshape(-1, 2), sites


def margins_drift(data: Data, variables: Columns) -> bool:
    """Whether the unit Fréchet maxima still follow the `variables`, in level or in spread.

    A series is ranked within each stratum, which leaves nothing to pass for dependence.
    """
    observations = data.observations
    if not isinstance(observations, Observations):
        return False
    scores = ndtri(np.exp(-1 / ranked(observations.z)))
    x = coded(effects_of(variables), variables)
    design = np.column_stack([np.ones(len(x)), x])
    chances = [_chance_of_slope(np.nanmean(own, axis=1), design) for own in (scores, scores**2)]
    return min(chances) < LEVEL


def _chance_of_slope(values: Floats, design: Floats) -> float:
    """The F test of a regression against a constant."""
    left = np.square(values - design @ np.linalg.lstsq(design, values)[0]).sum()
    gained = np.square(values - values.mean()).sum() - left
    count = design.shape[1] - 1
    spare = len(values) - count - 1
    return float(stats.f.sf(gained / count / max(left / spare, 1e-300), count, spare))
