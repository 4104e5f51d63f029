"""Default settings against a tight float64 run: python benchmarks/accuracy.py [32] [64] [128] [others]"""

import sys

import numpy as np
from inputs import MATERIALS, other_materials, rough_octet, row, table

import uqengine as uq

TIGHT = {"tolerance": 1e-4, "precision": "float64"}
DIRECTIONS = ((1, 0, 0), (1, 1, 0), (1, 1, 1))


def errors(phase, direction):
    default, tight = (uq.deform(phase, MATERIALS, uq.Uniaxial(direction=direction), **how) for how in ({}, TIGHT))
    return [
        float(abs(default[name] / tight[name] - 1).max()) for name in ("young_modulus", "stress", "tangent_modulus")
    ]


def report(name, found):
    row(name, *(f"{100 * worst:.3f} %" for worst in np.max(found, axis=0)))


if __name__ == "__main__":
    asked = sys.argv[1:] or ["32", "64", "128", "others"]
    table("worst error at any step", "Young's modulus", "stress", "tangent modulus")
    for n in map(int, filter(str.isdecimal, asked)):
        report(f"rough octet, {n}³, three directions", [errors(rough_octet(n), direction) for direction in DIRECTIONS])
    for name, phase in other_materials() if "others" in asked else ():
        report(f"{name}, 64³", [errors(phase, DIRECTIONS[0])])
