"""Whether a single site, or a single pair, decides a region's parameters."""

import numpy as np

from bayes_nsbr._errors import list_some
from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._model.prior import to_theta
from bayes_nsbr._types import Floats

_SUSPECTS = 32  # the sites whose pairs pull hardest, and the shortest pairs
_DEVIATIONS = 3.0  # of the posterior
_FACTOR = 1.5
_LEVERAGE = 0.8
_STEP = 1e-3


def influence_warnings(posterior: Posterior) -> list[str]:
    """Sites without which a field would move far, and pairs that fix a parameter on their own.

    The move is one Newton step from the centre. A pair that the fit has bent itself to exerts no
    pull, but holds nearly all the information in its direction: its leverage is close to 1.
    """
    surface = posterior.surface
    theta = posterior.centre
    gaussian = posterior.gaussian
    likelihood = surface.at(theta)
    log_a = surface.log_a(theta)
    expand = to_theta(posterior.prior.slot)
    pairs, ids = likelihood.ends, likelihood.sites.ids
    information = (expand.T @ surface.information(theta) @ expand).toarray()
    prior = gaussian.smoothing / posterior.adjusted.weight + gaussian.level_precision
    inverse = np.linalg.inv(information + prior + 1e-6 * np.eye(len(prior)))

    def gradients(by_pair: Floats) -> Floats:
        return expand.T @ surface.pull_back(theta, np.pad(by_pair, ((0, 1), (0, 0))))

    pull = likelihood.slopes(log_a)[:-1]
    found = []
    total = np.bincount(pairs.ravel(), np.abs(pull).repeat(2), len(ids))
    sites = np.argsort(-total, kind="stable")[:_SUSPECTS]
    own = (pairs[:, :1] == sites) | (pairs[:, 1:] == sites)
    moves = (expand @ inverse @ gradients(own * pull[:, None])).T
    spread = gaussian.draw(200, np.random.default_rng(0)).std(axis=0)
    far = np.abs(moves) > np.maximum(_DEVIATIONS * spread, np.log(_FACTOR))
    moved = np.asarray(surface.process.split(far)[0].any(axis=1))  # (site, region)
    if moved.any():
        found.append(
            f"Site {list_some(ids[np.sort(sites[moved.any(axis=1)])])} largely decides the sill or "
            f"the range of region {list_some(posterior.region_names[moved.any(axis=0)])}. "
            "Check its record and its coordinates."
        )

    short = np.argsort(likelihood.distance, kind="stable")[:_SUSPECTS]
    rows = likelihood.observations.strata.rows(short, len(likelihood.pairs))
    below = likelihood.on_pairs(pairs[short]).slopes(log_a[rows] - _STEP)[:-1]
    own = gradients(1.0 * (np.arange(len(pairs))[:, None] == rows))
    by_row = (below - pull[rows]) / _STEP * (own * (inverse @ own)).sum(axis=0)
    leverage = by_row.reshape(-1, len(short)).sum(axis=0)
    if len(alone := pairs[short[leverage > _LEVERAGE]]):
        cure = 'Allow a nugget (nugget="auto"), or drop one of them.'
        if "nugget" in surface.process.learned:
            cure = "They measure the nugget, so check that both records are sound."
        found.append(
            f"The close sites {list_some(f'{ids[i]} and {ids[j]}' for i, j in alone)} fix a "
            f"parameter of the variogram almost alone. {cure}"
        )
    return found
