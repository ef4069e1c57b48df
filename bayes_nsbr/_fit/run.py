"""How a fit's stages are carried out: with progress shown, checkpoints kept, and on workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, Generic, ParamSpec, TypeVar

from bayes_nsbr._fit.checkpoints import Checkpoints, Format
from bayes_nsbr._fit.progress import Progress, Report, no_report
from bayes_nsbr._memory import release_memory
from bayes_nsbr._workers import ExecutorLike, Workers, open_workers, processes_for

Arguments = ParamSpec("Arguments")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class Run:
    """One fit's owner of its progress, its checkpoints and its workers. It knows no statistics."""

    def __init__(
        self, progress: Progress, checkpoints: Checkpoints, executor: ExecutorLike
    ) -> None:
        self._progress = progress
        self._checkpoints = checkpoints
        self._executor = executor
        self.pool = Workers()

    @contextmanager
    def stage(self, title: str, *, shown: bool = True) -> Iterator[Report]:
        """Yields a function that takes the fraction done."""
        with self._progress.stage(title) if shown else nullcontext(no_report) as report:
            yield report
        release_memory()

    @contextmanager
    def workers(self, searches: int, pairs: int) -> Iterator[None]:
        """Workers for so many searches on so many pairs. They start up during the first stages."""
        default = processes_for(searches, pairs)
        with open_workers(self._executor, default, "bayes_nsbr._fit.stages") as self.pool:
            yield

    def keep(
        self,
        name: str,
        form: Format[Outcome],
        stage: Callable[Arguments, Outcome],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Outcome:
        """What the `stage` gives for these arguments, from its checkpoint if it has one."""
        saved = self._checkpoints.get(name, form)
        if saved is not None:
            return saved
        return self._checkpoints.put(name, form, stage(*args, **kwargs))

    def start(
        self,
        name: str,
        form: Format[Outcome],
        work: Callable[[Task], Outcome],
        tasks: Sequence[Task],
    ) -> "Pending[Outcome]":
        """Hand the workers those `tasks` that have no checkpoint."""
        names = [f"{name}-{k}" for k in range(len(tasks))]
        outcomes = [self._checkpoints.get(own, form) for own in names]
        left = [k for k, outcome in enumerate(outcomes) if outcome is None]
        arriving = self.pool.map(work, [tasks[k] for k in left])

        def saved() -> Iterator[tuple[int, Outcome]]:
            for position, outcome in arriving:
                k = left[position]
                yield k, self._checkpoints.put(names[k], form, outcome)

        return Pending(outcomes, saved())


class Pending(Generic[Outcome]):
    """Tasks under way. With no workers, they are done when they are waited for."""

    def __init__(self, outcomes: list[Any], arriving: Iterator[tuple[int, Outcome]]) -> None:
        self._outcomes = outcomes
        self._arriving = arriving

    def wait(self, report: Report = no_report) -> list[Outcome]:
        """Every task's outcome, in their order."""
        for k, outcome in self._arriving:
            self._outcomes[k] = outcome
            report(sum(own is not None for own in self._outcomes) / len(self._outcomes))
        return self._outcomes
