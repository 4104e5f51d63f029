import itertools
import pickle

import numpy as np
import pytest
from scipy.spatial import KDTree

import uqengine as uq
from cases import PAPERS_GUESS, ROCK, ROUGH_OCTET, octet, perfect
from uqengine.microstructure.draw import Draw
from uqengine.microstructure.rotations import uniform_rotations
from uqengine.resources import select_device
from uqengine.voxels.grid import Grid


def distance(structure, shape, device, seed=0):
    chosen = select_device(device)
    return chosen.to_host(structure._distance(Draw(Grid.of(shape), seed, chosen, np.float64))).ravel()


def centres_and_shifts(shape, reach=1):
    grid = Grid.of(shape)
    shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=grid.ndim))) * grid.box
    return np.array(list(itertools.product(*grid.centres()))), shifts


def scattered(structure, shape):
    return structure._points(Draw(Grid.of(shape), 0, select_device("cpu")))


def test_the_perfect_octet_is_the_papers():
    phase = uq.sample(ROUGH_OCTET.replace(alpha=0), 128)
    assert float(phase.mean()) == pytest.approx(0.27341, abs=5e-6)
    np.testing.assert_array_equal(phase, octet("octet_perfect_128")[0])
    assert (phase.dims, phase.dtype, float(phase.x[0])) == (("x", "y", "z"), np.uint8, 0.5 / 128)


@pytest.mark.parametrize("shape", [(21, 10, 19), (13, 40)])
def test_strut_distances_against_brute_force(device, shape):
    nodes = np.random.default_rng(0).uniform(-0.3, 1.2, (5, len(shape)))
    struts = uq.Struts(thickness=0.1, nodes=nodes, edges=[(0, 1), (1, 2), (3, 4)])
    points, shifts = centres_and_shifts(shape, 2)
    dense = np.concatenate([np.linspace(nodes[a], nodes[b], 1000) for a, b in struts.edges]) * Grid.of(shape).box
    expected = KDTree((dense[:, None] + shifts).reshape(-1, len(shape))).query(points)[0]
    np.testing.assert_allclose(distance(struts, shape, device), expected, atol=5e-4)


@pytest.mark.parametrize("shape", [(18, 9, 17), (13, 40)])
@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_particle_distances_against_brute_force(device, shape, norm):
    lengths = (3, 0.8, 1)[: len(shape)]
    particles = uq.Particles(count=6, radius=0.1, norm=norm, lengthscales=lengths)
    (points, shifts), (centres, numbers) = centres_and_shifts(shape, 3), scattered(particles, shape)
    expected = [
        np.linalg.norm((points[:, None] - centre - shifts) @ turned / lengths, norm, axis=2).min(axis=1)
        for centre, turned in zip(centres, uniform_rotations(numbers, len(shape)), strict=True)
    ]
    np.testing.assert_allclose(distance(particles, shape, device), np.min(expected, axis=0), atol=1e-12)


@pytest.mark.parametrize(("shape", "count"), [((30, 9, 25), 40), ((13, 40), 7), ((9, 9, 9), 1)])
def test_crack_distances_against_brute_force(device, shape, count):
    cracks = uq.Cracks(count=count, opening=0.1)
    (points, shifts), (centres, _) = centres_and_shifts(shape, 2), scattered(cracks, shape)
    images = (centres[:, None] + shifts).reshape(-1, len(shape))
    lengths, which = KDTree(images).query(points, 2)
    expected = (lengths[:, 1] ** 2 - lengths[:, 0] ** 2) / (
        2 * np.linalg.norm(images[which[:, 0]] - images[which[:, 1]], axis=1)
    )
    np.testing.assert_allclose(distance(cracks, shape, device), expected, atol=1e-12)


def test_random_orientations_are_uniform_rotations():
    turned = uniform_rotations(np.random.default_rng(0).random((20_000, 3)), 3)
    np.testing.assert_allclose(np.linalg.det(turned), 1)
    for power, moment in ((1, 0), (2, 1 / 3), (4, 1 / 5)):
        np.testing.assert_allclose((turned**power).mean(axis=0), moment, atol=0.012)


