from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from variants import brute_force, knowing, on_the_globe

import bayes_nsbr as nsbr
from bayes_nsbr._margins.draws import best_transform
from bayes_nsbr._places import targets
from bayes_nsbr._places.area import area_weights, ground_points, sites_inside
from bayes_nsbr._result.access import sites_of

BOX = shapely.box(30, 30, 70, 60)
QUICK = {"draws": 12, "simulations": 800, "seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The Monte Carlo error")


@pytest.mark.parametrize("weight", [1, 0.7, 0.2, 0])
def test_levels_agree_with_brute_force(small_result, weight, monkeypatch):
    known, sill, range_ = knowing(small_result, weight=weight)
    monkeypatch.setattr(
        targets, "draw_margins", lambda margins, n, _: iter([best_transform(margins)] * n)
    )
    index, periods, n = sites_inside(known, BOX), np.array([2, 10, 100, 500]), 200_000
    rain = known.margins.to_data(brute_force(known, index, sill, range_, n), sites=index).values
    for statistic in ("mean", "max"):
        table = nsbr.areal_return_level(known, BOX, periods, statistic=statistic, draws=120, seed=0)
        fitted = table.sel(model="fitted")
        values = rain @ table["weight"].values if statistic == "mean" else rain.max(axis=1)
        exact, step = (
            np.quantile(values, 1 - 1 / periods + k / np.sqrt(periods * n)) for k in (0, 1)
        )
        noise = np.hypot(step - exact, fitted["mc_error"] / 4)  # The median is of 30 simulations.
        assert (abs(fitted["level"] - exact) < 4 * noise).all(), (
            fitted["level"].values - exact
        ) / noise.values
        assert (noise < 0.015 * exact).all()
    apart = np.random.default_rng(0).permuted(rain, axis=0).max(axis=1)
    assert abs(np.quantile(apart, 0.9) - fitted["level"][1]) > 8 * noise[1]


def test_one_site_has_its_own_return_level_and_the_margins_uncertainty(small_result):
    spot = shapely.Point(sites_of(small_result).coords[5]).buffer(0.01)
    table = nsbr.areal_return_level(small_result, spot, 50, seed=0).sel(model="fitted")
    own = small_result.margins.return_level(50).isel(site=5)
    width = (own["upper"] - own["lower"]).item()
    assert table["level"] == pytest.approx(own["level"].item(), abs=0.1 * width)
    assert table["upper"] - table["lower"] == pytest.approx(width, rel=0.25)
    assert table["mc_error"] < width / 20 and table["level"].attrs == {"units": "mm"}


def test_minima_mirror_maxima(small_result):
    maxima = small_result.margins.maxima.assign_attrs(extreme="min")
    cold = replace(small_result, margins=replace(small_result.margins, maxima=maxima))
    high = nsbr.areal_return_level(small_result, BOX, 20, statistic="max", **QUICK)
    low = nsbr.areal_return_level(cold, BOX, 20, statistic="min", **QUICK)
    np.testing.assert_allclose(low["level"], -high["level"])
    np.testing.assert_allclose(low["lower"], -high["upper"])
    with pytest.raises(nsbr.InputError, match='"min" for block minima'):
        nsbr.areal_return_level(cold, BOX, 20, statistic="max")


def test_seasonal_margins_follow_the_named_blocks(small_result):
    months = pd.date_range("2000", periods=60, freq="MS")
    maxima = small_result.margins.maxima.assign_coords(time=months).assign_attrs(block="month")
    maxima = maxima + 40 * np.cos(np.arange(60) * np.pi / 6)[:, None]
    seasonal = replace(small_result, margins=nsbr.fit_margins(maxima, "gev", harmonics=1, seed=0))
    winter, summer, year = (
        nsbr.areal_return_level(seasonal, BOX, 5, time=time, **QUICK)["level"][0].item()
        for time in ("2001-01", "2001-07", None)
    )
    assert winter - summer == pytest.approx(80, abs=10) and summer + 40 < year < winter


