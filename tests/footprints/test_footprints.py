"""Footprints against brute force, against slow plain versions, and as users call them."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal, norm

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._margins.draws import best_transform, draw_margins_left_out
from bayes_nsbr._margins.scores import score_bounds, values_of_scores
from bayes_nsbr._model.terms import describe, theta_of
from bayes_nsbr._result.draws import Draw
from bayes_nsbr._simulation.footprints import conditioning, gauges
from bayes_nsbr._simulation.footprints.copula import Copula
from bayes_nsbr._simulation.footprints.validation import sample_crps

pytestmark = pytest.mark.filterwarnings("ignore:The .* extrapolated:bayes_nsbr.DataWarning")
X, Y = np.array([35, 62, 50, 10]), np.array([45, 38, 50, 15])


def copula_of(family="brown-resnick", x=X, y=Y, level=2.0):
    process = describe(Sites.at(x, y), {}, family, {}, fits=False)
    return Copula.matching(Draw(process, theta_of(process, 1.0, 60)), level)


@pytest.fixture(scope="module")
def storm(event_series):
    return event_series[event_series.mean("site").values.argmax()]


@pytest.mark.parametrize("family", ["brown-resnick", "inverted"])
def test_pairs_pass_the_level_together_as_in_the_family(family):
    a = np.array([0.1, 0.5, 1.0, 2.0])
    chance, theta = ndtr(-2.0), 2 * ndtr(a / 2)
    wanted = chance**theta if family == "inverted" else 2 * chance - 1 + (1 - chance) ** theta

    def joint(level):
        correlations = copula_of(family, level=level).of_a(a)
        return [multivariate_normal(cov=[[1, r], [r, 1]]).cdf([-2, -2]) for r in correlations]

    assert np.allclose(joint(2.0), wanted, rtol=0.05)
    assert not np.allclose(joint(0.0), wanted, rtol=0.05)


@pytest.mark.parametrize("family", ["brown-resnick", "inverted"])
def test_a_gap_is_filled_as_by_brute_force(family):
    z = nsbr.simulate(x=X[:3], y=Y[:3], sill=1, range=60, family=family, n=200_000, seed=1).values
    scores = ndtri(np.exp(-1 / z))
    truth = scores[(np.abs(scores[:, :2] - [1.6, 1.3]) < 0.12).all(axis=1), 2]
    known = np.tile([[1.6], [1.3]], 4000)

    def error(stretch):
        copula = copula_of(family, stretch * X[:3], stretch * Y[:3], level=1.45)
        found = conditioning.scores_given(copula, known, np.random.default_rng(1))
        return np.abs(np.quantile(found, [0.1, 0.5, 0.9]) - np.quantile(truth, [0.1, 0.5, 0.9]))

    assert error(1).max() < 0.3 * truth.std()
    assert error(10).max() > 0.3 * truth.std()


def test_a_rougher_region_has_the_wider_spread(small_result):
    z = small_result.margins.to_data(np.full(100, 10.0))
    fields = nsbr.simulate_footprint(small_result, z[::2], 100, seed=1)[:, 1::2]
    spread = fields.std("realization")
    assert spread[fields["x"] > 60].mean() > 1.5 * spread[fields["x"] < 40].mean()


def test_censored_scores_match_rejection_sampling(monkeypatch):
    copula = copula_of()
    rng = np.random.default_rng(1)
    low, high = np.array([-np.inf, -np.inf, 0.4, -1]), np.array([0, 0.3, 0.8, np.inf])
    free = rng.multivariate_normal(np.zeros(4), copula.among(np.arange(4)), 300_000)
    fits = (low < free) & (free < high)
    seen = gauges.Gauges(np.arange(4), low, high, 2.0)
    (group,) = gauges.gauge_groups(seen, copula)
    drawn = group.sample(20_000, rng)
    for moment in (np.mean, np.std):
        assert np.allclose(moment(drawn, axis=0), moment(free[fits.all(axis=1)], axis=0), atol=0.03)

    # Left out, gauge 2 no longer pulls its dry neighbours up.
    truth = free[fits[:, [0, 1, 3]].all(axis=1), 2]
    assert group.left_out(drawn, 5000, rng)[:, 2].mean() == pytest.approx(truth.mean(), abs=0.25)
    assert group._given_others(drawn, 2)[0].mean() > truth.mean() + 0.25

    monkeypatch.setattr(gauges, "_GROUP", 2)
    tiled = gauges.draw_gauge_scores(seen, copula, 5000, rng)
    assert np.allclose(tiled.mean(axis=0), drawn.mean(axis=0), atol=0.03)


@pytest.mark.parametrize("most_dense", [50, 5])
def test_the_sparse_field_agrees_with_the_dense_one(most_dense, monkeypatch):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 200))
    copula = copula_of(x=x, y=y)
    rng = np.random.default_rng(1)
    known = np.repeat(1 + x[:20, None] / 50, 2000, axis=1)
    dense = conditioning.scores_given(copula, known, rng)
    monkeypatch.setattr(conditioning, "MOST_DENSE", most_dense)
    sparse = conditioning.scores_given(copula, known, rng)
    assert np.abs(sparse.mean(axis=1) - dense.mean(axis=1)).mean() < 0.1 * dense.std(axis=1).mean()
    assert np.allclose(sparse.std(axis=1), dense.std(axis=1), rtol=0.15)


def test_score_bounds_invert_the_margins(event_result, event_series):
    margins, sites = event_result.margins, np.arange(12)
    scores = np.linspace(0.5, 5, 12)
    values = values_of_scores(best_transform(margins), scores[None], sites, None)[0]
    assert np.allclose(score_bounds(margins, values, sites, None), scores, atol=1e-3)
    low, high = score_bounds(margins, np.zeros(12), sites, None)
    assert np.isneginf(low).all()
    assert np.allclose(ndtr(high), (event_series == 0).mean("time"), atol=0.015)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
def test_ties_and_values_beyond_the_margin_are_censored(small_result):
    rounded = (small_result.margins.maxima[:, :8] / 5).round() * 5
    sites, values = np.arange(8), np.full(8, 35.0)
    margins = nsbr.fit_margins(rounded, "gev", seed=0)
    bounds = np.array(score_bounds(margins, values, sites, None))
    assert np.allclose(margins.to_data(-1 / np.log(ndtr(bounds))).T, [32.5, 37.5], atol=0.01)
    low, high = score_bounds(nsbr.fit_margins(rounded, "rank", seed=0), 100 * values, sites, None)
    assert (low < ndtri(60 / 61) + 0.01).all() and np.isposinf(high).all()


def test_a_left_out_margin_ignores_its_own_site(event_series):
    wetter = event_series * np.where(np.arange(12) == 0, 3, 1)
    margins = nsbr.fit_margins(wetter, "pareto", seed=0)
    z, site = np.array([[5.0], [500.0]]), np.array([0])
    drawn = [t(z, site) for t in draw_margins_left_out(margins, (), 50, np.random.default_rng(0))]
    assert (np.median(drawn, axis=0) < 0.5 * best_transform(margins)(z, site)).all()
    assert (np.std(drawn, axis=0) > 0).all()


def test_fields_honour_the_gauges_and_fill_the_gaps(event_result, storm):
    observed = storm.copy()
    observed[:2] = [np.nan, 0.0]
    for places in ({}, {"x": storm["x"], "y": storm["y"]}):
        fields = nsbr.simulate_footprint(event_result, observed, 30, seed=1, **places)
        assert fields.dims == ("realization", "site") and fields.attrs["units"] == "mm"
        assert (fields.values[:, 1:] == observed.values[1:]).all()
        assert len(np.unique(fields[:, 0])) > 20
    again = nsbr.simulate_footprint(event_result, observed, 30, seed=1, **places)
    xr.testing.assert_identical(fields, again)


def test_dry_gauges_give_dry_ground_and_nothing_negative(event_result):
    axis = np.linspace(10, 90, 5)
    fields = nsbr.simulate_footprint(
        event_result, np.zeros(12), 30, x=axis, y=axis[:4], grid=True, seed=1
    )
    assert fields.dims == ("realization", "y", "x") and fields.min() == 0
    assert (fields == 0).mean() > 0.7


def test_minima_mirror_maxima(event_result, storm):
    margins = event_result.margins
    events = replace(margins._events, series=margins.series.assign_attrs(extreme="min"))
    low = replace(margins, maxima=margins.maxima.assign_attrs(extreme="min"), _events=events)
    arguments = {"n": 20, "x": [40, 60], "y": [50, 50], "seed": 1}
    fields = nsbr.simulate_footprint(replace(event_result, margins=low), -storm, **arguments)
    assert np.allclose(fields, -nsbr.simulate_footprint(event_result, storm, **arguments))


def test_a_block_has_the_margins_of_its_time(small_result):
    maxima = small_result.margins.maxima
    rising = nsbr.fit_margins(maxima + 3 * maxima["time"], "gev", trend=True, seed=0)
    result = replace(small_result, margins=rising)
    for block in (0, 59):
        values = rising.maxima[block]
        fields = nsbr.simulate_footprint(result, values[1:], 20, time=block, seed=1)
        assert fields[:, 0].median() == pytest.approx(values[0].item(), abs=25)
    with pytest.raises(nsbr.InputError, match="name the one block"):
        nsbr.simulate_footprint(result, values.values, 5)


def test_cross_validation_is_calibrated_on_the_true_model(small_result):
    check = nsbr.cross_validate_footprint(small_result, largest=8, seed=1)
    assert 0.84 < check["coverage"] < 0.96 and check["crps_ratio"] < 0.8
    first = check.isel(event=0)
    assert np.isclose(first["observed"].mean(), small_result.margins.maxima.mean("site").max())
    weights = 1 / ((first["x"] - first["x"][0]) ** 2 + (first["y"] - first["y"][0]) ** 2)[1:]
    guess = np.average(first["observed"][1:], weights=weights)
    assert first["idw_error"][0] == pytest.approx(abs(guess - first["observed"][0]).item())
    shuffled = np.random.default_rng(0).permutation(first["observed"].values)
    assert nsbr.cross_validate_footprint(small_result, shuffled, seed=1)["coverage"] < 0.84


def test_crps_is_that_of_a_normal():
    drawn = np.random.default_rng(0).standard_normal((50_000, 1))
    exact = 2 * norm.cdf(1) - 1 + 2 * norm.pdf(1) - 1 / np.sqrt(np.pi)
    assert sample_crps(drawn, np.ones(1)) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("simulate", {"observed": "1991-06-01", "n": 0}, "n must"),
        ("simulate", {"observed": "1991-06-01", "n": 10**9}, "fewer at a time"),
        ("simulate", {"observed": "1890-06-01", "n": 1}, "no event of the record"),
        ("simulate", {"observed": "1991-06-01", "n": 1, "time": 1991}, "do not change"),
        ("simulate", {"observed": "1991-06-01", "n": 1, "lon": 1, "lat": 1}, "x and y"),
        ("cross_validate", {"observed": {"0": 3.0}}, "at least two"),
        ("cross_validate", {"observed": "1991-06-01", "largest": 3}, "not both"),
    ],
)
def test_bad_input_is_refused(event_result, function, arguments, message):
    with pytest.raises(nsbr.InputError, match=message):
        getattr(nsbr, f"{function}_footprint")(event_result, **arguments)


def test_a_code_for_a_gap_is_noticed(event_result):
    with pytest.warns(nsbr.DataWarning, match="negative value"):
        nsbr.simulate_footprint(event_result, {"0": -999, "1": 20}, 2, seed=1)


def test_the_command_writes_what_the_function_gives(event_result, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    event_result.save("result.nc")
    command = "footprint result.nc --observed 1991-06-05 --fields 5 --seed 1 --out fields.nc "
    assert main((command + "--grid 20 30 60 50 20").split()) == 0
    grid = {"x": [20, 40, 60], "y": [30, 50], "grid": True}
    wanted = nsbr.simulate_footprint(event_result, "1991-06-05", 5, seed=1, **grid)
    stored = xr.load_dataset("fields.nc")
    xr.testing.assert_equal(stored["footprint"], wanted)
    assert stored.attrs["Conventions"] == "CF-1.8"

    (tmp_path / "places.csv").write_text("name,x,y\nMill,40,50\n")
    assert main((command + "--places places.csv").split()) == 0
    for wrong in ("--grid 0 0 1 1 0", "--fields 0", "--covariates elevation"):
        assert main((command + wrong).split()) == 2
        assert wrong.split()[0] in capsys.readouterr().err
    assert xr.load_dataarray("fields.nc")["site"].values.tolist() == ["Mill"]
