"""What the default fit keeps: terms, family and structure. All data are simulated."""

import numpy as np
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._search.structure import structure_weights

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
X, Y, HEIGHT = np.random.default_rng(0).random((3, 120))
AUTO = dict.fromkeys(("smoothness", "nugget", "anisotropy", "elevation_range"), "auto")
SHORT = {"draws": 50, "tune": 50, "chains": 1, "compare": False, "executor": 1, "seed": 0}
SEARCH = SHORT | {"estimate": "map", "partition_searches": 3, "margins": "frechet"}


def blocks(sill=2.0, n=100, **terms):
    z = nsbr.simulate(x=X, y=Y, sill=sill, range=0.25, n=n, seed=0, **terms)
    return z.assign_coords(elevation=("site", HEIGHT))


@pytest.mark.parametrize(
    "truth",
    [
        {},
        {"smoothness": 1.6},
        {"nugget": 0.3},
        {"anisotropy": (2.5, 120.0)},
        {"elevation_range": 0.8},
        {"mixture_weight": 0.5},
    ],
    ids=str,
)
def test_exactly_the_true_terms_are_kept_and_recovered(truth):
    extra = {"family": "mixture"} if "mixture_weight" in truth else {}
    z = blocks(**truth, **extra, elevation=HEIGHT if "elevation_range" in truth else None)
    fit = nsbr.fit_map(z, np.zeros(120), lam=0, family="auto", **AUTO)
    assert fit.terms.keys() - {"elevation"} == truth.keys()
    assert fit.family == extra.get("family", "brown-resnick")
    for name, value in truth.items():
        error = float(fit.standard_errors[name])
        assert abs(np.ravel(fit.terms[name])[0] - np.ravel(value)[0]) < 3.5 * error
        assert error < 0.2 * np.ravel(value)[0]
    options = {"family": fit.family, **fit.terms}
    assert fit.loglik == pytest.approx(nsbr.pairwise_loglik(z, fit.sill, fit.range, **options))


def test_the_inverted_family_is_recognised():
    assert (
        nsbr.fit_map(blocks(family="inverted"), np.zeros(120), family="auto").family == "inverted"
    )


def test_a_boundary_is_not_taken_for_a_nugget_nor_hidden_by_one():
    sill = np.where(X > 0.5, 4.0, 0.7)
    for truth in ({}, {"nugget": 0.3}):
        found = nsbr.find_partition(blocks(sill, **truth), estimate="map", seed=0, **AUTO)
        assert found.terms.keys() == truth.keys()
        assert nsbr.rand_index(found.regions, X > 0.5) > 0.95


def test_a_noisy_twin_does_not_decide_the_range_unnoticed():
    z = nsbr.simulate(x=100 * X[:40], y=100 * Y[:40], sill=2, range=35, n=60, seed=0)
    twin = np.maximum(0.7 * z.values[:, 0], -0.3 / np.log(np.random.default_rng(0).random(60)))
    z = nsbr.as_maxima(
        np.column_stack([z, twin]), x=np.append(z.x, z.x[0] + 0.01), y=np.append(z.y, z.y[0])
    )
    options = SHORT | {"regions": "one", "margins": "frechet"}
    paper, default = (nsbr.fit(z, model=model, **options) for model in ({"format": 1}, None))
    assert paper.sites["range"][0] < 10 and any("0 and 40" in note for note in paper.warnings)
    assert 20 < default.sites["range"][0] < 70 and "nugget" in default.terms.index


@pytest.mark.parametrize(
    ("sill", "structure", "words"),
    [
        (2.0, "constant", "One region"),
        (0.5 * 12**X, "smooth", "The dependence changes"),
        (np.where(X > 0.5, 5.0, 0.7), "regions", "2 regions"),
    ],
    ids=["constant", "gradient", "step"],
)
def test_the_structure_is_named_and_the_sites_follow_it(sill, structure, words):
    result = nsbr.fit(blocks(sill), **SEARCH)
    assert result.structure == structure and repr(result).startswith(words)
    assert result.structure_weights.sum() == pytest.approx(1)
    assert np.abs(np.log(result.sites["sill"] / sill)).mean() < 0.2
    assert ("nothing physical" in " ".join(repr(result).split())) == (structure == "smooth")


def test_weights_follow_the_search_and_the_leads():
    assert structure_weights(np.array([-9.0, 9.0]), 1.0) == pytest.approx([1, 0, 0], abs=1e-3)
    assert structure_weights(np.array([-9.0, -9.0]), 0.3) == pytest.approx([0.3, 0, 0.7], abs=1e-3)
    assert structure_weights(np.array([9.0, 0.0]), 0.0) == pytest.approx([0, 0.5, 0.5])


@pytest.mark.usefixtures("unchecked")
def test_a_covariate_drives_only_the_field_that_it_is_named_for(tmp_path):
    sill = 2 * np.exp(1.2 * (HEIGHT - 0.5))
    options = SHORT | {"regions": "one", "structure": "smooth", "margins": "frechet"}
    driven = nsbr.fit(blocks(sill), sill_covariates="elevation", elevation=False, **options)
    driven.save(tmp_path / "result.nc")
    draws = np.log(nsbr.load(tmp_path / "result.nc").site_draws()).median("sample")
    assert np.polyfit(HEIGHT, draws["sill"], 1)[0] == pytest.approx(1.2, abs=0.2)
    assert driven.terms.empty  # The sill's roughness is not taken for the variogram's.
    assert abs(driven.smooth["log_range_slope"]).max() < 1e-3
    with pytest.raises(nsbr.InputError, match="no column 'depth'"):
        nsbr.fit(blocks(sill), range_covariates=["depth"], **options)
    with pytest.raises(nsbr.InputError, match="drives a smooth field"):
        nsbr.fit(blocks(sill), regions="one", sill_covariates="elevation")


@pytest.mark.parametrize("family", ["brown-resnick", "inverted"])
@pytest.mark.usefixtures("unchecked")
def test_a_second_site_at_the_half_distance_shares_half_the_extremes(family):
    terms = {"nugget": 0.1, "smoothness": 1.4, "family": family}
    options = SHORT | {
        "regions": "one",
        "margins": "frechet",
        "anisotropy": False,
        "elevation": False,
    }
    site = nsbr.fit(blocks(**terms), **options, **terms).sites.isel(site=0)
    x = [0, site["half_distance"], site["shared_chance"].attrs["distance"]]
    z = nsbr.simulate(
        x=x, y=[0] * 3, sill=site["sill"], range=site["range"], n=200_000, seed=0, **terms
    )
    above = z.values > -1 / np.log(0.9)
    assert above[above[:, 0], 1:].mean(axis=0) == pytest.approx(
        [0.5, float(site["shared_chance"])], abs=0.015
    )
