"""How near each kernel comes to the speed of the device's memory."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from uqengine.mechanics.materials.assignment import material_law
from uqengine.mechanics.materials.solids import J2
from uqkernels.arrays import Shape
from uqkernels.device import Device, Spectrum

_LEAST_SECONDS = 0.05
_TRIES = 3


class Timing(NamedTuple):
    name: str
    seconds: float
    moved: float
    """The bytes that must be read or written at least once. Intermediate results do not count."""

    @property
    def rate(self) -> float:
        return self.moved / self.seconds


Job = tuple[str, float, Callable[[], object]]
"""A name, the bytes for each voxel, and the call."""


def _seconds(call: Callable[[], object], wait: Callable[[], object]) -> float:
    """The best of a few tries. A GPU only queues a call, so each try ends by waiting for it."""

    def timed(repeats: int) -> float:
        start = time.perf_counter()
        for _ in range(repeats):
            call()
        wait()
        return (time.perf_counter() - start) / repeats

    timed(1)  # It compiles, plans and touches its memory.
    repeats = math.ceil(_LEAST_SECONDS / timed(1))
    return min(timed(repeats) for _ in range(_TRIES))


def _reference(device: Device, shape: Shape) -> Iterator[Job]:
    first, second = (device.xp.full((6, *shape), 1, np.float32) for _ in range(2))
    yield "memory: a += b", 6 * 12, lambda: first.__iadd__(second)


def _solver(device: Device, shape: Shape) -> Iterator[Job]:
    """In float32, a field of nodes has 12 bytes, the plastic state 28, and a label 2."""
    law = material_law([J2(young=young, poisson=0.3, yield_stress=0.4, hardening=0.6) for young in (70, 200)])
    labels = np.random.default_rng(0).integers(2, size=shape, dtype=np.uint16)
    mesh, strain = device.mesh(labels, law, (1.0, 1.0, 1.0), 0.7, np.float32), np.array([0.01, 0, 0, 0, 0, 0])
    yield "solver: elastic forces", 2 + 3 * 12, lambda: mesh.work_on(strain, strain, mesh.direction)
    yield "solver: elastic forces and Green operator", 2 + 6 * 12, lambda: mesh.balance(strain, False)
    yield "solver: plastic forces and Green operator", 2 + 6 * 12 + 28, lambda: mesh.balance(strain, True)
    yield "solver: conjugate gradients", 7 * 12, lambda: mesh.advance(0.5, 0.0, 0.5, 0.0)
    yield "solver: plastic state", 2 + 12 + 2 * 28, lambda: mesh.commit(strain)


def _samples(device: Device, shape: Shape) -> Iterator[Job]:
    random, mix = np.random.default_rng(0), np.array([0.1, 0.5, 0.5])
    structure, noise, weight = (device.to_device(random.random(shape, np.float32) - 0.5) for _ in range(3))
    phase, spectrum = device.step(structure, noise, mix, False, True), Spectrum(np.ones(6), 1.0, 3, 0, 0)
    yield "samples: noise spectrum", 4, lambda: device.matern(shape, np.float32, spectrum)
    yield "samples: labels", 9, lambda: device.step(structure, noise, mix, False, False)
    yield "samples: partial volumes", 12, lambda: device.partial_step(structure, noise, mix, False)
    yield "fits: smooth phase", 12, lambda: device.step(structure, noise, mix, False, True)
    yield "fits: interface", 8, lambda: device.interface(phase, (1.0, 1.0, 1.0))
    yield "fits: its adjoint", 16, lambda: device.interface_adjoint(weight, noise, phase, (1.0, 1.0, 1.0))
    yield "fits: transform", 8, lambda: device.rfftn(phase)


def timings(device: Device, edge: int) -> list[Timing]:
    """On a cube of voxels. The first is the reference: plain addition, which only the memory limits."""
    marker: Any = device.xp.zeros((1,), np.float32)
    return [
        Timing(name, _seconds(call, lambda: device.to_host(marker)), per_voxel * edge**3)
        for jobs in (_reference, _solver, _samples)
        for name, per_voxel, call in jobs(device, (edge, edge, edge))
    ]
