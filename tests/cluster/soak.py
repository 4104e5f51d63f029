"""Breaks parts of a running study at seeded random moments: python tests/cluster/soak.py [FAULTS] [SEED]

Afterwards the store must equal a clean run's, and no solve that it had flagged as done may have run again, unless the
store then lost it. One fault in fifty hits a second study, whose store is on a mock of S3.
"""

import logging
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

sys.path.insert(0, TESTS := str(Path(__file__).parents[1]))

import uqengine as uq
from cluster import parts
from cluster.rig import free_port, is_listening, wait_until
from uqengine.store.claim import read_claim
from uqengine.store.location import Location
from uqengine.store.reader import find_damage

ON_DISK = ("worker", "driver", "interrupt", "scheduler", "deleted chunk")
ON_S3 = ("S3 outage", "deleted chunk")


class Service:
    """A mock of S3 on loopback. It keeps its objects while it is down."""

    def __init__(self):
        os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.port = free_port()
        self.options = {
            "key": "someone",
            "secret": "anything",
            "client_kwargs": {"endpoint_url": f"http://127.0.0.1:{self.port}", "region_name": "eu-west-1"},
            "config_kwargs": {"retries": {"max_attempts": 0}},  # Or a long outage would take minutes.
        }

    def __enter__(self):
        from moto.server import ThreadedMotoServer

        self._server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()
        wait_until(lambda: not is_listening(self.port))

    @contextmanager
    def down(self):
        self.__exit__()
        try:
            yield
        finally:
            self.__enter__()


