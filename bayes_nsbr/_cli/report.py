"""`bayes-nsbr report`: the HTML report of a saved result."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT", type=Path, help="a result.nc, or the folder that holds it")
    add("--out", metavar="FILE", type=Path, help="default: report.html beside the result")
    add_map_arguments(parser)


def add_map_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("maps").add_argument
    add("--outlines", metavar="FILE", type=Path, help="GIS file of polygons or lines for the maps")
    add("--crs", metavar="SYSTEM", help="system of x and y, such as EPSG:2056; adds the borders")


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._report.page import write_report
    from bayes_nsbr._result.loading import load

    result = load(args.result)
    out = args.out or (args.result if args.result.is_dir() else args.result.parent) / "report.html"
    write_report(result, out, outlines=args.outlines, crs=args.crs)
    print(f"Wrote {out}")
