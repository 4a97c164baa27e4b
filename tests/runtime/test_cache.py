import json
import os
import subprocess
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest

from iorjax._runtime import cache as _cache
from iorjax._runtime.cache import enable_cache
from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
SIZE, TIME = "jax_compilation_cache_max_size", "jax_persistent_cache_min_compile_time_secs"
PROGRAM = """
import json, sys, jax, numpy as np
from iorjax._runtime.cache import enable_cache
jax.jit(lambda x: -x)(1.0)  # the cache may be turned on late
enable_cache()
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name.rpartition("/")[2]))
for k in range(int(sys.argv[1])):
    assert float(jax.jit(lambda x: x * x + k)(np.float32(3))) == 9 + k
print(json.dumps([events.count("cache_hits"), events.count("cache_misses")]))
"""


def run(home, programs=3, **environment):
    """How many programs a fresh process read from the cache, and wrote. It must be silent."""
    inherited = {k: v for k, v in os.environ.items() if not (k[:3] == "JAX" and "CACHE" in k)}
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM, str(programs)],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=inherited | {"XDG_CACHE_HOME": str(home)} | environment,
        timeout=120,
    )
    assert (result.returncode, result.stderr) == (0, "")
    return tuple(json.loads(result.stdout))


def entries(home):
    return sorted(home.rglob("*-cache"))


@pytest.fixture
def settings(monkeypatch, tmp_path):
    """JAX's defaults, in this process, where nothing may be compiled until they are restored."""
    defaults = {"jax_compilation_cache_dir": None, "jax_enable_compilation_cache": True}
    defaults |= {SIZE: -1, TIME: 1.0}
    before = {name: jax.config.values[name] for name in defaults}
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for name, value in defaults.items():
        monkeypatch.delenv(name.upper(), raising=False)
        jax.config.update(name, value)
    yield
    for name, value in before.items():
        jax.config.update(name, value)


def test_later_runs_compile_nothing_and_damage_heals(tmp_path):
    assert run(tmp_path, 5) == (0, 5)
    assert run(tmp_path, 5) == (5, 0)
    cut, emptied, altered, undated, _ = entries(tmp_path / "iorjax")
    cut.write_bytes(cut.read_bytes()[:-20])
    emptied.write_bytes(b"")
    altered.write_bytes(altered.read_bytes()[::-1])
    undated.with_name(undated.name.removesuffix("cache") + "atime").unlink()
    assert run(tmp_path, 5) == (2, 3)
    assert run(tmp_path, 5) == (5, 0)


@pytest.mark.extra
def test_two_processes_share_it(tmp_path):
    with ThreadPoolExecutor() as pool:
        list(pool.map(run, [tmp_path / "new"] * 2, [12, 12]))
    assert run(tmp_path / "new", 12) == (12, 0)


def test_a_home_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()  # which stops root too
    assert run(tmp_path / "file/cache") == (0, 0)


def test_the_size_is_bounded_and_a_users_bound_wins(tmp_path):
    assert run(tmp_path, 12, JAX_COMPILATION_CACHE_MAX_SIZE="10000") == (0, 12)
    assert 0 < sum(entry.stat().st_size for entry in entries(tmp_path)) <= 10000
    assert len(entries(tmp_path)) < 12


@pytest.mark.usefixtures("settings")
class TestSettings:
    def test_new_folders_are_private_under_any_umask(self, tmp_path):
        previous = os.umask(0)
        try:
            folder = enable_cache(tmp_path / "a/b")
        finally:
            os.umask(previous)
        assert [p.stat().st_mode & 0o777 for p in (folder, *folder.parents[:2])] == [0o700] * 3
        assert jax.config.values["jax_compilation_cache_dir"] == str(folder)
        assert jax.config.values[SIZE] == 128 * 2**20

    def test_a_users_settings_win(self, tmp_path, monkeypatch):
        jax.config.update("jax_enable_compilation_cache", False)
        assert enable_cache() is None
        jax.config.update("jax_enable_compilation_cache", True)
        jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
        assert enable_cache() == tmp_path / "own"
        assert not list(tmp_path.iterdir())
        jax.config.update("jax_compilation_cache_dir", None)
        jax.config.update(TIME, 0.3)
        monkeypatch.setenv(SIZE.upper(), "-1")
        assert enable_cache().parent == tmp_path / "iorjax"
        assert [jax.config.values[name] for name in (SIZE, TIME)] == [-1, 0.3]

    @pytest.mark.parametrize(
        ("folder", "mode"), [("iorjax", 0o770), ("iorjax", 0o1777), (".", 0o777)]
    )
    def test_a_folder_that_others_can_write_is_refused(self, tmp_path, folder, mode):
        (tmp_path / "iorjax").mkdir(0o700)
        (tmp_path / folder).chmod(mode)
        with pytest.warns(UserWarning, match="other users can write"):
            assert enable_cache() is None
        assert jax.config.values["jax_compilation_cache_dir"] is None
        assert not list((tmp_path / "iorjax").iterdir())

    def test_another_users_folder_is_refused(self, tmp_path, monkeypatch):
        monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
        with pytest.warns(UserWarning, match="belongs to another user"):
            assert enable_cache(tmp_path) is None

    def test_a_chosen_folder_that_cannot_be_made_is_reported(self, tmp_path):
        (tmp_path / "file").touch(0o600)
        with pytest.warns(UserWarning, match="not be cached.*file"):
            assert enable_cache(tmp_path / "file/cache") is None

    def test_processors_do_not_share_code(self, tmp_path, monkeypatch):
        monkeypatch.setattr(_cache, "_CPU_INFO", tmp_path / "cpuinfo")
        folders = []
        for speed, flags in ((2000, "avx2"), (3000, "avx2"), (2000, "avx2 avx512f")):
            (tmp_path / "cpuinfo").write_text(f"cpu MHz\t: {speed}\nflags\t: {flags}\n")
            jax.config.update("jax_compilation_cache_dir", None)
            folders.append(enable_cache())
        assert folders[0] == folders[1] != folders[2]
        (tmp_path / "cpuinfo").unlink()
        jax.config.update("jax_compilation_cache_dir", None)
        assert enable_cache() not in (None, *folders)

    def test_an_entry_is_read_only_until_it_has_been_checked(self, monkeypatch):
        folder = enable_cache()
        (folder / "a-cache").write_bytes(zlib.compress(b"code"))
        read = []
        monkeypatch.setattr(_cache, "_is_whole", lambda entry: read.append(entry) or True)
        time.sleep(0.05)  # past the resolution of file times
        for _ in range(2):
            _cache._heal(folder)
        assert len(read) == 1
