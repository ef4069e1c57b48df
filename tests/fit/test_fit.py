import pickle

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy.stats import norm

import bayes_nsbr as nsbr
from bayes_nsbr._fit import stages
from bayes_nsbr._fit.checkpoints import Checkpoints
from bayes_nsbr._search.uncertainty import RepeatedSearch

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
QUICK = {
    "model": {"format": 1},  # the paper's
    "margins": "frechet",
    "estimate": "map",
    "partition_searches": 4,
    "draws": 100,
    "tune": 100,
    "chains": 2,
}


@pytest.fixture(scope="module")
def z():
    return oracle.quadrants(side=10, sill=(2, 3.2, 2, 3.2))[0]


@pytest.fixture(scope="module")
def reference(z):
    return nsbr.fit(z, seed=1, executor=1, **QUICK)


def assert_same(one, other):
    assert one.sites["region"].equals(other.sites["region"])
    assert one.partitions["region"].equals(other.partitions["region"])
    np.testing.assert_allclose(one.sites["sill_upper"], other.sites["sill_upper"], rtol=1e-6)


def test_it_finds_the_truth(small_result):
    sites = small_result.sites
    east = sites.x.values > 50
    assert nsbr.rand_index(sites["region"], east) > 0.95
    for name, truth in (("sill", np.where(east, 3, 0.5)), ("range", 25)):
        assert (sites[f"{name}_lower"] < sites[name]).all() and (
            sites[name] < sites[f"{name}_upper"]
        ).all()
        assert np.abs(np.log(sites[name] / truth)).median() < 0.6
    assert sites["boundary_probability"][np.abs(sites.x - 50) < 4].mean() > 0.7
    assert sites["boundary_probability"][np.abs(sites.x - 50) > 25].mean() < 0.05
    assert small_result.n_regions_probability.idxmax() == 2


def test_same_region_probability(small_result):
    x = small_result.sites.x.values
    west, also_west, east = x.argsort()[[0, 1, -1]]
    assert small_result.same_region_probability(west, west) == 1.0
    assert small_result.same_region_probability(str(west), str(east)) < 0.1
    assert small_result.same_region_probability(west, [also_west, east]).round().tolist() == [1, 0]
    assert small_result.same_region_probability(np.arange(5)[:, None], np.arange(3)).shape == (5, 3)
    with pytest.raises(nsbr.InputError, match="out of range"):
        small_result.same_region_probability(0, 100)


def test_extremal_coefficients_follow_the_draws(small_result):
    draws = small_result.site_draws([3, 40])
    (s1, s2), (r1, r2) = draws["sill"].values.T, draws["range"].values.T
    a = oracle.a_between(s1, r1, s2, r2, np.hypot(np.diff(draws.x), np.diff(draws.y)))
    table = small_result.extremal_coefficient(3, [40, 3])
    np.testing.assert_allclose(
        table.to_dataarray()[:, 0], np.quantile(2 * norm.cdf(a / 2), [0.5, 0.025, 0.975])
    )
    assert table["extremal_coefficient"][1] == pytest.approx(1)


def test_a_weak_boundary_is_uncertain_and_widens_the_intervals(reference):
    near = np.abs(reference.sites.x - 0.5) < 0.1
    stated = reference.same_region_probability(*np.triu_indices(100, 1))
    assert ((stated > 0.1) & (stated < 0.9)).any()
    width = np.log(reference.sites["sill_upper"] / reference.sites["sill_lower"])
    assert width[near].mean() > width[~near].mean()


@pytest.mark.usefixtures("unchecked")
def test_the_specification_and_seed_repeat_the_fit_on_more_cores(z, reference, monkeypatch):
    monkeypatch.setenv("BAYES_NSBR_CORES", "2")
    again = nsbr.fit(z, model=reference.specification, seed=reference.seed, executor=1)
    assert again.sites.identical(reference.sites) and again.idata.identical(reference.idata)
    assert not nsbr.fit(z, seed=2, executor=1, **QUICK).sites.equals(reference.sites)
    assert pickle.loads(pickle.dumps(again)).sites.identical(again.sites)


@pytest.mark.usefixtures("unchecked")
def test_any_number_of_workers_gives_the_same_result(z, reference):
    assert_same(nsbr.fit(z, seed=1, executor=2, **QUICK), reference)


