"""Sweeps, varied parameters, elastic studies, and studies that choose their own size."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqengine as uq
from cases import MATERIALS, ROCK, ROUGH_OCTET, TRUSS, small_study, toy_sized
from uqengine.microstructure.population import Population, Spread

pytestmark = toy_sized

PULL = uq.Uniaxial(steps=2)
ELASTIC = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Elastic(young=1, poisson=0.2)}
PLANE = small_study(model=TRUSS, materials=ELASTIC, loads=[PULL], shape=(32, 32), fields=[], baselines=False)


def test_a_sweep_is_its_points_run_alone(tmp_path, client):
    sweep = {"alpha": [0, 0.03], "thickness": [0.2, 0.25, 0.3]}
    study = small_study(model=ROUGH_OCTET, loads=[PULL], samples=2, stiffness=True, fields=["phase", "plastic_strain"])
    study = study.replace(variation={"length": 0.2})
    uq.run(study.replace(sweep=sweep, samples=1), tmp_path / "sweep.zarr", client, device="cpu")
    swept = uq.run(study.replace(sweep=sweep), tmp_path / "sweep.zarr", client, device="cpu")
    assert swept.stress.dims == ("sample", "alpha", "thickness", "load", "step")
    alone = uq.run(
        study.replace(model=ROUGH_OCTET.replace(alpha=0.03, thickness=0.25)),
        tmp_path / "one.zarr",
        client,
        device="cpu",
    )
    xr.testing.assert_equal(swept.sel(alpha=0.03, thickness=0.25, drop=True), alone.drop_vars(list(sweep)))
    designed = uq.open_results(tmp_path / "sweep.zarr", "designed")
    np.testing.assert_array_equal(designed.stress[0], swept.stress.sel(alpha=0)[1])
    assert uq.summarize(swept).failed.dims == ("alpha", "thickness", "load")
    with pytest.raises(uq.InputError, match="sweep order"):
        uq.run(study.replace(sweep=dict(reversed(sweep.items()))), tmp_path / "sweep.zarr")


def test_a_parameters_luck_does_not_depend_on_the_others():
    balls = uq.Particles(count=3, radius=0.1)
    plain, stretched = (
        Population(ROCK.replace(structure=structure), 5, {"alpha": Spread(0.1)}).columns(3)["alpha"]
        for structure in (balls, balls.replace(lengthscales=(1, 1, 1)))
    )
    np.testing.assert_array_equal(plain, stretched)


def test_parameters_are_normal_in_theta_and_independent():
    population = Population(ROUGH_OCTET, 5, {"thickness": Spread(0.018), "alpha": Spread(0.046)})
    drawn = population.columns(4000)
    thickness = np.log(drawn["thickness"] / 0.165) / 0.018
    alpha = (np.arctanh(2 * drawn["alpha"] - 1) - np.arctanh(-0.96)) / 0.046
    assert min(stats.kstest(z, "norm").pvalue for z in (thickness, alpha)) > 0.01
    assert np.abs(np.corrcoef([thickness, alpha, drawn["seed"]]) - np.eye(3)).max() < 0.05
    assert population.member(17)[0].alpha == drawn["alpha"][17]


@pytest.mark.parametrize("variation", ["normal", "predictive"])
@pytest.mark.slow
def test_each_cell_is_fitted_and_theta_is_drawn_before_the_noise(tmp_path, client, variation):
    scans = [uq.sample(ROCK.replace(level=level, length=0.02), (48, 48), 7, device="cpu") for level in (0.2, 0.5, 0.9)]
    settings = {"free": ["level"], "tolerance": 3e-3}
    study = PLANE.replace(model=ROCK.replace(length=0.02), shape=(48, 48), samples=12, fields=["phase"], baselines=True)
    study = study.replace(calibration={"scans": scans, "variation": variation, **settings})
    results = uq.run(study, path := tmp_path / "out.zarr", client, device="cpu")
    levels = uq.open_results(path, "intervals").level.sel(statistic="estimate").values
    assert (
        levels[2]
        == uq.calibrate(study.model, scans[2], seed=2, client=client, device="cpu", **settings).model.structure.level
    )
    assert json.loads(results.model)["structure"]["level"] == pytest.approx(levels.mean())
    assert json.loads(results.variation)["level"]["deviation"] == pytest.approx(levels.std(ddof=1))
    assert results.level.std() > 0.5 * levels.std()
    assert uq.open_results(path, "calibration").loss.dims == ("scan", "iteration")
    own = study.model.replace(level=float(results.level[5]))
    np.testing.assert_array_equal(results.phase[5], uq.sample(own, (48, 48), results.seed[5], device="cpu"))


def test_a_scan_outside_the_spread_gets_a_warning(tmp_path, client):
    stripes = np.indices((32, 32))[0] % 8 < 4  # Far softer along x than any blend of blobs.
    study = PLANE.replace(
        model=ROCK.replace(length=0.03),
        samples=12,
        baselines=True,
        materials=ELASTIC | {0: uq.Elastic(young=20, poisson=0.3)},
    )
    with pytest.warns(uq.ResultWarning, match="The scan differs significantly from the samples"):
        uq.run(
            study.replace(calibration={"scans": [stripes], "free": ["level"], "tolerance": 0.01}),
            tmp_path / "out.zarr",
            client,
        )


@pytest.mark.filterwarnings("ignore:Load history xx prescribes xx, yy together")
@pytest.mark.parametrize("shape", [(8, 7, 6), (12, 10)])
def test_the_stiffness_of_an_elastic_study_gives_every_load(tmp_path, client, shape):
    mixed = uq.History(strain={"xx": [0, 0.01, -0.01]}, stress={"yy": [0.1, 0.1, 0]}, steps=2)
    loads = [uq.Uniaxial(direction=(3, 1, 0), steps=3), uq.Strain(strain=(0.01, 0, 0, 0, 0, 0.02), steps=2), mixed]
    study = PLANE.replace(model=ROCK, loads=loads, shape=shape, samples=2, solver={"tolerance": 1e-5})
    implied, solved = (
        uq.run(study.replace(stiffness=flag), tmp_path / f"{flag}.zarr", client) for flag in (True, False)
    )
    assert not implied.iterations.any()
    np.testing.assert_allclose(uq.young_modulus(implied.stiffness, loads[0]), implied.young_modulus[:, 0])
    for name in ("stress_tensor", "strain_tensor", "young_modulus", "status"):
        xr.testing.assert_allclose(implied[name], solved[name], atol=1e-3 * float(solved[name].max()))


def test_disconnected_samples_are_counted(tmp_path, client):
    study = PLANE.replace(
        model=ROCK.replace(level=0.1), samples=12, fields=["phase"], materials=ELASTIC | {0: MATERIALS[0]}
    )
    results = uq.run(study, tmp_path / "out.zarr", client).compute()
    broken = results.disconnected == 1
    assert 0 < uq.summarize(results).disconnected == broken.sum() < 12
    softest = [
        uq.young_modulus(uq.homogenize(phase, study.materials).stiffness, np.eye(3)[:2]).min()
        for phase in results.phase
    ]
    assert max(np.array(softest)[broken]) < 10 * MATERIALS[0].young < np.median(np.array(softest)[~broken]) / 10


def test_the_resolution_check_solves_the_same_seeds_and_can_be_added(tmp_path, client):
    uq.run(PLANE, path := tmp_path / "out.zarr", client, device="cpu")
    results = uq.run(PLANE.replace(resolution={"samples": 2, "ratio": 2}), path, client, device="cpu")
    found = uq.discretization_error(results, *(uq.open_results(path, group) for group in ("coarser", "finer")))
    for name, n in (("coarser", 16), ("finer", 64)):
        phases = [uq.sample(TRUSS, (n, n), seed, device="cpu") for seed in results.seed[:2]]
        moduli = [uq.deform(phase, ELASTIC, PULL, device="cpu").young_modulus for phase in phases]
        assert found.young_modulus.sel(statistic=name) == pytest.approx(
            np.mean(moduli) - float(results.young_modulus[:2].mean())
        )
    with pytest.raises(uq.InputError, match=r"resolution\.ratio"):
        uq.run(PLANE.replace(resolution={"samples": 2}), path)


def half_width(summary):
    mean, upper = summary.young_modulus.sel(statistic=["mean", "upper"]).values
    return (upper / mean - 1).max()


@pytest.mark.slow
def test_a_study_stops_at_its_precision_or_says_that_it_did_not(tmp_path, client):
    study = PLANE.replace(samples=1000, precision={"within": 0.025})
    with pytest.warns(uq.ResultWarning, match="precision was not reached: after 16 samples"):
        uq.run(study.replace(samples=16), tmp_path / "out.zarr", client, device="cpu")
    job = uq.submit(study, tmp_path / "out.zarr", client, device="cpu")
    streamed, results = len(list(job.as_completed())), job.result()
    assert 16 < streamed == results.sizes["sample"] == job.progress().total < 1000
    assert 0.015 < half_width(uq.summarize(results)) <= 0.025
    plain = uq.run(PLANE.replace(samples=streamed), tmp_path / "plain.zarr", client, device="cpu")
    xr.testing.assert_equal(results, plain)
    assert uq.run(study, tmp_path / "out.zarr", client).sizes["sample"] == streamed


def test_coarse_solves_narrow_the_interval(tmp_path, client):
    study = PLANE.replace(shape=(96, 96), samples=12, variation={"thickness": 0.1}, multifidelity={"coarsening": 3})
    results = uq.run(study, path := tmp_path / "out.zarr", client, device="cpu")
    coarse = uq.open_results(path, "coarse")
    assert coarse.sizes["sample"] > 2 * 12
    np.testing.assert_array_equal(coarse.seed[:12], results.seed)
    with pytest.warns(uq.ResultWarning, match="leave out the coarse samples"):
        assert half_width(uq.summarize(results, coarse=coarse)) < 0.7 * half_width(uq.summarize(results))
    uq.run(study, path, client)
    xr.testing.assert_identical(uq.open_results(path, "coarse"), coarse)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sweep": {"alfa": [0.1]}}, "sweep: the model has no parameter 'alfa'"),
        ({"sweep": {"alpha": [0.1, 2]}}, "sweep: alpha: should be less than"),
        ({"sweep": {"alpha": [0.1, 0.1]}}, "each given once"),
        ({"sweep": {"alpha": [0.1]}, "variation": {"alpha": 0.1}}, "also varied"),
        ({"sweep": {"alpha": [0.1]}, "volume_fraction": 0.3}, "cannot go with a sweep"),
        ({"model": TRUSS.replace(alpha=0), "variation": {"alpha": 0.1}}, "the end of its range"),
        ({"precision": {"within": 0.01, "quantity": "modulus"}}, "did you mean 'young_modulus'"),
        ({"report": {"limits": {"strength": 1}}}, "no result 'strength'"),
        ({"calibration": {"scans": [np.eye(32)] * 2, "variation": "normal", "moduli": {"1 0": 3}}}, "cannot go with"),
        ({"calibration": {"scans": [np.eye(32)] * 2, "variation": "normal", "strengths": {"1 0": 3}}}, "strengths can"),
        ({"variation": {"thickness": 5}}, "write 5 % as 0.05"),
        ({"loads": [{"kind": "symmetry-triangle"}]}, "should be 'symmetry_triangle'"),
        ({"multifidelity": True}, "at least 6 samples"),
        ({"multifidelity": {"coarsening": 3}, "samples": 8}, "multiple of the coarsening"),
        ({"calibration": {"scans": [np.eye(32)], "variation": "normal"}}, "needs 2 scans"),
    ],
)
def test_bad_studies_write_nothing(tmp_path, change, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.run(PLANE.replace(**change), tmp_path / "out.zarr", device="cpu")
    assert not list(tmp_path.iterdir())
