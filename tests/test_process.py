"""Nothing is lost when a cache, a file or a parent process fails."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from numba.core import caching, cpu

import patchnet as pn
from patchnet._support import jit
from patchnet._support.files import staging

WAITING = """
import os, time
from patchnet.parallel import pool
def task(_, number):
    if number:
        print(os.getpid(), flush=True)
        time.sleep(60)
list(pool.run(task, None, [0, 1, 2], workers=2))
"""


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", [lambda data: data[:50], lambda data: data[:150] + bytes(99) + data[249:]])
def test_a_damaged_cache_is_compiled_again_and_mended(cache, ending, damage):
    jit.compiled(double)(1)
    (path,) = cache.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        function = jit.compiled(double)
        assert (function(4), len(function.stats.cache_hits)) == (8, hits)


def test_a_cache_that_cannot_be_saved_is_done_without(cache, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", full)
    assert (jit.compiled(double)(4), list(cache.rglob("*.nb?"))) == (8, [])


def test_numbas_private_option_is_used_only_while_it_exists(monkeypatch):
    assert jit.without_counting() == {"_nrt": False}
    monkeypatch.setattr(cpu, "CPUTargetOptions", object)
    assert jit.without_counting() == {}


@pytest.mark.parametrize("held", ["a", "c", "d"])
@pytest.mark.parametrize("failure", [PermissionError(13, "held open"), KeyboardInterrupt()])
def test_outputs_are_replaced_all_or_none(tmp_path, monkeypatch, held, failure):
    def replace(source, target):
        if tmp_path / held in (source, target):
            raise failure
        os.replace(source, target)

    for name in "acd":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises((pn.InputError, KeyboardInterrupt)), staging(tmp_path) as scratch:
        for name in "abcd":
            (scratch / name).write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys("acd", "old")


def test_the_scratch_folder_has_ordinary_permissions(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with staging(tmp_path) as scratch:
        assert scratch.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_busy_workers_end_with_their_parent():
    with subprocess.Popen([sys.executable, "-c", WAITING], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()
        parent.communicate(timeout=30)  # the pipe stays open for as long as any worker lives
    assert all(not each.is_running() or each.status() != psutil.STATUS_SLEEPING for each in workers)


def test_an_id_does_not_drive_the_terminal(command, file):
    edges = file("from,to,n\n\x1b[2Jx,b,1\nb,c,1\n")
    for more in ([], ["--nodes", file("id,population\nb,1\n")], ["--where", "from=z"]):
        shown = "".join(command("check", edges, *more)[1:])
        assert ("\x1b" in shown, "\\x1b[2Jx" in shown) == (False, True)
