"""A thickness or level that varies across the box."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from uqengine.definition import FrozenDict
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Gradient, Intensity, cached_on_device
from uqengine.microstructure.structures.base import Structure, graded_part, timeless
from uqengine.voxels.grid import AXES
from uqkernels.arrays import Array, DeviceArray

_FORMS = 'should be a table such as {"z": [0.7, 1.3]}, or an array of factors with one dimension for each axis'


def _as_tuples(factors: Any, dimensions: tuple[int, ...]) -> Any:
    try:
        array = np.asarray(factors, float)
    except (TypeError, ValueError):
        raise InputError(_FORMS) from None
    if array.ndim not in dimensions or array.size < 2:
        raise InputError(_FORMS)
    if not (np.isfinite(array) & (array > 0)).all():
        raise InputError("the factors must be positive and finite")

    def nested(values: Any) -> Any:
        return tuple(map(nested, values)) if isinstance(values, list) else values

    return nested(array.tolist())


def _checked(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return None if given is None else _as_tuples(given, (2, 3))
    if unknown := [axis for axis in given if axis not in tuple(AXES)]:
        raise InputError(f"{unknown[0]!r} is not an axis; use x, y or z")
    return FrozenDict({axis: _as_tuples(factors, (1,)) for axis, factors in given.items()}) or None


Grading = Annotated[Any, BeforeValidator(_checked, json_schema_input_type=dict[str, list[float]] | list[Any] | None)]


def check_gradable(structure: Structure) -> None:
    name, size = next(iter(structure.parameters.items()), ("", 0))
    if name not in ("thickness", "level", "relative_density", "radius") or "kind" not in type(structure).model_fields:
        raise InputError(f"a grading scales a thickness or a level, and {type(structure).__name__} has neither")
    if not size:
        raise InputError(f"a grading scales the {name}, so that must not be zero")


def factors_of(grading: Any, ndim: int) -> Array:
    """At evenly spaced points from face to face, with one dimension for each axis."""
    if isinstance(grading, Mapping):
        if ndim == 2 and "z" in grading:
            raise InputError("the grading is along z, but the shape is 2D")
        return np.asarray(np.prod(np.broadcast_arrays(*np.ix_(*(grading.get(a, [1.0]) for a in AXES[:ndim]))), axis=0))
    if np.ndim(grading) != ndim:
        raise InputError(f"the grading's array is {np.ndim(grading)}D, but the shape is {ndim}D")
    return np.array(grading)


def graded_axes(model: object, ndim: int) -> list[int]:
    """Those along which a model's grading varies."""
    if (grading := getattr(model, "grading", None)) is None:
        return []
    factors = factors_of(grading, ndim)
    return [axis for axis in range(ndim) if np.ptp(factors, axis=axis).any()]


def unmatched_axes(model: object, ndim: int) -> list[int]:
    """Those along which the grading differs between the two faces, so that a sample is not periodic."""
    axes = graded_axes(model, ndim)
    factors = factors_of(getattr(model, "grading", None) or {}, ndim)
    return [axis for axis in axes if np.ptp(factors.take([0, -1], axis), axis=axis).any()]


@cached_on_device(2)
def _excess(grading: Any, draw: Draw) -> DeviceArray:
    """Each voxel's factor, less 1."""
    field = factors_of(grading, draw.grid.ndim) - 1
    for axis, count in enumerate(draw.grid.shape):
        places, points = (np.arange(count) + 0.5) / count, np.linspace(0, 1, field.shape[axis])
        weights = np.array([np.interp(places, points, unit) for unit in np.eye(len(points))])
        field = np.moveaxis(np.tensordot(field, weights, (axis, 0)), -1, axis)
    return draw.device.to_device(field.reshape(draw.grid.kernel_shape), draw.dtype)


def graded(structure: Structure, intensity: Intensity, grading: Any, draw: Draw) -> Intensity:
    excess, (name, part, slope) = _excess(grading, timeless(draw)), graded_part(structure, intensity)
    values = float(part) * excess
    if intensity.values is not None:
        values += float(intensity.factor) * intensity.values

    def pull_back(weight: DeviceArray, total: float) -> Gradient:
        gradient = intensity.pull_back(weight, total)
        return gradient | {
            name: gradient[name] + slope * float(draw.device.to_host((weight * excess).sum(dtype=float)))
        }

    return Intensity(intensity.offset, 1.0, values, pull_back)
