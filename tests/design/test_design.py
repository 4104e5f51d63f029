"""Small designs of a plane lattice. benchmarks/design.py does the octet."""

import numpy as np
import pytest
from scipy import optimize, stats

import uqengine as uq
from cases import MATERIALS, ROCK, TRUSS, small_study, toy_sized

pytestmark = toy_sized

SHAPE = (24, 24)
PULL = uq.Uniaxial(steps=1)
ELASTIC = {label: uq.Elastic(young=material.young, poisson=material.poisson) for label, material in MATERIALS.items()}


@pytest.mark.slow
def test_the_lightest_truss_agrees_with_a_sweep_and_holds_on_fresh_seeds(tmp_path, client):
    design = {"free": ["thickness"], "require": {"[1 0 0]": 70}, "require_level": 0.8, "samples": 60}
    study = small_study(model=TRUSS, materials=ELASTIC, loads=[PULL], shape=SHAPE, samples=80, fields=[], design=design)
    with pytest.raises(uq.RunError, match="did not converge in 1 iterations"):
        uq.run(study.replace(design=design | {"max_iterations": 1}), tmp_path / "design.zarr", client, device="cpu")
    fresh = uq.run(study, tmp_path / "design.zarr", client, device="cpu")
    assert uq.cvar(fresh.young_modulus, 0.8, "lower", confidence=0.95).sel(statistic="upper") > 70

    sizes = float(fresh.thickness[0]) * np.array([0.92, 1, 1.08])
    swept = uq.run(
        study.replace(design=None, sweep={"thickness": sizes}), tmp_path / "sweep.zarr", client, device="cpu"
    )
    assert sizes[1] == pytest.approx(np.interp(70, uq.cvar(swept.young_modulus, 0.8, "lower")[:, 0], sizes), rel=0.04)

    optimum = uq.optimize(TRUSS, MATERIALS, shape=SHAPE, client=client, device="cpu", **design)
    assert optimum.model.structure.thickness == sizes[1]  # Resuming changed nothing.
    assert optimum.check.reserve.sel(statistic="lower") >= 1


@pytest.mark.parametrize("level", [0, 0.8])
@pytest.mark.slow
def test_a_users_function_finds_the_optimum_of_theory(client, level):
    """The fraction is Φ(level), and the level is normal."""

    def cost(fraction):
        return np.exp(3 * (0.6 - fraction)) * 3 + 9 * np.exp(fraction - 0.6)

    def risk(mean):
        costs = np.sort(cost(stats.norm.cdf(mean + 0.3 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))))
        return costs[int(2000 * level) :].mean()

    best = optimize.minimize_scalar(risk, (0, 1))
    optimum = uq.optimize(
        ROCK.replace(level=1.0, length=1e-3),
        shape=(48, 48),
        variation={"level": 0.3},
        free=["level"],
        objective=lambda phase: cost(phase.values.mean()),
        objective_level=level,
        samples=100,
        client=client,
        device="cpu",
    )
    assert optimum.converged
    assert optimum.model.structure.level == pytest.approx(best.x, abs=0.1)
    assert optimum.check.objective[0] == pytest.approx(best.fun, rel=0.02)


@pytest.mark.slow
def test_a_weighted_objective_balances_mass_and_stiffness_and_a_slack_requirement_changes_nothing(client):
    """Inclusions soften a plate, and its modulus falls ever more slowly with their share."""
    materials = {1: uq.Elastic(young=1, poisson=0.3), 0: uq.Elastic(young=10, poisson=0.3)}
    model, shape = ROCK.replace(level=-0.8, length=0.03), (24, 24)

    def mean_objective(level):
        phases = [uq.sample(model.replace(level=level), shape, seed, device="cpu") for seed in range(12)]
        return np.mean([p.mean() + 0.15 * uq.deform(p, materials, PULL, device="cpu").young_modulus for p in phases])

    best = min(map(mean_objective, np.linspace(-0.4, 0.8, 5)))
    for require in ({}, {"[1 0 0]": 0.5}):
        objective = {"volume_fraction": 1, (1, 0, 0): 0.15}
        settings = {"free": ["level"], "objective": objective, "require": require, "samples": 60, "tolerance": 3e-4}
        optimum = uq.optimize(model, materials, shape=shape, client=client, device="cpu", **settings)
        assert mean_objective(optimum.model.structure.level) < 1.01 * best < 0.9 * mean_objective(-0.8)


@pytest.mark.parametrize("start", [0.12, 0.32])
def test_a_mean_modulus_is_met_from_either_side(client, start):
    settings = {"free": ["thickness"], "require": {(1, 0, 0): 80}, "require_level": 0, "samples": 20}
    optimum = uq.optimize(
        TRUSS.replace(thickness=start, alpha=0.008), MATERIALS, shape=SHAPE, client=client, **settings
    )
    assert 1 <= optimum.check.reserve.sel(statistic="lower") < 1.03


@pytest.mark.slow
def test_two_parameters_turn_the_fibres_along_the_load_and_thin_them(client):
    materials = {1: uq.Elastic(young=10, poisson=0.3), 0: uq.Elastic(young=1, poisson=0.3)}
    fibres = ROCK.replace(level=0.6, noise=uq.Matern(length=0.03, lengthscales=(6, 1), rotation=25))
    settings = {"shape": (32, 32), "require": {(1, 0, 0): 5}, "require_level": 0, "samples": 60, "client": client}
    oblique, turned = (
        uq.optimize(fibres, materials, free=free, **settings) for free in (["level"], ["level", "rotation_1"])
    )
    assert turned.converged
    assert abs(turned.model.parameters["rotation_1"]) < 5  # By symmetry, the optimum is 0.
    assert turned.check.objective.sel(statistic="upper") < oblique.check.objective.sel(statistic="lower")


@pytest.mark.slow
def test_a_requirement_beyond_the_solid_is_no_result(client):
    settings = {"free": ["thickness"], "require": {(1, 0, 0): 400}, "samples": 50, "max_iterations": 10}
    with pytest.warns(uq.ResultWarning, match="the design"):
        optimum = uq.optimize(TRUSS, MATERIALS, shape=(12, 12), client=client, **settings)
    assert not optimum.converged


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"require": {}}, "alone has no optimum"),
        ({"free": ["thicknes"]}, "did you mean 'thickness'"),
        ({"require": {"x": 3}}, "is not a direction"),
        ({"require": {"[0 0 1]": 3}}, "plane strain"),
        ({"require_level": 0.99}, "at least 500 samples"),
        ({"variation": {"colour": 1}}, "no parameter 'colour'"),
    ],
)
def test_bad_input_names_its_cause(settings, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.optimize(TRUSS, MATERIALS, shape=SHAPE, **{"free": ["thickness"], "require": {"[1 0 0]": 30}} | settings)
