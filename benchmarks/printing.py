"""The model of printing against coupons with a known truth: python benchmarks/printing.py [struts] [sheets] [recovery]

The coupons come from two generators that share no code with uqengine. The sheets need `cylinder.py`, in the folder that
UQENGINE_COUPONS names. No setting was chosen on the seeds below.
"""

import os
import runpy
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from inputs import ROOT, row, table

import uqengine as uq
from uqengine.cluster.local import LocalWorkers

COUPONS = Path(os.environ.get("UQENGINE_COUPONS", ROOT.parent / "shared" / "coupons"))
Coupon = runpy.run_path(str(ROOT / "examples" / "demo" / "coupon.py"))["Coupon"]
TITANIUM = {1: uq.J2(young=110e3, poisson=0.33, yield_stress=950, hardening=1500), 0: uq.Void()}
COLUMNS = ("E across", "E along", "yield across", "yield along")
STRUT_SEEDS, SHEET_SEEDS, OTHER_SEEDS = (11, 12, 13), (14, 15, 16), (21, 22)
SAMPLES, VOXELS = 100, 32
warnings.simplefilter("ignore", uq.ResultWarning)


def responses(images, strain=0.024):
    """Across and along the build direction."""
    loads = [uq.Uniaxial(direction=axis, strain=strain, steps=10) for axis in np.eye(3)[[0, 2]]]
    curves = ([uq.deform(one, TITANIUM, load, boundary="periodic", tolerance=0.01) for load in loads] for one in images)
    found = [[curve[name] for name in ("young_modulus", "yield_strength") for curve in pair] for pair in curves]
    assert np.isfinite(found).all()
    return np.array(found, float)


def samples(model, count=SAMPLES, voxels=VOXELS, first=0):
    return (uq.sample(model, voxels, first + seed, partial_volume=True) for seed in range(count))


def fitted(structure, scans):
    guess = uq.Model(structure=structure, noise=uq.Matern(length=0.06), alpha=0.006, waviness=0.008, downskin=0.01)
    fit = uq.calibrate(guess, scans, client=LocalWorkers(1))
    assert fit.converged
    return fit


def from_raw_scan(structure, grey, true_cells):
    """With the weighed density. The beam hardening is removed if a warning advises that."""
    reading = {"solid_fraction": float(np.mean(true_cells)), "partial_volume": True}
    cells = uq.align(grey, structure, **reading)
    if any("level_brightness" in warning for warning in cells.attrs.get("warnings", ())):
        cells = uq.align(grey, structure, **reading, level_brightness=True)
    return fitted(structure, cells).model


def compared(name, found, true):
    pairs = zip(found.mean(0) / true.mean(0) - 1, found.std(0, ddof=1) / true.std(0, ddof=1), strict=True)
    row(name, *(f"{100 * miss:+.1f} %, {ratio:.2f}" for miss, ratio in pairs))


def strut_cells(**coupon):
    fine = np.array(Coupon(**coupon).cells(2 * VOXELS))
    return list(fine.reshape(-1, *(VOXELS, 2) * 3).mean(axis=(2, 4, 6), dtype=np.float32))


def struts():
    table("error of the mean, ratio of standard deviations", *COLUMNS)
    models, pooled = [], []
    for seed in STRUT_SEEDS:
        cells = strut_cells(seed=seed)
        models.append(from_raw_scan(uq.Octet(thickness=0.15), Coupon(seed=seed).scan(), cells))
        pooled.append((responses(samples(models[-1], first=1000 * seed)), responses(cells)))
        compared(f"octet, coupon {seed}", *pooled[-1])
    compared("octet, all three", *map(np.vstack, zip(*pooled, strict=True)))

    def carried(name, change, strain, **coupon):
        true = responses((cell for seed in OTHER_SEEDS for cell in strut_cells(seed=seed, **coupon)), strain)
        found = [responses(samples(change(model), 50, first=1000 * n), strain) for n, model in enumerate(models)]
        for seed, own in zip(STRUT_SEEDS, found, strict=True):
            compared(f"{name}, from coupon {seed}", own, true)

    def as_bcc(model):
        return model.replace(structure=uq.BCC(thickness=model.structure.thickness, broken=model.structure.broken))

    carried("25 % thicker", lambda m: m.replace(thickness=1.25 * m.structure.thickness), 0.024, diameter=0.1875)
    carried("BCC", as_bcc, 0.05, kind="bcc")


def sheets():
    cylinder = runpy.run_path(str(COUPONS / "cylinder.py"))

    def true_cells(**build):
        block = cylinder["true_cells"](VOXELS, **build)
        return list(block.reshape((2, VOXELS) * 3).transpose(0, 2, 4, 1, 3, 5).reshape(8, *(VOXELS,) * 3))

    table("error of the mean, ratio of standard deviations", *COLUMNS)
    models, pooled = [], []
    for seed in SHEET_SEEDS:
        cells = true_cells(seed=seed)
        models.append(from_raw_scan(uq.TPMS(surface="gyroid", level=0.45), cylinder["grey_scan"](seed=seed), cells))
        pooled.append((responses(samples(models[-1], 60, first=1000 * seed)), responses(cells)))
        compared(f"gyroid, coupon {seed}", *pooled[-1])
    compared("gyroid, all three", *map(np.vstack, zip(*pooled, strict=True)))

    for name, form, level in (("25 % thicker", "sheet", 0.5625), ("network", "network", -0.6)):
        true = responses((cell for seed in OTHER_SEEDS for cell in true_cells(seed=seed, form=form, level=level)), 0.03)
        for seed, model in zip(SHEET_SEEDS, models, strict=True):
            # The printer moves the surface by as much as it did on the coupon.
            structure = uq.TPMS(surface="gyroid", form=form, level=level + model.structure.level - 0.45)
            found = responses(samples(model.replace(structure=structure), 16, first=1000 * seed), 0.03)
            compared(f"{name}, from coupon {seed}", found, true)


def recovery():
    """From 27 cells of 48³ voxels. A star marks an interval that misses the true value."""
    known = {"noise": uq.Matern(length=0.05), "alpha": 0.005, "waviness": 0.01, "waviness_length": 0.17}
    known |= {"downskin": 0.025, "downskin_roughness": 0.01, "overhang_exponent": 2.5, "cell_variation": 0.008}
    truths = {
        "octet": uq.Model(structure=uq.Octet(thickness=0.16), oversizing=0.2, member_variation=0.012, **known),
        "gyroid": uq.Model(structure=uq.TPMS(surface="gyroid", thickness=0.1), **known),
    }
    table("cell", "errors", "iterations", "CPU time")
    for name, truth in truths.items():
        scans = list(samples(truth, 27, 48, first=7000))
        drawn = truth.structure.replace(thickness=0.9 * truth.structure.thickness)
        start = time.process_time()
        fit = fitted(drawn, scans)
        seconds, errors = time.process_time() - start, []
        for key, (estimate, lower, upper) in ((key, values.values) for key, values in fit.intervals.items()):
            if true := truth.parameters[key]:
                errors.append(f"{key} {100 * (estimate / true - 1):+.1f} %{'' if lower <= true <= upper else '*'}")
        row(name, ", ".join(errors), fit.history.sizes["iteration"], f"{seconds:.0f} s")


if __name__ == "__main__":
    for part in (struts, sheets, recovery):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
