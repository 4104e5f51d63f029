"""The chosen part of an opened image, in x, y, z order, a slab at a time."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from uqengine.errors import InputError
from uqengine.scans.io.options import ScanOptions, Span
from uqengine.scans.io.volume import Volume, Window
from uqengine.voxels.grid import AXES, checked_spacing
from uqkernels.arrays import Array

Item = TypeVar("Item")
Treatment = Callable[[Array, int], Array]
"""Of a slab, given the number of its first layer in the region."""
_SLAB_VOXELS = 2**21


def _for_each_axis(name: str, given: Sequence[Item], ndim: int) -> tuple[Item, ...]:
    if len(given) not in (1, ndim):
        raise InputError(f"{name} has {len(given)} entries, but the image has {ndim} axes")
    return tuple(given) * (ndim // len(given))


def _within(span: Span, size: int, axis: str, factor: int) -> slice:
    start, stop = span[0] or 0, size if span[1] is None else span[1]
    start, stop = (end + size if end < 0 else end for end in (start, stop))
    if not 0 <= start < stop <= size:
        raise InputError(f"crop {span[0]}:{span[1]} does not lie within the {size} voxels along {axis}")
    if stop - start < factor:
        raise InputError(f"bin {factor} is more than the {stop - start} voxels along {axis}")
    return slice(start, stop - (stop - start) % factor)


class Region:
    def __init__(self, volume: Volume, options: ScanOptions) -> None:
        self._volume, self.notes, self.padding = volume, list(volume.notes), volume.padding
        self._treatments: tuple[Treatment, ...] = ()
        self._reach, self.filler = 0, math.nan
        # Axes of length one are dropped, from the front, while there are too many; a stack of one page is 2D.
        kept = list(range(len(volume.shape)))
        is_one_page = volume.axes == "zyx" and volume.shape[:1] == (1,)
        least = len(options.axes or ("yx" if is_one_page else "zyx"))
        for axis in [axis for axis in kept if volume.shape[axis] == 1][: max(0, len(kept) - least)]:
            kept.remove(axis)
        if len(kept) not in (2, 3) or 0 in volume.shape:
            raise InputError(f"an image needs 2 or 3 axes, but this one has the shape {volume.shape}")
        self.axes = options.axes or (volume.axes if len(kept) == 3 else volume.axes.replace("z", ""))
        if len(self.axes) != len(kept):
            raise InputError(f"axes {self.axes!r} does not match the image's {len(kept)} axes")
        stored = self.axes[::-1] if volume.reversed else self.axes
        self._source_axes = [kept[stored.index(axis)] for axis in AXES[: len(kept)]]
        self.full_shape = tuple(volume.shape[axis] for axis in self._source_axes)

        self.bin = _for_each_axis("bin", options.bin, len(kept))
        crop = options.crop if isinstance(options.crop, tuple) and options.crop else ((None, None),)
        spans = _for_each_axis("crop", crop[:2] if len(kept) == 2 and crop[2:] == ((None, None),) else crop, len(kept))
        self._crop = [_within(*given) for given in zip(spans, self.full_shape, AXES, self.bin, strict=False)]
        self.shape = tuple(
            (part.stop - part.start) // factor for part, factor in zip(self._crop, self.bin, strict=True)
        )
        self.spacing, self.unit = self._voxel_size(options)

    def _voxel_size(self, options: ScanOptions) -> tuple[tuple[float, ...], str]:
        """Of the binned image."""
        ndim = len(self._volume.shape)
        stated = (*[None] * ndim, *(self._volume.spacing or ()))[-ndim:]
        sizes = [stated[axis] for axis in self._source_axes]
        sizes = [size if size and math.isfinite(size) and size > 0 else None for size in sizes]
        unit = self._volume.unit if any(sizes) else ""
        if options.spacing:
            sizes, unit = list(_for_each_axis("spacing", options.spacing, len(sizes))), ""
        elif any(sizes) and not all(sizes):
            self.notes.append(
                f"no voxel size is stated along {AXES[sizes.index(None)]}; it is assumed to be the same as along the "
                "other axes, so give spacing if that is wrong"
            )
        usual = next((size for size in sizes if size), 1.0)
        return tuple(
            (size or usual) * factor for size, factor in zip(sizes, self.bin, strict=True)
        ), options.unit or unit

    def treated(self, treatment: Treatment, reach: int = 0) -> "Region":
        """A region whose slabs go through this too. It looks `reach` voxels far. Both regions share their notes."""
        other = copy.copy(self)
        other._treatments, other._reach = (*self._treatments, treatment), self._reach + reach
        return other

    def filled(self, grey: float) -> "Region":
        """With a `filler` in place of NaN. It differs very slightly from this grey value, so that it can be
        recognised."""
        filler = np.nextafter(np.float32(grey), np.float32(np.inf))
        other = self.treated(lambda values, _: np.where(np.isnan(values), filler, values))
        other.filler = float(filler)
        return other

    def in_file(self, box: Sequence[tuple[int, int]] | None) -> list[tuple[int, int]] | None:
        """A box of the region's voxels, as a crop of the file."""
        pairs = zip(box or (), self._crop, strict=False)
        return [(part.start + start, part.start + stop) for (start, stop), part in pairs] or None

    @property
    def voxels(self) -> tuple[int, ...]:
        """The shape before binning."""
        return tuple(n * factor for n, factor in zip(self.shape, self.bin, strict=True))

    @property
    def slab_voxels(self) -> int:
        return max(_SLAB_VOXELS, self._layer_voxels)

    @property
    def along(self) -> int:
        """The axis across which slabs are cut."""
        return int(np.argmin(self._source_axes))

    @property
    def _layer_voxels(self) -> int:
        return int(math.prod(self.shape) * math.prod(self.bin) // self.shape[self.along])

    def keep_whole_cells(self, pitch: Sequence[float] | float) -> None:
        """Drops the rest at the far ends, which cutting at this pitch would leave out."""
        lengths = np.divide(checked_spacing(pitch, len(self.shape), "pitch"), self.spacing)
        kept = np.ceil(np.floor((np.array(self.shape) + 0.5) / lengths).clip(1) * lengths - 1e-6)
        self.shape = tuple(np.minimum(kept.astype(int), self.shape).tolist())
        self._crop = [
            slice(part.start, part.start + n * factor)
            for part, n, factor in zip(self._crop, self.shape, self.bin, strict=True)
        ]

    def slabs(self) -> Iterator[tuple[Window, Array]]:
        """Where a slab belongs in the binned image, and its values before binning."""
        return ((place, values[own]) for place, values, own in self.slabs_with_margin(0))

    def layers(self) -> Iterator[tuple[int, Array]]:
        """Each slab, after the number of its first layer before binning."""
        return ((place[-1].start * self.bin[self.along], values) for place, values in self.slabs())

    def slabs_with_margin(self, margin: int) -> Iterator[tuple[Window, Array, Window]]:
        """Slabs with `margin` more layers on each side, where there are any, and the part that is their own."""
        margin += self._reach
        along, layers = self.along, max(self.slab_voxels // self._layer_voxels, 2 * margin // self.bin[self.along])
        window, whole = [slice(0, 1)] * len(self._volume.shape), self._crop[along]
        for axis, part in zip(self._source_axes, self._crop, strict=True):
            window[axis] = part
        for first in range(0, self.shape[along], layers):
            last = min(first + layers, self.shape[along])
            start, stop = (whole.start + n * self.bin[along] for n in (first, last))
            read = slice(max(start - margin, whole.start), min(stop + margin, whole.stop))
            window[self._source_axes[along]] = read
            values = np.asarray(self._volume.read(tuple(window)))
            if values.dtype.kind not in "biuf":
                raise InputError(f"it holds {values.dtype}, not real numbers")
            values = np.moveaxis(values, self._source_axes, range(len(self.shape)))
            values = values.reshape(values.shape[: len(self.shape)])
            for treatment in self._treatments:
                values = treatment(values, read.start - whole.start)
            before = (slice(None),) * along
            own = (*before, slice(start - read.start, stop - read.start))
            yield (*before, slice(first, last)), values, own
