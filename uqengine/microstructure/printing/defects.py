"""The parameters of a printed structure, and the level set that they give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw, Gradient, Intensity, Stream, cached_on_device, intensity_of
from uqengine.microstructure.level_set import LevelSet
from uqengine.microstructure.parameters import AMOUNT, LINEAR, LOGARITHMIC, STANDARD_DEVIATION, Scale
from uqengine.microstructure.printing.geometry import (
    Overhang,
    member_numbers,
    members_per_cell,
    overhang_of,
    unsized,
)
from uqengine.microstructure.structures.base import Structure, cells_of, has_cells, timeless
from uqengine.microstructure.structures.lattices import MOST_FAMILIES, Lattice, members
from uqkernels.arrays import Array, DeviceArray

SCALES: dict[str, Scale] = {
    "waviness": STANDARD_DEVIATION,
    "waviness_length": LOGARITHMIC,
    "downskin": AMOUNT,
    "downskin_roughness": AMOUNT,
    "overhang_exponent": LOGARITHMIC,
    "oversizing": LINEAR,
    "member_variation": STANDARD_DEVIATION,
    "cell_variation": STANDARD_DEVIATION,
}
"""Of a model's parameters that describe printing."""
COMPANIONS = {
    "waviness": ("waviness_length",),
    "downskin": ("downskin_roughness", "overhang_exponent", "oversizing"),
    "noise": ("downskin_roughness",),
}
"""The parameters that go when one of these is removed from a model."""


def check_sizes(given: Mapping[str, float]) -> None:
    for name in (name for name, size in given.items() if SCALES[name].power and size > 1):
        raise InputError(
            f"{name} is {given[name]:g} times the box, because a bare number is a fraction of the box; for a length, "
            'write its unit, as in "30 µm", and give the model its size'
        )


def completed(given: Mapping[str, float], structure: Structure, has_noise: bool) -> dict[str, float]:
    """With the defaults of the parameters that come with those that are given, so that a fit can move them too."""
    is_lattice, cell = isinstance(structure, Lattice), 1 / max(getattr(structure, "cells", None) or [1])
    has_families = isinstance(structure, Lattice) and len(members(structure).directions) <= MOST_FAMILIES
    companions = {  # Each one's default, whether the model can have it, and what it needs.
        "waviness_length": (0.2 * cell, "waviness" in given, "a waviness"),
        "downskin_roughness": (
            given.get("downskin", 0) / 3,
            "downskin" in given and has_noise,
            "a downskin and a noise",
        ),
        "overhang_exponent": (2.0, "downskin" in given, "a downskin"),
        "oversizing": (0.0, "downskin" in given and has_families, "a downskin and a lattice of struts"),
        "member_variation": (0.0, is_lattice, "a lattice of struts"),
        "cell_variation": (0.0, has_cells(structure), "a structure that repeats a cell"),
    }
    values = {name: given[name] for name in ("waviness", "downskin") if name in given}
    for name, (default, is_possible, needs) in companions.items():
        if is_possible:
            values[name] = given.get(name, default)
        elif given.get(name):
            raise InputError(f"{name} needs {needs}; give the model that, or set {name} to None")
    return {name: values[name] for name in SCALES if name in values}


def unit_direction(build_direction: Any, ndim: int) -> Array:
    """By default it is the last axis."""
    if build_direction is None:
        return np.asarray(np.eye(ndim)[-1])
    if len(build_direction) != ndim:
        raise InputError(f"build_direction has {len(build_direction)} components, but the shape is {ndim}D")
    return np.asarray(np.divide(build_direction, np.linalg.norm(build_direction)))


def strut_overhangs(lattice: Lattice, upwards: Array, box: Array) -> Array:
    """For each family, the cosine of its angle to the build plate. That is also how far its underside faces down."""
    directions = members(lattice).directions * box / cells_of(lattice, len(box))
    return np.asarray(np.sqrt((1 - (directions @ upwards) ** 2 / (directions**2).sum(axis=1)).clip(0)))


@cached_on_device(3)
def _remembered_overhangs(
    structure: Structure, upwards: tuple[float, ...], exponent: float, draw: Draw
) -> tuple[DeviceArray, DeviceArray]:
    return _with_exponent(overhang_of(structure, upwards, draw), exponent, draw)


def _with_exponent(overhang: Overhang, exponent: float, draw: Draw) -> tuple[DeviceArray, DeviceArray]:
    """The overhang g, and its derivative by the exponent."""
    field = overhang.steepness * draw.device.xp.exp(float(exponent) * overhang.log_cosine)
    return field, field * overhang.log_cosine