class Soak:
    """One study, on a scheduler, two workers and a driver, each a process of its own."""

    def __init__(self, folder, chance, location, margin, service=None):
        self.folder, self.chance, self.location, self.service = folder, chance, location, service
        self.margin = self.samples = margin
        self.processes, self.settled, self.log = [], {}, folder / "solves.log"
        self.tally, self.without_field = Counter(), []
        folder.mkdir()
        (folder / "slowly").write_text("3" if service else "0.4")
        self.log.touch()

    def start(self, part, *arguments):
        output = self.folder / f"process-{len(self.processes)}.log"
        process = multiprocessing.get_context("forkserver").Process(
            target=parts.play, args=(part, output, *arguments), name=str(output)
        )
        process.start()
        self.processes.append(process)
        return process

    def start_cluster(self):
        self.address = f"tcp://127.0.0.1:{(port := free_port())}"
        self.scheduler = self.start(parts.scheduler, port)
        wait_until(lambda: is_listening(port))
        self.workers = [self.start(parts.worker, self.address) for _ in range(2)]

    def drive(self, location=None):
        self.driver = self.start(parts.driver, self.address, location or self.location, self.samples)

    def words(self):
        return Path(self.driver.name).read_text()

    def ended(self, seconds=90):
        self.driver.join(seconds)
        if self.driver.is_alive():
            os.kill(self.driver.pid, signal.SIGUSR1)  # It prints where it is.
            time.sleep(1)
        assert self.driver.exitcode is not None, f"the driver hangs:\n{self.words()}"
        return self.driver.exitcode

    def finished(self):
        """The solves that the store shows as done, if it opens."""
        with warnings.catch_warnings(action="ignore", category=uq.ResultWarning), suppress(uq.InputError):
            results = uq.open_results(self.location.url, storage_options=self.location.options)
            done = results.status.values == 1
            for place in self.without_field:  # Opening does not read a large field.
                done[place] = False
            return {f"{key:.0f}" for key in results.mark.values[done]}
        return set()

    def runs(self):
        return Counter(self.log.read_text().split())

    def note_finished(self):
        finished, runs = self.finished(), self.runs()
        assert {key: runs[key] for key in self.settled} == self.settled
        self.settled |= {key: runs[key] for key in finished}

    def wait_for_a_moment(self):
        # Mostly amid the solves, and else while the store is set up.
        is_amid, delay = self.service or self.chance.random() > 0.2, self.chance.uniform(0, 0.7)

        def wait_for(condition):
            wait_until(lambda: not self.driver.is_alive() or condition(), 300)

        while True:
            wait_for(lambda: (read_claim(self.location) or {}).get("pid") == self.driver.pid)
            size = self.log.stat().st_size
            wait_for(lambda size=size: not is_amid or self.log.stat().st_size > size)
            time.sleep(delay)
            if self.driver.is_alive():
                return
            # On a busy machine, the study may finish while the store is being checked.
            assert self.driver.exitcode == 0, f"the study failed:\n{self.words()}"
            self.tally["studies that finished between faults"] += 1
            self.note_finished()
            self.drive_further()

    def drive_further(self):
        """The study grows, so that it outlasts the faults."""
        self.samples = max(self.samples, len(self.settled) // 2 + self.margin)
        self.drive()

    def delete_a_chunk(self):
        """Under the running driver's feet, which is held still only to see what that costs."""
        files, root = self.location.files()
        wait_until(lambda: files.glob(f"{root}/status/c/**"))
        os.kill(self.driver.pid, signal.SIGSTOP)
        chunks = sorted(name for name in files.find(root) if "/c/" in name and not name.endswith(".partial"))
        array = self.chance.choice(sorted({name.partition("/c/")[0] for name in chunks}))
        files.rm_file(chunk := self.chance.choice([name for name in chunks if name.startswith(f"{array}/c/")]))
        if array.endswith("out.zarr/plastic_strain"):
            self.without_field.append(tuple(map(int, chunk.partition("/c/")[2].split("/")[:2])))
        self.tally["deletions that status names at once"] += bool(find_damage(self.location))
        self.settled = {key: self.settled[key] for key in self.settled.keys() & self.finished()}
        os.kill(self.driver.pid, signal.SIGCONT)

    def inflict(self, fault):
        self.wait_for_a_moment()
        if fault == "worker":
            self.workers.pop(self.chance.randrange(2)).kill()
            self.workers.append(self.start(parts.worker, self.address))
        elif fault == "deleted chunk":
            self.delete_a_chunk()
        elif fault == "S3 outage":
            with self.service.down():
                self.driver.join(self.chance.choice([0.3, 60]) if self.tally["S3 outage"] else 60)
            self.driver.join(2)
            if not self.driver.is_alive():
                assert "RunError" in self.words() or "workers cannot see" in self.words(), self.words()
                self.tally["outages that stopped the study"] += 1
        elif fault == "scheduler":
            self.scheduler.kill()
            assert self.ended()
            assert "the scheduler was lost" in self.words() or "Timed out trying" in self.words(), self.words()
            for worker in self.workers:
                worker.kill()
            self.start_cluster()
        else:
            os.kill(self.driver.pid, signal.SIGKILL if fault == "driver" else signal.SIGINT)
            self.ended()
        self.tally[fault] += 1
        self.note_finished()
        if not self.driver.is_alive():
            self.drive_further()

    def run(self, kinds, count):
        try:
            self.start_cluster()
            self.drive()
            for fault in [kind for _ in range(count) for kind in self.chance.sample(kinds, len(kinds))][:count]:
                self.inflict(fault)
            (self.folder / "slowly").unlink()
            assert self.ended(600) == 0, self.words()
            if self.without_field:  # Only a resume reads a large field.
                self.drive()
                assert self.ended(600) == 0, self.words()
            self.tally["finished solves, not redone"] = len(self.settled)
            self.note_finished()
            self.tally["other solves, redone"] = self.runs().total() - len(self.runs())
            self.drive(Location.of(self.folder / "clean.zarr"))
            assert self.ended(600) == 0, self.words()
        finally:
            for process in self.processes:
                process.kill()
                process.join()
        assert find_damage(self.location) == []
        results = uq.open_results(self.location.url, storage_options=self.location.options)
        xr.testing.assert_identical(results, uq.open_results(self.folder / "clean.zarr"))
        assert (results.status == 1).all()
        return self.tally


def soak(folder, faults, seed):
    """What happened on the disk, and on S3."""
    # The server that forks the parts is a new Python, which must find them.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [TESTS, os.environ.get("PYTHONPATH")]))
    multiprocessing.set_forkserver_preload(["cluster.parts"])
    chance, remote = random.Random(seed), max(faults // 50, 1)
    with Service() as service:
        disk = Soak(folder / "disk", chance, Location.of(folder / "disk/out.zarr"), min(20 + 2 * faults, 150))
        on_disk = disk.run(ON_DISK, faults - remote)
        location = Location.of(f"s3://soak-{service.port}/out.zarr", service.options)
        location.files()[0].mkdir(f"soak-{service.port}")
        kinds = ON_S3 if remote > 1 else ON_S3[:1]
        return on_disk, Soak(folder / "s3", chance, location, 6 * remote, service).run(kinds, remote)


if __name__ == "__main__":
    faults, seed = (*map(int, sys.argv[1:]), *(200, 0)[len(sys.argv) - 1 :])
    with tempfile.TemporaryDirectory() as scratch:
        for where, tally in zip(("disk", "S3"), soak(Path(scratch), faults, seed), strict=True):
            print(f"{where}: {dict(tally)}")
