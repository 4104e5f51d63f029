"""The tables of docs/explanation/performance.md: python benchmarks/speed.py [part …]

The parts are jobs, limit, voids, iteration, faces, assembly, cores and others.
U is the CPU time of scipy.fft's rfftn plus irfftn of a float32 (3, n, n, n) array, measured beside each job.
"""

import importlib.util
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

import numpy as np
import scipy.fft
from inputs import ELASTIC_POROUS, MATERIALS, OCTET, POROUS, SCANS, other_materials, rough_octet, row, table

import uqengine as uq
from uqengine.calibration.loss import Target, loss_and_gradient
from uqengine.cluster.local import LocalWorkers, pool_for
from uqengine.mechanics.materials.assignment import material_law
from uqengine.mechanics.solver.tolerance import EXTRAPOLATION_TOLERANCE
from uqengine.microstructure.model import smoothing_for
from uqengine.statistics.extrapolation import coarser_shapes, extrapolate
from uqengine.voxels.grid import Grid
from uqkernels.cpu import fft, lanes
from uqkernels.cpu.solver import elements, green, vectors
from uqkernels.cpu.threads import thread_limit
from uqkernels.selection import cpu


def seconds(job, repeats=1, clock=time.process_time):
    times = []
    for _ in range(repeats):
        start = clock()
        job()
        times.append(clock() - start)
    return min(times)


def unit(n):
    field, axes = np.random.default_rng(0).random((3, n, n, n), np.float32), (1, 2, 3)
    return seconds(lambda: scipy.fft.irfftn(scipy.fft.rfftn(field, axes=axes), (n,) * 3, axes), 15 if n <= 128 else 2)


def solve_row(name, phase, solve):
    u, results = unit(len(phase)), []
    spent = seconds(lambda: results.append(solve(phase)))
    row(name, f"{spent / u:.0f} U", f"{spent:.1f} s", f"{1000 * u:.0f} ms", int(results[0].iterations))


def path(direction=(1, 0, 0)):
    return lambda phase: uq.deform(phase, MATERIALS, uq.Uniaxial(direction=direction), device="cpu")


def stiffness(phase):
    return uq.homogenize(phase, MATERIALS, device="cpu")


def jobs():
    table("job", "cost", "time", "U", "iterations")
    for n in (64, 128):
        for direction in ((1, 0, 0), (1, 1, 0), (1, 1, 1)):
            solve_row(f"25-step path, {n}³, {uq.Uniaxial(direction=direction).label}", rough_octet(n), path(direction))
    solve_row("6×6 stiffness, 128³", phase := rough_octet(128), stiffness)
    if importlib.util.find_spec("muGrid"):
        from peer import stiffness_seconds

        u, (spent, iterations) = unit(128), stiffness_seconds(phase)
        row("the same by muGrid", f"{spent / u:.0f} U", f"{spent:.1f} s", f"{1000 * u:.0f} ms", iterations)

    grid = Grid.of(128)
    setting = (smoothing_for(OCTET, grid), Target.of([phase], [1], grid, cpu()), cpu())
    for name, samples, job in (
        ("one sample, 128³", 1, lambda: uq.sample(OCTET, 128, 1, device="cpu")),
        (
            f"loss and gradient a sample, 128³, {fft.library()}",
            2,
            lambda: loss_and_gradient(OCTET, OCTET.parameters, (1, 2), *setting),
        ),
    ):
        u, spent = unit(128), seconds(job, 8) / samples
        row(name, f"{spent / u:.2f} U", f"{1000 * spent:.0f} ms", f"{1000 * u:.0f} ms", "")

    tracemalloc.start()
    uq.deform(phase, MATERIALS, uq.Uniaxial(steps=1, strain=0.001), device="cpu")
    row("peak memory of a path, 128³", f"{tracemalloc.get_traced_memory()[1] / phase.size:.1f} B a voxel", "", "", "")
    tracemalloc.stop()
    helping = partial(subprocess.run, [sys.executable, "-m", "uqengine", "--help"], capture_output=True)
    row("`uqengine --help`", "", f"{seconds(helping, 3, time.perf_counter):.2f} s", "", "")


