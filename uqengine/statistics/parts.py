"""From the scatter of one sample to that of a part of many cells."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.registry import meaning_of
from uqengine.errors import InputError
from uqengine.statistics.finished import headline
from uqkernels.arrays import Array


def _deviation(values: Array, parameters: Array, boxes: float) -> float:
    """What the parameters explain is shared by the whole part. The rest averages out."""
    known = np.isfinite(values)
    terms = np.column_stack([np.ones(known.sum()), parameters[known]])
    if (freedom := len(terms) - terms.shape[1]) < 1:
        return np.nan
    residuals = values[known] - terms @ np.linalg.lstsq(terms, values[known])[0]
    local = float(residuals @ residuals) / freedom
    return math.sqrt(max(float(values[known].var(ddof=1)) - local, 0) + local / boxes)


def check_cells(cells: Any) -> None:
    if isinstance(cells, bool) or not isinstance(cells, int | float | np.number) or not 0 < cells < math.inf:
        raise InputError(f"cells should be a positive number, not {cells!r}")


def part_deviation(results: xr.Dataset, cells: float) -> xr.Dataset:
    """The standard deviation of a part of many cells. `summarize` gives that of one sample, which is often one cell.

    Roughness and broken struts are assumed to be independent from cell to cell, so their effect falls with the square
    root of the number of cells. Varied parameters are assumed to differ from part to part, so their effect remains. The
    result describes the raw samples, and is usually far below the scatter of real parts. `design_values` also includes
    the scatter that tests, weighings and scans show.

    Args:
        results: A study's results, from `run` or `open_results`.
        cells: The number of cells in the part. For a material without cells, give the part's volume divided by a
            sample's.

    Returns:
        The standard deviation of each headline quantity that averages over the cells, in its own unit.

    Example:
        >>> one, eight = (float(uq.part_deviation(results, cells).young_modulus[0]) for cells in (1, 8))
        >>> round(one / eight, 2)
        2.83
    """
    if not isinstance(results, xr.Dataset) or "study" not in results.attrs:
        raise InputError("part_deviation needs a study's results, as open_results gives them")
    check_cells(cells)
    structure = json.loads(results.attrs["study"])["model"].get("structure") or {}
    varied = [results[name].values for name in json.loads(results.attrs.get("variation", "{}"))]
    known = {
        "parameters": np.reshape(varied, (len(varied), results.sizes["sample"])).T,
        "boxes": cells / np.prod(structure.get("cells") or 1),
    }
    values = headline(results)
    # A part's worst place is not the mean of its cells'.
    rows = {name: meaning_of(values[name]) for name in values}
    values = values[[name for name, row in rows.items() if row.in_part != "worst cell" and not row.is_own]]
    found: xr.Dataset = xr.apply_ufunc(
        _deviation, values, input_core_dims=[["sample"]], kwargs=known, vectorize=True, keep_attrs=True
    )
    return found.drop_attrs(deep=False)
