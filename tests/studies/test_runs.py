import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import MATERIALS, ROCK, ROUGH_OCTET, small_study, snapshot, toy_sized
from uqengine.cluster.local import LocalWorkers

pytestmark = toy_sized

PER_LOAD = ["stress", "strain", "tangent_modulus", "young_modulus", "yield_strength", "iterations", "status"]


def solid_in_first_layer(phase):
    return phase.isel(x=0).mean()


def peak_plastic_strain(phase, curve):
    return curve.plastic_strain.max()


class Stairs(uq.Structure):
    step: float

    def intensity(self, points, box, seed):
        return self.step - points[0]


FULL = small_study(
    stiffness=True,
    fields=["phase", "local_stress", "plastic_strain"],
    quantities={"first_layer": solid_in_first_layer, "peak": peak_plastic_strain},
)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "out.zarr"
    uq.run(FULL, path, LocalWorkers(1), device="cpu")
    return path


def test_the_store_opens_in_plain_xarray_and_keeps_its_contract(finished):
    script = f"import sys, xarray; xarray.open_zarr({str(finished)!r}).compute(); assert 'uqengine' not in sys.modules"
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)
    results = xr.open_zarr(finished)
    expected = {
        ("sample",): ["seed", "volume_fraction", "level", "alpha", "length", "nu", "first_layer"],
        ("sample", "x", "y", "z"): ["phase"],
        ("sample", "load", "step"): ["strain", "stress", "tangent_modulus"],
        ("sample", "load"): ["young_modulus", "yield_strength", "iterations", "status", "peak"],
        ("sample", "i", "j"): ["stiffness"],
    }
    assert {
        dims: [name for name in names if results[name].dims == dims] for dims, names in expected.items()
    } == expected
    assert all({"long_name", "units"} <= variable.attrs.keys() for variable in results.variables.values())
    assert results.status.flag_meanings.split()[:2] == ["not_run", "done"]
    np.testing.assert_allclose(results.direction.sel(load="[1 1 1]"), 3**-0.5)
    assert results.stress.sel(load="[1 0 0]", step=4).isnull().all()
    assert results.format_version == 3
    assert uq.Study(**json.loads(results.study) | {"quantities": FULL.quantities}) == FULL


def test_stored_results_are_those_of_the_plain_functions(finished):
    stored = uq.open_results(finished).isel(sample=2).compute()
    phase = uq.sample(ROCK, FULL.shape, stored.seed, device="cpu")
    np.testing.assert_array_equal(stored.phase, phase)
    assert (stored.volume_fraction, stored.first_layer) == (phase.mean().item(), phase[0].mean().item())
    curve = uq.deform(phase, MATERIALS, FULL.loads[1], fields=True, device="cpu")
    for name in [*PER_LOAD[:-1], "local_stress", "plastic_strain", "stress_tensor"]:
        np.testing.assert_array_equal(stored[name][1], curve[name])
    assert stored.peak[1] == curve.plastic_strain.max().item()
    np.testing.assert_array_equal(stored.stiffness, uq.homogenize(phase, MATERIALS, device="cpu").stiffness)
    np.testing.assert_allclose(uq.open_results(finished, "designed").young_modulus, 200, rtol=1e-5)


def test_one_worker_and_two_give_the_same(finished, client, tmp_path):
    two = uq.run(FULL.replace(quantities={}), tmp_path / "two.zarr", client, device="cpu")
    xr.testing.assert_equal(two, uq.open_results(finished).drop_vars(list(FULL.quantities)))


def test_running_again_resumes_and_more_samples_extend(tmp_path):
    def counted(phase, curve):
        with (tmp_path / "calls").open("a") as calls:
            return calls.write(".")

    study = small_study(quantities={"counted": counted}, baselines=False)
    for samples, solves in ((3, 6), (3, 6), (5, 10)):
        results = uq.run(study.replace(samples=samples), tmp_path / "out.zarr")
        assert len((tmp_path / "calls").read_text()) == solves
    xr.testing.assert_identical(results, uq.run(study.replace(samples=5), tmp_path / "clean.zarr"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"model": ROCK.replace(nu=3)}, "model.noise.nu"),
        ({"loads": [uq.Uniaxial(steps=3), uq.Uniaxial(steps=4)]}, "loads.1.direction"),
        ({"quantities": {"first_layer": solid_in_first_layer, "peak": lambda phase, curve: 1}}, "quantities.peak"),
        ({"samples": 2}, "can only be raised"),
        ({"baselines": False}, "the group 'designed'"),
        ({"spacing": (1, 1, 2)}, "spacing"),
        ({"variation": {"length": 0.1}}, "variation.length"),
    ],
)
def test_a_different_study_is_refused_and_the_store_untouched(finished, change, cause):
    before = snapshot(finished)
    with pytest.raises(uq.InputError, match=f"holds a different study.*{cause}"):
        uq.run(FULL.replace(**change), finished)
    assert snapshot(finished) == before


