"""The event or block that a footprint is of."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_nsbr._errors import DataWarning, InputError, list_some
from bayes_nsbr._result.result import Result, memo_of, sites_of
from bayes_nsbr._risk.arguments import record_rows
from bayes_nsbr._risk.observed import observed_values, record_of, row_label
from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Observation:
    """What the gauges measured."""

    values: Floats  # (site,): in the data's units and sign, with NaN at gaps
    rows: Ints | None  # the one block whose margins apply, if they change with time
    label: str | None  # its time, if it is from the record
    floor: float  # 0 for data that are never negative, and otherwise -inf

    @classmethod
    def of(cls, result: Result, observed: Any, time: Any) -> Observation:
        """From the arguments of `simulate_footprint`."""
        values, row = observed_values(result, observed)
        label = None if row is None else row_label(result, row)
        return cls(values, _margin_rows(result, row, time), label, _floor(result, values))


def _margin_rows(result: Result, row: int | None, time: Any) -> Ints | None:
    if time is None and not result.margins._varies:
        return None
    if time is None and row is not None:
        return np.array([row])
    rows = record_rows(result, time)
    if row is not None:
        raise InputError("A block of the record has its own margins. Leave time= out.")
    if len(rows) != 1:
        raise InputError(
            "These margins change with time, so name the one block of the record whose margins "
            f"the values have, such as time={row_label(result, -1)!r}."
        )
    return rows


def _floor(result: Result, values: Floats) -> float:
    def least() -> float:
        return float(np.nanmin(result.margins._sign * record_of(result).values))

    if memo_of(result).get("least value", least) < 0:
        return -np.inf
    if (values < 0).any():
        warnings.warn(
            f"Site {list_some(sites_of(result).ids[values < 0])} has a negative value, which the "
            "record never has. If that marks a gap, make it NaN.",
            DataWarning,
            stacklevel=4,
        )
        return -np.inf
    return 0.0
