"""Two cells of a printed octet, and both models of them: python benchmarks/printed_octet.py [scans] [models]"""

import sys

import numpy as np
from inputs import SCANS, row, table

import uqengine as uq
from uqengine.cluster.local import LocalWorkers
from uqengine.studies.sources import read_scans

MATERIALS = {1: uq.Elastic(young=85, poisson=0.31), 0: uq.Void()}
DRAWING = uq.Model(structure=uq.Octet(thickness="424 µm"), noise=uq.Matern(length="0.3 mm"), alpha=0, size="4.56 mm")
WEIGHED, SAMPLES = 0.0515, 24
CELLS = [uq.read_scan(SCANS / "printed_octet" / f"cell_{number}.tif") for number in (362, 605)]


def cells(n):
    """A finer grid interpolates the scans' surface."""
    return CELLS if n == 80 else [uq.cut_cells(cell, 1, shape=n)[0] for cell in CELLS]


def weighed(n, partial_volume):
    return read_scans(uq.Calibration(scans=cells(n), solid_fraction=WEIGHED), partial_volume=partial_volume)


def slopes(images, loads):
    return np.array(
        [
            [uq.deform(image, MATERIALS, load, boundary="periodic", tolerance=0.01).young_modulus for load in loads]
            for image in images
        ]
    )


def scans():
    cases = {
        "the drawing, grey": lambda n: [uq.sample(DRAWING, n, partial_volume=True)],
        "as segmented, binary": cells,
        "as weighed, binary": lambda n: weighed(n, False),
        "as weighed, grey": lambda n: weighed(n, True),
    }
    table("", "grid", "solid", "each image's mean E", "mean")
    for name, images_at in cases.items():
        for images in map(images_at, (80, 160)):
            found = slopes(images, [uq.Uniaxial(direction=axis, steps=1) for axis in np.eye(3)])
            row(
                name, f"{len(images[0])}³", f"{np.mean(images):.4f}", found.mean(axis=1).round(3), f"{found.mean():.3f}"
            )


def models():
    shears = [uq.Strain(strain=0.01 * unit, steps=1) for unit in np.eye(6)[3:]]
    struts, defects = DRAWING.structure.replace(families=True, node=1), {"waviness": "30 µm", "downskin": "40 µm"}
    guess = DRAWING.replace(structure=struts, alpha="20 µm", build_direction=(0, -1, 0), **defects)
    fit = uq.calibrate(guess, CELLS, client=LocalWorkers(1))
    print(fit.intervals.to_dataframe().T)
    theirs = slopes(CELLS, shears).mean(axis=0)
    table("shear modulus, GPa", "yz", "xz", "xy")
    row("the two cells, as segmented", *(f"{value:.3f}" for value in theirs))
    for name, model in {
        "resampled": uq.Resampled(scans=CELLS, structure=DRAWING.structure),
        "fitted": fit.model,
    }.items():
        ours = slopes([uq.sample(model, 79, seed) for seed in range(SAMPLES)], shears).mean(axis=0)
        row(name, *(f"{value:.3f} ({miss:+.0%})" for value, miss in zip(ours, ours / theirs - 1, strict=True)))


if __name__ == "__main__":
    for part in (scans, models):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
