"""Masks, air, outliers, noise and drift. Any warning that a test does not expect fails it."""

import re
import shutil

import numpy as np
import pytest
import tifffile
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.filters import threshold_otsu

import uqengine as uq
from cases import DATA, ROCK, perfect
from scans.volumes import CLEAN, CYLINDER, SHAPE, SOLID, greys, porous, radius, read_and_listen
from uqengine.cli import main
from uqengine.scans.io import region
from uqengine.scans.segmentation import survey

few = settings(max_examples=10, phases=[Phase.generate])
seeds, fractions = st.integers(0, 10**6), st.floats(0.2, 0.8)
MARGINS = ((6, 6), (6, 6), (0, 0))
BLOCK = np.pad(np.ones(SHAPE, bool), MARGINS)
SPECIMENS = {
    "zero mask": ((greys(SOLID, 20000, 30000, 1000) * CYLINDER).astype("u2"), CYLINDER),
    "NaN": (np.where(CYLINDER, greys(SOLID, 0, 1, 0.1), np.nan).astype("f4"), CYLINDER),
    "cylinder in air": (greys(SOLID & CYLINDER).astype("u1"), CYLINDER),
    "margin of the void's grey": (np.pad(CLEAN, MARGINS, constant_values=60), BLOCK),
    "margin of the solid's grey": (np.pad(CLEAN, MARGINS, constant_values=180), BLOCK),
    "white mask on a saturated solid": (
        np.where(CYLINDER, greys(SOLID, 100, 245).clip(0, 255), 255).astype("u1"),
        CYLINDER,
    ),
    "black mask on a clipped void": (np.where(CYLINDER, greys(SOLID, 0, 120).clip(0, 255), 0).astype("u1"), CYLINDER),
    "filled pores in air": (np.where(CYLINDER, greys(SOLID, 140, 190, 4), greys(SOLID, 20, 20, 4)), CYLINDER),
    "segmented": (SOLID & CYLINDER, CYLINDER),
}


def suggested_crop(message):
    return tuple(slice(int(start), int(stop)) for start, stop in re.findall(r"(\d+):(\d+)", message))


@pytest.mark.parametrize("name", SPECIMENS)
@pytest.mark.parametrize("large", [False, True])
def test_the_specimen_is_found(name, large, monkeypatch):
    if large:  # As if it were: several slabs, and a thumbnail.
        monkeypatch.setattr(region, "_SLAB_VOXELS", 20_000)
        monkeypatch.setattr(survey, "_MOST_KEPT_WHOLE", 0)
        monkeypatch.setitem(survey._MOST_CELLS, 3, 30)
    values, inside = SPECIMENS[name]
    truth = np.pad(SOLID, MARGINS) if inside is BLOCK else SOLID & inside
    scan, (message,) = read_and_listen(values)
    assert np.mean(scan.values != truth) < 0.002
    assert "does not fill the box" in message
    crop = suggested_crop(message)
    assert inside[crop].all()
    assert inside[crop].size > (0.75 if large else 0.95) * (SOLID.size if inside is BLOCK else 34 * 34 * 40)
    assert np.mean(uq.read_scan(values, crop="inside").values != truth[crop]) < 0.002


@few
@given(
    seeds, fractions, st.sampled_from([-3024, 0, 20000, 25000, 65535, np.nan, np.inf]), st.integers(0, 3), st.booleans()
)
def test_a_mask_of_any_value_and_outline_is_not_material(seed, fraction, value, outline, dark):
    solid, x = porous(fraction, seed, (40, 40, 24)), np.indices((40, 40, 24))
    ball = np.linalg.norm(x.T - [19.5, 19.5, 11.5], axis=-1).T < 21
    inside = np.moveaxis([radius(solid.shape) < 0.9, x[0] > 4, x[2] < 23, ball][outline], 0, seed % 3)
    solid = np.moveaxis(solid, 0, seed % 3)
    values = np.where(inside, greys(solid != dark, 20000, 30000, 800, seed).round(), value)
    scan, (message,) = read_and_listen(values, solid="dark" if dark else "bright")
    assert np.mean(scan.values != (solid & inside)) < 0.001
    assert inside[suggested_crop(message)].all()


def test_a_tube_is_cropped_within_its_wall_and_a_slice_like_a_volume():
    wall = CYLINDER & (radius() > 0.4)
    _, (message,) = read_and_listen(greys(SOLID, 20000, 30000, 1000) * wall)
    assert wall[suggested_crop(message)].all()
    solid, disc = porous(shape=(700, 800)), radius((700, 800)) < 0.9
    scan, (message,) = read_and_listen(greys(solid, 20000, 30000, 1000) * disc)
    assert np.mean(scan.values != (solid & disc)) < 1e-4
    assert disc[suggested_crop(message)].all()


