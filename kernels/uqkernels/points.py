"""The material law on its own, at one point in each voxel."""

from typing import Any

import numpy as np

from uqkernels.arrays import DeviceArray
from uqkernels.device import Device
from uqkernels.law import MaterialLaw

_SPARE_LANES = 64
"""The CPU reads the phases in whole vectors, also at their end."""


class MaterialPoints:
    def __init__(self, device: Device, law: MaterialLaw, phase: DeviceArray, dtype: Any) -> None:
        """`phase` is [x, y, z], and holds the indices of the law's materials."""
        self._device, self._table = device, device.to_device(law.table, dtype)
        self._phase = device.xp.pad(device.to_device(phase, np.uint16).ravel(), (0, _SPARE_LANES))
        self.state = device.xp.zeros((law.state_size, *phase.shape), dtype)

    def stress(self, strain: DeviceArray, plastic: bool, commit: bool = False) -> DeviceArray:
        """After the increment `strain`, [component, x, y, z]. If `commit`, the state moves to the end of it.

        Unless `plastic`, the material is linear and starts unloaded.
        """
        stress, (pieces, phases, _) = self._device.empty(strain.shape, strain.dtype), self._table.shape
        law = (self._table, phases, pieces if plastic else 0, self.state, len(self.state), int(commit))
        self._device.launch("point_stress", strain.shape[1:], strain.dtype, stress, strain, self._phase, *law)
        return stress
