import re
from functools import partial

import numpy as np
import pytest

import uqengine as uq
from cases import MATERIALS, POROUS, ROCK, STEEL, perfect, thin
from mechanics import oracle
from mechanics.test_oracle import SPACING

pytestmark = thin
LIGHT = uq.sample(perfect(uq.BCC(thickness=0.1)), 32, device="cpu").values
PULL = uq.Uniaxial(steps=4)


def plates():
    """They span y and z, but not x."""
    return np.repeat([0, 1, 1, 1, 1, 0], 2)[:, None, None] * np.ones((4, 5), int)


def soft(share):
    return {1: STEEL, 0: uq.Elastic(young=200 * share, poisson=0.3)}


def test_a_void_is_the_limit_of_a_soft_solid_in_single_precision(device):
    load = PULL.replace(strain=0.04)
    ours = uq.deform(LIGHT, POROUS, load, precision="float32", device=device)
    limit = uq.deform(LIGHT, soft(1e-9), load, tolerance=1e-4, device="cpu")
    np.testing.assert_allclose(ours.stress, limit.stress, rtol=3e-3)
    assert ours.young_modulus == pytest.approx(float(limit.young_modulus), rel=3e-3)


def test_voids_and_floating_pieces_against_dense_elements(device):
    phase = (np.random.default_rng(3).random((5, 4, 6)) < 0.75).astype(int)
    phase[1:4, :3, 1:4], phase[2, 1, 2] = 0, 1
    found = uq.homogenize(phase, POROUS, spacing=SPACING, tolerance=1e-7, device=device).stiffness
    np.testing.assert_allclose(found, oracle.stiffness(phase, POROUS, SPACING), atol=1e-6)


def test_floating_pieces_change_nothing(device):
    dusty = LIGHT.copy()
    dusty[14:18, 14:18, :3] = dusty[0, 16, 16] = 1
    clean, found = (uq.deform(image, POROUS, PULL.replace(strain=0.04), device=device) for image in (LIGHT, dusty))
    np.testing.assert_allclose(found.stress, clean.stress, rtol=3e-3)


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_no_load_path_gives_zero_and_a_warning(device, boundary):
    with pytest.warns(uq.ResultWarning, match="no load path in some direction"):
        solved = uq.homogenize(plates(), POROUS, boundary=boundary, device=device)
    assert solved.converged
    moduli = uq.young_modulus(solved.stiffness, [(1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 1, 1)])
    np.testing.assert_allclose(moduli, [0, 0, 200 * 2 / 3, 200 * 2 / 3], rtol=1e-3)
    for direction in ((1, 0, 0), (1, 1, 0)):
        with pytest.warns(uq.ResultWarning, match="no load path for this load"):
            curve = uq.deform(plates(), POROUS, PULL.replace(direction=direction), boundary=boundary, fields=True)
        assert curve.converged.all()
        assert not (curve.young_modulus or curve.yield_strength or curve.stress.any() or curve.local_stress.any())
        assert curve.strain[-1] == pytest.approx(0.01)
    along = uq.deform(plates(), POROUS, PULL.replace(direction=(0, 1, 0)), boundary=boundary, device=device)
    assert along.young_modulus == pytest.approx(200 * 2 / 3, rel=1e-3)


@pytest.mark.parametrize("image", [np.zeros((4, 4, 4), int), np.tile(plates(), (2, 1, 1))], ids=["empty", "in two"])
@pytest.mark.parametrize("boundary", ["auto", "platens"])
def test_a_broken_specimen_carries_nothing(image, boundary):
    with pytest.warns(uq.ResultWarning, match="no load path"):
        assert uq.deform(image, POROUS, PULL, boundary=boundary).young_modulus == 0


def test_fibres_that_run_aslant_carry_load_only_along_themselves():
    x, y = np.indices((24, 24))
    fibres = (x - y) % 24 < 12
    with pytest.warns(uq.ResultWarning, match="no load path"):
        moduli = uq.young_modulus(uq.homogenize(fibres, POROUS).stiffness, [(1, 0), (1, -1), (1, 1)]).values
    assert moduli[:2].tolist() == [0, 0]
    assert moduli[2] == pytest.approx(200 / 0.91 / 2, rel=0.05)


