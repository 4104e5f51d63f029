"""The effective conductivity of an image."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg

from uqengine.analyses.conduction.potential import Potential
from uqengine.errors import InputError
from uqengine.mechanics.diagnostics import LEAST_MEMBER_WIDTH
from uqengine.mechanics.materials.mixing import SERIES, mixed
from uqengine.mechanics.solver.conjugate_gradients import ConjugateGradients
from uqengine.mechanics.solver.scheme import Solver, Step, tolerance_of
from uqengine.resources import working_on
from uqengine.voxels.boundary import Boundary, axis_names
from uqengine.voxels.components import Components
from uqengine.voxels.grid import Grid, distinct, is_grey, member_width
from uqkernels.arrays import Array, DeviceArray
from uqkernels.device import Device
from uqkernels.library import library_of, on_host

_SAFETY = 4.0
_NO_WORK = 1e-6
_FIELDS = 30
_SINGLE_CONTRAST, _DOUBLE_CONTRAST = 1e3, 1e4
"""The greatest contrast of conductivities that the stopping rule allows for, in float32 and in float64."""
_NEXT_TO_NOTHING = 0.01


@dataclass(frozen=True)
class Medium:
    image: DeviceArray
    """Labels, or shares of label 1."""
    grid: Grid
    boundary: Boundary
    conductivities: Mapping[int, float]

    @cached_property
    def present(self) -> dict[int, float]:
        """The conductivities of the labels that occur."""
        labels = [0, 1] if is_grey(self.image) else distinct(self.image, len(self.conductivities))
        check_labels(self.conductivities, labels)
        return {label: self.conductivities[label] for label in labels}

    @property
    def conducting(self) -> list[float]:
        return [value for value in self.present.values() if value]

    def at(self, voxels: DeviceArray) -> DeviceArray:
        """The conductivity of such voxels. That of a grey one is along its surface."""
        library = library_of(voxels)
        table = (library.to_device(list(column), float) for column in (self.present, self.present.values()))
        return library.xp.interp(library.to_device(voxels, float), *table)

    @cached_property
    def along(self) -> DeviceArray:
        """That of each of the image's voxels."""
        return self.at(self.image)

    @property
    def binary_member_width(self) -> float:
        if is_grey(self.image):
            return np.nan
        return member_width(self.along >= _NEXT_TO_NOTHING * max(self.conducting, default=np.inf))


def check_labels(conductivities: Mapping[int, float], labels: Iterable[int]) -> None:
    if missing := [label for label in labels if label not in conductivities]:
        raise InputError(f"label {missing[0]} has no conductivity; there are some for {sorted(conductivities)[:10]}")


def _bend(slopes: DeviceArray) -> DeviceArray:
    """The mean square of the angle by which the surface turns among a voxel's neighbours, if that is small."""
    mean = library_of(slopes).ndimage.uniform_filter
    trace, squares = mean((slopes**2).sum(axis=0), 3).clip(1e-12), 0
    for i, j in itertools.combinations_with_replacement(range(len(slopes)), 2):
        squares = squares + (1 if i == j else 2) * (mean(slopes[i] * slopes[j], 3) / trace) ** 2
    return library_of(slopes).xp.maximum(1 - squares, 0) / 2


def _layering(medium: Medium) -> DeviceArray | None:
    """`Potential`'s m. A grey voxel is a laminate: its parts lie in series across the surface that cuts it."""
    if not is_grey(medium.image):
        return None
    library, along = library_of(medium.image), medium.along
    xp, shares = library.xp, medium.image.astype(np.float32)
    across = mixed(float(medium.present[0]), float(medium.present[1]), shares.astype(float), SERIES)
    for axis, n in enumerate(medium.grid.shape):  # Two layers of what lies beyond the faces.
        beyond = np.pad(np.arange(n), 2, "symmetric" if axis in medium.boundary.mirrored else "wrap")
        shares = shares.take(library.to_device(beyond), axis)
    inside: Any = (..., *[slice(2, -2)] * shares.ndim)
    edges = [h / min(medium.grid.spacing) for h in medium.grid.spacing]
    normal = xp.stack([library.ndimage.sobel(shares, axis) / h for axis, h in enumerate(edges)])
    # A bent surface leads a little across its mean plane. Without that, a round strut's grey rim would not conduct.
    across, normal = xp.maximum(across, along * _bend(normal)[inside]), normal[inside]
    size = xp.sqrt((normal**2).sum(axis=0))
    # Where the shares are level there is no surface, and the parts lie side by side.
    normal *= xp.sqrt((along - across).clip(0)) / size.clip(1e-3) * (size > 1e-3)
    return xp.pad(normal, [(3 - len(normal), 0)] + [(0, 0)] * len(normal))


def _paths(medium: Medium) -> Array:
    """The projector onto the directions in which some conductor percolates."""
    if all(medium.present.values()):
        return np.eye(medium.grid.ndim)
    periods = set[tuple[int, ...]]().union(*Components(medium.along > 0, medium.boundary.mirrored).periods.values())
    if not periods:
        return np.zeros((medium.grid.ndim,) * 2)
    basis = scipy.linalg.orth((np.array(list(periods)) * medium.grid.box).T)
    return np.asarray((basis @ basis.T).round(12))


