"""Measured yield strengths as descriptors, and measured responses in a fit of printed struts."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import uqengine as uq
from calibration.planes import printed_grid
from cases import MATERIALS, POROUS, ROCK, SQUARE_GRID, STEEL, toy_sized
from uqengine.mechanics.materials.mixed_curves import mixed_curves, uniaxial_stress
from uqengine.mechanics.materials.mixing import grey_materials
from uqengine.mechanics.solver.strength_sensitivity import Strengths
from uqengine.voxels.grid import Grid

TWO_METALS = {1: STEEL, 0: STEEL.replace(yield_stress=0.1)}
ELASTIC = uq.Elastic(young=400, poisson=0.2)
PAIRS = {
    "void": POROUS,
    "soft filler": MATERIALS,
    "equal moduli": TWO_METALS,
    "kinematic": {1: STEEL.replace(hardening=20.0, kinematic_hardening=20), 0: uq.Void()},
    "tabulated": {
        1: uq.RambergOsgood(young=110, poisson=0.34, yield_stress=0.95, exponent=15),
        0: uq.J2(young=70, poisson=0.3, yield_stress=0.1),
    },
    "polymer": {1: uq.J2(young=2, poisson=0.35, yield_stress=0.06), 0: uq.Void()},
    "elastic inclusions": {1: STEEL, 0: ELASTIC},
}


@pytest.fixture
def quick_intervals(monkeypatch):
    """The intervals' solves would otherwise take most of the time."""
    monkeypatch.setattr("uqengine.calibration.uncertainty.REPLICATES", 2)


def strengths_of(materials, ndim, directions=("[1 0 0]", "[1 2 0]"), **solver):
    return Strengths.along(directions, (0, 1), materials, ndim, uq.Solver(**solver))


def grey_image(shape):
    field = gaussian_filter(np.random.default_rng(0).normal(size=shape), min(shape) ** 0.5 / 2.5, mode="wrap")
    return np.rint(255 * np.clip(1.55 + 1.5 * (field - field.mean()) / field.std(), 0, 1)) / 255


def solved(model, materials, shape, count):
    pull = uq.Uniaxial(strain=0.008, steps=16)
    images = (uq.sample(model, shape, seed, device="cpu") for seed in range(count))
    return [uq.deform(image, materials, pull, device="cpu") for image in images]


@pytest.mark.parametrize("shape", [(24, 24), (8, 7, 6)])
@pytest.mark.parametrize("pair", PAIRS)
def test_the_gradient_matches_finite_differences(pair, shape):
    """Deformation plasticity only approximates flow plasticity, and least well around rigid inclusions.

    A polymer's curve meets the offset line at a shallow angle, which magnifies every error.
    """
    shares, grid, strengths = grey_image(shape), Grid.of(shape), strengths_of(PAIRS[pair], len(shape), tolerance=1e-4)
    change = ((shares > 0.03) & (shares < 0.97)) * np.random.default_rng(1).integers(0, 5, shape) / 255
    _, slopes = strengths_of(PAIRS[pair], len(shape)).with_slopes(shares, grid, "cpu")
    above, below = (strengths.with_slopes(shares + sign * change, grid, "cpu")[0] for sign in (1, -1))
    rtol = {"elastic inclusions": 0.08, "polymer": 0.05}.get(pair, 0.03)
    np.testing.assert_allclose(np.tensordot(slopes, change, len(shape)), (above - below) / 2, rtol=rtol)


def test_a_uniform_grey_has_the_exact_strength_and_gradient(device):
    """Its curve is the mixture's own. With this hardening, a fixed offset line would be wrong by a fifth."""
    metal, share, shape = STEEL.replace(hardening=40.0), 102 / 255, (4, 4, 4)
    strengths = strengths_of({1: metal, 0: uq.Void()}, 3)
    found, slopes = strengths.with_slopes(np.full(shape, share), Grid.of(shape), device)
    np.testing.assert_allclose(found, share**2 * (0.4 + 40 * 0.002), rtol=1e-3)
    np.testing.assert_allclose(slopes.sum(axis=(1, 2, 3)), 2 * share * (0.4 + 40 * 0.002), rtol=2e-3)


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.filterwarnings("ignore:a very soft material")
def test_a_sharp_image_has_the_strength_that_deform_gives(pair):
    labels, pull = (grey_image((24, 24)) > 0.5).astype(np.uint8), uq.Uniaxial(direction=(1, 2), strain=-0.04, steps=160)
    (found,), _ = strengths_of(PAIRS[pair], 2, ["[1 2 0]"]).with_slopes(labels * 1.0, Grid.of((24, 24)), "cpu")
    curve = uq.deform(labels, PAIRS[pair], pull, boundary="periodic", device="cpu")
    assert found == pytest.approx(float(curve.yield_strength), rel=5e-3)


