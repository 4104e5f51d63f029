"""The report's sections through the yield surface."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.analyses.buckling.analysis import CRITICAL_STRESS
from uqengine.analyses.declaration import Figure
from uqengine.analyses.yield_surface.envelope import (
    MOST_MISFIT,
    STATE,
    SURFACE_STRENGTH,
    Envelope,
    dimensions_of,
    envelope,
)
from uqengine.analyses.yield_surface.states import STATES, components
from uqengine.errors import InputError
from uqengine.variables import STRENGTH
from uqkernels.arrays import Array

_MOST_SAMPLES = 30
_ANGLES = np.linspace(0, 2 * np.pi, 241)


class Section(NamedTuple):
    """A plane in stress space: the label and the stress state of each of its axes."""

    across: tuple[str, str]
    upwards: tuple[str, str]


_SECTIONS = {
    3: [
        Section(("stress xx", "uniaxial xx"), ("stress zz", "uniaxial zz")),
        Section(("stress zz", "uniaxial zz"), ("shear stress xz", "shear xz")),
        Section(("hydrostatic stress", "hydrostatic"), ("shear stress xy", "shear xy")),
    ],
    2: [
        Section(("stress xx", "uniaxial xx"), ("stress yy", "uniaxial yy")),
        Section(("stress yy", "uniaxial yy"), ("shear stress xy", "shear xy")),
    ],
}


def figures(results: xr.Dataset, unit: str) -> Iterator[Figure]:
    headline = results[[name for name in (SURFACE_STRENGTH, STRENGTH, CRITICAL_STRESS) if name in results]].compute()
    means = headline.sum("sample") / headline.count("sample").where(lambda count: count > 0)
    try:
        mean = envelope(results, means)
    except InputError:  # The study's warnings give the cause.
        return
    ndim, misfit = dimensions_of(results), float(np.abs(mean.yielding.misfits).max())
    states = np.array([STATES[label] for label in results[STATE].values.tolist()])[:, components(ndim)]
    ratios = (headline[SURFACE_STRENGTH] / means[SURFACE_STRENGTH]).dropna("sample").values[:_MOST_SAMPLES]
    sample_points = (ratios[(ratios > 0).all(axis=1)] / mean.yielding(states))[..., None] * states
    caption = (
        "A section through the mean yield surface, with a band of one standard deviation between samples. All other "
        f"stress components are zero. The fit's largest error on states that it had not seen is {100 * misfit:.1f} %"
        + (f", which is above the usual {100 * MOST_MISFIT:g} %; allow for it." if misfit > MOST_MISFIT else ".")
    )
    for section in _SECTIONS[ndim]:
        yield Figure(caption, partial(_draw, mean, sample_points, section, ndim, unit))
        caption = "Another section through the yield surface."


def _draw(mean: Envelope, sample_points: Array, section: Section, ndim: int, unit: str, ax: Any) -> None:
    axes = np.array([STATES[label][components(ndim)] for _, label in section])
    rays = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) / mean.yielding(axes)
    stresses = rays @ axes
    radius = 1 / mean.yielding(stresses)
    ax.plot(*(rays.T * radius), color="C0", label="yield")
    if len(sample_points) > 1:
        spread = np.std([1 / mean.yielding.through(own)(stresses) for own in sample_points], axis=0, ddof=1)
        outline = np.hstack([rays.T * (radius + spread), (rays.T * (radius - spread).clip(0))[:, ::-1]])
        ax.fill(*outline, color="C0", alpha=0.25, linewidth=0)
    if mean.buckling and ((capped := 1 / mean(stresses)) < 0.999 * radius).any():
        ax.plot(*(rays.T * capped), color="C3", linestyle="--", label="with buckling")
        ax.legend(fontsize="small")
    ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    ax.axvline(0, color="0.8", linewidth=0.6, zorder=0)
    suffix = f", {unit}".replace("$", r"\$") if unit else ""
    ax.set(xlabel=section.across[0] + suffix, ylabel=section.upwards[0] + suffix)
