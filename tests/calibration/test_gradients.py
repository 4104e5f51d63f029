from dataclasses import replace

import numpy as np
import pytest

import uqengine as uq
from calibration.own_structure import Waves
from cases import ROCK, SQUARE_GRID
from uqengine.calibration.fitting import Fitting
from uqengine.calibration.loss import Target, loss_and_gradient
from uqengine.calibration.responses import RelativeResponses
from uqengine.calibration.settings import FitSettings
from uqengine.calibration.sites import SiteStatistics
from uqengine.mechanics.solver.sensitivity import Moduli
from uqengine.microstructure.draw import Draw
from uqengine.microstructure.model import described_labels, smooth_sample, smoothing_for
from uqengine.microstructure.parameters import with_parameters
from uqengine.resources import select_device
from uqengine.voxels.grid import Grid

PLAIN = uq.Matern(length=0.1, nu=1.5)
TURNED = uq.Matern(length=0.1, lengthscales=(2, 1, 0.7), rotation=(10, 20, 30), folded=True)
FLAT = uq.Matern(length=0.1, nu=np.inf, lengthscales=(2, 1), rotation=25)
ODD, EVEN, PLANE = (13, 11, 19), (12, 10, 14), (21, 18)
PRINTED = {"waviness": 0.03, "downskin": 0.04, "overhang_exponent": 2.5, "build_direction": (0.2, 0.1, 1)}
OF_STRUTS = {"oversizing": 0.2, "member_variation": 0.02, "cell_variation": 0.01}


def hybrid(structure, noise=PLAIN, **more):
    return uq.Model(structure=structure, noise=noise, alpha=0.06, **more)


CASES = {
    "octet, odd": (hybrid(uq.Octet(thickness=0.2)), ODD),
    "octet, even": (hybrid(uq.Octet(thickness=0.2), TURNED), EVEN),
    "uniform": (hybrid(uq.Uniform(level=0.02)), EVEN),
    "uniform, 2D": (hybrid(uq.Uniform(level=0.02), FLAT), PLANE),
    "gyroid": (hybrid(uq.Gyroid(level=0.2)), EVEN),
    "printed struts": (hybrid(uq.BCC(thickness=0.2, families=(1, 1.2, 0.9, 1.4), node=1.3)), ODD),
    "a minimal sheet": (hybrid(uq.TPMS(surface="iwp", level=0.8)), EVEN),
    "a wall thickness": (hybrid(uq.TPMS(surface="gyroid", thickness=0.15)), EVEN),
    "graded, by density": (hybrid(uq.TPMS(surface="gyroid", relative_density=0.304), grading={"x": [0.5, 1.4]}), EVEN),
    "graded, without noise": (uq.Model(structure=uq.BCC(thickness=0.3, node=1.2), grading={"z": [0.7, 1, 1.1]}), ODD),
    "a printed lattice": (hybrid(uq.Octet(thickness=0.2, node=1.1), TURNED, **PRINTED, **OF_STRUTS), ODD),
    "a printed sheet": (hybrid(uq.TPMS(surface="gyroid", level=0.6), **PRINTED, cell_variation=0.01), EVEN),
    "a printed grid, 2D": (
        hybrid(
            SQUARE_GRID.replace(cells=(2, 1), families=(1, 1.2)), **PRINTED | {"build_direction": (1, 2)}, **OF_STRUTS
        ),
        PLANE,
    ),
    "cracks": (hybrid(uq.Cracks(count=4, opening=0.1)), ODD),
    **{
        f"particles, norm {p}": (hybrid(uq.Particles(count=5, radius=0.12, norm=p, lengthscales=(2, 1, 1.2))), EVEN)
        for p in (1, 2, np.inf)
    },
    "particles, 2D": (hybrid(uq.Particles(count=5, radius=0.12, lengthscales=(2, 1))), PLANE),
    "voxels": (hybrid(uq.Voxels(image=uq.sample(ROCK, 8, device="cpu"), offset=0.01)), EVEN),
    "a user's": (hybrid(Waves(height=0.3)), PLANE),
    "two phases": (uq.MultiPhase(fields=[uq.Uniform(level=0.1), PLAIN], weights=[[0.1, 0], [0, 0.1]]), PLANE),
    "three phases": (
        uq.MultiPhase(fields=[uq.BCC(thickness=0.3), PLAIN, TURNED], weights=[[1, 0, 0], [0, 0.1, 0], [0, 0.02, 0.05]]),
        EVEN,
    ),
}


def problem(model, shape, device, dtype, averaged=False):
    grid, chosen = Grid.of(shape, (1, 1.2, 0.9)[: len(shape)]), select_device(device)
    scans = [uq.sample(model, shape, seed, spacing=grid.spacing, device="cpu").values for seed in (5, 6)]
    return (
        smoothing_for(model, grid, averaged),
        Target.of(scans, described_labels(model), grid, select_device("cpu"), dtype, averaged=averaged).on(chosen),
        chosen,
    )


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seeds", [(1,), (1, 2)], ids=["paper", "unbiased"])
def test_gradients_match_finite_differences(device, case, seeds):
    model, shape = CASES[case]
    check_gradient(model, seeds, problem(model, shape, device, np.float64))


@pytest.mark.parametrize("case", ["octet, even", "uniform, 2D", "a printed sheet"])
def test_gradients_of_partial_volumes_match_finite_differences(device, case):
    model, shape = CASES[case]
    check_gradient(model, (1, 2), problem(model, shape, device, np.float64, averaged=True))


