"""The tables of docs/validation/crush.md: python benchmarks/crush.py [part …]

The parts are block, calculix, zinc, halving, imperfection, fracture, speed and scaling. U is that of speed.py, at 64³.
"""

import resource
import shutil
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from inputs import ROOT, SCANS, row, table
from speed import unit

import uqengine as uq
from uqengine.mechanics.explicit.mesh import HexMesh
from uqkernels.cpu.threads import thread_limit

sys.path.insert(0, str(ROOT / "tests"))
from analyses import specimens
from analyses.calculix import crush_curve
from analyses.test_crush import ALUMINIUM, TITANIUM, at, exact

warnings.filterwarnings("ignore", ".*members are thin", uq.ResultWarning)


def crush(image, solid, **settings):
    """The result, with its CPU seconds as an attribute."""
    start = time.process_time()
    result = uq.crush(image, {0: uq.Void(), 1: solid}, device="cpu", **settings)
    return result.assign_attrs(seconds=time.process_time() - start)


def percent(ours, theirs):
    """The greatest difference."""
    differences = np.ravel(100 * (np.asarray(ours) / theirs - 1))
    return f"{differences[np.abs(differences).argmax()]:+.1f} %"


def block():
    table("frictionless block", "greatest error from 2 to 50 % strain")
    for name, solid in {"titanium": TITANIUM, "aluminium": ALUMINIUM}.items():
        result, strains = crush(np.ones((6, 6, 6), int), solid, friction=0), np.linspace(0.02, 0.5, 49)
        row(name, percent(at(result, strains), exact(solid, strains)))


def calculix():
    if not shutil.which("ccx"):
        return
    table("specimen", "elements", "strain", "peak", "CalculiX", "greatest difference", "seconds", "CalculiX")
    cases = {
        "eccentric column": (specimens.column(6, 72), TITANIUM, 0.04, "bonded"),
        "ring": (specimens.ring(36, 5, 8), ALUMINIUM, 0.3, 0),
        "body-centred cell": (specimens.body_centred(26, 2.3), TITANIUM, 0.2, "bonded"),
        "gyroid cell": (specimens.gyroid(20, 1, 0.28), TITANIUM, 0.1, "bonded"),
    }
    for name, (image, solid, strain, friction) in cases.items():
        is_bonded = friction == "bonded"
        amplitude = 3e-4 if is_bonded else 0  # CalculiX keeps the ring symmetric.
        ours = crush(image, solid, strain=strain, friction=friction, imperfection=amplitude)
        bow = HexMesh.of(image, np.array([False, True]), np.ones(3), False).imperfection(amplitude)
        start = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        with tempfile.TemporaryDirectory() as folder:
            strains, theirs = crush_curve(Path(folder), image, solid, strain, is_bonded, bow if is_bonded else 0)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - start
        peaks = (f"{stress.max():.4g}" for stress in (ours.stress.values, theirs))
        difference = percent(at(ours, strains[1:]), theirs[1:])
        row(name, image.sum(), f"{strains[-1]:.0%}", *peaks, difference, f"{ours.seconds:.1f}", f"{seconds:.0f}")


def zinc():
    """The measured stresses are the mean of three specimens, without the toe and the machine's compliance."""
    if not (path := SCANS.parent / "measured" / "Zn_solid_1.csv").exists():
        return
    solid = uq.Measured(path=path, young=90e3, poisson=0.25, mode="compression", crosshead=True)
    strains, measured = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5], [34, 43, 53, 68, 100, 138]
    table("zinc lattice, MPa", *(f"{strain:.0%}" for strain in strains), "penetration", "B a solid voxel")
    row("measured", *measured, "", "")
    for size in (36, 48):
        image = specimens.gyroid(size, 3, 0.56, grey=True)
        tracemalloc.start()
        result = crush(image, solid, strain=0.6)
        memory = tracemalloc.get_traced_memory()[1] / np.count_nonzero(image)
        tracemalloc.stop()
        stresses = (
            f"{own:.1f} ({percent(own, test)})" for own, test in zip(at(result, strains), measured, strict=True)
        )
        row(f"{size // 3} voxels a cell", *stresses, f"{result.penetration:.2%}", f"{memory:.0f}")


