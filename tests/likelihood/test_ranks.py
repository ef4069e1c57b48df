"""The shared polynomials of ranked data, against the families' own kernels."""

import numpy as np
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._likelihood.observations import Observations, ranked
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._model.families.kernels import SLOPE, VALUE
from bayes_nsbr._model.families.mixture import WEIGHT
from bayes_nsbr._model.process import Process


@pytest.fixture(scope="module")
def record():
    """Ranks, at sites with no gap, one gap, a rare number of gaps, and a tie."""
    x, y = np.random.default_rng(0).random((2, 60))
    z = nsbr.simulate(x=x, y=y, sill=2, range=0.3, n=30, seed=0)
    values = z.values.copy()
    values[np.arange(12), np.arange(12)] = np.nan
    values[:5, 12], values[0, 13] = np.nan, values[1, 13]
    return ranked(values), Sites.of(z), np.column_stack(np.triu_indices(60, 1))[::3]


def both(record, family, learned=()):
    z, sites, pairs = record
    process = Process(sites, family=FAMILIES[family], given={WEIGHT: 0.4}, learned={*learned})
    weights = np.linspace(0.5, 1.5, len(z))
    return (
        Likelihood(Observations.independent(z, estimated=flag), process, pairs, weights)
        for flag in (True, False)
    )


@pytest.mark.parametrize("family", ["brown-resnick", "inverted", "mixture"])
def test_terms_and_slopes_are_those_of_the_kernels(record, family):
    quick, plain = both(record, family)
    assert np.flatnonzero(~quick._ranks.covered).tolist() == [12, 13]
    assert plain._ranks is None
    log_a = np.linspace(-5, 4, len(plain.pairs))  # beyond the panels at both ends
    for which in (VALUE, SLOPE):
        ours, theirs = (next(each.terms(log_a, which))[1] for each in (quick, plain))
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(quick.slopes(log_a), plain.slopes(log_a), rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("learned", [(), (WEIGHT,)])
def test_the_table_is_the_one_that_the_kernels_build(record, learned):
    quick, plain = both(record, "mixture", learned)
    assert quick.table().built.mean() > 0.9
    assert not plain.table().built.any()
    theta = quick.process.join(np.log([1.5, 0.2]))
    ours, theirs = (Surface(each, np.zeros(60, np.int64)) for each in (quick, plain))
    for got, wanted in zip(*(s.value_and_gradient(theta) for s in (ours, theirs)), strict=True):
        np.testing.assert_allclose(got, wanted, rtol=1e-9)


def test_values_that_are_only_close_to_ranks_are_not_taken_for_them(record):
    z, sites, pairs = record
    close = Observations.independent(z * (1 + 1e-6), estimated=True)
    assert Likelihood(close, Process(sites), pairs)._ranks is None
