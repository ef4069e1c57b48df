"""Events, their order, and their way back to the data's units."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import bayes_nsbr as nsbr
from bayes_nsbr._margins.draws import best_transform, draw_margins, draw_margins_at, margins_at
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._margins.series import order
from bayes_nsbr._margins.series.windows import stretch_starts

pytestmark = pytest.mark.filterwarnings("error", "ignore::bayes_nsbr.DataWarning")

SITES = np.arange(8)
CHANCES = (np.arange(20_000) + 0.5) / 20_000


def frechet(chances, sites=8):
    return np.tile(-1 / np.log(chances)[:, None], sites)


@pytest.fixture(scope="module")
def rain(days):
    return nsbr.fit_margins(days(dry=0.6, memory=0.5).round(1), "pareto", seed=1)


def test_top_holds_the_largest_values_in_order(days):
    series = days().round()
    series[4000:, 0] = np.nan
    events = nsbr.fit_margins(series, "pareto", seed=1)._events
    assert events.top.dtype == np.int32 and events.top.shape == (8, 823)
    for column, rows, size in zip(series.values.T, events.top, [300, 823], strict=False):
        assert (rows[size:] == -1).all() and len(set(rows[:size])) == size
        np.testing.assert_array_equal(column[rows[:size]], -np.sort(-column)[:size])
    again, other = (nsbr.fit_margins(series, "pareto", seed=s)._events.top for s in (1, 2))
    assert (again == events.top).all() and (other != events.top).any()


def test_broken_ties_keep_the_dependence():
    rng = np.random.default_rng(0)
    points = rng.random((20, 2))
    distance = cdist(points, points)
    exact = rng.standard_normal((10_000, 20)) @ np.linalg.cholesky(np.exp(-distance / 5)).T

    def shared(values, ties):
        top = order.largest_rows(values, np.full(20, 750), points, ties, rng)[:, :300]
        nearest = distance.argsort(axis=1)[:, 1]
        return np.mean([np.isin(top[k], top[nearest[k]]).mean() for k in range(20)])

    truth = shared(exact, "random")
    assert shared((2 * exact).round(), "conditional") == pytest.approx(truth, abs=0.05)
    assert shared((2 * exact).round(), "random") < truth - 0.08


def test_a_window_joins_peaks_that_arrive_late(days):
    series = days(sites=2)
    series[:, 1] = np.roll(series.values[:, 0], 2)

    def shared(window):
        top = nsbr.fit_margins(series, window=window, seed=1)._events.top[:, :50]
        return np.isin(*top).mean()

    assert shared(1) < 0.1 and shared(2) < 0.1 and shared(3) > 0.9


def test_events_are_the_maxima_of_stretches_within_a_year(days):
    series = days(12, units="mm")
    series[100, 0] = np.nan
    margins = nsbr.fit_margins(series, window=4, seed=1)
    events = margins.series
    starts = series.indexes["time"].get_indexer(events["time"].values)
    parts = np.split(np.arange(len(series)), starts[1:])
    assert starts[0] == 0 and max(map(len, parts)) == 4
    np.testing.assert_array_equal(events, [series.values[rows].max(axis=0) for rows in parts])
    year = series["time"].dt.year.values
    assert [year[rows[-1]] for rows in parts] == events["year"].values.tolist()
    assert events.isnull().sum() == 1 and events.attrs["units"] == "mm"
    np.testing.assert_array_equal(margins.maxima, series.groupby("time.year").max())


def test_a_lone_peak_is_centred_and_no_stretch_spans_a_break(label):
    series = label(np.zeros((200, 2)))
    series.values[[50, 99], 0] = 1, 2
    series = series.drop_isel(time=range(100, 150))
    starts = stretch_starts(series.assign_coords(year=series["time"].dt.year), 5, 0.03).tolist()
    assert starts[starts.index(48) + 1] == 53 and starts[starts.index(95) + 1] == 100


def test_the_largest_event_of_a_year_has_the_yearly_distribution(rain):
    z = frechet(np.linspace(0.05, 0.999, 50))
    events = best_transform(rain)(z * rain._events.per_year, SITES, None)
    np.testing.assert_allclose(events, rain.to_data(z))
    table = rain.parameters
    law = stats.genextreme(-table["shape"], table["location"], table["scale"])
    np.testing.assert_allclose(law.cdf(events), np.exp(-1 / z))


def test_low_values_are_the_records_own(rain):
    values = best_transform(rain)(frechet(CHANCES), SITES, None)
    record = rain.series.values
    np.testing.assert_allclose((values == 0).mean(axis=0), (record == 0).mean(axis=0), atol=0.01)
    low = [0.7, 0.8, 0.9]
    np.testing.assert_allclose(np.quantile(values, low, 0), np.quantile(record, low, 0), atol=0.3)


@pytest.mark.parametrize("case", ["rain", "temperature", "low flow"])
def test_every_draw_rises_without_a_jump(days, case):
    series = {
        "rain": days(dry=0.6, memory=0.5),
        "temperature": days(shape=-0.3) - 10 + 20 * days()["x"],
        "low flow": (days(shape=-0.3) - 33.4).assign_attrs(extreme="min"),
    }[case]
    margins = nsbr.fit_margins(series, "pareto", seed=1)
    rng = np.random.default_rng(0)
    places = Places.of(margins, x=rng.uniform(-1, 2, 8), y=rng.uniform(-1, 2, 8))
    at_sites = list(draw_margins(margins, 10, rng))
    z = np.tile(np.exp(np.linspace(-4, 12, 8000))[:, None], 8)
    for transform in [*at_sites, *draw_margins_at(margins, places, 10, rng)]:
        values = transform(z, SITES, None)
        steps = margins._sign * np.diff(values, axis=0)
        assert steps.min() > -1e-9 and (steps / (10 + abs(values[1:]))).max() < 0.01
        assert (values.min() >= 0) == (case != "temperature")
    for transform in at_sites:
        least = margins._sign * transform(z[:1], SITES, None)[0]
        np.testing.assert_allclose(least, series.min("time"))


def test_draws_have_the_intervals_of_the_levels(rain):
    z = frechet(np.array([0.99])) * rain._events.per_year
    drawn = [f(z, SITES, None)[0] for f in draw_margins(rain, 1500, np.random.default_rng(0))]
    levels = rain.return_level(100)
    bounds = np.quantile(drawn, [0.025, 0.975], axis=0)
    np.testing.assert_allclose(bounds, [levels["lower"], levels["upper"]], rtol=0.05)


def test_places_take_their_bodies_from_the_sites(rain):
    x, y = rain.maxima["x"].values, rain.maxima["y"].values
    z = frechet(CHANCES)
    own = best_transform(rain)(z, SITES, None)
    np.testing.assert_allclose(
        margins_at(rain, Places.of(rain, x=x, y=y))(z, SITES), own, atol=0.05
    )
    between = margins_at(rain, Places.of(rain, x=x[::-1], y=y))(z, SITES)
    np.testing.assert_allclose((between == 0).mean(axis=0), 0.6, atol=0.025)
    np.testing.assert_allclose(between.mean(axis=0), own.mean(), rtol=0.1)


def test_a_transform_takes_some_sites_and_keeps_gaps(rain):
    z = np.array([[np.nan, 0.0], [500.0, 3.0]])
    values = best_transform(rain)(z, np.array([5, 2]), None)
    assert np.isnan(values[0, 0]) and values[0, 1] == 0 and z[1, 0] == 500
    assert values[1, 0] == best_transform(rain)(np.full((1, 8), 500.0), SITES, None)[0, 5]


def test_for_maxima_the_best_transform_is_to_data(make):
    margins = nsbr.fit_margins(make(sites=8), seed=1)
    assert margins.series is None and margins.threshold is None and margins._events is None
    z = frechet(CHANCES[::1000])
    np.testing.assert_array_equal(best_transform(margins)(z, SITES, None), margins.to_data(z))
