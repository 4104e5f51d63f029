"""Checking an installation: what is there, and whether it computes right."""

import platform
import warnings
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from uqengine.analyses.buckling.analysis import buckle
from uqengine.analyses.conduction.analysis import conduct
from uqengine.analyses.hot_spots.analysis import hot_spots
from uqengine.analyses.load_path import deform
from uqengine.calibration.loss import Target, loss_and_gradient
from uqengine.errors import ResultWarning
from uqengine.mechanics.materials.assignment import Assignment, Material
from uqengine.mechanics.materials.solids import J2, Void
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Uniaxial
from uqengine.mechanics.solver.scheme import Solver
from uqengine.mechanics.solver.solving import solve_curve
from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.model import smoothing_for
from uqengine.microstructure.noise import Matern
from uqengine.microstructure.resampling.model import Resampled
from uqengine.microstructure.sampling import draw_labels, draw_shares
from uqengine.microstructure.structures.lattices import Octet
from uqengine.microstructure.structures.uniform import Uniform
from uqengine.resources import gigabytes, host_memory, select_device
from uqengine.studies.planning.plan import LIBRARIES
from uqengine.voxels.boundary import Boundary
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array
from uqkernels.cache import cache_folder
from uqkernels.cpu import fft, lanes, threads
from uqkernels.selection import NoGpuError, gpu, gpu_descriptions

_STEEL = J2(young=200, poisson=0.3, yield_stress=0.4, hardening=0.6)


class Check(NamedTuple):
    name: str
    difference: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.limit


def installation() -> dict[str, str]:
    try:
        gpu()
        gpus = "; ".join(gpu_descriptions())
    except NoGpuError as reason:
        gpus = f"none: {reason}"
    return {
        "CPU": f"{threads.thread_count()} threads, {lanes.WIDTH} lanes, {gigabytes(host_memory())}",
        "GPU": gpus,
        "device 'auto'": select_device("auto").name,
        "FFT": f"solver: built in; samples: scipy.fft; descriptors: {fft.library()}; GPU: cuFFT",
        "cache": str(cache_folder() or "none can be written, so every process compiles anew"),
        "Python": platform.python_version(),
        **{name: version(name) for name in LIBRARIES},
    }


def _relative(found: Array, expected: Array) -> float:
    return float(np.abs(found - expected).max() / np.abs(expected).max())


def comparisons() -> Iterator[Check]:
    """The CPU against theory and, if there is one, the GPU against the CPU."""
    pull = Uniaxial(direction=(1, 2, 3), steps=8)
    block = deform(np.ones((4, 5, 6), int), {1: _STEEL}, pull, device="cpu")
    yield Check("cpu against theory: tangent of a block", abs(block.tangent_modulus.values[-1] * 200.6 / 120 - 1), 1e-3)
    if select_device("auto").name != "cuda":
        return

    model = Model(structure=Octet(thickness=0.25), noise=Matern(length=0.08), alpha=0.03)
    grid, devices = Grid.of((20, 17, 18)), ("cuda", "cpu")
    on_gpu, labels = (draw_labels(model, grid, 1, device) for device in devices)
    yield Check("gpu against cpu: voxels of a sample", float(np.mean(on_gpu != labels)), 1e-3)

    target, gradients = Target.of([labels], [1], grid, select_device("cpu")), []
    for device in map(select_device, devices):
        loss, gradient = loss_and_gradient(
            model, list(model.parameters), (2, 3), smoothing_for(model, grid), target.on(device), device
        )
        gradients.append(np.array([loss, *gradient.values()]))
    yield Check("gpu against cpu: loss and gradient", _relative(*gradients), 1e-3)

    materials: dict[int, Material] = {1: _STEEL, 0: Void()}
    assignment, shares = Assignment(materials=materials), draw_shares(model, grid, 1, "cpu")
    for name, body, load in (
        ("plastic path", Body(labels, grid, assignment), pull),
        (
            "grey voxels between platens",
            Body(shares, grid, assignment, Boundary("platens")),
            pull.replace(direction=(0, 0, 1)),
        ),
    ):
        curves = [solve_curve(body, load, Solver(), device).stress for device in devices]
        yield Check(f"gpu against cpu: {name}", _relative(*curves), 1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # These images are small, and so their members are thin.
        analyses = list(_analyses(shares, materials))
    yield from analyses


def _analyses(shares: Array, materials: dict[int, Material]) -> Iterator[Check]:
    """The GPU against the CPU, for the work that relies on `cupyx.scipy`."""
    walls = np.abs(np.arange(24) - 11.5) < 2
    frame = walls[:, None] | walls
    push, rock = Uniaxial(strain=-0.01), Model(structure=Uniform(level=0), noise=Matern(length=0.04), alpha=0.5)
    patches = Resampled(scans=[draw_labels(rock, Grid.of((64, 64)), 0, "cpu")])
    results: dict[str, Callable[[str], Any]] = {
        "conductivity": lambda device: conduct(shares, {1: 7, 0: 0}, boundary="mirror", device=device).conductivity,
        "hot spots": lambda device: hot_spots(shares, materials, push, length=4, device=device).exceeded,
        "buckling stress": lambda device: buckle(frame, materials, push, device=device).critical_stress,
    }
    for name, result in results.items():
        yield Check(f"gpu against cpu: {name}", _relative(result("cuda").values, result("cpu").values), 5e-3)
    on_gpu, on_cpu = (draw_labels(patches, Grid.of((50, 50)), 1, device) for device in ("cuda", "cpu"))
    yield Check("gpu against cpu: voxels of a resampled image", float(np.mean(on_gpu != on_cpu)), 5e-3)