def limit():
    """The rough octet with `Void`, from three grey grids. Drawing them is included."""
    table("job, extrapolated from 64³", "cost, U at 128³", "time", "found")
    shapes, options = [(64,) * 3, *coarser_shapes((64,) * 3)], {"tolerance": EXTRAPOLATION_TOLERANCE, "device": "cpu"}

    def curve(direction):
        def solve(image):
            solved = uq.deform(image, POROUS, uq.Uniaxial(direction=direction), **options)
            return [solved.young_modulus, solved.yield_strength]

        return f"25-step path, {uq.Uniaxial(direction=direction).label}: modulus, yield strength", solve

    def matrix(image):
        return uq.homogenize(image, POROUS, **options).stiffness.values[[0, 0, 3], [0, 1, 3]]

    def grey(shape):
        return uq.sample(OCTET, shape, 1, partial_volume=True, device="cpu")

    matrix(grey(16)), curve((1, 0, 0))[1](grey(16))  # Loads the compiled kernels.
    for name, solve in (*map(curve, ((1, 0, 0), (1, 1, 0), (1, 1, 1))), ("6×6 stiffness: C₁₁, C₁₂, C₄₄", matrix)):
        u, start = unit(128), time.process_time()
        found = extrapolate([solve(grey(shape)) for shape in shapes], [shape[0] for shape in shapes]).limit
        spent = time.process_time() - start
        row(name, f"{spent / u:.0f} U", f"{spent:.1f} s", ", ".join(f"{value:.4g}" for value in found))
    u, spent = unit(128), seconds(lambda: grey(128), 8)
    row("one grey sample, 128³", f"{spent / u:.2f} U", f"{1000 * spent:.0f} ms", "")


def voids():
    """What empty space and partial volumes cost. The meshes take turns."""
    table("with `Void`", "found")
    thin, strain = OCTET.replace(thickness=0.075, alpha=0.005), np.array([0.004, 0, 0, 0, 0, 0])
    lattice, binary = (uq.sample(model, 128, device="cpu").values for model in (thin, OCTET))
    grey = uq.sample(OCTET, 128, partial_volume=True, device="cpu").values
    both, solid = (material_law(materials) for materials in ([POROUS[0], POROUS[1]], [POROUS[1]]))
    fillings = ((lattice, both), (lattice | 1, both), (grey[None], solid), (binary, both))
    meshes = [cpu().mesh(filling, materials, (1, 1, 1), 0.7, np.float32) for filling, materials in fillings]
    for mesh in meshes:
        mesh.commit(strain)

    def iterate(mesh):
        mesh.balance(strain, True)
        mesh.advance(1, 0, 0, 0.1)

    times = np.array([[seconds(partial(iterate, mesh), 2) for mesh in meshes] for _ in range(9)]).T
    row(f"an iteration at {lattice.mean():.0%} solid over a full box's, 128³", f"{np.median(times[0] / times[1]):.2f}")
    row("a grey iteration over a binary one, 128³", f"{np.median(times[2] / times[3]):.2f}")
    tracemalloc.start()
    uq.deform(lattice, POROUS, uq.Uniaxial(steps=1, strain=0.001), tolerance=0.1, device="cpu")
    row("peak memory of a path on that lattice", f"{tracemalloc.get_traced_memory()[1] / lattice.size:.0f} B a voxel")
    tracemalloc.stop()
    if SCANS.exists():
        bone = uq.read_scan(SCANS / "bone", bin=3, crop=[(0, 192)] * 3, partial_volume=True)
        for tolerance in (1e-3, EXTRAPOLATION_TOLERANCE, 1e-2):
            count = int(uq.homogenize(bone, POROUS, tolerance=tolerance, device="cpu").iterations)
            row(f"6×6 stiffness of the bone, 64³, grey, mirrored, tolerance {tolerance}", f"{count} iterations")


def iteration():
    """The floor: 17 passes over a nodal field and one over the state, at the speed of NumPy's addition."""
    table("size", "forces", "Green operator", "update", "iteration", "a voxel", "in U", "memory floor")
    materials, strain = material_law([MATERIALS[0], MATERIALS[1]]), np.array([0.004, 0, 0, 0, 0, 0])
    for n in (64, 96, 100, 127, 128, 256):
        mesh = cpu().mesh(rough_octet(n), materials, (1, 1, 1), 0.7, np.float32)
        parts = (
            lambda mesh=mesh: mesh._nodal_forces(strain, mesh._materials, True, mesh.direction, mesh.gradient),
            mesh._precondition,
            lambda mesh=mesh: mesh.advance(1, 0, 0, 1),
        )
        mesh.commit(strain)
        times = np.min([[seconds(part) for part in parts] for _ in range(7)], axis=0)
        per_pass = seconds(lambda mesh=mesh: np.add(mesh.gradient, mesh.direction, mesh.direction), 5) / 3
        in_ms = [f"{1000 * t:.1f} ms" for t in (*times, times.sum(), (17 + 2.5) * per_pass)]
        row(f"{n}³", *in_ms[:4], f"{1e9 * times.sum() / n**3:.0f} ns", f"{times.sum() / unit(n):.2f}", in_ms[4])


