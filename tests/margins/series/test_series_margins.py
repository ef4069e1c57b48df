"""Margins of a series as users meet them: errors, warnings, levels anywhere, and files."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayes_nsbr as nsbr
from bayes_nsbr._margins.draws import draw_margins
from bayes_nsbr._margins.series.packing import pack_values, unpack_values
from bayes_nsbr._margins.storage import from_tree, to_tree
from bayes_nsbr._result.storage import read_tree, write_tree

pytestmark = pytest.mark.filterwarnings("error")


def fit(series, **options):
    return nsbr.fit_margins(series, "pareto", seed=1, **options)


def with_site_3(series, change):
    series = series.copy()
    series[:, 3] = change(series.values[:, 3])
    return series


def test_everything_works_in_years_with_a_short_site(days):
    series = days(units="mm")[100:-200]
    series[800:, 0] = np.nan
    margins = nsbr.fit_margins(series, threshold=0.97, seed=1)
    assert margins.kind == "pareto" and margins.threshold == 0.97 and not margins.warnings
    assert margins.maxima.attrs["block"] == "year"
    assert margins.maxima.count("time").values.tolist() == [1] + [28] * 7
    assert margins.parameters["threshold"].attrs == {"units": "mm"}
    assert stats.kstest(np.exp(-1 / margins.frechet[1:-1, 1:].values.ravel()), "uniform")[1] > 0.05
    assert margins.diagnostics()["ks_pvalue"].notnull().all() and margins.qq().sizes["rank"] == 28
    levels = margins.return_level(100)
    width = (levels["upper"] - levels["lower"]).values
    assert width[0] > 1.5 * width[1:].max()
    truth = stats.genpareto.ppf(0.99 ** (1 / 365.25), 0.1, scale=10)
    between = nsbr.predict_return_level(margins, 100, x=0.5, y=0.5)
    assert between["lower"] < truth < between["upper"] < 2 * truth
    assert nsbr.cross_validate_return_level(margins, 20)["reliable"]
    assert margins.stability()["level"].notnull().all()
    assert "30 years" in repr(margins)


def test_minima_and_units_change_nothing(days):
    series = days()
    plain = fit(series)
    cold = fit((1000 * series - 7e5).assign_attrs(extreme="min"))
    np.testing.assert_allclose(cold.frechet, plain.frechet, rtol=1e-5)
    expected = 7e5 - 1000 * plain.parameters["threshold"]
    np.testing.assert_allclose(cold.parameters["threshold"], expected)


def test_one_site_and_a_site_covariate(days):
    assert fit(days(sites=1).round()).return_level(100)["upper"].notnull().all()
    margins = fit(days(), covariates="x")
    assert margins._model.pooling.covariate_names == ("x",)


def test_the_margins_keep_their_own_copy(days):
    series = days()
    margins = fit(series)
    series[:] = 0
    assert margins.series.max() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 25}, "must be a probability"),
        ({"threshold": "0.9"}, "must be a probability"),
        ({"threshold": np.nan}, "must be a probability"),
        ({"threshold": 0.999}, "too few exceedances"),
        ({"threshold": 0.55}, "among the dry steps at sites 0"),
        ({"window": 0}, "window"),
        ({"window": 2.5}, "window"),
        ({"window": 40}, "at most 36"),
        ({"harmonics": 1}, "harmonics does not apply"),
        ({"covariates": {"warming": [1, 2]}}, "there are 12 blocks"),
        ({"ties": "average"}, "must break ties"),
    ],
    ids=str,
)
def test_bad_options_are_refused(days, options, message):
    with pytest.raises(nsbr.InputError, match=message):
        fit(days(12, dry=0.6), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v * np.nan, "no values at site 3"),
        (lambda v: np.where(np.arange(len(v)) % 3, v, np.nan), "too many gaps at site 3"),
        (lambda v: v * 0 + 4, "the same at site 3"),
        (lambda v: np.where(v > 90, v, 0), "too few exceedances at site 3"),
        (lambda v: np.minimum(v, 30), "fewer than 3 levels at site 3"),
    ],
)
def test_a_bad_site_is_named(days, change, message):
    with pytest.raises(nsbr.InputError, match=message):
        fit(with_site_3(days(12), change))


def test_short_series_and_maxima_are_refused(days, make):
    with pytest.raises(nsbr.InputError, match=r"too short.* 9\.0 years"):
        fit(days(9))
    fit(days(10))
    with pytest.raises(nsbr.InputError):
        fit(make())
    with pytest.raises(nsbr.InputError, match="threshold does not apply"):
        nsbr.fit_margins(make(), "gev", threshold=0.9)
    with pytest.raises(nsbr.InputError, match="have no threshold"):
        nsbr.fit_margins(make(), "rank").stability()


def test_a_dry_site_raises_the_default(days):
    with (
        pytest.warns(nsbr.DataWarning, match="Doubtful sites"),
        pytest.warns(nsbr.DataWarning, match="raised from 0.97 to 0.98.* site 3"),
    ):
        margins = fit(with_site_3(days(), lambda v: np.maximum(v - 50, 0)))
    assert margins.parameters["threshold"].min() > 0


def test_warnings_name_a_lone_value_and_a_trend(days):
    series = days()
    series[400, 3] = 999.9
    with pytest.warns(nsbr.DataWarning, match="999.9 at site 3 on 1992-02-05"):
        fit(series)
    with pytest.warns(nsbr.DataWarning, match="Use trend=True"):
        fit(days() * np.linspace(1, 1.5, len(series))[:, None])


@pytest.mark.filterwarnings("ignore:A lone value")
def test_a_tail_that_misses_the_yearly_maxima_warns(days):
    with pytest.warns(nsbr.DataWarning, match="try a higher threshold"):
        fit(days() + 150 * (days(seed=1).values > 60), threshold=0.8)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_file_gives_the_same_margins(days, make, tmp_path, calendar):
    series = days(12, dry=0.5, units="mm").round(1).convert_calendar(calendar)
    series[5, 2] = np.nan
    margins = fit(series, window=2)
    write_tree(to_tree(margins), tmp_path / "margins.nc")
    loaded = from_tree(read_tree(tmp_path / "margins.nc"))
    xr.testing.assert_identical(loaded.series, margins.series)
    xr.testing.assert_identical(loaded.parameters, margins.parameters)
    np.testing.assert_array_equal(loaded._events.top, margins._events.top, strict=True)
    assert repr(loaded) == repr(margins)
    z = np.exp(np.linspace(-1, 9, 80)).reshape(-1, 8)
    first, second = (next(draw_margins(m, 1, np.random.default_rng(0))) for m in (margins, loaded))
    np.testing.assert_array_equal(first(z, np.arange(8)), second(z, np.arange(8)))
    assert to_tree(margins).attrs["margins_version"] == 3
    assert to_tree(nsbr.fit_margins(make(), "rank")).attrs["margins_version"] == 2


@pytest.mark.parametrize(
    ("value", "dtype"),
    [(12.3, "int32"), (float(np.float32(12.3)), "float32"), (np.pi, "float64"), (1e300, "float64")],
)
def test_values_are_packed_only_if_they_come_back_exactly(value, dtype):
    values = np.ones((600, 2))
    values[-1] = value, np.nan
    stored, decimals = pack_values(values)
    assert stored.dtype == dtype
    np.testing.assert_array_equal(unpack_values(stored, decimals), values, strict=True)
