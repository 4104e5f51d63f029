"""What decides how the modulus moves with ℓ: python benchmarks/roughness.py [schemes] [limits]"""

import sys

import numpy as np
from inputs import ELASTIC, ELASTIC_POROUS, OCTET, row, table

import uqengine as uq
from uqengine.statistics.extrapolation import coarser_shapes, extrapolate

PULL = uq.Uniaxial(steps=1)


def schemes():
    table("scheme", "grid", "E at ℓ = 0.01, GPa", "at ℓ = 0.1")
    for scheme, n in (("hexahedra", 64), ("hexahedra", 128), ("hexahedra", 256), ("spectral", 64), ("spectral", 128)):
        cells = (uq.sample(OCTET.replace(alpha=0.03, length=length), n) for length in (0.01, 0.1))
        curves = (uq.deform(cell, ELASTIC, PULL, tolerance=0.01, scheme=scheme) for cell in cells)
        row(scheme, f"{n}³", *(f"{curve.young_modulus:.2f}" for curve in curves))


def modulus(model, n, seed):
    image = uq.sample(model, n, seed, partial_volume=True)
    return float(uq.deform(image, ELASTIC_POROUS, PULL, tolerance=0.005).young_modulus)


def limits():
    """Short bumps need a fine grid, but hardly scatter. A smaller α stands for a noise of less variance."""
    table("ℓ", "α", "grid", "seeds", "E on it", "extrapolated", "range", "standard error", "needed")
    for length, alpha, n, seeds in (
        (0.01, 0.01, 192, 1),
        (0.01, 0.015, 192, 1),
        (0.01, 0.03, 192, 1),
        (0.1, 0.03, 64, 20),
    ):
        model, voxels = (
            OCTET.replace(alpha=alpha, length=length),
            [n, *(shape[0] for shape in coarser_shapes((n,) * 3))],
        )
        moduli = np.array([[modulus(model, m, seed) for seed in range(seeds)] for m in voxels])
        limit, lower, upper, needed = extrapolate(moduli.mean(axis=1), voxels)
        error = f"{moduli[0].std(ddof=1) / seeds**0.5:.2f}" if seeds > 1 else ""
        found = (f"{moduli[0].mean():.2f}", f"{limit:.2f}", f"{lower:.2f} to {upper:.2f}", error, needed)
        row(length, alpha, f"{n}³", seeds, *found)


if __name__ == "__main__":
    for part in (schemes, limits):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
