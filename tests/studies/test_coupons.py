"""From a raw scan and its drawing to a report, in one command."""

import html
import json
import re
import shutil

import numpy as np
import pytest
import scipy.ndimage
import tifffile
import trimesh
import xarray as xr

import uqengine as uq
from calibration.planes import printed_grid
from cases import SQUARE_GRID, perfect, thin
from uqengine.cli import main

pytestmark = thin
MATERIALS = {1: uq.Elastic(young=100, poisson=0.3), 0: uq.Void()}
LOADS = [uq.Uniaxial(direction=axis, steps=1) for axis in ((1, 0), (0, 1))]
COUPON = printed_grid(cells=5, widths=(0.3, 0.22), broken=0)[0]
COMMON = """
shape = [32, 32]
samples = 16
materials = { 1 = { kind = "elastic", young = 100, poisson = 0.3 }, 0 = { kind = "void" } }
loads = [{ kind = "uniaxial", steps = 1 }, { kind = "uniaxial", direction = [0, 1], steps = 1 }]
[model]
"""
GRID = 'kind = "struts", nodes = [[0, 0], [1, 0], [0, 1]], edges = [[0, 1], [0, 2]], thickness = "0.8 mm"'
SCAN = f'scans = ["raw.tif"]\nalign = true\nspacing = 125\nunit = "µm"\nsolid_fraction = {COUPON.mean():.4f}\n'
STUDIES = {
    "resampled": f'{COMMON}kind = "resampled"\nstructure = {{ {GRID} }}\n{SCAN}',
    "fitted": f'{COMMON}structure = {{ {GRID}, families = true }}\nnoise = {{ length = "0.4 mm" }}\nalpha = "40 µm"\n'
    f'size = "4 mm"\n[calibration]\ntolerance = 1e-3\n{SCAN}',
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    turned = scipy.ndimage.rotate(np.pad(COUPON, 30).astype(float), 8, order=1)
    grey = 50 + 150 * scipy.ndimage.gaussian_filter(turned, 0.6) + np.random.default_rng(0).normal(0, 3, turned.shape)
    tifffile.imwrite("raw.tif", grey.astype(np.uint8).T)
    return tmp_path


@pytest.mark.parametrize("model", STUDIES)
@pytest.mark.slow
def test_one_command_gives_the_true_cells_moduli_beside_the_drawing(model, folder, client, capsys):
    (folder / "study.toml").write_text(STUDIES[model], encoding="utf-8")
    assert main(["run", "study.toml", "-o", "out.zarr", "--scheduler", client.scheduler.address]) == 0
    out = capsys.readouterr().out
    true = [
        [uq.deform(cell, MATERIALS, load, boundary="periodic").young_modulus for load in LOADS]
        for cell in uq.cut_cells(COUPON, 5)
    ]
    np.testing.assert_allclose(
        uq.open_results("out.zarr").young_modulus.mean("sample"), np.mean(true, axis=0), rtol=0.08
    )
    assert uq.open_results("out.zarr", "designed").thickness == pytest.approx(0.2, rel=0.005)
    assert uq.open_results("out.zarr", "scans").sizes["sample"] == 25
    assert all(words in out for words in ("5 × 5 cells at", "as drawn", "One sample is one cell, ", "27 cells"))
    diameters = re.findall(r"strut diameter along \[1 0\].*?([\d.]+) mm", out)
    assert [*map(float, diameters)] == pytest.approx([1.2] * (model == "fitted"), rel=0.1)
    assert main(["report", "out.zarr", "-o", "report.html"]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert ("of your drawing" in page, "from part to part" in page, str(folder) in page) == (True, False, False)


@pytest.mark.slow
def test_a_resampled_store_knows_its_scans_by_their_content(folder, client):
    (folder / "study.toml").write_text(
        STUDIES["resampled"].replace("samples = 16", "samples = 2\nbaselines = false"), encoding="utf-8"
    )
    study = uq.read_study("study.toml")
    first = uq.run(study, "out.zarr", client, device="cpu").compute()
    assert first.scan_checksums == [json.loads(first.study)["model"]["scans"][0]["checksum"]]
    assert len(first.study) < 3000

    (folder / "moved").mkdir()
    for name in ("raw.tif", "study.toml"):
        shutil.move(name, folder / "moved")
    more = uq.run(uq.read_study("moved/study.toml").replace(samples=3), "out.zarr", client, device="cpu")
    xr.testing.assert_equal(more.young_modulus[:2], first.young_modulus)
    np.testing.assert_array_equal(more.phase[2], uq.sample(study.model, (32, 32), more.seed[2]))
    other = study.replace(model=uq.Resampled(scans=uq.cut_cells(COUPON, 5), structure=SQUARE_GRID))
    with pytest.raises(uq.InputError, match="holds a different study"):
        uq.run(other, "out.zarr", client)


@pytest.mark.slow
def test_a_fitted_baseline_is_not_called_the_design(tmp_path, client):
    calibration = {"scans": uq.cut_cells(COUPON, 5)[:2], "free": ["thickness"], "tolerance": 0.01}
    study = uq.Study(
        model=perfect(SQUARE_GRID).replace(alpha=0.01),
        calibration=calibration,
        materials=MATERIALS,
        loads=LOADS[:1],
        shape=(32, 32),
        samples=3,
        baselines=["designed"],
        budget=False,
    )
    for name, drawing in {"not your drawing": None, "of your drawing": SQUARE_GRID.replace(thickness=0.15)}.items():
        uq.run(study.replace(drawing=drawing), store := tmp_path / f"{name}.zarr", client, device="cpu")
        uq.write_report(store, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert (name in page, "as designed" in page) == (True, False)


def test_a_study_file_finds_its_mesh(tmp_path):
    trimesh.util.concatenate([trimesh.creation.box(np.where(axis, 4, 1)) for axis in np.eye(3)]).export(
        tmp_path / "cell.stl"
    )
    model = 'structure = { kind = "surface", mesh = "cell.stl" }\nnoise = { length = "0.4 mm" }\nalpha = 0'
    (tmp_path / "study.toml").write_text(COMMON.replace("[32, 32]", "16") + model)
    assert uq.read_study(tmp_path / "study.toml").model.parameters["length"] == pytest.approx(0.1)


@pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")
def test_a_scan_in_the_wrong_unit_warns_and_the_reports_recipe_finds_its_files(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    trimesh.util.concatenate([trimesh.creation.box(np.where(axis, 4, 2)) for axis in np.eye(3)]).export("cell.stl")
    middle = (np.abs(np.indices((12, 12, 12)) - 5.5) < 3).sum(axis=0) >= 2
    np.save("cell.npy", middle)
    model = 'structure = { kind = "surface", mesh = "cell.stl" }\nscans = ["cell.npy", "cell.npy"]\nspacing = 333\n'
    common = COMMON.replace("[32, 32]", "12\nbaselines = false").replace("16", "2").replace("[0, 1]", "[0, 1, 0]")
    (tmp_path / "study.toml").write_text(f'{common}{model}unit = "mm"')
    with pytest.warns(uq.ResultWarning, match="box is 4 mm and the scans' 3996 mm"):
        uq.run(uq.read_study("study.toml"), "out.zarr", client, device="cpu")
    uq.write_report("out.zarr", "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "With 2 samples, the true CV of one sample may be 0.45 to 32 times as large" in page
    (tmp_path / "again.toml").write_text(html.unescape(re.search(r"(?s)>(shape = .*?)</", page)[1]))
    assert uq.read_study("again.toml").model.structure == uq.read_study("study.toml").model.structure


def test_the_scatter_of_a_part_is_that_of_samples_of_as_many_cells(tmp_path, client):
    def solved(cells, **more):
        model = uq.Resampled(scans=uq.cut_cells(COUPON, 5), structure=SQUARE_GRID.replace(cells=(cells, cells)))
        study = uq.Study(
            model=model,
            materials=MATERIALS,
            loads=LOADS[:1],
            shape=(32 * cells,) * 2,
            samples=48,
            baselines=False,
            fields=[],
        )
        return uq.run(study.replace(**more), tmp_path / f"{cells}{len(more)}.zarr", client, device="cpu")

    one, nine = solved(1), solved(3)
    assert uq.part_deviation(one, 9).young_modulus[0] == pytest.approx(float(nine.young_modulus.std(ddof=1)), rel=0.3)
    assert uq.part_deviation(nine, 9).young_modulus[0] == pytest.approx(float(nine.young_modulus.std(ddof=1)))
    # What varies from part to part does not average out.
    varied = solved(
        1, model=perfect(SQUARE_GRID).replace(alpha=0.002), variation={"thickness": 0.1}, partial_volume=True
    )
    assert uq.part_deviation(varied, 1000).young_modulus[0] == pytest.approx(
        float(varied.young_modulus.std(ddof=1)), rel=0.05
    )


def test_resampled_scans_are_weighed_together_and_keep_their_differences(tmp_path):
    for name, width in {"thin": 0.2, "thick": 0.3}.items():
        np.save(tmp_path / name, uq.sample(perfect(SQUARE_GRID.replace(thickness=width)), (40, 40)))
    model = f'structure = {{ {GRID} }}\nscans = ["thin.npy", "thick.npy"]\nspacing = 0.1\nunit = "mm"\n'
    (tmp_path / "study.toml").write_text(f"{COMMON}{model}solid_fraction = 0.4")
    low, high = (float(scan.image().mean()) for scan in uq.read_study(tmp_path / "study.toml").model.scans)
    assert ((low + high) / 2, high - low) == pytest.approx((0.4, 0.15), abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")
def test_scans_and_their_resampled_copies_have_one_limit(tmp_path, client):
    cell = uq.sample(perfect(SQUARE_GRID).replace(alpha=0.01), (50, 50), partial_volume=True)
    study = uq.Study(
        model=uq.Resampled(scans=[cell, cell], structure=SQUARE_GRID),
        materials=MATERIALS,
        loads=LOADS,
        shape=(48, 48),
        samples=2,
        resolution="extrapolate",
        budget=False,
    )
    uq.run(study, store := tmp_path / "out.zarr", client, device="cpu")
    ours, theirs = (uq.extrapolated(store, group).young_modulus for group in ("", "scans"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)
