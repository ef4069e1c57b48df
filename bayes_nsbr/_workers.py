"""Independent tasks, run here, in local processes, or on an executor such as a Dask cluster.

A task carries its own seed, so its result does not depend on where or when it runs.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from bayes_nsbr._errors import InputError, require_count
from bayes_nsbr._threads import cores, one_core, serial_blas

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
# None for local processes, a number of them, an Executor, a Dask Client, or a scheduler's address.
ExecutorLike = Any

_WORTH_PROCESSES = 8.0  # seconds of work that repay starting them
_MOST_EARLY = 32  # processes, as a default fit has no more tasks
_Helpers = tuple[Executor, int]  # local processes, and how many
_kept = ContextVar[tuple[ExitStack, list[_Helpers]] | None]("kept", default=None)


@contextmanager
def keeping_processes() -> Iterator[None]:
    """Local processes that `run_tasks` starts by default go on to serve its later calls."""
    with ExitStack() as stack:
        stack.callback(_kept.reset, _kept.set((stack, [])))
        yield


def expect_work(seconds: float, module: str) -> None:
    """If that is worth it, start the kept processes now, to import `module` in the meantime."""
    if (kept := _kept.get()) and not kept[1] and cores() > 1 and seconds > _WORTH_PROCESSES:
        pool, count = _start_helpers(*kept, _MOST_EARLY)
        for _ in range(count):
            pool.submit(_load, module)


def _load(module: str) -> None:
    import_module(module)


def _start_helpers(stack: ExitStack, started: list[_Helpers], tasks: int) -> _Helpers:
    """A process for each core but this one's."""
    count = min(cores(), tasks) - 1
    started.append((stack.enter_context(open_executor(count)), count))
    return started[0]


def run_tasks(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], executor: ExecutorLike = None
) -> Iterator[tuple[int, Outcome]]:
    """(position, `work(task)`) as the tasks finish. `work` and the tasks must pickle.

    By default tasks run in this process, alone for as long as the rest look quick. Kept processes
    begin on them at once, so the caller may do something else before it reads the outcomes.
    """
    if executor is None and cores() > 1:
        if (kept := _kept.get()) and kept[1]:
            return _with_helpers(kept[1][0], work, tasks, 0)
        return _here_at_first(work, tasks)
    if executor is None or (isinstance(executor, int) and executor == 1):
        return ((position, _call(work, task)) for position, task in enumerate(tasks))
    return _on_executor(executor, work, tasks)


def _here_at_first(
    work: Callable[[Task], Outcome], tasks: Sequence[Task]
) -> Iterator[tuple[int, Outcome]]:
    for position, task in enumerate(tasks):
        started, left = time.perf_counter(), len(tasks) - position - 1
        outcome = _call(work, task)
        worth = left > 1 and left * (time.perf_counter() - started) > _WORTH_PROCESSES
        yield position, outcome
        if worth:
            with ExitStack() as stack:
                helpers = _start_helpers(*(_kept.get() or (stack, [])), left)
                yield from _with_helpers(helpers, work, tasks, position + 1)
            return


def _with_helpers(
    helpers: _Helpers, work: Callable[[Task], Outcome], tasks: Sequence[Task], first: int
) -> Iterator[tuple[int, Outcome]]:
    """The helpers begin now, and this process joins in while the outcomes are being read."""
    (pool, count), waiting = helpers, deque(range(first, len(tasks)))
    finished = SimpleQueue[tuple[int, Outcome] | BaseException]()

    def take() -> Iterator[int]:
        with suppress(IndexError):
            while True:
                yield waiting.popleft()

    def feed() -> None:
        try:
            for k in take():
                finished.put((k, pool.submit(_call_on_worker, work, tasks[k]).result()))
        except BaseException as error:
            finished.put(error)

    def outcomes() -> Iterator[tuple[int, Outcome]]:
        own = take()
        try:
            for _ in range(first, len(tasks)):
                if finished.empty() and (k := next(own, None)) is not None:
                    yield k, _call_on_worker(work, tasks[k])
                elif isinstance(found := finished.get(), BaseException):
                    raise found
                else:
                    yield found
        finally:
            waiting.clear()

    for _ in range(count):
        Thread(target=feed, daemon=True).start()
    return outcomes()


def _on_executor(
    executor: ExecutorLike, work: Callable[[Task], Outcome], tasks: Sequence[Task]
) -> Iterator[tuple[int, Outcome]]:
    with open_executor(executor) as pool:
        futures = {pool.submit(_call_on_worker, work, task): k for k, task in enumerate(tasks)}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()


def _call(work: Callable[[Task], Outcome], task: Task) -> Outcome:
    with serial_blas():
        return work(task)


def _call_on_worker(work: Callable[[Task], Outcome], task: Task) -> Outcome:
    with one_core():
        return _call(work, task)


@contextmanager
def open_executor(executor: ExecutorLike) -> Iterator[Executor]:
    """An Executor for any form of the argument. Only what is started here is shut down here."""
    if isinstance(executor, int):
        from loky import ProcessPoolExecutor  # unlike multiprocessing, it does not rerun scripts

        require_count("The number of workers", executor)
        alone = dict.fromkeys(("BAYES_NSBR_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        pool = ProcessPoolExecutor(executor, env=alone)
        try:
            yield pool
        except BaseException:
            pool.shutdown(wait=False, kill_workers=True)
            raise
        pool.shutdown()
    elif isinstance(executor, str):
        with _connect(executor) as client:
            yield client.get_executor(pure=False)
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise InputError(
            f"executor={executor!r} is not valid. Give a number of processes, a "
            "concurrent.futures executor, a Dask client, or a Dask scheduler's address."
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler address needs Dask. Install the extra: pip install ".[dask]"'
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Check the address.") from None
