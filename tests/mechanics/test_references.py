"""Default settings against FANS, an independent solver."""

import numpy as np
import pytest

import uqengine as uq
from cases import MATERIALS, SCANS, needs_scans, octet, toy_sized

pytestmark = toy_sized


def assert_curve(stress, expected):
    np.testing.assert_allclose(stress, expected, rtol=1e-3)
    np.testing.assert_allclose(np.diff(stress, axis=0, prepend=0), np.diff(expected, axis=0, prepend=0), rtol=0.03)


def assert_stiffness(name, device):
    phase, known = octet(name)
    found, expected = uq.homogenize(phase, MATERIALS, device=device).stiffness.values, known["stiffness"]
    large = np.abs(expected) > 1
    np.testing.assert_allclose(found[large], expected[large], rtol=1e-3)
    np.testing.assert_allclose(found[~large], expected[~large], atol=1e-3)


@pytest.mark.parametrize("name", ["octet_perfect_32", "octet_rough_32"])
def test_stiffness(device, name):
    assert_stiffness(name, device)


@pytest.mark.parametrize("name", ["octet_rough_64", "octet_perfect_128"])
@pytest.mark.slow
def test_stiffness_of_large_cells(name):
    assert_stiffness(name, "auto")


def test_uniaxial_stress(device):
    phase, known = octet("octet_rough_32")
    assert_curve(uq.deform(phase, MATERIALS, uq.Uniaxial(), device=device).stress, known["uniaxial_stress_x"])


def test_uniaxial_stress_of_a_large_cell():
    phase, known = octet("octet_rough_64")
    assert_curve(uq.deform(phase, MATERIALS, uq.Uniaxial()).stress, known["uniaxial_stress_x"])


def test_uniaxial_strain():
    phase, known = octet("octet_rough_32")
    found, expected = (uq.deform(phase, MATERIALS, uq.Strain(strain=(0.01, 0, 0, 0, 0, 0))), known["uniaxial_strain_x"])
    assert_curve(found.stress_tensor[:, :3], expected[:, :3])
    assert np.all(np.abs(found.stress_tensor - expected) < 1e-3 * expected[:, :1])


@needs_scans
def test_cast_iron_has_its_published_stiffness():
    iron = uq.read_scan(SCANS / "ggg40_100.raw", shape=100, keep_labels=True)
    materials = {87: uq.Elastic(young=39.7, poisson=0.2225), 182: uq.Elastic(young=210, poisson=0.3)}
    column = uq.homogenize(iron, materials, boundary="periodic").stiffness[:3, 1]
    np.testing.assert_allclose(column, [94.196, 233.161, 92.879], rtol=5e-3)
    np.testing.assert_allclose(column, [93.923, 232.707, 92.582], rtol=5e-4)
