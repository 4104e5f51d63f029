"""The report's band of crush curves, and its pictures of a crushed sample."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uqengine.analyses.crush.deformed import DISPLACEMENT, PLASTIC_STRAIN, SNAPSHOT, Hexahedra, hexahedra
from uqengine.analyses.declaration import Figure, Status
from uqkernels.arrays import Array

_MOST_LINES = 20
_FACES = {(-1, 0, 0): (0, 1, 3, 2), (1, 0, 0): (4, 6, 7, 5), (0, -1, 0): (0, 4, 5, 1)}
_FACES |= {(0, 1, 0): (2, 3, 7, 6), (0, 0, -1): (0, 2, 6, 4), (0, 0, 1): (1, 5, 7, 3)}
"""The corners of each face of a voxel, anticlockwise from outside."""
_VIEW = np.array([[0.883, 0.469, 0], [-0.145, 0.273, 0.951], [0.446, -0.840, 0.309]])
"""To the right, upwards, and towards the eye."""
_LIGHT = np.array([-0.3, 0.5, 0.81])


def figures(results: xr.Dataset, unit: str) -> Iterator[Figure]:
    done = np.flatnonzero(results["crush_status"].values == Status.DONE)
    if not done.size:
        return
    strain, stress = results["crush_strain"].isel(sample=done[0]).values, results["crush_stress"].isel(sample=done)
    caption = (
        "The mean crush curve on the study's own grid, with a band of ± one standard deviation. The thin lines are "
        "individual samples."
    )
    yield Figure(caption, partial(_draw_curves, strain, stress.values, unit))
    if DISPLACEMENT in results:
        upwards = "z" if "z" in results.dims else "y"
        caption = f"Sample {done[0]} as it is crushed, coloured by its plastic strain. {upwards} points up."
        yield Figure(caption, partial(_draw_shapes, results[[DISPLACEMENT, PLASTIC_STRAIN]].isel(sample=done[0])))


def _draw_curves(strain: Array, stress: Array, unit: str, ax: Any) -> None:
    mean = stress.mean(axis=0)
    ax.plot(100 * strain, stress[:_MOST_LINES].T, color="C0", linewidth=0.4, alpha=0.5)
    ax.plot(100 * strain, mean, color="C0")
    if len(stress) > 1:
        deviation = stress.std(axis=0, ddof=1)
        ax.fill_between(100 * strain, mean - deviation, mean + deviation, color="C0", alpha=0.25, linewidth=0)
    label = "compressive stress" + (unit and f", {unit}").replace("$", r"\$")
    ax.set(xlabel="compressive strain, %", ylabel=label, xlim=(0, None), ylim=(0, None))


def _visible_faces(mesh: Hexahedra, view: Array) -> tuple[Array, Array, Array]:
    """From the back to the front: their corners in the picture, their brightness and their plastic strain."""
    solid = np.zeros(mesh.voxels.max(axis=0, initial=0) + 2, bool)
    solid[tuple(mesh.voxels.T)] = True
    exposed = {step: ~solid[tuple((mesh.voxels + step).T)] for step in _FACES}
    faces = np.concatenate([mesh.corners[exposed[step]][:, corners] for step, corners in _FACES.items()])
    strain = np.concatenate([mesh.plastic_strain[chosen] for chosen in exposed.values()])
    corners = (mesh.points @ view.T)[faces]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    order = np.argsort(corners[:, :, 2].mean(axis=1))
    order = order[normals[order, 2] > 0]
    return corners[order, :, :2], 0.45 + 0.55 * (normals[order] @ _LIGHT).clip(0, 1), strain[order]


def _draw_shapes(sample: xr.Dataset, ax: Any) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import Normalize

    snapshots = [sample.isel({SNAPSHOT: number}) for number in range(sample.sizes[SNAPSHOT])]
    view = _VIEW if "z" in sample.dims else np.eye(3)
    views = [_visible_faces(hexahedra(own[DISPLACEMENT], own[PLASTIC_STRAIN]), view) for own in snapshots]
    points = np.concatenate([corners.reshape(-1, 2) for corners, _, _ in views])
    if not len(points):
        return
    low, size = points.min(axis=0), np.ptp(points, axis=0) * [1.08, 1.2]
    highest = np.quantile(np.concatenate([strain for _, _, strain in views]), 0.99)
    scale = ScalarMappable(Normalize(0, max(highest, 1e-6)), "coolwarm")
    for number, (own, (corners, brightness, strain)) in enumerate(zip(snapshots, views, strict=True)):
        origin = size * [number % 2, -(number // 2)]
        colours = scale.to_rgba(strain)[:, :3] * brightness[:, None]
        ax.add_collection(PolyCollection(corners - low + origin, facecolors=colours, linewidths=0, antialiaseds=False))
        ax.text(*origin + size * [0.46, -0.02], f"{100 * own[SNAPSHOT].item():.3g} %", ha="center", va="top")
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.figure.colorbar(scale, ax=ax, label="plastic strain", shrink=0.7)