@pytest.mark.parametrize("case", ["a printed lattice", "a printed sheet", "a printed grid, 2D"])
def test_gradients_of_the_members_measurements_match_finite_differences(device, case):
    (model, shape), chosen = CASES[case], select_device(device)
    model, shape = model.replace(alpha=0.01), (20, 20, 20) if len(shape) == 3 else (48, 24)
    scans = [uq.sample(model, shape, seed, partial_volume=len(shape) == 2, device="cpu") for seed in range(4)]
    target = replace(Fitting(model, scans, FitSettings(), 0).comparison.target(), dtype=np.float64, averaged=True)
    assert isinstance(target.terms[0].descriptor, SiteStatistics)
    # These losses are sums with heavy weights, whose rounding needs a longer step.
    check_gradient(model, (1, 2), (smoothing_for(model, target.grid, True), target.on(chosen), chosen), 5e-7)


@pytest.mark.parametrize("structure", [uq.Octet(thickness=0.15), uq.TPMS(surface="gyroid", thickness=0.1)])
def test_a_smooth_sample_of_partial_volumes_has_the_solid_of_a_real_one(structure):
    model, grid = uq.Model(structure=structure, noise=PLAIN, alpha=0.006, waviness=0.01, downskin=0.02), Grid.of(32)
    draw = Draw(grid, 3, select_device("cpu"), smoothing=smoothing_for(model, grid, True), averaged=True)
    smooth, real = smooth_sample(model, draw).phases[0], uq.sample(model, 32, 3, partial_volume=True).values
    assert smooth.mean() == pytest.approx(real.mean(), rel=0.015)  # The creases at nodes are rounded off.
    assert np.abs(smooth - real).mean() < 0.01


def check_gradient(model, seeds, setting, least_step=1e-7):
    free = [name for name, value in model.parameters.items() if np.isfinite(value) and name != "broken"]
    _, gradient = loss_and_gradient(model, free, seeds, *setting)
    for name in free:
        step = least_step * max(1, abs(model.parameters[name]))
        up, down = (
            loss_and_gradient(with_parameters(model, {name: model.parameters[name] + s}), [], seeds, *setting)[0]
            for s in (step, -step)
        )
        assert gradient[name] == pytest.approx((up - down) / (2 * step), rel=2e-5, abs=2e-8), name


@pytest.mark.parametrize("case", ["octet, odd", "octet, even", "cracks", "particles, norm 2", "three phases"])
def test_single_precision_follows_double_on_the_cpu(device, case):
    model, shape = CASES[case]
    (loss, gradient), (exact_loss, exact) = (
        loss_and_gradient(model, model.parameters, (1, 2), *problem(model, shape, *how))
        for how in ((device, np.float32), ("cpu", np.float64))
    )
    assert loss == pytest.approx(exact_loss, rel=1e-4)
    np.testing.assert_allclose(
        list(gradient.values()), list(exact.values()), atol=1e-3 * np.abs(list(exact.values())).max()
    )


@pytest.mark.parametrize("seeds", [(1,), (1, 2)])
def test_the_loss_is_its_definition(seeds):
    from microstructure.test_descriptors import literal_descriptors

    (model, _), grid, cpu = CASES["octet, odd"], Grid.of((6, 5, 8)), select_device("cpu")
    scans = [uq.sample(model, grid.shape, seed).values for seed in (5, 6)]
    wanted = [
        (a + b) / 2
        for a, b in zip(*(literal_descriptors(scan.astype(float), grid.spacing) for scan in scans), strict=True)
    ]
    smooth = [
        smooth_sample(model, Draw(grid, seed, cpu, np.float64, smoothing=0.02)).phases[0]
        for seed in (seeds[0], seeds[-1])
    ]
    terms = zip(wanted, *(literal_descriptors(phase, grid.spacing) for phase in smooth), strict=True)
    expected = sum(np.sum((a - d) * (b - d)) / np.sum(d * d) for d, a, b in terms) / 2
    assert loss_and_gradient(model, [], seeds, 0.02, Target.of(scans, [1], grid, cpu, np.float64), cpu)[
        0
    ] == pytest.approx(expected)


@pytest.mark.parametrize("seeds", [(1,), (1, 2)])
def test_a_measured_modulus_joins_the_loss_and_its_gradient(device, seeds):
    """Grey levels come in steps, so the differences are long and the step is smoothed widely."""
    model, shape = CASES["octet, even"]
    _, geometric, chosen = problem(model, shape, device, np.float32)
    materials = {1: uq.Elastic(young=10, poisson=0.3), 0: uq.Elastic(young=0.1, poisson=0.3)}
    moduli = Moduli.along(["[1 0 0]", "[1 1 1]"], (0, 1), materials, 3, uq.Solver(tolerance=3e-4))
    target = geometric.adding(RelativeResponses(moduli, [1.0, 1.5], 30).term)
    loss, gradient = loss_and_gradient(model, model.parameters, seeds, 0.05, target, chosen)
    assert loss > 5 * loss_and_gradient(model, [], seeds, 0.05, geometric, chosen)[0]
    for name in ("thickness", "alpha"):
        step = 0.03 * model.parameters[name]
        up, down = (
            loss_and_gradient(model.replace(**{name: model.parameters[name] + s}), [], seeds, 0.05, target, chosen)[0]
            for s in (step, -step)
        )
        assert gradient[name] == pytest.approx((up - down) / (2 * step), rel=0.02), name