@pytest.mark.parametrize("name", ["notes.txt", "."])
def test_what_is_not_a_store_is_left_alone(tmp_path, name):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(uq.InputError, match="is not a uqengine store"):
        uq.run(FULL, tmp_path / name)
    assert [content for content, _ in snapshot(tmp_path).values()] == [b"mine"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shape": 5000}, r"needs about [\d,.]+ GB"),
        ({"shape": 300, "samples": 10**7}, "the disk has"),
        ({"samples": 10**9}, "samples: should be less than"),
        ({"materials": {1: MATERIALS[1]}}, "label 0 has no material"),
        ({"model": ROUGH_OCTET, "calibration": {"scans": [np.eye(4)[:, :, None] * np.ones(4)]}}, "make them alike"),
        ({"loads": []}, "nothing to solve"),
        ({"quantities": {"stress": solid_in_first_layer}}, "already names a result"),
        ({"quantities": {"failed": solid_in_first_layer}}, "already names a result"),
        ({"model": ROCK.replace(structure=Stairs(step=0.1))}, "parameter 'step' already names a result"),
        ({"calibration": {"scans": [np.ones((4, 4, 4))]}}, "only one phase"),
    ],
)
def test_bad_studies_write_nothing(tmp_path, change, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.run(small_study(**change), tmp_path / "out.zarr", device="cpu")
    assert not list(tmp_path.iterdir())


def test_failures_are_flagged_and_never_averaged(tmp_path):
    def fragile(phase, curve):
        return 1 / int(phase.sum() % 2)

    with pytest.warns(uq.ResultWarning, match="results failed"):
        results = uq.run(small_study(samples=6, quantities={"fragile": fragile}), tmp_path / "out.zarr").compute()
    failed = results.phase.sum(["x", "y", "z"]) % 2 == 0
    assert 0 < failed.sum() < 6
    np.testing.assert_array_equal(results.status[:, 0], np.where(failed, 3, 1))
    assert "ZeroDivisionError" in results.failure.values[failed][0, 0]
    assert results.stress[failed, :, 0].notnull().all()
    summary = uq.summarize(results)
    assert summary.failed.values.tolist() == [failed.sum()] * 2
    np.testing.assert_allclose(summary.stress.sel(statistic="mean"), results.stress[~failed].mean("sample"))


def test_a_solve_that_does_not_converge_is_stored_as_such(tmp_path):
    with pytest.warns(uq.ResultWarning):
        results = uq.run(small_study(samples=1, stiffness=True, solver={"max_iterations": 2}), tmp_path / "out.zarr")
    assert results.status.values.tolist() == [[2, 2]]
    assert results.stiffness_status.values.tolist() == [2]
    assert uq.summarize(results).young_modulus.sel(statistic="count").values.tolist() == [0, 0]
    assert (uq.run(small_study(samples=1, stiffness=True), tmp_path / "out.zarr").status == 1).all()


@pytest.mark.slow
def test_a_calibration_is_stored_resumed_and_set_beside_its_scans(tmp_path, client):
    scan = uq.sample(ROCK.replace(length=0.05), (48, 48), seed=9, device="cpu")
    settings = {"scans": [scan], "tolerance": 3e-3}
    study = small_study(shape=(16, 16), samples=2, loads=[uq.Uniaxial(steps=2)], calibration=settings)
    with pytest.raises(uq.RunError, match="did not converge in 2 iterations"):
        uq.run(study.replace(calibration=settings | {"max_iterations": 2}), tmp_path / "out.zarr", client, device="cpu")
    assert not uq.open_results(tmp_path / "out.zarr").status.any()

    results = uq.run(study, tmp_path / "out.zarr", client, device="cpu")
    fit = uq.calibrate(ROCK, scan, tolerance=3e-3, client=client, device="cpu")
    xr.testing.assert_equal(uq.open_results(tmp_path / "out.zarr", "calibration"), fit.history)
    assert uq.Model(**json.loads(results.model)) == fit.model
    assert results.length.values.tolist() == [fit.model.noise.length] * 2
    own = uq.deform(scan, MATERIALS, study.loads[0], device="cpu").young_modulus
    assert uq.open_results(tmp_path / "out.zarr", "scans").young_modulus.values.item() == own
    with pytest.raises(uq.InputError, match=r"calibration\.scans"):
        uq.run(study.replace(calibration=settings | {"scans": [scan.roll(x=1)]}), tmp_path / "out.zarr", client)


def test_many_phases_a_users_structure_and_a_set_fraction_run_on_a_cluster(tmp_path, client):
    class Slab(uq.Structure):
        half_width: float

        def intensity(self, points, box, seed):
            return self.half_width - abs(points[1] - box[1] / 2)

    study = small_study(samples=2, loads=[], stiffness=True, shape=(10, 20))
    results = uq.run(
        study.replace(model=ROCK.replace(structure=Slab(half_width=0.1), alpha=0), volume_fraction=0.4),
        tmp_path / "a.zarr",
        client,
    )
    assert results.volume_fraction.values.tolist() == [0.4, 0.4]
    grains = uq.MultiPhase(fields=[ROCK.noise] * 3, weights=np.eye(3))
    results = uq.run(study.replace(model=grains, materials=MATERIALS | {2: MATERIALS[0]}), tmp_path / "b.zarr", client)
    np.testing.assert_allclose(results.volume_fraction.sel(label=2), (results.phase == 2).mean(["x", "y"]))


@pytest.mark.slow
def test_a_script_without_a_main_guard_and_a_notebook_just_work(tmp_path):
    script = f"""import asyncio, uqengine as uq
study = uq.Study(**{small_study(samples=1).model_dump()})
print("once", int(uq.run(study, "script.zarr").status.sum()))
async def cell():  # A notebook runs its cells inside an event loop.
    print(int(uq.run(study, "notebook.zarr").status.sum()))
asyncio.run(cell())
"""
    (tmp_path / "script.py").write_text(script)
    outcome = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (outcome.stdout, outcome.stderr) == ("once 2\n2\n", "")
