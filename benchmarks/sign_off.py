"""Buckling, hot spots and conduction against known answers: python benchmarks/sign_off.py [octet] [cost] ..."""

import sys
import time
import warnings

import numpy as np
from inputs import ROOT, row, table

import uqengine as uq
from uqengine.analyses.one_image import case_of
from uqengine.mechanics.problem.slenderness import buckling_strain

sys.path.insert(0, str(ROOT / "tests"))
from analyses import frames
from analyses.cavities import averaged_peak, ball
from cases import perfect

UNIT = {1: uq.Elastic(young=1, poisson=0.3), 0: uq.Void()}
PUSH = uq.Uniaxial(strain=-0.01)


def off(found, expected):
    return f"{100 * (float(found) / expected - 1):+.1f} %"


def columns():
    table("clamped column, 25 diameters long", "beside Euler")
    for diameter in (3, 4, 6, 8):
        for name, section in (("grey", ball(10, diameter / 2, 2, 16)), ("binary", ball(10, diameter / 2, 2) > 0.5)):
            rod = np.repeat(section[None], 25 * diameter, axis=0)
            area = uq.deform(rod, UNIT, PUSH, boundary="platens").area
            force = uq.buckle(rod, UNIT, PUSH, boundary="platens").critical_stress * area
            stepped = (section * ((np.arange(10) - 4.5) ** 2 + 1 / 12)).sum()  # A binary section is not round.
            inertia = np.pi * diameter**4 / 64 if name == "grey" else stepped
            row(f"{name} rod of {diameter} voxels", off(force, 4 * np.pi**2 * inertia / len(rod) ** 2))


def grids():
    table("square grid: pitch over wall", "beside the frame", "wave")
    for n in (60, 120, 240):
        walls = np.arange(n) < 4
        found = uq.buckle(walls[:, None] | walls, UNIT, PUSH, boundary="periodic")
        row(n // 4, off(found.critical_stress, frames.square_grid(4 / n, 0.3)[0]), found.wave.values)


def octet():
    table("strut over cell", "voxels in a strut", "frame, joints rigid over a radius", "frame, point joints", "wave")
    for thickness, n in ((0.07, 64), (0.07, 96), (0.05, 128)):
        found = uq.buckle(uq.sample(perfect(uq.Octet(thickness=thickness)), n, partial_volume=True), UNIT, PUSH)
        errors = (off(found.critical_stress, frames.octet(thickness, joint=a)[0]) for a in (thickness / 2, 0))
        row(thickness, f"{thickness * n:.1f}", *errors, found.wave.values)


def cost():
    table("rough sample", "solid", "CPU seconds", "iterations", "members' strain at buckling", "the cheap guess")
    cases = [(uq.Octet(thickness=0.12), 32), (uq.Octet(thickness=0.1), 64), (uq.Kelvin(thickness=0.12), 48)]
    for structure, n in [*cases, (uq.BCC(thickness=0.12), 48)]:
        image = uq.sample(uq.Model(structure=structure, noise=uq.Matern(length=0.05), alpha=0.005), n)
        start = time.process_time()
        found = uq.buckle(image, UNIT, PUSH)
        seconds = time.process_time() - start
        peak = -uq.deform(image, UNIT, PUSH.replace(steps=1), fields=True).local_stress.values[:3].sum(axis=0)
        applied = 0.01 * float(uq.deform(image, UNIT, PUSH).young_modulus)
        strain = np.quantile(peak[image.values > 0], 0.9) * float(found.critical_stress) / applied
        guess = buckling_strain(case_of(image, UNIT, "periodic").body, PUSH)
        cells = f"{float(image.mean()):.3f}", f"{seconds:.0f}", int(found.iterations), f"{strain:.3f}", f"{guess:.3f}"
        row(f"{structure.kind}, {n}³", *cells)


def spots():
    table("cavity", "radius in voxels", "length in voxels", "closed form", "binary", "grey")
    for name, ndim, radii, box, share in (("hole", 2, (8, 16, 32), 24, 0.5), ("pore", 3, (6, 8, 12), 8, 0.75)):
        for radius in radii:
            shares, exact = 1 - ball(box * radius, radius, ndim, 3), averaged_peak(share, ndim)
            found = (
                uq.hot_spots(image, UNIT, uq.Uniaxial(), length=share * radius) for image in (shares > 0.5, shares)
            )
            row(name, radius, share * radius, f"{exact:.3f}", *(off(each.worst, exact) for each in found))


def conduction():
    contrasts = (0, 0.1, 10, 1000)
    table("a sphere beside Maxwell", *(f"{inner} times the matrix" for inner in contrasts))
    for n, radius in ((32, 9), (64, 18)):
        for name, image in (("grey", ball(n, radius, 3)), ("binary", ball(n, radius, 3) > 0.5)):
            dipoles = (image.mean() * (inner - 1) / (inner + 2) for inner in contrasts)
            found = (uq.conduct(image, {0: 1, 1: inner}).conductivity[0, 0] for inner in contrasts)
            row(f"{name}, {n}³", *(off(k, 1 + 3 * d / (1 - d)) for k, d in zip(found, dipoles, strict=True)))
    table("a grey octet", "conductivity", "CPU seconds")
    for n in (24, 32, 48, 64, 96):
        image, start = uq.sample(perfect(uq.Octet(thickness=0.12)), n, partial_volume=True), time.process_time()
        found = float(uq.conduct(image, {0: 0, 1: 1}).conductivity[0, 0])
        row(f"{n}³", f"{found:.4f}", f"{time.process_time() - start:.1f}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the members are thin")
    for part in (columns, grids, octet, cost, spots, conduction):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