@pytest.mark.parametrize(("norm", "ball"), [(1, 4 / 3), (2, 4 * np.pi / 3), (np.inf, 8)])
@pytest.mark.parametrize("poisson", [False, True])
def test_the_boolean_models_fraction(norm, ball, poisson):
    volume, count = 0.02, 40
    radius = (volume / ball / 2) ** (1 / 3)
    model = perfect(uq.Particles(count=count, radius=radius, norm=norm, lengthscales=(2, 1, 1), poisson=poisson))
    fractions = [float(uq.sample(model, 16, seed).mean()) for seed in range(120)]
    expected = 1 - (np.exp(-count * volume) if poisson else (1 - volume) ** count)
    assert np.mean(fractions) == pytest.approx(expected, abs=3.5 * np.std(fractions) / 120**0.5)
    assert (np.std(fractions) > 0.045) == poisson


def test_fixed_orientation_aligns_fibres():
    fibres = uq.Particles(count=3, radius=0.05, lengthscales=(200, 1, 1), orientation=(0, 0, 90))
    phase = uq.sample(perfect(fibres), 32, seed=1)
    assert 0 < phase.mean() < 0.05
    assert (phase.min("y") != phase.max("y")).mean() < 1e-3


@pytest.mark.parametrize(("shape", "area"), [((48, 48, 48), 2.910 * 200 ** (1 / 3)), ((256, 256), 2 * 200**0.5)])
def test_poisson_voronoi_face_area(shape, area):
    model = perfect(uq.Cracks(count=200, opening=0.001, poisson=True))
    assert np.mean([uq.sample(model, shape, seed) for seed in range(12)]) / 0.001 == pytest.approx(area, rel=0.035)


@pytest.mark.parametrize(
    ("lattice", "length"),
    [
        (uq.Octet, 12 * 2**0.5),
        (uq.FCC, 6 * 2**0.5),
        (uq.BCC, 4 * 3**0.5),
        (uq.Kelvin, 6 * 2**0.5),
        (uq.Diamond, 4 * 3**0.5),
    ],
)
def test_thin_lattices_have_their_struts_length(lattice, length):
    """A Gaussian tube of width s holds 2πs² a length; the joints' overlap is linear in s."""
    squares = distance(lattice(thickness=0.1), (96, 96, 96), "cpu") ** 2
    narrow, wide = (np.exp(-squares / (2 * s**2)).mean() / (2 * np.pi * s**2) for s in (0.01, 0.02))
    assert 2 * narrow - wide == pytest.approx(length, rel=0.01)


def test_the_gyroid_is_the_papers_formula(device):
    x, y, z = np.ix_(*[2 * np.pi * (np.arange(21) + 0.5) / 21] * 3)
    expected = (np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)) ** 2 <= 0.05
    np.testing.assert_array_equal(uq.sample(perfect(uq.Gyroid(level=0.05)), 21, device=device), expected)


@pytest.mark.parametrize("kind", [uq.Octet, uq.Kelvin, uq.Gyroid])
def test_cells_tile_seamlessly(kind):
    one, several = ({"level": 0.2} if kind is uq.Gyroid else {"thickness": 0.171 / n} for n in (1, 3))
    cell = uq.sample(perfect(kind(**one)), 14).values
    np.testing.assert_array_equal(
        uq.sample(perfect(kind(**several, cells=(3, 1, 2))), (42, 14, 28)), np.tile(cell, (3, 1, 2))
    )


@pytest.mark.parametrize(
    "structure", [uq.Uniform(), uq.Cracks(count=9, opening=0.1), uq.Particles(count=9, radius=0.1, lengthscales=(4, 1))]
)
def test_random_materials_have_no_seam(structure):
    samples = np.array([uq.sample(ROUGH_OCTET.replace(structure=structure), (24, 24), seed) for seed in range(150)])
    for axis in (1, 2):
        changes = (samples != np.roll(samples, 1, axis)).mean(axis=(0, 3 - axis))
        assert changes[0] == pytest.approx(changes[1:].mean(), rel=0.2)


