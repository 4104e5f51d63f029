"""The worst cases of a sample: value-at-risk, CVaR, and the probability of falling below a limit."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from uqengine.errors import InputError, ResultWarning
from uqkernels.arrays import Array

Tail = Literal["upper", "lower"]
LEAST_IN_TAIL = 10
_RESAMPLES = 1999


def samples_needed(level: float) -> int:
    """The number of samples for which the tail holds enough to be estimated."""
    return math.ceil(LEAST_IN_TAIL / (1 - level) - 1e-6)


def upper_quantile(values: Array, level: float, axis: int = -1) -> Array:
    """The smallest value that at least the fraction `level` of the values do not exceed."""
    rank = max(math.ceil(values.shape[axis] * level * (1 - 1e-12)) - 1, 0)
    return np.asarray(np.partition(values, rank, axis=axis).take(rank, axis))


def upper_cvar(values: Array, level: float, axis: int = -1) -> Array:
    """min over q of q + E(ξ − q)₊/(1 − level), which the quantile attains."""
    q = upper_quantile(values, level, axis)
    return np.asarray(q + np.maximum(values - np.expand_dims(q, axis), 0).mean(axis) / (1 - level))


def _cvar_and_error(values: Array, level: float) -> tuple[Array, Array]:
    quantile = upper_quantile(values, level)
    excess = np.maximum(values - quantile[..., None], 0) / (1 - level)
    return quantile + excess.mean(axis=-1), excess.std(axis=-1) / math.sqrt(values.shape[-1])


def _studentised_interval(values: Array, level: float, confidence: float) -> Array:
    """The bootstrap-t interval of the CVaR. A sample with a mild tail also has a small standard error, which a
    percentile bootstrap would not correct."""
    random, (estimate, error) = np.random.default_rng(0), _cvar_and_error(values, level)
    batches = np.array_split(np.arange(_RESAMPLES), 1 + _RESAMPLES * len(values) // 2**22)
    again, errors = np.hstack([_cvar_and_error(random.choice(values, (len(b), len(values))), level) for b in batches])
    pivots = (estimate - again) / np.maximum(errors, error / 4)
    return np.asarray(estimate + error * np.quantile(pivots, [(1 - confidence) / 2, (1 + confidence) / 2]))


def tail_estimate(
    measure: Callable[..., Array], level: float, sign: int, confidence: float | None, values: Array
) -> list[float]:
    """The estimate and, with a confidence, a seeded bootstrap interval."""
    from scipy.stats import bootstrap

    estimate = sign * float(measure(sign * values, level))
    if confidence is None or len(values) < 2 or np.ptp(values) == 0:
        return [estimate, *[estimate if len(values) > 1 else np.nan] * 2]
    if measure is upper_cvar and _cvar_and_error(sign * values, level)[1] > 0:
        ends = _studentised_interval(sign * values, level, confidence)
    else:
        ends = bootstrap(
            (sign * values,),
            partial(measure, level=level),
            confidence_level=confidence,
            method="percentile",
            n_resamples=_RESAMPLES,
            batch=max(1, 2**22 // len(values)),
            random_state=np.random.default_rng(0),
        ).confidence_interval
    return [estimate, *sorted(sign * float(end) for end in ends)]


def binomial_estimate(limit: float, confidence: float | None, values: Array) -> list[float]:
    """The fraction below the limit, and its Clopper-Pearson confidence interval."""
    below, risk = int(np.count_nonzero(values < limit)), (1 - (confidence or 0.95)) / 2
    above = len(values) - below
    lower = float(betaincinv(below, above + 1, risk)) if below else 0.0
    return [below / len(values), lower, float(betaincinv(below + 1, above, 1 - risk)) if above else 1.0]


def _checked(values: Any, confidence: float | None) -> xr.DataArray:
    if confidence is not None and not 0 < confidence < 1:
        raise InputError(f"the confidence must lie between 0 and 1, not at {confidence}")
    if not isinstance(values, xr.DataArray):
        try:
            plain = np.asarray(values, float)
        except (TypeError, ValueError):
            raise InputError("give the samples of one quantity, such as results.young_modulus") from None
        values = xr.DataArray(plain).rename(dim_0="sample") if plain.ndim else xr.DataArray(plain)
    if "sample" not in values.dims or not values.size:
        raise InputError("the values need the dimension `sample`, with at least one sample")
    values = values.astype(float).compute()
    if np.isinf(values).any():
        raise InputError("the values must be finite; NaN marks a missing one")
    if missing := int(values.isnull().sum()):
        message = (
            f"{missing} of {values.size} values are missing and left out; if their solves failed, they may be the "
            "worst cases, so check `failure`"
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
    return values  # type: ignore[no-any-return]


def over_samples(estimate: Callable[[Array], list[float]], values: xr.DataArray) -> xr.DataArray:
    """Over `statistic`: estimate, lower, upper. Each is of the values that are not NaN."""

    def of_known(column: Array) -> Array:
        known = column[~np.isnan(column)]
        return np.array(estimate(known) if len(known) else [np.nan] * 3)

    dims: dict[str, Any] = {"input_core_dims": [["sample"]], "output_core_dims": [["statistic"]]}
    found: xr.DataArray = xr.apply_ufunc(of_known, values, vectorize=True, keep_attrs=True, **dims)
    return found.assign_coords(statistic=["estimate", "lower", "upper"]).transpose("statistic", ...)


def _as_given(found: xr.DataArray, given: Any, confidence: float | None) -> Any:
    if confidence is not None:
        return found
    estimate = found.sel(statistic="estimate", drop=True)
    return estimate if isinstance(given, xr.DataArray) else estimate.values[()]


def _of_tail(
    measure: Callable[..., Array], values: xr.DataArray, level: float, tail: Tail, confidence: float | None
) -> xr.DataArray:
    if not 0 <= level < 1:
        raise InputError(f"the level must be at least 0 and below 1, such as 0.9 for the worst 10 %, not {level}")
    if tail not in ("upper", "lower"):
        raise InputError(f"tail should be 'upper' or 'lower', not {tail!r}")
    counts = values.count("sample").values
    if (fewest := counts[counts > 0].min(initial=2**62)) < samples_needed(level):
        held = fewest * (1 - level)
        message = (
            f"too few samples: the tail holds {held:.3g} of {fewest}, so its estimate is unreliable; take "
            f"{samples_needed(level)} or more"
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
    return over_samples(partial(tail_estimate, measure, level, 1 if tail == "upper" else -1, confidence), values)


def cvar(values: Any, level: float = 0.9, tail: Tail = "upper", *, confidence: float | None = None) -> Any:
    """The conditional value-at-risk (CVaR): the mean of the samples in a tail. It is exact for the finite sample.

    It describes the values as they are given. A study's raw samples do not include the corrections of its report.

    Args:
        values: The samples, along the dimension `sample` or the first axis. NaN is left out, with a warning.
        level: From 0 to 1. At 0.9, the tail is the worst 10 %. There is a warning if it holds fewer than ten samples.
        tail: Which tail is the bad one: "upper" or "lower".
        confidence: If given, a confidence interval at this level is added. It lies between 0 and 1.

    Returns:
        The estimate, in the unit of the values. With `confidence`, the result has the dimension `statistic`: estimate,
        and the lower and upper limits of a bootstrap interval.

    Example:
        >>> round(float(uq.cvar(np.arange(1, 101), 0.9, tail="lower")), 6)
        5.5
    """
    return _as_given(_of_tail(upper_cvar, _checked(values, confidence), level, tail, confidence), values, confidence)


def value_at_risk(values: Any, level: float = 0.9, tail: Tail = "upper", *, confidence: float | None = None) -> Any:
    """The value-at-risk: the quantile at which a tail begins. At least the fraction `level` of the samples are no
    worse.

    Args:
        values: The samples, along the dimension `sample` or the first axis. NaN is left out, with a warning.
        level: From 0 to 1. At 0.9, the tail is the worst 10 %. There is a warning if it holds fewer than ten samples.
        tail: Which tail is the bad one: "upper" or "lower".
        confidence: If given, a confidence interval at this level is added. It lies between 0 and 1.

    Returns:
        The estimate, in the unit of the values. With `confidence`, the result has the dimension `statistic`: estimate,
        and the lower and upper limits of a bootstrap interval.

    Example:
        >>> float(uq.value_at_risk(np.arange(1, 101), 0.9))
        90.0
    """
    return _as_given(
        _of_tail(upper_quantile, _checked(values, confidence), level, tail, confidence), values, confidence
    )


def probability_below(values: Any, limit: float, *, confidence: float | None = None) -> Any:
    """The probability that a sample falls below a limit.

    Args:
        values: The samples, along the dimension `sample` or the first axis. NaN is left out, with a warning.
        limit: The limit, in the unit of the values.
        confidence: If given, a confidence interval at this level is added. It lies between 0 and 1.

    Returns:
        The fraction of the samples below the limit. With `confidence`, the result has the dimension `statistic`:
        estimate, and the lower and upper limits of the exact binomial interval.

    Example:
        >>> float(uq.probability_below(np.arange(100), 5))
        0.05
    """
    if np.ndim(limit) or np.asarray(limit).dtype.kind not in "iuf" or not math.isfinite(limit):
        raise InputError(f"the limit should be a number, not {limit!r}")
    found = over_samples(partial(binomial_estimate, float(limit), confidence), _checked(values, confidence))
    return _as_given(found.drop_attrs(deep=False), values, confidence)
