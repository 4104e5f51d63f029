"""Drawing samples of a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from uqengine.errors import InputError
from uqengine.grid import Grid
from uqengine.microstructure.draw import Draw, checked_seed
from uqengine.microstructure.model import Model, RandomModel
from uqengine.microstructure.multiphase import MultiPhase
from uqengine.resources import working_on
from uqengine.variables import attributes
from uqkernels.arrays import Array


def checked_model(model: Any) -> RandomModel:
    if not isinstance(model, RandomModel):
        raise InputError(f"model should be a Model or a MultiPhase, not {type(model).__name__}")
    return model


def sampling_memory(model: RandomModel, grid: Grid) -> float:
    return float(grid.size) * (24 + 8 * len(model.fields) if isinstance(model, MultiPhase) else 20)


def draw_labels(model: RandomModel, grid: Grid, seed: int, device: str) -> Array:
    with working_on(device, sampling_memory(model, grid), f"a sample of {grid.shape} voxels") as chosen:
        return chosen.to_host(model._sharp(Draw(grid, seed, chosen))).reshape(grid.shape)


def check_drawable(model: RandomModel, grid: Grid) -> None:
    """Raises now, on a tiny grid of the same box, what drawing a sample would raise later."""
    draw_labels(model, Grid.of((4,) * grid.ndim, grid.box), 0, "cpu")


def sample(
    model: RandomModel,
    shape: int | Sequence[int],
    seed: int = 0,
    *,
    spacing: Sequence[float] | None = None,
    device: str = "auto",
) -> xr.DataArray:
    """The uint8 labels of one periodic sample. A seed is the same material at every resolution.

    `shape` is n, (nx, ny, nz) or (nx, ny); `spacing` gives the voxel's edges if they are unequal.
    """
    grid = Grid.of(shape, spacing)
    labels = draw_labels(checked_model(model), grid, checked_seed(seed), device)
    return grid.field(labels, "phase").assign_attrs(attributes("phase"))


def match_fraction(
    model: RandomModel,
    volume_fraction: float,
    shape: int | Sequence[int] = 64,
    *,
    samples: int = 8,
    spacing: Sequence[float] | None = None,
    device: str = "auto",
) -> Model:
    """The model whose structure's size (thickness, level, radius, …) gives this mean volume fraction.

    The mean is over the seeds 0 to `samples` − 1, at this shape. Without noise the fraction moves in jumps,
    and the nearest is taken.
    """
    from scipy.optimize import brentq

    if not isinstance(model, Model) or not model.structure.parameters:
        raise InputError("match_fraction needs a Model whose structure has a size")
    if not 0 < volume_fraction < 1 or samples < 1:
        raise InputError(f"volume_fraction must lie between 0 and 1, not {volume_fraction}, and samples be positive")
    grid, (name, size) = Grid.of(shape, spacing), next(iter(model.structure.parameters.items()))
    scale, misses = model._scales[name], {}

    def miss(theta: float) -> float:
        if theta not in misses:
            sized = model.replace(**{name: scale.value(theta)})
            fractions = [draw_labels(sized, grid, seed, device).mean() for seed in range(samples)]
            misses[theta] = float(np.mean(fractions)) - volume_fraction
        return misses[theta]

    start = scale.theta(size)
    for width in 0.125 * 2.0 ** np.arange(9):
        for end in (start + width, start - width)[:: 1 if miss(start) < 0 else -1]:
            if miss(start) * miss(end) <= 0:
                brentq(miss, start, end, xtol=1e-5)
                return model.replace(**{name: scale.value(min(misses, key=lambda theta: abs(misses[theta])))})
    raise InputError(f"no {name} gives a volume fraction of {volume_fraction}")
