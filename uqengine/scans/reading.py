"""Reading a scan from its file, and segmenting it into solid and void."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError, ResultWarning
from uqengine.resources import require_memory
from uqengine.scans.checks.connectivity import connectivity
from uqengine.scans.checks.fraction_error import FRACTION_ERROR, fraction_error
from uqengine.scans.io.formats import open_volume
from uqengine.scans.io.options import ScanOptions
from uqengine.scans.io.region import Region
from uqengine.scans.io.volume import Request, Volume, Window
from uqengine.scans.legacy import Conventions, as_in_version_1
from uqengine.scans.segmentation.examination import (
    Examined,
    examine,
    labelled_extent,
    plainly,
    with_thin_walls,
    with_true_greys,
)
from uqengine.scans.segmentation.histogram import Histogram
from uqengine.scans.segmentation.rule import Rule
from uqengine.scans.segmentation.surfaces import GreyShares, Offset, Surface, Threshold, move_to
from uqengine.scans.segmentation.thresholds import parting
from uqengine.voxels.boundary import SCAN_MARK, BoundaryName, choose_boundary
from uqengine.voxels.grid import AXES, block_sums, labelled_image, voxel_size
from uqengine.voxels.regridding import fullest
from uqkernels.arrays import Array

READING_VERSION = 3
"""Rises when a file may come to be read as another image. A store keeps the version that it began with."""

_SIGNS_OF_A_CUT = ("truncat", "eof", "end of", "ended before", "could not read bytes", "unpack requires")


@contextmanager
def _opened(source: Any, options: ScanOptions, conventions: Conventions) -> Iterator[Volume]:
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
            described = options.dataset, options.shape, options.dtype, options.header, options.axes
            yield open_volume(Request(path, resources, *described, conventions))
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


def _binned(region: Region, slabs: Iterator[tuple[Window, Array]], grey: bool, partial_volume: bool) -> Array:
    """The image, from slabs of solid fractions if `grey`, or otherwise of Booleans."""
    per_block = math.prod(region.bin)
    filling = np.empty(region.shape, np.float32 if grey or partial_volume else np.min_scalar_type(per_block))
    for place, slab in slabs:
        filling[place] = slab if per_block == 1 else block_sums(slab, region.bin)
    if partial_volume:
        filling /= per_block
        return filling
    return fullest(filling, per_block) if grey or per_block > 1 else filling


def _labels(region: Region, found: Histogram) -> Array:
    """Binning takes the middle voxel of each block, which keeps every label's fraction on average."""
    if not found.exact or np.any(found.values % 1):
        raise InputError("keep_labels needs an image of whole-number labels")
    dtype = np.result_type(*(np.min_scalar_type(int(found.values[end])) for end in (0, -1)))
    labels = np.empty(region.shape, dtype)
    for place, slab in region.slabs():
        labels[place] = slab[tuple(slice(factor // 2, None, factor) for factor in region.bin)]
    return labels


def _surface(examined: Examined, rule: Rule, options: ScanOptions) -> Surface:
    region, found = examined.region, examined.found
    if not rule.is_solid(found.values).any() or rule.is_solid(found.values).all():
        raise _one_phase(found, rule)
    if not rule.is_grey or rule.threshold is None:
        return Offset(region, rule)
    sign, between = 1 if options.solid == "bright" else -1, parting(found, rule.threshold)
    if found.counts.sum() < math.prod(region.voxels):
        region = region.filled(found.medians(between)[0 if sign > 0 else 1])
    if options.partial_volume:
        solid_grey = examined.thin_walls.solid_grey if examined.thin_walls else None
        return GreyShares(region, between, sign, options.threshold, bool(options.solid_fraction), solid_grey)
    return Threshold(region, found, rule.threshold, sign)


def _one_phase(found: Histogram, rule: Rule) -> InputError:
    spread = f"its values run from {found.values[0]:g} to {found.values[-1]:g}"
    return InputError(f"the scan has only one phase with {rule.description} as solid; {spread}")


def _solid(examined: Examined, rule: Rule, options: ScanOptions) -> tuple[Array, dict[str, Any]]:
    """The image of solid and void, and how it came about."""
    region, found = examined.region, examined.found
    if options.solid_fraction or (options.partial_volume and rule.is_grey):
        surface = _surface(examined, rule, options)
        move = move_to(options.solid_fraction, [surface]) if options.solid_fraction else 0.0
        slabs = ((place, surface.shares(levels, move)) for place, levels in surface.levels())
        image, facts = _binned(region, slabs, True, options.partial_volume), surface.facts(move)
        if surface.warnings and not options.solid_fraction:
            facts["warnings"] = surface.warnings
    else:
        slabs = ((place, rule.is_solid(slab)) for place, slab in region.slabs())
        image, facts = _binned(region, slabs, False, options.partial_volume), {"solid": rule.description}
        facts |= {} if rule.threshold is None else {"threshold": rule.threshold}
        if options.partial_volume and max(region.bin) == 1:
            region.notes.append("the scan is segmented already, so it has no partial volumes unless it is binned")
    if not image.any() or image.min() == 1:
        raise _one_phase(found, rule)
    return image, facts


@dataclass(frozen=True)
class Reading:
    """A scan, and all that decides how it is read."""

    source: Any
    options: ScanOptions
    pitch: Sequence[float] | float | None = None
    """Of the cells that will be cut from it. A weighed fraction holds for the whole ones."""
    boundary: BoundaryName = "auto"
    """It decides which solid floats."""
    version: int = READING_VERSION
    """An earlier one serves a store that was begun with it, and must not get other scans halfway."""
    corrects_thin_walls: bool = True
    plate_grey: float | None = None
    """The grey inside end plates that have been cut away. It may show the solid's true grey."""

    @property
    def conventions(self) -> Conventions:
        return Conventions.of(self.version)

    def _checked_header(self, volume: Volume) -> Volume:
        if self.conventions.ignores_declarations:
            return as_in_version_1(volume)
        if volume.refusal:
            raise InputError(volume.refusal)
        if volume.distortion and not self.options.spacing:
            raise InputError(f"{volume.distortion}; resample it to a rectangular grid, or give spacing to ignore that")
        return volume

    def _cropped(self, volume: Volume) -> Region:
        options = self.options
        if options.crop != "inside":
            return Region(volume, options)
        whole = Region(volume, options.replace(bin=1))
        if options.keep_labels:
            crop = labelled_extent(whole)
        else:
            crop = examine(whole, options, self.conventions, outline_only=True).inner_crop
        region = Region(volume, options.replace(crop=crop))
        spans = ",".join(f"{start}:{stop}" for start, stop in crop or ())
        region.notes.append(f"cropped to {spans}, inside the specimen" if crop else "no air or mask was found to crop")
        return region

    @contextmanager
    def _examined(self) -> Iterator[Examined]:
        options = self.options
        with _opened(self.source, options, self.conventions) as opened:
            region = self._cropped(volume := self._checked_header(opened))
            if self.pitch and options.solid_fraction:
                region.keep_whole_cells(self.pitch)
            per_voxel = 1.0 if max(region.bin) == 1 else 8.0
            if options.partial_volume or options.solid_fraction:
                per_voxel = 4.0 if options.partial_volume else 16.0
            size = math.prod(region.shape) * per_voxel + 24.0 * region.slab_voxels
            require_memory(size, f"an image of {region.shape} voxels", "crop or bin it")
            is_plain = self.conventions.ignores_declarations and not (options.denoise or options.level_brightness)
            if is_plain or options.keep_labels:
                examined = plainly(region, options)
            else:
                corrects = self.corrects_thin_walls and not self.conventions.trusts_grey_values
                examined = examine(region, options, self.conventions)
                examined = with_thin_walls(examined, options, self.plate_grey) if corrects else examined
            if volume.distortion:
                examined.warnings.append(f"{volume.distortion}, so the specimen is distorted; resample the scan")
            if volume.ambiguity and not options.keep_labels:
                examined.warnings.append(volume.ambiguity)
            yield examined

    def unsegmented(self) -> xr.DataArray:
        """The file's own values, cropped but not binned, and with what resampling would spoil already mended."""
        with _opened(self.source, self.options, self.conventions) as opened:
            region = replace(self, options=self.options.replace(bin=1))._cropped(self._checked_header(opened))
            values, caveats = None, [opened.ambiguity] if opened.ambiguity else []
            if not self.conventions.trusts_grey_values:
                region, of_greys = with_true_greys(region, self.options)
                caveats += of_greys
            for place, slab in region.slabs():
                if values is None:
                    require_memory(
                        2.0 * slab.itemsize * math.prod(region.shape), f"{region.shape} voxels", "crop the scan"
                    )
                    values = np.empty(
                        region.shape, np.float32 if slab.dtype.kind == "f" else slab.dtype.newbyteorder("=")
                    )
                values[place] = slab
        assert values is not None
        facts = {"file_shape": list(region.full_shape), "axes": region.axes, "unit": region.unit}
        return labelled_image(values, region.spacing).assign_attrs(
            facts, notes="; ".join(region.notes), warnings=caveats
        )

    def surface(self) -> Surface:
        """With its tally taken, so that it knows its fractions after the file is closed."""
        with self._examined() as examined:
            assert examined.rule
            surface = _surface(examined, examined.rule, self.options)
            surface.fraction(0)
            return surface

    def _remove_islands(self, image: Array, examined: Examined) -> None:
        floating = connectivity(image > 0, choose_boundary(self.boundary, image, "scan")).floating
        lost = image[floating].sum(dtype=float) / image.sum(dtype=float)
        if self.options.solid_fraction and lost > 0.02:
            examined.warnings.append(
                f"remove_islands took {100 * lost:.2g} % of the weighed solid, so the image is lighter than the "
                "part; leave that option out"
            )
        image[floating] = 0
        examined.region.notes.append(f"{np.count_nonzero(floating):,} voxels of floating solid were removed")

    def with_histogram(self) -> tuple[xr.DataArray, Histogram]:
        with self._examined() as examined:
            region, found = examined.region, examined.found
            facts: dict[str, Any] = {"file_shape": list(region.full_shape), "axes": region.axes, "unit": region.unit}
            if examined.rule is None:
                image = _labels(region, found)
            else:
                image, segmentation = _solid(examined, examined.rule, self.options)
                if self.options.remove_islands:
                    self._remove_islands(image, examined)
                facts |= segmentation | {"solid_fraction": float(image.sum(dtype=float) / image.size)}
                facts[FRACTION_ERROR] = fraction_error(image, self.source, examined, self.options)
        if caveats := [*examined.warnings, *facts.get("warnings", ())]:
            facts["warnings"] = caveats
        scan = labelled_image(image, region.spacing)
        return scan.assign_attrs(SCAN_MARK | facts, notes="; ".join(region.notes)), found


def weighed_together(readings: Sequence[Reading], fraction: float) -> list[float]:
    """Each scan's solid fraction, after one common shift of the surface has given them this mean fraction."""
    if len(readings) < 2:
        return [fraction] * len(readings)
    surfaces = [reading.surface() for reading in readings]
    move = move_to(fraction, surfaces)
    return [surface.fraction(move) for surface in surfaces]


def read_scan(source: Any, **options: Any) -> xr.DataArray:
    """Reads a CT scan, and segments it into solid and void.

    Args:
        source: A file, a folder of slices, or an array. An array is never modified.
        options: Any of threshold, solid, solid_fraction, partial_volume, keep_labels, denoise, level_brightness, crop,
            bin, axes, spacing, unit, remove_islands, dataset, solid_fraction_error and surface_error. Raw files also
            take shape, dtype and header. docs/guides/scans.md explains each one.

    Returns:
        An image with the dimensions x, y and z. It is uint8 with 1 for solid or, with `partial_volume`, float32 with
        each voxel's solid fraction. Its coordinates are the voxel centres, in the scan's unit. Its attributes give the
        `threshold`, which values are `solid`, the `solid_fraction`, and the half width of that fraction's 95 %
        confidence interval (`fraction_error`). Anything that could make the segmentation wrong raises a
        `ResultWarning`.

    Example:
        >>> grey = np.arange(100.0).reshape(10, 10)
        >>> uq.read_scan(grey, solid_fraction=0.25).attrs["solid_fraction"]
        0.25
    """
    scan = Reading(source, ScanOptions(**options)).with_histogram()[0]
    for message in scan.attrs.get("warnings", ()):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return scan