def test_a_mechanism_gives_zero_too():
    """One-point elements do not resist bending, so a bent wire of one voxel straightens freely."""
    wire = np.zeros((12, 12), int)
    wire[:4, 2] = wire[3, 2:9] = wire[3:9, 8] = wire[8, 2:9] = wire[8:, 2] = 1
    with pytest.warns(uq.ResultWarning, match="no load path for this load"):
        assert uq.deform(wire, POROUS, PULL).young_modulus == 0


def test_a_stress_without_a_load_path_has_no_solution():
    with pytest.warns(uq.ResultWarning, match="no load path"):
        curve = uq.deform(plates(), POROUS, uq.History(stress={"xx": [0.1]}, steps=2))
    assert (curve.converged.any(), curve.iterations) == (False, 0)
    assert uq.deform(plates(), POROUS, uq.History(stress={"yy": [0.1]}, steps=2)).converged.all()


@pytest.mark.parametrize("solve", [uq.homogenize, lambda *given, **more: uq.deform(*given, PULL, **more)])
def test_a_stand_in_warns_with_its_share_of_the_load(device, solve):
    true, ours = (uq.deform(LIGHT, materials, PULL, device="cpu") for materials in (POROUS, soft(1e-7)))
    assert ours.young_modulus == pytest.approx(float(true.young_modulus), rel=0.01)
    with pytest.warns(uq.ResultWarning, match=r"about \d\d\.?\d? % of the load; .*Void") as caught:
        solve(LIGHT, MATERIALS, device=device)
    with pytest.warns(uq.ResultWarning, match="Void"):
        added = 1 - true.young_modulus / uq.deform(LIGHT, MATERIALS, PULL).young_modulus
    said = re.search(r"about ([\d.]+) %", " ".join(str(warning.message) for warning in caught))
    assert float(said[1]) == pytest.approx(100 * float(added), rel=0.1)


@pytest.mark.parametrize("scheme", ["hexahedra", "spectral"])
def test_a_stand_in_that_carries_all_the_load_says_so(scheme):
    with pytest.warns(uq.ResultWarning, match="no load path of its own.*Void"):
        uq.deform(plates(), MATERIALS, PULL, scheme=scheme)


def test_a_stand_in_is_found_out_once_the_solid_yields():
    along = PULL.replace(direction=(0, 1, 0))
    uq.deform(plates(), soft(5e-3), along.replace(strain=0.001))
    with pytest.warns(uq.ResultWarning, match=r"about [3-5]\.\d* % of the load"):
        uq.deform(plates(), soft(5e-3), along.replace(strain=0.03))


def test_bad_voids_are_refused():
    with pytest.raises(uq.InputError, match="every material is Void"):
        uq.homogenize(LIGHT, {0: uq.Void(), 1: uq.Void()})
    with pytest.raises(uq.InputError, match="cannot take Void"):
        uq.homogenize(LIGHT, POROUS, scheme="spectral")


def test_a_measured_modulus_can_be_fitted_with_a_void():
    scan, settings = uq.sample(ROCK.replace(length=0.08), (32, 32)), {"free": ["level"], "tolerance": 1e-2}
    fit = uq.calibrate(
        ROCK.replace(length=0.08), scan, moduli={"[1 0 0]": 150}, moduli_weight=30, materials=POROUS, **settings
    )
    moduli = [uq.deform(uq.sample(fit.model, (32, 32), seed), POROUS, PULL).young_modulus for seed in range(12)]
    assert np.mean(moduli) == pytest.approx(150, rel=0.15)


def test_a_body_that_hangs_by_hinges_is_solved_again_in_double_precision():
    model = uq.Model(structure=uq.Uniform(level=0.2), noise=uq.Matern(length=0.05, nu=2), alpha=0.5)
    materials = {1: uq.Elastic(young=100, poisson=0), 0: uq.Void()}
    solve = partial(uq.deform, uq.sample(model, (64, 64), 6), materials, uq.Uniaxial(steps=1), boundary="mirror")
    exact, found = solve(precision="float64"), solve()
    assert float(found.young_modulus) == pytest.approx(float(exact.young_modulus), rel=1e-3)
    assert 0 < found.young_modulus < 0.1
