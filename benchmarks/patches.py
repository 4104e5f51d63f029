"""Resampled patches beside the scans that they come from, at 64³: python benchmarks/patches.py [NAME]..."""

import sys
import time

import numpy as np
import scipy.ndimage
from inputs import ELASTIC_POROUS, POROUS, ROOT, SCANS, row, table

import uqengine as uq

sys.path.insert(0, str(ROOT / "tests"))
from cases import foam

SAMPLES = 16
SOLIDS = {
    "bone": lambda: uq.read_scan(SCANS / "bone", bin=3, crop=[(0, 192)] * 3),
    "bone, grey": lambda: uq.read_scan(SCANS / "bone", bin=3, crop=[(0, 192)] * 3, partial_volume=True),
    "sandstone": lambda: uq.read_scan(SCANS / "berea.zip", crop=[(200, 328)] * 3, bin=2),
    "foam": lambda: uq.read_scan(foam(96, 160, 0.021, seed=3)[:64, :64, :64]),
    "stretched foam": lambda: uq.read_scan(
        scipy.ndimage.zoom(foam(80, 130, 0.027, seed=4)[:64, :42, :64], (1, 64 / 42, 1), order=0)
    ),
}


def measured(image):
    loads = [uq.Uniaxial(direction=axis, steps=1) for axis in np.eye(3)]
    moduli = [float(uq.deform(image, ELASTIC_POROUS, load, tolerance=0.03).young_modulus) for load in loads]
    return [*moduli, float(uq.describe(image).surface_area), float(image.mean())]


def timed(job):
    start = time.process_time()
    return job(), time.process_time() - start


if __name__ == "__main__":
    table(
        "", "the scan's E, mirrored", "the samples' E", "their mean", "area", "solid", "a sample's time over its path's"
    )
    for name in sys.argv[1:] or SOLIDS:
        scan = SOLIDS[name]()
        model, is_grey = uq.Resampled(scans=[scan]), scan.dtype.kind == "f"
        drawn = [timed(lambda seed=seed: uq.sample(model, 64, seed, partial_volume=is_grey)) for seed in range(SAMPLES)]  # noqa: B023
        theirs, found = np.array(measured(scan)), np.array([measured(sample) for sample, _ in drawn])
        ours, (sample, seconds) = found.mean(axis=0), drawn[-1]
        path = timed(lambda sample=sample: uq.deform(sample, POROUS, uq.Uniaxial()))[1]
        moduli = (", ".join(f"{value:.3g}" for value in values[:3]) for values in (theirs, ours))
        solid = f"{ours[4]:.3f} ± {found[:, 4].std(ddof=1):.3f} for {theirs[4]:.3f}"
        row(
            name,
            *moduli,
            f"{ours[:3].sum() / theirs[:3].sum() - 1:+.0%}",
            f"{ours[3] / theirs[3] - 1:+.0%}",
            solid,
            f"{seconds / path:.2f}",
        )
