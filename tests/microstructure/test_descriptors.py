import itertools

import numpy as np
import pytest

import uqengine as uq
from cases import ROCK, perfect, toy_sized

pytestmark = toy_sized


def literal_descriptors(phase, spacing):
    axes = tuple(range(phase.ndim))
    corners = list(itertools.product((0, 1), repeat=phase.ndim))
    gradient = [
        sum((2 * corner[a] - 1) * np.roll(phase, np.negative(corner), axes) for corner in corners)
        / (len(corners) / 2 * spacing[a])
        for a in axes
    ]
    for field in (phase, np.linalg.norm(gradient, axis=0)):
        centred = field - field.mean()
        yield field.mean()
        yield np.reshape(
            [np.mean(centred * np.roll(centred, lag, axes)) for lag in np.ndindex(phase.shape)], phase.shape
        )


@pytest.mark.parametrize("shape", [(4, 6, 8), (3, 5, 19), (7, 18)])
def test_descriptors_are_their_definitions(device, shape):
    phase, spacing = np.random.default_rng(0).integers(0, 2, shape), np.array([1, 1.5, 0.7][: len(shape)])
    found = uq.describe(phase, spacing=spacing, device=device)
    names = ("volume_fraction", "autocorrelation", "surface_area", "interface_autocorrelation")
    for name, expected in zip(names, literal_descriptors(phase, spacing / max(spacing * shape)), strict=True):
        np.testing.assert_allclose(found[name], expected, atol=1e-9)


def test_a_sheet_one_voxel_thick_has_two_faces():
    phase = np.zeros((10, 10, 10), bool)
    phase[:, 3] = True
    assert uq.describe(phase).surface_area == pytest.approx(2)


def test_a_balls_area():
    ball = uq.sample(perfect(uq.Particles(count=1, radius=0.3)), 48)
    assert uq.describe(ball).surface_area == pytest.approx(4 * np.pi * 0.09, rel=0.06)


def test_units_and_shifts_leave_no_trace():
    phase = uq.sample(ROCK, 12)
    scaled = phase.roll(x=3).assign_coords({axis: phase[axis] * 5.345 for axis in phase.dims})
    for name, values in uq.describe(phase).items():
        np.testing.assert_allclose(uq.describe(scaled)[name], values, atol=1e-10)


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_the_two_point_probability_counts_pairs(device, boundary):
    phase = np.random.default_rng(0).random((9, 8, 10)) < 0.3
    found = uq.describe(phase, boundary=boundary, device=device)
    assert found.two_point_probability[0, 0, 0] == found.two_point_probability_radial[0] == phase.mean()
    for number, axis in enumerate("xyz"):
        along = np.moveaxis(phase, number, 0)
        for lag in (3, 1):
            pairs = (along & np.roll(along, lag, 0))[lag if boundary == "mirror" else 0 :]
            assert found[f"two_point_probability_{axis}"][lag] == pytest.approx(pairs.mean())
    shell = [lag for lag in itertools.product((-1, 0, 1), repeat=3) if np.count_nonzero(lag) in (1, 2)]
    nearest = np.mean([found.two_point_probability.values[lag] for lag in shell])
    assert found.two_point_probability_radial[1] == pytest.approx(nearest)
