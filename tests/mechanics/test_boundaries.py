import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.ndimage import gaussian_filter

import uqengine as uq
from cases import POROUS, ROCK, ROUGH_OCTET, STEEL, foam, perfect, thin
from mechanics import oracle
from mechanics.test_oracle import PHASES, SPACING, random_box
from uqengine.mechanics.materials.assignment import Assignment
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.solver.solving import solve_stiffness
from uqengine.voxels.boundary import Boundary, choose_boundary, seam_warnings
from uqengine.voxels.grid import Grid

pytestmark = thin
ODD_AND_EVEN = [(3, 3, 3), (2, 4, 2), (3, 2, 5), (2, 1, 9)]
NONE_FREE = np.zeros((6, 0))
RAMP = np.linspace(0.002, 0.008, 4)
ELASTIC = {1: uq.Elastic(young=200, poisson=0), 0: uq.Void()}


def pull(axis, **changes):
    return uq.Uniaxial(**{"direction": np.eye(3)[axis], "strain": 0.008, "steps": 4} | changes)


def between_platens(image, axis=2, materials=ELASTIC, **options):
    return uq.deform(image, materials, pull(axis), boundary="platens", **options)


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors])
@given(st.tuples(*[st.integers(1, 3)] * 3), st.sets(st.integers(0, 2), min_size=1))
@pytest.mark.slow
def test_the_stiffness_is_that_of_the_mirrored_image(device, shape, axes):
    phase = random_box(shape)
    body = Body(phase, Grid.of(shape, SPACING), Assignment(materials=PHASES), Boundary.mirroring(sorted(axes), shape))
    found = solve_stiffness(body, uq.Solver(tolerance=1e-7), device).stiffness
    np.testing.assert_allclose(found, oracle.stiffness(oracle.mirrored(phase, axes), PHASES, SPACING), atol=1e-7)


@pytest.mark.parametrize("shape", [(7, 11, 13), (16, 32, 15), (33, 2, 34), (19, 18)])
def test_mirrors_work_for_every_radix_and_across_blocks(device, shape):
    phase = np.random.default_rng(0).integers(0, 2, shape)
    materials = {1: STEEL, 0: uq.Elastic(young=20, poisson=0.2)}
    ours = uq.homogenize(phase, materials, boundary="mirror", device=device)
    whole = uq.homogenize(oracle.mirrored(phase, range(phase.ndim)), materials, device="cpu")
    np.testing.assert_allclose(ours.stiffness, whole.stiffness, atol=1e-3)
    assert (ours.boundary, whole.boundary) == ("mirror", "periodic")
    assert ours.iterations <= whole.iterations + 1


@pytest.mark.parametrize("shape", ODD_AND_EVEN[:3])
@pytest.mark.parametrize("direction", [(0, 1, 0), (1, 1, 0), (1, -2, 3)])
@pytest.mark.slow
def test_a_plastic_path_between_mirrors(device, shape, direction):
    n, phase = direction / np.linalg.norm(direction), random_box(shape)
    along = np.array([n[a] * n[b] for a, b in oracle.PAIRS])
    whole, driven = oracle.mirrored(phase, range(3)), np.outer(RAMP, along / (along @ along))
    strain, stress = np.array(list(oracle.path(whole, PHASES, SPACING, driven, null_space(along[None])))).swapaxes(0, 1)
    load = pull(0, direction=direction)
    curve = uq.deform(phase, PHASES, load, boundary="mirror", spacing=SPACING, tolerance=1e-7, device=device)
    np.testing.assert_allclose(curve.stress_tensor, stress, atol=1e-6)
    np.testing.assert_allclose(curve.strain_tensor, strain, atol=1e-7)


