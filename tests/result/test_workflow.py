"""The usual Bayesian workflow, with the installed ArviZ and PyMC."""

import arviz_plots
import arviz_stats
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr


@pytest.fixture(scope="module")
def tree(small_result):
    idata = small_result.to_arviz()
    return idata if isinstance(idata, xr.DataTree) else idata.to_datatree()


def test_the_site_draws_are_those_behind_the_sites_table(small_result, tree):
    lower = tree["posterior_sites"]["sill"].quantile(0.025, ("chain", "draw"))
    np.testing.assert_allclose(lower, small_result.sites["sill_lower"], rtol=1e-3)


def test_the_prior_is_wider_than_the_posterior(tree):
    assert tree["prior"]["log_sill"].std() > 1.5 * tree["posterior"]["log_sill"].std()


def test_replicated_records_surround_the_observed_one(tree):
    observed = tree["observed_data"]["extremal_coefficient"]
    replicates = tree["posterior_predictive"]["extremal_coefficient"]
    scores = (observed - replicates.mean(("chain", "draw"))) / replicates.std(("chain", "draw"))
    assert abs(scores).max() < 3 and observed[-1] - observed[0] > 0.2


def test_arviz_plots_prior_and_predictions_and_scales_the_prior(tree):
    plt.switch_backend("agg")
    for plot, options in (
        (arviz_plots.plot_prior_posterior, {"var_names": ["log_sill"]}),
        (arviz_plots.plot_ppc_dist, {"kind": "ecdf"}),
        (arviz_plots.plot_psense_dist, {"var_names": ["log_sill"]}),
    ):
        assert plot(tree, backend="matplotlib", **options).viz["figure"].item().axes
        plt.close("all")
    table = arviz_stats.psense_summary(tree, var_names=["log_sill"])
    assert (table["prior"] < table["likelihood"]).all()


@pytest.mark.usefixtures("uncompiled")
def test_pymc_draws_from_the_prior_and_computes_its_density(small_result):
    model = small_result.to_pymc()
    drawn = pm.sample_prior_predictive(20, model=model, random_seed=0)
    assert drawn["prior"]["log_sill"].sizes["region"] == small_result.n_regions
    idata = pm.sample(10, tune=10, chains=1, model=model, random_seed=0, nuts_sampler="pymc")
    densities = pm.compute_log_prior(idata, model=model, extend_inferencedata=False)
    assert len(densities.data_vars) and all(np.isfinite(v).all() for v in densities.values())
