import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqengine as uq
from uqengine.microstructure.population import Spread
from uqengine.statistics.multifidelity import coarse_per_fine


def results(moduli, **attrs):
    """Of [sample, load]."""
    dims, coordinates = ("sample", "load"), {"sample": range(len(moduli)), "load": range(moduli.shape[1])}
    return xr.Dataset(
        {"young_modulus": (dims, moduli), "status": (dims, np.ones(moduli.shape, int))}, coordinates, attrs
    )


def test_intervals_are_students_and_quantiles_numpys():
    values = np.random.default_rng(0).normal(size=8)
    found = uq.summarize(
        xr.Dataset({"value": ("sample", values), "phase_status": ("sample", [1] * 7 + [3])}),
        confidence=0.9,
        quantiles=(0.025, 1),
    ).value
    kept = values[:7]
    interval = stats.ttest_1samp(kept, 0).confidence_interval(0.9)
    np.testing.assert_allclose(found, [kept.mean(), kept.std(ddof=1), *interval, 7, *np.quantile(kept, (0.025, 1))])
    assert found.statistic.values[-2:].tolist() == ["2.5%", "100%"]


def test_no_mean_strength_comes_from_only_the_samples_that_yielded():
    strengths = (("sample", "load"), [[1, 1], [3, np.nan]])
    summary = uq.summarize(results(np.ones((2, 2))).assign(yield_strength=strengths))
    np.testing.assert_array_equal(summary.yield_strength.sel(statistic=["mean", "count"]), [[2, np.nan], [2, 1]])


def test_the_multifidelity_mean_has_no_bias_and_its_intervals_cover():
    """Each load is one repeat. The relation is curved, so that a slope fitted to all pairs would bias the mean."""
    random = np.random.default_rng(1)
    x = random.normal(size=(120, 20_000))
    fine = (10 + x + 0.1 * x**2 + 0.2 * random.normal(size=x.shape))[:12]
    found = uq.summarize(results(fine), coarse=results(3 + 2 * x)).young_modulus
    mean, lower, upper = found.sel(statistic=["mean", "lower", "upper"]).values
    assert abs(mean.mean() - 10.1) < 3 * mean.std() / len(mean) ** 0.5
    assert np.mean((lower < 10.1) & (upper > 10.1)) == pytest.approx(0.95, abs=0.015)
    assert mean.var() < fine.mean(axis=0).var() / 5


def test_coarse_solves_that_say_nothing_do_no_harm():
    fine = np.random.default_rng(2).normal(size=(10, 1))
    for coarse in (np.full((50, 1), 0.1), np.full((50, 1), np.nan), fine):
        assert uq.summarize(results(fine), coarse=results(coarse)).young_modulus[0, 0] == pytest.approx(fine.mean())


def test_the_split_is_the_textbooks():
    pairs = np.random.default_rng(3).multivariate_normal([5, 5], [[1, 0.9], [0.9, 1]], (2000, 10))
    fine, coarse = (results(pairs[..., n])[["young_modulus"]] for n in (0, 1))
    assert coarse_per_fine(fine, coarse, 50) == pytest.approx((50 * 0.81 / 0.19) ** 0.5, rel=0.03)


@pytest.mark.parametrize("order", [0.3, 0.55, 1, 1.5, 2])
def test_the_grids_error_is_recovered_from_a_power_law(order):
    limit = np.random.default_rng(4).normal(9, size=(6, 1))

    def at(refinement, samples):
        return results(limit[:samples] - 0.3 * refinement**-order, refinement=refinement)

    found = uq.discretization_error(at(1, 6), at(2 / 3, 2), at(1.5, 2)).young_modulus
    np.testing.assert_allclose(found.sel(statistic=["order", "error"]).squeeze(), [order, -0.3])
    assert found.sel(statistic="sampling") == pytest.approx(stats.t.ppf(0.975, 5) * stats.sem(limit)[0])


@pytest.mark.parametrize(
    ("coarser", "finer", "error"),
    [(99.9, 110, -10), (70, 100.01, -30), (70, 99.99, -30), (130, 100.01, 30), (101, 103, -3)],
)
def test_grids_that_follow_no_power_law_have_no_order(coarser, finer, error):
    grids = ((100, 1), (coarser, 2 / 3), (finer, 1.5))
    found = uq.discretization_error(*(results(np.full((3, 1), 1.0 * value), refinement=n) for value, n in grids))
    np.testing.assert_allclose(found.young_modulus.sel(statistic=["order", "error"]).squeeze(), [np.nan, error])


def test_without_chance_the_predictive_distribution_is_students():
    offsets = Spread(0.3, fits=6).offsets(*np.random.default_rng(6).uniform(size=(2, 20_000)))
    assert stats.kstest(offsets, stats.t(5, scale=0.3 * (1 + 1 / 6) ** 0.5).cdf).pvalue > 0.01


@pytest.mark.parametrize("between", [0, 1, 3])
def test_the_predictive_distribution_covers_the_next_part(between):
    """Six parts whose θ scatter by `between`, each fitted with an error of 1."""
    random, covered = np.random.default_rng(7), []
    for _ in range(400):
        fits = random.normal(size=6) * between + random.normal(size=6)
        offsets = Spread(fits.std(ddof=1), 6, 1.0).offsets(*random.uniform(size=(2, 400)))
        lower, upper = fits.mean() + np.quantile(offsets, [0.025, 0.975])
        covered.append(lower < random.normal() * between < upper)
    assert np.mean(covered) > 0.92


def test_many_fits_give_the_real_variation_without_their_own_chance():
    offsets = Spread(5.0, 2000, 4.0).offsets(*np.random.default_rng(8).uniform(size=(2, 20_000)))
    assert offsets.std() == pytest.approx(3, rel=0.02)


def test_coarse_solves_follow_a_selection_of_loads():
    x = np.random.default_rng(9).normal([10, 20, 30], size=(60, 3))
    fine, coarse = results(x[:8]), results(x + 1)
    whole = uq.summarize(fine, coarse=coarse).young_modulus
    for chosen in ([2, 0], 1):
        xr.testing.assert_allclose(
            uq.summarize(fine.sel(load=chosen), coarse=coarse).young_modulus, whole.sel(load=chosen)
        )
