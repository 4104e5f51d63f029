"""What a structure or a noise is asked for, and what it answers."""

import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import IntEnum
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy.special import ndtri

from uqengine.errors import InputError
from uqengine.microstructure.parameters import Parametric, in_box
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device

Gradient = dict[str, float]
Function = TypeVar("Function", bound=Callable[..., Any])


class Family(IntEnum):
    """Each use of a study's seed draws from a family of its own. Families from 2³³ on vary the parameters."""

    STUDY = 0
    CALIBRATION = 1
    INTERVALS = 2
    DESIGN = 3
    DESIGN_CHECK = 4
    CURVATURE = 5
    CELLS = 6
    ROUNDING = 7


class Stream(IntEnum):
    """The random fields of one sample. Its noises take the streams from 0."""

    MEMBERS = 1000
    WAVINESS = 1001


def checked_seed(seed: Any) -> int:
    try:
        whole = operator.index(np.asarray(seed).item())
    except (TypeError, ValueError):
        whole = -1
    if not 0 <= whole < 2**63:
        raise InputError(f"a seed is a whole number from 0 to 2^63 - 1, not {seed!r}")
    return whole


def derived_seeds(seed: int, family: int, numbers: range) -> Array:
    """The seeds of numbered samples. They have 48 bits, so that spreadsheets and JSON keep every digit."""
    start = np.random.Philox(key=np.array([seed, 2**32 + family], np.uint64), counter=numbers.start)
    return np.asarray(start.random_raw(4 * len(numbers))[::4] >> np.uint64(16), np.int64)


@dataclass(frozen=True)
class Draw:
    grid: Grid
    seed: int
    device: Device
    dtype: Any = np.float32
    stream: int = 0
    """Tells apart the fields of one sample."""
    smoothing: float = 0.0
    """ε, the width of the smooth step (1 + tanh(u/ε))/2."""
    depth: float = math.inf
    """Where an intensity is below −depth, its exact value cannot matter."""
    free: Collection[str] | None = None
    """The parameters whose gradient will be asked for, or None for a sample that is not calibrated."""
    averaged: bool = False
    """Whether a smooth sample stands for partial volumes, and not for the labels of the voxels' centres."""

    def uniforms(self, count: int) -> Array:
        """Numbers in (0, 1). Raw Philox words, since NumPy's distributions may change between versions."""
        words = np.random.Philox(key=np.array([self.seed, int(self.stream)], np.uint64)).random_raw(count)
        return np.asarray(((words >> np.uint64(12)) + 0.5) * 2.0**-52)

    def normals(self, shape: tuple[int, ...]) -> Array:
        return np.asarray(ndtri(self.uniforms(math.prod(shape))).reshape(shape))


def cached_on_device(most: int) -> Callable[[Function], Function]:
    """Takes the place of `lru_cache` for a function that returns device arrays. Its last argument is a `Draw`."""

    def decorate(function: Function) -> Function:
        return cast(Function, wraps(function)(lambda *given: given[-1].device.cached(function, most)(*given)))

    return decorate


@dataclass(frozen=True)
class Intensity:
    """The field offset + factor·values, with |values| if `folded`. Without `values` it is constant."""

    offset: float
    factor: float
    values: DeviceArray | None
    pull_back: Callable[[DeviceArray, float], Gradient]
    """From a weight w and its sum, the derivatives of Σ w·intensity."""
    folded: bool = False


class IntensityField(Parametric):
    """A structure or a noise."""

    @abstractmethod
    def _intensity(self, draw: Draw) -> Intensity: ...

    @abstractmethod
    def _slope(self, grid: Grid) -> float: ...


def intensity_of(field: IntensityField, draw: Draw) -> Intensity:
    return in_box(field, None)._intensity(draw)


def slope_of(field: IntensityField, grid: Grid) -> float:
    """Roughly, the size of the intensity's gradient at the interface."""
    return field._slope(grid)
