import logging
import os
import time
from dataclasses import astuple

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker

import uqengine as uq
from cases import ROCK, small_study, toy_sized
from cluster.rig import BIN, Rig, free_port, is_listening, wait_until
from uqengine.cluster.local import LocalWorkers, pool_for

pytestmark = toy_sized

STUDY = small_study(loads=[uq.Uniaxial(steps=2)], baselines=False)


def test_a_job_streams_results_is_cancelled_and_resumes(tmp_path, client):
    gate = tmp_path / "gate"

    def held_back(phase, curve):
        (tmp_path / f"began-{phase.values.sum()}").touch()
        while len(list(tmp_path.glob("began-*"))) > 2 and not gate.exists():
            time.sleep(0.05)
        return 0

    study = STUDY.replace(samples=8, quantities={"held_back": held_back})
    job = uq.submit(study, tmp_path / "out.zarr", client)
    first = next(job.as_completed())
    assert (first.stress > 0).all()
    assert job.progress().stage == "solving"
    with pytest.raises(TimeoutError):
        job.result(timeout=0.01)
    job.cancel()
    gate.touch()
    with pytest.raises(uq.RunError, match="cancelled"):
        job.result()
    assert 0 < job.progress().done == (uq.open_results(tmp_path / "out.zarr").status == 1).sum() < 8

    job = uq.submit(study, tmp_path / "out.zarr", client)
    assert sorted(int(row["sample"]) for row in job.as_completed()) == list(range(8))
    assert astuple(job.progress())[:4] == ("ended", 8, 0, 8)


def test_studies_and_a_calibration_share_one_client(tmp_path, client):
    jobs = [uq.submit(STUDY.replace(seed=seed), tmp_path / f"{seed}.zarr", client) for seed in (1, 2)]
    assert uq.calibrate(ROCK, uq.sample(ROCK, 16), free=["level"], client=client, tolerance=0.05).converged
    for results in (job.result() for job in jobs):
        np.testing.assert_array_equal(results.phase[3], uq.sample(ROCK, STUDY.shape, results.seed[3]))


def test_data_is_sent_again_if_its_worker_leaves_on_the_way(client, monkeypatch):
    faults, scatter = [KeyError("tcp://127.0.0.1:1")], client.scatter

    def at_first_too_late(*arguments, **options):
        if faults:
            raise faults.pop()  # As the scheduler does for a worker that it no longer knows.
        return scatter(*arguments, **options)

    monkeypatch.setattr(client, "scatter", at_first_too_late)
    fit = uq.calibrate(ROCK, [uq.sample(ROCK, 12)], free=["level"], tolerance=0.05, client=client)
    assert (fit.converged, faults) == (True, [])


def test_an_adaptive_cluster_grows_from_nothing_and_shrinks_again(tmp_path):
    options = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "threads_per_worker": 1,
        "silence_logs": logging.CRITICAL,
    }
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(n_workers=0, **options, **loopback) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=3, interval="100ms", target_duration="100ms")
        calibration = {"scans": [uq.sample(ROCK, 12)], "free": ["level"], "tolerance": 0.05}
        slow = {"thread": lambda phase, curve: time.sleep(0.3) or hash(get_worker().address) % 2**30}
        results = uq.run(
            STUDY.replace(samples=12, calibration=calibration, quantities=slow), tmp_path / "out.zarr", client
        )
        assert len(np.unique(results.thread)) > 1
        wait_until(lambda: not cluster.scheduler.workers)


def test_fields_never_pass_through_the_scheduler(tmp_path, monkeypatch):
    from distributed.comm import tcp

    sizes, to_frames = [], tcp.to_frames

    async def measured(message, **options):
        frames = await to_frames(message, **options)
        sizes.append(sum(memoryview(frame).nbytes for frame in frames))
        return frames

    monkeypatch.setattr(tcp, "to_frames", measured)
    study = STUDY.replace(
        shape=48, samples=2, loads=[uq.Uniaxial(steps=1, strain=1e-4)], fields=["phase", "local_stress"]
    )
    assert uq.run(study, tmp_path / "out.zarr").local_stress.notnull().all()
    assert 0 < max(sizes) < 48**3 / 4


@pytest.mark.parametrize("processes", [False, True])
def test_the_local_cluster_listens_on_loopback_only(processes):
    environment = dict(os.environ)
    with pool_for(LocalWorkers(1, processes), "cpu", 0, 1):
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = [
            found.laddr.ip for member in family for found in member.net_connections() if found.status == "LISTEN"
        ]
    assert len(listening) >= 3
    assert set(listening) == {"127.0.0.1"}
    assert dict(os.environ) == environment


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.faults
def test_a_store_on_s3_and_credentials_stay_secret(tmp_path, client, caplog, monkeypatch):
    import s3fs

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    port, secret = free_port(), "hush-hush-0123456789"
    options = {
        "key": "someone",
        "secret": secret,
        "client_kwargs": {"endpoint_url": f"http://127.0.0.1:{port}", "region_name": "eu-west-1"},
    }
    with Rig(tmp_path) as rig, caplog.at_level(logging.INFO):
        rig.start(BIN / "moto_server", "-H", "127.0.0.1", "-p", port)
        wait_until(lambda: is_listening(port))
        with pytest.raises(uq.RunError, match="cannot write to s3://bucket/"):
            uq.run(STUDY, "s3://bucket/out.zarr", client, storage_options=options)
        files = s3fs.S3FileSystem(**options, use_listings_cache=False)
        files.mkdir("bucket")
        uq.run(STUDY.replace(samples=2), "s3://bucket/out.zarr", client, storage_options=options)
        remote = uq.run(STUDY, "s3://bucket/out.zarr", client, storage_options=options).compute()
        everything = b"".join(files.cat(files.find("bucket")).values()).decode("latin1")
    xr.testing.assert_identical(remote, uq.run(STUDY, tmp_path / "local.zarr", client))
    assert secret not in everything + caplog.text + str(client.get_worker_logs()) + str(client.get_scheduler_logs())
