"""Materials, models and data that several tests share."""

import json
import os
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest

import uqengine as uq

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SCANS = Path(os.environ.get("UQENGINE_SCANS", ROOT.parent / "shared" / "scans"))
needs_scans = pytest.mark.skipif(not SCANS.exists(), reason="the real scans are absent: set UQENGINE_SCANS")

# For tests of other things, whose images are tiny and whose voids are soft solids. Each warning has a test of its own.
toy_sized = pytest.mark.filterwarnings(
    "ignore:.*(a very soft material carries|the members are thin|A yield strength is missing|void's modulus sets"
    "|its faces do not match):uqengine.errors.ResultWarning"
)
thin = pytest.mark.filterwarnings("ignore:.*the members are thin:uqengine.errors.ResultWarning")

STEEL = uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=0.6)
VOID = uq.Elastic(young=0.02, poisson=0.3)
MATERIALS = {1: STEEL, 0: VOID}
POROUS = {1: STEEL, 0: uq.Void()}
PAPERS_GUESS = uq.Model(structure=uq.Octet(thickness=0.3), noise=uq.Matern(length=0.1, nu=2), alpha=0.1)
ROUGH_OCTET = PAPERS_GUESS.replace(thickness=0.165, alpha=0.02, length=0.04)
ROCK = uq.Model(structure=uq.Uniform(level=0.7), noise=uq.Matern(length=0.15), alpha=0.5)
TRUSS = uq.Model(
    structure=uq.Struts(nodes=[(0, 0), (1, 0), (0, 1), (1, 1)], edges=[(0, 1), (0, 2), (0, 3), (1, 2)], thickness=0.2),
    noise=uq.Matern(length=0.06),
    alpha=0.015,
)


Coupon = runpy.run_path(str(ROOT / "examples" / "demo" / "coupon.py"))["Coupon"]
SQUARE_GRID = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1)], edges=[(0, 1), (0, 2)], thickness=0.2)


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


def foam(n, cells=60, radius=0.02, seed=0):
    """The edges of a periodic Voronoi tessellation as round struts. It shares no code with the product."""
    from scipy.spatial import KDTree, Voronoi

    shifts = np.array(list(np.ndindex(3, 3, 3))) - 1
    diagram = Voronoi((np.random.default_rng(seed).random((cells, 3)) + shifts[:, None]).reshape(-1, 3))
    edges = {tuple(sorted(pair)) for face in diagram.ridge_vertices if -1 not in face for pair in _sides(diagram, face)}
    ends = diagram.vertices[np.array(sorted(edges))]
    ends = ends[(np.abs(ends.mean(axis=1) - 0.5) <= 0.5).all(axis=1)]
    points = np.vstack([np.linspace(a, b, 2 + int(4 * n * np.linalg.norm(a - b))) for a, b in ends])
    centres = (np.indices((n,) * 3).reshape(3, -1).T + 0.5) / n
    distance, _ = KDTree(points % 1 % 1, boxsize=1).query(centres, distance_upper_bound=radius)
    return np.isfinite(distance).reshape(n, n, n).astype(np.uint8)


def _sides(diagram, face):
    """Of a convex face, whose corners may come in any order."""
    corners = diagram.vertices[face] - diagram.vertices[face].mean(axis=0)
    u, v, _ = np.linalg.svd(corners)[2]
    ring = np.array(face)[np.argsort(np.arctan2(corners @ u, corners @ v))].tolist()
    return zip(ring, ring[1:] + ring[:1], strict=True)


def isotropic_stiffness(lame, shear):
    stiffness = np.diag([2.0 * shear] * 3 + [shear] * 3)
    stiffness[:3, :3] += lame
    return stiffness


def write_test(path, strain, stress):
    """As a testing machine would, with many rows."""
    fine = np.union1d(np.linspace(0, abs(strain[-1]), 400), np.abs(strain))
    rows = np.column_stack([100 * fine, np.interp(fine, np.abs([0, *strain]), np.abs([0, *stress]))])
    np.savetxt(path, rows, "%.7f", ",", header="Strain (%),Stress (MPa)", comments="")
    return path


def warnings_of(call, *arguments, **keywords):
    """Its result, and the text of all that it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", uq.ResultWarning)
        return call(*arguments, **keywords), [str(warning.message) for warning in caught]
