import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path

import oracle
import pytest
from distributed import Client, LocalCluster

import bayes_nsbr as nsbr
from bayes_nsbr._search.uncertainty import RepeatedSearch
from bayes_nsbr._workers import open_workers, processes_for

SETTINGS = {
    "model": {"format": 1},
    "margins": "frechet",
    "estimate": "map",
    "partition_searches": 12,
    "draws": 50,
    "tune": 50,
    "chains": 1,
    "seed": 1,
}


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
@pytest.mark.usefixtures("unchecked")
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_fit():
    z, _ = oracle.quadrants(side=10, sill=(2, 3.2, 2, 3.2))
    alone, lost = nsbr.fit(z, executor=1, **SETTINGS), []
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:

        def stop_a_busy_worker():
            nanny, deadline = cluster.workers[0], time.monotonic() + 120
            while not lost and time.monotonic() < deadline:
                if busy := client.processing().get(nanny.worker_address):
                    lost.extend(busy)
                    nanny.process.process._process.kill()
                time.sleep(0.02)

        saboteur = threading.Thread(target=stop_a_busy_worker)
        saboteur.start()
        shared = nsbr.fit(z, executor=cluster.scheduler_address, **SETTINGS)
        saboteur.join()
    assert lost
    assert shared.partitions["region"].equals(alone.partitions["region"])
    assert abs(shared.sites["sill_upper"] / alone.sites["sill_upper"] - 1).max() < 1e-6


def test_a_result_is_saved_without_the_locks_of_an_open_dask_client(tmp_path, monkeypatch):
    result = nsbr.load(Path(__file__).parents[1] / "formats" / "result-3-climate.nc")
    monkeypatch.setattr("dask.distributed.Lock", None)  # They fail only now and then.
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        result.save(tmp_path / "result.nc")
    assert nsbr.load(tmp_path / "result.nc").sites.identical(result.sites)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
@pytest.mark.usefixtures("unchecked")
def test_a_repeat_with_learned_terms_does_not_depend_on_those_that_its_worker_ran(monkeypatch):
    x, y, _ = oracle.grid(9)
    terms = {"family": "mixture", "nugget": 0.2, "anisotropy": (2, 30)}
    z = nsbr.simulate(
        x=x, y=y, sill=1 + 3 * (x > 0.5), range=0.3, mixture_weight=0.5, **terms, seed=0
    )
    settings = SETTINGS | {"model": None, "partition_searches": 4, "structure": "regions"}
    settings |= dict.fromkeys(terms, "learn") | {"family": "mixture", "compare": False}
    in_turn, real = nsbr.fit(z, executor=1, **settings), RepeatedSearch.__call__
    monkeypatch.setattr(RepeatedSearch, "__call__", lambda own, task: real(deepcopy(own), task))
    assert nsbr.fit(z, executor=1, **settings).partitions.identical(in_turn.partitions)


def run_tasks(work, tasks, executor):
    with open_workers(executor) as workers:
        return [outcome for _, outcome in sorted(workers.map(work, tasks))]


def test_a_task_that_fails_in_a_worker_raises_here():
    with pytest.raises(ValueError, match="invalid literal"):
        run_tasks(int, ["1", "one"], 2)


def test_a_pool_begins_before_its_outcomes_are_read(tmp_path):
    with open_workers(2) as workers:
        outcomes = workers.map(lambda path: path.touch() or os.getpid(), [tmp_path / "begun"])
        deadline = time.monotonic() + 120
        while not (tmp_path / "begun").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert (tmp_path / "begun").exists() and next(outcomes)[1] != os.getpid()


def test_each_thread_keeps_a_copy_of_the_work_between_its_tasks():
    seen = []

    def work(task):
        seen.append(task)
        return len(seen)

    with ThreadPoolExecutor(1) as pool:
        assert run_tasks(work, range(3), pool) == [1, 2, 3]
    assert not seen


def test_only_enough_work_gets_processes(monkeypatch):
    monkeypatch.setenv("BAYES_NSBR_CORES", "4")
    assert processes_for(32, pairs=500) == 1 and processes_for(32, pairs=3000) == 4
    assert [processes_for(tasks) for tasks in (0, 1, 3, 9)] == [1, 1, 3, 4]


def test_an_unknown_executor():
    with pytest.raises(nsbr.InputError, match="executor"):
        run_tasks(int, ["1"], 2.5)
