import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import loky.backend.context
import numba.core.caching
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_nsbr as nsbr
from bayes_nsbr import _threads
from bayes_nsbr._compiled import cached_njit
from bayes_nsbr._workers import open_workers

posix = pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
MOVED = ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR", "PYTENSOR_FLAGS")


@pytest.fixture
def homeless(tmp_path):
    """Run a script where nobody can write the home folder, because it lies below a file."""
    (tmp_path / "file").touch()
    (tmp_path / "temp dir").mkdir()
    base = {name: value for name, value in os.environ.items() if name not in MOVED}
    base |= {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path / "temp dir")}

    def run(script, **variables):
        command = [sys.executable, "-c", f"import os, bayes_nsbr\n{script}"]
        done = subprocess.run(
            command, env=base | variables, cwd=tmp_path, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.splitlines()

    return run


@posix
def test_a_read_only_install_runs_without_a_home(homeless, tmp_path):
    package, skip = tmp_path / "bayes_nsbr", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(nsbr.__file__).parent, package, ignore=skip)
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    script = (
        "import matplotlib, pytensor\n"
        "from bayes_nsbr._geometry import graphs\n"
        "assert graphs.components(3, [[0, 2]]).tolist() == [0, 1, 0]\n"
        "print(graphs.__file__, pytensor.config.compiledir, matplotlib.get_cachedir(), sep='\\n')"
    )
    module, *caches = map(Path, homeless(script, PYTENSOR_FLAGS="cxx="))
    private = tmp_path / "temp dir" / f"bayes-nsbr-{os.getuid()}"
    assert module.resolve().is_relative_to(package)
    assert all(folder.is_relative_to(private) for folder in caches)
    assert list(private.rglob("*union_find*"))
    assert private.stat().st_mode & 0o777 == 0o700


@posix
def test_a_cache_folder_that_others_can_write_is_not_used(homeless, tmp_path):
    shared = tmp_path / "temp dir" / f"bayes-nsbr-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    (used,) = homeless("print(os.environ['XDG_CACHE_HOME'])")
    assert Path(used) != shared
    assert not Path(used).exists()


def test_the_users_own_cache_folders_stand(homeless, tmp_path):
    script = "print(*map(os.environ.get, ['NUMBA_CACHE_DIR', 'PYTENSOR_FLAGS']))"
    (tmp_path / "rc").write_text("[global]\nbase_compiledir = mine\n")
    assert homeless(script, HOME=str(tmp_path)) == ["None None"]
    assert homeless(script, NUMBA_CACHE_DIR="mine", PYTENSORRC="rc") == ["mine None"]


def test_a_kernel_compiles_where_nothing_can_be_cached(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert cached_njit(nogil=True)(lambda x: x + 1)(1) == 2


def test_the_default_cores_honour_a_quota(monkeypatch):
    monkeypatch.delenv("BAYES_NSBR_CORES", raising=False)
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda count: 1)
    monkeypatch.setattr(_threads, "_granted_cores", _threads._granted_cores.__wrapped__)
    assert _threads.cores() == 1


def test_tasks_on_workers_use_one_core(monkeypatch):
    def cores_on(executor):
        with open_workers(executor) as workers:
            return [count for _, count in workers.map(lambda _: _threads.cores(), [0, 1])]

    monkeypatch.setenv("BAYES_NSBR_CORES", "4")
    options = {
        "n_workers": 1,
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert cores_on(client) == [1, 1]
    with ThreadPoolExecutor(2) as pool:
        assert cores_on(pool) == [1, 1]
    assert cores_on(1) == [4, 4]


def test_blas_stays_serial_until_the_last_thread_leaves():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    entered, left = threading.Event(), threading.Event()

    def outlast():
        with _threads.serial_blas():
            entered.set()
            assert left.wait(30)
            return blas_threads()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        with _threads.serial_blas():
            later = pool.submit(outlast)
            assert entered.wait(30)
        left.set()
        assert later.result() == {1}
        assert blas_threads() == {2}
