import numpy as np
import pytest
import xarray as xr
from scipy.stats import genpareto

import bayes_nsbr as nsbr
from bayes_nsbr._margins.draws import best_transform
from bayes_nsbr._margins.series import change
from bayes_nsbr._margins.storage import from_tree, to_tree

pytestmark = pytest.mark.filterwarnings("ignore:A lone value")


def level(margins, time, period=20):
    return margins.return_level(period, time=time)["level"].values


def test_covariates_are_given_in_their_own_units(make):
    warming = 14 + np.linspace(0, 1, 40) ** 2
    fitted = nsbr.fit_margins(make() + 5 * warming[:, None], covariates={"warming": warming})
    margins = from_tree(to_tree(fitted))
    np.testing.assert_allclose(level(margins, {"warming": 15}), level(margins, 1989))
    with pytest.warns(nsbr.DataWarning, match="warming = 17 lies 2 beyond the record"):
        rise = level(margins, {"warming": 17}) - level(margins, 1989)
    np.testing.assert_allclose(rise, 2 * margins.parameters["location_warming"])
    at_one = margins.to_data(np.ones((3, 12)), time={"warming": 14})
    np.testing.assert_allclose(at_one, margins.to_data(np.ones((3, 12)), time=1950))
    for time, message in [(2050, "does not say what warming is"), ({"warming": "2"}, "one number")]:
        with pytest.raises(nsbr.InputError, match=message):
            level(margins, time)

    older = to_tree(fitted)
    del older["gev"].attrs["covariate_means"]
    np.testing.assert_allclose(level(from_tree(older), 1989), level(margins, 1989))
    with pytest.raises(nsbr.InputError, match="saved without the values"):
        level(from_tree(older), {"warming": 15})


@pytest.mark.filterwarnings("ignore:The climate of")
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_date_beyond_the_record_keeps_its_season(seasonal, calendar):
    maxima = seasonal[:-5].convert_calendar(calendar, use_cftime=calendar != "standard")
    margins = nsbr.fit_margins(maxima, trend=True, harmonics=1)
    slope = margins.parameters["location_trend"].values
    for later, earlier in [("2050-03", "2010-03"), (2050, "2010"), ("2050-11-01", "2010-11")]:
        np.testing.assert_allclose(
            level(margins, later) - level(margins, earlier), 40 * slope, atol=1e-6
        )
    assert margins.return_level(20, time=2050).attrs["climate"] == "2050, on average"


def test_the_mean_trend_allows_for_dependent_sites(make):
    def width(reach):
        (effect,) = nsbr.fit_margins(make(60, 25, reach=reach), "gev", trend=True)._effects
        return np.ptp(effect.mean) / np.ptp(effect.at_sites, axis=0).mean()

    assert width(0) == pytest.approx(1 / 5, rel=0.3) and width(100) > 0.9


def test_a_series_that_grows_by_a_factor(days):
    series = days(dry=0.6, sites=20)
    growth = np.exp(0.015 * (series["time"].dt.year.values - 2005.5))
    margins = nsbr.fit_margins((series * growth[:, None]).round(1), "pareto", trend=True, seed=0)
    truth = genpareto.isf((1 - 0.95 ** (1 / 365)) / 0.4, 0.1, scale=10)
    for year, factor in [(1991, growth[0]), (2020, growth[-1])]:
        assert level(margins, year).mean() == pytest.approx(truth * factor, rel=0.06)
    p = margins.parameters
    assert 0.6 < np.std((p["log_scale_trend"] - 0.015) / p["log_scale_trend_sd"]) < 1.4

    # The ranks behind the dependence are rid of the trend.
    exceeding = series["time"].dt.year.values[margins._events.top[:, :300]]
    assert exceeding.mean() == pytest.approx(2005.5, abs=0.3)
    z = -1 / np.log(np.array([[0.3], [0.8], [0.8]]))
    dry, first, last = best_transform(margins)(np.tile(z, 20), np.arange(20), np.array([29, 0, 29]))
    assert not dry.any() and (last / first).mean() == pytest.approx(growth[-1] / growth[0], rel=0.1)


@pytest.mark.parametrize("extreme", ["max", "min"])
def test_a_rounded_series_that_shifts_with_a_covariate(label, extreme):
    rng = np.random.default_rng(0)
    series = label(rng.normal(0, 3, (10957, 10)))
    warming = xr.DataArray(rng.uniform(0, 1, 30), {"time": np.arange(1991, 2021)})
    by_day = warming.sel(time=series["time"].dt.year).values
    values = (series + 2 * by_day[:, None]).round()
    values[:3000, 0] = np.nan
    values = (-values if extreme == "min" else values).assign_attrs(extreme=extreme)
    first, *others = (
        nsbr.fit_margins(values, "pareto", covariates={"warming": given}, seed=0)
        for given in (warming, warming.values, by_day)
    )
    p = first.parameters
    assert p["location_warming"].mean() == pytest.approx(2, abs=0.2)
    assert "log_scale_warming" not in p
    for other in others:
        np.testing.assert_allclose(other.parameters["location"], p["location"], atol=0.01)
    stable = first.stability(20).sel(threshold=first.threshold, method="nearest")
    mean_climate = level(first, {"warming": warming.mean()}).mean()
    assert stable["level"] == pytest.approx(mean_climate, abs=0.3)


def test_one_cold_day_gives_heat_no_true_zero(label):
    heat = label(np.random.default_rng(0).normal(25, 3, (4000, 3)))
    heat[0, 0] = 1
    assert "log_scale_trend" not in nsbr.fit_margins(heat, "pareto", trend=True).parameters


def test_the_threshold_is_a_quantile_regression():
    rng = np.random.default_rng(0)
    terms = np.linspace(-1, 1, 30)[:, None]
    year = np.repeat(np.arange(30), 200)
    values = rng.normal(3 * terms[year, 0])
    found = change._threshold_slopes(values, year, 180, terms, terms / terms.var())
    slopes = np.linspace(2.7, 3.3, 121)
    residuals = values - np.outer(slopes, terms[year])
    residuals -= np.quantile(residuals, 0.97, axis=1, keepdims=True)
    loss = (residuals * (0.97 - (residuals < 0))).sum(axis=1)
    assert found == pytest.approx(slopes[loss.argmin()], abs=0.015)


def test_a_site_needs_years_for_its_trend(days):
    series = days(12)
    series[:2500, 2] = np.nan
    with pytest.raises(nsbr.InputError, match=r"need 8 years .* at site 2"):
        nsbr.fit_margins(series, "pareto", trend=True)
