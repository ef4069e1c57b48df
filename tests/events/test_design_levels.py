"""Areal levels of events, and the return period of what was observed."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from variants import knowing, on_the_globe

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main
from bayes_nsbr._places import targets
from bayes_nsbr._places.area import area_size, sites_inside
from bayes_nsbr._places.ground_mean import gauges_for_ground
from bayes_nsbr._places.support import support_of
from bayes_nsbr._report.widespread import widest_events
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._risk import levels, rarity
from bayes_nsbr._risk.rare_events import weighted_replicates
from bayes_nsbr._risk.recorded import recorded_levels

BOX = shapely.box(20, 10, 90, 90)
SMALL = shapely.box(45, 45, 50, 50)
QUICK = {"draws": 16, "simulations": 800, "seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The Monte Carlo error")


def with_series(result, series):
    events = replace(result.margins._events, series=series)
    return replace(result, margins=replace(result.margins, _events=events))


@pytest.fixture
def known_margins(monkeypatch):
    def best(margins, n, _):
        return iter([targets.best_transform(margins)] * n)

    monkeypatch.setattr(targets, "draw_margins", best)


@pytest.fixture(scope="module")
def table(event_result):
    return nsbr.areal_return_level(event_result, BOX, [2, 10, 100], points=10, draws=49, seed=0)


@pytest.fixture(scope="module")
def brute(event_result):
    """Plain simulated events at the sites, in mm."""
    z = draws_of(event_result).point_estimate().simulate(200_000, np.random.default_rng(0))
    return targets.best_transform(event_result.margins)(z, np.arange(12))


@pytest.mark.parametrize("weight", [1, 0.1, 0])
def test_weighted_replicates_give_the_closed_form_at_the_chances_of_events(small_result, weight):
    draws = draws_of(knowing(small_result, weight=weight)[0]).at(np.arange(5))
    z, share = weighted_replicates(next(iter(draws)), 1e-7, 60_000, np.random.default_rng(0))
    chance = np.array([1e-2, 1e-4, 1e-6])
    passed = z[:, :, None] > -1 / np.log1p(-chance)
    np.testing.assert_allclose(share @ passed[:, 0], chance, rtol=0.1)
    a = draws.a(2, 3)
    exact = draws.joint_exceedance(a[:, None], chance)[0]
    np.testing.assert_allclose(share @ (passed[:, 2] & passed[:, 3]), exact, rtol=0.15)
    assert draws.joint_exceedance(2 * a[:, None], chance)[0, -1] < 0.85 * exact[-1]


@pytest.mark.parametrize("statistic", ["mean", "max"])
def test_levels_agree_with_brute_force(event_result, brute, known_margins, statistic):
    periods = np.array([2, 10])
    found = nsbr.areal_return_level(
        event_result, BOX, periods, statistic=statistic, points=0, draws=64, seed=0
    )
    rain = brute[:, sites_inside(event_result, BOX)]
    apart = np.random.default_rng(0).permuted(rain, axis=0)
    exact, independent = (
        np.quantile(
            v @ found["weight"].values if statistic == "mean" else v.max(axis=1),
            (1 - 1 / periods) ** (1 / event_result._process.per_block),
        )
        for v in (rain, apart)
    )
    np.testing.assert_allclose(found["level"][0], exact, rtol=0.04)
    assert abs(independent / exact - 1).max() > 0.08
    assert ("reduction_factor" in found) == (statistic == "mean")


def test_the_factor_is_the_level_over_a_points_and_falls_with_the_area(event_result, table):
    fitted = table.sel(model="fitted")
    point = nsbr.predict_return_level(event_result, [2, 10, 100], x=table["x"], y=table["y"])
    expected = fitted["level"] / point["level"].dot(table["weight"])
    np.testing.assert_allclose(fitted["reduction_factor"], expected, rtol=0.03)
    small = nsbr.areal_return_level(event_result, SMALL, [2, 10, 100], **QUICK)
    assert small.sizes["point"] == 40 and small["record"].isnull().all()
    assert (small["reduction_factor"][0] > fitted["reduction_factor_upper"]).all()

    ax = Figure().add_subplot()
    nsbr.plots.reduction_factor([table, small], ax=ax)
    assert list(ax.lines[0].get_xdata()) == pytest.approx([25, BOX.area], rel=0.1)
    with pytest.raises(nsbr.InputError, match="no reduction factor"):
        nsbr.plots.reduction_factor([table, small[["level"]]])


def test_heat_has_no_factor(event_result):
    warm = with_series(event_result, event_result.margins.series + 273)
    assert event_result.margins._true_zero and not warm.margins._true_zero


def test_an_areas_size_on_the_globe_is_in_square_km(small_result):
    size = area_size(on_the_globe(small_result, 10), shapely.box(10, 59.5, 11, 60.5))
    assert size == pytest.approx(111.2**2 / 2, rel=0.001)


def test_the_records_figure_is_that_of_its_complete_years(event_result, event_series, table):
    weight = support_of(event_result, BOX, 0, 200).labelled_weight
    mean = event_series.dot(weight)
    maxima = mean.groupby("time.year").max()
    expected = [*np.quantile(maxima, [0.5, 0.9], method="weibull"), np.nan]
    np.testing.assert_allclose(table["record"], expected, rtol=1e-5)
    gappy = mean.where((mean["time.year"] > 1999) | (mean["time.month"] == 6)).values
    (median,) = recorded_levels(event_result, gappy, np.array([2]))
    assert median == pytest.approx(np.median(maxima[9:]))

    ax = Figure().add_subplot()
    nsbr.plots.risk(table, ax=ax)
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), table["record"])


def test_an_event_at_the_areal_level_has_its_period(event_result, table):
    for period in (2, 100):
        values = np.full(12, table["level"].sel(model="fitted", period=period))
        values[0] = np.nan
        found = nsbr.return_period(event_result, values, area=BOX, points=10, draws=49, seed=0)
        assert float(found["period"]) == pytest.approx(period, rel=0.15)
        assert found["lower"] < period < found["upper"] and not found.attrs["decisive"]


def test_a_block_at_the_areal_level_has_its_period(small_result):
    area = shapely.box(30, 30, 70, 60)
    level = nsbr.areal_return_level(small_result, area, 20, draws=100, seed=0)["level"][0]
    found = nsbr.return_period(small_result, np.full(100, level), area=area, draws=100, seed=0)
    assert float(found["period"]) == pytest.approx(20, rel=0.15) and "per_year" not in found


def test_periods_agree_with_brute_force_at_the_sites_that_reported(
    event_result, brute, known_margins
):
    def period(happens):
        return 1 / event_result._process.in_a_block(happens.mean())

    ask = partial(nsbr.return_period, event_result, {"0": 90, "1": 80, "5": 40}, draws=49, seed=0)
    three = brute[:, [0, 1, 5]]
    assert ask()["period"] == pytest.approx(period(three.mean(axis=1) >= 70), rel=0.12)
    wide = ask(statistic="extent", levels=75)
    assert wide["value"] == pytest.approx(2 / 3)
    assert wide["period"] == pytest.approx(period((three > 75).sum(axis=1) >= 2), rel=0.12)
    assert period((brute > 75).sum(axis=1) >= 2) < 0.8 * wide["period"]


def test_the_gauges_estimate_is_as_variable_as_the_grounds_mean(small_result):
    known, sill, range_ = knowing(small_result, (1.0, 1.0), (25.0, 25.0), weight=0)
    area = shapely.box(35, 35, 65, 65)
    ground = support_of(known, area, 20, 200)
    gauges, ratio = gauges_for_ground(known, area, ground, np.arange(0, 100, 6))
    x, y = np.vstack([ground.targets.sites.coords, gauges.targets.sites.coords]).T
    z = nsbr.simulate(x=x, y=y, sill=sill[0], range=range_[0], n=40_000, family="inverted", seed=0)
    on_ground, at_gauges = np.split(z.values**0.1, [20], axis=1)
    level = np.quantile(on_ground @ ground.weight, 0.99)
    assert ratio == pytest.approx(1, abs=0.01)
    assert np.mean(at_gauges @ gauges.weight > level) == pytest.approx(0.01, rel=0.25)
    assert np.mean(at_gauges[:, gauges.weight.argmax()] > level) > 0.02


def test_one_gauge_does_not_tell_a_large_areas_mean(event_result):
    with pytest.warns(nsbr.DataWarning, match="Too few sites"):
        nsbr.return_period(event_result, {"0": 50}, area=BOX, points=10, **QUICK)


def test_common_and_impossible_events(event_result):
    dry = nsbr.return_period(event_result, np.zeros(12), **QUICK)
    assert dry["period"] == 1 and dry["per_year"] == pytest.approx(event_result._process.per_block)
    with pytest.warns(nsbr.FitWarning, match="beyond 1,000,000 years"):
        flood = nsbr.return_period(event_result, np.full(12, 1e5), **QUICK)
    assert np.isinf(flood["period"]) and not flood.attrs["decisive"]


def test_an_event_far_beyond_the_rest_decides_its_own_period(event_result):
    series = event_result.margins.series.copy()
    series[100] = 2 * series.mean("site").max()
    for observed in ("1992-06-09", series[100]):
        with pytest.warns(nsbr.FitWarning, match="1992-06-09 alone decides"):
            assert nsbr.return_period(with_series(event_result, series), observed, **QUICK).decisive
    series[1000] = 0.95 * series[100]
    assert not nsbr.return_period(with_series(event_result, series), "1992-06-09", **QUICK).decisive


@pytest.mark.parametrize("options", [{}, {"statistic": "extent"}])
def test_minima_mirror_maxima(small_result, options):
    maxima = small_result.margins.maxima
    cold = replace(small_result.margins, maxima=maxima.assign_attrs(extreme="min"))
    options = options | QUICK | {"area": shapely.box(30, 30, 70, 60)}
    row = int(maxima.mean("site").values.argsort()[-5])
    high = nsbr.return_period(small_result, row, **options)
    low = nsbr.return_period(replace(small_result, margins=cold), -maxima[row], **options)
    assert high["period"] == low["period"] > 2 and abs(low["value"]) == high["value"]


def test_the_report_lists_the_widest_events(event_result):
    rows = widest_events(event_result)["rows"]
    level = event_result.margins.return_level(2)["level"]
    assert rows[0]["count"] == f"{(event_result.margins.series > level).sum('site').max():d} of 12"
    found = nsbr.return_period(event_result, rows[-1]["time"], statistic="extent", draws=49, seed=1)
    assert float(rows[-1]["cells"][0][0]) == pytest.approx(found["period"].item(), rel=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "max"}, "is not known"),
        ({"site_period": 2}, "go with"),
        ({"statistic": "extent", "site_period": 2, "levels": 30}, "not both"),
        ({"statistic": "extent", "site_period": 1}, "above 1"),
        ({"statistic": "extent", "levels": np.nan}, "No site has both"),
        ({"statistic": "extent", "area": SMALL}, "holds no site"),
        ({"area": SMALL, "points": 0}, "holds no site"),
        ({"points": 5}, "area="),
        ({"area": (0, 0, 1, 1)}, "shapely Polygon"),
    ],
)
def test_refusals(event_result, options, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.return_period(event_result, "1991-06-01", **options)


def test_the_commands(event_result, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    quick_period = partial(nsbr.return_period, draws=10)
    monkeypatch.setattr(levels, "areal_return_level", partial(nsbr.areal_return_level, draws=10))
    monkeypatch.setattr(rarity, "return_period", quick_period)
    event_result.save("result.nc")
    feature = {"properties": {"name": "=basin"}, "geometry": BOX.__geo_interface__}
    (tmp_path / "areas.json").write_text(json.dumps({"type": "Feature", **feature}))
    (tmp_path / "storm.csv").write_text("site,value\n0,90\n1,\n5,60\n")

    def run(command):
        assert main([*command.split(), "--out", "out.csv"]) == 0
        return pd.read_csv("out.csv")

    rows = run("risk . --areas areas.json --period 2 100 --points 5")
    assert rows["record"].notna().tolist() == [True, False] and rows["reduction_factor"].max() < 1
    assert "in the same day" in capsys.readouterr().out
    rows = run("rarity . --observed 1991-06-01 1991-06-02 --areas areas.json --points 0")
    assert rows["area"].tolist() == ["'=basin"] * 2 and rows["observed"][1] == "1991-06-02"
    rows = run("rarity . --values storm.csv --statistic extent --levels 70")
    expected = quick_period(event_result, {"0": 90, "5": 60}, statistic="extent", levels=70, seed=0)
    assert rows["period"][0] == pytest.approx(expected["period"].item()) and rows["sites"][0] == 2
    for command, message in [
        ("--values areas.json", "columns site and value"),
        ("--values storm.csv --out storm.csv", "would replace the input"),
        ("--observed 1991-06-01 --levels 3", "--statistic extent"),
        ("--observed 1891-06-01", "is no event"),
    ]:
        assert main(["rarity", ".", *command.split()]) == 2 and message in capsys.readouterr().err