def halving():
    table("at half the speed", "peak", "plateau")
    cases = {
        "gyroid of 2³ cells": (specimens.gyroid(24, 2, 0.28, grey=True), TITANIUM, {"strain": 0.3}),
        "gyroid cell, to 60 %": (specimens.gyroid(16, 1, 0.3, grey=True), ALUMINIUM, {"strain": 0.6}),
        "body-centred cell": (specimens.body_centred(26, 2.3), TITANIUM, {"strain": 0.3}),
        "cubic frame": (specimens.frame(), TITANIUM, {"strain": 0.3, "friction": "bonded"}),
        "very slender frame": (specimens.frame(pitch=18, strut=2), TITANIUM, {"strain": 0.3, "friction": "bonded"}),
    }
    for name, (image, solid, settings) in cases.items():
        usual, slower = (crush(image, solid, speed=speed, **settings) for speed in (1, 0.5))
        row(name, *(percent(slower[own], usual[own]) for own in ("peak_stress", "plateau_stress")))


def imperfection():
    amplitudes = (3e-5, 3e-4, 3e-3)
    table("peak stress, for the imperfection", *amplitudes)
    for name, image in {"cubic frame": specimens.frame(), "gyroid cell": specimens.gyroid(16, 1, 0.3, True)}.items():
        results = (crush(image, TITANIUM, strain=0.03, friction="bonded", imperfection=own) for own in amplitudes)
        row(name, *(f"{result.peak_stress:.1f}" for result in results))


def fracture():
    table("voxels a cell", "peak stress", "at the strain", "energy absorption", "the same without fracture")
    for size in (12, 16, 24, 32):
        image = specimens.gyroid(size, 1, 0.3, grey=True)
        broken, whole = (crush(image, TITANIUM.replace(fracture_strain=own)) for own in (0.1, None))
        strain = broken.strain[broken.stress == broken.peak_stress][0]
        energies = (f"{result.energy_absorption:.1f}" for result in (broken, whole))
        row(size, f"{broken.peak_stress:.1f}", f"{strain:.1%}", *energies)


def speed():
    table("36³ gyroid of 28 % solid, to 10 % strain", "cost", "time", "U", "steps")
    for attempt in range(1, 4):
        before, result = unit(64), crush(specimens.gyroid(36, 3, 0.28), TITANIUM, strain=0.1)
        u = (before + unit(64)) / 2
        cost = f"{result.seconds / u:.0f} U", f"{result.seconds:.1f} s", f"{1000 * u:.1f} ms"
        row(f"run {attempt}", *cost, int(result.iterations))


def scaling():
    """Whole runs to a small strain, with their set-up, over their steps."""
    table("gyroid", "box", "solid voxels", "ms a step", "ns a solid voxel", "MB", "B a solid voxel")
    small = specimens.gyroid(36, 3, 0.28)
    images = {"small": small, "in ten times the box": np.pad(small, [(39, 39), (39, 39), (0, 0)])}
    for name, image in (images | {"ten times the solid": specimens.gyroid(78, 6.5, 0.28)}).items():
        tracemalloc.start()
        result = crush(image, TITANIUM, strain=0.005)
        memory, step, solid = tracemalloc.get_traced_memory()[1], result.seconds / int(result.iterations), image.sum()
        tracemalloc.stop()
        costs = f"{1e3 * step:.2f}", f"{1e9 * step / solid:.0f}", f"{memory / 1e6:.0f}", f"{memory / solid:.0f}"
        row(name, "×".join(map(str, image.shape)), solid, *costs)


if __name__ == "__main__":
    with thread_limit(1):
        crush(specimens.gyroid(8, 1, 0.5), ALUMINIUM)  # Loads the compiled kernels.
        for part in (block, calculix, zinc, halving, imperfection, fracture, speed, scaling):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
