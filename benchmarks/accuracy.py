"""Default settings against a tight float64 run: python benchmarks/accuracy.py [octets] [others]"""

import sys

import numpy as np
from inputs import MATERIALS, OCTET, other_materials, row, table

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
    table("worst error at any step", "Young's modulus", "stress", "tangent modulus")
    for n, count in ((32, 6), (64, 3), (128, 3)) if sys.argv[1:] != ["others"] else ():
        report(f"{count} rough octets, {n}³", [errors(uq.sample(OCTET, n, k), DIRECTIONS[k % 3]) for k in range(count)])
    for name, phase in other_materials() if sys.argv[1:] != ["octets"] else ():
        report(f"{name}, 64³", [errors(phase, DIRECTIONS[0])])
