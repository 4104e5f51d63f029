import numpy as np
import pytest
from scipy.special import ndtr

import uqengine as uq
from cases import POROUS, ROCK, ROUGH_OCTET, STEEL, perfect
from mechanics import oracle
from mechanics.test_oracle import SPACING

RAMP = np.linspace(0.002, 0.008, 4)
PULL = uq.Uniaxial(strain=0.008, steps=4)
SECONDS = [uq.Void(), uq.Elastic(young=30, poisson=0.2), uq.J2(young=70, poisson=0.35, yield_stress=0.2, hardening=5)]


@pytest.mark.parametrize("second", SECONDS, ids=lambda material: material.kind)
@pytest.mark.parametrize("boundary", ["periodic", "platens"])
@pytest.mark.slow
def test_each_part_of_a_voxel_carries_its_share(device, second, boundary):
    shares, materials = (
        np.random.default_rng(0).uniform(0.2, 1.2, (3, 2, 18)).clip(0, 1),
        {1: STEEL.replace(hardening=20), 0: second},
    )
    shares[1, 1, 5] = 0
    free, platens = (np.eye(6)[:, 1:], None) if boundary == "periodic" else (np.zeros((6, 0)), 0)
    steps = oracle.path(shares, materials, SPACING, np.outer(RAMP, np.eye(6)[0]), free, platens)
    options = {"boundary": boundary, "spacing": SPACING, "tolerance": 1e-7, "device": device, "fields": True}
    curve = uq.deform(shares, materials, PULL, **options)
    np.testing.assert_allclose(curve.stress_tensor, [stress for _, stress in steps], atol=1e-6)
    np.testing.assert_allclose(curve.local_stress.mean(("x", "y", "z")), curve.stress_tensor[-1], atol=1e-6)


def test_a_uniform_share_scales_a_hardening_table_and_a_cycle(device):
    materials = {1: STEEL.replace(hardening=[(0.002, 0.5), (0.01, 0.55)]), 0: uq.Void()}
    cycle = uq.History(strain={"xx": [0.01, -0.01]}, steps=5)
    grey, full = (
        uq.deform(np.full((2, 3, 4), share), materials, cycle, fields=True, device=device) for share in (0.3, 1)
    )
    np.testing.assert_allclose(grey.stress, 0.3 * full.stress, rtol=1e-4)
    np.testing.assert_allclose(grey.plastic_strain, 0.3 * full.plastic_strain, rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "fraction", "error"),
    [
        (perfect(uq.BCC(thickness=0.05)), 3**0.5 * np.pi * 0.05**2 - 2 * 6**0.5 * 0.05**3, 0.01),
        (perfect(uq.Particles(count=1, radius=0.1)), 4 / 3 * np.pi * 0.1**3, 0.005),
        (perfect(uq.Particles(count=1, radius=0.1, lengthscales=(3, 1, 0.5))), 2 * np.pi * 0.1**3, 0.005),
    ],
)
@pytest.mark.parametrize("shape", [20, 97])
def test_a_samples_shares_hold_its_true_volume(device, model, fraction, error, shape):
    shares = uq.sample(model, shape, partial_volume=True, device=device)
    assert (shares.dtype, shares.min(), float(shares.mean())) == (np.float32, 0, pytest.approx(fraction, rel=error))


@pytest.mark.parametrize(
    "model",
    [ROUGH_OCTET, ROCK.replace(noise=uq.Matern(length=0.1, folded=True), level=-0.5), perfect(uq.Gyroid(level=0.1))],
)
def test_a_samples_shares_are_the_block_means_of_a_fine_one(device, model):
    fine = uq.sample(model, 160, 3, device="cpu").values.reshape(16, 10, 16, 10, 16, 10).mean(axis=(1, 3, 5))
    assert np.abs(uq.sample(model, 16, 3, partial_volume=True, device=device) - fine).mean() < 0.01


def test_two_phases_of_any_model_have_shares_and_three_do_not():
    fields = [uq.Uniform(level=0.5), uq.Matern(length=0.01)]
    shares = uq.sample(uq.MultiPhase(fields=fields, weights=[[-1, 0], [0, 1]]), (128, 128), partial_volume=True)
    assert float(shares.mean()) == pytest.approx(ndtr(0.5), abs=0.03)
    with pytest.raises(uq.InputError, match="two phases"):
        uq.sample(uq.MultiPhase(fields=fields, weights=[[-1, 0], [0, 1], [1, 1]]), 8, partial_volume=True)


def test_thin_members_warn_unless_they_are_grey_which_keeps_their_stiffness():
    model = perfect(uq.Octet(thickness=0.06))
    grey = uq.sample(model, 24, partial_volume=True)
    pin_jointed = float(grey.mean()) * 200 / 9
    assert pin_jointed < uq.deform(grey, POROUS, PULL).young_modulus < 2 * pin_jointed
    with pytest.warns(uq.ResultWarning, match=r"members are thin, like struts of [12]\.\d voxels.*partial_volume"):
        uq.homogenize(uq.sample(model, 32), POROUS, tolerance=0.05)


@pytest.mark.filterwarnings("error")
def test_thick_members_do_not_warn():
    assert uq.homogenize(uq.sample(perfect(uq.BCC(thickness=0.25)), 32), POROUS).converged
