"""A cache may only ever save time."""

import errno
import fcntl
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

from uqkernels import cache
from uqkernels.cpu import fft, jit


def doubled(values):
    values[0] *= 2


def compiles_anew():
    """As a new process would find it."""
    kernel, values = jit.kernel(doubled), np.ones(1)
    kernel(values)
    assert values[0] == 2
    return bool(kernel.stats.cache_misses)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("UQENGINE_CACHE", str(tmp_path))
    cache.cache_folder.cache_clear()
    yield tmp_path
    cache.cache_folder.cache_clear()
    cache._waited_in_vain.clear()


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("number", [errno.ENOLCK, 524, errno.ENOSYS])
def test_a_file_system_without_locks_still_caches(folder, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    assert [compiles_anew(), compiles_anew()] == [True, False]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_folder_that_takes_nothing_stops_nothing(folder, monkeypatch, number):
    monkeypatch.setattr(Path, "write_bytes", failing(number))
    assert [compiles_anew(), compiles_anew()] == [True, True]


@pytest.mark.parametrize("spoil", [lambda data: data[:100], lambda data: data[:-900] + b"?" + data[-899:]])
def test_a_corrupt_entry_is_made_again(folder, spoil):
    compiles_anew()
    for entry in folder.glob("numba-*/**/*doubled*"):
        entry.write_bytes(spoil(entry.read_bytes()))
    assert [compiles_anew(), compiles_anew()] == [True, False]


def test_a_lock_that_is_never_released_is_waited_for_once_and_a_warm_cache_needs_none(folder, monkeypatch):
    monkeypatch.setattr(cache, "_PATIENCE_SECONDS", 0.2)
    with cache.cache_lock("doubled"):
        assert compiles_anew()
        monkeypatch.setattr(cache, "_PATIENCE_SECONDS", 30)
        start = time.monotonic()
        with cache.cache_lock("doubled"):
            assert time.monotonic() - start < 10
    monkeypatch.setattr(jit, "cache_lock", None)
    assert not compiles_anew()


def test_a_plan_that_leaves_no_wisdom_is_estimated_and_not_measured_again(folder, monkeypatch):
    pyfftw, plan, measured = pytest.importorskip("pyfftw"), fft._plan, []

    def out_of_time(source, target, *flags):
        if "FFTW_WISDOM_ONLY" in flags or "FFTW_ESTIMATE" in flags:
            return plan(source, target, *flags)
        return measured.append(source.shape)

    monkeypatch.setattr(fft, "_plan", out_of_time)
    (folder / "fftw-wisdom").write_text("[corrupt")
    field = np.random.default_rng(0).random((1, 251, 253))
    for _ in range(2):
        np.testing.assert_allclose(fft.rfftn(field, 1), scipy.fft.rfftn(field), atol=1e-9)
    assert (measured, fft._fftw()) == ([field.shape], pyfftw)


STARTS = """
import os, sys, time
from contextlib import contextmanager
from uqkernels import cache

lock = cache.cache_lock

@contextmanager
def timed(name):
    with lock(name):
        start = time.perf_counter()
        yield
        os.write(1, f"held {time.perf_counter() - start}\\n".encode())

cache.cache_lock = timed
import uqengine as uq
import uqkernels.cpu.device

model = uq.Model(structure=uq.Uniform(level=0.7), noise=uq.Matern(length=0.15), alpha=0.5)
sample, children = uq.sample, []
for _ in range(int(sys.argv[1])):  # Numba has not started yet, so each child does that for itself.
    if not (child := os.fork()):
        try:
            sample(model, 8, device="cpu")
            os.write(1, b"done 0\\n")
        finally:
            os._exit(0)
    children.append(child)
for child in children:
    os.waitpid(child, 0)
"""


@pytest.mark.faults
def test_32_processes_on_a_warm_cache_hold_its_lock_for_under_a_second():
    for count in ("1", "32"):
        lines = subprocess.check_output([sys.executable, "-c", STARTS, count], text=True, timeout=300).splitlines()
    assert lines.count("done 0") == 32
    assert sum(float(line.split()[1]) for line in lines) < 1