def test_beside_a_void_the_mixed_curves_are_those_of_merged_voxels():
    metal, strains = STEEL.replace(hardening=[(0.01, 0.45), (0.1, 0.6)]), np.linspace(0, 0.2, 300)
    own, usual = mixed_curves(uq.Void(), metal, 8).assignment.materials, grey_materials(uq.Void(), metal, 8).materials
    for level in range(9):
        np.testing.assert_allclose(uniaxial_stress(own[level], strains), uniaxial_stress(usual[level], strains))


def test_layers_without_a_yield_point():
    layers, grid = np.repeat([[1.0], [1], [0], [0]], 4, axis=1), Grid.of((4, 4))
    across, along = strengths_of(POROUS, 2, ["[1 0 0]", "[0 1 0]"]).with_slopes(layers, grid, "cpu")[0]
    assert (across, along) == (0, pytest.approx(0.4 / 3**0.5, rel=0.02))
    assert 0 < strengths_of(MATERIALS, 2, ["[1 0 0]"]).with_slopes(layers, grid, "cpu")[0][0] < 0.02
    with pytest.raises(uq.RunError, match="stays nearly elastic"):
        strengths_of({1: ELASTIC, 0: STEEL.replace(young=0.5)}, 2, ["[0 1 0]"]).with_slopes(layers, grid, "cpu")


@pytest.mark.slow
@pytest.mark.usefixtures("quick_intervals")
@pytest.mark.parametrize("second", [uq.Void(), STEEL.replace(yield_stress=0.05)], ids=["void", "two metals"])
def test_a_measured_strength_recovers_the_model_from_a_scan_that_is_too_thick(client, second):
    truth = uq.Model(structure=SQUARE_GRID.replace(thickness=0.3), noise=uq.Matern(length=0.1), alpha=0.02)
    materials, shape = {1: STEEL.replace(hardening=10.0), 0: second}, (16, 16)

    def strength(model):
        return np.mean([curve.yield_strength for curve in solved(model, materials, shape, 12)])

    measured, scan = strength(truth), uq.sample(truth.replace(thickness=0.42), shape, 99)
    settings = {"free": ["thickness"], "client": client, "tolerance": 0.03, "materials": materials, "device": "cpu"}
    alone, joined = (
        uq.calibrate(truth.replace(thickness=0.36), scan, **settings, **more)
        for more in ({}, {"strengths": {(1, 0, 0): measured}, "strengths_weight": 30})
    )
    assert strength(alone.model) > 1.12 * measured
    assert strength(joined.model) == pytest.approx(measured, rel=0.04)
    estimate, lower, upper = joined.intervals.thickness.values
    assert lower < estimate < upper < 0.42
    assert lower < 0.3 < upper


@pytest.mark.slow
@pytest.mark.usefixtures("quick_intervals")
def test_a_fit_of_printed_struts_meets_measurements_with_its_broken_struts(client):
    structure = SQUARE_GRID.replace(thickness=0.125, families=True, node=1, broken=0.3, cells=(2, 2))
    guess = uq.Model(structure=structure, noise=uq.Matern(length=0.1), alpha=0.005)
    materials = {1: STEEL.replace(hardening=20.0), 0: uq.J2(young=20, poisson=0.3, yield_stress=0.04, hardening=2)}

    def responses(model):
        curves = solved(model, materials, (24, 24), 20)
        return np.mean([[curve.young_modulus, curve.yield_strength] for curve in curves], axis=0)

    modulus, strength = measured = responses(guess.replace(family_1=1.6))
    settings = {"moduli": {"[1 0 0]": modulus}, "strengths": {"[1 0 0]": strength}, "materials": materials}
    settings |= {"moduli_weight": 50, "strengths_weight": 50, "tolerance": 0.2, "client": client, "device": "cpu"}
    scan = printed_grid(2, (0.25, 0.25), 0, pitch=12)[0]
    fit = uq.calibrate(guess, scan, free=["family_1"], boundary="periodic", **settings)
    assert np.all(responses(guess) < 0.85 * measured)
    np.testing.assert_allclose(responses(fit.model), measured, rtol=0.08)
    assert np.all(responses(fit.model.replace(broken=0)) > 1.1 * measured)
    assert np.isfinite(fit.intervals.family_1).all()


