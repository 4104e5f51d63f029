"""Default settings against a tight float64 run.

python benchmarks/accuracy.py [32] [64] [128] [others] [porous] [thin] [sweep]
"""

import sys

import numpy as np
import scipy.linalg
from inputs import MATERIALS, OCTET, POROUS, SCANS, other_materials, rough_octet, row, table

import uqengine as uq
from uqengine.voxels.grid import member_width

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


def grey_sample(structure, n, alpha, length=0.04):
    model = uq.Model(structure=structure, noise=uq.Matern(length=length), alpha=alpha)
    return uq.sample(model, n, 7, partial_volume=True)


def thin_images():
    """None of them was used to choose the constants of the relaxed tolerance."""
    yield "Diamond, 48³", grey_sample(uq.Diamond(thickness=0.08), 48, 0.006)
    yield "FCC, 40³", grey_sample(uq.FCC(thickness=0.08), 40, 0.008)
    yield "Schwarz sheet, 48³", grey_sample(uq.TPMS(surface="primitive", level=0.15), 48, 0.02)
    yield "random solid, 40³", grey_sample(uq.Uniform(level=-0.6), 40, 0.5, 0.07)
    yield "octet, 40³, binary", uq.sample(OCTET.replace(thickness=0.12, alpha=0.01), 40, 7)
    if SCANS.exists():
        yield (
            "a corner of the bone, 40³",
            uq.read_scan(SCANS / "bone", bin=3, crop=[(80, 200)] * 3, partial_volume=True),
        )


def thin():
    """The stiffness's errors are the least and the greatest under any strain. The reference has a tolerance of 5e-4."""
    table("with `Void`", "member width", "iterations at 1e-3", "by default", "stated error", "error of the stiffness")
    for name, image in thin_images():
        tight, strict, default = (uq.homogenize(image, POROUS, tolerance=own) for own in (5e-4, 1e-3, None))
        ratios = scipy.linalg.eigh(default.stiffness.values, tight.stiffness.values, eigvals_only=True)
        counts = f"{member_width(image.values):.1f}", int(strict.iterations), int(default.iterations)
        row(name, *counts, f"{default.solver_error.item():.2%}", f"{ratios[0] - 1:+.2%} to {ratios[-1] - 1:+.2%}")
    table("10-step path, against 1e-3", "iterations at 1e-3", "by default", "E", "stress", "tangent modulus")
    for name, image in thin_images():
        strict, default = (uq.deform(image, POROUS, uq.Uniaxial(steps=10), tolerance=own) for own in (1e-3, None))
        found = (abs(default[key] / strict[key] - 1).max() for key in ("young_modulus", "stress", "tangent_modulus"))
        row(name, int(strict.iterations), int(default.iterations), *(f"{float(error):.2%}" for error in found))


def sweep():
    """Small steps of the thickness of thin, rough struts, on one seed."""
    images = [grey_sample(uq.Octet(thickness=thickness), 40, 0.012) for thickness in 0.1 * 1.01 ** np.arange(8)]
    load = uq.Uniaxial(steps=1, strain=1e-5)
    strict, default = (
        np.diff(np.log([uq.deform(image, POROUS, load, tolerance=own).young_modulus for image in images]))
        for own in (1e-3, None)
    )
    table("mean change of E between points", "largest error of a change")
    row(f"{strict.mean():.2%}", f"{np.abs(default - strict).max():.2%}")


if __name__ == "__main__":
    asked = sys.argv[1:] or ["32", "64", "128", "others", "porous", "thin", "sweep"]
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
    for part in (thin, sweep):
        if part.__name__ in asked:
            part()
