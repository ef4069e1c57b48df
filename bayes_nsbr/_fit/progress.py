"""Progress of a fit's stages: bars on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich import progress as bars
from rich.console import Console

from bayes_nsbr._compiled import on_compiling
from bayes_nsbr._errors import require_flag

Report = Callable[[float], None]  # takes the fraction of a stage that is done

_QUIET_SECONDS = 20  # between a long stage's lines in a log
_COMPILING = "Compiling. This adds under a minute, to the first run only."


def no_report(done: float) -> None:
    """The report of a stage that shows none."""


class Progress:
    """`show=None` shows progress only on a terminal or in a notebook."""

    def __init__(self, show: bool | None) -> None:
        require_flag("progress", show)
        # A notebook claims to be a terminal, but keeps the codes that redraw a bar.
        live = sys.stderr is not None and sys.stderr.isatty()
        self._console = Console(
            stderr=True, highlight=False, force_jupyter=False, force_terminal=live
        )
        self._show = live or "ipykernel" in sys.modules if show is None else show
        self._has_told_of_compiling = False

    @contextmanager
    def stage(self, name: str) -> Iterator[Report]:
        """Yields a function that takes the fraction done."""
        if not self._show:
            yield no_report
            return
        started = time.perf_counter()
        is_live = self._console.is_terminal
        shown = self._bar(name) if is_live else nullcontext(self._lines(name, started))
        with on_compiling(self._tell_of_compiling), shown as report:
            yield report
        self._print(f"{name:<24}{time.perf_counter() - started:6.1f} s")

    @contextmanager
    def _bar(self, name: str) -> Iterator[Report]:
        columns = (
            bars.TextColumn(f"{name:<24}"),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
        )
        with bars.Progress(*columns, console=self._console, transient=True) as display:
            task = display.add_task(name, total=None)
            yield lambda done: display.update(task, total=1.0, completed=done)

    def _lines(self, name: str, started: float) -> Report:
        last = started

        def report(done: float) -> None:
            nonlocal last
            now = time.perf_counter()
            if now - last >= _QUIET_SECONDS and done < 1:
                last = now
                self._print(f"{name:<24}{now - started:6.1f} s, {done:.0%} done")

        return report

    def _tell_of_compiling(self) -> None:
        if not self._has_told_of_compiling:
            self._has_told_of_compiling = True
            self._print(_COMPILING)

    def _print(self, line: str) -> None:
        self._console.print(line, markup=False)
