"""The yield surface of one image, against theory and against the solver's own load paths."""

import numpy as np
import pytest
import scipy.optimize

import uqengine as uq
from cases import SQUARE_GRID
from uqengine.analyses.one_image import case_of
from uqengine.analyses.yield_surface import fitting
from uqengine.analyses.yield_surface.analysis import Shape, Strengths
from uqengine.analyses.yield_surface.envelope import NORMALS, POINTS, SURFACE_STRENGTH, SYMMETRY
from uqengine.analyses.yield_surface.solving import solve_yield
from uqengine.analyses.yield_surface.states import spread_states
from uqengine.analyses.yield_surface.symmetry import CUBIC, symmetries
from uqengine.mechanics.solver.prestress import with_reflections
from uqengine.mechanics.voigt import COMPONENTS, TWICE_SHEAR, dyad

METAL = {1: uq.J2(young=100e3, poisson=0.3, yield_stress=400, hardening=2000), 0: uq.Void()}
STATES = np.random.default_rng(0).normal(size=(300, 6))
STRUTS = np.array([dyad(n) for n in [(0, 1, 1), (0, 1, -1), (1, 0, 1), (1, 0, -1), (1, 1, 0), (1, -1, 0)]])


def drawn(structure, shape, alpha=0.0):
    model = uq.Model(structure=structure, noise=uq.Matern(length=0.1), alpha=alpha)
    return uq.sample(model, shape, 0, partial_volume=True, device="cpu").values


def case(image, boundary="periodic", materials=METAL, **settings):
    return case_of(image, materials, boundary, tolerance=1e-3, device="cpu", settings=settings)


def strength(own, state):
    return solve_yield(own.body, np.array(state, float), own.solver, "cpu").strength


def surface_of(own):
    found = Shape(ndim=3).solve(own)
    return fitting.fitted(found[POINTS], found[NORMALS], CUBIC[found[SYMMETRY]], CUBIC)


@pytest.mark.parametrize(
    ("shape", "direction", "boundary"),
    [(16, (0, 0, 1), "periodic"), (16, (1, 2, 3), "periodic"), (10, (1, 1, 0), "mirror"), ((32, 32), (2, 1), "mirror")],
)
def test_uniaxial_stress_yields_at_the_usual_offset(shape, direction, boundary):
    image = drawn(uq.BCC(thickness=0.3) if len(direction) == 3 else SQUARE_GRID.replace(thickness=0.4), shape, 0.02)
    load = uq.Uniaxial(direction=direction, strain=-0.016, steps=32)
    curve = uq.deform(image, METAL, load, boundary=boundary, tolerance=1e-3, device="cpu")
    assert strength(case(image, boundary), dyad(load.direction)) == pytest.approx(float(curve.yield_strength), rel=0.01)


def test_a_multiaxial_stress_yields_at_the_same_work_conjugate_offset():
    """The reference prescribes the stress in small steps, and reads the plastic strain off its curve."""
    image, state = drawn(uq.Octet(thickness=0.22), 16), np.array([1, -0.4, 0.3, 0.5, 0, -0.2])
    found = strength(case(image), state)
    load = uq.History(
        stress={name: [1.03 * found * part] for name, part in zip(COMPONENTS, state, strict=True)}, steps=40
    )
    with pytest.warns(uq.ResultWarning, match="no Young's modulus"):
        curve = uq.deform(image, METAL, load, boundary="periodic", tolerance=1e-3, device="cpu")
    strain = curve.strain_tensor.values @ state / np.sqrt(state @ (TWICE_SHEAR * state))
    steps = np.arange(1, 41)
    assert np.interp(0.002, (strain - steps * strain[0])[20:], 1.03 * steps[20:] / 40) == pytest.approx(1, abs=0.01)


def test_a_solid_block_has_the_von_mises_surface():
    own = case(np.ones((2, 2, 2), int), materials={1: METAL[1].replace(hardening=0)})
    mises = np.sqrt(((STATES[:, :3] - STATES[:, [1, 2, 0]]) ** 2).sum(1) / 2 + 3 * (STATES[:, 3:] ** 2).sum(1))
    np.testing.assert_allclose(surface_of(own)(STATES), mises / 400, rtol=0.03)
    assert ["hydrostatic" in text for text in Strengths(ndim=3, checks_slenderness=False).solve(own)["warnings"]] == [1]


