"""`bayes-nsbr risk`: joint exceedances at named sites, or return levels over polygons."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_nsbr._cli import areas, saved
from bayes_nsbr._errors import DataWarning, InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from bayes_nsbr._result.result import Result

_FOR = {
    "sites": ("event", "given", "levels", "baseline"),
    "areas": ("statistic", "points", "max_sites", "name", "crs"),
}
_PERIODS = [10, 100]
_FEW = 3  # sites in an area


def add_arguments(parser: argparse.ArgumentParser) -> None:
    saved.add_arguments(parser)
    where = parser.add_mutually_exclusive_group(required=True).add_argument
    where(
        "--sites", nargs="+", metavar="ID", help="the chance that these pass their levels at once"
    )
    where(
        "--areas",
        metavar="FILE",
        type=Path,
        help="return levels over the polygons of GeoJSON, a shapefile or a GeoPackage (FILE:LAYER)",
    )
    add = parser.add_argument
    add(
        "--period",
        nargs="+",
        type=saved.period,
        default=_PERIODS,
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
    add(
        "--levels",
        nargs="+",
        type=float,
        metavar="X",
        help="in place of --period, a level in the data's units, or one for each of --sites",
    )
    saved.add_baseline(add)
    add = parser.add_argument_group("with --areas").add_argument
    add("--statistic", choices=("mean", "max", "min"), help="over each area (default: mean)")
    areas.add_arguments(add)


def run(args: argparse.Namespace) -> None:
    from bayes_nsbr._result.scope import block_caution

    own, other = ("sites", "areas") if args.sites else ("areas", "sites")
    for flag in _FOR[other]:
        if getattr(args, flag) is not None:
            raise InputError(f"--{flag.replace('_', '-')} goes with --{other}, not with --{own}.")
    if args.levels and args.period is not _PERIODS:
        raise InputError("Give --period or --levels, but not both.")
    result = saved.load(args, args.areas)
    options = {"seed": result.seed if args.seed is None else args.seed, "time": args.time}
    options |= {} if args.simulations is None else {"simulations": args.simulations}
    table = (_at_sites if args.sites else _over_areas)(result, args, options)
    hidden: tuple[str, ...] = (
        "stationary",
        "mc_error",
        "sites",
        "at_least",
        "given",
        "statistic",
        "together",
    )
    hidden += ("reduction_factor_", "size", "levels")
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
    options |= {"event": event, "given": args.given, "baseline": args.baseline}
    if args.levels is None:
        answer = exceedance_probability(result, args.sites, args.period, **options)
    else:
        levels = args.levels[0] if len(args.levels) == 1 else args.levels
        answer = exceedance_probability(result, args.sites, levels=levels, **options)
        answer = answer.expand_dims("period", axis=-1)
    about = answer.attrs
    noun = text.block_noun(answer.attrs.get("block"))
    known = "" if args.given is None else f", given that {text.printable(args.given)} does"
    count = about["at_least"]
    size = len(about["sites"])
    some = f"at least {count} of {size} sites" if count < size else f"all {size} sites"
    some = text.printable(about["sites"][0]) if size == 1 else some.replace("all 2 ", "both ")
    passes = "passes its own level" if count == 1 else "pass their own levels"
    if "site_level" in answer:
        passes = passes.replace(" own", "" if args.levels else " baseline")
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
    rows = _rows(answer, "probability")
    if "site_level" in answer:
        each = answer["site_level"].transpose("period", "site")
        rows["levels"] = [
            "; ".join(f"{site}: {level:.5g}" for site, level in own.to_series().items())
            for own in each
        ]
    if args.baseline is not None:
        for name in ("baseline_probability", "ratio", "ratio_lower", "ratio_upper"):
            rows[name] = answer[name].sel(model="fitted").values
    return rows.drop(columns=["period"] * bool(args.levels)).assign(
        independent=answer["independent"].values,
        sites="; ".join(about["sites"]),
        at_least=about["at_least"],
        **({} if args.given is None else {"given": args.given}),
        **({} if events is None else {"together": "event"}),
        **{name: about[name] for name in ("climate", "baseline") if name in about},
    )


def _over_areas(
    result: "Result", args: argparse.Namespace, options: dict[str, Any]
) -> "pd.DataFrame":
    from bayes_nsbr._result.scope import event_words
    from bayes_nsbr._result.text import block_noun, plural
    from bayes_nsbr._risk.levels import areal_return_level

    statistic = args.statistic or "mean"
    options |= {"statistic": statistic, "points": args.points}
    options |= {} if args.max_sites is None else {"max_sites": args.max_sites}
    events = result.margins._events

    def rows_for(area: Any) -> "pd.DataFrame":
        answer = areal_return_level(result, area, args.period, **options)
        rows = _rows(answer, "level")
        if events is not None:
            rows["record"] = answer["record"].values
            for name in answer.data_vars:
                if str(name).startswith("reduction_factor"):
                    rows[name] = answer[name].sel(model="fitted").values
        rows = rows.assign(**answer["level"].attrs, statistic=statistic)
        size = answer["weight"].size
        noun = str(answer["weight"].dims[0])
        rows["from"] = plural(size, noun)
        if noun == "site" and size < _FEW and args.points is None:
            warnings.warn(
                f"The level rests on {plural(size, noun)}. To use the ground of the whole "
                "area, add --points 40.",
                DataWarning,
                stacklevel=1,
            )
        if events is not None:
            rows = rows.assign(size=answer.attrs["area"], together="event")
        return rows.assign(climate=answer.attrs["climate"])

    table = areas.for_each(result, args, rows_for)
    if events is None:
        noun = block_noun(result.margins.maxima.attrs.get("block"))
        print(
            f"Return levels of the {statistic} over each area, with 95% bounds. The extremes of "
            f"one {noun} need not\nfall on one day, so these are not the levels of a single "
            "event.\n"
        )
    else:
        print(
            f"Return levels of the {statistic} over each area in {event_words(events)}, with 95% "
            "bounds. Periods count years.\n'record' is from the area's own sites, and nan if it "
            "has none or their record is too short.\n"
        )
    return table


def _rows(answer: "xr.Dataset", name: str) -> "pd.DataFrame":
    """A row per period, with the stationary model's figures after the fitted one's."""
    import pandas as pd

    columns = {"period": answer["period"].values}
    for model, prefix in (("fitted", ""), ("stationary", "stationary_")):
        for key in (name, "lower", "upper", "mc_error"):
            columns[prefix + key] = answer[key].sel(model=model).values
    return pd.DataFrame(columns)
