"""Drawing samples of a model."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError, ResultWarning
from uqengine.microstructure.draw import Draw, checked_seed
from uqengine.microstructure.grading import unmatched_axes
from uqengine.microstructure.hybrid import Model, is_printed
from uqengine.microstructure.model import FittableModel, RandomModel, partial_sample, sharp_sample
from uqengine.microstructure.multiphase import MultiPhase
from uqengine.microstructure.parameters import scales_of
from uqengine.microstructure.plausibility import model_warnings
from uqengine.microstructure.resampling.model import NOTHING_TO_FIT, Resampled, check_grid
from uqengine.microstructure.structures.base import Structure, extra_fields
from uqengine.resources import working_on
from uqengine.variables import attributes
from uqengine.voxels.boundary import sample_mark
from uqengine.voxels.grid import Grid, block_sums
from uqkernels.arrays import Array

_ENOUGH_VOXELS, _MOST_REFINED = 96**3, 4


def checked_model(model: Any) -> RandomModel:
    if not isinstance(model, RandomModel):
        raise InputError(f"model should be a Model, a MultiPhase or Resampled, not {type(model).__name__}")
    return model


def checked_fittable(model: Any) -> FittableModel:
    if not isinstance(model := checked_model(model), FittableModel):
        raise InputError(NOTHING_TO_FIT)
    return model


def sampling_memory(model: RandomModel, grid: Grid) -> float:
    if isinstance(model, Resampled):  # Each voxel lies in many patches.
        return float(grid.size) * (700 if model.structure is None else 40) + 30.0 * sum(
            math.prod(s.shape) for s in model.scans
        )
    parts = model.fields if isinstance(model, MultiPhase) else [getattr(model, "structure", None)]
    extra = sum(extra_fields(part) for part in parts if isinstance(part, Structure))
    extra += 16 * is_printed(model)
    return float(grid.size) * (4 * extra + (24 + 8 * len(parts) if isinstance(model, MultiPhase) else 20))


def draw_labels(model: RandomModel, grid: Grid, seed: int, device: str) -> Array:
    with working_on(device, sampling_memory(model, grid), f"a sample of {grid.shape} voxels") as chosen:
        return chosen.to_host(sharp_sample(model, Draw(grid, seed, chosen))).reshape(grid.shape)


def _refinement(grid: Grid) -> int:
    """Shares are exact for a flat surface only, so a coarse grid's come from a finer one."""
    return min(
        math.ceil((_ENOUGH_VOXELS / grid.size) ** (1 / max(1, sum(n > 1 for n in grid.shape))) - 1e-9), _MOST_REFINED
    )


def draw_shares(model: RandomModel, grid: Grid, seed: int, device: str) -> Array:
    block = [_refinement(grid) if n > 1 and not isinstance(model, Resampled) else 1 for n in grid.shape]
    fine = Grid.of(np.multiply(grid.shape, block), np.divide(grid.spacing, block))
    with working_on(device, sampling_memory(model, fine) + 4 * fine.size, f"a sample of {grid.shape} voxels") as chosen:
        shares = partial_sample(model, Draw(fine, seed, chosen)).reshape(fine.shape)
        if fine.size != grid.size:
            shares = block_sums(shares, block) / np.float32(math.prod(block))
        return chosen.to_host(shares)


def draw_image(model: RandomModel, grid: Grid, seed: int, device: str, partial_volume: bool) -> Array:
    return (draw_shares if partial_volume else draw_labels)(model, grid, seed, device)


def check_drawable(model: RandomModel, grid: Grid, partial_volume: bool = False) -> None:
    """Raises now, on a tiny grid of the same box, what drawing a sample would raise later."""
    if isinstance(model, Resampled):
        check_grid(model, grid)
    else:
        draw_image(model, Grid.of((4,) * grid.ndim, grid.box), 0, "cpu", partial_volume)


