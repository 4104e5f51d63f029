"""Corrections, design values and comparisons against known truths: python benchmarks/evidence.py [PART]...

The parts are correction, design and comparison. The material is a plane truss, whose true parts come from a generator
of their own. Each study is solved once. A repeat then gives it other tests or weighings, which takes no solve.
"""

import itertools
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.ndimage
from inputs import row, table

import uqengine as uq
from uqengine.cluster.local import LocalWorkers, pool_for
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.budget.total import answer_of
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence
from uqengine.studies.lab_tests.tables import SpecimenTest, read_for_study
from uqengine.studies.prediction.comparison import ratio_of
from uqengine.studies.prediction.part import part_values

VOXELS, CELLS, THIN, THICK = 32, 3, 0.17, 0.23
MATERIALS = {1: uq.J2(young=100e3, poisson=0.3, yield_stress=600, hardening=1500), 0: uq.Void()}
LOAD, TEST = (uq.Uniaxial(direction=(0, 1), strain=-strain, steps=steps) for strain, steps in ((0.02, 8), (0.05, 20)))
TRUSS = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1)], edges=[(0, 1), (0, 2), (1, 2)], thickness=THIN)


def true_part(thickness, cells, random=None, roughness=0.008):
    """Shares of solid, from the distance to the three families of struts on a finer grid."""
    x, y = (np.indices((4 * VOXELS * cells,) * 2) + 0.5) / (4 * VOXELS)
    distance = np.min([abs(at - np.rint(at)) / scale for at, scale in ((x, 1), (y, 1), (x + y, 2**0.5))], axis=0)
    if random:
        noise = scipy.ndimage.gaussian_filter(random.normal(size=x.shape), 0.2 * VOXELS, mode="wrap")
        distance += roughness * noise / noise.std()
    shares = ((thickness / 2 - distance) * 4 * VOXELS + 0.5).clip(0, 1)
    return shares.reshape(VOXELS * cells, 4, -1, 4).mean(axis=(1, 3)).astype(np.float32)


def solved(image, load=LOAD, boundary="periodic"):
    return uq.deform(image, MATERIALS, load, boundary=boundary, device="cpu")


def write_test(path, curve, factor):
    """A factor on both stress and strain is one on the solid's strength. The machine adds its own travel."""
    strain, stress = (factor * np.append(0, np.abs(curve[name])) for name in ("strain", "stress"))
    rows = np.union1d(np.linspace(0, strain[-1], 300), strain)
    stress = np.interp(rows, strain, stress)
    np.savetxt(path, np.c_[100 * (rows + stress / 3e4), stress], "%.6f", ",", header="Strain (%),Stress (MPa)")
    return {"path": path, "mode": "compression", "crosshead": True, "cells": CELLS}


def study_of(thickness, roughness=0.0, **keys):
    model = uq.Model(structure=TRUSS.replace(thickness=thickness), noise=uq.Matern(length=0.07), alpha=roughness)
    usual = {"model": model, "samples": 12 if roughness else 2, "partial_volume": True, "baselines": False}
    return uq.Study(materials=MATERIALS, loads=[LOAD], shape=(VOXELS,) * 2, fields=[], **usual | keys)


def run(study, store, client):
    uq.run(study, store, client, device="cpu")
    return {name: group.compute() for name, group in open_groups(Location.of(store)).items()}


def given(groups, tests=(), weighings=(), correction=()):
    """What the store would hold after a run with this evidence."""
    attrs = dict(groups[""].attrs)
    read = [read_for_study(SpecimenTest(**test), 2, "") for test in tests]
    attrs["tests"] = [test.replace(specimen=attrs["tests"][0]["specimen"]).model_dump() for test in read]
    attrs["correction"] = [evidence.model_dump() for evidence in correction]
    keys = {"tests": [test | {"path": "test.csv"} for test in tests], "weighings": list(weighings)}
    attrs["study"] = json.dumps(json.loads(attrs["study"]) | keys)
    return Findings(groups | {"": groups[""].assign_attrs(attrs)})


