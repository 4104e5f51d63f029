"""Results as CSV, for a spreadsheet."""

import os
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.registry import meaning_of
from uqengine.errors import InputError
from uqengine.files import replacing
from uqengine.statistics.finished import swept_dims
from uqengine.store.reader import with_texts

_ROWS_PER_PART = 200_000
_ACROSS = ("i", "j", "flux", "gradient", "component", "label", "axis", "share", "stress_state")


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return (
        f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    )


def _widened(results: xr.Dataset) -> xr.Dataset:
    """Tensors become one column a component, and flags become their names. Fields are left out."""
    columns, rows = dict[Any, Any](), {"sample", "load", *swept_dims(results)}
    for name, variable in results.data_vars.items():
        if "x" in variable.dims or (str(name).endswith("_warnings") and not any(variable.values.flat)):
            continue
        if meaning_of(variable).diagnostic and set(variable.dims) - rows - set(_ACROSS):  # It would multiply the rows.
            continue
        if "flag_meanings" in variable.attrs:
            variable = variable.copy(data=np.array(variable.attrs["flag_meanings"].split(), object)[variable.values])
        is_own = meaning_of(variable).is_own and "sample" in variable.dims
        own = [dim for dim in variable.dims if is_own and dim not in rows]
        across = list(dict.fromkeys([*(dim for dim in _ACROSS if dim in variable.dims), *own]))
        for index in np.ndindex(*(variable.sizes[dim] for dim in across)):
            part = variable.isel(dict(zip(across, index, strict=True)))
            columns["_".join([str(name), *(str(part[dim].item()) for dim in across)])] = part.reset_coords(drop=True)
    return xr.Dataset(columns)


def write_table(results: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Saves a curve, a summary or a study's results as CSV, with one row for each sample, load and step.

    Args:
        results: The dataset. Its images are left out.
        path: Ends in .csv. A file of this name is replaced.

    Example:
        >>> uq.write_table(uq.summarize(results)[["young_modulus"]], "summary.csv")
    """
    table = _widened(with_texts(results))
    if not table.data_vars:
        raise InputError("there is nothing to tabulate; write_image saves fields")
    table = table if table.dims else table.expand_dims("row")
    order = sorted(table.dims, key=lambda dim: {"sample": 0, "load": 1}.get(str(dim), 2))
    length = table.sizes[order[0]]
    stride = max(1, _ROWS_PER_PART * length // int(np.prod(list(table.sizes.values()))))
    # The byte-order mark tells Excel that the file is UTF-8.
    with replacing(path, (".csv",)) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
        for start in range(0, length, stride):
            frame = table.isel({order[0]: slice(start, start + stride)}).to_dataframe(order).reset_index()
            for name in frame.select_dtypes(exclude=["number", "bool"]):
                frame[name] = frame[name].map(_as_text)
            frame.rename(columns=_as_text).to_csv(file, index=False, header=start == 0)
