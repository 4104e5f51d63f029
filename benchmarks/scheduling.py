"""What scheduling and storage cost: python benchmarks/scheduling.py [SAMPLES]"""

import logging
import sys
import tempfile
import time

import numpy as np
import psutil
from distributed import Client, LocalCluster
from inputs import MATERIALS, row, table

import uqengine as uq
from uqengine.analyses.image import IMAGE
from uqengine.analyses.load_path import LOAD_PATH
from uqengine.cluster import dispatch
from uqengine.cluster.local import LocalWorkers, pool_for
from uqengine.studies import work

ROCK = uq.Model(structure=uq.Uniform(level=0.7), noise=uq.Matern(length=0.2), alpha=0.5)
SOFT = {**MATERIALS, 0: uq.Elastic(young=100, poisson=0.3)}
STUDY = uq.Study(model=ROCK, materials=SOFT, loads=[uq.Uniaxial(strain=1e-4, steps=1)], shape=4, baselines=False)

CURVES = [name for name, row in LOAD_PATH.outputs.items() if "step" in row.dims]


class Stopwatch:
    """Adds up the seconds that the workers spent inside the units of work."""

    def __init__(self):
        self.busy, timed = 0.0, dispatch.Dispatcher._timed

        def counting(dispatcher, batch, outcome):
            self.busy += sum(seconds for _, seconds in outcome)
            return timed(dispatcher, batch, outcome)

        dispatch.Dispatcher._timed = counting


class Sleeper(work.Work):
    """Stands in for the solver, and returns a row of the usual size."""

    seconds = 1.0

    def __call__(self, unit, coarse=None):
        if unit.prefix == IMAGE.prefix:
            return [((sample,), {"phase_status": 1}) for sample in unit.samples]
        time.sleep(self.seconds)
        return [((*unit.samples, 0), {"status": 1, "young_modulus": 1.0, **dict.fromkeys(CURVES, 1.0)})]


def watched(study, store, client):
    """Wall seconds, and the driver's memory against the solves done."""
    start, job, memory = time.perf_counter(), uq.submit(study, store, client, device="cpu"), []
    while not job.done():
        time.sleep(0.2)
        memory.append((job.progress().done, psutil.Process().memory_info().rss / 1e6))
    spent = time.perf_counter() - start
    job.result()
    return spent, np.array(memory).T


def many_small_samples(folder, samples, watch):
    with pool_for(LocalWorkers(2, processes=True), "cpu", 0, 2) as pool:
        uq.run(STUDY, f"{folder}/warm.zarr", pool.client, device="cpu")
        watch.busy = 0
        spent, (done, memory) = watched(STUDY.replace(samples=samples), f"{folder}/many.zarr", pool.client)
    row(
        f"{samples:,} solves at 4³ on two workers",
        f"{spent:.0f} s; {1 - watch.busy / 2 / spent:.1%} of it outside the solves",
    )
    row(
        "driver's memory at 20, 60 and 100 %",
        ", ".join(f"{mb:.0f} MB" for mb in np.interp(np.array([0.2, 0.6, 1]) * samples, done, memory)),
    )
    start = time.perf_counter()
    float(uq.open_results(f"{folder}/many.zarr").young_modulus.mean())
    row("opening the store and taking a mean", f"{time.perf_counter() - start:.1f} s")


def sleeping_solver(folder, threads, watch):
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=threads // 2, host="127.0.0.1", silence_logs=logging.ERROR, **loopback
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        study = STUDY.replace(loads=[uq.Uniaxial()], fields=[])
        uq.run(study.replace(samples=4), f"{folder}/warm-{threads}.zarr", client)
        watch.busy = 0
        spent, _ = watched(
            study.replace(samples=(40 if threads < 100 else 8) * threads), f"{folder}/{threads}.zarr", client
        )
    row(
        f"{threads} threads, each solve sleeping 1 s",
        f"{watch.busy / threads / spent:.0%} busy; {watch.busy / spent:.0f} tasks a second",
    )


if __name__ == "__main__":
    table("measure", "found")
    with tempfile.TemporaryDirectory() as scratch:
        stopwatch = Stopwatch()
        many_small_samples(scratch, int(sys.argv[1]) if sys.argv[1:] else 100_000, stopwatch)
        sys.modules["uqengine.studies.job"].Work = Sleeper
        for count in (32, 512):
            sleeping_solver(scratch, count, stopwatch)
