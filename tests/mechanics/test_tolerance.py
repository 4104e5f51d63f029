"""The tolerance that applies if none is given, and starting from a coarser grid."""

import numpy as np
import pytest

import uqengine as uq
from cases import POROUS, ROCK, STEEL
from uqengine.analyses.one_image import case_of
from uqengine.mechanics.solver.prolongation import CoarseSolutions
from uqengine.mechanics.solver.sensitivity import Moduli
from uqengine.mechanics.solver.solving import solve_curve, solve_stiffness
from uqengine.mechanics.solver.tolerance import accuracy_for, for_extrapolation
from uqengine.voxels.grid import Grid

ELASTIC = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Void()}
PULL = uq.Uniaxial(steps=1)


@pytest.fixture(scope="module")
def spongy():
    """Its members are about four voxels thick, and converge slowly."""
    model = uq.Model(structure=uq.Uniform(level=-0.5), noise=uq.Matern(length=0.06), alpha=0.5)
    return uq.sample(model, (36, 32, 32), 3, partial_volume=True, device="cpu")


def test_thin_members_stop_early_within_the_error_that_they_state(spongy):
    default, explicit = (uq.deform(spongy, ELASTIC, PULL, tolerance=own, device="cpu") for own in (None, 1e-3))
    assert 0 < explicit.solver_error <= 1e-3 < default.solver_error <= 1.2e-2
    assert 3 * default.iterations < explicit.iterations
    assert abs(default.young_modulus / explicit.young_modulus - 1) < min(default.solver_error, 5e-3)


def test_only_thin_members_beside_voids_on_a_large_grid_relax_the_tolerance(spongy):
    def is_relaxed(image, materials=POROUS, **settings):
        return accuracy_for(case_of(image, materials, "periodic").body, uq.Solver(**settings)).is_relaxed

    assert is_relaxed(spongy.values)
    assert not is_relaxed(spongy.values, tolerance=1e-3)
    assert not is_relaxed(spongy.values[:32])
    assert not is_relaxed(spongy.values.repeat(3, 0).repeat(3, 1).repeat(3, 2))
    assert not is_relaxed(spongy.values, {1: STEEL, 0: uq.Elastic(young=0.02, poisson=0.3)})
    assert not is_relaxed(np.ones((40, 40, 40), int))


def test_the_moduli_of_a_fit_or_a_design_are_never_relaxed(spongy):
    default, explicit = (
        Moduli.along(["[1 0 0]"], (0, 1), ELASTIC, 3, solver).values(spongy.values, Grid.of(spongy.shape), "cpu")
        for solver in (uq.Solver(), uq.Solver(tolerance=1e-3))
    )
    assert default == explicit


def test_a_solve_that_fails_states_no_error():
    with pytest.warns(uq.ResultWarning, match="did not converge"):
        result = uq.homogenize(uq.sample(ROCK, (24, 24), partial_volume=True), ELASTIC, max_iterations=1)
    assert np.isnan(result.solver_error)


def waves(shape):
    """A smooth mixture, which the coarser grid resolves well."""
    x, y, *z = (2 * np.pi * (index + 0.5) / n for index, n in zip(np.indices(shape), shape, strict=True))
    return (0.5 + 0.48 * np.sin(x + 1) * np.cos(y + sum(z))).astype(np.float32)


@pytest.mark.parametrize("boundary", ["periodic", "mirror", "platens"])
@pytest.mark.parametrize("shapes", [[(9, 8, 6), (12, 11, 8)], [(18, 12), (24, 16)]], ids=["3D", "2D"])
def test_a_start_from_a_coarser_grid_keeps_to_the_faces_and_saves_iterations(device, boundary, shapes):
    coarse, fine = (case_of(waves(shape), ELASTIC, boundary).body for shape in shapes)
    solver, known = for_extrapolation(uq.Solver()), CoarseSolutions()

    def solve(body, solver, known=None):
        if boundary == "platens":
            curve = solve_curve(body, PULL, solver, device, coarse=known)
            return curve.young_modulus, curve.iterations
        result = solve_stiffness(body, solver, device, known)
        return result.stiffness, result.iterations

    solve(coarse, solver, known)
    (found, started), (_, from_rest) = solve(fine, solver, known), solve(fine, solver)
    exact = solve(fine, uq.Solver(tolerance=1e-4))[0]
    np.testing.assert_allclose(found, exact, atol=1e-3 * np.max(exact))
    assert started < from_rest
