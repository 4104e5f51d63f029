"""Random models of materials, and the two-phase hybrid level set."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqengine.definition import Definition, OneOf, suggestion
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Gradient, Intensity, intensity_of, slope_of
from uqengine.microstructure.noise import Matern
from uqengine.microstructure.parameters import FRACTION, HasParameters, Scale, in_box, scales_of, with_parameters
from uqengine.microstructure.structures import STRUCTURES
from uqengine.microstructure.structures.base import Structure, cell_size, cells_of, usually_fitted
from uqengine.microstructure.structures.gyroid import Gyroid
from uqengine.microstructure.structures.surface import thin_walls
from uqengine.microstructure.structures.uniform import Uniform
from uqengine.voxels.grid import Grid
from uqengine.voxels.lengths import Length, Millimetres
from uqkernels.arrays import Array, DeviceArray

_LARGEST_NOISE = 8.0


@dataclass(frozen=True)
class Relaxation:
    """A sample with smooth indicators of the model's `described_labels`."""

    phases: list[DeviceArray]
    pull_back: Callable[[list[DeviceArray]], Gradient]
    """From a weight for each phase, which it may overwrite, the derivatives of Σ weight·phase."""


class RandomModel(HasParameters):
    """What sampling, calibration and studies need of a model. They reach its own methods by the functions below."""

    @property
    @abstractmethod
    def labels(self) -> tuple[int, ...]:
        """Those that a sample may hold."""

    @property
    @abstractmethod
    def _usually_free(self) -> list[str]: ...

    @abstractmethod
    def _check_identifiable(self, free: Collection[str]) -> None: ...

    @abstractmethod
    def _sharp(self, draw: Draw) -> DeviceArray: ...

    @abstractmethod
    def _partial(self, draw: Draw) -> DeviceArray:
        """Each voxel's share of label 1, of two."""

    @abstractmethod
    def _smooth(self, draw: Draw) -> Relaxation: ...

    @abstractmethod
    def _slope(self, grid: Grid) -> float:
        """Roughly, the size of the intensity's gradient at the interface."""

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
        return model._with_parameters(changes) if changes else model


def box_size(model: RandomModel) -> float | None:
    """The longest edge in millimetres, if the model says."""
    return model._millimetres


def usually_free(model: RandomModel) -> list[str]:
    return model._usually_free


def check_identifiable(model: RandomModel, free: Collection[str]) -> None:
    model._check_identifiable(free)


def sharp_sample(model: RandomModel, draw: Draw) -> DeviceArray:
    return model._sharp(draw)


def partial_sample(model: RandomModel, draw: Draw) -> DeviceArray:
    return model._partial(draw)


def smooth_sample(model: RandomModel, draw: Draw) -> Relaxation:
    return model._smooth(draw)


def smoothing_for(model: RandomModel, grid: Grid) -> float:
    """The paper's ε = h², for a cube of voxels and an intensity that is about a distance.

    Only voxels within ε of the threshold feed the gradient. A steep intensity or a flat box would leave
    too few, so there ε grows to keep the step as wide, in voxels, as in the paper's case.
    """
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


