"""Wrong data are named, can be left out, and do not move other places. All data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main
from bayes_nsbr._fit import stages
from bayes_nsbr._fit.settings import Plan, resolve
from bayes_nsbr._margins.screening.cycles import cycle_warnings
from bayes_nsbr._margins.screening.screen import screen
from bayes_nsbr._margins.storage import from_tree, to_tree

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
YEARS = np.arange(1961, 2011)


def gumbel(rows, n_sites, seed, reach=0.5):
    """Dependent standard Gumbel values, and the sites' coordinates."""
    rng = np.random.default_rng(seed)
    xy = rng.random((n_sites, 2))
    root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / reach))
    values = -np.log(-log_ndtr(rng.standard_normal((rows, n_sites)) @ root.T))
    ids = [f"S{k}" for k in range(n_sites)]
    return values, {"lon": 7 + 2 * xy[:, 0], "lat": 46 + 1.4 * xy[:, 1], "site": ids}


def rain(n_sites=40, seed=0, **options):
    values, where = gumbel(len(YEARS), n_sites, seed, **options)
    return nsbr.as_maxima(35 + 10 * values, time=YEARS, **where)


def daily(n_sites=10):
    days = pd.date_range("1991", "2010-12-31")
    days = days[days.month.isin([6, 7, 8])]
    values, where = gumbel(len(days), n_sites, 0)
    coords = {name: ("site", column) for name, column in where.items()}
    coords |= {"time": days, "year": ("time", days.year)}
    return xr.DataArray(np.maximum(8 * values, 0).round(1), coords, ("time", "site"))


def named(data, is_series=False):
    return list(screen(data, is_series).doubts.values())


def moved(data, site, **place):
    coords = {name: data[name].values.copy() for name in place}
    for name, value in place.items():
        coords[name][site] = value
    return data.assign_coords({name: ("site", values) for name, values in coords.items()})


@pytest.mark.parametrize("sites", [[5], [5, 6, 7]])
@pytest.mark.parametrize(("factor", "offset"), [(1 / 25.4, 0), (10, 0), (1.8, 32), (1, 273.15)])
def test_gauges_in_other_units_are_named(sites, factor, offset):
    maxima = rain()
    maxima[:, sites] = factor * maxima[:, sites] + offset
    assert [words.split(" of")[0] for words in named(maxima)] == [f"S{k} has values" for k in sites]


def test_a_whole_corner_in_tenths_is_named():
    maxima = rain(80)
    corner = (maxima["lon"] < 7.5).values
    maxima[:, corner] *= 10
    np.testing.assert_array_equal(screen(maxima).trusted, ~corner)


def test_tenths_are_named_among_minima_about_zero():
    minima = (rain() - 40).assign_attrs(extreme="min")
    minima[:, 5] *= 10
    assert [words.split()[0] for words in named(minima)] == ["S5"]


def test_a_site_column_can_explain_a_site():
    area = np.exp(np.random.default_rng(0).normal(0, 0.2, 40))
    area[5] = 30
    flows = rain() * area
    assert len(named(flows)) == 1
    assert not named(flows.assign_coords(area=("site", area)))


@pytest.mark.parametrize(
    ("rows", "factor", "shift", "when"),
    [
        (slice(25, None), 1, 39, "in 1986"),
        (slice(25, None), 1, -39, "in 1986"),
        (slice(None, 15), 1 / 25.4, 0, "in 1976"),
        (slice(46, None), 10, 0, "in 2007"),
        (slice(20, 30), 10, 0, "in 1981 and back in 1991"),
    ],
)
def test_a_step_is_named_with_its_year(rows, factor, shift, when):
    maxima = rain()
    maxima[rows, 5] = factor * maxima[rows, 5] + shift
    maxima[[3, 35], 5] = np.nan
    (words,) = named(maxima)
    assert words.startswith("S5 steps") and words.endswith(when)


