import numpy as np
import pytest
import scipy.linalg

import uqengine as uq
from analyses import frames
from analyses.cavities import ball
from cases import perfect, thin
from uqengine import resources
from uqengine.analyses.buckling import solving as buckling
from uqengine.analyses.buckling.elements import unit_stiffness
from uqengine.analyses.buckling.meshing import finite_elements
from uqengine.analyses.buckling.modes import Modes
from uqengine.analyses.one_image import case_of
from uqengine.mechanics.problem.slenderness import buckling_strain, slenderness_warning
from uqengine.mechanics.solver.prestress import elastic_state

pytestmark = thin
UNIT = {1: uq.Elastic(young=1, poisson=0.3), 0: uq.Void()}
PUSH = uq.Uniaxial(strain=-0.01)


def grid(n, thickness):
    walls = np.abs(np.arange(n) + 0.5 - n / 2) < thickness / 2
    return (walls[:, None] | walls).astype(int)


def buckle(image, materials=UNIT, load=PUSH, device="cpu", **options):
    return uq.buckle(image, materials, load, device=device, **options)


@pytest.mark.parametrize(("edges", "rigid"), [((1, 2), 3), ((1, 2, 1.5), 6)])
def test_only_rigid_motions_are_free(edges, rigid):
    assert np.count_nonzero(np.linalg.eigvalsh(unit_stiffness(np.array(edges, float), 0.3)) < 1e-3) == rigid


@pytest.mark.parametrize("shape", [(120, 4), (40, 1), (120, 4, 6)])
def test_a_clamped_column_follows_euler(shape, device):
    found = buckle(np.pad(np.ones(shape, int), 2), boundary="platens", device=device)
    plane_strain = 1 - 0.3**2 if len(shape) == 2 else 1
    assert found.critical_stress == pytest.approx((np.pi * shape[1] / shape[0]) ** 2 / 3 / plane_strain, rel=0.02)
    sideways = np.abs(found.mode.sel(axis="y").values[2:-2, 2]).reshape(shape[0], -1)[:, -3 if len(shape) > 2 else 0]
    np.testing.assert_allclose(sideways, np.sin(np.pi * (np.arange(shape[0]) + 0.5) / shape[0]) ** 2, atol=0.02)


def test_a_grey_rod_of_oblong_voxels_follows_euler():
    rod = np.repeat(ball(8, 3, 2, fine=16)[None], 75, axis=0)
    area = uq.deform(rod, UNIT, PUSH, boundary="platens", spacing=(2, 1, 1), device="cpu").area
    force = buckle(rod, boundary="platens", spacing=(2, 1, 1)).critical_stress * area
    assert force == pytest.approx(4 * np.pi**2 * (np.pi * 3**4 / 4) / 150**2, rel=0.03)


def test_a_square_grid_sways_as_its_frame_does():
    found, (expected, wave) = buckle(grid(120, 4)), frames.square_grid(4 / 120, 0.3)
    assert found.critical_stress == pytest.approx(expected, rel=0.05)
    np.testing.assert_allclose(found.wave, wave[:2], atol=0.02)


@pytest.mark.slow
def test_an_octet_buckles_as_its_frame_does(monkeypatch):
    """Only the frame's worst wave, to save time. benchmarks/sign_off.py searches them all."""
    monkeypatch.setattr(buckling, "critical_wave_vector", lambda solve, _box, _normal, floor: solve(np.zeros(3), floor))
    found = buckle(uq.sample(perfect(uq.Octet(thickness=0.07)), 96, partial_volume=True, device="cpu"))
    assert found.critical_stress == pytest.approx(frames.octet(0.07, [(0, 0, 0)], joint=0.035)[0], rel=0.05)


@pytest.mark.parametrize("wave", [(0.5, 0), (0.25, -0.125), (1 / 64, 0)])
def test_the_iteration_finds_what_a_dense_solver_does(wave):
    image = grid(24, 4) | np.eye(24, dtype=int) | np.roll(np.eye(24, dtype=int), 1, 0)
    body = case_of(image, UNIT, "periodic").body
    elements, _ = finite_elements(body, elastic_state(body, PUSH, uq.Solver(), "cpu"))
    gather = np.kron(elements.gathering(np.array(wave)).toarray(), np.eye(2))
    ((_, stiffness),) = elements.stiffness_in_chunks()
    softening = scipy.sparse.kron(elements.geometric_stiffness, np.eye(2))
    exact = scipy.linalg.eigvalsh(*(gather.conj().T @ (matrix @ gather) for matrix in (softening, stiffness)))[-1]
    assert Modes(elements, 1000).lowest(np.array(wave), 3e-3, 0).inverse_factor == pytest.approx(exact, rel=1e-3)


