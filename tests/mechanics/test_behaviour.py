import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import MATERIALS, ROCK, STEEL, VOID, octet
from uqengine.mechanics.solver.hexahedra import Hexahedra
from uqengine.mechanics.solver.scheme import Outcome
from uqkernels.cpu.threads import thread_limit

PHASE = uq.sample(ROCK, (10, 9, 12), seed=1, device="cpu")


def test_dimensions_are_matched_by_name_and_coordinates_give_the_voxel():
    stretched = PHASE.assign_coords(z=PHASE.z * 2).transpose("z", "x", "y")
    xr.testing.assert_equal(
        uq.homogenize(stretched, MATERIALS), uq.homogenize(PHASE.values, MATERIALS, spacing=(3, 3, 6))
    )


@pytest.mark.parametrize("shape", [(7, 11, 13), (12, 20, 18), (16, 64, 3), (25, 2, 34), (49, 1, 37)])
def test_shifting_turning_and_tiling_change_nothing(device, shape):
    """Every radix of the transforms, on every axis."""
    phase = np.random.default_rng(0).integers(0, 2, shape)
    materials = {1: STEEL, 0: VOID.replace(young=20)}
    stiffness = uq.homogenize(phase, materials, tolerance=1e-4, device=device).stiffness.values
    moved = np.tile(np.roll(phase, (1, 2, 3), (0, 1, 2)), (1, 2, 1)).transpose(1, 2, 0)
    order = np.ix_(*[[1, 2, 0, 4, 5, 3]] * 2)
    np.testing.assert_allclose(
        uq.homogenize(moved, materials, tolerance=1e-4, device=device).stiffness, stiffness[order], atol=2e-3
    )


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_number_of_threads_changes_no_bit(mirrored):
    phase = octet("octet_rough_64")[0][:, :61, :55]
    curves = []
    for threads in (1, 2):
        with thread_limit(threads):
            curves.append(
                uq.deform(
                    phase,
                    {1: STEEL, 0: VOID.replace(young=50)},
                    uq.Uniaxial(steps=1),
                    boundary="mirror" if mirrored else "periodic",
                    device="cpu",
                )
            )
    xr.testing.assert_identical(*curves)


def test_both_schemes_converge_to_one_stiffness():
    model = uq.Model(structure=uq.Particles(count=3, radius=0.2), noise=uq.Matern(length=0.1), alpha=0)
    materials, gaps = {1: STEEL, 0: VOID.replace(young=20)}, []
    for n in (15, 45, 135):
        phase = uq.sample(model, (n, n), seed=2)
        ours, papers = (uq.homogenize(phase, materials, scheme=name).stiffness for name in ("hexahedra", "spectral"))
        gaps.append(float(abs(ours - papers).max() / ours.max()))
    assert gaps[2] < gaps[1] / 2 < gaps[0] / 4
    assert gaps[2] < 2e-3


def test_both_schemes_follow_one_plastic_path(device):
    phase = uq.sample(ROCK.replace(length=0.3, nu=np.inf), (45, 44), seed=3, device="cpu")
    materials = {1: STEEL.replace(hardening=20), 0: VOID.replace(young=20)}
    load = uq.Uniaxial(direction=(2, 1), steps=4)
    ours, papers = (uq.deform(phase, materials, load, scheme=name, device=device) for name in ("hexahedra", "spectral"))
    np.testing.assert_allclose(papers.stress, ours.stress, rtol=5e-3)


def fail_when(monkeypatch, condition):
    solve = Hexahedra.solve

    def fragile(scheme, step, plastic):
        if plastic and condition(step):
            scheme.mesh.increment.fill(np.nan)
            return Outcome(False, 1, step.strain, np.full(6, np.nan))
        return solve(scheme, step, plastic)

    monkeypatch.setattr(Hexahedra, "solve", fragile)


def test_a_step_that_fails_is_subdivided(monkeypatch):
    fine = uq.deform(PHASE, MATERIALS, uq.Uniaxial(steps=8))
    fail_when(monkeypatch, lambda step: step.strain[0] > 0.002)
    coarse = uq.deform(PHASE, MATERIALS, uq.Uniaxial(steps=2))
    np.testing.assert_allclose(coarse.stress, fine.stress[3::4], rtol=1e-3)
    np.testing.assert_allclose(coarse.strain, [0.005, 0.01])


def test_a_solve_that_fails_is_flagged_and_keeps_its_partial_curve(monkeypatch):
    whole = uq.deform(PHASE, MATERIALS, uq.Uniaxial(steps=5))
    fail_when(monkeypatch, lambda step: step.start[0] > 0.999 * whole.stress[1] / (200 / 2.6))
    with pytest.warns(uq.ResultWarning, match="step 3 did not converge"):
        partial = uq.deform(PHASE, MATERIALS, uq.Uniaxial(steps=5), fields=True)
    assert partial.converged.values.tolist() == [True, True, False, False, False]
    np.testing.assert_array_equal(partial.stress, [*whole.stress[:2], np.nan, np.nan, np.nan])
    assert partial.plastic_strain.isnull().all()


@pytest.mark.parametrize("scheme", ["hexahedra", "spectral"])
def test_an_unconverged_stiffness_is_not_passed_off(scheme):
    with pytest.warns(uq.ResultWarning, match="did not converge"):
        result = uq.homogenize(PHASE, MATERIALS, max_iterations=3, scheme=scheme)
    assert not result.converged
    assert result.stiffness.isnull().all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: uq.Elastic(young=1, poisson=0.5), "poisson: Poisson's ratio must lie strictly between"),
        (lambda: uq.Elastic(young=0, poisson=0.3), "use Void"),
        (lambda: uq.Elastic(young=np.nan, poisson=0.3), "young: should be a finite number"),
        (lambda: uq.Elastic(young=1, poison=0.3), "poison: unknown key; did you mean 'poisson'"),
        (lambda: STEEL.replace(yield_stress=400), "units mixed"),
        (lambda: STEEL.replace(hardening=-1), "softening"),
        (lambda: STEEL.replace(hardening=[(0.1, 0.5), (0.05, 0.6)]), "must rise"),
        (lambda: uq.Uniaxial(direction=(0, 0, 0)), "direction must not be zero"),
        (lambda: uq.Uniaxial(strain=1), "write 1 % as 0.01"),
        (lambda: uq.History(strain={"xx": [0.1]}, stress={"xx": [1]}), "both as a strain and as a stress"),
        (lambda: uq.History(strain={"xx": [0.1], "yy": [0, 0.1]}), "same number of legs"),
        (lambda: uq.homogenize(PHASE, {1: STEEL}), "label 0 has no material"),
        (lambda: uq.homogenize(PHASE * 1.5, MATERIALS), "whole numbers, or shares"),
        (lambda: uq.homogenize(PHASE.rename(x="row"), MATERIALS), "needs the dimensions x, y, z"),
        (lambda: uq.homogenize(PHASE, MATERIALS, spacing=(1, 0, 1)), "spacing should be"),
        (lambda: uq.homogenize(PHASE, MATERIALS, device="tpu"), "device should be"),
        (lambda: uq.deform(PHASE[..., 0], MATERIALS, uq.Uniaxial(direction=(0, 0, 1))), "plane strain"),
        (
            lambda: uq.homogenize(np.broadcast_to(np.uint8(1), (9000,) * 3), MATERIALS, device="cpu"),
            r"needs about [\d,.]+ GB",
        ),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(uq.InputError, match=cause) as caught:
        call()
    assert "\n" not in str(caught.value)
