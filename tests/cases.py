"""Materials, models and data that several tests share."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import uqengine as uq

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SCANS = Path(os.environ.get("UQENGINE_SCANS", ROOT.parent / "shared" / "scans"))
needs_scans = pytest.mark.skipif(not SCANS.exists(), reason="the real scans are absent: set UQENGINE_SCANS")

STEEL = uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=0.6)
VOID = uq.Elastic(young=0.02, poisson=0.3)
MATERIALS = {1: STEEL, 0: VOID}
PAPERS_GUESS = uq.Model(structure=uq.Octet(thickness=0.3), noise=uq.Matern(length=0.1, nu=2), alpha=0.1)
ROUGH_OCTET = PAPERS_GUESS.replace(thickness=0.165, alpha=0.02, length=0.04)
ROCK = uq.Model(structure=uq.Uniform(level=0.7), noise=uq.Matern(length=0.15), alpha=0.5)
TRUSS = uq.Model(
    structure=uq.Struts(nodes=[(0, 0), (1, 0), (0, 1), (1, 1)], edges=[(0, 1), (0, 2), (0, 3), (1, 2)], thickness=0.2),
    noise=uq.Matern(length=0.06),
    alpha=0.015,
)


def octet(name):
    """A reference cell, and what FANS computes on it."""
    with np.load(DATA / "octets.npz") as cells:
        results = json.loads((DATA / "octets.json").read_text()).get(name, {})
        return cells[name], {key: np.array(values) for key, values in results.items()}


def perfect(structure):
    return uq.Model(structure=structure, noise=uq.Matern(length=0.1), alpha=0)


def small_study(**changes):
    loads = [uq.Uniaxial(steps=3), uq.Uniaxial(direction=(1, 1, 1), steps=4)]
    return uq.Study(
        **{"model": ROCK, "materials": MATERIALS, "loads": loads, "shape": (8, 7, 6), "samples": 4} | changes
    )


def snapshot(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path(folder).rglob("*") if path.is_file()}
