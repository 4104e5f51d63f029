"""What sampling, calibration and studies need of a random model of a material."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from uqengine.definition import suggestion
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Gradient
from uqengine.microstructure.noise import Matern
from uqengine.microstructure.parameters import (
    HasParameters,
    with_parameters,
)
from uqengine.voxels.grid import Grid
from uqkernels.arrays import DeviceArray


@dataclass(frozen=True)
class Relaxation:
    """A sample with smooth indicators of the model's `described_labels`."""

    phases: list[DeviceArray]
    pull_back: Callable[[list[DeviceArray]], Gradient]
    """From a weight for each phase, which it may overwrite, the derivatives of Σ weight·phase."""


class RandomModel(HasParameters):
    """What sampling and studies need of a model. They reach its own methods by the functions below."""

    @property
    @abstractmethod
    def labels(self) -> tuple[int, ...]:
        """Those that a sample may hold."""

    @abstractmethod
    def _sharp(self, draw: Draw) -> DeviceArray: ...

    @abstractmethod
    def _partial(self, draw: Draw) -> DeviceArray:
        """Each voxel's share of label 1, of two."""

    @property
    def _millimetres(self) -> float | None:
        """Of the box's longest edge, if the model says."""
        return None

    def replace(self, **changes: Any) -> Self:
        """A new model with these parameters or parts changed."""
        parts = {name: changes.pop(name) for name in type(self).model_fields if name in changes}
        model = super().replace(**parts) if parts else self
        for name in changes:
            if name not in model.parameters:
                raise InputError(f"the model has no parameter {name!r}; {suggestion(name, model.parameters)}")
        return with_parameters(model, changes) if changes else model


class FittableModel(RandomModel):
    """What a calibration or a design needs too: samples that can be differentiated by the parameters."""

    @property
    @abstractmethod
    def _usually_free(self) -> list[str]: ...

    @abstractmethod
    def _check_identifiable(self, free: Collection[str]) -> None: ...

    @abstractmethod
    def _smooth(self, draw: Draw) -> Relaxation: ...

    @abstractmethod
    def _slope(self, grid: Grid) -> float:
        """Roughly, the size of the intensity's gradient at the interface."""


def box_size(model: RandomModel) -> float | None:
    """The longest edge in millimetres, if the model says."""
    return model._millimetres


def usually_free(model: FittableModel) -> list[str]:
    return model._usually_free


def check_identifiable(model: FittableModel, free: Collection[str]) -> None:
    model._check_identifiable(free)


def sharp_sample(model: RandomModel, draw: Draw) -> DeviceArray:
    return model._sharp(draw)


def partial_sample(model: RandomModel, draw: Draw) -> DeviceArray:
    return model._partial(draw)


def smooth_sample(model: FittableModel, draw: Draw) -> Relaxation:
    return model._smooth(draw)


def smoothing_for(model: FittableModel, grid: Grid, averaged: bool = False) -> float:
    """The paper's ε = h², for a cube of voxels and an intensity that is about a distance.

    Only voxels within ε of the threshold feed the gradient. A steep intensity or a flat box would leave
    too few, so there ε grows to keep the step as wide, in voxels, as in the paper's case.
    For partial volumes, the step has the variance of a ramp across one voxel.
    """
    if averaged:
        return float(np.sqrt(np.mean(np.square(grid.spacing))) / np.pi * model._slope(grid))
    return float(min(grid.spacing) / grid.size ** (1 / 3) * max(1.0, model._slope(grid) / 2))


def described_labels(model: RandomModel) -> Sequence[int]:
    """Of two phases, one says it all."""
    return model.labels[1:] if len(model.labels) == 2 else model.labels


def check_noise_identifiable(noise: Matern, free: Collection[str]) -> None:
    stretches = {name for name in noise.parameters if name.startswith("lengthscale")}
    if stretches and {"length", *stretches} <= set(free):
        raise InputError("length and all the lengthscales cannot be told apart, since only their products count")
    if not stretches and any(name.startswith("rotation") for name in free):
        raise InputError("a rotation changes nothing without lengthscales")
