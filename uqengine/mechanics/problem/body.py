"""An image with its materials and its boundary: what is to be solved."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from uqengine.errors import InputError
from uqengine.mechanics.materials.assignment import Assignment, Material
from uqengine.mechanics.materials.solids import Void
from uqengine.mechanics.problem.specimen import Specimen, find_specimen, whole_box
from uqengine.mechanics.voigt import symmetric_product
from uqengine.resources import require_memory, working_on
from uqengine.voxels.boundary import PERIODIC, Boundary
from uqengine.voxels.components import Components
from uqengine.voxels.grid import Grid, distinct, is_grey, member_width
from uqkernels.arrays import Array
from uqkernels.library import is_on_gpu, library_of

_MAX_PHASES = 2**16
SURELY_AIR = 1e-3
_FAINTEST_SHARE = 1e-6
"""Below this, the square of a part's stress would leave float32's range."""


@dataclass(frozen=True)
class Body:
    image: Array
    """Labels, or shares of label 1."""
    grid: Grid
    assignment: Assignment
    boundary: Boundary = PERIODIC
    device: str = "cpu"
    """Where the image is examined, as for its connectivity."""

    @cached_property
    def _on_gpu(self) -> "Body | None":
        if self.device == "cpu" or is_on_gpu(self.image):
            return None
        with working_on(self.device, self.image.nbytes, f"an image of {self.grid.shape} voxels") as device:
            return replace(self, image=device.to_device(self.image)) if device.name == "cuda" else None

    @property
    def resident(self) -> "Body":
        """The same body with its image on the device. Its `solid`, and what `without` gives, are there too."""
        return self._on_gpu or self

    @cached_property
    def labels(self) -> list[int]:
        """Those that occur."""
        require_memory(8.0 * self.grid.size, f"solving {self.grid.shape} voxels")
        present = [0, 1] if is_grey(self.image) else distinct(self.image, _MAX_PHASES)
        self.assignment.for_labels(present)
        if len(present) > _MAX_PHASES:
            raise InputError(
                f"the image has over {_MAX_PHASES} phases, which is more than the solver supports; segment it first"
            )
        return present

    @cached_property
    def voids(self) -> list[int]:
        return [label for label in self.labels if isinstance(self.assignment.materials[label], Void)]

    @cached_property
    def stand_ins(self) -> list[int]:
        """The labels of solids that are so soft that they probably represent voids."""
        return sorted(set(self.labels) - {*self.voids, *self.assignment.bearing_labels(self.labels)})

    @property
    def meshed_labels(self) -> list[int]:
        """In the order of the mesh's materials. A void's share of a voxel needs no place there."""
        return [label for label in self.labels if label not in self.voids or not is_grey(self.image)]

    @property
    def materials(self) -> list[Material]:
        return self.assignment.for_labels(self.meshed_labels)

    def filling(self, image: Array) -> Array:
        """What `uqkernels.mesh.Mesh` takes, for the image or for a part or reflection of it."""
        library = library_of(image)
        if is_grey(image):
            shares: Array = library.xp.stack([image if label else 1 - image for label in self.meshed_labels])
            shares[shares < _FAINTEST_SHARE] = 0
            return shares
        if self.labels == list(range(len(self.labels))):
            return image.astype(np.uint16)
        indices: Array = library.xp.empty(image.shape, np.uint16)
        values = library.to_device(self.labels, image.dtype)
        for layer, place in zip(image, indices, strict=True):
            place[...] = library.xp.searchsorted(values, layer)
        return indices

    def moduli(self, voxels: Array) -> Array:
        moduli = np.array([material.young for material in self.assignment.for_labels(self.labels)])
        return np.asarray(np.interp(voxels, self.labels, moduli))

    def without(self, labels: list[int]) -> Array:
        """Each voxel's share of all other labels; true or false unless the image is grey."""
        if labels and is_grey(self.image):
            return 1 - self.image if 1 in labels else self.image
        library = library_of(self.image)
        if len(labels) > 1:
            return ~library.xp.isin(self.image, library.to_device(labels))  # type: ignore[no-any-return]
        return self.image != labels[0] if labels else library.xp.ones(self.image.shape, bool)  # type: ignore[no-any-return]

    @cached_property
    def solid(self) -> Array:
        return self.without(self.voids + self.stand_ins)

    def specimen(self, axis: int) -> Specimen:
        """A soft phase may be a real matrix. It is air only as label 0, if that is plainly a stand-in for a void."""
        find, body = (find_specimen, self) if self.boundary.may_have_air else (whole_box, self.resident)
        materials = self.assignment.materials
        moduli = [material.young for material in materials.values()]
        if 0 in self.stand_ins and min(moduli) > 0 and materials[0].young <= SURELY_AIR * max(moduli):
            found = find(body.without([0]), axis)
            if found.has_load_path:
                return found
        return find(body.without(self.voids), axis)

    @cached_property
    def idle_strains(self) -> Array:
        """Orthonormal columns that span the mean strains which no connected component resists.

        A component with the periods tᵢ can follow a strain ε by rigid rotation alone if every tᵢ·ε·tⱼ is zero.
        """
        if not self.voids:
            return np.zeros((6, 0))
        components, box = Components(self.resident.without(self.voids) > 0, self.boundary.mirrored), self.grid.box
        is_plane, stresses = self.grid.ndim == 2, [np.zeros(6)]
        for periods in {(), *map(tuple, components.periods.values())}:
            vectors = [np.pad(period * box, (0, 3 - len(box))) for period in periods]
            vectors += [np.eye(3)[2]] if is_plane and components.count else []
            stresses += itertools.starmap(symmetric_product, itertools.combinations_with_replacement(vectors, 2))
        return np.asarray(scipy.linalg.null_space(np.array(stresses), rcond=1e-9))

    @property
    def binary_member_width(self) -> float:
        """NaN for a grey image, and without voids, where nothing is a member."""
        has_members = (self.voids or self.stand_ins) and not is_grey(self.image)
        return member_width(self.resident.solid) if has_members else np.nan
