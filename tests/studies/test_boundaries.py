"""Boundaries, voids and partial volumes in a study, and the warnings that go with them."""

import json
import shutil
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import DATA, MATERIALS, POROUS, ROCK, small_study
from uqengine.cli import main
from uqengine.studies.diagnostics.fit import undetermined

FINE = ROCK.replace(length=0.04, level=1.2)
PULL = uq.Uniaxial(steps=10)
ELASTIC = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Void()}


def crop(n=48):
    return uq.sample(FINE.replace(length=0.01, level=0.8), (256, 256), 1, device="cpu").values[:n, :n]


def run_and_listen(study, path, client):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", uq.ResultWarning)
        results = uq.run(study, path, client, device="cpu")
    return results, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("boundary", ["auto", "mirror", "platens"])
@pytest.mark.parametrize("partial_volume", [False, True])
@pytest.mark.slow
def test_a_study_solves_as_deform_does(tmp_path, client, boundary, partial_volume):
    choices = {"boundary": boundary, "partial_volume": partial_volume, "materials": POROUS, "loads": [PULL]}
    study = small_study(samples=2, fields=["phase", "plastic_strain"], **choices)
    results = uq.run(study, tmp_path / "out.zarr", client, device="cpu")
    image = uq.sample(ROCK, study.shape, results.seed[1], partial_volume=partial_volume, device="cpu")
    curve = uq.deform(image, POROUS, PULL, boundary=boundary, fields=True, device="cpu")
    np.testing.assert_array_equal(results.phase[1], image)
    np.testing.assert_allclose(results.stress[1, 0], curve.stress, rtol=1e-6)
    np.testing.assert_allclose(results.plastic_strain[1, 0], curve.plastic_strain, atol=1e-8)
    assert results.volume_fraction[1] == pytest.approx(float(image.mean()))
    assert results.attrs["boundary"] == curve.boundary
    uq.write_report(tmp_path / "out.zarr", tmp_path / "report.html")
    assert f"Boundary conditions of the samples: {curve.boundary}." in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.slow
def test_each_scan_gets_its_own_boundary_and_may_be_grey(tmp_path, client):
    whole = uq.sample(FINE, (128, 128), 2, device="cpu").values
    calibration = {"scans": [crop(128), whole], "bin": 2, "free": ["level"], "tolerance": 0.03}
    study = small_study(model=FINE, materials=ELASTIC, loads=[PULL], shape=(32, 32), calibration=calibration)
    run_and_listen(
        study.replace(partial_volume=True, multifidelity={"coarsening": 2}, samples=6), tmp_path / "out.zarr", client
    )
    scans = uq.open_results(tmp_path / "out.zarr", "scans")
    assert scans.attrs["boundary"] == "mirror (scan 1); periodic (scan 2)"
    alone = uq.deform(uq.read_scan(crop(128), bin=2, partial_volume=True), ELASTIC, PULL)
    assert float(scans.young_modulus[0, 0]) == pytest.approx(float(alone.young_modulus))
    fine, coarse = (uq.open_results(tmp_path / "out.zarr", group).young_modulus[:6].values for group in ("", "coarse"))
    assert (fine < coarse).all()
    assert np.corrcoef(fine.ravel(), coarse.ravel())[0, 1] > 0.9


