import hashlib
import threading
import zipfile
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata
import requests

from bayes_nsbr import DataWarning, InputError, datasets, read_maxima, read_series

Z = np.arange(1.0, 43).reshape(3, 14)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, no local data, and a loopback server in place of the host."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.delenv("BAYES_NSBR_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        yield tmp_path / "cache"
        server.shutdown()


@pytest.fixture
def served(tmp_path):
    """A small made-up file in the layout of the Nepal data, at the server's address for it."""
    path = tmp_path / datasets._NEPAL.origin / datasets._NEPAL.name
    path.parent.mkdir(parents=True)
    places = pd.DataFrame({"x1": [84.0, 85, 86], "x2": [27.0, 28, 29]})
    rdata.write_rda(path, {"S": places, "Z.max": Z, "elev": np.array([30.0, 900, 5000])})
    return path


def test_a_local_copy_goes_first(served, cache, monkeypatch):
    monkeypatch.setenv("BAYES_NSBR_DATA", str(served.parent))
    with pytest.warns(DataWarning, match="differs from the published"):
        z = datasets.nepal_temperature()
    np.testing.assert_array_equal(z, Z.T)
    assert set(z.coords) == {"time", "site", "lon", "lat", "elevation"}
    assert z.lon.values.tolist() == [84, 85, 86]
    assert z.time[-1] == np.datetime64("2005-02-01")
    assert not cache.exists()


def test_download_is_cached_and_a_damaged_cache_is_replaced(served, cache, monkeypatch):
    checksum = "sha256:" + hashlib.sha256(served.read_bytes()).hexdigest()
    monkeypatch.setattr(datasets, "_NEPAL", replace(datasets._NEPAL, checksum=checksum))
    datasets.nepal_temperature()
    (cache / served.name).write_bytes(b"damaged")
    datasets.nepal_temperature()
    served.unlink()
    np.testing.assert_array_equal(datasets.nepal_temperature(), Z.T)


def test_a_wrong_checksum_leaves_nothing_behind(served, cache):
    with pytest.raises(InputError, match="wrong checksum"):
        datasets.nepal_temperature()
    assert not cache.exists()


def test_git_blob_checksum():
    # From `echo hello | git hash-object --stdin`.
    hello = replace(datasets._NEPAL, checksum="git-blob:ce013625030ba8dba906f756967f9e9ca394464a")
    assert hello.matches(b"hello\n")
    assert not hello.matches(b"hello")


def test_not_found_and_offline(monkeypatch):
    with pytest.raises(InputError, match="answered 404"):
        datasets.swiss_rain()

    def offline(*args, **kwargs):
        raise requests.ConnectionError

    monkeypatch.setattr(requests, "get", offline)
    with pytest.raises(InputError, match=r"no connection.*rainfall\.RData.*BAYES_NSBR_DATA"):
        datasets.swiss_rain()


def write_value_archive(path, inner=""):
    """Two made-up years at two stations, in the VALUE format. Returns the rain."""
    days = pd.date_range("1979-01-01", "1980-12-31")
    rain = np.random.default_rng(1).gamma(0.5, 6, (len(days), 2)).round(1)
    rain[3, 1] = np.nan
    rows = [f"{day:%Y%m%d}, {a:f}, {b:f}" for day, (a, b) in zip(days, rain, strict=True)]
    stations = (
        "station_id, name, longitude, latitude, altitude, source\r\n"
        "7, LOW TOWN (WST)      , 8.500000, 53.000000, 4.000000, ECA&D and DWD\r\n"
        "301, HILL/TOP            , 10.250000, 48.000000, 900.000000, ECA&D and DWD\r\n"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        table = "\n".join(["YYYYMMDD, 301, 7", *rows]).replace("nan", "NaN")
        archive.writestr(f"{inner}precip.txt", table)
        archive.writestr(f"{inner}stations.txt", stations)
    return rain


@pytest.mark.filterwarnings("error::bayes_nsbr.DataWarning")
@pytest.mark.parametrize("inner", ["", "folder/"])
def test_german_rain_is_downloaded_as_a_series(inner, tmp_path, monkeypatch):
    path = tmp_path / datasets._GERMANY.origin / datasets._GERMANY.name
    rain = write_value_archive(path, inner)
    checksum = "sha256:" + hashlib.sha256(path.read_bytes()).hexdigest()
    monkeypatch.setattr(datasets, "_GERMANY", replace(datasets._GERMANY, checksum=checksum))
    series = datasets.germany_rain()
    np.testing.assert_array_equal(series, rain)
    assert series.site.values.tolist() == ["E301", "E7"]
    assert series["name"].values.tolist() == ["HILL/TOP", "LOW TOWN (WST)"]
    assert series.lon.values.tolist() == [10.25, 8.5]
    assert series.elevation.values.tolist() == [900, 4]
    assert series.time[-1] == np.datetime64("1980-12-31")

    summers = read_series(series, months="JJA")
    assert (summers.shape, summers.attrs["units"]) == ((184, 2), "mm")
    np.testing.assert_array_equal(read_maxima(series)[1], rain[365:].max(axis=0))


@pytest.mark.parametrize("content", [b"<html>", b"PK\x05\x06" + bytes(18)], ids=["page", "empty"])
def test_a_wrong_local_archive_is_named(content, tmp_path, monkeypatch):
    (tmp_path / datasets._GERMANY.name).write_bytes(content)
    monkeypatch.setenv("BAYES_NSBR_DATA", str(tmp_path))
    with pytest.warns(DataWarning), pytest.raises(InputError, match=r"holds precip\.txt"):
        datasets.germany_rain()
