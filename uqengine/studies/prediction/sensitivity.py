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
    """Each varied input's share of the variance of a study's samples: its first-order Sobol index.

    It needs no further solves. The microstructure's share is the rest, which includes any interaction of the inputs.

    Args:
        store: A study's: a path, or an fsspec URL.
        storage_options: For fsspec, if the store is a URL.

    Returns:
        Each headline quantity's shares, over `input`, with "microstructure" last, and over `statistic`: the estimate,
        and the lower and upper end of its 95 % confidence interval. With too few samples they are NaN, with a warning.

    Example:
        >>> _ = uq.run(study.replace(variation={"young": 0.3}, samples=12, budget=False), "sensitive.zarr")
        >>> uq.sensitivity("sensitive.zarr")["input"].values.tolist()
        ['young', 'microstructure']
    """
    findings = Findings(open_groups(Location.of(store, storage_options)))
    found = shares_of_variance(findings)
    if not any(values.count() for values in found.values()):
        message = "the samples are too few, or all alike, to share out their variance; raise samples"
        warnings.warn(message, ResultWarning, stacklevel=2)
    return found
