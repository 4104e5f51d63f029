"""From a study's stored results to the surface that bounds the safe stresses."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from uqengine.analyses.buckling.analysis import CRITICAL_STRESS
from uqengine.analyses.declaration import Status
from uqengine.analyses.yield_surface.cap import hull_function
from uqengine.analyses.yield_surface.fitting import YieldFunction, fitted
from uqengine.analyses.yield_surface.states import STATES, components
from uqengine.analyses.yield_surface.symmetry import CUBIC
from uqengine.errors import InputError
from uqengine.mechanics.voigt import dyad
from uqengine.variables import STRENGTH
from uqkernels.arrays import Array

SURFACE_STRENGTH, STATE = "multiaxial_strength", "stress_state"
POINTS, NORMALS, SYMMETRY, CAP = (
    "yield_surface_stress",
    "yield_surface_normal",
    "yield_surface_symmetry",
    "buckling_cap_stress",
)
MOST_MISFIT = 0.08


class Envelope(NamedTuple):
    yielding: YieldFunction
    buckling: Callable[[Array], Array] | None

    def __call__(self, stress: Array) -> Array:
        """The utilisation of stresses [n, component] that are not zero."""
        return np.maximum(self.yielding(stress), self.buckling(stress)) if self.buckling else self.yielding(stress)


def dimensions_of(results: xr.Dataset) -> int:
    return 3 if "hydrostatic" in results[STATE].values.tolist() else 2


def _done(results: xr.Dataset, name: str, status: str) -> Array:
    """[sample, ...]."""
    values = results[name].values[results[status].values == Status.DONE]
    if not len(values):
        raise InputError(f"no sample's {name.rpartition('_')[0].replace('_', ' ')} is solved; see uqengine status")
    return np.asarray(values)


@lru_cache(maxsize=8)
def _remembered_fit(points: bytes, normals: bytes, symmetry: bytes, ndim: int) -> YieldFunction:
    active = components(ndim)
    on_active = CUBIC[:, active][:, :, active]
    stresses, slopes = (np.frombuffer(own).reshape(-1, 6)[:, active] for own in (points, normals))
    slopes = slopes / (slopes * stresses).sum(axis=1, keepdims=True)
    return fitted(stresses, slopes, on_active[np.frombuffer(symmetry, bool)], CUBIC if ndim == 3 else None)


def mean_shape(results: xr.Dataset) -> YieldFunction:
    """Fitted to the samples' mean points and normals, before any correction."""
    points, normals, symmetry = (_done(results, name, "yield_surface_status") for name in (POINTS, NORMALS, SYMMETRY))
    counts = np.isfinite(points).all(axis=2).sum(axis=0)
    if not counts.any():
        raise InputError("the material has no load path for some stresses, so it has no yield surface")
    points, normals = (np.nansum(own, axis=0)[counts > 0] / counts[counts > 0, None] for own in (points, normals))
    shared = (symmetry != 0).all(axis=0)
    return _remembered_fit(points.tobytes(), normals.tobytes(), shared.tobytes(), dimensions_of(results))


def _uniaxial_loads(results: xr.Dataset) -> list[int]:
    return np.flatnonzero(results["direction"].notnull().all("axis")).tolist() if "direction" in results.coords else []


def _anchors(results: xr.Dataset, values: xr.Dataset) -> Array:
    """The headline strengths as stresses. Along a uniaxial load, that load's own yield strength counts."""
    strengths = dict(zip(results[STATE].values.tolist(), values[SURFACE_STRENGTH].values.tolist(), strict=True))
    if not all(strength > 0 for strength in strengths.values()):
        raise InputError("the strength is missing or zero under some stress state; see uqengine status")
    pairs = [(dyad(results["direction"].values[n]), values[STRENGTH].values[n]) for n in _uniaxial_loads(results)]
    pairs = sorted((pair for pair in pairs if pair[1] > 0), key=lambda pair: pair[1])
    pairs += [(STATES[label], strength) for label, strength in strengths.items()]
    first = [n for n, (state, _) in enumerate(pairs) if not any(np.allclose(state, other) for other, _ in pairs[:n])]
    return np.array([pairs[n][0] * pairs[n][1] for n in first])


def _cap(results: xr.Dataset, values: xr.Dataset, fallback: float) -> Array:
    """The mean buckling stresses. Each load's gets its own correction, and the rest get the lowest of those."""
    points, loads = _done(results, CAP, "buckling_cap_status").mean(axis=0), _uniaxial_loads(results)
    if not np.abs(points).max(axis=1).all():
        raise InputError("the material buckles under any load in some direction, so it has no safe stresses")
    first = len(points) - len(loads)
    ratios = values[CRITICAL_STRESS].values[loads] / np.abs(points[first:, :3].sum(axis=1))
    factors = np.full(len(points), min(ratios[np.isfinite(ratios)], default=fallback))
    factors[first:] = np.where(np.isfinite(ratios), ratios, factors[first:])
    return np.asarray(factors[:, None] * points)


def envelope(results: xr.Dataset, values: xr.Dataset, cap_factor: float = 1.0) -> Envelope:
    """`results` are as stored, at one point of a sweep. The envelope passes through the headline `values`.

    `cap_factor` scales the buckling stresses if `values` has none.
    """
    active = components(dimensions_of(results))
    yielding = mean_shape(results).through(_anchors(results, values)[:, active])
    return Envelope(yielding, hull_function(_cap(results, values, cap_factor)[:, active]) if CAP in results else None)
