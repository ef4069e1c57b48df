import numpy as np
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._margins.jackknife import refits
from bayes_nsbr._margins.storage import VERSION, from_tree, to_tree


def saved(margins, tmp_path):
    parent = xr.Dataset(coords={"site": margins.maxima["site"].values})
    xr.DataTree(parent, {"margins": to_tree(margins)}).to_netcdf(
        tmp_path / "m.nc", engine="h5netcdf"
    )
    with xr.open_datatree(tmp_path / "m.nc", engine="h5netcdf") as tree:
        return from_tree(tree.load()["margins"])


@pytest.mark.parametrize("kind", ["frechet", "rank", "pooled", "gev", "max-and-smooth"])
@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
def test_margins_survive_a_file(make, tmp_path, kind):
    maxima = make(48, 4, monthly=True).round().assign_attrs(units="days", extreme="min")
    maxima[3, 1] = np.nan
    maxima = maxima.assign_coords(
        site=["013816", "Zürich", "a/b", "NaN"],
        height=2.5,
        coastal=("site", [True, False, True, True]),
        opened=("site", np.array(["1901-01-01", "NaT", "1950-06-01", "2000"], "M8[s]")),
        **{"owner / note": ("site", np.array(["é", None, "", "007"], object), {"long_name": "x"})},
    )
    options = {"covariates": "coastal"} if kind in ("pooled", "max-and-smooth") else {}
    margins = nsbr.fit_margins(maxima, kind, seed=1, **options)
    loaded = saved(margins, tmp_path)
    assert repr(loaded) == repr(margins) and loaded.warnings == margins.warnings
    for get in (
        lambda m: m.maxima,
        lambda m: m.frechet,
        lambda m: m.parameters,
        lambda m: m.return_level(10),
        lambda m: m.diagnostics(),
    ):
        xr.testing.assert_identical(get(loaded), get(margins))
    if kind != "frechet":
        first, second = (next(refits(m, np.arange(48) % 6))() for m in (margins, loaded))
        np.testing.assert_allclose(first, second)


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "julian", None])
def test_times_survive_a_file(make, tmp_path, calendar):
    time = [f"run {k}" for k in range(40)]
    if calendar:
        time = xr.date_range("0850", periods=40, freq="MS", calendar=calendar, use_cftime=True)
    margins = nsbr.fit_margins(make().assign_coords(time=time))
    loaded = saved(margins, tmp_path)
    xr.testing.assert_identical(loaded.maxima, margins.maxima)
    label = "0851-02" if calendar else "run 3"
    xr.testing.assert_identical(*(m.return_level(9, time=label) for m in (loaded, margins)))


def test_dry_years_and_predictions_survive_a_file(make, tmp_path):
    maxima = make()
    maxima[3, 1], maxima[5, 2] = 0, 0.5
    margins = nsbr.fit_margins(maxima, seed=1)
    loaded = saved(margins, tmp_path)
    assert {"dry_probability", "nearly_dry_below"} < set(loaded.parameters)
    for get in (
        lambda m: m.to_data(np.full(12, 0.2)),
        lambda m: nsbr.predict_return_level(m, 50, x=[0.4, 0.5], y=0.5),
    ):
        xr.testing.assert_identical(get(loaded), get(margins))


def test_a_later_format_is_refused(make):
    tree = to_tree(nsbr.fit_margins(make(), "rank"))
    tree.attrs["margins_version"] = VERSION + 1
    with pytest.raises(nsbr.InputError, match="Upgrade"):
        from_tree(tree)