def interrupt(monkeypatch, z, folder, **settings):
    """Stop a fit in its third repeated search, and return a list of the searches that run later."""
    real, later = RepeatedSearch.__call__, []

    def stopping(self, task):
        if task[0] == 2:
            raise KeyboardInterrupt
        return real(self, task)

    monkeypatch.setattr(RepeatedSearch, "__call__", stopping)
    with pytest.raises(KeyboardInterrupt):
        nsbr.fit(z, checkpoint=folder, executor=1, **settings)
    monkeypatch.setattr(
        RepeatedSearch, "__call__", lambda self, task: later.append(task[0]) or real(self, task)
    )
    return later


@pytest.mark.parametrize("seed", [1, None])
@pytest.mark.usefixtures("unchecked")
def test_an_interrupted_fit_goes_on(z, reference, tmp_path, monkeypatch, seed):
    later = interrupt(monkeypatch, z, tmp_path / "stages", seed=seed, **QUICK)
    next(tmp_path.glob("stages/*/repeat-1.npz")).write_bytes(b"damaged")
    with monkeypatch.context() as patch:
        patch.setattr(stages, "search", None)
        resumed = nsbr.fit(z, checkpoint=tmp_path / "stages", executor=1, seed=seed, **QUICK)
    assert later == [1, 2, 3] and not (tmp_path / "stages").exists()
    whole = reference if seed else nsbr.fit(z, seed=resumed.seed, executor=1, **QUICK)
    assert resumed.sites.identical(whole.sites)


def test_every_stage_comes_back_from_its_checkpoint_as_it_was(z, tmp_path, monkeypatch):
    dates = pd.date_range("1901-01-01", periods=len(z), freq="YS")
    maxima = (30 + 8 * np.log(z)).assign_coords(time=dates).assign_attrs(units="mm")
    settings = QUICK | {"model": None, "margins": "auto", "nugget": "learn", "trend": True}
    options = {"checkpoint": tmp_path, "executor": 1, "seed": 1}
    monkeypatch.setattr(Checkpoints, "clear", lambda self: None)
    first = nsbr.fit(maxima, **options, **settings)
    monkeypatch.setattr(Checkpoints, "put", None)
    again = nsbr.fit(maxima, **options, **settings)
    assert again.sites.identical(first.sites) and again.idata.identical(first.idata)
    assert again.margins.return_level(50).identical(first.margins.return_level(50))
    assert repr(again) == repr(first) and again.comparison.equals(first.comparison)


@pytest.mark.parametrize("change", ["value", "coordinate", "setting", "seed"])
@pytest.mark.usefixtures("unchecked")
def test_other_data_or_settings_never_reuse_stages(z, tmp_path, monkeypatch, change):
    z = z[:20, :30]
    later = interrupt(monkeypatch, z, tmp_path, seed=1, **QUICK)
    other = z.assign_coords(x=z.x * (2 if change == "coordinate" else 1)).copy()
    other[5, 5] *= 1.001 if change == "value" else 1
    settings = QUICK | ({"holdout": 0.4} if change == "setting" else {})
    nsbr.fit(other, checkpoint=tmp_path, executor=1, seed=1 + (change == "seed"), **settings)
    assert later == [0, 1, 2, 3]


def test_given_regions_keep_their_names(z):
    names = np.where(z.x > 0.5, "east", "west")
    result = nsbr.fit(
        z,
        margins="frechet",
        regions=names,
        family="brown-resnick",
        draws=100,
        tune=100,
        compare=False,
        seed=0,
    )
    assert result.search is None and result.sites["region"].values.tolist() == names.tolist()
    assert result.summary().loc["east", "sill"] == pytest.approx(float(result.sites["sill"][-1]))
    assert any("effective sample size" in note or "R-hat" in note for note in result.warnings) == (
        result.idata.attrs["ess_bulk"] <= 400 or result.idata.attrs["rhat"] >= 1.01
    )
    with pytest.raises(nsbr.InputError, match="Pass regions= again"):
        nsbr.fit(z, model=result.specification)


