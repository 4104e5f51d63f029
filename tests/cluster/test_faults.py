import json
import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import uqengine as uq
from cases import ROCK, ROOT, small_study, toy_sized
from cluster.rig import Rig, free_port, wait_until
from uqengine.cli import main
from uqengine.cluster import dispatch, tasks
from uqengine.cluster.local import LocalWorkers, connect, pool_for
from uqengine.microstructure.population import Population
from uqengine.store import claim
from uqengine.store.location import Location

pytestmark = toy_sized

STUDY = small_study(loads=[uq.Uniaxial(steps=2)], baselines=False)


def can_mount():
    return (
        shutil.which("unshare")
        and not subprocess.run(
            ["unshare", "-m", "mount", "-t", "tmpfs", "none", "/mnt"], capture_output=True
        ).returncode
    )


needs_mounts = pytest.mark.skipif(not can_mount(), reason="needs a private mount namespace")


@pytest.mark.faults
def test_one_fault_of_each_kind():
    outcome = subprocess.run([sys.executable, ROOT / "tests/cluster/soak.py", "6"], capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr
    for fault in ("worker", "driver", "interrupt", "scheduler", "deleted chunk", "outages that stopped the study"):
        assert f"'{fault}': 1" in outcome.stdout


@pytest.mark.faults
def test_a_sample_that_kills_its_worker_takes_no_other_with_it(tmp_path):

    poison = uq.sample(ROCK, STUDY.shape, Population(ROCK, STUDY.seed).member(1)[1], device="cpu").values

    def deadly(phase, curve):
        return os._exit(1) if np.array_equal(phase, poison) else 0

    with pool_for(LocalWorkers(2, processes=True), "cpu", 0, 2) as pool:
        pool.client.cluster.scheduler.allowed_failures = 0  # Blame at once, and so also the innocent.
        with pytest.warns(uq.ResultWarning, match="1 results failed"):
            results = uq.run(
                STUDY.replace(quantities={"deadly": deadly}), tmp_path / "out.zarr", pool.client, device="cpu"
            )
    assert results.status.values.ravel().tolist() == [1, 4, 1, 1]
    assert "worker died" in results.failure.values[1, 0]
    assert (results.phase_status == 1).all()


@pytest.mark.parametrize("name", ["stress", "status", "phase", "seed"])
@pytest.mark.slow
def test_a_corrupt_chunk_is_detected_and_computed_again(tmp_path, client, capsys, caplog, name):
    caplog.set_level("WARNING")
    store = tmp_path / "out.zarr"
    clean = uq.run(STUDY, store, client).compute()
    chunk = next(path for path in (store / name / "c").rglob("*") if path.is_file())
    data = bytearray(chunk.read_bytes())
    data[len(data) // 2] ^= 1
    chunk.write_bytes(data)
    with pytest.raises(RuntimeError, match="Zstd"):
        xr.open_zarr(store)[name].compute(scheduler="sync")
    assert main(["status", str(store)]) == 1
    assert f"corrupt: {name}" in capsys.readouterr().out
    xr.testing.assert_identical(uq.run(STUDY, store, client), clean)
    assert f"is being repaired; corrupt: {name}" in caplog.text


@needs_mounts
@pytest.mark.faults
def test_a_full_disk_stops_with_a_message_and_resumes(tmp_path):
    script = f"""
import subprocess, uqengine as uq, xarray as xr
from pathlib import Path
subprocess.run("mount -t tmpfs -o size=8m none disk".split(), check=True)

def fill(phase, curve):
    if Path("once").exists():
        Path("once").unlink()
        subprocess.run("cat /dev/zero > disk/ballast", shell=True, capture_output=True)
    return 0

study = uq.Study(**{STUDY.model_dump()} | {{"quantities": {{"fill": fill}}}})
try:
    uq.run(study, "disk/out.zarr", device="cpu")
except uq.RunError as error:
    print(error)
Path("disk/ballast").unlink()
xr.testing.assert_identical(*(uq.run(study, path, device="cpu") for path in ("disk/out.zarr", "clean.zarr")))
"""
    (tmp_path / "disk").mkdir()
    (tmp_path / "once").touch()
    outcome = subprocess.run(
        ["unshare", "-m", sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert outcome.returncode == 0, outcome.stderr
    assert "No space left on device; fix that and run again" in outcome.stdout


def test_a_second_driver_is_refused(tmp_path):
    first = claim.Claim(Location.of(tmp_path / "out.zarr"))
    with pytest.raises(uq.InputError, match=f"in use by process {os.getpid()}"):
        uq.submit(STUDY, tmp_path / "out.zarr")
    first.release()
    assert not list((tmp_path / "out.zarr").iterdir())


def test_a_driver_on_another_host_counts_as_alive_while_its_claim_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "_SILENCE_SECONDS", 1.5)
    monkeypatch.setattr(claim, "_BEAT_SECONDS", 0.2)
    location = Location.of(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(claim.socket, "gethostname", lambda: "elsewhere")
        first = claim.Claim(location)
    with pytest.raises(uq.InputError, match="on elsewhere"):
        claim.Claim(location)
    last_words = claim.read_claim(location)
    first.release()
    (tmp_path / claim.NAME).write_text(json.dumps(last_words))
    claim.Claim(location).release()


@pytest.mark.faults
def test_an_empty_cluster_says_so_and_a_late_worker_must_fit(tmp_path, monkeypatch, caplog):
    caplog.set_level("WARNING")
    monkeypatch.setattr(dispatch, "_EMPTY_NOTICE_SECONDS", 0.1)
    monkeypatch.setattr(tasks, "VERSION", "0.0.1")
    with Rig(tmp_path) as rig:
        rig.scheduler()
        with Client(rig.address, set_as_default=False) as client:
            job = uq.submit(STUDY, tmp_path / "out.zarr", client)
            wait_until(lambda: "the cluster has no workers" in caplog.text)
            rig.worker()
            with pytest.raises(uq.InputError, match=r"a worker has uqengine .*, but the driver has 0\.0\.1"):
                job.result(90)


def test_workers_of_another_version_are_refused_at_the_start(tmp_path, client, monkeypatch):
    monkeypatch.setattr(tasks, "VERSION", "0.0.1")
    with pytest.raises(uq.InputError, match=r"has uqengine .*, but the driver has 0\.0\.1"):
        uq.run(STUDY, tmp_path / "out.zarr", client)
    assert not list(tmp_path.iterdir())


@needs_mounts
@pytest.mark.faults
def test_workers_with_a_disk_of_their_own_are_refused_at_the_start(tmp_path):
    (private := tmp_path / "private").mkdir()
    with Rig(tmp_path) as rig:
        rig.scheduler()
        worker = rig.worker("unshare", "-m", "sh", "-c", f'mount -t tmpfs none {private} && exec "$@"', "sh")
        with Client(rig.address, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=90)
            with pytest.raises(uq.InputError, match="the workers cannot see"):
                uq.run(STUDY, private / "out.zarr", client)
        assert os.listdir(f"/proc/{worker.pid}/root{private}") == os.listdir(private) == []  # noqa: PTH208


def test_shared_data_is_sent_again_when_its_worker_dies():

    with pool_for(LocalWorkers(2), "cpu", 0, 2) as pool:
        dispatcher = dispatch.Dispatcher(
            pool, lambda item, shared: time.sleep(0.05) or item + shared[0], threading.Event(), shared=np.ones(9)
        )
        results = dispatcher.map(range(30), 30)
        found = next(results)
        for address in next(iter(pool.client.who_has(dispatcher._scattered).values()))[:1]:
            pool.client.sync(pool.client.cluster.scheduler.remove_worker, address, stimulus_id="test")
        pool.client.cancel(dispatcher._scattered)
        assert sorted(found + [pair for batch in results for pair in batch]) == [(n, n + 1) for n in range(30)]


def test_no_scheduler_is_one_line():

    with pytest.raises(uq.InputError, match="no scheduler answers"):
        connect(f"tcp://127.0.0.1:{free_port()}", timeout=0.5)
