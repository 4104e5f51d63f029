"""From a file, as it was saved, to an image of solid and void."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.grid import AXES, labelled_image, voxel_size
from uqengine.resources import require_memory
from uqengine.scans.connectivity import connectivity
from uqengine.scans.formats import open_volume
from uqengine.scans.options import ScanOptions
from uqengine.scans.region import Region
from uqengine.scans.resampling import block_sums, fullest
from uqengine.scans.segmentation import Histogram, Rule, choose_rule, histogram
from uqengine.scans.volume import Request, Volume
from uqkernels.arrays import Array

_SIGNS_OF_A_CUT = ("truncat", "eof", "end of", "ended before", "could not read bytes", "unpack requires")


@contextmanager
def _opened(source: Any, options: ScanOptions) -> Iterator[Volume]:
    """Whatever goes wrong while a file is open is reported in one line, with its name."""
    if isinstance(source, xr.DataArray) and options.axes is None:
        image = source.rename({dim: str(dim).lower() for dim in source.dims if dim != str(dim).lower()})
        if set(image.dims) != set(AXES[: source.ndim]):
            raise InputError(f"the dimensions {source.dims} are not x, y and z; rename them, or pass axes=")
        image = image.transpose(*AXES[: source.ndim])
        yield Volume(image.shape, image.variable.__getitem__, "xyz", voxel_size(image), image.attrs.get("unit", ""))  # type: ignore[arg-type]
        return
    if not isinstance(source, str | os.PathLike):
        yield Volume(np.shape(source), np.asarray(source).__getitem__, "xyz")
        return
    try:
        with ExitStack() as resources:
            path = Path(source).expanduser()
            yield open_volume(Request(path, resources, options.dataset, options.shape, options.dtype, options.header))
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__
    except MemoryError:
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        words = " ".join(str(error).split()) or type(error).__name__
        cut = isinstance(error, EOFError) or any(sign in words.lower() for sign in _SIGNS_OF_A_CUT)
        fault = (
            "cannot be read" if isinstance(error, PermissionError | FileNotFoundError) else "is truncated or damaged"
        )
        raise InputError(f"{source}: the file {'is truncated' if cut else fault} ({words:.200})") from error


def _segmented(region: Region, rule: Rule) -> Array:
    per_block = math.prod(region.bin)
    filling = np.empty(region.shape, np.min_scalar_type(per_block))
    for place, slab in region.slabs():
        filling[place] = rule.is_solid(slab) if per_block == 1 else block_sums(rule.is_solid(slab), region.bin)
    return filling if per_block == 1 else fullest(filling, per_block)


def _labels(region: Region, found: Histogram) -> Array:
    """Binning takes the middle voxel of each block, which keeps every label's fraction on average."""
    if not found.exact or np.any(found.values % 1):
        raise InputError("keep_labels needs an image of whole-number labels")
    dtype = np.result_type(*(np.min_scalar_type(int(found.values[end])) for end in (0, -1)))
    labels = np.empty(region.shape, dtype)
    for place, slab in region.slabs():
        labels[place] = slab[tuple(slice(factor // 2, None, factor) for factor in region.bin)]
    return labels


def read_with_histogram(source: Any, options: ScanOptions) -> tuple[xr.DataArray, Histogram]:
    with _opened(source, options) as volume:
        region = Region(volume, options)
        size = math.prod(region.shape) * (1.0 if max(region.bin) == 1 else 8.0) + 24.0 * region.slab_voxels
        require_memory(size, f"an image of {region.shape} voxels", "crop or bin it")
        found = histogram(lambda: (slab for _, slab in region.slabs()))
        facts: dict[str, Any] = {"file_shape": list(region.full_shape), "axes": region.axes, "unit": region.unit}
        if options.keep_labels:
            labels = _labels(region, found)
        else:
            rule = choose_rule(found, options)
            labels = _segmented(region, rule)
            if labels.min() == labels.max():
                spread = f"its values run from {found.values[0]:g} to {found.values[-1]:g}"
                raise InputError(f"the scan has only one phase with {rule.description} as solid; {spread}")
            if options.remove_islands:
                floating = connectivity(labels).floating
                labels[floating] = 0
                region.notes.append(f"{np.count_nonzero(floating):,} voxels of floating solid were removed")
            facts |= {"solid": rule.description, "solid_fraction": np.count_nonzero(labels) / labels.size}
            facts |= {} if rule.threshold is None else {"threshold": rule.threshold}
    return labelled_image(labels, region.spacing).assign_attrs(facts, notes="; ".join(region.notes)), found


def read_scan(source: Any, **options: Any) -> xr.DataArray:
    """A scan as uint8 over x, y, z, with 1 for solid. `source` is a file, a folder or an array.

    The options are threshold, solid, keep_labels, crop, bin, axes, spacing, unit, remove_islands, dataset,
    and for raw files shape, dtype and header: see docs/scans.md. The coordinates are the voxel centres, and
    the attributes report the `threshold`, what is `solid`, and the `solid_fraction`.
    """
    return read_with_histogram(source, ScanOptions(**options))[0]
