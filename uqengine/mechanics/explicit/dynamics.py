"""A mesh in motion between two platens, which close symmetrically.

The time step is 1, and each node has the mass at which that step is just stable. Stresses are in the law's unit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uqengine.mechanics.explicit.contact import SelfContact
from uqengine.mechanics.explicit.mesh import HexMesh, blocked, incidence, padded
from uqengine.mechanics.explicit.surface import Surface
from uqengine.mechanics.materials.assignment import Material, material_law
from uqengine.mechanics.materials.scaling import proof_stress
from uqengine.mechanics.materials.solids import Metal
from uqkernels import explicit as layout
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device
from uqkernels.law import PLASTIC_STRAIN, MaterialLaw

DEFAULT_FRICTION = 0.2
_NEVER_YIELDS = 1e6
_STICKING = 1e3
"""The friction of a bonded platen on the nodes that reach it later."""
_MOST_DAMPING = 0.1


class Energies(NamedTuple):
    """Work done over some steps. The platens' equals the sum of the others and the gain in kinetic energy."""

    platens: float
    stress: float
    hourglass: float
    contact: float
    """Friction, impact and the penalty springs, at the platens and between the facets."""
    damping: float
    """Less the kinetic energy that mass scaling has added."""


class Interval(NamedTuple):
    force: float
    """The mean over the steps, and over both platens."""
    energies: Energies
    kinetic: float
    mass: float


def _element_constants(mesh: HexMesh, materials: Sequence[Material], law: MaterialLaw) -> Array:
    table = np.zeros((len(materials), layout.ELEMENT_CONSTANTS), np.float32)
    table[:, layout.LAME], table[:, layout.SHEAR] = law.lame.clip(0), law.shear
    for row, material in zip(table, materials, strict=True):
        # The Poisson contraction of a bent element is an hourglass mode too, and adds the share ν² to its stiffness.
        row[layout.BENDING] = material.young / law.unit / (1 + material.poisson**2)
        row[layout.STRENGTH] = min(proof_stress(material) / law.unit, _NEVER_YIELDS)
        if isinstance(material, Metal) and material.fracture_strain:
            row[layout.DUCTILITY] = 1 / material.fracture_strain
    constants = table[mesh.phase]
    constants[:, layout.VOLUME] = mesh.share * mesh.voxel_volume
    return constants


