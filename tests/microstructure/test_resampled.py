"""New samples from the pieces of scans, and moving them between grids."""

from functools import cache

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

import uqengine as uq
from cases import Coupon, perfect, thin
from uqengine.voxels.grid import correlations, surface_in_voxels
from uqengine.voxels.regridding import regridded, smoothed
from uqkernels.library import device_watch

ELASTIC = {1: uq.Elastic(young=100, poisson=0.3), 0: uq.Void()}
OCTET = uq.Octet(thickness=0.2)


@cache
def true_cells():
    return Coupon("octet", diameter=0.2).cells(16)


@cache
def streaks():
    """Stiffest along y, and not periodic."""
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), (1.5, 4))
    return uq.read_scan(noise[16:144, 16:144] > -0.03)


def moduli(images, materials=ELASTIC, boundary="periodic"):
    loads = [uq.Uniaxial(direction=axis, steps=1) for axis in np.eye(3)[[0, images[0].ndim - 1]]]
    return np.array(
        [[uq.deform(image, materials, load, boundary=boundary).young_modulus for load in loads] for image in images]
    )


@thin
def test_new_cells_carry_load_as_the_true_ones_do_and_are_no_copies():
    model = uq.Resampled(scans=true_cells(), structure=OCTET)
    samples = [uq.sample(model, 16, seed).values for seed in range(40)]
    ours, theirs = moduli(samples), moduli(true_cells())
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), rtol=0.04)
    np.testing.assert_allclose(ours.std(axis=0, ddof=1), theirs.std(axis=0, ddof=1), rtol=0.3)
    assert min(np.mean(sample != cell) for sample in samples for cell in true_cells()) > 0.02


@pytest.mark.parametrize("structure", [uq.Kelvin(thickness=0.2), uq.TPMS(surface="primitive", level=0.5)])
def test_a_perfect_cell_comes_back_whole_in_a_coupon(structure):
    cell = uq.sample(perfect(structure), 24).values
    coupon = uq.sample(
        uq.Resampled(scans=[cell, np.roll(cell, 5, 0)], structure=structure.replace(cells=(2, 1, 3))), (48, 24, 72)
    )
    np.testing.assert_array_equal(coupon, np.tile(cell, (2, 1, 3)))


def test_cut_cells_are_joined_again():
    block = Coupon("bcc", n=2, diameter=0.2).aligned(16)
    model = uq.Resampled(scans=uq.cut_cells(block, 2), structure=uq.BCC(thickness=0.2))
    np.testing.assert_array_equal(model.scans[0].image(), block)


@pytest.mark.slow
def test_patches_keep_the_stiffness_its_direction_and_the_area():
    materials = ELASTIC | {0: uq.Elastic(young=5, poisson=0.3)}
    samples = [uq.sample(uq.Resampled(scans=[streaks()]), (128, 128), seed) for seed in range(4)]
    np.testing.assert_allclose(
        moduli(samples, materials).mean(axis=0), moduli([streaks()], materials, "mirror")[0], rtol=0.2
    )
    assert np.mean([surface_in_voxels(sample.values) for sample in samples]) == pytest.approx(
        surface_in_voxels(streaks().values), rel=0.15
    )
    assert max(correlations(sample.values, streaks().values).max() for sample in samples) < 0.35


def test_a_smaller_box_scatters_as_the_scans_parts_do():
    fractions = [
        float(uq.sample(uq.Resampled(scans=[streaks()], size=32), (32, 32), seed).mean()) for seed in range(24)
    ]
    parts = regridded(streaks().values, (4, 4))
    assert np.std(fractions, ddof=1) == pytest.approx(parts.std(ddof=1), rel=0.4)
    assert np.mean(fractions) == pytest.approx(parts.mean(), abs=0.04)


def test_a_seed_gives_one_sample_on_any_worker(client, device):
    model = uq.Resampled(scans=[streaks()], size=48)
    theirs = client.submit(uq.sample, model, (48, 48), 7, device="cpu").result()
    used = device_watch()
    np.testing.assert_array_equal(uq.sample(model, (48, 48), 7, device=device), theirs)
    assert used() == device


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: uq.Resampled(scans=["scan.tif"]), "load files with read_scan"),
        (lambda: uq.Resampled(scans=[np.arange(900).reshape(30, 30)]), "segment it"),
        (lambda: uq.Resampled(scans=[np.eye(9)]), "patches need"),
        (lambda: uq.Resampled(scans=[streaks()], size="1 mm"), "scans have none"),
        (
            lambda: uq.Resampled(scans=[np.tile(true_cells()[0], (2, 2, 2))], structure=OCTET),
            "does not look like Octet",
        ),
        (lambda: uq.sample(uq.Resampled(scans=[streaks()]), 16), "scans are 2D"),
        (lambda: uq.calibrate(uq.Resampled(scans=[streaks()]), streaks()), "nothing to fit"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(uq.InputError, match=cause):
        make()


def test_one_cell_warns():
    with pytest.warns(uq.ResultWarning, match="one cell only"):
        uq.sample(uq.Resampled(scans=true_cells()[:1], structure=OCTET), 16)


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 14)), min_size=2, max_size=3), st.integers(0, 99))
def test_another_grid_keeps_the_volume(sizes, seed):
    old, new = zip(*sizes, strict=True)
    shares = np.random.default_rng(seed).uniform(-0.5, 1.5, old).clip(0, 1)
    for image in (shares, (shares > 0.5).astype(np.uint8)):
        assert regridded(image, new).shape == new
        assert regridded(image, new).mean() == pytest.approx(image.mean(), abs=1e-4)
    assert smoothed(image).mean() == pytest.approx(image.mean(), abs=1e-4)


def test_another_grid_and_smoothing_stay_near_the_true_surface():
    def disc(n):
        return (
            (np.hypot(*(np.indices((16 * n,) * 2) + 0.5) / (16 * n) - 0.5) < 0.31)
            .reshape(n, 16, n, 16)
            .mean(axis=(1, 3))
        )

    smeared = np.kron(disc(32), np.ones((3, 3))).reshape(24, 4, 24, 4).mean(axis=(1, 3))
    assert np.abs(regridded(disc(32), (24, 24)) - disc(24)).sum() < 0.5 * np.abs(smeared - disc(24)).sum()
    stairs = (disc(32) > 0.5).astype(np.uint8)
    assert np.abs(smoothed(stairs) - disc(32)).sum() < 0.7 * np.abs(stairs - disc(32)).sum()
