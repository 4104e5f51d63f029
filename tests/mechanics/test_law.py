"""The material law, against the closed forms of a uniaxial cycle."""

import numpy as np
import pytest

import uqengine as uq
from uqengine.mechanics.materials.assignment import material_law
from uqengine.resources import select_device
from uqkernels.points import MaterialPoints

E, YIELD, H, C = 200.0, 0.4, 3.0, 12.0
COMBINED = uq.J2(young=E, poisson=0.3, yield_stress=YIELD, hardening=H, kinematic_hardening=C)
CYCLE = uq.History(strain={"xx": [0.01, -0.01, 0.012]}, steps=[10, 20, 22])


def cycle_by_hand(ends, strains_by_leg):
    """Each leg is elastic over twice the current radius (once, from rest), and then has the slope E(H+C)/(E+H+C)."""
    stresses, start, stress, radius, span = [], 0.0, 0.0, YIELD, YIELD
    for end, strains in zip(ends, strains_by_leg, strict=True):
        way, beyond = np.sign(end - start), (np.abs(strains - start) - span / E).clip(0)
        plastic = beyond * E / (E + H + C)
        stresses.append(stress + way * E * (np.abs(strains - start) - plastic))
        start, stress, radius = end, stresses[-1][-1], radius + H * plastic[-1]
        span = 2 * radius
    return np.concatenate(stresses)


@pytest.mark.parametrize("scheme", ["hexahedra", "spectral"])
def test_a_cycle_with_combined_hardening(scheme, device):
    curve = uq.deform(np.ones((3, 4, 5), int), {1: COMBINED}, CYCLE, scheme=scheme, tolerance=1e-6, device=device)
    exact = cycle_by_hand(CYCLE.strain["xx"], np.split(curve.strain.values, [10, 30]))
    np.testing.assert_allclose(curve.stress, exact, atol=1e-5)


def test_partial_volumes_and_other_phases_keep_their_own_back_stress(device):
    exact = uq.deform(np.ones((2, 2, 2), int), {1: COMBINED}, CYCLE, device="cpu").stress
    grey = uq.deform(np.full((3, 3, 3), 0.4), {1: COMBINED, 0: uq.Void()}, CYCLE, device=device).stress
    np.testing.assert_allclose(grey, 0.4 * exact, atol=1e-3)

    isotropic = COMBINED.replace(kinematic_hardening=None)
    alone = uq.deform(np.ones((2, 2, 2), int), {1: isotropic}, CYCLE, device="cpu").stress
    layers = np.indices((2, 4, 2))[1] // 2
    both = uq.deform(layers, {1: COMBINED, 0: isotropic}, CYCLE, device=device).stress
    np.testing.assert_allclose(both, (exact + alone) / 2, atol=4e-3)


def test_under_a_rising_load_kinematic_hardening_adds_to_a_table(device):
    table = [(0.002, 0.5), (0.006, 0.52)]
    combined = uq.J2(young=E, poisson=0.3, yield_stress=YIELD, hardening=table, kinematic_hardening=C)
    curve = uq.deform(np.ones((2, 2, 2), int), {1: combined}, uq.Uniaxial(strain=0.02, steps=9), device=device)
    plastic = (curve.strain - curve.stress / E).values
    np.testing.assert_allclose(
        curve.stress, np.interp(plastic, [0, 0.002, 0.006], [YIELD, 0.5, 0.52]) + C * plastic, 1e-3
    )


@pytest.mark.parametrize("material", [COMBINED, COMBINED.replace(kinematic_hardening=None)])
def test_the_tangent_is_the_derivative_of_the_stress_update(material, device):
    law, chosen = material_law([material]), select_device(device)
    points = MaterialPoints(chosen, law, np.zeros((1, 1, 6), int), np.float64)
    assert law.state_size == len(points.state) == (13 if material.kinematic_hardening else 7)

    def stress(increments, **how):
        return chosen.to_host(points.stress(chosen.to_device(increments.reshape(6, 1, 1, 6)), **how)).reshape(6, 6)

    np.testing.assert_allclose(stress(np.eye(6), plastic=False), law.tangent(0))
    first, second = 0.01 * np.random.default_rng(0).normal(size=(2, 6, 1)) * np.ones(6)
    stress(first, plastic=True, commit=True)
    before = stress(second, plastic=True, commit=True)
    onward = 1e-7 * (second + 0.002 * np.eye(6))
    tangent = law.tangent(0, chosen.to_host(points.state)[:, 0, 0, 0])
    np.testing.assert_allclose(stress(onward, plastic=True) - before, tangent @ onward, atol=1e-14)