def test_neither_the_choice_of_cell_nor_the_load_s_size_matters():
    cell = grid(40, 4)
    expected = pytest.approx(float(buckle(cell).critical_stress), rel=5e-3)
    assert buckle(np.roll(np.tile(cell, (2, 3)), (19, 7), (0, 1))).critical_stress == expected
    assert buckle(cell[:20, :20], boundary="mirror").critical_stress == expected
    assert buckle(cell, load=uq.History(stress={"yy": [-5.0]})).critical_stress == expected


def test_dust_debris_and_a_soft_void_give_no_false_modes():
    cell = grid(40, 4)
    expected = pytest.approx(float(buckle(cell).critical_stress), rel=0.01)
    dusty = np.maximum(cell, 1e-6 * np.random.default_rng(0).random(cell.shape))
    dusty[:, 8] = np.maximum(dusty[:, 8], 0.002)  # A wisp along the load, which alone would buckle far earlier.
    dusty[2:5, 2:5] = dusty[23:26, 31:34] = dusty[22, 30] = 1  # A loose chip, and one that hangs by a corner.
    assert buckle(dusty).critical_stress == expected
    assert buckle(cell, UNIT | {0: uq.Elastic(young=1e-7, poisson=0.2)}).critical_stress == expected


def test_a_pull_has_no_mode():
    for image, boundary in ((grid(40, 4), "periodic"), (np.ones((40, 4), int), "platens")):
        found = buckle(image, load=uq.Uniaxial(), boundary=boundary)
        assert (found.critical_stress, found.converged) == (np.inf, True)
        assert found.mode.isnull().all()


def test_what_cannot_stand_buckles_at_once():
    wall = np.pad(np.ones((12, 8), int), [(0, 0), (4, 4)])
    with pytest.warns(uq.ResultWarning, match="nothing braces"):
        assert buckle(wall).critical_stress == 0
    with pytest.warns(uq.ResultWarning, match="no load path"):
        assert buckle(wall.T).critical_stress == 0


@pytest.mark.parametrize(("most", "words"), [(1, "stresses before buckling"), (10, "mode did not converge")])
def test_an_unconverged_result_is_not_a_number(most, words):
    image = np.ones((60, 4), int)
    materials = {1: uq.Elastic(young=1, poisson=0.3 if most == 1 else 0)}
    with pytest.warns(uq.ResultWarning, match=words):
        found = buckle(image, materials, boundary="platens", max_iterations=most)
    assert np.isnan(found.critical_stress)
    assert not found.converged


def test_too_much_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(resources, "host_memory", lambda: 10**8)
    with pytest.raises(uq.InputError, match=r"buckling of .* needs about"):
        buckle(np.ones((32, 32, 32), int))


def test_slender_members_are_told_from_stocky_ones():
    titanium = {1: uq.J2(young=114, poisson=0.3, yield_stress=0.9), 0: uq.Void()}

    def warning(image, materials=titanium, boundary="periodic"):
        return slenderness_warning(case_of(image, materials, boundary).body, PUSH)

    light, heavy = (
        uq.sample(perfect(uq.Octet(thickness=d)), 32, partial_volume=True, device="cpu") for d in (0.06, 0.2)
    )
    walls = np.repeat(grid(40, 4)[..., None], 3, axis=2)
    assert all("may buckle" in warning(image) for image in (light, grid(40, 4), walls))
    assert "may buckle" in warning(np.ones((120, 4), int), boundary="platens")
    assert warning(heavy) == warning(light, UNIT) == warning(np.ones((12, 8), int), boundary="platens") == ""
    guess = buckling_strain(case_of(grid(40, 4), UNIT, "periodic").body, PUSH)
    assert guess == pytest.approx(float(buckle(grid(40, 4)).critical_stress) / 0.1, rel=0.3)