def test_a_light_lattice_in_a_thin_margin_of_air_warns():
    lattice = np.tile(uq.sample(perfect(uq.BCC(thickness=0.12)), 30, device="cpu").values, (3, 3, 3))
    _, (message,) = read_and_listen(np.pad(lattice, ((2, 3), (2, 3), (0, 0))))
    assert "is air" in message
    labels = uq.read_scan(np.pad(7 + lattice * porous(shape=lattice.shape), 9), keep_labels=True, crop="inside")
    assert labels.min() == 7
    assert labels.size > 0.8 * lattice.size


def cubic(thickness):
    near = np.abs(np.indices((40, 40, 40)) - 19.5) < 20 * thickness
    return near.sum(axis=0) >= 2


OWN_VOIDS = {
    "octet": lambda: uq.sample(perfect(uq.Octet(thickness=0.1)), 40, device="cpu").values,
    "BCC": lambda: uq.sample(perfect(uq.BCC(thickness=0.1)), 40, device="cpu").values,
    "thin cubic": lambda: cubic(0.1),
    "thick cubic": lambda: cubic(0.6),
    "Schwarz P": lambda: np.cos((np.indices((40, 40, 40)) + 0.5) * np.pi / 20).sum(axis=0) < -0.6,
    "plates": lambda: np.indices((40, 40, 40))[2] % 20 < 4,
    "one pore": lambda: np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0) > 12,
    "coarse foam": lambda: porous(0.25, 1, (40, 40, 40), 4),
}


@pytest.mark.parametrize("name", OWN_VOIDS)
def test_a_structures_own_voids_are_not_air_and_its_blur_is_not_drift(name):
    cell = OWN_VOIDS[name]()
    for shift in ((0, 0, 0), (20, 20, 20), (10, 0, 20), (7, 13, 5)):
        solid = np.roll(cell, shift, (0, 1, 2))
        np.testing.assert_array_equal(uq.read_scan(solid), solid)
    blurred = ndimage.gaussian_filter(cell * 120.0, 0.8, mode="wrap")
    noisy = blurred + greys(cell, 60, 60, 4)
    for values in (noisy,) if name == "plates" else (noisy, blurred):  # Plates without noise have a few labels only.
        assert np.mean(uq.read_scan(values).values != cell) < 0.04


@few
@given(seeds, st.floats(0.1, 0.9), st.floats(0, 1), st.floats(1, 12))
def test_a_clean_scan_is_parted_at_otsus_threshold_in_silence(seed, fraction, blur, noise):
    solid = porous(fraction, seed, (40, 36, 32))
    values = (ndimage.gaussian_filter(solid * 120.0, blur) + greys(solid, 60, 60, noise, seed)).astype(np.uint8)
    np.testing.assert_array_equal(uq.read_scan(values), values > threshold_otsu(values))


def test_a_hot_voxel_and_a_bright_inclusion():
    hot, inclusion = greys(SOLID, 0, 0.02, 0.002).astype("f4"), greys(SOLID, 8000, 12000, 400).astype("u2")
    hot[0, 0, 0], inclusion[10:17, 10:17, 10:17] = 100, 65535
    for values in (hot, inclusion):
        for options in ({}, {"partial_volume": True}):
            assert uq.read_scan(values, **options).solid_fraction == pytest.approx(0.7, abs=0.005)
    assert "outliers" in uq.read_scan(hot).notes
    assert read_and_listen(inclusion, threshold=30000)[0].sum() == 7**3


@few
@given(seeds, fractions, st.integers(1, 600), st.floats(0.7, 30), st.integers(0, 20))
def test_outliers_do_not_move_the_threshold(seed, fraction, count, exponent, dead):
    solid, rng = porous(fraction, seed, (36, 36, 36)), np.random.default_rng(seed)
    values, places = greys(solid, 0, 1, 0.08, seed).astype("f4"), rng.choice(solid.size, count + dead, replace=False)
    values.flat[places] = 10 ** rng.uniform(0.7, exponent, count + dead) * np.repeat([1, -1], [count, dead])
    solid.flat[places] = values.flat[places] > 0
    assert np.mean(uq.read_scan(values).values != solid) < 1e-4


def test_a_rare_phase_is_found_at_its_valley_or_else_warns():
    dense = porous(0.995)
    assert uq.read_scan(greys(dense, 60, 150, 15).astype("u1")).solid_fraction == pytest.approx(0.995, abs=5e-4)
    assert "no valley" in read_and_listen(greys(dense, 110, 150, 15))[1][0]
    assert uq.read_scan(greys(light := porous(0.02))).solid_fraction == light.mean()


@pytest.mark.parametrize("void", [0, 8, 60])
def test_a_light_lattice_is_no_outlier_beside_smooth_or_clipped_noise(void):
    light = porous(0.02)
    noise = ndimage.gaussian_filter(greys(light, 0, 0), 1.2)
    values = (void + 150 * light + 8 * noise / noise.std()).clip(0).astype("u1")
    np.testing.assert_array_equal(uq.read_scan(values), light)