class Model(RandomModel):
    """A designed shape with a rough surface.

    It has label 1 where (1 − α)·structure + α·noise ≥ 0, and label 0 elsewhere.

    Example:
        >>> model = uq.Model(structure=uq.Octet(thickness=0.165), noise=uq.Matern(length=0.04), alpha=0.02)
        >>> model.replace(thickness=0.2).parameters
        {'thickness': 0.2, 'alpha': 0.02, 'length': 0.04, 'nu': 2.0}
    """

    kind: Literal["hybrid"] = Field("hybrid", repr=False)
    structure: Annotated[Structure, OneOf(Structure, *STRUCTURES)]
    """The shape without its imperfections."""
    noise: Annotated[Matern, OneOf(Matern, Matern, usual="matern")]
    """The imperfections."""
    alpha: Length = Field(ge=0, le=1)
    """α, how rough: from 0 to 1. In a lattice's box of 4 mm, 0.02 moves the surface by about 80 µm, and "80 µm" may
    stand for it."""
    size: Annotated[Length, Field(gt=0)] | None = None
    """The box's longest edge, such as "4 mm" for one cell. It lets lengths have units. A `Surface` has its own."""

    def __repr_args__(self) -> Any:
        return [(name, value) for name, value in super().__repr_args__() if value is not None]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if clash := self.structure.parameters.keys() & {"alpha", *self.noise.parameters}:
            raise InputError(f"the structure's parameter {clash.pop()!r} has the name of one of the model's")
        size = self._millimetres
        vars(self).update(structure=in_box(self.structure, size), noise=in_box(self.noise, size))
        if isinstance(self.alpha, Millimetres):
            if not size or isinstance(self.structure, Uniform | Gyroid):
                raise InputError("alpha can be a length only in a model with a size, and not for Uniform or Gyroid")
            vars(self)["alpha"] = self.alpha / (size + self.alpha)
        return self

    @property
    def _millimetres(self) -> float | None:
        if self.size or (edges := cell_size(self.structure)) is None:
            return float(self.size) if self.size else None
        return float((edges * cells_of(self.structure, 3)).max())

    @property
    def parameters(self) -> dict[str, float]:
        return {**self.structure.parameters, "alpha": self.alpha, **self.noise.parameters}

    @property
    def labels(self) -> tuple[int, ...]:
        return (0, 1)

    @property
    def _scales(self) -> dict[str, Scale]:
        return {**scales_of(self.structure), "alpha": FRACTION, **scales_of(self.noise)}

    @property
    def _usually_free(self) -> list[str]:
        size = usually_fitted(self.structure)
        return [*size, "length"] if isinstance(self.structure, Uniform) else [*size, "alpha", "length"]

    def _check_identifiable(self, free: Collection[str]) -> None:
        if isinstance(self.structure, Uniform) and {"alpha", "level"} <= set(free):
            raise InputError(
                "alpha and level cannot be told apart, since only level·(1 − α)/α counts; free one of them"
            )
        families = {name for name in self.structure.parameters if name.startswith("family_")}
        if families and {"thickness", *families} <= set(free):
            raise InputError("thickness and all the families cannot be told apart, since only their products count")
        if self.alpha in (0, 1) and (
            idle := set(free) & (self.structure if self.alpha else self.noise).parameters.keys()
        ):
            raise InputError(f"{idle.pop()} changes nothing while alpha is {self.alpha:g}")
        check_noise_identifiable(self.noise, free)

    def _with_parameters(self, values: Mapping[str, float]) -> Self:
        parts = {"structure": with_parameters(self.structure, values), "noise": with_parameters(self.noise, values)}
        return Definition.replace(self, **parts, alpha=values.get("alpha", self.alpha))

    def _slope(self, grid: Grid) -> float:
        return math.hypot((1 - self.alpha) * slope_of(self.structure, grid), self.alpha * slope_of(self.noise, grid))

    def _terms(self, draw: Draw) -> tuple[Intensity, Intensity, tuple[DeviceArray, DeviceArray], Array]:
        """Both intensities, their arrays, and the mix of 1 and these that is the model's intensity."""
        alpha = self.alpha
        depth = (alpha * _LARGEST_NOISE + 20 * draw.smoothing) / (1 - alpha) if alpha < 1 else math.inf
        structure, noise = intensity_of(self.structure, replace(draw, depth=depth)), intensity_of(self.noise, draw)
        constant = structure.values is None
        mix = np.array(
            [(1 - alpha) * structure.offset, 0 if constant else (1 - alpha) * structure.factor, alpha * noise.factor]
        )
        return structure, noise, (noise.values if constant else structure.values, noise.values), mix

    def _sharp(self, draw: Draw) -> DeviceArray:
        _, noise, arrays, mix = self._terms(draw)
        return draw.device.step(*arrays, mix, noise.folded, smooth=False)

    def _partial(self, draw: Draw) -> DeviceArray:
        # The intensity must be right as far as a few voxels from the surface.
        _, noise, arrays, mix = self._terms(
            replace(draw, smoothing=self._slope(draw.grid) * max(draw.grid.spacing) / 4)
        )
        shares = draw.device.partial_step(*arrays, mix, noise.folded)
        if self.alpha < 1 and (walls := thin_walls(self.structure, draw.grid)):
            roughness = draw.device.to_host(abs(arrays[1]) if noise.folded else arrays[1])
            displacement = (float(mix[0]) + float(mix[2]) * roughness) / (1 - self.alpha)
            return draw.device.to_device(walls.corrected(draw.device.to_host(shares), displacement), draw.dtype)
        return shares

    def _smooth(self, draw: Draw) -> Relaxation:
        structure, noise, arrays, mix = self._terms(draw)
        steepness = 2 / draw.smoothing
        phase = draw.device.step(*arrays, steepness * mix, noise.folded, smooth=True)

        def pull_back(weights: list[DeviceArray]) -> Gradient:
            total, with_structure, with_noise = draw.device.step_adjoint(weights[0], phase, *arrays, noise.folded)
            of_structure = structure.offset * total + (
                0 if structure.values is None else structure.factor * with_structure
            )
            gradient = {"alpha": steepness * (noise.factor * with_noise - of_structure)}
            for term, share in ((structure, 1 - self.alpha), (noise, self.alpha)):
                gradient |= {
                    name: steepness * share * slope for name, slope in term.pull_back(weights[0], total).items()
                }
            return gradient

        return Relaxation([phase], pull_back)
