"""The triangles that the first release took from a file.

A store knows a drawing by the checksum of those triangles, in their order. Wherever they bound the right solid they
are still used, so that such a store resumes with the very same voxels.
"""

import io
import re
import warnings
from typing import Any

import numpy as np

from uqengine.microstructure.drawings.rays import Window, rays_through
from uqengine.microstructure.drawings.repair import TRIAL_VOXELS, have_same_voxels, leaks
from uqengine.microstructure.drawings.solids import Mesh, Solid


def from_trimesh(given: Any) -> Mesh:
    import trimesh

    mesh = trimesh.Trimesh(given.vertices, given.faces)  # Joins equal corners, and drops what is not finite.
    if len(mesh.faces) and not mesh.is_winding_consistent:
        mesh.update_faces(mesh.unique_faces())
        if not mesh.is_winding_consistent:
            trimesh.repair.fix_normals(mesh, multibody=True)  # type: ignore[no-untyped-call]
    return Mesh.of(np.asarray(mesh.triangles))


def from_file(data: bytes, kind: str) -> Mesh | None:
    """None if it took none."""
    import trimesh

    is_binary = kind == "3mf" or (kind == "stl" and len(data) == 84 + 50 * int.from_bytes(data[80:84], "little"))
    if not is_binary:  # Other encodings would need a package that may be absent.
        data = re.sub(rb"[\x80-\xff]", b"_", data)
    try:
        with warnings.catch_warnings(action="ignore"):
            scene = trimesh.load_scene(io.BytesIO(data), file_type=kind, skip_materials=True)
            parts = [part for part in scene.dump() if isinstance(part, trimesh.Trimesh) and len(part.faces)]
            mesh = from_trimesh(trimesh.util.concatenate(parts))
    except Exception:  # Each format's parser has errors of its own.
        return None
    return mesh if mesh.content() else None


def bounds_the_same(released: Mesh, solid: Solid, window: Window) -> bool:
    """Whether they agree in the cell. Along rays, even a difference much thinner than a voxel shows."""
    if released.packed == getattr(solid, "packed", None):
        return True
    if not have_same_voxels(released, solid, window):
        return False
    if leaks(released, window):  # Only the vote of all three axes means anything then.
        return True
    difference = total = 0.0
    for rays in rays_through(window, (TRIAL_VOXELS,) * 3, staggered=True):
        lengths, is_balanced = [], np.ones(rays.count, bool)
        for found in (released.crossings(rays), solid.crossings(rays)):
            is_balanced &= found.is_balanced(rays.count)
            ends = found.boundary()
            places = rays.from_face(ends.depths).clip(0, TRIAL_VOXELS)
            lengths.append(np.bincount(ends.rays, -ends.senses * places, rays.count))
        difference += np.abs(lengths[0] - lengths[1])[is_balanced].sum()
        total += lengths[1].sum()
    return difference <= 2e-5 * total
