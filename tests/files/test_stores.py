"""Zarr's fills, gathered grids, HDF5's plugins, R's rarer forms, and many files at once."""

import gzip
import struct

import h5py
import numpy as np
import pandas as pd
import pyarrow
import pytest
import rdata
import xarray as xr
import zarr

import bayes_nsbr as nsbr
from bayes_nsbr._files.netcdf import opening

DAYS = pd.date_range("2001-01-01", periods=1095)
RAIN = np.random.default_rng(0).gumbel(0, 9, (1095, 2, 2)).clip(0).round()
MAXIMA = RAIN.reshape(3, 365, 4).max(axis=1)
GRID = xr.DataArray(RAIN, {"time": DAYS, "lat": [0.0, 1.0], "lon": [0.0, 1.0]}, name="pr")


def store(path, version, fill, years=(0, 1, 2), dtype="f4", **layout):
    """As a program writes it that knows nothing of xarray's `_FillValue`."""
    group = zarr.open_group(path, mode="w", zarr_format=version)

    def create(name, dims, attrs, **options):
        if version == 2:
            return group.create_array(
                name, attributes=attrs | {"_ARRAY_DIMENSIONS": dims}, **options
            )
        return group.create_array(name, attributes=attrs, dimension_names=dims, **options)

    create("time", ["time"], {"units": "days since 2001-01-01"}, data=np.arange(1095))
    for axis in ("lat", "lon"):
        create(axis, [axis], {}, data=np.array([0.0, 1.0]))
    about = {"shape": RAIN.shape, "dtype": dtype, "chunks": (365, 2, 2), "fill_value": fill}
    rain = create("pr", list(GRID.dims), {}, **about, **layout)
    for days in (slice(365 * year, 365 * year + 365) for year in years):
        rain[days] = RAIN[days]
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", [2, 3])
def test_a_fill_of_zero_leaves_dry_days_and_the_equator(tmp_path, version):
    series = nsbr.read_series(store(tmp_path, version, 0))
    assert np.array_equal(series, RAIN.reshape(-1, 4)) and series["lat"][0] == 0


@pytest.mark.parametrize(
    ("version", "fill", "options", "cause"),
    [
        (3, 0, {}, "never written"),
        (3, 0, {"dtype": "i2", "shards": (1095, 2, 2)}, "never written"),
        (2, 0, {}, "never written"),
        (2, None, {"dtype": "i2"}, "never written"),
        (3, -9999, {}, "declared fill"),
        (3, 255, {"dtype": "u1"}, "fill"),
        (2, -9999, {}, "too few values"),
    ],
)
def test_unwritten_chunks_are_gaps(tmp_path, version, fill, options, cause):
    with pytest.warns(nsbr.DataWarning, match=cause):
        maxima = nsbr.read_maxima(store(tmp_path, version, fill, (0, 2), **options))
    assert np.array_equal(maxima, MAXIMA[[0, 2]])
    if cause == "never written":
        assert (nsbr.read_maxima(tmp_path, missing=[])[1] == 0).all()


@pytest.mark.parametrize("curvilinear", [False, True])
def test_gathered_cells(curvilinear):
    lon, lat = np.meshgrid([7.0, 8.0], [46.0, 47.0])
    where = {"lat": lat[:, 0], "lon": lon[0]}
    if curvilinear:
        where = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    land = ("land", [0, 2, 3], {"compress": "j i" if curvilinear else "lat lon"})
    values = RAIN.reshape(-1, 4)[:, [0, 2, 3]]
    data = xr.Dataset({"pr": (("time", "land"), values)}, {"time": DAYS, "land": land, **where})
    maxima = nsbr.read_maxima(data)
    assert np.array_equal(maxima, MAXIMA[:, [0, 2, 3]])
    assert maxima["site"].values.tolist() == ["r0c0", "r1c0", "r1c1"]
    assert maxima["lon"].values.tolist() == [7, 7, 8] and maxima["lat"][1] == 47


@pytest.mark.parametrize("plugin", [32015, 32001])
def test_a_missing_plugin_is_named(tmp_path, monkeypatch, plugin):
    if h5py.h5z.filter_avail(plugin):
        pytest.skip("HDF5 has this plugin")
    monkeypatch.setattr(opening, "find_spec", lambda _: None)
    GRID.coords.to_dataset().to_netcdf(path := tmp_path / "rain.nc", engine="h5netcdf")
    with h5py.File(path, "a") as file:
        packed = {"chunks": RAIN.shape, "compression": plugin, "allow_unknown_filter": True}
        rain = file.create_dataset("pr", RAIN.shape, "f4", **packed)
        rain.id.write_direct_chunk((0, 0, 0), b"packed")
        for axis, name in zip(rain.dims, GRID.dims, strict=True):
            axis.attach_scale(file[name])
    with pytest.raises(nsbr.InputError, match="pip install hdf5plugin"):
        nsbr.read_maxima(path)


@pytest.mark.parametrize("read", [nsbr.read_maxima, nsbr.read_series])
def test_more_files_than_may_be_open(tmp_path, read):
    resource = pytest.importorskip("resource")
    for k, days in enumerate(np.array_split(np.arange(1095), 30)):
        GRID[days].to_netcdf(tmp_path / f"{k:02}.nc", engine="scipy")
    with (tmp_path / "00.nc").open() as file:
        in_use = file.fileno()
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (in_use + 26, before[1]))
    try:
        assert np.array_equal(read(tmp_path).max("time"), MAXIMA.max(axis=0))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


FRAME = pd.DataFrame({"year": [2001.0, 2002.0], "A": [1.5, 2.5], "B": [3.0, 4.0]})
SITES = pd.DataFrame({"site": ["A", "B"], "x": [0, 1], "y": [0, 1]})


@pytest.mark.parametrize("ending", ["rds", "csv"])
def test_zstandard(tmp_path, ending):
    rdata.write_rds(tmp_path / "rds", FRAME)
    content = gzip.decompress((tmp_path / "rds").read_bytes())
    content = content if ending == "rds" else FRAME.to_csv(index=False).encode()
    (path := tmp_path / "rain").write_bytes(pyarrow.compress(content, "zstd", asbytes=True))
    assert np.array_equal(nsbr.read_maxima(path, SITES), FRAME[["A", "B"]])
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(nsbr.InputError, match="complete"):
        nsbr.read_maxima(path, SITES)


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_a_workspace_as_text_with_raw_bytes(tmp_path, newline):
    path = tmp_path / "rain.RData"
    rdata.write_rda(path, {"rain": FRAME}, file_format="ascii", compression=None)
    raw = b"1026 1 262153 3 key 24 2 01 ff 254 ".replace(b" ", b"\n")
    path.write_bytes((path.read_bytes().removesuffix(b"254\n") + raw).replace(b"\n", newline))
    assert np.array_equal(nsbr.read_maxima(path, SITES), FRAME[["A", "B"]])


def test_a_matrix_in_the_machine_s_byte_order(tmp_path):
    def ints(*numbers):
        return struct.pack(f"<{len(numbers)}i", *numbers)

    values = ints(526, 6) + struct.pack("<6d", 1, 2, 3, 4, 5, 6)
    dim = ints(1026, 1, 262153, 3) + b"dim" + ints(13, 2, 3, 2, 254)
    (tmp_path / "rain.rds").write_bytes(b"B\n" + ints(2, 263681, 131840) + values + dim)
    with pytest.warns(nsbr.DataWarning):
        maxima = nsbr.read_maxima(tmp_path / "rain.rds", SITES)
    assert maxima.values.tolist() == [[1, 4], [2, 5], [3, 6]]
