"""The tables of docs/explanation/performance.md: python benchmarks/speed.py [part …]

The parts are jobs, limit, baseline, bone, fine_bone, parosol, voids, iteration, faces, assembly, cores and others.
`limit bone` gives the gains of the default tolerance, in under two CPU minutes. parosol needs parosol-py.
U is the CPU time of scipy.fft's rfftn plus irfftn of a float32 (3, n, n, n) array, measured beside each job.
"""

import importlib.util
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import scipy.fft
from inputs import ELASTIC_POROUS, MATERIALS, OCTET, POROUS, SCANS, other_materials, rough_octet, row, table

import uqengine as uq
from uqengine.calibration.loss import Target, loss_and_gradient
from uqengine.cluster.local import LocalWorkers, pool_for
from uqengine.mechanics.materials.assignment import material_law
from uqengine.microstructure.model import smoothing_for
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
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


def limit(baselines=False):
    """Whole studies of one rough octet with `Void`, extrapolated from 64³. A tolerance of 1e-3 is never relaxed."""
    titles = "cost, U at 128³", "time", "iterations × voxels / 64³", "largest change of a limit"
    table(f"through `uq.run`{', with the perfect octet' * baselines}", *titles)
    loads = [uq.Uniaxial(direction=direction) for direction in ((1, 0, 0), (1, 1, 0), (1, 1, 1))]
    paths = uq.Study(
        model=OCTET, materials=POROUS, loads=loads, shape=64, samples=1, resolution="extrapolate", baselines=baselines
    )

    def run(study):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            job = partial(uq.run, study, store := f"{folder}/out.zarr", LocalWorkers(1), device="cpu")
            before, spent, after = unit(128), seconds(job), unit(128)
            groups = open_groups(Location.of(store)).values()
            counts = [(group, name) for group in groups for name in group if name.endswith("iterations")]
            work = sum(
                int(group[name].sum()) * np.prod(group.attrs.get("shape", study.shape)) for group, name in counts
            )
            return spent, (before + after) / 2, work / 64**3, uq.extrapolated(store).sel(statistic="estimate")

    run(paths.replace(shape=16, stiffness=True))  # Loads the libraries and the compiled kernels.
    for job, study, names in (
        ("each of three 25-step paths", paths, ("young_modulus", "yield_strength", "stress")),
        ("6×6 stiffness", paths.replace(loads=[], stiffness=True), ("young_modulus",)),
    ):
        count, runs = len(study.loads) or 1, [run(study.replace(solver={"tolerance": 1e-3})), run(study)]
        for setting, (spent, u, work, found) in zip(("tolerance 1e-3", "default"), runs, strict=True):
            changes = ", ".join(f"{name} {float(abs(found[name] / runs[0][3][name] - 1).max()):.2%}" for name in names)
            row(
                f"{job}, {setting}",
                f"{spent / u / count:.0f} U",
                f"{spent / count:.1f} s",
                round(work / count),
                changes,
            )


def baseline():
    limit(baselines=True)


def grey_bone(binning=3):
    return uq.read_scan(SCANS / "bone", bin=binning, crop=[(0, 192)] * 3, partial_volume=True)


def bone(fine=False):
    """The 6×6 stiffness with `Void`. The errors are those of its three Young's moduli and three shear moduli."""
    table(
        "6×6 stiffness, 64³, grey",
        "cost",
        "time",
        "iterations",
        "stated error",
        "above " + ("192³" if fine else "1e-3"),
    )
    images = {"bone, mirrored": grey_bone(), "rough octet": uq.sample(OCTET, 64, 1, partial_volume=True, device="cpu")}

    def moduli(result):
        return 1 / np.diag(np.linalg.inv(result.stiffness))

    for name, image in list(images.items())[: 1 if fine else 2]:
        uq.homogenize(image, POROUS, tolerance=0.1, device="cpu")  # Loads the compiled kernels.
        reference = moduli(uq.homogenize(grey_bone(1), POROUS, tolerance=5e-3, device="cpu")) if fine else None
        for tolerance in (1e-3, None):
            before, start = unit(64), time.process_time()
            result = uq.homogenize(image, POROUS, tolerance=tolerance, device="cpu")
            spent, u = time.process_time() - start, (before + unit(64)) / 2
            reference = moduli(result) if reference is None else reference
            errors = ", ".join(f"{100 * error:+.2f}" for error in moduli(result) / reference - 1)
            cost = f"{spent / u:.0f} U", f"{spent:.1f} s", int(result.iterations), f"{result.solver_error.item():.2%}"
            row(f"{name}, {tolerance or 'default'}", *cost, f"{errors} %")


def fine_bone():
    bone(fine=True)


def parosol():
    """Each solver's error is against its own tightly converged answer, since their elements differ."""
    from peer import parosol_modulus

    image, load = grey_bone(), uq.Uniaxial(direction=(0, 0, 1), strain=-0.001, steps=1)
    materials = {1: uq.Elastic(young=1000, poisson=0.3), 0: uq.Void()}

    def ours(tolerance):
        start = time.process_time()
        curve = uq.deform(image, materials, load, boundary="platens", tolerance=tolerance, device="cpu")
        return float(curve.young_modulus), time.process_time() - start

    ours(0.1)  # Loads the compiled kernels.
    table("grey bone, 64³, between bonded platens", "tolerance", "E", "solver error", "time")
    for name, solve, tolerances in (
        ("uqengine", ours, (5e-4, 1e-3, 5e-3, None)),
        ("ParOSol", partial(parosol_modulus, 1000 * image.values), (1e-5, 1e-3, 2e-3)),
    ):
        found = [solve(tolerance) for tolerance in tolerances]
        for tolerance, (modulus, spent) in zip(tolerances, found, strict=True):
            row(name, tolerance or "default", f"{modulus:.2f}", f"{modulus / found[0][0] - 1:+.2%}", f"{spent:.1f} s")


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
    u, spent = unit(128), seconds(lambda: uq.sample(OCTET, 128, 1, partial_volume=True, device="cpu"), 8)
    row("drawing one grey sample, 128³", f"{spent / u:.2f} U")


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
        of_bone = [bone, fine_bone, *[parosol] * bool(importlib.util.find_spec("parosol_py"))] * SCANS.exists()
        parts = {
            part.__name__: part
            for part in (jobs, limit, baseline, *of_bone, voids, iteration, faces, assembly, cores, others)
        }
        if unknown := set(sys.argv[1:]) - set(parts):
            sys.exit(f"choose from {', '.join(parts)}, not {unknown.pop()}; the bone needs UQENGINE_SCANS")
        for name, part in parts.items():
            if name in sys.argv[1:] or not sys.argv[1:]:
                part()
