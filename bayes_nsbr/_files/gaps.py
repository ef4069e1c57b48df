"""Numbers that stand for gaps: those that a file declares, and those that only look like it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._types import Bools, Floats

_GAP_CODES = (
    -99, -99.9, -99.99, -888, -999, -999.9, -999.99, -8888, -9998, -9999, -9999.9, -9999.99, -32767,
    -32768, -99999, -999999, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 32767, 65535, 99999, 999999,
    -3276.7, -327.67, 6553.5, 655.35, -2147483647, 4294967295, 8888, 32766,
)  # fmt: skip
_SMALL_CODES = (-1, -2, -3, -7, -8, -9, -9.9, -9.99, -88)
_OFTEN = 10
_ABOVE_WHOLE_DEGREES = 150
_BAD = re.compile(
    r"(?<![a-z])(?<!not.)(?<!no.)(?<!non.)"
    r"(bad|suspect|suspicious|fail|invalid|erroneous|questionable|doubtful|reject|missing)"
)


@dataclass(frozen=True)
class Mask:
    """Values that a file marks. They become gaps unless `kept`, and are counted either way.

    `finds` takes the values, or the same part of `flags` if there are any. `what` follows
    "3 values" in the report, which is a warning unless `expected`. With a `fill`, they become
    that number instead.
    """

    finds: Callable[[Floats], Bools]
    what: str
    kept: bool = False
    expected: bool = False
    flags: xr.Variable | None = None
    fill: float = np.nan

    def apply(self, values: Floats, read: Callable[[xr.Variable], Any] = np.ravel) -> int:
        """Mask `values` in place, and count what was found. `read` gives the flags' same part."""
        found = self.finds(values if self.flags is None else read(self.flags)) & ~np.isnan(values)
        if not self.kept:
            values[found] = self.fill
        return int(found.sum())


def says_bad(meaning: str) -> bool:
    """Whether a flag's meaning, such as "failed_range_check", rejects a value."""
    return _BAD.search(meaning.casefold()) is not None


def flagged_mask(
    finds: Callable[[Any], Bools], what: str, reading: Reading, flags: xr.Variable | None = None
) -> Mask:
    """A mask for values that the file doubts, which the user may choose to keep."""
    kept = reading.get("flagged") == "keep"
    cure = "" if kept else f"; {flag('flagged', 'keep')} keeps such values"
    return Mask(finds, what + cure, kept, expected=kept, flags=flags)


def user_masks(reading: Reading) -> list[Mask]:
    """A mask for each number that the user says marks a gap, or a trace of rain."""

    def equal_to(code: float, meaning: str = "", fill: float = np.nan) -> Mask:
        # Single precision, because that is how -999.9 is stored in most NetCDF files.
        return Mask(
            lambda values: np.isclose(values, code, rtol=5e-7, atol=0),
            f"equal to {code:.7g}{meaning}",
            expected=True,
            fill=fill,
        )

    traces = [equal_to(code, ", a trace, with 0", 0) for code in sorted(reading.codes("trace")[0])]
    return [equal_to(code) for code in sorted(reading.missing()[0])] + traces


def report_masks(found: Iterable[tuple[Mask, int]], source: str, reading: Reading) -> None:
    """Say how many values each kind of mask found."""
    totals: Counter[tuple[str, bool, bool]] = Counter()
    for mask, number in found:
        totals[mask.what, mask.kept, mask.expected] += number
    for (what, kept, expected), number in (+totals).items():
        tell = reading.note if expected else reading.alert
        line = f"{'Kept' if kept else 'Masked'} {count(number, 'value')} in {source} {what}."
        tell(line)
        reading.masked += [] if kept else [line]


@dataclass
class CodeWatch:
    """Looks through a series, piece by piece, for an undeclared code such as -9999 or -1."""

    edges: Floats = field(default_factory=lambda: np.array([]))
    lows: Counter[float] = field(default_factory=Counter)
    has_fractions: bool = False

    def see(self, values: Floats) -> None:
        own = _edges(values)
        self.edges = _edges(np.concatenate([self.edges, own]))
        self.has_fractions |= bool((values.flat[:: values.size // 5000 + 1] % 1 > 0).any())
        for low in _outermost(own):
            if low < 0:
                self.lows[low] += int((values == low).sum())

    def check(self, source: str, reading: Reading) -> None:
        """Ask about a value that stands apart from all others, or from all but other codes."""
        for edges in (self.edges, self.edges[::-1]):
            for value, nearest in zip(_outermost(edges), edges[1:], strict=False):
                found = f"{value:.7g} is among the values, and the nearest other is {nearest:.7g}"
                if _is_among(value, _GAP_CODES) or abs(value) >= 9e18:
                    if nearest / value < (0.75 if abs(value) < 9000 else 1):
                        ask_about_code(value, found, source, reading)
                elif value < 0 <= nearest and self._is_small_code(value, nearest):
                    ask_about_code(value, found, source, reading, stop=self.lows[value] > 1)

    def _is_small_code(self, value: float, nearest: float) -> bool:
        # Among whole degrees, -1 next to 0 is only the coldest.
        is_apart = self.has_fractions or nearest - value > 3
        if self.lows[value] >= _OFTEN:
            return bool(is_apart or self.edges[-1] > _ABOVE_WHOLE_DEGREES)
        return is_apart and _is_among(value, _SMALL_CODES)


def _is_among(value: float, codes: tuple[float, ...]) -> bool:
    return bool(np.isclose(value, codes, rtol=2e-7, atol=0).any())


def _may_be_code(value: float) -> bool:
    return _is_among(value, _GAP_CODES + _SMALL_CODES)


def _outermost(edges: Floats) -> list[float]:
    """The first of `edges`, and if that may be a code, the codes that follow it."""
    return list(takewhile(_may_be_code, edges)) or list(edges[:1])


def _edges(values: Floats) -> Floats:
    """The two lowest and the two highest distinct values, and more while they may be codes."""
    values = values[~np.isnan(values)]
    found = []
    while values.size:
        low, high = values.min(), values.max()
        found += [low, high]
        if len(found) > 2 and not (_may_be_code(low) or _may_be_code(high)):
            break
        values = values[(values > low) & (values < high)]
    return np.unique(found)


def ask_about_code(
    value: float, found: str, source: str, reading: Reading, *, stop: bool = True
) -> None:
    """Refuse a `value` that may mark a gap, or only warn if the user has named the codes."""
    if reading.options.get("missing") == []:
        return
    code = int(value) if abs(value) < 1e10 and value % 1 == 0 else float(f"{value:.7g}")
    cure = f"If it marks a gap, use {flag('missing', code)}"
    if -10 < value < 0:
        cure = f"It may be a trace of rain, which {flag('trace', code)} counts as 0. {cure}"
    if stop and "missing" not in reading.options:
        raise InputError(f"{source}: {found}. {cure}; if it is real, missing=[] (--missing none).")
    reading.alert(f"{found}; it was kept as a value. {cure}.")
