from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.stats import genextreme
from variants import brute_force, knowing

import bayes_nsbr as nsbr
from bayes_nsbr import plots
from bayes_nsbr._cli.main import main
from bayes_nsbr._margins.draws import best_transform
from bayes_nsbr._report.table import levels_csv, sites_csv
from bayes_nsbr._risk import fixed_levels
from bayes_nsbr._risk.ratio import ratio_bounds

pytestmark = pytest.mark.filterwarnings("ignore:The Monte Carlo error", "ignore:Some values lie")
YEARS = np.arange(1961, 2021)


@pytest.fixture(scope="module")
def warming(small_result):
    """The simulated rain, which rises by 0.2 mm a year."""
    maxima = small_result.margins.maxima.assign_coords(time=YEARS).assign_attrs(block="year")
    maxima = maxima.copy(data=maxima.values + 0.2 * (YEARS - YEARS.mean())[:, None])
    return replace(small_result, margins=nsbr.fit_margins(maxima, trend=True, seed=0))


@pytest.fixture
def certain(monkeypatch):
    """Margins without uncertainty."""
    monkeypatch.setattr(fixed_levels, "draw_margins", lambda m, n, _: [best_transform(m)] * n)


def gev_in(result, years):
    p = result.margins.parameters
    location = p["location"].values + np.outer(years - YEARS.mean(), p["location_trend"])
    return -p["shape"].values, location, p["scale"].values


def fitted(result, *arguments, **options):
    options = {"draws": 10, "seed": 0} | options
    return nsbr.exceedance_probability(result, *arguments, **options).sel(model="fitted")


def test_one_site_has_the_chance_of_its_gev(warming, certain):
    each = genextreme.sf(60, *gev_in(warming, np.append(YEARS, 2050)))[:, 4]
    assert fitted(warming, 4, levels=60)["probability"] == pytest.approx(each[:-1].mean(), 1e-4)
    with pytest.warns(nsbr.DataWarning, match="30 years beyond the record, 1961 to 2020"):
        table = fitted(warming, 4, levels=60, time=2050, baseline=1961)
    assert table["ratio"] == pytest.approx(each[-1] / each[0], 1e-4)
    assert (table.attrs["climate"], table.attrs["baseline"]) == ("2050", "1961")


@pytest.mark.parametrize("kind", ["minima", "dry", "monthly", "rank"])
def test_a_return_level_has_the_chance_of_its_period(small_result, certain, kind):
    maxima = small_result.margins.maxima
    options = {"kind": "rank"} if kind == "rank" else {"kind": "gev", "trend": True}
    if kind == "minima":
        maxima = maxima.assign_attrs(extreme="min")
    elif kind == "dry":
        maxima = (maxima - 26).clip(0)
    elif kind == "monthly":  # more blocks than are visited
        values = np.tile(maxima, (3, 1)) + 20 * np.cos(np.arange(180) * np.pi / 6)[:, None]
        months = pd.date_range("2000", periods=180, freq="MS")
        maxima = nsbr.as_maxima(values, x=maxima["x"].values, y=maxima["y"].values, time=months)
    result = replace(small_result, margins=nsbr.fit_margins(maxima, seed=0, **options))
    level = result.margins.return_level(20)["level"][5]
    assert fitted(result, 5, levels=level.item())["probability"] == pytest.approx(0.05, rel=0.01)


@pytest.mark.parametrize(
    ("size", "weight", "time"),
    [(2, 1, 2020), (3, 0.5, None), (3, 0, 2020), (5, 0.5, None), (14, 0.5, 2020), (14, 1, None)],
)
def test_unequal_levels_agree_with_brute_force(warming, certain, size, weight, time):
    known, sill, range_ = knowing(warming, weight=weight)
    index = np.argsort(np.hypot(known.sites["x"].values - 50, known.sites["y"].values - 50))[:size]
    z = brute_force(known, index, sill, range_, 60_000)
    levels = np.linspace(40, 62, size)
    years = YEARS if time is None else np.array([time])
    below = genextreme.cdf(levels, *(p[..., index] for p in gev_in(known, years)))
    passes = np.exp(-1 / z) > np.resize(below, z.shape)
    count = (size + 1) // 2
    most = min(size, 11)
    misses = []
    for options, expected in [
        ({"event": count}, np.mean(passes.sum(axis=1) >= count)),
        ({"event": 1, "given": index[0]}, passes[passes[:, 0], 1:].any(axis=1).mean()),
        ({"event": most}, np.mean(passes.sum(axis=1) >= most)),
    ]:
        found = fitted(known, index, levels=levels, time=time, **options)
        assert found["probability"] == pytest.approx(expected, rel=0.08)
        misses.append(abs(np.log(found["independent"] / expected)))
    assert max(misses) > 0.2  # the control


