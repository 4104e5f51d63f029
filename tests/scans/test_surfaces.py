"""Partial volumes and weighed fractions, on images that are made here from formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import uqengine as uq
from cases import POROUS, foam
from uqengine.scans.io import region
from uqengine.studies.sources import read_scans
from uqengine.voxels.grid import Grid


def block_means(image, n):
    return image.reshape([part for size in image.shape for part in (size // n, n)]).mean(
        tuple(range(1, 2 * image.ndim, 2))
    )


def scanned(shares, blur=0.0, noise=0.03, seed=0):
    return 5000 + 20000 * (gaussian_filter(shares, blur) + np.random.default_rng(seed).normal(0, noise, shares.shape))


def rod(radius, n=40, fine=1):
    x, y = (np.indices((n * fine,) * 2) + 0.5) / fine - (n / 2 + 0.3)
    return np.repeat(block_means(np.hypot(x, 0.999 * y) < radius, fine)[..., None], 6, 2)


@pytest.mark.parametrize("blur", [0, 0.8])
@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("solid", ["bright", "dark"])
def test_thin_walls_keep_their_mass_and_noise_makes_no_pore_grey(blur, noise, solid):
    truth = np.zeros((64, 40, 40))
    truth[4:20], truth[32], truth[48:50] = 1, 0.35, 0.4
    grey = scanned(truth, blur, noise)
    shares = uq.read_scan(grey if solid == "bright" else -grey, solid=solid, partial_volume=True)
    layers = shares.mean(("y", "z")).values
    assert [layers[:26].sum(), layers[26:40].sum(), layers[40:].sum()] == pytest.approx([16, 0.35, 0.8], abs=0.06)
    assert (shares.dtype, shares[56:].max(), shares[8:16].min()) == (np.float32, 0, 1)


def test_blur_is_taken_out_since_it_would_stiffen_the_foam():
    truth = block_means(foam(96, cells=12, radius=0.06), 2)

    def modulus(image):
        return float(uq.deform(image, POROUS, uq.Uniaxial(strain=1e-4, steps=1), boundary="mirror").young_modulus)

    shares = uq.read_scan(scanned(truth, blur=1.1), partial_volume=True)
    assert "a blur of 1." in shares.notes
    assert float(shares.mean()) == pytest.approx(truth.mean(), rel=0.04)
    assert modulus(shares) == pytest.approx(modulus(truth), rel=0.15)
    assert modulus(gaussian_filter(truth, 1.1)) > 1.4 * modulus(truth)


def test_slabs_leave_no_trace(monkeypatch):
    grey = scanned(np.moveaxis(rod(9, fine=4), 0, 1), blur=0.8)
    whole = uq.read_scan(grey, partial_volume=True, bin=2)
    monkeypatch.setattr(region, "_SLAB_VOXELS", 1)
    np.testing.assert_allclose(uq.read_scan(grey, partial_volume=True, bin=2), whole, atol=0.02)


def test_binning_a_segmented_scan_gives_its_block_means_and_cells_keep_them():
    solid = np.random.default_rng(0).random((12, 8, 8)) < 0.3
    shares = uq.read_scan(solid, partial_volume=True, bin=2)
    np.testing.assert_array_equal(shares, block_means(solid, 2))
    cells = uq.cut_cells(uq.read_scan(solid, partial_volume=True), (3, 2, 2), shape=2)
    np.testing.assert_allclose(cells[-1], shares[4:, 2:, 2:], atol=1e-6)


def test_saved_shares_are_read_as_they_were(tmp_path):
    uq.write_image(shares := Grid.of((40, 40, 6)).field(rod(9, fine=2).astype("f4"), "phase"), tmp_path / "rod.tif")
    np.testing.assert_allclose(uq.read_scan(tmp_path / "rod.tif", partial_volume=True), shares, atol=1e-3)


def test_a_scan_whose_walls_never_show_their_grey_warns_unless_it_is_weighed():
    truth = np.zeros((30, 20, 20))
    truth[::10] = 0.5
    with pytest.warns(uq.ResultWarning, match="no wall.*solid_fraction"):
        uq.read_scan(scanned(truth), partial_volume=True)
    weighed = uq.read_scan(scanned(truth), partial_volume=True, solid_fraction=0.05)
    np.testing.assert_allclose(weighed.mean(("y", "z")), truth[:, 0, 0], atol=0.02)


@given(st.floats(0.1, 0.25), st.sampled_from(["uint8", "float32", "segmented"]), st.booleans(), st.sampled_from([1, 2]))
def test_any_scan_meets_its_weighed_fraction(fraction, kind, partial_volume, binning):
    grey = scanned(rod(9, fine=4), blur=1.5, noise=0.01)
    image = grey > 15000 if kind == "segmented" else (grey / 1000).astype(kind)
    scan = uq.read_scan(image, solid_fraction=fraction, partial_volume=partial_volume, bin=binning)
    assert float(scan.mean()) == pytest.approx(fraction, abs=1e-5 if partial_volume else 0.51 / scan.size)
    assert scan.solid_fraction == pytest.approx(float(scan.mean()))


def test_the_threshold_that_is_reported_gives_the_weighed_fraction():
    grey = -scanned(rod(9, fine=4), blur=1.5)
    threshold = uq.read_scan(grey, solid="dark", solid_fraction=0.12).attrs["threshold"]
    assert np.mean(grey <= threshold) == pytest.approx(0.12, abs=2e-4)


@pytest.mark.parametrize("radius", [7.4, 8.8, 11])
def test_a_segmented_surface_moves_evenly(radius):
    truth = rod(radius, fine=8)
    moved = uq.read_scan(rod(9), solid_fraction=truth.mean(), partial_volume=True)
    assert np.abs(moved - truth).sum() < 0.035 * truth.sum()
    np.testing.assert_array_equal(uq.read_scan(rod(9), solid_fraction=rod(9).mean()), rod(9))


def test_a_set_of_scans_moves_by_one_distance_and_keeps_its_differences():
    wanted = np.pi * (np.array([6, 10]) - 1) ** 2 / 40**2
    calibration = uq.Calibration(
        scans=[rod(6), rod(10), {"path": rod(8), "solid_fraction": 0.2}], solid_fraction=wanted.mean()
    )
    found = [scan.solid_fraction for scan in read_scans(calibration, "auto", partial_volume=True)]
    assert np.mean(found[:2]) == pytest.approx(wanted.mean(), rel=1e-5)
    assert found == pytest.approx([*wanted, 0.2], rel=0.03)


def test_the_fraction_holds_for_the_whole_cells_and_not_for_the_rest():
    lattice = np.concatenate([np.tile(rod(9), (2, 1, 7)), np.ones((15, 40, 42))])
    cells = read_scans(uq.Calibration(scans=[lattice], pitch=40, solid_fraction=0.1), "auto", partial_volume=False)
    assert (len(cells), np.mean(cells)) == (2, pytest.approx(0.1, rel=0.01))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solid_fraction": 5.15}, "between 0 and 1"),
        ({"solid_fraction": 0.1, "threshold": 3}, "give only one of them"),
        ({"partial_volume": True, "keep_labels": True}, "cannot be used with keep_labels"),
        ({"partial_volume": True, "solid_fraction": 0.9}, "out of reach"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.read_scan(scanned(rod(9, fine=4)), **options)


def test_labels_are_not_taken_for_grey_values():
    with pytest.raises(uq.InputError, match="holds the labels 0, 1, 2"):
        uq.read_scan(rod(9) + rod(5), partial_volume=True)
