"""Kills parts of a running study at seeded random moments: python tests/cluster/soak.py [FAULTS] [SEED]

Afterwards the store must equal a clean run's, and no solve that it had flagged as done may have run again.
"""

import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

sys.path.insert(0, str(Path(__file__).parents[1]))

import uqengine as uq
from cluster.rig import Rig, wait_until
from uqengine.store.claim import read_claim
from uqengine.store.location import Location

FAULTS = ("worker", "driver", "interrupt", "scheduler")
DRIVER = """
import signal, sys, time, zlib
from pathlib import Path
from distributed import Client
import uqengine as uq

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell makes us ignore it.

def mark(phase, curve):
    key = zlib.crc32(phase.values.tobytes() + curve.strain.values.tobytes())
    with open("solves.log", "a") as log:
        log.write(f"{key}\\n")
    time.sleep(0.5 * Path("slowly").exists())
    return key

study = uq.Study(
    model=uq.Model(structure=uq.Uniform(level=0.7), noise=uq.Matern(length=0.15), alpha=0.5),
    materials={1: uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=0.6), 0: uq.Elastic(young=20, poisson=0.3)},
    loads=[uq.Uniaxial(steps=2), uq.Uniaxial(direction=(1, 1, 0), steps=3)],
    shape=8, samples=int(sys.argv[1]), fields=["phase", "plastic_strain"], quantities={"mark": mark}, baselines=False,
)
uq.run(study, sys.argv[2], Client(sys.argv[3]), device="cpu")
"""


def soak(folder, faults, seed):
    chance, samples, log = random.Random(seed), 6 * faults, folder / "solves.log"
    (folder / "driver.py").write_text(DRIVER)
    (folder / "slowly").touch()
    log.touch()
    settled, done = {}, Counter()

    def note_finished():
        """How often each finished solve had run when it was first seen in the store."""
        try:
            results = uq.open_results(folder / "out.zarr")
        except uq.InputError:
            return
        finished = (results.status == 1).values
        runs = Counter(log.read_text().split())
        for key in results.mark.values[finished]:
            settled.setdefault(f"{key:.0f}", runs[f"{key:.0f}"])

    with Rig(folder) as rig:

        def drive(store):
            return rig.start(sys.executable, "driver.py", samples, store, rig.address)

        scheduler, workers, driver = rig.scheduler(), [rig.worker(), rig.worker()], drive("out.zarr")
        for fault in [kind for _ in range(0, faults, 4) for kind in chance.sample(FAULTS, 4)][:faults]:
            # Not before this driver's claim: Python may swallow a Ctrl-C that comes amid its imports.
            wait_until(lambda pid=driver.pid: (read_claim(Location.of(folder / "out.zarr")) or {}).get("pid") == pid)
            size = log.stat().st_size
            if chance.random() > 0.2:  # Mostly amid the solves, and sometimes while the store is set up.
                wait_until(lambda size=size: log.stat().st_size > size)
            time.sleep(chance.uniform(0, 2))
            assert driver.poll() is None, f"the study ended early:\n{rig.output(driver)}"
            done[fault] += 1
            if fault == "worker":
                rig.kill(workers.pop(chance.randrange(2)))
                workers.append(rig.worker())
            elif fault == "scheduler":
                rig.kill(scheduler)
                assert driver.wait(90)
                assert any(
                    words in rig.output(driver) for words in ("the scheduler was lost", "Timed out trying to connect")
                ), rig.output(driver)
                for worker in workers:
                    rig.kill(worker)
                scheduler, workers = rig.scheduler(), [rig.worker(), rig.worker()]
            else:
                driver.send_signal(signal.SIGKILL if fault == "driver" else signal.SIGINT)
                driver.wait(90)
            note_finished()
            driver = driver if fault == "worker" else drive("out.zarr")

        (folder / "slowly").unlink()
        assert driver.wait(300) == 0, rig.output(driver)
        runs = Counter(log.read_text().split())
        assert {key: runs[key] for key in settled} == settled
        assert drive("clean.zarr").wait(300) == 0
    results, clean = (uq.open_results(folder / name) for name in ("out.zarr", "clean.zarr"))
    xr.testing.assert_identical(results, clean)
    assert np.all(results.status == 1)
    repeated = sum(runs.values()) - len(runs)
    return f"{dict(done)}; {len(settled)} finished solves were not redone; {repeated} unfinished ones were"


if __name__ == "__main__":
    faults, seed = (*map(int, sys.argv[1:]), *(52, 0)[len(sys.argv) - 1 :])
    with tempfile.TemporaryDirectory() as scratch:
        print(soak(Path(scratch), faults, seed))
