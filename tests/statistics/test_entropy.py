import numpy as np
import pytest
from scipy import integrate, stats

import uqengine as uq

RANDOM = np.random.default_rng(0)
SAMPLES = {
    "normal": RANDOM.normal(size=300),
    "skewed": RANDOM.lognormal(sigma=0.8, size=2000),
    "heavy": RANDOM.standard_t(4, size=2000),
    "flat": RANDOM.uniform(size=20),
    "two humps": RANDOM.normal(size=200) + 6 * (RANDOM.uniform(size=200) < 0.3),
}


@pytest.mark.parametrize("moments", [2, 3, 4, 6, 8])
@pytest.mark.parametrize("name", SAMPLES)
def test_the_moments_are_met(name, moments):
    values = SAMPLES[name]
    density = uq.max_entropy(values, moments)
    x = np.linspace(*density.support, 200_001)
    z, wanted = ((points - values.mean()) / values.std() for points in (x, values))
    for power in range(moments + 1):
        assert integrate.simpson(z**power * density.pdf(x), x=x) == pytest.approx(
            np.mean(wanted**power), rel=1e-5, abs=1e-6
        )
    np.testing.assert_allclose(
        density.cdf(x[::1000]), integrate.cumulative_simpson(density.pdf(x), x=x, initial=0)[::1000], atol=1e-6
    )
    assert density.pdf(np.add(density.support, [-1, 1])).tolist() == [0, 0]


def test_known_densities():
    values, x = SAMPLES["skewed"], np.linspace(0, 6)
    np.testing.assert_allclose(
        uq.max_entropy(values, 2).pdf(x), stats.norm.pdf(x, values.mean(), values.std()), rtol=1e-6
    )
    exponential = uq.max_entropy(values, 1, support=(0, np.inf))
    np.testing.assert_allclose(exponential.pdf(x), stats.expon.pdf(x, scale=values.mean()), rtol=1e-6)


@pytest.mark.parametrize(("shift", "unit"), [(2e11, 1e9), (0, 1e-200), (1e6, 1), (0, 1e200)])
def test_units_change_nothing(shift, unit):
    values, x = SAMPLES["two humps"], np.linspace(-2, 8)
    moved = uq.max_entropy(shift + unit * values, 6)
    np.testing.assert_allclose(moved.pdf(shift + unit * x) * unit, uq.max_entropy(values, 6).pdf(x), rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([3, 3, 3], {"moments": 2}, "no density"),
        ([0, 1, 0, 1], {}, "needs 3 different values"),
        ([0, 1], {"moments": 2, "support": (0, 1)}, "no density"),
        (SAMPLES["skewed"], {"moments": 3, "support": (-np.inf, np.inf)}, "unbounded support"),
        (SAMPLES["flat"], {"moments": 1}, "only one moment"),
        (SAMPLES["flat"], {"support": (0.5, 1)}, "enclose the values"),
        (SAMPLES["flat"], {"moments": 2.5}, "whole number"),
        (np.eye(3), {}, "one quantity"),
    ],
)
def test_where_there_is_none_it_says_so(values, options, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.max_entropy(values, **options)
