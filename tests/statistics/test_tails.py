import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqengine as uq

pytestmark = pytest.mark.filterwarnings("ignore:too few samples")
SAMPLES = st.lists(st.integers(-50, 50), min_size=1, max_size=30).map(lambda values: np.array(values, float))


@given(SAMPLES, st.floats(0, 0.99))
def test_cvar_is_the_minimum_of_rockafellar_and_uryasev(values, level):
    def bound(q):
        return q + np.maximum(values - q, 0).mean() / (1 - level)

    assert uq.cvar(values, level) == pytest.approx(min(map(bound, values)), abs=1e-9)
    assert uq.cvar(values, level) == pytest.approx(bound(uq.value_at_risk(values, level)), abs=1e-9)
    assert uq.cvar(values, level, tail="lower") == pytest.approx(-uq.cvar(-values, level))
    assert uq.cvar(3 * values + 7, level) == pytest.approx(3 * uq.cvar(values, level) + 7, abs=1e-9)


@pytest.mark.parametrize(
    ("level", "quantile", "mean"), [(0, 1, 5.5), (0.7, 7, 9), (0.75, 8, (0.5 * 8 + 9 + 10) / 2.5), (0.95, 10, 10)]
)
def test_one_to_ten(level, quantile, mean):
    values = np.arange(10, 0, -1)
    assert (uq.value_at_risk(values, level), uq.cvar(values, level)) == pytest.approx((quantile, mean))
    assert (uq.value_at_risk(values, level, "lower"), uq.cvar(values, level, "lower")) == pytest.approx(
        (11 - quantile, 11 - mean)
    )


def test_other_dimensions_stay_and_missing_values_are_named():
    values = xr.DataArray([[1, 2, np.nan, 4], [np.nan] * 4], {"load": ["a", "b"]}, ("load", "sample")).chunk()
    with pytest.warns(uq.ResultWarning, match="5 of 8 values are missing"):
        found = uq.cvar(values, 1 / 3)
    xr.testing.assert_allclose(found, xr.DataArray([3, np.nan], {"load": ["a", "b"]}))


@pytest.mark.filterwarnings("error")
def test_a_thin_tail_warns():
    assert uq.cvar(np.arange(100), 0.9) == pytest.approx(94.5)
    with pytest.warns(uq.ResultWarning, match="too few samples.*take 100"):
        uq.value_at_risk(np.arange(99), 0.9)


def test_bootstrap_intervals_cover_a_normal_tail():
    draws, edge = np.random.default_rng(0).normal(size=(200, 100)), stats.norm.ppf(0.2)
    for measure, truth in ((uq.value_at_risk, edge), (uq.cvar, -stats.norm.pdf(edge) / 0.2)):
        estimate, lower, upper = measure(draws, 0.8, "lower", confidence=0.95).values
        assert np.all((lower <= estimate) & (estimate <= upper))
        assert 0.88 <= np.mean((lower < truth) & (truth < upper)) < 1


def test_the_binomial_interval_is_exact():
    share, lower, upper = uq.probability_below(np.arange(20), 3, confidence=0.9).values
    assert share == 0.15
    assert (stats.binom.sf(2, 20, lower), stats.binom.cdf(3, 20, upper)) == pytest.approx((0.05, 0.05))
    np.testing.assert_allclose(uq.probability_below(np.ones(20), 0, confidence=0.95), [0, 0, 1 - 0.025 ** (1 / 20)])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2], 90), "as 0.9"),
        (([1, 2], 1), "below 1"),
        (([1, 2], 0.5, "left"), "'upper' or 'lower'"),
        (([], 0.5), "at least one"),
        (([1, np.inf], 0.5), "finite"),
        ((xr.DataArray([1, 2], dims="step"), 0.5), "dimension `sample`"),
        ((xr.Dataset({"a": ("sample", [1, 2])}), 0.5), "one quantity"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.cvar(*arguments)
