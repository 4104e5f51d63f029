"""What a study records of each image before it is solved. Attributes bear the names of the store."""

from dataclasses import dataclass

import numpy as np

from uqengine.analyses.buckling.slenderness import slenderness_warning
from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import Load
from uqengine.mechanics.problem.specimen import find_specimen, whole_box
from uqengine.mechanics.problem.supports import platen_axis
from uqengine.voxels.components import Components
from uqengine.voxels.grid import is_grey, surface_in_voxels


@dataclass(frozen=True)
class ImageFacts:
    body: Body
    labels: tuple[int, ...]
    """Of the model, whether or not this image has them all."""
    loads: tuple[Load, ...]
    may_buckle_unseen: bool = False

    @property
    def volume_fraction(self) -> float | list[float]:
        image = self.body.image
        if is_grey(image):
            return float(image.mean(dtype=float))
        fractions = [float(np.count_nonzero(image == label) / image.size) for label in self.labels]
        return fractions if len(fractions) > 2 else fractions[1]

    @property
    def disconnected(self) -> bool:
        body = self.body
        solid = body.without(sorted(set(self.labels) - set(body.assignment.bearing_labels(self.labels)))) > 0
        if body.boundary.has_platens:
            axes = {platen_axis(load, solid.ndim) for load in self.loads}
            find = find_specimen if body.boundary.may_have_air else whole_box
            return not all(find(solid, axis).has_load_path for axis in axes)
        return not all(Components(solid, body.boundary.mirrored).load_paths)

    @property
    def member_width(self) -> float:
        return self.body.member_width

    @property
    def solid_width(self) -> float:
        """Without voids nothing is a member, so nothing is thin."""
        body = self.body
        area = surface_in_voxels(body.solid) if body.voids or body.stand_ins else 0
        return float(4 * body.solid.sum(dtype=float) / area) if area else max(body.grid.shape)

    @property
    def warnings(self) -> list[str]:
        loads = self.loads if self.body.boundary.has_platens else self.loads[:1]  # Only platens tell them apart.
        found = (slenderness_warning(self.body, load) for load in loads if self.may_buckle_unseen)
        return [f"{message}, with buckling = true" for message in found if message][:1]
