"""Any voxel image as the designed shape."""

import base64
import math
import zlib
from typing import Any, Literal

import numpy as np
import scipy.ndimage
from pydantic import Field, PositiveInt, field_validator

from uqengine.definition import Definition
from uqengine.errors import InputError
from uqengine.microstructure.draw import Draw
from uqengine.microstructure.structures.base import Cone, cell_counts, tiled
from uqengine.voxels.grid import is_grey, unpack
from uqengine.voxels.lengths import Length
from uqkernels.arrays import Array, DeviceArray


class PackedImage(Definition):
    """A two-phase image as text, so that a model can be hashed, compared and stored."""

    shape: tuple[PositiveInt, ...]
    bits: str = Field(repr=False)

    def solid(self) -> Array:
        packed = np.frombuffer(zlib.decompress(base64.b64decode(self.bits)), np.uint8)
        return np.unpackbits(packed, count=math.prod(self.shape)).reshape(self.shape).astype(bool)


def _periodic_depth(inside: Array, spacing: Array) -> Array:
    """From each voxel of `inside` to the nearest centre outside it."""
    # Wrapping can only shorten distances, so the plain ones say how much padding is enough.
    deepest = scipy.ndimage.distance_transform_edt(inside, spacing).max()
    margins = np.minimum(np.ceil(deepest / spacing), np.array(inside.shape) // 2).astype(int)
    depth = scipy.ndimage.distance_transform_edt(np.pad(inside, np.repeat(margins[:, None], 2, 1), "wrap"), spacing)
    return np.asarray(depth[tuple(slice(m, m + n) for m, n in zip(margins, inside.shape, strict=True))])


class Voxels(Cone):
    """A structure that is given as a voxel image, at any resolution.

    Example:
        >>> bars = uq.Voxels(image=np.repeat([[1], [0]], 4, axis=0) * np.ones(8, int), offset=0.01)
    """

    kind: Literal["voxels"] = Field("voxels", repr=False)
    image: PackedImage
    """An image of one periodic cell, whose nonzero voxels are solid. In a study file, give the path of the image."""
    offset: Length = 0.0
    """An outward offset of the surface, as a fraction of the box's longest edge or as a length with its unit."""
    cells: tuple[PositiveInt, ...] | None = None
    """The number of unit cells in the box along each axis. The default is one."""

    @field_validator("image", mode="before", json_schema_input_type=str | dict[str, Any])
    @classmethod
    def _packed(cls, image: Any) -> Any:
        if isinstance(image, PackedImage | dict):
            return image
        values = unpack(image)[0]
        solid = values >= 0.5 if is_grey(values) else values != 0
        if solid.all() or not solid.any():
            raise InputError("the design needs both solid and void, with the void as 0")
        return PackedImage(
            shape=solid.shape, bits=base64.b64encode(zlib.compress(np.packbits(solid).tobytes())).decode()
        )

    def _distance(self, draw: Draw) -> DeviceArray:
        grid, solid = draw.grid, self.image.solid()
        if solid.ndim != grid.ndim:
            raise InputError(f"the design is {solid.ndim}D, but the shape is {grid.ndim}D")
        spacing = grid.box / cell_counts(self.cells, grid.ndim) / solid.shape
        half = spacing.min() / 2  # The surface lies between the centres.
        signed = np.where(solid, half - _periodic_depth(solid, spacing), _periodic_depth(~solid, spacing) - half)
        return tiled(signed, self.cells, draw)
