import numpy as np
import pytest

import uqengine as uq
from analyses.cavities import averaged_at_pole, averaged_peak, ball
from cases import POROUS, ROCK, STEEL, thin
from uqengine.analyses.hot_spots.averaging import principal_extremes
from uqengine.mechanics.solver.prestress import as_matrices

pytestmark = thin
PULL = uq.Uniaxial()
PLATE = 1 - ball(48, 8, 2)


def test_the_closed_forms_have_their_known_peaks():
    assert averaged_peak(1e-4, 2) == pytest.approx(3, rel=1e-3)
    assert averaged_at_pole(1e-4) == pytest.approx(-1, rel=1e-3)
    assert averaged_peak(1e-4, 3) == pytest.approx((27 - 15 * 0.3) / (14 - 10 * 0.3), rel=1e-3)


@pytest.mark.parametrize(
    ("n", "radius", "ndim", "length", "grey"), [(256, 12, 2, 8, True), (64, 8, 3, 6, True), (720, 32, 2, 16, False)]
)
def test_a_hole_and_a_pore_match_their_closed_forms(n, radius, ndim, length, grey):
    shares = 1 - ball(n, radius, ndim)
    found = uq.hot_spots(shares if grey else shares > 0.5, POROUS, PULL, length=length, device="cpu")
    assert found.worst == pytest.approx(averaged_peak(length / radius, ndim), rel=0.03)
    along, *across = found.place.values - n / 2
    assert abs(along) <= radius / 4
    assert np.linalg.norm(across) == pytest.approx(radius, abs=1)
    assert found.exceeded.sel(share=0.5) == pytest.approx(1, abs=0.02)
    assert (np.diff([*found.exceeded, found.worst]) > 0).all()


def test_the_principal_stresses_are_the_eigenvalues_even_where_they_coincide():
    special = [[0] * 6, [1, 0, 0, 0, 0, 0], [2, 2, 2, 0, 0, 0], [1, 1, 0, 0, 0, 0], [0, 0, 0, 1, 1, 1]]
    stress = np.vstack([special, np.random.default_rng(0).normal(size=(200, 6))]).T
    expected = np.linalg.eigvalsh(as_matrices(stress))
    np.testing.assert_allclose(principal_extremes(stress), expected[:, [-1, 0]].T, atol=1e-7)


def test_units_the_size_of_the_load_and_yielding_do_not_matter(device):
    plain = uq.hot_spots(PLATE, POROUS, PULL.replace(strain=1e-4), length=6, device="cpu")
    cycle = uq.History(strain={"xx": [0, 0.05, -0.05]})
    other = uq.hot_spots(PLATE, POROUS, cycle, length=0.06, spacing=(0.01, 0.01), device=device)
    np.testing.assert_allclose(other.concentration, plain.concentration, atol=0.01)
    assert abs(other.place[1] - 0.24) == pytest.approx(abs(float(plain.place[1]) - 24) / 100)
    assert np.array_equal(np.isnan(plain.concentration), PLATE < 0.5)


def test_compression_finds_the_tension_at_the_poles_and_reports_the_reversed_load_too():
    found = uq.hot_spots(1 - ball(384, 16, 2), POROUS, PULL.replace(strain=-0.01), length=6, device="cpu")
    assert found.worst == pytest.approx(-averaged_at_pole(6 / 16), rel=0.05)
    assert found.worst_reversed == pytest.approx(averaged_peak(6 / 16, 2), rel=0.03)
    assert abs(found.place[1] - 192) < 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("load", [PULL, uq.Strain(strain=(0, 0, 0, 0, 0, 0.01))], ids=["tension", "shear"])
def test_a_mirrored_image_has_the_hot_spots_of_its_reflections(seed, load):
    crop, solids = uq.sample(ROCK, (40, 40), seed, device="cpu").values[:24, :20], POROUS | {0: STEEL.replace(young=40)}
    mirrored = uq.hot_spots(crop, solids, load, length=10, boundary="mirror", device="cpu")
    whole = uq.hot_spots(np.pad(crop, [(0, 24), (0, 20)], "symmetric"), solids, load, length=10, device="cpu")
    for name in ("worst", "worst_reversed"):
        np.testing.assert_allclose(mirrored[name], whole[name], rtol=5e-3)
    # The rarer shares lie between single voxels, of which the whole image has four copies.
    np.testing.assert_allclose(mirrored.exceeded[:4], whole.exceeded[:4], rtol=5e-3)
    if load is PULL:
        np.testing.assert_allclose(mirrored.concentration, whole.concentration[:24, :20], atol=5e-3)


def test_an_oblique_load_is_judged_in_every_mirror_image():
    crop, load = uq.sample(ROCK, (40, 40), 3, device="cpu").values[:24, :24], uq.Uniaxial(direction=(1, 1))
    mirrored = uq.hot_spots(crop, POROUS, load, length=8, boundary="mirror", device="cpu")
    whole = uq.hot_spots(np.pad(crop, (0, 24), "symmetric"), POROUS, load, length=8, device="cpu")
    assert mirrored.worst == pytest.approx(float(whole.worst), rel=1e-3)
    assert mirrored.concentration.max() == mirrored.worst


def test_a_bar_in_air_is_stressed_evenly_and_its_bonded_ends_warn():
    bar = np.pad(np.ones((80, 24), int), 4)
    even = {1: uq.Elastic(young=1, poisson=0), 0: uq.Void()}
    with pytest.warns(uq.ResultWarning, match="touches a platen"):
        assert uq.hot_spots(bar, POROUS, PULL, length=8, boundary="platens", device="cpu").worst > 1.02
    found = uq.hot_spots(bar[4:-4], even, PULL, length=8, boundary="mirror", device="cpu")
    np.testing.assert_allclose(found.concentration[:, 4:-4], 32 / 24, rtol=1e-3)


@pytest.mark.parametrize(
    ("image", "options", "words", "is_nan"),
    [
        (PLATE, {"length": 2}, "only 2 voxels", False),
        (PLATE > 0.5, {"length": 6}, "only 6 voxels", False),
        (PLATE, {"length": 6, "max_iterations": 2}, "did not converge", True),
        (1 - PLATE, {"length": 6}, "no load path", True),
    ],
)
def test_doubtful_results_warn(image, options, words, is_nan):
    with pytest.warns(uq.ResultWarning, match=words):
        assert np.isnan(uq.hot_spots(image, POROUS, PULL, device="cpu", **options).worst) == is_nan


@pytest.mark.parametrize("length", [0, -1, 100, np.nan, "3", True])
def test_a_bad_length_is_refused(length):
    with pytest.raises(uq.InputError, match="length should be"):
        uq.hot_spots(np.ones((8, 8), int), {1: STEEL}, PULL, length=length)
