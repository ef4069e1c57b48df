"""The checks that the report leads with, each as a sentence."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from bayes_nsbr._inference.verdict import sampler_warnings
from bayes_nsbr._result import text
from bayes_nsbr._result.result import Result

MODEL_NAMES = {
    "stationary": "Stationary",
    "power variogram": "Stationary, power variogram",
    "base": "All base regions",
    "merged": "Merged regions",
}


class Finding(NamedTuple):
    sound: bool
    sentence: str


def findings(result: Result, check: xr.Dataset | None) -> list[Finding]:
    """The fit's warnings, then what the partition, the sampler and the checks have to say."""
    found = [Finding(False, note) for note in result.warnings]
    if text.is_resampled(result):
        found.append(_count(result))
    if result.comparison is not None:
        found.append(_comparison(result.comparison, result.n_regions))
    if check is not None:
        found.append(_replicates(check))
    if not sampler_warnings({str(key): value for key, value in result.idata.attrs.items()}):
        found.append(Finding(True, text.health_line(result)))
    return sorted(found, key=lambda finding: finding.sound)


def _count(result: Result) -> Finding:
    chances = result.n_regions_probability.to_series()
    own, total = chances.get(result.n_regions, 0.0), chances.cumsum()
    sentence = f"The probability of exactly {text.plural(result.n_regions, 'region')} is "
    sentence += f"{text.percent(own)}."
    if own < 0.5:
        low, high = (total.index[total >= level - 1e-9][0] for level in (0.05, 0.95))
        sentence += (
            f" Anything from {low} to {high} is plausible, so rely on the maps of the sill, the "
            "range and the boundaries more than on this one partition."
        )
    return Finding(own >= 0.5, sentence)


def _comparison(table: pd.DataFrame, n_regions: int) -> Finding:
    """Differences have an error only against the best model, so the sentence is about that one."""
    best, stationary = table["validation_pl"].idxmax(), table.loc["stationary"]
    errors = -stationary["validation_diff"] / (stationary["validation_se"] or 1)
    regions = int(table["regions"][best])
    start = "On blocks that the compared fits did not see,"
    if regions == 1:
        return Finding(n_regions == 1, f"{start} a stationary model predicts best.")
    sentence = f"{start} a model with {regions} regions beats the stationary one by "
    sentence += f"{errors:.1f} standard errors"
    if errors < 2:
        return Finding(n_regions == 1, f"{sentence}, which could be chance.")
    if n_regions == 1:
        return Finding(False, f"{sentence}, so one region may be too few.")
    return Finding(True, f"{sentence}.")


def _replicates(check: xr.Dataset) -> Finding:
    table = check.to_dataframe().dropna()
    outside = table[~table["observed"].between(table["lower"], table["upper"])]
    if len(outside) <= 1:  # One among several 95% bands is often missed by chance.
        share = f"{len(table) - 1} of" if len(outside) else "all"
        sentence = f"resemble the data in {share} {len(table)} classes of distance."
        return Finding(True, f"Replicates simulated from the fit {sentence}")
    gap = (outside["observed"] - outside["median"]).abs().max()
    return Finding(
        False,
        f"The data lie outside the 95% band of replicates from the fit in {len(outside)} "
        f"of {len(table)} classes of distance, by up to {gap:.2f} from the middle of the band. The "
        "scale is the extremal coefficient's, from 1 to 2.",
    )