def sample(
    model: RandomModel,
    shape: int | Sequence[int],
    seed: int = 0,
    *,
    partial_volume: bool = False,
    spacing: Sequence[float] | None = None,
    device: str = "auto",
) -> xr.DataArray:
    """Draws one random sample of a model. The same seed gives the same material at every resolution.

    Args:
        model: A `Model`, a `MultiPhase` or a `Resampled` model.
        shape: The number of voxels: n for a cube, (nx, ny, nz), or (nx, ny) for a plane section.
        seed: The random seed, which is a non-negative integer.
        partial_volume: If true, each voxel holds its solid fraction. Otherwise it holds the label at its centre.
        spacing: The voxel's edge lengths, in any one unit. They are needed only if they are unequal.
        device: "cpu", "cuda", or "auto", which takes a GPU if one works.

    Returns:
        An image of uint8 labels or float32 solid fractions. Its coordinates x, y and z are fractions of the box's
        longest edge. The image is periodic unless the model is graded.

    Example:
        >>> model = uq.Model(structure=uq.Octet(thickness=0.165), noise=uq.Matern(length=0.04), alpha=0)
        >>> round(float(uq.sample(model, 16, partial_volume=True).mean()), 2)
        0.28
    """
    grid = Grid.of(shape, spacing)
    image = draw_image(checked_model(model), grid, checked_seed(seed), device, partial_volume)
    for message in model_warnings(model, grid, partial_volume):
        warnings.warn(message, ResultWarning, stacklevel=2)
    mark = sample_mark(grid.shape, unmatched_axes(model, grid.ndim))
    return grid.field(image, "phase").assign_attrs(attributes("phase") | mark)


def match_fraction(
    model: RandomModel,
    volume_fraction: float,
    shape: int | Sequence[int] = 64,
    *,
    samples: int = 8,
    partial_volume: bool = False,
    spacing: Sequence[float] | None = None,
    device: str = "auto",
) -> Model:
    """Adjusts the size of a model's structure so that its samples have a given mean solid fraction.

    The size is the structure's first parameter, such as its thickness, level or radius. For labels without noise, the
    solid fraction changes in jumps, and the nearest attainable one is taken.

    Args:
        model: A `Model` whose structure has a size.
        volume_fraction: The required solid fraction, between 0 and 1.
        shape: The number of voxels of the samples that are measured.
        samples: How many samples are averaged. Their seeds count from 0.
        partial_volume: Whether those samples have partial volumes, as in `sample`.
        spacing: The voxel's edge lengths, in any one unit. They are needed only if they are unequal.
        device: "cpu", "cuda", or "auto", which takes a GPU if one works.

    Returns:
        A copy of the model with the new size.

    Example:
        >>> model = uq.Model(structure=uq.Octet(thickness=0.3), noise=uq.Matern(length=0.04), alpha=0.01)
        >>> round(uq.match_fraction(model, 0.2, shape=24, samples=2).parameters["thickness"], 2)
        0.13
    """
    from scipy.optimize import brentq

    if not isinstance(model, Model) or not model.structure.parameters:
        raise InputError("match_fraction needs a Model whose structure has a size")
    if not 0 < volume_fraction < 1 or samples < 1:
        raise InputError(f"volume_fraction must lie between 0 and 1, not {volume_fraction}, and samples be positive")
    grid, (name, size) = Grid.of(shape, spacing), next(iter(model.structure.parameters.items()))
    scale, misses = scales_of(model)[name], {}

    def miss(theta: float) -> float:
        if theta not in misses:
            sized = model.replace(**{name: scale.value(theta)})
            fractions = [draw_image(sized, grid, seed, device, partial_volume).mean() for seed in range(samples)]
            misses[theta] = float(np.mean(fractions)) - volume_fraction
        return misses[theta]

    start = scale.theta(size)
    for width in 0.125 * 2.0 ** np.arange(9):
        likelier = width if miss(start) < 0 else -width
        for end in (start + likelier, start - likelier):
            if miss(start) * miss(end) <= 0:
                brentq(miss, start, end, xtol=1e-5)
                return model.replace(**{name: scale.value(min(misses, key=lambda theta: abs(misses[theta])))})
    raise InputError(f"no {name} gives a volume fraction of {volume_fraction}")
