"""Full disks, signals, damaged results, and what Windows forbids."""

import errno
import os
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._atomic import replacing, replacing_together
from bayes_nsbr._cli.main import main
from bayes_nsbr._report import outputs
from bayes_nsbr._simulation import block_set, streaming

resource = pytest.importorskip("resource", reason="needs POSIX limits and signals")
SAVED = Path(__file__).parent / "formats"
QUICK = {"draws": 2, "seed": 0}


@pytest.fixture(scope="module")
def blocks():
    return nsbr.load(SAVED / "result-3.nc")


@pytest.fixture(scope="module")
def events():
    return nsbr.load(SAVED / "result-3-events.nc")


@contextmanager
def room_for(size):
    """Writes beyond `size` bytes fail in the system itself, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("what", ["result", "blocks", "events"])
def test_a_full_disk_leaves_the_old_file_and_no_draft(blocks, events, tmp_path, what):
    write = {
        "result": blocks.save,
        "blocks": lambda path: nsbr.simulate_blocks(blocks, 300, path=path, **QUICK),
        "events": lambda path: nsbr.simulate_events(events, 200, path=path, **QUICK),
    }[what]
    (path := tmp_path / "out.nc").write_text("old")
    for size in [9000] if what == "result" else [30_000, 9000, 700, 0]:
        with pytest.raises(nsbr.InputError, match=r"out\.nc: .* Free some space"), room_for(size):
            write(path)
        assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_full_disk_leaves_a_folder_as_it_was(blocks, events, tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "_report", lambda *_: "")
    storms = nsbr.simulate_events(events, 50, **QUICK)
    (tmp_path / "sites.csv").write_text("old")
    for write, what in ((outputs.write_outputs, blocks), (nsbr.write_oasis, storms)):
        with pytest.raises(nsbr.InputError, match="Free some space") as error, room_for(9000):
            write(what, tmp_path)
        assert "draft" not in str(error.value).replace(str(tmp_path), "")
        assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_set_that_cannot_fit_is_refused_before_it_is_made(tmp_path):
    huge = xr.DataArray(np.broadcast_to(0.0, (10**8, 10**8)), dims=("time", "site"), name="z")
    with pytest.raises(nsbr.InputError, match="No space left"):
        streaming.stream_netcdf(tmp_path / "set.nc", "", huge, [])
    assert not list(tmp_path.iterdir())


def simulate_command(folder, monkeypatch, meanwhile):
    parts = block_set.BlockSet._parts

    def interrupted(self):
        yield from parts(self)
        meanwhile()

    monkeypatch.setattr(block_set.BlockSet, "_parts", interrupted)
    options = ["--blocks", "1e1", "--draws", "2", "--out", str(folder / "set.nc")]
    return main(["simulate", str(SAVED / "result-3.nc"), *options])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_draft(tmp_path, monkeypatch, number):
    before = signal.signal(number, signal.SIG_DFL)
    status = simulate_command(tmp_path, monkeypatch, lambda: signal.raise_signal(number))
    assert signal.signal(number, before) == signal.SIG_DFL
    assert status == 128 + number and not list(tmp_path.iterdir())


def test_the_command_names_a_full_disk(tmp_path, monkeypatch, capsys):
    def fill():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    assert simulate_command(tmp_path, monkeypatch, fill) == 2
    assert "No space left" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_next_run_removes_a_killed_draft_but_no_live_one(tmp_path):
    target = tmp_path / "set [1].nc"
    code = (
        "import os, sys; from bayes_nsbr._atomic import replacing\n"
        "with replacing(sys.argv[1]) as draft: draft.write_text('half'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, target], check=True)
    (abandoned,) = tmp_path.iterdir()
    with replacing(target) as slow:
        assert not abandoned.exists()
        slow.write_text("slow")
        with replacing(target) as quick:
            quick.write_text("quick")
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "slow"


def test_drafts_are_as_open_as_their_folder(tmp_path):
    before = os.umask(0o002)
    try:
        with replacing_together(tmp_path, ["a"]) as drafts:
            (drafts / "a").touch()
            assert stat.S_IMODE(drafts.stat().st_mode) & 0o777 == 0o775
    finally:
        os.umask(before)
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o664


def test_one_file_in_use_keeps_all_the_old_ones(events, tmp_path, monkeypatch):
    storms = nsbr.simulate_events(events, 20, **QUICK)
    nsbr.write_oasis(storms[:3], tmp_path)
    old = {path: path.read_bytes() for path in tmp_path.iterdir()}
    replace = Path.replace

    def as_on_windows(source, target):
        if tmp_path / "events.csv" in (source, target):
            raise PermissionError(errno.EACCES, "In use", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(nsbr.InputError, match=r"events\.csv: In use.*close that"):
        nsbr.write_oasis(storms, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == old


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("kind", ["blocks", "events"])
def test_a_set_holds_no_file_open(request, tmp_path, monkeypatch, kind):
    simulate, result = getattr(nsbr, f"simulate_{kind}"), request.getfixturevalue(kind)
    path = tmp_path / "set.nc"
    small = simulate(result, 9, path=path, **QUICK)
    monkeypatch.setattr(streaming, "_LOADED", 0)
    large = simulate(result, 9, path=path, **QUICK)
    for key in ((2, 3), ([5, 1, 1], [4, 0]), slice(None, None, -2), slice(0)):
        xr.testing.assert_identical(large[key], small[key])
    assert path not in [link.resolve() for link in Path("/proc/self/fd").iterdir()]
    simulate(result, 12, path=path, **QUICK)
    with pytest.raises(nsbr.InputError, match="was replaced"):
        large.load()


def test_damage_anywhere_in_a_result_is_refused(blocks, tmp_path):
    blocks.save(path := tmp_path / "result.nc")
    whole = path.read_bytes()
    pages = [(at, bytes(len(whole[at : at + 4096]))) for at in range(0, len(whole), 4096)]
    bits = [(at, bytes([whole[at] ^ 1])) for at in [*range(64), len(whole) // 2, len(whole) - 70]]
    for at, wrong in pages + bits:
        if wrong != whole[at : at + len(wrong)]:
            path.write_bytes(whole[:at] + wrong + whole[at + len(wrong) :])
            with pytest.raises(nsbr.InputError, match="checksum"):
                nsbr.load(path)


def test_other_programs_may_edit_a_result(blocks, tmp_path):
    blocks.save(path := tmp_path / "result.nc")
    with h5netcdf.File(path, "a") as file:
        file.attrs["comment"] = "checked"
    xr.testing.assert_identical(nsbr.load(path).sites, blocks.sites)
