"""`bayes-nsbr predict`: return levels and the dependence at a table of places."""

import argparse
import warnings
from pathlib import Path

from bayes_nsbr._cli import saved
from bayes_nsbr._errors import DataWarning, list_some


def add_arguments(parser: argparse.ArgumentParser) -> None:
    saved.add_arguments(parser)
    add = parser.add_argument
    add("--places", metavar="FILE", type=Path, required=True, help=saved.PLACES_HELP)
    add(
        "--period",
        nargs="+",
        type=saved.period,
        default=[10, 100],
        metavar="T",
        help="return periods, in blocks, or for events in years (default: 10 100)",
    )
    saved.add_covariates(parser)
    saved.add_crs(parser)
    add("--out", metavar="FILE", type=Path, help="CSV file, which adds the dependence's columns")


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from bayes_nsbr._margins.prediction.levels import predict_return_level
    from bayes_nsbr._places.predict import predict
    from bayes_nsbr._report.table import dependence_columns, level_columns
    from bayes_nsbr._result.access import sites_of
    from bayes_nsbr._result.text import printable

    result = saved.load(args, args.places)
    places = saved.read_places(args, result)
    levels = predict_return_level(result, args.period, time=args.time, **places)
    where = {name: places[name].values for name in sites_of(result).axes}
    table = pd.DataFrame({"place": levels["site"].values, **where, **level_columns(levels)})
    table["extrapolated"] = levels["extrapolated"].values
    brief = [name for name in table if name not in where]
    if args.out is not None:
        with warnings.catch_warnings():  # It would number the places, which have names here.
            warnings.simplefilter("ignore", DataWarning)
            there = predict(result, **where).to_dataframe().drop(columns=list(where))
        if len(outside := table["place"][~there["covered"]]):
            warnings.warn(
                f"The dependence is extrapolated at {list_some(map(printable, outside))}, outside "
                "the area that the sites cover.",
                DataWarning,
                stacklevel=1,
            )
        table = table.join(dependence_columns(there, result))
    saved.show(table, args.out, brief)
    saved.recall_warnings(result)
