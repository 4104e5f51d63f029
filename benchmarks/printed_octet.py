"""The printed octet beside its measured moduli: python benchmarks/printed_octet.py STORE

STORE holds the results of examples/printed_octet/study.toml.
"""

import json
import sys

import numpy as np
from inputs import SCANS, row, table

import uqengine as uq
from uqengine.studies.sources import read_scans

MATERIALS = {1: uq.Elastic(young=85, poisson=0.31), 0: uq.Void()}
DRAWING = uq.Model(structure=uq.Octet(thickness=0.424 / 4.56), noise=uq.Matern(length=0.03), alpha=0)
WEIGHED, SAMPLES = 0.0515, 4
CELLS = [uq.read_scan(SCANS / "printed_octet" / f"cell_{number}.tif") for number in (362, 605)]


def cells(n):
    """A finer grid interpolates the scans' surface."""
    return CELLS if n == 80 else [uq.cut_cells(cell, 1, shape=n)[0] for cell in CELLS]


def weighed(n, partial_volume):
    return read_scans(uq.Calibration(scans=cells(n), solid_fraction=WEIGHED), partial_volume=partial_volume)


def moduli(image):
    loads = [uq.Uniaxial(direction=axis, steps=1) for axis in np.eye(3)]
    return [float(uq.deform(image, MATERIALS, load, tolerance=4e-3).young_modulus) for load in loads]


if __name__ == "__main__":
    results = uq.open_results(sys.argv[1])
    fitted = uq.Study(**json.loads(results.study) | {"model": json.loads(results.model)}).model
    cases = {
        "the drawing, grey": lambda n: [uq.sample(DRAWING, n, partial_volume=True)],
        "as segmented, binary": cells,
        "as weighed, binary": lambda n: weighed(n, False),
        "as weighed, grey": lambda n: weighed(n, True),
        "samples, grey": lambda n: [
            uq.sample(fitted, n, seed, partial_volume=True) for seed in results.seed.values[:SAMPLES]
        ],
    }
    table("", "grid", "solid", "mean E along x, y, z", "each image's mean E", "mean")
    for name, images_at in cases.items():
        for n in (80,) if name.startswith("samples") else (80, 160):  # Their necks take many iterations.
            images = images_at(n)
            found = np.array([moduli(image) for image in images])
            means = (", ".join(f"{value:.3f}" for value in found.mean(axis=axis)) for axis in (0, 1))
            row(name, f"{len(images[0])}³", f"{np.mean(images):.4f}", *means, f"{found.mean():.3f}")
