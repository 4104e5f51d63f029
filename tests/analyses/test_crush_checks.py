"""What the compression test says when it cannot give a number, and its way through studies and files."""

import base64
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest

import uqengine as uq
from analyses.specimens import column
from analyses.test_crush import ALUMINIUM, BLOCK, CELL, TITANIUM, crush
from cases import SQUARE_GRID, perfect, thin, warnings_of, write_test
from uqengine.analyses.crush.analysis import Crush
from uqengine.analyses.one_image import case_of
from uqengine.cli import main
from uqengine.mechanics.explicit import checks, crushing
from uqengine.mechanics.explicit.contact import SelfContact
from uqengine.mechanics.explicit.measures import measures

pytestmark = thin
POROUS = {0: uq.Void(), 1: TITANIUM}


def test_the_measures_of_a_curve_with_a_peak_a_plateau_and_densification():
    strain = np.linspace(0, 0.7, 701)
    found = measures(strain, np.interp(strain, [0, 0.02, 0.04, 0.5, 0.7], [0, 15, 10, 10, 40]))
    assert found == pytest.approx((15, 10, 0.52, 5.0, 1.0))


def test_what_the_curve_does_not_reach_is_nan_with_the_reason():
    result = crush(BLOCK, strain=0.1)
    assert result.converged
    assert result.peak_stress == result.stress[-1]
    for name in ("plateau_stress", "plateau_end", "energy_absorption", "energy_efficiency"):
        assert np.isnan(result[name])
        assert "ends at 10 % strain" in result[name].reason
    assert "Elastic" in result.elastic_failure_stress.reason


def test_a_run_that_is_too_fast_is_repeated_more_slowly():
    hasty, usual = (crush(CELL, strain=0.3, speed=speed) for speed in (4, 1))
    assert hasty.converged
    assert hasty.runs > 1 == usual.runs
    assert hasty.plateau_stress == pytest.approx(float(usual.plateau_stress), rel=0.02)


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        ((crushing, "_MOST_RUNS", 1), {"speed": 10}, "kinetic energy|energy balance"),
        ((checks, "MOST_IMBALANCE", 1e-6), {"strain": 0.02}, "energy balance"),
        ((checks, "MOST_HOURGLASS", 0.02), {"strain": 0.1}, "hourglass"),
        ((SelfContact, "apply", lambda _: None), {"strain": 0.7}, "penetrated"),
    ],
)
def test_a_check_that_fails_ends_the_curve_and_names_the_cause(change, settings, cause, monkeypatch):
    monkeypatch.setattr(*change)
    with pytest.warns(uq.ResultWarning, match=f"did not converge.*({cause})"):
        result = crush(CELL, **settings)
    assert not result.converged
    assert np.isnan(result.stress[-1])
    assert np.isnan(result.peak_stress)
    assert "did not converge" in result.peak_stress.reason


def test_progress_rises_to_the_end_and_can_cancel():
    case, shares = case_of(BLOCK, POROUS, "platens", device="cpu"), []
    Crush(strain=0.2).solve_with(case, lambda share, _run: shares.append(share))
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert len(set(shares)) > 20

    def cancel(share, _run):
        if share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Crush(strain=0.2).solve_with(case, cancel)


def test_a_hopeless_job_is_refused_with_an_estimate(monkeypatch):
    with pytest.raises(uq.InputError, match=r"needs about .* steps, or .* days"):
        crush(np.ones((30, 30, 300), np.uint8), ALUMINIUM.replace(yield_stress=1e-4), speed=0.01)
    monkeypatch.setattr(crushing, "BYTES_PER_ELEMENT", 1e12)
    with pytest.raises((uq.InputError, MemoryError), match=r"crushing 36 solid voxels.*[GT]B"):
        crush(BLOCK)


@pytest.mark.parametrize(
    ("image", "settings", "words"),
    [
        (BLOCK, {"strain": -0.5}, "compression is positive"),
        (BLOCK, {"strain": 50}, "0.5 is 50 %"),
        (BLOCK, {"friction": "glued"}, "bonded"),
        (BLOCK, {"friction": -1}, "from 0 upwards"),
        (BLOCK, {"axis": "w"}, "axis"),
        (BLOCK, {"sides": "mirror"}, "sides"),
        (BLOCK[0], {}, "no z axis"),
        (0 * BLOCK, {}, "no solid|Void"),
        (2 * BLOCK, {}, "label 2 has no material"),
    ],
)
def test_bad_input_is_named(image, settings, words):
    with pytest.raises(uq.InputError, match=words):
        crush(image, **settings)


def test_deform_points_to_crush_for_a_slender_column():
    load = uq.Uniaxial(direction=(0, 0, 1), strain=-0.002, steps=1)
    with pytest.warns(uq.ResultWarning, match="slender.*crush"):
        uq.deform(column(), POROUS, load, boundary="platens", device="cpu", tolerance=0.05)


