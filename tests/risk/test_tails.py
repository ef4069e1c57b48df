"""The importance samplers far out in the tail, where brute force cannot follow."""

import numpy as np
import pytest

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.process import Process
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._risk.rare_blocks import calm_blocks, stormy_blocks, weighted_blocks
from bayes_nsbr._risk.storms import Event, closed_theta, enumerated

SITES = Sites.at([0, 1, 0.2], [0, 0, 0.7])
DRAW = Draw(Process(SITES), np.log([0.5, 1.0, 0.7, 2.0, 3.0, 2.0]))
MATRIX = DRAW.covariance()
THETA = closed_theta(MATRIX[None])[0, -1]


@pytest.mark.parametrize("period", [10, 1000])
@pytest.mark.parametrize("inverted", [False, True])
def test_weighted_blocks_give_the_closed_form(period, inverted):
    """Each event's level is set so that the event itself has this return period."""
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        pool = DRAW.simulate(250, rng)
        if inverted:  # All three exceed with the chance p^theta.
            z, weight = calm_blocks(pool, period, 2000, rng)
            event = z.min(axis=1) > -1 / np.log1p(-(period ** (-1 / THETA)))
        else:  # None exceeds with the chance exp(-theta / level).
            z, weight = stormy_blocks(pool, MATRIX, period, 2000, rng)
            event = z.max(axis=1) > -THETA / np.log1p(-1 / period)
        found.append(period * weight @ event)
    error = np.std(found) / np.sqrt(len(found))
    assert abs(np.mean(found) - 1) < 4 * error < 0.15


@pytest.mark.parametrize("weight", [0.2, 0.7])
def test_weighted_blocks_of_the_mixture_give_the_closed_form(weight):
    rng, level, found = np.random.default_rng(0), -1 / np.log1p(-1e-3), []
    for _ in range(200):
        z, chance = weighted_blocks(DRAW.simulate(250, rng), MATRIX, weight, 1000, 2000, rng)
        found.append([chance @ ((z > level).sum(axis=1) >= count) for count in (1, 3)])
    theta = closed_theta(MATRIX[None])[0]
    exact = [enumerated(theta, weight, Event(k, False, np.array([1e-3])))[0] for k in (1, 3)]
    ratio = np.array(found) / exact
    error = ratio.std(axis=0) / np.sqrt(len(found))
    assert (abs(ratio.mean(axis=0) - 1) < 4 * error).all() and (error < 0.02).all()
