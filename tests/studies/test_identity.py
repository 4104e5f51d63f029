"""What may change between two runs on one store, and what may not."""

import json
import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import ROCK, small_study, toy_sized, write_test
from uqengine.fingerprint import fingerprint
from uqengine.studies import job
from uqengine.studies.planning import plan
from uqengine.studies.planning.identity import differences

pytestmark = toy_sized

PLANE = small_study(shape=(12, 12), samples=2, loads=[uq.Uniaxial(steps=2)])
CALIBRATED = PLANE.replace(fields=["phase", "plastic_strain"], calibration={"scans": ["a.tif"]})


def differing(stored, study):
    return differences({"study": json.dumps(stored), "scan_checksums": ["same"]}, study, ["same"])


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (["seed"], {"seed": 7}),
        (["solver", "scheme"], {"solver": {"scheme": "spectral"}}),
        (["model", "noise", "folded"], {"model": ROCK.replace(noise=ROCK.noise.replace(folded=True))}),
        (["loads", 0, "strain"], {"loads": [uq.Uniaxial(steps=2, strain=0.02)]}),
        (["calibration", "loss"], {"calibration": {"scans": ["a.tif"], "loss": "paper"}}),
    ],
)
def test_a_store_that_is_older_than_a_setting_holds_its_default(path, change):
    stored = table = json.loads(CALIBRATED.model_dump_json())
    for key in path[:-1]:
        table = table[key]
    del table[path[-1]]
    assert not differing(stored, CALIBRATED)
    assert [found.split()[0] for found in differing(stored, CALIBRATED.replace(**change))] == [".".join(map(str, path))]


def test_one_study_may_be_spelled_in_many_ways():
    calibration = {"scans": ["moved.npy"], "free": ["level", "length"], "threshold": 3}
    same = CALIBRATED.replace(fields=["plastic_strain", "phase"], spacing=(2, 2), calibration=calibration)
    assert not differing(json.loads(CALIBRATED.model_dump_json()), same)


def test_a_measured_solid_counts_by_the_table_that_was_read(tmp_path):
    def study(name, **reading):
        write_test(tmp_path / name, [0.002, 0.01, 0.1], [400, 450, 550])
        solid = uq.Measured(path=tmp_path / name, young=200e3, poisson=0.3, **reading)
        return PLANE.replace(materials={1: solid, 0: uq.Void()})

    stored = json.loads(study("bar.csv").model_dump_json())
    del stored["materials"]["1"]["mode"]  # Earlier versions had no mode, and read every file as tension.
    assert not differing(stored, study("moved.csv"))
    assert "this version reads it differently" in differing(stored, study("bar.csv", mode="compression"))[0]


def test_a_voxel_design_counts_by_its_voxels(monkeypatch):
    def study(image):
        return PLANE.replace(model=ROCK.replace(structure=uq.Voxels(image=image)))

    stored = json.loads(study(np.eye(40)).model_dump_json())
    monkeypatch.setattr("zlib.compress", partial(zlib.compress, level=0))
    assert study(np.eye(40)).model.structure.image.bits != stored["model"]["structure"]["image"]["bits"]
    assert not differing(stored, study(np.eye(40)))
    assert differing(stored, study(np.eye(40)[::-1]))


def test_functions_count_by_their_code_and_the_data_bound_to_them():
    def above(level):
        return lambda phase: phase.mean() > level

    @dataclass
    class Above:
        level: float

        def __call__(self, phase):
            return phase.mean() > self.level

    def functions():
        endless = []
        endless.append(endless)
        levels = (1, 2, [1], [2], {"a": 1}, {"a": 2}, xr.DataArray([3]), xr.DataArray([4]), endless)
        objects = [Above(1), Above(2), Above(1).__call__, Above(2).__call__]
        return [*map(above, levels), *objects, partial(np.quantile, q=0.9), partial(np.quantile, q=0.99)]

    marks = [*map(fingerprint, functions())]
    assert len(set(marks)) == len(marks)
    assert marks == [*map(fingerprint, functions())]


def test_another_version_keeps_the_parameters_and_adds_a_baseline(tmp_path, client, monkeypatch):
    study, path = PLANE.replace(volume_fraction=0.7, baselines=False), tmp_path / "out.zarr"
    level = uq.run(study, path, client, device="cpu").level.values[0]
    monkeypatch.setattr(plan, "match_fraction", lambda model, *_, **__: model.replace(level=level + 0.5))
    monkeypatch.setattr(plan, "version", lambda _: "99")
    results = uq.run(study.replace(samples=3, baselines=True), path, client, device="cpu")
    assert results.level.values.tolist() == [level] * 3
    sample = uq.sample(ROCK.replace(level=level), study.shape, results.seed[2], device="cpu")
    np.testing.assert_array_equal(results.phase[2], sample)
    assert [run["uqengine"] == "99" for run in (results.versions, *results.resumed_with)] == [False, True]
    assert uq.open_results(path, "designed").status.values.item() == 1


def test_a_retry_with_more_iterations_outlives_an_interruption(tmp_path, client, monkeypatch):
    with pytest.warns(uq.ResultWarning):
        uq.run(PLANE.replace(solver={"max_iterations": 2}), path := tmp_path / "out.zarr", client, device="cpu")
    with monkeypatch.context() as patch:
        patch.setattr(job, "solve_pending", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            uq.run(PLANE, path, client, device="cpu")
    assert (uq.run(PLANE, path, client, device="cpu").status == 1).all()