def arrays_of(path):
    types, found = {"Float32": "<f4", "Int64": "<i8", "UInt8": "u1"}, {}
    for array in ElementTree.parse(path).iter("DataArray"):
        values = np.frombuffer(zlib.decompress(base64.b64decode(array.text[44:])), types[array.get("type")])
        found[array.get("Name")] = values.reshape(-1, int(array.get("NumberOfComponents")))
    return found


def test_the_exported_mesh_is_the_flattened_block(tmp_path):
    uq.write_mesh(crush(BLOCK, friction=0, imperfection=0, fields=True), tmp_path / "block.pvd")
    series = [
        (own.get("timestep"), own.get("file")) for own in ElementTree.parse(tmp_path / "block.pvd").iter("DataSet")
    ]
    assert [strain for strain, _ in series] == ["0.125", "0.25", "0.375", "0.5"]
    mesh = arrays_of(tmp_path / series[-1][1])
    np.testing.assert_allclose(np.ptp(mesh["points"], axis=0), [0.75 * 2**0.5, 0.75 * 2**0.5, 0.5], rtol=0.01)
    np.testing.assert_allclose(mesh["plastic_strain"], np.log(2), rtol=0.02)
    corners = mesh["points"][mesh["connectivity"].reshape(-1, 8)]
    np.testing.assert_allclose(np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]), 1 / 64, rtol=0.02)
    with pytest.raises(uq.InputError, match="fields=True"):
        uq.write_mesh(crush(BLOCK, strain=0.01), tmp_path / "none.vtu")


@pytest.mark.slow
def test_a_study_gives_statistics_a_report_and_a_mesh(tmp_path, client):
    model = uq.Model(structure=uq.Gyroid(level=0.5), noise=uq.Matern(length=0.15), alpha=0.05)
    study = uq.Study(model=model, materials=POROUS, shape=10, partial_volume=True, samples=3, crush={"strain": 0.3})
    results = warnings_of(uq.run, study, store := tmp_path / "out.zarr", client, device="cpu")[0]
    alone = warnings_of(crush, results.phase[1], POROUS, strain=0.3)[0]
    np.testing.assert_allclose(results.crush_stress[1], alone.stress, rtol=1e-6)
    estimate, lower, upper = uq.error_budget(store).plateau_stress.sel(source="total").values
    assert lower < estimate == pytest.approx(float(results.plateau_stress.mean())) and estimate < upper

    uq.write_report(store, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("The mean crush curve", "as it is crushed", "lateau stress"))
    assert main(["export", str(store), "-o", str(tmp_path / "last.vtu"), "--sample", "1"]) == 0
    assert np.ptp(arrays_of(tmp_path / "last.vtu")["points"][:, 2]) == pytest.approx(0.7, abs=0.03)
    assert main(["export", str(store), "-o", str(tmp_path / "curves.csv"), "--curves"]) == 0


def slender_study(**changes):
    settings = {"materials": POROUS, "shape": (40, 40), "partial_volume": True, "samples": 2, "baselines": False}
    return uq.Study(model=perfect(SQUARE_GRID.replace(thickness=0.08)), **settings | changes)


def test_a_study_that_crushes_replaces_the_guess_about_slender_members(tmp_path, client):
    study = slender_study(loads=[uq.Uniaxial(direction=(0, 1), strain=-0.02, steps=5)])
    before = " ".join(warnings_of(uq.run, study, tmp_path / "out.zarr", client, device="cpu")[1])
    study = study.replace(crush={"strain": 0.05, "axis": "y"})
    after = " ".join(warnings_of(uq.run, study, tmp_path / "out.zarr", client, device="cpu")[1])
    assert "are slender" in before
    assert "are slender" not in after
    assert "collapse in the crush test below their yield strength" in after


def test_tests_of_a_weaker_part_correct_the_peak_and_the_plateau(tmp_path, client):
    study = slender_study(crush={"strain": 0.3, "axis": "y", "friction": "bonded"}).replace(
        model=perfect(SQUARE_GRID.replace(thickness=0.25)), shape=(16, 16)
    )
    image = uq.sample(study.model, (16, 16), partial_volume=True, device="cpu")
    truth = warnings_of(crush, image, POROUS, strain=0.36, axis="y", friction="bonded")[0]
    strain, stress = truth.strain.values[1:], truth.stress.values[1:]
    paths = [write_test(tmp_path / f"{by}.csv", strain + by * stress / 2e4, by * stress) for by in (0.79, 0.8, 0.81)]
    tests = [{"path": path, "mode": "compression", "axis": "y", "crosshead": True} for path in paths]
    warnings_of(uq.run, study.replace(tests=tests), store := tmp_path / "out.zarr", client, device="cpu")
    budget = uq.error_budget(store).sel(source="total", statistic="estimate")
    assert budget.peak_stress == pytest.approx(0.8 * float(truth.peak_stress), rel=0.02)
    assert budget.plateau_stress == pytest.approx(0.8 * float(truth.plateau_stress), rel=0.03)
    uq.write_report(store, tmp_path / "report.html")
    assert "over the simulated specimen" in (tmp_path / "report.html").read_text("utf-8")
