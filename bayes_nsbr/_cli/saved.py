"""What the commands that start from a saved result share: their inputs, and their tables."""

import argparse
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_nsbr._errors import DataWarning, InputError, list_some

if TYPE_CHECKING:
    import pandas as pd

    from bayes_nsbr._result.result import Result

# A file under one of these names would be taken for that format.
_FORMATS = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".nc", ".zarr", ".json", ".geojson", ".html")
_GIS_FORMATS = (".gpkg", ".shp", ".shx", ".dbf", ".prj")
_WRITES = {"CSV": (".csv", ".txt"), "NetCDF": (".nc",)}
_MOST_CELLS = 5_000_000  # Far more than can be simulated: it catches a STEP in the wrong unit.
PLACES_HELP = (
    "a table with a name and lon, lat (or x, y) for each place, as CSV, TSV or xlsx; or points as "
    "GeoJSON, a shapefile or a GeoPackage (FILE:LAYER)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT", type=Path, help="a result.nc, or the folder that holds it")
    add(
        "--time",
        nargs="+",
        metavar="LABEL",
        action=_ClimateAction,
        help="for a fit that changes with time, the climate: times, also beyond the record, or a "
        "covariate's NAME=VALUE (default: the whole record)",
    )


def add_baseline(add: Callable[..., Any]) -> None:
    add(
        "--baseline",
        nargs="+",
        metavar="LABEL",
        action=_ClimateAction,
        help="a second climate, like --time: how many times more likely is it than then?",
    )


