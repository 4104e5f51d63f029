"""Which of a study's inputs make its results scatter."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import ResultWarning
from uqengine.statistics.variance_shares import variance_shares
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.budget.convergence import RANGE
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.variability import varied_inputs
from uqkernels.arrays import Array


def shares_of_variance(findings: Findings) -> xr.Dataset:
    inputs = varied_inputs(findings)
    matrix = np.reshape([*inputs.values()], (len(inputs), findings.results.sizes["sample"])).T

    def of_case(values: Array) -> Array:
        known = np.isfinite(values)
        return variance_shares(matrix[known], values[known])

    found: xr.Dataset = xr.apply_ufunc(
        of_case,
        findings.values,
        input_core_dims=[["sample"]],
        output_core_dims=[["input", "statistic"]],
        vectorize=True,
    )
    found = found.assign_coords(input=[*inputs, "microstructure"], statistic=RANGE).drop_attrs()
    return found.transpose("input", "statistic", ...)


def sensitivity(store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The fraction of the variance between samples that each varied input causes: its first-order Sobol index.

    No further solves are needed. The remainder is attributed to the random microstructure, and includes any interaction
    between the inputs.

    Args:
        store: The study's store, as a path or an fsspec URL.
        storage_options: Options for fsspec, if the store is a URL.

    Returns:
        The indices of each headline quantity, along the dimensions `input` (with "microstructure" last) and
        `statistic`: the estimate, and the lower and upper limits of its 95 % confidence interval. With too few samples
        they are NaN, and there is a warning.

    Example:
        >>> _ = uq.run(study.replace(variation={"young": 0.3}, samples=12, budget=False), "sensitive.zarr")
        >>> uq.sensitivity("sensitive.zarr")["input"].values.tolist()
        ['young', 'microstructure']
    """
    findings = Findings(open_groups(Location.of(store, storage_options)))
    found = shares_of_variance(findings)
    if not any(values.count() for values in found.values()):
        message = (
            "the samples are too few, or all equal, so their variance cannot be attributed to the inputs; increase "
            "`samples`"
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
    return found