def correction(folder, client, truths=20, repeats=5):
    """Three tests of the thin design, which scatter by 3 %, correct it and the thick one."""
    first = write_test(folder / "0.csv", solved(true_part(THIN, CELLS), TEST, "platens"), 1)
    tested = run(study_of(THIN, tests=[first]), folder / "thin.zarr", client)
    carried = run(study_of(THICK, correction=folder / "thin.zarr"), folder / "thick.zarr", client)
    table("hidden", "repeats", "tested design: held", "half width", "other design: held", "half width")
    for seed, hidden in enumerate(("offset", "strength factor", "both")):
        random, found = np.random.default_rng(seed), []
        for _ in range(truths):
            offset = random.uniform(0.005, 0.035) * (hidden != "strength factor")
            factor = random.uniform(0.7, 0.95) if hidden != "offset" else 1
            specimen = solved(true_part(THIN - offset, CELLS), TEST, "platens")
            weaker = MATERIALS | {1: MATERIALS[1].replace(yield_stress=600 * factor)}
            true = [uq.deform(true_part(own - offset, 1), weaker, LOAD, device="cpu") for own in (THIN, THICK)]
            for _ in range(repeats):
                factors = factor * random.lognormal(0, 0.03, 3)
                own = given(tested, [write_test(folder / f"{n}.csv", specimen, by) for n, by in enumerate(factors)])
                for findings, truth in zip((own, given(carried, correction=all_evidence(own))), true, strict=True):
                    estimate, lower, upper = answer_of(findings).yield_strength.values.ravel()
                    found += [lower <= truth.yield_strength <= upper, (upper - lower) / 2 / estimate]
        found = np.reshape(found, (-1, 4))
        row(hidden, len(found), *(f"{value:.0%}" for value in found.mean(axis=0)))


def design(folder, client, parts=120, repeats=80):
    """Parts have their own roughness and thickness. Where they are tested, so have their solids, which are weaker."""
    random = np.random.default_rng(0)
    images = [true_part(THIN * random.lognormal(0, 0.03), CELLS, random) for _ in range(parts)]
    curves = [solved(image, TEST, "platens") for image in images]
    strengths, first = np.array([curve.yield_strength for curve in curves]), write_test(folder / "0.csv", curves[0], 1)
    groups = run(study_of(THIN, 0.008, tests=[first, first]), folder / "rough.zarr", client)
    cases = {"3 tests": (1, 3, 0.03, 0), "10 tests": (1, 10, 0.03, 0), "3 builds of 3 tests": (3, 3, 0.02, 0.03)}
    table("evidence", "repeats", "B-basis below the 10th percentile", "its mean over that percentile")
    for name, (builds, each, of_part, of_build) in (cases | {"8 weighings": (0, 0, 0, 0)}).items():
        factor, ratios = 0.85 if builds else 1, []
        all_parts = factor * strengths * random.lognormal(0, np.hypot(of_part, of_build), (2000, parts))
        for _ in range(repeats):
            factors = factor * random.lognormal(0, of_build, (builds, 1)) * random.lognormal(0, of_part, (builds, each))
            tests = [
                write_test(folder / f"{build}_{n}.csv", curves[random.integers(parts)], by) | {"build": build}
                for (build, n), by in np.ndenumerate(factors)
            ]
            weighings = [float(images[n].mean()) for n in random.integers(parts, size=0 if builds else 8)]
            values = part_values(given(groups, tests, weighings), CELLS**2).yield_strength
            ratios.append(values.sel(statistic="B_basis").item() / np.quantile(all_parts, 0.1))
        row(name, repeats, f"{np.mean(np.less(ratios, 1)):.0%}", f"{np.mean(ratios):.2f}")


def comparison(folder, client, same=24, other=4):
    """Each study resamples the nine cells of its own scan. The other build has thinner struts."""
    random, studies = np.random.default_rng(0), []
    for seed in range(same + other):
        scan = true_part(THIN if seed < same else 0.87 * THIN, CELLS, random, 0.012)
        cells = scan.reshape(CELLS, VOXELS, CELLS, VOXELS).swapaxes(1, 2).reshape(-1, VOXELS, VOXELS)
        study = study_of(THIN, model=uq.Resampled(scans=list(cells), structure=TRUSS), baselines=["scans"])
        studies.append(Findings(run(study.replace(seed=seed, samples=8), folder / f"{seed}.zarr", client)))
    pairs = {"one build": itertools.combinations(studies[:same], 2)}
    pairs["two builds"] = itertools.product(studies[:same], studies[same:])
    table("studies of", "pairs", "mean ratio of the yield strengths", "told apart")
    for name, both in pairs.items():
        estimate, lower, upper = np.transpose([ratio_of(a, b).yield_strength.values.ravel() for a, b in both])
        row(name, len(estimate), f"{estimate.mean():.2f}", f"{np.mean((lower > 1) | (upper < 1)):.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.ResultWarning)
    with tempfile.TemporaryDirectory() as place, pool_for(LocalWorkers(1), "cpu", 0, 1) as pool:
        for part in (correction, design, comparison):
            if part.__name__ in sys.argv or not sys.argv[1:]:
                part(Path(place), pool.client)