def test_a_step_is_found_under_a_season():
    values, where = gumbel(240, 20, 0)
    months = pd.date_range("1991", periods=240, freq="MS")
    season = np.exp(np.sin(2 * np.pi * months.month.values / 12))[:, None]
    maxima = nsbr.as_maxima((35 + 10 * values) * season, time=months, **where)
    assert not named(maxima)
    maxima[120:, 5] *= 10
    (words,) = named(maxima)
    assert words.startswith("S5 steps") and "2001-01" in words


def test_a_series_is_screened_too():
    series = daily()
    assert not named(series, True)
    series[:, 2] /= 25.4
    series[series["year"].values >= 2003, 5] *= 10
    with pytest.warns(nsbr.DataWarning, match="S2 has values .* S5 steps .* in 2003"):
        kept = nsbr.fit_margins(series, "pareto", seed=0)
    dropped = nsbr.fit_margins(series, "pareto", doubtful="drop", seed=0)
    assert dropped.series.sizes["site"] == 8
    levels = [nsbr.predict_return_level(m, 50, lon=8, lat=46.7)["level"] for m in (kept, dropped)]
    assert float(levels[0]) == pytest.approx(float(levels[1]), rel=0.03)


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"lon": -8.0}, "other sign of lon"),
        ({"lat": -46.7}, "other sign of lat"),
        ({"lon": 46.7, "lat": 8.0}, "exchanged"),
        ({"lon": 0.0, "lat": 0.0}, "lon 0 and lat 0"),
    ],
)
def test_a_misplaced_site_is_named(place, cause):
    (words,) = named(moved(rain(), 5, **place))
    assert words.startswith("S5 lies far") and words.endswith(cause)


def test_a_site_among_the_wrong_neighbours_is_named_but_an_island_is_not():
    values, where = gumbel(300, 150, 0, reach=0.3)
    maxima = nsbr.as_maxima(35 + 10 * values, **where)
    site = int(np.argmin(maxima["lon"].values + maxima["lat"].values))
    (words,) = named(moved(maxima, site, lon=8.9, lat=47.3))
    assert words.startswith(f"S{site} rises and falls with")
    maxima[:, 5] = 35 + 10 * gumbel(300, 1, 1)[0][:, 0]
    assert not named(moved(maxima, 5, lon=13.0))


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m,
        lambda m: m + 40 * (m["time"] > 1985),
        lambda m: m + (m["time"] - 1961) * (m["lon"] - 7.5),
        lambda m: m * np.exp(1.5 * m["lon"]),
        lambda m: np.exp(m / 10),
        lambda m: (m - 30).clip(0).round(),
        lambda m: m.where(m["time"] - 1961 > np.arange(40) % 30 * xr.ones_like(m["lon"])),
    ],
    ids=["plain", "shared step", "trends", "gradient", "heavy tail", "dry years", "gaps"],
)
def test_clean_networks_stay_quiet(change):
    assert sum(bool(named(change(rain(seed=seed)))) for seed in range(20)) <= 1


@pytest.mark.parametrize("kind", ["pooled", "max-and-smooth"])
def test_a_doubtful_gauge_moves_no_other_level(kind):
    clean = rain(30)
    spoiled = clean.copy()
    spoiled[25:, 5] *= 10
    spoiled[:, 9] /= 25.4
    with_them = from_tree(to_tree(nsbr.fit_margins(spoiled, kind, seed=0)))
    without = nsbr.fit_margins(clean.drop_isel(site=[5, 9]), kind, seed=0)
    levels = with_them.return_level(100)["level"]
    np.testing.assert_allclose(levels.drop_isel(site=[5, 9]), without.return_level(100).level, 0.03)
    assert 2 < levels[9] < 5  # It keeps its own.
    grid = {"lon": np.linspace(7, 9, 9), "lat": np.linspace(46, 47.4, 9), "grid": True}
    with pytest.warns(nsbr.DataWarning, match="nearest to a doubtful site"):
        found = nsbr.predict_return_level(with_them, 100, **grid)
    xr.testing.assert_allclose(found, nsbr.predict_return_level(without, 100, **grid), rtol=0.03)


