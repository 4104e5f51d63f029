import numpy as np
import pytest

import uqengine as uq
from cases import MATERIALS, STEEL, VOID, toy_sized

pytestmark = toy_sized

BLOCK = np.ones((3, 4, 5), int)
both_schemes = pytest.mark.parametrize("scheme", ["hexahedra", "spectral"])


def lame(material):
    shear = material.young / (2 + 2 * material.poisson)
    return 2 * shear * material.poisson / (1 - 2 * material.poisson), shear


@both_schemes
@pytest.mark.parametrize("direction", [(1, 0, 0), (1, 1, 1), (2, -1, 3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_homogeneous_block(device, scheme, direction, sign):
    load = uq.Uniaxial(direction=direction, strain=0.01 * sign, steps=10)
    curve = uq.deform(BLOCK, {1: STEEL}, load, device=device, scheme=scheme)
    strain, tangent = np.linspace(0.001, 0.01, 10), 200 * 0.6 / 200.6
    np.testing.assert_allclose(curve.strain, sign * strain)
    np.testing.assert_allclose(
        curve.stress, sign * np.minimum(200 * strain, 0.4 + tangent * (strain - 0.002)), rtol=2e-4
    )
    np.testing.assert_allclose(curve.tangent_modulus[3:], tangent, rtol=1e-3 if scheme == "hexahedra" else 0.1)
    assert curve.young_modulus == pytest.approx(200, rel=1e-3)
    assert curve.yield_strength == pytest.approx(0.4 + 0.6 * 0.002, rel=2e-4)


def test_the_modulus_is_elastic_even_if_the_first_step_yields():
    assert uq.deform(BLOCK, {1: STEEL}, uq.Uniaxial(strain=0.05, steps=1)).young_modulus == pytest.approx(200)


def test_perfect_plasticity_in_pascals():
    curve = uq.deform(BLOCK, {1: uq.J2(young=2e11, poisson=0.3, yield_stress=4e8)}, uq.Uniaxial(direction=(1, 1, 0)))
    np.testing.assert_allclose(curve.stress[5:], 4e8, rtol=1e-5)


def test_simple_shear_reads_as_its_component():
    curve = uq.deform(BLOCK, {1: STEEL}, uq.Strain(strain=(0, 0, 0, 0, 0, -0.001), steps=2))
    np.testing.assert_allclose(curve.strain, [-0.0005, -0.001])
    np.testing.assert_allclose(curve.tangent_modulus, lame(STEEL)[1], rtol=1e-5)
    assert np.isnan(curve.yield_strength)


@both_schemes
@pytest.mark.parametrize("axis", range(3))
def test_a_laminate(device, scheme, axis):
    materials = {0: uq.Elastic(young=3, poisson=0.4), 1: uq.Elastic(young=200, poisson=0.2)}
    layers = np.array([0, 0, 1, 1, 1, 0, 1])
    first, shear = np.array([lame(materials[label]) for label in layers]).T
    normal = first + 2 * shear
    across, mixed = 1 / np.mean(1 / normal), np.mean(first / normal)
    expected = np.diag([0, *[2 * shear.mean()] * 2, shear.mean(), *[1 / np.mean(1 / shear)] * 2])
    expected[:3, :3] += across * np.outer([1, mixed, mixed], [1, mixed, mixed])
    expected[1:3, 1:3] += np.mean(first - first**2 / normal)
    order = np.concatenate([np.roll([0, 1, 2], axis), np.roll([3, 4, 5], axis)])
    phase = np.moveaxis(np.tile(layers[:, None, None], (1, 4, 3)), 0, axis)
    found = uq.homogenize(phase, materials, device=device, scheme=scheme).stiffness
    np.testing.assert_allclose(found, expected[np.ix_(order, order)], rtol=1e-3, atol=1e-4)


def test_a_gap_leaves_the_stiffness_of_the_void():
    phase = np.ones((8, 6, 6), int)
    phase[:2] = 0
    normal = np.array([np.dot(lame(material), (1, 2)) for material in (VOID, STEEL)])
    assert uq.homogenize(phase, MATERIALS).stiffness[0, 0] == pytest.approx(
        1 / np.dot([0.25, 0.75], 1 / normal), rel=1e-3
    )


def test_plane_strain():
    curve = uq.deform(np.ones((4, 5), int), {1: STEEL}, uq.Uniaxial(direction=(1, 2), strain=0.001, steps=1))
    assert curve.young_modulus == pytest.approx(200 / (1 - 0.3**2), rel=1e-5)
    assert curve.stress_tensor.sel(component="zz")[0] == pytest.approx(0.3 * float(curve.stress[0]), rel=1e-3)


@both_schemes
def test_a_cycle_unloads_elastically_and_hardens_isotropically(device, scheme):
    material = STEEL.replace(hardening=20)
    cycle = uq.History(strain={"yy": [0.01, 0.01, 0.008, -0.01]}, steps=[4, 1, 1, 4])
    curve = uq.deform(BLOCK, {1: material}, cycle, device=device, scheme=scheme)
    tangent = 200 * 20 / 220
    peak = 0.4 + tangent * 0.008
    expected = [peak, peak, peak - 0.4, -peak - tangent * (0.02 - 2 * peak / 200)]
    np.testing.assert_allclose(curve.stress[[3, 4, 5, 9]], expected, rtol=2e-3)
    assert np.isnan(curve.tangent_modulus[4])


@both_schemes
def test_prescribed_stress_beside_prescribed_strain(device, scheme):
    load = uq.History(stress={"xy": [0.3, 0]}, strain={"zz": [0, 0]}, steps=3)
    with pytest.warns(uq.ResultWarning, match="no Young's modulus"):
        curve = uq.deform(BLOCK, {1: STEEL.replace(hardening=20)}, load, device=device, scheme=scheme, tolerance=1e-4)
    lasting = 3**0.5 * (3**0.5 * 0.3 - 0.4) / 20
    np.testing.assert_allclose(curve.stress, [0.1, 0.2, 0.3, 0.2, 0.1, 0], atol=1e-4)
    np.testing.assert_allclose(curve.strain[[2, 5]], [lasting + 0.3 / lame(STEEL)[1], lasting], rtol=1e-3)


@both_schemes
@pytest.mark.parametrize("steps", [2, 17])
def test_a_tabulated_hardening_curve(device, scheme, steps):
    plastic, flow = np.array([(0, 0.4), (0.001, 0.4), (0.0011, 0.55), (0.006, 0.6)]).T
    material = STEEL.replace(hardening=np.column_stack([plastic, flow])[1:])
    curve = uq.deform(
        BLOCK, {1: material, 0: VOID}, uq.Uniaxial(strain=0.012, steps=steps), device=device, scheme=scheme
    )
    np.testing.assert_allclose(
        curve.stress, np.interp(curve.strain, [0, *(plastic + flow / 200)], [0, *flow]), rtol=1e-3
    )


def test_local_fields_average_to_the_curve(device):
    phase = np.random.default_rng(0).integers(0, 2, (5, 6, 19))
    load = uq.Strain(strain=(0.01, 0, 0.003, 0.004, 0, -0.002), steps=2)
    for image in (phase, phase[0]):
        load = load if image.ndim == 3 else uq.Strain(strain=(0.01, 0.002, 0, 0, 0, -0.004), steps=2)
        curve = uq.deform(
            image, {1: STEEL, 0: VOID.replace(young=20)}, load, fields=True, tolerance=1e-5, device=device
        )
        np.testing.assert_allclose(
            curve.local_stress.mean(curve.plastic_strain.dims), curve.stress_tensor[-1], atol=1e-5
        )
        assert not curve.plastic_strain.values[image == 0].any()
        assert curve.plastic_strain.values[image == 1].mean() > 1e-3
