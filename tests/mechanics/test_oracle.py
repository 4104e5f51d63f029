import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

import uqengine as uq
from cases import toy_sized
from mechanics import oracle

pytestmark = toy_sized

PHASES = {
    -3: uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=20),
    7: uq.J2(young=70, poisson=0.35, yield_stress=0.2, hardening=5),
    1000: uq.Elastic(young=10, poisson=0.1),
}
BOXES = [(4, 4, 6), (3, 5, 5), (2, 3, 19), (5, 4, 1), (1, 6, 7)]
SPACING = (1.0, 1.3, 0.6)


def random_box(shape, labels=tuple(PHASES)):
    return np.random.default_rng(sum(shape)).choice(labels, shape)


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors])
@given(st.tuples(*[st.integers(1, 5)] * 3), st.tuples(*[st.floats(0.5, 2)] * 3))
def test_stiffness_of_random_boxes(device, shape, spacing):
    phase = random_box(shape)
    found = uq.homogenize(phase, PHASES, spacing=spacing, tolerance=1e-7, device=device).stiffness
    np.testing.assert_allclose(found, oracle.stiffness(phase, PHASES, spacing), atol=1e-7)


def test_many_phases(device):
    materials = {label: uq.Elastic(young=1 + label, poisson=0.01 * label) for label in range(40)}
    phase = random_box((2, 3, 21), list(materials))
    found = uq.homogenize(phase, materials, tolerance=1e-7, device=device).stiffness
    np.testing.assert_allclose(found, oracle.stiffness(phase, materials, (1, 1, 1)), atol=1e-8)


@pytest.mark.parametrize("shape", BOXES)
@pytest.mark.parametrize(("tolerance", "error"), [(None, 1e-3), (1e-7, 1e-6)])
def test_uniaxial_stress_along_an_oblique_direction(device, shape, tolerance, error):
    n = np.array([1, -2, 3]) / 14**0.5
    along, phase = np.array([n[a] * n[b] for a, b in oracle.PAIRS]), random_box(shape)
    driven = np.outer(np.linspace(0.002, 0.01, 5), along / (along @ along))
    strain, stress = np.array(list(oracle.path(phase, PHASES, SPACING, driven, null_space(along[None])))).swapaxes(0, 1)
    load = uq.Uniaxial(direction=(1, -2, 3), strain=0.01, steps=5)
    curve = uq.deform(phase, PHASES, load, spacing=SPACING, tolerance=tolerance, device=device)
    np.testing.assert_allclose(curve.stress, stress @ (along / oracle.HALF_SHEAR), rtol=error)
    np.testing.assert_allclose(curve.stress_tensor, stress, atol=error * stress.max())
    np.testing.assert_allclose(curve.strain_tensor, strain, atol=error * 0.1)


@pytest.mark.parametrize("shape", BOXES[:3])
def test_full_strain_control(device, shape):
    phase, strain = random_box(shape), np.array([4, -6, 1, 5, -3, 8]) / 1000
    expected = [
        stress
        for _, stress in oracle.path(phase, PHASES, SPACING, np.outer([0.25, 0.5, 0.75, 1], strain), np.zeros((6, 0)))
    ]
    curve = uq.deform(phase, PHASES, uq.Strain(strain=strain, steps=4), spacing=SPACING, tolerance=1e-7, device=device)
    np.testing.assert_allclose(curve.stress_tensor, expected, atol=1e-7)


def test_a_cycle_in_plane_strain(device):
    phase, ends = random_box((5, 6)), np.array([3, 6, 0, -6, -1, 4]) / 1000
    free = np.eye(6)[:, [1, 5]]
    expected = [
        stress for _, stress in oracle.path(phase[..., None], PHASES, (1, 2, 1), np.outer(ends, np.eye(6)[0]), free)
    ]
    cycle = uq.History(strain={"xx": ends[1::2]}, steps=2)
    curve = uq.deform(phase, PHASES, cycle, spacing=(1, 2), tolerance=1e-7, device=device)
    np.testing.assert_allclose(curve.stress_tensor, expected, atol=1e-7)
