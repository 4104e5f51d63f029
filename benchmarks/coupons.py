"""Printed coupons with a known truth: python benchmarks/coupons.py [poses] [large] [cells] [raw] [parts] [sheets]"""

import resource
import runpy
import sys
import tempfile
import time
import warnings
from functools import cache

import numpy as np
import tifffile
from inputs import ROOT, row, table
from scipy.spatial.transform import Rotation

import uqengine as uq
from uqengine.cluster.local import LocalWorkers

Coupon = runpy.run_path(str(ROOT / "examples" / "demo" / "coupon.py"))["Coupon"]
TITANIUM = {1: uq.J2(young=110e3, poisson=0.33, yield_stress=950, hardening=1500), 0: uq.Void()}
LOADS = [uq.Uniaxial(direction=axis, strain=0.02, steps=8) for axis in np.eye(3)[[0, 2]]]
OCTET, SAMPLES, TOLERANCE = uq.Octet(thickness=0.15), 200, 0.01
COLUMNS = ("E along x", "along z", "yield along x", "along z")
warnings.simplefilter("ignore", uq.ResultWarning)


def poses():
    table("cell", "plates", "tilt", "cells", "rotation off", "pitch off")
    for seed, (kind, plate, tilt) in enumerate((k, p, t) for k in ("octet", "bcc") for p in (0, 0.3) for t in (4, 15)):
        coupon, axis = Coupon(kind, plate=plate, seed=seed), np.random.default_rng(seed).normal(size=3)
        angles = Rotation.from_rotvec(tilt * axis / np.linalg.norm(axis), degrees=True).as_euler("xyz", degrees=True)
        found = uq.align(coupon.scan(tilt=angles, air=28), OCTET if kind == "octet" else uq.BCC(thickness=0.15))
        miss = Rotation.from_euler("xyz", found.rotation, degrees=True).inv() * Rotation.from_matrix(coupon.turn)
        row(
            kind,
            bool(plate),
            tilt,
            found.cells,
            f"{np.degrees(miss.magnitude()):.2f}°",
            f"{np.abs(np.divide(found.pitch, 32.6) - 1).max():.2%}",
        )


def large(size=1000, pitch=80.3, cells=10):
    """One printed cell, repeated and turned, as a file of 16-bit grey values."""
    cell = np.where(Coupon(n=1).cells(80)[0], 40000, 9000).astype(np.uint16)
    turn = Rotation.from_euler("xyz", (3, -4, 5), degrees=True).as_matrix().astype(np.float32)
    noise, line = (
        np.random.default_rng(0).integers(0, 3000, (size + 97, size), np.uint16),
        np.arange(size, dtype=np.float32),
    )

    def page(z):
        places = [
            (x * (line - size / 2) + y * (line[:, None] - size / 2) + w * (z - size / 2)) / pitch + cells / 2
            for x, y, w in turn.T
        ]
        inside = np.all([(along >= 0) & (along < cells) for along in places], axis=0)
        voxel = sum(
            (along * 80).astype(np.int32) % 80 * stride for along, stride in zip(places, (6400, 80, 1), strict=True)
        )
        return np.where(inside, cell.take(voxel), np.uint16(9000)) + noise[z * 31 % 97 :][:size]

    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(f"{folder}/scan.tif", map(page, range(size)), shape=(size,) * 3, dtype="uint16")
        start = time.process_time()
        found = uq.align(f"{folder}/scan.tif", OCTET)
    table("voxels", "cells", "pitch", "rotation", "CPU time", "peak memory")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row(
        f"{size}³",
        found.cells,
        np.round(found.pitch, 2),
        np.round(found.rotation, 2),
        f"{time.process_time() - start:.0f} s",
        f"{peak:.1f} GB",
    )


def responses(images):
    curves = [
        [uq.deform(image, TITANIUM, load, boundary="periodic", tolerance=TOLERANCE) for load in LOADS]
        for image in images
    ]
    return np.array(
        [[curve[name] for name in ("young_modulus", "yield_strength") for curve in pair] for pair in curves], float
    )


@cache
def true_cells():
    cells = Coupon().cells(32)
    return cells, responses(cells)


