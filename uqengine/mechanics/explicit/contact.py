"""Self-contact on the device: lists of the facets that may soon touch, and their forces on the nodes."""

from collections.abc import Callable

import numpy as np

from uqengine.mechanics.explicit.mesh import HexMesh
from uqengine.mechanics.explicit.surface import Facets
from uqkernels import explicit as layout
from uqkernels.arrays import DeviceArray
from uqkernels.device import Device

_SKIN = 0.5
"""Facets are listed while their gap is under this, in voxels. The lists last until a node has moved half as far."""
_PARTNERS_AT_ONCE = 8
_MARGIN = 0.25
"""The share of the box by which the search grid is wider on each open side. Its outer cells take what lies beyond."""


class SelfContact:
    def __init__(
        self, device: Device, mesh: HexMesh, displacement: DeviceArray, velocity: DeviceArray, friction: float
    ) -> None:
        self._device, self._mesh, self._friction = device, mesh, friction
        self._displacement, self._velocity = displacement, velocity
        self._periods = device.to_device(mesh.box[:2] * mesh.is_periodic, np.float32)
        self.loads = device.xp.zeros(displacement.shape, np.float32)
        """A record for each node: the contact force, and the mass that keeps it stable."""
        self._launches: list[Callable[[], None]] = []
        self._work, self._earlier_work, self._moved = device.xp.zeros((1,), np.float32), 0.0, 0.0

    def use(self, facets: Facets) -> None:
        """Starts afresh on this surface."""
        device, zeros, count = self._device, self._device.xp.zeros, len(facets.nodes)
        self._earlier_work = self.take_work()
        self._nodes, self._constants, self._at_node = map(device.to_device, facets)
        self._frames, self._facet_loads = zeros((layout.FRAME, count, 4), np.float32), zeros((count, 4), np.float32)
        self._work, self._lists = zeros((count,), np.float32), self._empty_lists(_PARTNERS_AT_ONCE)
        self._search()

    def apply(self) -> None:
        for launch in self._launches:
            launch()

    def take_work(self) -> float:
        """What the contacts have stored or dissipated since the last call."""
        work = self._earlier_work + float(self._device.to_host(self._work.sum(dtype=np.float64)))
        self._work.fill(0)
        self._earlier_work = 0.0
        return work

    def refresh(self) -> None:
        """Searches again if the lists might not last until the next call."""
        moved = float(self._device.to_host(self._device.xp.abs(self._displacement - self._searched_at).max()))
        if moved + (moved - self._moved) > _SKIN / 2:
            self._search()
        else:
            self._moved = moved

    def _empty_lists(self, width: int) -> tuple[DeviceArray, DeviceArray, DeviceArray, int]:
        """How many partners each facet has, which they are, each pair's history, and the room for them."""
        zeros, count = self._device.xp.zeros, len(self._nodes)
        partners = zeros((count + 1, width), np.int32)  # The kernel may read a little beyond the last list.
        return zeros((count,), np.int32), partners, zeros((count, 4, width), np.float32), width

    def _frames_of(self, wanted: DeviceArray) -> Callable[[], None]:
        fields = (self._frames, self._displacement, self._velocity, self._nodes, self._constants)
        return self._device.bind("facet_frames", len(self._nodes), *fields, wanted)

    def _search_grid(self, reach: float) -> tuple[tuple[DeviceArray, ...], int]:
        """The arguments that describe cells at least `reach` wide, and their number."""
        box, is_periodic = self._mesh.box, np.array([self._mesh.is_periodic] * 2 + [False])
        margins = np.where(is_periodic, 0, [_MARGIN, _MARGIN, 0] * box)
        counts = np.maximum((box + 2 * margins) // reach, 1)
        counts[is_periodic & (counts < 3)] = 1
        bins = self._device.to_device([*-margins, *counts / (box + 2 * margins)], np.float32)
        return (bins, self._device.to_device(counts, np.int32), self._periods), int(counts.prod())

    def _sorted_into_cells(self) -> tuple[tuple[DeviceArray, ...], float]:
        """The arguments with which the search finds the facets near a point, and how far it has to look."""
        device, xp, count = self._device, self._device.xp, len(self._nodes)
        self._frames_of(xp.full((count,), 1, np.int32))()
        # A few facets may be stretched far more than the rest, and should not make every search slow.
        squares = xp.sort(self._frames[layout.FIRST_DUAL, :, 3])
        reach = _SKIN + 1.15 * float(device.to_host(squares[int(0.99 * count) :][:1])[0]) ** 0.5
        grid, cell_count = self._search_grid(reach)
        cells, order = xp.zeros((count,), np.int64), xp.zeros((count + layout.BLOCK,), np.int32)
        device.bind("facet_cells", count, cells, self._frames, *grid)()
        order[:count] = xp.argsort(cells)
        starts = xp.searchsorted(cells[order[:count]], xp.arange(cell_count + 1))
        quantities = (self._frames[quantity][order] for quantity in (layout.CENTRE, layout.NORMAL))
        in_order = xp.stack([records[:, axis] for records in quantities for axis in range(3)])
        return (order, starts, in_order, self._frames, self._constants, *grid), reach

    def _search(self) -> None:
        device, xp, count, voxel = self._device, self._device.xp, len(self._nodes), self._mesh.voxel_volume
        self._searched_at, self._moved, self._launches = self._displacement.copy(), 0.0, []
        self.loads.fill(0)
        if not count:
            return
        (facets, reach), old, width = self._sorted_into_cells(), self._lists, self._lists[3]
        while True:
            self._lists = self._empty_lists(width)
            device.bind("find_partners", count, *self._lists, *old, *facets, voxel, reach, _SKIN)()
            found = self._lists[0]
            if (most := int(device.to_host(found.max()))) <= width:
                break
            width = most + -most % _PARTNERS_AT_ONCE
        self._facet_loads *= (found > 0)[:, None]
        if most:
            (touching,) = xp.nonzero(xp.where(self._at_node < 0, 0, found[self._at_node]).max(axis=1))
            pairs = (*self._lists, self._frames, self._periods, voxel, self._friction)
            nodes = (xp.ascontiguousarray(touching), len(touching), self._at_node)
            self._launches = [
                self._frames_of(found),
                device.bind("facet_forces", count, self._facet_loads, self._work, *pairs),
                device.bind("gather_contact", len(touching), self.loads, self._facet_loads, *nodes),
            ]
