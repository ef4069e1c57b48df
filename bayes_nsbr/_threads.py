"""Threads within one process."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")
_SMALLEST_SLICE = 4000
_SMALLEST_PART = 16_000
_MOST_PARTS = 4


def cores() -> int:
    """How many cores this process may use. The variable BAYES_NSBR_CORES sets a limit."""
    if (limit := os.environ.get("BAYES_NSBR_CORES", "")).isdecimal() and int(limit):
        return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_slices(work: Callable[[slice], object], count: int) -> None:
    """Run `work`, which must release the GIL, on slices that cover `count` independent items."""
    _run(work, count, min(cores(), count // _SMALLEST_SLICE))


def in_parts(work: Callable[[slice], Part], count: int) -> list[Part]:
    """The same for light work whose outcomes are to be summed.

    The slices depend on `count` alone, so the sum rounds alike on any number of cores.
    """
    return _run(work, count, min(_MOST_PARTS, 2 * (count // (2 * _SMALLEST_PART))))


def _run(work: Callable[[slice], Part], count: int, parts: int) -> list[Part]:
    parts = max(1, parts)
    slices = [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)]
    if parts == 1 or cores() == 1:
        return list(map(work, slices))
    with ThreadPoolExecutor(min(parts, cores())) as pool:
        return list(pool.map(work, slices))


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """One BLAS thread: it is faster on small matrices, and rounds the same on any worker."""
    return _controller().limit(limits=1, user_api="blas")
