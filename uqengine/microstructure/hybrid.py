"""The model of two phases: a designed structure, a noise, and the defects of printing."""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqengine.definition import Definition, OneOf
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Gradient, Intensity, intensity_of, slope_of
from uqengine.microstructure.drawings.thin_walls import ThinWalls
from uqengine.microstructure.grading import Grading, check_gradable, graded
from uqengine.microstructure.level_set import LevelSet
from uqengine.microstructure.model import FittableModel, RandomModel, Relaxation, check_noise_identifiable
from uqengine.microstructure.noise import Matern
from uqengine.microstructure.parameters import (
    FRACTION,
    Scale,
    as_fractions,
    in_box,
    scales_of,
    with_parameters,
)
from uqengine.microstructure.printing import defects
from uqengine.microstructure.printing.waviness import bowed
from uqengine.microstructure.structures import STRUCTURES
from uqengine.microstructure.structures.base import Structure, cell_size, cells_of, usually_fitted
from uqengine.microstructure.structures.gyroid import Gyroid
from uqengine.microstructure.structures.lattices import Lattice
from uqengine.microstructure.structures.surface import thin_walls
from uqengine.microstructure.structures.uniform import Uniform
from uqengine.voxels.grid import Grid
from uqengine.voxels.lengths import Length, Millimetres
from uqkernels.arrays import DeviceArray

_LARGEST_NOISE = 8.0
_BAND = 1.3
"""In voxels. Further from the surface, the nearest voxel has the same sign as any point beside it."""

Size = Annotated[Length, Field(ge=0)] | None


