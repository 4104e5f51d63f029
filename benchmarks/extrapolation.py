"""Extrapolated coarse grids against fine ones, in half an hour: python benchmarks/extrapolation.py [cell …]"""

import sys
from functools import cache
from typing import NamedTuple

import numpy as np
from inputs import POROUS, row, table

import uqengine as uq
from uqengine.mechanics.solver.tolerance import EXTRAPOLATION_TOLERANCE
from uqengine.statistics.extrapolation import coarser_shapes, extrapolate

SHAPES = (24, 32, 48, 64, 96, 128)
PORES = {0: POROUS[1], 1: uq.Void()}
COMPOSITE = {1: uq.Elastic(young=400, poisson=0.2), 0: uq.J2(young=20, poisson=0.35, yield_stress=0.04, hardening=0.5)}
TRUSS = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1), (1, 1)], edges=[(0, 1), (0, 2), (0, 3), (1, 2)], thickness=0.1)


class Cell(NamedTuple):
    structure: uq.Structure
    alpha: float = 0
    length: float = 0.04
    materials: dict = POROUS
    strain: float = 0.006
    ndim: int = 3


CELLS = {
    "perfect octet": Cell(uq.Octet(thickness=0.165)),
    "rough octet": Cell(uq.Octet(thickness=0.165), 0.02),
    "rough BCC": Cell(uq.BCC(thickness=0.16), 0.008, strain=0.012),
    "rough Kelvin": Cell(uq.Kelvin(thickness=0.14), 0.008, strain=0.009),
    "gyroid": Cell(uq.Gyroid(level=0.1)),
    "rock": Cell(uq.Uniform(level=0.8), 0.5),
    # The order was chosen on the cells above.
    "perfect BCC": Cell(uq.BCC(thickness=0.2), strain=0.012),
    "perfect Kelvin": Cell(uq.Kelvin(thickness=0.17), strain=0.009),
    "Diamond": Cell(uq.Diamond(thickness=0.18), 0.01, strain=0.009),
    "FCC": Cell(uq.FCC(thickness=0.16), 0.005),
    "round pores": Cell(uq.Particles(count=20, radius=0.14), materials=PORES),
    "composite": Cell(uq.Particles(count=12, radius=0.16), 0.01, materials=COMPOSITE),
    "coarse rock": Cell(uq.Uniform(level=0.6), 0.5, 0.08),
    "thin octet": Cell(uq.Octet(thickness=0.07), 0.004),
    "thinner octet": Cell(uq.Octet(thickness=0.05), 0.002),
    "2D truss": Cell(TRUSS, 0.008, ndim=2),
    "2D composite": Cell(uq.Particles(count=12, radius=0.09), 0.005, materials=COMPOSITE, ndim=2),
    "2D rock": Cell(uq.Uniform(level=1.0), 0.5, ndim=2),
}


@cache
def solved(name, n, grey=True, tolerance=EXTRAPOLATION_TOLERANCE):
    """Young's modulus and the yield strength along x."""
    cell = CELLS[name]
    model = uq.Model(structure=cell.structure, noise=uq.Matern(length=cell.length), alpha=cell.alpha)
    image = uq.sample(model, (n,) * cell.ndim, 1, partial_volume=grey)
    curve = uq.deform(image, cell.materials, uq.Uniaxial(strain=cell.strain, steps=6), tolerance=tolerance)
    return np.array([curve.young_modulus, curve.yield_strength])


def bracketed_limit(name):
    """The finest binary grid, the limit of the two finest grey ones at the order 1.3, and the finest grey one."""
    fine, finest = (128, 192) if CELLS[name].ndim == 3 else (512, 1024)
    tolerance = 2e-3 if CELLS[name].ndim == 3 else 1e-3
    binary, grey = (solved(name, finest, shares, tolerance) for shares in (False, True))
    return binary, grey - (solved(name, fine, True, 1e-3) - grey) / ((finest / fine) ** 1.3 - 1), grey


def extrapolated(name, n):
    voxels = [n, *(shape[0] for shape in coarser_shapes((n,) * CELLS[name].ndim))]
    return extrapolate([solved(name, m) for m in voxels], voxels)


def percent(values, limit):
    return ", ".join(f"{100 * error:+.1f}".replace("-", "−") for error in np.ravel(values / limit - 1))


def at_64(names):
    table("cell", "limit: E, yield", "finest binary", "finest grey", "grey 64", "extrapolated", "range of E", "needed")
    for name in names:
        (binary, limit, grey), found = bracketed_limit(name), extrapolated(name, 64)
        errors = (percent(values, limit) for values in (binary, grey, solved(name, 64), found.limit))
        ends = percent(np.array([found.lower[0], found.upper[0]]), limit[0])
        row(name, f"{limit[0]:.4g}, {1000 * limit[1]:.4g}", *errors, ends, found.needed.max() or "")


def by_shape(names):
    table("shape", "median error", "worst", "median width", "held", "too coarse", "neither held nor too coarse")
    limits = np.array([bracketed_limit(name)[1] for name in names])
    known = np.isfinite(limits)
    for n in SHAPES:
        limit, lower, upper, needed = np.array([extrapolated(name, n) for name in names]).swapaxes(0, 1)[:, known]
        errors, widths = abs(limit / limits[known] - 1), (upper - lower) / limits[known]
        held = (lower <= limits[known]) & (limits[known] <= upper)
        shares = (f"{100 * share:.1f} %" for share in (np.nanmedian(errors), np.nanmax(errors), np.nanmedian(widths)))
        row(n, *shares, f"{held.sum()} of {held.size}", np.count_nonzero(needed), np.sum(~held & (needed == 0)))


if __name__ == "__main__":
    at_64(sys.argv[1:] or CELLS)
    by_shape(sys.argv[1:] or CELLS)
