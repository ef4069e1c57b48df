"""What the commands that answer for each polygon of a file share."""

import argparse
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bayes_nsbr._cli import running
from bayes_nsbr._errors import DataWarning

if TYPE_CHECKING:
    import pandas as pd

    from bayes_nsbr._result.result import Result


def add_arguments(add: Callable[..., Any]) -> None:
    add(
        "--points",
        metavar="N",
        type=int,
        help="use about N points of each area's ground, or with 0 its sites (default: for events "
        "40, and for maxima its sites if it has any)",
    )
    add("--max-sites", metavar="N", type=int, help="thin an area's sites to N (default: 200)")
    add("--name", metavar="PROPERTY", help="the property that names an area (default: name, or id)")
    add("--crs", help="for sites with x and y, their system such as EPSG:2056, to convert FILE")


def for_each(
    result: "Result", args: argparse.Namespace, answer: Callable[[Any], "pd.DataFrame"]
) -> "pd.DataFrame":
    """The rows that `answer` gives for each polygon of `--areas`. Warnings name their area."""
    import pandas as pd

    from bayes_nsbr._gis.polygons import read_polygons
    from bayes_nsbr._places.area import OutsideError
    from bayes_nsbr._result.text import printable

    areas = read_polygons(args.areas, result, args.name, args.crs)
    report = running.counter(args, "areas")
    tables: list[pd.DataFrame] = []
    for done, (name, area) in enumerate(areas, 1):
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            try:
                rows = answer(area)
            except OutsideError as error:
                if done == len(areas) and not tables:
                    raise
                warnings.warn(f"{error} It is left out.", DataWarning, stacklevel=1)
            else:
                rows.insert(0, "area", name)
                tables.append(rows)
        for note in notes:
            warnings.warn(f"{printable(name)}: {note.message}", note.category, stacklevel=1)
        if report is not None:
            report(done, len(areas))
    return pd.concat(tables)
