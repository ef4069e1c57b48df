"""`bayes-nsbr risk`: joint exceedances at named sites, or return levels over polygons."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_nsbr._cli import running, saved
from bayes_nsbr._errors import DataWarning, InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from bayes_nsbr._result.result import Result

_FOR = {
    "sites": ("event", "given"),
    "areas": ("statistic", "points", "max_sites", "name", "crs", "time"),
}
_FEW = 3  # sites in an area


def add_arguments(parser: argparse.ArgumentParser) -> None:
    saved.add_arguments(parser)
    where = parser.add_mutually_exclusive_group(required=True).add_argument
    where(
        "--sites", nargs="+", metavar="ID", help="the chance that these pass their levels at once"
    )
    where("--areas", metavar="FILE", type=Path, help="return levels over a GeoJSON file's polygons")
    add = parser.add_argument
    add(
        "--period",
        nargs="+",
        type=saved.period,
        default=[10, 100],
        metavar="T",
        help="return periods, in blocks, or for events in years (default: 10 100)",
    )
    add("--out", metavar="FILE", type=Path, help="CSV file, which adds the stationary answers")
    add("--simulations", metavar="N", type=int, help="per posterior draw (default: 4000)")
    add("--seed", metavar="N", type=int, help="default: that of the fit")
    add("--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("with --sites").add_argument
    add("--event", metavar="WHICH", help="all (default), any, or a number: at least so many")
    add("--given", metavar="ID", help="a site that is known to pass its level")
    add = parser.add_argument_group("with --areas").add_argument
    add("--statistic", choices=("mean", "max", "min"), help="over each area (default: mean)")
    add(
        "--points",
        metavar="N",
        type=int,
        help="use about N points of each area's ground (default: its sites, if it has any)",
    )
    add("--max-sites", metavar="N", type=int, help="thin an area's sites to N (default: 200)")
    add("--name", metavar="PROPERTY", help="the property that names an area (default: name, or id)")
    add("--crs", help="for sites with x and y, their system such as EPSG:2056, if FILE has lon/lat")


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._result.scope import block_caution

    own, other = ("sites", "areas") if args.sites else ("areas", "sites")
    for flag in _FOR[other]:
        if getattr(args, flag) is not None:
            raise InputError(f"--{flag.replace('_', '-')} goes with --{other}, not with --{own}.")
    result = saved.load(args, args.areas)
    options = {"seed": result.seed if args.seed is None else args.seed}
    options |= {} if args.simulations is None else {"simulations": args.simulations}
    table = (_at_sites if args.sites else _over_areas)(result, args, options)
    hidden = ("stationary", "mc_error", "sites", "at_least", "given", "statistic", "together")
    saved.show(table, args.out, [name for name in table if not name.startswith(hidden)])
    if caution := block_caution(result):
        print(f"note: {caution}", file=sys.stderr)
    saved.recall_warnings(result)


def _at_sites(
    result: "Result", args: argparse.Namespace, options: dict[str, Any]
) -> "pd.DataFrame":
    from bayes_nsbr._result import scope, text
    from bayes_nsbr._risk.exceedance import exceedance_probability

    event = args.event or "all"
    event = int(event) if event.isdecimal() else event
    answer = exceedance_probability(
        result, args.sites, args.period, event=event, given=args.given, **options
    )
    about = answer.attrs
    noun = text.block_noun(answer.attrs.get("block"))
    known = "" if args.given is None else f", given that {text.printable(args.given)} does"
    count = about["at_least"]
    size = len(about["sites"])
    some = f"at least {count} of {size} sites" if count < size else f"all {size} sites"
    some = text.printable(about["sites"][0]) if size == 1 else some.replace("all 2 ", "both ")
    passes = "passes its own level" if count == 1 else "pass their own levels"
    events = result.margins._events
    if events is None:
        question = f"The chance that {some} {passes} in one {noun}{known}"
    elif args.given is None:
        question = f"The yearly chance of an event in which {some} {passes}"
    else:
        question = f"The chance that {some} {passes} in an event{known} in that event"
    if events is not None:
        print(f'"Together" means in one event: {scope.event_words(events)}. Periods count years.')
    print(f"{question}, with 95% bounds:\n")
    return _rows(answer, "probability").assign(
        independent=answer["independent"].values,
        sites="; ".join(about["sites"]),
        at_least=about["at_least"],
        **({} if args.given is None else {"given": args.given}),
        **({} if events is None else {"together": "event"}),
    )


def _over_areas(
    result: "Result", args: argparse.Namespace, options: dict[str, Any]
) -> "pd.DataFrame":
    import pandas as pd

    from bayes_nsbr._gis.polygons import read_polygons
    from bayes_nsbr._places.area import OutsideError
    from bayes_nsbr._result.text import block_noun, plural, printable
    from bayes_nsbr._risk.levels import areal_return_level

    areas = read_polygons(args.areas, result, args.name, args.crs)
    statistic = args.statistic or "mean"
    report = running.counter(args, "areas")
    tables: list[pd.DataFrame] = []
    options |= {"statistic": statistic, "points": args.points, "time": args.time}
    options |= {} if args.max_sites is None else {"max_sites": args.max_sites}
    for done, (name, area) in enumerate(areas, 1):
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            try:
                answer = areal_return_level(result, area, args.period, **options)
            except OutsideError as error:
                if done == len(areas) and not tables:
                    raise
                warnings.warn(f"{error} It is left out.", DataWarning, stacklevel=1)
            else:
                rows = _rows(answer, "level").assign(**answer["level"].attrs, statistic=statistic)
                size = answer["weight"].size
                noun = str(answer["weight"].dims[0])
                rows["from"] = plural(size, noun)
                if noun == "site" and size < _FEW:
                    warnings.warn(
                        f"The level rests on {plural(size, noun)}. To use the ground of the whole "
                        "area, add --points 40.",
                        DataWarning,
                        stacklevel=1,
                    )
                rows.insert(0, "area", name)
                tables.append(rows)
        for note in notes:
            warnings.warn(f"{printable(name)}: {note.message}", note.category, stacklevel=1)
        if report is not None:
            report(done, len(areas))
    noun = block_noun(result.margins.maxima.attrs.get("block"))
    print(
        f"Return levels of the {statistic} over each area, with 95% bounds. The extremes of one "
        f"{noun} need not\nfall on one day, so these are not the levels of a single event.\n"
    )
    return pd.concat(tables)


def _rows(answer: "xr.Dataset", name: str) -> "pd.DataFrame":
    """A row per period, with the stationary model's figures after the fitted one's."""
    import pandas as pd

    columns = {"period": answer["period"].values}
    for model, prefix in (("fitted", ""), ("stationary", "stationary_")):
        for key in (name, "lower", "upper", "mc_error"):
            columns[prefix + key] = answer[key].sel(model=model).values
    return pd.DataFrame(columns)
