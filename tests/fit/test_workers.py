import os
import threading
import time

import oracle
import pytest
from distributed import Client, LocalCluster

import bayes_nsbr as nsbr
from bayes_nsbr import _workers
from bayes_nsbr._search.uncertainty import RepeatedSearch, forget_tables
from bayes_nsbr._workers import expect_work, keeping_processes, run_tasks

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


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
def test_a_repeat_with_learned_terms_does_not_depend_on_those_that_its_worker_ran(monkeypatch):
    x, y, _ = oracle.grid(9)
    terms = {"family": "mixture", "nugget": 0.2, "anisotropy": (2, 30)}
    z = nsbr.simulate(
        x=x, y=y, sill=1 + 3 * (x > 0.5), range=0.3, mixture_weight=0.5, **terms, seed=0
    )
    settings = SETTINGS | {"model": None, "partition_searches": 4, "structure": "regions"}
    settings |= dict.fromkeys(terms, "learn") | {"family": "mixture", "compare": False}
    in_turn, real = nsbr.fit(z, executor=1, **settings), RepeatedSearch.__call__
    monkeypatch.setattr(RepeatedSearch, "__call__", lambda *task: forget_tables() or real(*task))
    assert nsbr.fit(z, executor=1, **settings).partitions.identical(in_turn.partitions)


def test_a_task_that_fails_in_a_worker_raises_here():
    with pytest.raises(ValueError, match="invalid literal"):
        list(run_tasks(int, ["1", "one"], 2))


@pytest.fixture
def slow_pid():
    """Local, so that it is sent whole: a worker cannot import this module."""
    return lambda task: time.sleep(0.3) or (task, os.getpid())


@pytest.fixture
def helped(monkeypatch):
    """Two cores, with a kept process on the other."""
    monkeypatch.setenv("BAYES_NSBR_CORES", "2")
    with keeping_processes():
        expect_work(60, "bayes_nsbr")
        yield


def test_a_kept_process_begins_at_once_and_this_one_joins_in(helped, slow_pid):
    outcomes = run_tasks(slow_pid, range(6))
    time.sleep(0.1)
    found = sorted(outcomes)
    assert [(k, task) for k, (task, _) in found] == [(k, k) for k in range(6)]
    pids = [pid for _, (_, pid) in found]
    assert pids[0] != os.getpid() and os.getpid() in pids


def test_a_task_that_fails_in_a_kept_process_raises_here(helped):
    outcomes = run_tasks(int, ["one", "1"])
    time.sleep(0.1)
    with pytest.raises(ValueError, match="invalid literal"):
        list(outcomes)


def test_slow_tasks_spread_over_the_cores(monkeypatch, slow_pid):
    monkeypatch.setenv("BAYES_NSBR_CORES", "2")
    monkeypatch.setattr(_workers, "_WORTH_PROCESSES", 0.5)
    found = dict(run_tasks(slow_pid, range(5)))
    assert [found[k][0] for k in range(5)] == list(range(5))
    assert len({pid for _, pid in found.values()}) == 2


def test_an_unknown_executor():
    with pytest.raises(nsbr.InputError, match="executor"):
        list(run_tasks(int, ["1"], 2.5))
