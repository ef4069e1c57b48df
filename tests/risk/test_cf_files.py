"""What CF 1.8 asks of simulated files. `compliance-checker -t cf:1.8` accepted these layouts."""

from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main
from bayes_nsbr._simulation import conventions
from bayes_nsbr._simulation.event_file import open_event_file, write_event_file

SAVED = Path(__file__).parent.parent / "formats"
LABELS = {"station": [7, 3, 9]}
PLACES = {
    "sites": {},
    "grid": {"x": [0.3, 0.5], "y": [0.6, 0.4], "grid": True},
    "labelled": dict.fromkeys("xy", xr.DataArray([0.3, 0.4, 0.5], LABELS)),
}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")


@pytest.fixture(scope="module")
def saved():
    names = {"blocks": "result-3.nc", "events": "result-3-events.nc"}
    return {kind: nsbr.load(SAVED / name) for kind, name in names.items()}


def assert_cf(path):
    with h5netcdf.File(path) as file:
        for name, variable in file.variables.items():
            assert variable.dtype in ("i4", "f4", "f8", "S1"), name
            assert {"long_name", "standard_name"} & set(variable.attrs), name
            assert "standard_name" not in variable.attrs or "units" in variable.attrs, name
            if variable.dimensions == (name,):
                assert len(set(np.sign(np.diff(variable[:])))) == 1, name
        if "time" in file.dimensions:
            assert file["time"].attrs["standard_name"] == "time"
            assert " since " in file["time"].attrs["units"].lower()


@pytest.mark.parametrize("where", PLACES)
@pytest.mark.parametrize("kind", ["blocks", "events"])
def test_sets(saved, tmp_path, kind, where):
    simulate, options = getattr(nsbr, f"simulate_{kind}"), {"draws": 2, "seed": 0, **PLACES[where]}
    stored = simulate(saved[kind], 6, path=tmp_path / "set.nc", **options)
    assert_cf(tmp_path / "set.nc")
    xr.testing.assert_identical(stored, simulate(saved[kind], 6, **options).astype(stored.dtype))
    file = xr.load_dataset(tmp_path / "set.nc", engine="h5netcdf")
    if kind == "blocks":
        assert file["time"].dt.year.values.tolist() == [1, 2, 3, 4, 5, 6]
    if where == "sites":
        assert file.indexes["site"].tolist() == stored["site"].values.tolist()


def test_footprints(tmp_path):
    options = ["--observed", "3", "--fields", "3", "--out", str(tmp_path / "fields.nc")]
    assert main(["footprint", str(SAVED / "result-3.nc"), *options]) == 0
    assert_cf(tmp_path / "fields.nc")


def test_months_are_dated_and_a_million_years_still_open():
    def opened(count, block):
        return xr.decode_cf(xr.Dataset({"time": conventions.block_times(count, block)}))["time"]

    assert opened(14, "month").dt.month.values.tolist() == [*range(1, 13), 1, 2]
    assert opened(10**6, "year")[-1] == 10**6 - 1


@pytest.mark.parametrize(("units", "is_known"), [("ft³/s", True), ("0.1 mm", True), ("cfs", False)])
def test_units_that_cf_does_not_know(saved, tmp_path, units, is_known):
    events = nsbr.simulate_events(saved["events"], 2, draws=1, seed=0).assign_attrs(units=units)
    write_event_file(tmp_path / "set.nc", events[:0], [events])
    with h5netcdf.File(tmp_path / "set.nc") as file:
        assert ("units" in file["intensity"].attrs) == is_known
    with open_event_file(tmp_path / "set.nc") as back:
        assert back.attrs["units"] == units
