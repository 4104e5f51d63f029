"""The principal stresses around each voxel, averaged over the solid within a ball.

The fields stay on the device that solved the stresses.
"""

import itertools
import math
from collections.abc import Collection, Mapping

import numpy as np
import scipy.fft

from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.solver.results import PathResponse
from uqengine.mechanics.voigt import REVERSED_BY_MIRROR
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray
from uqkernels.library import library_of

_CHUNK = 100_000


def _ball(shape: list[int], spacing: Array, radius: float) -> Array:
    """About the first voxel of a periodic box. Its rim is grey, so that it grows smoothly with the radius."""
    reach = np.ceil(radius / spacing).astype(int)
    steps = np.ix_(*(np.arange(-n, n + 1) for n in reach))
    distance = np.sqrt(sum((step * h) ** 2 for step, h in zip(steps, spacing, strict=True)))
    width = np.sqrt(sum((step * h * h) ** 2 for step, h in zip(steps, spacing, strict=True)))
    width = np.divide(width, distance, out=np.full(distance.shape, radius), where=distance > 0)
    ball = np.zeros(shape, np.float32)
    wrapped = tuple(step % n for step, n in zip(steps, shape, strict=True))
    np.add.at(ball, wrapped, (0.5 + (radius - distance) / width).clip(0, 1))
    return ball


def _out_to_the_surface(field: DeviceArray, solid: DeviceArray, cut: Collection[int]) -> DeviceArray:
    """The peak lies on the surface, and not half a voxel inside. So a voxel there also counts the value on it."""
    xp = library_of(field).xp
    peaks = xp.where(solid >= 0.5, field, np.float32(np.nan))
    for axis, by in itertools.product(range(solid.ndim), (1, -1)):
        outside = xp.roll(solid, by, axis)
        crosses = (solid >= 0.5) & (outside < 0.5)
        if axis in cut:
            xp.moveaxis(crosses, axis, 0)[min(by, 0)] = False
        way = (solid[crosses] - 0.5) / (solid[crosses] - outside[crosses])
        on_surface = (1 - way) * field[crosses] + way * xp.roll(field, by, axis)[crosses]
        peaks[crosses] = xp.fmax(peaks[crosses], on_surface)
    return peaks


def padded_shape(grid: Grid, cut: Collection[int], length: float) -> list[int]:
    """With room for the ball beyond both faces of each axis that is `cut`."""
    return [
        scipy.fft.next_fast_len(n + 2 * _reach(grid, axis, length), real=True) if axis in cut else n
        for axis, n in enumerate(grid.shape)
    ]


def _reach(grid: Grid, axis: int, length: float) -> int:
    return math.ceil(length / 2 / grid.spacing[axis])


def _with_mirror_images(field: DeviceArray, grid: Grid, signs: Mapping[int, float], length: float) -> DeviceArray:
    """As far as the ball reaches. The field is multiplied by an axis's sign at each reflection across it."""
    to_device = library_of(field).to_device
    for axis, sign in signs.items():
        n, reach = grid.shape[axis], _reach(grid, axis, length)
        copy, place = np.divmod(np.arange(-reach, n + reach), n)
        factors = np.where(copy % 2, sign, 1).astype(field.dtype).reshape([-1] + [1] * (field.ndim - 1 - axis))
        field = field.take(to_device(np.where(copy % 2, n - 1 - place, place)), axis) * to_device(factors)
    return field


def principal_extremes(stress: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
    """The greatest and the least principal stress of [component, point], from the invariants and the Lode angle."""
    xp = library_of(stress).xp
    xx, yy, zz, yz, xz, xy = stress.astype(float)
    mean = (xx + yy + zz) / 3
    xx, yy, zz = xx - mean, yy - mean, zz - mean
    radius = xp.sqrt((xx**2 + yy**2 + zz**2 + 2 * (yz**2 + xz**2 + xy**2)) / 6)
    determinant = xx * yy * zz + 2 * yz * xz * xy - xx * yz**2 - yy * xz**2 - zz * xy**2
    angle = xp.arccos((determinant / (2 * radius**3).clip(1e-300)).clip(-1, 1)) / 3
    return mean + 2 * radius * xp.cos(angle), mean + 2 * radius * xp.cos(angle + 2 * math.pi / 3)


def stress_ratios(body: Body, state: PathResponse, length: float) -> tuple[DeviceArray, DeviceArray]:
    """The largest principal stress over the size of the applied one: under the load, and under its reverse.

    The stress tensor is averaged first: its errors on the voxels' steps cancel, and those of its size would not.
    """
    assert state.local_stress is not None
    grid, mirrored, library = body.grid, body.boundary.mirrored, library_of(state.local_stress)
    xp, fft = library.xp, library.fft
    solid = xp.zeros(grid.shape, np.float32)
    window = state.specimen.window if state.specimen else (...,)
    solid[window] = body.resident.solid[window]
    cut = range(grid.ndim) if state.specimen else mirrored
    shape = padded_shape(grid, cut, length)
    ball = fft.rfftn(library.to_device(_ball(shape, np.array(grid.spacing), length / 2)), shape)
    starts = [_reach(grid, axis, length) if axis in mirrored else 0 for axis in range(grid.ndim)]
    inside = tuple(slice(start, start + n) for start, n in zip(starts, grid.shape, strict=True))

    def summed(field: DeviceArray, signs: Mapping[int, float]) -> DeviceArray:
        spectrum = fft.rfftn(_with_mirror_images(field, grid, signs, length), shape)
        return fft.irfftn(spectrum * ball, shape)[inside]

    def signs_of(component: int) -> dict[int, float]:
        """A mirror keeps the components that it treats as it treats the load, and reverses the others."""
        loaded = np.abs(state.stress_tensor[0]).argmax()
        reverses = REVERSED_BY_MIRROR
        return {axis: 1.0 if reverses[axis, component] == reverses[axis, loaded] else -1.0 for axis in mirrored}

    amounts = summed(solid, dict.fromkeys(mirrored, 1.0))
    is_near = library.ndimage.maximum_filter(solid, 3, mode="wrap") >= 0.5
    centres = (solid >= 0.5) | (is_near & (amounts > 0.25))
    means = xp.stack([summed(part * (solid > 0), signs_of(n))[centres] for n, part in enumerate(state.local_stress)])
    means /= amounts[centres] * abs(float(state.stress[0]))
    extremes = xp.empty((2, means.shape[1]), np.float32)
    for start in range(0, means.shape[1], _CHUNK):
        greatest, least = principal_extremes(means[:, start : start + _CHUNK])
        extremes[:, start : start + _CHUNK] = xp.stack([greatest, -least])
    fields = xp.full((2, *grid.shape), np.nan, np.float32)
    for field, values in zip(fields, extremes, strict=True):
        field[centres] = values
    return _out_to_the_surface(fields[0], solid, cut), _out_to_the_surface(fields[1], solid, cut)
