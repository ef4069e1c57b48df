"""The paper's simulation study, from its settings to a folder of tables."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_nsbr._atomic import replacing
from bayes_nsbr._errors import InputError, require_choice, require_count
from bayes_nsbr._search.estimators import ESTIMATES
from bayes_nsbr._search.find import METHODS
from bayes_nsbr._search.paper import check_settings
from bayes_nsbr._study import tables
from bayes_nsbr._study.cells import fit_cells
from bayes_nsbr._study.designs import CASES, TRUTHS
from bayes_nsbr._study.pairs import fit_pairs
from bayes_nsbr._study.runner import Task, run_resumable
from bayes_nsbr._workers import ExecutorLike

PARTS = (*METHODS, "pairs")
SIDE, REPLICATES = 40, 100
_FILES = ("fits", "summary", "local_rand", "pair_fits", "pair_summary")


def plan_tasks(
    *,
    datasets: int,
    parts: Sequence[str] = PARTS,
    truths: Sequence[str] = TRUTHS,
    cases: Sequence[str] = CASES,
    estimate: str = "map",
    tau: float | None = None,
    merge_rule: str | None = None,
    side: int = SIDE,
    replicates: int = REPLICATES,
    seed: int = 0,
) -> list[Task]:
    """A task for each data set and part. Each holds only the settings that its outcome uses."""
    require_count("--datasets", datasets)
    require_count("--replicates", replicates, 20)
    require_count("--seed", seed, 0)
    require_choice("--estimate", estimate, ESTIMATES)
    for name, values, known in (
        ("part", parts, PARTS),
        ("truth", truths, TRUTHS),
        ("case", cases, CASES),
    ):
        for value in values:
            require_choice(name, value, known)
    if side < 16 or side % 8:
        raise InputError(f"--side must be 16, 24, 32, ..., so that a base can align, not {side}.")
    if "paper" not in parts and (tau is not None or merge_rule is not None):
        raise InputError("--tau and --merge-rule apply only to the part 'paper'. Leave them out.")
    if not set(METHODS) & set(parts) and estimate != "map":
        raise InputError("The experiment on pairs uses MAP fits. Leave --estimate out.")
    if "pairs" in parts and "square" not in truths:
        raise InputError("The part 'pairs' needs the truth 'square'. Add it, or name the --parts.")
    settings = check_settings("l2", tau=tau, merge_rule=merge_rule)
    options: dict[str, Task] = {
        "merge": {"estimate": estimate},
        "paper": {"estimate": estimate, "tau": settings.tau, "merge_rule": settings.merge_rule},
        "pairs": {},
    }
    size = {"side": side, "replicates": replicates, "seed": seed}
    return [
        {
            "data": {"truth": truth, "case": case, "dataset": k, **size},
            "method": part,
            **options[part],
        }
        for k in range(datasets)
        for truth in dict.fromkeys(truths)
        for case in dict.fromkeys(cases)
        for part in dict.fromkeys(parts)
        if part != "pairs" or truth == "square"
    ]


def work(task: Task) -> list[dict[str, Any]]:
    return fit_pairs(task) if task["method"] == "pairs" else fit_cells(task)


def run_study(
    tasks: list[Task],
    out: Path,
    executor: ExecutorLike = None,
    report: Callable[[int, int], None] | None = None,
) -> dict[str, pd.DataFrame]:
    """Do the `tasks` that `out` does not hold yet, and write the tables of all of them there."""
    outcomes = run_resumable(work, tasks, out / "tasks", executor, report)
    rows: dict[bool, list[dict[str, Any]]] = {False: [], True: []}
    for task, outcome in zip(tasks, outcomes, strict=True):
        keys = {key: task["data"][key] for key in ("truth", "case", "dataset")}
        if task["method"] != "pairs":
            keys = {"method": task["method"], "estimate": task["estimate"], **keys}
        rows[task["method"] == "pairs"] += [keys | row for row in outcome]
    fits, pair_fits = pd.DataFrame(rows[False]), pd.DataFrame(rows[True])
    side, replicates = (tasks[0]["data"][key] for key in ("side", "replicates"))
    made = {}
    if len(fits):
        made["fits"] = fits.drop(columns="local_rand", errors="ignore").astype({"regions": int})
        made["summary"] = tables.summarise_fits(
            fits, published=(side, replicates) == (SIDE, REPLICATES)
        )
    if "local_rand" in fits:
        made["local_rand"] = tables.local_rand(fits, side)
    if len(pair_fits):
        made["pair_fits"] = pair_fits
        made["pair_summary"] = tables.summarise_pairs(pair_fits)
    for name in _FILES:
        if name in made:
            with replacing(out / f"{name}.csv") as draft:
                made[name].to_csv(draft, index=False)
        else:  # so that the folder never mixes the tables of two studies
            (out / f"{name}.csv").unlink(missing_ok=True)
    return made


def study_text(made: dict[str, pd.DataFrame]) -> str:
    """The main tables as text."""
    sections = {}
    if "summary" in made:
        summary = made["summary"]
        first = summary[(summary["truth"] == "square") & (summary["case"] == "C1")]
        first = first[first["measure"].isin([*tables.SCORES, "rmse_sill", "rmse_range"])]
        if len(first):
            title = "Table 1: square truth, case C1. Scores are differences from Model M with L2"
            sections[title] = tables.wide(
                first, ["measure", "base", "model", "penalty"], ["method"]
            )
        for measure, title in (
            ("rand", "Table 2: the Rand index of Model M"),
            ("rand_joined", "The same, with touching equal regions counted as one"),
            ("regions", "The number of regions in Model M"),
        ):
            chosen = summary[(summary["measure"] == measure) & (summary["model"] == "M")]
            sections[title] = tables.wide(chosen, ["truth", "base", "case", "penalty"], ["method"])
    if "pair_summary" in made:
        pairs = made["pair_summary"]
        varying = pairs["case"].map({"C1": "rmse_sill", "C2": "rmse_range"})
        medians = pairs[pairs["measure"] == varying].pivot_table(
            "median", ["scheme", "percent"], "case", sort=False
        )
        sections["Pairs: the median RMSE of the sill (C1) and the range (C2)"] = medians.round(3)
    return "\n\n".join(f"{title}\n{table.to_string()}" for title, table in sections.items())
