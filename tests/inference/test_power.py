import numpy as np
import pytest

import bayes_nsbr as nsbr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
X, Y = np.random.default_rng(0).random((2, 30))


def brownian(n, **options):
    """A range far beyond the domain makes the semivariogram sill h / range, here h / 0.5."""
    return nsbr.simulate(x=X, y=Y, sill=400.0, range=200.0, n=n, seed=1, **options)


def test_swiss_fit_matches_spatialextremes(data_dir):
    ranks = nsbr.fit_margins(nsbr.datasets.swiss_rain(), "rank", ties="average")
    fit = nsbr.fit_power(ranks, pairs="all")
    assert (fit.range, fit.smooth) == pytest.approx((35.91608, 0.622879), rel=1e-3)
    assert fit.loglik == pytest.approx(-567084.7878, abs=0.01)
    # SpatialExtremes takes the margins as known, and has its own estimate of the sensitivity.
    known = nsbr.fit_power(nsbr.fit_margins(ranks.frechet, "frechet"), pairs="all")
    np.testing.assert_allclose(known.standard_errors, [5.116, 0.0466], rtol=0.3)
    assert (fit.standard_errors > known.standard_errors).all()


def test_ushcn_fit_with_gaps_is_at_least_as_high_as_spatialextremes(data_dir):
    maxima = nsbr.datasets.ushcn_temperature()
    planar = nsbr.as_maxima(maxima.values, x=maxima["lon"].values, y=maxima["lat"].values)
    fit = nsbr.fit_power(nsbr.fit_margins(planar, "rank", ties="average"), pairs="all")
    # The reference stopped at its default tolerance.
    assert 0 <= fit.loglik + 36662553.03 < 1
    assert (fit.range, fit.smooth) == pytest.approx((3.0951, 0.81066), rel=5e-3)


@pytest.mark.parametrize("family", ["brown-resnick", "inverted"])
def test_a_known_variogram_is_recovered_in_any_unit(family):
    z = brownian(1500, family=family)
    fit = nsbr.fit_power(z, family=family)
    assert (np.abs([fit.range - 0.5, fit.smooth - 1]) < 3 * fit.standard_errors).all()
    assert fit.standard_errors["range"] < 0.05
    in_metres = nsbr.fit_power(z.assign_coords(x=z.x * 1e6, y=z.y * 1e6), family=family)
    assert (in_metres.range / 1e6, in_metres.smooth) == pytest.approx((fit.range, fit.smooth))


def test_standard_errors_match_the_spread_over_data_sets():
    z = brownian(80 * 60)
    fits = [nsbr.fit_power(z[k::80], run_length=1) for k in range(80)]
    spread = np.std([(fit.range, fit.smooth) for fit in fits], axis=0, ddof=1)
    np.testing.assert_allclose(np.mean([f.standard_errors for f in fits], 0), spread, rtol=0.25)


def test_extremal_coefficients_follow_the_data():
    z = brownian(1500)
    table = nsbr.mean_absolute_difference(
        nsbr.empirical_extremal_coefficient(z), nsbr.fit_power(z).extremal_coefficient()
    )
    assert table.loc["total", "mad"] < 0.02
    with pytest.raises(nsbr.InputError, match="asymptotically independent"):
        nsbr.fit_power(z, family="inverted").extremal_coefficient()


def test_data_that_cannot_determine_the_fit_are_reported():
    with pytest.raises(nsbr.InputError, match="same distance"):
        nsbr.fit_power(brownian(20), pairs=[[0, 1]])
    noise = -1 / np.log(np.random.default_rng(0).random((200, 30)))
    with pytest.warns(nsbr.FitWarning, match="not determined"):
        nsbr.fit_power(nsbr.as_maxima(noise, x=X, y=Y))
