"""Moduli by direction, from the stiffness matrix, or from the loads and cubic symmetry."""

import itertools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from uqengine.analyses.load_path import LOAD_PATH
from uqengine.analyses.stiffness import STIFFNESS
from uqengine.errors import InputError
from uqengine.mechanics.directions import is_plane, moduli_along
from uqengine.mechanics.voigt import dyad
from uqengine.report.plots.axes import axes_for, axis_label, baseline_name, one_point
from uqengine.statistics.finished import finished
from uqengine.statistics.summary import statistics
from uqengine.studies.diagnostics.symmetry import lacks_cubic_symmetry
from uqengine.studies.record import StudyRecord
from uqengine.variables import MODULUS
from uqkernels.arrays import Array

_PLANES = {"A": ((1, 0, 0), (0, 1, 0)), "B": ((1, 1, 0), (0, 0, 1))}
_MARKS: dict[str, dict[float, str]] = {
    "A": {0: "[1 0 0]", 45: "[1 1 0]", 90: "[0 1 0]"},
    "B": {0: "[1 1 0]", 35.26: "[1 1 1]", 90: "[0 0 1]"},
}
_MOST_SAMPLES = 2000


def _from_stiffness(results: xr.Dataset, directions: Array) -> Array:
    """The mean and the deviation of Young's modulus along each direction."""
    chosen = results[[name for name in ("stiffness", STIFFNESS.status) if name in results]]
    chosen = chosen if STIFFNESS.status in chosen else chosen.assign(stiffness_status=1)  # One image's.
    chosen = chosen.isel(sample=slice(_MOST_SAMPLES)) if "sample" in chosen.dims else chosen.expand_dims("sample")
    moduli = moduli_along(finished(chosen)["stiffness"].values, directions, is_plane(results["stiffness"]))
    return statistics(xr.DataArray(moduli, dims=("sample", "direction"))).values[:2]


def _tangents(results: xr.Dataset, time: float) -> xr.DataArray:
    """Over sample and uniaxial load, at this share of each path."""
    if LOAD_PATH.status not in results or "load" not in results.dims:
        raise InputError("this plot needs a stiffness matrix, or a study's results with all their loads")
    if "study" in results.attrs and lacks_cubic_symmetry(StudyRecord(**json.loads(results.attrs["study"]))):
        raise InputError(
            "this material is not cubic, so its loads do not cover every direction; set stiffness = true, which "
            "gives the elastic modulus (time 0) in all of them"
        )
    values = finished(results[[MODULUS, "tangent_modulus", LOAD_PATH.status]])
    values = values.isel(load=np.isfinite(results["direction"].values).all(axis=1))
    if not time:
        return values[MODULUS]
    tangents = values["tangent_modulus"]
    step = np.ceil(time * tangents.count("step") - 1e-9).astype(int) - 1
    return tangents.isel(step=step.clip(0)).drop_vars("step")


def _directions(results: xr.Dataset, values: xr.DataArray) -> Array:
    return results["direction"].sel(load=values["load"]).values


def _in_plane(results: xr.Dataset, axes: Array, time: float) -> tuple[Array, Array]:
    """Angles, and the mean and deviation of the modulus at each."""
    if not time and "stiffness" in results:
        angles = np.linspace(0, 2 * np.pi, 181)
        return angles, _from_stiffness(results, np.column_stack([np.cos(angles), np.sin(angles)]) @ axes)
    values, found = _tangents(results, time), {}
    images = [*itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3))]
    itself = [((0, 1, 2), (sign,) * 3) for sign in (1, -1)]  # Last, so that a solved direction shows its own value.
    for (order, signs), (load, direction) in itertools.product(
        images + itself, enumerate(_directions(results, values))
    ):
        x, y = axes @ (direction[list(order)] * signs)
        if abs(x * x + y * y - 1) < 1e-9:
            found[round(np.arctan2(y, x) % (2 * np.pi), 6)] = load
    if not found:
        raise InputError("no load lies in this plane; use the loads of symmetry_triangle, or ask for the stiffness")
    angles = np.array([*sorted(found), min(found) + 2 * np.pi])
    return angles, statistics(values).values[:2, [found[angle] for angle in (*sorted(found), min(found))]]


