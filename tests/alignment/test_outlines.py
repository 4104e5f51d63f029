"""Specimens of any outline. Which cells are whole follows from the geometry alone."""

from functools import cache

import numpy as np
import pytest
import scipy.ndimage
import tifffile
from scipy.spatial.transform import Rotation

import uqengine as uq
from cases import POROUS, SQUARE_GRID
from uqengine.calibration.cells import ScannedStruts, blocks_of
from uqengine.cli import main
from uqengine.microstructure.resampling.model import whole_cells
from uqengine.studies.sources import read_for_resampling, read_scans

PITCH, SHEET = 20, uq.TPMS(surface="gyroid", level=0.5)
OUTLINES = {
    "disc": lambda x, y: np.hypot(x, y) < 3.35,
    "disc off the nodes": lambda x, y: np.hypot(x - 0.5, y) < 3.5,
    "tube": lambda x, y: (np.hypot(x, y) < 4.35) & (np.hypot(x, y) > 1.2),
    "L": lambda x, y: (np.maximum(abs(x), abs(y)) < 3.1) & (np.minimum(x, y) < 0.75),
    "diamond": lambda x, y: abs(x) + abs(y) < 4.7,
}


def places(size=200, angle=6):
    points = np.moveaxis(np.indices((size, size)), 0, -1) + 0.5 - size / 2
    return np.moveaxis(points @ Rotation.from_euler("z", angle, degrees=True).as_matrix()[:2, :2] / PITCH, -1, 0)


def grid(x, y, half_width=0.1):
    return np.minimum(abs(x - np.rint(x)), abs(y - np.rint(y))) < half_width


def truly_whole(outline):
    steps = np.linspace(0, 1, 21)
    return {(i, j) for i in range(-5, 5) for j in range(-5, 5) if outline(*np.ix_(i + steps, j + steps)).all()}


@cache
def aligned(name):
    return uq.align(grid(*places()) & OUTLINES[name](*places()), SQUARE_GRID)


@pytest.mark.parametrize("name", OUTLINES)
def test_exactly_the_whole_cells_are_cut(name):
    found, truth = aligned(name), truly_whole(OUTLINES[name])
    first, cells = np.min(list(truth), axis=0), uq.cut_cells(found)
    assert {tuple(first + cell.cell) for cell in cells} == truth
    assert f"{len(truth)} cells are whole" in found.notes
    assert [float(cell.mean()) for cell in cells] == pytest.approx([0.36] * len(truth), abs=0.035)
    assert float(found.mean()) == pytest.approx(0.36, abs=0.01)  # The box around them holds no air.


def test_a_missing_strut_is_no_cut_and_a_skin_is_no_lattice():
    x, y = places()
    missing = ((abs(x - 0.5) < 0.38) & (abs(y - 2) < 0.2)) | ((abs(x + 2) < 0.2) & (abs(y + 0.5) < 0.38))
    found = uq.align(grid(x, y) & ~missing & (np.maximum(abs(x), abs(y)) < 2.1), SQUARE_GRID)
    assert (found.cells, len(uq.cut_cells(found))) == ([4, 4], 16)
    skinned = uq.align((grid(x, y) | (np.hypot(x, y) > 3.25)) & (np.hypot(x, y) < 3.7), SQUARE_GRID)
    assert len(uq.cut_cells(skinned)) == len(truly_whole(lambda x, y: np.hypot(x, y) < 3.25))


@pytest.mark.parametrize("half_width", [0.03, 0.3, 0.4])
def test_no_layer_is_dropped_in_silence(half_width):
    x, y = places()
    graded = grid(x, y, np.where(y > 1, half_width, 0.12)) & (np.maximum(abs(x), abs(y)) < 2.1)
    with pytest.warns(uq.ResultWarning) as caught:
        found = uq.align(graded, SQUARE_GRID)
    words = "graded along y" if found.cells[1] == 4 else "layer of cells was left out at the upper y face"
    assert any(words in str(warning.message) for warning in caught)


def test_part_of_a_layer_gets_a_note():
    x, y = places()
    found = uq.align(grid(x, y) & (abs(x) < 2.1) & (y > -2.1) & (y < 1.85), SQUARE_GRID)
    assert found.cells == [4, 3]
    assert "the cells beyond the upper y face are not whole" in found.notes


