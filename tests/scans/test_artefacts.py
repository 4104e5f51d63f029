"""Faults of a scan's greys, added to volumes of known truth. Any warning that a test does not expect fails it."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import uqengine as uq
from scans.volumes import porous, read_and_listen
from uqengine.scans.io import region
from uqengine.scans.io.options import ScanOptions
from uqengine.scans.reading import Reading

SHAPE = (48, 48, 40)
X, Y, Z = np.indices(SHAPE)
RADIUS = np.hypot(X - 23.5, Y - 23.5)
FOAM = porous(0.3, 4, SHAPE, 2.5)


def scanned(solid, blur=0.6, noise=0.04):
    """0 for void and 1 for solid."""
    blurred = ndimage.gaussian_filter(1.0 * solid, blur, mode="wrap")
    return blurred + np.random.default_rng(0).normal(0, noise, solid.shape)


@cache
def gyroid(voxels=24, level=0.55, grade=0.0):
    """Shares of solid in 2 × 2 × 2 cells of a sheet."""
    x, y, z = np.ix_(*[(np.arange(4 * voxels) + 0.5) * np.pi / voxels] * 3)
    solid = abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)) < level + grade * (z / 6 - 1)
    return solid.reshape([2 * voxels, 2] * 3).mean(axis=(1, 3, 5))


def as_released(values, **options):
    return Reading(values, ScanOptions(**options), version=2).with_histogram()[0]


GREY = scanned(FOAM)
MISREAD = {
    "Hounsfield units as unsigned": (2500 * GREY - 1000).astype("i2").view("u2"),
    "a void around zero": (2500 * GREY).astype("i2").view("u2"),
    "unsigned as signed": (8000 + 36000 * GREY).astype("u2").view("i2"),
    "signed bytes": (150 * GREY - 60).astype("i1").view("u1"),
    "twelve bits": (2000 * GREY - 800).astype("i2") % 4096,
    "then rescaled": (2500 * GREY - 1000).astype("i2").view("u2") - 1024.0,
}


@pytest.mark.parametrize("name", MISREAD)
def test_a_wrong_sign_is_mended(name):
    scan, (message,) = read_and_listen(MISREAD[name])
    assert "wrong sign" in message
    assert np.mean(scan.values != FOAM) < 0.015
    assert np.mean(as_released(MISREAD[name]).values != FOAM) > 0.2


def test_without_blurred_edges_a_wrong_sign_is_only_suspected_and_a_full_range_is_not():
    assert "swaps the phases" in read_and_listen((2500 * scanned(FOAM, 0) - 1000).astype("i2").view("u2"))[1][0]
    for grey, top, dtype in ((GREY, 255, "u1"), (scanned(FOAM, 0), 255, "u1"), (GREY, 65535, "u2")):
        assert np.mean(uq.read_scan((top * grey).clip(0, top).astype(dtype)).values != FOAM) < 0.015


@pytest.mark.parametrize("thin", [False, True])
@pytest.mark.parametrize(("brighter", "blur"), [(2, 0), (6, 0), (3, 0.7)])
def test_a_bright_third_phase_warns_and_the_other_threshold_finds_all_the_solid(brighter, blur, thin):
    solid = gyroid() if thin else FOAM
    bright = (solid > 0.5) & porous(0.5, 9, solid.shape)
    values = scanned(solid) + brighter * ndimage.gaussian_filter(1.0 * bright, blur)
    _, (message,) = read_and_listen(values)
    assert "three phases" in message
    other = float(message.partition(" would give ")[0].split()[-1])
    assert np.mean(values[solid > 0.9] > other) > 0.97
    assert np.mean(values[ndimage.maximum_filter(solid, 3) == 0] > other) < 0.01


BANDS = {
    "jumps .* z = 17,": GREY + 0.5 * (Z >= 17),
    "jumps .* x = 20,": (GREY + 0.2) * (1 + 0.3 * (X >= 20)),
    "jumps .* z = 14, 28,": GREY - 0.3 * (Z // 14),
    "jumps .* y = 2.,": GREY + 0.4 * np.clip((Y - 22) / 4, 0, 1),
    "ring .* x = 23.5, y = 23.5": GREY + 0.4 * np.sin(RADIUS),
    "ring .* x = 18, y = 27": GREY + 0.6 * (np.rint(np.hypot(X - 18, Y - 27)) == 12),
    "ring .* x = 23.5, z = 19.5": GREY + 0.2 * np.sin(1.3 * np.hypot(X - 23.5, Z - 19.5)),
}


@pytest.mark.parametrize("words", BANDS)
def test_steps_and_rings_are_located_and_levelled(words, monkeypatch):
    monkeypatch.setattr(region, "_SLAB_VOXELS", 30_000)
    with pytest.warns(uq.ResultWarning) as caught:
        uq.read_scan(BANDS[words])
    assert any(re.search(f"{words}.*set level_brightness", str(warning.message)) for warning in caught)
    assert np.mean(uq.read_scan(BANDS[words], level_brightness=True).values != FOAM) < 0.02


@pytest.mark.parametrize("solid", [FOAM, gyroid()], ids=["foam", "sheet"])
def test_cupping_of_a_fifth_warns_and_is_levelled(solid):
    depth = 1 - (RADIUS[..., :1] / RADIUS.max()) ** 2
    uq.read_scan(scanned(solid) * (1 - 0.08 * depth))
    with pytest.warns(uq.ResultWarning, match="cupping.*level_brightness"):
        uq.read_scan(scanned(solid) * (1 - 0.2 * depth))
    levelled = uq.read_scan(scanned(solid) * (1 - 0.2 * depth), level_brightness=True)
    assert levelled.solid_fraction == pytest.approx(solid.mean(), rel=0.05)


@pytest.mark.parametrize("plates", [(Z < 4) | (Z >= 35), Z + 0.08 * (X - 24) < 4], ids=["two", "one tilted"])
@pytest.mark.parametrize("segmented", [False, True])
def test_end_plates_warn_and_the_crop_removes_them(plates, segmented):
    values = FOAM | plates if segmented else scanned(FOAM | plates)
    _, (message,) = read_and_listen(values)
    assert "end plate across z" in message
    cropped = uq.read_scan(values, crop=":,:," + (span := re.search(r"(\d+):(\d+)", message))[0])
    assert cropped.sizes["z"] >= 28
    assert cropped.solid_fraction == pytest.approx(FOAM[..., int(span[1]) : int(span[2])].mean(), abs=0.01)


@pytest.mark.parametrize(
    "solid",
    [gyroid(grade=0.25), (RADIUS > 14) & (RADIUS < 17) | (X % 12 < 3) | (Y % 12 < 3), porous(0.7, 1, SHAPE)],
    ids=["graded", "tube in a honeycomb", "dense"],
)
def test_a_structure_is_no_artefact(solid):
    assert uq.read_scan(scanned(solid)).solid_fraction == pytest.approx(solid.mean(), rel=0.05)


@pytest.mark.parametrize("options", [{}, {"partial_volume": True}, {"solid": "dark"}])
def test_thin_blurred_walls_keep_their_true_fraction(options):
    truth, values = gyroid(), scanned(gyroid(), 0.85) * (-1 if "solid" in options else 1)
    scan = uq.read_scan(values, **options)
    assert scan.solid_fraction == pytest.approx(truth.mean(), rel=0.03)
    assert abs(scan.solid_fraction - truth.mean()) < scan.fraction_error
    assert as_released(values, **options).solid_fraction > 1.08 * truth.mean()


@pytest.mark.parametrize("level", [0.2, 0.3])
def test_walls_as_thin_as_the_blur_warn_unless_they_are_weighed(level):
    truth = gyroid(level=level)
    with pytest.warns(uq.ResultWarning, match="hardly thicker than the scanner's blur"):
        uq.read_scan(scanned(truth, 0.8, 0.02))
    uq.read_scan(scanned(truth, 0.8, 0.02), solid_fraction=truth.mean())


def test_a_dip_among_blurred_edges_is_not_taken_for_the_valley():
    truth = np.tile(gyroid(16, 0.72), (2, 2, 2))
    values = scanned(truth, 1.0, 0.03)
    assert uq.read_scan(values).solid_fraction == pytest.approx(truth.mean(), rel=0.05)
    assert as_released(values).solid_fraction > 1.2 * truth.mean()