def test_a_voxel_design_is_reproduced_refined_and_grown(device):
    def ball(n, radius):
        near = np.minimum(centres := (np.arange(n) + 0.5) / n, 1 - centres) ** 2
        return sum(np.ix_(near, np.roll(near, n // 8), near)) <= radius**2

    design = perfect(uq.Voxels(image=ball(24, 0.3)))
    np.testing.assert_array_equal(uq.sample(design, 24, device=device), ball(24, 0.3))
    assert np.mean(uq.sample(design, 48, device=device).values != ball(48, 0.3)) < 0.01
    assert np.mean(uq.sample(design.replace(offset=0.1), 24, device=device).values != ball(24, 0.4)) < 0.02


@pytest.mark.parametrize("model", [ROUGH_OCTET, ROCK, ROUGH_OCTET.replace(structure=uq.Cracks(count=5, opening=0.1))])
def test_a_requested_fraction_is_met(model):
    matched = uq.match_fraction(model, 0.35, 20, samples=3)
    assert np.mean([uq.sample(matched, 20, seed) for seed in range(3)]) == pytest.approx(0.35, abs=2e-4)


def test_two_phases_reproduce_the_hybrid_model(device):
    for structure in (ROUGH_OCTET.structure, uq.Particles(count=9, radius=0.15)):
        hybrid = ROUGH_OCTET.replace(structure=structure)
        multiphase = uq.MultiPhase(fields=[structure, hybrid.noise], weights=np.diag([hybrid.alpha - 1, hybrid.alpha]))
        np.testing.assert_array_equal(
            *(uq.sample(model, (20, 17, 18), 3, device=device) for model in (hybrid, multiphase))
        )


def test_equal_phases_share_the_box_equally(device):
    model = uq.MultiPhase(fields=[uq.Matern(length=0.01)] * 5, weights=np.eye(5))
    np.testing.assert_allclose(uq.describe(uq.sample(model, (200, 200), device=device)).volume_fraction, 0.2, atol=0.02)


def test_models_are_immutable_values():
    assert PAPERS_GUESS.parameters == {"thickness": 0.3, "alpha": 0.1, "length": 0.1, "nu": 2}
    assert PAPERS_GUESS.replace(alpha=0.02).parameters["alpha"] == 0.02 != PAPERS_GUESS.alpha
    assert {pickle.loads(pickle.dumps(PAPERS_GUESS)), uq.Model(**PAPERS_GUESS.model_dump())} == {PAPERS_GUESS}
    with pytest.raises(ValueError, match="frozen"):
        PAPERS_GUESS.alpha = 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ROCK.replace(alpha=1.5), "alpha: should be less than or equal to 1"),
        (lambda: ROCK.replace(lenght=1), "did you mean 'length'"),
        (lambda: ROCK.replace(nu=np.nan), "nu: should be greater than 0"),
        (lambda: uq.Particles(count=3, radius=0.1, norm=3), "should be 1, 2 or inf"),
        (lambda: uq.Struts(thickness=0.1, nodes=[(0, 0), (1, 1)], edges=[(1, 2)]), "the first node is 0"),
        (lambda: uq.sample(ROUGH_OCTET, (8, 8)), "Octet has 3D nodes, but the shape is 2D"),
        (lambda: uq.sample(ROCK, 0), "a shape is n"),
        (lambda: uq.sample(ROCK, 8.5), "a shape is n"),
        (lambda: uq.sample(ROCK, 8, seed=-1), "a seed is"),
        (lambda: uq.sample(ROCK, 10**5, device="cpu"), r"needs about [\d,.]+ GB"),
        (lambda: uq.MultiPhase(fields=[ROCK.noise], weights=np.eye(2)), "one for each field"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(uq.InputError, match=cause):
        call()