@dataclass(frozen=True)
class Defects:
    structure: Structure
    values: Mapping[str, float]
    upwards: Array

    def __getitem__(self, name: str) -> float:
        return self.values.get(name, 0.0)

    def oversized(self, draw: Draw) -> Intensity:
        """The structure's intensity, with each family of struts thicker by 1 + oversizing·cos⁴."""
        lattice, oversizing = self.structure, self["oversizing"]
        if not isinstance(lattice, Lattice) or not (oversizing or "oversizing" in (draw.free or ())):
            return intensity_of(lattice, draw)
        shares, own = strut_overhangs(lattice, self.upwards, draw.grid.box) ** 4, np.array(lattice.families or 1.0)
        factors = own * (1 + oversizing * shares)
        found = intensity_of(lattice.model_copy(update={"families": tuple(factors.tolist())}), draw)

        def pull_back(weight: DeviceArray, total: float) -> Gradient:
            gradient, names = found.pull_back(weight, total), [f"family_{n + 1}" for n in range(len(factors))]
            by_factor = np.array([gradient[name] for name in names])
            gradient |= dict(zip(names, by_factor * (1 + oversizing * shares), strict=True))
            return gradient | {"oversizing": by_factor @ (own * shares)}

        return replace(found, pull_back=pull_back)

    def _overhangs(self, plain: LevelSet, draw: Draw) -> tuple[DeviceArray, DeviceArray]:
        if "downskin" not in self.values:
            return plain.first, plain.first  # Any field will do, since it is multiplied by zero.
        exponent = self["overhang_exponent"]
        if has_cells(self.structure):
            return _remembered_overhangs(unsized(self.structure), tuple(self.upwards), exponent, timeless(draw))
        depths = (plain.mix[1] / abs(plain.mix[1] or 1) * draw.device.to_host(plain.first)).reshape(draw.grid.shape)
        return _with_exponent(Overhang.of(depths, self.upwards, draw), exponent, draw)

    def _member_draws(self, draw: Draw) -> Array:
        """[member, 2]: its own standard normal number, and that of its cell."""
        shape = int(cells_of(self.structure, draw.grid.ndim).prod()), members_per_cell(self.structure) + 1
        normals = replace(draw, stream=Stream.MEMBERS).normals(shape)
        return np.stack(np.broadcast_arrays(normals[:, 1:], normals[:, :1]), axis=-1).reshape(-1, 2)

    def added(
        self, structure: Intensity, noise: Intensity, alpha: float, draw: Draw
    ) -> tuple[DeviceArray, Callable[[DeviceArray], Gradient]]:
        """The level set with the down-skin and each member's own thickness, and its adjoint."""
        device, shape, dtype = draw.device, draw.grid.kernel_shape, draw.dtype
        plain, share = LevelSet.mixed(structure, noise, alpha), 1 - alpha
        (overhang, slope), draws = self._overhangs(plain, draw), self._member_draws(draw)
        member = member_numbers(unsized(self.structure), timeless(draw))
        skin, roughness = self["downskin"], self["downskin_roughness"] * noise.factor
        # A member's surface moves by half of the change in its thickness.
        variations = np.array([self["member_variation"], self["cell_variation"]]) / 2
        mix = device.to_device([*plain.mix, share * skin, share * roughness], dtype)
        level, offsets = device.empty(shape, dtype), device.to_device(share * draws @ variations, dtype)
        fields, folded = (plain.first, plain.second, overhang), int(plain.folded)
        device.launch("printed_level", shape, dtype, level, *fields, member, offsets, mix, folded)

        def pull_back(weight: DeviceArray) -> Gradient:
            on_noise = device.empty(shape, dtype)
            arguments = (on_noise, weight, *fields, slope, member, device.to_device(draws, dtype), mix, folded)
            sums = device.launch("printed_level_adjoint", shape, dtype, *arguments, sums=9)
            (total, with_structure, with_noise), of_skin, of_slope, of_members = np.split(sums, [3, 5, 7])
            gradient = {name: share * value for name, value in structure.pull_back(weight, total).items()}
            if noise.values is not None:
                gradient |= {name: value / noise.factor for name, value in noise.pull_back(on_noise, 0.0).items()}
            of_structure = structure.offset * total + structure.factor * with_structure
            of_defects = of_skin @ [skin, roughness] + of_members @ variations
            return gradient | {
                "alpha": noise.factor * with_noise - of_structure - of_defects,
                "downskin": share * of_skin[0],
                "downskin_roughness": share * noise.factor * of_skin[1],
                "overhang_exponent": share * of_slope @ [skin, roughness],
                "member_variation": share * of_members[0] / 2,
                "cell_variation": share * of_members[1] / 2,
            }

        return level, pull_back
