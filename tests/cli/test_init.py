"""`uqengine init` writes a study file that runs as it is."""

import os
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import tifffile
import trimesh

import uqengine as uq
from cases import Coupon
from uqengine.cli import main
from uqengine.store.location import Location
from uqengine.studies.planning.plan import Plan
from uqengine.studies.starting.outline import _graded_layers
from uqengine.voxels.grid import correlations

pytestmark = pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def started(*arguments, output="study.toml"):
    """The study, once it has passed every check that comes before its solves."""
    assert main(["init", "-o", output, *arguments]) == 0
    tomllib.loads(Path(output).read_text("utf-8"))
    study = uq.read_study(output)
    Plan(study, Location.of("out.zarr"))
    return study


def save_foam(name):
    waves = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 2.5)
    with Path(name).open("wb") as file:
        np.save(file, (abs(waves) < 0.9 * waves.std()).astype(np.uint8))


def save_rods(cell, counts):
    """Three square rods of 0.5 mm through the middle of each cell."""
    rods = []
    for place in np.ndindex(counts):
        moved = trimesh.transformations.translation_matrix(np.multiply(place, cell))
        rods += [trimesh.creation.box(np.where(axis, cell, 0.5), moved) for axis in np.eye(3)]
    trimesh.util.concatenate(rods).export("part.stl")


@pytest.mark.parametrize(("cells", "change"), [(1, 0), (4, 0), (7, 0), (4, 0.06), (4, 0.5), (8, 0.3)])
def test_the_layers_of_a_graded_drawing_are_found(cells, change):
    x, y, z = 2 * np.pi * (np.indices((24, 24, 120)) + 0.5) / np.reshape([24, 24, 120 / cells], (3, 1, 1, 1))
    gyroid = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    image = np.clip(0.5 + 3 * (0.45 * np.linspace(1 - change, 1 + change, 120) - abs(gyroid)), 0, 1)
    layers = _graded_layers(image, 2, correlations(image, image)[0, 0])
    assert layers == (pytest.approx(image.T.reshape(cells, -1).mean(axis=1)) if change else None)


@pytest.mark.slow
def test_a_drawing_gives_its_cell_and_a_grid_in_proportion(capsys):
    save_rods((4, 4, 3), (2, 1, 1))
    study = started("part.stl")
    assert "2 × 1 × 1 cells, each of 4 × 4 × 3 mm" in capsys.readouterr().out
    assert (study.model.structure.pitch, study.samples, study.model.noise) == ((4, 4, 3), 1, None)
    assert study.shape[2] == 0.75 * study.shape[0]
    assert 6 <= 0.5 / 4 * study.shape[0] < 12
    text = Path("study.toml").read_text("utf-8")
    for key in ("noise", "alpha", "stiffness"):  # The suggestions work too.
        text = text.replace(f"\n# {key} = ", f"\n{key} = ")
    Path("study.toml").write_text(text, "utf-8")
    assert uq.read_study("study.toml").model.alpha == pytest.approx(0.005, rel=0.01)


@pytest.mark.slow
def test_the_cell_of_a_scanned_lattice_is_recognised():
    tifffile.imwrite("coupon.tif", Coupon("octet", n=2, seed=1).scan(pitch=24, air=6).T)
    study = started("coupon.tif", "--spacing", "0.125", "--unit", "mm")
    assert isinstance(study.model.structure, uq.Octet)
    assert study.model.scans[0].attrs["pitch"] == pytest.approx([3] * 3, rel=0.02)
    drawn = uq.sample(uq.Model(structure=study.model.structure), 24, partial_volume=True)
    assert float(drawn.mean()) == pytest.approx(study.model.scans[0].attrs["solid_fraction"], rel=0.03)
    assert study.baselines == ("scans",)


@pytest.mark.slow
def test_the_file_for_a_foam_runs_as_it_is(client, capsys):
    save_foam("foam.npy")
    assert started("foam.npy", "--crop", "16:,:48").shape == (48, 48)
    assert "Replace the values under [materials.1]" in capsys.readouterr().out
    Path("study.toml").write_text(Path("study.toml").read_text("utf-8").replace("samples = 8", "samples = 2"), "utf-8")
    assert main(["run", "study.toml", "-o", "out.zarr", "--scheduler", client.scheduler.address]) == 0


NAMES = [
    "it's # ü 様.npy",
    "~home.npy",
    *['a "b" \\u0041\\n.npy', "line\nbreak\t\x7f.npy", 'title = "x.npy'] * (os.name != "nt"),
]


@pytest.mark.parametrize("name", NAMES)
def test_an_odd_name_stays_valid(name):
    save_foam(name)
    study = started(f"./{name}" if name[0] != "~" else str(Path(name).absolute()))
    assert Path(study.model.scans[0].attrs["reading"]["path"]).name == name


def test_the_scan_is_found_from_another_folder_and_nothing_is_overwritten(capsys):
    save_foam("foam.npy")
    Path("studies").mkdir()
    (target := Path("studies/a.toml")).write_text("mine")
    assert main(["init", "foam.npy", "-o", str(target)]) == 2
    assert ("--force" in capsys.readouterr().err, target.read_text()) == (True, "mine")
    started("foam.npy", "--force", output=str(target))
    assert 'scans = ["../foam.npy"]' in target.read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.tif"], "missing.tif"),
        (["part.stl", "--threshold", "3"], "--threshold is for a scan"),
        (["foam.npy", "--pitch", "3"], "--pitch is for a drawing"),
        (["foam.npy", "--align", "octopus"], "is unknown"),
        (["foam.npy", "-o", "study.txt"], "should end in .toml"),
    ],
)
def test_bad_input_writes_nothing(arguments, words, capsys):
    save_foam("foam.npy")
    assert main(["init", *arguments]) == 2
    assert (words in capsys.readouterr().err, os.listdir()) == (True, ["foam.npy"])  # noqa: PTH208