def test_twin_sites_and_gaps(z):
    odd = z.assign_coords(x=("site", np.r_[z.x[1], z.x[1:]])).where(
        np.random.default_rng(0).random(z.shape) > 0.1
    )
    with pytest.warns(nsbr.DataWarning, match="same location"):
        result = nsbr.fit(odd, seed=0, executor=1, **QUICK)
    assert result.same_region_probability(0, 1) == 1 and np.isfinite(result.sites["sill"]).all()


@pytest.mark.usefixtures("unchecked")
def test_fitted_margins_stand_for_their_maxima(z):
    margins = nsbr.fit_margins(z, "rank")
    result = nsbr.fit(margins, regions="one", draws=20, tune=20, compare=False, seed=0)
    assert result.margins is margins
    with pytest.raises(nsbr.InputError, match="fitted already"):
        nsbr.fit(margins, margins="gev")


@pytest.mark.usefixtures("unchecked")
def test_regions_override_the_search_of_a_model(z):
    quick = {"margins": "frechet", "draws": 20, "tune": 20, "compare": False, "seed": 0}
    result = nsbr.fit(z, model="paper-m-l2", regions=z.x > 0.5, base=None, **quick)
    assert result.search is None and result.n_regions == 2


def test_empty_blocks_do_not_narrow_the_intervals(z):
    def spread(data):
        draws = nsbr.sample(data, np.zeros(100), draws=4000, tune=200, chains=1, seed=0)
        return float(draws["posterior"]["log_sill"].std())

    assert spread(z.where(z.time < 12)) == pytest.approx(spread(z[:12]), rel=0.06)


def test_the_smallest_data_set():
    z = nsbr.simulate(x=[0, 1, 2, 0, 1], y=[0, 0, 0, 1, 1], sill=1, range=2, n=10, seed=0)
    assert nsbr.fit(z, seed=0, executor=1, **QUICK | {"model": None}).n_regions == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"penality": "l1"}, "Did you mean 'penalty'"),
        ({"sead": 1}, "Did you mean 'seed'"),
        ({"lam": -1}, "negative"),
        ({"draws": "many"}, "draws must be a whole number"),
        ({"regions": "one", "estimate": "map"}, "applies only to"),
        ({"tau": 0.3}, "paper"),
        ({"lam": np.inf}, "all regions alike"),
        ({"regions": "one", "base": 3, "compare": False}, "no base is used"),
        ({"seed": -1}, "seed"),
        ({"executor": 0}, "workers"),
        ({"model": "paper-m"}, "Did you mean"),
    ],
)
def test_bad_settings(z, settings, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.fit(z, **settings)


@pytest.mark.parametrize(
    ("function", "arguments", "typed", "meant"),
    [
        (nsbr.sample, (np.zeros(100),), "draw", "draws"),
        (nsbr.sample, (np.zeros(100),), "nuget", "nugget"),
        (nsbr.fit_map, (np.zeros(100),), "penality", "penalty"),
        (nsbr.build_model, (np.zeros(100),), "adjustement", "adjustment"),
        (nsbr.find_partition, (), "repeat", "repeats"),
        (nsbr.pairwise_loglik, (1, 1), "pair", "pairs"),
        (nsbr.extremal_coefficient, (1, 1), "pair", "pairs"),
    ],
)
def test_a_mistyped_keyword_gets_the_right_suggestion(z, function, arguments, typed, meant):
    with pytest.raises(nsbr.InputError, match=f"Did you mean '{meant}'"):
        function(z, *arguments, **{typed: 10})


def test_too_little_data(z):
    for small, message in (
        (z[:, :3], "Too few sites"),
        (z[:4], "Too few replicates"),
        (z.where(z.time < 4), "4 blocks with values"),
    ):
        with pytest.raises(nsbr.InputError, match=message):
            nsbr.fit(small)


@pytest.mark.parametrize("name", ["ushcn_temperature", "swiss_rain", "authors_example"])
@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
@pytest.mark.study
def test_default_sampling_is_healthy_on_real_data(data_dir, name):
    folder = data_dir / name
    maxima = nsbr.read_maxima(next(folder.glob("[mf]*.csv")), sites=folder / "sites.csv")
    health = nsbr.fit(
        maxima, seed=0, estimate="map", partition_searches=3, compare=False, executor=1
    ).idata.attrs
    assert health["rhat"] < 1.01 and health["ess_bulk"] > 400 and health["divergences"] == 0