def plot_polar(
    results: xr.Dataset,
    plane: str = "A",
    *,
    times: Sequence[float] | None = None,
    designed: xr.Dataset | None = None,
    unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Plots the mean tangent modulus by direction in a plane, with a band of ± one standard deviation.

    At time 0 this is Young's modulus, which comes from the stiffness matrix if the study has one. Otherwise cubic
    symmetry is assumed, and each load represents all equivalent directions.

    Args:
        results: A study's results, at one point of any sweep.
        plane: "A" for z = 0, or "B" for x = y.
        times: Points on the load path, from 0 at its start to 1 at its end. The default is 0, 0.2 and 0.5.
        designed: The group "designed", which is drawn dashed.
        unit: The unit of stress, for the labels.
        ax: The Matplotlib axes to draw on. They must be polar. By default, a new figure is made.

    Returns:
        The axes.

    Example:
        >>> uq.plot_polar(results, "B", times=[0]).name
        'polar'
    """
    curved = "tangent_modulus" in one_point(results, "tangent_modulus", "stiffness")
    times = ((0, 0.2, 0.5) if curved else (0,)) if times is None else np.ravel(times).tolist()
    if plane not in _PLANES or not all(0 <= time <= curved for time in times):
        raise InputError(
            "the plane must be 'A' or 'B', and times must lie between 0 and 1; without loads, the only time is 0"
        )
    if plane == "B" and len(json.loads(results.attrs.get("study", "{}")).get("shape", "xyz")) == 2:
        raise InputError("a 2D material has only the plane 'A'")
    across = np.array(_PLANES[plane]) / np.linalg.norm(_PLANES[plane], axis=1, keepdims=True)
    axes = axes_for(ax, "polar")
    for number, time in enumerate(times):
        angles, (mean, deviation) = _in_plane(results, across, time)
        axes.plot(angles, mean, color=f"C{number}", label=f"at {100 * time:g} % of the path" if time else "elastic")
        axes.fill_between(angles, mean - deviation, mean + deviation, color=f"C{number}", alpha=0.25, linewidth=0)
        if designed:
            angles, (mean, _) = _in_plane(one_point(designed, "tangent_modulus", "stiffness"), across, time)
            axes.plot(angles, mean, "--", color=f"C{number}", linewidth=1)
    if designed:
        axes.plot([], [], "--", color="0.3", linewidth=1, label=baseline_name(designed))
    axes.set_thetagrids([*_MARKS[plane], 180, 270], [*_MARKS[plane].values(), "", ""])
    axes.tick_params(axis="x", pad=10)
    axes.tick_params(axis="y", labelsize="x-small")
    axes.set(rlabel_position=265, ylim=(0, None))
    axes.set_title(
        f"{axis_label('tangent_modulus' if any(times) else 'young_modulus', unit)}, plane {plane}", fontsize="medium"
    )
    axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.02), ncols=2, frameon=False)
    return axes  # type: ignore[no-any-return]


def _mean_moduli(results: xr.Dataset, directions: Array) -> Array:
    if "stiffness" in results:
        return np.asarray(_from_stiffness(results, directions)[0])

    def terms(along: Array) -> Array:  # With cubic symmetry, 1/E is linear in this one invariant.
        return np.array([[1, (dyad(direction)[3:] ** 2).sum()] for direction in along])

    values = _tangents(results, 0)
    means = statistics(values).values[0]
    known = terms(_directions(results, values)).reshape(-1, 2)[np.isfinite(means)]
    if len(known) < 2 or np.ptp(known[:, 1]) < 0.05:
        raise InputError(
            "the surface needs the stiffness matrix, or finished loads in directions that are not equivalent"
        )
    return np.asarray(1 / (terms(directions) @ np.linalg.lstsq(known, 1 / means[np.isfinite(means)])[0]))


def plot_young_surface(results: xr.Dataset, *, unit: str = "", ax: Axes | None = None) -> Axes:
    """Plots the mean Young's modulus as a surface whose radius is the modulus in each direction.

    The modulus comes from the stiffness matrix or, without one, from the cubic material that best fits the loads.

    Args:
        results: A study's results, at one point of any sweep.
        unit: The unit of stress, for the labels.
        ax: The Matplotlib axes to draw on. They must be 3D. By default, a new figure is made.

    Returns:
        The axes.

    Example:
        >>> uq.plot_young_surface(results).name
        '3d'
    """
    up, around = np.meshgrid(np.linspace(0, np.pi, 41), np.linspace(0, 2 * np.pi, 81))
    directions = np.stack([np.sin(up) * np.cos(around), np.sin(up) * np.sin(around), np.cos(up)])
    moduli = _mean_moduli(one_point(results, "stiffness", MODULUS), directions.reshape(3, -1).T).reshape(up.shape)
    if np.isnan(moduli).any():
        raise InputError("no stiffness has been solved yet")
    axes: Any = axes_for(ax, "3d")
    colours, reach = ScalarMappable(Normalize(moduli.min(), moduli.max()), colormaps["viridis"]), moduli.max()
    axes.plot_surface(*(moduli * directions), facecolors=colours.to_rgba(moduli), rstride=1, cstride=1, shade=False)
    axes.set(
        xlabel="x", ylabel="y", zlabel="z", box_aspect=(1, 1, 1), **{f"{axis}lim": (-reach, reach) for axis in "xyz"}
    )
    axes.set(xticklabels=[], yticklabels=[], zticklabels=[])
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.labelpad = -12
    axes.figure.colorbar(colours, ax=axes, shrink=0.7, label=axis_label(MODULUS, unit))
    return axes  # type: ignore[no-any-return]
