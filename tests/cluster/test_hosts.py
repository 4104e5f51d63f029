"""Workers that share hosts, clusters that grow, and what is sent to them."""

import json
import os
import subprocess
import threading
import time

import numpy as np
import pytest
from distributed import Client, get_worker

import uqengine as uq
from cases import ROOT, small_study, toy_sized
from cluster.rig import threaded_cluster, wait_until
from uqengine import resources
from uqengine.cluster import delivery, gpu_assignment, tasks
from uqengine.cluster.dispatch import Dispatcher
from uqengine.cluster.local import pool_for
from uqengine.store import claim
from uqengine.store.location import Location

pytestmark = toy_sized

STUDY = small_study(loads=[uq.Uniaxial(steps=2)], baselines=False)


@pytest.mark.parametrize(
    ("line", "folder", "name", "none"),
    [("0::", "", "memory.max", "max"), ("4:cpu,memory:", "memory", "memory.limit_in_bytes", str(2**63))],
)
def test_the_limit_of_a_slurm_job_is_found_above_its_step(tmp_path, monkeypatch, line, folder, name, none):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{line}/slurm/job_7/step_0\n")
    (step := tmp_path / "sys/fs/cgroup" / folder / "slurm/job_7/step_0").mkdir(parents=True)
    (step / name).write_text(none)
    (step.parent / name).write_text("123000000\n")
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    assert resources.host_memory.__wrapped__() == 123_000_000


def meeting(count, folder):
    """A task that ends only when so many threads have one."""

    def task(item):
        (folder / str(threading.get_ident())).touch()
        deadline = time.monotonic() + 3
        while len(list(folder.iterdir())) < count and time.monotonic() < deadline:
            time.sleep(0.01)
        return item

    return task


@pytest.mark.faults
def test_workers_that_share_a_limit_must_fit_in_it_together(tmp_path, monkeypatch):
    def solved(client, name):
        (tmp_path / name).mkdir()
        with pool_for(client, "cpu", 4e8, 9) as pool:
            return Dispatcher(pool, meeting(3, tmp_path / name), threading.Event()).in_order(range(9))

    with threaded_cluster(3) as client:
        monkeypatch.setattr(gpu_assignment, "memory_limits", lambda: {"machine": 2e9, f"job {get_worker().name}": 5e8})
        assert solved(client, "apart") == list(range(9))
        monkeypatch.setattr(gpu_assignment, "memory_limits", lambda: {"machine": 2e9, "one job": 1e9})
        with pytest.raises(uq.InputError, match=r"needs about 0\.4 GB.*share 1\.0 GB; start at most 2 there"):
            solved(client, "together")


@pytest.mark.faults
def test_an_adaptive_cluster_asks_for_its_full_size_at_once(tmp_path):
    """Like a batch system, this one delivers nothing for now."""
    with threaded_cluster(0) as client:
        asked = []

        async def scale_up(n):
            asked.append(n)

        client.cluster.adapt(maximum=640, interval="50ms").scale_up = scale_up
        job = uq.submit(STUDY.replace(samples=1000), tmp_path / "out.zarr", client, device="cpu")
        wait_until(lambda: asked, 20)
        job.cancel()
        assert asked[0] == 640
        wait_until(lambda: client.cluster.scheduler.adaptive_target() == 0)


@pytest.mark.faults
def test_a_large_study_reaches_each_worker_once_in_all_its_rounds(tmp_path, monkeypatch):
    from distributed.comm import tcp

    sizes, to_frames, ballast = [], tcp.to_frames, np.random.default_rng(0).bytes(3 * 10**6)

    async def measured(message, **options):
        frames = await to_frames(message, **options)
        sizes.append(sum(memoryview(frame).nbytes for frame in frames))
        return frames

    def heavy(phase):
        return len(ballast)

    monkeypatch.setattr(tcp, "to_frames", measured)
    study = STUDY.replace(samples=40, precision={"within": 1e-6}, quantities={"heavy": heavy})
    with threaded_cluster(2) as client:
        scheduler = client.cluster.scheduler
        with Client(scheduler.address, set_as_default=False) as killed:
            delivery.deliver(killed, b"left behind")
        wait_until(lambda: killed.id not in scheduler.clients)
        with pytest.warns(uq.ResultWarning, match="precision"):
            results = uq.run(study, tmp_path / "out.zarr", client, device="cpu")
        assert results.heavy.values.tolist() == [len(ballast)] * 40
        assert sum(size // len(ballast) for size in sizes) == 3  # To the scheduler, and from there.
        for plugins in (scheduler.worker_plugins, *(worker.plugins for worker in client.cluster.workers.values())):
            assert not [name for name in plugins if "uqengine" in name]


@pytest.mark.faults
def test_a_large_function_reaches_a_worker_that_joins_later():
    ballast = np.arange(10**5)
    with threaded_cluster(0) as client, pool_for(client, "cpu", 0, 3) as pool:
        results = Dispatcher(pool, lambda item: ballast[item], threading.Event()).map([7], 1)
        assert next(results) == []
        client.cluster.scale(1)
        assert [pair for batch in results for pair in batch] == [(7, 7)]


def test_workers_with_another_dask_are_refused(tmp_path, client, monkeypatch):
    monkeypatch.setattr(tasks, "DASK_VERSION", "2001.1")
    with pytest.raises(uq.InputError, match=r"has distributed .*, but the driver has 2001\.1"):
        uq.run(STUDY, tmp_path / "out.zarr", client)


def test_a_node_gets_a_worker_for_each_core_whatever_openmp_is_told(tmp_path):
    (tmp_path / "dask").write_text('#!/bin/sh\necho "$@"')
    (tmp_path / "dask").chmod(0o700)
    settings = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "OMP_NUM_THREADS": "999", "OMP_THREAD_LIMIT": "999"}
    command = subprocess.check_output([ROOT / "deploy/node.sh", "worker", "tls://127.0.0.1:1"], env=settings, text=True)
    assert f"--nworkers {len(os.sched_getaffinity(0))} " in command


@pytest.mark.parametrize(("shift", "is_alive"), [(1.0, True), (-1.0, True), (60.0, False)])
def test_a_start_time_may_wander_by_a_second(tmp_path, shift, is_alive):
    holder = claim._identity(os.getpid())
    assert claim._is_alive(Location.of(tmp_path), holder | {"started": holder["started"] + shift}) == is_alive


def test_a_claim_that_could_not_be_removed_does_not_lock_out_its_own_process(tmp_path):
    first = claim.Claim(location := Location.of(tmp_path))
    last_words = claim.read_claim(location)
    first.release()
    (tmp_path / claim.NAME).write_text(json.dumps(last_words))
    second = claim.Claim(location)
    assert claim.read_claim(location)["token"] == second.token
    second.release()
