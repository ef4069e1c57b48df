from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy.special import expit

import bayes_nsbr as nsbr
from bayes_nsbr._inference.data import prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._likelihood.pairwise import LAYER_STEP
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.families.kernels import BY_PARAMETER, SLOPE

REFERENCE = pd.read_csv(Path(__file__).with_name("mixture_density.csv"))


def test_reference_densities_and_slopes():
    assert len(REFERENCE) == 54
    for row in REFERENCE.itertuples():
        z = nsbr.as_maxima([[row.z1, row.z2]], x=[0, 1], y=[0, 0])
        terms = {"mixture_weight": row.weight}
        # With a vanishing range, a^2 is twice the sill.
        value = nsbr.pairwise_loglik(z, row.a**2 / 2, 1e-6, pairs="all", family="mixture", **terms)
        assert value == pytest.approx(row.logpdf, rel=1e-8)
        likelihood, log_a = likelihood_of(prepare(z), "all", "mixture", terms), np.log([row.a])
        for which, expected in ((SLOPE, row.dlogpdf_dloga), (BY_PARAMETER, row.dlogpdf_dweight)):
            found = [likelihood.by_pair(log_a)[0, which], likelihood.by_replicate(log_a, which)[0]]
            np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(("end", "family"), [(1, "brown-resnick"), (0, "inverted")])
def test_the_ends_are_the_other_families(end, family):
    z = nsbr.simulate(x=np.arange(12), y=np.zeros(12), sill=2, range=3, n=30, family=family, seed=0)
    z[3, 4] = np.nan
    expected = nsbr.pairwise_loglik(z, 2, 3, family=family)

    def gap(distance):
        terms = {"family": "mixture", "mixture_weight": abs(end - distance)}
        return abs(nsbr.pairwise_loglik(z, 2, 3, **terms) - expected)

    assert gap(0) == 0 and gap(1e-15) < 1e-6 and gap(1e-9) < 1e-4
    assert gap(0.3) > 1


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("middle", [-1.5, 0.0, 1.5])  # logits of the weight
def test_the_layered_table_follows_the_exact_likelihood(middle, pooled):
    (x, y, regions), fields = oracle.grid(8), np.log([1, 2, 3, 4, *[0.3] * 4])
    model = {"sill": 1 + regions, "range": 0.3, "family": "mixture"}
    z = nsbr.simulate(x=x, y=y, n=60, seed=0, mixture_weight=expit(middle), **model)
    likelihood = likelihood_of(prepare(z), "near-far", "mixture", {})
    process = likelihood.process.starting_at(np.append(fields, middle))
    surface = Surface(likelihood.under(process), regions, pooled=pooled)

    def compare(steps):
        logits = middle + LAYER_STEP * np.array(steps)
        exact = [nsbr.pairwise_loglik(z, mixture_weight=expit(t), **model) for t in logits]
        return np.array(
            [surface.value_and_gradient(np.append(fields, t))[0] for t in logits]
        ), exact

    np.testing.assert_allclose(*compare([-1, 0, 1]), rtol=1e-8)
    for reach, share in ((1, 0.02), (2, 0.1)):  # between the layers, and as far again beyond them
        table, exact = compare(np.linspace(-reach, reach, 5))
        assert np.abs(table - exact).max() < share * np.ptp(exact)
