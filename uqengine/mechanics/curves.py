"""What is read off a solved load path. Results stay plain arrays until needed, since datasets are slow to build."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr

from uqengine.grid import Grid
from uqengine.mechanics.loads import LoadPath
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.variables import described
from uqkernels.arrays import Array

OFFSET_STRAIN = 0.002
_MOST_DOUBT = 0.1
Result = dict[str, Any]
"""Arrays and numbers under the names of the store, and the `device`."""

CURVES = {
    **dict.fromkeys(("strain", "stress", "tangent_modulus"), ("step",)),
    **dict.fromkeys(("stress_tensor", "strain_tensor"), ("step", "component")),
}


def _slope(rise: Any, run: Any) -> Array:
    """NaN where the strain stands still."""
    return np.asarray(rise / np.where(np.abs(run) > 1e-15, run, np.nan))


def gauged_modulus(path: LoadPath, strain: Array, stress: Array) -> float:
    return float(_slope(stress @ path.stress_gauge, strain @ path.strain_gauge))


def offset_yield(strain: Array, stress: Array, modulus: float) -> float:
    """The size of the stress where the curve first meets the elastic line shifted by 0.2 %.

    It is NaN if the curve ends before, or if its steps are too long to place that point within a tenth.
    """
    stress = np.append(0.0, stress)
    lasting = np.abs(np.append(0.0, strain) - stress / modulus)
    beyond = np.flatnonzero(lasting >= OFFSET_STRAIN)
    if not beyond.size:
        return np.nan
    around, after = slice(beyond[0] - 1, beyond[0] + 1), slice(beyond[0], beyond[0] + 2)
    # A curve that flattens runs above its chord, and below the next step's line.
    chord = abs(float(np.interp(OFFSET_STRAIN, lasting[around], stress[around])))
    rise, run = np.diff(np.abs(stress[after])).sum(), np.diff(lasting[after]).sum()
    slope = rise / run if rise > 0 and run > 0 else 0
    bound = abs(stress[beyond[0]]) - slope * (lasting[beyond[0]] - OFFSET_STRAIN)
    return chord if bound <= (1 + _MOST_DOUBT) * chord else np.nan


def curve_of(path: LoadPath, strains: Array, stresses: Array, modulus: float) -> Result:
    strain, stress = strains @ path.strain_gauge, stresses @ path.stress_gauge
    return {
        "strain": strain,
        "stress": stress,
        "tangent_modulus": _slope(np.diff(stress, prepend=0), np.diff(strain, prepend=0)),
        "stress_tensor": stresses,
        "strain_tensor": strains,
        "converged": np.isfinite(stress),
        "young_modulus": modulus,
        "yield_strength": offset_yield(strain, stress, modulus) if modulus else np.nan,
    }


def elastic_curve(path: LoadPath, stiffness: Array) -> Result:
    """The curve of a linear material, from its stiffness alone."""
    free = scipy.linalg.null_space(path.held) if len(path.held) else np.eye(6)
    compliance = free @ np.linalg.solve(free.T @ stiffness @ free, free.T)
    changes = np.array(
        [(leg.strain + compliance @ (leg.stress - stiffness @ leg.strain)) / leg.steps for leg in path.legs]
    )
    first = changes[changes.any(axis=1).argmax()]
    strains = np.repeat(changes, [leg.steps for leg in path.legs], axis=0).cumsum(axis=0)
    return curve_of(path, strains, strains @ stiffness, gauged_modulus(path, first, stiffness @ first))


def as_dataset(result: Mapping[str, Any], grid: Grid) -> xr.Dataset:
    """Of a curve, or of a stiffness."""
    components, values = list(COMPONENTS), dict(result)
    attrs = {"device": values.pop("device")}
    dims: dict[str, tuple[str, ...]] = {"stiffness": ("i", "j")}
    coordinates: dict[str, Any] = {"i": components, "j": components}
    if "stiffness" not in result:
        dims = {
            **CURVES,
            "converged": ("step",),
            "local_stress": ("component", *grid.dims),
            "plastic_strain": grid.dims,
        }
        coordinates = {"step": np.arange(1, len(result["stress"]) + 1), "component": components}
    if "local_stress" in result:
        coordinates |= zip(grid.dims, grid.centres(), strict=True)
    dataset = xr.Dataset({name: (dims.get(name, ()), value) for name, value in values.items()}, coordinates, attrs)
    if "stiffness" in result:
        dataset["stiffness"].attrs["dimensions"] = grid.ndim
    return described(dataset)


def failure_reason(result: Mapping[Any, Any]) -> str:
    """Empty if the result converged."""
    converged = np.asarray(result["converged"])
    if converged.all():
        return ""
    what = f"step {converged.argmin() + 1}" if converged.ndim else "the stiffness"
    return (
        f"{what} did not converge; raise max_iterations, or start anew with precision 'float64' or a looser tolerance"
    )
