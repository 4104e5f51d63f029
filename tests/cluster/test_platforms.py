"""Files that Windows holds, GPUs that do not work, stalled runs, and Ctrl-C."""

import os
import signal
import threading
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest

import uqengine as uq
from cases import small_study, toy_sized
from cluster.rig import BIN, Rig, threaded_cluster, wait_until
from cuda_path.stand_in.modules import installed
from uqengine import files
from uqengine.cluster import gpu_assignment, local, stalls
from uqengine.cluster.dispatch import Dispatcher, check_workers
from uqengine.cluster.local import LocalWorkers, pool_for

pytestmark = toy_sized

STUDY = small_study(loads=[uq.Uniaxial(steps=2)], baselines=False, samples=2)
LONG_STUDY = """
shape = 16
samples = 5000
stiffness = true
baselines = false
model = { structure = { kind = "uniform", level = 0.7 }, noise = { length = 0.15 }, alpha = 0.5 }
materials = { 1 = { kind = "elastic", young = 9, poisson = 0.3 }, 0 = { kind = "elastic", young = 2, poisson = 0.3 } }
"""


@pytest.fixture
def denials(monkeypatch):
    """As under a virus scanner: two attempts in three to replace each file are denied."""
    attempts, replace = Counter(), Path.replace

    def denying(draft, target):
        attempts[str(target)] += 1
        if attempts[str(target)] % 3:
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", denying)
    monkeypatch.setattr(files, "_PAUSES", (0.001,) * 8)
    return attempts


def test_a_run_waits_for_files_that_another_program_holds(tmp_path, denials):
    results = uq.run(STUDY, tmp_path / "out.zarr", device="cpu")
    uq.write_image(results.phase[0], tmp_path / "phase.npy")
    assert (results.status == 1).all()
    for name in ("status/c/", "phase/c/", "zarr.json", "phase.npy"):
        assert any(name in target for target in denials), name
    assert not list(tmp_path.rglob("*partial*"))


def test_a_file_that_stays_held_is_kept_and_named(tmp_path, denials, monkeypatch):
    monkeypatch.setattr(files, "_PAUSES", (0.001,))
    (path := tmp_path / "table.csv").write_text("old")
    with (
        pytest.raises(PermissionError, match=r"close any program.*table\.csv"),
        files.replacing(path, [".csv"]) as draft,
    ):
        draft.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.cuda
def test_with_an_unusable_gpu_a_local_cluster_is_sized_and_checked_for_the_cpu(monkeypatch):
    monkeypatch.setattr(local, "cpu_count", lambda: 3)
    with installed(gpus=1, bytes=0):
        with pool_for(LocalWorkers(), "auto", 1, 100) as pool:
            assert (len(pool.client.nthreads()), pool.device) == (3, "cpu")
        for device, memory, cause in (("auto", 1e15, "since no GPU works"), ("cuda", 1, "the GPU does not work")):
            with pytest.raises(uq.InputError, match=cause), pool_for(LocalWorkers(), device, memory, 100):
                pass


@pytest.mark.cuda
def test_a_worker_whose_gpu_is_unusable_checks_its_memory(monkeypatch):
    monkeypatch.setattr(gpu_assignment, "memory_limits", lambda: {"machine": 10**9})
    with installed(gpus=1, bytes=0), threaded_cluster(1) as client, pool_for(client, "auto", 2e9, 1) as pool:
        dispatcher = Dispatcher(pool, abs, threading.Event())
        with pytest.raises(uq.InputError, match=r"each task needs about 2\.0 GB"):
            dispatcher.in_order([1])


@pytest.fixture
def reports(monkeypatch):
    found = []
    monkeypatch.setattr(stalls.log, "warning", lambda text, *values: found.append(text % values))
    monkeypatch.setattr(stalls, "BLOCKED_SECONDS", 0.6)
    monkeypatch.setattr(stalls, "SILENT_SECONDS", 0.6)
    return found


def test_a_run_without_results_says_where_its_tasks_are(reports, tmp_path):
    def stuck(item):
        while not (tmp_path / "go").exists():
            time.sleep(0.02)
        return item

    with threaded_cluster(1) as client, pool_for(client, "cpu", 0, 2) as pool:
        for _ in Dispatcher(pool, stuck, threading.Event()).map(range(2), 2):
            if any(f"tasks: 2 on worker {next(iter(client.nthreads()))} (running)" in text for text in reports):
                (tmp_path / "go").touch()
            assert len(reports) < 5, (tmp_path / "go").touch() or reports
    assert (tmp_path / "go").exists()


def test_a_blocked_driver_says_which_call_it_is_in(reports):
    with threaded_cluster(1) as client, pool_for(client, "cpu", 0, 1) as pool:
        check_workers(pool, lambda: time.sleep(2))
    assert "for the scheduler or a worker to answer" in reports[0]
    assert "Client.run, called from uqengine.cluster.dispatch" in reports[0]


@pytest.mark.faults
@pytest.mark.parametrize("moment", ["as the workers start", "while they solve"])
def test_ctrl_c_ends_a_run_with_one_line(moment, tmp_path):
    (tmp_path / "study.toml").write_text(LONG_STUDY)
    with Rig(tmp_path) as rig:
        driver = rig.start(
            *(BIN / "uqengine", "run", "study.toml", "-o", "out.zarr", "--workers", 1, "--device", "cpu"),
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background shell ignores it.
        )
        if moment == "while they solve":
            wait_until(lambda: list(tmp_path.glob("out.zarr/*status/c/*")) or driver.poll(), 200)
        else:
            wait_until(lambda: len(psutil.Process(driver.pid).children()) > 1)
            time.sleep(0.3)
        children = psutil.Process(driver.pid).children()
        os.killpg(driver.pid, signal.SIGINT)  # As a terminal does.
        assert driver.wait(90) == 130, rig.output(driver)
        wait_until(lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children))
        lines = [line for line in rig.output(driver).splitlines() if line and not line.startswith(("so far", "stage"))]
        assert lines == ["error: interrupted; what had finished is kept"]