@pytest.mark.parametrize("strain", [[0, 0, 0, 0, 0.01, 0], [0.004, 0, 0, 0.01, 0, 0]])
def test_shear_between_mirrors_and_its_fields(device, strain):
    phase, load = random_box((3, 4, 5)), uq.Strain(strain=strain, steps=3)
    ours = uq.deform(phase, PHASES, load, boundary="mirror", fields=True, tolerance=1e-7, device=device)
    whole = uq.deform(oracle.mirrored(phase, range(3)), PHASES, load, fields=True, tolerance=1e-7, device="cpu")
    np.testing.assert_allclose(ours.stress_tensor, whole.stress_tensor, atol=1e-7)
    np.testing.assert_allclose(ours.local_stress, whole.local_stress[:, :3, :4, :5], atol=1e-5)


def test_the_spectral_scheme_solves_the_mirrored_image():
    phase, materials = random_box((4, 5), (0, 1)), {1: STEEL, 0: uq.Elastic(young=50, poisson=0.2)}
    ours = uq.homogenize(phase, materials, boundary="mirror", scheme="spectral")
    whole = uq.homogenize(oracle.mirrored(phase, (0, 1)), materials, scheme="spectral")
    np.testing.assert_allclose(ours.stiffness, whole.stiffness, atol=1e-4)


@pytest.mark.parametrize("shape", [*ODD_AND_EVEN, (2, 2, 17)])
@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize(("tolerance", "error"), [(None, 1e-3), (1e-7, 1e-6)])
def test_a_plastic_path_between_platens(device, shape, axis, tolerance, error):
    phase = random_box(shape)
    steps = oracle.path(phase, PHASES, SPACING, np.outer(-RAMP, np.eye(6)[axis]), NONE_FREE, platens=axis)
    options = {"boundary": "platens", "spacing": SPACING, "tolerance": tolerance, "device": device}
    curve = uq.deform(phase, PHASES, pull(axis, strain=-0.008), **options)
    np.testing.assert_allclose(curve.stress, [stress[axis] for _, stress in steps], rtol=error)
    np.testing.assert_allclose(curve.strain, -RAMP)
    assert curve.strain_tensor.isnull().sum() == 5 * len(RAMP)


def test_platens_stiffen_a_short_block_and_not_a_long_one():
    materials = {1: uq.Elastic(young=200, poisson=0.3)}
    thin, long = (between_platens(np.ones(shape, int), 2, materials) for shape in ((6, 6, 1), (4, 4, 120)))
    assert thin.young_modulus == pytest.approx(200 * 0.7 / 1.3 / 0.4, rel=1e-3)
    assert long.young_modulus == pytest.approx(200, rel=0.005)


def test_platens_in_plane_strain_follow_a_force_too():
    phase, materials = (
        random_box((5, 6), (0, 1)),
        {1: STEEL.replace(hardening=20), 0: uq.Elastic(young=20, poisson=0.3)},
    )
    pushed = between_platens(phase, 1, materials, tolerance=1e-6)
    extruded = np.repeat(phase[..., None], 3, 2)
    assert between_platens(extruded, 1, materials).young_modulus < 0.99 * pushed.young_modulus  # Its faces are free.
    by_force = uq.History(stress={"yy": pushed.stress.values}, steps=1)
    np.testing.assert_allclose(
        uq.deform(phase, materials, by_force, boundary="platens", tolerance=1e-6).strain, RAMP, 1e-4
    )


@pytest.mark.parametrize("void", [uq.Void(), uq.Elastic(young=2e-3, poisson=0.3)])
def test_air_and_dust_around_a_specimen_change_nothing(device, void):
    cell, materials = uq.sample(ROUGH_OCTET.replace(thickness=0.3), 12, device="cpu").values, {1: STEEL, 0: void}
    in_air = np.pad(cell, [(3, 5), (2, 7), (4, 1)])
    in_air[0, 0, 0] = 1
    bare, padded = (
        between_platens(image, 2, materials, spacing=0.5, fields=True, device=device) for image in (cell, in_air)
    )
    np.testing.assert_allclose(padded.stress, bare.stress, rtol=1e-6)
    np.testing.assert_array_equal(padded.plastic_strain[3:15, 2:14, 4:16], bare.plastic_strain)
    assert (padded.attrs["area"], padded.attrs["length"], padded.boundary) == (36, 6, "platens")


