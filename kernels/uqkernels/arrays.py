"""Names shared by both devices."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""An array on the host."""

DeviceArray: TypeAlias = Any
"""A NumPy or CuPy array, whichever the device holds."""

Shape: TypeAlias = tuple[int, int, int]
Spacing: TypeAlias = tuple[float, float, float]

TILE = 8
"""The edge, in voxels, of the cubes for which the distance kernels get lists of candidates."""
