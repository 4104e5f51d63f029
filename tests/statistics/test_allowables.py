"""The reference values are those of CMH-17-1G and its program STAT17, as the tests of cmstatr quote them."""

import numpy as np
import pytest
from scipy import stats

import uqengine as uq
from uqengine.statistics import tolerance_limits
from uqengine.statistics.goodness_of_fit import fit_significance, outliers
from uqengine.statistics.tolerance_limits import hanson_koopmans_factor, normal_factor, weibull_fit

unchecked = pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")


def listed(text):
    return np.array(text.split(), float)


STRENGTHS = listed(
    "137.4438 139.5395 150.89 141.4474 141.8203 151.8821 143.9245 132.9732 136.6419 138.1723 148.7668 143.283 "
    "143.5429 141.7023 137.4732 152.338 144.1589 128.5218"
)
MORE = listed(
    "139.6734 143.0032 130.4757 144.8327 138.7818 136.7693 148.636 131.0095 131.4933 142.8856 158.0198 145.2271 "
    "137.5991 139.8298 140.8557 137.6148 131.3614 152.7795 145.8792 152.9207 160.0989 145.192 128.6383 141.5992 "
    "122.5297 159.8209 151.672 159.0156"
)
UNLIKE = listed(
    "99.0239966 103.341238 100.30213 98.4634133 92.264728 103.487693 113.734763 108.172659 108.426732 116.260375 "
    "121.04961 111.223082 104.574843 103.222552 99.3918538 87.3421658 102.730741 96.3694916 99.5946088 97.0712407"
)
BATCHES = list("A" * 7 + "B" * 7 + "C" * 6)


@pytest.mark.parametrize(
    ("distribution", "b_basis", "a_basis"),
    [
        ("normal", 129.287, 120.336),
        ("lognormal", 129.664, 121.710),
        ("Weibull", 125.441, 109.150),
        ("nonparametric", 124.156, 99.651),
    ],
)
def test_stat17_is_matched(distribution, b_basis, a_basis):
    found = [uq.allowable(STRENGTHS, basis, distribution) for basis in "BA"]
    assert found == pytest.approx([b_basis, a_basis], rel=1e-3)


@pytest.mark.parametrize(
    ("count", "value"), [(9, 119.80108), (12, 121.17418), (15, 125.6874), (20, 128.20999), (28, 122.36798)]
)
def test_nonparametric_values_of_other_sizes(count, value):
    assert uq.allowable(MORE[:count], distribution="nonparametric") == pytest.approx(value, rel=1e-3)


def test_the_handbooks_tables():
    found = [normal_factor(count, content) for content in (0.9, 0.99) for count in (2, 10, 70)]
    assert found == pytest.approx([20.581, 2.355, 1.582, 37.094, 3.981, 2.765], abs=1e-3)
    found = [hanson_koopmans_factor(count, count, 0.99) for count in (2, 10, 100, 275)]
    assert found == pytest.approx([80.0038, 3.57267, 1.30806, 1.01773], rel=1e-5)
    ranks = [uq.allowable(np.arange(count) + 1, "B", "nonparametric") for count in (29, 45, 46, 202, 203)]
    assert ranks == [1, 1, 2, 13, 14]


def test_the_handbooks_batches_differ_and_need_anova():
    with pytest.warns(uq.ResultWarning, match="batches differ"):
        uq.allowable(UNLIKE, batches=BATCHES)
    with pytest.warns(uq.ResultWarning, match="only 3 batches"):
        found = [uq.allowable(UNLIKE, basis, "anova", BATCHES) for basis in "BA"]
    assert found == pytest.approx([63.2, 34.6], abs=0.05)
    assert uq.allowable(STRENGTHS, batches=[1, 2, 3] * 6) == uq.allowable(STRENGTHS)


def test_the_weibull_fit_is_scipys():
    shape, _, scale = stats.weibull_min.fit(STRENGTHS, floc=0)
    assert weibull_fit(np.log(STRENGTHS)) == pytest.approx((shape, np.log(scale)), rel=1e-4)


POPULATIONS = {"normal": stats.norm(100, 6), "lognormal": stats.lognorm(0.3), "weibull": stats.weibull_min(12)}


@unchecked
@pytest.mark.parametrize(("count", "basis", "tail"), [(5, "B", 0.1), (12, "A", 0.01), (40, "B", 0.1)])
@pytest.mark.parametrize("name", POPULATIONS)
def test_the_confidence_is_95_per_cent(name, count, basis, tail):
    samples = POPULATIONS[name].rvs((1000, count), random_state=1)
    limits = np.array([getattr(tolerance_limits, f"{name}_limit")(sample, 1 - tail) for sample in samples])
    assert limits[0] == uq.allowable(samples[0], basis, name)
    assert np.mean(limits < POPULATIONS[name].ppf(tail)) == pytest.approx(0.95, abs=0.021)


@unchecked
@pytest.mark.parametrize("between", [0, 0.5, 0.9])
def test_anova_keeps_its_confidence_whatever_the_batches_share_of_the_variance(between):
    random, labels = np.random.default_rng(0), np.repeat(np.arange(5), [3, 4, 5, 6, 6])
    errors = between**0.5 * random.normal(size=(300, 5))[:, labels] + (1 - between) ** 0.5 * random.normal(
        size=(300, 24)
    )
    limits = np.array([uq.allowable(50 + row, "B", "anova", labels) for row in errors])
    assert 0.92 < np.mean(limits < 50 + stats.norm.ppf(0.1)) < 0.995


@pytest.mark.parametrize("name", POPULATIONS)
def test_the_checks_seldom_reject_the_true_distribution(name):
    samples = POPULATIONS[name].rvs((500, 20), random_state=2)
    assert 0.02 < np.mean([fit_significance(sample, name) <= 0.05 for sample in samples]) < 0.08
    assert np.mean([bool(outliers(sample, name)) for sample in samples]) < 0.08


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (stats.lognorm(0.5).ppf(np.linspace(0.05, 0.95, 200)), {}, "rejects the normal"),
        (np.r_[STRENGTHS, STRENGTHS + 60], {"distribution": "weibull"}, "Use distribution='nonparametric'"),
        (np.r_[STRENGTHS, 112], {}, "112 is an outlier"),
        ([5, 5, 5], {"distribution": "weibull"}, "All values are equal"),
        ([5, 9], {}, "not positive"),
        (
            500 + (STRENGTHS - 142) * np.array([[1], [1], [1], [1], [9]]),
            {"distribution": "anova", "batches": np.repeat(range(5), 18)},
            "unequal variances",
        ),
    ],
)
def test_a_doubtful_value_warns(values, options, words):
    with pytest.warns(uq.ResultWarning) as caught:
        uq.allowable(np.ravel(values), **options)
    assert words in " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([1], {}, "two numbers or more"),
        ([[1, 2], [3, 4]], {}, "one list"),
        ([1, np.nan], {}, "missing"),
        ("many", {}, "list of numbers"),
        ([-100, -101], {}, "without their sign"),
        ([0, 1], {"distribution": "weibull"}, "needs positive"),
        ([1, 1, 1, 1, 2], {"distribution": "nonparametric"}, "not all equal"),
        ([1, 2], {"basis": "S"}, "'A' or 'B'"),
        ([1, 2], {"distribution": "weibul"}, "did you mean 'weibull'"),
        ([1, 2], {"distribution": "anova"}, "two batches or more"),
        ([1, 2], {"batches": [1]}, "one label for each"),
    ],
)
def test_bad_input_is_refused(values, options, words):
    with pytest.raises(uq.InputError, match=words):
        uq.allowable(values, **options)