def test_the_area_is_that_within_the_specimens_outline():
    x, y = np.indices((40, 40)) - 19.5
    turned = np.maximum(abs(0.9 * x + 0.436 * y), abs(0.9 * y - 0.436 * x)) < 12
    octagon = abs(x) + abs(y) < 29
    for section in (np.hypot(x, y) < 15, turned, octagon):
        assert between_platens(np.repeat(section[..., None], 4, 2)).young_modulus == pytest.approx(200, rel=0.01)
    cross = np.repeat((np.minimum(abs(x), abs(y)) < 4)[..., None], 4, 2)
    assert between_platens(cross).attrs["area"] == 40**2
    assert between_platens(uq.sample(perfect(uq.Kelvin(thickness=0.2)), 32).values).attrs["area"] == 32**2


def test_a_grey_specimens_half_empty_end_layers_are_no_pads():
    block = np.pad(np.ones((8, 8, 1)) * [0.02, 0.3, *[1] * 12, 0.1], 2)
    curve = between_platens(block)
    assert (float(curve.young_modulus), curve.attrs["length"]) == (pytest.approx(200, rel=1e-3), 12)


def cylinder():
    x, y, _ = np.indices((40, 40, 16)) - 19.5
    return np.hypot(x, y) < 12


def test_an_uneven_end_warns():
    stepped = cylinder()
    stepped[18:, :, -1] = False
    with pytest.warns(uq.ResultWarning, match="rough or tilted.*only 39 %.*along z"):
        between_platens(stepped)


def test_chips_and_burrs_count_in_neither_area_nor_length():
    dirty = np.pad(cylinder(), [(0, 0), (0, 0), (2, 2)])
    dirty[:5, :5, 5:9] = dirty[19:21, 31:39, 8] = dirty[19:21, 19:21, :2] = True
    curve = between_platens(dirty)
    assert (curve.attrs["area"], curve.attrs["length"]) == (cylinder()[..., 0].sum(), 16)
    assert curve.young_modulus == pytest.approx(200, rel=2e-3)


@pytest.mark.parametrize("partial_volume", [False, True])
@pytest.mark.parametrize("noise", [1, 3, 8])
@pytest.mark.filterwarnings("ignore:.*does not fill the box")
def test_a_noisy_scan_of_a_cylinder_in_air_has_its_solids_modulus(noise, partial_volume):
    blurred = 50 + 150 * gaussian_filter(np.pad(cylinder(), [(0, 0), (0, 0), (6, 6)]) * 1.0, 1)
    for seed in range(3):
        scan = uq.read_scan(
            blurred + np.random.default_rng(seed).normal(0, noise, blurred.shape), partial_volume=partial_volume
        )
        assert between_platens(scan).young_modulus == pytest.approx(200, rel=0.04)


@pytest.mark.parametrize("fibre", [99, 101, 5000])
def test_a_soft_matrix_is_no_air(fibre):
    materials = {1: uq.Elastic(young=1, poisson=0), 2: uq.Elastic(young=fibre, poisson=0)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a very soft material")
        assert between_platens(1 + cylinder(), 2, materials).young_modulus == pytest.approx(
            1 + (fibre - 1) * 0.28, rel=1e-3
        )


def test_air_beside_a_core_does_not_hide_its_seam():
    x, y, _ = np.indices((48, 48, 24)) - 23.5
    core = uq.sample(ROCK.replace(length=0.06, level=0.6), 48).values[..., :24] * (np.hypot(x, y) < 18)
    assert choose_boundary("auto", core, "scan").mirrored == (2,)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda image: uq.homogenize(image, POROUS, boundary="platens"), "give it to deform"),
        (lambda image: uq.describe(image, boundary="platens"), "give it to deform"),
        (lambda image: uq.homogenize(image, POROUS, boundary="mirrored"), "did you mean 'mirror'"),
        (lambda image: uq.deform(image, POROUS, pull(0, direction=(1, 1, 0)), boundary="platens"), "along x, y or z"),
        (lambda image: uq.deform(image, POROUS, uq.Strain(strain=[0.01, *[0] * 5]), boundary="platens"), "sides free"),
        (lambda image: between_platens(image, scheme="spectral"), "cannot take platens"),
    ],
)
def test_a_boundary_that_does_not_fit_is_refused(call, cause):
    with pytest.raises(uq.InputError, match=cause):
        call(np.ones((3, 3, 3), int))


