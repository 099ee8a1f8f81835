"""Kernels are cached, and still run when numba's private cache classes change."""

import os
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import numba
import pytest
from numba.core import caching

from engine import jit

SOURCE = """
from engine.jit import kernel

@kernel()
def square(x):
    return x * x

@kernel()
def cube(x):
    return x * square(x)
"""


@pytest.fixture
def run_kernels(tmp_path, monkeypatch):
    """Define and call two kernels afresh. Gives the warnings, and whether the cache served."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "_warned", False)
    (tmp_path / "kernels.py").write_text(SOURCE)

    def run():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            kernels = runpy.run_path(str(tmp_path / "kernels.py"), run_name="__main__")
            assert kernels["cube"](3.0) == 27.0 and kernels["square"](4) == 16
        return [str(each.message) for each in caught], bool(kernels["cube"].stats.cache_hits)

    return run


def test_the_second_run_comes_from_the_cache(run_kernels):
    assert run_kernels() == ([], False)
    assert run_kernels() == ([], True)


def test_a_cache_folder_that_cannot_be_made_is_no_cause_to_warn(run_kernels, tmp_path):
    (tmp_path / "cache").write_text("A file is in the way.")
    assert run_kernels() == ([], False)


def ignore_the_locator(monkeypatch):
    """As if `_impl_class` were renamed, so that numba's own choice of folder applies."""
    construct = caching.Cache.__init__

    def renamed(self, function):
        self._impl_class = caching.CompileResultCacheImpl
        construct(self, function)

    monkeypatch.setattr(caching.Cache, "__init__", renamed)


CHANGES = {
    "module moved": lambda patch: patch.setitem(sys.modules, "numba.core.caching", None),
    "class renamed": lambda patch: patch.delattr(caching, "UserWideCacheLocator"),
    "constructor": lambda patch: patch.setattr(caching.Cache, "__init__", lambda self, a, b: None),
    "override ignored": ignore_the_locator,
    "loading": lambda patch: patch.setattr(caching.Cache, "_load_overload", lambda self: None),
    "saving": lambda patch: patch.delattr(caching.IndexDataCacheFile, "save"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_numba_gives_one_warning_and_no_cache(run_kernels, monkeypatch, change):
    numba.njit(lambda: 0)()  # numba finishes its own imports when it first compiles.
    CHANGES[change](monkeypatch)
    (message,), _ = run_kernels()
    assert "compiled without a cache" in message
    assert run_kernels() == ([], False)


def test_the_engine_imports_when_a_cache_class_is_gone():
    script = (
        "from numba.core import caching; del caching.UserWideCacheLocator\n"
        "from engine.terrain.bodies import line\n"
        "print(line(3.0, 0.0, 0.0, 4.0)[0])"
    )
    environment = {**os.environ, "PYTHONPATH": str(Path(jit.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment, check=True
    )
    assert float(done.stdout) == pytest.approx((4 + 5) / 3)
    assert done.stderr.count("compiled without a cache") == 1
