"""The checks that CMH-17 asks for before a basis value is used. Each gives sentences, or none if it passes."""

import math
import warnings

import numpy as np
from scipy import special, stats

from uqengine.statistics.tolerance_limits import weibull_fit
from uqkernels.arrays import Array

_SIGNIFICANCE, _BATCH_SIGNIFICANCE = 0.05, 0.025
_FEWEST_VALUES, _FEWEST_BATCHES = 4, 5
_PARAMETRIC = ("normal", "lognormal", "weibull")


def fit_significance(values: Array, distribution: str) -> float:
    """The observed significance level of the Anderson-Darling test, by the handbook's approximations."""
    count, ordered = len(values), np.sort(values if distribution == "normal" else np.log(values))
    if distribution == "weibull":
        shape, log_scale = weibull_fit(ordered)
        scores = shape * (ordered - log_scale)
        log_below, log_above = stats.gumbel_l.logcdf(scores), -np.exp(scores)
        correction, (a, b, c) = 1 + 0.2 / math.sqrt(count), (-0.10, 1.24, 4.48)
    else:
        scores = stats.zscore(ordered, ddof=1)
        log_below, log_above = special.log_ndtr(scores), special.log_ndtr(-scores)
        correction, (a, b, c) = 1 + 4 / count - 25 / count**2, (-0.48, 0.78, 4.58)
    statistic = correction * (-count - np.mean(np.arange(1, 2 * count, 2) * (log_below + log_above[::-1])))
    return float(special.expit(-(a + b * math.log(statistic) + c * statistic)))


def misfit(values: Array, distribution: str) -> list[str]:
    if distribution not in _PARAMETRIC or len(values) < _FEWEST_VALUES:
        return []
    if (level := fit_significance(values, distribution)) > _SIGNIFICANCE:
        return []
    fitting = [name for name in _PARAMETRIC if values.min() > 0 and fit_significance(values, name) > _SIGNIFICANCE]
    return [
        (
            f"The Anderson-Darling test rejects the {distribution} distribution (significance level {level:.2g}), so "
            f"the basis value may be unsafe. Use distribution={[*fitting, 'nonparametric'][0]!r}."
        )
    ]


def outliers(values: Array, distribution: str) -> list[str]:
    """The maximum normed residual test. It is made on the scale on which the distribution is nearly normal."""
    count = len(values)
    if count < 3 or np.ptp(values) == 0:
        return []
    scaled = np.log(values) if distribution == "lognormal" else values
    if distribution == "weibull":
        shape, log_scale = weibull_fit(np.log(values))
        scaled = np.exp(shape * (np.log(values) - log_scale) / 3.6)  # A Weibull shape of 3.6 has no skew.
    residuals = np.abs(scaled - scaled.mean()) / scaled.std(ddof=1)
    t = stats.t.isf(_SIGNIFICANCE / (2 * count), count - 2)
    if residuals.max() <= (count - 1) / math.sqrt(count) * t / math.sqrt(count - 2 + t**2):
        return []
    return [
        f"The value {values[residuals.argmax()]:g} is an outlier by the maximum normed residual test. It is included; "
        "remove it only if you find a fault in that specimen or its test."
    ]


def unlike_batches(batches: list[Array]) -> list[str]:
    if len(batches) < 2 or max(map(len, batches)) < 2 or sum(map(len, batches)) < _FEWEST_VALUES:
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy says when it caps the p-value, far from our limit.
        level = stats.anderson_ksamp(batches).pvalue
    if level > _BATCH_SIGNIFICANCE:
        return []
    return [
        (
            "The batches differ by the k-sample Anderson-Darling test, so pooling them overstates the basis value. Use "
            "distribution='anova'."
        )
    ]


def anova_caveats(batches: list[Array]) -> list[str]:
    caveats = [caveat for batch in batches for caveat in outliers(batch, "normal")]
    if len(batches) < _FEWEST_BATCHES:
        caveats.append(
            f"With only {len(batches)} batches, the variance between them is poorly known, and the basis value may be "
            f"very low. CMH-17 asks for {_FEWEST_BATCHES} or more."
        )
    large = [batch for batch in batches if len(batch) > 2]
    with np.errstate(all="ignore"):
        if len(large) > 1 and stats.levene(*large).pvalue < _SIGNIFICANCE:
            caveats.append(
                "The batches have unequal variances by Levene's test, which the ANOVA method does not allow for; "
                "look for a change in the process or in the testing."
            )
    return caveats
