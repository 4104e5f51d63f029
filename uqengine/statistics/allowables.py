"""A- and B-basis values from measured strengths."""

import warnings
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqengine.definition import suggestion
from uqengine.errors import InputError, ResultWarning
from uqengine.statistics import goodness_of_fit, tolerance_limits
from uqkernels.arrays import Array

CONTENTS = {"A": 0.99, "B": 0.9}
"""The fraction of the population that lies above each basis value."""
_POOLED_LIMITS = {
    "normal": tolerance_limits.normal_limit,
    "lognormal": tolerance_limits.lognormal_limit,
    "weibull": tolerance_limits.weibull_limit,
    "nonparametric": tolerance_limits.nonparametric_limit,
}


def _checked(given: Any, distribution: str) -> Array:
    try:
        values: Array = np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("values: should be a list of numbers") from None
    if sum(size > 1 for size in values.shape) != 1 or values.size < 2:
        raise InputError(f"values: should be one list of two numbers or more, not an array of shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError("values: some are missing or infinite; leave those specimens out")
    if values.max() <= 0:
        raise InputError("values: none is positive; give compressive strengths without their sign")
    if distribution in ("lognormal", "weibull") and values.min() <= 0:
        raise InputError(f"values: the {distribution} distribution needs positive values, not {values.min():g}")
    return np.asarray(values).ravel()


def _grouped(values: Array, batches: Any) -> list[Array]:
    labels = np.asarray(list(batches) if np.iterable(batches) else batches, object)
    if labels.shape != values.shape:
        raise InputError(f"batches: should give one label for each of the {len(values)} values")
    if any(label is None or label != label for label in labels):
        raise InputError("batches: a label is missing; give each value its batch")
    _, numbers = np.unique(labels.astype(str), return_inverse=True)
    return [values[numbers == number] for number in range(numbers.max() + 1)]


def allowable(
    values: ArrayLike, basis: str = "B", distribution: str = "normal", batches: Iterable[Hashable] | None = None
) -> float:
    """A statistical design allowable from test results, by the methods of CMH-17.

    With 95 % confidence, 90 % of the population lies above the B-basis value, and 99 % lies above the A-basis value.
    There is a warning if the distribution does not fit, if a value is an outlier, or if pooled batches differ.

    Args:
        values: The strengths of independent specimens.
        basis: "A" or "B".
        distribution: "normal", "lognormal", "weibull", "nonparametric", or "anova" for batches that differ.
        batches: The batch or build of each value. "anova" needs them. The other methods test if they can be pooled.

    Returns:
        The basis value, in the unit of the values.

    Example:
        >>> strengths = [137.4, 139.5, 150.9, 141.4, 141.8, 151.9, 143.9, 133.0, 136.6, 138.2]
        >>> round(uq.allowable(strengths), 1)
        127.2
    """
    if (content := CONTENTS.get(str(basis).strip().upper())) is None:
        raise InputError(f"basis: should be 'A' or 'B', not {basis!r}")
    if (method := str(distribution).strip().lower()) not in (methods := [*_POOLED_LIMITS, "anova"]):
        raise InputError(f"distribution: {distribution!r} is unknown; {suggestion(distribution, methods)}")
    strengths = _checked(values, method)
    groups = [] if batches is None else _grouped(strengths, batches)
    if method == "anova" and not 2 <= len(groups) < len(strengths):
        raise InputError("batches: the ANOVA method needs two batches or more, and several values in one of them")

    if np.ptp(strengths) <= 1e-12 * strengths.max():
        limit = float(strengths.min())
        caveats = ["All values are equal, so their variability is unknown. Give them with more digits."]
    elif method == "anova":
        limit, caveats = tolerance_limits.anova_limit(groups, content), goodness_of_fit.anova_caveats(groups)
    else:
        limit = _POOLED_LIMITS[method](strengths, content)
        caveats = goodness_of_fit.misfit(strengths, method) + goodness_of_fit.unlike_batches(groups)
        if method != "nonparametric":  # That method has no distribution from which a value could stray.
            caveats += goodness_of_fit.outliers(strengths, method)
    if limit <= 0:
        caveats.append(
            "The basis value is not positive, because there are too few values for their variability. Test more "
            "specimens."
        )
    for caveat in caveats:
        warnings.warn(caveat, ResultWarning, stacklevel=2)
    return limit