STUDY = """
shape = [16, 16]
samples = 8
baselines = ["scans"]
budget = false
loads = [{{ kind = "uniaxial", strain = 0.008, steps = 8 }}]

[model]
structure = {{ kind = "uniform", level = 0.5 }}
noise = {{ kind = "matern", length = 0.1 }}
alpha = 0.5

[materials]
1 = {{ kind = "ramberg_osgood", young = 200e3, poisson = 0.3, yield_stress = 400, exponent = 12 }}
0 = {{ kind = "j2", young = 200e3, poisson = 0.3, yield_stress = 100, hardening = 2e3 }}

[calibration]
scans = ["scan.npy", "turned.npy"]
free = ["level"]
tolerance = 0.05
strengths = {{ "[1 0 0]" = {strength} }}
strengths_weight = 30
max_iterations = {iterations}
"""


@toy_sized
@pytest.mark.slow
@pytest.mark.usefixtures("quick_intervals")
def test_a_study_file_meets_a_strength_and_resumes_its_fit(tmp_path, client):
    def run(strength=220, iterations=50):
        (tmp_path / "study.toml").write_text(STUDY.format(strength=strength, iterations=iterations), "utf-8")
        return uq.run(uq.read_study(tmp_path / "study.toml"), tmp_path / "out.zarr", client, device="cpu")

    np.save(tmp_path / "scan.npy", scan := uq.sample(ROCK.replace(level=0.5, length=0.1), (16, 16), 3))
    np.save(tmp_path / "turned.npy", np.flip(scan.values))
    with pytest.raises(uq.RunError, match="did not converge in 1 iterations"):
        run(iterations=1)
    begun = uq.open_results(tmp_path / "out.zarr", "calibration").level.values
    with pytest.raises(uq.InputError, match=r"calibration\.strengths"):
        run(strength=300)
    results = run()
    assert uq.open_results(tmp_path / "out.zarr", "calibration").level.values[:1].tolist() == begun.tolist()
    study = uq.read_study(tmp_path / "study.toml")
    assert uq.deform(scan, study.materials, study.loads[0], device="cpu").yield_strength > 1.2 * 220
    assert float(results.yield_strength.mean()) == pytest.approx(220, rel=0.08)
    # The scans must not take the answer back to their own strength.
    answer = uq.error_budget(tmp_path / "out.zarr").yield_strength.sel(source="total", statistic="estimate")
    assert answer.item() == pytest.approx(float(results.yield_strength.mean()))


@pytest.mark.parametrize(
    ("strengths", "materials", "cause"),
    [
        ({"[1 0 0]": 0.1}, None, "a strength needs a model of two phases, and their materials"),
        ({"[1 0 0]": 0.1}, {1: ELASTIC, 0: uq.Void()}, "elastic materials never yield"),
        ({"[1 0 0]": 100}, POROUS, "far too high"),
        ({"[1 0 0]": 300}, PAIRS["elastic inclusions"], "far too high"),
        ({"[1 0 0]": 1e-4}, POROUS, "far too low"),
        ({"[1 0 0]": -0.1}, POROUS, "greater than 0"),
        ({"[0 0 1]": 0.1}, POROUS, "plane strain"),
        (0.1, POROUS, "table by direction"),
    ],
)
def test_a_bad_strength_names_its_cause(strengths, materials, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.calibrate(ROCK, uq.sample(ROCK, (24, 24)), strengths=strengths, materials=materials)
