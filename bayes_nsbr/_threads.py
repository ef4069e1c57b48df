"""Threads within one process."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_SMALLEST_SLICE = 4000


def cores() -> int:
    """How many cores this process may use. The variable BAYES_NSBR_CORES sets a limit."""
    if (limit := os.environ.get("BAYES_NSBR_CORES", "")).isdecimal() and int(limit):
        return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_slices(work: Callable[[slice], object], count: int) -> None:
    """Run `work`, which must release the GIL, on slices that cover `count` independent items."""
    parts = max(1, min(cores(), count // _SMALLEST_SLICE))
    slices = [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)]
    if parts == 1:
        work(slices[0])
        return
    with ThreadPoolExecutor(parts) as pool:
        list(pool.map(work, slices))


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """One BLAS thread: it is faster on small matrices, and rounds the same on any worker."""
    return _controller().limit(limits=1, user_api="blas")
