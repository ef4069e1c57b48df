"""The options that say how to read a data file."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add DATA and the reading options to `parser`."""
    parser.add_argument("data", metavar="DATA")
    parser.add_argument("--sites", metavar="FILE")


def read(args: argparse.Namespace) -> "xr.DataArray":
    """The maxima that `args` describe."""
    from bayes_nsbr._files.read import read_maxima

    return read_maxima(args.data, args.sites)
