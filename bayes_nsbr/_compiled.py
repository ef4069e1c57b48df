"""Compiling functions with numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event


def cached_njit(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with a cache on disk, or without one where numba finds no folder to write."""

    def compile_(function: Any) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
            return numba.njit(**options)(function)

    return compile_


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell = tell

    def on_start(self, started: event.Event) -> None:
        # Users' own variograms and families compile in every run, and are quick to.
        function = started.data["dispatcher"]
        if function.py_func.__module__.startswith("bayes_nsbr.") and function.stats.cache_path:
            self._tell()

    def on_end(self, ended: event.Event) -> None:
        """Numba's listeners must have this."""


@contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` whenever one of the package's kernels is not in the cache, and must compile."""
    with event.install_listener("numba:compile", _Listener(tell)):
        yield
