"""Default settings against a tight float64 run: python benchmarks/accuracy.py [32] [64] [128] [others] [porous]"""

import sys

import numpy as np
from inputs import MATERIALS, OCTET, POROUS, SCANS, other_materials, rough_octet, row, table

import uqengine as uq

TIGHT = {"tolerance": 1e-4, "precision": "float64"}
DIRECTIONS = ((1, 0, 0), (1, 1, 0), (1, 1, 1))


def errors(phase, direction, materials=MATERIALS, **options):
    default, tight = (
        uq.deform(phase, materials, uq.Uniaxial(direction=direction), **options, **how) for how in ({}, TIGHT)
    )
    return [
        float(abs(default[name] / tight[name] - 1).max()) for name in ("young_modulus", "stress", "tangent_modulus")
    ]


def report(name, found):
    row(name, *(f"{100 * worst:.3f} %" for worst in np.max(found, axis=0)))


if __name__ == "__main__":
    asked = sys.argv[1:] or ["32", "64", "128", "others", "porous"]
    table("worst error at any step", "Young's modulus", "stress", "tangent modulus")
    for n in map(int, filter(str.isdecimal, asked)):
        report(f"rough octet, {n}³, three directions", [errors(rough_octet(n), direction) for direction in DIRECTIONS])
    for name, phase in other_materials() if "others" in asked else ():
        report(f"{name}, 64³", [errors(phase, DIRECTIONS[0], boundary="periodic")])
    if "porous" in asked:
        grey, bone = (
            uq.sample(OCTET, 48, partial_volume=True),
            uq.read_scan(uq.read_scan(SCANS / "bone"), bin=5, partial_volume=True),
        )
        for name, phase, boundary in (
            ("rough octet, 32³, binary", rough_octet(32), "periodic"),
            ("rough octet, 48³, grey", grey, "periodic"),
            ("the same between platens", grey, "platens"),
            ("bone, 40³, grey, mirrored", bone, "mirror"),
            ("the same between platens", bone, "platens"),
        ):
            report(f"Void: {name}", [errors(phase, DIRECTIONS[0], POROUS, boundary=boundary)])