def test_a_shared_cycle_is_told_until_it_is_fitted():
    maxima = rain(reach=0.1)
    wave = np.cos(2 * np.pi * YEARS / 50)
    assert not cycle_warnings(maxima) and not cycle_warnings(maxima + (maxima["time"] - 1961))
    for swing in (wave, np.sin(2 * np.pi * YEARS / 14)):
        with pytest.warns(nsbr.DataWarning, match="yearly mean is serially dependent"):
            nsbr.fit_margins(maxima + 10 * swing[:, None])
    assert not nsbr.fit_margins(maxima + 10 * wave[:, None], covariates={"wave": wave}).warnings


def write(maxima, folder):
    maxima.to_pandas().rename_axis("year").to_csv(folder / "maxima.csv")
    maxima.isel(time=0).to_dataframe("value")[["lon", "lat"]].to_csv(folder / "sites.csv")
    return [str(folder / "maxima.csv"), "--sites", str(folder / "sites.csv")]


def test_check_names_the_sites(tmp_path, capsys):
    maxima = rain()
    main(["check", *write(maxima, tmp_path)])
    assert "Doubtful" not in capsys.readouterr().out
    maxima += 15 * np.cos(2 * np.pi * YEARS / 50)[:, None] + 15
    maxima[:, 5] *= 10
    main(["check", *write(moved(maxima, 7, lon=-8.0), tmp_path)])
    text = capsys.readouterr().out
    assert all(w in text for w in ("S5 has", "S7 lies", "--doubtful drop", "serially dependent"))


def margins_in_a_fit(values, events=False, **settings):
    plan = Plan(*resolve(None, settings, events), seed=0)
    margins = stages.estimate_margins(values, plan)
    return margins, plan.for_sites_of(margins, values)


def test_a_fit_leaves_out_short_and_doubtful_sites_with_what_was_given_for_them():
    maxima = rain(12)
    maxima[5:, 1] = np.nan
    maxima[2:, 2] = np.nan
    maxima[:, 5] *= 10
    height = xr.DataArray(np.arange(12.0) % 5, dims="site")
    given = {"regions": np.arange(12) // 6, "pairs": [[0, 1], [3, 4], [0, 11]]}
    margins, plan = margins_in_a_fit(maxima, doubtful="drop", covariates={"h": height}, **given)
    assert set(maxima["site"].values) - set(margins.maxima["site"].values) == {"S1", "S2", "S5"}
    assert sum(note.startswith("Left out 1") for note in margins.warnings) == 3
    assert plan.given["regions"].tolist() == [0] * 3 + [1] * 6
    assert plan.given["pairs"].tolist() == [[1, 2], [0, 8]]
    assert margins_in_a_fit(maxima)[0].maxima.sizes["site"] == 10

    maxima[5:, :8] = np.nan
    with pytest.raises(nsbr.InputError, match="needs at least 8 values"):
        margins_in_a_fit(maxima)
    with pytest.raises(nsbr.InputError, match="doubtful='omit' is not known"):
        nsbr.fit(maxima, doubtful="omit")


def test_a_fit_of_events_leaves_out_a_site_with_no_whole_year():
    series = daily()
    series[::3, 4] = np.nan
    margins = margins_in_a_fit(series, events=True)[0]
    assert "S4" not in margins.maxima["site"] and "too many gaps at site S4" in margins.warnings[0]


def test_the_command_fits_the_other_sites(tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_nsbr._report.outputs._report", lambda *_: "")
    maxima = rain(10)
    maxima[4:, 1] = np.nan
    maxima[:, 5] /= 25.4
    quick = ["--model", "paper-s", "--set", "sampler=gaussian", "--set", "compare=false"]
    options = [*quick, "--doubtful", "drop", "--quiet", "--out", str(tmp_path / "out")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert not main(["fit", *write(maxima, tmp_path), *options])
    result = nsbr.load(tmp_path / "out" / "result.nc")
    assert result.sites.sizes["site"] == 8
    assert sum(note.startswith("Left out") for note in result.warnings) == 2
