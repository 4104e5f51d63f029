"""Writes the demo's synthetic scan: python scan.py FOLDER

It is an octet coupon of 2 × 2 × 2 cells of 4 mm between two plates: tilted, in air, blurred and noisy.
"""

import sys
from pathlib import Path

import tifffile
from coupon import Coupon

coupon = Coupon("octet", n=2, diameter=0.6 / 4, plate=0.25, seed=1)
grey = coupon.scan(pitch=50, air=18, cupping=0.1)
tifffile.imwrite(Path(sys.argv[1], "synthetic_coupon.tif"), grey.T)
print(f"synthetic_coupon.tif has voxels of 0.08 mm. Weighed, its lattice is {coupon.aligned(48).mean():.3f} solid.")
