"""Wall time and peak memory, stage by stage."""

import csv
import threading
import time
from contextlib import contextmanager, suppress
from functools import lru_cache
from types import SimpleNamespace

import psutil


@lru_cache(maxsize=1)
def _processes(second):
    """Listed once a second, as that is slow enough to hold up what is measured."""
    here = psutil.Process()
    return here, *here.children(recursive=True)


def _resident():
    """Megabytes held by this process and its workers."""
    total = 0
    for process in _processes(int(time.monotonic())):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 2**20


class Meter:
    def __init__(self, benchmark, out):
        self._benchmark, self._out = benchmark, out

    @contextmanager
    def measure(self, name):
        """Yields what will hold the `seconds`, and the memory at the `start` and the `peak`."""
        start, done = _resident(), threading.Event()
        used = SimpleNamespace(start=start, peak=start)

        def watch():
            while not done.wait(0.1):
                used.peak = max(used.peak, _resident())

        watcher, started = threading.Thread(target=watch, daemon=True), time.perf_counter()
        watcher.start()
        yield used
        used.seconds = time.perf_counter() - started
        done.set()
        watcher.join()
        used.peak = max(used.peak, _resident())
        self.record(name, used.seconds, used.peak)

    @contextmanager
    def stage(self, name):
        """Stands in for a fit's progress display."""
        with self.measure(name):
            yield lambda done: None

    def record(self, name, seconds, peak=None):
        peak = _resident() if peak is None else peak
        shown = f"{seconds:9.2f} s " if seconds >= 0.2 else f"{1000 * seconds:9.3f} ms"
        print(f"  {name:<52}{shown}{peak:8.0f} MB", flush=True)
        if self._out:
            fresh = not self._out.exists()
            with self._out.open("a", newline="") as file:
                header = [("benchmark", "stage", "seconds", "peak_mb")] * fresh
                csv.writer(file).writerows([*header, (self._benchmark, name, seconds, round(peak))])