def test_weights_are_the_areas_of_the_voronoi_cells(small_result):
    index = sites_inside(small_result, BOX)
    points = shapely.multipoints(sites_of(small_result).coords[index])
    cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=BOX, ordered=True))
    weight, covered = area_weights(small_result, BOX, index)
    np.testing.assert_allclose(
        weight, shapely.area(shapely.intersection(cells, BOX)) / BOX.area, atol=1e-3
    )
    assert covered == 1


def test_points_are_spread_over_the_ground_by_its_area(small_result):
    bent = BOX - shapely.box(40, 40, 70, 60)
    points, weight, covered = ground_points(small_result, bent, 30)
    assert len(points) == 30 and covered == 1 and shapely.intersects_xy(bent, *points.T).all()
    np.testing.assert_allclose(weight @ points, bent.centroid.coords[0], atol=0.1)
    assert weight.max() < 2.5 * weight.min()


def test_an_area_without_a_site_agrees_with_blocks_simulated_there(small_result):
    around = shapely.union_all(shapely.buffer(shapely.points(sites_of(small_result).coords), 1))
    bare, options = BOX - around, {"draws": 60, "seed": 0}
    table = nsbr.areal_return_level(small_result, bare, 20, points=8, **options).sel(model="fitted")
    where = {name: table[name].values for name in "xy"}
    rain = nsbr.simulate_blocks(small_result, 40_000, **where, **options).values
    width = (table["upper"] - table["lower"]).item()
    level = np.quantile(rain @ table["weight"].values, 0.95)
    assert table["level"] == pytest.approx(level, abs=0.15 * width)
    assert np.quantile(rain, 0.95) > level + 0.3 * width  # One point's level is higher.
    assert nsbr.areal_return_level(small_result, bare, 20, **QUICK).sizes["point"] == 40


def test_an_area_may_cross_the_date_line_in_either_convention(small_result):
    globe, plain = on_the_globe(small_result, 170), on_the_globe(small_result, 10)
    expected = nsbr.areal_return_level(plain, shapely.box(16, 58, 24, 61), 20, **QUICK)["weight"]
    split = shapely.box(176, 58, 180, 61) | shapely.box(-180, 58, -176, 61)
    for area in (shapely.box(176, 58, 184, 61), shapely.box(-184, 58, -176, 61), split):
        weight = nsbr.areal_return_level(globe, area, 20, **QUICK)["weight"]
        np.testing.assert_allclose(weight, expected, atol=2e-3)


def test_thinning_and_uncovered_ground_are_reported(small_result):
    with pytest.warns(nsbr.DataWarning) as notes:
        table = nsbr.areal_return_level(
            small_result, shapely.box(-1e5, -1e5, 1e5, 1e5), 20, max_sites=9, **QUICK
        )
    said = " ".join(str(note.message) for note in notes)
    assert "100 sites, and 9 stand for them" in said and "cover 0% of the area" in said
    assert table["weight"].sum() == pytest.approx(1) and table["weight"].std() > 0.01


def test_refusals(small_result):
    ranks = replace(small_result, margins=nsbr.fit_margins(small_result.margins.maxima, "rank"))
    bow = shapely.Polygon([(0, 0), (90, 90), (90, 0), (0, 90)])
    for result, area, options, message in [
        (small_result, (0, 0, 9, 9), {}, "shapely Polygon"),
        (small_result, bow, {}, "not a valid polygon"),
        (small_result, shapely.box(200, 200, 300, 300), {}, "No site lies"),
        (small_result, BOX, {"time": 3}, "do not change with time"),
        (ranks, BOX, {}, "beyond the record"),
        ("result.nc", BOX, {}, "fit or load"),
    ]:
        with pytest.raises(nsbr.InputError, match=message):
            nsbr.areal_return_level(result, area, 100, **options)
