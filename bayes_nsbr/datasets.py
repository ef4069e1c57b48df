"""Public data sets, ready for `fit` or `fit_events`.

Each loader looks for its original file in the folder `BAYES_NSBR_DATA`. Otherwise it downloads
the file once from a fixed commit on GitHub, checks it, and keeps it in the user's cache folder.
"""

import hashlib
import io
import os
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._atomic import replacing
from bayes_nsbr._errors import DataWarning, InputError, require_choice
from bayes_nsbr._files.arrays import as_maxima
from bayes_nsbr._files.read import read_maxima, read_series

__all__ = [
    "authors_example",
    "germany_rain",
    "nepal_temperature",
    "swiss_rain",
    "ushcn_temperature",
]

_HOST = "https://raw.githubusercontent.com"
_SPATIAL_EXTREMES = "cran/SpatialExtremes/9df4b8e6d8eb7042621d46fba6125dbf4f35787b/data"
_AUTHORS = "Xuanjie-Shao/NonStaExtDep/50ef63375d64e04357d8e8c2f1a113a82cc7048b"
_VALUE = "SantanderMetGroup/VALUE/a247851dd039f61dcb8b4461d1deff7badd94000/inst/example_datasets"
_TIMEOUT = 30


@dataclass(frozen=True)
class _Original:
    """A file in `folder` under BAYES_NSBR_DATA, or at `origin` on the host."""

    name: str
    folder: str
    origin: str
    checksum: str

    def matches(self, content: bytes) -> bool:
        kind, _, digest = self.checksum.partition(":")
        if kind == "git-blob":
            return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest() == digest
        return hashlib.sha256(content).hexdigest() == digest


_SWISS = _Original(
    "rainfall.RData",
    "swiss_rain",
    _SPATIAL_EXTREMES,
    "sha256:902d58438ac98839c59e4131dc6f470983f70fe78f550c63966f804a9a75e334",
)
_USHCN = _Original(
    "USHCNTemp.RData",
    "ushcn_temperature",
    _SPATIAL_EXTREMES,
    "sha256:8bf1e883328ab699f12a566a05b21453da68b4236b7caa920cf00224b614f8e9",
)
_EXAMPLE = _Original(
    "Simulated.Rdata",
    "authors_example",
    _AUTHORS,
    "sha256:26978246a721deadb62823714368085d3cb4038fa13330b7c3682fe6c6664b23",
)
_NEPAL = _Original(
    "NepalExtended.RData",
    "nepal_layout",
    _AUTHORS,
    "git-blob:4addf0864bfa569a0051160e2418c0f61d4ed8eb",
)
_GERMANY = _Original(
    "VALUE_53_ECAD_Germany_v1.zip",
    "germany_rain",
    _VALUE,
    "sha256:6b3c02ba175185625086f20c191afc65c1f6a897d7861a0539470e7b13112c66",
)


def swiss_rain() -> xr.DataArray:
    """Summer maxima of daily rain in mm at 79 Swiss stations, 1962 to 2008.

    From the R package SpatialExtremes by Mathieu Ribatet (GPL).

    Returns
    -------
    xarray.DataArray
        Maxima (time, site), with planar `x` and `y` in km and `elevation` in m.
    """
    # The original calls its planar coordinates lon and lat.
    rain = read_maxima(_fetch(_SWISS), columns={"x": "lon", "y": "lat"})
    years = 1962 + np.arange(rain.sizes["time"])
    ids = [f"CH{number + 1:02}" for number in range(rain.sizes["site"])]
    rain = as_maxima(rain, time=years, site=ids).rename(alt="elevation")
    return rain.assign_attrs(units="mm", block="year")


def germany_rain() -> xr.DataArray:
    """Daily rain in mm at 53 German stations, 1979 to 2008.

    Measured by the Deutscher Wetterdienst (DWD), and taken from the European Climate Assessment &
    Dataset (ECA&D) for the VALUE experiments. The file is that of the R package VALUE by the
    Santander Meteorology Group (GPL).

    Returns
    -------
    xarray.DataArray
        A series (time, site), with `lon`, `lat`, `elevation` in m and `name`. A site's id is "E"
        and the station's number. The values are as published, though those of E49 (Jena) seem to
        be a day early from 1981 to 1990. Pass it to `read_series` to choose months or running
        totals, or to `read_maxima` for its maxima.
    """
    path = _fetch(_GERMANY)
    rain = _zipped_table(path, "precip.txt")
    rain.index = pd.to_datetime(rain.index.astype(str), format="%Y%m%d").rename("time")
    stations = _zipped_table(path, "stations.txt")
    # Bare numbers as ids would be easy to confuse with positions.
    sites = pd.DataFrame(
        {
            "site": "E" + stations.index.astype(str),
            "lon": stations["longitude"],
            "lat": stations["latitude"],
            "elevation": stations["altitude"],
            "name": stations["name"].str.strip(),
        }
    )
    series = read_series(rain.add_prefix("E"), sites.reset_index(drop=True))
    return series.rename("rain").assign_attrs(units="mm")


