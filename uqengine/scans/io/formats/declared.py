"""What headers of any format declare: axes, channels, units and the grid's directions."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uqengine.scans.io.volume import Request, Volume, Window
from uqkernels.arrays import Array

_METRES = {"Å": 1e-10, "pm": 1e-12, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "in": 0.0254}
_SPELLINGS = {
    "µm": ("micron", "microns", "um", "μm", "\\u00B5m", "micrometer"),
    "Å": ("angstrom",),
    "pm": ("picometer",),
    "nm": ("nanometer",),
    "mm": ("millimeter",),
    "cm": ("centimeter",),
    "dm": ("decimeter",),
    "m": ("meter",),
    "": ("pixel", "pixels"),
}
_MOST_SKEW = 0.005
"""The cosine between two axes that rounding can explain."""


def spelled(unit: str) -> str:
    return next((short for short, others in _SPELLINGS.items() if unit in others), unit)


def in_unit_of_last(sizes: Sequence[Any], units: Sequence[str]) -> tuple[tuple[float | None, ...], str]:
    """A size without a known unit is taken to be in the last one's."""
    metres = [_METRES.get(spelled(unit).replace("inch", "in")) for unit in units]
    factors = [own / metres[-1] if own and metres[-1] else 1.0 for own in metres]
    return tuple(size and float(size) * f for size, f in zip(sizes, factors, strict=True)), spelled(units[-1])


def inverting_note(tag: str) -> str:
    return f"the {tag} was ignored: high values count as bright"


def shear_of(directions: Any) -> str:
    """In words, if the axes, one a row, are not at right angles."""
    rows = np.array([row for row in np.asarray(directions, float) if np.isfinite(row).all() and row.any()])
    if len(rows) < 2:
        return ""
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    skew = float(np.abs(rows @ rows.T - np.eye(len(rows))).max())
    return f"its grid is sheared by {math.degrees(math.asin(min(skew, 1))):.2g}°" if skew > _MOST_SKEW else ""


def split_channel(dataset: str | None) -> tuple[str | None, str | None]:
    """A dataset such as "1/c0" names a series or level, and a channel or time in it. Either may be left out."""
    outer, _, last = (dataset or "").rpartition("/")
    return (outer or None, last) if re.fullmatch(r"([a-w]\d+)+", last) else (dataset, None)


def with_axes(volume: Volume, letters: str, request: Request, wanted: str | None) -> Volume:
    """The volume's x, y and z. Of each other axis it takes the entry that `wanted` names, as in "c1" or "t0c1"."""
    others = [axis for axis, letter in enumerate(letters) if letter not in "xyz"]
    several = [axis for axis in others if volume.shape[axis] > 1]
    if request.axes and several and len(request.axes) == sum(n > 1 for n in volume.shape):
        return volume
    choices = {
        "".join(f"{letters[axis]}{n}" for axis, n in zip(several, entries, strict=True)): entries
        for entries in np.ndindex(*(volume.shape[axis] for axis in several))
    }
    chosen = choices.get(wanted or "")
    if chosen is None:
        kinds = " and ".join({"c": "channels", "t": "times"}.get(letters[axis], "parts") for axis in several)
        names = ", ".join(map(repr, list(choices)[:8])) + ", …" * (len(choices) > 8)
        problem = f"it holds several {kinds}; choose one of {names} with dataset=, or give axes= if they are slices"
        return replace(volume, refusal=problem if several else f"it has no dataset {wanted!r}")
    entries = dict.fromkeys(others, 0) | dict(zip(several, chosen, strict=True))
    kept = [axis for axis in range(len(letters)) if axis not in entries]

    def read(window: Window) -> Array:
        parts = {axis: slice(n, n + 1) for axis, n in entries.items()} | dict(zip(kept, window, strict=True))
        return np.squeeze(volume.read(tuple(parts[axis] for axis in sorted(parts))), tuple(others))

    axes = "".join(letters[axis] for axis in kept)
    sizes = (*[None] * len(letters), *(volume.spacing or ()))[-len(letters) :]
    return replace(
        volume,
        shape=tuple(volume.shape[axis] for axis in kept),
        read=read,
        axes=axes if len(axes) == 3 else "xyz" if axes == "xy" else "zyx",
        spacing=tuple(sizes[axis] for axis in kept),
    )
