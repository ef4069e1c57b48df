"""Arrays that have the right type and the wrong meaning."""

import numpy as np
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._result.from_draws import _field

X, Y = np.random.default_rng(0).random((2, 20))


@pytest.fixture(scope="module")
def z():
    return nsbr.simulate(x=X, y=Y, sill=2, range=0.3, n=30, seed=0)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning", "error::bayes_nsbr.DataWarning")
def test_raw_maxima_draw_a_warning_from_score(z):
    result = nsbr.as_result(z, sill=2, range=0.3)
    for raw in (40 + 8 * np.log(z), 1.4 + 0.1 * np.log(z[:6])):
        with pytest.warns(nsbr.DataWarning, match="do not look unit Fréchet"):
            nsbr.score(result, raw, draws=2)
    for blocks in (z, z[:6], z[:1], z.where(z["site"] != z["site"][3])):
        nsbr.score(result, blocks, draws=2)


@pytest.mark.parametrize("shape", [(400, 20), (20, 400), (400, 3), (8, 20), (1, 20)])
def test_a_bare_matrix_over_sites_is_refused(z, shape):
    noise = np.random.default_rng(0).lognormal(0, 0.1, shape)
    with pytest.raises(nsbr.InputError, match=r"read as \(chain, draw\)"):
        nsbr.as_result(z, sill=noise * np.linspace(0.5, 4, shape[1]), range=0.3)


@pytest.mark.parametrize("shape", [(4, 20), (32, 500), (1, 400, 20), (400, 20, 1)])
def test_chains_and_the_advised_shapes_are_taken(z, shape):
    draws = np.random.default_rng(0).lognormal(0, 0.1, shape)
    assert _field("sill", draws, Sites.of(z)).shape == (*shape[:2], 20)