def beside_the_truth(name, found):
    true = true_cells()[1]
    pairs = zip(
        found.mean(axis=0) / true.mean(axis=0) - 1, found.std(axis=0, ddof=1) / true.std(axis=0, ddof=1), strict=True
    )
    row(name, *(f"{miss:+.1%}, {scatter:.2f}" for miss, scatter in pairs))


def cells():
    exact, true = true_cells()
    table("miss of the mean, ratio of deviations", *COLUMNS)
    row("the true cells, MPa", *(f"{column.mean():.4g} ± {column.std(ddof=1):.2g}" for column in true.T))
    model = uq.Resampled(scans=exact, structure=OCTET)
    beside_the_truth("resampled", responses(uq.sample(model, 32, seed) for seed in range(SAMPLES)))


def raw():
    fraction = float(np.mean(true_cells()[0]))
    shares = uq.align(Coupon().scan(), OCTET, solid_fraction=fraction, partial_volume=True)  # As a study file does.
    study = {"materials": TITANIUM, "loads": LOADS, "shape": 32, "samples": SAMPLES, "solver": {"tolerance": TOLERANCE}}
    table("from the raw scan", *COLUMNS)
    with tempfile.TemporaryDirectory() as folder:
        model, store = uq.Resampled(scans=[shares], structure=OCTET), f"{folder}/out.zarr"
        results = uq.run(uq.Study(**study, model=model), store, LocalWorkers(1))
        beside_the_truth("resampled", np.hstack([results.young_modulus, results.yield_strength]))
        total = uq.error_budget(store).sel(source="total")
        misses = np.hstack([total.young_modulus, total.yield_strength]) / true_cells()[1].mean(axis=0) - 1
        row("its prediction", *(f"{miss:+.1%} ({low:+.1%} to {high:+.1%})" for miss, low, high in misses.T))


def parts(count=40):
    elastic = TITANIUM | {1: uq.Elastic(young=110e3, poisson=0.33)}
    table("scatter of E along z", "one cell", "2 × 2 × 2, as predicted", "2 × 2 × 2, as solved")
    drawn = {
        "resampled": lambda n: uq.Resampled(scans=Coupon().cells(24), structure=OCTET.replace(cells=(n,) * 3)),
        "rough": lambda n: uq.Model(
            structure=uq.Octet(thickness="0.6 mm", cells=(n,) * 3),
            noise=uq.Matern(length="0.3 mm"),
            alpha="30 µm",
            size=4 * n,
        ),
    }
    for name, model in drawn.items():
        with tempfile.TemporaryDirectory() as folder:
            one, eight = (
                uq.run(
                    uq.Study(
                        model=model(n),
                        materials=elastic,
                        loads=LOADS[1:],
                        shape=24 * n,
                        samples=count * (3 - n),
                        baselines=False,
                        budget=False,
                        solver={"tolerance": TOLERANCE},
                    ),
                    f"{folder}/{n}.zarr",
                    LocalWorkers(1),
                )
                for n in (1, 2)
            )
            shares = (
                uq.part_deviation(own, cells).young_modulus / own.young_modulus.mean()
                for own, cells in ((one, 1), (one, 8), (eight, 8))
            )
            row(name, *(f"{share.values.item():.1%}" for share in shares))


def sheets():
    """Fisher et al., doi 10.1016/j.dib.2023.109311 (ODC-By 1.0), at 30 % solid."""
    published = {
        "gyroid": (0.1583, 0.0706, 0.0499),
        "primitive": (0.1441, 0.0807, 0.0641),
        "diamond": (0.1749, 0.0654, 0.0463),
        "iwp": (0.1532, 0.0460, 0.0416),
    }
    table("sheet, grey 64³", "C₁₁", "C₁₂", "C₄₄")
    for surface, theirs in published.items():
        model = uq.Model(structure=uq.TPMS(surface=surface, level=0.5), noise=uq.Matern(length=0.1), alpha=0)
        image = uq.sample(uq.match_fraction(model, 0.3, samples=1, partial_volume=True), 64, partial_volume=True)
        ours = uq.homogenize(image, {1: uq.Elastic(young=1, poisson=0.3), 0: uq.Void()}).stiffness.values[
            [0, 0, 3], [0, 1, 3]
        ]
        row(surface, *(f"{miss:+.1%}" for miss in ours / theirs - 1))


if __name__ == "__main__":
    for part in (poses, large, cells, raw, parts, sheets):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
