"""The draws that a result keeps, as tables: for partitions, and for constant or smooth fields.

Beside the parameters, each draw has its `log_prior`. A table's attributes hold the diagnostics of
the chains behind it. Where two families share the draws, every draw has a mixture weight, which is
0 or 1 for those of the family that has none.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._inference.doubts import brief_chain_health
from bayes_nsbr._inference.sampling.sampled import Sampled
from bayes_nsbr._model.basis import Basis
from bayes_nsbr._model.families.max_mixture import MaxMixture
from bayes_nsbr._model.families.mixture import WEIGHT
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.variograms.base import Values
from bayes_nsbr._types import Ints

_KEPT_DRAWS = 2000
# How the diagnostics of several runs become one.
_COMBINED = {"chains": sum, "draws": min, "rhat": max, "ess_bulk": min, "divergences": sum}


def kept_values(sampled: Sampled, *, averaged: bool = False) -> Values:
    """A run's draws (sample, ...). If families are `averaged`, all have a mixture weight."""
    process = sampled.posterior.process
    theta = np.concatenate(sampled.theta)
    values = process.decode(theta)
    if averaged and WEIGHT not in values and isinstance(process.family, MaxMixture):
        values[WEIGHT] = np.full(len(theta), process.family.weight)
    return values | {"log_prior": np.ravel(sum(sampled.log_priors().values()))}


def _health(sampled: Sampled) -> dict[str, float]:
    chains, draws = sampled.theta.shape[:2]
    found = sampled.about | {"chains": chains, "draws": draws}
    return {key: found[key] for key in _COMBINED}


def constant_table(sampled: Sampled) -> xr.Dataset:
    """`Result.stationary`, from a run on one region."""
    columns = {name: ("sample", draws.ravel()) for name, draws in kept_values(sampled).items()}
    return xr.Dataset(columns, attrs=_health(sampled))


def smooth_table(sampled: Sampled, basis: Basis) -> xr.Dataset:
    """`Result.smooth`, from a run on the `basis`."""
    table = basis.table(sampled.posterior.process, np.concatenate(sampled.theta))
    table["log_prior"] = ("sample", kept_values(sampled)["log_prior"])
    return table.assign_attrs(_health(sampled))


def regions_table(sampled: Sampled) -> xr.Dataset:
    """`Result.partitions` for given regions, from a run on them."""
    labels = sampled.posterior.surface.labels
    table = one_partition(labels, sampled.to_idata(), sampled.posterior.process)
    return table.assign_attrs(_health(sampled))


def partition_table(labels: Ints, values: Values) -> xr.Dataset:
    """Partitions (partition, site), with draws (partition, draw) of terms, and of fields."""
    dims = ("partition", "draw", "label")
    table = xr.Dataset(
        {"region": (("partition", "site"), labels.astype(np.int16))}
        | {name: (dims[: draws.ndim], draws) for name, draws in values.items()}
    )
    return table.assign_coords(label=np.arange(table.sizes["label"]))


def one_partition(labels: Ints, idata: xr.DataTree, process: Process) -> xr.Dataset:
    """Given regions as the only partition, with the draws of `idata`."""
    posterior = idata["posterior"].to_dataset()
    values = {
        name: posterior[name].values for name in (*process.fields, *(p.name for p in process.free))
    }
    if "log_prior" in idata:
        parts = [own.values for own in idata["log_prior"].data_vars.values()]
        values["log_prior"] = np.sum(parts, axis=0)
    step = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // _KEPT_DRAWS)
    return partition_table(
        labels[None], {k: np.concatenate(v)[None, ::step] for k, v in values.items()}
    )


def mix_families(tables: Sequence[xr.Dataset], process: Process, dim: str) -> xr.Dataset:
    """One table from one for each of the process's families, with the draws in their shares."""
    if process.rival is None:
        return tables[0]
    total = tables[0].sizes[dim]
    rivals = max(1, round(process.rival.share * total))
    parts = []
    for table, count, (own, _) in zip(
        tables, (total - rivals, rivals), process.families(), strict=True
    ):
        part = table.isel({dim: np.arange(count) * table.sizes[dim] // count})
        if WEIGHT not in part and isinstance(own.family, MaxMixture):
            part[WEIGHT] = xr.full_like(part["log_prior"], own.family.weight)
        # Each family's share is fixed, so only the variation within it tells of the prior.
        parts.append(part.assign(log_prior=part["log_prior"] - part["log_prior"].mean()))
    mixed = xr.concat(parts, dim, data_vars="minimal", coords="minimal", compat="override")
    healths = [table.attrs for table in tables if table.attrs]
    mixed.attrs = {key: join(h[key] for h in healths) for key, join in _COMBINED.items()}  # type: ignore[operator]
    return mixed


def gather(repeats: Sequence[xr.Dataset], process: Process) -> xr.Dataset:
    """The partitions of all repeats, padded with NaN beyond each one's last region."""
    table = xr.concat([own.drop_vars("found") for own in repeats], "partition", join="outer")
    # The chains are judged by each field's mean over the regions, and by the variogram's terms.
    summaries = [table[name].mean("label") for name in process.fields]
    summaries += [table[p.name] for p in process.free if p is not process.layered]
    health = brief_chain_health(np.dstack(summaries))
    sizes = {"chains": table.sizes["partition"], "draws": table.sizes["draw"]}
    table.attrs = sizes | health | {"divergences": int(table["divergences"].sum())}
    return table.drop_vars("divergences")


def health_table(
    idata: xr.DataTree, stationary: xr.Dataset, smooth: xr.Dataset | None, partitions: xr.Dataset
) -> pd.DataFrame:
    """`Result.diagnostics`. Tables from the first releases were not sampled, and have no row."""
    sizes = idata["posterior"].sizes
    runs = {
        "regions": {"chains": sizes["chain"], "draws": sizes["draw"], **idata.attrs},
        "constant": stationary.attrs,
        "smooth": {} if smooth is None else smooth.attrs,
        # With one partition, any run of its own is that of a rival family on the same regions.
        "partitions" if partitions.sizes["partition"] > 1 else "rival family": partitions.attrs,
    }
    rows = {name: [run.get(key, np.nan) for key in _COMBINED] for name, run in runs.items() if run}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=list(_COMBINED))
    return table.rename_axis("posterior")
