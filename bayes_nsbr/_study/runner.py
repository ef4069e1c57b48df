"""Many tasks, each saved as it finishes, so that a rerun does only those that are left."""

import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bayes_nsbr._atomic import replacing
from bayes_nsbr._errors import InputError
from bayes_nsbr._version import __version__
from bayes_nsbr._workers import ExecutorLike, open_workers, processes_for

Task = dict[str, Any]


def run_resumable(
    work: Callable[[Task], Any],
    tasks: Sequence[Task],
    folder: Path,
    executor: ExecutorLike = None,
    report: Callable[[int, int], None] | None = None,
) -> list[Any]:
    """`work(task)` for each task, in order, from a file in `folder` wherever there is one.

    `work` is a module-level function, and a task holds everything that its outcome depends on.
    Tasks and outcomes must suit JSON (NumPy values do), and outcomes come back as JSON reads them.
    A file is reused only for the same function, task and version of the package. `report` is told
    how many tasks are done, and of how many.
    """
    name = f"{work.__module__}.{work.__qualname__}"
    headers = [_encode({"work": name, "version": __version__, "task": task}) for task in tasks]
    paths = [folder / f"{hashlib.sha256(h.encode()).hexdigest()[:24]}.json" for h in headers]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    saved = [_load(path, header) for path, header in zip(paths, headers, strict=True)]
    left = [k for k, record in enumerate(saved) if not record]
    done = len(tasks) - len(left)
    if report is not None:
        report(done, len(tasks))
    with open_workers(executor if left else 1, processes_for(len(left))) as workers:
        for position, outcome in workers.map(work, [tasks[k] for k in left]):
            k = left[position]
            text = _encode({"header": json.loads(headers[k]), "outcome": outcome}, sort=False)
            with replacing(paths[k]) as draft:
                draft.write_text(text, encoding="utf-8")
            saved[k] = json.loads(text)
            done += 1
            if report is not None:
                report(done, len(tasks))
    return [record["outcome"] for record in saved]


def _encode(value: Any, *, sort: bool = True) -> str:
    return json.dumps(value, sort_keys=sort, default=lambda array: array.tolist())


def _load(path: Path, header: str) -> dict[str, Any]:
    """The record at `path`; or nothing, if it is absent, damaged or of another task."""
    try:
        record = json.loads(path.read_bytes())
        return record if _encode(record["header"]) == header and "outcome" in record else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
