"""Progress of a fit's stages: bars on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from bayes_nsbr._errors import require_flag

Report = Callable[[float], None]  # takes the fraction of a stage that is done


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

    @contextmanager
    def stage(self, name: str) -> Iterator[Report]:
        """Yields a function that takes the fraction done."""
        started = time.perf_counter()
        columns = (
            bars.TextColumn(f"{name:<24}"),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
        )
        if self._show and self._console.is_terminal:
            with bars.Progress(*columns, console=self._console, transient=True) as display:
                task = display.add_task(name, total=None)
                yield lambda done: display.update(task, total=1.0, completed=done)
        else:
            yield no_report
        if self._show:
            self._console.print(f"{name:<24}{time.perf_counter() - started:6.1f} s", markup=False)
