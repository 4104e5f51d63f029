"""Writes the synthetic data of docs/tutorials/b_basis.md: python coupons.py FOLDER

The coupons are extruded square grids of 5 × 5 cells of 4 mm, 10 mm deep, with rough walls of about 0.8 mm. One is
scanned, as a single slice. Nine are tested in compression; their curves are made up, and come from no simulation.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

VOXEL, PITCH, CELLS, DEPTH = 0.1, 4.0, 5, 10.0  # mm
HEIGHT = CELLS * PITCH
STRENGTHS = {"A": (44.9, 46.1, 45.2), "B": (43.6, 44.7, 43.1), "C": (45.8, 44.4, 46.4)}  # MPa, by build


def scan(rng):
    """Tilted by 2°, in air, blurred and noisy."""
    u, v = (np.indices((240, 240)) - 119.5) * VOXEL
    cos, sin = np.cos(np.radians(2)), np.sin(np.radians(2))
    points = np.array([cos * u + sin * v, cos * v - sin * u])
    to_wall = np.abs(points % PITCH - PITCH / 2).min(axis=0)
    roughness = gaussian_filter(rng.normal(size=u.shape), 3)
    solid = (to_wall < 0.39 + 0.04 * roughness / roughness.std()) & (np.abs(points).max(axis=0) < HEIGHT / 2 + 0.4)
    return (40 + 160 * gaussian_filter(solid * 1.0, 0.7) + rng.normal(0, 4, u.shape)).astype("uint8")


def test(strength, rng):
    """Rows of crosshead travel in mm and force in kN, with a toe and the compliance of a soft machine."""
    plastic = np.append(np.zeros(60), np.linspace(0, 0.06, 240))
    stress = strength * (0.96 + 0.3 * (1 - np.exp(-plastic / 0.015)) - 60 * (plastic - 0.03).clip(0) ** 2)
    stress[:60] *= np.linspace(0, 1, 60, endpoint=False)
    strain = plastic + stress / 6000 + 0.002 * (1 - np.exp(-stress / 2))
    force = stress * HEIGHT * DEPTH / 1000 + rng.normal(0, 0.004, stress.size)
    return np.column_stack([strain * HEIGHT, force])


if __name__ == "__main__":
    folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
    folder.mkdir(exist_ok=True)
    tifffile.imwrite(folder / "coupon.tif", scan(rng))
    for build, strengths in STRENGTHS.items():
        for number, strength in enumerate(strengths, 1):
            header = f"Area;{HEIGHT * DEPTH};mm2\nHeight;{HEIGHT};mm\nTravel (mm);Force (kN)"
            np.savetxt(folder / f"{build}{number}.csv", test(strength, rng), "%.4f", ";", header=header, comments="")
    shutil.copy(Path(__file__).with_name("study.toml"), folder)
