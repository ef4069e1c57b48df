"""The calibration study: its rows, and its tables."""

from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_nsbr._atomic import replacing
from bayes_nsbr._errors import require_choice, require_count
from bayes_nsbr._fit.settings import PARTITION_SEARCHES
from bayes_nsbr._inference.adjust.adjustment import ADJUSTMENTS
from bayes_nsbr._study.calibration_runs import BINS, run_known, run_unknown
from bayes_nsbr._study.runner import Task, run_resumable
from bayes_nsbr._workers import ExecutorLike

_USUAL = {
    "truth": "C1",
    "regions": "true",
    "penalty": "l2",
    "pairs": "near-far",
    "replicates": 100,
    "margins": "frechet",
    "flaw": "none",
    "adjustment": "curvature",
    "sampler": "gaussian",
}
_KNOWN: list[Task] = [
    *(
        {"truth": t, "pairs": p, "replicates": n}
        for t, p, n in product(("C1", "C2"), ("near-far", "random"), (100, 30))
    ),
    *(
        {"truth": t, "regions": "base", "penalty": p}
        for t, p in product(("C1", "C2"), ("l1", "l2"))
    ),
    *({"truth": t, "margins": m} for t, m in product(("C1", "C2"), ("rank", "gev"))),
    *({"truth": t, "margins": "gev", "replicates": 30} for t in ("C1", "C2")),
    *({"regions": "base", "margins": "gev", "replicates": n} for n in (100, 30)),
    {"penalty": "l1"},
    {"flaw": "gaps"},
    {"flaw": "serial"},
    {"truth": "modes", "replicates": 80},
]
# Each design with the share of the data sets that it runs on.
_UNKNOWN: dict[str, tuple[Task, float]] = {
    "weak": ({"truth": "weak"}, 1.0),
    "weak-gev": ({"truth": "weak", "margins": "gev"}, 0.5),
    "strong": ({"truth": "C1"}, 0.2),
    "stationary": ({"truth": "stationary"}, 0.2),
}
PARTS = ("known", *_UNKNOWN)
_NUTS_SHARE = 0.2


def run_calibration(
    folder: Path,
    *,
    datasets: int,
    parts: Sequence[str] = PARTS,
    side: int = 20,
    searches: int = PARTITION_SEARCHES,
    seed: int = 0,
    executor: ExecutorLike = None,
    report: Callable[[int, int], None] | None = None,
) -> dict[str, pd.DataFrame]:
    """Run what is left of the study, and write its tables into `folder`."""
    require_count("--datasets", datasets)
    require_count("--side", side, 8)
    require_count("--searches", searches)
    require_count("--seed", seed, 0)
    for part in parts:
        require_choice("part", part, PARTS)
    shared = _USUAL | {"side": side, "seed": seed}
    tables = {}

    def run(work: Callable[[Task], Any], tasks: list[Task]) -> pd.DataFrame:
        outcomes = run_resumable(work, tasks, folder / "tasks", executor, report)
        return pd.DataFrame([task | outcome for task, outcome in zip(tasks, outcomes, strict=True)])

    if "known" in parts:
        variants = [{"adjustment": kind} for kind in ADJUSTMENTS]
        tasks = [
            shared | row | variant | {"dataset": k}
            for k in range(datasets)
            for row in _KNOWN
            for variant in variants + [{"sampler": "nuts"}] * (k < _NUTS_SHARE * datasets)
        ]
        runs = run(run_known, tasks)
        tables["known"] = _summarise(runs, list(_USUAL))
        paired = runs[runs["dataset"].isin(runs.loc[runs["sampler"] == "nuts", "dataset"])]
        tables["nuts"] = _summarise(paired[paired["adjustment"] == "curvature"], list(_USUAL))
    tasks = [
        shared | row | {"design": name, "searches": searches, "dataset": k}
        for k in range(datasets)
        for name, (row, share) in _UNKNOWN.items()
        if name in parts and k < share * datasets
    ]
    if tasks:
        runs = run(run_unknown, tasks)
        tables["unknown"] = _summarise(runs.drop(columns="bins"), ["design"])
        tables["reliability"] = pd.concat(
            _reliability(*item) for item in runs.groupby("design", sort=False)["bins"]
        )
    for name, table in tables.items():
        with replacing(folder / f"{name}.csv") as draft:
            table.to_csv(draft, index=False)
    return tables


def _summarise(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Means over the data sets, with the Monte Carlo errors of the coverages."""
    measures = [
        c for c in runs if c not in (*_USUAL, "design", "side", "seed", "searches", "dataset")
    ]
    groups = runs.groupby(keys, sort=False)
    errors = groups[["sill_coverage", "range_coverage"]].sem().add_suffix("_error")
    table = pd.concat([groups.size().rename("datasets"), groups[measures].mean(), errors], axis=1)
    return table.dropna(axis=1, how="all").reset_index()


def _reliability(design: Any, bins: pd.Series) -> pd.DataFrame:
    """Stated against observed same-region frequencies, over all pairs of sites and data sets."""
    count, stated, same = np.sum(bins.tolist(), axis=0)
    filled = count > 0
    return pd.DataFrame(
        {
            "design": design,
            "bin": [f"{low:.1f}-{low + 0.1:.1f}" for low in BINS[:-1][filled]],
            "share": count[filled] / count.sum(),
            "stated": stated[filled] / count[filled],
            "observed": same[filled] / count[filled],
        }
    )