def test_copies_are_neither_weighed_nor_drawn_nor_counted():
    x, y = places()
    image, count = grid(x, y, 0.1 + 0.006 * x**2) & OUTLINES["disc"](x, y), len(truly_whole(OUTLINES["disc"]))
    table = {"path": image, "align": True, "solid_fraction": 0.4}
    cells = read_scans(
        uq.Calibration(scans=[table]), model=uq.Model(structure=SQUARE_GRID, noise={"length": 0.1}, alpha=0)
    )
    assert (len(cells), np.mean(cells)) == (count, pytest.approx(0.4, rel=0.003))
    assert len(ScannedStruts.of(SQUARE_GRID, cells).cells) == count

    (block,) = read_for_resampling([table], {}, SQUARE_GRID, partial_volume=True)
    marked = block.copy(data=block.values.copy())
    for i, j in block.copies:
        marked[i * PITCH : (i + 1) * PITCH, j * PITCH : (j + 1) * PITCH] *= 0.125
    model = uq.Resampled(scans=[marked], structure=SQUARE_GRID.replace(cells=(4, 4)))
    assert whole_cells(model.scans[0]).sum() == count
    for seed in range(5):
        assert not np.any(uq.sample(model, (4 * PITCH,) * 2, seed, partial_volume=True) == 0.125)


def test_blocks_of_several_cells_are_whole_too():
    blocks = blocks_of(aligned("disc"), SQUARE_GRID.replace(cells=(2, 2)))
    assert [block.shape for block in blocks] == [(2 * PITCH,) * 2] * 5
    assert "4 whole cells fit into no block" in blocks[0].notes
    with pytest.raises(uq.InputError, match="no block"):
        blocks_of(aligned("disc"), SQUARE_GRID.replace(cells=(5, 5)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")
@pytest.mark.parametrize("kind", ["resampled", "calibrated"])
def test_cells_that_fill_no_box_serve_a_study(kind, tmp_path):
    if kind == "resampled":
        given = {"model": uq.Resampled(scans=[aligned("disc")], structure=SQUARE_GRID)}
    else:
        scan = grid(*places()) & OUTLINES["disc"](*places())
        given = {
            "model": uq.Model(structure=SQUARE_GRID.replace(thickness=0.15), noise={"length": 0.1}, alpha=0.01),
            "calibration": {"scans": [scan], "align": True, "free": ["thickness"], "tolerance": 1e-2},
        }
    study = uq.Study(
        shape=(PITCH, PITCH), samples=3, materials=POROUS, loads=[uq.Uniaxial(strain=1e-4, steps=1)], **given
    )
    results = uq.run(study, tmp_path / "out.zarr", device="cpu")
    assert (results.status == 1).all()
    assert float(results.phase.mean()) == pytest.approx(0.36, abs=0.03)


@cache
def gyroid_cylinder(form, voxels=16):
    """Four cells across and two high, between plates. Returns its greys and its true solid fraction."""
    shape = np.array([4.4, 4.4, 3.2]) * voxels
    points = (np.indices(shape.astype(int), np.float32).T + 0.5 - shape / 2) / voxels
    x, y, z = (points @ Rotation.from_euler("xyz", (2, -1, 4), degrees=True).as_matrix()).T
    (sx, sy, sz), (cx, cy, cz) = np.sin(2 * np.pi * np.array([x, y, z])), np.cos(2 * np.pi * np.array([x, y, z]))
    f = sx * cy + sy * cz + sz * cx
    solid = abs(f) < 0.6 if form == "sheet" else f < -0.4
    inside = (np.hypot(x, y) < 2) & (abs(z) < 1.45)
    grey = scipy.ndimage.gaussian_filter(1.0 * ((solid | (abs(z) > 1)) & inside), 0.7)
    grey += np.random.default_rng(0).normal(0, 0.03, grey.shape)
    return (8000 + 30000 * grey).astype("u2"), solid[np.max(np.abs([x, y, z]), axis=0) < 1].mean()


@pytest.mark.slow
def test_a_cylinder_gives_its_whole_cells_and_its_plates_give_the_solids_grey():
    grey, fraction = gyroid_cylinder("sheet")
    found = uq.align(grey, SHEET)
    assert (found.cells, "copies" in found.attrs) == ([2, 2, 2], False)
    assert "measured in the end plates" in found.notes
    assert found.solid_fraction == pytest.approx(fraction, rel=0.02)

    source = {"path": grey, "align": True}
    for version in (1, 2):
        (former,) = read_for_resampling([source], {}, SHEET, False, version)
        assert np.prod(former.cells) == 16  # Half of them reach into the air.
        assert "thin walls" not in former.notes


@pytest.mark.slow
def test_a_network_of_either_hand_is_found_or_named(tmp_path, capsys):
    grey, fraction = gyroid_cylinder("network")
    tifffile.imwrite(tmp_path / "a.tif", grey.T)
    assert main(["inspect", str(tmp_path / "a.tif"), "--align", "gyroid", "--picture", str(tmp_path / "a.png")]) == 0
    assert 'a study needs form = "network"' in capsys.readouterr().out
    with pytest.raises(uq.InputError, match='give it form = "network"'):
        uq.align(grey, SHEET)
    network = SHEET.replace(form="network", level=0)
    mirrored = uq.align(np.flip(grey), network)
    assert "mirror image" in mirrored.notes
    assert float(uq.sample(uq.Resampled(scans=[mirrored], structure=network), 16).mean()) == pytest.approx(
        fraction, rel=0.08
    )
