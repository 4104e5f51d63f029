"""Repairing a mesh where the intended solid is unambiguous, and reporting the fault where it is not."""

from dataclasses import dataclass

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.distance import vote_on
from uqengine.microstructure.drawings.rays import Window, area_vectors, rays_through
from uqengine.microstructure.drawings.shells import nesting_of, signed_volumes
from uqengine.microstructure.drawings.solids import Mesh, Solid
from uqengine.microstructure.drawings.topology import Holes, Topology, turned_over
from uqkernels.arrays import Array

TRIAL_VOXELS = 48
_NEGLIGIBLE = 0.01
"""Of the solid's volume."""
_FLAT = 1e-3
"""Of the mesh's size."""
OPEN = "the mesh is too open to tell its inside from its outside; close its holes"
_OPEN_AT_FACES = (
    "the mesh is open at the cell's faces, so its inside is not defined; export it as a closed solid, with caps at the "
    "faces and a thickness for each sheet"
)


@dataclass(frozen=True)
class Repair:
    mesh: Mesh
    warnings: list[str]


def have_same_voxels(first: Solid, second: Solid, window: Window) -> bool:
    one, other = (vote_on(solid, window, window.shape(TRIAL_VOXELS)).solid for solid in (first, second))
    return bool((one != other).sum() <= _NEGLIGIBLE * other.sum())


def leaks(solid: Solid, window: Window) -> bool:
    """Whether its holes are large enough to mislead the rays."""
    vote = vote_on(solid, window, window.shape(TRIAL_VOXELS))
    return bool((vote.undecided | vote.disputed).sum() > _NEGLIGIBLE * vote.solid.sum())


def _winding_signs(mesh: Mesh, window: Window) -> set[int]:
    """Those that occur, beyond rounding errors."""
    signs = set()
    for rays in rays_through(window, (TRIAL_VOXELS,) * 3, staggered=True):
        found = mesh.crossings(rays).balanced()
        is_long = np.diff(rays.from_face(found.depths).clip(0, TRIAL_VOXELS)) > 1e-3
        signs |= set(np.sign(found.senses.cumsum()[:-1][is_long]).tolist())
    return signs - {0}


def _capped_faces(holes: Holes, corners: Array) -> tuple[Array, Array]:
    """For each hole that is not tiny: whether its rim lies on the bounding box, and whether on one face of it."""
    box = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    size = np.ptp(box, axis=0).max()
    on_face = (np.abs(holes.caps[:, :2, None] - box) < _FLAT * size).all(axis=1).reshape(-1, 6)
    is_off_box = np.bincount(holes.hole, ~on_face.any(axis=1)) > 0
    is_on_one = np.any([np.bincount(holes.hole, ~face) == 0 for face in on_face.T], axis=0)
    is_large = np.bincount(holes.hole, np.linalg.norm(area_vectors(holes.caps), axis=1)) > _FLAT * size**2
    return ~is_off_box[is_large], is_on_one[is_large]


def _check_caps(holes: Holes, corners: Array, shells: Array, window: Window) -> list[str]:
    """Refuses caps that are a guess. They are certain if they are flat, and lie on the side that the normals say."""
    as_drawn, capped = Mesh.of(corners), Mesh.of(np.concatenate([corners, holes.caps]))
    on_box, on_one_face = _capped_faces(holes, corners)
    if (on_box & ~on_one_face).any():
        raise InputError(_OPEN_AT_FACES)
    faces_outwards = _winding_signs(capped, window) == {1}
    if have_same_voxels(as_drawn, capped, window):
        is_certain = faces_outwards or not on_box.any()
    elif on_box.all() and faces_outwards:
        # A sheet has an inner side, which bounds a cavity. A single surface could mean either of its sides.
        is_certain = bool((signed_volumes(capped.corners(), np.r_[shells, shells[holes.neighbour]]) < 0).any())
    else:
        raise InputError(_OPEN_AT_FACES if on_box.any() else OPEN)
    caveat = (
        "the mesh is open at the cell's faces, and all that it surrounds is taken as solid; if it is a sheet without "
        "thickness, or if the solid lies on its other side, export it as a closed solid"
    )
    return [] if is_certain else [caveat]


