"""Starting the elastic solves of a grid from those of the same body on a coarser grid.

A plastic step starts from the step before it, which a coarser grid's solution does not improve on.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from uqengine.mechanics.solver.scheme import Step
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device
from uqkernels.faces import Ends, wave_mixes
from uqkernels.mesh import Mesh

HEAD_START = 8
"""A solve from rest takes about so many iterations to get as far."""


class _Solution(NamedTuple):
    displacement: DeviceArray
    """The fluctuation [component, x, y, z]."""
    strain: Array
    voxels: tuple[int, ...]
    length: float


def _length(mesh: Mesh) -> float:
    """Of the box, in the mesh's own unit."""
    return max(n * h for n, h in zip(mesh.voxels, mesh.spacing, strict=True))


def _taps(old: int, new: int, ends: Ends, is_sine: bool) -> tuple[Array, Array]:
    """For each new node, three old nodes and their weights. `old` and `new` count the voxels along an axis.

    They interpolate between the old voxels' centres. A centre does not move with the hourglass modes, which would
    strain the new voxels.
    """
    places = np.arange(new + (ends is not Ends.PERIODIC)) * old / new - 0.5
    nodes, ahead = np.floor(places).astype(int) + np.arange(3)[:, None], places % 1
    weights = np.stack([1 - ahead, np.ones_like(ahead), ahead]) / 2
    if ends is Ends.PERIODIC:
        return nodes % old, weights
    reflected = old - np.abs(old - np.abs(nodes))
    beyond = np.where(reflected != nodes, weights, 0)
    if ends is Ends.FREE:  # The field continues straight on.
        weights[1] += 2 * beyond.sum(axis=0)
    return reflected, weights - 2 * beyond if is_sine or ends is Ends.FREE else weights


def _prolonged(known: _Solution, mesh: Mesh, device: Device) -> DeviceArray:
    dtype = mesh.increment.dtype
    found = device.xp.zeros((3, *mesh.nodes), dtype)
    for component in range(3):
        values = known.displacement[component].astype(dtype) * (_length(mesh) / known.length)
        for axis in (2, 1, 0):
            is_sine = not wave_mixes(mesh.faces[axis], axis)[component, 0]
            taps = _taps(known.voxels[axis], mesh.voxels[axis], mesh.faces[axis], is_sine)
            along = [-1 if other == axis else 1 for other in range(3)]
            first, second, third = (
                values.take(device.to_device(nodes), axis) * device.to_device(weights.reshape(along), dtype)
                for nodes, weights in zip(*taps, strict=True)
            )
            values = first + second + third
        found[component] = values
    return found


@dataclass
class CoarseSolutions:
    """The elastic solutions of one body, which each grid hands on to the next finer one."""

    has_finer_grid: bool = True
    _known: dict[bytes, _Solution] = field(default_factory=dict)

    @staticmethod
    def _key(step: Step) -> bytes:
        return step.strain.tobytes() + step.stress.tobytes()

    def start(self, step: Step, mesh: Mesh, device: Device) -> Array | None:
        """Sets the mesh's increment and returns the mean strain, if a coarser grid has solved this step."""
        if (known := self._known.pop(self._key(step), None)) is None:
            return None
        mesh.set_increment(_prolonged(known, mesh, device))
        return known.strain

    def keep(self, step: Step, mesh: Mesh, strain: Array) -> None:
        if self.has_finer_grid:
            self._known[self._key(step)] = _Solution(mesh.nodal_increment(), strain, mesh.voxels, _length(mesh))
