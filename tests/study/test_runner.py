import numpy as np
import pytest

from bayes_nsbr import InputError
from bayes_nsbr._study import runner
from bayes_nsbr._study.runner import run_resumable

CALLS = []
TASKS = [{"x": k} for k in range(4)]


def square(task):
    CALLS.append(task["x"])
    return {"y": np.int64(task["x"]) ** 2}


def cube(task):
    return {"y": task["x"] ** 3}


@pytest.fixture(autouse=True)
def no_calls_yet():
    CALLS.clear()


def test_a_rerun_after_an_interruption_does_only_what_is_left(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_resumable(square, TASKS, tmp_path, 1, interrupt)
    assert run_resumable(square, TASKS, tmp_path, 1) == [{"y": y} for y in (0, 1, 4, 9)]
    assert CALLS == [0, 1, 2, 3]


def test_nothing_is_reused_for_other_settings_work_or_versions(tmp_path, monkeypatch):
    run_resumable(square, [{"x": 2, "seed": 1}], tmp_path, 1)
    run_resumable(square, [{"seed": 1, "x": 2}], tmp_path, 1)
    assert len(CALLS) == 1
    run_resumable(square, [{"x": 2, "seed": 2}], tmp_path, 1)
    assert run_resumable(cube, [{"x": 2, "seed": 1}], tmp_path, 1) == [{"y": 8}]
    monkeypatch.setattr(runner, "__version__", "other")
    run_resumable(square, [{"x": 2, "seed": 1}], tmp_path, 1)
    assert len(CALLS) == 3


def test_damaged_and_misplaced_files_are_made_again(tmp_path):
    expected = run_resumable(square, TASKS, tmp_path, 1)
    first, second, third, fourth = tmp_path.iterdir()
    first.write_bytes(first.read_bytes()[:20])
    second.write_text("[]")
    third.write_bytes(fourth.read_bytes())
    assert run_resumable(square, TASKS, tmp_path, 1) == expected
    assert len(CALLS) == 4 + 3


def test_a_file_in_place_of_the_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot make the folder"):
        run_resumable(square, TASKS, tmp_path / "file" / "tasks", 1)
    assert not CALLS