@pytest.mark.slow
def test_a_fit_to_crops_is_not_biased_by_their_seams(client):
    truth = FINE.replace(length=0.12, nu=np.inf, level=0)
    large = [uq.sample(truth.replace(length=0.03), (128, 128), seed, device="cpu") for seed in range(6)]
    crops = [cell for image in large for cell in uq.cut_cells(image, 4)]
    options = {"free": ["length"], "client": client, "tolerance": 1e-3, "device": "cpu"}
    ours, wrapped = (uq.calibrate(truth, crops, boundary=name, **options) for name in ("mirror", "periodic"))
    assert ours.history.boundary == "mirror"
    errors = [abs(fit.model.parameters["length"] / 0.12 - 1) for fit in (ours, wrapped)]
    assert errors[0] < 0.05 < errors[1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"materials": ELASTIC, "stiffness": True},
            "samples the solid has no load path along some axis, so their stiffness there is zero",
        ),
        ({"materials": MATERIALS}, "use Void()"),
        ({"materials": POROUS}, "members are thin"),
    ],
)
@pytest.mark.slow
def test_python_the_terminal_and_the_report_warn_alike(tmp_path, client, capsys, changes, words):
    study = small_study(model=FINE.replace(level=-0.5), shape=(24, 24), loads=[PULL], **changes)
    results, said = run_and_listen(study, tmp_path / "out.zarr", client)
    assert any(words in message for message in said)
    assert (results.status == 1).all()
    assert (results.young_modulus == 0).all() == (study.materials[0] == uq.Void())
    assert main(["status", str(tmp_path / "out.zarr")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.removeprefix("warning: ") for line in lines if line.startswith("warning: ")] == said
    uq.write_report(tmp_path / "out.zarr", tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<b>Warning.</b>") == len(said)


def test_a_parameter_that_the_scans_do_not_decide_is_named():
    ends = xr.Dataset({"alpha": ("statistic", [0.1, np.nan, np.nan]), "level": ("statistic", [1, 0.9, 1.1])})
    (message,) = undetermined(SimpleNamespace(groups={"intervals": ends}))
    assert "do not determine alpha:" in message
    assert not list(undetermined(SimpleNamespace(groups={"intervals": ends[["level"]]})))


def test_a_scan_without_a_load_path_is_named(tmp_path, client):
    broken = crop().copy()
    broken[20:23] = 0
    calibration = {"scans": [broken], "free": ["level"], "tolerance": 0.03}
    study = small_study(model=FINE, materials=ELASTIC, loads=[PULL], shape=(48, 48), calibration=calibration)
    _, said = run_and_listen(study, tmp_path / "out.zarr", client)
    assert any(message.startswith("In 1 of 1 scans the solid has no load path") for message in said)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"boundary": "platens"}, r"load \[1 1 1\] does not"),
        ({"boundary": "platens", "loads": [PULL], "stiffness": True}, "cannot go with platens"),
        ({"boundary": "walls"}, "'walls' is unknown"),
        ({"partial_volume": True, "solver": {"scheme": "spectral"}}, "cannot take partial volumes"),
    ],
)
def test_a_study_that_cannot_be_solved_is_refused_when_built(changes, cause):
    with pytest.raises(uq.InputError, match=cause):
        small_study(**changes)


@pytest.mark.slow
def test_a_released_store_keeps_wrapping_its_scans_and_says_so(tmp_path, client):
    shutil.unpack_archive(DATA / "format-1-seam.zarr.zip", old := tmp_path / "old.zarr")
    np.save(tmp_path / "crop.npy", crop(128))
    study = uq.read_study(shutil.copy(DATA / "format-1-seam.toml", tmp_path))
    begun = uq.open_results(old, "scans").compute()
    for samples in (4, 5):  # The second time, the store itself names the boundary.
        results, said = run_and_listen(study.replace(samples=samples), old, client)
        assert any("every scan was taken as periodic" in message for message in said)
    assert (json.loads(results.study)["boundary"], uq.open_results(old, "scans").boundary) == ("periodic", "periodic")
    xr.testing.assert_equal(uq.open_results(old, "scans")[list(begun)].compute(), begun[list(begun)])
    with pytest.raises(uq.InputError, match="boundary is periodic there and mirror here"):
        uq.run(study.replace(boundary="mirror"), old, client)

    _, said = run_and_listen(study, new := tmp_path / "new.zarr", client)
    assert not any("taken as periodic" in message for message in said)
    assert uq.open_results(new, "scans").boundary == "mirror"
    with pytest.raises(uq.InputError, match="boundary is auto there and periodic here"):
        uq.run(study.replace(boundary="periodic"), new, client)