def test_draws_are_paired_and_carry_the_margins(warming):
    same = fitted(warming, [3, 7], levels={"3": 55, "7": 50}, time=1990, baseline=1990, draws=50)
    assert same["ratio_lower"] == same["ratio_upper"] == 1
    table = fitted(warming, 3, 20, time=2020, baseline=1961, draws=200)
    own = warming.margins.return_level(20, time=1961)["level"][3]
    assert table["site_level"].item() == own.item()
    assert table["baseline_probability"] == pytest.approx(0.05, rel=0.15)
    assert table["lower"] < 0.7 * table["upper"] and table["ratio_lower"] > 1


def test_a_ratio_may_be_infinite_and_leaves_out_impossible_draws():
    now, before = np.array([[0, 1, 2, 3], [0, 1, 1, 0]], float)
    assert ratio_bounds(now, before).tolist() == [2, 1, np.inf]


def test_every_answer_follows_the_climate(warming):
    rise = 59 * warming.margins.parameters["location_trend"].values
    quick = {"draws": 10, "simulations": 400, "seed": 0}
    box = shapely.box(30, 30, 60, 60)
    for ask in (
        lambda t: nsbr.simulate_blocks(warming, 5, uncertainty=False, time=t, seed=0),
        lambda t: nsbr.predict_return_level(warming, 20, x=[50], y=[50], time=t)["level"],
        lambda t: nsbr.areal_return_level(warming, box, 20, time=t, **quick)["level"],
    ):
        assert (ask(2020) - ask(1961)).mean() == pytest.approx(rise.mean(), rel=0.35)
    found = nsbr.return_period(warming, 2000, area=box, time=2020, baseline=1961, **quick)
    assert found["ratio_lower"] > 1
    assert found["ratio"] == pytest.approx(found["baseline_period"] / found["period"], rel=0.25)


def test_events_follow_the_climate(event_series, event_result):
    growth = np.exp(0.02 * (event_series["time"].dt.year - 2003))
    margins = nsbr.fit_margins(event_series * growth, "pareto", trend=True, seed=0)
    result = replace(event_result, margins=margins)
    for year in (1991, 2015):
        events = nsbr.simulate_events(result, 1500, sites=[0, 1], time=year, draws=50, seed=0)
        passed = len(np.unique(events["year"][(events > 80).all("site")])) / 1500
        found = fitted(result, [0, 1], levels=80, time=year, draws=100)
        assert found["probability"] == pytest.approx(passed, rel=0.25)
        assert events.attrs["climate"] == str(year)
    assert fitted(result, [0, 1], levels=80, time=2015, baseline=1991)["ratio_lower"] > 1
    fields = nsbr.simulate_footprint(result, "2015-07-01", 3, x=[50], y=[50], seed=0)
    assert np.isfinite(fields).all()


def test_the_trend_is_reported(warming, small_result, tmp_path):
    assert "The margins' location changes by" in repr(warming) + warming._repr_html_()
    assert "changes by" not in repr(small_result)
    (tmp_path / "sites.csv").write_text(sites_csv(warming))
    table = pd.read_csv(tmp_path / "sites.csv")
    covered = (table["location_trend_lower"] < 0.2) & (table["location_trend_upper"] > 0.2)
    assert covered.mean() > 0.8 and table["location_trend_lower"].mean() > 0
    assert "1961 to 2020, on average" in levels_csv(warming)
    assert "taken as steady" in levels_csv(small_result)
    drawn = plots.trend(warming).axes[0].collections[-1].get_array()
    np.testing.assert_allclose(drawn, table["location_trend"], rtol=1e-4)


def test_the_commands_compare_climates(warming, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(fixed_levels, "_EXACT_DRAWS", 20)
    warming.save(tmp_path / "result.nc")
    line = f"risk {tmp_path} --sites 3 7 --levels 55 50 --time 2030 --baseline 1961 --seed 0"
    assert main([*line.split(), "--out", str(tmp_path / "risk.csv")]) == 0
    shown = capsys.readouterr()
    assert "Climate: 2030" in shown.out and "10 years beyond" in shown.err
    with pytest.warns(nsbr.DataWarning):
        expected = fitted(warming, [3, 7], levels=[55, 50], time=2030, baseline=1961, draws=20)
    assert pd.read_csv(tmp_path / "risk.csv")["ratio"][0] == pytest.approx(
        expected["ratio"].item(), 1e-4
    )
    assert main(f"risk {tmp_path} --sites 3 --time co2=500".split()) == 2
    assert "'co2', which is no covariate" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give a return period, or levels"),
        ({"period": 10, "levels": 50}, "not both"),
        ({"levels": [50, 60, 70]}, "one for each of the 2 sites"),
        ({"levels": "high"}, "one number"),
        ({"levels": [50, 60], "given": 9}, "no finite number for site 9"),
        ({"levels": 1e9, "given": 9}, "beyond the end of its margin"),
        ({"levels": 50, "time": "soon"}, "runs from 1961 to 2020"),
    ],
)
def test_refusals(warming, options, message):
    with pytest.raises(nsbr.InputError, match=message):
        fitted(warming, [3, 7], **options)
