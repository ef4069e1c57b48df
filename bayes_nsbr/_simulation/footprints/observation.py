"""The event or block that a footprint is of."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_nsbr._errors import DataWarning, InputError, list_some
from bayes_nsbr._margins.climate import Climate
from bayes_nsbr._result.access import memo_of, sites_of
from bayes_nsbr._result.climate import (
    changes_with_time,
    in_climate,
    seen_in,
)
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk.observed import observed_values, record_of, row_label
from bayes_nsbr._risk.recorded import block_of_rows
from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Observation:
    """What the gauges measured."""

    values: Floats  # (site,): in the data's units and sign, with NaN at gaps
    result: Result  # in the climate of the one block that they belong to
    label: str | None  # its time, if it is from the record
    floor: float  # 0 for data that are never negative, and otherwise -inf

    @classmethod
    def of(cls, result: Result, observed: Any, time: Any) -> Observation:
        """From the arguments of `simulate_footprint`."""
        values, row = observed_values(result, observed)
        label = None if row is None else row_label(result, row)
        return cls(values, _in_its_climate(result, row, time), label, _floor(result, values))

    @property
    def rows(self) -> Ints:
        """That block's position in the climate."""
        return np.zeros(1, int)


def _in_its_climate(result: Result, row: int | None, time: Any) -> Result:
    if time is None and not changes_with_time(result):
        return result
    if time is None and row is not None:
        block = block_of_rows(result)[[row]]
        return seen_in(result, Climate.of_record(result.margins.maxima, block))
    seen = in_climate(result, time, stacklevel=4)
    if row is not None:
        raise InputError("A block of the record has its own margins. Leave time= out.")
    if seen.margins._is_mixed:
        last = str(result.margins.maxima.indexes["time"][-1]).removesuffix(" 00:00:00")
        raise InputError(
            "These margins change with time, so name the one block whose margins the values "
            f"have, such as time={last!r}."
        )
    return seen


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