def _sheet_warnings(mesh: Mesh, holes: Holes, shells: Array, window: Window) -> list[str]:
    """Of open shells that enclose nothing. The patches of a cracked mesh do not count, since its rays balance."""
    corners = mesh.corners()
    areas = np.bincount(shells, np.linalg.norm(area_vectors(corners), axis=1))
    volumes = signed_volumes(np.concatenate([corners, holes.caps]), np.r_[shells, shells[holes.neighbour]])
    # If nothing else is there, they are loose triangles that bound the solid together.
    if not _NEGLIGIBLE < areas[np.abs(volumes) < 1e-6 * areas**1.5].sum() / areas.sum() < 1 - _NEGLIGIBLE:
        return []
    all_rays = rays_through(window, (TRIAL_VOXELS,) * 3, staggered=True)
    if min(mesh.crossings(rays).is_balanced(rays.count).mean() for rays in all_rays) > 0.99:
        return []
    return ["the mesh has open sheets without thickness, which are left out; give them a thickness if they are printed"]


def _oriented(corners: Array, shells: Array, objects: Array, is_open: Array, window: Window) -> Repair:
    """With every body facing outwards. `objects` and `is_open` are of each shell."""
    if len(objects) == 1:
        return Repair(Mesh.of(turned_over(corners, signed_volumes(corners, shells)[shells] < 0)), [])
    signs, nesting = _winding_signs(Mesh.of(corners), window), nesting_of(corners, shells, window)
    if len(signs) > 1 and nesting.protruding.any():
        raise InputError(
            "a shell whose normals point inwards sticks out of a larger one, so it may be a cut-out or an inside-out "
            "body; subtract it in the CAD program, or flip its normals"
        )
    is_doubtful = nesting.buried & (objects == objects[nesting.host]) & (is_open | ~nesting.touching)
    fault = (
        "a shell lies within another, but its normals do not point into a cavity; flip its normals if it is a cavity, "
        "or delete it if it is solid"
    )
    if nesting.share[is_doubtful].sum() > _NEGLIGIBLE:
        raise InputError(_OPEN_AT_FACES if is_open[is_doubtful].any() else fault)
    # Where all winding numbers have one sign, no shell is inside out by itself.
    inside_out = nesting.inside_out if len(signs) > 1 else np.full(len(objects), signs == {-1})
    warnings = [f"in the drawing, {fault}; it is taken as solid"] if is_doubtful.any() else []
    return Repair(Mesh.of(turned_over(corners, inside_out[shells])), warnings)


def repaired(mesh: Mesh, window: Window) -> Repair:
    corners = mesh.corners()
    objects = np.repeat(np.arange(len(mesh.objects) or 1), mesh.objects or len(corners))
    topology = Topology(corners)
    if not len(topology.kept):
        raise InputError("the mesh encloses no volume")
    corners, shells, holes, warnings = topology.corners, topology.shells(), topology.holes(), []
    objects = objects[topology.kept][np.unique(shells, return_index=True)[1]]
    is_open = np.zeros(len(objects), bool)
    if len(holes.caps) and leaks(Mesh.of(corners), window):
        warnings = _check_caps(holes, corners, shells, window)
        is_open[shells[holes.neighbour]] = True
        corners, shells = np.concatenate([corners, holes.caps]), np.r_[shells, shells[holes.neighbour]]
    elif len(holes.caps):
        warnings = _sheet_warnings(Mesh.of(corners), holes, shells, window)
    oriented = _oriented(corners, shells, objects, is_open, window)
    return Repair(oriented.mesh, warnings + oriented.warnings)
