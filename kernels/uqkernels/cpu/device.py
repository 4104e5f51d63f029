"""The host's processor."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from uqkernels.arrays import Array, Shape, Spacing
from uqkernels.cpu import descriptors, distances, fft, level_set, noise, printing
from uqkernels.cpu.butterflies import padded
from uqkernels.cpu.explicit import contact, elements, facets, nodes, search
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.law import point_stress
from uqkernels.cpu.solver import conduction
from uqkernels.cpu.solver.mesh import CpuMesh
from uqkernels.cpu.threads import Team, aligned_empty, thread_count
from uqkernels.device import Device, Kernel
from uqkernels.explicit import BLOCK
from uqkernels.faces import PERIODIC, Faces
from uqkernels.law import MaterialLaw

KERNELS: dict[Kernel, Callable[..., None]] = {
    "matern_spectrum": noise.matern_spectrum,
    "matern_adjoint": noise.matern_adjoint,
    "sharp_step": level_set.sharp_step,
    "partial_step": level_set.partial_step,
    "smooth_step": level_set.smooth_step,
    "step_adjoint": level_set.step_adjoint,
    "voxel_depth": level_set.voxel_depth,
    "voxel_depth_adjoint": level_set.voxel_depth_adjoint,
    "printed_level": printing.printed_level,
    "printed_level_adjoint": printing.printed_level_adjoint,
    "displace": printing.displace,
    "displace_adjoint": printing.displace_adjoint,
    "sparse_product": descriptors.sparse_product,
    "interface_field": descriptors.interface_field,
    "interface_adjoint": descriptors.interface_adjoint,
    "power_misfit": descriptors.power_misfit,
    "segment_distance": distances.segment_distance,
    "particle_distance": distances.particle_distance,
    "voronoi_distance": distances.voronoi_distance,
    "point_stress": point_stress,
    "voxel_fluxes": conduction.voxel_fluxes,
    "nodal_sources": conduction.nodal_sources,
    "scalar_green": conduction.scalar_green,
    "advance_potential": conduction.advance_potential,
    "element_forces": elements.element_forces,
    "move_nodes": nodes.move_nodes,
    "facet_frames": facets.facet_frames,
    "facet_cells": search.facet_cells,
    "find_partners": search.find_partners,
    "facet_forces": contact.facet_forces,
    "gather_contact": contact.gather_contact,
}
_VOXELS_PER_ITEM = 12
"""An item of a list is about as much work as this many voxels of a grid."""


class Cpu(Device):
    def launch(self, kernel: Kernel, shape: Shape, dtype: Any, *arguments: Any, sums: int = 0) -> Array:
        nx, ny, nz = shape
        partial = np.zeros((nx, sums, WIDTH))
        team = Team(thread_count(), nx * ny * nz, scratch=3 * (padded(nz) + WIDTH), dtype=dtype)
        team.run(KERNELS[kernel], nx, partial, shape, *arguments)
        return np.asarray(partial.sum(axis=0).sum(axis=1))

    def bind(self, kernel: Kernel, items: int, *arguments: Any) -> Callable[..., None]:
        team = Team(thread_count(), _VOXELS_PER_ITEM * items)
        return functools.partial(team.run, KERNELS[kernel], -(-items // BLOCK), *arguments)

    def mesh(
        self, filling: Array, law: MaterialLaw, spacing: Spacing, coupling: float, dtype: Any, faces: Faces = PERIODIC
    ) -> CpuMesh:
        return CpuMesh(filling, law, spacing, coupling, dtype, faces, thread_count())

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return aligned_empty(shape, dtype)

    def rfftn(self, field: Array) -> Array:
        return fft.rfftn(field, thread_count())

    def irfftn(self, spectrum: Array, shape: Shape, reproducible: bool = False) -> Array:
        return fft.irfftn(spectrum, shape, thread_count(), reproducible)
