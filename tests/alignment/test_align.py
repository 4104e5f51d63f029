"""Finding lattices in scans that our own sampler did not make."""

from functools import cache

import numpy as np
import pytest
import scipy.ndimage
import tifffile
from scipy.spatial.transform import Rotation

import uqengine as uq
from cases import SCANS, SQUARE_GRID, Coupon, foam, needs_scans
from uqengine.cli import main

OCTET, BCC = uq.Octet(thickness=0.15), uq.BCC(thickness=0.1)
PITCH = 20.4
pytestmark = pytest.mark.filterwarnings("ignore:.*(drift|noise|does not fill):uqengine.errors.ResultWarning")


@cache
def scanned(kind, plate, tilt):
    coupon = Coupon(kind, diameter=0.17, plate=plate)
    return coupon, coupon.scan(PITCH, tilt, air=19, blur=0.6)


@pytest.mark.parametrize(("structure", "plate", "tilt"), [(OCTET, 0, (2.5, -3.2, 3.8)), (BCC, 0.4, (10, -8, 15))])
@pytest.mark.slow
def test_the_pose_and_the_cells_of_a_tilted_coupon(structure, plate, tilt):
    coupon, grey = scanned(structure.kind, plate, tilt)
    found = uq.align(grey, structure, spacing=0.1, unit="mm")
    miss = Rotation.from_euler("xyz", found.rotation, degrees=True).inv() * Rotation.from_matrix(coupon.turn)
    assert found.cells == [3, 3, 3]
    assert np.degrees(miss.magnitude()) < 0.2
    np.testing.assert_allclose(found.pitch, 0.1 * PITCH, rtol=0.003)
    np.testing.assert_allclose(found.corner, 0.1 * coupon.origin, atol=0.06)
    assert np.mean(found.values != coupon.aligned(found.shape[0] // 3)) < 0.06
    assert len(uq.cut_cells(found)) == 27


@pytest.mark.slow
def test_a_weighed_fraction_is_that_of_the_cells_and_inspect_draws_them(tmp_path, capsys):
    tifffile.imwrite(path := tmp_path / "coupon.tif", scanned("bcc", 0.4, (10, -8, 15))[1].T)
    arguments = ["--solid-fraction", "0.14", "--partial-volume", "--picture", str(tmp_path / "cut.png")]
    assert main(["inspect", str(path), "--align", "bcc", *arguments]) == 0
    out = capsys.readouterr().out
    assert all(words in out for words in ("3 × 3 × 3", "solid fraction  0.1400", "a fraction, from 0"))
    assert (tmp_path / "cut.png").stat().st_size > 10_000


def grid_in_air(angle, pitch=(24, 24), cells=(5, 4)):
    points = np.moveaxis(np.indices((220, 220)), 0, -1) - 110.2
    places = points @ Rotation.from_euler("z", angle, degrees=True).as_matrix()[:2, :2] / pitch + np.divide(cells, 2)
    return (np.abs(places - np.rint(places)).min(axis=-1) < 0.1) & (
        (places > -0.1) & (places < np.add(cells, 0.1))
    ).all(axis=-1)


@pytest.mark.parametrize(("angle", "found", "cells"), [(20, 20, [5, 4]), (80, -10, [4, 5]), (-130, -40, [4, 5])])
@pytest.mark.slow
def test_of_equivalent_poses_the_smallest_rotation_is_taken(angle, found, cells):
    aligned = uq.align(grid_in_air(angle), SQUARE_GRID)
    assert (aligned.rotation, aligned.cells) == (pytest.approx([found], abs=0.2), cells)


def test_stretched_cells_unequal_voxels_and_a_part_cell():
    aligned = uq.align(grid_in_air(7, (20, 32), (6, 3.6))[:, ::2], SQUARE_GRID, spacing=(1, 2))
    assert aligned.cells == [6, 3]
    np.testing.assert_allclose(aligned.pitch, (20, 32), rtol=0.005)


def test_a_sheet_is_found_too():
    x, y, z = (
        np.tensordot(
            Rotation.from_euler("xyz", (4, 9, -6), degrees=True).as_matrix().T, np.indices((72,) * 3) - 36.0, 1
        )
        * np.pi
        / 10
    )
    sheet = np.abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)) < 0.4
    aligned = uq.align(sheet & (np.abs([x, y, z]).max(axis=0) < 2 * np.pi), uq.TPMS(surface="gyroid", level=1))
    assert aligned.cells == [2, 2, 2]
    np.testing.assert_allclose(aligned.rotation, (4, 9, -6), atol=0.3)


@pytest.mark.parametrize("image", [lambda: scanned("octet", 0, (2.5, -3.2, 3.8))[1], lambda: foam(48, 30, 0.04)])
@pytest.mark.slow
def test_another_kind_of_solid_is_refused(image):
    with pytest.raises(uq.InputError, match=r"no BCC lattice was found.*check the kind of cell"):
        uq.align(image(), BCC)


def test_a_structure_without_cells_is_refused():
    with pytest.raises(uq.InputError, match="repeats a cell"):
        uq.align(grid_in_air(0), uq.Uniform())


def test_cells_cut_without_aligning_warn():
    straight = Coupon("bcc", diameter=0.17).aligned(20)
    tilted = scipy.ndimage.rotate(np.pad(straight, 20, "wrap"), 3, reshape=False, order=0)[(slice(20, 80),) * 3]
    assert len(uq.cut_cells(straight, 3)) == 27
    assert len(uq.cut_cells(foam(48, 60, 0.035), 2)) == 8
    with pytest.warns(uq.ResultWarning, match="tilted or has another pitch"):
        uq.cut_cells(tilted, 3)
    with pytest.warns(uq.ResultWarning, match="contain air or a plate"):
        uq.cut_cells(np.pad(straight, [(0, 20), (0, 0), (0, 0)]), pitch=20)


def test_a_graded_lattice_warns():
    place = np.arange(96)
    even, growing = (abs(place % 24 - 11.5) < half for half in (3, 2 + place // 24 * 0.7))
    uq.align(np.pad(even | even[:, None], 12), SQUARE_GRID)
    with pytest.warns(uq.ResultWarning, match="graded along y"):
        uq.align(np.pad(growing | even[:, None], 12), SQUARE_GRID)


@needs_scans
def test_the_printed_octet():
    with pytest.warns(uq.ResultWarning, match="half a cell was copied"), pytest.warns(match="graded along z"):
        found = uq.align(SCANS / "printed_octet" / "specimen_coarse.tif", OCTET)
    assert found.cells == [9, 9, 9]
    assert all(19.45 < pitch < 19.75 for pitch in found.pitch)
    assert "a plate or a cut reaches into" in found.notes
    assert found.mean(["x", "y"]).max() < 0.3  # No layer of a skin.


def test_a_plate_leaves_no_skin_on_the_cells_that_it_touches():
    """A skin of one voxel would carry a tenth of the load across the build."""
    coupon = Coupon("octet", n=2, plate=0.25, seed=1)
    grey = coupon.scan(pitch=28, air=12, cupping=0)
    found = uq.align(grey, OCTET, partial_volume=True).values
    true = coupon.aligned(len(found) // 2)
    np.testing.assert_allclose(found.mean(axis=(0, 1))[[0, -1]], true.mean(axis=(0, 1))[[0, -1]], atol=0.07)