def _sources(mesh: HexMesh) -> Array:
    """Each node's records in the elements' loads. Spare places name a record after the last, which stays zero."""
    width = int(np.bincount(mesh.corners.ravel()).max())
    element, corner = np.divmod(incidence(mesh.corners, len(mesh.points), width), 8)
    spare = 8 * len(padded(mesh.phase))
    records = (element // layout.BLOCK * 8 + corner) * layout.BLOCK + element % layout.BLOCK
    return blocked(np.where(element < 0, spare, records).astype(np.int32), spare)


class Dynamics:
    def __init__(self, device: Device, mesh: HexMesh, materials: Sequence[Material], friction: float | None) -> None:
        """Without a `friction`, the ends are bonded to the platens."""
        self.device, self.mesh, self.law = device, mesh, material_law(materials)
        self._friction, self._is_bonded = DEFAULT_FRICTION if friction is None else friction, friction is None
        constants = _element_constants(mesh, materials, self.law)
        self._can_break = bool(constants[:, layout.DUCTILITY].any())
        self.surface = Surface(mesh, constants[:, layout.BENDING])

        nodes, elements, sources = len(padded(mesh.points)), len(padded(mesh.phase)), _sources(mesh)
        self._displacement, self._velocity = self._zeros(nodes, 4), self._zeros(nodes, 4)
        self._nodes = self._zeros(nodes // layout.BLOCK, layout.NODE_STATE, layout.BLOCK)
        self._elements = self._zeros(elements // layout.BLOCK, layout.LAW + self.law.state_size, layout.BLOCK)
        self._loads, motion = self._zeros(8 * elements + 1, 4), (self._displacement, self._velocity)
        self._contact = SelfContact(device, mesh, *motion, self._friction)

        constants = padded(constants)
        constants[len(mesh.phase) :, layout.STRENGTH] = 1
        tables = map(
            device.to_device, (blocked(mesh.corners), blocked(constants), padded(mesh.phase.astype(np.uint16)))
        )
        pieces, phases, _ = self.law.table.shape
        law = (device.to_device(self.law.table, np.float32), phases, pieces, self.law.state_size)
        edges = device.to_device(mesh.edges, np.float32)
        self._strain_elements = device.bind(
            "element_forces", elements, self._loads, self._elements, *motion, *tables, *law, edges
        )
        gathered = (self._loads, device.to_device(sources), sources.shape[1], self._contact.loads)
        self._move_nodes = device.bind("move_nodes", nodes, *motion, self._nodes, *gathered)

    def _zeros(self, *shape: int) -> DeviceArray:
        array = self.device.empty(shape, np.float32)
        array.fill(0)
        return array

    def _records(self, vectors: Array) -> DeviceArray:
        return self.device.to_device(padded(np.pad(vectors, [(0, 0), (0, 1)])), np.float32)

    def start(self, displacement: Array, velocity: Array | None = None) -> None:
        """Free of stress, in this shape. With a `velocity` it vibrates between bonded platens, without self-contact."""
        self.travel = self.speed = 0.0
        """How far the platens have closed, and by how much they close in a step."""
        self.steps, self._broken, self._has_contact = 0, 0, velocity is None
        self._displacement[...] = self._records(displacement)
        self._velocity[...] = self._records(0 * displacement if velocity is None else velocity)
        self._loads.fill(0)
        self._contact.loads.fill(0)
        self._elements.fill(0)
        self._elements[:, layout.ROTATION] = 1

        state, heights = np.zeros((len(displacement), layout.NODE_STATE), np.float32), self.mesh.points[:, 2]
        state[:, layout.BELOW_TOP], state[:, layout.ABOVE_BOTTOM] = self.mesh.height - heights, heights
        if self._is_bonded or velocity is not None:
            state[:, layout.BONDED] = (heights == 0) | (heights == self.mesh.height)
        self._nodes[...] = self.device.to_device(blocked(state))
        if self._has_contact:
            self._contact.use(self.surface.facets(self.is_intact))

    def advance(self, steps: int, speed: float, frequency: float = 0.0) -> Interval:
        """The platens' speed changes evenly to `speed`. Vibrations from about `frequency` upwards are damped."""
        friction, damping = _STICKING if self._is_bonded else self._friction, min(0.5 * frequency, _MOST_DAMPING)
        change = (speed - self.speed) / steps
        for _ in range(steps):
            self.speed += change
            self.travel += self.speed
            self._strain_elements()
            if self._has_contact:
                self._contact.apply()
            self._move_nodes(friction, damping, self.travel / 2, self.speed / 2)
        self.steps += steps
        interval = self._read(steps)
        if self._has_contact and math.isfinite(interval.kinetic):
            self._follow_surface()
        return interval

    def _total(self, array: DeviceArray, quantity: int) -> float:
        return float(self.device.to_host(array[:, quantity].sum(dtype=np.float64)))

    def _take(self, array: DeviceArray, quantity: int) -> float:
        total = self._total(array, quantity)
        array[:, quantity] = 0
        return total

    def _read(self, steps: int) -> Interval:
        energies = Energies(
            platens=self._take(self._nodes, layout.PLATEN_WORK),
            stress=self._take(self._elements, layout.STRESS_WORK),
            hourglass=self._take(self._elements, layout.HOURGLASS_WORK),
            contact=self._take(self._nodes, layout.PLATEN_LOSS) + self._contact.take_work(),
            damping=self._take(self._nodes, layout.DAMPING_LOSS),
        )
        force = self._take(self._nodes, layout.PLATEN_FORCE) / steps
        return Interval(
            force, energies, self._total(self._nodes, layout.KINETIC), self._total(self._nodes, layout.MASS)
        )

    def _follow_surface(self) -> None:
        if self._can_break:
            broken = int(self.device.to_host((self._elements[:, layout.DAMAGE] >= layout.BROKEN).sum()))
            if broken > self._broken:
                self._broken = broken
                self._contact.use(self.surface.facets(self.is_intact))
                return
        self._contact.refresh()

    def _of_elements(self, quantity: int) -> Array:
        return self.device.to_host(self._elements[:, quantity].copy()).ravel()[: len(self.mesh.phase)]

    @property
    def displacement(self) -> Array:
        return self.device.to_host(self._displacement)[: len(self.mesh.points), :3].copy()

    @property
    def is_intact(self) -> Array:
        return self._of_elements(layout.DAMAGE) < layout.BROKEN

    @property
    def plastic_strain(self) -> Array:
        return self._of_elements(layout.LAW + PLASTIC_STRAIN)

    @property
    def stress(self) -> Array:
        """[element, 6], in each element's own frame."""
        return np.stack([self._of_elements(layout.LAW + component) for component in range(6)], axis=1)