class Model(FittableModel):
    """A designed shape with the imperfections of its manufacture.

    A sample is solid where (1 − α)·structure + α·noise ≥ 0. Without a noise, the model is the drawing itself.
    `waviness` and `downskin` add what a printer does. A calibration fits those that are given, together with the
    parameters that go with them. Lengths are fractions of the box's longest edge, or have a unit if there is a `size`.

    Example:
        >>> model = uq.Model(structure=uq.Octet(thickness=0.165), noise=uq.Matern(length=0.04), alpha=0.02)
        >>> model.replace(thickness=0.2).parameters
        {'thickness': 0.2, 'alpha': 0.02, 'length': 0.04, 'nu': 2.0}
        >>> printed = uq.Model(structure=uq.BCC(thickness="0.6 mm"), size="4 mm", waviness="40 µm")
        >>> printed.parameters["waviness"]
        0.01
    """

    kind: Literal["hybrid"] = Field("hybrid", repr=False)
    structure: Annotated[Structure, OneOf(Structure, *STRUCTURES)]
    """The shape without its imperfections."""
    noise: Annotated[Matern, OneOf(Matern, Matern, usual="matern")] | None = None
    """The random field that roughens the surface. It needs `alpha`."""
    alpha: Length = Field(0.0, ge=0, le=1)
    """α, the weight of the noise, from 0 to 1. For a lattice, give the standard deviation of the surface's position,
    such as "80 µm". In a box of 4 mm that is about 0.02."""
    size: Annotated[Length, Field(gt=0)] | None = None
    """The box's longest edge, such as "4 mm" for one cell. It lets lengths have units. A `Surface` has its own."""
    grading: Grading = None
    """Factors on the structure's thickness or level, at evenly spaced points from one face of the box to the other.
    Give a table such as {"z": [0.7, 1.3]}, or an array with one dimension for each axis."""
    waviness: Size = None
    """The standard deviation of a smooth sideways displacement, which bows the members and keeps their cross-sections.
    Struts bow between their nodes, and this is the value at mid-span in each direction."""
    waviness_length: Annotated[Length, Field(gt=0)] | None = None
    """The correlation length of the waviness. The default is a fifth of a cell."""
    downskin: Size = None
    """The thickness of the extra material on a surface that faces straight down. On other overhanging surfaces it is
    multiplied by cosᵖ θ, where θ is the angle between the outward normal and the downward direction."""
    downskin_roughness: Size = None
    """The extra roughness of such a surface, as a standard deviation. It starts at a third of the downskin."""
    overhang_exponent: Annotated[float, Field(gt=0, le=1e3)] | None = None
    """The exponent p of the downskin. The default is 2. A larger one confines it to nearly horizontal surfaces."""
    oversizing: Annotated[float, Field(gt=-1)] | None = None
    """How much thicker a horizontal strut is than a vertical one, as a fraction. It follows cos⁴ of the strut's angle
    to the build plate. The default is 0."""
    build_direction: tuple[float, ...] | None = None
    """The direction in which the part grew, away from the build plate. The default is the last axis."""
    member_variation: Size = None
    """The standard deviation of the thickness from strut to strut. The default is 0."""
    cell_variation: Size = None
    """The standard deviation of the members' thickness from cell to cell. The default is 0."""

    def __repr_args__(self) -> Any:
        hidden = () if self.noise else ("alpha",)
        return [(name, value) for name, value in super().__repr_args__() if value is not None and name not in hidden]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.noise and "alpha" not in self.model_fields_set:
            raise InputError('alpha: is missing. A noise needs it, as in alpha = "30 µm" or alpha = 0.01')
        if not self.noise and (self.alpha or isinstance(self.structure, Uniform)):
            raise InputError("noise: is missing. Both alpha and a Uniform structure need one")
        if clash := self.structure.parameters.keys() & {"alpha", *self._of_noise, *self._of_printing}:
            raise InputError(f"the structure's parameter {clash.pop()!r} has the name of one of the model's")
        size = self._millimetres
        vars(self).update(structure=in_box(self.structure, size), noise=self.noise and in_box(self.noise, size))
        if isinstance(self.alpha, Millimetres):
            if not size or isinstance(self.structure, Uniform | Gyroid):
                raise InputError("alpha can be a length only in a model with a size, and not for Uniform or Gyroid")
            vars(self)["alpha"] = self.alpha / (size + self.alpha)
        if self.grading is not None:
            check_gradable(self.structure)
        if self.build_direction is not None and (len(self.build_direction) < 2 or not any(self.build_direction)):
            raise InputError("build_direction should be a vector that is not zero, such as (0, 0, 1)")
        if self._of_printing:
            self._complete_printing(size)
        return self

    def _complete_printing(self, size: float | None) -> None:
        given, structure = as_fractions(self._of_printing, size), self.structure
        if isinstance(structure, Uniform | Gyroid) or self.alpha == 1:
            raise InputError(
                f"{next(iter(given))} needs a structure whose lengths are known, with alpha below 1; "
                "for a gyroid, use TPMS"
            )
        defects.check_sizes(given)
        vars(self).update(dict.fromkeys(defects.SCALES) | defects.completed(given, structure, bool(self.noise)))
        self.model_fields_set.add("downskin_roughness")  # From now on it is a parameter of its own.
        if isinstance(structure, Lattice) and structure.broken is None:  # So that a calibration counts them.
            vars(self)["structure"] = structure.replace(broken=0)

    def replace(self, **changes: Any) -> Self:
        """A new model with these parameters or parts changed."""
        removed = (own for name, own in defects.COMPANIONS.items() if changes.get(name, 0) is None)
        return super().replace(**dict.fromkeys(itertools.chain(*removed)) | changes)

    @property
    def _millimetres(self) -> float | None:
        if self.size or (edges := cell_size(self.structure)) is None:
            return float(self.size) if self.size else None
        return float((edges * cells_of(self.structure, 3)).max())

    @property
    def _of_noise(self) -> dict[str, float]:
        return {"alpha": self.alpha, **self.noise.parameters} if self.noise else {}

    @property
    def _of_printing(self) -> dict[str, float]:
        return {name: value for name in defects.SCALES if (value := getattr(self, name)) is not None}

    @property
    def parameters(self) -> dict[str, float]:
        return self.structure.parameters | self._of_noise | self._of_printing

    @property
    def labels(self) -> tuple[int, ...]:
        return (0, 1)

    @property
    def _scales(self) -> dict[str, Scale]:
        of_noise = {"alpha": FRACTION, **scales_of(self.noise)} if self.noise else {}
        return scales_of(self.structure) | of_noise | {name: defects.SCALES[name] for name in self._of_printing}

    @property
    def _usually_free(self) -> list[str]:
        of_noise = ["length"] if isinstance(self.structure, Uniform) else ["alpha", "length"] if self.noise else []
        return [*usually_fitted(self.structure), *of_noise, *self._of_printing]

    def _check_identifiable(self, free: Collection[str]) -> None:
        if isinstance(self.structure, Uniform) and {"alpha", "level"} <= set(free):
            raise InputError(
                "alpha and level cannot be told apart, since only level·(1 − α)/α counts; free one of them"
            )
        families = {name for name in self.structure.parameters if name.startswith("family_")}
        if families and {"thickness", *families} <= set(free):
            raise InputError("thickness and all the families cannot be told apart, since only their products count")
        if not self.noise:
            return
        if self.alpha in (0, 1) and (
            idle := set(free) & (self.structure if self.alpha else self.noise).parameters.keys()
        ):
            raise InputError(f"{idle.pop()} changes nothing while alpha is {self.alpha:g}")
        check_noise_identifiable(self.noise, free)

    def _with_parameters(self, values: Mapping[str, float]) -> Self:
        changes: dict[str, Any] = {"structure": with_parameters(self.structure, values)}
        if self.noise:
            changes |= {"noise": with_parameters(self.noise, values), "alpha": values.get("alpha", self.alpha)}
        return Definition.replace(self, **changes, **{n: values.get(n, own) for n, own in self._of_printing.items()})

    def _slope(self, grid: Grid) -> float:
        of_noise = self.alpha * slope_of(self.noise, grid) if self.noise else 0
        return math.hypot((1 - self.alpha) * slope_of(self.structure, grid), of_noise)

    def _unbowed(self, draw: Draw) -> tuple[LevelSet, Intensity]:
        """The level set before any waviness, and the structure's part in it."""
        alpha, printing = self.alpha, None
        if self._of_printing:
            upwards = defects.unit_direction(self.build_direction, draw.grid.ndim)
            printing = defects.Defects(self.structure, self._of_printing, upwards)
            structure = printing.oversized(draw)
        else:
            is_shallow = alpha < 1 and self.grading is None
            depth = (alpha * _LARGEST_NOISE + 20 * draw.smoothing) / (1 - alpha) if is_shallow else math.inf
            structure = intensity_of(self.structure, replace(draw, depth=depth))
        if self.grading is not None:
            structure = graded(self.structure, structure, self.grading, draw)
        noise = intensity_of(self.noise, draw) if self.noise else Intensity(0.0, 0.0, None, lambda *_: {})
        if printing:
            return LevelSet.of(*printing.added(structure, noise, alpha, draw)), structure
        return LevelSet.mixed(structure, noise, alpha), structure

    def _level_set(self, draw: Draw) -> LevelSet:
        straight, _ = self._unbowed(draw)
        if not (self.waviness and self.waviness_length):
            return straight
        reach = (3 if draw.averaged else 4) * draw.smoothing + _BAND * max(draw.grid.spacing) * max(
            self._slope(draw.grid), 1
        )
        moved, back = bowed(straight.first, self.structure, self.waviness, self.waviness_length, reach, draw)

        def pull_back(weight: DeviceArray) -> Gradient:
            on_straight, gradient = back(weight)
            return gradient | straight.pull_back(on_straight, np.empty(0))

        return LevelSet.of(moved, pull_back)

    def _sharp(self, draw: Draw) -> DeviceArray:
        level = self._level_set(draw)
        return draw.device.step(level.first, level.second, level.mix, level.folded, smooth=False)

    def _partial(self, draw: Draw) -> DeviceArray:
        # The intensity must be right as far as a few voxels from the surface.
        draw = replace(draw, smoothing=self._slope(draw.grid) * max(draw.grid.spacing) / 4)
        if self.alpha < 1 and (walls := thin_walls(self.structure, draw.grid)):
            return self._thin_partial(walls, draw)
        level = self._level_set(draw)
        return draw.device.partial_step(level.first, level.second, level.mix, level.folded)

    def _thin_partial(self, walls: ThinWalls, draw: Draw) -> DeviceArray:
        """Of a drawing with walls that are too thin for a level set. These are corrected before they are bowed."""
        device, (level, structure) = draw.device, self._unbowed(draw)
        shares = device.to_host(device.partial_step(level.first, level.second, level.mix, level.folded))
        if self._of_printing:
            displacement = device.to_host(level.first) / (1 - self.alpha) + device.to_host(structure.values)
        else:
            roughness = device.to_host(abs(level.second) if level.folded else level.second)
            displacement = (float(level.mix[0]) + float(level.mix[2]) * roughness) / (1 - self.alpha)
        shares = walls.corrected(shares, displacement)
        if self.waviness and self.waviness_length:
            straight = device.to_device(shares, draw.dtype)
            moved = device.to_host(bowed(straight, self.structure, self.waviness, self.waviness_length, 1, draw)[0])
            moved = moved.clip(0, 1)  # The spline overshoots, and cutting that off adds volume.
            shares = np.minimum(moved * (shares.sum(dtype=float) / moved.sum(dtype=float)), 1)
        return device.to_device(shares, draw.dtype)

    def _smooth(self, draw: Draw) -> Relaxation:
        device, level, steepness = draw.device, self._level_set(draw), 2 / draw.smoothing
        if draw.averaged:
            # A logistic step of this steepness has the variance of a ramp across one voxel.
            level, steepness = level.in_voxels(device, least_change=0.3 * draw.smoothing), 2 * math.pi
        phase = device.step(level.first, level.second, steepness * level.mix, level.folded, smooth=True)

        def pull_back(weights: list[DeviceArray]) -> Gradient:
            sums = device.step_adjoint(weights[0], phase, level.first, level.second, level.folded)
            return {name: steepness * slope for name, slope in level.pull_back(weights[0], sums).items()}

        return Relaxation([phase], pull_back)


def is_printed(model: RandomModel) -> bool:
    """Whether it has any of the parameters that describe printing."""
    return isinstance(model, Model) and bool(model._of_printing)


def without_imperfections(model: RandomModel) -> RandomModel:
    """With the same parameters, but without roughness, waviness or random changes of thickness."""
    random = ("alpha", "waviness", "downskin_roughness", "member_variation", "cell_variation")
    return with_parameters(model, dict.fromkeys(random, 0.0))
