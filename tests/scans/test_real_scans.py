"""The facts published with each scan."""

import numpy as np
import pytest

import uqengine as uq
from cases import SCANS, needs_scans
from scans.volumes import read_and_listen
from uqengine.scans.checks.connectivity import connectivity
from uqengine.voxels.grid import voxel_size

pytestmark = needs_scans
CROP = SCANS / "formats" / "bone_61x80x97"


def test_berea():
    scan = uq.read_scan(SCANS / "berea.zip")
    assert (scan.shape, scan.solid, round(scan.solid_fraction, 4)) == ((400, 400, 400), "value 255", 0.8035)
    binned = uq.read_scan(scan, crop=[(0, 192)] * 3, bin=2)
    assert float(binned.mean()) == pytest.approx(float(scan[:192, :192, :192].mean()), abs=1e-6)


def test_bone():
    scan = uq.read_scan(SCANS / "bone")
    assert (scan.shape, scan.attrs["threshold"], round(scan.solid_fraction, 4)) == ((200, 200, 200), 84, 0.1864)
    pieces = connectivity(scan.values)
    assert (pieces.pieces, round(pieces.largest_share, 4)) == (106, 0.9996)


def test_cast_iron():
    assert round(uq.read_scan(SCANS / "ggg40_100.raw", shape=100, solid=87).solid_fraction, 4) == 0.1139


@pytest.mark.parametrize("ending", [".h5", ".mat", ".npy", ".raw", ".mhd", ".nrrd", ".vti", "_dicom"])
def test_all_formats_of_the_bone_crop_give_one_array(ending):
    bare = ending in (".h5", ".mat", ".npy", ".raw")
    scan = uq.read_scan(f"{CROP}{ending}", keep_labels=True, **{"axes": "zyx", "shape": (97, 80, 61)} if bare else {})
    np.testing.assert_array_equal(scan, np.load(f"{CROP}.npy").T)
    assert (scan.shape, int(scan.sum()), int(scan[7, 6, 5])) == ((97, 80, 61), 20097092, 8)
    assert voxel_size(scan) == pytest.approx([1 if bare else 0.0195] * 3)


def test_the_16_bit_tiff_with_unequal_voxels():
    scan = uq.read_scan(f"{CROP}_imagej_u16_aniso.tif", keep_labels=True)
    np.testing.assert_array_equal(scan, np.load(f"{CROP}.npy").T[..., ::2].astype(int) * 257)
    assert (voxel_size(scan), scan.unit) == (pytest.approx((19.5, 19.5, 39)), "µm")


@pytest.mark.parametrize(
    ("edge", "corner"),
    [(64, (68, 82, 132)), (64, (86, 128, 106)), (48, (39, 99, 79)), (48, (105, 6, 123)), (48, (11, 2, 26))],
)
def test_a_few_trabeculae_are_not_taken_for_rings_plates_or_cupping(edge, corner):
    _, messages = read_and_listen(SCANS / "bone", crop=[(at, at + edge) for at in corner])
    assert [text for text in messages if "does not fill the box" not in text] == []
