"""Load directions: their labels, the ten that cover a cubic material, and Young's modulus along any direction."""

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
    """Ten uniaxial loads that cover the standard triangle between [1 0 0], [1 1 0] and [1 1 1].

    In a material with cubic symmetry, every direction is equivalent to one in this triangle.

    Args:
        strain: The final strain of each load: 0.01 is 1 %.
        steps: The number of equal load steps.

    Returns:
        A list of ten `Uniaxial` loads.

    Example:
        >>> [load.label for load in uq.symmetry_triangle()][:2]
        ['[1 0 0]', '[3 1 0]']
    """
    nodes = [np.array([3, j, k]) // math.gcd(3, j, k) for k in range(4) for j in range(k, 4)]
    return [Uniaxial(direction=node.tolist(), strain=strain, steps=steps) for node in nodes]


class _Triangle(Definition):
    """Ten uniaxial loads that together cover all directions of a material with cubic symmetry."""

    kind: Literal["symmetry_triangle"]
    strain: SmallStrain = USUAL_STRAIN
    """The final strain of each load: 0.01 is 1 %."""
    steps: Steps = USUAL_STEPS
    """The number of equal load steps."""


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
        raise InputError(f'{given!r} is not a direction; write one as "[1 1 0]"') from None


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
    """Young's modulus under uniaxial stress along any direction. For a 2D image it is the plane-strain modulus.

    Args:
        stiffness: A 6×6 stiffness matrix, or the stiffness matrices of a study's samples.
        directions: One direction, such as (1, 1, 0) or "[1 1 0]", or a list of directions or of uniaxial loads.

    Returns:
        The moduli, in the unit of the stiffness. A list of directions adds the dimension `load`. The modulus is zero in
        a direction that has no load path.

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