def _relax(potential: Potential, mean: Array, solver: Solver, least: float) -> tuple[bool, int]:
    """The mechanical solver's iteration and its elastic stopping rule, with no mean value left free.

    `least` is the poorest conductor over the best. The residual shows an error in it only that faintly.
    """
    contrast = min(1 / least, _DOUBLE_CONTRAST if potential.increment.dtype == np.float64 else _SINGLE_CONTRAST)
    step = Step(np.zeros((6, 0)), np.pad(mean, (0, 3)), np.zeros(6), np.zeros(6))
    search = ConjugateGradients(potential, step, np.zeros((6, 6)), 1.0)
    for iteration in range(1, solver.max_iterations + 1):
        trial = search.evaluate(plastic=False)
        if not math.isfinite(trial.residual):
            break
        if trial.residual <= tolerance_of(solver) * max(trial.work, _NO_WORK * least) / max(
            _SAFETY * iteration, contrast
        ):
            return True, iteration
        search.move(trial)
    return False, iteration


def _tensor(
    medium: Medium, paths: Array, solver: Solver, device: Device, dtype: type[np.floating]
) -> tuple[Array, int]:
    """In the image's own dimensions. kᵢⱼ = ⟨gᵢ·qⱼ⟩, whose error is the product of those of the two solves."""
    grid, mirrored, front = medium.grid, medium.boundary.mirrored, 3 - medium.grid.ndim
    values = medium.conducting
    layering, unit, pad = _layering(medium), max(values), device.xp.pad
    hx, hy, hz = (h / min(grid.spacing) for h in grid.kernel_spacing)
    tensor, iterations, solved = np.zeros((grid.ndim,) * 2), 0, dict[int, DeviceArray]()
    for axis in np.flatnonzero(np.diag(paths)).tolist():
        # A mirror across the gradient is at one potential. Nothing crosses the others, so void may lie beyond.
        gaps = [
            (0, scipy.fft.next_fast_len(n + 1, real=True) - n if other in mirrored and other != axis else 0)
            for other, n in enumerate(grid.shape)
        ]
        k = pad(medium.along / unit, gaps)[(None,) * front]
        m = None if layering is None else pad(layering / math.sqrt(unit), [(0, 0), *gaps]).reshape(3, *k.shape)
        potential = Potential(device, k, m, (hx, hy, hz), axis + front if axis in mirrored else None, dtype)
        converged, count = _relax(potential, np.eye(3)[axis + front], solver, min(values) / unit)
        iterations += count
        if not converged:
            return tensor * np.nan, iterations
        # Between mirror images, the flux along any other axis cancels.
        partners = {axis: potential.increment} | ({} if axis in mirrored else solved)
        for other, field in partners.items():
            product = potential.work_on(np.eye(3)[axis + front], np.eye(3)[other + front], field)
            tensor[axis, other] = tensor[other, axis] = product * unit * k.size / grid.size
        if axis not in mirrored:
            solved = partners
    return paths @ tensor @ paths, iterations


def _warnings(medium: Medium, paths: Array) -> list[str]:
    found = []
    if np.trace(paths) < medium.grid.ndim - 0.5:
        blocked = np.flatnonzero(np.diag(paths) == 0).tolist()
        where = f"along {axis_names(blocked, 'or')}" if blocked else "in some direction"
        found.append(
            f"no conductor crosses the image {where}, so its conductivity there is zero; "
            "check the threshold, and crop any air around the specimen"
        )
    if (width := medium.binary_member_width) < LEAST_MEMBER_WIDTH:
        found.append(
            f"the members are thin, like struts of {width:.1f} voxels or walls of {width / 2:.1f}, and a binary image "
            "of them can underestimate the conductivity; use finer voxels, or partial_volume"
        )
    return found


def _field_type(solver: Solver, conducting: Sequence[float]) -> type[np.floating]:
    beyond_single = tolerance_of(solver) < 1e-4 or max(conducting, default=1) > _SINGLE_CONTRAST * min(
        conducting, default=1
    )
    is_double = solver.precision == "float64" or (solver.precision == "auto" and beyond_single)
    return np.float64 if is_double else np.float32


def conduction_memory(voxels: int, solver: Solver, conducting: Sequence[float]) -> float:
    return float(voxels) * _FIELDS * np.dtype(_field_type(solver, conducting)).itemsize


def solve_conduction(medium: Medium, solver: Solver, device: str) -> tuple[Array, int, list[str]]:
    """The 3×3 tensor, which is NaN if it did not converge; the iterations; and the warnings."""
    ndim, tensor, iterations = medium.grid.ndim, np.zeros((3, 3)), 0
    size = conduction_memory(medium.grid.size, solver, medium.conducting)
    with working_on(device, size, f"conduction through {medium.grid.shape} voxels") as chosen:
        medium = replace(medium, image=chosen.to_device(medium.image))
        if (paths := _paths(medium)).any():
            tensor[:ndim, :ndim], iterations = _tensor(
                medium, paths, solver, chosen, _field_type(solver, medium.conducting)
            )
        if ndim == 2:  # The section of a prism, whose parts lie side by side along z.
            tensor[2, 2] = on_host(medium.along.mean())
        return tensor if np.isfinite(tensor).all() else np.full((3, 3), np.nan), iterations, _warnings(medium, paths)