class _ClimateAction(argparse.Action):
    """Keeps words such as `2030 warming=1.5` in the form that `time=` takes."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option_string: Any = None) -> None:
        times = [word for word in words if "=" not in word]
        values: dict[str, Any] = {}
        for name, _, text in (word.rpartition("=") for word in words if "=" in word):
            try:
                values[name] = float(text)
            except ValueError:
                raise argparse.ArgumentError(self, f"{name}={text} is not NAME=NUMBER") from None
        if values and times:
            values["time"] = times
        setattr(namespace, self.dest, values or times)


def add_places(where: Callable[..., Any]) -> None:
    """`where` adds an argument to a group whose members exclude each other."""
    where("--places", metavar="FILE", type=Path, help=PLACES_HELP)
    where(
        "--grid",
        nargs=5,
        type=float,
        metavar=("WEST", "SOUTH", "EAST", "NORTH", "STEP"),
        help="a grid of cells, by their outer centres and their spacing in the sites' coordinates",
    )


def add_covariates(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--covariates",
        nargs="+",
        default=[],
        metavar="NAME",
        help="columns that the places and the sites both have, such as elevation",
    )


def add_crs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--crs",
        help="for sites with x and y, their system such as EPSG:2056, to convert a GIS file",
    )


def load(
    args: argparse.Namespace, other: Path | None, writes: str = "CSV", also: Path | None = None
) -> "Result":
    """The result, unless `--out` would replace it or another input, or has a wrong name."""
    from bayes_nsbr._gis.opening import split_layer
    from bayes_nsbr._result.climate import climate_named
    from bayes_nsbr._result.loading import load

    if args.out is not None:
        out = args.out.expanduser()
        if out.is_dir():
            raise InputError(f"--out {args.out} is a folder. Give the name of a file.")
        file = None if other is None else split_layer(other)[0]
        for source in filter(None, (args.result, args.result / "result.nc", file, also)):
            if out.exists() and source.expanduser().exists() and out.samefile(source.expanduser()):
                raise InputError(f"--out would replace the input {source}. Name another file.")
        if out.suffix.lower() in {*_FORMATS, *_GIS_FORMATS} - set(_WRITES[writes]):
            raise InputError(
                f"--out {args.out} would hold {writes}. End its name with {_WRITES[writes][0]}."
            )
    result = load(args.result)
    for time in filter(None, (args.time, getattr(args, "baseline", None))):
        climate_named(result, time)
    return result


def recall_warnings(result: "Result") -> None:
    """Whoever asks a saved result a question may never have seen its verdict."""
    from bayes_nsbr._result.text import plural

    if result.warnings:
        count = plural(len(result.warnings), "warning")
        print(f"note: The fit has {count}. See its report before you use this.", file=sys.stderr)


def read_places(args: argparse.Namespace, result: "Result") -> dict[str, Any]:
    """The keywords that describe the file `--places`, labelled with its names."""
    import pandas as pd
    import xarray as xr

    from bayes_nsbr._files.names import role_of
    from bayes_nsbr._files.options import Reading
    from bayes_nsbr._files.sources import sites_table
    from bayes_nsbr._files.tables.sites import read_sites
    from bayes_nsbr._gis.opening import is_gis_file
    from bayes_nsbr._gis.points import points_table
    from bayes_nsbr._result.access import sites_of

    reading = Reading()
    axes = sites_of(result).axes
    crs = getattr(args, "crs", None)
    try:
        if is_gis_file(args.places):
            cells = points_table(args.places, result, crs)
        else:
            cells = sites_table(args.places, reading)
            if crs is not None:
                raise InputError(f"--crs converts GIS files, and {args.places} is a table.")
        # Of two pairs of coordinates, the fit's counts.
        own = {role_of(name): name for name in reversed(cells.names) if role_of(name) in axes}
        if axes == ("x", "y") and len(own) == 2:
            reading.options["columns"] = own
        table = read_sites(cells, reading)
    except InputError as error:  # These commands have no flag for gaps.
        raise InputError(re.sub(r", or if it marks a gap.*", ".", str(error))) from None
    for alert in reading.alerts:
        cure = " If it is a place, move it up in the table." * ("as a summary" in alert)
        warnings.warn(alert + cure, DataWarning, stacklevel=1)
    if absent := [name for name in (*axes, *args.covariates) if name not in table]:
        raise InputError(
            f"{args.places} needs the column{'s' * (len(absent) > 1)} {list_some(absent)}, with "
            f"numbers as the sites have them. It has {list_some(table, 12)}."
        )
    names = table.index
    if isinstance(names, pd.RangeIndex):  # no column of ids: the first one of text, or row numbers
        text = table.select_dtypes(exclude=["number", "bool", "datetime"])
        names = pd.Index(text.iloc[:, 0].fillna("")) if text.shape[1] else names + 1
    if len(gaps := names[table[[*axes, *args.covariates]].isna().any(axis=1).to_numpy()]):
        raise InputError(f"{args.places}: place {list_some(gaps)} lacks a number. Add or drop it.")
    labels = {"site": names.to_numpy(str)}
    where = {name: xr.DataArray(table[name].to_numpy(), labels, "site") for name in axes}
    return where | {"covariates": {name: table[name].to_numpy() for name in args.covariates}}


def chosen_places(args: argparse.Namespace, result: "Result") -> dict[str, Any]:
    """The keywords for `--places` or `--grid`, or none for the sites."""
    import numpy as np

    from bayes_nsbr._result.access import sites_of

    if args.grid is None:
        return read_places(args, result) if args.places else {}
    west, south, east, north, step = args.grid
    if not (np.isfinite(args.grid).all() and west <= east and south <= north and step > 0):
        raise InputError(
            "--grid takes WEST SOUTH EAST NORTH STEP, with WEST up to EAST, SOUTH up to NORTH and "
            "a positive STEP. Across the date line, let EAST run past 180."
        )
    # Rounding must not lose the last cell.
    columns, rows = np.floor(np.array([east - west, north - south]) / step + 1e-6) + 1
    if columns * rows > _MOST_CELLS:
        raise InputError(f"--grid has {columns:,.0f} by {rows:,.0f} cells. Give a larger STEP.")
    across, up = sites_of(result).axes
    return {
        across: np.round(west + step * np.arange(columns), 10),
        up: np.round(south + step * np.arange(rows), 10),
        "grid": True,
    }


def show(table: "pd.DataFrame", out: Path | None, brief: list[str]) -> None:
    """Write the table if there is a file for it, and print the columns `brief` of its top."""
    from bayes_nsbr._atomic import replacing
    from bayes_nsbr._result.spreadsheet import safe_csv
    from bayes_nsbr._result.text import number, printable

    if out is not None:
        with replacing(out) as draft:
            draft.write_bytes(safe_csv(table).encode(errors="backslashreplace"))
    for name in ("climate", "baseline"):  # They are the same in every row.
        if name in brief:
            print(f"{name.capitalize()}: {printable(table[name].iloc[0])}")
    brief = [name for name in brief if name not in ("climate", "baseline")]
    top = table[brief] if out is None else table[brief].head(20)
    cells = top.map(lambda v: number(v, 4) if isinstance(v, float) else printable(v))
    print(cells.rename(columns=printable).to_string(index=False))
    if out is not None:
        print(f"\nWrote {len(table):,} {'row' if len(table) == 1 else 'rows'} to {out}")


def period(text: str) -> float:
    """A return period, which stays a whole number if it is one."""
    return int(value) if (value := float(text)).is_integer() and value < 1e15 else value
