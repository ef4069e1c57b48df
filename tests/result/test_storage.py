from dataclasses import replace
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._result.storage import with_site_coordinates


def test_a_result_comes_back_whole(small_result, tmp_path):
    small_result = replace(small_result, warnings=("Fréchet <b>", "two"), seed=2**70)
    small_result.save(tmp_path / "result.nc")
    back = nsbr.load(tmp_path / "result.nc")
    back.save(tmp_path / "result.nc")  # the file is closed, and a loaded result saves again
    back = nsbr.load(tmp_path)
    for name in ("sites", "idata", "partitions", "stationary", "search"):
        xr.testing.assert_identical(getattr(back, name), getattr(small_result, name))
    xr.testing.assert_identical(back.margins.maxima, small_result.margins.maxima)
    pd.testing.assert_frame_equal(back.comparison, small_result.comparison)
    assert np.array_equal(back.pairs, small_result.pairs)
    for name in ("specification", "seed", "version", "warnings"):
        assert getattr(back, name) == getattr(small_result, name)


def test_a_failed_save_leaves_the_old_file(small_result, tmp_path, monkeypatch):
    path = tmp_path / "result.nc"
    path.write_bytes(b"old")

    def fill_the_disk(draft, _):
        draft.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(nsbr.InputError, match="No space"):
        small_result.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_files_that_cannot_be_opened(small_result, tmp_path):
    path = tmp_path / "result.nc"
    with pytest.raises(nsbr.InputError, match="no file"):
        nsbr.load(path)
    small_result.save(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(nsbr.InputError, match=r"format 99.*Upgrade"):
        nsbr.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(nsbr.InputError, match="damaged"):
        nsbr.load(path)


def test_a_site_column_named_like_a_result_is_kept(small_result):
    maxima = small_result.margins.maxima.assign_coords(region=("site", ["Alps"] * 100))
    table = with_site_coordinates(small_result.sites, maxima)
    assert table["region"].dtype.kind == "i" and (table["site_region"] == "Alps").all()


def test_a_tilde_is_the_home_folder(small_result, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    small_result.save("~/result.nc")
    assert nsbr.load("~/result.nc").seed == small_result.seed
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]
