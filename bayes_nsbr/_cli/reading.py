"""The options that say how to read a data file."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_nsbr._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_PLAIN = (
    *("variable", "block", "extreme", "completeness", "dates", "decimal", "encoding", "sheet"),
    *("flagged", "unlisted", "trace", "absent", "accumulated", "duration", "running"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add DATA and the reading options to `parser`."""
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs="+",
        help="maxima, or a daily or hourly series: CSV, TSV, xlsx, Parquet, NetCDF, Zarr or RData; "
        "several files, a pattern or a folder are read as one",
    )
    parser.add_argument(
        "--sites",
        metavar="FILE",
        help="table with the columns site, lon, lat (or x, y), if DATA has no coordinates",
    )
    parser.add_argument(
        "--units", metavar="TEXT", help="the values' units, such as mm; nothing is converted"
    )
    add = parser.add_argument_group("blocks").add_argument
    add(
        "--block",
        help="year, month, season, water-year, months such as DJF or apr-oct, or none "
        "(default: year for a series finer than monthly, else none)",
    )
    add("--extreme", choices=("max", "min"), help="block maxima (default) or minima")
    add(
        "--completeness",
        type=float,
        metavar="SHARE",
        help="share of its values that a block needs (default: 0.9; with --events, none)",
    )
    add("--months", help="one run of months to keep, such as JJA, apr-oct or 12,1,2")
    add(
        "--duration",
        type=int,
        metavar="STEPS",
        help="use running totals over this many steps of a daily or hourly series",
    )
    add(
        "--running",
        choices=("total", "mean"),
        help="what is taken over each --duration (default: total)",
    )
    add = parser.add_argument_group("reading, when a message asks for it").add_argument
    add("--variable", metavar="NAME", help="column, NetCDF variable or R object with the values")
    add(
        "--missing",
        action="append",
        metavar="CODE",
        help="number or word that marks a gap, or none if -9999 is real; may be repeated",
    )
    add(
        "--trace",
        action="append",
        metavar="CODE",
        help="number or word that marks a trace of rain, which counts as 0; may be repeated",
    )
    add(
        "--absent",
        choices=("gap", "zero"),
        help="steps that a table leaves out or blank (default: gap, unless it lists wet days)",
    )
    add(
        "--columns",
        action="append",
        type=_assignment,
        metavar="ROLE=NAME",
        help="column for the role site, time, lon, lat, x or y; may be repeated",
    )
    add(
        "--select",
        action="append",
        type=_assignment,
        metavar="NAME=VALUE",
        help="keep one value of a column or dimension, such as level=850; may be repeated",
    )
    add(
        "--dates",
        metavar="FORM",
        help="day-first, month-first, excel, unix, labels, or a pattern such as %%d/%%m/%%y",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="decimal mark in 1,234: . or ,")
    add("--encoding", metavar="NAME", help="code page of text that is not Unicode, such as cp1251")
    add("--sheet", metavar="NAME", help="sheet of the workbook that holds the data")
    add(
        "--accumulated",
        choices=("step", "day", "no"),
        help="totals that run on from step to step: take each step's amount, each day's, or the "
        "values as they are (default: told from the values)",
    )
    add(
        "--flagged",
        choices=("drop", "keep"),
        help="values that failed quality control or lie outside a valid range (default: drop)",
    )
    add(
        "--unlisted",
        choices=("refuse", "drop"),
        help="sites that the sites file lacks (default: refuse)",
    )


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (name and sign):
        raise argparse.ArgumentTypeError(f"expected a name, = and a value, not {text!r}")
    return name.strip(), value.strip()


def inputs(args: argparse.Namespace) -> list[Path]:
    """The files that `args` name, or that are in the folders that they name."""
    from bayes_nsbr._files.paths import matching

    given = [Path(name).expanduser() for name in (*args.data, args.sites) if name]
    named = [path for pattern in given for path in matching(pattern)]
    return [file for path in named for file in (path.glob("*") if path.is_dir() else [path])]


def read(args: argparse.Namespace) -> "xr.DataArray":
    """The maxima that `args` describe."""
    from bayes_nsbr._files.read import read_maxima
    from bayes_nsbr._files.regular.seasons import parse_months

    options = _options(args)
    if args.months is not None:
        if args.block is not None:
            raise InputError("For maxima, --months and --block both choose the blocks. Give one.")
        options["block"] = parse_months(args.months).label
    return _labelled(read_maxima(args.data, args.sites, **options), args)


def read_steps(args: argparse.Namespace) -> "xr.DataArray":
    """The series that `args` describe, with every step of it."""
    from bayes_nsbr._files.read import read_series

    return _labelled(read_series(args.data, args.sites, months=args.months, **_options(args)), args)


def _labelled(values: "xr.DataArray", args: argparse.Namespace) -> "xr.DataArray":
    """With the units that --units gives. The account of the reading keeps any that they replace."""
    if not args.units:
        return values
    account = values.attrs.get("reading", "")
    if (own := values.attrs.get("units", args.units)) != args.units:
        account += f"\nThe file's units, {own}, were renamed {args.units}. No value was converted."
    return values.assign_attrs(units=args.units, reading=account)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "missing": args.missing and [code for code in args.missing if code != "none"],
        "columns": args.columns and dict(args.columns),
        "select": args.select and dict(args.select),
        **{name: getattr(args, name) for name in _PLAIN},
    }
