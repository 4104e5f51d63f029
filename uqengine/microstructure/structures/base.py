"""What a structure is: an intensity that is at least zero inside."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer

from uqengine.errors import InputError
from uqengine.fingerprint import fingerprint
from uqengine.microstructure.draw import Draw, Gradient, Intensity, IntensityField, cached_on_device
from uqengine.microstructure.interpolation import interpolated
from uqengine.microstructure.parameters import lengths_with_units, with_parameters
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray


class Structure(IntensityField):
    """Subclass this for a shape of your own: declare its fields, and write `intensity`.

    Float fields are its parameters. To calibrate them, write `derivatives` too.

    Example:
        >>> class Sheets(uq.Structure):
        ...     width: float
        ...
        ...     def intensity(self, points, box, seed):
        ...         return self.width - np.sin(np.pi * points[0] / box[0]) ** 2
        >>> Sheets(width=0.1).parameters
        {'width': 0.1}
    """

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        # A class defined in a function would carry all that function's locals to the workers.
        cls.__pydantic_parent_namespace__ = None

    def intensity(self, points: tuple[Array, ...], box: Array, seed: int) -> Array:
        """The intensity at the voxel centres, periodic in `box`. `points` broadcast against each other."""
        raise InputError(f"{type(self).__name__} must define intensity(self, points, box, seed)")

    def derivatives(self, points: tuple[Array, ...], box: Array, seed: int) -> Mapping[str, Array | float]:
        """The derivative of the intensity by each parameter that is to be calibrated."""
        return {}

    @model_serializer(mode="wrap")
    def _with_kind(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A user's class has no `kind` of ours, and counts by its code too."""
        if type(self).intensity is Structure.intensity:
            return dict(handler(self))
        return {"kind": type(self).__name__, "code": fingerprint(type(self).intensity), **handler(self)}

    def _slope(self, grid: Grid) -> float:
        return 1.0

    @property
    def _usually_free(self) -> list[str]:
        return list(self.parameters)[:1]

    @property
    def _cell_size(self) -> Array | None:
        """The edges of one cell in millimetres, if the structure itself states them."""
        return None

    @property
    def _extra_fields(self) -> int:
        """How many more fields than usual a sample holds in memory."""
        return 0

    def _graded_part(self, intensity: Intensity) -> tuple[str, float, float]:
        """The parameter that a grading scales, its part of the intensity, and that part's derivative by it."""
        name, size = next(iter(self.parameters.items()))
        return name, intensity.offset, intensity.offset / size

    def _plain(self) -> Self:
        """One cell of this kind, whatever its sizes."""
        lengths = dict.fromkeys(lengths_with_units(self), 0.01)
        return with_parameters(self.replace(cells=None) if has_cells(self) else self, lengths)

    def _intensity(self, draw: Draw) -> Intensity:
        grid, device = draw.grid, draw.device
        where = (np.ix_(*grid.centres()), grid.box, draw.seed)

        def on_device(values: Any) -> DeviceArray:
            if not np.all(np.isfinite(values)):
                raise InputError(f"{type(self).__name__} gave values that are not finite")
            return device.to_device(
                np.array(np.broadcast_to(values, grid.shape)).reshape(grid.kernel_shape), draw.dtype
            )

        def pull_back(weight: DeviceArray, _: float) -> Gradient:
            wanted = self.parameters.keys() & set(draw.free or ())
            slopes = self.derivatives(*where) if wanted else {}
            if missing := sorted(wanted - slopes.keys()):
                raise InputError(f"{type(self).__name__}.derivatives must give {', '.join(missing)} to calibrate it")
            return {name: float(device.to_host((weight * on_device(slopes[name])).sum(dtype=float))) for name in wanted}

        return Intensity(0.0, 1.0, on_device(self.intensity(*where)), pull_back)


def has_cells(part: object) -> bool:
    """Whether a structure repeats a designed cell."""
    return hasattr(part, "cells")


def plain_cell(structure: Structure) -> Structure:
    return structure._plain()


def graded_part(structure: Structure, intensity: Intensity) -> tuple[str, float, float]:
    return structure._graded_part(intensity)


def usually_fitted(structure: Structure) -> list[str]:
    return structure._usually_free


def extra_fields(structure: Structure) -> int:
    return structure._extra_fields


def cell_size(structure: Structure) -> Array | None:
    return structure._cell_size


def cells_of(structure: object, ndim: int) -> Array:
    return cell_counts(getattr(structure, "cells", None), ndim)


class Cone(Structure):
    """The paper's τ − distance, where τ is `_share` times the first parameter."""

    _share: ClassVar[float] = 1.0
    _random: ClassVar[bool] = False

    @abstractmethod
    def _distance(self, draw: Draw) -> DeviceArray | None: ...

    def _intensity(self, draw: Draw) -> Intensity:
        name, size = next(iter(self.parameters.items()))
        if self._random:
            distance = self._distance(draw)
        else:
            distance = _remembered_distance(self.model_copy(update={name: 1.0}), timeless(draw))
        return Intensity(self._share * size, -1.0, distance, lambda _, total: {name: self._share * total})


def timeless(draw: Draw) -> Draw:
    """The key under which to remember a field that is the same in every sample."""
    return replace(draw, seed=0, stream=0, smoothing=0.0, depth=np.inf, free=None, averaged=False)


@cached_on_device(2)
def _remembered_distance(cone: Cone, draw: Draw) -> DeviceArray | None:
    return cone._distance(draw)


def cell_counts(cells: tuple[int, ...] | None, ndim: int) -> Array:
    if cells is not None and len(cells) != ndim:
        raise InputError(f"a {ndim}D sample needs {ndim} counts of cells, not {len(cells)}")
    return np.ones(ndim, int) if cells is None else np.array(cells)


def tiled(field: Array, cells: tuple[int, ...] | None, draw: Draw) -> DeviceArray:
    """The voxel centres' values, from a smooth field over one cell."""
    grid = draw.grid
    sampled = interpolated(field, cell_counts(cells, grid.ndim), grid.shape)
    return draw.device.to_device(sampled.reshape(grid.kernel_shape), draw.dtype)
