"""Small fits. benchmarks/recovery.py measures the errors at full size."""

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import PAPERS_GUESS, ROCK, ROUGH_OCTET, TRUSS, VOID, toy_sized

pytestmark = toy_sized

GRAINS = ROCK.replace(level=0.4, length=0.04)


def scans_of(truth, shape, count):
    return [uq.sample(truth, shape, 1000 + seed, device="cpu") for seed in range(count)]


@pytest.mark.slow
def test_an_octet_is_recovered_from_the_papers_guess(client):
    truth = ROUGH_OCTET.replace(thickness=0.2, length=0.06, alpha=0.015)
    fit = uq.calibrate(PAPERS_GUESS, scans_of(truth, 32, 8), client=client, tolerance=2e-4, device="cpu")
    assert fit.converged
    for name, error in (("thickness", 0.03), ("alpha", 0.1), ("length", 0.15), ("nu", 0)):
        assert fit.model.parameters[name] == pytest.approx(truth.parameters[name], rel=error)
    assert set(fit.history) == {
        "loss",
        "increment",
        "gradient_norm",
        "batch_size",
        "thickness",
        "alpha",
        "length",
        "nu",
    }
    assert fit.history.thickness[-1] == fit.model.structure.thickness
    assert fit.history.loss[-1] < 0.05 * fit.history.loss[0]


@pytest.mark.slow
def test_unequal_voxels_are_honoured(device):
    scans = [uq.sample(GRAINS, (40, 20), seed, spacing=(1, 2), device="cpu") for seed in range(100)]
    fit = uq.calibrate(GRAINS.replace(length=0.08), scans, free=["length"], tolerance=1e-3, device=device)
    assert fit.model.noise.length == pytest.approx(0.04, rel=0.1)


def test_the_papers_loss_adds_the_samples_variance(client):
    """On the truth, and against many scans, the unbiased loss has mean zero."""
    scans = scans_of(GRAINS, 12, 100)
    with pytest.warns(uq.ResultWarning):
        unbiased, papers = (
            float(uq.calibrate(GRAINS, scans, loss=loss, client=client, max_iterations=1).history.loss[0])
            for loss in ("unbiased", "paper")
        )
    assert abs(unbiased) < 0.2 * papers


def test_the_fit_does_not_depend_on_the_workers(client):
    arguments = (GRAINS.replace(level=0.1), scans_of(GRAINS, (32, 32), 3))
    xr.testing.assert_identical(
        *(uq.calibrate(*arguments, client=where, tolerance=2e-3, device="cpu").history for where in (None, client))
    )


def test_a_fit_that_stops_early_says_so(client):
    with pytest.warns(uq.ResultWarning, match="did not converge in 1 iterations"):
        assert not uq.calibrate(ROCK, scans_of(GRAINS, 8, 1), client=client, max_iterations=1).converged


@pytest.mark.slow
def test_intervals_match_the_scatter_of_fits(client):
    """benchmarks/intervals.py counts how often they hold."""
    fits = [
        uq.calibrate(GRAINS, scan, free=["level"], client=client, tolerance=5e-3)
        for scan in scans_of(GRAINS, (40, 40), 10)
    ]
    estimates, lower, upper = np.array([fit.intervals.level.values for fit in fits]).T
    assert np.count_nonzero((lower < 0.4) & (upper > 0.4)) >= 8
    assert 0.6 < np.mean(upper - lower) / 4 / estimates.std(ddof=1) < 1.6


@pytest.mark.slow
def test_a_measured_modulus_recovers_the_model_from_a_scan_that_is_too_thick(client):
    materials, pull = {1: uq.Elastic(young=200, poisson=0.3), 0: VOID}, uq.Uniaxial(steps=1)
    modulus = np.mean([uq.deform(part, materials, pull).young_modulus for part in scans_of(TRUSS, (32, 32), 20)])
    scans = scans_of(TRUSS.replace(thickness=0.24), (32, 32), 4)
    settings = {"free": ["thickness"], "client": client, "tolerance": 1e-2, "materials": materials}
    alone, joined = (
        uq.calibrate(TRUSS.replace(thickness=0.15), scans, **settings, **more).model.structure.thickness
        for more in ({}, {"moduli": {(1, 0, 0): modulus}, "moduli_weight": 30})
    )
    assert (alone, joined) == pytest.approx((0.24, 0.2), rel=0.04)


SCAN = scans_of(ROCK, 8, 1)[0]
STRETCHED = ROCK.replace(noise=uq.Matern(length=0.1, lengthscales=(1, 1, 2)))


@pytest.mark.parametrize(
    ("guess", "scans", "free", "cause"),
    [
        (ROCK, SCAN, ["alpha", "level"], "alpha and level cannot be told apart"),
        (STRETCHED, SCAN, ["length", *(f"lengthscale_{n}" for n in (1, 2, 3))], "only their products count"),
        (
            uq.MultiPhase(fields=[ROCK.noise] * 2, weights=np.eye(2)),
            SCAN,
            ["weight_0_0", "weight_1_1"],
            "only their ratios",
        ),
        (ROCK, SCAN, ["levle"], "did you mean 'level'"),
        (ROUGH_OCTET.replace(alpha=0), SCAN, ["alpha"], "the end of its range"),
        (ROUGH_OCTET.replace(alpha=0), SCAN, ["length"], "changes nothing"),
        (ROCK, SCAN * 0, None, "only one phase"),
        (ROCK, SCAN * 255, None, "labels 0, 255"),
        (ROCK, [SCAN, SCAN[1:]], None, "one shape"),
        (ROCK, [], None, "at least one scan"),
        (ROCK, "scan.tif", None, "read_scan"),
    ],
)
def test_bad_input_names_its_cause(guess, scans, free, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.calibrate(guess, scans, free=free)
