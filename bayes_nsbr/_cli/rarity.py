"""`bayes-nsbr rarity`: the return period of an observed event or block."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_nsbr._cli import areas, saved
from bayes_nsbr._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_OPTIONS = ("statistic", "site_period", "levels", "points", "max_sites", "simulations")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    saved.add_arguments(parser)
    what = parser.add_mutually_exclusive_group(required=True).add_argument
    what("--observed", nargs="+", metavar="TIME", help="dates or blocks of the record")
    what("--values", metavar="FILE", type=Path, help="CSV file with the columns site and value")
    add = parser.add_argument
    add("--areas", metavar="FILE", type=Path, help="answer for each polygon (default: all sites)")
    add(
        "--statistic",
        choices=("mean", "extent"),
        default="mean",
        help="the mean (default), or the share of the sites that are past a level",
    )
    saved.add_baseline(add)
    add("--out", metavar="FILE", type=Path, help="CSV file, which adds the Monte Carlo error")
    add("--simulations", metavar="N", type=int, help="per posterior draw (default: 1500)")
    add("--seed", metavar="N", type=int, help="default: that of the fit")
    add("--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("with --statistic extent").add_argument
    add(
        "--site-period",
        metavar="T",
        type=saved.period,
        help="of each site's level (default: 2 years for events; 10 blocks, or 5 if under 40)",
    )
    add("--levels", metavar="X", type=float, help="one level for all, in the data's units")
    areas.add_arguments(parser.add_argument_group("with --areas").add_argument)


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from bayes_nsbr._result.text import block_noun
    from bayes_nsbr._risk.observed import observed_values
    from bayes_nsbr._risk.rarity import return_period

    for flag in ("points", "name", "crs"):
        if args.areas is None and getattr(args, flag) is not None:
            raise InputError(f"--{flag} goes with --areas.")
    if args.statistic == "mean" and (args.site_period, args.levels) != (None, None):
        raise InputError("--site-period and --levels go with --statistic extent.")
    result = saved.load(args, args.areas, also=args.values)
    if args.values is None:
        cases: dict[str, Any] = {time: time for time in args.observed}
    else:
        cases = {args.values.name: _read_values(args.values)}
    for observed in cases.values():  # A wrong date should not cost the answers before it.
        observed_values(result, observed)
    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    options["seed"] = result.seed if args.seed is None else args.seed
    options |= {"time": args.time, "baseline": args.baseline}

    def answer(area: Any) -> "pd.DataFrame":
        rows = []
        for name, observed in cases.items():
            found = return_period(result, observed, area=area, **options)
            row = {"observed": name, args.statistic: found["value"].item(), **found["value"].attrs}
            row |= {key: found[key].item() for key in found if key not in ("value", "weight")}
            rows.append(row | {"sites": found["weight"].size, **found.attrs})
        return pd.DataFrame(rows).drop(columns=["statistic", "time", "block"], errors="ignore")

    table = answer(None) if args.areas is None else areas.for_each(result, args, answer)
    noun = block_noun(result.margins.maxima.attrs.get("block"))
    what = "mean" if args.statistic == "mean" else "share of the sites past their levels"
    print(f"Return periods in {noun}s of the {what}, with 95% bounds.")
    if "per_year" in table:
        print("A period is never under 1. per_year is the mean number of such events in a year.")
    print()
    saved.show(table, args.out, [name for name in table if name not in ("mc_error", "decisive")])
    saved.recall_warnings(result)


def _read_values(path: Path) -> "pd.Series":
    """The column `value` by the column `site`, whose ids stay text."""
    import pandas as pd

    try:
        table = pd.read_csv(path.expanduser(), dtype=str, keep_default_na=False)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except ValueError:
        table = pd.DataFrame()
    table = table.rename(columns=lambda name: name.strip().lower())
    if [list(table).count(name) for name in ("site", "value")] != [1, 1]:
        raise InputError(f"{path} must be a CSV file with the columns site and value.")
    text = table["value"].str.strip()
    values = pd.to_numeric(text, errors="coerce")
    if len(wrong := text[values.isna() & ~text.str.lower().isin(["", "na", "nan"])]):
        raise InputError(f"{path}: the value {wrong.iloc[0]!r} is no number. Leave a gap empty.")
    return pd.Series(values.to_numpy(float), table["site"].str.strip().to_numpy(object))
