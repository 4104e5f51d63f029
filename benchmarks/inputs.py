"""The inputs of the benchmarks. The real scans are in the folder that UQENGINE_SCANS names."""

import os
import warnings
from pathlib import Path

import numpy as np

import uqengine as uq

ROOT = Path(__file__).parents[1]
SCANS = Path(os.environ.get("UQENGINE_SCANS", ROOT.parent / "shared" / "scans"))
MEASURED = Path(os.environ.get("UQENGINE_MEASURED", ROOT.parent / "shared" / "measured"))
MATERIALS = {1: uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=0.6), 0: uq.Elastic(young=0.02, poisson=0.3)}
"""The paper's, whose void is a soft solid."""
POROUS = MATERIALS | {0: uq.Void()}
ELASTIC, ELASTIC_POROUS = (materials | {1: uq.Elastic(young=200, poisson=0.3)} for materials in (MATERIALS, POROUS))
GUESS = uq.Model(structure=uq.Octet(thickness=0.3), noise=uq.Matern(length=0.1, nu=2), alpha=0.1)
OCTET = GUESS.replace(thickness=0.165, alpha=0.02, length=0.04)
GYROID = uq.Model(structure=uq.Gyroid(level=0.1), noise=uq.Matern(length=0.03), alpha=0.03)

# The benchmarks measure these very effects.
warnings.filterwarnings("ignore", ".*(very soft material|members are thin)", uq.ResultWarning)


def rough_octet(n):
    with np.load(ROOT / "tests" / "data" / "octets.npz") as cells:
        return cells[f"octet_rough_{n}"] if f"octet_rough_{n}" in cells else uq.sample(OCTET, n, device="cpu").values


def other_materials():
    """At 64³."""
    yield "gyroid", uq.sample(GYROID, 64, device="cpu")
    if SCANS.exists():
        yield "Berea sandstone", uq.read_scan(SCANS / "berea.zip", crop=[(0, 128)] * 3, bin=2)
        yield "bone", uq.read_scan(SCANS / "bone", bin=3, crop=[(0, 192)] * 3)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))
