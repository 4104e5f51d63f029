"""Directions: their labels, the ten that stand for all in a cubic material, and Young's modulus along any."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import AfterValidator, BeforeValidator, PositiveFloat

from uqengine.definition import Definition, FrozenDict
from uqengine.errors import InputError
from uqengine.mechanics.curves import ROUNDING
from uqengine.mechanics.problem.loads import USUAL_STEPS, USUAL_STRAIN, AnyLoad, SmallStrain, Steps, Uniaxial
from uqengine.mechanics.voigt import OUT_OF_PLANE, dyad
from uqengine.variables import MODULUS, attributes
from uqkernels.arrays import Array


def symmetry_triangle(strain: float = USUAL_STRAIN, steps: int = USUAL_STEPS) -> list[Uniaxial]:
    """Ten loads on a regular grid between [1 0 0], [1 1 0] and [1 1 1]. Cubic symmetry gives all other directions.

    Args:
        strain: At the end of each, with 0.01 for 1 %.
        steps: How many equal steps lead there.

    Returns:
        The uniaxial loads.

    Example:
        >>> [load.label for load in uq.symmetry_triangle()][:2]
        ['[1 0 0]', '[3 1 0]']
    """
    nodes = [np.array([3, j, k]) // math.gcd(3, j, k) for k in range(4) for j in range(k, 4)]
    return [Uniaxial(direction=node.tolist(), strain=strain, steps=steps) for node in nodes]


class _Triangle(Definition):
    """Ten uniaxial loads, which stand for all directions in a cubic material."""

    kind: Literal["symmetry_triangle"]
    strain: SmallStrain = USUAL_STRAIN
    """At the end of each, with 0.01 for 1 %."""
    steps: Steps = USUAL_STEPS
    """How many equal steps lead there."""


def _expanded(loads: Any) -> Any:
    """A study file names the ten loads as one."""

    def entries(load: Any) -> list[Any]:
        if isinstance(load, Mapping) and re.search("symm|triang", str(load.get("kind")).lower()):
            triangle = _Triangle(**load)
            return symmetry_triangle(triangle.strain, triangle.steps)
        return [load]

    if isinstance(loads, Mapping):
        raise InputError("should be a list; in a study file, head each load with [[loads]]")
    return [entry for load in loads for entry in entries(load)] if isinstance(loads, list | tuple) else loads


Loads = Annotated[tuple[AnyLoad, ...], BeforeValidator(_expanded, json_schema_input_type=list[AnyLoad | _Triangle])]


def direction_of(given: Any) -> tuple[float, float, float]:
    """From numbers, or from a label such as "[1 1 0]"."""
    parts = re.split(r"[\s,]+", given.strip("[]() ")) if isinstance(given, str) else given
    try:
        return Uniaxial(direction=parts).direction
    except InputError:
        raise InputError(f'{given!r} is no direction; write one as "[1 1 0]"') from None


def label_of(given: Any) -> str:
    return Uniaxial(direction=direction_of(given)).label


def by_direction(given: Any, *other_keys: str) -> Any:
    if not isinstance(given, Mapping):
        raise InputError('should be a table by direction, such as {"[1 0 0]": 9.0}')
    return {key if key in other_keys else label_of(key): value for key, value in given.items()}


ModulusTable = Annotated[dict[str, PositiveFloat], BeforeValidator(by_direction), AfterValidator(FrozenDict)]


def moduli_along(stiffness: Array, directions: Sequence[Sequence[float]] | Array, plane_strain: bool = False) -> Array:
    """1/E = (n⊗n):C⁻¹:(n⊗n), from [..., i, j] to [..., direction]. NaN where the stiffness is, 0 without any."""
    dyads = np.array([dyad(direction) for direction in directions])
    if plane_strain:
        if np.abs(dyads[:, OUT_OF_PLANE]).max() > 1e-12:
            raise InputError("a direction leaves the x-y plane, but a 2D image is solved in plane strain")
        stiffness, dyads = (
            np.delete(np.delete(stiffness, OUT_OF_PLANE, -1), OUT_OF_PLANE, -2),
            np.delete(dyads, OUT_OF_PLANE, 1),
        )
    known = np.isfinite(stiffness).all(axis=(-2, -1), keepdims=True)
    values, axes = np.linalg.eigh(np.where(known, stiffness, np.eye(dyads.shape[1])))
    firm = (np.abs(values) > ROUNDING * np.abs(values).max(axis=-1, keepdims=True))[..., None, :]
    parts = (dyads @ axes) ** 2
    compliance = (parts / np.where(firm, values[..., None, :], np.inf)).sum(axis=-1)
    carried = np.where(firm, 0, parts).sum(axis=-1) < 1e-9
    return np.asarray(np.where(np.asarray(known)[..., 0], 1 / np.where(carried, compliance, np.inf), np.nan))


def is_plane(stiffness: xr.DataArray) -> bool:
    return stiffness.attrs.get("dimensions") == 2


def young_modulus(stiffness: Any, directions: Any) -> xr.DataArray:
    """Young's modulus under uniaxial stress along any direction. Of a 2D image it is that in plane strain.

    Args:
        stiffness: A 6×6 stiffness, or a study's many.
        directions: One, such as (1, 1, 0) or "[1 1 0]"; or a list of directions or of uniaxial loads.

    Returns:
        The moduli in the stiffness's unit; for a list, over `load`. A direction without a load path has zero.

    Example:
        >>> round(float(uq.young_modulus(np.diag([200, 200, 200, 100, 100, 100]), (1, 1, 0))))
        200
    """
    if not isinstance(stiffness, xr.DataArray) and np.shape(stiffness) == (6, 6):
        stiffness = xr.DataArray(stiffness, dims=("i", "j"))
    if not isinstance(stiffness, xr.DataArray) or not {"i", "j"} <= set(stiffness.dims):
        raise InputError("young_modulus needs a 6×6 stiffness, such as results.stiffness")
    single = isinstance(directions, str | Uniaxial) or all(isinstance(n, int | float | np.number) for n in directions)
    listed = [direction_of(getattr(one, "direction", one)) for one in ([directions] if single else directions)]
    moduli: xr.DataArray = xr.apply_ufunc(
        moduli_along,
        stiffness.compute(),
        input_core_dims=[["i", "j"]],
        output_core_dims=[["load"]],
        kwargs={"directions": listed, "plane_strain": is_plane(stiffness)},
    )
    moduli = moduli.assign_coords(load=[*map(label_of, listed)]).rename(MODULUS)
    return (moduli.isel(load=0) if single else moduli).drop_attrs(deep=False).assign_attrs(attributes(MODULUS))
