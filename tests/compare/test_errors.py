"""The standard error of a difference in validation scores, against its spread over new records."""

import numpy as np
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._compare.scores import FittedModel, Parts
from bayes_nsbr._inference.adjust.sandwich import standard_error
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._model.prior import Prior


def test_it_holds_on_ranked_blocks_where_the_runs_own_terms_fall_short():
    x, y = np.random.default_rng(0).random((2, 100))
    z = nsbr.simulate(x=x, y=y, sill=2, range=0.2, n=15 * 60, seed=0)
    data = prepare(nsbr.fit_margins(z, "rank"), run_length=1)
    likelihood = likelihood_of(data, "near-far", "brown-resnick", {})
    prior = Prior.stationary(likelihood.process)
    one, other = (FittedModel(np.zeros(100, int), prior, np.log([s, 0.2])) for s in (2.0, 1.8))
    totals, errors, plain = [], [], []
    for k in range(60):
        unseen = likelihood.part(np.arange(15 * 60) // 15 == k)
        parts = Parts(likelihood, [], unseen)
        first, second = (parts.score(m, brief=True).terms["validation_pl"] for m in (one, other))
        own = one.by_run(unseen) - other.by_run(unseen)
        assert (first - second).sum() == pytest.approx(own.sum())
        totals.append(own.sum())
        errors.append(standard_error(first - second))
        plain.append(standard_error(own))
    assert 0.85 < np.mean(errors) / np.std(totals) < 1.3
    assert np.mean(plain) / np.std(totals) < 0.85