@pytest.fixture(scope="module")
def whole_foam():
    return foam(96, cells=150, radius=0.021)


def test_crops_of_a_foam_give_the_whole_foams_modulus_and_area(whole_foam):
    def measured(image):
        solved = uq.homogenize(image, POROUS, tolerance=0.01)
        area = uq.describe(image).surface_area * 96 / len(image)
        return float(uq.young_modulus(solved.stiffness, np.eye(3)).mean()), float(area)

    crops = [uq.read_scan(whole_foam, crop=[(48 * n, 48 * n + 48) for n in corner]) for corner in np.ndindex(2, 2, 2)]
    (modulus, area), whole = np.mean([*map(measured, crops)], axis=0), measured(uq.read_scan(whole_foam))
    assert modulus == pytest.approx(whole[0], rel=0.15)
    assert area == pytest.approx(whole[1], rel=0.01)
    assert [uq.describe(image).boundary for image in (uq.read_scan(whole_foam), *crops)] == ["periodic"] + [
        "mirror"
    ] * 8


def test_only_the_axes_that_were_cut_are_mirrored(whole_foam):
    slab = uq.read_scan(whole_foam, crop={"y": (10, 40)}, bin=2)
    assert uq.describe(slab).boundary == "mirror along y, periodic along x and z"


def test_a_bare_crop_stays_periodic_and_warns(whole_foam):
    crop, load = whole_foam[:40, :40, :40], pull(0, steps=1, strain=1e-4)
    for call in (uq.describe, lambda image, **more: uq.deform(image, POROUS, load, tolerance=0.1, **more)):
        with pytest.warns(uq.ResultWarning, match="along x, y and z.*boundary="):
            assert call(crop).boundary == "periodic"
        assert call(crop, boundary="periodic").boundary == "periodic"


def test_a_seam_that_does_not_soften_is_let_pass():
    crop = uq.sample(ROCK.replace(length=0.05), (128, 128)).values[:64, :64]
    assert seam_warnings(crop)
    assert uq.homogenize(crop, {1: STEEL, 0: STEEL.replace(young=190)}).boundary == "periodic"


@given(st.integers(0, 1000), st.sampled_from([(32, 32, 32), (24, 20, 28), (128, 128)]), st.sampled_from([0.05, 0.1]))
def test_samples_are_left_periodic_even_when_read_as_scans(seed, shape, length):
    image = uq.sample(ROCK.replace(length=length, level=0.2), shape, seed, device="cpu").values
    assert not seam_warnings(image)
    assert choose_boundary("auto", image, "scan").words == "periodic"


def test_cells_cut_at_their_pitch_and_laminates_are_left_periodic():
    lattice = uq.Model(structure=uq.BCC(thickness=0.06, cells=(3, 3, 3)), noise=uq.Matern(length=0.03), alpha=0.008)
    cells = uq.cut_cells(np.roll(uq.sample(lattice, 96).values, (1, 7, 12), (0, 1, 2)), 3)
    laminate = uq.read_scan(np.repeat([0, 1], 8)[:, None] * np.ones(8, int))
    assert {uq.describe(image).boundary for image in (*cells, laminate)} == {"periodic"}
