"""What a study records of each image, besides its solves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from uqengine.analyses.base import Analysis, Case
from uqengine.analyses.declaration import Declaration
from uqengine.mechanics.directions import Loads
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import compresses
from uqengine.mechanics.problem.slenderness import slenderness_warning
from uqengine.mechanics.problem.specimen import find_specimen, whole_box
from uqengine.mechanics.problem.supports import platen_axis
from uqengine.variables import FRACTION, QUANTITIES, Quantity
from uqengine.voxels.components import Components
from uqengine.voxels.grid import is_grey, member_width
from uqkernels.arrays import Array
from uqkernels.library import library_of, on_host

_WIDTH = Quantity("4·volume/surface of a binary solid", "voxel", may_be_nan=True, diagnostic=True)


class Image(Analysis):
    name = "phase"
    outputs: ClassVar = {
        FRACTION: Quantity("volume fraction", "1", ("label",), words="volume fraction", headline=True),
        "phase": QUANTITIES["phase"],
        "disconnected": Quantity(
            "1 if the solid fails to span the box along some axis", may_be_nan=True, diagnostic=True
        ),
        "member_width": _WIDTH,
        "solid_width": replace(_WIDTH, long_name="4·volume/surface of the solid, grey or not"),
    }

    labels: tuple[int, ...]
    """Of the model, whether or not an image has them all."""
    loads: Loads

    def coordinates(self) -> Mapping[str, Any]:
        return {"label": np.array(self.labels)} if len(self.labels) > 2 else {}

    def solve(self, case: Case) -> Mapping[str, Any]:
        body = case.body.resident
        # Without voids nothing is a member, so nothing is thin.
        width = member_width(body.solid) if body.voids or body.stand_ins else np.nan
        loads = self.loads if case.faces.has_platens else sorted(self.loads, key=compresses)[-1:]
        slender = (slenderness_warning(body, load) for load in loads)
        return {
            FRACTION: self._fractions(body.image),
            "disconnected": self._is_disconnected(body),
            "member_width": np.nan if case.is_grey else width,
            "solid_width": width if width > 0 else max(case.shape),
            "warnings": [f"{message} with buckling = true" for message in slender if message][:1],
        }

    def _fractions(self, image: Array) -> float | list[float]:
        if is_grey(image):
            return float(on_host(image.mean(dtype=float)))
        count = library_of(image).xp.count_nonzero
        fractions = [int(on_host(count(image == label))) / image.size for label in self.labels]
        return fractions if len(fractions) > 2 else fractions[1]

    def _is_disconnected(self, body: Body) -> bool:
        solid = body.without(sorted(set(self.labels) - set(body.assignment.bearing_labels(self.labels)))) > 0
        if body.boundary.has_platens:
            axes = {platen_axis(load, solid.ndim) for load in self.loads}
            find = find_specimen if body.boundary.may_have_air else whole_box
            return not all(find(solid, axis).has_load_path for axis in axes)
        return not all(Components(solid, body.boundary.mirrored).load_paths)


IMAGE = Declaration("phase_", "images", Image, lambda study: Image(labels=study.model.labels, loads=study.loads))
