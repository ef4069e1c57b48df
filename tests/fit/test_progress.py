import io
import itertools

import numba
from rich.console import Console

from bayes_nsbr._fit import progress


def logged(show=True):
    shown, log = progress.Progress(show), io.StringIO()
    shown._console = Console(file=log, width=100)
    return shown, log


def test_a_long_stage_writes_its_progress_to_a_log_and_a_short_one_does_not(monkeypatch):
    for seconds, lines in ((1, 1), (15, 3)):
        monkeypatch.setattr(progress.time, "perf_counter", itertools.count(0, seconds).__next__)
        shown, log = logged()
        with shown.stage("Searching") as report:
            for done in (0.1, 0.25, 0.5, 0.75, 1):
                report(done)
        assert len(log.getvalue().splitlines()) == lines
    assert "30.0 s, 25% done" in log.getvalue()


def test_compiling_the_packages_kernels_is_announced_once(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def twice(value):
        return 2 * value

    twice.__module__ = "bayes_nsbr._compiled"

    def announcements(kernel, *values):
        shown, log = logged()
        with shown.stage("Margins"):
            for value in values:
                kernel(value)
        return log.getvalue().count("Compiling")

    assert announcements(numba.njit(cache=True)(twice), 1, 1.0) == 1
    assert announcements(numba.njit(cache=True)(twice), 1, 1.0) == 0  # now from the cache
    assert announcements(numba.njit(twice), 1) == 0  # as the kernels of users' own families
