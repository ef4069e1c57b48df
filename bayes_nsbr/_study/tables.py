"""From the rows of single fits to means with Monte Carlo errors, beside the published figures."""

import numpy as np
import pandas as pd

from bayes_nsbr._study.designs import layout
from bayes_nsbr._study.published import TABLE_1, TABLE_2

CELL = ["method", "truth", "case", "base", "model", "penalty"]
_BY_BASE = ["holdout_ppl", "clic", "cbic"]
SCORES = ["validation_pl", "new_pl", *_BY_BASE]
MEASURES = ["rand", "rand_joined", "regions", "rmse_sill", "rmse_range", *SCORES, "seconds"]


def summarise_fits(fits: pd.DataFrame, *, published: bool) -> pd.DataFrame:
    """A row per cell and measure, with the `mean`, its Monte Carlo `error` and the paper's figure.

    The SCORES are differences from Model M with L2 on the same data set. For the two PL that is the
    model on the truth's first base. For the others it is the one on the same base, since the
    paper's holdout and training sites change with the base.
    """
    fits = fits.reindex(columns=[*CELL, "dataset", *MEASURES])
    reference = fits[SCORES].where((fits["model"] == "M") & (fits["penalty"] == "l2"))
    for name in SCORES:
        same = ["method", "truth", "case", "dataset", *(["base"] if name in _BY_BASE else [])]
        fits[name] -= reference[name].groupby([fits[key] for key in same]).transform("first")
    table = _means(fits, CELL, MEASURES)
    table["published"] = [_published(row) if published else np.nan for _, row in table.iterrows()]
    return table


def _published(row: pd.Series) -> float:
    base, model, penalty, measure = row[["base", "model", "penalty", "measure"]]
    if measure == "rand":
        return TABLE_2.get((row["truth"], row["case"], base, model, penalty), np.nan)
    if (row["truth"], row["case"]) != ("square", "C1"):
        return np.nan
    value = TABLE_1.get(("aligned" if model == "S" else base, model, penalty, measure), np.nan)
    if measure in SCORES:
        value -= TABLE_1.get(
            (base if measure in _BY_BASE else "aligned", "M", "l2", measure), np.nan
        )
    return value


def summarise_pairs(fits: pd.DataFrame) -> pd.DataFrame:
    """The same for the experiment on pairs. As an estimate can run away, see the `median` too."""
    near_far = fits["percent"].where(fits["scheme"] == "near-far")  # varies with the far pairs
    fits = fits.assign(percent=fits["percent"].mask(near_far.notna(), round(near_far.mean(), 1)))
    return _means(fits, ["case", "scheme", "percent"], ["rmse_sill", "rmse_range", "seconds"])


def _means(fits: pd.DataFrame, keys: list[str], measures: list[str]) -> pd.DataFrame:
    """An RMSE is pooled as the root of its mean square, with an error by the delta method."""
    long = fits.melt(keys, measures, "measure").dropna(subset="value")
    long["summand"] = long["value"] ** np.where(long["measure"].str.startswith("rmse"), 2, 1)
    table = long.groupby([*keys, "measure"], sort=False, as_index=False).agg(
        datasets=("value", "size"),
        mean=("summand", "mean"),
        error=("summand", "sem"),
        median=("value", "median"),
    )
    rooted = table["measure"].str.startswith("rmse")
    table.loc[rooted, "mean"] **= 0.5
    table.loc[rooted, "error"] /= 2 * table.loc[rooted, "mean"]
    return table


def local_rand(fits: pd.DataFrame, side: int) -> pd.DataFrame:
    """A row per cell and grid site, with the local Rand index averaged over the data sets."""
    x, y, _ = layout("square", side, np.random.default_rng(0))
    return pd.concat(
        pd.DataFrame(
            dict(zip(CELL, cell, strict=True))
            | {"x": x, "y": y, "local_rand": np.mean(list(rows["local_rand"]), axis=0)}
        )
        for cell, rows in fits.dropna(subset="local_rand").groupby(CELL, sort=False)
    )


def wide(table: pd.DataFrame, index: list[str], columns: list[str]) -> pd.DataFrame:
    """Cells of text, "mean (error)", with the published figures as one more method."""
    shown = table.assign(text=list(map(_figure, table["measure"], table["mean"], table["error"])))
    if "published" in table:
        paper = table.dropna(subset="published").assign(method="published")
        paper["text"] = list(map(_figure, paper["measure"], paper["published"]))
        shown = pd.concat([paper, shown])
    return shown.pivot_table("text", index, columns, aggfunc="first", sort=False).fillna("")


def _figure(measure: str, value: float, error: float = np.nan) -> str:
    digits = 0 if measure in SCORES else 1 if measure == "regions" else 3
    return f"{value:,.{digits}f}" + ("" if np.isnan(error) else f" ({error:,.{digits}f})")
