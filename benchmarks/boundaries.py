"""Boundaries, voids and partial volumes against known answers: python benchmarks/boundaries.py [foam] [voids] [bone]"""

import sys

import numpy as np
from inputs import ELASTIC_POROUS, ROOT, SCANS, row, table
from scipy.ndimage import gaussian_filter

import uqengine as uq

sys.path.insert(0, str(ROOT / "tests"))
from cases import foam as voronoi_foam

ALONG_Z = uq.Uniaxial(direction=(0, 0, 1), steps=1)


def moduli(image, materials=ELASTIC_POROUS, **options):
    return uq.young_modulus(uq.homogenize(image, materials, **options).stiffness, np.eye(3)).values


def foam():
    table("seed", "solid", "the whole: E, area", "crops: E, area", "wrapped crops: E, area")
    for seed in range(3):
        whole = voronoi_foam(128, cells=120, radius=0.023, seed=seed)
        crops = [uq.read_scan(whole, crop=[(64 * n, 64 * n + 64) for n in corner]) for corner in np.ndindex(2, 2, 2)]
        cells = []
        for images, boundary in (([uq.read_scan(whole)], "auto"), (crops, "auto"), (crops, "periodic")):
            modulus = np.mean([moduli(image, boundary=boundary, tolerance=4e-3) for image in images])
            area = np.mean([uq.describe(image, boundary=boundary).surface_area * 128 / len(image) for image in images])
            cells.append(f"{modulus:.3f}, {area:.2f}")
        row(seed, f"{whole.mean():.3f}", *cells)


def voids():
    images = {
        "BCC, 5 % solid, 48³": uq.sample(uq.Model(structure=uq.BCC(thickness=0.1), noise={"length": 1}, alpha=0), 48),
        "foam, 64³": voronoi_foam(64, cells=20, radius=0.045),
        "bone, 64³": uq.read_scan(SCANS / "bone", crop=[(0, 192)] * 3, bin=3),
    }
    table("E along z", "Void, float32", "a void of 1e-9, float64", "a void of 1e-4")
    for name, image in images.items():
        soft = [uq.Elastic(young=200 * share, poisson=0.3) for share in (1e-9, 1e-4)]
        found = [uq.deform(image, ELASTIC_POROUS | {0: void}, ALONG_Z, tolerance=1e-3) for void in (uq.Void(), *soft)]
        row(name, *(f"{float(curve.young_modulus):.5g} in {int(curve.iterations)} iterations" for curve in found))


def bone():
    grey = uq.read_scan(SCANS / "bone", keep_labels=True).values.astype(np.float32)
    published = uq.read_scan(gaussian_filter(grey, 1), threshold=63)
    table("as for ParOSol, 200³", "E along z over the solid's")
    for boundary in ("platens", "mirror", "periodic"):
        row(
            boundary,
            f"{float(uq.deform(published, ELASTIC_POROUS, ALONG_Z, boundary=boundary).young_modulus) / 200:.4f}",
        )

    coarse_scanner = grey.reshape(50, 4, 50, 4, 50, 4).mean(axis=(1, 3, 5))
    readings = {
        "Otsu's threshold, 200³": (grey, {}),
        "the same, binned to 50³": (grey, {"bin": 4}),
        "partial volumes, binned to 50³": (grey, {"bin": 4, "partial_volume": True}),
        "grey values binned to 50³ first, and a threshold": (coarse_scanner, {}),
        "the same, with partial volumes": (coarse_scanner, {"partial_volume": True}),
    }
    table("", "solid", "E along z")
    for name, (values, options) in readings.items():
        scan = uq.read_scan(values, **options)
        row(name, f"{scan.solid_fraction:.3f}", f"{float(uq.deform(scan, ELASTIC_POROUS, ALONG_Z).young_modulus):.2f}")


if __name__ == "__main__":
    for part in (foam, voids, bone):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