@pytest.mark.parametrize("areas", [np.ones(6), np.array([1, 1.1, 0.7, 0.8, 1.3, 1.2])], ids=["cubic", "unequal"])
def test_the_fit_follows_the_flat_facets_of_a_pin_jointed_octet(areas):
    """Deshpande, Fleck and Ashby's collapse surface: it yields when any of its six families of struts does."""
    to_forces = np.linalg.inv(STRUTS) / areas
    states = spread_states(STRUTS.T @ STRUTS, 3)[: 40 if np.ptp(areas) == 0 else None]
    forces = states @ to_forces
    greatest = np.abs(forces).max(axis=1, keepdims=True)
    yielding = np.sign(forces) * np.isclose(np.abs(forces), greatest)
    normals = yielding @ to_forces.T / np.abs(yielding).sum(axis=1, keepdims=True)
    found = fitting.fitted(states / greatest, normals, CUBIC if np.ptp(areas) == 0 else CUBIC[:1], CUBIC)
    np.testing.assert_allclose(found(STATES), np.abs(STATES @ to_forces).max(axis=1), rtol=0.08)


def test_the_gradient_of_the_fit_is_that_of_its_loss():
    random = np.random.default_rng(0)
    like = fitting._Convex(random.normal(size=(3, 2, 6)), 5.0, CUBIC[:8])
    given, start = (like, STATES[:9], STATES[9:18]), np.append(like.factors, 0.5)
    expected = scipy.optimize.approx_fprime(start, lambda variables: fitting._loss(variables, *given)[0])
    np.testing.assert_allclose(fitting._loss(start, *given)[1], expected, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "structure",
    [uq.TPMS(surface="gyroid", level=0.5), uq.Octet(thickness=0.17), uq.BCC(thickness=0.25)],
    ids=lambda structure: structure.kind,
)
def test_states_that_were_not_fitted_are_within_8_percent(structure):
    own = case(drawn(structure, 16))
    points = np.array([state * strength(own, state) for state in STATES[:20]])
    np.testing.assert_allclose(surface_of(own)(points), 1, rtol=0.08)


def test_only_the_symmetries_that_an_image_has_are_used():
    def count(image, boundary="periodic"):
        return symmetries(case(image, boundary).body).sum()

    octet, rough = (drawn(uq.Octet(thickness=0.2), 16, alpha) for alpha in (0, 0.02))
    notched = octet.copy()
    notched[1, 2, 0] = 1 - notched[1, 2, 0].round()
    assert count(drawn(uq.TPMS(surface="gyroid", level=0.5), 16)) == count(np.roll(octet, (1, 2, 3), (0, 1, 2))) == 24
    assert (count(np.repeat(octet, 2, axis=2)), count(rough, "mirror"), count(rough), count(notched)) == (8, 4, 1, 1)
    assert count(drawn(SQUARE_GRID, (16, 16))) == 4


def test_a_symmetry_maps_a_stress_to_one_of_equal_strength():
    """This image has only a threefold axis, which tells each operation from its inverse's mirror image."""
    rough = drawn(uq.Octet(thickness=0.25), 12, 0.06)
    own = case((rough + rough.transpose(1, 2, 0) + rough.transpose(2, 0, 1))[::-1] / 3)
    found = [strength(own, operation @ STATES[0]) for operation in CUBIC[symmetries(own.body)]]
    assert found == pytest.approx([found[0]] * 3, rel=2e-3)


@pytest.mark.parametrize("state", [(0, 0, 0, 1, 0, 0), (1, 1, 1, 0, 0, 0), (1, 0, 0.5, 0, 1, 0)])
def test_mirrors_give_the_strength_of_the_reflected_image(state):
    mirrored = case(drawn(uq.Octet(thickness=0.25), 8, 0.04), "mirror")
    whole = case(with_reflections(mirrored.body, (0, 1, 2)).image)
    assert strength(mirrored, state) == pytest.approx(strength(whole, state), rel=5e-3)


def test_what_cannot_be_solved_gives_no_surface():
    layers = case((np.indices((4, 4, 4))[0] // 2).astype(int))
    found = Strengths(ndim=3, checks_slenderness=False).solve(layers)[SURFACE_STRENGTH]
    assert (found[0], found[1] > 200) == (0, True)
    assert "no load path" in Shape(ndim=3).solve(layers)["warnings"][0]
    hurried = case(drawn(uq.BCC(thickness=0.3), 12), max_iterations=2)
    for analysis in (Strengths(ndim=3, checks_slenderness=False), Shape(ndim=3)):
        assert "did not converge" in analysis.solve(hurried)["failure"]
