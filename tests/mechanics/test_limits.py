"""Where the solver's plain answer would mislead: soft modes, great strains, and slopes that are no modulus."""

import numpy as np
import pytest
import scipy.linalg

import uqengine as uq
from cases import POROUS, STEEL, isotropic_stiffness, perfect, toy_sized
from mechanics import oracle
from uqengine.mechanics.diagnostics import load_warnings
from uqengine.mechanics.solver.soft_modes import with_soft_modes
from uqengine.mechanics.solver.solving import elastic_curve

pytestmark = toy_sized
BLOCK = np.ones((2, 2, 2), int)
GRAINS = (np.random.default_rng(0).random((4, 5, 4)) < 0.3).astype(int)


def worst_error(found, exact):
    """Of the work under any strain, and so of any modulus."""
    return np.abs(scipy.linalg.eigvalsh(found, exact) - 1).max()


def rubbers(poisson):
    return {0: uq.Elastic(young=1, poisson=poisson), 1: uq.Elastic(young=10, poisson=poisson)}


@pytest.mark.parametrize("poisson", [0.499, 0.4999])
def test_the_tolerance_holds_for_the_compliance_of_nearly_incompressible_solids(device, poisson):
    found = uq.homogenize(GRAINS, rubbers(poisson), device=device).stiffness
    assert worst_error(found, oracle.stiffness(GRAINS, rubbers(poisson), (1, 1, 1))) < 1e-3


def test_it_holds_between_mirrors(device):
    image, materials = GRAINS[:3, :3, :2], rubbers(0.4999)
    found = uq.homogenize(image, materials, boundary="mirror", device=device).stiffness
    assert worst_error(found, oracle.stiffness(oracle.mirrored(image, range(3)), materials, (1, 1, 1))) < 1e-3


def test_it_holds_in_the_spectral_scheme():
    found, exact = (
        uq.homogenize(GRAINS[:3, :, :3], rubbers(0.499), scheme="spectral", tolerance=tolerance).stiffness
        for tolerance in (1e-3, 1e-7)
    )
    assert worst_error(found, exact) < 1e-3


@pytest.mark.parametrize(
    ("structure", "shape", "materials"),
    [
        (uq.BCC(thickness=0.08), 24, POROUS),
        (uq.Particles(count=5, radius=0.2), 16, {0: uq.Elastic(young=1, poisson=0.4999), 1: uq.Void()}),
    ],
    ids=["bending struts", "porous rubber"],
)
def test_it_holds_among_voids(structure, shape, materials):
    image = uq.sample(perfect(structure), shape, partial_volume=structure.kind == "bcc")
    found, exact = (uq.homogenize(image, materials, tolerance=tolerance).stiffness for tolerance in (1e-3, 1e-4))
    assert worst_error(found, exact) < 1e-3


def test_a_mechanism_that_no_unit_strain_shows_is_found():
    pin_jointed = uq.sample(perfect(uq.BCC(thickness=0.08)), 16, partial_volume=True)
    with pytest.warns(uq.ResultWarning, match="only one through hinges"):
        stiffness = uq.homogenize(pin_jointed, POROUS).stiffness
    assert uq.young_modulus(stiffness, (1, 0, 0)) == 0
    assert uq.young_modulus(stiffness, (1, 1, 1)) > 0.1


@pytest.mark.parametrize(
    ("stresses", "steps_kept"), [([0.3, 0.54], 3), ([300], 0)], ids=["past collapse", "MPa with GPa"]
)
def test_a_stress_that_needs_a_great_strain_fails(stresses, steps_kept):
    with pytest.warns(uq.ResultWarning, match=f"step {steps_kept + 1} needs a strain .*past collapse.*different units"):
        curve = uq.deform(BLOCK, {1: STEEL}, uq.History(stress={"xx": stresses}, steps=2), fields=True)
    assert curve.converged.values.tolist() == [step < steps_kept for step in range(2 * len(stresses))]
    assert np.isnan(curve.strain_tensor[steps_kept:]).all()
    assert np.isnan(curve.local_stress).all()
    assert curve.young_modulus == pytest.approx(200, rel=1e-3)


def test_so_does_a_curve_from_the_stiffness_even_if_it_unloads():
    curve = elastic_curve(uq.History(stress={"xx": [30, 0]}, steps=2), isotropic_stiffness(0, 100), 3)
    np.testing.assert_allclose(curve.strain, [0.075, np.nan, np.nan, np.nan])
    assert "step 2 needs a strain of 0.15" in curve.failure


@pytest.mark.parametrize(
    "load",
    [
        uq.Uniaxial(direction=(1, 1, 1), strain=-0.12, steps=2),
        uq.Strain(strain=(0, 0, 0, 0, 0, 0.12), steps=2),
        uq.History(strain={"xx": [0.06, 0.12, 0]}, steps=1),
    ],
)
def test_a_great_prescribed_strain_is_solved_with_a_warning(load):
    with pytest.warns(uq.ResultWarning, match="prescribes a strain of 12 %"):
        assert uq.deform(BLOCK, {1: STEEL}, load).converged.all()


def test_a_triaxial_history_says_what_its_slope_is():
    load = uq.History(strain=dict.fromkeys(("xx", "yy", "zz"), (0.001,)), steps=1)
    with pytest.warns(uq.ResultWarning, match="xx, yy, zz together, so it has no Young's .* stress xx over strain xx"):
        assert uq.deform(BLOCK, {1: STEEL}, load).young_modulus == pytest.approx(500, rel=1e-3)


def test_plain_loads_draw_no_warning():
    cycle = uq.History(strain={"xx": [0.1, -0.1]}, stress={"yy": [0, 0]})
    assert not load_warnings(cycle) + load_warnings(uq.Uniaxial(direction=(1, 1, 0), strain=0.1, steps=7))


def test_soft_modes_are_found_for_any_stiffness():
    random = np.random.default_rng(0)
    for _ in range(300):
        root = random.normal(size=(6, 6)) * random.lognormal(0, 1, 6)
        true = root @ root.T

        def solve(strains, weights, case, true=true):
            return strains @ true @ strains[case]

        np.testing.assert_allclose(with_soft_modes(true, range(6), np.zeros((6, 0)), solve), true, atol=1e-8)
