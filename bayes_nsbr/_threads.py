"""Threads within one process."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from loky import cpu_count
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Part = TypeVar("Part")
_SMALLEST_SLICE = 100_000  # terms
_SMALLEST_PART = 16_000
_MOST_PARTS = 4
_on_one_core = ContextVar("on_one_core", default=False)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # One for each open `serial_blas`. The first knows the original.


def cores() -> int:
    """How many cores the caller may use. The variable BAYES_NSBR_CORES sets the number."""
    if _on_one_core.get():
        return 1
    if (limit := os.environ.get("BAYES_NSBR_CORES", "")).isdecimal() and int(limit):
        return int(limit)
    return _granted_cores()


@cache
def _granted_cores() -> int:
    """The machine's cores, within the process's affinity and its container's quota."""
    return int(cpu_count())


@contextmanager
def one_core() -> Iterator[None]:
    """Start no threads from this one, because it shares the machine with other tasks."""
    token = _on_one_core.set(True)
    try:
        yield
    finally:
        _on_one_core.reset(token)


def in_slices(work: Callable[[slice], object], count: int, terms: int) -> None:
    """Run `work`, which must release the GIL, on slices of `count` items of so many `terms`."""
    _run(work, count, min(cores(), count, count * terms // _SMALLEST_SLICE))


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


def side_by_side(
    work: Callable[[Item], Part], items: Iterable[Item], threaded: bool = True
) -> Iterator[Part]:
    """`map` on a few threads, while this one goes on to make the next `items`."""
    count = min(cores(), _MOST_PARTS)  # Each item under way holds memory.
    if count == 1 or not threaded:
        yield from map(work, items)
        return

    def alone(item: Item) -> Part:
        with one_core():
            return work(item)

    waiting = deque[Future[Part]]()
    with ThreadPoolExecutor(count) as pool:
        for item in items:
            waiting.append(pool.submit(alone, item))
            if len(waiting) > count:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _changing_blas() -> Iterator[None]:
    """Recent versions of threadpoolctl ignore every thread but the first to set a limit."""
    with _blas_lock:
        for library in _controller().lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)
        yield
        for library in _controller().lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()


@contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread: it is faster on small matrices, and rounds the same on any worker.

    The setting belongs to the whole process, so only the last thread to leave restores it.
    """
    with _changing_blas():
        _blas_limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _changing_blas():
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()
