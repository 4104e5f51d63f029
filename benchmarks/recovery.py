"""Fits to synthetic scans of known models: python benchmarks/recovery.py [octets] [structures]"""

import sys
import time

from inputs import GUESS, row, table

import uqengine as uq
from uqengine.cluster.local import LocalWorkers, pool_for
from uqengine.microstructure.model import usually_free

TRUTHS = [(0.165, 0.02, 0.04), (0.2, 0.015, 0.05), (0.14, 0.01, 0.03), (0.22, 0.03, 0.04)]
NOISE, PLANE = uq.Matern(length=0.05), (192, 192)


def rough(structure, alpha=0.015, noise=NOISE):
    return uq.Model(structure=structure, noise=noise, alpha=alpha)


HONEYCOMB = {"nodes": [(0, 0), (1 / 3, 0), (0.5, 0.5), (5 / 6, 0.5), (0.5, -0.5), (1, 0), (1, 1)], "cells": (2, 3)}
HONEYCOMB["edges"] = [(0, 1), (1, 2), (1, 4), (2, 3), (3, 5), (3, 6)]
DESIGN = uq.sample(rough(uq.BCC(thickness=0.3), alpha=0), 40)
TILTED = uq.Matern(length=0.02, lengthscales=(2.5, 1), rotation=30)
STRUCTURES = {
    "BCC": (rough(uq.BCC(thickness=0.25)), 40, None),
    "FCC": (rough(uq.FCC(thickness=0.25)), 40, None),
    "Kelvin": (rough(uq.Kelvin(thickness=0.2)), 40, None),
    "Diamond": (rough(uq.Diamond(thickness=0.2)), 40, None),
    "Gyroid": (rough(uq.Gyroid(level=0.3), alpha=0.1), 40, None),
    "Voxels": (rough(uq.Voxels(image=DESIGN, offset=0.03)), 40, None),
    "Struts (honeycomb)": (
        rough(uq.Struts(thickness=0.06, **HONEYCOMB), 0.008, NOISE.replace(length=0.02)),
        PLANE,
        None,
    ),
    "Particles": (rough(uq.Particles(count=60, radius=0.04), 0.01, NOISE.replace(length=0.015)), PLANE, None),
    "Cracks": (rough(uq.Cracks(count=40, opening=0.03), 0.006, NOISE.replace(length=0.015)), PLANE, None),
    "Uniform, rotated": (
        rough(uq.Uniform(level=0.5), 0.5, TILTED),
        PLANE,
        ["level", "length", "lengthscale_1", "rotation_1"],
    ),
    "Uniform, folded": (rough(uq.Uniform(level=-1), 0.5, uq.Matern(length=0.03, folded=True)), PLANE, None),
    "MultiPhase": (
        uq.MultiPhase(
            fields=[NOISE.replace(length=0.02), NOISE.replace(length=0.04)], weights=[[0, 0], [1, 0], [0, 1]]
        ),
        (128, 128),
        None,
    ),
}


def recover(client, name, truth, guess, shape, free, seed, **settings):
    scans, start = [uq.sample(truth, shape, 100 * seed + k) for k in range(8)], time.perf_counter()
    fit = uq.calibrate(guess, scans, free=free, client=client, seed=seed, **settings)
    errors = ", ".join(f"{key} {100 * (fit.model.parameters[key] / truth.parameters[key] - 1):+.1f} %" for key in free)
    iterations = f"{fit.history.sizes['iteration']}{'' if fit.converged else ', not converged'}"
    row(name, "×".join(map(str, scans[0].shape)), errors, iterations, f"{time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    table("truth", "8 scans of", "errors", "iterations", "time")
    with pool_for(LocalWorkers(processes=True), "auto", 0, 64) as pool:
        for seed, values in enumerate(TRUTHS if sys.argv[1:] != ["structures"] else ()):
            free = ["thickness", "alpha", "length"]
            truth = GUESS.replace(**dict(zip(free, values, strict=True)))
            recover(pool.client, f"Octet {values}", truth, GUESS, 64, free, seed)
        for seed, (name, (truth, shape, free)) in enumerate(STRUCTURES.items() if sys.argv[1:] != ["octets"] else ()):
            free = free or usually_free(truth)
            guess = truth.replace(**{key: 1.4 * truth.parameters[key] for key in free})
            recover(pool.client, name, truth, guess, shape, free, seed, tolerance=5e-4)