def ushcn_temperature(*, season: str = "summer") -> xr.DataArray:
    """Temperature extremes in whole degrees Fahrenheit at 424 US stations, up to 2010.

    From the US Historical Climatology Network, through the R package SpatialExtremes by Mathieu
    Ribatet (GPL).

    Parameters
    ----------
    season
        "summer" for 100 maxima, or "winter" for 99 minima, which come negated.

    Returns
    -------
    xarray.DataArray
        Maxima (time, site), with `lon`, `lat`, `elevation` and `state`.
    """
    require_choice("season", season, ("summer", "winter"))
    variable, extreme = ("maxima.summer", "max") if season == "summer" else ("minima.winter", "min")
    extremes = read_maxima(_fetch(_USHCN), variable=variable, extreme=extreme)
    return extremes.assign_attrs(units="degF")


def nepal_temperature() -> xr.DataArray:
    """Monthly temperature maxima at 1,419 grid cells in and around Nepal, 2004 to 2019.

    From NASA's Global Land Data Assimilation System, as prepared by the paper's authors (GitHub
    Xuanjie-Shao/NonStaExtDep).

    Returns
    -------
    xarray.DataArray
        Maxima (time, site), with `lon`, `lat` and `elevation`. They are on the unit Fréchet scale
        already, so fit them with ``margins="frechet"``.
    """
    z = read_maxima(_fetch(_NEPAL))
    lon, lat = (z[name].values for name in (("lon", "lat") if "lon" in z.coords else ("x", "y")))
    months = (np.datetime64("2004-01") + np.arange(z.sizes["time"])).astype("datetime64[ns]")
    z = as_maxima(z, lon=lon, lat=lat, time=months)
    z.attrs = {"block": "month"}
    return z.rename(elev="elevation") if "elev" in z.coords else z


def authors_example() -> xr.DataArray:
    """The simulated example that comes with the paper's code: 100 replicates on a 20 x 20 grid.

    From GitHub Xuanjie-Shao/NonStaExtDep.

    Returns
    -------
    xarray.DataArray
        Values (time, site) on the unit Fréchet scale, with `x`, `y`, `true_sill` and `true_range`.
    """
    return read_maxima(_fetch(_EXAMPLE)).rename(sig_all="true_sill", phi_all="true_range")


def _zipped_table(path: Path, name: str) -> pd.DataFrame:
    """The table `name` of a zip archive, in whatever folder, indexed by its first column."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {Path(member).name: member for member in archive.namelist()}
            with archive.open(members[name]) as file:
                return pd.read_csv(file, index_col=0, skipinitialspace=True)
    except (zipfile.BadZipFile, KeyError) as error:
        raise InputError(f"{path} is not a zip archive that holds {name}.") from error


def _fetch(original: _Original) -> Path:
    if folder := os.environ.get("BAYES_NSBR_DATA"):
        root = Path(folder).expanduser()
        for path in (root / original.folder / original.name, root / original.name):
            if path.is_file():
                if not original.matches(path.read_bytes()):
                    message = f"{path} differs from the published file, and is used as it is."
                    warnings.warn(message, DataWarning, stacklevel=3)
                return path

    import pooch

    path = Path(pooch.os_cache("bayes-nsbr")) / original.name
    if path.is_file() and original.matches(path.read_bytes()):
        return path
    url = f"{_HOST}/{original.origin}/{original.name}"
    cure = f"Fetch {url} another way, and set BAYES_NSBR_DATA to the folder that holds it."
    download = io.BytesIO()
    try:
        pooch.HTTPDownloader(timeout=_TIMEOUT)(url, download, None)
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"the server answered {status}" if status else "there seems to be no connection"
        raise InputError(f"{original.name} could not be downloaded: {cause}. {cure}") from error
    if not original.matches(download.getvalue()):
        raise InputError(f"The download of {original.name} has the wrong checksum. {cure}")
    try:
        with replacing(path) as draft:
            draft.write_bytes(download.getvalue())
    except InputError as error:
        raise InputError(
            f"{original.name} cannot be kept in {path.parent}: {error.__cause__}. {cure}"
        ) from error
    return path
