"""The kernels run whatever the state of Numba's cache, and without Numba's compiler."""

import errno
import os
import runpy
import subprocess
import sys

import numba
import pytest
from numba.core import caching
from support import ROOT

KERNELS = """
import numba
from pyomo_sharing.jit import compiled

@compiled
def double(x):
    return 2 * x

@compiled(signature=numba.float64(numba.float64))
def triple(x):
    return 3 * x
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Load the kernels afresh and call them. Tells whether the first came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "kernels.py").write_text(KERNELS)

    def run():
        kernels = runpy.run_path(str(tmp_path / "kernels.py"), run_name="__main__")
        assert (kernels["double"](1.0), kernels["triple"](1.0)) == (2, 3)
        return bool(kernels["double"].stats.cache_hits)

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: b"text"])
def test_a_damaged_cache_is_written_anew(run, tmp_path, suffix, damage):
    run()
    files = list(tmp_path.rglob(f"*.{suffix}"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [False, True]


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_full_disk_leaves_the_kernels_without_a_cache(run, tmp_path, monkeypatch, is_damaged):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    if is_damaged:
        run()
        for file in tmp_path.rglob("*.nbi"):
            file.write_bytes(b"")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert [run(), run()] == [False, False]


def test_read_only_folders_leave_the_kernels_without_a_cache(run, monkeypatch):
    def read_only(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(caching.tempfile, "TemporaryFile", read_only)  # modes would not stop root
    assert [run(), run()] == [False, False]


def test_stores_and_ac_run_without_the_compiler():
    script = """
from pyomo_sharing import clear_market, dispatch, load_case

street = load_case("winter_street")
for case, network in (street.between(end=street.times[24]), "dc"), (load_case("bus33"), "ac"):
    market, central = clear_market(case, network=network), dispatch(case, network=network)
    assert market.certificate.holds and central.certificate.holds
    assert abs(market.total_cost / central.total_cost - 1) < 1e-6
"""
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=plain, cwd=ROOT)
    assert (done.returncode, done.stderr) == (0, "")
