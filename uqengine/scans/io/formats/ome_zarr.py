"""OME-Zarr's metadata, from version 0.3 to 0.5."""

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqengine.errors import InputError
from uqengine.scans.io.formats.declared import in_unit_of_last, with_axes
from uqengine.scans.io.volume import Request, Volume


@dataclass(frozen=True)
class Level:
    """One array of a pyramid."""

    pyramid: Mapping[str, Any]
    entry: Mapping[str, Any]
    is_finest: bool

    def _scale(self, ndim: int) -> list[float] | None:
        """The level's own, times that of the whole pyramid."""
        steps = [*self.entry.get("coordinateTransformations", ()), *self.pyramid.get("coordinateTransformations", ())]
        for step in steps:
            if step.get("type") not in ("scale", "translation", "identity") or "path" in step:
                raise InputError(f"its {step.get('type')} transformation cannot be applied; save it with a plain scale")
        scales = [step["scale"] for step in steps if step["type"] == "scale"]
        if any(len(scale) != ndim for scale in scales):
            raise InputError(f"its scale does not have one entry for each of the {ndim} axes")
        return np.prod(scales, axis=0).tolist() if scales else None

    def volume(self, array: Any, request: Request, channel: str | None) -> Volume:
        stated = self.pyramid.get("axes") or "tczyx"[-array.ndim :]
        axes = [{"name": axis} if isinstance(axis, str) else axis for axis in stated]
        if len(axes) != array.ndim:
            raise InputError(f"it names {len(axes)} axes, but its array has {array.ndim}")
        names = [str(axis["name"]).lower() for axis in axes]
        spatial = [n for n, axis in enumerate(axes) if axis.get("type") == "space" or names[n] in ("x", "y", "z")]
        letters = ["t" if axis.get("type") == "time" or axis["name"] == "t" else "c" for axis in axes]
        are_named = all(names[n] in ("x", "y", "z") for n in spatial)
        for n, usual in zip(reversed(spatial), "xyz", strict=False):
            letters[n] = names[n] if are_named else usual
        spacing, unit = None, ""
        if scale := self._scale(array.ndim):
            units = [axis.get("unit", "") for axis in axes]
            across = letters.index("x") if "x" in letters else -1
            sizes, unit = in_unit_of_last([*scale, 1], [*units, units[across]])
            spacing = sizes[:-1]
        whole = Volume(array.shape, array.__getitem__, "zyx", spacing, unit)
        return with_axes(whole, "".join(letters), request, channel)


def levels_in(groups: Mapping[str, Any]) -> dict[str, Level]:
    """By their paths. Pyramids of labels come with an image, so they are never the one meant by default."""
    return {
        posixpath.join(name, entry["path"]): Level(pyramid, entry, n == 0 and "labels" not in name.split("/"))
        for name, group in groups.items()
        for pyramid in group.attrs.get("ome", group.attrs).get("multiscales", ())[:1]
        for n, entry in enumerate(pyramid.get("datasets", ()))
    }
