import numpy as np
import pytest

import uqengine as uq
from cases import MATERIALS, ROCK, STEEL, VOID
from uqengine.mechanics.curves import offset_yield
from uqengine.mechanics.materials.mixing import grey_materials
from uqengine.mechanics.solver.sensitivity import Moduli
from uqengine.voxels.grid import Grid, block_sums

ELASTIC = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Elastic(young=5, poisson=0.1)}


def test_the_triangle_is_the_papers_grid():
    directions = np.array([load.direction for load in uq.symmetry_triangle()])
    assert {tuple(3 * row / row[0]) for row in directions} == {(3, j, k) for j in range(4) for k in range(j + 1)}
    assert {"[1 0 0]", "[1 1 0]", "[1 1 1]"} < {load.label for load in uq.symmetry_triangle()}


def test_a_cubic_crystal_has_its_textbook_moduli():
    s11, s12, s44 = 15.0, -6.3, 13.3
    compliance = np.diag([s11 - s12] * 3 + [s44] * 3) + np.pad(np.full((3, 3), s12), (0, 3))
    found = uq.young_modulus(np.linalg.inv(compliance), [(0, 2, 0), "[1 1 0]", uq.Uniaxial(direction=(-1, 1, 1))])
    np.testing.assert_allclose(1 / found, s11 - 2 * (s11 - s12 - s44 / 2) * np.array([0, 1 / 4, 1 / 3]))
    assert found["load"].values.tolist() == ["[0 2 0]", "[1 1 0]", "[-1 1 1]"]


def test_an_elastic_path_is_one_solve_and_agrees_with_the_stiffness(device):
    phase, load = uq.sample(ROCK, (8, 7, 6), device="cpu"), uq.Uniaxial(direction=(3, -2, 1), steps=4)
    curve, stepped = (uq.deform(phase, ELASTIC, load, fields=fields, device=device) for fields in (False, True))
    modulus = uq.young_modulus(uq.homogenize(phase, ELASTIC, device="cpu").stiffness, load).item()
    for found in (curve, stepped):
        np.testing.assert_allclose(found.stress, modulus * 0.0025 * np.arange(1, 5), rtol=1e-3)
    assert curve.iterations < stepped.iterations


@pytest.mark.parametrize("shape", [(6, 5, 4), (9, 8)])
def test_sensitivities_equal_finite_differences(shape, device):
    random, grid = np.random.default_rng(0), Grid.of(shape)
    shares, change = random.integers(60, 200, shape) / 255, random.integers(0, 3, shape) / 255
    moduli = Moduli.along(["[1 0 0]", "[1 2 0]"], (0, 1), ELASTIC, len(shape), uq.Solver(tolerance=1e-5))
    _, slopes = moduli.with_slopes(shares, grid, device)
    above, below = (moduli.values(shares + sign * change, grid, "cpu") for sign in (1, -1))
    np.testing.assert_allclose(np.tensordot(slopes, change, len(shape)), (above - below) / 2, rtol=1e-3)


def test_grey_voxels_lie_between_their_phases():
    greys = grey_materials(VOID, STEEL, 8).materials
    assert {0: greys[0], 1: greys[8]} == MATERIALS
    assert np.all(np.diff([grey.young for grey in greys.values()]) > 0)
    assert greys[3].yield_stress / greys[3].young == pytest.approx(0.002)
    labels = np.random.default_rng(1).integers(0, 2, (4, 6, 2), np.uint8)
    np.testing.assert_array_equal(block_sums(labels, (2, 3, 1)), labels.reshape(2, 2, 2, 3, 2).sum(axis=(1, 3)))


def test_a_yield_strength_is_within_a_tenth_or_missing():
    """On Ramberg and Osgood's curves, whose strength is 1."""
    random, found, stresses = np.random.default_rng(0), [], np.linspace(0, 5, 20_000)
    for _ in range(300):
        modulus, power, sign = random.uniform(100, 1000), random.uniform(3, 30), random.choice([-1, 1])
        strain = np.linspace(0, random.uniform(0.015, 0.05), random.integers(2, 15))[1:]
        stress = np.interp(strain, stresses / modulus + 0.002 * stresses**power, stresses)
        found.append(offset_yield(sign * strain, sign * stress, modulus))
    assert 0.2 < np.isnan(found).mean() < 0.6
    assert 1 / 1.1 < np.nanmin(found) < np.nanmax(found) <= 1.0001