def faces():
    """Whole solves, set-up included, over their iterations. They take turns with a periodic binary one."""

    load, short = uq.Uniaxial(strain=0.003, steps=2), {"tolerance": 0.02, "device": "cpu"}
    solves = {
        "plastic": lambda image, boundary: uq.deform(image, POROUS, load, boundary=boundary, **short),
        "6×6": lambda image, boundary: uq.homogenize(image, ELASTIC_POROUS, boundary=boundary, **short),
    }

    def cost(solve, *case):
        results = []
        return seconds(lambda: results.append(solve(*case))) / int(results[0].iterations)

    def memory(solve, *case):
        tracemalloc.start()
        solve(*case)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    table("over a periodic binary solve", "time an iteration", "peak memory")
    for n in (64, 96):
        binary, grey = (uq.sample(OCTET, n, partial_volume=shares, device="cpu") for shares in (False, True))
        for job, solve in solves.items():
            plain = memory(solve, binary, "periodic")
            cases = {"mirror": (binary, "mirror"), "platens": (binary, "platens"), "grey": (grey, "periodic")}
            for name, case in cases.items():
                if (job, name) != ("6×6", "platens"):
                    peak = memory(solve, *case)
                    times = np.min([[cost(solve, *case), cost(solve, binary, "periodic")] for _ in range(2)], axis=0)
                    row(f"{name}, {job}, {n}³", f"{times[0] / times[1]:.2f}", f"{peak / plain:.2f}")


def assembly():
    """Compiles afresh, since cached code cannot be inspected."""
    table("kernel", f"arithmetic on {lanes.WIDTH} lanes", "on one")
    for kernel in (elements.nodal_forces, green.forward_x, green.solve_planes, vectors.advance):
        fresh = type(kernel)(kernel.py_func, targetoptions=kernel.targetoptions)
        fresh.compile(kernel.signatures[-1])
        text = fresh.inspect_asm(kernel.signatures[-1])
        row(
            f"`{kernel.__name__}`",
            *(len(re.findall(rf"\bv(?:add|sub|mul|div|sqrt|fn?m\w+){kind}\b", text)) for kind in ("ps", "ss")),
        )


def cores():
    table("on two cores", "against one")
    phase, times = rough_octet(128), {1: [], 2: []}
    for threads in (1, 2) * 2:
        with thread_limit(threads):
            load = uq.Uniaxial(steps=2, strain=0.0012)
            times[threads].append(
                seconds(lambda load=load: uq.deform(phase, MATERIALS, load, device="cpu"), clock=time.perf_counter)
            )
    row("one solve, 128³", f"{min(times[1]) / min(times[2]):.2f}×")

    study = uq.Study(model=OCTET, materials=MATERIALS, loads=[uq.Uniaxial()], shape=64, samples=6, baselines=False)
    for workers in (1, 2):
        with (
            pool_for(LocalWorkers(workers, processes=True), "cpu", 0, 2) as pool,
            tempfile.TemporaryDirectory() as folder,
        ):
            uq.run(study.replace(shape=8), f"{folder}/warm.zarr", pool.client, device="cpu")
            times[workers] = seconds(
                lambda: uq.run(study, f"{folder}/out.zarr", pool.client, device="cpu"), clock=time.perf_counter
            )
    row("a study of 6 paths, 64³, one thread a worker", f"{times[1] / times[2]:.2f}×")


def others():
    table("job, 64³", "cost", "time", "U", "iterations")
    for name, phase in other_materials():
        solve_row(f"{name}, 25-step path", phase, path())
        solve_row(f"{name}, 6×6 stiffness", phase, stiffness)


if __name__ == "__main__":
    with thread_limit(1):
        stiffness(rough_octet(16)), path()(rough_octet(16))  # Loads the compiled kernels.
        for part in (jobs, limit, voids, iteration, faces, assembly, cores, others):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
