"""Whether lists of peaks and of wet days are told from series with gaps: figures in docs/data.md.

python -m benchmarks.accuracy.lists        needs BAYES_NSBR_DATA

Each table is cut from eight sites of a real record, over 15 years, or four if it is hourly.
"""

import warnings

import numpy as np
import pandas as pd

import bayes_nsbr as nsbr
from benchmarks.speed.designs import data_folder

RAIN = ("colorado_daily", "germany_rain", "franconia_hourly_rain")
OTHERS = ("germany_tmax", "danube_flow", "ireland_wind")
SIGNS = {"peaks": "list of peaks", "wet days": "seem absent", "steps": "step changes"}


def read_record(name):
    folder = data_folder(name)
    sites = pd.read_csv(folder / "sites.csv", dtype={"site": str})
    wide = nsbr.read_series(next(folder.glob("*.csv.gz")), sites).to_pandas().iloc[:, :8]
    years = wide.index.year - wide.index.year[0]
    return wide[years < (4 if "hourly" in name else 15)].rename_axis("date"), sites


def outcome(wide, sites):
    """What the long table of these values is taken for, and how its maxima compare."""
    table = wide.melt(var_name="site", ignore_index=False).dropna().reset_index()
    try:
        maxima = nsbr.read_maxima(table, sites)
    except nsbr.InputError:
        return "refused"
    kinds = [kind for kind, sign in SIGNS.items() if sign in maxima.attrs["reading"]]
    truth = wide.groupby(wide.index.year).max()
    found = maxima.to_pandas().reindex_like(truth)
    right = (found == truth).sum().sum()
    wrong = found.count().sum() - right
    return (
        f"{', '.join(kinds) or 'a series'}: {right} of {truth.count().sum()} right, {wrong} wrong"
    )


def main():
    warnings.simplefilter("ignore", nsbr.DataWarning)
    rng = np.random.default_rng(0)
    for name in (*RAIN, *OTHERS):
        wide, sites = read_record(name)
        kept = {f"above its {q} quantile": wide > wide.quantile(q) for q in (0.9, 0.97, 0.995)}
        if name in RAIN:
            kept |= {"above 0": wide > 0, "from 1 mm": wide >= 1}
        # The controls, none of which is a list.
        kept |= {f"{p:.0%} absent": rng.random(wide.shape) >= p for p in (0, 0.1, 0.3, 0.5, 0.8)}
        kept["weekdays"] = np.broadcast_to((wide.index.day_of_week < 5)[:, None], wide.shape)
        for label, keep in kept.items():
            print(f"{name:22} {label:25} {outcome(wide.where(keep), sites)}")


if __name__ == "__main__":
    main()
