"""A scheduler, workers and drivers as separate processes on loopback, to be killed at will."""

import logging
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from distributed import Client, LocalCluster

BIN = Path(sys.executable).parent


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return outcome


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True


@contextmanager
def threaded_cluster(workers, threads=1):
    """A client of a cluster that uqengine has not made."""
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        **dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0"),
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


class Rig:
    def __init__(self, folder):
        self.folder, self.processes = Path(folder), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            self.kill(process)

    def start(self, *command, **options):
        with (self.folder / f"process-{len(self.processes)}.log").open("w") as log:
            options = {"cwd": self.folder, "stdout": log, "stderr": log} | options
            self.processes.append(subprocess.Popen([*map(str, command)], **options))
        return self.processes[-1]

    def output(self, process):
        return (self.folder / f"process-{self.processes.index(process)}.log").read_text()

    def kill(self, process):
        """With whatever it started."""
        with suppress(psutil.NoSuchProcess):
            for member in psutil.Process(process.pid).children(recursive=True) if process.poll() is None else ():
                member.kill()
        process.kill()
        process.wait()

    def scheduler(self):
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        process = self.start(
            BIN / "dask", "scheduler", "--host", "127.0.0.1", "--port", port, "--dashboard-address", "127.0.0.1:0"
        )
        wait_until(lambda: is_listening(port))
        return process

    def worker(self, *prefix, **options):
        flags = ("--no-nanny", "--nthreads", 1, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0")
        return self.start(*prefix, BIN / "dask", "worker", self.address, *flags, **options)
