"""The account of the blocks that were dropped for having too few values."""

from collections import defaultdict
from typing import Any

import numpy as np

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.blocks.calendars import Block
from bayes_nsbr._files.options import Reading, count
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._types import Bools, Floats

LISTED = 5000


def report_incomplete(
    series: Series,
    time: Any,
    share: Floats,
    short: Bools,
    lost: Bools,
    block: Block,
    reading: Reading,
) -> None:
    """Name the blocks that are `lost` at all sites, and the (block, site) that are `short`."""
    names = [time_label(t) if block.period == 12 else time_label(t)[:7] for t in time]
    if lost.any():
        reading.alert(
            f"Dropped {count(lost.sum(), block.kind)} with too few values at every site "
            f"({list_some(names[i] for i in np.flatnonzero(lost))}).",
            [
                f"{names[i]}: at most {_percent(share[i].max())} complete"
                for i in np.flatnonzero(lost)
            ],
        )
    short = short & ~lost[:, None]
    affected = np.flatnonzero(short.any(axis=0))
    if len(affected):
        alike = defaultdict(list)
        for site in affected[:LISTED]:
            rows = np.flatnonzero(short[:, site])
            found = ", ".join(f"{names[i]} ({_percent(share[i, site])})" for i in rows)
            alike[found].append(series.sites.index[site])
        details = [f"{', '.join(sites)}: {found}" for found, sites in alike.items()]
        if len(affected) > LISTED:
            details.append(f"and blocks at {count(len(affected) - LISTED, 'more site')}")
        reading.alert(
            f"Dropped {count(short.sum(), f'incomplete {block.kind}')} at "
            f"{count(len(affected), 'site')}, leaving gaps.",
            details,
        )


def _percent(share: float) -> str:
    return f"{int(100 * share + 1e-9)}%"