def test_scattered_nans_are_counted():
    values = greys(SOLID)
    values[3::20, 5::20, 7::20] = np.nan
    scan, (message,) = read_and_listen(values, threshold=120)
    assert message.startswith("18 voxels hold NaN")
    np.testing.assert_array_equal(scan, values > 120)


def test_noise_warns_and_denoising_mends_it_slab_by_slab(monkeypatch):
    solid = porous(width=4)
    values = greys(solid, noise=40)
    assert any("looks like noise" in message for message in read_and_listen(values)[1])
    whole = uq.read_scan(values, denoise=1)
    assert np.mean(whole.values != solid) < 0.025
    monkeypatch.setattr(region, "_SLAB_VOXELS", 5000)
    np.testing.assert_array_equal(uq.read_scan(values, denoise=1), whole)
    masked, _ = read_and_listen(np.where(CYLINDER, values, 9999), denoise=1)
    assert np.mean(masked.values != (solid & CYLINDER)) < 0.025


def test_cupping_warns_and_is_levelled():
    values = (greys(SOLID, 40, 100, 6) * (1 + 0.7 * radius() ** 2)).clip(0, 255).astype("u1")
    assert any("level_brightness" in message for message in read_and_listen(values)[1])
    assert np.mean(uq.read_scan(values, level_brightness=True).values != SOLID) < 0.002


@few
@given(seeds, fractions, st.floats(0.7, 2), st.booleans())
def test_any_slow_drift_warns_and_is_levelled(seed, fraction, strength, is_gain):
    solid, rng = porous(fraction, seed, (40, 36, 32)), np.random.default_rng(seed)
    x = np.indices(solid.shape).T / solid.shape
    drift = ((x - rng.random(3)) ** 2 @ rng.normal(size=3) + x @ rng.normal(size=3)).T
    drift = strength * (drift - drift.min()) / np.ptp(drift)
    values = greys(solid, 1, 2, 0.07, seed)
    values = values * (1 + drift) if is_gain else values + drift
    assert any("drifts" in message for message in read_and_listen(values)[1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(region, "_SLAB_VOXELS", 9000)
        assert np.mean(uq.read_scan(values, level_brightness=True).values != solid) < 0.005


def test_the_wrong_byte_order_is_named(tmp_path):
    greys(SOLID, 20000, 30000, 1000).T.astype(">u2").tofile(path := tmp_path / "a.raw")
    assert "'>u2'" in read_and_listen(path, shape=SHAPE, dtype="uint16")[1][0]
    np.testing.assert_array_equal(uq.read_scan(path, shape=SHAPE, dtype=">u2"), SOLID)
    greys(SOLID).T.astype(">f4").tofile(path)
    with pytest.raises(uq.InputError, match="'>f4'"):
        uq.read_scan(path, shape=SHAPE, dtype="float32")


def masked_slice(folder):
    """The scan of the kept store format-1-mask."""
    solid = uq.sample(ROCK.replace(length=0.02, level=0.8), (96, 96), 1, device="cpu").values
    x, y = np.indices(solid.shape)
    values = (20000 + 10000 * solid.astype(int) + (37 * x + 101 * y * y) % 800) * (radius(solid.shape) <= 1)
    tifffile.imwrite(folder / "masked.tif", values.T.astype("u2"))
    return shutil.copy(DATA / "format-1-mask.toml", folder)


@pytest.mark.slow
def test_a_warning_reaches_every_command_the_store_and_the_report(tmp_path, capsys):
    study, scan, store = masked_slice(tmp_path), str(tmp_path / "masked.tif"), str(tmp_path / "out.zarr")
    for command in (
        ["inspect", scan],
        ["solve", study, scan],
        ["run", study, "-o", store, "--workers", "1"],
        ["status", store],
    ):
        assert main(command) == 0
        assert re.search("warning: .*does not fill the box", capsys.readouterr().out), command
    uq.write_report(store, tmp_path / "report.html")
    assert "does not fill the box" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for command in (["inspect", scan, "--crop", "inside"], ["solve", study, scan, "--boundary", "platens"]):
        assert main(command) == 0
        assert "does not fill" not in capsys.readouterr().out


@pytest.mark.slow
def test_a_released_store_resumes_with_its_scans_as_they_were_read(tmp_path, client):
    shutil.unpack_archive(DATA / "format-1-mask.zarr.zip", old := tmp_path / "old.zarr")
    study, before = uq.read_study(masked_slice(tmp_path)), uq.open_results(old, "scans").phase.values
    assert before[0][radius((96, 96)) <= 1].all()  # The pores were filled.
    for samples in (4, 5):
        with pytest.warns(uq.ResultWarning) as caught:
            assert (uq.run(study.replace(samples=samples), old, client, device="cpu").status == 1).all()
        assert any("today's reading of masked.tif differs" in str(warning.message) for warning in caught)
        np.testing.assert_array_equal(uq.open_results(old, "scans").phase, before)
    tifffile.imwrite(tmp_path / "masked.tif", porous(shape=(96, 96)))
    with pytest.raises(uq.InputError, match="different study"):
        uq.run(study, old, client)
