import numpy as np
import pytest

import uqengine as uq
from cases import POROUS, ROUGH_OCTET, perfect
from uqengine.statistics.extrapolation import coarser_shapes, extrapolate

VOXELS = (64, 48, 32)


def power_law(limit, error, order, voxels=VOXELS):
    """`error` is that of 64 voxels."""
    return np.multiply.outer(1 + error * (64 / np.array(voxels)) ** order, limit)


@pytest.mark.parametrize(
    ("shape", "coarser"),
    [
        ((64, 64, 64), [(48, 48, 48), (32, 32, 32)]),
        ((40, 100), [(30, 76), (20, 50)]),
        ((96, 96, 96), [(48, 48, 48), (32, 32, 32)]),
        ((128, 128, 128), [(96, 96, 96), (64, 64, 64)]),
        ((79, 20, 1), [(60, 15, 1), (40, 10, 1)]),
        ((6, 6), [(4, 4)]),
        ((4, 4, 4), []),
    ],
)
def test_coarser_grids_keep_the_box(shape, coarser):
    assert coarser_shapes(shape) == coarser


@pytest.mark.parametrize("order", [0.8, 1, 1.2, 1.6, 2])
@pytest.mark.parametrize("error", [0.005, 0.05, -0.05])
def test_the_range_holds_the_limit_of_a_power_law(order, error):
    limit = np.array([[3.0, -200.0]])
    found = extrapolate(power_law(limit, error, order), VOXELS, member_width=10)
    assert np.all((found.lower < limit) & (limit < found.upper))
    assert np.all(found.upper - found.lower < (0.015 + 4 * abs(error)) * abs(limit))
    np.testing.assert_allclose(found.limit, limit, rtol=abs(error) * (0.15 if order == 1.2 else 0.9))


def test_zeros_constants_and_gaps():
    values = np.transpose([[0, 0, 0], [7, 7, 7], [np.nan, 1, 2], [1, np.nan, 2], [1, 1.01, np.nan], [0, 1e-3, -1e-3]])
    found = extrapolate(values, VOXELS)
    np.testing.assert_array_equal([part[:2] for part in found], [[0, 7]] * 3 + [[0, 0]])
    np.testing.assert_array_equal(np.isnan(found.limit[2:]), [True, True, False, False])
    np.testing.assert_array_equal(np.isnan(found.lower[2:]), [True, True, True, False])
    np.testing.assert_array_equal(found.needed[2:5], [0, 128, 128])


@pytest.mark.parametrize("grids", [1, 2])
def test_fewer_than_three_grids_are_too_coarse(grids):
    found = extrapolate([1.0, 1.1][:grids], (6, 4)[:grids])
    assert (np.isnan(found.upper), found.needed) == (True, 64)


@pytest.mark.parametrize(("error", "voxels"), [(0.05, (32, 24, 16)), (0.4, VOXELS)])
def test_the_grid_that_is_named_suffices(error, voxels):
    needed = int(extrapolate(power_law(1, error, 1.3, voxels), voxels).needed)
    finer = [needed, *(shape[0] for shape in coarser_shapes((needed,) * 3))]
    assert needed > voxels[0]
    assert not extrapolate(power_law(1, error, 1.3, finer), finer).needed


def test_the_range_allows_for_thin_struts_that_stall():
    """An octet of thickness 0.07, whose limit is 1.53."""
    stalled, voxels = [1.5989, 1.6089, 1.6381], (48, 36, 24)
    assert extrapolate(stalled, voxels, member_width=3.6).lower == extrapolate(stalled, voxels).lower < 1.53
    assert extrapolate(stalled, voxels, member_width=10).lower > 1.53


@pytest.mark.parametrize(("model", "limit"), [(ROUGH_OCTET, 10.12), (perfect(uq.Octet(thickness=0.165)), 12.22)])
def test_an_octets_modulus_is_within_a_percent_of_that_of_fine_grids(model, limit):
    """The limits are those of docs/validation."""
    images = (uq.sample(model, n, 1, partial_volume=True) for n in VOXELS)
    materials = POROUS | {1: uq.Elastic(young=200, poisson=0.3)}
    found = extrapolate([uq.deform(image, materials, uq.Uniaxial(steps=1)).young_modulus for image in images], VOXELS)
    assert found.limit == pytest.approx(limit, rel=0.01)
    assert (found.lower < limit < found.upper, found.needed) == (True, 0)
