"""False alarms and power of the test against the scans, and the coverage of two intervals."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqengine as uq
from uqengine.statistics.comparison import compared
from uqengine.statistics.summary import summarized

SHAPES = {"normal": lambda z: 1 + 0.12 * z, "skewed": np.exp, "near percolation": lambda z: np.maximum(z + 0.7, 0) ** 2}


def responses(random, count, shape="normal", loads=3):
    """[image, quantity, load], correlated as an image's moduli and strengths are."""
    sizes = {0.75: (count, 1, 1), 0.55: (count, 1, loads), 0.35: (count, 2, loads)}
    return SHAPES[shape](sum(weight * random.normal(size=size) for weight, size in sizes.items()))


def aspects(scans, samples):
    return {difference.aspect for difference in compared(scans, samples).differences}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scans", [1, 6])
@pytest.mark.slow
def test_a_sound_model_fails_at_most_about_once_in_twenty(shape, scans):
    random = np.random.default_rng(1)
    alarms = np.mean([bool(aspects(responses(random, scans, shape), responses(random, 20, shape))) for _ in range(200)])
    assert (0.015 if scans > 1 else 0) <= alarms <= 0.08


def test_the_papers_layout_catches_a_fifth_nine_times_in_ten_and_knows_it():
    random = np.random.default_rng(2)
    pairs = [(responses(random, 6, loads=10), responses(random, 20, loads=10)) for _ in range(40)]
    assert np.mean(["mean" in aspects(0.8 * scans, samples) for scans, samples in pairs]) >= 0.9
    stated = np.mean([compared(*pair).smallest_bias for pair in pairs])
    caught = [
        np.mean(["mean" in aspects((1 - bias) * scans, samples) for scans, samples in pairs])
        for bias in (stated / 2, stated)
    ]
    assert caught[0] < 0.7 < 0.85 < caught[1]


def test_scatter_and_anisotropy_are_told_from_the_mean():
    random = np.random.default_rng(3)
    scans, samples = responses(random, 8), responses(random, 30)
    assert aspects(1 + (scans - 1) / 6, samples) == {"scatter"}
    assert "anisotropy" in aspects(scans * (0.85, 1, 1.15), samples)
    assert compared(scans, samples[:2]) is None


@pytest.mark.parametrize("distribution", [stats.norm(), stats.lognorm(0.5)])
def test_the_cvars_interval_covers_where_its_warning_stops(distribution):
    truth = distribution.expect(lambda x: x, lb=distribution.ppf(0.9), conditional=True)
    _, lower, upper = uq.cvar(distribution.rvs((100, 500), random_state=4), 0.9, confidence=0.95).values
    assert 0.93 <= np.mean((lower <= truth) & (truth <= upper)) <= 0.98


def test_coarse_samples_that_never_yield_still_count():
    random = np.random.default_rng(5)
    strength = 1 + 0.1 * random.normal(size=(120, 400))
    rough = strength + 0.02 * random.normal(size=strength.shape)

    def finished(**columns):
        count = len(columns["yield_strength"])
        return xr.Dataset(
            {name: (("sample", "load"), own) for name, own in columns.items()},
            {"sample": range(count), "load": range(400)},
        )

    coarse = finished(yield_strength=np.where(rough < 1.17, rough, np.nan), final_stress=-rough)
    mean, _, lower, upper = summarized(finished(yield_strength=strength[:12]), coarse).yield_strength.values[:4]
    assert 0.92 < np.mean((lower < 1) & (upper > 1)) < 0.98
    assert mean.std() < 0.015
