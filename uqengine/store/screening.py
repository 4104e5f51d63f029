"""Keeping what an audit found, or did not read, out of a reader's results."""

import uuid
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.array.core import normalize_chunks

from uqengine.analyses.declaration import Status
from uqengine.errors import RunError
from uqengine.store.checksums import image_checksums
from uqengine.store.chunks import read_or_blank, space_axes
from uqengine.store.integrity import Audit
from uqkernels.arrays import Array

REMEDY = "run the study again, which recomputes the missing results"


def _screened_chunk(array: Any, unfinished: Array, sums: Array | None, block_info: Any) -> Array:
    region = tuple(slice(*ends) for ends in block_info[None]["array-location"])
    values, hidden = read_or_blank(array, region), unfinished[region[: unfinished.ndim]]
    if sums is not None:
        expected = sums[region[: sums.ndim]]
        wrong = (image_checksums(values, space_axes(array)) != expected) & (expected != 0)
        if wrong[~hidden].any():
            raise RunError(f"{array.path} of sample {region[0].start} is lost or stale; {REMEDY}")
    values[hidden] = array.fill_value
    return values


def screened(audit: Audit) -> dict[str, Any]:
    """The values that a reader must use in place of the stored ones, by variable.

    Lost rows become blank and not run. A field that was too large to audit is checked whenever it is read.
    """
    contents, changed = audit.contents, dict[str, Any]()
    for analysis, flags in audit.flags.items():
        is_damaged = audit.lost[analysis].any() or audit.corrupt
        for name, array in contents.made_by(analysis).items():
            if name != analysis.status and (is_damaged or audit.skips(array)):
                sums = audit.found[name] if audit.skips(array) else None
                changed[name] = dask.array.map_blocks(
                    partial(_screened_chunk, array, flags == Status.NOT_RUN, sums),
                    name=f"{name}-{uuid.uuid4().hex}",
                    chunks=normalize_chunks(array.chunks, array.shape),
                    meta=np.empty((0,) * array.ndim, array.dtype),
                )
        changed[analysis.status] = flags  # As audited: a running study may since have ended more.
    return changed | {name: np.full(contents.arrays[name].shape, np.nan) for name in audit.lost_arrays}
