"""The processes of the soak. They are forked from one that has imported this, which saves each some seconds."""

import asyncio
import faulthandler
import os
import signal
import sys
import time
import zlib
from contextlib import suppress
from pathlib import Path

import s3fs  # noqa: F401
from distributed import Client, Scheduler, Worker

import uqengine as uq
from uqengine import run

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def mark(phase, curve):
    key = zlib.crc32(phase.values.tobytes() + curve.strain.values.tobytes())
    with Path("solves.log").open("a") as log:
        log.write(f"{key}\n")
    with suppress(FileNotFoundError):
        time.sleep(float(Path("slowly").read_text()))
    return key


STUDY = uq.Study(
    model=uq.Model(structure=uq.Uniform(level=0.7), noise=uq.Matern(length=0.15), alpha=0.5),
    materials={1: uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=0.6), 0: uq.Elastic(young=20, poisson=0.3)},
    loads=[uq.Uniaxial(steps=2), uq.Uniaxial(direction=(1, 1, 0), steps=3)],
    shape=8,
    fields=["phase", "plastic_strain"],
    quantities={"mark": mark},
    baselines=False,
)
# This loads the kernels.
uq.deform(uq.sample(STUDY.model, STUDY.shape, device="cpu"), STUDY.materials, STUDY.loads[0], device="cpu")


def play(part, output, *arguments):
    os.chdir(output.parent)
    log = os.open(output, os.O_WRONLY | os.O_CREAT)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(log, stream.fileno())
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell makes us ignore it.
    faulthandler.register(signal.SIGUSR1)
    part(*arguments)


async def serve(make):
    async with make() as server:
        await server.finished()


def scheduler(port):
    asyncio.run(serve(lambda: Scheduler(port=port, dashboard=False, **LOOPBACK)))


def worker(address):
    asyncio.run(serve(lambda: Worker(address, nthreads=1, memory_limit=0, **LOOPBACK)))


def driver(address, location, samples):
    client = Client(address, timeout=5)
    run(STUDY.replace(samples=samples), location.url, client, device="cpu", storage_options=location.options)
