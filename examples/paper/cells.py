"""Writes the six synthetic cells that stand for the paper's scans: python examples/paper/cells.py FOLDER

Their parameters are drawn from the distribution that the paper estimates, so the truth is known.
"""

import sys
from pathlib import Path

import numpy as np

import uqengine as uq

MEAN, DEVIATION = np.array([-1.8, -1.94, -3.21]), np.array([0.018, 0.046, 0.043])

for number, theta in enumerate(np.random.default_rng(0).normal(MEAN, DEVIATION, (6, 3)), start=1):
    thickness, alpha, length = np.exp(theta[0]), (1 + np.tanh(theta[1])) / 2, np.exp(theta[2])
    model = uq.Model(structure=uq.Octet(thickness=thickness), noise=uq.Matern(length=length, nu=2), alpha=alpha)
    uq.write_image(uq.sample(model, 128, seed=number), Path(sys.argv[1]) / f"cell{number}.tif")
    print(f"cell{number}.tif: thickness {thickness:.4f}, alpha {alpha:.5f}, length {length:.5f}")
