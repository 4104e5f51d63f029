"""Every two features of a study that can go together do so once, through run, resume, report and export."""

import itertools
import random
import re
from functools import cache

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from analyses.test_own import Layers
from cases import SQUARE_GRID, warnings_of, write_test
from uqengine.analyses.registry import BUILT_IN
from uqengine.cli import main

MODEL = uq.Model(structure=SQUARE_GRID.replace(thickness=0.4), noise=uq.Matern(length=0.12), alpha=0.02)
SOLID = uq.J2(young=100e3, poisson=0.3, yield_stress=500, hardening=2000)
PLAIN = {
    "model": MODEL,
    "materials": {1: SOLID, 0: uq.Void()},
    "loads": [uq.Uniaxial(direction=(0, 1), strain=-0.012, steps=4)],
    "shape": (16, 16),
    "samples": 2,
    "solver": {"tolerance": 0.01},
}
SCANS = [uq.sample(MODEL, (16, 16), seed, device="cpu") for seed in (11, 12)]
FEATURES = {analysis.prefix: dict(analysis.example) for analysis in BUILT_IN if analysis.example} | {
    "own analysis": {"analyses": [Layers()]},
    "own quantities": {"quantities": {"last": lambda phase, curve: abs(curve.stress[-1])}},
    "calibration": {"calibration": {"scans": SCANS, "free": ["thickness"], "tolerance": 0.05}},
    "resampled": {"model": uq.Resampled(scans=SCANS, structure=MODEL.structure)},
    "design": {
        "design": {
            "free": ["thickness"],
            "require": {"[0 1 0]": 3e4},
            "require_level": 0,
            "samples": 20,
            "tolerance": 0.05,
        }
    },
    "volume fraction": {"volume_fraction": 0.6},
    "drawing": {"drawing": SQUARE_GRID.replace(thickness=0.45)},
    "mirror": {"boundary": "mirror"},
    "platens": {"boundary": "platens"},
    "grey": {"partial_volume": True},
    "fields": {"fields": ["phase", "local_stress"]},
    "kinematic": {"materials": {1: SOLID.replace(kinematic_hardening=1000), 0: uq.Void()}},
    "elastic": {"materials": {1: uq.Elastic(young=100e3, poisson=0.3), 0: uq.Void()}},
    "variation": {"variation": {"solid_fraction": 0.03}},
    "uncertainty": {"uncertainty": {"young": 0.03}},
    "weighings": {"weighings": [0.62, 0.64, 0.65]},
    "sweep": {"sweep": {"young": [90e3, 110e3]}},
    "grid check": {"resolution": {"samples": 1}},
    "extrapolation": {"resolution": "extrapolate"},
    "multifidelity": {"multifidelity": {"coarsening": 2}, "samples": 6},
    "precision": {"precision": {"within": 0.5}},
    "tests": {"tests": [{"path": f"test_{n}.csv", "mode": "compression", "cells": 2} for n in (1, 2)]},
    "correction": {"correction": "tested.zarr"},
}


def study_with(names):
    return uq.Study(**PLAIN | {key: value for name in names for key, value in FEATURES[name].items()})


@cache
def go_together(first, second):
    if FEATURES[first].keys() & FEATURES[second].keys():
        return False
    try:
        study_with([first, second])
    except uq.InputError:
        return False
    return True


def covering_sets():
    """Greedily, from a seed. New analyses join by the `example` of their declaration."""
    shuffled, sets = random.Random(0), []
    wanted = {pair for pair in itertools.combinations(sorted(FEATURES), 2) if go_together(*pair)}

    def attempt():
        chosen = list(shuffled.choice(sorted(wanted)))
        for name in shuffled.sample(sorted(FEATURES), len(FEATURES)):
            pairs = [tuple(sorted((name, other))) for other in chosen]
            if name not in chosen and all(go_together(*pair) for pair in pairs) and wanted & set(pairs):
                chosen.append(name)
        return sorted(chosen)

    while wanted:
        sets.append(
            max((attempt() for _ in range(30)), key=lambda own: len(wanted & set(itertools.combinations(own, 2))))
        )
        wanted -= set(itertools.combinations(sets[-1], 2))
    return sets


@pytest.fixture(scope="module")
def evidence(tmp_path_factory, client):
    """A folder with two tests, and the store of a study that has them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("evidence"))
        for n, strength in ((1, 190), (2, 196)):
            write_test(f"test_{n}.csv", [strength / 4e4, 0.06, 0.08], [strength, 1.2 * strength, strength])
        warnings_of(uq.run, study_with(["tests"]), "tested.zarr", client, device="cpu")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("names", covering_sets(), ids="+".join)
def test_features_go_together(names, evidence, tmp_path, client, monkeypatch):
    monkeypatch.chdir(evidence)
    study, store = study_with(names), tmp_path / "out.zarr"
    assert list(uq.submit(study, store, client, device="cpu").as_completed())
    begun = uq.open_results(store).compute()
    results = warnings_of(uq.run, study.replace(samples=study.samples + 1), store, client, device="cpu")[0]
    xr.testing.assert_equal(results.isel(sample=slice(study.samples)), begun)
    assert not any(results[name].max() > 1 for name in results if name.endswith("status"))

    budget = warnings_of(uq.error_budget, store)[0]
    declared = {
        name
        for analysis in BUILT_IN
        if analysis.prefix in names
        for name, row in analysis.outputs.items()
        if row.headline
    }
    assert declared <= set(budget)
    for name in {"young_modulus", *declared} & {name for name in budget if budget[name].count()}:
        estimate, lower, upper = budget[name].sel(source="total").values
        assert np.all((lower <= estimate) & (estimate <= upper) | np.isnan(lower)), name
        assert ("resolution" in study.model_fields_set) == bool(budget[name].sel(source="grid").count()), name
    assert budget.young_modulus.sel(source="total").notnull().all()

    assert main(["report", str(store), "-o", str(tmp_path / "report.html")]) == 0
    text = re.sub("<img[^>]*>", "", (tmp_path / "report.html").read_text("utf-8"))
    assert not re.search(r"\b(nan|inf|None)\b", text.partition("</style>")[2])
    assert main(["export", str(store), "-o", str(tmp_path / "table.csv")]) == 0
    point = ["--at", "young=90e3"] if study.sweep else []
    if study.stiffness:
        assert main(["export", str(store), "-o", str(tmp_path / "card.inp"), *point]) == 0
