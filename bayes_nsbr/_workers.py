"""Independent tasks, run here, in local processes, or on an executor such as a Dask cluster.

A task carries its own seed, so its result does not depend on where or when it runs.
"""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, TypeVar

import cloudpickle

from bayes_nsbr._errors import InputError, as_count
from bayes_nsbr._memo import Memo
from bayes_nsbr._memory import release_memory
from bayes_nsbr._threads import cores, one_core, serial_blas

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
# None for the default, a number of processes, an Executor, a Dask Client, or a scheduler's address.
ExecutorLike = Any

# A process takes a few seconds to start. Searches repay that once they cover this many pairs of
# sites between them, which is about eight seconds of work.
_WORTH_PROCESSES = 40_000
_MOST_PROCESSES = 1024


class Workers:
    """Where the tasks of one call run: on a `pool`, or without one in this process."""

    def __init__(self, pool: Executor | None = None) -> None:
        self._pool = pool
        self._unfinished: set[Future[Any]] = set()

    @property
    def are_here(self) -> bool:
        return self._pool is None

    def map(
        self, work: Callable[[Task], Outcome], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Outcome]]:
        """(position, `work(task)`) as the tasks finish. `work` and the tasks must pickle.

        A pool begins at once, so the caller may do something else before it reads the outcomes.
        A worker keeps its copy of `work` from one task to the next, with any tables built in it.
        """
        if self._pool is None or not tasks:
            return ((position, _call(work, task)) for position, task in enumerate(tasks))
        pickled = cloudpickle.dumps(work)
        key = hashlib.sha256(pickled).digest()
        positions = {
            self._pool.submit(_call_on_worker, key, pickled, task): position
            for position, task in enumerate(tasks)
        }
        self._unfinished = {f for f in self._unfinished if not f.done()} | set(positions)
        return ((positions[future], future.result()) for future in as_completed(positions))

    def cancel(self) -> None:
        """Drop the tasks that have not begun."""
        for future in self._unfinished:
            future.cancel()


def processes_for(tasks: int, pairs: int | None = None) -> int:
    """How many processes suit so many tasks, each of which is a search on so many `pairs`.

    Without `pairs` the tasks are taken to be long.
    """
    if pairs is not None and tasks * pairs < _WORTH_PROCESSES:
        return 1
    return max(1, min(cores(), tasks))


@contextmanager
def open_workers(
    executor: ExecutorLike, default: int = 1, preload: str | None = None
) -> Iterator[Workers]:
    """Workers for any form of `executor`, or for None the `default` number of local processes.

    Local processes import the module `preload` while they wait for their first task. Only what is
    started here is shut down here.
    """
    executor = default if executor is None else executor
    with ExitStack() as stack:
        if isinstance(executor, int):
            as_count("The number of workers", executor, maximum=_MOST_PROCESSES)
            pool = None if executor == 1 else stack.enter_context(_processes(executor, preload))
        elif isinstance(executor, str):
            pool = stack.enter_context(_connect(executor)).get_executor(pure=False)
        elif hasattr(executor, "get_executor"):
            pool = executor.get_executor(pure=False)
        elif hasattr(executor, "submit"):
            pool = executor
        else:
            raise InputError(
                f"executor={executor!r} is not valid. Give a number of processes, a "
                "concurrent.futures executor, a Dask client, or a Dask scheduler's address."
            )
        workers = Workers(pool)
        try:
            yield workers
        finally:
            if not isinstance(executor, int):  # Our own processes are about to be stopped.
                workers.cancel()


@contextmanager
def _processes(count: int, preload: str | None) -> Iterator[Executor]:
    from loky import ProcessPoolExecutor  # Unlike multiprocessing, it does not rerun scripts.

    alone = dict.fromkeys(("BAYES_NSBR_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    # Loky would take a worker's tables for a leak, and restart it without them.
    variables = alone | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
    pool = ProcessPoolExecutor(count, initializer=_load, initargs=(preload,), env=variables)
    try:
        pool.submit(int)  # The first task starts all the processes.
        yield pool
    except BaseException:
        pool.shutdown(wait=False, kill_workers=True)
        raise
    pool.shutdown()


def _load(module: str | None) -> None:
    if module is not None:
        import_module(module)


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


def _call(work: Callable[[Task], Outcome], task: Task) -> Outcome:
    with serial_blas():
        return work(task)


class _LastWork(threading.local):
    """Each of a worker's threads has a copy of its own, since a task may build tables in it."""

    def __init__(self) -> None:
        self.memo = Memo(1)


_last_work = _LastWork()


def _call_on_worker(key: bytes, pickled: bytes, task: Any) -> Any:
    def load() -> Any:
        release_memory()  # that of the work before
        return cloudpickle.loads(pickled)

    with one_core():
        return _call(_last_work.memo.get(key, load), task)
