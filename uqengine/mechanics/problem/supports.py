"""From a boundary and a load to the box that is solved, and how its faces are held.

A mirror leaves a strain alone, or reverses it. If it treats all of a load alike, it can be a face of the box.
Otherwise the image is solved together with its reflection.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from uqengine.errors import InputError
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load, LoadPath, load_path
from uqengine.mechanics.problem.specimen import Specimen
from uqengine.mechanics.voigt import REVERSED_BY_MIRROR
from uqengine.voxels.grid import Grid
from uqkernels.arrays import Array, DeviceArray
from uqkernels.faces import Ends, Faces
from uqkernels.library import library_of


@dataclass(frozen=True)
class Support:
    image: Array
    grid: Grid
    ends: tuple[Ends, ...]
    live: Array
    """The components of the mean stress that do not cancel between mirror images."""
    idle_strains: Array
    specimen: Specimen | None = None

    @property
    def faces(self) -> Faces:
        """On the kernels' axes."""
        x, y, z = (Ends.PERIODIC, *self.ends)[-3:]
        return x, y, z

    @property
    def stress_factor(self) -> float:
        """From the mean stress of the box to that of the specimen."""
        return self.grid.size / (self.specimen.section * self.specimen.layers) if self.specimen else 1.0

    def holding(self, path: LoadPath) -> LoadPath:
        """With the mean strains fixed that the faces decide."""
        fixed = np.arange(6) != self.specimen.axis if self.specimen else ~self.live
        return replace(path, held=np.vstack([path.held, np.eye(6)[fixed]]))

    def on_image(self, fields: DeviceArray, shape: tuple[int, ...]) -> DeviceArray:
        """Fields [quantity, ...] of the box, on the voxels of the image that it was made from."""
        xp = library_of(fields).xp
        if not self.specimen:
            return xp.ascontiguousarray(fields[tuple(map(slice, (len(fields), *shape)))])
        whole = xp.zeros((len(fields), *shape), fields.dtype)
        whole[(slice(None), *self.specimen.window)] = fields
        return whole


def _driven(path: LoadPath) -> Array:
    return np.asarray(np.any([(leg.strain != 0) | (leg.stress != 0) for leg in path.legs], axis=0))


def platen_axis(load: Load, ndim: int) -> int:
    driven = np.flatnonzero(_driven(path := load_path(load, ndim)))
    plane_strain = 3 * (3 - ndim)
    if len(driven) > 1 or driven[0] >= 3 or np.count_nonzero(np.delete(path.held, driven, axis=1)) > plane_strain:
        raise InputError(
            f"platens apply tension or compression along x, y or z and leave the sides free, which load {load.label} "
            "does not; use a Uniaxial load along an axis, or another boundary"
        )
    return int(driven[0])


def between_mirrors(body: Body, driven: Array) -> Support:
    """For a load with these components. It also serves a periodic body, which has no mirrors."""
    image, ends, live = body.image, [Ends.PERIODIC] * body.grid.ndim, np.ones(6, bool)
    for axis in body.boundary.mirrored:
        reversed_parts = REVERSED_BY_MIRROR[axis][driven]
        if reversed_parts.all():
            ends[axis], live = Ends.GUIDED, live & REVERSED_BY_MIRROR[axis]
        elif not reversed_parts.any():
            ends[axis], live = Ends.SLIDING, live & ~REVERSED_BY_MIRROR[axis]
        else:
            image = np.concatenate([image, np.flip(image, axis)], axis)
    grid = body.grid if image is body.image else Grid.of(image.shape, body.grid.spacing)
    return Support(image, grid, tuple(ends), live, body.idle_strains)


def _between_platens(body: Body, axis: int) -> Support:
    specimen = body.specimen(axis)
    image = body.image[specimen.window]
    ends = tuple(Ends.BONDED if other == axis else Ends.FREE for other in range(image.ndim))
    idle = np.zeros((6, 0)) if specimen.has_load_path else np.eye(6)
    return Support(image, Grid.of(image.shape, body.grid.spacing), ends, np.ones(6, bool), idle, specimen)


def support_for(body: Body, load: Load) -> Support:
    if body.boundary.has_platens:
        return _between_platens(body, platen_axis(load, body.grid.ndim))
    return between_mirrors(body, _driven(load_path(load, body.grid.ndim)))


def solved_voxels(grid: Grid, mirrored: tuple[int, ...], load: Load) -> int:
    """At most. For estimates of memory."""
    driven = _driven(load_path(load, grid.ndim))
    return grid.size * math.prod(len(set(REVERSED_BY_MIRROR[axis][driven])) for axis in mirrored)
