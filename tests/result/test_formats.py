"""Files that earlier releases wrote, from simulated data. They are never regenerated."""

from pathlib import Path

import numpy as np
import pytest
import shapely
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._result.specification import specify

FOLDER = Path(__file__).parent.parent / "formats"


@pytest.mark.parametrize(
    ("name", "kind", "sill", "level", "log_range", "warnings"),
    [
        ("search", "gev", 1.3884984, 31.941865, 4.7622315, 3),
        ("given", "max-and-smooth", 0.3495031, 32.201206, 3.8605805, 2),
    ],
)
def test_a_result_of_format_1_opens_and_answers(name, kind, sill, level, log_range, warnings):
    result = nsbr.load(FOLDER / f"result-1-{name}.nc")
    assert (result.n_regions, result.seed, len(result.pairs)) == (2, 1, 162)
    assert (result.margins.kind, len(result.warnings)) == (kind, warnings)
    assert (result.search is None) == (result.comparison is None) == (name == "given")
    assert result.sites["name"].sel(site="007") == "Près 7"
    assert result.margins.maxima["time"][-1] == np.datetime64("2005-12-01")
    assert result.sites["sill"][0] == pytest.approx(sill)
    assert result.idata["posterior"]["log_range"].mean() == pytest.approx(log_range)
    assert result.margins.return_level(120)["level"][0] == pytest.approx(level, rel=1e-3)
    area = nsbr.areal_return_level(result, shapely.box(8, 46, 8.5, 46.5), 12, draws=20, seed=0)
    assert (area["level"] > 20).all() and (area["level"] < 40).all()


def test_a_result_of_format_2_opens_and_answers():
    result = nsbr.load(FOLDER / "result-2.nc")
    assert (result.family, result.structure, result.margins.kind) == (
        "mixture",
        "constant",
        "pooled",
    )
    assert result.structure_weights["smooth"] == pytest.approx(0.12156016)
    assert result.terms["median"].tolist() == pytest.approx(
        [1.2, 0.77433955, 2.27644944, 81.0739334, 724.214283, 0.21889719]
    )
    assert result.terms.attrs["elevation"] == "height" and "covariate" in result.smooth.dims
    both = nsbr.exceedance_probability(result, [0, 1], 50)["probability"]
    assert both.values == pytest.approx([0.00249005, 0.0026191], rel=1e-4)
    assert result.margins.return_level(50)["level"][2] == pytest.approx(67.2157, rel=1e-3)


def test_a_result_of_format_3_opens_with_its_priors_families_and_diagnostics():
    result = nsbr.load(FOLDER / "result-3.nc")
    assert list(result.specification["priors"]["range"]) == [5, 100]
    assert result.family_weights.tolist() == pytest.approx([0.62075773, 0.37924227])
    assert list(result.diagnostics.index) == ["regions", "constant", "smooth", "partitions"]
    both = nsbr.exceedance_probability(result, [0, 1], 50)["probability"]
    assert both.values == pytest.approx([0.00484997, 0.0048007], rel=1e-4)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("result-*.nc")), ids=lambda path: path.stem)
def test_nothing_in_an_old_file_is_lost_on_saving_it_again(path, tmp_path):
    nsbr.load(path).save(tmp_path / "again.nc")
    with (
        xr.open_datatree(path, engine="h5netcdf", decode_times=False) as old,
        xr.open_datatree(tmp_path / "again.nc", engine="h5netcdf", decode_times=False) as new,
    ):
        for node in old.subtree:
            for name, values in node.variables.items():
                assert values.equals(new[node.path].variables[name]), (node.path, name)


def test_a_fit_of_events_in_format_3_opens_with_its_series():
    result = nsbr.load(FOLDER / "result-3-events.nc")
    assert (result.specification["window"], result.margins.series.shape) == (2, (400, 6))
    assert result.margins.threshold == pytest.approx(0.9)
    assert result.margins.return_level(50)["level"][2] == pytest.approx(79.493, rel=1e-3)
    both = nsbr.exceedance_probability(result, [0, 1], 50)["probability"]
    assert both.values == pytest.approx([0.00167549, 0.00171891], rel=1e-4)
    assert nsbr.simulate_events(result, 3, seed=0).attrs["units"] == "mm"


def test_a_fit_that_varies_in_time_in_format_3_opens_with_its_covariate():
    result = nsbr.load(FOLDER / "result-3-varying.nc")
    assert result.specification["varies_with"] == ["season", "index"]
    for time, expected in (({"season": "JJA", "index": 3}, 0.00229469), ("1995-01", 0.01060682)):
        both = nsbr.exceedance_probability(result, [0, 1], 50, time=time)["probability"]
        assert both.values[0] == pytest.approx(expected, rel=1e-4)


def test_a_fit_in_format_3_opens_with_its_climate_its_doubtful_site_and_its_comparison():
    result = nsbr.load(FOLDER / "result-3-climate.nc")
    assert list(result.comparison.index) == ["stationary", "power variogram", "base", "merged"]
    levels = result.margins.return_level(50, time={"warming": 1.0})["level"]
    assert levels.values[[2, 3]] == pytest.approx([69.61209, 705.4506], rel=1e-3)
    both = nsbr.exceedance_probability(result, [0, 1], 50)["probability"]
    assert both.values == pytest.approx([0.00728464, 0.00740609], rel=1e-4)
    assert result.warnings[0].startswith("Doubtful sites, unlike their neighbours: 3 has")


def test_a_fit_of_events_in_format_3_opens_with_its_trends():
    result = nsbr.load(FOLDER / "result-3-events-trend.nc")
    assert result.margins.return_level(50, time=2015)["level"][2] == pytest.approx(96.108, rel=1e-3)
    for time, expected in ((1996, 0.00891526), (2015, 0.00826766)):
        both = nsbr.exceedance_probability(result, [0, 1], 50, time=time)["probability"]
        assert both.values[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["climate", "events-trend"])
def test_the_model_file_of_a_fit_in_format_3_gives_its_settings(name):
    saved = dict(nsbr.load(FOLDER / f"result-3-{name}.nc").specification)
    assert saved.pop("format") == 3 and len(saved) > 20
    assert specify(FOLDER / f"model-3-{name}.toml", {}).settings().items() >= saved.items()


@pytest.mark.parametrize("name", ["climate", "events-trend"])
def test_a_released_checksum_still_shows_damage(name, tmp_path):
    content = bytearray((FOLDER / f"result-3-{name}.nc").read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "result.nc").write_bytes(content)
    with pytest.raises(nsbr.InputError, match="checksum"):
        nsbr.load(tmp_path)
